"""How time responses stand to their limits, with no more searching than the answer needs.

Response i is ``finals[i] + Re Σ w exp(p t)`` over ``modes[i, :counts[i]]``, give or take
``errors[i]``. Each kernel lowers ``slacks[i]``, the least slack over the limits so far. Unless it
is asked for `graded` slacks, it only sets -inf where a limit is missed. NaN stands for a response
whose error, or a search of more than `budget` intervals, leaves the answer open.
"""

import math

import numpy as np

from .._types import Array
from .borrowing import borrowing_kernel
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
    slacks: Array,
) -> None:
    """Hold step responses against limits that are relative to their final values.

    An error that is `fading`, as `Responses` defines it, cannot pass for a late overshoot.
    """
    relative = min(min(limits[RISE], limits[SETTLING]), min(limits[OVERSHOOT], limits[UNDERSHOOT]))
    for i in range(len(modes)):
        final, error, least = finals[i], errors[i], slacks[i]
        if least == -math.inf:
            continue
        if limits[OFFSET] < math.inf:
            least = _compare(abs(final - 1.0), limits[OFFSET], error, graded, least)
        if relative < math.inf and not error < 0.01 * abs(final):
            least = -math.inf if error == 0.0 or least == -math.inf else math.nan
        elif relative < math.inf:
            own, scale = modes[i, : counts[i]], 1.0 / final
            margin = 2.0 * error * abs(scale)
            faded = math.inf
            if fading and 2.0 * margin > limits[OVERSHOOT] and len(own):
                slowest = math.inf
                for j in range(len(own)):
                    slowest = min(slowest, -own[j, 0].real)
                faded = 2.0 * math.log(6.0 * margin / limits[OVERSHOOT]) / slowest
                faded = np.ceil(faded) + 1.0 if discrete else faded
            # Each of these limits is a level that one side of the transient must stay below:
            # the two edges of the band, the overshoot, the undershoot, and the late overshoot.
            for side in range(5):
                limit = limits[BAND if side < 2 else OVERSHOOT + side % 2]
                level = limit + (side == UNDERSHOOT)
                start = limits[SETTLING] if side < 2 else faded if side == 4 else 0.0
                if level + start < math.inf:
                    doubt = 0.25 * limit if side == 4 else margin * (1.0 + level)
                    touched = side >= 2 and limit <= 2.0 * NO_PEAK
                    least = stay_below(
                        own, discrete, -scale if side % 2 else scale, level, doubt,
                        graded * (0.01 if touched else limit), touched, least,
                        start, faded if side == OVERSHOOT else math.inf, budget, stack, series,
                    )  # fmt: skip
            if limits[RISE] < math.inf and least != -math.inf:
                least = _rise(
                    own, discrete, scale, margin, limits, graded, least, budget, stack, series
                )
        slacks[i] = least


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
    missed = (limit - value) / 0.01 if graded else -math.inf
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
    """Where a transient rises through a level between two close times; NaN if it is not plain."""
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
    early, unit = 0.0, max(-high, 0.02)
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
        reached, _, _, budget = search(
            modes, discrete, scale, HIGHEST, high + margin, 0.0, 0.0,
            early, early + limit, budget, stack, series,
        )  # fmt: skip
        if not math.isnan(reached):
            return least
        # A time by which the rise has certainly begun.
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
