"""The answer to the first question: does the specification hold at size 1?"""

import math
from collections.abc import Sequence

import numpy as np

from .curves import Curves
from .margin import Margin

LABEL = "As modelled (size 1)"
_PROVED = "proved safe"
_MEANINGS = {"ball": "all values equally likely", "radial": "all sizes equally likely"}
#: Across a cell of the grid with a larger ratio than this, interpolation is a guess.
_COARSE = 1.06
_WELL_BEFORE = 0.9


def sentence(run: Curves, margin: Margin | None) -> str:
    """What is known at size 1, in both measures."""
    if margin is not None and margin.lower > 1:
        return f"{_PROVED}: no perturbation within the modelled uncertainty fails"
    smallest, size = _smallest_failure(run, margin), _nearest_size(run)
    shares = ", ".join(
        f"{_share(run, size, measure)}{'' if k else ' pass'} ({measure}: {_MEANINGS[measure]})"
        for k, measure in enumerate(run._measures[::-1])
    )
    if size != 1:
        shares = f"at size {size:.4g}, the nearest sampled, {shares}"
    if smallest > 1:
        if size == 1 or (size > 1 and run.robustness(size) == 1):
            return f"no sample fails, which is no proof; {shares}"
        return f"not known; {shares}"
    if size < 1 and smallest < _WELL_BEFORE:
        return f"fails well before, from size {smallest:.4g}; {shares}"
    return f"can fail, from size {smallest:.4g}; {shares}"


def cell(run: Curves, margin: Margin | None, measure: str) -> str:
    """The same in one measure, for a column of a table."""
    if margin is not None and margin.lower > 1:
        return _PROVED
    size = _nearest_size(run)
    if size == 1:
        return f"{_share(run, size, measure)} pass"
    if (smallest := _smallest_failure(run, margin)) <= 1:
        return "fails well before" if size < 1 and smallest < _WELL_BEFORE else "can fail"
    return "no sample fails" if size > 1 and run.robustness(size) == 1 else "not sampled"


def meanings(measures: Sequence[str]) -> str:
    """What each measure assumes, in a few words."""
    return "; ".join(f"{name}: {_MEANINGS[name]}" for name in measures[::-1]).capitalize()


def _smallest_failure(run: Curves, margin: Margin | None) -> float:
    sampled = run._record.smallest_failure
    return min(sampled.radius if sampled else math.inf, margin.upper if margin else math.inf)


def _nearest_size(run: Curves) -> float:
    """1 if the grid resolves that size, and else its nearest point."""
    grid = run.radius
    k = int(grid.searchsorted(1.0))
    if 0 < k < grid.size and grid[k] <= _COARSE * grid[k - 1]:
        return 1.0
    nearest = float(grid[np.abs(np.log(grid)).argmin()])
    return 1.0 if math.isclose(nearest, 1, rel_tol=1e-12) else nearest


def _share(run: Curves, size: float, measure: str) -> str:
    """A probability and its error, to two digits of that error; a bound if nothing failed."""
    estimate = run.probability(size, measure=measure)
    low, high = run.interval(size, measure=measure)
    error = max(estimate - low, high - estimate)
    digits = max(0, 1 - math.floor(math.log10(100 * error)))
    if estimate == 1:
        return f"at least {math.floor(low * 10 ** (digits + 2)) / 10**digits:.{digits}f}%"
    return f"{100 * estimate:.{digits}f}% ± {100 * error:.{digits}f}%"
