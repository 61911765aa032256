"""Limits on the step response."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from .. import _checks
from .._types import Array
from ..kernels.step_stack import work_arrays
from ..kernels.step_verdict import ALLOWANCE, NO_PEAK, step_slacks
from ..lti.eigenvalues import poles_inside
from ..lti.regions import stability_boundaries
from ..lti.statespace import is_discrete
from ..lti.step.clusters import final_value
from ..lti.step.metrics import ACCURATE, MEASURING_WORK, Levels, StepMeter, check_rise_limits
from ..lti.step.modes import Channel, Probe, Responses
from ..models.model import Model
from ..screens.enclosures import MEASUREMENT
from ..screens.screen import Workload
from .channels import check_signals, real_stacks, select_probe
from .outlines import Outline, ResponseLimits
from .poles import Stable
from .responses import FULL_WORK, UNDAMPED, ResponseCheck, ResponseJudge
from .specification import Judge, Limit, Specification, one_side, unknown_metric
from .wording import between_signals, told_apart

#: The limits, in the order of `kernels.step_verdict`. All but the last depend on the final value.
_LIMITS = ("rise_time", "settling_time", "overshoot", "undershoot", "steady_state_error")
#: A response with a larger relative error would leave no metric six digits.
_USABLE = 1e-4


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

    def limits(self) -> dict[str, Limit]:
        return {name: Limit(upper=limit) for name, limit in self._limits().items()}

    def limited(self, metric: str, limit: Limit) -> Specification:
        if metric not in _LIMITS:
            raise unknown_metric(self, metric)
        only: dict[str, Any] = dict.fromkeys(_LIMITS) | {metric: one_side(metric, limit, "upper")}
        return replace(self, **only)

    def requirements(self) -> dict[str, Specification]:
        return {
            f"{name} ≤ {limit:g}{self._where()}": self._only(name)
            for name, limit in self._limits().items()
        }

    def response_limits(self) -> ResponseLimits:
        settled, latest = self.settling_time or 0.0, self.rise_time or 0.0
        return ResponseLimits("step", self.input, self.output, settled, latest, self._outlines)

    def judge(self, model: Model, workload: Workload | None) -> Judge:
        probe = select_probe(model, self.input, self.output, "StepSpec")
        relative = [name for name in self._limits() if name != "steady_state_error"]
        if relative and _settles_at_zero(model, probe):
            raise ValueError(
                f"the final value of the nominal step response is zero, and {relative[0]} is "
                "relative to it. Choose a channel with a nonzero DC gain, or bound the size of "
                "this one with ResponseBounds or PeakGain."
            )
        return ResponseJudge([_StepCheck(self, model, probe)], fast=workload is not None)

    def _limits(self) -> dict[str, float]:
        return {name: getattr(self, name) for name in _LIMITS if getattr(self, name) is not None}

    def _only(self, name: str) -> "StepSpec":
        others: dict[str, Any] = {other: None for other in _LIMITS if other != name}
        return replace(self, **others)

    def _where(self) -> str:
        return between_signals(self.input, self.output)

    def _outlines(self, time: Array, nominal: Array, final: float) -> Iterator[Outline]:
        """Each limit as it applies to the nominal response. Samples have their own final value."""
        end = time[-1]
        if (limit := self.overshoot) is not None:
            yield Outline(f"overshoot {limit:g}%", [0, end], [final * (1 + limit / 100)] * 2)
        if (limit := self.undershoot) is not None:
            yield Outline(f"undershoot {limit:g}%", [0, end], [-final * limit / 100] * 2)
        if (limit := self.settling_time) is not None:
            low, high = (final * (1 + side * self.settling_threshold) for side in (-1, 1))
            times = [end, limit, limit, end]
            yield Outline(f"settling time {limit:g}", times, [low, low, high, high])
        if (limit := self.rise_time) is not None:
            first, last = (final * level for level in self.rise_limits)
            start = time[np.argmax((nominal - first) * np.sign(final) >= 0)]
            times = [start, start + limit, start + limit]
            yield Outline(f"rise time {limit:g}", times, [first, first, last])
        if (limit := self.steady_state_error) is not None:
            times, values = [0.9 * end, end, math.nan] * 2, [1 - limit] * 3 + [1 + limit] * 3
            yield Outline(f"steady-state error {limit:g}", times, values)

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


def _settles_at_zero(model: Model, probe: Probe) -> bool:
    """Whether the nominal system is stable, with a final value of zero."""
    nominal = real_stacks(model.batch(model.space.nominal()), [probe.output], [probe.input])
    return any(
        poles_inside(stack.A, stability_boundaries(model.dt))[0]
        and final_value(Probe(0, 0).channel(stack), is_discrete(model.dt)) == 0
        for _, stack in nominal
    )


class _StepCheck(ResponseCheck):
    """The limits, as fractions and on the clock of the response."""

    if_inexact = "their values are upper bounds"

    def __init__(self, spec: StepSpec, model: Model, probe: Probe) -> None:
        super().__init__(model, probe)
        self.spec, self.model, self.given = spec, model, spec._limits()
        self.metrics = tuple(self.given)
        self.levels = Levels.of(spec.rise_limits, spec.settling_threshold, self.discrete)
        limits = np.array([self.given.get(name, math.inf) for name in _LIMITS])
        limits *= (1 + ALLOWANCE) / np.array([self.unit, self.unit, 100, 100, 1])
        times = np.floor(limits[:2]) if self.discrete else limits[:2]
        peaks = np.maximum(limits[2:4] + ALLOWANCE / 100, NO_PEAK)
        self.limits = np.array([*times, *peaks, limits[4] + ALLOWANCE, *self.levels])

    def singles(self) -> list[ResponseCheck]:
        return [_StepCheck(self.spec._only(name), self.model, self.probe) for name in self.given]

    def lower_slacks(
        self, responses: Responses, d: Array, graded: bool, budget: int, slacks: Array
    ) -> None:
        spare = np.empty((responses.modes.shape[1] + 1, 2), dtype=complex)
        question = self.discrete, self.limits, graded, budget
        step_slacks(*responses, *question, *work_arrays(), spare, slacks)

    def measure(
        self, responses: Responses, d: Array, states: int, fast: bool
    ) -> tuple[Array, Array, Array]:
        finals, errors = responses.finals, responses.errors
        table, exact = np.full((len(self.given), len(d)), np.nan), np.ones(len(d), dtype=bool)
        accurate = (errors == 0) | (errors < ACCURATE * np.abs(finals))
        rows = np.flatnonzero(accurate)
        meter = StepMeter(responses.take(rows), states, self.discrete, MEASURING_WORK)
        table[:, rows] = [self._values(name, meter, self.levels) for name in self.given]
        exact[rows] = meter.exact
        rows = np.flatnonzero(~accurate & (errors < _USABLE * np.abs(finals)))
        if fast and rows.size:
            table[:, rows], accurate[rows] = self._bracketed(responses.take(rows), states)
        return table, accurate, exact

    def _bracketed(self, responses: Responses, states: int) -> tuple[Array, Array]:
        """The metrics, and where the error of the response leaves them six digits.

        A time jumps where the response grazes a level. So it is found with the levels moved either
        way by the error, and the two must agree.
        """
        meter = StepMeter(responses, states, self.discrete, FULL_WORK)
        errors, width = responses.errors, MEASUREMENT.width
        margins = 2 * errors / np.abs(responses.finals)  # As in `kernels.step_verdict`.
        table, accurate = [], np.ones(len(errors), dtype=bool)
        for name in self.given:
            values = self._values(name, meter, self.levels.tightened(margins))
            if name.endswith("time"):
                least = self._values(name, meter, self.levels.tightened(-margins))
                accurate &= (least >= values * (1 - width)) & (values < np.inf)
                values = (least + values) / 2
            elif name.endswith("shoot"):
                doubts = margins * (100 + values)
                # One that may be zero, and that would meet a limit of zero, counts as none.
                is_none = (values <= doubts) & (values + doubts <= 100 * NO_PEAK)
                accurate &= is_none | (doubts <= width * values)
                values = np.where(is_none, 0.0, values)
            else:
                accurate &= errors <= np.maximum(width * values, ALLOWANCE)
            table.append(values)
        return np.array(table), accurate & meter.exact

    def complaint(self, system: Channel, response: Responses) -> str:
        ((name, limit),) = self.given.items()
        meter = StepMeter(response, system.b.shape[1], self.discrete, FULL_WORK)
        (value,), subject = self._values(name, meter, self.levels), name + self.spec._where()
        if math.isnan(value):
            return f"{subject} is undefined, because the final value is zero (limit {limit:g})"
        shown, bound = (text + "%" * name.endswith("shoot") for text in told_apart(value, limit))
        if meter.exact[0] and value > limit:
            return f"{subject} is {shown}, above the limit of {bound}"
        return (
            f"{subject} is at most {shown}, but could not be shown to meet the limit of {bound}: "
            f"{UNDAMPED}"
        )

    def _values(self, name: str, meter: StepMeter, levels: Levels) -> Array:
        if name == "steady_state_error":
            return np.abs(meter.finals - 1)
        if name == "rise_time":
            values = self.unit * meter.rise_time(levels)
        elif name == "settling_time":
            values = self.unit * meter.settling_time(levels)
        else:
            values = 100 * meter.peak(1.0 if name == "overshoot" else -1.0)[0]
        return np.where(meter.finals != 0, values, np.nan)
