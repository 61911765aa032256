"""The time response of one system as a sum of modes, however ill-conditioned its poles are.

Partial fractions fail at a repeated pole, and lose their digits to cancellation near one, or
along a chain of poles. Such poles are kept together as a cluster, whose response is Cauchy's
integral of ``exp(s t)`` against its transfer function. The trapezoidal rule on a circle around
the cluster turns the integral into ordinary modes with modest weights, and its error is the same
for all t because the circle lies in the stable region.

The clusters are split from one another by similarities whose residuals are computed in extended
precision, so that a slow pole keeps its digits beside fast ones.

This is the reference path of time responses, and its error is estimated, not bounded. The
estimate is ε for each weight, plus the first-order effect of the coupling that is left between
clusters. Clusters are merged until that is below `_CANCELLATION` ε, or 4e-13, of the response.
If the best is above `_INACCURATE`, the user is warned.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack, schur

from ..._types import Array
from ..._warnings import warn
from ...kernels.constants import EPS
from ...kernels.step_modes import decouple
from .bordered import BorderedSystem
from .modes import Channel, Responses

#: Ever wider neighbourhoods of a pole, in the pseudo-hyperbolic metric of the stable region.
_LINKS = (0.003, 0.03, 0.1, 0.25, 0.45, 0.65, 0.8, 0.9, 0.97, 0.995)
#: The weights of the modes may sum to this many times the size of the response.
_CANCELLATION = 2000.0
#: The weights on a circle may be this many times the size of the cluster's response.
_INFLATION = 20.0
#: The most modes that stand in for one cluster.
_MAX_NODES = 1 << 14
#: An estimated error above this share of the response could break a verdict on six digits.
_INACCURATE = 1e-7


class _Prepared(NamedTuple):
    """A system with well scaled states, in units of frequency and of gain that are powers of 2."""

    system: BorderedSystem
    frequency_exponent: int
    gain_exponent: int
    #: In the original units.
    final: float


def careful_response(system: Channel, discrete: bool, impulse: bool = False) -> Responses:
    """The response of a stack of one stable system, which counts as exact.

    The error is infinite if, with more digits, the system turns out not to be stable, or if the
    response is beyond the range of floats.
    """
    terms, error, d = np.empty((0, 2), dtype=complex), 0.0, float(system.d[0])
    with np.errstate(all="ignore"):
        scaled, frequency, gain, final = _prepared(system, discrete)
        if not np.isfinite(final):
            error = np.inf
        elif len(scaled.main) > 1:
            size = 0.0 if impulse else min(np.ldexp(max(abs(final), abs(d)), -gain), 1e100)
            if (found := _expansion(scaled, size, discrete, impulse)) is None:
                error = np.inf
            else:
                exponents = np.repeat([frequency, gain + impulse * frequency], 2)
                terms = np.ldexp(found.astype(complex).view(float), exponents).view(complex)
        # Start the response exactly at the feedthrough, or an error would pass for undershoot.
        weights, jump = terms[:, 1], d - final
        correction = jump / weights.real.sum()
        if (
            not impulse
            and abs(correction - 1) < 0.2
            and np.abs(weights).sum() < _CANCELLATION * abs(jump)
        ):
            weights *= correction
    finals = np.array([0.0 if impulse else final])
    return Responses.of(terms[None], finals, np.array([error]), discrete)


def final_value(system: Channel, discrete: bool) -> float:
    """The DC gain of a stack of one stable system; exactly 0 if it is zero up to rounding."""
    with np.errstate(all="ignore"):
        return _prepared(system, discrete).final


def _prepared(stack: Channel, discrete: bool) -> _Prepared:
    """The system in good units. Its final value is NaN if that cannot be computed."""
    a, b, c, d = (part[0] for part in stack.connected())
    system = BorderedSystem.of(a, b, c, discrete)
    if not (len(a) and np.isfinite(system.main).all()):
        return _Prepared(system, 0, 0, np.nan if len(a) else float(d))
    system, _, outer = system.normalised(time=False)
    system, frequency, inner = system.balanced(len(a)).normalised(time=not discrete)
    if not np.isfinite(system.main).all():
        return _Prepared(system, 0, 0, np.nan)
    midband = system.midband_gain()
    gain, noise = system.gain(midband)
    final = _final(d, *np.ldexp([gain, noise, midband], outer + inner))
    # A alone says nothing of the relative scale of states that feed each other one way only.
    # Closing the path from output to input, at unit gain, does.
    size = max(abs(gain), midband) if max(abs(gain), midband) > 4 * noise else 4 * noise / EPS
    unit = 2.0 ** np.clip(np.frexp(size)[1], -900, 900)
    system = system.times(1 / unit).balanced(len(a) + 1).balanced(len(a)).times(unit)
    return _Prepared(system, frequency, outer + inner, final)


def _final(d: float, gain: float, noise: float, midband: float) -> float:
    """``d + gain``, or 0 if it is one but for rounding, which moves `gain` by about `noise`.

    A small value gets the benefit of a few roundings of each entry. One that is a visible part
    of the response is uncertain if A is nearly singular, but is not for that reason zero.
    """
    final, size, noise = d + gain, max(abs(d), abs(gain), midband), noise + EPS * abs(d)
    if not np.isfinite(final + noise):
        return np.nan
    # So zero is within 4 noises if that is under 1e-6 of the size, or else half a noise up to 10%.
    doubt = max(min(4 * noise, 1e-6 * size), min(noise / 2, size / 10))
    return 0.0 if abs(final) <= max(doubt, 1e-30 * size, np.finfo(float).tiny) else float(final)


def _expansion(system: BorderedSystem, size: float, discrete: bool, impulse: bool) -> Array | None:
    """The rows (λ, w), with clusters that are no wider than they have to be."""
    triangle, basis = schur(system.main[:-1, :-1], output="complex", check_finite=False)
    system = system.similar(basis, triangle)
    points = _to_half_plane(triangle.diagonal(), discrete)
    points = 1j * points.imag - np.abs(points.real)
    distance = np.abs(points[:, None] - points) / np.abs(points[:, None] + points.conj())
    linked, needs_merging = np.eye(len(points), dtype=bool), np.ones(len(points), dtype=bool)
    best, least, clusters = None, np.inf, 0
    for link in _LINKS:
        linked |= (distance < link) & needs_merging
        labels = _components(linked)
        count = labels.max() + 1
        if count == clusters:
            continue
        clusters = count
        (a, b, c), unsettled = _separated(system, labels, impulse)
        members = [np.flatnonzero(labels == label) for label in range(count)]
        pieces = [_cluster_terms(a[at][:, at], b[at], c[at], discrete, impulse) for at in members]
        terms = np.concatenate(pieces)
        # Each cluster's error, in units of ε.
        weights = np.array([np.abs(piece[:, 1]).sum() for piece in pieces])
        cluster_error = np.nan_to_num(weights + np.bincount(labels, unsettled) / EPS, nan=np.inf)
        if cluster_error.sum() < least:
            best, least = terms, cluster_error.sum()
        scale = np.fmax(size, _least_size(terms, points, discrete))
        if cluster_error.sum() <= _CANCELLATION * scale < np.inf:
            return terms
        needs_merging = ~(cluster_error <= _CANCELLATION * scale / count)[labels]
    if best is not None and EPS * least > _INACCURATE * np.fmax(
        size, _least_size(best, points, discrete)
    ):
        warn(
            "the poles of a system are so ill-conditioned that its time response may be "
            "inaccurate; give it as a series of low-order parts, not as one polynomial"
        )
    return best


def _components(linked: Array) -> Array:
    """The number of each vertex's component in a graph. SciPy's takes ten times as long."""
    linked, labels = linked | linked.T, np.arange(len(linked))
    while True:  # Each vertex takes the least label among its neighbours, and then that one's.
        lower = np.where(linked, labels, len(labels)).min(axis=1)
        if (lower == labels).all():
            break
        labels = lower[lower]
    return np.cumsum(labels == np.arange(len(labels)))[labels] - 1


def _separated(
    system: BorderedSystem, labels: Array, impulse: bool
) -> tuple[tuple[Array, Array, Array], Array]:
    """A, b and c with no coupling between clusters, and each state's share in what is left."""
    n = len(labels)
    basis, blocks = np.eye(n, dtype=complex), np.zeros((n, n), dtype=complex)
    decouple(np.ascontiguousarray(system.main[:n, :n]), labels, basis, blocks)
    together, previous = labels[:, None] == labels, np.inf
    if not np.isfinite(basis).all():
        return system.parts(), np.full(n, np.inf)
    for _ in range(10):
        system = system.similar(basis, blocks)
        a, b, c = system.parts()
        # Newton's step towards a block-diagonal A.
        blocks = a * together
        upper = np.triu(blocks)
        step, shrunk, _ = lapack.ztrsyl(upper, upper, blocks - a, isgn=-1)
        step /= shrunk
        # What the step would still change in the weights of the modes.
        lags = np.ones(n) if impulse else 1 / np.abs(a.diagonal())
        effects = np.abs(c[:, None] * step * b) * (lags[:, None] + lags)
        if not EPS * np.abs(c * b) @ lags < effects.sum() < previous:
            break
        basis, previous = np.eye(n) + step, effects.sum()
    return (a, b, c), effects.sum(axis=0) + effects.sum(axis=1)


