"""The H2 norm, from the integral of |G|² over all frequencies.

With delays, |G|² oscillates for ever and dies out only as 1 / ω². So a smooth window w parts the
integral. That of w |G|² is taken on a sweep. In that of (1 - w) |G|² the oscillations cancel, and
|G|² may be replaced by its mean over all phases of the delays, which does not oscillate. Delays
of equal length are not independent, so that mean is scaled to match |G|² under the window's edge.
The window is moved up until the result stands still.
"""

from dataclasses import replace

import numpy as np
from scipy.special import erfc

from ..._types import Array
from .data import too_coarse
from .loops import Loops, SweptCurves
from .search import limit_curves

#: Gauss's rule on a step of a sweep, which is less than half the distance to any pole.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
#: The first window ends after this many turns of the delays, and the last after the second number.
_FIRST_TURNS, _MOST_TURNS = 24, 3072
#: The edge of a window that ends at 1 is the Gaussian with this middle and standard deviation.
_MIDDLE, _DEVIATION = 0.55, 0.08
#: Below this share of its end, a window is 1 to six digits.
_CLEAR = _MIDDLE - 5 * _DEVIATION
#: Under a pole of the width σ, the oscillation of a delay τ leaves e^(-στ). From here on that is 0.
_WIDE = 16
#: A result stands if the last move changed it by less than this, though more digits were asked.
_DOUBT = 1e-3
#: Data decide the norm only if at most this share of its square lies outside their band.
_MOST_OUTSIDE = 0.2


def squared_norms(
    loops: Loops, tolerance: float, least: float = 0.0
) -> tuple[Array, dict[int, str]]:
    """The integrals over the positive frequencies, scaled to be the squared norms; and doubts.

    The `tolerance` is relative to the result, or to `least` if that is larger.
    """
    rows, lines = np.arange(loops.count), loops.lines
    squares = np.zeros(loops.count)
    if not lines.period:
        limit = limit_curves(loops)
        squares[limit.rows[limit.values.any(axis=(1, 2))]] = np.inf
        rows = rows[squares == 0]
    squares[rows], doubts = (
        _on_data(loops, rows) if lines.data else _on_delays(loops, rows, tolerance, np.pi * least)
    )
    return squares * (lines.period or 1) / np.pi, doubts


def _on_data(loops: Loops, rows: Array) -> tuple[Array, dict[int, str]]:
    lines = loops.lines
    inner = loops.curves(rows, 0.0, lines.high)
    owners, x, terms = _squares(inner)
    inside = np.bincount(owners, terms, loops.count)
    below = np.bincount(owners, terms * (x < lines.low), loops.count)
    above: Array = np.zeros(loops.count)
    if lines.high < lines.last:
        # The grid of M does not follow delays, but this part is small or is refused.
        grid = loops.open_curves(rows)
        own, _, weighted = _squares(replace(grid, at=inner.at))
        above = np.bincount(own, weighted, loops.count)
    total = inside + above
    doubts = {
        int(row): "the data are too short: much of the H2 norm lies "
        + (
            f"below their first frequency, {lines.low:.6g}"
            if below[row] > above[row]
            else f"above their last frequency, {lines.high:.6g}"
        )
        for row in rows[~(below + above <= _MOST_OUTSIDE * total)[rows]]
    }
    for gaps in (data.gaps for data in lines.data):
        for k in np.flatnonzero(gaps.peaks > 1):
            # The area under a resonance that the points miss grows as its peak does.
            is_inside = (x > gaps.low[k]) & (x < gaps.high[k])
            missed = gaps.peaks[k] * np.bincount(owners[is_inside], terms[is_inside], loops.count)
            own = rows[(missed > _MOST_OUTSIDE * total)[rows]]
            doubts |= dict.fromkeys(own.tolist(), too_coarse(gaps.low[k], gaps.high[k]))
    return total[rows], doubts


def _on_delays(
    loops: Loops, rows: Array, tolerance: float, least: float
) -> tuple[Array, dict[int, str]]:
    count, left, doubts = loops.count, rows, {}
    turn = 2 * np.pi / np.maximum(loops.lag, 1e-9 / loops.fastest)
    means = _mean_squares(loops, rows)
    # The mean exists only where the loop is quiet, so the edge of the window lies above that.
    loud = np.zeros(count)
    np.maximum.at(loud, means[0][np.isinf(means[2])], means[1][np.isinf(means[2])])
    ends = np.maximum(_FIRST_TURNS * turn, 16 * loud)
    totals, (peaks, misfits) = np.zeros(count), _narrow_resonances(loops)
    while left.size:
        for row in left[ends[left] > 4 * _MOST_TURNS * turn[left]]:
            ends[row], doubts[int(row)] = turn[row], _TOO_FAR
        exact = _squares(loops.curves(left, 0.0, ends[left]))
        edge = _mean_squares(loops, left, ends[left])
        coarse, fine = (_windowed(exact, edge, share * ends, count) for share in (0.5, 1.0))
        totals[left] = fine[left]
        # The mean is no stand-in at a resonance that is over before the delays have turned.
        missed = (misfits * (peaks > _CLEAR * ends[:, None])).sum(axis=1)
        with np.errstate(invalid="ignore"):
            changes = ((np.abs(fine - coarse) + missed) / np.maximum(fine, least + 1e-300))[left]
        is_last = 2 * ends[left] > _MOST_TURNS * turn[left]
        doubts |= dict.fromkeys(left[is_last & ~(changes <= _DOUBT)].tolist(), _TOO_FAR)
        left = left[~is_last & ~(changes <= tolerance) & ~np.isin(left, list(doubts))]
        ends[left] *= 2
    return totals[rows], doubts


