"""M(s) on pieces of a boundary, as polynomials with a bound on their error."""

from dataclasses import dataclass

import numpy as np

from ..._types import Array
from ...models.statespace import Matrices
from ...specs.eigenvalues import EPS
from .curves import FINE_EPS, Pieces
from .polynomials import TERMS, combine, frobenius
from .resolvent import Modes, Operators


@dataclass(frozen=True)
class Expansions:
    """On each piece, M is the power series `series` in x, to within `error` in norm.

    Attributes
    ----------
    error : ndarray
        A proved bound on the truncation, plus a first-order bound on the rounding errors.
    floor : ndarray
        The part of `error` that would stay however short the piece were.
    blur : ndarray
        How far M moves if the entries of the system are rounded.
    vanishes : ndarray
        Whether M is zero in the middle of the piece, as far as those entries can tell.
    """

    pieces: Pieces
    series: Array
    error: Array
    floor: Array
    blur: Array
    vanishes: Array

    def __getitem__(self, rows: Array) -> "Expansions":
        return Expansions(*(part[rows] for part in vars(self).values()))

    @property
    def exhausted(self) -> Array:
        """Whether a shorter piece would be no more accurate."""
        return self.error <= 2 * self.floor


class Response:
    """The transfer matrix of a system whose states are balanced."""

    def __init__(self, core: Matrices, modes: Modes) -> None:
        self.core, self.modes = core, modes
        self.b, self.c = modes.left @ core.B, core.C @ modes.right
        self.magnitudes = np.abs(core.A)
        sums = (self.magnitudes.sum(axis=axis).max(initial=0) for axis in (0, 1))
        #: A bound on the spectral norm of A.
        self.size = float(max(sums))

    def expand(self, pieces: Pieces) -> Expansions:
        """M on each piece. On an endless one it is D, to within ‖C‖‖B‖/(|s| - ‖A‖)."""
        _, b, c, d = self.core
        series = np.zeros((len(pieces), TERMS, *d.shape), dtype=complex)
        series[:, 0] = d
        floor, blur = np.full((2, len(pieces)), 4 * EPS * frobenius(d))
        vanishes = np.full(len(pieces), not d.any())
        room = pieces.start.astype(float) - np.abs(pieces.curve[:, 0]) - self.size
        error = floor + np.where(room > 0, frobenius(b) * frobenius(c) / room, np.inf)
        finite = ~pieces.endless
        if finite.any():
            parts = series, error, floor, blur, vanishes
            for part, values in zip(parts, self._taylor(pieces[finite]), strict=True):
                part[finite] = values
        # A series that diverges may have overflowed.
        lost = ~np.isfinite(error + frobenius(series).sum(axis=1))
        series[lost], error[lost], floor[lost] = 0, np.inf, 0
        return Expansions(pieces, series, error, floor, blur, vanishes)

    def at(self, point: Array) -> tuple[Array, float]:
        """M at one point, and how far it moves if the entries of the system are rounded."""
        if np.isinf(point):
            return self.core.D, 4 * EPS * float(frobenius(self.core.D))
        points = np.reshape(point, 1)
        resolvent = self.modes.resolvent(points.astype(complex))
        states, costates = _times(self.modes.right, resolvent @ self.b), self._costates(resolvent)
        value, _ = self._refined(points, resolvent, states, costates)
        return value[0], EPS * float(self._condition(points, states, costates)[0])

    def _taylor(self, pieces: Pieces) -> tuple[Array, Array, Array, Array, Array]:
        """The fields of `Expansions`, for finite pieces."""
        exact, radius = pieces.at(0), pieces.radius()
        points = exact.astype(complex)
        resolvent = self.modes.resolvent(points)
        step = resolvent.scaled(-radius)
        terms = [resolvent @ self.b]
        for _ in range(1, TERMS):
            terms.append(step @ terms[-1])
        stack = np.stack(terms, axis=1)
        series = self.c @ stack
        beyond = step.remainder(np.abs(stack).sum(axis=(1, 3))[..., None])
        powers, dropped = pieces.powers()
        sizes = frobenius(series)
        tail = frobenius(np.abs(self.c) @ beyond) + (dropped * sizes).sum(axis=1)

        # The rounding error of a term is its residual in the given coordinates, seen through
        # C (sI - A)^-1. That also covers the errors of the change of coordinates.
        states, slopes = (_times(self.modes.right, term) for term in terms[:2])
        costates = self._costates(resolvent)
        correction = costates @ (self.core.B - self._shifted(points, states))
        series[:, 0] = self.core.C @ states + correction + self.core.D
        blur = EPS * self._condition(points, states, costates)
        floor = blur + frobenius(correction)
        slip = costates @ (radius[:, None, None] * states + self._shifted(points, slopes))
        reach = radius / np.abs(points[:, None] - self.modes.poles).min(axis=1)
        drift = frobenius(slip) + EPS * self._condition(points, slopes, costates, feed=False)
        tail += 2 * (drift + reach * floor) + 4 * EPS * sizes[:, 1:].sum(axis=1)

        size = frobenius(series[:, 0])
        resolved = floor <= 1e-6 * frobenius(self.core.C) * frobenius(states)
        vanishes = resolved & (size <= 8 * floor)
        worth = np.flatnonzero((tail <= 4 * floor) & (floor > 8 * EPS * size))
        if worth.size:
            series[worth, 0], floor[worth] = self._refined(
                exact[worth], resolvent[worth], states[worth], costates[worth]
            )
        floor += 4 * EPS * size
        return combine(powers, series), tail + floor, floor, blur, vanishes

    def _costates(self, resolvent: Operators) -> Array:
        """C (sI - A)^-1."""
        return _times(self.modes.left.T, resolvent.transposed() @ self.c.T).mT

    def _shifted(self, points: Array, states: Array) -> Array:
        """(sI - A) X."""
        return points[:, None, None] * states - _times(self.core.A, states)

    def _condition(
        self, points: Array, states: Array, costates: Array, *, feed: bool = True
    ) -> Array:
        """The first-order change of M for a unit relative change in s and in every entry."""
        x, y = np.linalg.norm(states, axis=2), np.linalg.norm(costates, axis=1)
        inner = np.abs(points).astype(float)[:, None] * x + x @ self.magnitudes.T
        change = (y * inner).sum(axis=1) + x @ np.linalg.norm(self.core.C, axis=0)
        return change + frobenius(self.core.D) if feed else change

    def _refined(
        self, points: Array, resolvent: Operators, states: Array, costates: Array
    ) -> tuple[Array, Array]:
        """M and its rounding error, after iterative refinement in extended precision."""
        rounding = FINE_EPS * self._condition(points, states, costates)
        states = states.astype(np.clongdouble)
        residual = (self.core.B - self._shifted(points, states)).astype(complex)
        states += _times(self.modes.right, resolvent @ _times(self.modes.left, residual))
        correction = costates @ (self.core.B - self._shifted(points, states)).astype(complex)
        value = (self.core.C @ states + correction + self.core.D).astype(complex)
        return value, rounding + frobenius(correction)


def _times(matrix: Array, stack: Array) -> Array:
    """``matrix @ stack`` for a complex stack, as one large product, real if it can be."""
    count, rows, columns = stack.shape
    wide = np.ascontiguousarray(stack.transpose(1, 0, 2)).reshape(rows, -1)
    if np.iscomplexobj(matrix):
        product = np.dot(matrix, wide)
    else:
        product = np.dot(matrix, wide.view(wide.real.dtype)).view(wide.dtype)
    return product.reshape(-1, count, columns).transpose(1, 0, 2)
