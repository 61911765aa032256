"""Limits on the step and impulse responses of a model with exact delays."""

import math
from abc import abstractmethod

import numpy as np

from .._types import Array
from ..kernels.step_verdict import ALLOWANCE
from ..lti.statespace import Matrices
from ..lti.step.delayed import ACCURACY, MOST_STEPS, DelayedResponses, Readings
from ..lti.step.modes import Probe
from ..models.model import Batch
from ..models.response_model import ResponseBatch, ResponseModel
from ..screens.screen import Workload
from .channels import select_probe
from .poles import Stable
from .response_bounds import ResponseBounds
from .specification import ILL_POSED, judge_of, judge_without_states
from .step import StepSpec
from .sweep_judge import LEAST_SLACK, Doubts, LoopsJudge
from .wording import between_signals, told_apart

_UNFINISHED = (
    f"its response has not come to rest after {MOST_STEPS:,} steps: a mode is almost undamped, or "
    "jumps keep recurring around a neutral loop. Bound it with ResponseBounds up to a finite end"
)
_ALWAYS = 0.0, math.inf
_CORRIDOR_LIMITS = "overshoot", "undershoot", "settling_time"


def delayed_responses(batch: Batch, probe: Probe) -> list[tuple[Array, DelayedResponses]]:
    """``(rows, responses)`` of the well-posed samples of a model with exact delays."""
    assert isinstance(batch, ResponseBatch)
    model, found = batch.model, []
    lines = np.arange(model.size)
    for rows, whole, times in batch.partitioned():
        stack = whole.between(*(np.r_[lines, model.size + own] for own in probe[:2]))
        kept = np.isfinite(stack.packed()).all(axis=(1, 2))
        real = Matrices(*(part.real for part in stack.take(kept)))
        responses = DelayedResponses(
            real, times[kept], model.closing.averages, impulse=probe.impulse
        )
        found.append((rows[kept], responses))
    return found


class _ReadingsJudge(LoopsJudge):
    """Limits on what is read off one response, within a `window` of time."""

    def __init__(
        self,
        model: ResponseModel,
        probe: Probe,
        workload: Workload | None,
        window: tuple[float, float] = _ALWAYS,
        levels: tuple[float, float, float] = (0.1, 0.9, 0.02),
    ) -> None:
        super().__init__(model, (np.array([probe.output]), np.array([probe.input])), workload)
        self.probe, self.window, self.levels = probe, window, levels

    @abstractmethod
    def metrics(self, readings: Readings) -> dict[str, Array]:
        """The keys of `evaluate`."""

    @abstractmethod
    def slacks(self, readings: Readings) -> dict[str, Array]:
        """The slack of each limit, which is met where that is not negative."""

    @abstractmethod
    def complaint(self, key: str, readings: Readings) -> str:
        """Why one sample misses a limit."""

    @abstractmethod
    def corridors(self, finals: Array) -> Array:
        """For each final value, rows of two times and two bounds outside which a response fails."""

    def read(self, batch: Batch, *, is_verdict: bool = False) -> Readings:
        """NaN for a sample that is ill-posed, or whose response cannot be followed."""
        table = np.full((len(Readings._fields), len(batch)), np.nan)
        own = batch if batch.model is self.model else self.model.batch(batch.points)
        for rows, responses in delayed_responses(own, self.probe):
            corridors = self.corridors(responses.finals)[:, : None if is_verdict else 0]
            table[:, rows] = responses.read(self.window, self.levels, corridors)
        return Readings(*table)

    def reported(self, batch: Batch, *, is_verdict: bool = False) -> Readings:
        """The readings, with an error or a warning if a sample has none."""
        readings = self.read(batch, is_verdict=is_verdict)
        self.report(batch, _doubts(batch, readings))
        return readings

    def doubts(self, batch: Batch) -> Doubts:
        return _doubts(batch, self.read(batch, is_verdict=True))

    def passes(self, batch: Batch) -> Array:
        return self._least(self.reported(batch, is_verdict=True)) >= 0

    def slack(self, batch: Batch) -> Array:
        return np.where(batch.well_posed(), self._least(self.read(batch)), -np.inf)

    def measure(self, batch: Batch) -> dict[str, Array]:
        return self.metrics(self.reported(batch))

    def explain(self, sample: Batch) -> str:
        if not sample.well_posed()[0]:
            return ILL_POSED
        readings = self.read(sample)
        if np.isnan(readings.final[0]):
            if not self.doubts(sample):
                return "the response misses a limit, and hardly comes to rest"
            return f"it cannot be judged, because {_UNFINISHED}"
        missed = [key for key, slack in self.slacks(readings).items() if not slack[0] >= 0]
        complaints = [self.complaint(key, readings) for key in missed]
        return "; ".join(complaints) or "the response meets its limits"

    def _least(self, readings: Readings) -> Array:
        with np.errstate(all="ignore"):
            return np.fmax(np.min([*self.slacks(readings).values()], axis=0), LEAST_SLACK)


