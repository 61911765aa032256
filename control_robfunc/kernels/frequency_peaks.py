"""The peak gain of sums of partial fractions, by bisection of the frequency axis.

The gain at any end of an interval is a lower bound on the peak. On an interval the response is
within `remainder` of a cubic, which lies in the convex hull of its four control points: the two
ends, each moved inwards by nothing, and by a third of the length times the slope. A norm is
convex, so the largest at these points, plus the remainder, is an upper bound. An interval is
halved until that is low enough.

Rounding is not counted here. It is a few ε of each term, which the error of the expansion covers.
"""

import math

import numpy as np

from .._types import Array
from .frequency_charts import (
    MAX_DEPTH,
    MAX_INTERVALS,
    fill_chart,
    middle_frequency,
    remainder,
    value_and_slope,
)
from .jit import kernel
from .subroutine import subroutine


def enclose_peaks(
    poles: Array,
    residues: Array,
    through: Array,
    errors: Array,
    discrete: bool,
    is_complex: bool,
    floor: float,
    ceiling: float,
    tolerance: float,
) -> Array:
    """Rows of a lower and an upper bound on each peak, whose response has the given error.

    `poles` and `residues` have the axes (system, entry, term), with the entries of `through` by
    rows. The bounds are within the relative `tolerance`, unless the peak is below `floor` or
    above `ceiling`.
    """
    count, entries, terms = poles.shape
    bounds, side = np.tile([0.0, np.inf], (count, 1)), through.shape[1]
    work = np.empty((entries, terms + 1, 5)), np.empty((MAX_DEPTH + 2, 2))
    points, grams = (
        np.empty((MAX_DEPTH + 3, 2, entries), complex),
        np.empty((2, side, side), complex),
    )
    response = poles, residues, through.reshape(count, entries), errors
    wanted = float(floor), float(ceiling), float(tolerance)
    _search(*response, discrete, 2 + 2 * is_complex, *wanted, *work, points, grams, bounds)
    return bounds


@kernel
def _search(
    poles: Array,
    residues: Array,
    through: Array,
    errors: Array,
    discrete: bool,
    parts: int,
    floor: float,
    ceiling: float,
    tolerance: float,
    chart: Array,
    ends: Array,
    points: Array,
    grams: Array,
    bounds: Array,
) -> None:
    """Fill in the `bounds`, going through each chart from left to right.

    A row of `ends` holds u and the gain there, and one of `points` the value and the slope. Row 0
    is the left end of the interval, and the later rows are a stack of right ends. The last row of
    `points` is scratch.
    """
    entries, spare = through.shape[1], len(points) - 1
    for i in range(len(poles)):
        if not errors[i] < math.inf:
            continue
        middle, best, high = middle_frequency(poles[i], discrete), 0.0, 0.0
        for part in range(parts):
            fill_chart(poles[i], residues[i], through[i], discrete, middle, part, 1.0 + 0.0j, chart)
            # A literal 0 would compile `_norm` twice. A `fresh` end has yet to be evaluated.
            top, fresh = 0 * i, True
            for _ in range(MAX_INTERVALS):
                if fresh:
                    if top < 2:  # The ends of the chart, 0 and 1.
                        ends[top, 0] = top
                    else:
                        ends[top, 0] = 0.5 * (ends[0, 0] + ends[top - 1, 0])
                    for e in range(entries):
                        points[top, 0, e], points[top, 1, e] = value_and_slope(
                            chart, e, ends[top, 0]
                        )
                    ends[top, 1] = _norm(points, top, grams)
                    best = max(best, ends[top, 1])
                if best - errors[i] > ceiling or top > MAX_DEPTH:
                    break
                reach, third = math.inf, (ends[top, 0] - ends[0, 0]) / 3.0
                if top:
                    reach = max(ends[0, 1], ends[top, 1])
                    for end, step in ((0 * top, third), (top, -third)):
                        for e in range(entries):
                            points[spare, 0, e] = points[end, 0, e] + step * points[end, 1, e]
                        reach = max(reach, _norm(points, spare, grams))
                enough = max(floor - errors[i], best * (1.0 + tolerance))
                if reach <= enough:
                    reach += remainder(chart, ends[0, 0], ends[top, 0])
                fresh = not reach <= enough
                if fresh:
                    top += 1
                    continue
                high = max(high, reach)
                ends[0, 0], ends[0, 1] = ends[top, 0], ends[top, 1]
                for e in range(entries):
                    points[0, 0, e], points[0, 1, e] = points[top, 0, e], points[top, 1, e]
                top -= 1
                if not top:
                    break
            if top or ends[0, 0] != 1.0:  # The search ended before the chart did.
                high = math.inf
                break
        if best < math.inf:
            bounds[i, 0], bounds[i, 1] = best - errors[i], high + errors[i]


@subroutine
def _norm(points: Array, at: int, grams: Array) -> float:
    """The largest singular value of the matrix ``points[at, 0]``; infinite if it is not finite.

    Its square is the largest eigenvalue λ of the Gram matrix G, which has a closed form up to
    two rows. Beyond that, λ ≤ tr(G^k)^(1/k) ≤ λ rows^(1/k), and G is squared until one eigenvalue
    holds all but 1e-10 of the trace, or k is 2^36. Either way the result is high by under 1e-10.
    """
    side, total = grams.shape[1], 0.0
    for e in range(points.shape[2]):
        total += points[at, 0, e].real ** 2 + points[at, 0, e].imag ** 2
    if not total < math.inf:
        return math.inf
    if side == 1 or total < 1e-290:
        return math.sqrt(total)
    width, scale = points.shape[2] // side, 1.0 / total
    for r in range(side):
        for c in range(side):
            entry = 0.0j
            for k in range(width):
                entry += points[at, 0, r * width + k] * points[at, 0, c * width + k].conjugate()
            grams[0, r, c] = entry * scale
    if side == 2:
        gap, cross = grams[0, 0, 0].real - 0.5, grams[0, 0, 1]
        return math.sqrt(total * (0.5 + math.sqrt(gap * gap + cross.real**2 + cross.imag**2)))
    growth, weight = 0.0, 0.5
    for step in range(36):
        now, trace = step & 1, 0.0
        for r in range(side):
            for c in range(side):
                trace += grams[now, r, c].real ** 2 + grams[now, r, c].imag ** 2
        growth, weight = growth + weight * math.log(trace), 0.5 * weight
        if trace > 1.0 - 1e-10:
            break
        for r in range(side):
            for c in range(side):
                entry = 0.0j
                for k in range(side):
                    entry += grams[now, r, k] * grams[now, k, c]
                grams[1 - now, r, c] = entry * (1.0 / trace)
    return math.sqrt(total * math.exp(growth))
