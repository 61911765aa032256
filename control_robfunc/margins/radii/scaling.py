"""Qiu's formula: real μ is the infimum over 0 < γ ≤ 1 of the second singular value of P(γ)."""

import numpy as np

from ..._types import Array
from .peak import TOLERANCE

#: log γ stays this far below 0, where the two largest singular values meet and have no slope.
NEAR_ONE = -1e-10
_STEPS = 80


def scaled(m: Array, gamma: Array) -> Array:
    """P(γ) = [[Re M, -γ Im M], [Im M / γ, Re M]], for stacks of M and γ."""
    rows, columns = m.shape[-2:]
    gamma = gamma[..., None, None]
    p = np.empty((*m.shape[:-2], 2 * rows, 2 * columns))
    p[..., :rows, :columns] = p[..., rows:, columns:] = m.real
    p[..., :rows, columns:] = -gamma * m.imag
    p[..., rows:, :columns] = m.imag / gamma
    return p


def second_value(m: Array, log_gamma: Array) -> tuple[Array, Array]:
    """The second singular value of P(γ), and the slope of its logarithm against log γ."""
    rows, columns = m.shape[-2:]
    u, sigma, vt = np.linalg.svd(scaled(m, np.exp(log_gamma)), full_matrices=False)
    slope = (u[..., :rows, 1] ** 2).sum(axis=-1) - (vt[..., 1, :columns] ** 2).sum(axis=-1)
    return sigma[..., 1], slope


def best_scaling(m: Array, error: Array, level: float) -> tuple[Array, Array, Array]:
    """For each M known to within `error` > 0: a good γ, an estimate of μ from below, and a bound.

    The bound is σ₂(P(γ)) + error/γ, which keeps γ off zero where Im M has rank one. It is
    minimised only as closely as it takes to tell it from `level` and from the largest μ.
    """

    def probe(rows: Array, u: Array) -> Array:
        sigma, slope = second_value(m[rows], u)
        doubt = error[rows] * np.exp(-u)
        return np.stack([u, np.log(sigma + doubt), (sigma * slope - doubt) / (sigma + doubt)])

    # Below this γ, the block Im M / γ alone makes the bound worse than it is at γ = 1.
    second = np.linalg.svd(m.imag, compute_uv=False)[:, 1]
    least = np.log((second + error) / (np.linalg.norm(m, axis=(1, 2)) + error))
    count = len(m)
    rows = np.arange(count)
    ends = np.concatenate([np.minimum(least, NEAR_ONE), np.full(count, NEAR_ONE)])
    left, right = np.split(probe(np.tile(rows, 2), ends), 2, axis=1)
    best = np.where(left[1] < right[1], left, right)
    slack, before = np.zeros(count), np.full((2, count), np.inf)
    rows = rows[(left[2] < 0) & (right[2] > 0)]
    for step in range(_STEPS):
        (a, fa, sa), (b, fb, sb) = left[:, rows], right[:, rows]
        width = b - a
        # Where the tangents meet: the minimum at a crossing of two singular values.
        corner = (fa - fb + sb * width) / (sb - sa) / width
        convex = (corner > 0) & (corner < 1)
        drop = best[1, rows] - fa - sa * corner * width
        slack[rows] = np.where(convex & (width < 1), drop, np.maximum(-sa, sb) * width + width**2)
        top = max(np.log(level), _lower(best, slack, error).max())
        wanted = np.maximum(0.1 * np.abs(top - best[1, rows]), TOLERANCE / 100)
        # The secant on the slope finds a smooth minimum, and bisection keeps both honest.
        share = corner if step % 2 else sa / (sa - sb)
        share = np.where(convex & (width < before[step % 2, rows] / 2), share, 0.5)
        before[step % 2, rows] = width
        busy = slack[rows] > wanted
        rows = rows[busy]
        if not rows.size:
            break
        new = probe(rows, (a + width * share.clip(1e-3, 1 - 1e-3))[busy])
        falling, better = new[2] < 0, new[1] < best[1, rows]
        left[:, rows[falling]], right[:, rows[~falling]] = new[:, falling], new[:, ~falling]
        best[:, rows[better]] = new[:, better]
    return np.exp(best[0]), np.exp(_lower(best, slack, error)), np.exp(best[1])


def _lower(best: Array, slack: Array, error: Array) -> Array:
    """The logarithm of μ at its least, given the best probes and how much lower they may go."""
    return np.log(np.maximum(np.exp(best[1] - slack) - 2 * error * np.exp(-best[0]), 0))
