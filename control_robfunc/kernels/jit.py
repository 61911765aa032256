"""The decorator of every compiled loop, its disk cache, and the notice that it is compiling."""

import gc
import hashlib
import multiprocessing
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import caching, event, sigutils

Function = TypeVar("Function", bound=Callable[..., Any])

#: False under NUMBA_DISABLE_JIT=1. Kernels then run as plain Python, and those on lanes not at
#: all, so no fast path may be taken.
COMPILED = not numba.config.DISABLE_JIT  # type: ignore[attr-defined]


@cache
def _edition(module: str) -> str:
    """A digest of one file of kernels, and of those that it imports."""
    source = Path(__file__).with_name(f"{module}.py").read_text("utf-8")
    imported = map(_edition, re.findall(r"^from \.(\w+) import", source, re.MULTILINE))
    return hashlib.sha256("".join([source, *imported]).encode()).hexdigest()[:8]


def kernel(function: Function) -> Function:
    """Compile `function` on first use and keep the machine code on disk.

    Division by zero gives inf or NaN, as in NumPy. The one liberty taken with IEEE arithmetic
    is the fused multiply-add, which can only shrink a rounding error.
    """
    if not COMPILED:
        return np.errstate(all="ignore")(function)
    # Numba looks for edits only in a kernel's own file, not in those of the kernels that it
    # calls. The name selects the cache file, so this keeps an upgrade from running old code.
    package, _, module = function.__module__.rpartition(".")
    if package == __package__:
        function.__qualname__ += f"_{_edition(module)}"
    options: dict[str, Any] = {
        "nogil": True,
        "error_model": "numpy",
        "fastmath": {"contract"},
        "no_cfunc_wrapper": True,
    }
    dispatcher = numba.njit(**options)(function)
    with suppress(RuntimeError, OSError):  # Numba found no folder that it may write to.
        dispatcher._cache = _OptionalCache(function)
    return cast(Function, dispatcher)


class _OptionalCache(caching.FunctionCache):
    """A disk cache whose faults cost a compilation, and never the analysis."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            found = super().load_overload(sig, target_context)
        except Exception:  # noqa: BLE001  (unpickling a damaged file can raise anything)
            with suppress(OSError):
                self.flush()
            return None
        # A save that stopped halfway can leave the index pointing at code for other arguments.
        arguments = tuple(sigutils.normalize_signature(sig)[0])
        return found if found is not None and found.signature.args == arguments else None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception:  # noqa: BLE001  (saving reads the index, too)
            _tell(f"cannot write to {self.cache_path}, so the next run will compile again.")


@cache
def _tell(notice: str) -> None:
    """Print a notice once, and not in worker processes."""
    if multiprocessing.parent_process() is None:
        with suppress(OSError):
            print(f"control_robfunc: {notice}", file=sys.stderr, flush=True)


class _WhileCompiling(event.Listener):
    """Explain the pause, once, and shorten it. Loading from the disk cache raises no event.

    The compiler makes so many objects that collecting garbage meanwhile costs a tenth of its time.
    """

    def __init__(self) -> None:
        #: Whether the collector was on, for each compilation under way. They nest.
        self.collecting: list[bool] = []

    def on_start(self, compilation: event.Event) -> None:
        if not _is_ours(compilation):
            return
        self.collecting.append(gc.isenabled())
        gc.disable()
        _tell("compiling for this machine; later runs reuse the result.")

    def on_end(self, compilation: event.Event) -> None:
        if _is_ours(compilation) and self.collecting.pop():
            gc.enable()


def _is_ours(compilation: event.Event) -> bool:
    module = compilation.data["dispatcher"].py_func.__module__ or ""
    return module.startswith(f"{__package__}.")


event.register("numba:compile", _WhileCompiling())
