"""Matrix polynomials on [-1, 1]. Stacks have the axes (piece, term or node, row, column)."""

from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from ..._types import Array
from ...kernels.constants import EPS
from ...lti.polynomials import to_bernstein
from ...lti.stacks import frobenius

#: Terms in the series of M on a piece; a power of two.
TERMS = 8
#: The part of a polynomial up to this degree is bounded by convexity, and the rest by norms.
_HULL_DEGREE = 4


def nodes(degree: int) -> Array:
    """The Chebyshev points that determine a polynomial of this degree."""
    return chebyshev.chebpts1(degree + 1)


def combine(weights: Array, stack: Array) -> Array:
    """Linear combinations along the second axis of a stack, one for each row of `weights`."""
    flat = weights @ stack.reshape(*stack.shape[:2], -1)
    return flat.reshape(*flat.shape[:2], *stack.shape[2:])


def evaluate(series: Array, x: Array) -> Array:
    """The values of power series at points `x`, which are shared or have a row for each."""
    return combine(x[..., None] ** np.arange(series.shape[1]), series)


@cache
def interpolation(degree: int, target: int) -> Array:
    """The matrix that takes values at ``nodes(degree)`` to values at ``nodes(target)``."""
    return chebyshev.chebvander(nodes(target), degree) @ _to_chebyshev(degree)


@cache
def _to_chebyshev(degree: int) -> Array:
    return np.linalg.inv(chebyshev.chebvander(nodes(degree), degree))


@cache
def _to_hull(degree: int) -> Array:
    """From values to the Bernstein coefficients of the low part, then the high Chebyshev ones."""
    x, n = nodes(_HULL_DEGREE), _HULL_DEGREE
    low, high = np.split(_to_chebyshev(degree), [n + 1])
    low = to_bernstein(x) @ chebyshev.chebvander(x, n) @ low
    return np.concatenate([low, high])


def eigenvalue_bound(values: Array) -> Array:
    """A bound on the eigenvalues, anywhere in [-1, 1], of Hermitian polynomials given at `nodes`.

    A polynomial stays in the convex hull of its Bernstein coefficients, and the largest
    eigenvalue is convex. The excess shrinks as the square of the length of a piece.

    The terms above `_HULL_DEGREE` are Chebyshev's, with |T_k| ≤ 1, so by Weyl's inequality each
    adds at most the norm of its coefficient. The 16 ε is an estimate, not a bound, of the rounding
    in the change of basis and in the eigenvalues.
    """
    hull, rest = np.split(combine(_to_hull(values.shape[1] - 1), values), [_HULL_DEGREE + 1], 1)
    top = hull[..., 0].real if values.shape[-1] == 1 else np.linalg.eigvalsh(hull)
    rounding = 16 * EPS * np.abs(top).max(axis=(1, 2))
    return top.max(axis=(1, 2)) + frobenius(rest).sum(axis=1) + rounding
