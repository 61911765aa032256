"""Extremes and crossings of a response that is given as Legendre polynomials on pieces."""

import numpy as np
from numpy.polynomial import legendre

from .._types import Array
from .jit import kernel
from .method_of_steps import TERMS
from .subroutine import subroutine

#: The entries of a reading. Times are NaN where there is no such time.
RISE_START, RISE_END, SETTLED, LEAST, LEAST_TIME, MOST, MOST_TIME, ARRIVAL, ENTRIES = range(9)
#: The parts of a piece, each of which is taken to hold at most one turning point.
_PARTS = 12
#: Values this near, relative to their size, are the same: a flat top peaks where it starts.
_TIE = 1e-10
#: From Legendre coefficients to those of the powers.
_TO_POWERS = np.array(
    [np.r_[legendre.leg2poly(row), np.zeros(TERMS)][:TERMS] for row in np.eye(TERMS)]
)


@kernel
def read_pieces(knots: Array, pieces: Array, question: Array, reading: Array) -> None:
    """Fill `reading` for the output, which is the last signal of the `pieces`.

    The `question` holds the first and last time, the final value, and as fractions of that the two
    levels of the rise and the half-width of the settled band.
    """
    start, end = question[0], question[1]
    powers, slopes = np.empty(TERMS), np.empty(TERMS)
    reading[:] = np.nan
    reading[SETTLED], reading[LEAST], reading[MOST] = 0.0, np.inf, -np.inf
    previous = 0.0
    for piece in range(1, len(pieces)):
        left, right = knots[piece], knots[piece + 1]
        if right <= start or left > end:
            continue
        powers[:] = 0.0
        for m in range(TERMS):
            for p in range(m + 1):
                powers[p] += pieces[piece, -1, m] * _TO_POWERS[m, p]
        slopes[-1] = 0.0
        for p in range(1, TERMS):
            slopes[p - 1] = p * powers[p]
        middle, half = (left + right) / 2, (right - left) / 2
        first = -1.0 if start <= left else (start - middle) / half
        last = 1.0 if end >= right else (end - middle) / half
        since = first
        _visit(powers, first, first, middle, half, previous, question, reading)
        for part in range(_PARTS):
            low = first + (last - first) * part / _PARTS
            high = first + (last - first) * (part + 1) / _PARTS
            if (_value(slopes, low) > 0) != (_value(slopes, high) > 0):
                turn = _crossing(slopes, low, high, 0.0)
                _visit(powers, since, turn, middle, half, _value(powers, since), question, reading)
                since = turn
        _visit(powers, since, last, middle, half, _value(powers, since), question, reading)
        previous = _value(powers, last)


@subroutine
def _visit(
    powers: Array,
    low: float,
    high: float,
    middle: float,
    half: float,
    before: float,
    question: Array,
    reading: Array,
) -> None:
    """Take note of a stretch over which the response is monotonic, or of a jump from `before`."""
    value, time, final, band = _value(powers, high), middle + half * high, question[2], question[5]
    if value < reading[LEAST] - _TIE * abs(value):
        reading[LEAST], reading[LEAST_TIME] = value, time
    if value > reading[MOST] + _TIE * abs(value):
        reading[MOST], reading[MOST_TIME] = value, time
    if final == 0:
        return
    for entry in (RISE_START, RISE_END):
        if np.isnan(reading[entry]) and value / final >= question[3 + entry]:
            reading[entry] = middle + half * _crossing(
                powers, low, high, final * question[3 + entry]
            )
    if abs(value / final - 1) > band:
        reading[SETTLED] = time
    elif abs(before / final - 1) > band:
        edge = final * (1 + band if before / final > 1 else 1 - band)
        reading[SETTLED] = middle + half * _crossing(powers, low, high, edge)
    # A response arrives at its final value only if it comes from afar. Otherwise it tends to it.
    if np.isnan(reading[ARRIVAL]) and abs(value / final - 1) < _TIE < 1e-6 * abs(
        before / final - 1
    ):
        reading[ARRIVAL] = time


@subroutine
def _value(powers: Array, xi: float) -> float:
    total = 0.0
    for p in range(TERMS - 1, -1, -1):
        total = total * xi + powers[p]
    return total


@subroutine
def _crossing(powers: Array, low: float, high: float, level: float) -> float:
    """Where a polynomial passes a level between two points, by bisection."""
    ends_above = _value(powers, high) > level
    while high - low > 1e-9:
        middle = (low + high) / 2
        if (_value(powers, middle) > level) == ends_above:
            high = middle
        else:
            low = middle
    return high
