"""The step or impulse response of a system with delays, by the method of steps.

    x' = A x + B w,    z = C x + D w,    w_k(t) = z_k(t - τ_k).

The last w is the input, and the last z is the output. Over one step every signal is a sum of
Legendre polynomials, which may jump from step to step: the discontinuous Galerkin method. It is
L-stable, so a fast pole limits no step once it has died away.

Each w is the least-squares fit to the past of its z, so no narrow pulse can slip between sampling
points. A step may be longer than a delay; that part of w is then solved for.

A step is accepted if the fits, and the jumps that the method leaves in C x, are small. Impulses,
jumps and kinks recur at sums of the delays. They are followed as *events*, on which steps end.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from .._types import Array
from .jit import kernel
from .subroutine import subroutine

#: The number of Legendre polynomials.
TERMS = 8
#: The error of a step, relative to the largest value of each signal. It is that at the step's
#: start, where the error is largest.
TOLERANCE = 2e-7
#: A signal has come to rest within this fraction of its largest value.
_AT_REST = 1e-6
#: A signal that is a difference is held to this fraction of its terms, at least.
_CANCELLATION = 1e-4
#: Times that differ by this fraction are the same.
_SAME_TIME = 1e-13
#: A jump in a higher derivative is left to the control of the error.
_HIGHEST_ORDER = 4.0
#: How a simulation ends: as it was meant to, out of room, or with an overflow.
FINISHED, UNFINISHED, OVERFLOWED = 0, 1, 2


def _galerkin() -> tuple[Array, Array, Array]:
    """One of each conjugate pair among the eigenvalues of S, with its columns of T and rows of T⁻¹.

    The coefficients Y of x - x(start) over a step h solve S Y = h (A x + B w), where
    S[m, n] = (2m + 1) (∫ P_n' P_m + P_n(-1) P_m(-1)).
    """
    m, n = np.indices((TERMS, TERMS))
    matrix = (2 * m + 1) * (2.0 * ((n > m) & ((n + m) % 2 == 1)) + (-1.0) ** (m + n))
    values, vectors = np.linalg.eig(matrix)
    upper = values.imag > 0
    return values[upper], vectors[:, upper].copy(), np.linalg.inv(vectors)[upper].copy()


_SHIFTS, _FROM_MODES, _TO_MODES = _galerkin()
_NODES, _WEIGHTS = legendre.leggauss(TERMS)
#: Bonnet's recurrence is P_m = _AHEAD[m] ξ P_(m-1) - (_AHEAD[m] - 1) P_(m-2).
_AHEAD = 2 - 1 / np.maximum(np.arange(TERMS), 1)


class DelaySystem(NamedTuple):
    """One system, and what is known of its response beforehand."""

    #: ``[[A, B, x∞], [C, D, z∞]]``, with A in Hessenberg form. The last column is where it rests.
    packed: Array
    delays: Array
    #: For each z, a size that it reaches.
    sizes: Array
    #: By how many derivatives each z is smoother than each w.
    smoothing: Array
    is_impulse: bool
    #: A first step, and the time after which nothing is wanted.
    first_step: float
    horizon: float
    #: Rows of a first and a last time, and a least and a most output. Leaving one ends the work.
    corridor: Array


class Trace(NamedTuple):
    """The workspace and the result. Piece 0 is the rest before time 0."""

    #: Where each piece starts, and where the last one ends.
    knots: Array
    #: Legendre coefficients by piece, signal z and degree.
    pieces: Array
    #: The time of each event.
    moments: Array
    #: By event and signal z: the area of an impulse, the jump, and the first derivative that jumps.
    events: Array


class _Work(NamedTuple):
    #: The state, its rate with no input, and its largest distance from rest so far.
    state: Array
    rate: Array
    reach: Array
    #: Legendre coefficients of x - x(start), and of each w.
    change: Array
    inputs: Array
    #: A shifted A with its right-hand sides, and the equations of the w that are solved for.
    shifted: Array
    implicit: Array
    #: Legendre polynomials at two points, and the maps from z to w within a step.
    basis: Array
    maps: Array
    #: For each delay: the next event to arrive, and the piece at which its past starts.
    pending: Array
    oldest: Array
    #: The delays that are shorter than the step.
    short: Array


@kernel
def simulate(system: DelaySystem, trace: Trace) -> tuple[int, int, int]:
    """Fill `trace`. Return how it ended, and the numbers of pieces and of events."""
    q, knots = len(system.delays), trace.knots
    n, sizes = len(system.packed) - q - 1, system.sizes.copy()
    work = _Work(
        np.zeros(n),
        np.zeros(n),
        np.zeros(n),
        np.zeros((n, TERMS)),
        np.zeros((q + 1, TERMS)),
        np.zeros((n, n + q + 1), dtype=np.complex128),
        np.zeros((q * TERMS, q * TERMS + 1)),
        np.zeros((2, TERMS)),
        np.zeros((q, TERMS, TERMS)),
        np.zeros(q, dtype=np.int64),
        np.zeros(q, dtype=np.int64),
        np.zeros(q, dtype=np.int64),
    )
    arriving = np.zeros((q + 1, 3))
    longest = 0.0
    for delay in system.delays:
        longest = max(longest, delay)
    knots[0], knots[1] = -1 - 2 * longest, 0.0
    trace.pieces[0] = 0.0
    arriving[:, 2] = np.inf
    arriving[q, 0 if system.is_impulse else 1] = 1.0
    arriving[q, 2] = -1.0 if system.is_impulse else 0.0
    _pass_on(system, trace, work, arriving, sizes, 0.0, 0)
    count, events, step, last_motion = 1, 1, system.first_step, 0.0
    while True:
        now = knots[count]
        same = _SAME_TIME * (now + longest)
        while events < len(trace.moments) and _arrivals(system, trace, work, arriving, events, now):
            _pass_on(system, trace, work, arriving, sizes, now, events)
            events += 1
        if count == len(trace.pieces) or events == len(trace.moments):
            return UNFINISHED, count, events
        limit = np.inf
        for k in range(q):
            if work.pending[k] < events:
                limit = min(limit, trace.moments[work.pending[k]] + system.delays[k])
        is_at_rest = _is_at_rest(system, work) and now > last_motion + longest
        if now > system.horizon or (is_at_rest and limit == np.inf):
            return FINISHED, count, events
        failures = 0
        while True:
            step = max(step, 64 * same)
            # Two equal steps to an event are better than a long one and a sliver.
            end = limit if now + 1.1 * step >= limit else now + min(step, (limit - now) / 2)
            knots[count + 1] = end
            error = _attempt(system, trace, work, sizes, count, same)
            if not error < np.inf:
                return OVERFLOWED, count, events
            # The error grows as the step to the power of TERMS.
            factor = 0.85 / max(error, 1e-6) ** (1 / TERMS)
            if error <= 1 or step <= 64 * same:
                grown = (end - now) * (min(factor, 1.0) if failures else factor)
                step = max(step, grown) if end == limit and factor > 1 else grown
                break
            failures += 1
            step = (end - now) * min(factor, 0.8 if failures == 1 else 0.4)
        if _accept(system, trace.pieces[count], work, sizes):
            last_motion = end
        output = trace.pieces[count, q].sum()
        count += 1
        for first, last, least, most in system.corridor:
            if first < end <= last and (output < least or output > most):
                return FINISHED, count, events


@subroutine
def _arrivals(
    system: DelaySystem, trace: Trace, work: _Work, arriving: Array, events: int, now: float
) -> bool:
    """Whether events come out of the delays `now`. They are written to `arriving`."""
    q, has_any = len(system.delays), False
    for k in range(q + 1):
        arriving[k, 0], arriving[k, 1], arriving[k, 2] = 0.0, 0.0, np.inf
    for k in range(q):
        while work.pending[k] < events:
            event = work.pending[k]
            if trace.events[event, k, 2] <= _HIGHEST_ORDER:
                if trace.moments[event] + system.delays[k] > now * (1 + 4 * _SAME_TIME):
                    break
                arriving[k, 0] += trace.events[event, k, 0]
                arriving[k, 1] += trace.events[event, k, 1]
                arriving[k, 2] = min(arriving[k, 2], trace.events[event, k, 2])
                has_any = True
            work.pending[k] += 1
    return has_any


@subroutine
def _pass_on(
    system: DelaySystem,
    trace: Trace,
    work: _Work,
    arriving: Array,
    sizes: Array,
    now: float,
    event: int,
) -> None:
    """Record what the events in the w make of the z. An impulse makes the state jump."""
    packed, n, signals = system.packed, len(work.state), len(arriving)
    for i in range(n):
        work.rate[i] = 0.0
        for j in range(signals):
            work.rate[i] += packed[i, n + j] * arriving[j, 0]
        work.state[i] += work.rate[i]
    trace.moments[event] = now
    for k in range(signals):
        area, jump, order, largest = 0.0, 0.0, np.inf, 0.0
        for i in range(n):
            jump += packed[n + k, i] * work.rate[i]
        for j in range(signals):
            area += packed[n + k, n + j] * arriving[j, 0]
            jump += packed[n + k, n + j] * arriving[j, 1]
            order = min(order, arriving[j, 2] + system.smoothing[k, j])
            largest = max(largest, abs(packed[n + k, n + j] * arriving[j, 0]))
        if abs(jump) > 0.1 * TOLERANCE * sizes[k]:
            order = min(order, 0.0)
        first = abs(trace.events[0, k, 0]) if event else 0.0
        if abs(area) > 1e-12 * max(largest, first, sizes[k] * system.first_step):
            order = -1.0
        else:
            area = 0.0
        trace.events[event, k, 0], trace.events[event, k, 1] = area, jump
        trace.events[event, k, 2] = order


@subroutine
def _attempt(
    system: DelaySystem, trace: Trace, work: _Work, sizes: Array, count: int, same: float
) -> float:
    """Work out the piece `count`, and return its error as a multiple of what is allowed."""
    packed, n, q = system.packed, len(work.state), len(system.delays)
    start, end, z = trace.knots[count], trace.knots[count + 1], trace.pieces[count]
    for i in range(n):
        work.rate[i] = 0.0
        for j in range(max(i - 1, 0), n):
            work.rate[i] += packed[i, j] * work.state[j]
    for m in range(TERMS):
        for k in range(q + 1):
            work.inputs[k, m] = z[k, m] = 0.0
    work.inputs[q, 0] = 0.0 if system.is_impulse else 1.0
    short = 0
    for k in range(q):
        while trace.knots[work.oldest[k] + 1] <= start - system.delays[k] + same:
            if work.oldest[k] == count:
                break
            work.oldest[k] += 1
        _fit(trace, work, k, system.delays[k], count, same, False)
        if end - system.delays[k] > start + same:
            work.short[short] = k
            short += 1
    _advance(packed, work, z, end - start, short)
    if short:
        _solve_for_inputs(system, work, z, start, end, short)
        _advance(packed, work, z, end - start, 0)
    worst = 0.0
    for k in range(q + 1):
        jump = terms = 0.0
        for i in range(n):
            at_start = 0.0
            for m in range(0, TERMS, 2):
                at_start += work.change[i, m] - work.change[i, m + 1]
            jump += packed[n + k, i] * at_start
            terms += abs(packed[n + k, i]) * (abs(work.state[i]) + abs(work.change[i, 0]))
        for j in range(q + 1):
            terms += abs(packed[n + k, n + j] * work.inputs[j, 0])
        error = abs(jump)
        if k < q:  # The past holds the small jumps of earlier steps, which no fit can follow.
            error = max(error, _fit(trace, work, k, system.delays[k], count, same, True) / 2)
        size = max(sizes[k], abs(z[k, 0]), _CANCELLATION * terms, 1e-300)
        if not size < 1e150 or np.isnan(error):
            return np.inf
        worst = max(worst, min(error / size / TOLERANCE, 1e16))
    return worst


@subroutine
def _fit(
    trace: Trace, work: _Work, k: int, delay: float, count: int, same: float, is_check: bool
) -> float:
    """Add to w_k the projection of the past of z_k. If it `is_check`, return the fit's error."""
    knots, basis, w = trace.knots, work.basis, work.inputs[k]
    low, high = knots[count] - delay, knots[count + 1] - delay
    piece, left, worst = work.oldest[k], low, 0.0
    while left < high:
        is_last = piece == count or knots[piece + 1] >= high - same
        right = high if is_last else knots[piece + 1]
        if is_check and is_last and left == low:
            break  # One polynomial is its own fit.
        if is_check or 0 < piece < count:
            for node in range(TERMS):
                time = left + (right - left) * (1 + _NODES[node]) / 2
                _legendre(
                    2 * (time - knots[piece]) / (knots[piece + 1] - knots[piece]) - 1, basis[0]
                )
                _legendre(2 * (time - low) / (high - low) - 1, basis[1])
                value = 0.0
                for m in range(TERMS):
                    value += trace.pieces[piece, k, m] * basis[0, m]
                if is_check:
                    for m in range(TERMS):
                        value -= w[m] * basis[1, m]
                    worst = max(worst, abs(value))
                else:
                    value *= _WEIGHTS[node] * (right - left) / (high - low)
                    for m in range(TERMS):
                        w[m] += (m + 0.5) * value * basis[1, m]
        piece, left = piece + 1, right
    return worst


@subroutine
def _legendre(xi: float, values: Array) -> None:
    values[0], values[1] = 1.0, xi
    for m in range(2, TERMS):
        values[m] = _AHEAD[m] * xi * values[m - 1] - (_AHEAD[m] - 1) * values[m - 2]


@subroutine
def _advance(packed: Array, work: _Work, z: Array, step: float, short: int) -> None:
    """The change of the state and the z over a step, for the present w.

    For the first `short` delays, also write how their z depend on their w to `work.implicit`.
    """
    n, signals, shifted = len(work.state), len(z), work.shifted
    for i in range(n):
        for m in range(TERMS):
            work.change[i, m] = 0.0
    for row in range(short * TERMS):
        for column in range(short * TERMS):
            through = packed[n + work.short[row // TERMS], n + work.short[column // TERMS]]
            work.implicit[row, column] = through if row % TERMS == column % TERMS else 0.0
    for mode in range(TERMS // 2):
        for i in range(n):
            for j in range(max(i - 1, 0), n):
                shifted[i, j] = -packed[i, j]
            shifted[i, i] += _SHIFTS[mode] * (1 / step)
            shifted[i, n] = _TO_MODES[mode, 0] * work.rate[i]
            for j in range(short):
                shifted[i, n + 1 + j] = packed[i, n + work.short[j]]
        for j in range(signals):
            w = 0j
            for m in range(TERMS):
                w += _TO_MODES[mode, m] * work.inputs[j, m]
            for i in range(n):
                shifted[i, n] += packed[i, n + j] * w
        _solve_hessenberg(shifted, n + 1 + short)
        # The conjugate mode adds the conjugate.
        for i in range(n):
            for m in range(TERMS):
                work.change[i, m] += 2 * (_FROM_MODES[m, mode] * shifted[i, n]).real
        for k in range(short):
            for j in range(short):
                gain = 0j
                for i in range(n):
                    gain += packed[n + work.short[k], i] * shifted[i, n + 1 + j]
                for m in range(TERMS):
                    left = 2 * gain * _FROM_MODES[m, mode]
                    for p in range(TERMS):
                        work.implicit[k * TERMS + m, j * TERMS + p] += (
                            left * _TO_MODES[mode, p]
                        ).real
    for k in range(signals):
        for m in range(TERMS):
            z[k, m] = 0.0
        for i in range(n):
            z[k, 0] += packed[n + k, i] * work.state[i]
            for m in range(TERMS):
                z[k, m] += packed[n + k, i] * work.change[i, m]
        for j in range(signals):
            for m in range(TERMS):
                z[k, m] += packed[n + k, n + j] * work.inputs[j, m]


@subroutine
def _solve_hessenberg(matrix: Array, width: int) -> None:
    """Solve in place for the columns that follow a square Hessenberg matrix, up to `width`."""
    n = len(matrix)
    for i in range(n):
        pivot = matrix[i, i]
        below = matrix[i + 1, i] if i + 1 < n else 0j
        if abs(below.real) + abs(below.imag) > abs(pivot.real) + abs(pivot.imag):
            pivot, below = below, pivot
            for j in range(i + 1, width):
                matrix[i, j], matrix[i + 1, j] = matrix[i + 1, j], matrix[i, j]
        matrix[i, i] = pivot.conjugate() * (1 / (pivot.real**2 + pivot.imag**2))
        if below != 0:
            factor = below * matrix[i, i]
            for j in range(i + 1, width):
                matrix[i + 1, j] -= factor * matrix[i, j]
    for column in range(n, width):
        for i in range(n - 1, -1, -1):
            total = matrix[i, column]
            for j in range(i + 1, n):
                total -= matrix[i, j] * matrix[j, column]
            matrix[i, column] = total * matrix[i, i]


@subroutine
def _solve_for_inputs(
    system: DelaySystem, work: _Work, z: Array, start: float, end: float, short: int
) -> None:
    """Add to the w of the short delays the part v that comes from this very step.

    With R the projection of a shifted z, and H the map from v to z, that is (I - R H) v = R z.
    """
    size, matrix, basis = short * TERMS, work.implicit, work.basis
    for own in range(short):
        k, shift = work.short[own], work.maps[own]
        lag = system.delays[k] / (end - start)
        for m in range(TERMS):
            matrix[own * TERMS + m, size] = -z[k, m]
            for p in range(TERMS):
                shift[m, p] = 0.0
        for node in range(TERMS):
            xi = (1 - lag) * (1 + _NODES[node]) - 1
            _legendre(xi, basis[0])
            _legendre(xi + 2 * lag, basis[1])
            for m in range(TERMS):
                weight = (m + 0.5) * _WEIGHTS[node] * (1 - lag) * basis[1, m]
                for p in range(TERMS):
                    shift[m, p] += weight * basis[0, p]
        for column in range(size + 1):
            for p in range(TERMS):
                basis[0, p] = matrix[own * TERMS + p, column]
            for m in range(TERMS):
                total = 1.0 if column == own * TERMS + m else 0.0
                for p in range(TERMS):
                    total -= shift[m, p] * basis[0, p]
                matrix[own * TERMS + m, column] = total
    for i in range(size):
        best = i
        for row in range(i + 1, size):
            if abs(matrix[row, i]) > abs(matrix[best, i]):
                best = row
        for j in range(i, size + 1):
            matrix[i, j], matrix[best, j] = matrix[best, j], matrix[i, j]
        for row in range(i + 1, size):
            factor = matrix[row, i] / matrix[i, i]
            for j in range(i + 1, size + 1):
                matrix[row, j] -= factor * matrix[i, j]
    for i in range(size - 1, -1, -1):
        for j in range(i + 1, size):
            matrix[i, size] -= matrix[i, j] * matrix[j, size]
        matrix[i, size] /= matrix[i, i]
        work.inputs[work.short[i // TERMS], i % TERMS] += matrix[i, size]


@subroutine
def _accept(system: DelaySystem, z: Array, work: _Work, sizes: Array) -> bool:
    """Move the state to the end of the step. Return whether some z is still away from rest."""
    n, is_moving = len(work.state), False
    for i in range(n):
        for m in range(TERMS):
            work.state[i] += work.change[i, m]
    for k in range(len(z)):
        at_end, terms = 0.0, 0.0
        distance = abs(z[k, 0] - system.packed[n + k, -1]) - abs(z[k, 0])
        for m in range(TERMS):
            at_end += z[k, m]
            distance += abs(z[k, m])
        for i in range(n):
            terms += abs(system.packed[n + k, i]) * work.reach[i]
        for j in range(len(z)):
            terms += abs(system.packed[n + k, n + j] * work.inputs[j, 0])
        sizes[k] = max(sizes[k], abs(z[k, 0]), abs(at_end))
        is_moving |= not distance <= _AT_REST * max(sizes[k], _CANCELLATION * terms)
    return is_moving


@subroutine
def _is_at_rest(system: DelaySystem, work: _Work) -> bool:
    """Whether each state is near its final value, beside how far from that it has been."""
    farthest = 0.0
    for i in range(len(work.state)):
        work.reach[i] = max(work.reach[i], abs(work.state[i] - system.packed[i, -1]))
        farthest = max(farthest, work.reach[i])
    for i in range(len(work.state)):
        allowed = 100 * _AT_REST * work.reach[i] + 1e-10 * farthest
        if not abs(work.state[i] - system.packed[i, -1]) <= allowed:
            return False
    return True
