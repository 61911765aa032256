"""The progress bar."""

import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

#: A shorter run shows no bar unless it is asked to.
_DELAY = 2.0


@contextmanager
def progress_bar(
    done: int, total: int | None, show: bool | None, unit: str = "directions"
) -> Iterator[Callable[[int], object]]:
    """Yield a function that advances the bar. By default there is none where output is piped."""
    if not (_someone_watches() if show is None else show):
        yield lambda directions: None
        return
    with warnings.catch_warnings():
        # In a notebook without ipywidgets it gives a plain bar, which is no cause for a warning.
        warnings.filterwarnings("ignore", "IProgress not found")
        from tqdm.auto import tqdm
    delay = 0.0 if show else _DELAY
    with tqdm(
        initial=done, total=total, unit=f" {unit}", unit_scale=True, delay=delay, leave=show
    ) as bar:
        yield bar.update


def _someone_watches() -> bool:
    if type(sys.stderr).__module__.startswith("ipykernel"):
        return True
    return all(stream is not None and stream.isatty() for stream in (sys.stdout, sys.stderr))
