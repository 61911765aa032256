"""The winding of det(I - ΔM(s)) along a tabulated path.

Δ has no more rows than columns. On each piece of the path, M is a polynomial P(u) up to a known
error, and u runs through the unit disc at no more than unit speed as τ goes from -1 to 1.

With K = (I - ΔP(u))⁻¹ Δ and Z = K (M - P(u)), the determinant is det(I - ΔP(u)) det(I - Z), and

    |log det(I - Z)| ≤ |tr Z| + Σ ‖Z‖_F^k / k  (k ≥ 2)  ≤  -log(1 - z),

if both |tr Z| and ‖Z‖_F are at most z. So where z ≤ `_TRUST` the determinant is not zero, and its
phase is within π/2 of that at u. Within a distance h of u, Taylor's theorem gives

    z ≤ max(|tr K P'|, ‖K P'‖_F) h + ‖K‖_F (curvature h² + error) + rounding.

Such intervals are made to overlap until they cover a piece. The phases at neighbouring centres
then differ by less than π, which fixes their branch.
"""

import cmath
import math

import numpy as np

from .._types import Array
from .constants import EPS, FAIL, PASS, UNSURE
from .jit import kernel

#: A piece has a *small gain* for a sample if ‖Δ‖ ‖M‖ is below this all along it.
SMALL_GAIN = 0.9
#: At the border of such a piece, ‖Δ‖ ‖M - P‖ must be below this, so that ‖ΔP‖ is still below 1.
_BORDER_ERROR = 0.04
#: -log(1 - 0.75) is 1.39, which is below π/2.
_TRUST = 0.75
#: Forming I - ΔP and eliminating change it by about ε ‖I - ΔP‖ for each entry of Δ. That is an
#: estimate of first order, and it is taken this many times.
ROUNDINGS = 16


@kernel
def back_substitute(upper: Array, ends: Array, reciprocals: Array, right: Array) -> None:
    """Solve ``(diag(1 / reciprocals[p]) - upper) x = right[p, c]`` in place, for all p and c.

    Row i of `upper` is read from column ``i + 1`` up to but not including ``ends[i]``.
    """
    for p in range(right.shape[0]):
        for c in range(right.shape[1]):
            for i in range(right.shape[2] - 1, -1, -1):
                total = right[p, c, i]
                for j in range(i + 1, ends[i]):
                    total += upper[i, j] * right[p, c, j]
                right[p, c, i] = total * reciprocals[p, i]


@kernel
def place_and_measure(
    points: Array,
    rows: Array,
    cols: Array,
    sources: Array,
    weights: Array,
    through: Array,
    ceiling: float,
    deltas: Array,
    sizes: Array,
) -> None:
    """Add each point's Δ to `deltas`, and bound its spectral norm from above in `sizes`.

    With G = ΔΔ*, ‖Δ‖⁴ = ‖G²‖ is at most the largest row sum of |G²|. That is exact for a diagonal
    Δ, and otherwise makes the bound high by at most the eighth root of the number of rows.
    It is infinite unless ``‖(I - Δ through)⁻¹ Δ‖_F`` is at most `ceiling`.
    """
    k, width = deltas.shape[1], deltas.shape[2]
    gram, system = np.empty((k, k), np.complex128), np.empty((k, k + width), np.complex128)
    for n in range(points.shape[0]):
        for e in range(rows.size):
            deltas[n, rows[e], cols[e]] += weights[e] * points[n, sources[e]]
        scale = 1e-300
        for i in range(k):
            for c in range(width):
                scale += abs(deltas[n, i, c].real) + abs(deltas[n, i, c].imag)
        shrink = 1 / scale
        for i in range(k):
            for j in range(k):
                total = 0j
                for c in range(width):
                    total += (shrink * deltas[n, i, c]) * (shrink * deltas[n, j, c]).conjugate()
                gram[i, j] = total
        largest = 0.0
        for i in range(k):
            row_sum = 0.0
            for j in range(k):
                total = 0j
                for c in range(k):
                    total += gram[i, c] * gram[c, j]
                row_sum += math.sqrt(total.real**2 + total.imag**2)
            largest = max(largest, row_sum)
        sizes[n] = scale * math.sqrt(math.sqrt(largest))
        if ceiling < np.inf and not close_loop(deltas, n, through, k > 1, system)[1] <= ceiling:
            sizes[n] = np.inf


