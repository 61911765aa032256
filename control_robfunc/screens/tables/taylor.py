"""A table of M(s) along a boundary: Taylor polynomials, with the error bounds of `lti.enclosure`.

Pieces are halved until they are accurate enough. One on which ‖Δ‖ ‖M‖ < `SMALL_GAIN` for every
sample is settled by the small-gain theorem, and needs no polynomial.
"""

from typing import NamedTuple

import numpy as np

from ..._clock import poll
from ..._types import Array
from ...kernels.winding import SMALL_GAIN
from ...lti.curves import Curve
from ...lti.enclosure import DISC_DEGREE, ModalResponse, point_errors
from ...lti.stacks import frobenius

DEGREE = DISC_DEGREE
# The limits below set the speed and the share of undecided samples. No bound rests on them.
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

    #: Those of the polynomial P(u), with the axes (piece, power, entry of M).
    coefficients: Array
    #: How u moves along each piece; see `_pieces`.
    shapes: Array
    #: For each piece, bounds on ‖M‖₂, on ‖P″‖_F / 2 and on ‖M - P‖_F, over the disc |u| ≤ 1.
    bounds: Array
    closed: bool


def tabulate(
    modes: ModalResponse, path: Curve, horizon: float, closed: bool, reach: float, effort: int
) -> TaylorTable | None:
    """The table along `path` for samples with ‖Δ‖ ≤ `reach`. A ray ends past ``abs(s) = horizon``.

    If `closed`, it starts along the other half of the boundary, where t is negative.

    None if the expansions would work through more than `effort` entries of arrays, if the table
    would take too much memory, or if rounding could move a nominal pole across the path.
    """
    end = path.end if path.rate else horizon + abs(path.origin)
    spans = np.array([[-end, 0.0], [0.0, end]] if closed else [[0.0, end]])
    entries = (DEGREE + 1) * modes.D.size
    footprint = max(entries, modes.footprint)
    step = max(1, _CHUNK_ENTRIES // footprint)
    budget = min(effort // footprint, _MAX_EXPANSIONS)
    found: list[tuple[Array, ...]] = []
    stored = 0
    while spans.size:
        cleared = _clear_of_poles(modes, path, spans, budget)
        if cleared is None:
            return None
        budget -= len(cleared)
        rejected = []
        for start in range(0, len(cleared), step):
            poll()
            spans = cleared[start : start + step]
            centres, radii, shapes = _pieces(path, spans)
            centre_errors = _centre_errors(path, spans, centres)
            coefficients, bounds, settled = _expand(modes, centres, radii, centre_errors, reach)
            if not np.isfinite(bounds[settled]).all():
                return None
            kept = settled & _has_high_gain(bounds, reach)
            found.append((spans[settled, 0], shapes[settled], bounds[settled], coefficients[kept]))
            rejected.append(spans[~settled])
            stored += entries * kept.sum()
            if stored > _MAX_ENTRIES:
                return None
        spans = _halved(np.vstack(rejected))
    starts, shapes, bounds, polynomials = map(np.concatenate, zip(*found, strict=True))
    return _assemble(starts, shapes, bounds, polynomials, closed, reach)


def _has_high_gain(bounds: Array, reach: float) -> Array:
    """Whether the small-gain theorem leaves each piece open for some sample."""
    return reach * bounds[:, 0] >= SMALL_GAIN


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
    # The speed |ds/dτ| is greatest at the outer end of a spiral, whose rate has a real part ≤ 0.
    # From the middle, s gets no further than that speed takes it in unit time.
    radii = halves * np.abs(rates * arms) * np.exp(-path.rate.real * halves)
    return path.origin + arms, radii, np.column_stack([arms / radii, rates * halves])


def _centre_errors(path: Curve, spans: Array, centres: Array) -> Array:
    return point_errors(centres, path.origin, abs(path.rate) * np.abs(spans).max(axis=1))


def _halved(spans: Array) -> Array:
    middles = spans.mean(axis=1)
    return np.column_stack([spans[:, 0], middles, middles, spans[:, 1]]).reshape(-1, 2)


def _clear_of_poles(modes: ModalResponse, path: Curve, spans: Array, budget: int) -> Array | None:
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
        # ‖(sI - T)⁻¹‖ ≥ 1 / distance, so nearer to a pole than this no disc has a finite bound.
        resolution = modes.disturbance + _centre_errors(path, spans, centres)
        if len(spans) > budget or not np.all(distances > 2 * resolution):
            return None
        clear = radii <= _FIRST_RATIO * distances
        done.append(spans[clear])
        budget -= len(done[-1])
        spans = _halved(spans[~clear])
    return np.vstack(done)


def _expand(
    modes: ModalResponse, centres: Array, radii: Array, centre_errors: Array, reach: float
) -> tuple[Array, Array, Array]:
    """The polynomial and the bounds of each piece, and whether halving it would gain nothing."""
    discs = modes.expand(centres, radii, centre_errors)
    truncation, rounding = frobenius(discs.truncation), frobenius(discs.rounding)
    errors = truncation + rounding

    # For |u| ≤ 1, ‖P‖ ≤ Σ ‖P_k‖ and ‖P″‖ / 2 ≤ Σ k (k - 1) / 2 ‖P_k‖. The Frobenius norm bounds the
    # spectral one, which is worth its cost only for the largest term.
    norms, powers = frobenius(discs.terms), np.arange(DEGREE + 1)
    finite = np.isfinite(norms[:, 0])
    norms[finite, 0] = np.linalg.norm(discs.terms[finite, 0], 2, axis=(1, 2))
    gains = norms.sum(axis=1) + errors
    curvatures = norms @ (powers * (powers - 1) / 2)

    is_short = radii < _LAST_RATIO * np.abs(centres[:, None] - modes.poles).min(axis=1)
    settled = (reach * gains < SMALL_GAIN) | (reach * errors < _TOLERANCE)
    settled |= is_short & ~(truncation > rounding)
    flat = discs.terms.reshape(len(centres), DEGREE + 1, -1)
    return flat, np.column_stack([gains, curvatures, errors]), settled


def _assemble(
    starts: Array, shapes: Array, bounds: Array, polynomials: Array, closed: bool, reach: float
) -> TaylorTable:
    """Sort the pieces, and join each run of those with a small gain into one.

    `polynomials` has a row for each of the other pieces only.
    """
    is_high = _has_high_gain(bounds, reach)
    rows = np.cumsum(is_high) - 1
    order = np.argsort(starts)
    follows_high = np.append(True, is_high[order][:-1])
    firsts = np.flatnonzero(is_high[order] | follows_high)
    kept = order[firsts]
    coefficients = np.zeros((kept.size, *polynomials.shape[1:]), dtype=complex)
    coefficients[is_high[kept]] = polynomials[rows[kept][is_high[kept]]]
    joined_bounds = np.maximum.reduceat(bounds[order], firsts)
    return TaylorTable(coefficients, shapes[kept], joined_bounds, closed)
