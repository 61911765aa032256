"""The characteristic polynomial of a loop of scalars, in exact arithmetic.

A polynomial is an array of Python integers, with an axis for the powers of each variable. Only its
zeros matter, so constant factors are dropped freely.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..._clock import Clock
from ..._types import Array
from ...lti.curves import Curve
from ...lti.polynomials import along
from ...lti.statespace import Matrices

#: The time of a pass over a polynomial, in seconds for each coefficient.
PER_TERM = 1e-6


def characteristic(plant: Matrices, copies: Sequence[int], clock: Clock) -> Array:
    """``det [[sI - A, -BΔ], [-C, I - DΔ]]``, with s as the last variable."""
    _, values, unit = bordered_values(plant, copies, clock)
    return interpolated(values[None], [*copies, len(plant.A)], unit, clock)[0]


def bordered_values(
    plant: Matrices, copies: Sequence[int], clock: Clock
) -> tuple[Array, Array, int]:
    """At each node of a grid: -unit · N times the determinant, the determinant, and the unit.

    N is the response between the signals of `plant` that follow those of the scalars.

    With x = s for the states and x = 1/δ for the channels, the determinant is ``det(diag(x) - W)``
    but for powers of x. Bareiss's elimination takes one variable at a time, at each of its nodes,
    so all nodes of the later variables share that work. W is made even by a factor, the unit, and
    the nodes of unit · x are odd: then every pivot is odd, and none is zero.
    """
    whole, unit = _integers(plant.packed())
    degrees, states = np.array([*copies, len(plant.A)]), len(plant.A)
    # The variables go by falling degree, and the lines of each are neighbours.
    order = np.argsort(-degrees, kind="stable")
    lines = np.r_[states : degrees.sum(), :states]
    lines = lines[np.argsort(np.argsort(order).repeat(degrees), kind="stable")]
    rows, cols = (np.r_[lines, lines.size : side] for side in whole.shape)
    minors, pivots = -2 * whole[np.ix_(rows, cols)][None], np.ones((1, 1, 1), object)
    for degree in degrees[order].tolist():
        nodes = np.tile(np.arange(1, 2 * degree + 2, 2).astype(object), len(minors))
        minors, pivots = minors.repeat(degree + 1, axis=0), pivots.repeat(degree + 1, axis=0)
        minors[:, range(degree), range(degree)] += nodes[:, None] * pivots[:, 0]
        for _ in range(degree):
            pieces = np.array_split(np.arange(len(minors)), -(-minors.size // 1000))
            rest = [_eliminated(minors[at], pivots[at], clock) for at in pieces]
            minors, pivots = np.concatenate(rest), minors[:, :1, :1]
    grid = np.arange(len(minors)).reshape(degrees[order] + 1).transpose(np.argsort(order)).ravel()
    return minors[grid], pivots[grid, 0, 0], 2 * unit


def interpolated(values: Array, degrees: Sequence[int], unit: int, clock: Clock) -> Array:
    """The polynomials that have each row of values at the nodes of `bordered_values`."""
    table = values.reshape(len(values), *np.add(degrees, 1))
    for axis, degree in enumerate(degrees, 1):
        clock.check(seconds=PER_TERM * table.size * degree / 4)
        basis = _lagrange(degree) * np.array([[unit**k] for k in range(degree + 1)], object)
        # The variable of a scalar is 1/δ, so its powers are reversed.
        table = along(basis if axis == len(degrees) else basis[::-1], table, axis)
        table >>= _twos(table)
    return table


def on_curve(polynomial: Array, curve: Curve) -> Array:
    """The real and imaginary parts of a polynomial in s along a ray or an arc of a circle.

    They lie along a new first axis, and the last variable is y ≥ 0: t itself on a ray, and
    tan(t/2) on an arc.
    """
    parts, unit = _integers(np.array([curve.origin, curve.scale], complex).view(float))
    # A complex integer is a 2×2 matrix here, and a polynomial is a pair of rows.
    origin, scale, one, j = (
        np.array([[x, -y], [y, x]], object) for x, y in [*parts.reshape(2, 2), (1, 0), (0, 1)]
    )
    turn = j * round(curve.rate.imag)
    above = (origin + scale, turn.dot(scale - origin)) if curve.rate else (origin, scale)
    below = one * unit, -turn * unit
    degree = polynomial.shape[-1] - 1
    rows = np.zeros((degree + 1, 2, degree + 1), object)
    rows[:, 0, 0] = 1
    for k, row in enumerate(rows):
        for constant, slope in [above] * k + [below] * (degree - k):
            row[:] = constant.dot(row) + np.roll(slope.dot(row), 1, axis=1)
    return np.array([polynomial.dot(rows[:, part]) for part in (0, 1)])


def on_interval(degree: int, radius: float) -> Array:
    """The map from powers of δ to those of u, where δ is -radius at u = 0 and radius at u = ∞."""
    top, bottom = radius.as_integer_ratio()
    above, below = (-top, top), (bottom, bottom)
    return np.array([_product([above] * k + [below] * (degree - k)) for k in range(degree + 1)]).T


def trimmed(table: Array, kept: Sequence[int] = ()) -> Array:
    """A polynomial without the highest powers that are zero, except along the axes `kept`."""
    ends = [at.max(initial=0) + 1 for at in table.nonzero()]
    return table[*(slice(None if axis in kept else end) for axis, end in enumerate(ends))]


def _eliminated(minors: Array, pivots: Array, clock: Clock) -> Array:
    """One step of Bareiss's elimination, in which every division is exact."""
    clock.check()
    return (minors[:, :1, :1] * minors[:, 1:, 1:] - minors[:, 1:, :1] * minors[:, :1, 1:]) // pivots


def _lagrange(degree: int) -> Array:
    """The map from values at 1, 3, 5, ... to coefficients, times a constant."""
    columns = [
        _product([(-2 * other - 1, 1) for other in range(degree + 1) if other != k])
        * ((-1) ** (degree - k) * math.comb(degree, k))
        for k in range(degree + 1)
    ]
    return np.array(columns).T


def _twos(table: Array) -> int:
    """The power of two that divides every entry."""
    bits = np.bitwise_or.reduce(table.ravel())
    return (bits & -bits).bit_length() - 1


def _integers(numbers: Array) -> tuple[Array, int]:
    """Floats as integers over one denominator, exactly."""
    exact = [float(number).as_integer_ratio() for number in numbers.flat]
    unit = max(bottom for _, bottom in exact)
    tops = np.array([top * (unit // bottom) for top, bottom in exact], object)
    return tops.reshape(numbers.shape), unit


def _product(factors: Sequence[Sequence[int]]) -> Array:
    """The product of polynomials of degree 1 in one variable."""
    product = np.array([1], object)
    for factor in factors:
        product = np.convolve(product, np.array(factor, object))
    return product
