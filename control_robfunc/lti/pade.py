"""The Padé approximation of a delay of one unit of time."""

import math
from fractions import Fraction
from functools import cache
from itertools import zip_longest

import numpy as np

from .statespace import Matrices

#: The highest order.
MAX_ORDER = 10


@cache
def pade(order: int) -> Matrices:
    """The all-pass d(-s)/d(s) in Schwarz form, which is balanced: both Gramians are I.

    A is tridiagonal. Its entries come from the Routh array of d, in exact arithmetic.
    """
    d = [Fraction(math.comb(order, k), math.perm(2 * order, k)) for k in range(order, -1, -1)]
    upper, lower, quotients = d[::2], d[1::2], []
    while lower:
        quotients.append(quotient := upper[0] / lower[0])
        rest = zip_longest(upper[1:], lower[1:], fillvalue=Fraction(0))
        upper, lower = lower, [x - quotient * y for x, y in rest]
    alpha, sign = np.array(quotients, dtype=float), (-1.0) ** order
    links = np.diag(1 / np.sqrt(alpha[:-1] * alpha[1:]), 1)
    a, b = links.T - links, np.eye(order, 1) * math.sqrt(2 / alpha[0])
    a[0, 0] = -1 / alpha[0]
    return Matrices(a, b, -sign * b.T, np.array([[sign]]))
