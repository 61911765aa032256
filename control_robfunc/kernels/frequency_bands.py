"""Extreme gains over a band, and first falls through a level, of sums of partial fractions.

Both bisect the charts of `frequency_charts`. On an interval the response is within `remainder` of
a cubic P(t) = Σ b_i(t) P_i, where the Bernstein polynomials b_i are positive and add up to 1. No
singular value moves farther than its matrix does (Weyl), so it is enough to bound those of P:

- σ_max is convex, so σ_max(P) ≤ max σ_max(P_i). The same goes for D P D⁻¹ with any constant D.
- P P* = Σ B_k(t) H_k has degree 6, with H_k = Σ C(3,i) C(3,j) / C(6,k) P_i P_j* over i + j = k.
  The least eigenvalue is concave, so σ_min(P)² ≥ min λ_min(H_k).

Frequencies are those of `lti.hinf`. The responses have no more rows than columns.
"""

import math
from typing import NamedTuple

import numpy as np

from .._types import Array
from .constants import EPS
from .frequency_charts import (
    MAX_DEPTH,
    MAX_INTERVALS,
    fill_chart,
    middle_frequency,
    modulus,
    remainder,
    value_and_slope,
)
from .jit import kernel
from .subroutine import subroutine

#: The goals. Their *scores* are σ_max, -σ_min, and σ_max with the channels balanced.
PEAK, TROUGH, SCALED_PEAK = 0, 1, 2
_THREE_CHOOSE, _SIX_CHOOSE = (1.0, 3.0, 3.0, 1.0), (1.0, 6.0, 15.0, 20.0, 15.0, 6.0, 1.0)
#: Jacobi's method converges quadratically, and what it leaves is added to its error.
_JACOBI_SWEEPS = 10
#: Any D gives a bound. A fixed number of Osborne's sweeps makes it smooth in the frequency.
_OSBORNE_SWEEPS = 4
#: Channels are not scaled apart once their squared coupling is this share of the diagonal.
_DECOUPLED = 1e-8


class BandWork(NamedTuple):
    """The scratch arrays of a search."""

    chart: Array
    #: Row 0 is the left end of the interval, and the later rows are a stack of right ends: their
    #: places u, and the values and the slopes there.
    ends: Array
    points: Array
    #: The four control points, and the middle of the cubic.
    controls: Array
    gram: Array
    #: The diagonal of D.
    scales: Array

    @classmethod
    def of(cls, poles: Array, side: int) -> "BandWork":
        """For responses with these poles and so many rows."""
        _, entries, terms = poles.shape
        return cls(
            np.empty((entries, terms + 1, 5)),
            np.empty(MAX_DEPTH + 2),
            np.empty((MAX_DEPTH + 2, 2, entries), complex),
            np.empty((5, entries), complex),
            np.empty((side, side), complex),
            np.empty(side),
        )


def enclose_scores(
    response: tuple[Array, ...],
    discrete: bool,
    is_complex: bool,
    goal: int,
    band: tuple[float, float],
    wanted: tuple[float, float, float],
    scales: Array | None = None,
) -> tuple[Array, Array, Array, Array]:
    """The highest score found, a bound on all, and the frequency and the D of the first.

    `response` has the poles, residues, feedthroughs and errors, as for `enclose_peaks`, and
    `wanted` the floor, the ceiling and the tolerance. The bound includes the error, and the score
    does not. `scales` are factors on the balancing D of each system.
    """
    poles, residues, through, errors = response
    count, side = through.shape[:2]
    found = np.tile([-np.inf, np.inf, 0.0, *[1.0] * side], (count, 1))
    factors = np.ones((count, side)) if scales is None else np.ascontiguousarray(scales)
    fractions = poles, residues, through.reshape(poles.shape[:2]), errors
    limits = tuple(map(float, band)), tuple(map(float, wanted))
    work = BandWork.of(poles, side)
    _search_scores(fractions, discrete, 2 + 2 * is_complex, goal, *limits, factors, work, found)
    return found[:, 0], found[:, 1], found[:, 2], found[:, 3:]


