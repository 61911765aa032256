"""Proof by scalings that a cell holds no failure.

No Δ of the cell closes the loop if a form that it cannot make positive is positive on the graph of
M. The form is found at the two ends of a piece of the curve and interpolated. Along the piece it
is then a matrix polynomial, which is positive definite if its Bernstein coefficients are.

With U(τ) a cubic and Π(τ) linear, UᴴΠU has degree 7, and its values at 8 Chebyshev nodes give those
coefficients. Rounding is allowed for to first order, with the safety factors named below.
"""

from typing import NamedTuple

import numpy as np

from ..._clock import Clock
from ..._types import Array
from ...kernels.constants import EPS
from ...lti.polynomials import to_bernstein
from ...lti.stacks import TINY, adjoint, finite, frobenius, inverse
from . import lmi
from .cells import Graphs
from .multipliers import Multipliers
from .response import DEGREE

_ORDER = 2 * DEGREE + 1
_NODES = -np.cos(np.linspace(0, np.pi, _ORDER + 1))
_TO_BERNSTEIN = to_bernstein(_NODES)
#: A sum of N complex products errs by about (N + 2) ε times the sum of their moduli (Higham,
#: Accuracy and Stability of Numerical Algorithms, section 3.6). This factor on N ε has room for
#: the three products that U passes through, and for LAPACK's eigenvalues of a scaled matrix.
_PER_TERM = 16
#: The ∞-norm of the map from values to Bernstein coefficients, 85.8, rounded up. A value of UᴴΠU is
#: two such sums in a row, and the bound on UᴴΠU counts an error in U twice.
_INTERPOLATION = 96
#: What the plain test of small gain leaves for the rounding of its norms.
_NORM_ROUNDING = 1e-10


class Attempt(NamedTuple):
    """What the search for scalings found in each cell."""

    proved: Array
    #: The slack at the worse end, negative if it has no scalings, and whether that is the last.
    slack: Array
    at_stop: Array
    #: The worst-case signals there, weighted by the root of D: their covariance.
    covariance: Array


