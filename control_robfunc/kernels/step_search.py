"""Branch and bound in time on a transient, ``f(t) = scale * Re Σ w exp(p t)``.

`modes` has one row ``(p, w)`` for each term, with Re p < 0, in increasing order of Im p ≥ 0.
A discrete transient is the same function at whole values of t.

On an interval t + hτ, with |τ| ≤ 1, a mode is its value at t times exp(zτ), for z = p h. Its
Taylor series, cut before the power k ≥ 4, leaves out terms that shrink by r / 5 or faster, where
r = |z|. So the remainder is at most r^k / k! / (1 - r / 5). Both parts of z are kept within
`_REACH`, so r ≤ 2.13, and there 1 / (1 - r / 5) ≤ 1 + 0.35 r.

The rounding of these sums is not counted here. It is a few ε of each weight, and ε |p| t in each
phase, which are within the errors that `modal_errors` allows for C and for the poles.
"""

import math

import numpy as np

from .._types import Array
from .borrowing import borrowing_kernel
from .subroutine import subroutine

#: What `search` looks for. Numba would compile it anew for each plain int.
FIRST, LAST, HIGHEST = np.arange(3)
#: Times are resolved to this fraction of themselves, and values to this fraction of Σ|w|.
RESOLUTION = 2.0**-48
#: The shapes of the two work arrays: pending intervals (real), and a Taylor series (complex).
STACK_SHAPE, SERIES_SIZE = (320, 3), 10
#: A Taylor series is used as far as this many radians, or time constants, from its centre.
_REACH = 1.5
#: The terms of a series, unless weights cancel. They do if Σ|w| is so many times the unit.
_SHORT, _CANCELLING = 4, 30.0
#: The 0.35 of the remainder.
_TAIL = 0.35
#: A mode has died once its exponent is below this. exp(-200) is 1e-87.
_DEAD = -200.0
#: The Taylor coefficients of sin(x) / x and of cos(x) in x², the highest first.
_SINE, _COSINE = (
    tuple((-1) ** k / math.factorial(2 * k + odd) for k in range(10, -1, -1)) for odd in (1, 0)
)


@subroutine
def _phasor(angle: float) -> complex:
    """exp(i angle), with no call and no branch. It is a little quicker than the library's."""
    half = 0.5 * angle - math.pi * np.rint(angle * (0.5 / math.pi))
    square, sine, cosine = half * half, 0.0, 0.0
    for k in range(len(_SINE)):
        sine, cosine = sine * square + _SINE[k], cosine * square + _COSINE[k]
    sine *= half
    return complex((cosine - sine) * (cosine + sine), 2.0 * sine * cosine)


@subroutine
def enclose(
    modes: Array, discrete: bool, scale: float, t: float, h: float, series: Array, order: int
) -> tuple[float, float, float]:
    """f(t), an upper bound of f on [t - h, t + h], and the slope of the curve that gave it.

    Modes that turn little in the interval are summed as one Taylor series, so that whatever
    cancels between them cancels in the bound too. Faster ones are bounded by their envelope,
    which is how any number of periods is skipped at once. Neighbours in frequency share one
    envelope, which then follows their beat: Re(exp(iωhτ) S(τ)) ≤ |S(τ)| for the series S of
    their offsets from the *carrier* ω. The result is a parabola in τ that lies above f.
    """
    value = constant = slope = curvature = 0.0
    count, j = len(modes), 0
    while j < count:
        carrier = modes[j, 0].imag
        if carrier * h <= _REACH:
            carrier = 0.0
        elif discrete and (math.pi - carrier) * h <= _REACH:
            carrier = math.pi
        # The first terms of the series stay in registers, and are all that most searches need.
        s0 = s1 = s2 = s3 = 0j
        for k in range(_SHORT, order):
            series[k] = 0.0
        while j < count and not (modes[j, 0].imag - carrier) * h > _REACH:
            # Scaled first, so that no gain is too large or too small to be squared.
            pole, real, imag = modes[j, 0], scale * modes[j, 1].real, scale * modes[j, 1].imag
            j += 1
            decay = math.exp(pole.real * t) if pole.real * t > _DEAD else 0.0
            x, y = pole.real * h, (pole.imag - carrier) * h
            if pole.imag == 0.0 and order == _SHORT and x >= -_REACH:
                # What follows, in real arithmetic.
                real *= decay
                value, s0, s1 = value + real, s0 + real, s1 + real * x
                real *= 0.5 * x * x
                s2, s3 = s2 + real, s3 + real * x * (1.0 / 3.0)
                constant += abs(real) * x * x * (1.0 / 12.0) * (1.0 - _TAIL * x)
                continue
            term, size = complex(decay * real, decay * imag), abs(real)
            if pole.imag != 0.0:
                size = math.sqrt(real * real + imag * imag)
                term *= _phasor(pole.imag * t)
            value += term.real
            if x < -_REACH:
                # It decays too fast for a series. It is below its envelope at the left end, or
                # below zero if it is real and negative.
                if pole.imag != 0.0 or real > 0.0:
                    constant += size * math.exp(max(pole.real * (t - h), _DEAD))
                continue
            s0 += term
            term *= complex(x, y)
            s1 += term
            term *= complex(0.5 * x, 0.5 * y)
            s2 += term
            term *= complex(x * (1.0 / 3.0), y * (1.0 / 3.0))
            s3 += term
            square = x * x + y * y
            remainder = size * decay * square * square * (1.0 / 24.0)
            for k in range(_SHORT, order):
                term *= complex(x / k, y / k)
                series[k] += term
                remainder *= math.sqrt(square) / (k + 1)
            constant += remainder * (1.0 + _TAIL * (abs(x) + abs(y)))
        # Only the real part counts if the carrier is 1 or, at the samples, ±1.
        twist = 0.0 if carrier == 0.0 or (discrete and carrier == math.pi) else 1.0
        constant += abs(s3.real) + twist * abs(s3.imag)
        for k in range(_SHORT, order):
            constant += abs(series[k].real) + twist * abs(series[k].imag)
        if carrier == 0.0:
            constant += s0.real
            slope += s1.real
            curvature += s2.real
        else:
            # The modulus of the linear part is convex, and so lies below its chord.
            left = math.sqrt((s0.real - s1.real) ** 2 + twist * (s0.imag - s1.imag) ** 2)
            right = math.sqrt((s0.real + s1.real) ** 2 + twist * (s0.imag + s1.imag) ** 2)
            constant += 0.5 * (right + left) + abs(s2.real) + twist * abs(s2.imag)
            slope += 0.5 * (right - left)
    if abs(slope) < -2.0 * curvature:  # The vertex of the parabola is within the interval.
        return value, constant - 0.25 * slope * slope / curvature, slope
    return value, constant + abs(slope) + curvature, slope


