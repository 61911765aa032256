"""The smallest Δ that makes I - ΔM singular, for one matrix M."""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import brentq

from ..._types import Array
from ...kernels.constants import EPS
from ...lti.stacks import spectral_norms
from .peak import TOLERANCE
from .scaling import scaled, second_value

#: Singular values this close, relatively, are tried as one repeated value.
_CLUSTERS = (1e-13, 1e-10, 1e-7, 1e-4)


def complex_perturbation(m: Array) -> Array | None:
    """The smallest complex Δ, which has rank one; None if M is zero."""
    u, sigma, vh = np.linalg.svd(m, full_matrices=False)
    return np.outer(vh[0], u[:, 0]).conj() / sigma[0] if sigma[0] else None


def real_perturbation(m: Array, error: float) -> Array | None:
    """The smallest real Δ, for an M that is known to within `error`; None if there is none.

    Qiu et al. (1995) build Δ in one of three ways, by where the infimum over γ lies. Rounding
    blurs those cases, so all are tried, and the smallest Δ that does close the loop is kept.
    """
    candidates = [*_rank_one(m), *(delta.T for delta in _rank_one(m.T))]
    if min(m.shape) > 1 and m.imag.any():
        candidates += _rank_two(m)
    deltas = np.array([delta for delta in candidates if np.isfinite(delta).all() and delta.any()])
    if not len(deltas):
        return None
    norms = spectral_norms(deltas)
    loops = np.eye(m.shape[1]) - deltas @ m
    residuals = np.linalg.svd(loops, compute_uv=False)[:, -1]
    # If I - Δ(M + E) is singular, the least singular value of I - ΔM is at most ‖Δ‖ ‖E‖. The 64 ε
    # is an allowance for the decompositions that built Δ, and the 10 for the search's tolerance.
    allowed = np.minimum(10 * TOLERANCE + (error + 64 * EPS * np.linalg.norm(m)) * norms, 1e-3)
    # A Δ that misses by a little must not win by that little.
    misses = np.abs(np.linalg.eigvals(loops)).min(axis=1)
    scores = np.where(residuals <= allowed, norms * (1 + 10 * misses), np.inf)
    return deltas[scores.argmin()] if scores.min() < np.inf else None


def _rank_one(m: Array) -> Iterator[Array]:
    """The best Δ if M is real, and if Im M has rank one, which puts the infimum at γ → 0."""
    vt = np.linalg.svd(m.imag)[2]
    for basis in (vt, vt[1:]):
        if len(basis):
            w = np.linalg.svd(m.real @ basis.T, full_matrices=False)[2][0] @ basis
            yield from _mapping_back(m, w)


def _rank_two(m: Array) -> Iterator[Array]:
    """Δ from singular vectors of P(γ), at γ = 1 and at the best γ below it."""
    for w in (*_inputs_at_one(m), *_inputs_inside(m)):
        yield from _mapping_back(m, w)
        yield from _mapping_back(m, _polished(m, w))


def _mapping_back(m: Array, w: Array) -> Iterator[Array]:
    """The smallest real Δ with ΔMw = w, and stand-ins for when Re Mw and Im Mw are parallel."""
    z = m @ w
    if np.isfinite(z).all():
        inputs, outputs = (np.stack([part.real, part.imag], axis=1) for part in (w, z))
        u, sigma, vt = np.linalg.svd(outputs, full_matrices=False)
        images = inputs @ vt.T / sigma
        yield images @ u.T
        yield images[:, :1] @ u[:, :1].T
        if len(sigma) > 1 and np.isfinite(images).all():
            # The weak direction is cut down to the gain of the whole, at little cost in ΔMw - w.
            q, r = np.linalg.qr(images)
            gain = np.linalg.norm(w) / np.linalg.norm(z)
            yield gain * (q * np.sign(r.diagonal())) @ u[:, : len(r)].T


def _inputs_at_one(m: Array) -> Iterator[Array]:
    """First right singular vectors v of M, with uᵀu = vᵀv if the singular value is repeated."""
    u, _, vh = np.linalg.svd(m, full_matrices=False)
    u, v = u[:, :2], vh[:2].conj().T
    yield v[:, 0]
    form = u.T @ u - v.T @ v
    for ratio in np.roots([form[1, 1], 2 * form[0, 1], form[0, 0]]):
        yield v[:, 0] + ratio * v[:, 1]
    yield v[:, 1]


def _inputs_inside(m: Array) -> Iterator[Array]:
    """Inputs from singular vectors of P(γ) with ‖u₁‖ = ‖v₁‖, at the γ where the slope turns."""

    def slope(log_gamma: float) -> float:
        return float(second_value(m, np.array(log_gamma))[1])

    rows, columns = m.shape
    second = np.linalg.svd(m.imag, compute_uv=False)[1]
    turn = min(np.log(max(second / np.linalg.norm(m), EPS)), -1)
    # The slope is lost in rounding very near γ = 1, so that end is approached step by step.
    if slope(turn) < 0:
        while turn < -1e-12 and slope(turn / 4) < 0:
            turn /= 4
        if turn < -1e-12:
            turn = brentq(slope, turn, turn / 4, xtol=EPS, maxiter=200, disp=False)
    gamma = np.exp(np.array(turn))
    u, sigma, vt = np.linalg.svd(scaled(m, gamma), full_matrices=False)
    vectors = [vt[1]]
    distance = np.abs(sigma - sigma[1])
    for cluster in {tuple(np.flatnonzero(distance <= tol * sigma[1])) for tol in _CLUSTERS}:
        u1, v = u[:rows, cluster], vt[cluster, :].T
        slopes, mixes = np.linalg.eigh(u1.T @ u1 - v[:columns].T @ v[:columns])
        if slopes[0] < 0 < slopes[-1]:
            vectors.append(v @ mixes[:, [0, -1]] @ np.sqrt([slopes[-1], -slopes[0]]))
    for vector in vectors:
        yield vector[:columns] + 1j * gamma * vector[columns:]


def _polished(m: Array, w: Array) -> Array:
    """An input near `w` at which (Re w, Im w) and (Re Mw, Im Mw) have proportional Gram matrices.

    Δ is then a multiple of an isometry, and its norm is off by the square of the error in `w`.
    """
    columns = len(w)
    p, v = scaled(m, np.array(1.0)), np.concatenate([w.real, w.imag])
    for _ in range(3):
        (shape, gradient), (image_shape, image_gradient) = _shape(v), _shape(p @ v)
        jacobian = gradient - image_gradient @ p
        if not np.isfinite(jacobian).all():
            break
        v = v - np.linalg.lstsq(jacobian, shape - image_shape, rcond=1e-10)[0]
    return v[:columns] + 1j * v[columns:]


def _shape(v: Array) -> tuple[Array, Array]:
    """The real and imaginary parts of wᵀw / w*w, for v = (Re w, Im w), and their gradients."""
    a, b = np.split(v, 2)
    forms = np.stack([np.concatenate([a, -b]), np.concatenate([b, a])]) / (v @ v)
    shape = forms @ v
    return shape, 2 * (forms - np.outer(shape, v) / (v @ v))
