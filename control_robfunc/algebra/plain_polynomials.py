"""The numerator or the denominator of a transfer function with no uncertainty."""

from .._types import Array, Timebase
from ..lti.realization.sections import factored
from ..lti.statespace import is_discrete
from . import nodes
from .nodes import Product


def plain_polynomial(coefficients: Array, dt: Timebase, *, is_denominator: bool = False) -> Product:
    """A polynomial as a node. One in z is a product of short factors if its roots are crowded."""
    if len(coefficients) > 3 and is_discrete(dt):
        factors = factored(coefficients, is_denominator=is_denominator)
        if len(factors) > 1:
            return nodes.product_of(map(nodes.polynomial, factors))
    return nodes.polynomial(coefficients)
