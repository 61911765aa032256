"""Limits on the step response."""

import math
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from .. import _checks
from .._types import Array
from ..kernels.constants import PASS, UNSURE
from ..kernels.step_verdict import judge_steps
from ..lti.eigenvalues import poles_inside
from ..lti.regions import stability_boundaries
from ..lti.statespace import is_discrete
from ..lti.step.clusters import careful_response, final_value
from ..lti.step.metrics import (
    Levels,
    StepMeter,
    check_rise_limits,
    interval_budget,
    time_unit,
    work_arrays,
)
from ..lti.step.modes import (
    Channel,
    Responses,
    compiled_responses,
    lapack_responses,
    parted_responses,
)
from ..models.model import Batch, Model
from ..screens.screen import Workload
from .channels import ChannelChoice, check_signals
from .poles import Stable
from .specification import ILL_POSED, Judge, Specification, StepLimits

#: The limits, in the order of `kernels.step_verdict`. All but the last depend on the final value.
_LIMITS = ("rise_time", "settling_time", "overshoot", "undershoot", "steady_state_error")
#: A limit is met by a value this little above it, so that rounding does not break a tie.
_ALLOWANCE = 1e-9
#: An overshoot or undershoot below this fraction of the final value meets any limit. To prove
#: that there is none at all would take the most careful expansion for every monotone response.
_NO_PEAK = 1e-7
#: Intervals to search in one sample before it is handed on, and before it is given up.
_QUICK_WORK, _FULL_WORK = 1_000, 25_000


@dataclass(frozen=True, kw_only=True, repr=False)
class StepSpec(Specification):
    """The system is stable, and its unit step response meets every limit that is given.

    The quantities are those of `step_info`: true to the continuous response, or to the samples
    of a discrete one, and relative to each system's own final value. A system whose final value
    is zero fails all limits but `steady_state_error`.

    Parameters
    ----------
    rise_time : float, optional
        The longest time from the lower rise limit to the upper.
    settling_time : float, optional
        The latest time from which the response stays within the settled band.
    overshoot : float, optional
        The farthest beyond the final value, in percent of it.
    undershoot : float, optional
        The farthest on the wrong side of zero, in percent of the final value.
    steady_state_error : float, optional
        The largest distance of the final value from 1.
    input, output : int or str, optional
        The channel, by index or signal name. Needed where there is more than one.
    rise_limits : (float, float), optional
        The fractions of the final value at which the rise starts and ends.
    settling_threshold : float, optional
        The half-width of the settled band, as a fraction of the final value.

    Examples
    --------
    >>> system = ct.tf(1, [1, 1, 1])
    >>> rf.StepSpec(overshoot=20, settling_time=10).holds(system)
    True
    >>> rf.StepSpec(overshoot=16).holds(system)
    False
    """

    rise_time: float | None = None
    settling_time: float | None = None
    overshoot: float | None = None
    undershoot: float | None = None
    steady_state_error: float | None = None
    input: int | str | None = None
    output: int | str | None = None
    rise_limits: tuple[float, float] = (0.1, 0.9)
    settling_threshold: float = 0.02

    def __post_init__(self) -> None:
        if not self._limits():
            raise ValueError(
                f"StepSpec has no limit; give at least one of {', '.join(_LIMITS)}. "
                "For stability alone, use Stable()."
            )
        clean = {
            **{name: _check_limit(name, limit) for name, limit in self._limits().items()},
            "input": check_signals("input", self.input, single=True),
            "output": check_signals("output", self.output, single=True),
            "rise_limits": check_rise_limits(self.rise_limits),
            "settling_threshold": _checks.fraction("settling_threshold", self.settling_threshold),
        }
        for name, value in clean.items():
            object.__setattr__(self, name, value)

    def prerequisites(self) -> tuple[Specification, ...]:
        return (Stable(),)

    def requirements(self) -> dict[str, Specification]:
        return {
            f"{name} ≤ {limit:g}{self._where()}": self._only(name)
            for name, limit in self._limits().items()
        }

    def step_limits(self) -> StepLimits:
        return StepLimits._make(getattr(self, name) for name in StepLimits._fields)

    def judge(self, model: Model, workload: Workload | None) -> Judge:
        choice = ChannelChoice.of(model, self.input, self.output, "StepSpec")
        relative = [name for name in self._limits() if name != "steady_state_error"]
        if relative and _settles_at_zero(model, choice):
            raise ValueError(
                f"the final value of the nominal step response is zero, and {relative[0]} is "
                "relative to it. Choose a channel with a nonzero DC gain, or bound the size of "
                "this one with PeakGain."
            )
        return StepJudge(self, choice, model, fast=workload is not None)

    def _limits(self) -> dict[str, float]:
        return {name: getattr(self, name) for name in _LIMITS if getattr(self, name) is not None}

    def _only(self, name: str) -> "StepSpec":
        others: dict[str, Any] = {other: None for other in _LIMITS if other != name}
        return replace(self, **others)

    def _where(self) -> str:
        ends = (("from input", self.input), ("to output", self.output))
        return "".join(f" {words} {signal!r}" for words, signal in ends if signal is not None)

    def __repr__(self) -> str:
        given = (f for f in fields(self) if getattr(self, f.name) != f.default)
        return f"StepSpec({', '.join(f'{f.name}={getattr(self, f.name)!r}' for f in given)})"


