"""Polynomials in several variables whose coefficients are known to within an error."""

import math
from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._clock import Clock
from ..._types import Array
from ...kernels.constants import EPS

#: No error is smaller unless it is zero, and no coefficient starts above 1. So nothing that
#: matters is lost to underflow in a product.
FLOOR = 1e-120
#: The most pairs of coefficients that are multiplied between two looks at the clock.
_PAIRS = 1 << 16


@dataclass(frozen=True)
class IntervalPolynomial:
    """Coefficients ``middle ± error``, with an axis for the powers of each variable.

    Arithmetic is exact on Python integers. On floats it adds its rounding errors to `error`: N
    roundings change a sum of products by at most N ε times the sum of their moduli (Higham,
    Accuracy and Stability of Numerical Algorithms, section 3.1).
    """

    middle: Array
    error: Array

    @classmethod
    def exactly(cls, middle: Array) -> "IntervalPolynomial":
        """Coefficients with no error."""
        return cls(middle, np.zeros_like(middle))

    @classmethod
    def joined(cls, parts: Sequence["IntervalPolynomial"], axis: int) -> "IntervalPolynomial":
        """The coefficients of all `parts`, one after another along an axis."""
        middles, errors = [part.middle for part in parts], [part.error for part in parts]
        return cls(np.concatenate(middles, axis), np.concatenate(errors, axis))

    def __getitem__(self, index: Any) -> "IntervalPolynomial":
        return IntervalPolynomial(self.middle[index], self.error[index])

    def __neg__(self) -> "IntervalPolynomial":
        return IntervalPolynomial(-self.middle, self.error)

    def __add__(self, other: "IntervalPolynomial") -> "IntervalPolynomial":
        middle = self.middle + other.middle
        return _rounded(middle, self.error + other.error, np.abs(middle), 1)

    def __sub__(self, other: "IntervalPolynomial") -> "IntervalPolynomial":
        return self + -other

    def scaled(self, factors: Array | int) -> "IntervalPolynomial":
        """Each coefficient times its own factor, which may have been rounded for each axis."""
        middle = self.middle * factors
        return _rounded(middle, self.error * abs(factors), np.abs(middle), middle.ndim + 2)

    def times(
        self, other: "IntervalPolynomial", clock: Clock
    ) -> Generator[float, None, "IntervalPolynomial"]:
        """The product, after yielding the work that it will take."""
        pairs = np.count_nonzero(self.middle) * np.count_nonzero(other.middle)
        size = math.prod((np.add(self.middle.shape, other.middle.shape) - 1).tolist())
        yield 2e-4 + (1e-6 * pairs + 3e-7 * size if self.is_exact else 2e-8 * pairs + 5e-8 * size)
        clock.check(seconds=(3e-7 if self.is_exact else 5e-8) * size)
        first, second = np.abs(self.middle), np.abs(other.middle)
        terms = 0 if self.is_exact else int(np.minimum(first.shape, second.shape).prod()) + 1
        # |(a + e)(b + f) - ab| ≤ |a| |f| + |e| (|b| + |f|), and rounding joins f.
        slack = other.error + terms * EPS * second if terms else other.error
        error = _convolve(first, slack, clock) + _convolve(self.error, second + other.error, clock)
        return _rounded(_convolve(self.middle, other.middle, clock), error, error, terms)

    @property
    def is_exact(self) -> bool:
        """Whether the coefficients are Python integers."""
        return self.middle.dtype == object

    def in_floats(self) -> "IntervalPolynomial":
        """A positive multiple of it, with no coefficient above 1."""
        sizes = np.abs(self.middle) + self.error
        largest = sizes.max() or 1
        middle, error = (np.asarray(part / largest, float) for part in (self.middle, self.error))
        return _rounded(middle, error + FLOOR * (sizes > 0), np.abs(middle), 1)

    def minorant(self) -> Array:
        """Coefficients that are no larger than the true ones."""
        # ε |middle| is for this subtraction, and the factor for the three roundings before it.
        return self.middle - (self.error + EPS * np.abs(self.middle)) * (1 + 4 * EPS)


def _rounded(middle: Array, error: Array, sizes: Array, roundings: int) -> IntervalPolynomial:
    """The result of some roundings, each of a number up to `sizes` and of the error itself."""
    if middle.dtype != object:
        # The error was itself rounded that often, and is up to four more times in this line.
        error = (error + roundings * EPS * sizes) * (1 + (roundings + 4) * EPS)
        error = np.where((error > 0) | (sizes > 0), np.maximum(error, FLOOR), 0)
    return IntervalPolynomial(middle, error)


def _convolve(first: Array, second: Array, clock: Clock) -> Array:
    """The product of two polynomials, term by term, so that small coefficients stay accurate."""
    product = np.zeros(np.add(first.shape, second.shape) - 1, first.dtype)
    factors = [
        (np.ravel_multi_index(factor.nonzero(), product.shape), factor[factor != 0])
        for factor in sorted([first, second], key=np.size)
    ]
    (few_at, few), (many_at, many) = factors
    flat = product.reshape(-1)
    if not many.size:
        return product
    if many.size > 1000 and many_at[-1] < 8 * many.size and first.dtype != object:
        # Laid out as in the product, the larger factor is only shifted by each term of the other.
        padded = np.zeros(many_at[-1] + 1)
        padded[many_at] = many
        for at, term in zip(few_at, few, strict=True):
            clock.check()
            flat[at : at + padded.size] += term * padded
        return product
    rows = max(1, _PAIRS // many.size)
    for k in range(0, few.size, rows):
        clock.check()
        places = few_at[k : k + rows, None] + many_at
        np.add.at(flat, places.ravel(), (few[k : k + rows, None] * many).ravel())
    return product
