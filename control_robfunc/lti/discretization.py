"""From continuous to discrete time, for stacks of systems, in the states of `control.c2d`."""

from dataclasses import dataclass

import numpy as np

from .._types import Array
from ..kernels.exponential import REACH, TAYLOR, exponentiate
from ..kernels.jit import COMPILED
from .balancing import state_scales
from .stacks import solve

#: For larger matrices, BLAS multiplies faster than the lanes do.
_MOST_ON_LANES = 40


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
        method = exponentiate if compiled and COMPILED and side <= _MOST_ON_LANES else _exponentiate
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
