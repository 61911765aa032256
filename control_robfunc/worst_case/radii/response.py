"""M(s) on pieces of a boundary, to the ten digits that a stability radius is given with.

The pieces and the series along them are those of `lti.enclosure`, but its error model will not
do here. It bounds what a change to modal coordinates loses, which at a resonance with damping
ratio ζ is at least ε / ζ of M, and no shorter piece wins that back. Here each solution is checked
in the given coordinates, and refined in extended precision where that is needed.

With R = (s₀I - A)⁻¹, s = s₀ + r u and X_k = (-r R)ᵏ R B, M(s) = D + Σ uᵏ C X_k. The error of the
first `TERMS` terms is taken as the sum of three parts:

- The truncation, a bound (`_truncation`).
- The rounding of the constant term. A computed X₀ with the residual ρ = B - (s₀I - A) X₀ is off by
  exactly R ρ. So the constant term is corrected by Y ρ, where Y = C R are the costates. What is
  left has a first-order bound (`_floor`), which allows each product ε of its moduli: an estimate.
- The rounding of the other terms: a first-order estimate with a safety factor (`_higher_rounding`).
"""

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
#: A relative error this small needs no extended precision: it is 1/200 of the search's tolerance.
_ENOUGH = 2048 * EPS
#: The relative error allowed for the few operations that finish a coefficient; an estimate.
_COEFFICIENT_ERROR = 4 * EPS


@dataclass(frozen=True)
class Expansions:
    """On each piece, M is the power series `series` in x, to within `error` in norm.

    Attributes
    ----------
    error : ndarray
        The sum of the truncation and of the rounding errors.
    floor : ndarray
        The part of `error` that would stay however short the piece were.
    data_error : ndarray
        How far M moves if the entries of the system are rounded.
    vanishes : ndarray
        Whether M is zero in the middle of the piece, as far as those entries can tell.
    """

    pieces: Pieces
    series: Array
    error: Array
    floor: Array
    data_error: Array
    vanishes: Array

    def __getitem__(self, rows: Array) -> "Expansions":
        return Expansions(*(part[rows] for part in vars(self).values()))

    def divided(self, unit: float) -> "Expansions":
        """The same for M / unit."""
        series, error, floor = self.series / unit, self.error / unit, self.floor / unit
        return Expansions(self.pieces, series, error, floor, self.data_error / unit, self.vanishes)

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
        #: A bound on the spectral norm of A, as ‖A‖₂² ≤ ‖A‖₁ ‖A‖∞.
        self.size = float(max(sums))

    def expand(self, pieces: Pieces) -> Expansions:
        """M on each piece. On an endless one it is D, to within ‖C‖‖B‖/(|s| - ‖A‖)."""
        _, b, c, d = self.core
        series = np.zeros((len(pieces), TERMS, *d.shape), dtype=complex)
        series[:, 0] = d
        floor, data_error = np.full((2, len(pieces)), _COEFFICIENT_ERROR * frobenius(d))
        vanishes = np.full(len(pieces), not d.any())
        # The Neumann series gives that bound, and on a ray |s| ≥ t - |origin|.
        room = pieces.start - np.abs(pieces.curve[:, 0]) - self.size
        error = floor + np.where(room > 0, frobenius(b) * frobenius(c) / room, np.inf)
        finite = ~pieces.endless
        if finite.any():
            parts = series, error, floor, data_error, vanishes
            for part, values in zip(parts, self._taylor(pieces[finite]), strict=True):
                part[finite] = values
        # A series that diverges may have overflowed.
        lost = ~np.isfinite(error + frobenius(series).sum(axis=1))
        series[lost], error[lost], floor[lost] = 0, np.inf, 0
        return Expansions(pieces, series, error, floor, data_error, vanishes)

    def at(self, point: tuple[Array, Array]) -> tuple[Array, float]:
        """M at one point, and how far it moves if the entries of the system are rounded."""
        if np.isinf(point[0]).all():
            return self.core.D, _COEFFICIENT_ERROR * float(frobenius(self.core.D))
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
        powers, dropped = pieces.powers()
        truncation = self._truncation(step, stack, series, dropped)

        # Residuals are taken in the given coordinates, so they also show the errors of the basis.
        states, slopes = (_times(self.modes.right, term) for term in terms[:2])
        costates = self._costates(resolvent)
        correction = costates @ (b - self._shifted(points, states))
        series[:, 0] = c @ states + correction + d
        data_error = EPS * (self._condition(points, states, costates) + frobenius(d))
        floor = _floor(data_error, correction, pieces.centre_error(), costates @ states)
        higher = self._higher_rounding(points, radius, slopes, states, costates, floor)

        # A judgement, not a bound: M is zero if it is within a few roundings of the data, or far
        # below its own correction, provided that X₀ has six digits to tell that by.
        size = frobenius(series[:, 0])
        resolved = floor <= 1e-6 * frobenius(c) * frobenius(states)
        vanishes = resolved & (size <= 8 * data_error + 1e-6 * floor)

        # Extended precision is dear, so it waits until rounding is a fair share of the error.
        rows = np.flatnonzero((truncation <= 4 * (floor + higher)) & (floor > _ENOUGH * size))
        if rows.size:
            limit = self._extended_floor(
                floor[rows], data_error[rows], states[rows], costates[rows]
            )
            count, unrefined = _terms_to_refine(
                floor[rows], higher[rows], limit + _ENOUGH * size[rows]
            )
            enough = limit + _ENOUGH / 8 * size[rows]
            series[rows, :count], corrections = self._refined(
                pieces[rows].exactly(0), radius[rows], resolvent[rows], count, enough
            )
            # The refined terms gain as much as the constant one. A last correction stands for the
            # error that is left, which holds if each step at least halves it.
            higher[rows] *= limit / floor[rows]
            higher[rows] += unrefined + corrections[:, 1:].sum(axis=1)
            floor[rows] = limit + corrections[:, 0]
        floor += _COEFFICIENT_ERROR * size
        return combine(powers, series), truncation + higher + floor, floor, data_error, vanishes

    def _truncation(self, step: Operators, stack: Array, series: Array, dropped: Array) -> Array:
        """A bound on the terms C X_k past the `series`, and on what the powers of u leave out.

        `stack` holds the X_k, and `step` is -r R. The moduli are summed over the inputs, as the
        2-norm of a row is at most its 1-norm.
        """
        beyond = step.remainder(np.abs(stack).sum(axis=(1, 3))[..., None])
        along = (dropped + _COEFFICIENT_ERROR) * frobenius(series)
        return frobenius(np.abs(self.c) @ beyond) + along[:, 1:].sum(axis=1)

    def _higher_rounding(
        self,
        points: Array,
        radius: Array,
        slopes: Array,
        states: Array,
        costates: Array,
        floor: Array,
    ) -> Array:
        """An estimate of the rounding errors in all the terms after the constant one.

        X₁, the `slopes`, solves (s₀I - A) X₁ = -r X₀. The error of C X₁ is Y times the residual of
        that, plus the rounding of the residual, plus the error of X₀ carried on by r R. For a
        normal A the last is q `floor`, with q = r / (distance to the poles), and the error of term
        k is (k + 1) qᵏ `floor`. As q ≤ 0.3, those sum to less than twice the first. That 2 is
        used for every A.
        """
        residual = radius[:, None, None] * states + self._shifted(points, slopes)
        own = frobenius(costates @ residual) + EPS * self._condition(points, slopes, costates)
        ratio = radius / np.abs(points[:, None] - self.modes.poles).min(axis=1)
        return 2 * (own + ratio * floor)

    def _extended_floor(
        self, floor: Array, data_error: Array, states: Array, costates: Array
    ) -> Array:
        """What is left of `floor` with the residuals of `lti.compensated`, to first order.

        Their unit is `FINE_EPS` in place of ε. A product with A or C also errs by `FAR_EPS` times
        the largest entries of its row and column, but by no more than a plain product does.
        """
        rows = np.abs(costates) @ self.magnitudes.max(axis=1) + np.abs(self.core.C).max(axis=1)
        products = FAR_EPS * rows.sum(axis=1) * np.abs(states).max(axis=1).sum(axis=1)
        return floor * (FINE_EPS / EPS) + np.minimum(products, data_error)

    def _costates(self, resolvent: Operators) -> Array:
        """C (sI - A)^-1."""
        return _times(self.modes.left.T, resolvent.transposed() @ self.c.T).mT

    def _shifted(self, points: Array, states: Array) -> Array:
        """(sI - A) X."""
        return points[:, None, None] * states - _times(self.core.A, states)

    def _condition(self, points: Array, states: Array, costates: Array) -> Array:
        """The first-order change of CX for a unit relative change in s and in every entry.

        It is at most |Y| (|s| I + |A|) |X| + |C| |X| (Skeel; Higham, Accuracy and Stability of
        Numerical Algorithms, section 7.2). Each entry of A adds a matrix of rank one, whose norm is
        that of a column of Y times that of a row of X. B has no term, as |B| ≤ (|s| I + |A|) |X|
        makes it no larger than the first.
        """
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
            # A correction far below the rounding of the head leaves nothing for another to find.
            is_large = frobenius(correction) > EPS * frobenius(head) / 1e4
            if not ((moved > enough) & is_large).any():
                break
            head, rest = head + rest, total([head, rest, -(head + rest)])
            left = residual([*source, -self._shifted(points[0], rest)], head)
        return [head, rest], moved


