"""Qiu's formula: real μ is the infimum over 0 < γ ≤ 1 of the second singular value of P(γ)."""

import numpy as np

from ..._types import Array
from .peak import TOLERANCE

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


def _value_at_one(m: Array) -> tuple[Array, Array]:
    """`second_value` as γ rises to 1, where the two largest singular values of P(γ) meet."""
    u, sigma, vh = np.linalg.svd(m, full_matrices=False)
    mismatch = np.abs((u[:, :, 0] ** 2).sum(axis=1) - (vh[:, 0] ** 2).sum(axis=1).conj())
    # μ is at least the second singular value of M, so a repeated one leaves nothing to gain.
    repeated = sigma[:, 1] >= sigma[:, 0] * (1 - TOLERANCE / 100)
    return sigma[:, 0], np.where(repeated, 0, mismatch / 2)


def best_scaling(m: Array, error: Array, final: Array, level: float) -> tuple[Array, Array, Array]:
    """For each M known to within `error` > 0: a good γ, an estimate of μ from below, and a bound.

    The bound is σ₂(P(γ)) + error/γ, which keeps γ off zero where Im M has rank one. It is
    minimised only as closely as it takes to tell it from `level` and from the largest μ.
    `final` marks each M whose error is all due to rounding.

    Every γ gives a valid bound, so the constants of this search affect only its speed and the gap.
    """

    def probe(rows: Array, u: Array) -> Array:
        sigma, slope = second_value(m[rows], u) if u.any() else _value_at_one(m[rows])
        doubt = error[rows] * np.exp(-u)
        return np.stack([u, np.log(sigma + doubt), (sigma * slope - doubt) / (sigma + doubt)])

    def lower() -> Array:
        # The true M has its best γ above σ₂(Im M) / μ, which limits what the error can do to μ.
        # That says nothing at rank one, where a first-order estimate has to serve.
        doubt = error * np.exp(-best[0])
        value = np.exp(best[1] - slack) - doubt
        estimate = np.where(final, value - 2 * np.maximum(doubt, error * size / first), 0)
        return np.fmax(np.fmax(value, 0) * np.maximum(1 - error / second, 0), np.fmax(estimate, 0))

    size = np.linalg.norm(m, axis=(1, 2))
    first, second = np.linalg.svd(m.imag, compute_uv=False)[:, :2].T
    # Below this γ, the block Im M / γ alone makes the bound worse than it is at γ = 1.
    least = np.log((second + error) / (size + error))
    count = len(m)
    rows = np.arange(count)
    left, right = probe(rows, np.minimum(least, -1)), probe(rows, np.zeros(count))
    best = np.where(left[1] < right[1], left, right)
    slack, before = np.zeros(count), np.full((2, count), np.inf)
    rows = rows[(left[2] < 0) & (right[2] > 0)]
    for step in range(_STEPS):
        (a, fa, sa), (b, fb, sb) = left[:, rows], right[:, rows]
        width = b - a
        steepest = np.where(width < 1, np.abs(best[2, rows]), np.maximum(-sa, sb))
        slack[rows] = 2 * steepest * width
        top = np.log(max(level, lower().max()))
        wanted = np.clip(0.2 * np.abs(top - best[1, rows]), TOLERANCE / 50, 0.2)
        # The secant on the slope finds a smooth minimum, and the meeting of the tangents finds a
        # crossing of two singular values. Bisection takes over when they stall.
        share = (fa - fb + sb * width) / (sb - sa) / width if step % 2 else sa / (sa - sb)
        share = np.where(width < before[step % 2, rows] / 2, share, 0.5)
        before[step % 2, rows] = width
        busy = slack[rows] > wanted
        rows = rows[busy]
        if not rows.size:
            break
        new = probe(rows, (a + width * share.clip(1e-3, 1 - 1e-3))[busy])
        falling, better = new[2] < 0, new[1] < best[1, rows]
        left[:, rows[falling]], right[:, rows[~falling]] = new[:, falling], new[:, ~falling]
        best[:, rows[better]] = new[:, better]
    return np.exp(best[0]), lower(), np.exp(best[1])
