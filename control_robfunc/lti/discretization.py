"""From continuous to discrete time, for stacks of systems, in the states of `control.c2d`."""

from dataclasses import dataclass

import numpy as np

from .._types import Array
from ..kernels.exponential import REACH, TAYLOR, exponentials
from ..kernels.jit import COMPILED
from .balancing import state_scales
from .stacks import solve
from .statespace import Matrices

#: For larger matrices, BLAS multiplies faster than the lanes do.
_MOST_ON_LANES = 40


@dataclass(frozen=True)
class Hold:
    """Sampling behind a zero-order hold, or behind the triangle hold of order one."""

    period: float
    order: int

    def increments(self, stack: Matrices, weights: Array, *, compiled: bool = True) -> Array:
        """``[[Ad - I, Bd], [Cd, Dd]]`` for each system. `weights` are from `norm_weights`."""
        n, m = stack.B.shape[1:]
        side = n + m + m * self.order
        exponent, padded = np.zeros((len(stack.A), side, side)), np.zeros((side, side))
        padded[:n, :n] = weights
        packed = stack.packed()
        np.multiply(packed[:, :n], self.period, out=exponent[:, :n, : n + m])
        exponent[:, n : n + m, n + m :] = np.eye(m, m * self.order)
        on_lanes = compiled and COMPILED and side <= _MOST_ON_LANES
        result = (exponentials if on_lanes else _exponentials)(exponent, padded)
        packed[:, :n] = result[:, :n, : n + m]
        if self.order:
            packed[:, :, n:] += packed[:, :, :n] @ result[:, :n, n + m :]
        return packed


@dataclass(frozen=True)
class Bilinear:
    """The substitution s = (z - 1) / (step (alpha z + 1 - alpha))."""

    period: float
    alpha: float
    #: The period, unless it is prewarped.
    step: float

    def increments(self, stack: Matrices, weights: Array, *, compiled: bool = True) -> Array:
        """As for a `Hold`."""
        n, packed = stack.A.shape[1], stack.packed()
        packed[:, :n] = solve(np.eye(n) - self.alpha * self.step * stack.A, packed[:, :n])
        packed[:, :n] *= self.step
        packed[:, n:] += self.alpha * stack.C @ packed[:, :n]
        return packed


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


def _exponentials(matrices: Array, weights: Array) -> Array:
    """`exponentials` by NumPy.

    Squaring E = exp(X) - I as 2E + E² keeps the digits of slow modes beside fast ones.
    """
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
    return result
