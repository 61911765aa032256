"""M(s) on pieces of a boundary, as polynomials with a bound on their error."""

from dataclasses import dataclass

import numpy as np

from ..._types import Array
from ...kernels.constants import EPS
from ...lti.compensated import FAR_EPS, FINE_EPS, product_terms, scaled_terms, total
from ...lti.stacks import frobenius
from ...lti.statespace import Matrices
from .pieces import Pieces
from .polynomials import TERMS, combine
from .resolvent import ModalBasis, Operators

#: The most steps of iterative refinement. Each gains the digits that a plain solution has.
_MAX_CORRECTIONS = 12
#: A relative error this small needs no extended precision.
_ENOUGH = 2048 * EPS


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

    def divided(self, unit: float) -> "Expansions":
        """The same for M / unit."""
        sizes = (part / unit for part in (self.series, self.error, self.floor, self.blur))
        series, error, floor, blur = sizes
        return Expansions(self.pieces, series, error, floor, blur, self.vanishes)

    @property
    def exhausted(self) -> Array:
        """Whether a shorter piece would be no more accurate."""
        return self.error <= 2 * self.floor


class TaylorResponse:
    """The transfer matrix of a system whose states are balanced."""

    def __init__(self, core: Matrices, modes: ModalBasis) -> None:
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
        room = pieces.start - np.abs(pieces.curve[:, 0]) - self.size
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

    def at(self, point: tuple[Array, Array]) -> tuple[Array, float]:
        """M at one point, and how far it moves if the entries of the system are rounded."""
        if np.isinf(point[0]).all():
            return self.core.D, 4 * EPS * float(frobenius(self.core.D))
        resolvent = self.modes.resolvent(point[0])
        value = self._refined(point, np.zeros(1), resolvent, 1, np.zeros(1))[0][0, 0]
        states = _times(self.modes.right, resolvent @ self.b)
        condition = self._condition(point[0], states, self._costates(resolvent))
        return value, EPS * float(condition[0] + frobenius(self.core.D))

    def _taylor(self, pieces: Pieces) -> tuple[Array, Array, Array, Array, Array]:
        """The fields of `Expansions`, for finite pieces."""
        _, b, c, d = self.core
        points, radius = pieces.at(0), pieces.radius()
        resolvent = self.modes.resolvent(points)
        step = resolvent.scaled(-radius)
        terms = [resolvent @ self.b]
        for _ in range(1, TERMS):
            terms.append(step @ terms[-1])
        stack = np.stack(terms, axis=1)
        series = self.c @ stack
        beyond = step.remainder(np.abs(stack).sum(axis=(1, 3))[..., None])
        powers, dropped = pieces.powers()
        tail = frobenius(np.abs(self.c) @ beyond)
        tail += ((dropped + 4 * EPS) * frobenius(series))[:, 1:].sum(axis=1)

        # The rounding error of a term is its residual in the given coordinates, seen through
        # C (sI - A)^-1. That also covers the errors of the change of coordinates.
        states, slopes = (_times(self.modes.right, term) for term in terms[:2])
        costates = self._costates(resolvent)
        correction = costates @ (b - self._shifted(points, states))
        series[:, 0] = c @ states + correction + d
        blur = EPS * (self._condition(points, states, costates) + frobenius(d))
        floor = blur + frobenius(correction) + pieces.slip() * frobenius(costates @ states)
        slip = costates @ (radius[:, None, None] * states + self._shifted(points, slopes))
        reach = radius / np.abs(points[:, None] - self.modes.poles).min(axis=1)
        drift = frobenius(slip) + EPS * self._condition(points, slopes, costates)
        drift = 2 * (drift + reach * floor)

        size = frobenius(series[:, 0])
        resolved = floor <= 1e-6 * frobenius(c) * frobenius(states)
        vanishes = resolved & (size <= 8 * blur + 1e-6 * floor)
        rows = np.flatnonzero((tail <= 4 * (floor + drift)) & (floor > _ENOUGH * size))
        if rows.size:
            largest = np.abs(costates[rows]) @ self.magnitudes.max(axis=1) + np.abs(c).max(axis=1)
            far = FAR_EPS * largest.sum(axis=1) * np.abs(states[rows]).max(axis=1).sum(axis=1)
            fine = floor[rows] * (FINE_EPS / EPS) + np.minimum(far, blur[rows])
            # The error of each term is at most `decay` times that of the one before it.
            decay = np.minimum(drift[rows] / floor[rows], 1)
            left = drift[rows, None] * decay[:, None] ** np.arange(TERMS)
            left[:, -1] = 0
            count = int((left > (fine + _ENOUGH * size[rows])[:, None]).sum(axis=1).max()) + 1
            series[rows, :count], errors = self._refined(
                pieces[rows].exactly(0),
                radius[rows],
                resolvent[rows],
                count,
                fine + _ENOUGH / 8 * size[rows],
            )
            drift[rows] *= fine / floor[rows]
            floor[rows] = fine + errors[:, 0]
            drift[rows] += left[:, count - 1] + errors[:, 1:].sum(axis=1)
        floor += 4 * EPS * size
        return combine(powers, series), tail + drift + floor, floor, blur, vanishes

    def _costates(self, resolvent: Operators) -> Array:
        """C (sI - A)^-1."""
        return _times(self.modes.left.T, resolvent.transposed() @ self.c.T).mT

    def _shifted(self, points: Array, states: Array) -> Array:
        """(sI - A) X."""
        return points[:, None, None] * states - _times(self.core.A, states)

    def _condition(self, points: Array, states: Array, costates: Array) -> Array:
        """The first-order change of CX for a unit relative change in s and in every entry."""
        x, y = np.linalg.norm(states, axis=2), np.linalg.norm(costates, axis=1)
        inner = np.abs(points)[:, None] * x + x @ self.magnitudes.T
        return (y * inner).sum(axis=1) + x @ np.linalg.norm(self.core.C, axis=0)

    def _refined(
        self,
        points: tuple[Array, Array],
        radius: Array,
        resolvent: Operators,
        count: int,
        enough: Array,
    ) -> tuple[Array, Array]:
        """The first `count` Taylor terms in extended precision, and their last corrections."""
        _, b, c, d = self.core
        # Only the power of two in the radius goes into the states, where it rounds nothing.
        fraction, exponent = (part[:, None, None] for part in np.frexp(radius))
        terms, errors = [], []
        source = [np.broadcast_to(b + 0j, (len(radius), *b.shape))]
        for k in range(count):
            states, error = self._solve(points, resolvent, source, enough)
            parts = [*product_terms(c, states[0]), c @ states[1]]
            value = total([*parts, np.broadcast_to(d * (k == 0), parts[0].shape)])
            terms.append(value * fraction**k)
            errors.append(error)
            source = [-np.ldexp(1.0 * (fraction > 0), exponent) * part for part in states]
        return np.stack(terms, axis=1), np.stack(errors, axis=1)

    def _solve(
        self, points: tuple[Array, Array], resolvent: Operators, source: list[Array], enough: Array
    ) -> tuple[list[Array], Array]:
        """(sI - A)^-1 source as a sum of two terms, and how much the last correction moved M."""

        def roughly(columns: Array) -> Array:
            return _times(self.modes.right, resolvent @ _times(self.modes.left, columns))

        def residual(terms: list[Array], states: Array) -> Array:
            shifted = [*scaled_terms(-points[0], states), -points[1][:, None, None] * states]
            return total([*terms, *shifted, *product_terms(self.core.A, states)])

        head = roughly(source[0])
        rest, left = np.zeros_like(head), residual(source, head)
        for _ in range(_MAX_CORRECTIONS):
            correction = roughly(left)
            rest, moved = rest + correction, frobenius(self.core.C @ correction)
            if not ((moved > enough) & (frobenius(correction) > EPS * frobenius(head) / 1e4)).any():
                break
            head, rest = head + rest, total([head, rest, -(head + rest)])
            left = residual([*source, -self._shifted(points[0], rest)], head)
        return [head, rest], moved


def _times(matrix: Array, stack: Array) -> Array:
    """``matrix @ stack`` for a complex stack, as one large product, real if it can be."""
    count, rows, columns = stack.shape
    wide = np.ascontiguousarray(stack.transpose(1, 0, 2)).reshape(rows, -1)
    if np.iscomplexobj(matrix):
        product = np.dot(matrix, wide)
    else:
        product = np.dot(matrix, wide.view(wide.real.dtype)).view(wide.dtype)
    return product.reshape(-1, count, columns).transpose(1, 0, 2)
