"""What the arithmetic operators of blocks and uncertain systems do."""

from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from ..algebra import expression as algebra
from ..algebra.conversion import OperandError, as_expression
from ..uncertainty.operand import OPERATIONS, not_rational
from .connections import feedback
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
    if symbol == "**":
        exponent = _exponent(right)
        return as_system(algebra.power(as_expression(left), exponent))
    if symbol == "@" and isinstance(right, np.ndarray) and right.ndim == 1:
        right = right[:, None]
    try:
        operands = as_expression(left), as_expression(right)
    except OperandError:
        return NotImplemented
    return as_system(_BINARY[symbol](*operands))


def _exponent(value: Any) -> int:
    if not isinstance(value, Real):
        raise not_rational("an exponent that is not a plain integer")
    if not float(value).is_integer():
        raise not_rational(f"the power {value}")
    return int(float(value))


def register() -> None:
    """Give the operators their meaning."""
    OPERATIONS.update({symbol: partial(operate, symbol) for symbol in (*_BINARY, "**")})
    OPERATIONS["feedback"] = feedback
