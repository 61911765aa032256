"""M(s) in nearly modal form: its values, and enclosures of it along pieces of a curve."""

from dataclasses import dataclass, replace

import numpy as np

from ..._clock import Clock
from ..._types import Array
from ...kernels.constants import EPS
from ...lti.balancing import balanced
from ...lti.curves import Curve
from ...lti.modal import triangular_forms, triangular_states
from ...lti.stacks import solve
from ...lti.statespace import Matrices

#: The degree of the polynomial in an enclosure.
DEGREE = 3
#: Taylor terms up to this one are computed, so that only the rest needs a crude bound.
_TERMS = 6
#: The largest condition number of the change to modal coordinates.
_CONDITION = 1e6


@dataclass(frozen=True)
class ModalResponse:
    """``M(s) = D + C (s - diag(poles) - coupling)⁻¹ B``, with `coupling` strictly upper triangular.

    Modes stay coupled only where parting them would be ill-conditioned. Those come first, and
    `coupling` has no rows or columns for the others.
    """

    poles: Array
    coupling: Array
    B: Array
    C: Array
    D: Array
    #: Entrywise bounds on what the change of coordinates did to A, B and C by rounding.
    A_error: Array
    B_error: Array
    C_error: Array

    def between(self, outputs: Array, inputs: Array) -> "ModalResponse":
        """The part from some inputs to some outputs."""
        return replace(
            self,
            B=self.B[:, inputs],
            C=self.C[outputs],
            D=self.D[np.ix_(outputs, inputs)],
            B_error=self.B_error[:, inputs],
            C_error=self.C_error[outputs],
        )

    def scaled(self, outputs: Array, inputs: Array) -> "ModalResponse":
        """The system with its outputs and inputs multiplied by positive factors."""
        outputs = outputs[:, None]
        return replace(
            self,
            B=self.B * inputs,
            C=self.C * outputs,
            D=self.D * outputs * inputs,
            B_error=self.B_error * inputs,
            C_error=self.C_error * outputs,
        )

    def at(self, curve: Curve, t: Array) -> tuple[Array, Array]:
        """M and dM/dt at each t, which may be infinite."""
        bounded = np.isfinite(t)
        t = np.where(bounded, t, 0)
        gains = bounded / (curve.points(t) - self.poles[:, None])
        states = triangular_states(gains, self.coupling, self.B[:, None, :])
        rates = triangular_states(gains, self.coupling, states) * -curve.velocity(t)[:, None]
        return self.D + _read(self.C, states), _read(self.C, rates)

    def enclose(self, curve: Curve, start: Array, stop: Array) -> tuple[Array, Array]:
        """A cubic in τ ∈ [-1, 1] for each piece of the curve, and how far M can be from it.

        The axes of the coefficients are (piece, power, output, input). The bound is entrywise,
        and infinite for a piece that is too long for the distance to a pole. A `stop` that is
        infinite stands for all the rest of the curve, and gives the constant D.
        """
        bounded = np.isfinite(stop)
        half = np.where(bounded, stop - start, 0) / 2
        (u1, u2, u3), reach = curve.series(start + half, half)
        gaps = curve.points(start + half) - self.poles[:, None]
        clearance = np.abs(gaps) - reach
        if not bounded.all():
            clearance[:, ~bounded] = curve.beyond(start[~bounded], self.poles)
        valid = (clearance > 0).all(axis=0)
        bounds = 1 / np.where(valid, clearance, np.inf)

        # With R = (s₀ - A)⁻¹ and u = s - s₀: (s - A)⁻¹ = Σ (-u)ᵏ Rᵏ⁺¹ + (s - A)⁻¹ (-uR)ᴷ⁺¹.
        gains = (valid & bounded) / gaps
        states = triangular_states(gains, self.coupling, self.B[:, None, :])
        terms, sizes = [self.D + _read(self.C, states)], np.abs(states)
        for _ in range(_TERMS):
            states = triangular_states(gains, self.coupling, states * -reach[:, None])
            terms.append(_read(self.C, states))
            sizes += np.abs(states)
        rest = np.abs(states) * reach[:, None]
        if not bounded.all():
            rest[:, ~bounded] = np.abs(self.B)[:, None, :]
            sizes[:, ~bounded] = triangular_states(
                bounds[:, ~bounded], np.abs(self.coupling), rest[:, ~bounded]
            )
        # Rounding, to first order and doubled.
        rest += 2 * (np.tensordot(self.A_error, sizes, 1) + self.B_error[:, None, :])
        rest += 4 * EPS * np.abs(curve.points(start + half))[:, None] * sizes
        error = _read(np.abs(self.C), triangular_states(bounds, np.abs(self.coupling), rest))
        error += 2 * _read(self.C_error, sizes) + 8 * EPS * np.abs(terms[0])

        # The terms are powers of u/reach, a series in τ whose coefficients sum to 1 in size.
        u1, u2, u3 = ((u / np.where(reach > 0, reach, 1))[:, None, None] for u in (u1, u2, u3))
        m0, m1, m2, m3 = terms[: DEGREE + 1]
        cubic = [m0, m1 * u1, m1 * u2 + m2 * u1**2, m1 * u3 + 2 * m2 * u1 * u2 + m3 * u1**3]
        a1, a2, a3 = np.abs(u1), np.abs(u2), np.abs(u3)
        kept = [a1 + a2 + a3, a1**2 + 2 * a1 * a2, a1**3] + [0 * a1] * (_TERMS - DEGREE)
        for term, share in zip(terms[1:], kept, strict=True):
            error += np.abs(term) * (np.abs(1 - share) + 8 * EPS)
        error[~valid] = np.inf
        return np.stack(cubic, axis=1), error


def response_of(plant: Matrices, clock: Clock) -> ModalResponse:
    """Change `plant` to nearly modal coordinates."""
    n = len(plant.A)
    if not n:
        parts = plant.A, plant.B, plant.C
        return ModalResponse(np.empty(0, complex), *parts, plant.D + 0j, *map(np.abs, parts))
    clock.check(flops=15 * n**3)
    a, b, c, _ = balanced(plant)
    for modal, right in triangular_forms(a, (1e3, 10, 1), part_pairs=True):  # noqa: B007
        clock.check()
        left = solve(right[None], np.eye(n))[0]
        if (np.abs(left) @ np.abs(right).sum(axis=1)).max() <= _CONDITION:
            break
    links = np.triu(modal, 1) != 0
    is_alone = ~(links | links.T).any(axis=0)
    order, coupled = np.argsort(is_alone, kind="stable"), n - is_alone.sum()
    modal, left, right = modal[np.ix_(order, order)], left[order], right[:, order]
    modal_b, modal_c = left @ b, c @ right
    clock.check()
    # Residuals show what was really lost, which for a stiff system is far less than ε‖A‖.
    size, back, slack = np.abs(right), np.abs(left), 2 * EPS
    a_error = np.abs(a @ right - right @ modal) + slack * (np.abs(a) @ size + size @ np.abs(modal))
    b_error = np.abs(b - right @ modal_b) + slack * size @ np.abs(modal_b)
    errors = back @ a_error, back @ b_error, 2 * slack * np.abs(c) @ size
    coupling = np.triu(modal[:coupled, :coupled], 1)
    return ModalResponse(np.diag(modal), coupling, modal_b, modal_c, plant.D + 0j, *errors)


def _read(outputs: Array, states: Array) -> Array:
    """The stack of ``outputs @ states``, with the point as the first axis."""
    return np.ascontiguousarray(np.tensordot(outputs, states, 1).swapaxes(0, 1))
