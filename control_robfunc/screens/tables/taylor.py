"""M(s) along a boundary, as Taylor polynomials with proved bounds on their errors.

With R = (s₀I - T)⁻¹ and δ = s - s₀, the resolvent identity gives exactly

    M(s) = D + Σ_{k ≤ d} (-δ)^k C R^(k+1) B + (-δ)^(d+1) C (sI - T)⁻¹ R^(d+1) B.

The last term is bounded over a whole disc around s₀, so no resonance can hide between points.
"""

from typing import NamedTuple

import numpy as np

from ..._types import Array
from ...kernels.winding import SMALL_GAIN
from ...lti.curves import Curve
from ...lti.stacks import frobenius
from .modes import TriangularModes

DEGREE = 6
#: The aim for ‖Δ‖ times the truncation error. About this share of samples is left undecided.
_TOLERANCE = 1e-4
#: The radius of a piece is at most this part of its distance from the poles.
_FIRST_RATIO = 0.4
#: Below this part, halving a piece no longer reduces its rounding errors.
_LAST_RATIO = 1 / 64
#: The most entries of a table, and of a temporary array.
_MAX_ENTRIES, _CHUNK_ENTRIES = 1 << 21, 1 << 18
_MAX_EXPANSIONS = 200_000


class TaylorTable(NamedTuple):
    """The pieces of a path in order, as `kernels.winding.follow_path` takes them."""

    coefficients: Array
    shapes: Array
    bounds: Array
    closed: bool


