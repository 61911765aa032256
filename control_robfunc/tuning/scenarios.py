"""Judging a design on a few perturbations, its *scenarios*, which an adversary keeps adding to."""

import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._clock import Clock
from .._types import Array
from ..models.model import Batch, Model
from ..screens.screen import Workload
from ..specs.metrics import badness
from ..specs.poles import Stable
from ..specs.specification import Judge, Measurer, Specification, bind
from .family import BuiltDesign, DesignFamily

#: Fast paths are set up as for so many samples, for every candidate takes the same ones.
_WORKLOAD = 2000
#: The least slack, and that of a design with no system.
_LEAST_SLACK, NO_SYSTEM = -1e3, -2e3
#: Where there is no slack, these multiples of the scenarios stand in for one.
_MULTIPLES = np.linspace(0, 1.5, 16)


class Objective(NamedTuple):
    """A figure to make small, once it is multiplied by `sign`."""

    name: str
    sign: int
    #: The requirements that have it as a metric. There are none if it is a tuned value.
    sources: tuple[Hashable, ...]
    #: Whether its worst value counts, or its nominal one.
    is_worst: bool


class Merit(NamedTuple):
    """The objective of a design, times its sign, and its least slack on the scenarios."""

    cost: float
    slack: float

    @property
    def rank(self) -> tuple[float, float, float]:
        """Lower is better. Designs that meet the requirements come first."""
        return max(-self.slack, 0.0), self.cost if self.slack >= 0 else 0.0, -self.slack

    def agrees(self, other: "Merit") -> bool:
        """Whether two processes have found the same, but for rounding."""
        return bool(np.allclose(self, other, rtol=1e-2, atol=1e-3))


class Scenarios(ABC):
    """The perturbations at which each requirement is held in each condition."""

    @abstractmethod
    def batches(
        self, family: DesignFamily, design: BuiltDesign
    ) -> Iterator[tuple[Hashable, Batch]]:
        """For each cell, the name of its requirement and its scenarios."""


class Assessed(NamedTuple):
    """What an adversary has found out about a design."""

    values: dict[str, float]
    #: The true cost, and a slack that is negative if the design is not allowed.
    merit: Merit
    #: Whether the scenarios had already told the truth about it.
    is_settled: bool


class Adversary(ABC):
    """It looks for what the scenarios miss of a design, and adds that."""

    scenarios: Scenarios
    #: With wider steps in the unit cube, an optimiser that gains nothing may only be unlucky.
    resting_step = 0.05

    @abstractmethod
    def examine(self, design: BuiltDesign, seen: Merit, clock: Clock) -> Assessed:
        """Assess a design whose merit on the scenarios is `seen`, and bring those up to date."""

    def press(self, design: BuiltDesign) -> float:
        """If the goal is a margin, move the scenarios out as far as a design still passes them.

        The result is the gain, as a part of the new radius.
        """
        return 0.0


@dataclass(frozen=True)
class ScenarioJury:
    """The `Merit` of any values, as a function that workers can call."""

    family: DesignFamily
    objective: Objective | None

    def __call__(
        self, scenarios: Scenarios, values: dict[str, float], is_careful: bool = False
    ) -> Merit:
        """A slack only guides. With `is_careful`, its sign is that of the verdicts."""
        if (design := self.family.candidate(values)) is None:
            return Merit(math.inf, NO_SYSTEM)
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            least, costs = math.inf, [self.nominal_cost(design)]
            for name, batch in scenarios.batches(self.family, design):
                spec = self.family.specs[name]
                if (judge := _judge(spec, batch)) is None:
                    return Merit(math.inf, NO_SYSTEM)
                least = min(least, _tiered(float(slacks(judge, batch).min()), spec))
                if is_careful and least >= 0 and not judge.passes(batch).all():
                    least = -1e-9
                if self.objective and self.objective.is_worst and name in self.objective.sources:
                    costs.append(self._cost(spec, batch))
        return Merit(max(costs), least)

    def nominal_cost(self, design: BuiltDesign) -> float:
        """The cost of the nominal systems: that of the worst condition."""
        if (objective := self.objective) is None:
            return 0.0
        if not objective.sources:
            return objective.sign * design.values[objective.name]
        nominals = [model.batch(model.space.nominal()) for model in design.models.values()]
        specs = [self.family.specs[name] for name in objective.sources]
        return max(self._cost(spec, nominal) for spec in specs for nominal in nominals)

    def _cost(self, spec: Specification, batch: Batch) -> float:
        assert self.objective is not None
        try:
            measurer = Measurer(spec, batch.model, _workload(batch))
        except ValueError:
            return math.inf
        return float(badness(measurer(batch)[self.objective.name], self.objective.sign).max())


def slacks(judge: Judge, batch: Batch) -> Array:
    """The slack of each point; with none, how far it can be stretched before it fails, less 1."""
    if (slack := judge.slack(batch)) is None:
        model = batch.model
        rows = np.repeat(np.arange(len(batch)), _MULTIPLES.size)
        points = model.space.stretch(batch.points, np.tile(_MULTIPLES, len(batch)), rows)
        passed = judge.passes(model.batch(points)).reshape(len(batch), -1)
        slack = (passed.cumprod(axis=1).sum(axis=1) - 1) * _MULTIPLES[1] - 1 + 1e-9
    return np.nan_to_num(slack, nan=_LEAST_SLACK).clip(_LEAST_SLACK, -_LEAST_SLACK)


def _tiered(slack: float, spec: Specification) -> float:
    """Instability lies below -1 and any other failure above, as within a conjunction."""
    if slack >= 0 or len(spec.parts()) > 1:
        return slack
    return slack / (1 - slack) - (spec == Stable())


def fast_judge_of(spec: Specification, model: Model, radius: float) -> Judge:
    """A judge that is cheap to set up: it has compiled slacks, but no screens."""
    return bind(spec, model, Workload(radius, _WORKLOAD, judged=False))


def _judge(spec: Specification, batch: Batch) -> Judge | None:
    try:
        return bind(spec, batch.model, _workload(batch))
    except ValueError:  # As when a gain of 0 leaves a step with no final value.
        return None


def _workload(batch: Batch) -> Workload:
    reach = _MULTIPLES[-1] * batch.model.space.sizes(batch.points).max()
    return Workload(float(reach) or 1.0, _WORKLOAD, judged=False)