def enclose_first_falls(
    response: tuple[Array, ...],
    discrete: bool,
    is_complex: bool,
    ratio: float,
    wanted: tuple[float, float, float],
) -> tuple[Array, Array]:
    """Frequencies between which each scalar response first falls through its level.

    That is where its modulus falls through `ratio` times that at frequency zero or, with no
    `ratio`, where its real part falls through 0. `wanted` has two frequencies, above and below
    which the bounds need not be close, and the tolerance. Both bounds are infinite if there is no
    fall, and they tell nothing of a response that does not start above the level.
    """
    poles, residues, through, errors = response
    found = np.tile([0.0, np.inf], (len(poles), 1))
    fractions = poles, residues, through.reshape(poles.shape[:2]), errors
    limits, work = tuple(map(float, wanted)), BandWork.of(poles, 1)
    _search_falls(fractions, discrete, 2 + 2 * is_complex, float(ratio), limits, work, found)
    return found[:, 0], found[:, 1]


@kernel
def _search_scores(
    fractions: tuple[Array, Array, Array, Array],
    discrete: bool,
    parts: int,
    goal: int,
    band: tuple[float, ...],
    wanted: tuple[float, ...],
    factors: Array,
    work: BandWork,
    found: Array,
) -> None:
    poles, residues, through, errors = fractions
    floor, ceiling, tolerance = wanted
    ends, zero = work.ends, 0 * parts  # A literal 0 would compile each subroutine once more.
    for i in range(len(poles)):
        noise = errors[i]
        if not noise < math.inf:
            continue
        middle, best, high = middle_frequency(poles[i], discrete), -math.inf, -math.inf
        for part in range(parts):
            if part & 1:
                first, last = middle / band[1], middle / max(band[0], middle)
            else:
                first, last = band[0] / middle, min(band[1], middle) / middle
            if not first <= last:
                continue
            fill_chart(
                poles[i], residues[i], through[i], discrete, middle, part, 1 + 0j, work.chart
            )
            top, is_new = zero, True
            for _ in range(MAX_INTERVALS):
                if is_new:
                    u = first if top == 0 else last if top == 1 else 0.5 * (ends[0] + ends[top - 1])
                    _visit(work, top, u)
                    score = _score(work, top, goal, factors[i])
                    if score > best:
                        best, found[i, 2] = score, _frequency(u, middle, part)
                        for k in range(len(work.scales)):
                            found[i, 3 + k] = work.scales[k]
                is_zero = goal == TROUGH and -best <= noise
                if best - noise > ceiling or is_zero or top > MAX_DEPTH:
                    break
                is_new = True
                if top:
                    reach, spread = _reach(work, top, goal, factors[i])
                    is_new = not reach <= max(floor - spread * noise, best + tolerance * abs(best))
                if is_new:
                    top += 1
                    continue
                high = max(high, reach + spread * noise)
                _advance(work, top)
                top -= 1
                if not top:
                    break
            if top or is_new:
                high = math.inf
                break
        found[i, 0], found[i, 1] = best, high


@kernel
def _search_falls(
    fractions: tuple[Array, Array, Array, Array],
    discrete: bool,
    parts: int,
    ratio: float,
    wanted: tuple[float, ...],
    work: BandWork,
    found: Array,
) -> None:
    """Walk up the axis while the response is surely above the level. The first fall comes after
    the last frequency reached, and before any at which the response is surely below."""
    poles, residues, through, errors = fractions
    ample, scant, tolerance = wanted
    ends, points, controls, zero = work.ends, work.points, work.controls, 0 * parts
    for i in range(len(poles)):
        noise = (1.0 + ratio) * errors[i]  # The level has the error of the DC gain.
        if not noise < math.inf:
            continue
        middle, earliest, latest = middle_frequency(poles[i], discrete), math.inf, math.inf
        level, reached = 0.0, 0.0
        for part in range(parts):
            # The walk goes on to the second chart only if it has come to the end of the first.
            if part & 1 and reached < math.inf:
                continue
            fill_chart(
                poles[i], residues[i], through[i], discrete, middle, part, 1 + 0j, work.chart
            )
            top = zero + 1
            _visit(work, zero, float(part & 1))
            _visit(work, top, 1.0 - ends[0])
            if part == 0:
                level = ratio * modulus(points[0, 0, 0])
                if (
                    not (modulus(points[0, 0, 0]) if ratio else points[0, 0, 0].real)
                    > level + noise
                ):
                    earliest = 0.0
                    break
            for _ in range(MAX_INTERVALS):
                reached = abs(_frequency(ends[0], middle, part))
                end = points[top, 0, 0]
                if (modulus(end) if ratio else end.real) < level - noise:
                    latest = min(latest, abs(_frequency(ends[top], middle, part)))
                is_known = reached > ample or latest < scant or latest <= reached * (1 + tolerance)
                if is_known or top > MAX_DEPTH:
                    break
                error = _fill_controls(work, top)
                if ratio:
                    least = _least_on_cubic(work)
                else:
                    least = min(controls[0, 0].real, controls[1, 0].real, controls[2, 0].real)
                    least = min(least, controls[3, 0].real)
                if least - error > level + noise:
                    _advance(work, top)
                    top -= 1
                    if not top:
                        reached = math.inf
                        break
                else:
                    top += 1
                    _visit(work, top, 0.5 * (ends[0] + ends[top - 1]))
            earliest = min(earliest, reached)
        found[i, 0], found[i, 1] = earliest, latest


