"""The decorator of compiled loops that only borrow their arrays."""

from typing import Any, cast

from .jit import Function, kernel


def borrowing_kernel(function: Function) -> Function:
    """A `kernel` that neither makes nor returns an array, and so keeps no counts of references.

    Those are atomic, and take a fifth of the time where short kernels hand arrays around.
    """
    compiled: Any = kernel(function)
    if hasattr(compiled, "targetoptions"):  # Or else nothing is compiled.
        compiled.targetoptions["_nrt"] = False
    return cast(Function, compiled)