def _doubts(batch: Batch, readings: Readings) -> Doubts:
    is_lost = np.isnan(readings.final)
    rows = np.flatnonzero(is_lost & batch.well_posed()) if is_lost.any() else np.zeros(0, int)
    return dict.fromkeys(rows.tolist(), _UNFINISHED)


@judge_without_states.register(StepSpec)
class DelayedStepJudge(_ReadingsJudge):
    """The judge of a `StepSpec`."""

    def __init__(self, spec: StepSpec, model: ResponseModel, workload: Workload | None) -> None:
        if model.data:
            model.refuse_states("a step response")
        probe = select_probe(model, spec.input, spec.output, "StepSpec")
        low, high = spec.rise_limits
        # To approach the final value is not to reach it, and zero is reached at once.
        levels = low - 1e-11, high + (ACCURACY if high == 1 else -1e-11), spec.settling_threshold
        super().__init__(model, probe, workload, _ALWAYS, levels)
        self.spec = spec
        self.limits = {key: limit.upper or 0.0 for key, limit in spec.limits().items()}
        nominal = model.batch(model.space.nominal())
        if (
            (relative := [key for key in self.limits if key != "steady_state_error"])
            and any((own.finals == 0).any() for _, own in delayed_responses(nominal, probe))
            and judge_of(Stable(), model, None).passes(nominal)[0]
        ):
            raise ValueError(
                f"the final value of the nominal step response is zero, and {relative[0]} is "
                "relative to it. Bound the size of this channel with ResponseBounds or PeakGain."
            )

    def metrics(self, readings: Readings) -> dict[str, Array]:
        every = step_metrics(readings)
        return {key: every[key] for key in self.limits}

    def corridors(self, finals: Array) -> Array:
        over, under, late = (self.limits.get(key, math.inf) for key in _CORRIDOR_LIMITS)
        band, rows = self.spec.settling_threshold, np.empty((len(finals), 2, 4))
        rows[:, :, :2] = (0, math.inf), (late, math.inf)
        fractions = np.array([(-under / 100, 1 + over / 100), (1 - band, 1 + band)])
        rows[:, :, 2:] = np.sort(np.where(finals, finals, np.nan)[:, None, None] * fractions)
        return rows

    def slacks(self, readings: Readings) -> dict[str, Array]:
        found = {}
        for key, values in self.metrics(readings).items():
            # A limit of zero gives no scale. The final value does, in percent or as it is.
            unit = self.limits[key] or (100.0 if key.endswith("shoot") else 1.0)
            allowance = ALLOWANCE if key == "steady_state_error" else ACCURACY * unit
            found[key] = (self.limits[key] + allowance - values) / unit
        return found

    def complaint(self, key: str, readings: Readings) -> str:
        value, limit = self.metrics(readings)[key][0], self.limits[key]
        subject = key + between_signals(self.spec.input, self.spec.output)
        if math.isnan(value):
            return f"{subject} is undefined, because the final value is zero (limit {limit:g})"
        shown, bound = (text + "%" * key.endswith("shoot") for text in told_apart(value, limit))
        return f"{subject} is {shown}, above the limit of {bound}"