class Scalings:
    """The search for multipliers of one pattern. It does not resolve a slack below `finest`."""

    def __init__(self, multipliers: Multipliers, finest: float) -> None:
        self.form, self.scaling, self.start = multipliers.patterns()
        self.finest = finest
        signals = self.form.size / 2
        #: The work of one cell, in nominal seconds.
        self.work = 2e-4 + 2e-5 * signals**2 + 3e-7 * signals**3 + 3e-7 * self.form.rows.size**2

    def small_gain(self, graphs: Graphs) -> Array:
        """Which cells are proved by D = I and G = 0.

        No Δ̃ of norm 1 has w̃ = Δ̃z̃ if ‖z̃‖ < σ_min(w̃). For |τ| ≤ 1, ‖z̃‖ and ‖w̃ - I‖ are at most the
        sums of the Frobenius norms of their coefficients, each plus that of the error.
        """
        inputs = graphs.error.shape[2]
        z, w = np.split(graphs.coefficients, [-inputs], axis=2)
        sizes = frobenius(z).sum(axis=1) + frobenius(w[:, 1:]).sum(axis=1)
        sizes += frobenius(w[:, 0] - np.eye(inputs)) + 2 * frobenius(graphs.error)
        proved = sizes < 1 - _NORM_ROUNDING
        # That bound is crude, so look closer unless a column of z̃ is already too long.
        close = ~proved & (np.linalg.norm(z[:, 0], axis=1).max(axis=1) < 1)
        x = np.tile(self.start, (close.sum(), 2, 1))
        proved[close] = self._verified(graphs.take(close), x)
        return proved

    def attempt(self, graphs: Graphs, clock: Clock) -> Attempt:
        """Look for scalings in each cell."""
        n, signals, _ = graphs.error.shape
        ends = np.linalg.qr(graphs.at(np.array([-1.0, 1.0])))[0].reshape(2 * n, signals, -1)
        x, slack, covariance = lmi.solve(
            ends, self.form, self.scaling, self.start, self.finest, clock
        )
        x[:, -1] = 0
        at_stop = slack[1::2] < slack[::2]
        worse = 2 * np.arange(n) + at_stop
        proved = slack[worse] > 0
        proved[proved] = self._verified(graphs.take(proved), x.reshape(n, 2, -1)[proved])
        inputs, forms = graphs.error.shape[2], self.form.matrices(x[worse])
        forms[:, -inputs:, :-inputs] = forms[:, :-inputs, -inputs:] = 0
        values, axes = np.linalg.eigh(forms)
        roots = (axes * np.sqrt(np.abs(values))[:, None]) @ adjoint(axes)
        weighted = roots @ covariance[worse] @ roots
        return Attempt(proved, slack[worse], at_stop, weighted)

    def _verified(self, graphs: Graphs, x: Array) -> Array:
        """Whether scalings that go linearly from ``x[:, 0]`` to ``x[:, 1]`` prove each cell."""
        n, signals, order = graphs.error.shape
        if not n:
            return np.zeros(0, dtype=bool)
        admissible = _is_positive(np.stack([self.scaling.matrices(x[:, k]) for k in (0, 1)], 1))
        forms = self.form.matrices(x.reshape(2 * n, -1)).reshape(n, 2, signals, signals)
        # Any basis will do, and an orthonormal one keeps the error in proportion.
        basis = finite(inverse(np.linalg.qr(graphs.coefficients[:, 0]).R))
        sizes = np.abs(graphs.coefficients).sum(axis=1)
        error = (graphs.error + _PER_TERM * signals * EPS * sizes) @ np.abs(basis)
        graphs = graphs._replace(coefficients=graphs.coefficients @ basis[:, None])

        u, share = graphs.at(_NODES), (1 + _NODES[:, None, None]) / 2
        values = adjoint(u) @ ((1 - share) * forms[:, :1] + share * forms[:, 1:]) @ u
        bernstein = (_TO_BERNSTEIN @ values.reshape(n, _NODES.size, -1)).reshape(values.shape)
        # The error adds EᴴΠU + UᴴΠE + EᴴΠE. Entry by entry that is at most B + Bᵀ, where
        # B = |E|ᵀ |Π| (|U| + |E| / 2), and |Π| is largest at an end of the piece.
        sizes = np.abs(graphs.coefficients).sum(axis=1)
        error += _INTERPOLATION * (signals + 2) * EPS * sizes
        bounds = error.swapaxes(1, 2) @ np.abs(forms).max(axis=1) @ (sizes + error / 2)
        bounds = bounds + bounds.swapaxes(1, 2)
        # A Hermitian X with |X| ≤ B is above -diag(wᵢ Σⱼ Bᵢⱼ / wⱼ) for any weights w > 0, because
        # 2 |xᵢ| |xⱼ| ≤ |xᵢ|² wᵢ / wⱼ + |xⱼ|² wⱼ / wᵢ.
        weights = np.sqrt(np.abs(np.diagonal(values, axis1=2, axis2=3)).mean(axis=1)) + TINY
        allowance = (bounds / weights[:, None, :]).sum(axis=2) * weights
        bernstein[..., range(order), range(order)] -= allowance[:, None]
        return admissible & _is_positive(bernstein)


def _is_positive(matrices: Array) -> Array:
    """Whether all the Hermitian matrices in each row of a table are positive definite."""
    diagonal = np.diagonal(matrices, axis1=2, axis2=3).real
    positive = np.asarray((diagonal > 0).all(axis=(1, 2)))
    positive &= np.isfinite(matrices).all(axis=(1, 2, 3))
    roots = np.sqrt(diagonal[positive])
    scaled = finite(matrices[positive] / roots[..., None] / roots[..., None, :])
    least = np.linalg.eigvalsh(scaled)[..., 0].min(axis=1)
    positive[positive] = least > _PER_TERM * matrices.shape[-1] * EPS
    return positive