@borrowing_kernel
def search(
    modes: Array,
    discrete: bool,
    scale: float,
    goal: np.integer,
    level: float,
    slack: float,
    tolerance: float,
    start: float,
    stop: float,
    budget: int,
    stack: Array,
    series: Array,
) -> tuple[float, float, float, int]:
    """Look between `start` and `stop`, which may be infinite, for f at or above `level`.

    Returns ``(time, value, ceiling, budget)``; the time is NaN if f stays below the level.

    - FIRST: f is below the level before `time`, and may reach it within `slack` after.
    - LAST: f is below the level after `time`.
    - HIGHEST: the maximum `value`, to within `tolerance`, is at `time`. Any value `slack` above
      the level ends the search.

    Each interval costs one unit of `budget`. If that comes back negative the search was cut
    short: what is said above about being below the level still holds, and f ≤ `ceiling`.
    """
    total, slowest, fastest = 0.0, math.inf, 0.0
    for j in range(len(modes)):
        real, imag = scale * modes[j, 1].real, scale * modes[j, 1].imag
        decay = math.exp(max(modes[j, 0].real * start, -700.0)) if start else 1.0
        total += decay * (math.sqrt(real * real + imag * imag) + 1e-150)
        slowest = min(slowest, -modes[j, 0].real)
        fastest = max(fastest, modes[j, 0].imag - modes[j, 0].real)
    # |f| ≤ total from `start` on. Large weights cancel, and only a long series shows it.
    order = SERIES_SIZE if total > _CANCELLING else _SHORT
    found, best, enough = math.nan, -math.inf, level + slack
    if total < level:
        return found, best, total, budget
    if not total < math.inf:
        return found, best, math.inf, -1
    tolerance = max(tolerance, RESOLUTION * total, 1e-300)
    if goal == HIGHEST:
        for t in (stop, start):
            if t < math.inf:
                value = enclose(modes, discrete, scale, t, 0.0, series, order)[0]
                if value >= level:
                    found, best, level = t, value, value
                    if value >= enough:
                        return found, best, total, budget
        if start == stop or total <= level + tolerance:
            return found, best, level, budget
    if stop == math.inf:
        # From then on |f| ≤ total exp(-slowest (t - start)) is under half the size of the level.
        faded = start + math.log(2.0 + 2.0 * total / max(abs(level), tolerance)) / slowest
        stop = np.ceil(faded) if discrete else faded
        if not stop < math.inf:
            return found, best, total, -1
    # The first interval spans two radians, or time constants, of the fastest mode.
    window = max(2.0 / max(fastest, 1e-300), 2.0 * slack if goal == FIRST else 0.0)

    stack[0, 0], stack[0, 1], stack[0, 2] = start, stop, math.inf
    pending = 1
    if goal != LAST and stop - start > 4.0 * window:
        # A bound on so long an interval would say no more than `total` did.
        cut = start + (np.floor(window) if discrete else window)
        stack[0, 0], pending = cut + discrete, 2
        stack[1, 0], stack[1, 1], stack[1, 2] = start, cut, math.inf
    while pending:
        pending -= 1
        a, b, ceiling = stack[pending, 0], stack[pending, 1], stack[pending, 2]
        budget -= 1
        if budget < 0:
            for k in range(pending):
                ceiling = max(ceiling, stack[k, 2])
            found = found if goal == HIGHEST else a if goal == FIRST else b
            return found, best, min(max(ceiling, best), total), budget
        middle = np.floor(0.5 * (a + b)) if discrete else 0.5 * (a + b)
        value, bound, slope = enclose(modes, discrete, scale, middle, b - middle, series, order)
        is_leaf = b - a <= RESOLUTION * b or pending + 2 > len(stack)
        if goal == HIGHEST:
            if value >= level:
                found, best, level = middle, value, value
                if value >= enough:
                    return found, best, total, budget
            if is_leaf or bound <= level + tolerance:
                continue
        elif bound < level:
            continue
        elif is_leaf or b - a <= slack:
            return a if goal == FIRST else b, value, bound, budget
        # Windows that double in length reach every time scale quickly, the shortest first.
        cut = middle
        if goal != LAST:
            doubled = 2.0 * a - start + window
            cut = min(middle, np.floor(doubled) if discrete else doubled)
        if goal == HIGHEST and b - start <= window and a == start and slope < 0.0 and not discrete:
            cut = a + 0.25 * (b - a)  # Close in faster on a level that is touched at the start.
        later_first = goal == LAST or (goal == HIGHEST and cut == middle and slope > 0.0)
        early, late = (pending, pending + 1) if later_first else (pending + 1, pending)
        stack[early, 0], stack[early, 1], stack[early, 2] = a, cut, bound
        stack[late, 0], stack[late, 1], stack[late, 2] = cut + discrete, b, bound
        pending += 2
    return found, best, level, budget


