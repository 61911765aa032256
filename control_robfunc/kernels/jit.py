"""The decorator of every compiled loop, and the notice that is shown while one compiles."""

import gc
import hashlib
import multiprocessing
import re
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])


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
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # Numba found no folder that it may write to.
        return cast(Function, numba.njit(**options)(function))


class _WhileCompiling(event.Listener):
    """Explain the pause, once, and shorten it. Loading from the disk cache raises no event.

    The compiler makes so many objects that collecting garbage meanwhile costs a tenth of its time.
    """

    def __init__(self) -> None:
        self.has_explained = False
        #: Whether the collector was on, for each compilation under way. They nest.
        self.collecting: list[bool] = []

    def on_start(self, compilation: event.Event) -> None:
        if not _is_ours(compilation):
            return
        self.collecting.append(gc.isenabled())
        gc.disable()
        if not self.has_explained and multiprocessing.parent_process() is None:
            self.has_explained = True
            notice = "control_robfunc: compiling for this machine; later runs reuse the result."
            print(notice, file=sys.stderr, flush=True)

    def on_end(self, compilation: event.Event) -> None:
        if _is_ours(compilation) and self.collecting.pop():
            gc.enable()


def _is_ours(compilation: event.Event) -> bool:
    module = compilation.data["dispatcher"].py_func.__module__ or ""
    return module.startswith(f"{__package__}.")


event.register("numba:compile", _WhileCompiling())