_TOO_FAR = (
    f"the H2 norm depends on frequencies at which the delays have turned more than {_MOST_TURNS} "
    "times, which is too far to follow"
)

Terms = tuple[Array, Array, Array]


def _narrow_resonances(loops: Loops) -> tuple[Array, Array]:
    """The frequency of each pole of A, and about how much of the integral the mean misses there."""
    peaks, widths = loops.poles.imag, np.abs(loops.poles.real)
    rows, columns = np.nonzero(
        (peaks > 2 * widths) & (widths * loops.times.min(axis=1)[:, None] < _WIDE)
    )
    own = np.repeat(rows, 3)
    points = 1j * (peaks[rows, columns, None] + widths[rows, columns, None] * [-1, 0, 1]).ravel()
    exact = (np.abs(loops.closed(own, points)[0]) ** 2).sum(axis=(1, 2))
    gaps = np.abs(exact - _means(loops, own, points, loops.opened(own, points))).reshape(-1, 3)
    misfits = np.zeros(peaks.shape)
    # A pole that is not quiet lies below the window anyway.
    misfits[rows, columns] = (
        np.pi * widths[rows, columns] * np.nan_to_num(gaps, posinf=0).max(axis=1)
    )
    return peaks, misfits


def _windowed(exact: Terms, means: Terms, ends: Array, count: int) -> Array:
    """The integral, with a window that ends at `ends`."""
    sums = []
    for (rows, x, weighted), side in ((exact, 1), (means, -1)):
        u = (x / ends[rows] - _MIDDLE) / (_DEVIATION * np.sqrt(2))
        weighted = np.where(np.isfinite(weighted), weighted, 0.0) if side < 0 else weighted
        sums.append(np.bincount(rows, weighted * erfc(side * u) / 2, count))
        sums.append(np.bincount(rows, weighted * np.exp(-np.minimum(u * u, 700)), count))
    below, exact_edge, above, mean_edge = sums
    return below + above * exact_edge / np.where(mean_edge > 0, mean_edge, 1)


def _nodes(rows: Array, low: Array, high: Array) -> Terms:
    """The rows, nodes and weights of Gauss's rule on some steps."""
    halves = (high - low)[:, None] / 2
    nodes = low[:, None] + halves * (1 + _NODES)
    return np.repeat(rows, len(_NODES)), nodes.ravel(), (halves * _WEIGHTS).ravel()


def _steps(curves: SweptCurves) -> Terms:
    own = np.flatnonzero(~curves.is_last)
    return curves.rows[own], curves.frequencies[own], curves.frequencies[own + 1]


def _squares(curves: SweptCurves) -> Terms:
    """The rows, the frequencies and the terms of the integral of |G|² along some curves."""
    rows, x, weights = _nodes(*_steps(curves))
    return rows, x, weights * (np.abs(curves.at(rows, x)) ** 2).sum(axis=(1, 2))


def _mean_squares(loops: Loops, rows: Array, ends: Array | None = None) -> Terms:
    """The same for the mean of |G|², on steps that resolve the edges of windows up to `ends`."""
    curves = loops.open_curves(rows)
    own, x = curves.rows, curves.frequencies
    if ends is not None:
        added = ends[:, None] * np.geomspace(1 / 32, 2, 64)
        own, x = np.r_[own, np.repeat(rows, added.shape[1])], np.r_[x, added.ravel()]
        order = np.lexsort((x, own))
        own, x = own[order], x[order]
    steps = np.flatnonzero(own[1:] == own[:-1])
    own, x, weights = _nodes(own[steps], x[steps], x[steps + 1])
    return own, x, weights * _means(loops, own, 1j * x, curves.at(own, x))


def _means(loops: Loops, rows: Array, points: Array, m: Array) -> Array:
    """The mean of |G|² over the phases of X, given M; inf where the loop is not quiet."""
    q = loops.lines.size
    is_quiet, spread = loops.envelope(rows, points, m, power=2)
    return np.where(is_quiet, (np.abs(m[:, q:, q:]) ** 2 + spread).sum(axis=(1, 2)), np.inf)
