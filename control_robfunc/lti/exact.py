"""Arithmetic with no rounding, for small arrays. Every float is an integer over a power of two."""

import numpy as np

from .._types import Array


def as_integers(array: Array) -> tuple[Array, int]:
    """Python integers, and the one denominator over which they equal a finite real array."""
    ratios = [number.as_integer_ratio() for number in array.astype(float).ravel().tolist()]
    common = max((denominator for _, denominator in ratios), default=1)
    integers = [numerator * (common // denominator) for numerator, denominator in ratios]
    return np.array(integers, dtype=object).reshape(array.shape), common


def exact_product(left: Array, right: Array) -> Array:
    """``left @ right``, with each entry rounded only once."""
    (first, one), (second, other) = as_integers(left), as_integers(right)
    return (first @ second / (one * other)).astype(float)
