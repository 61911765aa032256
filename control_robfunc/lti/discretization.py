"""From continuous to discrete time, for stacks of systems, in the states of `control.c2d`."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.linalg

from .._types import Array
from ..kernels.exponential import REACH, TAYLOR, exponentiate
from ..kernels.first_use import call_either
from ..kernels.jit import COMPILED
from .balancing import state_scales
from .stacks import solve
from .statespace import Matrices

#: For larger matrices, BLAS multiplies faster than the lanes do.
_MOST_ON_LANES = 40
#: A sum below this fraction of its terms is zero but for the rounding of a realisation.
_CANCELLED = 1e-11


@dataclass(frozen=True)
class Hold:
    """Sampling behind a zero-order hold, or behind the triangle hold of order one."""

    period: float
    order: int

    def convert(self, packed: Array, weights: Array, *, compiled: bool = True) -> None:
        """Turn a contiguous stack of ``[[A, B], [C, D]]`` into ``[[Ad - I, Bd], [Cd, Dd]]``.

        `weights` are the `norm_weights` of a typical A.
        """
        n, m = len(weights), packed.shape[2] - len(weights)
        side = n + m + m * self.order
        padded = np.zeros((side, side))
        padded[:n, :n] = weights
        on_lanes = compiled and COMPILED and side <= _MOST_ON_LANES
        method = partial(call_either, exponentiate, _exponentiate) if on_lanes else _exponentiate
        if not self.order:
            method(packed, n, self.period, padded)
            return
        # The slope of the input is one more state.
        top = np.zeros((len(packed), n + m, side))
        top[:, :n, : n + m], top[:, n:, n + m :] = packed[:, :n] * self.period, np.eye(m)
        method(top, n + m, 1.0, padded)
        packed[:, :n] = top[:, :n, : n + m]
        packed[:, :, n:] += packed[:, :, :n] @ top[:, :n, n + m :]


@dataclass(frozen=True)
class Bilinear:
    """The substitution s = (z - 1) / (step (alpha z + 1 - alpha))."""

    period: float
    alpha: float
    #: The period, unless it is prewarped.
    step: float

    def convert(self, packed: Array, weights: Array, *, compiled: bool = True) -> None:
        """As for a `Hold`."""
        n = len(weights)
        divisors = np.eye(n) - self.alpha * self.step * packed[:, :n, :n]
        packed[:, :n] = self.step * solve(divisors, packed[:, :n])
        packed[:, n:] += self.alpha * packed[:, n:, :n] @ packed[:, :n]


@dataclass(frozen=True)
class Impulse:
    """The system whose pulse response is the period times the samples of the impulse response."""

    period: float

    def convert(self, packed: Array, weights: Array, *, compiled: bool = True) -> None:
        """As for a `Hold`."""
        n = len(weights)
        kicks = self.period * packed[:, :n, n:]
        Hold(self.period, 0).convert(packed, weights, compiled=compiled)
        packed[:, :n, n:] = kicks + packed[:, :n, :n] @ kicks
        packed[:, n:, n:] += packed[:, n:, :n] @ kicks


Rule = Hold | Bilinear | Impulse


def matched_poles_and_zeros(system: Matrices, period: float) -> tuple[Array, Array]:
    """The numerator and denominator in z of a SISO system, whose finite roots r become exp(rT).

    Each factor s - r gives way to (z - exp(rT)) r / (exp(rT) - 1), which equals it at s = 0.
    """
    n = len(system.A)
    # The first Markov parameter that is more than rounding gives the gain and the relative degree.
    gain, degree, column, sizes = system.D.item(), 0, system.B, np.abs(system.B)
    while not gain and degree < n:
        gain, degree = (system.C @ column).item(), degree + 1
        gain *= abs(gain) > _CANCELLED * (np.abs(system.C) @ sizes).item()
        column, sizes = system.A @ column, np.abs(system.A) @ sizes
    roots = scipy.linalg.eigvals(system.packed(), np.diag(np.arange(n + 1) < n) * 1.0)
    zeros = roots[np.argsort(np.abs(roots))[: n - degree]]

    def polynomial(roots: Array) -> Array:
        factors = np.ones(len(roots), dtype=complex) / period
        moved = roots != 0
        factors[moved] = roots[moved] / np.expm1(roots[moved] * period)
        return (factors.prod() * np.atleast_1d(np.poly(np.exp(roots * period)))).real

    return gain * polynomial(zeros), polynomial(np.linalg.eigvals(system.A))


def norm_weights(a: Array, period: float) -> Array:
    """Weights for the row sums of ``abs(a)`` that make them about as small as any units can.

    The least is the spectral radius of ``abs(a)``, and its resolvent gives units that come near.
    """
    sizes, scales = np.abs(a) * period, state_scales(a)
    even = sizes * scales / scales[:, None]
    bound = max(1.25 * np.abs(np.linalg.eigvals(even)).max(initial=0), REACH / 2)
    units = solve((np.eye(len(a)) - even / bound)[None], np.ones((len(a), 1)))[0, :, 0]
    # Any positive units give a norm. Extreme ones would hide the errors of some entries.
    scales = scales * np.clip(np.nan_to_num(units), 1, 1e4)
    return scales / scales[:, None]


def _exponentiate(packed: Array, rows: int, factor: float, weights: Array) -> None:
    """`exponentiate` by NumPy.

    Squaring E = exp(X) - I as 2E + E² keeps the digits of slow modes beside fast ones.
    """
    matrices = np.zeros((len(packed), *weights.shape))
    matrices[:, :rows] = packed[:, :rows] * factor
    norms = (np.abs(matrices) * weights).sum(axis=2).max(axis=1, initial=0)
    halvings = np.maximum(0, np.frexp(norms / REACH)[1])
    powers = [np.ldexp(matrices, -halvings[:, None, None])]
    powers += [square := powers[0] @ powers[0], powers[0] @ square, square @ square]
    result, *groups = np.tensordot(TAYLOR[::-1], powers, axes=1)
    for group in groups:
        result = powers[3] @ result + group
    for done in range(halvings.max(initial=0)):
        part = result[halvings > done]
        result[halvings > done] = part @ part + 2 * part
    packed[:, :rows] = result[:, :rows]
