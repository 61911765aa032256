"""The decorator of every compiled loop, and the check that Numba is as this package knows it."""

import hashlib
import re
import warnings
from collections.abc import Callable
from functools import cache, partial
from importlib import import_module
from operator import attrgetter
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

from . import first_use
from .cache import use_checked_cache

Function = TypeVar("Function", bound=Callable[..., Any])

#: All that the kernels use of Numba beyond its documented interface, by module of `numba.core`.
_PRIVATE = {
    "caching": (
        "FunctionCache.load_overload",
        "FunctionCache.save_overload",
        "FunctionCache.flush",
    ),
    "cgutils": ("get_or_insert_function", "pack_array", "unpack_tuple", "voidptr_t"),
    "cpu": ("CPUTargetOptions._nrt", "CPUTargetOptions.no_cfunc_wrapper"),
    "dispatcher": ("Dispatcher._compile_for_args", "Dispatcher.typeof_pyval"),
    "event": ("Listener", "register"),
    "serialize": ("dumps",),
}
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
}

#: False under NUMBA_DISABLE_JIT=1, or with a Numba that does not suit. Kernels then run as plain
#: Python, and those on lanes not at all, so no fast path may be taken. It is settled by the
#: time that the package of kernels has been imported.
COMPILED = not numba.config.DISABLE_JIT  # type: ignore[attr-defined]
#: Numba's helpers for writing LLVM instructions, or None if nothing is compiled.
cgutils: Any = None


def give_up_compiling(error: Exception) -> None:
    """Take the reference path from now on, and say why."""
    global COMPILED
    COMPILED = False
    warnings.warn(
        f"control_robfunc cannot compile with Numba {numba.__version__} ({error!r}). The answers "
        "are the same, but come far more slowly. Update control_robfunc, or use an earlier Numba.",
        UserWarning,
        stacklevel=2,
    )


@cache
def _edition(module: str) -> str:
    """A digest of one file of kernels, and of those that it imports."""
    if module == "jit":  # Only its options shape the machine code.
        return repr(_OPTIONS)
    source = Path(__file__).with_name(f"{module}.py").read_text("utf-8")
    imported = map(_edition, re.findall(r"^from \.(\w+) import", source, re.MULTILINE))
    return hashlib.sha256("".join([source, *imported]).encode()).hexdigest()[:8]


def kernel(function: Function) -> Function:
    """Compile `function` once that pays, and keep the machine code on disk.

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
    dispatcher = numba.njit(**_OPTIONS)(function)
    use_checked_cache(dispatcher)
    # Numba calls this with arguments for which it has no code, and then calls what it returns.
    compile_for = dispatcher._compile_for_args
    dispatcher._compile_for_args = partial(first_use.code_for, dispatcher, compile_for)
    return cast(Function, dispatcher)


def _check_numba() -> None:
    global cgutils
    for module, names in _PRIVATE.items():
        attrgetter(*names)(import_module(f"numba.core.{module}"))
    cgutils = import_module("numba.core.cgutils")
    kernel(lambda: None)  # The cache and the dispatcher must take our additions.
    first_use.listen()


if COMPILED:
    try:
        _check_numba()
    except Exception as error:  # noqa: BLE001  (another Numba may fail in any way)
        give_up_compiling(error)
