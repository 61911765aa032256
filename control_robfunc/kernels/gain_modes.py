"""Whether the gain of a sum of modes stays below 1 at every frequency from zero up to a top.

Over an interval of half-width h, the mode r / (s - λ) leaves its tangent at the centre s₀ by at
most ``|r| h² / (|s₀ - λ|² |s - λ|)``. The norm along a line is convex, so the two ends of the
tangent and that remainder bound the gain. Each lane holds one interval.
"""

import math
from typing import Any

import numpy as np

from .._types import Array
from .constants import EPS, FAIL, PASS, UNSURE
from .gain_sweep import CLEAR_EXCESS
from .jit import kernel
from .lanes import WIDTH, aligned, conj, if_above, real, root, sheet, size, square
from .panels import entry, put, spread
from .subroutine import subroutine

#: The rows of the real sheet.
CENTRE, HALF, BELOW, ABOVE = range(4)
#: The rows of the complex sheet. An interval's gain and its change to one end are matrices.
RESOLVENT, GAIN, TREND, FACTOR = range(4)


def mode_verdicts(poles: Array, b: Array, c: Array, d: Array, errors: Array, tops: Array) -> Array:
    """`PASS`, `FAIL` or `UNSURE` for each ``d + c (s - diag(poles))⁻¹ b``, with stable poles.

    The true gain differs from that by at most `errors`. There are no more inputs than outputs.
    """
    n, rounds = poles.shape[1], 100 + 4 * poles.shape[1]
    reals = aligned((ABOVE + 1, 1), np.dtype(float))
    work = aligned((FACTOR + 1, max(n, d.shape[1] * d.shape[2])), np.dtype(complex))
    strengths = np.linalg.norm(b, axis=2) * np.linalg.norm(c, axis=1)
    pending, verdicts = np.empty((2 * WIDTH * (rounds + 1), 2)), np.empty(len(poles), np.int8)
    poles, b, c, d = (np.ascontiguousarray(part, complex) for part in (poles, b, c, d))
    _run(poles, b, c, d, strengths, errors, tops, rounds, reals, work, pending, verdicts)
    return verdicts


@kernel
def _run(
    poles: Array,
    b: Array,
    c: Array,
    d: Array,
    strengths: Array,
    errors: Array,
    tops: Array,
    rounds: int,
    real_memory: Array,
    work_memory: Array,
    pending: Array,
    verdicts: Array,
) -> None:
    reals, work = sheet(real_memory), sheet(work_memory)
    n, outputs, inputs = poles.shape[1], d.shape[1], d.shape[2]
    for k in range(len(poles)):
        edge = tops[k] / 2
        for m in range(n):
            edge = min(edge, (abs(poles[k, m].real) + abs(poles[k, m].imag)) / 2)
        ratio, count = math.pow(tops[k] / edge, 1 / (WIDTH - 1)), WIDTH
        # The low frequencies are on top of the stack, where a failure is likeliest.
        for place in range(WIDTH - 1, -1, -1):
            pending[place, 0] = pending[place + 1, 1] if place < WIDTH - 1 else 0.0
            pending[place, 1], edge = edge if place else tops[k], edge * ratio
        verdict = UNSURE
        for _ in range(rounds):
            taken = min(count, WIDTH)
            count -= taken
            for lane in range(WIDTH):
                place = count + min(lane, taken - 1)
                low, high = pending[place, 0], pending[place, 1]
                put(reals, CENTRE, lane, 0.5 * (low + high))
                put(reals, HALF, lane, 0.5 * (high - low) + 4 * EPS * high)

            remainder = spread(0.0)
            for m in range(n):
                decay, offset = -poles[k, m].real, reals[CENTRE, 0] - poles[k, m].imag
                inverse, gap = 1.0 / (square(offset) + decay * decay), size(offset) - reals[HALF, 0]
                work[RESOLVENT, m] = (decay - spread(1j) * offset) * inverse
                remainder += strengths[k, m] * inverse / if_above(gap, decay, gap, decay)
            room = 1.0 - errors[k] - 1.001 * square(reals[HALF, 0]) * remainder
            for i in range(outputs):
                for j in range(inputs):
                    gain, slope = spread(d[k, i, j]), spread(0j)
                    for m in range(n):
                        term = spread(c[k, i, m] * b[k, m, j]) * work[RESOLVENT, m]
                        gain += term
                        slope += term * work[RESOLVENT, m]
                    work[GAIN, i * inputs + j] = gain
                    work[TREND, i * inputs + j] = slope * spread(1j) * reals[HALF, 0]
            below = room
            for side in (-1.0, 1.0):
                below = if_above(below, 0.0, _headroom(work, side, room, outputs, inputs), below)
            too_high = spread(1.0 + CLEAR_EXCESS + errors[k])
            reals[BELOW, 0], reals[ABOVE, 0] = (
                below,
                _headroom(work, 0.0, too_high, outputs, inputs),
            )

            for lane in range(taken):
                if entry(reals, ABOVE, lane) < 0:
                    verdict = FAIL
                if not entry(reals, BELOW, lane) > 0:
                    centre, half = entry(reals, CENTRE, lane), entry(reals, HALF, lane)
                    low, high = max(centre - half, 0.0), centre + half
                    one, other = centre - half / 3, centre + half / 3
                    if 1e-9 * high < 4 * low < high:
                        one, other = math.sqrt(low * high), centre
                    for edges in ((other, high), (one, other), (low, one)):
                        pending[count, 0], pending[count, 1] = edges
                        count += 1
            if verdict == FAIL:
                break
            if count == 0:
                verdict = PASS
                break
        verdicts[k] = verdict


@subroutine
def _headroom(work: Any, side: float, bound: Any, outputs: int, inputs: int) -> Any:
    """Positive where X = gain + side * trend has a norm below `bound`, and negative where above.

    It is the first pivot of Cholesky's method on bound² - X*X that is not positive, or the last.
    """
    pivot = spread(1.0)
    for i in range(inputs):
        for j in range(i, inputs):
            value = spread(1 + 0j if i == j else 0j) * square(bound)
            for r in range(0, outputs * inputs, inputs):
                own = work[GAIN, r + i] + side * work[TREND, r + i]
                value -= conj(own) * (work[GAIN, r + j] + side * work[TREND, r + j])
            for r in range(0, i * inputs, inputs):
                value -= conj(work[FACTOR, r + i]) * work[FACTOR, r + j]
            if j == i:
                pivot = if_above(pivot, 0.0, real(value), pivot)
            else:
                work[FACTOR, i * inputs + j] = value / root(pivot)
    return pivot
