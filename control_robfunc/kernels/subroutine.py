"""The decorator of a compiled loop that only kernels call."""

from typing import Any, cast

from numba.extending import register_jitable

from .jit import Function

_register: Any = register_jitable(
    error_model="numpy", fastmath={"contract"}, no_cfunc_wrapper=True, _nrt=False
)


def subroutine(function: Function) -> Function:
    """Compile `function` as `kernel` does, but sooner: with no entry for Python, and no cache.

    Like a `borrowing_kernel`, it must neither make nor return an array.
    """
    return cast(Function, _register(function))