@subroutine
def _frequency(u: float, middle: float, part: int) -> float:
    size = middle * u if not part & 1 else middle / u if u else math.inf
    return -size if part > 1 else size


@subroutine
def _visit(work: BandWork, row: int, u: float) -> None:
    work.ends[row] = u
    for e in range(work.points.shape[2]):
        work.points[row, 0, e], work.points[row, 1, e] = value_and_slope(work.chart, e, u)


@subroutine
def _advance(work: BandWork, row: int) -> None:
    """Make a right end the left one."""
    work.ends[0] = work.ends[row]
    for e in range(work.points.shape[2]):
        work.points[0, 0, e], work.points[0, 1, e] = work.points[row, 0, e], work.points[row, 1, e]


@subroutine
def _fill_controls(work: BandWork, row: int) -> float:
    """The cubic from the left end to a right one. It returns the remainder; NaN if not finite."""
    a, b, points, controls = work.ends[0], work.ends[row], work.points, work.controls
    total = 0.0
    for e in range(points.shape[2]):
        p0, p3 = points[0, 0, e], points[row, 0, e]
        p1, p2 = p0 + (b - a) / 3.0 * points[0, 1, e], p3 - (b - a) / 3.0 * points[row, 1, e]
        controls[0, e], controls[1, e], controls[2, e], controls[3, e] = p0, p1, p2, p3
        controls[4, e] = 0.125 * (p0 + p3) + 0.375 * (p1 + p2)
        total += modulus(p0) + modulus(p1) + modulus(p2) + modulus(p3)
    return remainder(work.chart, min(a, b), max(a, b)) if total < 1e150 else math.nan


@subroutine
def _score(work: BandWork, row: int, goal: int, factors: Array) -> float:
    """The score at an end. That of a trough is rounded down."""
    for e in range(work.points.shape[2]):
        work.controls[4, e] = work.points[row, 0, e]
    _balance(work, goal, factors)
    least, most, doubt = _gram_range(work, 0 * row + 4)
    return -math.sqrt(least + doubt) if goal == TROUGH else math.sqrt(most)


@subroutine
def _reach(work: BandWork, row: int, goal: int, factors: Array) -> tuple[float, float]:
    """A bound on the score over an interval, and the factor by which D magnifies an error."""
    error = _fill_controls(work, row)
    if goal == TROUGH:
        return error - _least_on_cubic(work), 1.0
    spread, highest = _balance(work, goal, factors), 0.0
    for k in range(4):
        _, most, doubt = _gram_range(work, k)
        highest = max(highest, most + doubt)
    return math.sqrt(highest) + spread * error, spread


@subroutine
def _balance(work: BandWork, goal: int, factors: Array) -> float:
    """Set D, from the middle control if the goal is scaled. It returns max D / min D.

    Osborne's sweeps (1960) even out the rows and the columns, which for two channels is optimal.
    """
    scales, matrix, side = work.scales, work.controls[4], len(work.scales)
    for k in range(side):
        scales[k] = 1.0
    if goal != SCALED_PEAK:
        return 1.0
    least = 1e-280
    for k in range(side):
        least += _DECOUPLED * _square(matrix[k * side + k])
    for _ in range(_OSBORNE_SWEEPS):  # `scales` holds the squares of D until the end.
        for k in range(side):
            row, column = least, least
            for j in range(side):
                if j != k:
                    row += _square(matrix[k * side + j]) * scales[k] / scales[j]
                    column += _square(matrix[j * side + k]) * scales[j] / scales[k]
            scales[k] *= math.sqrt(column / row)
    smallest, largest = math.inf, 0.0
    for k in range(side):
        scales[k] = math.sqrt(scales[k]) * factors[k]
        smallest, largest = min(smallest, scales[k]), max(largest, scales[k])
    return largest / smallest


