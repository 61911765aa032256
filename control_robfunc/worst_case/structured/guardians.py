"""Proof in exact arithmetic, with no frequency in it, for a small loop of real parameters.

Along a line or a circle the characteristic polynomial is R(y) + jI(y). It has a root there only
if the resultant of R and I is zero, and that is a polynomial in the parameters alone: a guardian
map. Its sign settles at once what cells settle slowly or never: a whole face of the box that
fails together, as when a mode of uncertain frequency loses its damping, and a loop that no
parameter values can break.

A polynomial is an array of Python integers, with an axis for the powers of each variable. Only
its zeros matter, so constant factors are dropped freely.
"""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cached_property

import numpy as np

from ..._types import Array
from ...lti.boundaries import Boundary, up_to_mirroring
from ...lti.statespace import Matrices
from .clock import Clock
from .structure import Group

#: The most states and channels together.
_MAX_ORDER = 12
#: The most coefficients of a guardian, and the most that one proof may look at in all its boxes.
_MAX_TERMS = 3200
_BUDGET = 120_000
#: A box counts for at least this many.
_BOX = 200


class Guardians:
    """The guardians of a loop, for all boundaries. `plant` has only the signals of `groups`."""

    def __init__(
        self, plant: Matrices, groups: Sequence[Group], boundaries: Sequence[Boundary], clock: Clock
    ) -> None:
        self._plant, self._groups, self._clock = plant, groups, clock
        maps = [boundary.mobius() for boundary in up_to_mirroring(tuple(boundaries))]
        self._maps = [mobius for mobius in maps if mobius is not None]
        self._has_spiral = None in maps
        self._copies = [group.copies for group in groups]
        self._verdicts: dict[float, bool] = {}

    def prove(self, radius: float) -> bool:
        """Whether no pole is on a boundary below `radius`, which may be infinite."""
        if radius not in self._verdicts:
            self._verdicts[radius] = self._apply and all(
                _keeps_its_sign(guardian, radius, self._clock) for guardian in self._guardians
            )
        return self._verdicts[radius]

    @property
    def _apply(self) -> bool:
        """Whether the loop is of the right kind, and small enough."""
        states = len(self._plant.A)
        if not (
            0 < states <= _MAX_ORDER - len(self._plant.D)
            and all(len(group.sources) == 1 and group.grows for group in self._groups)
            and not any(np.iscomplexobj(part) for part in self._plant)
            and not self._has_spiral
        ):
            return False
        order = max(rows.size for mobius in self._maps for rows in _factors(states, mobius))
        return math.prod(2 * order * copies + 1 for copies in self._copies) <= _MAX_TERMS

    @cached_property
    def _guardians(self) -> list[Array]:
        characteristic = self._characteristic()
        return [
            self._resultant(characteristic, mobius, rows)
            for mobius in self._maps
            for rows in _factors(len(self._plant.A), mobius)
        ]

    def _characteristic(self) -> Array:
        """``det [[sI - A, -BΔ], [-C, I - DΔ]]``, with s as the last variable."""
        a, b, c, d = self._plant
        whole, unit = _integers(np.block([[a, b], [c, d]]))
        states, channels = b.shape

        def value(node: tuple[int, ...]) -> int:
            gains = np.array([1] * states + np.repeat(node[:-1], self._copies).tolist(), object)
            diagonal = np.array([unit * node[-1]] * states + [unit] * channels, object)
            return _determinant(np.diag(diagonal) - whole * gains)

        return self._interpolated(value, [*self._copies, states])

    def _resultant(self, characteristic: Array, mobius: Sequence[complex], rows: Array) -> Array:
        """The determinant of some `rows` and the same columns of the Bézout matrix of R and I."""
        degrees = [2 * rows.size * copies for copies in self._copies]
        values = characteristic
        for axis, degree in enumerate(degrees):
            nodes = np.arange(degree + 1).astype(object)
            values = _along(np.vander(nodes, values.shape[axis], increasing=True), values, axis)
        states = len(self._plant.A)
        real, imaginary = (values.dot(part) for part in _on_boundary(mobius, states))

        def value(node: tuple[int, ...]) -> int:
            cross = np.outer(real[node], imaginary[node])
            cross, bezout = cross - cross.T, np.zeros((states, states), object)
            for k in range(states):
                bezout[: states - k, k:] += cross[k + 1 :, : states - k]
            return _determinant(bezout[np.ix_(rows, rows)])

        return self._interpolated(value, degrees)

    def _interpolated(self, value: Callable[[tuple[int, ...]], int], degrees: list[int]) -> Array:
        """The polynomial of these degrees that has the given values at the integers from 0."""
        table = np.empty([degree + 1 for degree in degrees], object)
        for node in np.ndindex(table.shape):
            self._clock.check()
            table[node] = value(node)
        for axis, degree in enumerate(degrees):
            # Lagrange's basis, times degree!.
            basis = [
                _product([(-other, 1) for other in range(degree + 1) if other != k])
                * ((-1) ** (degree - k) * math.comb(degree, k))
                for k in range(degree + 1)
            ]
            table = _along(np.transpose(basis), table, axis)
        return table // (math.gcd(*table.flat) or 1)