@subroutine
def derivatives(modes: Array, scale: float, t: float) -> tuple[float, float, float]:
    """f, t f' and t² f'' at time t. Unlike f' and f'', these have no unit of time to overflow."""
    value = slope = curvature = 0.0
    for j in range(len(modes)):
        phase = modes[j, 0] * t
        if phase.real > _DEAD:
            term = scale * math.exp(phase.real) * modes[j, 1] * _phasor(phase.imag)
            value += term.real
            slope += (term * phase).real
            curvature += (term * phase * phase).real
    return value, slope, curvature


@borrowing_kernel
def summit(
    modes: Array,
    discrete: bool,
    scale: float,
    level: float,
    slack: float,
    tolerance: float,
    start: float,
    stop: float,
    budget: int,
    stack: Array,
    series: Array,
) -> tuple[float, float, float]:
    """The supremum of f and `level`, as ``(time, value, ceiling)``; see `search`.

    The time is infinite if the value is only approached, or is the level. The ceiling lies
    `tolerance` above the value, or farther if the search was cut short.
    """
    if stop == math.inf:
        level = max(level, 0.0)
    time, value, enough, ceiling = math.inf, level, level + slack, math.inf
    # A rough search comes first, or every interval on the way up would be searched finely.
    for fineness in range(0 if tolerance else 1, 2):
        found, best, ceiling, budget = search(
            modes, discrete, scale, HIGHEST, value, enough - value if slack < math.inf else slack,
            tolerance if fineness else 200.0 * tolerance, start, stop, budget, stack, series,
        )  # fmt: skip
        if not math.isnan(found):
            time, value = found, best
            if value >= enough:
                break
            if start < time < stop and not discrete:
                time, value = _climb(modes, scale, time, value, start, stop)
    return time, value, value + tolerance if budget >= 0 else max(ceiling, value + tolerance)


@subroutine
def _climb(
    modes: Array, scale: float, time: float, value: float, start: float, stop: float
) -> tuple[float, float]:
    """A maximum is flat, so values place it to half the digits. Newton's method does better.

    It stops if the height falls by more than rounding, if a step would exceed half of t, or once
    the rise that is left, slope² / 2 |curvature|, is below 1e-12 of the value.
    """
    t = time
    for _ in range(6):
        height, slope, curvature = derivatives(modes, scale, t)
        if not height >= value - 1e-9 * abs(value):
            break
        time, value = t, max(value, height)
        t -= t * slope / curvature
        if not (abs(slope) < -0.5 * curvature and start < t < stop):
            break
        if slope * slope <= -1e-12 * curvature * abs(value):
            return t, max(value, height - 0.5 * slope * slope / curvature)
    return time, value
