"""The worst crossover of sums of partial fractions, by bisection of the frequency axis.

The response is W = T - 1/2, and severities are those of `lti.loop_margins`. For a phase or a
delay margin the curve is turned by 90°, so that a crossover is always on the real axis.

On an interval the true curve is within ``error + noise`` of a cubic: the `remainder`, and the
error of the expansion. The cubic lies in the convex hull of its control points. So:

- If their imaginary parts all clear that distance on one side, there is no crossover.
- If the two ends lie on opposite sides by more than the noise, there surely is one.
- Any crossover has a real part within that distance of theirs. `_crossover` narrows this down.

An upper bound counts every interval that may hold a crossover, and a lower bound the sure ones.

A margin jumps when a resonance grows until it crosses over. A search for failures needs warning
of that, so a *near miss*, where the gain or the phase of L turns back short of a crossover, can be
given a severity too. It rises to that of the crossover, but stays below the limit.
"""

import math
from typing import TypeAlias

import numpy as np

from .._types import Array
from .frequency_charts import (
    MAX_DEPTH,
    MAX_INTERVALS,
    fill_chart,
    middle_frequency,
    modulus,
    remainder,
    value_and_slope,
)
from .jit import kernel
from .subroutine import subroutine

GAIN, PHASE, DELAY = 0, 1, 2
#: A miss by more than this, in nepers of gain or radians of phase, is no near miss.
_NEAR = 1 / 3
#: The relative accuracy with which near misses are looked for, and with which they are measured.
_LOOK, _MEASURE = 1e-2, 1e-5

#: The control points of a cubic.
_Cubic: TypeAlias = tuple[complex, complex, complex, complex]
#: The ends of an interval, and then the `middle`, `part` and `discrete` of its chart.
_Place: TypeAlias = tuple[float, float, float, int, bool]


def enclose_crossovers(
    poles: Array,
    residues: Array,
    through: Array,
    errors: Array,
    discrete: bool,
    is_complex: bool,
    goal: int,
    floor: float,
    ceiling: float,
    tolerance: float,
    limit: float = 0.0,
) -> Array:
    """Rows of a lower and an upper bound on each severity, and of that of the worst near miss.

    The arguments are those of `enclose_peaks`, for one entry. Near misses are looked for if
    there is a `limit`. A loop without any crossover has the severity 0. For a gain margin,
    `floor` is above 1/2, and `tolerance` is relative to the distance from that.
    """
    bounds, chart = (
        np.tile([0.0, np.inf, 0.0], (len(poles), 1)),
        np.empty((1, poles.shape[2] + 1, 5)),
    )
    work = chart, np.empty(MAX_DEPTH + 1), np.empty((MAX_DEPTH + 1, 2), dtype=complex)
    wanted = float(floor), float(ceiling), float(tolerance), float(limit)
    response = poles, residues, through.reshape(-1, 1), errors, discrete
    _search(*response, 2 + 2 * is_complex, goal, *wanted, *work, bounds)
    return bounds


