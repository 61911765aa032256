"""Linear maps of the coefficients of polynomials."""

from collections.abc import Sequence
from math import comb

import numpy as np

from .._types import Array


def substitution(n: int, top: Sequence[complex], bottom: Sequence[complex]) -> Array:
    """The matrix whose column k holds the coefficients of ``top^(n-k) bottom^k``."""
    tops: list[Array] = [np.ones(1)]
    bottoms = tops.copy()
    for _ in range(n):
        tops.append(np.convolve(tops[-1], top))
        bottoms.append(np.convolve(bottoms[-1], bottom))
    return np.array([np.convolve(tops[n - k], bottoms[k]) for k in range(n + 1)]).T


def to_bernstein(nodes: Array) -> Array:
    """The map from the values of a polynomial at `nodes` to its Bernstein form on [-1, 1]."""
    n, share = len(nodes) - 1, (1 + nodes[:, None]) / 2
    k = np.arange(n + 1)
    return np.linalg.inv([comb(n, j) for j in k] * share**k * (1 - share) ** (n - k))


def along(matrix: Array, table: Array, axis: int) -> Array:
    """`matrix` applied along one axis of a table of coefficients."""
    return np.moveaxis(np.tensordot(matrix, table, (1, axis)), 0, axis)
