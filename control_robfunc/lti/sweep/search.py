"""The worst point of each response over a band that may have no end.

A `Sought` gives each point of a curve a *severity*. The grid of a sweep resolves the response, so
each peak and each crossing shows between neighbours, and is then polished on the response itself.
The sweep goes on for as long as the envelope allows a higher severity than the one found.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._types import Array
from .data import too_coarse
from .loops import Loops, SweptCurves

#: The first sweep covers this many turns of the delays, and all sweeps together the second number.
_FIRST_TURNS, MOST_TURNS = 2, 512
#: A bound on the rest of the axis settles the search if it is this close to the worst value.
_TOLERANCE = 1e-7
#: Where the sweeps must end short of that, the answer stands if the bound is this close. Data are
#: themselves known only to a few percent.
_DELAY_DOUBT, _DATA_DOUBT = 1e-3, 5e-2
#: Farther up, a step is swept once it has been cut to so many turns, and so many steps are tried.
_SHORT_TURNS, _MOST_BRANCHES = 32, 64
#: Beyond this multiple of its fastest pole, a rational response follows its asymptote.
_SETTLED = 10
#: A bracket around a peak is cut into so many steps at a time, so many times at most.
_ZOOM_STEPS, _ZOOMS = 8, 22

#: A real function of ``(rows, responses)``.
Gauge = Callable[[Array, Array], Array]


class Worst(NamedTuple):
    """For each system the highest severity, -inf if no point has one, and its frequency."""

    severities: Array
    frequencies: Array

    @classmethod
    def none(cls, count: int) -> "Worst":
        return cls(np.full(count, -np.inf), np.full(count, np.nan))

    def take_in(self, rows: Array, severities: Array, frequencies: Array) -> None:
        """Keep any of these points that is worse. Of equal ones, the first stays."""
        is_worse = severities > self.severities[rows]
        rows, severities, frequencies = rows[is_worse], severities[is_worse], frequencies[is_worse]
        np.maximum.at(self.severities, rows, severities)
        best = np.flatnonzero(severities == self.severities[rows])[::-1]
        self.frequencies[rows[best]] = frequencies[best]


class Sought(ABC):
    """What makes a point of a curve bad."""

    #: A severity that matters to no one, for a search that cannot be finished.
    negligible = -np.inf

    @abstractmethod
    def search(self, curves: SweptCurves, worst: Worst) -> None:
        """Take the worst points of the curves into `worst`."""

    @abstractmethod
    def bounds(self, curves: SweptCurves, centres: Array, radii: Array) -> Array:
        """Bounds on the severity from each point to the next, if |G - centre| ≤ radius."""

    def search_limit(self, curves: SweptCurves, worst: Worst) -> None:
        """`search` on the curves that repeat without end at high frequency."""
        self.search(curves, worst)


@dataclass(frozen=True)
class Maximum(Sought):
    """The largest value of a `gauge`, for which ``bound(centres, radii)`` is a bound."""

    gauge: Callable[[Array], Array]
    bound: Callable[[Array, Array], Array]

    def search(self, curves: SweptCurves, worst: Worst) -> None:
        highest(curves, lambda _, values: self.gauge(values), worst)

    def bounds(self, curves: SweptCurves, centres: Array, radii: Array) -> Array:
        is_known = np.isfinite(radii).all(axis=(1, 2))
        own = np.full(len(radii), np.inf)
        own[is_known] = self.bound(centres[is_known], radii[is_known])
        with np.errstate(invalid="ignore"):
            return np.fmax(own, _reach(curves, own))


class Crossing(Sought):
    """The worst of the points at which a scalar response meets a curve in the complex plane."""

    #: Whether `disc_bounds` with a negative radius is a lower bound on a crossing in the disc.
    counts_every_crossing = True

    @abstractmethod
    def offsets(self, rows: Array, values: Array) -> Array:
        """The signed distance of values from the curve."""

    @abstractmethod
    def severities(self, values: Array, frequencies: Array, falls: Array) -> Array:
        """The severity of crossings, at which the offset `falls` or not."""

    @abstractmethod
    def disc_bounds(self, centres: Array, radii: Array, frequencies: Array) -> Array:
        """Bounds on the severity of a crossing within a disc."""

    def search(self, curves: SweptCurves, worst: Worst) -> None:
        def gauge(rows: Array, values: Array) -> Array:
            return self.offsets(rows, values[:, 0, 0])

        known = worst.severities.copy()

        def may_matter(points: Array, is_crossed: bool) -> Array:
            values, rows = curves.values[:, 0, 0], curves.rows[points]
            before, after = _neighbours(curves, points)
            own, low, high = values[points], curves.frequencies[before], curves.frequencies[after]
            radii = 2 * np.maximum(np.abs(own - values[before]), np.abs(own - values[after]))
            with np.errstate(all="ignore"):
                if is_crossed and self.counts_every_crossing:
                    # Noise makes hundreds of crossings, of which few can be the worst.
                    np.fmax.at(known, rows, self.disc_bounds(own, -radii, low))
                bounds = [self.disc_bounds(own, radii, x) for x in (low, high)]
            return ~(np.maximum(*bounds) < known[rows])

        rows, frequencies, values, falls = crossings(curves, gauge, may_matter)
        with np.errstate(all="ignore"):
            worst.take_in(rows, self.severities(values[:, 0, 0], frequencies, falls), frequencies)

    def bounds(self, curves: SweptCurves, centres: Array, radii: Array) -> Array:
        centres, radii = centres[:, 0, 0], radii[:, 0, 0]
        with np.errstate(all="ignore"):
            offsets = self.offsets(curves.rows, centres)
            # How near the disc comes to the curve; it may come nearer between two points.
            overlaps = np.where(np.isfinite(radii), radii - np.abs(offsets), np.inf)
            may_cross = ~(np.fmax(overlaps, _reach(curves, overlaps)) < 0)
            may_cross |= (offsets * np.roll(offsets, -1) < 0) & ~curves.is_last
            own = self.disc_bounds(centres, radii, curves.frequencies)
            own = np.where(np.isfinite(radii), own, np.inf)
            return np.where(may_cross, np.fmax(own, _reach(curves, own)), -np.inf)


class Search:
    """Searches on the responses of some `loops`, from the frequency `start` to `end`.

    They share their sweeps. `part` picks from a response what is looked at.
    """

    def __init__(self, loops: Loops, start: float = 0.0, end: float = np.inf) -> None:
        self.loops, self.start, self.end = loops, start, min(end, loops.lines.last)
        self.rows = np.arange(loops.count)
        with np.errstate(divide="ignore"):
            self.turn = 2 * np.pi / loops.lag
        if loops.lines.data:
            self.reached = np.full(loops.count, min(self.end, loops.lines.high))
        else:
            first = np.minimum(_FIRST_TURNS * self.turn, 8 * loops.fastest)
            self.reached = np.minimum(start + first, self.end)
        self.first = loops.curves(self.rows, start, self.reached)
        self.open: SweptCurves | None = None
        if (self.reached < self.end).any():
            self.open = loops.open_curves(self.rows)
            m, q = self.open.values, loops.lines.size
            self.centres = m[:, q:, q:]
            _, self.radii = loops.envelope(self.open.rows, 1j * self.open.frequencies, m)
        self.limit = limit_curves(loops) if np.isinf(self.end) else None

    def worst(
        self,
        sought: Sought,
        floor: float = -np.inf,
        level: float = -np.inf,
        part: tuple[slice, slice] = (slice(None), slice(None)),
    ) -> tuple[Worst, dict[int, str]]:
        """The worst points of a `part` of the responses, and by row why one is not known.

        Where no point is worse than `floor`, that is the severity, and the frequency is NaN. A
        stretch that cannot be searched is no cause for doubt if it cannot exceed `level`.
        """
        worst, reached = Worst.none(self.loops.count), self.reached.copy()
        worst.severities[:] = floor
        sought.search(_part(self.first, part), worst)
        doubts = dict.fromkeys(self.first.lost.tolist(), _LOST)
        if self.limit is not None:
            limit = Worst.none(self.loops.count)
            sought.search_limit(_part(self.limit, part), limit)
            # A limit that only equals a value at a finite frequency leaves that its place.
            with np.errstate(invalid="ignore"):
                own = np.flatnonzero(~(limit.severities <= _above(worst.severities, 1e-12)))
            worst.take_in(own, limit.severities[own], np.full(own.size, np.inf))
        doubts |= self._doubts_of_resonances(sought, part, np.maximum(worst.severities, level))
        if self.open is None:
            return worst, doubts
        grid = self.open
        bounds = sought.bounds(grid, self.centres[:, *part], self.radii[:, *part])
        bounds[grid.frequencies >= self.end] = -np.inf
        following = np.where(grid.is_last, grid.frequencies, np.roll(grid.frequencies, -1))
        following = np.minimum(following, self.end)
        last = self.reached if self.loops.lines.data else self.start + MOST_TURNS * self.turn
        while True:
            enough = _above(worst.severities, _TOLERANCE)
            is_open = (bounds > enough[grid.rows]) & (following > reached[grid.rows])
            needed = np.zeros(self.loops.count)
            np.maximum.at(needed, grid.rows[is_open], following[is_open])
            ends = np.minimum(np.minimum(needed, self.end), last)
            ends = np.minimum(ends, self.start + 4 * (reached - self.start))
            if not (rows := np.flatnonzero(ends > reached)).size:
                break
            curves = self.loops.curves(rows, reached[rows], ends[rows])
            sought.search(_part(curves, part), worst)
            doubts |= dict.fromkeys(curves.lost.tolist(), _LOST)
            reached[rows] = ends[rows]
        low = np.maximum(grid.frequencies, reached[grid.rows])
        steps = _Steps(grid.rows, low, following, bounds).take(is_open)
        if steps.rows.size and not self.loops.lines.data:
            steps = self._far_up(sought, part, worst, steps, bounds[grid.is_last])
        known = np.maximum(worst.severities, max(level, sought.negligible))
        tolerated = _above(known, _DATA_DOUBT if self.loops.lines.data else _DELAY_DOUBT)
        rows, low, _, _ = steps.take(steps.bounds > tolerated[steps.rows])
        rows, first = np.unique(rows, return_index=True)
        return worst, doubts | dict(zip(rows.tolist(), map(self._too_far, low[first]), strict=True))

    def _too_far(self, frequency: float) -> str:
        if self.loops.lines.data:
            return (
                f"the data are too short: they end at the frequency {self.loops.lines.high:.6g}, "
                "and the answer depends on the response above it. Measure to a higher frequency."
            )
        return (
            f"the answer depends on the frequency {frequency:.4g}, where the delays have turned "
            f"more than {MOST_TURNS} times, which is too far to follow"
        )

    def _far_up(
        self, sought: Sought, part: tuple[slice, slice], worst: Worst, steps: "_Steps", last: Array
    ) -> "_Steps":
        """Branch and bound on `steps` that hold too many turns to sweep. It returns what is left.

        The `last` bound of each system is that at the highest frequency.
        """
        # Far above the poles, later turns repeat those that were searched, at most as large.
        fastest = np.abs(self.loops.poles).max(axis=1, initial=0.0)
        steps = steps.take((_SETTLED * fastest > self.start + MOST_TURNS * self.turn)[steps.rows])
        if self.limit is not None and isinstance(sought, Maximum):
            # What is no higher than at infinity is left to the search of the limit.
            is_limit = steps.bounds <= _above(last, _DELAY_DOUBT)[steps.rows]
            steps = steps.take(~(is_limit & np.isfinite(steps.bounds)))
        for _ in range(_MOST_BRANCHES):
            steps = steps.take(steps.bounds > _above(worst.severities, _TOLERANCE)[steps.rows])
            if not steps.rows.size:
                break
            order = np.lexsort((-steps.bounds, steps.rows))
            is_best = np.zeros(order.size, dtype=bool)
            is_best[order[np.unique(steps.rows[order], return_index=True)[1]]] = True
            best, steps = steps.take(is_best), steps.take(~is_best)
            is_short = best.high - best.low <= _SHORT_TURNS * self.turn[best.rows]
            sought.search(_part(self.loops.curves(*best.take(is_short)[:3]), part), worst)
            rows, low, high, _ = best.take(~is_short)
            x = np.linspace(low, high, _ZOOM_STEPS + 1, axis=1)
            cut, bounds = self._bounds_at(sought, part, rows, x)
            parts = _Steps(cut.rows, cut.frequencies, np.roll(cut.frequencies, -1), bounds)
            steps = _Steps(*map(np.concatenate, zip(steps, parts.take(~cut.is_last), strict=True)))
        return steps

    def _bounds_at(
        self, sought: Sought, part: tuple[slice, slice], rows: Array, x: Array, gain: float = 1.0
    ) -> tuple[SweptCurves, Array]:
        """A curve for each row of frequencies, and its bounds if X is `gain` times larger."""
        is_first = np.tile(np.arange(x.shape[1]) == 0, len(x))
        rows, x, q = np.repeat(rows, x.shape[1]), x.ravel(), self.loops.lines.size
        m = self.loops.opened(rows, 1j * x)
        _, radii = self.loops.envelope(rows, 1j * x, m, level=1 / gain)
        curves = replace(self.first, rows=rows, frequencies=x, values=m, is_first=is_first)
        return curves, sought.bounds(curves, m[:, q:, q:][:, *part], radii[:, *part])

    def _doubts_of_resonances(
        self, sought: Sought, part: tuple[slice, slice], known: Array
    ) -> dict[int, str]:
        """Where a resonance between two points of the data may be worse than what is `known`."""
        doubts: dict[int, str] = {}
        for gaps in (data.gaps for data in self.loops.lines.data):
            is_inside = (gaps.high > self.start) & (gaps.low < self.end)
            for k in np.flatnonzero(is_inside & (gaps.peaks > 1)):
                x = np.tile([gaps.low[k], gaps.high[k]], (len(self.rows), 1))
                ends, bounds = self._bounds_at(sought, part, self.rows, x, gaps.peaks[k])
                rows = ends.rows[bounds > _above(known, _DATA_DOUBT)[ends.rows]]
                doubts |= dict.fromkeys(rows.tolist(), too_coarse(gaps.low[k], gaps.high[k]))
        return doubts


class _Steps(NamedTuple):
    """Intervals of frequency that have not been swept, with a bound on the severity in each."""

    rows: Array
    low: Array
    high: Array
    bounds: Array

    def take(self, kept: Array) -> "_Steps":
        return _Steps(*(part[kept] for part in self))


def limit_curves(loops: Loops) -> SweptCurves:
    """The curves to which the responses tend at high frequency, over enough turns to show all."""
    static = loops.at_infinity()
    rows, d, q = np.arange(loops.count), static.stack.D, static.lines.size
    _, radii = static.envelope(rows, np.zeros(loops.count, dtype=complex), d)
    is_moving = radii.any(axis=(1, 2)) & (static.lag > 0)
    ends = np.zeros(loops.count)
    if is_moving.any() and q:
        longest = static.times.max(axis=1)
        is_periodic = (static.times == longest[:, None]).all(axis=1)
        with np.errstate(divide="ignore"):
            turns = np.where(is_periodic, 1 / longest, MOST_TURNS / static.lag)
        ends[is_moving] = 2 * np.pi * turns[is_moving]
    return static.curves(rows, 0.0, ends)


_LOST = "a pole lies on the frequency axis to within rounding, so the response cannot be followed"


def highest(curves: SweptCurves, gauge: Gauge, worst: Worst) -> None:
    """Take the largest value of a gauge along each curve into `worst`."""
    heights = gauge(curves.rows, curves.values)
    tops = np.flatnonzero(_is_top(curves, heights))
    worst.take_in(curves.rows[tops], heights[tops], curves.frequencies[tops])
    rises = _rises(curves, heights, tops)
    least = _above(worst.severities, 1e-10)[curves.rows[tops]]
    tops = tops[heights[tops] + rises > least]
    rows, (low, high) = curves.rows[tops], curves.frequencies[np.array(_neighbours(curves, tops))]
    found = _zoomed(lambda r, x: gauge(r, curves.at(r, x)), rows, low, high, worst.severities)
    worst.take_in(rows, *found)


def crossings(
    curves: SweptCurves, gauge: Gauge, may_matter: Callable[[Array, bool], Array]
) -> tuple[Array, Array, Array, Array]:
    """The zeros of a gauge: their rows, frequencies and responses, and whether it falls there.

    Zeros are sought only beside those points of the grid that `may_matter`, which is also told
    whether a zero is certain there.
    """
    offsets, x = gauge(curves.rows, curves.values), curves.frequencies
    is_above = offsets > 0
    own = np.flatnonzero((is_above[:-1] != is_above[1:]) & ~curves.is_first[1:])
    own = own[may_matter(own, True)]
    brackets = [(curves.rows[own], x[own], x[own + 1], offsets[own], offsets[own + 1])]
    # Where the gauge comes near to zero and turns back, it may have crossed twice in one step.
    nearness = -np.abs(offsets)
    tops = np.flatnonzero(_is_top(curves, nearness))
    tops = tops[(nearness[tops] + _rises(curves, nearness, tops) > 0) & (offsets[tops] != 0)]
    before, after = _neighbours(curves, tops)
    tops = tops[(is_above[before] == is_above[tops]) & (is_above[after] == is_above[tops])]
    tops = tops[may_matter(tops, False)]
    before, after = _neighbours(curves, tops)
    rows, signs = curves.rows[tops], np.where(is_above[tops], -1.0, 1.0)

    def depths(k: Array, frequencies: Array) -> Array:
        return signs[k] * gauge(rows[k], curves.at(rows[k], frequencies))

    numbers, zeros = np.arange(tops.size), np.zeros(tops.size)
    depth, middle = _zoomed(depths, numbers, x[before], x[after], zeros, stop=0.0)
    own = np.flatnonzero(depth > 0)
    rows, middle, depth = rows[own], middle[own], (signs * depth)[own]
    brackets.append((rows, x[before[own]], middle, offsets[before[own]], depth))
    brackets.append((rows, middle, x[after[own]], depth, offsets[after[own]]))
    # At an end of a curve the gauge may be zero with no change of sign, as Im T is at ω = 0.
    own = np.flatnonzero((curves.is_first | curves.is_last) & (offsets == 0))
    brackets.append((curves.rows[own], x[own], x[own], offsets[own], offsets[own]))
    rows, low, high, at_low, at_high = map(np.concatenate, zip(*brackets, strict=True))
    falls = at_low > 0
    roots = _roots(lambda r, x: gauge(r, curves.at(r, x)), rows, low, high, at_low, at_high)
    return rows, roots, curves.at(rows, roots), falls


def _part(curves: SweptCurves, part: tuple[slice, slice]) -> SweptCurves:
    def at(rows: Array, frequencies: Array) -> Array:
        return curves.at(rows, frequencies)[:, *part]

    values = curves.values[:, *part]
    return SweptCurves(curves.rows, curves.frequencies, values, curves.is_first, at, curves.lost)


def _above(severities: Array, fraction: float) -> Array:
    """Each severity, raised by a fraction of its size."""
    return severities * np.where(severities > 0, 1 + fraction, 1 - fraction)


def _is_top(curves: SweptCurves, heights: Array) -> Array:
    """Whether each point is at least as high as the one after it, and above the one before."""
    rises = np.zeros(len(heights) + 1, dtype=bool)
    np.greater(heights[1:], heights[:-1], out=rises[1:-1])
    return (rises[:-1] | curves.is_first) & (~rises[1:] | curves.is_last)


def _neighbours(curves: SweptCurves, points: Array) -> tuple[Array, Array]:
    """The points before and after some points. An end of a curve is its own neighbour."""
    return points - ~curves.is_first[points], points + ~curves.is_last[points]


def _rises(curves: SweptCurves, heights: Array, tops: Array) -> Array:
    """How much higher than at these points a function may be between their neighbours.

    A concave function lies below the extension of each chord. Twice that allows for one that is
    not. At an end there is just one chord, and the function may rise by as much as that falls.
    """
    x, (before, after) = curves.frequencies, _neighbours(curves, tops)
    with np.errstate(all="ignore"):
        ratios = (x[after] - x[tops]) / (x[tops] - x[before])
        left = (heights[tops] - heights[before]) * np.fmax(ratios, 1)
        right = (heights[tops] - heights[after]) * np.fmax(1 / ratios, 1)
    return np.nan_to_num(2 * np.fmax(left, right))


def _reach(curves: SweptCurves, heights: Array) -> Array:
    """A bound on a smooth function from each point to the next."""
    raised = heights.copy()
    tops = np.flatnonzero(_is_top(curves, heights) & ~curves.is_first & ~curves.is_last)
    raised[tops] += _rises(curves, heights, tops)
    return np.fmax(raised, np.where(curves.is_last, raised, np.roll(raised, -1)))


def _zoomed(
    function: Gauge, rows: Array, low: Array, high: Array, known: Array, stop: float = np.inf
) -> tuple[Array, Array]:
    """The highest value of ``function(rows, x)`` in each bracket, and its place.

    It needs no derivative, since the function may have a kink. A bracket is left once it cannot
    beat what is `known` for its row, or once it has a value above `stop`.
    """
    heights, places = np.full(len(rows), -np.inf), low.copy()
    left, known = np.arange(len(rows)), known.copy()
    fractions = np.linspace(0, 1, _ZOOM_STEPS + 1)
    for _ in range(_ZOOMS if len(rows) else 0):
        x = low[:, None] + (high - low)[:, None] * fractions
        values = function(np.repeat(rows[left], len(fractions)), x.ravel()).reshape(x.shape)
        each, best = np.arange(len(left)), np.nan_to_num(values, nan=-np.inf).argmax(axis=1)
        before, after = np.maximum(best - 1, 0), np.minimum(best + 1, _ZOOM_STEPS)
        heights[left], places[left] = top, _ = values[each, best], x[each, best]
        np.fmax.at(known, rows[left], top)
        with np.errstate(invalid="ignore"):
            rise = 2 * (top - np.minimum(values[each, before], values[each, after]))
            going = (top + rise > _above(known[rows[left]], 1e-9)) & (top <= stop)
        left, low, high = left[going], x[each, before][going], x[each, after][going]
        if not left.size:
            break
    return heights, places


def _roots(
    function: Gauge, rows: Array, low: Array, high: Array, at_low: Array, at_high: Array
) -> Array:
    """A zero in each bracket, by false position with the weights of Anderson and Björck (1973)."""
    roots = np.where(np.abs(at_low) < np.abs(at_high), low, high)
    left = np.flatnonzero((at_low != 0) & (at_high != 0))
    a, b, fa, fb = low[left], high[left], at_low[left], at_high[left]
    with np.errstate(all="ignore"):
        for _ in range(60 if left.size else 0):
            x = b - fb * (b - a) / (fb - fa)
            fx, roots[left] = function(rows[left], x), x
            is_same_side, weights = (fx > 0) == (fb > 0), 1 - fx / fb
            fa = np.where(is_same_side, fa * np.where(weights > 0, weights, 0.5), fb)
            a = np.where(is_same_side, a, b)
            going = (np.abs(x - b) > 1e-11 * np.abs(x - a)) & (np.abs(b - x) > 1e-13 * x)
            going &= np.isfinite(fx) & (fx != 0)
            left, a, b, fa, fb = left[going], a[going], x[going], fa[going], fx[going]
            if not left.size:
                break
    return roots
