"""The least ‖D G D⁻¹‖ over diagonal D: μ's upper bound for one complex scalar a channel.

With D = diag(exp x), the logarithm of the norm is convex in x (Sezginer and Overton, 1990), but
has a corner where the largest singular value is repeated. The Schatten norm

    f(x) = log(Σ σ_i^p) / p

is smooth and convex too, and exceeds it by at most log(size) / p. Newton's method follows its
minimum while p grows. Any D gives a bound, so stopping after a fixed number of steps is safe.
SLICOT's AB13MD has no such limit, and never returns for some sparse matrices.
"""

import numpy as np

from .._types import Array
from .stacks import TINY, finite, solve, spectral_norms

#: Channels that are coupled one way only are scaled apart until this is left of the coupling.
_DECOUPLED = 1e-9
#: The most steps. A smooth minimum takes about 6, and a corner about 4 for each value of p.
_MAX_STEPS = 200
#: The first p, and the factor by which it grows.
_FIRST_POWER, _GROWTH = 32.0, 10.0
#: The longest step in x. It keeps Newton's method within the reach of its model.
_LONGEST_STEP = 2.0


def best_scalings(matrices: Array, tolerance: float = 1e-9) -> tuple[Array, Array]:
    """The least norm of each matrix, to about a relative `tolerance`, and the diagonal of its D.

    The norm is infinite for a matrix that is not finite.
    """
    with np.errstate(all="ignore"):
        units = np.abs(finite(matrices)).max(axis=(1, 2), keepdims=True) + TINY
        x = _osborne(finite(matrices) / units)
        if matrices.shape[1] > 2:  # For two channels, balancing is optimal.
            x += _newton(finite(_scaled(matrices / units, x)), tolerance)
        return spectral_norms(_scaled(matrices, x)), np.exp(x)


def _scaled(matrices: Array, x: Array) -> Array:
    return matrices * np.exp(x[:, :, None] - x[:, None])


def _osborne(matrices: Array) -> Array:
    """The x that evens out each row with its column (Osborne, 1960). It is optimal for p = 2."""
    count, size = matrices.shape[:2]
    squares = np.abs(matrices) ** 2
    # No D changes the diagonal, or the product of two opposite entries.
    fixed = np.sqrt(squares * squares.mT).max(axis=(1, 2))
    least = _DECOUPLED**2 * np.where(fixed > 0, fixed, _DECOUPLED**2)
    couplings, weights = squares * (1 - np.eye(size)), np.ones((count, size))
    for _ in range(10 * size):
        before = weights.copy()
        for k in range(size):
            row = (couplings[:, k] / weights).sum(axis=1) * weights[:, k]
            column = (couplings[:, :, k] * weights).sum(axis=1) / weights[:, k]
            weights[:, k] *= np.sqrt((column + least) / (row + least))
        if not (np.abs(weights / before - 1) > 0.02).any():
            break
    return finite(np.log(weights) / 2)


def _newton(matrices: Array, tolerance: float) -> Array:
    """The best x found for each matrix, starting from 0."""
    count, size = matrices.shape[:2]
    best, x, steps = np.zeros((3, count, size))
    least, last = np.full((2, count), np.inf)
    powers, rows = np.full(count, _FIRST_POWER), np.arange(count)
    for _ in range(_MAX_STEPS):
        trial = x[rows] + steps[rows]
        u, values, vh = np.linalg.svd(_scaled(matrices[rows], trial))
        is_best = values[:, 0] < least[rows]
        least[rows[is_best]], best[rows[is_best]] = values[is_best, 0], trial[is_best]
        # A step that does not lower f is shortened, and any other is taken.
        level, weights = _schatten(values, powers[rows])
        is_taken = level <= last[rows]
        step, decrease = _newton_step(u, values, vh, weights, powers[rows])
        # Near the minimum for this p, either σ_1 alone counts in f, or p must grow.
        excess = level - np.log(values[:, 0])
        is_near = is_taken & (decrease < np.maximum(tolerance, 0.05 * excess))
        is_done = (is_near & (excess < tolerance)) | ~np.isfinite(level + decrease)
        grows = is_near & ~is_done
        powers[rows[grows]] *= _GROWTH
        x[rows[is_taken]] = trial[is_taken]
        last[rows] = np.where(grows, np.inf, np.where(is_taken, level, last[rows]))
        steps[rows] = np.where(is_taken[:, None], step, steps[rows] / 4)
        is_stuck = ~grows & (np.abs(steps[rows]).max(axis=1) < 1e-14)
        if not (rows := rows[~(is_done | is_stuck)]).size:
            break
    return best


def _schatten(values: Array, powers: Array) -> tuple[Array, Array]:
    """f, and the weights w_i = σ_i^p / Σ σ^p."""
    terms = (values / values[:, :1]) ** powers[:, None]
    total = terms.sum(axis=1)
    return np.log(values[:, 0]) + np.log(total) / powers, terms / total[:, None]


def _newton_step(
    u: Array, values: Array, vh: Array, weights: Array, powers: Array
) -> tuple[Array, Array]:
    """Newton's step for f, and the decrease that it promises.

    Let X_k and Y_k be the projections on channel k in the left and the right singular vectors,
    and t_ij = (σ_i - σ_j) / (σ_i + σ_j). The second-order expansion of a function of singular
    values (Lewis and Sendov, 2005) gives, with a = X - Y and b = X + Y,

        g_k = Σ_i w_i a_kii
        H_kl = Σ_ij (w_i - w_j) / 2 · Re(a_kij a_lij* / t_ij + b_kij b_lij* t_ij) - p g_k g_l

    where (w_i - w_j) / 2t_ij tends to p w_i as t_ij tends to 0.
    """
    count, size = values.shape
    left, right = (own[:, :, :, None].conj() * own[:, :, None] for own in (u, vh.conj().mT))
    a, b = (own.reshape(count, size, -1) for own in (left - right, left + right))
    t = (values[:, :, None] - values[:, None]) / (values[:, :, None] + values[:, None] + TINY)
    gaps, p = (weights[:, :, None] - weights[:, None]) / 2, powers[:, None, None]
    quotients = np.where(p * np.abs(t) < 1e-4, p * weights[:, :, None], gaps / t)
    gradient = (a[:, :, :: size + 1].real * weights[:, None]).sum(axis=2)
    hessian = ((a * quotients.reshape(count, 1, -1)) @ a.conj().mT).real
    hessian += ((b * (gaps * t).reshape(count, 1, -1)) @ b.conj().mT).real
    hessian -= p * gradient[:, :, None] * gradient[:, None]
    # A common factor in D changes nothing, nor does that of a channel which is not coupled.
    damping = np.abs(gradient).max(axis=1) / _LONGEST_STEP + 1e-14 * powers
    step = -solve(hessian + damping[:, None, None] * np.eye(size), gradient[:, :, None])[:, :, 0]
    return finite(step).clip(-_LONGEST_STEP, _LONGEST_STEP), -(gradient * step).sum(axis=1)
