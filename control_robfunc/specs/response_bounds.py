"""Bounds on a step or impulse response, in its own units."""

import math
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np

from .. import _checks
from .._types import Array
from ..kernels.step_bounds import bound_slacks
from ..kernels.step_stack import work_arrays
from ..kernels.step_verdict import ALLOWANCE
from ..lti.step.metrics import MEASURING_WORK, StepMeter
from ..lti.step.modes import Channel, Probe, Responses
from ..models.model import Model
from ..screens.enclosures import MEASUREMENT
from ..screens.screen import Workload
from .bounds import checked_bounds, checked_window
from .channels import check_signals, select_probe
from .outlines import Outline, ResponseLimits
from .poles import Stable
from .responses import FULL_WORK, UNDAMPED, ResponseCheck, ResponseJudge
from .specification import Judge, Limit, Specification, one_side, unknown_metric
from .wording import between_signals, given_options, range_label, told_apart

RESPONSES = ("step", "impulse")
#: Extremes from eigenvectors are reported as they are if their relative error is below this.
_ACCURATE = 1e-8


@dataclass(frozen=True, repr=False)
class ResponseBounds(Specification):
    """The system is stable, and its step or impulse response stays between two bounds.

    The bounds hold at every time from `start` to `end`: there is no time grid and no horizon. A
    discrete system is held to them at its samples. Join several with ``&`` to make a corridor.

    Parameters
    ----------
    lower, upper : float or None
        The bounds, in the units of the output, or None for no bound on that side.
    response : {"step", "impulse"}, optional
        The response to a unit step, or to an impulse of unit area. In discrete time that is one
        sample of height ``1 / dt``, as in `control.impulse_response`.
    start, end : float, optional
        The first and the last time at which the bounds apply.
    input, output : int or str, optional
        The channel, by index or signal name. Needed where there is more than one.

    Notes
    -----
    A response may touch a bound, or tend to it. With feedthrough, the impulse response of a
    continuous system is infinite at time 0, and so misses a bound on that side if `start` is 0.

    `evaluate` gives ``response_min`` and ``response_max``, the extremes from `start` to `end`,
    to six digits of the larger one.

    Examples
    --------
    >>> load_step = ct.tf([1, 0], [1, 2, 1])  # The response is t exp(-t).
    >>> corridor = rf.ResponseBounds(0, 0.4) & rf.ResponseBounds(-0.01, 0.01, start=7)
    >>> corridor.holds(load_step)
    True
    >>> round(rf.ResponseBounds(0, 0.4).evaluate(load_step)["response_max"], 6)
    0.367879
    """

    lower: float | None = None
    upper: float | None = None
    _: KW_ONLY
    response: str = "step"
    start: float = 0.0
    end: float = math.inf
    input: int | str | None = None
    output: int | str | None = None

    def __post_init__(self) -> None:
        lower, upper = checked_bounds("ResponseBounds", self.lower, self.upper)
        start, end = checked_window("times", self.start, self.end)
        clean = {
            "lower": lower,
            "upper": upper,
            "response": _checks.choice("response", self.response, RESPONSES),
            "start": start,
            "end": end,
            "input": check_signals("input", self.input, single=True),
            "output": check_signals("output", self.output, single=True),
        }
        for name, value in clean.items():
            object.__setattr__(self, name, value)

    def prerequisites(self) -> tuple[Specification, ...]:
        return (Stable(),)

    def limits(self) -> dict[str, Limit]:
        sides = {"response_min": Limit(lower=self.lower), "response_max": Limit(upper=self.upper)}
        return {name: limit for name, limit in sides.items() if limit != Limit()}

    def metrics(self) -> tuple[str, ...]:
        return _BoundsCheck.metrics

    def limited(self, metric: str, limit: Limit) -> Specification:
        if metric == "response_min":
            return replace(self, lower=one_side(metric, limit, "lower"), upper=None)
        if metric == "response_max":
            return replace(self, lower=None, upper=one_side(metric, limit, "upper"))
        raise unknown_metric(self, metric)

    def requirements(self) -> dict[str, Specification]:
        return {f"{self._subject()} {self._range()}": self}

    def response_limits(self) -> ResponseLimits:
        latest = 1.5 * self.start if self.end == math.inf else self.end
        return ResponseLimits(self.response, self.input, self.output, 0.0, latest, self._outlines)

    def judge(self, model: Model, workload: Workload | None) -> Judge:
        probe = select_probe(model, self.input, self.output, "ResponseBounds", self.response)
        return ResponseJudge([_BoundsCheck(self, model, probe)], fast=workload is not None)

    def _outlines(self, time: Array, nominal: Array, final: float) -> Iterator[Outline]:
        bounds = [bound for bound in (self.lower, self.upper) if bound is not None]
        times = [self.start, min(self.end, time[-1]), math.nan] * len(bounds)
        yield Outline(self._range(), times, np.repeat(bounds, 3).tolist())

    def _subject(self) -> str:
        return f"{self.response} response{between_signals(self.input, self.output)}"

    def _range(self) -> str:
        bounds = range_label(self.lower, self.upper)
        if self.start == self.end:
            return f"{bounds} at t = {self.start:g}"
        if self.end < math.inf:
            return f"{bounds} from t = {self.start:g} to {self.end:g}"
        return f"{bounds} from t = {self.start:g}" if self.start else bounds

    def __repr__(self) -> str:
        options = given_options(self, "response", "start", "end", "input", "output")
        return f"ResponseBounds({self.lower!r}, {self.upper!r}{options})"