@subroutine
def _gram_range(work: BandWork, control: int) -> tuple[float, float, float]:
    """`_eigenvalue_range` of P P*, for a control point scaled to P = D P_i D⁻¹."""
    matrix, scales, side = work.controls[control], work.scales, len(work.scales)
    width, total = len(matrix) // side, 0.0
    for r in range(side):
        for c in range(r + 1):
            entry = 0j
            for k in range(width):
                weight = 1.0 / (scales[k] * scales[k]) if k < side else 1.0
                entry += weight * matrix[r * width + k] * matrix[c * width + k].conjugate()
            work.gram[r, c] = entry * (scales[r] * scales[c])
        total += work.gram[r, r].real
    return _eigenvalue_range(work.gram, width * total)


@subroutine
def _least_on_cubic(work: BandWork) -> float:
    """A lower bound on σ_min of the cubic."""
    controls, side = work.controls, len(work.scales)
    width, total, lowest = controls.shape[1] // side, 0.0, math.inf
    for i in range(4):
        for e in range(controls.shape[1]):
            total += _square(controls[i, e])
    for k in range(7):
        for r in range(side):
            for c in range(r + 1):
                entry = 0j
                for i in range(max(0, k - 3), min(k, 3) + 1):
                    weight = _THREE_CHOOSE[i] * _THREE_CHOOSE[k - i] / _SIX_CHOOSE[k]
                    for e in range(width):
                        product = (
                            controls[i, r * width + e] * controls[k - i, c * width + e].conjugate()
                        )
                        entry += weight * product
                work.gram[r, c] = entry
        least, _, doubt = _eigenvalue_range(work.gram, width * total)
        lowest = min(lowest, least - doubt)
    return math.sqrt(max(lowest, 0.0))


@subroutine
def _eigenvalue_range(gram: Array, size: float) -> tuple[float, float, float]:
    """The extreme eigenvalues of a Hermitian matrix, from its lower half, and their error.

    Jacobi's rotations (Golub and Van Loan, section 8.5) destroy the matrix. What they leave off
    the diagonal moves no eigenvalue by more than its norm. `size` bounds the terms of the entries
    times their number, and 8 EPS of it for each row covers forming and rotating them.
    """
    side, rounding = len(gram), 8.0 * len(gram) * EPS * size
    if not size < math.inf:
        return 0.0, math.inf, math.inf
    left = 0.0
    for sweep in range(_JACOBI_SWEEPS + 1):
        left = 0.0
        for r in range(side):
            for c in range(r):
                gram[c, r] = gram[r, c].conjugate()
                left += 2.0 * modulus(gram[r, c])
        if left <= rounding or sweep == _JACOBI_SWEEPS:
            break
        for q in range(side):
            for p in range(q):
                coupling = modulus(gram[p, q])
                if coupling <= EPS * rounding:
                    continue
                phase = gram[p, q] * (1.0 / coupling)
                tau = (gram[q, q].real - gram[p, p].real) / (2.0 * coupling)
                tangent = math.copysign(1.0, tau) / (abs(tau) + math.sqrt(1.0 + tau * tau))
                cosine = 1.0 / math.sqrt(1.0 + tangent * tangent)
                sine = tangent * cosine * phase
                gram[p, p] -= tangent * coupling
                gram[q, q] += tangent * coupling
                gram[p, q] = gram[q, p] = 0j
                for k in range(side):
                    if k != p and k != q:
                        x, y = gram[k, p], gram[k, q]
                        gram[k, p] = cosine * x - sine.conjugate() * y
                        gram[k, q] = sine * x + cosine * y
                        gram[p, k], gram[q, k] = gram[k, p].conjugate(), gram[k, q].conjugate()
    least, most = math.inf, -math.inf
    for k in range(side):
        least, most = min(least, gram[k, k].real), max(most, gram[k, k].real)
    return least, most, left + rounding


@subroutine
def _square(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag
