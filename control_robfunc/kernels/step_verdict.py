"""How time responses stand to their limits, with no more searching than the answer needs.

Response i is ``finals[i] + Re Σ w exp(p t)`` over ``modes[i, :counts[i]]``, give or take
``errors[i]``. Each kernel lowers ``slacks[i]``, the least slack over the limits so far. Unless it
is asked for `graded` slacks, it only sets -inf where a limit is missed. NaN stands for a response
whose error, or a search of more than `budget` intervals, leaves the answer open.

Limits on a step response are levels of f = y / final - 1. If y is off by at most E, the final
value by at most E / 2, and E is below 1% of it, then at a level ℓ the error of f is at most
(1 + |1 + ℓ| / 2) E / (0.99 |final|). With the *margin* 2 E / |final|, that is below
(1 + ℓ) margins for ℓ ≥ 0, and below one margin for the levels of a rise, from -1 to 0.
"""

import math

import numpy as np

from .._types import Array
from .borrowing import borrowing_kernel
from .modal_errors import FADING_DISCRETE_RATE, FADING_FACTOR, FADING_SHARE
from .step_search import FIRST, HIGHEST, derivatives, search, summit
from .subroutine import subroutine

#: Places in the `limits` of `step_slacks`. The first five are limits, infinite where none is set:
#: times, in samples if discrete, and fractions. The rest are levels of ``y / final - 1``.
RISE, SETTLING, OVERSHOOT, UNDERSHOOT, OFFSET, LOW, HIGH, BAND = range(8)
#: A limit is met by a value this little above it, so that rounding does not break a tie.
ALLOWANCE = 1e-9
#: An excursion below this fraction of the response meets a limit of zero. To prove that there is
#: none at all would take the most careful expansion for every monotone response.
NO_PEAK = 1e-7
#: The error that a graded slack may have. Newton's method leaves it far smaller, except where
#: two peaks are nearly as high.
GRADING = 1e-3
#: The largest error of a response, relative to its final value, for which the margin holds.
_LARGEST_ERROR = 0.01
#: A slack is relative to its limit. For a limit of zero it is in units of this: 1% of the response.
_UNIT_OF_ZERO = 0.01


@borrowing_kernel
def step_slacks(
    modes: Array,
    counts: Array,
    finals: Array,
    errors: Array,
    fading: bool,
    discrete: bool,
    limits: Array,
    graded: bool,
    budget: int,
    stack: Array,
    series: Array,
    spare: Array,
    slacks: Array,
) -> None:
    """Hold step responses against limits that are relative to their final values.

    `spare` has room for the modes of one response, and one more.
    """
    relative = min(min(limits[RISE], limits[SETTLING]), min(limits[OVERSHOOT], limits[UNDERSHOOT]))
    for i in range(len(modes)):
        final, error, least = finals[i], errors[i], slacks[i]
        if least == -math.inf:
            continue
        if limits[OFFSET] < math.inf:
            least = _compare(abs(final - 1.0), limits[OFFSET], error, graded, least)
        if relative < math.inf and not error < _LARGEST_ERROR * abs(final):
            # An exact final value of zero misses every relative limit.
            least = -math.inf if error == 0.0 or least == -math.inf else math.nan
        elif relative < math.inf:
            own, scale = modes[i, : counts[i]], 1.0 / final
            margin = 2.0 * error * abs(scale)
            # Each of these limits is a level that one side of the transient must stay below:
            # the two edges of the band, and then the places OVERSHOOT and UNDERSHOOT.
            for side in range(4):
                limit = limits[BAND if side < 2 else side]
                level = limit + (side == UNDERSHOOT)
                start = limits[SETTLING] if side < 2 else 0.0
                if not level + start < math.inf or least == -math.inf:
                    continue
                touched = side >= 2 and limit <= 2.0 * NO_PEAK
                may_fade = side == OVERSHOOT and fading and (touched or not graded)
                if may_fade and len(own) and margin > _LARGEST_ERROR * limit:
                    excess = _overshoots(
                        own, discrete, scale, error, limit, budget, stack, series, spare
                    )
                    if excess < 0:
                        continue
                    if excess > 0 and not graded:
                        least = -math.inf
                        continue
                unit = graded * (_UNIT_OF_ZERO if touched else limit)
                least = stay_below(
                    own, discrete, -scale if side % 2 else scale, level, margin * (1.0 + level),
                    unit, touched, least, start, math.inf, budget, stack, series,
                )  # fmt: skip
            if limits[RISE] < math.inf and least != -math.inf:
                least = _rise(
                    own, discrete, scale, margin, limits, graded, least, budget, stack, series
                )
        slacks[i] = least


@subroutine
def _overshoots(
    modes: Array,
    discrete: bool,
    scale: float,
    error: float,
    limit: float,
    budget: int,
    stack: Array,
    series: Array,
    spare: Array,
) -> int:
    """1 if the true transient passes a limit, -1 if it does not, and 0 if that is open.

    A response that tends to its final value comes within any constant error of a small limit.
    But the bound on an error that fades is itself a mode, which is added to the transient to
    bound it from above, and taken off to bound it from below. What is left is the error of the
    final value, which moves the limit by less than `_LARGEST_ERROR` of itself.
    """
    rate = FADING_DISCRETE_RATE if discrete else math.inf
    for j in range(len(modes)):
        rate = min(rate, -modes[j, 0].real)
        spare[j + 1, 0], spare[j + 1, 1] = modes[j, 0], modes[j, 1]
    spare[0, 0] = -FADING_SHARE * rate
    for sign in (1.0, -1.0):
        spare[0, 1] = sign * math.copysign(FADING_FACTOR * error, scale)
        level = limit * (1.0 - sign * _LARGEST_ERROR)
        time, _, _, left = search(
            spare[: len(modes) + 1], discrete, scale, HIGHEST, level, 0.0, 0.0,
            0.0, math.inf, budget, stack, series,
        )  # fmt: skip
        if sign > 0.0 and math.isnan(time) and left >= 0:
            return -1
        if sign < 0.0 and not math.isnan(time):
            return 1
    return 0


@subroutine
def lower_slack(least: float, slack: float, unsure: bool) -> float:
    """The least of two slacks. A sure failure settles what another limit left open."""
    if least == -math.inf or (slack == -math.inf and not unsure):
        return -math.inf
    return math.nan if unsure or math.isnan(least) or math.isnan(slack) else min(least, slack)


@subroutine
def _compare(value: float, limit: float, error: float, graded: bool, least: float) -> float:
    """Hold a number that is not negative against its limit."""
    sure = value - limit > error or value - limit <= -error
    if graded and limit > 2.0 * ALLOWANCE:
        return lower_slack(least, 1.0 - value / limit, not error <= GRADING * max(limit, value))
    missed = (limit - value) / _UNIT_OF_ZERO if graded else -math.inf
    return lower_slack(least, missed if value > limit else math.inf, not sure)


@subroutine
def stay_below(
    modes: Array,
    discrete: bool,
    scale: float,
    level: float,
    doubt: float,
    unit: float,
    touched: bool,
    least: float,
    start: float,
    stop: float,
    budget: int,
    stack: Array,
    series: Array,
) -> float:
    """Hold a transient below a level that is known to within `doubt`.

    The slack is the distance in multiples of `unit`, and is not graded if that is zero. A level
    that is `touched`, as the one at which a response starts, counts only once it is crossed:
    its slack of zero would hide every other limit.
    """
    if least == -math.inf or (math.isnan(least) and (unit > 0.0 or doubt == 0.0)):
        return least
    if unit == 0.0 or touched:
        # Below `low` is a sure pass, and above `high` a sure failure. A transient tends to zero,
        # and so cannot be shown to stay below a level that is not above zero.
        low, high = level - doubt, level + doubt
        unsure = stop == math.inf and low <= 0.0
        if not (unsure and high < 0.0):
            low = high if unsure else low
            _, highest, _, left = search(
                modes, discrete, scale, HIGHEST, low, high - low, 0.0,
                start, stop, budget, stack, series,
            )  # fmt: skip
            if not highest >= low + (high - low):
                return math.nan if unsure or highest >= low or left < 0 else least
        if unit == 0.0:
            return -math.inf
    _, highest, ceiling = summit(
        modes, discrete, scale, level - least * unit, math.inf, GRADING * unit,
        start, stop, budget, stack, series,
    )  # fmt: skip
    if ceiling > highest + 2.0 * GRADING * unit:  # The search was cut short.
        return lower_slack(least, (level - ceiling) / unit, doubt > 0.0)
    unsure = not doubt <= GRADING * max(unit, abs(level - highest))
    return lower_slack(least, (level - highest) / unit, unsure)


