"""Poles and modes of many like systems, several times as fast as LAPACK, with error bounds."""

from typing import NamedTuple

import numpy as np

from .._types import Array
from ..kernels.constants import EPS
from ..kernels.diagonal import diagonalise, rounding
from .balancing import state_scales
from .stacks import frobenius
from .statespace import Matrices

#: Powers of this turn by the golden angle, so that no two point the same way.
_TURN = np.exp(2.399963229728653j)


class DiagonalForms(NamedTuple):
    """A stack of systems, each in states in which A is ``diag(poles) + F``.

    ``abs(F[i, j])`` is at most ``residuals[i] * conditions[j]``, also if A is first changed by a
    few rounding errors. A system without such a form has conditions that are not finite. The
    complex poles of a real system come in adjacent pairs, the upper one first, and its other
    poles are exactly real.
    """

    poles: Array
    residuals: Array
    #: The norms of the right eigenvectors, for left ones of norm 1 in the balanced states.
    conditions: Array
    B: Array
    C: Array
    #: Each row of B is off by at most this, and column j of C by ``conditions[j]`` times the next.
    input_error: Array
    output_error: Array

    def coupling(self, distances: Array) -> Array:
        """A bound on the spectral radius of ``(s - diag(poles))⁻¹ F`` for each system.

        It holds wherever s keeps those `distances` from the poles. If it is below 1, then no
        such s is a pole, nor becomes one as F shrinks to zero.
        """
        with np.errstate(all="ignore"):
            return (self.residuals * self.conditions / distances).sum(axis=1)

    def response_error(self, distances: Array) -> Array:
        """A bound on the error of ``C (s - diag(poles))⁻¹ B`` at such s, with its rounding."""
        with np.errstate(all="ignore"):
            b, c = np.linalg.norm(self.B, axis=2), np.linalg.norm(self.C, axis=1)
            db, dc = self.input_error[:, None], self.output_error[:, None] * self.conditions
            direct = ((dc * (b + db) + 2 * c * db) / distances).sum(axis=1)
            seen = ((c + dc) * self.residuals / distances).sum(axis=1)
            driven = ((b + db) * self.conditions / distances).sum(axis=1)
            return direct + seen * driven / np.maximum(1 - self.coupling(distances), 0)


class Diagonaliser:
    """Finds the `DiagonalForms` of systems that resemble some examples.

    On other systems of the same order it is as right, but slower, and it fails more often. It
    also fails where poles are so nearly defective that the eigenvectors are dependent.

    Parameters
    ----------
    examples : ndarray
        A stack of finite state matrices. The poles of the first are where each search starts,
        so it should be near the middle of those to come, but not special, as a nominal may be.
    discrete : bool
        Whether poles may crowd around z = 1.
    """

    def __init__(self, examples: Array, *, discrete: bool) -> None:
        n = self.states = examples.shape[-1]
        self.dtype, self.discrete = np.result_type(float, examples), discrete
        self.origin = float(discrete and examples[0].trace().real > n / 2)
        shifted = examples - self.origin * np.eye(n)
        typical = np.abs(shifted).mean(axis=0)
        #: State k is divided by ``scales[k]``, and time is scaled by `unit`; all powers of two.
        self.scales = state_scales(typical)
        with np.errstate(all="ignore"):  # An overflow only makes every search fail.
            ratios = self.scales / self.scales[:, None]
            self.unit = float(np.ldexp(1.0, -np.frexp(np.linalg.norm(typical * ratios))[1]))
            first = np.nan_to_num(shifted[0] * ratios * self.unit)
        self.starts = _starts(np.linalg.eigvals(first), self.dtype.kind != "c")
        self.probe: Array = np.random.default_rng(0).standard_normal(int(n))
        self.probe += np.sign(self.probe)

    def accepts(self, a: Array) -> bool:
        """Whether a stack of state matrices has the order and the type of the examples."""
        return a.shape[-1] == self.states and np.can_cast(a.dtype, self.dtype)

    def __call__(self, stack: Matrices | Array) -> DiagonalForms:
        """The forms of a stack of systems, or of state matrices alone."""
        packed = stack.packed() if isinstance(stack, Matrices) else stack
        n, left, right = self.states, np.ones(packed.shape[1]), np.ones(packed.shape[2])
        packed, shift = np.ascontiguousarray(packed, self.dtype), self.unit * self.origin
        with np.errstate(all="ignore"):
            left[:n], right[:n] = self.unit / self.scales, self.scales
            found = diagonalise(packed, np.outer(left, right), shift, self.probe, self.starts)
            poles, residuals, conditions, b, c = found
            rate = 1 / np.float64(self.unit)
            poles, residuals = poles * rate + self.origin, residuals * rate
            if self.discrete:  # Poles are then compared with 1, and rounded on that scale.
                residuals += 4 * EPS
            input_error = rounding(n) * frobenius(packed[:, :n, n:] / self.scales[:, None])
            reach = frobenius(packed[:, n:, :n] * self.scales) + 3 * np.sqrt(n) * frobenius(c)
            return DiagonalForms(
                poles, residuals, conditions, b * rate, c, input_error, rounding(n) * reach
            )


def _starts(poles: Array, is_real: bool) -> tuple[Array, Array, Array]:
    """Estimates that are all distinct, the slowest first; the conjugate of each, or -1; and nudges.

    The nudges let estimates leave the real axis, which the iteration alone could not.
    """
    n, poles = poles.size, poles.astype(complex)
    turns, paired = _TURN ** np.arange(1, n + 1), is_real & (np.abs(poles.imag) > 1e-9)
    upper, lower = (np.flatnonzero(paired & (sign * poles.imag > 0)) for sign in (1, -1))
    poles = np.where(paired | (not is_real), poles, poles.real) + 1e-14 * turns.real
    poles[lower], twins = poles[upper].conj(), np.full(n, -1)
    twins[upper], twins[lower] = lower, upper
    gaps = (np.abs(poles[:, None] - poles) + np.eye(n)).min(axis=1)
    order = np.argsort(np.abs(poles), kind="stable")
    twins = np.where(paired, np.argsort(order)[twins], -1)
    return poles[order], twins[order], ((0.1 * gaps + 1e-14) * turns)[order]
