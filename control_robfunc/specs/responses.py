"""The judge of every specification on a time response."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeAlias

import numpy as np

from .._types import Array
from .._warnings import warn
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
    responses_of,
)
from ..models.model import Batch, Model
from ..screens.enclosures import pays_to_measure
from ..screens.shared import FEW_SAMPLES, shared_forms
from .channels import real_stacks
from .specification import ILL_POSED, Judge

#: Intervals for one search before its sample is handed on, and before it is given up.
_QUICK_WORK, FULL_WORK = 1_000, 25_000
#: Beyond this order, a compiled expansion is tried only where it is likely to settle something.
_LARGE = 20
#: Responses with a smaller relative error have no repeated poles that are worth moving apart.
_SIMPLE = 1e-3
#: Why a stable system may have no response.
NO_RESPONSE = "a pole is on the boundary of stability to within rounding, or a number overflows"
#: Why a search may be cut short.
UNDAMPED = "several modes are almost undamped"

#: Given some samples' positions in a batch, their response to each probe, their feedthrough and
#: their order, a question notes the answers that these allow, and says which samples stay open.
_Question: TypeAlias = Callable[[Array, Sequence[Responses], Array, int], Array]


class ResponseCheck(ABC):
    """The limits of one specification on one response of a model."""

    #: The names of the metrics, and what they are where a search was cut short.
    metrics: tuple[str, ...]
    if_inexact: str

    def __init__(self, model: Model, probe: Probe) -> None:
        self.probe, self.discrete, self.unit = probe, is_discrete(model.dt), time_unit(model.dt)

    @abstractmethod
    def lower_slacks(
        self, responses: Responses, d: Array, graded: bool, budget: int, slacks: Array
    ) -> None:
        """Lower `slacks` as the kernels of `step_verdict` do. `d` is the feedthrough."""

    @abstractmethod
    def measure(
        self, responses: Responses, d: Array, states: int, fast: bool
    ) -> tuple[Array, Array, Array]:
        """A row for each of the `metrics`; where they are accurate; and where the searches ended.

        The errors of the responses are finite. If `fast`, six digits are enough.
        """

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
        (check,), fast = self.checks, self.fast or pays_to_measure(batch)
        table = np.full((len(check.metrics), len(batch)), np.nan)
        exact = np.ones(len(batch), dtype=bool)

        def question(rows: Array, responses: Sequence[Responses], d: Array, states: int) -> Array:
            (own,), is_open = responses, np.ones(rows.size, dtype=bool)
            usable = np.flatnonzero(own.errors < np.inf)
            values, accurate, ended = check.measure(own.take(usable), d[usable, 0, 0], states, fast)
            settled = usable[accurate]
            table[:, rows[settled]], exact[rows[settled]] = values[:, accurate], ended[accurate]
            is_open[settled] = False
            return is_open

        self._ask(batch, question, fast)
        if inexact := np.count_nonzero(~exact):
            warn(f"in {inexact} of the responses {UNDAMPED}: {check.if_inexact}")
        return dict(zip(check.metrics, table, strict=True))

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
        found = np.full(len(batch), -math.inf)

        def question(rows: Array, responses: Sequence[Responses], d: Array, states: int) -> Array:
            # Only the last expansion, which counts as exact, is worth a long search.
            work = _QUICK_WORK if any(own.errors.any() for own in responses) else FULL_WORK
            slacks = np.full(rows.size, math.inf)
            for check, probe in zip(self.checks, self.local, strict=True):
                own = responses[self.probes.index(probe)]
                budget = interval_budget(work, states, own.counts.max(initial=0))
                check.lower_slacks(own, d[:, probe.output, probe.input], graded, budget, slacks)
            is_open = np.isnan(slacks)
            found[rows] = np.where(is_open, -math.inf, slacks)
            return is_open

        self._ask(batch, question, self.fast)
        return found

    def _ask(self, batch: Batch, question: _Question, fast: bool) -> None:
        """Put a question to each expansion in turn, starting with the one that the batch shares."""
        left, tried, repeated = np.arange(len(batch)), None, None
        forms = shared_forms(batch, np.array(self.outputs), np.array(self.inputs)) if fast else None
        if forms is not None and not np.iscomplexobj(forms.D):
            responses = [responses_of(forms, probe, self.discrete) for probe in self.probes]
            tried, repeated = forms.poles.shape[1], _may_repeat(responses)
            left = np.flatnonzero(question(left, responses, forms.D, tried))
            batch = batch.take(left)
        for rows, whole in real_stacks(batch, self.outputs, self.inputs) if left.size else ():
            stack = connected(whole)
            known = repeated if stack.A.shape[1] == tried else None
            self._ask_stack(stack, left[rows], question, fast, known)

    def _ask_stack(
        self, stack: Matrices, rows: Array, question: _Question, fast: bool, repeated: bool | None
    ) -> None:
        """`repeated` is given if the diagonal forms of these very systems have been tried."""
        states, left = stack.A.shape[1], np.arange(rows.size)

        def ask(expand: Callable[..., list[Responses]]) -> tuple[Array, list[Responses]]:
            part = stack if left.size == rows.size else stack.take(left)
            responses = expand(part, self.probes, self.discrete)
            return left[question(rows[left], responses, part.D, states)], responses

        if fast and repeated is None and (states <= _LARGE or left.size >= FEW_SAMPLES):
            left, responses = ask(compiled_responses)
            repeated = _may_repeat(responses)
        if fast and left.size and (states <= _LARGE or (repeated and left.size >= FEW_SAMPLES)):
            left, _ = ask(partial(compiled_responses, repeated=True))
        if left.size:
            left, _ = ask(lapack_responses)
        for row in left:
            one = stack.take(slice(row, row + 1))
            responses = [
                careful_response(probe.channel(one), self.discrete, probe.impulse)
                for probe in self.probes
            ]
            question(rows[row : row + 1], responses, one.D, states)


def _may_repeat(responses: Sequence[Responses]) -> bool:
    """Whether most errors are large. Repeated poles come from the structure, and so in most."""
    are_simple = np.all([own.errors < _SIMPLE * np.abs(own.finals) for own in responses], axis=0)
    return 2 * np.count_nonzero(are_simple) < are_simple.size
