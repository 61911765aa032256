"""M(s) on a piece of a curve, as a polynomial with a bound on its error.

Moduli and inequalities of matrices are taken entry by entry. In a basis X that makes A nearly
diagonal, the system is exactly

    M(s) = D + (C + δC) (sI - T - E)⁻¹ (B + δB),

where T, B and C are the stored numbers, T is triangular, and E, δB and δC are unknown but
bounded. Let G = (sI - T)⁻¹, and let L ≥ |C G| and S ≥ |G B| hold all over a disc |s - s₀| ≤ r.

**Truncation.** With R = (s₀I - T)⁻¹, u = (s - s₀) / r and x_k = (-r R)ᵏ R B, the resolvent
identity G = R - r u G R, used d + 1 times, gives

    G B = Σ_{k ≤ d} uᵏ x_k - r u^(d+1) G x_d.                                               (1)

So D + Σ uᵏ C x_k is within L r |x_d| of D + C G B, and S = Σ |x_k| + |G| r |x_d| will do. This
holds on the whole disc, so no resonance can hide between points.

**Rounding.** To first order, the unknowns change M by C G E G B + C G δB + δC G B, which is at most

    L (|E| S + |δB|) + |δC| S.                                                              (2)

An error in s₀ is a multiple of I in E. The terms of higher order are not bounded: a safety factor
stands for them. It is too small only where rounding moves a pole half way to the disc.

**Disturbance.** If E is bounded in norm instead, by e, its effect C G E (I - G E)⁻¹ G B is bounded
to all orders by the Neumann series. Where e ‖G‖ < 1, entry (i, j) is at most

    e ‖row i of L‖ ‖column j of S‖ / (1 - e ‖G‖),                                           (3)

and no such E puts a pole in the disc.

Arrays of states have the axes (state, piece, column).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple, Self

import numpy as np
from scipy.special import exprel, factorial, stirling2

from .._types import Array
from ..kernels.constants import EPS
from .curves import Curve
from .modal import triangular_states
from .statespace import Matrices

#: The degree of the Taylor polynomial on a disc, d in (1).
DISC_DEGREE = 6
#: The degree of the polynomial along a curve. The terms above it only sharpen its error bound.
CURVE_DEGREE = 3
#: The safety factor of the first-order bound (2).
_SAFETY = 2
#: The error of a matrix product, relative to the product of the moduli. This is an estimate: the
#: worst case for n terms is n ε / 2, but the roundings of a long sum mostly cancel (Higham,
#: Accuracy and Stability of Numerical Algorithms, sections 2.8 and 3.1).
_PRODUCT_ERROR = 2 * EPS
#: The relative error allowed for the few operations that finish a coefficient; also an estimate.
_COEFFICIENT_ERROR = 8 * EPS


class DiscExpansions(NamedTuple):
    """On each disc, M is within ``truncation + rounding`` of the sum of ``terms[:, k] * u**k``."""

    #: The axes are (disc, power, output, input). The bounds lack the second.
    terms: Array
    #: Infinite for a disc that holds a pole.
    truncation: Array
    #: The part of the error that a smaller disc would keep: (2) and (3).
    rounding: Array


@dataclass(frozen=True)
class ModalResponse:
    """A system whose state matrix is T = ``diag(poles) + coupling``, and the errors of that form.

    `coupling` is strictly upper triangular. Modes stay coupled only where parting them would be
    ill-conditioned, so a defective A needs no eigenvectors. Those modes come first, and `coupling`
    has no rows or columns for the others.
    """

    poles: Array
    coupling: Array
    B: Array
    C: Array
    D: Array
    #: Bounds on |E|, |δB| and |δC|. The first is None if `disturbance` covers all of E.
    A_error: Array | None
    B_error: Array
    C_error: Array
    #: The e of (3).
    disturbance: float = 0.0
    #: Back substitution. The screens put in a compiled one, for which a proof should not wait.
    substitute: Callable[[Array, Array, Array], Array] = triangular_states

    @classmethod
    def of(cls, system: Matrices, triangle: Array, basis: Array, inverse: Array) -> Self:
        """The form of `system` in a `basis` X, with A X = X `triangle` up to rounding."""
        a, b, c, d = system
        links = np.triu(triangle, 1) != 0
        is_alone = ~(links | links.T).any(axis=0)
        order = np.argsort(is_alone, kind="stable")
        triangle, basis, inverse = triangle[np.ix_(order, order)], basis[:, order], inverse[order]
        coupled = np.count_nonzero(~is_alone)
        coupling = np.triu(triangle[:coupled, :coupled], 1)
        modal_b, modal_c = inverse @ b, c @ basis

        # E = X⁻¹ (A X - X T) and δB = X⁻¹ (b - X B). These residuals show what was really lost,
        # which for a stiff system is far less than ε ‖A‖. Each is widened by its own rounding.
        moduli = np.abs(basis)
        a_residual = np.abs(a @ basis - basis @ triangle)
        a_residual += _PRODUCT_ERROR * (np.abs(a) @ moduli + moduli @ np.abs(triangle))
        b_residual = np.abs(b - basis @ modal_b) + _PRODUCT_ERROR * moduli @ np.abs(modal_b)
        a_error, b_error = np.abs(inverse) @ a_residual, np.abs(inverse) @ b_residual
        # One product forms C, and another applies it to the states.
        c_error = 2 * _PRODUCT_ERROR * np.abs(c) @ moduli
        poles = triangle.diagonal().copy()
        return cls(poles, coupling, modal_b, modal_c, d + 0j, a_error, b_error, c_error)

    def disturbed(self, norm: float) -> Self:
        """A form whose bounds hold, by (3), for every further change of T up to this `norm`."""
        own = self.disturbance if self.A_error is None else np.linalg.norm(self.A_error)
        return replace(self, A_error=None, disturbance=float(own + norm))

    def between(self, outputs: Array, inputs: Array) -> Self:
        """The part from some inputs to some outputs."""
        return replace(
            self,
            B=self.B[:, inputs],
            C=self.C[outputs],
            D=self.D[np.ix_(outputs, inputs)],
            B_error=self.B_error[:, inputs],
            C_error=self.C_error[outputs],
        )

    def scaled(self, outputs: Array, inputs: Array) -> Self:
        """The system with its outputs and inputs multiplied by powers of two."""
        outputs = outputs[:, None]
        return replace(
            self,
            B=self.B * inputs,
            C=self.C * outputs,
            D=self.D * outputs * inputs,
            B_error=self.B_error * inputs,
            C_error=self.C_error * outputs,
        )

    @property
    def footprint(self) -> int:
        """The number of entries in the largest array of states that one disc needs."""
        return len(self.poles) * (1 + max(self.D.shape))

    def at(self, curve: Curve, t: Array) -> tuple[Array, Array]:
        """M and dM/dt at each t, which may be infinite."""
        bounded = np.isfinite(t)
        t = np.where(bounded, t, 0)
        gains = bounded / (curve.points(t) - self.poles[:, None])
        states = self.substitute(gains, self.coupling, self.B[:, None, :])
        rates = self.substitute(gains, self.coupling, states) * -curve.velocity(t)[:, None]
        return self.D + _outputs(self.C, states), _outputs(self.C, rates)

    def expand(self, centres: Array, radii: Array, centre_errors: Array | float) -> DiscExpansions:
        """M on discs whose true centres are within `centre_errors` of `centres`."""
        gaps = centres - self.poles[:, None]
        is_clear = (np.abs(gaps) > radii).all(axis=0)
        gaps[:, ~is_clear] = np.inf

        terms = np.empty((len(centres), DISC_DEGREE + 1, *self.D.shape), dtype=complex)
        gains = 1 / gaps
        states = self.substitute(gains, self.coupling, self.B[:, None, :])
        terms[:, 0], moduli = self.D + _outputs(self.C, states), np.abs(states)
        for k in range(1, DISC_DEGREE + 1):
            states = self.substitute(gains, self.coupling, states * -radii[:, None])
            terms[:, k] = _outputs(self.C, states)
            moduli += np.abs(states)
        remainder = np.abs(states) * radii[:, None]

        left, beyond, norms = self._envelopes(gaps, radii, remainder)
        # Substitution is exact for a matrix whose entries are a few roundings from those of
        # s₀I - T (Higham, theorem 8.5). The share of T is left to the bound on E.
        shifts = centre_errors + _PRODUCT_ERROR * np.abs(centres)
        rounding = self._rounding(left, moduli + beyond, norms, shifts)
        rounding += _COEFFICIENT_ERROR * np.abs(terms[:, 0])
        truncation = _inner(left, remainder)
        truncation[~is_clear] = np.inf
        return DiscExpansions(terms, truncation, rounding)

    def enclose(self, curve: Curve, start: Array, stop: Array) -> tuple[Array, Array]:
        """A cubic in τ ∈ [-1, 1] for each piece of the curve, and how far M can be from it.

        The axes of the coefficients are (piece, power, output, input). The bound is entrywise,
        and infinite for a piece that is too long for the distance to a pole. A `stop` that is
        infinite stands for all the rest of the curve, and gives the constant D.
        """
        bounded = np.isfinite(stop)
        half = np.where(bounded, stop - start, 0) / 2
        middle = start + half
        centres = curve.points(middle)
        velocity, turn = curve.velocity(middle) * half, curve.rate * half
        centre_errors = point_errors(centres, curve.origin, abs(curve.rate) * (middle + half))
        discs = self.expand(centres, disc_radii(velocity, turn), centre_errors)

        powers, dropped = powers_along(velocity, turn, CURVE_DEGREE, DISC_DEGREE)
        flat = discs.terms.reshape(len(start), DISC_DEGREE + 1, self.D.size)
        cubic = (powers @ flat).reshape(len(start), CURVE_DEGREE + 1, *self.D.shape)
        lost = (dropped[:, None, 1:] + _COEFFICIENT_ERROR) @ np.abs(flat[:, 1:])
        error = discs.truncation + discs.rounding + lost.reshape(discs.rounding.shape)
        if not bounded.all():
            cubic[~bounded, 0] = self.D
            error[~bounded] = self._dynamic_part(curve.beyond(start[~bounded], self.poles))
        return cubic, error

    def _dynamic_part(self, distances: Array) -> Array:
        """A bound on |M - D| wherever s is at least these `distances` from the poles.

        It is |C G B| ≤ L |B|, plus rounding.
        """
        is_clear = (distances > 0).all(axis=0)
        drive, zeros = np.abs(self.B)[:, None, :], np.zeros(distances.shape[1])
        left, right, norms = _by_comparison(self, np.where(is_clear, distances, np.inf), drive)
        bound = _inner(left, drive) + self._rounding(left, right, norms, zeros)
        bound[~is_clear] = np.inf
        return bound + _COEFFICIENT_ERROR * np.abs(self.D)

    def _envelopes(self, gaps: Array, radii: Array, drive: Array) -> tuple[Array, Array, Array]:
        """Lᵀ, and bounds on |G| `drive` and on ‖G‖, on discs around ``poles + gaps``."""
        return _by_comparison(self, np.abs(gaps) - radii, drive)

    def _rounding(self, left: Array, right: Array, norms: Array, shifts: Array) -> Array:
        """The sum of (2) and (3), from Lᵀ, S and ‖G‖, where s may be off by `shifts`."""
        residuals = shifts[:, None] * right + self.B_error[:, None, :]
        if self.A_error is not None:
            residuals += np.tensordot(self.A_error, right, 1)
        bound = _SAFETY * (_inner(left, residuals) + _outputs(self.C_error, right))
        if self.disturbance:
            # Half is a margin for the rounding of `norms`; any limit below 1 would do.
            contraction = (self.disturbance + shifts) * norms
            is_small = contraction < 0.5
            factors = self.disturbance / (1 - np.where(is_small, contraction, 0))
            rows, columns = np.linalg.norm(left, axis=0), np.linalg.norm(right, axis=0)
            bound += factors[:, None, None] * rows[:, :, None] * columns[:, None, :]
            bound[~is_small] = np.inf
        return bound


class SchurResponse(ModalResponse):
    """For a full T, where the comparison matrix can be exponentially pessimistic.

    G = R (I + r u R)⁻¹, so |G| ≤ |R| Σ (r |R|)ᵏ = |R| (I - r |R|)⁻¹. As R is triangular, the series
    converges on any disc that holds no pole. A disc costs n³ operations.
    """

    @property
    def footprint(self) -> int:
        return max(super().footprint, len(self.poles) ** 2)

    def _envelopes(self, gaps: Array, radii: Array, drive: Array) -> tuple[Array, Array, Array]:
        identity = np.eye(len(self.poles))
        centre = self.substitute(1 / gaps, self.coupling, identity[:, None, :]).swapaxes(0, 1)
        series = np.abs(np.linalg.inv(identity - radii[:, None, None] * np.abs(centre)))
        left, whole = np.abs(self.C @ centre) @ series, np.abs(centre) @ series
        right = whole @ drive.swapaxes(0, 1)
        return left.transpose(2, 0, 1), right.swapaxes(0, 1), np.linalg.norm(whole, axis=(1, 2))


def _by_comparison(
    form: ModalResponse, distances: Array, drive: Array
) -> tuple[Array, Array, Array]:
    """Lᵀ, and bounds on |G| `drive` and on ‖G‖, where s is these `distances` from the poles.

    |G| ≤ (diag(distances) - |coupling|)⁻¹, the inverse of the comparison matrix (Higham, section
    8.2). Only (3) needs the norm, so it is infinite for a form with no disturbance.
    """
    gains, coupling, k = 1 / distances, np.abs(form.coupling), len(form.coupling)

    def transposed(columns: Array) -> Array:
        # With the coupled states in reverse order, the transpose is upper triangular too.
        states = columns * gains[:, :, None]
        if k:
            flipped = gains[:k][::-1], coupling.T[::-1, ::-1], columns[:k][::-1]
            states[:k] = form.substitute(*flipped)[::-1]
        return states

    norms = np.full(gains.shape[1], np.inf)
    if form.disturbance:
        # ‖G‖₂² ≤ ‖G‖₁ ‖G‖∞.
        ones = np.ones((len(gains), 1, 1))
        row_sums, column_sums = form.substitute(gains, coupling, ones), transposed(ones)
        norms = np.sqrt(row_sums.max(axis=(0, 2)) * column_sums.max(axis=(0, 2)))
    left = transposed(np.abs(form.C.T)[:, None, :])
    return left, form.substitute(gains, coupling, drive), norms


def _outputs(matrix: Array, states: Array) -> Array:
    """``matrix @ states`` for each piece, with the piece as the first axis."""
    n, pieces, columns = states.shape
    product = matrix @ states.reshape(n, pieces * columns)
    return np.ascontiguousarray(product.reshape(len(matrix), pieces, columns).swapaxes(0, 1))


def _inner(left: Array, right: Array) -> Array:
    """``left.T @ right`` for each piece, with the piece as the first axis."""
    return left.transpose(1, 2, 0) @ right.swapaxes(0, 1)


# A piece of a ray, circle or spiral is s(τ) = s₀ + v (exp(z τ) - 1) / z for τ in [-1, 1]. Its
# `velocity` is v, and its `turn` is z, which is 0 on a ray.


def disc_radii(velocity: Array, turn: Array) -> Array:
    """The radius of a disc around s₀ that holds each piece: |exp(w) - 1| ≤ exp(|w|) - 1."""
    return np.abs(velocity) * exprel(np.abs(turn))


def powers_along(velocity: Array, turn: Array, degree: int, highest: int) -> tuple[Array, Array]:
    """Polynomials in τ for the powers of u = (s(τ) - s₀) / radius, and bounds on their errors.

    Entry (j, k) is the coefficient of τʲ in uᵏ, for j ≤ `degree` and k ≤ `highest`. With |v| and
    |z| for v and z, every coefficient turns into its modulus and u(1) = 1. So the moduli in a whole
    series sum to 1, and the terms that are dropped sum to 1 less those that are kept.
    """
    j, k = np.arange(degree + 1)[:, None], np.arange(highest + 1)
    slope = np.exp(1j * np.angle(velocity)) / exprel(np.abs(turn))
    turns = np.vander(turn, degree + 1, increasing=True)[:, np.maximum(j - k, 0)]
    slopes = np.vander(slope, highest + 1, increasing=True)[:, None]
    series = _expm1_powers(degree, highest) * slopes * turns
    return series, np.abs(1 - np.abs(series).sum(axis=1))


@cache
def _expm1_powers(degree: int, highest: int) -> Array:
    """Entry (j, k) is the coefficient of wʲ in (exp(w) - 1)ᵏ: k! S(j, k) / j!, after Stirling."""
    j, k = np.arange(degree + 1)[:, None], np.arange(highest + 1)
    return stirling2(j, k) * factorial(k) / factorial(j)


def point_errors(points: Array, origin: Array | complex, exponents: Array) -> Array:
    """A first-order bound on the rounding of `points` of a curve, with |rate t| ≤ `exponents`.

    The arm s - origin is off by 2 ε from the exponential and the product with the scale. The
    exponent is off by 2 ε of itself, from the sums that give t and the product with the rate.
    Adding the origin rounds once more.
    """
    return EPS * (np.abs(points) / 2 + np.abs(points - origin) * (2 + 2 * exponents))