def _cluster_terms(a: Array, b: Array, c: Array, discrete: bool, impulse: bool) -> Array:
    """The rows (λ, w) for one cluster; NaN if they cannot be found.

    A Möbius map takes the stable region onto the unit disc, and the cluster close to its
    centre. With W the image of A, the response is ``Σ f_j(t) c Wʲ A⁻¹b``, where the f_j are the
    Taylor coefficients of exp(s t) in the disc. The FFT gets them from values on a circle.
    An impulse response has b in place of A⁻¹b.
    """
    if len(a) == 1:
        return np.array([[a[0, 0], c[0] * (b[0] if impulse else b[0] / a[0, 0])]])
    failure = np.full((1, 2), np.nan, dtype=complex)
    points = _to_half_plane(a.diagonal(), discrete)
    frequency = (points.imag.min() + points.imag.max()) / 2
    offsets = np.abs(points - 1j * frequency)
    centre = 1j * frequency - np.sqrt(offsets.min() * offsets.max())
    identity = np.eye(len(a))
    below = 2 * identity + a if discrete else identity
    try:
        image = np.linalg.solve(a + centre.conjugate() * below, a - centre * below)
        moments = _moments(image, b if impulse else np.linalg.solve(a, b), c)
    except np.linalg.LinAlgError:
        return failure
    if moments is None:
        return failure
    if len(moments) == 0:
        return np.empty((0, 2), dtype=complex)
    powers, sizes = np.arange(len(moments)), np.abs(moments)
    # On a circle of radius r the weights are about moments[j] / r^j, so take the least r at which
    # none exceeds `_INFLATION` times the largest moment. Every |f_j| ≤ 1, by Cauchy's estimate, so
    # the rule with N nodes has an aliasing error of about r^N, which is brought down to 16 ε.
    radius = np.max((sizes[1:] / (_INFLATION * sizes.max())) ** (1 / powers[1:]), initial=0.05)
    nodes = max(len(moments), int(np.ceil(np.log(16 * EPS) / np.log(radius))))
    weights = np.fft.fft(moments / radius**powers, nodes) / nodes
    circle = radius * np.exp(2j * np.pi * np.arange(nodes) / nodes)
    points = (centre + centre.conjugate() * circle) / (1 - circle)
    return np.column_stack([2 * points / (1 - points) if discrete else points, weights])