def tabulate(
    modes: TriangularModes, path: Curve, horizon: float, closed: bool, reach: float, effort: int
) -> TaylorTable | None:
    """The table along `path` for samples with ‖Δ‖ ≤ `reach`. A ray ends past ``abs(s) = horizon``.

    If `closed`, it starts along the other half of the boundary, where t is negative.

    None if the expansions would work through more than `effort` entries of arrays, if the table
    would take too much memory, or if rounding could move a nominal pole across the path.
    """
    end = path.end if path.rate else horizon + abs(path.origin)
    spans = np.array([[-end, 0.0], [0.0, end]])[int(not closed) :]
    entries = (DEGREE + 1) * modes.D.size
    footprint = max(entries, modes.footprint)
    step, budget = max(1, _CHUNK_ENTRIES // footprint), min(effort // footprint, _MAX_EXPANSIONS)
    found: list[tuple[Array, ...]] = []
    stored = 0
    while spans.size:
        cleared = _clear_of_poles(modes, path, spans, budget)
        if cleared is None:
            return None
        budget -= len(cleared)
        rejected = []
        for start in range(0, len(cleared), step):
            spans = cleared[start : start + step]
            centres, radii, shapes = _pieces(path, spans)
            coefficients, bounds, settled = _expand(modes, centres, radii, abs(path.origin), reach)
            if not np.isfinite(bounds[settled]).all():
                return None
            loud = settled & (reach * bounds[:, 0] >= SMALL_GAIN)
            found.append((spans[settled, 0], shapes[settled], bounds[settled], coefficients[loud]))
            rejected.append(spans[~settled])
            if (stored := stored + entries * loud.sum()) > _MAX_ENTRIES:
                return None
        spans = _halved(np.vstack(rejected))
    starts, shapes, bounds, loud_terms = map(np.concatenate, zip(*found, strict=True))
    return _assemble(starts, shapes, bounds, loud_terms, closed, reach)


def _pieces(path: Curve, spans: Array) -> tuple[Array, Array, Array]:
    """The centre, the radius and the shape of the piece over each interval of `spans`.

    No interval may have 0 inside. With τ running from -1 to 1 along the piece, the point
    u = (s - centre) / radius moves at unit speed at most. For a shape (a, b) it is aτ if b
    is 0, and otherwise a (exp(bτ) - 1).
    """
    middles, halves = spans.mean(axis=1), (spans[:, 1] - spans[:, 0]) / 2
    if not path.rate:
        return path.points(middles), halves, np.tile([path.scale, 0j], (len(spans), 1))
    rates = 1j + path.rate.real * np.sign(middles)
    arms = path.scale * np.exp(rates * middles)
    radii = halves * np.abs(rates * arms) * np.exp(-path.rate.real * halves)
    return path.origin + arms, radii, np.column_stack([arms / radii, rates * halves])


def _halved(spans: Array) -> Array:
    return np.column_stack([spans[:, 0], *[spans.mean(axis=1)] * 2, spans[:, 1]]).reshape(-1, 2)


def _clear_of_poles(modes: TriangularModes, path: Curve, spans: Array, budget: int) -> Array | None:
    """Halve the spans until each piece is small beside its distance from the poles."""
    done: list[Array] = []
    step = max(1, _CHUNK_ENTRIES // len(modes.poles))
    while spans.size:
        centres, radii, _ = _pieces(path, spans)
        distances = np.concatenate(
            [
                np.abs(centres[start : start + step, None] - modes.poles).min(axis=1)
                for start in range(0, len(spans), step)
            ]
        )
        resolution = modes.disturbance + modes.rounding * (np.abs(centres) + abs(path.origin))
        if len(spans) > budget or not np.all(distances > 2 * resolution):
            return None
        clear = radii <= _FIRST_RATIO * distances
        done.append(spans[clear])
        budget -= len(done[-1])
        spans = _halved(spans[~clear])
    return np.vstack(done)


def _expand(
    modes: TriangularModes, centres: Array, radii: Array, offset: float, reach: float
) -> tuple[Array, Array, Array]:
    """The polynomial and the bounds of each piece, and whether halving it would gain nothing."""
    gaps = centres[:, None] - modes.poles
    distances, reciprocals = np.abs(gaps), 1 / gaps
    coefficients = np.empty((len(centres), DEGREE + 1, *modes.D.shape), dtype=complex)
    states = modes.triangle.solve(reciprocals, modes.B.T)
    for power in range(DEGREE + 1):
        if power:
            states = modes.triangle.solve(reciprocals, -radii[:, None, None] * states)
        outputs = states.reshape(-1, states.shape[2]) @ modes.C.T
        coefficients[:, power] = outputs.reshape(len(centres), -1, len(modes.C)).swapaxes(1, 2)
    coefficients[:, 0] += modes.D

    left, right, resolvent = modes.envelopes(gaps, radii)
    truncation = radii * frobenius(left @ np.abs(states).swapaxes(1, 2))
    # A change E of T changes M by C R E (I - R E)⁻¹ R B, as long as ‖R E‖ < 1.
    disturbance = modes.disturbance + modes.rounding * (np.abs(centres) + radii + offset)
    slack = 1 - disturbance * resolvent
    noise = np.where(slack > 0.5, disturbance * frobenius(left) * frobenius(right) / slack, np.inf)
    errors = truncation + noise + modes.rounding * np.linalg.norm(modes.D)

    terms, powers = frobenius(coefficients), np.arange(DEGREE + 1)
    finite = np.isfinite(terms[:, 0])
    terms[finite, 0] = np.linalg.norm(coefficients[finite, 0], 2, axis=(1, 2))
    gains = terms.sum(axis=1) + errors
    curvatures = terms @ (powers * (powers - 1) / 2)
    small = radii < _LAST_RATIO * distances.min(axis=1)
    settled = (reach * gains < SMALL_GAIN) | (reach * errors < _TOLERANCE)
    settled |= small & ~(truncation > noise)
    flat = coefficients.reshape(len(centres), DEGREE + 1, -1)
    return flat, np.column_stack([gains, curvatures, errors]), settled


def _assemble(
    starts: Array, shapes: Array, bounds: Array, loud_terms: Array, closed: bool, reach: float
) -> TaylorTable:
    """Sort the pieces, and join each run of those that are quiet for every sample into one."""
    loud = reach * bounds[:, 0] >= SMALL_GAIN
    order = np.argsort(starts)
    in_order = loud[order]
    firsts = np.flatnonzero(in_order | np.append(True, in_order[:-1]))
    kept = order[firsts]
    coefficients = np.zeros((kept.size, *loud_terms.shape[1:]), dtype=complex)
    coefficients[loud[kept]] = loud_terms[(np.cumsum(loud) - 1)[kept[loud[kept]]]]
    return TaylorTable(
        coefficients, shapes[kept], np.maximum.reduceat(bounds[order], firsts), closed
    )