@subroutine
def _crossing(modes: Array, scale: float, level: float, start: float, stop: float) -> float:
    """Where a transient rises through a level between two close times; NaN if it is not plain.

    This is Newton's method. It serves only a slack, and its last step squares an error of 1e-6.
    """
    t = 0.5 * (start + stop)
    for _ in range(4):
        value, slope, _ = derivatives(modes, scale, t)
        t += t * (level - value) / slope
        if not (slope > 0.0 and start <= t <= stop):
            break
        if abs(level - value) < 1e-6:
            return t
    return math.nan


@subroutine
def _rise(
    modes: Array,
    discrete: bool,
    scale: float,
    margin: float,
    limits: Array,
    graded: bool,
    least: float,
    budget: int,
    stack: Array,
    series: Array,
) -> float:
    """Close in on the start of the rise only until the limit is clearly met or missed.

    The rise time jumps where a hump grazes the upper level. So the graded slack is how far
    beyond that level the response gets in the time allowed.
    """
    limit, low, high = limits[RISE], limits[LOW], limits[HIGH]
    # The unit of the slack is the way that is left above the upper level, or else 2%.
    early, unit = 0.0, max(-high, 0.02)
    # The rise has not begun before `early`, which is found to these fractions of the limit.
    for fraction in (0.25, 2.0**-5, 2.0**-10, 0.0):
        slack = (fraction / 4.0 if graded else fraction) * limit
        slack = np.floor(slack) if discrete else slack
        early, _, _, budget = search(
            modes, discrete, scale, FIRST, low - margin, slack, 0.0,
            early, math.inf, budget, stack, series,
        )  # fmt: skip
        if math.isnan(early) or (graded and math.isnan(least)):
            break
        if graded:
            if slack:
                begun = math.nan if discrete else _crossing(modes, scale, low, early, early + slack)
                if math.isnan(begun):
                    continue
                early = begun
            _, highest, _ = summit(
                modes, discrete, scale, low - 1.0, 1.0 + high - low + max(least, 0.0) * unit,
                GRADING * unit, early, early + limit, budget, stack, series,
            )  # fmt: skip
            unsure = not margin <= GRADING * unit or (budget < 0 and margin > 0.0)
            return lower_slack(least, (highest - high) / unit, unsure)
        # The limit is met if the upper level is surely reached in time, counted from `early`.
        reached, _, _, budget = search(
            modes, discrete, scale, HIGHEST, high + margin, 0.0, 0.0,
            early, early + limit, budget, stack, series,
        )  # fmt: skip
        if not math.isnan(reached):
            return least
        # It is missed if that level is surely not reached, counted from a time by which the rise
        # has surely begun.
        late, _, _, budget = search(
            modes, discrete, scale, HIGHEST if slack else FIRST, low + margin, 0.0, 0.0,
            early + slack, early + slack if slack else math.inf, budget, stack, series,
        )  # fmt: skip
        if not math.isnan(late):
            reached, _, _, budget = search(
                modes, discrete, scale, HIGHEST, high - margin, 0.0, 0.0,
                early, late + limit, budget, stack, series,
            )  # fmt: skip
            if math.isnan(reached) and budget >= 0:
                return -math.inf
    return math.nan
