"""Time responses of a stack of systems with exact delays, and what is read off them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ..._clock import poll
from ..._types import Array
from ...kernels import piecewise
from ...kernels.bordered import reduce_to_hessenberg
from ...kernels.method_of_steps import FINISHED, TERMS, TOLERANCE, DelaySystem, Trace, simulate
from ..stacks import solve
from ..statespace import Matrices

#: The most steps of one response, and the most events.
MOST_STEPS = 100_000
#: A response is taken to be known to this fraction of its largest value.
ACCURACY = 5 * TOLERANCE
#: A response is clearly past a bound by this fraction of its size.
_CLEARLY = 1e-3
#: A final value below this fraction of the terms that it is the sum of is zero.
_ZERO = 1e-11
#: A moving average lasts at least this fraction of the shortest time constant.
_SHORTEST_AVERAGE = 1e-6
#: What a jump counts for in smoothness when it passes a feedthrough. The jump itself is followed
#: exactly. This ends the following of kinks around a neutral loop, where they fade.
_FEEDTHROUGH = 0.5
#: The powers of A that are looked at to find by how much a path smooths.
_POWERS = 6


class Readings(NamedTuple):
    """For each response of a stack. All are NaN where one could not be followed to its end."""

    final: Array
    rise_start: Array
    rise_end: Array
    settled: Array
    #: The extremes within a window. An impulse is infinite, and the final value has the time inf.
    least: Array
    least_time: Array
    most: Array
    most_time: Array
    #: When it first equals its final value, or inf if it only tends to it.
    arrival: Array
    #: The error that the values may have.
    error: Array


class DelayedResponses:
    """One response of each real system of `stack`, whose first signals are closed by delays.

    Each system has one input and one output besides, and a row of `times`. The delays that are
    `averages` stand for (1 - e^(-sτ)) / (sτ).
    """

    def __init__(self, stack: Matrices, times: Array, averages: Array, *, impulse: bool) -> None:
        self.impulse, lines = impulse, times.shape[1]
        packed, states = stack.packed().astype(float), stack.A.shape[-1]
        reduce_to_hessenberg(reduced := packed.copy(), states, lines)
        lag = times.sum(axis=1)
        rates = np.abs(reduced[:, :states, :states]).max(axis=(1, 2), initial=0.0)
        turning = 1 / np.where(lag > 0, lag, 1 / np.where(rates > 0, rates, 1.0))
        rates = np.maximum(rates, turning)
        self.first_steps = 1 / rates
        self.times = np.maximum(times, averages * _SHORTEST_AVERAGE / rates[:, None])
        with np.errstate(all="ignore"):
            rest, self.finals = _rest(packed, states)
            self.sizes = _sizes(packed, states, self.times, averages, turning, rates, impulse)
        if impulse:
            rest, self.finals = np.zeros_like(rest), np.zeros(len(rest))
        else:
            self.sizes = np.fmax(self.sizes, np.abs(rest[:, states:]))
        packed = np.concatenate([packed, rest[:, :, None]], axis=2)
        for k in np.flatnonzero(averages).tolist():
            packed, states = _with_average(packed, states, k, self.times[:, k]), states + 1
        self.smoothing = _smoothing((packed[:, :, :-1] != 0).any(axis=0), states)
        self.packed = np.ascontiguousarray(packed)
        # The last column is a state above and outputs below, so it changes as a column of B does.
        reduce_to_hessenberg(self.packed, states, lines)

    def read(
        self, window: tuple[float, float], levels: tuple[float, float, float], corridors: Array
    ) -> Readings:
        """`levels` start and end the rise, and bound the settled band, as fractions.

        A response that is clearly outside its corridor is read only up to there.
        """
        bounds = np.abs(corridors[:, :, 2:])
        sizes = np.maximum(np.where(bounds < np.inf, bounds, 0), self.sizes[:, -1, None, None])
        corridors = corridors + np.pad(_CLEARLY * sizes * [-1, 1], ((0, 0), (0, 0), (2, 0)))
        table = np.full((len(self.finals), piecewise.ENTRIES), np.nan)
        question, ends = np.array([*window, 0.0, *levels]), np.zeros(len(table))
        for row, status, trace in self._traces(window[1], corridors):
            if status == FINISHED:
                question[2], ends[row] = self.finals[row], trace.knots[-1]
                piecewise.read_pieces(trace.knots, trace.pieces, question, table[row])
                if self.impulse:
                    _add_impulses(trace, window, table[row])
        return self._polished(
            Readings(*np.vstack([self.finals, table.T, 0 * ends])), ends <= window[1]
        )

    def values(self, time: Array) -> Array:
        """A row for each response at some times, without its impulses; NaN once it is lost."""
        found = np.full((len(self.finals), len(time)), np.nan)
        for row, status, (knots, pieces, _, _) in self._traces(
            time.max(), np.zeros((len(found), 0, 4))
        ):
            is_inside = time < knots[-1]
            piece = np.searchsorted(knots, time[is_inside], side="right") - 1
            xi = 2 * (time[is_inside] - knots[piece]) / np.diff(knots)[piece] - 1
            found[row, is_inside] = legendre.legval(xi, pieces[piece, -1].T, tensor=False)
            if status == FINISHED:
                found[row, ~is_inside] = self.finals[row]
        return found

    def _traces(self, horizon: float, corridors: Array) -> Iterator[tuple[int, int, Trace]]:
        """``(row, status, trace)``. The next trace overwrites this one."""
        signals = self.times.shape[1] + 1
        knots, moments = np.empty(MOST_STEPS + 1), np.empty(MOST_STEPS)
        pieces, events = np.empty((MOST_STEPS, signals, TERMS)), np.empty((MOST_STEPS, signals, 3))
        for row, first_step in enumerate(self.first_steps.tolist()):
            poll()
            known = self.packed[row], self.times[row], self.sizes[row], self.smoothing
            system = DelaySystem(*known, self.impulse, first_step, float(horizon), corridors[row])
            status, count, last = simulate(system, Trace(knots, pieces, moments, events))
            yield (
                row,
                status,
                Trace(knots[: count + 1], pieces[:count], moments[:last], events[:last]),
            )

    def _polished(self, raw: Readings, rests: Array) -> Readings:
        """Take in the final value where the window reaches it, and round off the error."""
        final, is_lost = raw.final, np.isnan(raw.settled)
        extremes = np.abs([raw.least, raw.most, final, self.sizes[:, -1]])
        error = ACCURACY * np.max(extremes, axis=0, where=np.isfinite(extremes), initial=0.0)
        sides = []
        for sign, value, time in ((-1, raw.least, raw.least_time), (1, raw.most, raw.most_time)):
            # A response is exactly zero until the first delay has passed.
            is_zero = np.abs(value) <= error
            is_final = rests & (sign * (value - final) <= error)
            time = np.where(is_final & ~(is_zero & (final != 0)), np.inf, time)
            sides += [np.where(is_final, final, np.where(is_zero, 0.0, value)), time]
        arrival = np.where(np.isnan(raw.arrival), np.inf, raw.arrival)
        rise_end = np.where(np.isnan(raw.rise_end), np.inf, raw.rise_end)
        found = final, raw.rise_start, rise_end, raw.settled, *sides, arrival, error
        return Readings(*np.where(is_lost, np.nan, found))


def _add_impulses(trace: Trace, window: tuple[float, float], reading: Array) -> None:
    is_inside = (trace.moments >= window[0]) & (trace.moments <= window[1])
    for sign, entry in ((-1, piecewise.LEAST), (1, piecewise.MOST)):
        times = trace.moments[is_inside & (sign * trace.events[:, -1, 0] > 0)]
        if times.size:
            reading[entry : entry + 2] = sign * np.inf, times[0]


def _transformed(packed: Array, states: int, s: Array, blocks: Array) -> Array:
    """The states and the z at a real s, for a unit input, with w = `blocks` z."""
    size = packed.shape[1] - 1
    factors = np.concatenate([np.ones((len(packed), states)), blocks], axis=1)[:, :, None]
    rows = factors * packed[:, :size]
    matrix = -rows[:, :, :size]
    matrix[:, range(size), range(size)] += np.where(np.arange(size) < states, s[:, None], 1.0)
    known = np.concatenate([solve(matrix, rows[:, :, size:]), np.ones((len(packed), 1, 1))], axis=1)
    return np.concatenate([known[:, :states], packed[:, states:] @ known], axis=1)[:, :, 0]


def _rest(packed: Array, states: int) -> tuple[Array, Array]:
    """Where the states and the z come to rest after a step, and the final value."""
    lines = packed.shape[1] - states - 1
    rest = _transformed(packed, states, np.zeros(len(packed)), np.ones((len(packed), lines)))
    # Each unknown is known only to the rounding of the largest, as that of an error signal shows.
    terms = np.abs(packed[:, -1, :-1]).sum(axis=1) * np.abs(rest[:, :-1]).max(axis=1)
    own = np.abs(packed[:, -1, :-1] * rest[:, :-1]).sum(axis=1) + np.abs(packed[:, -1, -1])
    is_zero = np.abs(rest[:, -1]) <= np.maximum(_ZERO * own, 1e-4 * _ZERO * terms)
    return rest, np.where(is_zero, 0.0, rest[:, -1])


def _sizes(
    packed: Array,
    states: int,
    times: Array,
    averages: Array,
    slow: Array,
    fast: Array,
    impulse: bool,
) -> Array:
    """For each z, about a size that it reaches.

    For s > 0, s times the Laplace transform of z is a mean of z, and so no larger than its peak.
    An impulse in z would count in that mean, so there a small part is taken.
    """
    sizes = np.zeros((len(packed), times.shape[1] + 1))
    for s in (slow / 30, slow, np.sqrt(slow * fast)):
        lags = times * s[:, None]
        blocks = np.where(averages, -np.expm1(-lags) / lags, np.exp(-lags))
        means = np.abs(_transformed(packed, states, s, blocks)[:, states:])
        sizes = np.fmax(sizes, 1e-3 * s[:, None] * means if impulse else means)
    return sizes


def _with_average(packed: Array, states: int, line: int, times: Array) -> Array:
    """The moving average v as one more state: v' = (z - w) / τ, where w is z delayed."""
    k = states + 1 + line
    packed = np.insert(np.insert(packed, states, 0.0, axis=1), states, 0.0, axis=2)
    packed[:, :, states], packed[:, :, k] = packed[:, :, k], 0.0
    packed[:, states] = packed[:, k] / times[:, None]
    packed[:, states, k], packed[:, states, -1] = -1 / times, packed[:, k, -1]
    return packed


def _smoothing(links: Array, states: int) -> Array:
    """The relative degree from each w to each z, from the entries that are not zero."""
    a, reached, c, d = Matrices.split(links, states)
    degrees = np.where(d, _FEEDTHROUGH, np.inf)
    for power in range(1, _POWERS + 1):
        degrees = np.where(c @ reached, np.minimum(degrees, power), degrees)
        reached = a @ reached
    return degrees
