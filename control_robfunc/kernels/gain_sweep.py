"""Whether a closed loop's gain stays below a level along a tabulated path.

The table is that of `kernels.winding`, for an M with performance channels after those of Δ.
"""

import cmath
import math

import numpy as np

from .._types import Array
from .constants import EPS, FAIL, PASS, UNSURE
from .jit import kernel
from .subroutine import subroutine
from .winding import ROUNDINGS, close_loop

#: The gain is called too high only by this fraction, which is more than any allowance that the
#: reference path makes for rounding.
CLEAR_EXCESS = 3e-6
#: An interval this short is given up on.
_SHORTEST = 1e-7


@kernel
def sweep_gains(
    deltas: Array,
    sizes: Array,
    picks: Array,
    coefficients: Array,
    shapes: Array,
    bounds: Array,
    level: float,
    max_steps: int,
    verdicts: Array,
) -> int:
    """Compare the gain of each of ``deltas[picks]`` with `level`; return the steps taken.

    At a point where M is P, let K = (I - ΔP₁₁)⁻¹ Δ padded with zeros, L = [P₂₁K, I] and
    R = [KP₁₂; I]. Where M is P + E, the closed loop G has become G + L E (I - KE)⁻¹ R. That is a
    straight line up to a remainder of second order, and the norm along a line is convex, so
    testing the two ends of an interval covers it.

    Within a stride h, E is P' (u - u₀) plus a part of at most ``bent = error + curvature h²``, and
    so ‖E‖ ≤ ``moved = bent + ‖P'‖ h``. By the Neumann series, G leaves its line by at most

        ‖L‖ ‖R‖ (bent + ‖K‖ moved² / (1 - ‖K‖ moved)),

    where ‖L‖² ≤ 1 + ‖P₂₁K‖_F², and likewise for R. An arc u leaves its own tangent by at most
    |bend| h² / 2. At the centre alone, with ‖K‖ error < 1/2, G is off by at most 2 ‖L‖ ‖R‖ error.
    """
    k, width = deltas.shape[1], deltas.shape[2]
    pieces, terms, height, breadth = coefficients.shape
    outputs, inputs = height - width, breadth - k
    value, slope = _zeros(height, breadth), _zeros(height, breadth)
    system, closure = _zeros(k, k + width), _zeros(breadth, height)
    inner = _zeros(width, k).reshape(k * width)
    left, right, half = _zeros(outputs, height), _zeros(breadth, inputs), _zeros(height, inputs)
    gain, trend, scratch = _zeros(outputs, inputs), _zeros(outputs, inputs), _zeros(inputs, inputs)
    all_steps, first = 0, 0 * k  # A literal 0 would compile each helper twice.
    for position in range(picks.size):
        n, verdict, steps = picks[position], PASS, 0
        for p in range(pieces):
            size, curvature, error = bounds[p, 0], bounds[p, 1], bounds[p, 2]
            tangent, bend = shapes[p, 0], shapes[p, 1]
            covered, stride = -1.0, 1.0
            while covered < 1 and verdict != FAIL and steps < max_steps:
                steps += 1
                stride = min(stride, (1 - covered) / 2)
                tau = covered + stride
                u, velocity = tangent * tau, tangent
                if bend != 0:
                    u = tangent * (cmath.exp(bend * tau) - 1)
                    velocity = (u + tangent) * bend
                speed = 0.0
                for i in range(height):
                    for j in range(breadth):
                        total, derivative = 0j, 0j
                        for power in range(terms - 1, -1, -1):
                            derivative = derivative * u + total
                            total = total * u + coefficients[p, power, i, j]
                        value[i, j], slope[i, j] = total, derivative
                        speed += derivative.real**2 + derivative.imag**2
                        if i < width and j < k:
                            inner[i * k + j] = total
                loop_norm = close_loop(deltas, n, inner, k > 1, system)[1]
                for i in range(k):
                    for j in range(width):
                        closure[i, j] = system[i, k + j]
                left_square = _multiply(value, width, closure, first, left)
                right_square = _multiply(closure, first, value, k, right)
                for i in range(outputs):
                    left[i, width + i] = 1.0
                for j in range(inputs):
                    right[k + j, j] = 1.0
                _multiply(value, width, right, first, gain)
                _multiply(slope, first, right, first, half)
                trend_norm = math.sqrt(_multiply(left, first, half, first, trend))

                leverage = math.sqrt((1 + left_square) * (1 + right_square))
                # Rounding counts as one more error of the table.
                known = error + ROUNDINGS * height * breadth * EPS * size * (1 + sizes[n] * size)
                bent = known + curvature * stride**2
                moved = bent + math.sqrt(speed) * stride
                remainder = leverage * (bent + loop_norm * moved**2 / (1 - loop_norm * moved))
                room = level - remainder - trend_norm * abs(bend) * stride**2 / 2
                if (
                    loop_norm * moved < 0.9
                    and _is_below(gain, trend, stride * velocity, room, scratch)
                    and _is_below(gain, trend, -stride * velocity, room, scratch)
                ):
                    covered, stride = min(tau + stride, 1.0), 2 * stride
                    continue
                doubt = 2 * leverage * known if loop_norm * known < 0.5 else np.inf
                too_high = level * (1 + CLEAR_EXCESS) + doubt
                if doubt < level and not _is_below(gain, trend, 0j, too_high, scratch):
                    verdict = FAIL
                elif stride > _SHORTEST and _is_below(gain, trend, 0j, level - doubt, scratch):
                    stride /= 2
                else:
                    # The gain may yet be clearly too high further on.
                    verdict = UNSURE
                    covered, stride = tau + stride, 2 * stride
            if covered < 1 and verdict != FAIL:
                verdict = UNSURE
        verdicts[position] = verdict
        all_steps += steps
    return all_steps


@kernel
def _zeros(rows: int, cols: int) -> Array:
    return np.zeros((rows, cols), np.complex128)


@subroutine
def _multiply(a: Array, first_row: int, b: Array, first_col: int, out: Array) -> float:
    """Fill `out` from ``a[first_row:] @ b[:, first_col:]``; return its squared Frobenius norm."""
    squares = 0.0
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            total = 0j
            for c in range(b.shape[0]):
                total += a[first_row + i, c] * b[c, first_col + j]
            out[i, j] = total
            squares += total.real**2 + total.imag**2
    return squares


@subroutine
def _is_below(gain: Array, trend: Array, step: complex, bound: float, scratch: Array) -> bool:
    """Whether X = gain + step * trend has a norm below `bound`, by factoring I - X*X / bound²."""
    if not bound > 0:
        return False
    shrink = 1 / bound
    for i in range(gain.shape[1]):
        for j in range(i, gain.shape[1]):
            entry = 1 + 0j if i == j else 0j
            for r in range(gain.shape[0]):
                own = shrink * (gain[r, i] + step * trend[r, i])
                entry -= own.conjugate() * (shrink * (gain[r, j] + step * trend[r, j]))
            for above in range(i):
                entry -= scratch[above, i].conjugate() * scratch[above, j]
            if j > i:
                scratch[i, j] = entry * scratch[i, i].real
            elif entry.real > 0:
                scratch[i, i] = 1 / math.sqrt(entry.real)
            else:
                return False
    return True
