"""Transfer functions in 120-digit arithmetic, from the very floats that a model was given."""

import decimal
from dataclasses import dataclass
from decimal import Decimal

import control as ct
import numpy as np

#: Polynomials of order 60 lose about 30 digits, and those with roots near z = 1 about 50.
DIGITS = decimal.Context(prec=120)


def wide(numbers):
    """An array of decimals that equal some floats."""
    return np.frompyfunc(Decimal, 1, 1)(np.asarray(numbers).astype(object))


@dataclass(frozen=True)
class Precise:
    """A ratio of polynomials in which nothing cancels, so that `den` has every pole.

    Work with it inside ``decimal.localcontext(DIGITS)``.
    """

    num: np.ndarray
    den: np.ndarray

    @classmethod
    def of(cls, given):
        """A number, or a SISO system of python-control."""
        if isinstance(given, cls):
            return given
        if isinstance(given, ct.TransferFunction):
            return cls(wide(given.num_array[0, 0]), wide(given.den_array[0, 0]))
        if isinstance(given, ct.StateSpace):
            return cls.of_matrices(*map(wide, (given.A, given.B, given.C, given.D)))
        return cls(wide([given]), wide([1]))

    @classmethod
    def of_matrices(cls, a, b, c, d):
        """The first entry of the response, by the Faddeev–LeVerrier recursion."""
        identity = wide(np.eye(len(a)))
        adjugate, num, den = identity, [Decimal(0)], [Decimal(1)]
        for k in range(1, len(a) + 1):
            num.append(c[0] @ adjugate @ b[:, 0])
            product = a @ adjugate
            den.append(-np.trace(product) / k)
            adjugate = product + den[-1] * identity
        return cls(np.array(num) + d[0, 0] * np.array(den), np.array(den))

    def __add__(self, other):
        other = Precise.of(other)
        num = np.polyadd(np.convolve(self.num, other.den), np.convolve(other.num, self.den))
        return Precise(num, np.convolve(self.den, other.den))

    def __mul__(self, other):
        other = Precise.of(other)
        return Precise(np.convolve(self.num, other.num), np.convolve(self.den, other.den))

    __radd__, __rmul__ = __add__, __mul__

    def __truediv__(self, other):
        return self * (1 / Precise.of(other))

    def __rtruediv__(self, other):
        return Precise(self.den, self.num) * other

    def closed(self):
        """L / (1 + L)."""
        return Precise(self.num, np.polyadd(self.num, self.den))

    @property
    def order(self):
        return len(np.trim_zeros(self.den, "f")) - 1

    def __call__(self, x):
        (a, b), (c, d) = _horner(self.num, x), _horner(self.den, x)
        size = c * c + d * d
        return ((a * c + b * d) / size).astype(float) + 1j * ((b * c - a * d) / size).astype(float)

    def misfit(self, poles, x):
        """|den(x) / Π(x - pole) - 1|, with the denominator monic."""
        den = np.trim_zeros(self.den, "f")
        a, b = _horner(den / den[0], x)
        c, d = wide(np.ones(len(x))), wide(np.zeros(len(x)))
        real, imaginary = wide(x.real), wide(x.imag)
        for pole in poles:
            e, f = real - Decimal(pole.real), imaginary - Decimal(pole.imag)
            c, d = c * e - d * f, c * f + d * e
        return np.sqrt((((a - c) ** 2 + (b - d) ** 2) / (c * c + d * d)).astype(float))


def _horner(coefficients, x):
    real, imaginary = wide(x.real), wide(x.imag)
    a, b = real * 0, real * 0
    for coefficient in coefficients:
        a, b = a * real - b * imaginary + coefficient, a * imaginary + b * real
    return a, b