def step_metrics(readings: Readings) -> dict[str, Array]:
    """Every metric of `StepSpec`."""
    final = np.where(readings.final == 0, np.nan, readings.final)
    ratios = np.array([readings.least, readings.most]) / final
    return {
        "rise_time": readings.rise_end - readings.rise_start + 0 * final,
        "settling_time": readings.settled + 0 * final,
        "overshoot": 100 * np.maximum(ratios.max(axis=0) - 1, 0),
        "undershoot": 100 * np.maximum(-ratios.min(axis=0), 0) + 0.0,
        "steady_state_error": np.abs(readings.final - 1),
    }


def delayed_step_info(batch: Batch, spec: StepSpec) -> Array:
    """The rows of `step_info`, for the signals and levels of a `spec`."""
    assert isinstance(batch.model, ResponseModel)
    judge, table = DelayedStepJudge(spec, batch.model, None), np.full((7, len(batch)), np.nan)
    stable = np.flatnonzero(judge_of(Stable(), batch.model, None).passes(batch))
    own = judge.reported(batch.take(stable))
    is_below = np.abs(own.least) > np.abs(own.most)
    peaks = np.maximum(np.abs(own.least), np.abs(own.most))
    times = np.where(is_below, own.least_time, own.most_time)
    relative = list(step_metrics(own).values())[:4]
    table[:, stable] = *relative, peaks, np.where(np.isinf(times), own.arrival, times), own.final
    return table


@judge_without_states.register(ResponseBounds)
class DelayedBoundsJudge(_ReadingsJudge):
    """The judge of `ResponseBounds`."""

    def __init__(self, spec: ResponseBounds, model: ResponseModel, workload: Workload | None):
        if model.data:
            model.refuse_states(f"the {spec.response} response")
        probe = select_probe(model, spec.input, spec.output, "ResponseBounds", spec.response)
        super().__init__(model, probe, workload, (spec.start, spec.end))
        self.spec = spec

    def metrics(self, readings: Readings) -> dict[str, Array]:
        return {"response_min": readings.least, "response_max": readings.most}

    def corridors(self, finals: Array) -> Array:
        lower = -math.inf if self.spec.lower is None else self.spec.lower
        upper = math.inf if self.spec.upper is None else self.spec.upper
        return np.tile([*self.window, lower, upper], (len(finals), 1, 1))

    def slacks(self, readings: Readings) -> dict[str, Array]:
        lower, upper, found = self.spec.lower, self.spec.upper, {}
        # The bounds set the scale, or if they are zero the response does.
        unit = max(abs(lower or 0), abs(upper or 0)) or np.maximum(
            readings.error / ACCURACY, 1e-300
        )
        if lower is not None:
            found["lower"] = (readings.least - lower + readings.error) / unit
        if upper is not None:
            found["upper"] = (upper - readings.most + readings.error) / unit
        return found

    def complaint(self, key: str, readings: Readings) -> str:
        is_upper = key == "upper"
        value = (readings.most if is_upper else readings.least)[0]
        time = (readings.most_time if is_upper else readings.least_time)[0]
        shown, limit = told_apart(value, getattr(self.spec, key))
        subject = (
            f"{self.spec.response} response{between_signals(self.spec.input, self.spec.output)}"
        )
        if math.isinf(value):
            event = f"has an impulse at time {time:.6g}"
        else:
            event = f"tends to {shown}" if math.isinf(time) else f"is {shown} at time {time:.6g}"
        return f"{subject} {event}, {'above' if is_upper else 'below'} the {key} bound of {limit}"
