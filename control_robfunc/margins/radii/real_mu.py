"""μ for a full real block on whole pieces of a boundary. M has no more columns than rows."""

import numpy as np

from ..._types import Array
from .complex_mu import gain_bound
from .peak import Peak
from .polynomials import (
    TERMS,
    combine,
    eigenvalue_bound,
    evaluate,
    frobenius,
    interpolation,
    nodes,
    spectral,
)
from .response import Expansions
from .scaling import best_scaling, scaled

#: The degree of the polynomials whose sign is tested.
_DEGREE = 4 * (TERMS - 1)
_NODES = nodes(_DEGREE)
#: The degree that this leaves for following the first singular vector of P(γ).
_TRACKING = TERMS - 3
_ENDS = np.array([-1.0, 1.0])


def real_bound(models: Expansions, peak: Peak) -> Array:
    """Offer the likeliest points of each piece to `peak`, and bound μ on the piece."""
    bounds = gain_bound(models)
    hard = np.flatnonzero((bounds > peak.target) & np.isfinite(bounds))
    if hard.size:
        _offer_real_points(models[hard], peak)
        hard = hard[bounds[hard] > peak.target]
    if hard.size:
        sharper = _column_bound if models.series.shape[-1] == 1 else _matrix_bound
        bounds[hard] = np.fmin(bounds[hard], sharper(models[hard], peak))
    return bounds


def _offer_real_points(models: Expansions, peak: Peak) -> None:
    """Look for the points at which M is real, where μ jumps up to the gain of M.

    With u and v the first singular vectors of Re M, it is enough that the number uᵀMv is real:
    a multiple of vuᵀ then closes the loop. That test also catches an M that is nearly real.
    """
    # On a longer piece, a root of the series need not be one of M.
    models = models[models.error <= 2 * models.floor + models.blur]
    if not len(models.error):
        return
    imaginary = models.series.imag
    x = _root(imaginary, _NODES[frobenius(evaluate(imaginary, _NODES)).argmin(axis=1)])
    u, _, vt = np.linalg.svd(evaluate(models.series.real, x[:, None])[:, 0], full_matrices=False)
    u, v = u[:, :, :1], vt[:, :1].mT
    scalar = u.mT[:, None] @ models.series @ v[:, None]
    missed = frobenius(evaluate(scalar.imag, x[:, None])[:, 0]) > models.error
    if missed.any():
        x[missed] = _root(scalar.imag[missed], x[missed])
    value = evaluate(scalar, x[:, None]).ravel()
    # At an end, the true root is in the next piece, which will give a better value.
    real = np.abs(value.imag) <= models.error + np.where(np.abs(x) < 1, 4 * models.blur, 0)
    gain = np.where(real, np.abs(value.real), 0)
    peak.offer(models, x, gain - models.error, gain + models.error, v @ u.mT)


def _root(series: Array, x: Array) -> Array:
    """Gauss–Newton steps from `x` towards a zero, in [-1, 1], of real matrix polynomials."""
    derivative = series[:, 1:] * np.arange(1, TERMS)[:, None, None]
    for _ in range(4):
        value, slope = evaluate(series, x[:, None]), evaluate(derivative, x[:, None])
        step = (value * slope).sum(axis=(1, 2, 3)) / (slope * slope).sum(axis=(1, 2, 3))
        x = (x - np.where(np.isfinite(step), step, 0)).clip(-1, 1)
    return x


def _column_bound(models: Expansions, peak: Peak) -> Array:
    """For one column X + jY, μ = min ‖X - αY‖ over real α, so ‖Y‖²μ² is a polynomial.

    An error E in M adds at most ‖E‖ hypot(1, α) to it.
    """
    values = evaluate(models.series, _NODES)
    x, y = values.real, values.imag
    weight = y.mT @ y
    alpha = np.where(weight > 0, y.mT @ x / weight, 0)
    mu = frobenius(x - alpha * y)

    gain = frobenius(values)
    doubt = models.error[:, None] * np.where(weight > 0, np.hypot(1, alpha), np.inf)[..., 0, 0]
    low, high = mu - doubt, np.fmin(mu + doubt, gain + models.error[:, None])
    peak.offer(models, _NODES[low.argmax(axis=1)], low.max(axis=1), high.max(axis=1))

    least = np.maximum(-eigenvalue_bound(-weight), 0)
    error = models.error * np.sqrt(1 + eigenvalue_bound(x.mT @ x) / least)
    return _ratio_bound(weight * mu[..., None, None] ** 2, weight, least, error, peak.target)


def _matrix_bound(models: Expansions, peak: Peak) -> Array:
    """Bound μ by σ₂(P(γ)), and that by the gain of P(γ) on a hyperplane (Courant–Fischer).

    Any γ(x) and any hyperplane give a valid bound. It is tight to second order because γ is
    linear between its best values at the ends, and the hyperplane follows the singular vector.
    """
    count, _, rows, columns = models.series.shape
    ends = evaluate(models.series, _ENDS).reshape(-1, rows, columns)
    found = best_scaling(ends, models.error.repeat(2), peak.level)
    gamma, low, high = (part.reshape(count, 2) for part in found)
    high = np.minimum(high, spectral(ends).reshape(count, 2) + models.error[:, None])
    peak.offer(models, _ENDS[low.argmax(axis=1)], low.max(axis=1), high.max(axis=1))
    steep = gamma.max(axis=1) > 2 * gamma.min(axis=1)
    gamma[steep] = np.sqrt(gamma[steep].prod(axis=1, keepdims=True))

    def along(x: Array) -> tuple[Array, Array]:
        line = gamma @ np.stack([1 - x, 1 + x]) / 2
        return line, scaled(evaluate(models.series, x), line)

    plane = _hyperplane(along(nodes(_TRACKING))[1])
    line, p = along(_NODES)
    least = gamma.min(axis=1)
    # The factor γ(x) makes P(γ) a polynomial.
    plane *= (line / least[:, None])[..., None, None]
    image = p @ plane
    return _ratio_bound(
        image.mT @ image, plane.mT @ plane, np.ones(count), models.error / least, peak.target
    )


def _hyperplane(p: Array) -> Array:
    """A basis W(x), with WᵀW ⪰ I, nearly orthogonal to the first right singular vector of P(x).

    P is given at ``nodes(_TRACKING)``, and the polynomial W is returned at `_NODES`.
    """
    vt = np.linalg.svd(p, full_matrices=False)[2]
    frame = vt[:, _TRACKING // 2, None]
    first = vt[:, :, :1] @ frame.mT
    # Where two singular values meet, the vector jumps, and a fixed plane does as well.
    steady = (np.abs(first[..., :1]) > 0.7).all(axis=1, keepdims=True)
    tilt = np.where(steady, first[..., 1:] / first[..., :1], 0)
    tilt = combine(interpolation(_TRACKING, _DEGREE), tilt)
    return frame[:, :, 1:].mT - frame[:, :, :1].mT * tilt


def _ratio_bound(top: Array, bottom: Array, least: Array, error: Array, target: float) -> Array:
    """A bound on `error` + sqrt(vᵀ top v / vᵀ bottom v), or `target` if it stays below that.

    `top` and `bottom` are polynomials at `_NODES`, and the eigenvalues of `bottom` are at least
    `least`.
    """
    room = np.fmax(target - error, 0)
    excess = eigenvalue_bound(top - room[:, None, None, None] ** 2 * bottom)
    bound = np.sqrt(room**2 + np.maximum(excess, 0) / least) + error
    return np.where((excess <= 0) & (room > 0), target, bound)