def _factors(states: int, mobius: Sequence[complex]) -> list[Array]:
    """The diagonal blocks of the Bézout matrix: two where R is even and I is odd."""
    rows = np.arange(states)
    return [rows[::2], rows[1::2]][:states] if np.isreal(mobius).all() else [rows]


def _on_boundary(mobius: Sequence[complex], degree: int) -> tuple[Array, Array]:
    """The real and imaginary parts of ``(1 - bend v)^degree s^k`` at v = jy: row k, powers of y."""
    origin, gain, bend = map(complex, mobius)
    parts, unit = _integers(np.array([origin, gain, bend]).view(float))
    o, g, b = (np.array([[x, -y], [y, x]], object) for x, y in parts.reshape(3, 2))
    # A complex integer is a 2×2 matrix here, and a polynomial is a pair of rows.
    one, j = np.array([[1, 0], [0, 1]], object), np.array([[0, -1], [1, 0]], object)
    above = o * unit, j.dot(g * unit - o.dot(b))
    below = one * unit**2, -j.dot(b) * unit
    rows = np.zeros((degree + 1, 2, degree + 1), object)
    rows[:, 0, 0] = 1
    for k, row in enumerate(rows):
        for constant, slope in [above] * k + [below] * (degree - k):
            row[:] = constant.dot(row) + np.roll(slope.dot(row), 1, axis=1)
    return rows[:, 0], rows[:, 1]


def _keeps_its_sign(polynomial: Array, radius: float, clock: Clock) -> bool:
    """Whether it was shown to have no zero with every variable below `radius` in size.

    Each box is mapped onto u ≥ 0, where a polynomial is positive if its constant is and no other
    coefficient is negative. A box that fails that test is halved, as in Vincent's method.
    """
    if polynomial.flat[0] < 0:
        polynomial = -polynomial
    top, bottom = (1, 1) if radius == math.inf else radius.as_integer_ratio()
    slope = 0 if radius == math.inf else bottom
    orthants = [((0, sign * top), (bottom, slope)) for sign in (1, -1)]
    halves = [((0, 1), (1, 1)), ((1, 2), (1, 0))]
    boxes, work = [(polynomial, 0)], 0
    while boxes:
        clock.check()
        box, depth = boxes.pop()
        work += max(box.size, _BOX)
        if box.flat[0] <= 0 or work > _BUDGET:
            return False
        if depth < box.ndim or (box < 0).any():
            axis = depth % box.ndim
            degree = box.shape[axis] - 1
            for above, below in orthants if depth < box.ndim else halves:
                powers = [_product([above] * k + [below] * (degree - k)) for k in range(degree + 1)]
                boxes.append((_along(np.transpose(powers), box, axis), depth + 1))
    return True


def _integers(numbers: Array) -> tuple[Array, int]:
    """Floats as integers over one denominator, exactly."""
    exact = [Fraction(number) for number in numbers.flat]
    unit = max(number.denominator for number in exact)
    return np.array([int(number * unit) for number in exact], object).reshape(numbers.shape), unit


def _product(factors: Sequence[tuple[int, int]]) -> Array:
    """The product of polynomials of degree 1 in one variable."""
    product = np.array([1], object)
    for factor in factors:
        product = np.convolve(product, np.array(factor, object))
    return product


def _along(matrix: Array, table: Array, axis: int) -> Array:
    """`matrix` applied along one axis."""
    return np.moveaxis(np.tensordot(matrix, table, (1, axis)), 0, axis)


def _determinant(matrix: Array) -> int:
    """Bareiss's elimination, in which every division is exact."""
    previous = 1
    while len(matrix) > 1:
        if not matrix[0, 0]:
            usable = np.flatnonzero(matrix[:, 0])
            if not usable.size:
                return 0
            matrix = np.vstack([matrix[0] + matrix[usable[0]], matrix[1:]])
        rest = matrix[0, 0] * matrix[1:, 1:] - np.outer(matrix[1:, 0], matrix[0, 1:])
        matrix, previous = rest // previous, matrix[0, 0]
    return matrix[0, 0]
