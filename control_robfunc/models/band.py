"""The band in which a system is sensitive to a dynamic block, and the range of the block's poles.

Frequencies here are those of `Tuning`: a discrete system is seen through s = (z - 1)/(z + 1).
"""

import numpy as np
import scipy.linalg

from .._types import Array, Timebase
from ..lti.balancing import balanced
from ..lti.modal import triangular_states
from ..lti.statespace import Matrices, is_discrete
from ..uncertainty.dynamic import DynamicBlock, Span, Tuning

#: The band is where M has moved from its limit at either end by this fraction of the most it does.
_MOVED = 0.25
#: The band is widened by this factor at each end, since the other blocks shift it.
_WIDER = 2.0
#: With no response to go by, the span of the poles is widened by this factor.
_WIDER_THAN_POLES = 3.0
_POINTS_PER_DECADE = 12
#: A pole this much slower than the fastest is an integrator that has been rounded.
_NEGLIGIBLE = 1e-12


def tuning_for(block: DynamicBlock, seen: Matrices, dt: Timebase) -> Tuning:
    """The tuning of `block`, which sees the system `seen` between its outputs and its inputs."""
    if block.band is not None:
        return block.given_tuning(dt)
    discrete = is_discrete(dt)
    poles = np.linalg.eigvals(seen.A).astype(complex)
    with np.errstate(divide="ignore", invalid="ignore"):
        images = (poles - 1) / (poles + 1) if discrete else poles
    corners = np.abs(images[np.isfinite(images)])
    corners = corners[corners > _NEGLIGIBLE * (1 if discrete else corners.max(initial=0))]
    if not corners.size:
        return DynamicBlock(dt=dt).tuning
    stable = np.abs(poles) < 1 if discrete else poles.real < 0
    band = None
    if corners.size == poles.size and stable.all():
        band = _moving_band(seen, corners, discrete)
    if band is None:
        band = float(corners.min() / _WIDER_THAN_POLES), float(corners.max() * _WIDER_THAN_POLES)
    slow, fast = _safe_rates(poles, corners, discrete) if stable.all() else band
    low, high = np.clip(band, min(slow, fast), fast).tolist()
    return Tuning(dt, band, (low, high))


def _safe_rates(poles: Array, corners: Array, discrete: bool) -> Span:
    """The real poles that lie in every ordinary region that holds the stable `poles`.

    Those regions are the half-planes of continuous time, the discs about the origin, and the
    regions of least damping.
    """
    if not discrete:
        return float(-poles.real.max()), float(corners.max())
    radius = np.abs(poles).max()
    turning = poles[(np.angle(poles) != 0) & (poles != 0)]
    # The spiral of constant damping through a pole meets the negative axis at this modulus.
    behind = (np.abs(turning) ** (np.pi / np.abs(np.angle(turning)))).max(initial=0)
    return float((1 - radius) / (1 + radius)), float(
        min((1 + behind) / (1 - behind), corners.max())
    )


def _moving_band(seen: Matrices, corners: Array, discrete: bool) -> Span | None:
    """Where the response of a stable system is far from both its limits; None if it is constant."""
    if not (seen.B.any() and seen.C.any()):
        return None
    low, high = corners.min() / 10, corners.max() * 10
    count = round(_POINTS_PER_DECADE * np.log10(high / low)) + 1
    grid = np.union1d(np.geomspace(low, high, count), corners)
    points = np.concatenate([[0], 1j * grid])
    if discrete:
        points = np.append((1 + points) / (1 - points), -1)
    values, terms = _response(seen, points)
    ends = values[0], values[-1] if discrete else 0
    from_low, from_high = (
        np.linalg.norm(values[1 : len(grid) + 1] - end, axis=(1, 2)) for end in ends
    )
    if not from_high.max() > _NEGLIGIBLE * terms:
        return None
    edges = sorted([_first_rise(grid, from_low), _first_rise(grid[::-1], from_high[::-1])])
    return edges[0] / _WIDER, edges[1] * _WIDER


def _response(system: Matrices, points: Array) -> tuple[Array, float]:
    """C (sI - A)⁻¹ B at each point, and the size of the terms that it is summed from.

    There are more points than states, so a Schur form pays where `Matrices.response` would crawl.
    """
    a, b, c, _ = balanced(system)
    triangle, basis = scipy.linalg.schur(a, output="complex")
    b, c = basis.conj().T @ b, c @ basis
    states = triangular_states(
        1 / (points - np.diag(triangle)[:, None]), np.triu(triangle, 1), b[:, None]
    )
    terms = np.tensordot(np.abs(c), np.abs(states), axes=1).max()
    return np.tensordot(c, states, axes=1).swapaxes(0, 1), float(terms)


def _first_rise(grid: Array, distances: Array) -> float:
    """The first frequency at which `distances` reaches `_MOVED` of its maximum."""
    level = _MOVED * distances.max()
    k = int(np.argmax(distances >= level))
    pair = slice(max(k - 1, 0), k + 1)
    return float(np.exp(np.interp(level, distances[pair], np.log(grid[pair]))))
