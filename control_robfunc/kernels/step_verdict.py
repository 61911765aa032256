"""Whether step responses meet their limits, with no more searching than the answer needs."""

import math

import numpy as np

from .._types import Array
from .constants import FAIL, PASS, UNSURE
from .jit import kernel
from .step_search import FIRST, HIGHEST, search

#: Places in the array `limits`. The first five are limits, infinite where none is set: times,
#: in samples if discrete, and fractions. The rest are levels of ``y / final - 1``.
RISE, SETTLING, OVERSHOOT, UNDERSHOOT, OFFSET, LOW, HIGH, BAND = range(8)


@kernel
def judge_steps(
    modes: Array,
    counts: Array,
    finals: Array,
    errors: Array,
    discrete: bool,
    limits: Array,
    budget: int,
    stack: Array,
    series: Array,
    verdicts: Array,
) -> None:
    """Judge each response ``finals[i] + Re Σ w exp(p t)``, over ``modes[i, :counts[i]]``.

    A verdict holds for every response within ``errors[i]`` of that one. It is `UNSURE` if they
    differ, or if telling takes more than `budget` intervals.
    """
    relative = min(min(limits[RISE], limits[SETTLING]), min(limits[OVERSHOOT], limits[UNDERSHOOT]))
    for i in range(len(modes)):
        final, error = finals[i], errors[i]
        excess = abs(final - 1.0) - limits[OFFSET]
        verdict = FAIL if excess > error else PASS if excess <= -error else UNSURE
        if verdict == FAIL or relative == math.inf:
            verdicts[i] = verdict
            continue
        if not error < 0.01 * abs(final):
            verdicts[i] = FAIL if error == 0.0 else UNSURE
            continue
        own, scale, left = modes[i, : counts[i]], 1.0 / final, budget
        margin = 2.0 * error * abs(scale)
        # Each of these limits is a level that one side of the transient must stay below.
        for side in range(4):
            sign, start = -1.0 if side % 2 else 1.0, 0.0
            if side < 2:
                level, start = limits[BAND], limits[SETTLING]
            else:
                level = limits[OVERSHOOT] if side == 2 else 1.0 + limits[UNDERSHOOT]
            if level + start == math.inf:
                continue
            doubt = margin * (1.0 + level)
            if doubt >= level:
                verdict, level = UNSURE, level + doubt
                doubt = 0.0
            _, highest, _, left = search(
                own, discrete, sign * scale, HIGHEST, level - doubt, 2.0 * doubt,
                start, math.inf, left, stack, series,
            )  # fmt: skip
            if highest >= level + doubt:
                verdict = FAIL
                break
            if highest >= level - doubt or left < 0:
                verdict = UNSURE
        if verdict != FAIL and limits[RISE] < math.inf:
            rise = _judge_rise(own, discrete, scale, margin, limits, budget, stack, series)
            verdict = verdict if rise == PASS else rise
        verdicts[i] = verdict


@kernel
def _judge_rise(
    modes: Array,
    discrete: bool,
    scale: float,
    margin: float,
    limits: Array,
    budget: int,
    stack: Array,
    series: Array,
) -> int:
    """Close in on the start of the rise only until the limit is clearly met or missed."""
    limit, low, high = limits[RISE], limits[LOW], limits[HIGH]
    early = 0.0
    for fraction in (0.25, 2.0**-5, 2.0**-10, 0.0):
        slack = np.floor(fraction * limit) if discrete else fraction * limit
        early, _, _, budget = search(
            modes, discrete, scale, FIRST, low - margin, slack,
            early, math.inf, budget, stack, series,
        )  # fmt: skip
        if math.isnan(early):
            break
        reached, _, _, budget = search(
            modes, discrete, scale, HIGHEST, high + margin, 0.0,
            early, early + limit, budget, stack, series,
        )  # fmt: skip
        if not math.isnan(reached):
            return PASS
        # A time by which the rise has certainly begun.
        late, _, _, budget = search(
            modes, discrete, scale, HIGHEST if slack else FIRST, low + margin, 0.0,
            early + slack, early + slack if slack else math.inf, budget, stack, series,
        )  # fmt: skip
        if not math.isnan(late):
            reached, _, _, budget = search(
                modes, discrete, scale, HIGHEST, high - margin, 0.0,
                early, late + limit, budget, stack, series,
            )  # fmt: skip
            if math.isnan(reached) and budget >= 0:
                return FAIL
    return UNSURE