@kernel
def _search(
    poles: Array,
    residues: Array,
    through: Array,
    errors: Array,
    discrete: bool,
    parts: int,
    goal: int,
    floor: float,
    ceiling: float,
    tolerance: float,
    limit: float,
    chart: Array,
    ends: Array,
    points: Array,
    bounds: Array,
) -> None:
    """`ends` is a stack of right ends of intervals, and `points` has the values and slopes."""
    # `bend` makes Im w / (|w|² + bend) the measure of a miss; see `_turning`.
    factor, bend, origin = (1.0 + 0.0j, -0.25, 0.5) if goal == GAIN else (1.0j, 0.25, 0.0)
    for i in range(len(poles)):
        noise, low, high, miss = errors[i], 0.0, 0.0, 0.0
        if not noise < math.inf:
            continue
        middle, only = middle_frequency(poles[i], discrete), 0 * i
        for part in range(parts):
            fill_chart(poles[i], residues[i], through[i], discrete, middle, part, factor, chart)
            a, top, ends[0] = 0.0, 0, 1.0
            p0, slope = value_and_slope(chart, only, a)
            points[0, 0], points[0, 1] = value_and_slope(chart, only, ends[0])
            if goal == GAIN and parts == 2:  # A real system starts and ends on the real axis.
                low, high = max(low, abs(p0.real) - noise), max(high, abs(p0.real) + noise)
            if goal == DELAY and part & 1 and p0.imag >= -noise:  # |L| ends at 1 or more.
                high = max(high, 1.0 if discrete else math.inf)
                low = max(low, 1.0 if discrete else math.inf) if p0.imag > noise else low
            for _ in range(MAX_INTERVALS):
                if low > ceiling or top < 0 or top == MAX_DEPTH:
                    break
                b, p3 = ends[top], points[top, 0]
                p1, p2 = p0 + (b - a) / 3.0 * slope, p3 - (b - a) / 3.0 * points[top, 1]
                error = remainder(chart, a, b)
                if not error + abs(p1.real + p1.imag) + abs(p2.real + p2.imag) < math.inf:
                    break
                least, most = _span(p0.real, p1.real, p2.real, p3.real)
                below, above = _span(p0.imag, p1.imag, p2.imag, p3.imag)
                clearance, reach = max(below, -above) - error - noise, max(most, -least) + error
                done = True
                piece, place = (p0, p1, p2, p3), (a, b, middle, part, discrete)
                if clearance > 0.0:
                    size = modulus(complex(reach, max(above, -below) + error))
                    matters = goal == DELAY or size > max(floor, low, miss)
                    if limit and matters and clearance < _NEAR * (size * size + bend):
                        turns = _turning(p0, p1 - p0, bend) * _turning(p3, p3 - p2, bend) < 0.0
                        done = error <= (_MEASURE if turns else _LOOK) * size
                        if done and turns and a > 0.0:
                            miss = max(miss, _near_miss(piece, place, goal, bend, floor, limit))
                elif goal != DELAY and reach <= max(floor, low + tolerance * (low - origin)):
                    high = max(high, reach + noise)  # Too mild a crossover to matter.
                else:
                    sure = p0.imag * p3.imag < 0.0 and min(abs(p0.imag), abs(p3.imag)) > noise
                    if sure and goal != DELAY:
                        low = max(low, max(least, -most) - error - noise)
                    # The error moves the crossover by error (1 + along / across). For a delay the
                    # angle 2 atan(1 / 2w) counts, whose slope is at most 4.
                    across, along = _slopes(piece)
                    wanted = tolerance * (0.25 if goal == DELAY else reach - origin)
                    done = error * (across + along) < wanted * across or error <= noise
                    if done:
                        least, most = _crossover(piece, place, goal, error + noise)
                        high = max(high, most)
                        if sure:
                            low = max(low, least)
                if done:
                    a, p0, slope = b, p3, points[top, 1]
                    top -= 1
                else:
                    top += 1
                    ends[top] = 0.5 * (a + b)
                    points[top, 0], points[top, 1] = value_and_slope(chart, only, ends[top])
            if top >= 0:
                high = math.inf
                break
        bounds[i, 0], bounds[i, 1], bounds[i, 2] = low, max(low, high), miss


@subroutine
def _slopes(piece: _Cubic) -> tuple[float, float]:
    """The least slope of a cubic across the real axis, and the greatest along it.

    The derivative lies in the convex hull of three times the differences of the control points.
    """
    p0, p1, p2, p3 = piece
    d0, d1, d2 = 3.0 * (p1 - p0), 3.0 * (p2 - p1), 3.0 * (p3 - p2)
    below, above = _span(d0.imag, d1.imag, d2.imag, d2.imag)
    return max(below, -above, 0.0), max(abs(d0.real), abs(d1.real), abs(d2.real))


