"""The judge of every specification on a time response."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from .._types import Array
from ..lti.statespace import Matrices, is_discrete
from ..lti.step.clusters import careful_response
from ..lti.step.metrics import interval_budget, time_unit
from ..lti.step.modes import (
    Channel,
    Probe,
    Responses,
    compiled_responses,
    connected,
    lapack_responses,
)
from ..models.model import Batch, Model
from .channels import real_stacks
from .specification import ILL_POSED, Judge

#: Intervals for one search before its sample is handed on, and before it is given up.
_QUICK_WORK, FULL_WORK = 1_000, 25_000
#: Lanes cost the same when idle, so LAPACK is quicker for so few samples with so many states.
_FEW, _LARGE = 3, 20
#: With so many states, a compiled expansion costs up to a third of LAPACK's. After one that settles
#: less than a third of its verdicts, this many stacks go straight to LAPACK.
_REST = 8
#: Responses with a smaller relative error have no repeated poles that are worth moving apart.
_SIMPLE = 1e-5
#: Why a stable system may have no response.
NO_RESPONSE = "a pole is on the boundary of stability to within rounding, or a number overflows"
#: Why a search may be cut short.
UNDAMPED = "several modes are almost undamped"


class ResponseCheck(ABC):
    """The limits of one specification on one response of a model."""

    def __init__(self, model: Model, probe: Probe) -> None:
        self.probe, self.discrete, self.unit = probe, is_discrete(model.dt), time_unit(model.dt)

    @abstractmethod
    def lower_slacks(
        self, responses: Responses, d: Array, graded: bool, budget: int, slacks: Array
    ) -> None:
        """Lower `slacks` as the kernels of `step_verdict` do. `d` is the feedthrough."""

    @abstractmethod
    def measure(self, systems: Channel) -> dict[str, Array]:
        """The limited quantities of a stack of stable systems, which may be empty."""

    @abstractmethod
    def complaint(self, system: Channel, response: Responses) -> str:
        """Why a stack of one system, with its exact response, misses the limits."""

    def singles(self) -> Sequence["ResponseCheck"]:
        """A check for each limit alone."""
        return [self]


class ResponseJudge(Judge):
    """Ever more careful expansions into modes, each for the samples that the last left open.

    All the checks share one eigendecomposition of each sample.
    """

    def __init__(self, checks: Sequence[ResponseCheck], *, fast: bool) -> None:
        self.checks, self.fast, self.discrete = checks, fast, checks[0].discrete
        self.outputs = sorted({check.probe.output for check in checks})
        self.inputs = sorted({check.probe.input for check in checks})
        #: The probe of each check, with its signals counted among those above.
        self.local = [
            Probe(self.outputs.index(output), self.inputs.index(input), impulse)
            for output, input, impulse in (check.probe for check in checks)
        ]
        self.probes = list(dict.fromkeys(self.local))
        self._resting = 0

    def joined(self, later: Judge) -> Judge | None:
        if isinstance(later, ResponseJudge):
            return ResponseJudge([*self.checks, *later.checks], fast=self.fast)
        return None

    def passes(self, batch: Batch) -> Array:
        return self._slacks(batch, graded=False) > 0

    def slack(self, batch: Batch) -> Array:
        slacks = self._slacks(batch, graded=True)
        return np.where(slacks == math.inf, 1.0, slacks)

    def measure(self, batch: Batch) -> dict[str, Array]:
        (check,), (probe,) = self.checks, self.probes
        found = {name: np.full(len(batch), np.nan) for name in check.measure(Channel.none())}
        for rows, stack in real_stacks(batch, self.outputs, self.inputs):
            for name, values in check.measure(probe.channel(stack)).items():
                found[name][rows] = values
        return found

    def explain(self, sample: Batch) -> str:
        for _, stack in real_stacks(sample, self.outputs, self.inputs):
            complaints = []
            for check, probe in zip(self.checks, self.local, strict=True):
                system = probe.channel(stack)
                response = careful_response(system, self.discrete, probe.impulse)
                if response.errors[0]:
                    return f"the response cannot be computed: {NO_RESPONSE}"
                complaints += [
                    single.complaint(system, response)
                    for single in check.singles()
                    if not ResponseJudge([single], fast=False).passes(sample)[0]
                ]
            return "; ".join(complaints) or "the response meets its limits"
        return ILL_POSED

    def _slacks(self, batch: Batch, graded: bool) -> Array:
        slacks = np.full(len(batch), -math.inf)
        for rows, stack in real_stacks(batch, self.outputs, self.inputs):
            slacks[rows] = self._resolved(connected(stack), graded)
        return slacks

    def _resolved(self, stack: Matrices, graded: bool) -> Array:
        slacks = np.full(len(stack.A), math.nan)
        if self.fast:
            self._settle_compiled(stack, graded, slacks)
        self._settle(lapack_responses, stack, graded, slacks)
        for row in np.flatnonzero(np.isnan(slacks)):
            one = stack.take(slice(row, row + 1))
            responses = [
                careful_response(probe.channel(one), self.discrete, probe.impulse)
                for probe in self.probes
            ]
            (slack,) = self._checked(one, responses, graded, FULL_WORK)
            slacks[row] = -math.inf if math.isnan(slack) else slack
        return slacks

    def _settle_compiled(self, stack: Matrices, graded: bool, slacks: Array) -> None:
        """Try the compiled expansions, where they are likely to save time."""
        is_large = stack.A.shape[1] > _LARGE
        if is_large and len(slacks) < _FEW:
            return
        # Verdicts are the same on every path, whereas slacks differ by their errors.
        may_rest = is_large and not graded
        if may_rest and self._resting > 0:
            self._resting -= 1
            return
        responses = self._settle(compiled_responses, stack, graded, slacks)
        simple = (own.errors < _SIMPLE * np.abs(own.finals) for own in responses)
        if not (is_large and (np.isnan(slacks).sum() < _FEW or all(map(np.all, simple)))):
            self._settle(partial(compiled_responses, repeated=True), stack, graded, slacks)
        if may_rest and 3 * np.isnan(slacks).sum() > 2 * len(slacks):
            self._resting = _REST

    def _settle(
        self, expand: Callable[..., list[Responses]], stack: Matrices, graded: bool, slacks: Array
    ) -> list[Responses]:
        """Fill in those open (NaN) slacks that one expansion settles, and return its responses."""
        left = np.flatnonzero(np.isnan(slacks))
        if not left.size:
            return []
        if left.size < slacks.size:
            stack = stack.take(left)
        responses = expand(stack, self.probes, self.discrete)
        slacks[left] = self._checked(stack, responses, graded, _QUICK_WORK)
        return responses

    def _checked(
        self, stack: Matrices, responses: Sequence[Responses], graded: bool, work: int
    ) -> Array:
        count, states, _ = stack.A.shape
        slacks = np.full(count, math.inf)
        for check, probe in zip(self.checks, self.local, strict=True):
            own, d = responses[self.probes.index(probe)], stack.D[:, probe.output, probe.input]
            budget = interval_budget(work, states, own.counts.max())
            check.lower_slacks(own, d, graded, budget, slacks)
        return slacks