@kernel
def follow_path(
    deltas: Array,
    sizes: Array,
    picks: Array,
    coefficients: Array,
    shapes: Array,
    bounds: Array,
    closed: bool,
    max_steps: int,
    verdicts: Array,
) -> int:
    """Tell for each of ``deltas[picks]`` whether the determinant winds, which is `FAIL`.

    Returns the steps taken.

    Piece p has the polynomial ``coefficients[p]``, with M flattened by rows; ``shapes[p]`` holds
    the tangent and the bend of u(τ); ``bounds[p]`` bounds ‖M‖, ‖P''‖_F / 2 and ‖M - P‖_F. The
    path is either `closed` or one half of a symmetric one.

    Pieces with a small gain are skipped: there the phase is a continuous function of ΔM alone,
    which is needed only at their borders.
    """
    k, width = deltas.shape[1], deltas.shape[2]
    pieces, degree = coefficients.shape[0], coefficients.shape[1] - 1
    value, slope = np.empty(k * width, np.complex128), np.empty(k * width, np.complex128)
    system = np.empty((k, k + width), np.complex128)
    all_steps = 0
    for position in range(picks.size):
        n = picks[position]
        size, steps, certain = sizes[n], 0, True
        phase, previous, started, stride = 0.0, 0.0, False, 1.0
        for p in range(pieces):
            gain, curvature, error = bounds[p, 0], bounds[p, 1], bounds[p, 2]
            if size * gain < SMALL_GAIN:
                continue
            before, after = max(p - 1, 0), min(p + 1, pieces - 1)
            if closed:
                before, after = (p - 1) % pieces, (p + 1) % pieces
            # Whether the neighbours are skipped, so that the phase is needed at the borders.
            entering = size * bounds[before, 0] < SMALL_GAIN
            leaving = size * bounds[after, 0] < SMALL_GAIN
            certain = size * error < _BORDER_ERROR or not (entering or leaving)
            covered, stride = -1.0, 1.0
            while certain and (covered < 1 or leaving):
                steps += 1
                at_border = entering or covered >= 1
                tau = covered if at_border else min(covered + stride, (covered + 1) / 2)
                tangent, bend = shapes[p, 0], shapes[p, 1]
                u = tangent * tau if bend == 0 else tangent * (cmath.exp(bend * tau) - 1)
                for e in range(k * width):
                    value[e], slope[e] = coefficients[p, degree, e], 0.0
                for power in range(degree - 1, -1, -1):
                    for e in range(k * width):
                        slope[e] = slope[e] * u + value[e]
                        value[e] = value[e] * u + coefficients[p, power, e]
                angle, loop_norm = close_loop(deltas, n, value, not at_border, system)

                if covered < 1:
                    squares, trace = 0.0, 0j
                    for i in range(k):
                        for j in range(k):
                            total = 0j
                            for c in range(width):
                                total += system[i, k + c] * slope[c * k + j]
                            squares += total.real**2 + total.imag**2
                            if i == j:
                                trace += total
                    rate = math.sqrt(max(squares, trace.real**2 + trace.imag**2))
                    # The norms of I - ΔP and of its inverse, I + KP, bound the condition number.
                    condition = (1 + size * gain) * (1 + loop_norm * gain)
                    rounding = ROUNDINGS * k * width * EPS * condition
                    room = _TRUST - loop_norm * error - rounding
                    certain = room > 0 and steps < max_steps
                    # The root of rate * h + loop_norm * curvature * h² = room.
                    span = 2 * room / (rate + math.sqrt(rate**2 + 4 * loop_norm * curvature * room))
                    # The next centre is tried a little nearer than this one would have allowed.
                    if not span >= tau - covered:
                        stride = 0.6 * (tau - covered)
                        continue
                    covered, stride = min(tau + span, 1.0), 0.8 * span
                    if entering:
                        # The phase starts from the branch that skipped pieces use.
                        phase += angle
                        started = entering = False
                else:
                    phase -= angle
                    leaving = False
                if started:
                    turn = angle - previous
                    phase += turn - 2 * math.pi * math.floor(turn / (2 * math.pi) + 0.5)
                previous, started = angle, True
            if not certain:
                break
        all_steps += steps
        verdicts[position] = UNSURE
        if certain and abs(phase) < np.inf:  # It is near a multiple of π.
            verdicts[position] = PASS if abs(phase) < math.pi / 2 else FAIL
    return all_steps


@kernel
def close_loop(
    deltas: Array, n: int, value: Array, pivoting: bool, system: Array
) -> tuple[float, float]:
    """The phase of det(I - ΔM) and the Frobenius norm of K = (I - ΔM)⁻¹ Δ.

    K is left in the last columns of `system`. If ‖ΔM‖ < 1 no pivoting is needed and every pivot
    has a positive real part, so that the sum of their phases is continuous in ΔM.
    """
    k, width = deltas.shape[1], deltas.shape[2]
    for i in range(k):
        for j in range(k):
            system[i, j] = 1.0 if i == j else 0.0
        for c in range(width):
            entry = system[i, k + c] = deltas[n, i, c]
            if entry != 0:
                for j in range(k):
                    system[i, j] -= entry * value[c * k + j]
    angle, determinant = 0.0, 1 + 0j
    for j in range(k):
        best, largest = j, 0.0
        for i in range(j, k if pivoting else j + 1):
            square = system[i, j].real ** 2 + system[i, j].imag ** 2
            if square > largest:
                best, largest = i, square
        pivot = system[best, j]
        reciprocal = pivot.conjugate() * (1 / largest)
        for c in range(j, k + width):
            entry = system[best, c]
            system[best, c] = system[j, c]
            system[j, c] = entry * reciprocal
        for i in range(k):
            factor = system[i, j]
            if i != j:
                for c in range(j + 1, k + width):
                    system[i, c] -= factor * system[j, c]
        determinant *= pivot if best == j else -pivot
        if not pivoting or j % 4 == 3 or j == k - 1:  # Often enough to rule out overflow.
            angle, determinant = angle + math.atan2(determinant.imag, determinant.real), 1 + 0j
    squares = 0.0
    for i in range(k):
        for c in range(k, k + width):
            squares += system[i, c].real ** 2 + system[i, c].imag ** 2
    return angle, math.sqrt(squares)