def _floor(data_error: Array, correction: Array, centre_error: Array, derivative: Array) -> Array:
    """A first-order bound on the error of the corrected constant term.

    Rounding the residual is like rounding the data. The `correction` is taken to have no correct
    digit. An error in s₀ moves M by its product with the `derivative` C R² B.
    """
    return data_error + frobenius(correction) + centre_error * frobenius(derivative)


def _terms_to_refine(floor: Array, higher: Array, aim: Array) -> tuple[int, Array]:
    """How many terms need extended precision for the others to err by `aim`, and their error.

    The errors are taken to fall from term to term as they do from `floor` to `higher`.
    """
    decay = np.minimum(higher / floor, 1)
    # Column k is the error that is left once the terms up to k are refined.
    left = higher[:, None] * decay[:, None] ** np.arange(TERMS)
    left[:, -1] = 0
    count = int((left > aim[:, None]).sum(axis=1).max()) + 1
    return count, left[:, count - 1]


def _times(matrix: Array, stack: Array) -> Array:
    """``matrix @ stack`` for a complex stack, as one large product, real if it can be."""
    count, rows, columns = stack.shape
    wide = np.ascontiguousarray(stack.transpose(1, 0, 2)).reshape(rows, -1)
    if np.iscomplexobj(matrix):
        product = np.dot(matrix, wide)
    else:
        product = np.dot(matrix, wide.view(wide.real.dtype)).view(wide.dtype)
    return product.reshape(-1, count, columns).transpose(1, 0, 2)
