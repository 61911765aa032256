"""Rise, settling and peaks of a step response that is given as a sum of modes."""

import math
from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from ... import _checks
from ..._types import Array, Timebase
from ...kernels import step_search
from ...kernels.step_search import FIRST, LAST, search, summit
from ..stacks import TINY
from .clusters import careful_response
from .modes import Channel, Probe, Responses, lapack_responses

#: A response this near to a level, as a fraction of the final value, has reached it. Discrete
#: responses do land exactly on levels, and rounding must not decide whether that counts.
_TIE = 1e-11
#: An overshoot or undershoot below this fraction of the final value is taken for rounding.
_FLOOR = 1e-12
#: A response from eigenvectors is measured as it is if its relative error is below this.
_ACCURATE = 1e-10
#: Intervals for each search. Only several modes that are all almost undamped need as many.
MEASURING_WORK = 1_000_000


class Levels(NamedTuple):
    """The values of ``y / final - 1`` that start and end the rise, and bound the settled band."""

    low: float
    high: float
    band: float

    @classmethod
    def of(cls, rise_limits: tuple[float, float], threshold: float, discrete: bool) -> Self:
        """The levels for checked options."""
        low, high = (limit - 1 - _TIE for limit in rise_limits)
        if rise_limits[1] == 1 and not discrete:
            high = _FLOOR  # To approach the final value is not to reach it.
        return cls(low, high, threshold * (1 - 50 * _TIE))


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


def work_arrays() -> tuple[Array, Array]:
    """The scratch space of one search."""
    return np.empty(step_search.STACK_SHAPE), np.empty(step_search.SERIES_SIZE, dtype=complex)


def interval_budget(work: int, states: int, modes: int) -> int:
    """How many intervals a search may visit: about `work`, on ten states with a mode each."""
    return int(max(work * max(states, 10) // (modes + 2), work // 10))


class StepMeter:
    """Measures one response. Times are in samples if it is discrete, and peaks are fractions.

    A search that runs out of budget gives an upper bound, and `exact` turns false.
    """

    def __init__(self, modes: Array, final: float, discrete: bool, budget: int) -> None:
        self.modes, self.final, self.discrete, self.budget = modes, final, discrete, budget
        self.exact = True
        total = float(np.abs(modes[:, 1]).sum())
        #: The value that counts as 1: the final value, or else a part of the size of the modes.
        self.unit = final or max(total / 100, TINY)
        self._scale = 1 / self.unit
        self._floor = _FLOOR * (final != 0) + 4 * step_search.RESOLUTION * (total / abs(self.unit))
        self._work = work_arrays()

    @classmethod
    def of(cls, responses: Responses, k: int, systems: Channel, discrete: bool, work: int) -> Self:
        """The meter of response k, whose searches visit about `work` intervals each."""
        modes = responses.transient(k)
        budget = interval_budget(work, systems.b.shape[1], len(modes))
        return cls(modes, float(responses.finals[k]), discrete, budget)

    def extreme(self, sign: float, start: float, stop: float) -> tuple[float, float]:
        """The greatest value between two times, or for a sign of -1 the least, and its time."""
        time, height = self._summit(sign * abs(self._scale), -math.inf, start, stop)
        return self.final + sign * height * abs(self.unit), time

    def rise_time(self, levels: Levels) -> float:
        """From first reaching the low level to first reaching the high one, if it ever does."""
        start = self._search(1.0, FIRST, levels.low)
        stop = math.nan if math.isnan(start) else self._search(1.0, FIRST, levels.high, start)
        return math.inf if math.isnan(stop) else stop - start

    def settling_time(self, levels: Levels) -> float:
        """The time from which the response stays within the band."""
        settled = 0.0
        for sign in (1.0, -1.0):
            outside = self._search(sign, LAST, levels.band, settled)
            if not math.isnan(outside):
                settled = outside + self.discrete
        return settled

    def overshoot(self) -> tuple[float, float]:
        """How far the response passes the final value, and when; 0 and NaN if it never does."""
        return self._peak(1.0, 0.0)

    def undershoot(self) -> tuple[float, float]:
        """How far the response goes the wrong way, and when; 0 and NaN if it never does."""
        return self._peak(-1.0, 1.0 if self.final else 0.0)

    def arrival(self) -> float:
        """When a response with no overshoot first equals its final value, if it ever does."""
        if not len(self.modes) or self._value(0.0) >= -self._floor:
            return 0.0
        if self.discrete:
            # Only a deadbeat response does: it jumps from afar to within rounding.
            time = self._search(1.0, FIRST, -self._floor)
            if time >= 1 and self._value(time - 1) < -1e4 * self._floor:
                return time
        return math.inf

    def _peak(self, sign: float, base: float) -> tuple[float, float]:
        time, value = self._summit(sign * self._scale, base + self._floor, 0.0, math.inf)
        if value == base + self._floor:
            return 0.0, math.nan
        if self.discrete and self.exact:  # Several samples may share the peak.
            return value - base, self._search(sign, FIRST, value - self._floor / 2)
        return value - base, 0.0 if sign * self._value(0.0) >= value - self._floor / 2 else time

    def _summit(self, scale: float, level: float, start: float, stop: float) -> tuple[float, float]:
        question = scale, level, math.inf, 0.0, start, stop, self.budget
        time, value, ceiling = summit(self.modes, self.discrete, *question, *self._work)
        self.exact &= ceiling == value
        return time, ceiling

    def _value(self, time: float) -> float:
        poles, weights = self.modes.T
        return self._scale * float((weights @ np.exp(poles * time)).real)

    def _search(self, sign: float, goal: np.integer, level: float, start: float = 0.0) -> float:
        question = sign * self._scale, goal, level, 0.0, 0.0, start, math.inf, self.budget
        time, _, _, left = search(self.modes, self.discrete, *question, *self._work)
        self.exact &= left >= 0
        return time


def meters(systems: Channel, discrete: bool) -> Iterator[StepMeter | None]:
    """A meter for the step response of each stable system; None if that cannot be computed."""
    systems = systems.connected()
    (quick,) = lapack_responses(systems.matrices(), [Probe(0, 0)], discrete)
    for k, accurate in enumerate(quick.errors < _ACCURATE * np.abs(quick.finals)):
        responses, at = quick, k
        if not accurate:
            responses, at = careful_response(systems.take(slice(k, k + 1)), discrete), 0
        usable = responses.errors[at] < np.inf
        yield StepMeter.of(responses, at, systems, discrete, MEASURING_WORK) if usable else None
