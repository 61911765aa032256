"""How time responses stand to bounds in their own units. The conventions are `step_verdict`'s.

A response y = final + f is below a bound if its transient f is below ``bound - final``. The error
of y is the doubt on that level. A lower bound is the same for -y.

A bound is widened by `ALLOWANCE` of itself. One that is zero, or nearly, is widened to `NO_PEAK`
of the response's own peak. That peak is known only to lie in a range, and so the level does too.
"""

import math

from .._types import Array
from .borrowing import borrowing_kernel
from .step_search import HIGHEST, RESOLUTION, search, summit
from .step_verdict import ALLOWANCE, GRADING, NO_PEAK, lower_slack, stay_below
from .subroutine import subroutine

#: How closely the peak behind a bound of zero is found, relatively: for an exact response, for a
#: slack whose unit is that peak, and for a verdict.
_EXACT_PEAK, _GRADED_PEAK, _ROUGH_PEAK = 1e-6, 0.1 * GRADING, 0.25
#: The reference path keeps a level 8 `RESOLUTION` of its Σ|w| above zero. That sum may be some
#: thousands of times ours (see `lti.step.clusters`), which comes to this share of our own.
_REFERENCE_FLOOR = 1e-10


@borrowing_kernel
def bound_slacks(
    modes: Array,
    counts: Array,
    finals: Array,
    errors: Array,
    discrete: bool,
    limits: Array,
    spikes: Array,
    graded: bool,
    budget: int,
    stack: Array,
    series: Array,
    slacks: Array,
) -> None:
    """Hold responses between bounds. `limits` is ``(lower, upper, start, stop)``.

    ``spikes[i]``, unless NaN, is one more value that must lie between the bounds.
    """
    lower, upper, start, stop = limits[0], limits[1], limits[2], limits[3]
    largest = max(abs(lower) if lower > -math.inf else 0.0, abs(upper) if upper < math.inf else 0.0)
    width = 0.5 * upper - 0.5 * lower
    for i in range(len(modes)):
        own, least, size = modes[i, : counts[i]], slacks[i], abs(finals[i])
        if least == -math.inf:
            continue
        for j in range(len(own)):
            size += abs(own[j, 1].real) + abs(own[j, 1].imag)
        if not size + errors[i] < math.inf:
            slacks[i] = math.nan
            continue
        # The work is in units of the bounds or of the final value, unless squares would overflow.
        typical = max(largest, abs(finals[i])) or 0.01 * size
        scale = 1.0 / max(typical, 1e-60 * (size + errors[i]), 1e-300)
        final, error, size = scale * finals[i], scale * errors[i], scale * size
        unit = scale * (width if 0.0 < width < math.inf else largest)
        for side in range(2):
            sign = 1.0 if side else -1.0
            bound = sign * scale * limits[side]
            if bound == math.inf or least == -math.inf:
                continue
            # The level to stay below lies between these. Near zero it follows the response's peak.
            low = high = bound + ALLOWANCE * abs(bound)
            if 0.0 <= bound <= NO_PEAK * (size + error):
                accuracy = _GRADED_PEAK if graded and not unit else _ROUGH_PEAK
                if error == 0.0:
                    accuracy = _EXACT_PEAK
                # The final value and Σ|w| bound the peak, and are enough if they are not far apart.
                peak, ceiling = abs(final) * (stop == math.inf), size
                if accuracy < _ROUGH_PEAK or peak < 0.01 * size:
                    peak, ceiling = _peak(
                        own, discrete, scale, final, size, accuracy,
                        start, stop, budget, stack, series,
                    )  # fmt: skip
                low = high = max(low, NO_PEAK * peak, 8.0 * RESOLUTION * size, 1e-290)
                if error:
                    low = max(bound, NO_PEAK * (peak - error), 1e-290)
                    high = max(high, NO_PEAK * (ceiling + error), _REFERENCE_FLOOR * size)
                unit = unit or max(peak, high)
            level, doubt = 0.5 * (high + low), 0.5 * (high - low) + error
            # A value this near to the bound touches it, and so has no slack of its own.
            near = 2.0 * (high - bound) + error
            spike = sign * scale * spikes[i]
            if spike > low or (graded and spike < bound - near):
                unsure = spike <= high and not graded
                least = lower_slack(least, (level - spike) / unit if graded else -math.inf, unsure)
            if start > stop:
                continue
            touched = False
            if graded:
                first = search(
                    own, discrete, sign * scale, HIGHEST, -math.inf, 0.0, 0.0,
                    start, start, budget, stack, series,
                )[1]  # fmt: skip
                gap = bound - sign * final
                touched = abs(gap - first) <= near or (stop == math.inf and abs(gap) <= near)
            least = stay_below(
                own, discrete, sign * scale, level - sign * final, doubt, graded * unit, touched,
                least, start, stop, budget, stack, series,
            )  # fmt: skip
        slacks[i] = least


@subroutine
def _peak(
    modes: Array,
    discrete: bool,
    scale: float,
    final: float,
    size: float,
    accuracy: float,
    start: float,
    stop: float,
    budget: int,
    stack: Array,
    series: Array,
) -> tuple[float, float]:
    """Bounds on the largest absolute value of a response, which is at most `size`.

    The tolerance shrinks until it is within eight times the `accuracy` of what has been found.
    """
    peak, ceiling, tolerance = 0.0, 0.0, accuracy * size
    while start <= stop:
        ceiling = 0.0
        for side in range(2):
            sign = 1.0 if side else -1.0
            _, low, high = summit(
                modes, discrete, sign * scale, peak - sign * final, math.inf, tolerance,
                start, stop, budget, stack, series,
            )  # fmt: skip
            peak, ceiling = max(peak, low + sign * final), max(ceiling, high + sign * final)
        if not tolerance > 8.0 * max(accuracy * peak, RESOLUTION * size):
            break
        tolerance = max(accuracy * peak, tolerance / 64.0)
    return peak, ceiling
