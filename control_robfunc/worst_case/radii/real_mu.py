"""μ for a full real block on whole pieces of a boundary. M has no more columns than rows."""

import numpy as np

from ..._types import Array
from ...lti.stacks import frobenius
from .complex_mu import gain_bound
from .peak import Peak
from .polynomials import TERMS, combine, eigenvalue_bound, evaluate, interpolation, nodes
from .response import Expansions
from .scaling import best_scaling, scaled

#: The degree of the polynomials whose sign is tested: that of fourth powers of M.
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
        rows, columns = models.series.shape[-2:]
        sharper = _matrix_bound if columns > 1 else _column_bound if rows > 1 else _scalar_bound
        bounds[hard] = np.fmin(bounds[hard], sharper(models[hard], peak))
    return bounds


def _offer_real_points(models: Expansions, peak: Peak) -> None:
    """Look for the points at which M is real, where μ jumps up to the gain of M.

    With u and v the first singular vectors of Re M, it is enough that the number uᵀMv is real:
    a multiple of vuᵀ then closes the loop. That test also catches an M that is nearly real.
    """
    # On a longer piece, a root of the series need not be one of M.
    models = models[models.error <= 2 * models.floor + models.data_error]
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
    # A point counts as real if rounding the data could make it so, with a safety factor of 4. That
    # only raises the value offered. At an end, the true root is in the next piece, which will give
    # a better value.
    real = np.abs(value.imag) <= models.error + np.where(np.abs(x) < 1, 4 * models.data_error, 0)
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


def _scalar_bound(models: Expansions, peak: Peak) -> Array:
    """For a 1×1 block, μ is zero on a piece along which Im M keeps its sign."""
    imaginary = evaluate(models.series.imag, _NODES)
    clearance = -eigenvalue_bound(-imaginary * np.sign(imaginary[:, :1]))
    return np.where(clearance > models.error, 0.0, np.inf)


def _column_bound(models: Expansions, peak: Peak) -> Array:
    """For one column X + jY, μ = min ‖X - αY‖ over real α, so ‖Y‖²μ² is a polynomial.

    The best α is YᵀX / YᵀY. At that α an error E in M adds ‖Re E - α Im E‖ at most, which is
    below ‖E‖ hypot(1, α) by Cauchy and Schwarz.
    """
    values = evaluate(models.series, _NODES)
    x, y = values.real, values.imag
    weight, overlap = y.mT @ y, y.mT @ x
    alpha = np.where(weight > 0, overlap / weight, 0)
    mu = frobenius(x - alpha * y)

    # The error may change the best α too, by any amount once it is as large as Y. This
    # estimate of first order steers the search; the bound that is returned does not use it.
    error, gain = models.error[:, None], frobenius(values)
    change = 2 * error * gain / np.maximum(frobenius(y) - error, 0) ** 2
    doubt = error * np.hypot(1, frobenius(alpha) + change)
    low, high = np.fmax(mu - doubt, 0), np.fmin(mu + doubt, gain + error)
    peak.offer(models, _NODES[low.argmax(axis=1)], low.max(axis=1), high.max(axis=1))

    # On the whole piece, |α| ≤ max |YᵀX| / min YᵀY.
    least = np.maximum(-eigenvalue_bound(-weight), 0)
    steepest = np.maximum(eigenvalue_bound(overlap), eigenvalue_bound(-overlap)) / least
    error = models.error * np.hypot(1, steepest)
    return _ratio_bound(weight * mu[..., None, None] ** 2, weight, least, error, peak.target)


def _matrix_bound(models: Expansions, peak: Peak) -> Array:
    """Bound μ by σ₂(P(γ)), and that by the gain of P(γ) on a hyperplane (Courant–Fischer).

    Any γ(x) and any hyperplane give a valid bound. It is tight to second order because γ is
    linear between its best values at the ends, and the hyperplane follows the singular vector.

    P(γ) = diag(I, I / γ) P(1) diag(I, γ I), and P(1) has the norm of M. So an error E in M moves
    each singular value of P(γ) by at most ‖E‖ / γ (Weyl).
    """
    gamma = _end_scalings(models, peak)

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
        image.mT @ image, plane.mT @ plane, np.ones_like(least), models.error / least, peak.target
    )


def _end_scalings(models: Expansions, peak: Peak) -> Array:
    """Offer both ends of each piece to `peak`, and choose γ at each of them."""
    ends, error = evaluate(models.series, _ENDS), models.error[:, None]
    flat = ends.reshape(-1, *ends.shape[2:]), error.repeat(2), models.exhausted.repeat(2)
    gamma, low, high = (part.reshape(-1, 2) for part in best_scaling(*flat, peak.level))
    peak.offer(models, _ENDS[low.argmax(axis=1)], low.max(axis=1), high.max(axis=1))

    # Where the minimum is flat, the two γ differ by chance, however short the piece. One of them
    # then serves for both, and the hyperplane is easier to follow.
    crossed = np.linalg.svd(scaled(ends[:, ::-1], gamma), compute_uv=False)[..., 1] + error / gamma
    alone = np.maximum(high, crossed)
    enough = alone.min(axis=1) <= (3 * high.max(axis=1) + peak.target) / 4
    steep = gamma.max(axis=1) > 2 * gamma.min(axis=1)
    shared = np.take_along_axis(gamma, alone.argmin(axis=1, keepdims=True), axis=1)
    return np.where((enough | steep)[:, None], shared, gamma)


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
    `least`. For any r, if top - r² bottom ⪯ excess · I then the ratio is at most
    r² + max(excess, 0) / least. The r taken is the room that `error` leaves below `target`.
    """
    room = np.fmax(target - error, 0)
    excess = eigenvalue_bound(top - room[:, None, None, None] ** 2 * bottom)
    bound = np.sqrt(room**2 + np.maximum(excess, 0) / least) + error
    return np.where((excess <= 0) & (room > 0), target, bound)
