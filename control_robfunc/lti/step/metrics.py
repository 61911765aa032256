"""Rise, settling and peaks of step responses that are given as sums of modes."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import numpy as np

from ... import _checks
from ..._types import Array, Timebase
from ...kernels.step_search import FIRST, HIGHEST, LAST, RESOLUTION
from ...kernels.step_stack import search_stack
from ..stacks import TINY
from .clusters import careful_response
from .modes import Channel, Probe, Responses, lapack_responses

#: A response this near to a level, as a fraction of the final value, has reached it. Discrete
#: responses do land exactly on levels, and rounding must not decide whether that counts.
_TIE = 1e-11
#: An overshoot or undershoot below this fraction of the final value is taken for rounding.
_FLOOR = 1e-12
#: A response from eigenvectors is measured as it is if its relative error is below this.
ACCURATE = 1e-10
#: Intervals for each search. Only several modes that are all almost undamped need as many.
MEASURING_WORK = 1_000_000


class Levels(NamedTuple):
    """The values of ``y / final - 1`` that start and end the rise, and bound the settled band.

    Each is a number, or an array with one for each response.
    """

    low: Any
    high: Any
    band: Any

    @classmethod
    def of(cls, rise_limits: tuple[float, float], threshold: float, discrete: bool) -> Self:
        """The levels for checked options."""
        low, high = (limit - 1 - _TIE for limit in rise_limits)
        if rise_limits[1] == 1 and not discrete:
            high = _FLOOR  # To approach the final value is not to reach it.
        return cls(low, high, threshold * (1 - 50 * _TIE))

    def tightened(self, margins: Array) -> "Levels":
        """The levels whose times bound those of any response within `margins` from above.

        For negative margins they bound them from below.
        """
        return Levels(self.low - margins, self.high + margins, self.band - margins)


def check_rise_limits(rise_limits: object) -> tuple[float, float]:
    """Return `rise_limits` as two increasing fractions."""
    pair = np.array(rise_limits, dtype=object)
    if pair.shape != (2,):
        raise TypeError(f"rise_limits must be a pair such as (0.1, 0.9), got {rise_limits!r}")
    low, high = (_checks.number("rise_limits", limit) for limit in pair)
    if not 0 <= low < high <= 1:
        raise ValueError(
            "rise_limits must be fractions of the final value with 0 <= low < high <= 1, such as "
            f"(0.1, 0.9); got ({low:g}, {high:g})"
        )
    return low, high


def time_unit(dt: Timebase) -> float:
    """The time that one unit of a response's own clock stands for."""
    return float(dt or 1)


