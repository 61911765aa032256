"""What the arithmetic operators of blocks and uncertain systems do."""

import inspect
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from .. import _checks
from ..algebra import expression as algebra
from ..algebra.conversion import OperandError, as_expression
from ..algebra.quantities import apply
from ..uncertainty.operand import OPERATIONS
from .connections import feedback
from .sampling import c2d
from .system import UncertainSystem, as_system

_BINARY = {
    "+": algebra.add,
    "-": algebra.subtract,
    "*": algebra.multiply,
    "@": algebra.multiply,
    "/": algebra.divide,
}


def operate(symbol: str, left: Any, right: Any) -> UncertainSystem:
    """``left symbol right``, or NotImplemented for an operand of an unknown type."""
    _refuse_linearize()
    if symbol == "**" and getattr(right, "shape", None) == ():
        right = right.item()
    if symbol == "**" and isinstance(right, Real):
        exponent = _checks.number("the exponent", right + 0)
        if exponent.is_integer():
            return as_system(algebra.power(as_expression(left), int(exponent)))
    if symbol == "@" and isinstance(right, np.ndarray) and right.ndim == 1:
        right = right[:, None]
    try:
        operands = as_expression(left), as_expression(right)
    except OperandError:
        return NotImplemented
    if symbol == "**":
        return as_system(apply(np.power, operands, "a power"))
    return as_system(_BINARY[symbol](*operands))


def call(ufunc: np.ufunc, *operands: Any) -> UncertainSystem:
    """A real ufunc of uncertain numbers."""
    _refuse_linearize()
    return as_system(apply(ufunc, [as_expression(x) for x in operands], ufunc.__name__))


def entry(vector: Any, index: int) -> UncertainSystem:
    """One entry of a vector, which is on its diagonal."""
    return as_system(algebra.select(as_expression(vector), [index], [index]))


def _refuse_linearize() -> None:
    """Speak up before NumPy does, which hides the cause when it stores the result as a float."""
    frame = inspect.currentframe()
    while frame is not None:
        if frame.f_code.co_qualname == "NonlinearIOSystem.linearize":
            raise TypeError(
                "control.linearize needs plain numbers, but one of its values is uncertain. Write "
                "rf.linearize(plant, x0, u0, params=params, trim=False), or call it inside "
                "UncertainSystem.from_function."
            )
        frame = frame.f_back


def register() -> None:
    """Give the operators their meaning."""
    OPERATIONS.update({symbol: partial(operate, symbol) for symbol in (*_BINARY, "**")})
    OPERATIONS.update(feedback=feedback, c2d=c2d, ufunc=call, entry=entry)