class _BoundsCheck(ResponseCheck):
    """The bounds, on the clock and in the units of the sum of modes.

    That sum leaves out the feedthrough of an impulse response: a spike at time 0. If the system
    is discrete, the sum starts one sample later, and is the response to a pulse of height 1.
    """

    metrics = "response_min", "response_max"
    if_inexact = "their extremes are outer bounds"

    def __init__(self, spec: ResponseBounds, model: Model, probe: Probe) -> None:
        super().__init__(model, probe)
        self.spec, self.model = spec, model
        start, stop = spec.start / self.unit, spec.end / self.unit
        if self.discrete:
            start, stop = np.ceil(start * (1 - ALLOWANCE)), np.floor(stop * (1 + ALLOWANCE))
        if start > stop:
            raise ValueError(
                f"{spec!r} bounds nothing: with a sampling period of {self.unit:g}, no sample "
                "lies between start and end"
            )
        self.has_spike = probe.impulse and start == 0
        self.delay = probe.impulse and self.discrete
        self.gain = 1 / self.unit if self.delay else 1.0
        self.window = float(max(start - self.delay, 0)), float(stop - self.delay)
        lower = -math.inf if spec.lower is None else spec.lower
        upper = math.inf if spec.upper is None else spec.upper
        self.limits = np.array([lower / self.gain, upper / self.gain, *self.window])

    def singles(self) -> list[ResponseCheck]:
        if self.spec.lower is None or self.spec.upper is None:
            return [self]
        sides = replace(self.spec, upper=None), replace(self.spec, lower=None)
        return [_BoundsCheck(side, self.model, self.probe) for side in sides]

    def lower_slacks(
        self, responses: Responses, d: Array, graded: bool, budget: int, slacks: Array
    ) -> None:
        question = self.discrete, self.limits, self._spikes(d), graded, budget
        modes, counts, finals, errors, _ = responses
        bound_slacks(modes, counts, finals, errors, *question, *work_arrays(), slacks)

    def measure(
        self, responses: Responses, d: Array, states: int, fast: bool
    ) -> tuple[Array, Array, Array]:
        meter = StepMeter(responses, states, self.discrete, MEASURING_WORK)
        values, times = self._extremes(meter)
        # An extreme moves by no more than the response does.
        allowed = MEASUREMENT.width if fast else _ACCURATE
        accurate = responses.errors <= allowed * np.abs(values).max(axis=0)
        return self._with_spikes(values, times, d)[0], accurate, meter.exact

    def complaint(self, system: Channel, response: Responses) -> str:
        meter = StepMeter(response, system.b.shape[1], self.discrete, FULL_WORK)
        side = int(self.spec.lower is None)
        values, times = self._with_spikes(*self._extremes(meter), system.d)
        value, time = values[side, 0], times[side, 0]
        bound = self.gain * self.limits[side]
        (shown, limit), subject = told_apart(value, bound), self.spec._subject()
        name = f"the {('lower', 'upper')[side]} bound of {limit}"
        if math.isinf(value):
            return (
                f"{subject} is infinite at time 0, past {name}, because the feedthrough is "
                f"{system.d[0]:g}; give a start above 0 to leave it out"
            )
        if not (meter.exact[0] and (value > bound if side else value < bound)):
            return f"{subject} may reach {shown}, and could not be shown to meet {name}: {UNDAMPED}"
        event = f"tends to {shown}" if math.isinf(time) else f"is {shown} at time {time:.6g}"
        return f"{subject} {event}, {('below', 'above')[side]} {name}"

    def _spikes(self, d: Array) -> Array:
        if not self.has_spike:
            return np.full(len(d), np.nan)
        return np.array(d) if self.discrete else np.where(d, np.copysign(np.inf, d), np.nan)

    def _extremes(self, meter: StepMeter) -> tuple[Array, Array]:
        """Rows of the least and of the greatest values of the sums of modes, and of their times."""
        (start, stop), shape = self.window, (2, len(meter.finals))
        if start > stop:
            return np.zeros(shape), np.full(shape, math.nan)
        values, times = zip(
            *(meter.extreme(sign, start, stop) for sign in (-1.0, 1.0)), strict=True
        )
        return np.array(values), np.array(times)

    def _with_spikes(self, values: Array, times: Array, d: Array) -> tuple[Array, Array]:
        """The same for the whole responses, in the user's units."""
        spikes, signs = self._spikes(d), np.array([[-1], [1]])
        at_spike = np.isnan(times) | (signs * spikes >= signs * values)
        times = np.where(at_spike, 0.0, self.unit * (times + self.delay))
        return self.gain * np.where(at_spike, spikes, values), times