def _moments(matrix: Array, state: Array, c: Array) -> Array | None:
    """The numbers ``c @ matrixʲ @ state``, until they are negligible; None if they never are."""
    moments, largest, zeros = [], 0.0, 0
    # By Cayley–Hamilton, as many zeros in a row as there are states are followed only by zeros.
    while zeros < len(matrix):
        moment = c @ state
        moments.append(moment)
        largest = max(largest, float(abs(moment)))
        zeros = zeros + 1 if abs(moment) <= EPS * largest else 0
        if len(moments) > _MAX_NODES or not abs(moment) < np.inf:
            return None
        state = matrix @ state
    return np.array(moments[:-zeros])


def _least_size(terms: Array, points: Array, discrete: bool) -> float:
    """A lower bound on the peak of a transient, from its transform opposite its poles.

    If |f(t)| ≤ M for all t, then its Laplace transform has |F(s)| Re s ≤ M.
    """
    poles = _to_half_plane(terms[:, 0], discrete)
    # The mirror image of z = 0 sees only the first sample, which a delay leaves at zero.
    probes = (1j * points.imag - points.real * np.array([[1], [0.125]])).reshape(-1, 1)
    weights = terms[:, 1] * (1 - poles if discrete else 1)
    transform = (weights / (probes - poles)).sum(axis=1) / np.abs(1 + discrete * probes[:, 0])
    return float(np.abs(transform * probes[:, 0].real).max())


def _to_half_plane(eigenvalues: Array, discrete: bool) -> Array:
    """Poles as they are, or (z - 1) / (z + 1) for those of a discrete system."""
    return eigenvalues / (2 + eigenvalues) if discrete else eigenvalues