@subroutine
def _crossover(piece: _Cubic, place: _Place, goal: int, error: float) -> tuple[float, float]:
    """Bounds on the severity of any crossover of a curve that is within `error` of a cubic.

    Let the cubic have the value w at t, with t from 0 to 1. At a crossover its imaginary part is
    within the error of zero, so by the mean value theorem the crossover is within
    (|Im w| + error) / across of t. There the real part differs by at most `along` times that.
    """
    across, along = _slopes(piece)
    t, w = _root(*piece)
    doubt = min((abs(w.imag) + error) / across, 1.0) if across > 0.0 else 1.0
    spread = error + doubt * along
    if goal != DELAY:
        return abs(w.real) - spread, abs(w.real) + spread
    # The severity is the frequency over the lag, and the lag falls as w rises.
    first, last = _frequency(max(t - doubt, 0.0), place), _frequency(min(t + doubt, 1.0), place)
    return min(first, last) / _lag(w.real - spread), max(first, last) / _lag(w.real + spread)


@subroutine
def _near_miss(
    piece: _Cubic, place: _Place, goal: int, bend: float, floor: float, limit: float
) -> float:
    """The severity where a cubic turns back: from the floor at `_NEAR`, up to a crossover's."""
    t, w = _turning_point(piece[0], piece[1], piece[2], piece[3], bend)
    severity = modulus(w)
    weight = 1.0 - abs(w.imag / (severity * severity + bend)) / _NEAR
    if goal == DELAY:
        severity = _frequency(t, place) / _lag(math.copysign(severity, w.real))
    if weight > 0.0 and severity > floor:
        return floor + (min(severity, limit) - floor) * weight
    return 0.0


@subroutine
def _span(a: float, b: float, c: float, d: float) -> tuple[float, float]:
    return min(a, b, c, d), max(a, b, c, d)


@subroutine
def _lag(w: float) -> float:
    """The lag that loses stability at a gain crossover."""
    return 2.0 * math.atan2(1.0, 2.0 * w)


@subroutine
def _frequency(t: float, place: _Place) -> float:
    """The frequency at the fraction t of an interval, in radians per unit of time or per sample."""
    a, b, middle, part, discrete = place
    u = a + t * (b - a)
    frequency = middle / u if part & 1 else middle * u
    return 2.0 * math.atan(frequency) if discrete else frequency


@subroutine
def _cubic(p0: complex, p1: complex, p2: complex, p3: complex, t: float) -> tuple[complex, complex]:
    """The value and the slope, by de Casteljau's algorithm."""
    q0, q1, q2 = p0 + t * (p1 - p0), p1 + t * (p2 - p1), p2 + t * (p3 - p2)
    r0, r1 = q0 + t * (q1 - q0), q1 + t * (q2 - q1)
    return r0 + t * (r1 - r0), 3.0 * (r1 - r0)


@subroutine
def _root(p0: complex, p1: complex, p2: complex, p3: complex) -> tuple[float, complex]:
    """A point of the cubic, which is where it meets the real axis if it is nearly straight."""
    t, w, slope = 0.0, p0, p3 - p0
    for _ in range(4):
        if slope.imag != 0.0:
            t = min(max(t - w.imag / slope.imag, 0.0), 1.0)
        w, slope = _cubic(p0, p1, p2, p3, t)
    return t, w


@subroutine
def _turning(w: complex, slope: complex, bend: float) -> float:
    """The sign of the slope of Im w / (|w|² + bend): of tan(arg L), or else of tanh(log |L|)."""
    outward = w.real * slope.real + w.imag * slope.imag
    return slope.imag * (w.real * w.real + w.imag * w.imag + bend) - 2.0 * w.imag * outward


@subroutine
def _turning_point(
    p0: complex, p1: complex, p2: complex, p3: complex, bend: float
) -> tuple[float, complex]:
    """Where `_turning` changes its sign on a cubic, by bisection."""
    first, t, step, w = _turning(p0, p1 - p0, bend), 0.5, 0.25, p0
    for _ in range(16):
        w, slope = _cubic(p0, p1, p2, p3, t)
        t, step = t + math.copysign(step, first * _turning(w, slope, bend)), 0.5 * step
    return t, w