def _check_limit(name: str, limit: object) -> float:
    value = _checks.number(name, limit)
    if value < 0:
        raise ValueError(
            f"{name} is an upper limit and must not be negative, got {value:g}. "
            "Leave it out to set no limit."
        )
    return value


def _settles_at_zero(model: Model, choice: ChannelChoice) -> bool:
    """Whether the nominal system is stable, with a final value of zero."""
    boundaries = stability_boundaries(model.dt)
    return any(
        poles_inside(system.a, boundaries)[0] and final_value(system, is_discrete(model.dt)) == 0
        for _, system in choice.stacks(model.batch(model.space.nominal()))
    )


class StepJudge(Judge):
    """Ever more careful expansions into modes, each for the samples that the last left open."""

    def __init__(self, spec: StepSpec, choice: ChannelChoice, model: Model, *, fast: bool) -> None:
        self.spec, self.choice, self.fast = spec, choice, fast
        self.discrete, self.unit = is_discrete(model.dt), time_unit(model.dt)
        self.levels = Levels.of(spec.rise_limits, spec.settling_threshold, self.discrete)
        self.limits = self._in_kernel_units(spec._limits())

    def passes(self, batch: Batch) -> Array:
        passed = np.zeros(len(batch), dtype=bool)
        for rows, systems in self.choice.stacks(batch):
            passed[rows] = self._verdicts(systems.connected(), self.limits) == PASS
        return passed

    def explain(self, sample: Batch) -> str:
        for _, system in self.choice.stacks(sample):
            response = careful_response(system, self.discrete)
            if response.errors[0]:
                return "not stable: a pole is on the boundary to within rounding"
            complaints = [
                self._complaint(name, limit, system, response)
                for name, limit in self.spec._limits().items()
                if self._verdicts(system, self._in_kernel_units({name: limit}))[0] != PASS
            ]
            return "; ".join(complaints) or f"{self.spec!r} holds"
        return ILL_POSED

    def _in_kernel_units(self, given: dict[str, float]) -> Array:
        limits = np.array([given.get(name, math.inf) for name in _LIMITS])
        limits *= (1 + _ALLOWANCE) / np.array([self.unit, self.unit, 100, 100, 1])
        times = np.floor(limits[:2]) if self.discrete else limits[:2]
        peaks = np.maximum(limits[2:4] + _ALLOWANCE / 100, _NO_PEAK)
        return np.array([*times, *peaks, limits[4] + _ALLOWANCE, *self.levels])

    def _verdicts(self, systems: Channel, limits: Array) -> Array:
        count, states = systems.b.shape
        verdicts, left = np.empty(count, dtype=np.int8), np.arange(count)
        compiled = (compiled_responses, parted_responses) if self.fast else ()
        for expand in (*compiled, lapack_responses):
            responses = expand(systems, self.discrete)
            verdicts[left] = found = self._judged(responses, limits, states, _QUICK_WORK)
            unsure = np.flatnonzero(found == UNSURE)
            if not unsure.size:
                return verdicts
            left, systems = left[unsure], systems.take(unsure)
        for k, row in enumerate(left):
            response = careful_response(systems.take(slice(k, k + 1)), self.discrete)
            verdicts[row] = self._judged(response, limits, states, _FULL_WORK)[0]
        return verdicts

    def _judged(self, responses: Responses, limits: Array, states: int, work: int) -> Array:
        verdicts = np.empty(len(responses.finals), dtype=np.int8)
        budget = interval_budget(work, states, responses.counts.max())
        judge_steps(*responses, self.discrete, limits, budget, *work_arrays(), verdicts)
        return verdicts

    def _complaint(self, name: str, limit: float, system: Channel, response: Responses) -> str:
        final, subject = float(response.finals[0]), name + self.spec._where()
        if final == 0 and name != "steady_state_error":
            return f"{subject} is undefined, because the final value is zero (limit {limit:g})"
        budget = interval_budget(_FULL_WORK, system.b.shape[1], response.counts[0])
        meter = StepMeter(response.transient(0), final, self.discrete, budget)
        value = {
            "rise_time": lambda: self.unit * meter.rise_time(self.levels),
            "settling_time": lambda: self.unit * meter.settling_time(self.levels),
            "overshoot": lambda: 100 * meter.overshoot()[0],
            "undershoot": lambda: 100 * meter.undershoot()[0],
            "steady_state_error": lambda: abs(final - 1),
        }[name]()
        digits = next((d for d in range(6, 17) if f"{value:.{d}g}" != f"{limit:.{d}g}"), 6)
        unit = "%" if name.endswith("shoot") else ""
        shown, bound = f"{value:.{digits}g}{unit}", f"{limit:.{digits}g}{unit}"
        if meter.exact and value > limit:
            return f"{subject} is {shown}, above the limit of {bound}"
        return (
            f"{subject} is at most {shown}, but could not be shown to meet the limit of {bound}: "
            "several modes are almost undamped"
        )