def interval_budget(work: int, states: int, modes: int) -> int:
    """How many intervals a search may visit: about `work`, on ten states with a mode each."""
    return int(max(work * max(states, 10) // (modes + 2), work // 10))


class StepMeter:
    """Measures a stack of responses. Times are in samples if discrete, and peaks are fractions.

    Each search visits about `work` intervals at most. One that is cut short gives an upper bound,
    and turns that entry of `exact` false.
    """

    def __init__(self, responses: Responses, states: int, discrete: bool, work: int) -> None:
        self.modes, self.counts, self.finals = responses[:3]
        self.discrete, self.exact = discrete, np.ones(len(self.finals), dtype=bool)
        self._budget = interval_budget(work, states, self.counts.max(initial=0))
        self._used = np.arange(self.modes.shape[1]) < self.counts[:, None]
        totals = np.abs(self.modes[:, :, 1]).sum(axis=1, where=self._used)
        #: The value that counts as 1: the final value, or else a part of the size of the modes.
        self.units = np.where(self.finals, self.finals, np.maximum(totals / 100, TINY))
        with np.errstate(over="ignore"):
            self._scales, sizes = 1 / self.units, totals / np.abs(self.units)
        #: A peak must stand out from the rounding of the sum by this much.
        self._floors = _FLOOR * (self.finals != 0) + 4 * RESOLUTION * sizes

    def extreme(self, sign: float, start: float, stop: float) -> tuple[Array, Array]:
        """The greatest value between two times, or for a sign of -1 the least, and its time."""
        times, heights = self._search(sign * np.sign(self.units), HIGHEST, -math.inf, start, stop)
        return self.finals + sign * heights * np.abs(self.units), times

    def rise_time(self, levels: Levels) -> Array:
        """From first reaching the low level to first reaching the high one, if it ever does."""
        starts, _ = self._search(1.0, FIRST, levels.low, self._relative_starts())
        stops, _ = self._search(1.0, FIRST, levels.high, starts)
        return np.where(np.isnan(stops), math.inf, stops - starts)

    def settling_time(self, levels: Levels) -> Array:
        """The time from which the response stays within the band."""
        settled = self._relative_starts()
        for sign in (1.0, -1.0):
            outside, _ = self._search(sign, LAST, levels.band, settled)
            settled = np.where(np.isnan(outside), settled, outside + self.discrete)
        return settled

    def peak(self, sign: float) -> tuple[Array, Array]:
        """The overshoot, or for a sign of -1 the undershoot, and when; 0 and NaN if it has none."""
        bases = (self.finals != 0) * float(sign < 0)
        times, values = self._search(sign, HIGHEST, bases + self._floors)
        has_peak, nearly = values != bases + self._floors, values - self._floors / 2
        times = np.where(sign * self._values(0.0) >= nearly, 0.0, times)
        if self.discrete:  # Several samples may share the peak.
            shared = has_peak & self.exact
            first, _ = self._search(sign, FIRST, nearly, np.where(shared, 0.0, math.nan))
            times = np.where(shared, first, times)
        return np.where(has_peak, values - bases, 0.0), np.where(has_peak, times, math.nan)

    def arrival(self, wanted: Array) -> Array:
        """When the `wanted` responses, with no overshoot, first equal their final values."""
        is_there = self._values(0.0) >= -self._floors
        arrivals = np.where(is_there, 0.0, math.inf)
        if self.discrete:
            # Only a deadbeat response does: it jumps from afar to within rounding.
            starts = np.where(wanted & ~is_there, 0.0, math.nan)
            times, _ = self._search(1.0, FIRST, -self._floors, starts)
            before = self._values(np.where(times >= 1, times - 1, 0.0)[:, None])
            arrivals = np.where((times >= 1) & (before < -1e4 * self._floors), times, arrivals)
        return arrivals

    def _relative_starts(self) -> Array:
        """Time 0, or NaN where the final value is zero, so that no level is relative to it."""
        return np.where(self.finals != 0, 0.0, math.nan)

    def _values(self, times: Array | float) -> Array:
        with np.errstate(all="ignore"):  # The rows that are not used may hold anything.
            terms = self.modes[:, :, 1]
            if np.any(times):
                terms = terms * np.exp(self.modes[:, :, 0] * times)
            return self._scales * terms.real.sum(axis=1, where=self._used)

    def _search(
        self,
        signs: Array | float,
        goal: np.integer,
        levels: Array | float,
        starts: Array | float = 0.0,
        stop: float = math.inf,
    ) -> tuple[Array, Array]:
        responses, scales = (self.modes, self.counts, self.discrete), signs * self._scales
        times, values, ended = search_stack(
            *responses, goal, scales, levels, starts, stop, self._budget
        )
        self.exact &= ended
        return times, values


def meters(systems: Channel, discrete: bool) -> Iterator[tuple[Array, StepMeter]]:
    """``(rows, meter)`` for the step responses of those stable systems that have one."""
    systems = systems.connected()
    states = systems.b.shape[1]
    (quick,) = lapack_responses(systems.matrices(), [Probe(0, 0)], discrete)
    accurate = quick.errors < ACCURATE * np.abs(quick.finals)
    yield (
        np.flatnonzero(accurate),
        StepMeter(quick.take(accurate), states, discrete, MEASURING_WORK),
    )
    for row in np.flatnonzero(~accurate):
        response = careful_response(systems.take(slice(row, row + 1)), discrete)
        if response.errors[0] < np.inf:
            yield np.array([row]), StepMeter(response, states, discrete, MEASURING_WORK)
