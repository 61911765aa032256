"""M(s) in nearly modal form: its values, and enclosures of it along pieces of a curve."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from ..._types import Array
from ...models.statespace import Matrices
from .clock import Clock
from .curves import Curve
from .stacks import EPS

#: The degree of the polynomial in an enclosure.
DEGREE = 3
#: Taylor terms up to this one are computed, so that only the rest needs a crude bound.
_TERMS = 6
#: The largest condition number of the change to modal coordinates.
_CONDITION = 1e6


@dataclass(frozen=True)
class Response:
    """``M(s) = D + C (s - diag(poles) - coupling)⁻¹ B``, with `coupling` strictly upper triangular.

    Modes stay coupled only where parting them would be ill-conditioned.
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

    def between(self, outputs: Array, inputs: Array) -> "Response":
        """The part from some inputs to some outputs."""
        return replace(
            self,
            B=self.B[:, inputs],
            C=self.C[outputs],
            D=self.D[np.ix_(outputs, inputs)],
            B_error=self.B_error[:, inputs],
            C_error=self.C_error[outputs],
        )

    def scaled(self, outputs: Array, inputs: Array) -> "Response":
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
        states = _resolve(gains, self.coupling, self.B[:, None, :])
        rates = _resolve(gains, self.coupling, states) * -curve.velocity(t)[:, None]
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
        states = _resolve(gains, self.coupling, self.B[:, None, :])
        terms, sizes = [self.D + _read(self.C, states)], np.abs(states)
        for _ in range(_TERMS):
            states = _resolve(gains, self.coupling, states * -reach[:, None])
            terms.append(_read(self.C, states))
            sizes += np.abs(states)
        rest = np.abs(states) * reach[:, None]
        if not bounded.all():
            rest[:, ~bounded] = np.abs(self.B)[:, None, :]
            sizes[:, ~bounded] = _resolve(
                bounds[:, ~bounded], np.abs(self.coupling), rest[:, ~bounded]
            )
        # Rounding, to first order and doubled.
        rest += 2 * (np.tensordot(self.A_error, sizes, 1) + self.B_error[:, None, :])
        rest += 4 * EPS * np.abs(curve.points(start + half))[:, None] * sizes
        error = _read(np.abs(self.C), _resolve(bounds, np.abs(self.coupling), rest))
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


def response_of(plant: Matrices, clock: Clock) -> Response:
    """Change `plant` to nearly modal coordinates."""
    n = len(plant.A)
    if not n:
        parts = plant.A, plant.B, plant.C
        return Response(np.empty(0, complex), *parts, plant.D + 0j, *map(np.abs, parts))
    clock.check(flops=15 * n**3)
    a, change = scipy.linalg.matrix_balance(plant.A)
    b, c = np.divide(1, change, out=np.zeros_like(change), where=change != 0).T @ plant.B, plant.C
    c = c @ change
    triangle, basis = scipy.linalg.schur(a)
    clock.check()
    if not np.iscomplexobj(triangle):
        triangle, basis = scipy.linalg.rsf2csf(triangle, basis)
    for limit in (1e3, 10, 0.1, 0):
        shear, modal = _decouple(triangle, limit, clock)
        unshear = scipy.linalg.solve_triangular(shear, np.eye(n), check_finite=False)
        if (np.abs(shear) @ np.abs(unshear).sum(axis=1)).max() <= _CONDITION:
            break
    clock.check()
    right, left = basis @ shear, unshear @ basis.conj().T
    modal_b, modal_c = left @ b, c @ right
    clock.check()
    # Residuals show what was really lost, which for a stiff system is far less than ε‖A‖.
    size, back, slack = np.abs(right), np.abs(left), 2 * EPS
    a_error = np.abs(a @ right - right @ modal) + slack * (np.abs(a) @ size + size @ np.abs(modal))
    b_error = np.abs(b - right @ modal_b) + slack * size @ np.abs(modal_b)
    errors = back @ a_error, back @ b_error, 2 * slack * np.abs(c) @ size
    return Response(np.diag(modal), np.triu(modal, 1), modal_b, modal_c, plant.D + 0j, *errors)


def _decouple(triangle: Array, limit: float, clock: Clock) -> tuple[Array, Array]:
    """Triangular X and S with ``triangle @ X = X @ S``, where S has as few entries as can be.

    Each place above the diagonal gives one equation in x_ij and s_ij. It is met with s_ij = 0
    unless that takes an x_ij above `limit`, and then with x_ij = 0.
    """
    n, poles = len(triangle), np.diag(triangle)
    shear, modal = np.eye(n, dtype=complex), np.diag(poles)
    # Row d of each holds the d-th superdiagonal, placed by its row or by its column.
    t_rows, x_rows, x_cols, s_cols = np.zeros((4, n, n), dtype=complex)
    x_cols[0], coupled = 1, False
    for d in range(1, n):
        clock.check()
        t_rows[d, : n - d] = np.diagonal(triangle, d)
        known = np.einsum("ei,ei->i", t_rows[1 : d + 1, : n - d], x_cols[d - 1 :: -1, d:])
        if coupled:
            known -= np.einsum("ei,ei->i", x_rows[1:d, : n - d], s_cols[d - 1 : 0 : -1, d:])
        gaps = poles[d:] - poles[:-d]
        parted = np.abs(known) < limit * np.abs(gaps)
        x_rows[d, : n - d] = x_cols[d, d:] = np.where(parted, known, 0) / np.where(parted, gaps, 1)
        s_cols[d, d:] = np.where(parted, 0, known)
        coupled = coupled or bool(s_cols[d].any())
        places = np.arange(n - d), np.arange(d, n)
        shear[places], modal[places] = x_cols[d, d:], s_cols[d, d:]
    return shear, modal


def _resolve(gains: Array, coupling: Array, drive: Array) -> Array:
    """Solve ``(diag(1/gains) - coupling) x = drive``. The axes are (state, point, input).

    With bounds on the sizes of all three it gives a bound on the size of x.
    """
    states = drive * gains[:, :, None]
    for i in np.flatnonzero(coupling.any(axis=1))[::-1]:
        feeds = np.flatnonzero(coupling[i])
        fed = coupling[i, feeds] @ states[feeds].reshape(feeds.size, -1)
        states[i] += fed.reshape(states.shape[1:]) * gains[i, :, None]
    return states


def _read(outputs: Array, states: Array) -> Array:
    """The stack of ``outputs @ states``, with the point as the first axis."""
    return np.ascontiguousarray(np.tensordot(outputs, states, 1).swapaxes(0, 1))
