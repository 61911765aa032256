"""Sums of products with more digits than a float has, from floats alone.

NumPy's `longdouble` is a plain float on Windows and on Apple silicon, so it is of no use. Here a
product is cut into terms that are exact, and a sum of terms is rounded only once.
"""

from collections.abc import Sequence

import numpy as np

from .._types import Array

#: The rounding unit of these operations, relative to the terms of each entry.
FINE_EPS = 2.0**-76
#: `product_terms` errs by this much more, times the largest entries of the row and the column.
FAR_EPS = 2.0**-88


def total(terms: Sequence[Array]) -> Array:
    """The sum of fewer than 32 complex arrays of one shape (Rump, Ogita and Oishi, 2008)."""
    parts = np.array(terms, dtype=complex).view(float)
    heads = _head(parts, 0, 47)
    return (heads.sum(axis=0) + (parts - heads).sum(axis=0)).view(complex)


def scaled_terms(factors: Array, stack: Array) -> list[Array]:
    """Terms that add up to each complex matrix of a stack times its complex factor."""
    (high, low), (head, tail) = _halves(factors[:, None, None]), _halves(stack)
    rest = low * tail
    return [rest, *(a * b for x, b in ((high, head), (high, tail), (low, head)) for a in _axes(x))]


def product_terms(matrix: Array, stack: Array) -> list[Array]:
    """Terms that add up to ``matrix @ stack``, for a complex stack (Ozaki et al., 2012)."""
    if np.iscomplexobj(matrix):
        return product_terms(matrix.real, stack) + product_terms(matrix.imag, 1j * stack)
    bits, columns = _exact_bits(matrix.shape[1]), np.ascontiguousarray(stack).view(float)
    a1, x1 = _head(matrix, -1, bits), _head(columns, -2, bits)
    a2, x2 = _head(matrix - a1, -1, bits), _head(columns - x1, -2, bits)
    rest = a1 @ (columns - x1 - x2) + a2 @ (columns - x1) + (matrix - a1 - a2) @ columns
    return [term.view(complex) for term in (a1 @ x1, a1 @ x2, a2 @ x1, rest)]


def product_pair(left: Array, right: Array) -> tuple[Array, Array]:
    """Two terms whose sum is a matrix product, to some 20 more bits than usual.

    This is `product_terms` with one cut in place of two, for real or complex factors.
    """
    bits = _exact_bits(len(right))
    left_head, right_head = _head(left, 1, bits), _head(right, 0, bits)
    return left_head @ right_head, left_head @ (right - right_head) + (left - left_head) @ right


def _exact_bits(terms: int) -> int:
    """The bits that two factors may have, for a sum of so many products to fit in 53.

    Two bits are left for the rounding of the heads, and for the two parts of a complex product.
    """
    return (51 - terms.bit_length()) // 2


def _head(array: Array, axis: int, bits: int) -> Array:
    """The array, rounded to so many bits of the largest entry along an axis."""
    exponent = np.frexp(np.abs(array).max(axis=axis, keepdims=True, initial=0))[1] - bits
    unit = np.ldexp(1.0, np.maximum(exponent, np.finfo(float).minexp))
    return np.rint(array / unit) * unit


def _halves(array: Array) -> tuple[Array, Array]:
    """Veltkamp's split into two numbers of 26 bits, for real and imaginary parts alike."""
    spread = array * (2.0**27 + 1)
    head = spread - (spread - array)
    return head, array - head


def _axes(array: Array) -> tuple[Array, Array]:
    return array.real, 1j * array.imag
