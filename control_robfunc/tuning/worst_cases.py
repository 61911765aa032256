"""The adversaries of ``goal="worst_case"``: scenarios are the worst perturbations found so far."""

import copy
import math
from collections.abc import Hashable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._clock import Clock, OutOfTimeError
from .._types import Array
from .._warnings import collected_warnings
from ..models.model import Batch, Model
from ..specs.specification import Limit, Specification, bind
from ..uncertainty.dynamic import DynamicBlock
from ..worst_case.ascent import directions
from ..worst_case.deterministic import margin_of
from ..worst_case.extreme import Extreme, provable_radius, scattered_starts, settle
from ..worst_case.metrics import WorstCaseSearch
from ..worst_case.proof import prove_up_to
from .family import BuiltDesign, DesignFamily
from .scenarios import (
    Adversary,
    Assessed,
    Merit,
    Objective,
    ScenarioJury,
    Scenarios,
    fast_judge_of,
)

#: The scattered scenarios with which a search starts, and the points that start an adversary's.
_FIRST_SCENARIOS, _STARTS = 24, 64
#: The scenarios tell the truth about a design once they are right to this fraction.
_RTOL = 3e-3
#: The most seconds that an adversary spends on one cell.
_CELL_SECONDS = 3.0
#: A margin beyond this needs no tuning.
_FARTHEST = 1e3
#: The radii at which a ray is tried at once.
_RAY_POINTS = 8


@dataclass(frozen=True)
class WorstCases(Scenarios):
    """For each condition, points in units of `radius`, and points that stay where they are.

    The coordinates of a dynamic block depend on the plant around it. So every design is given the
    `dynamic` blocks of one design, by condition and position.
    """

    radius: float
    scaled: dict[Hashable, Array]
    fixed: dict[Hashable, Array]
    dynamic: dict[Hashable, dict[int, DynamicBlock]]
    #: For some conditions, the least and the largest value of each coordinate.
    ends: dict[Hashable, Array] = field(default_factory=dict)

    @classmethod
    def scattered(cls, design: BuiltDesign, radius: float) -> "WorstCases":
        """The nominal points, and some that are scattered up to the radius."""
        dynamic = {
            label: {k: _roomy(block) for k, block in model.space.dynamic.items()}
            for label, model in design.models.items()
        }
        cases = cls(radius, {}, {}, dynamic)
        for label, model in design.models.items():
            space, rng = cases.pinned(label, model).space, np.random.default_rng(0)
            points = directions(space, rng, _FIRST_SCENARIOS) if space.blocks else space.nominal()
            cases.scaled[label], cases.fixed[label] = np.unique(points, axis=0), space.nominal()
        return cases

    def pinned(self, label: Hashable, model: Model) -> Model:
        """The same model, in whose space the scenarios are points."""
        blocks = {
            k: block.repeated(model.space.blocks[k].repeat)
            for k, block in self.dynamic[label].items()
        }
        return model.over(model.space.replacing(blocks)) if blocks else model

    def batches(
        self, family: DesignFamily, design: BuiltDesign
    ) -> Iterator[tuple[Hashable, Batch]]:
        for label, model in design.models.items():
            model = self.pinned(label, model)
            space, points = model.space, self.fixed[label]
            points = points[space.sizes(points) <= self.radius]
            if self.radius and space.blocks:
                points = np.vstack([points, space.stretch(self.scaled[label], self.radius)])
            batch = model.batch(points.clip(*self.ends[label]) if label in self.ends else points)
            yield from ((name, batch) for name in family.specs)

    def adding(
        self, label: Hashable, model: Model, values: dict[str, Any], radius: float | None
    ) -> "WorstCases":
        """With one more, in units of `radius`; or with None, both where it is and at full size."""
        space = self.pinned(label, model).space
        try:
            point, _ = space.encode(values)
        except ValueError:  # A dynamic value with too many states.
            return self
        if not (size := float(space.sizes(point)[0])):
            return self
        scaled = np.vstack([self.scaled[label], space.stretch(point, 1 / (radius or size))])
        fixed = self.fixed[label] if radius else np.vstack([self.fixed[label], point])
        scaled = np.unique(scaled.round(12), axis=0)
        return replace(
            self, scaled=self.scaled | {label: scaled}, fixed=self.fixed | {label: fixed}
        )


def _roomy(block: DynamicBlock) -> DynamicBlock:
    """The block with enough states for a worst case: one for each entry of two singular vectors."""
    twin = copy.copy(block)
    twin.order = max(block.order, block.rows + block.cols)
    return twin


class MarginAdversary(Adversary):
    """For the largest deterministic margin. The radius of the scenarios follows the best so far.

    A design has room on them only if its margin along them is larger, so the search raises the
    least slack, and then moves the radius out.
    """

    scenarios: WorstCases

    def __init__(self, family: DesignFamily, design: BuiltDesign) -> None:
        self.family, self.scenarios = family, WorstCases.scattered(design, 0.0)
        limit = min(model.space.radius_limit for model in design.models.values())
        self.farthest = min(_FARTHEST, 0.99 * limit) if design.is_uncertain else 0.0

    def press(self, design: BuiltDesign) -> float:
        low, high, step = self.scenarios.radius, math.inf, 0.002
        while low < self.farthest and high > low * (1 + 1e-4) and high > 1e-9:
            if high < math.inf:
                radii = np.linspace(low, high, _RAY_POINTS + 2)[1:-1]
            elif low:
                radii, step = low * (1 + step * 2.0 ** np.arange(_RAY_POINTS)), 0.5
            else:
                radii = np.geomspace(0.01, 1.3, _RAY_POINTS)
            radii = radii.clip(max=self.farthest)
            passing = int(self._passes(design, radii).cumprod().sum())
            low, high = np.r_[low, radii, high][passing : passing + 2]
        gain = 1 - self.scenarios.radius / low if low else 0.0
        self.scenarios = replace(self.scenarios, radius=float(low))
        return float(gain)

    def _passes(self, design: BuiltDesign, radii: Array) -> Array:
        """Whether a design passes all the scenarios at each of some radii."""
        passed, cases = np.ones(radii.size, dtype=bool), self.scenarios
        for label, model in design.models.items():
            if not model.space.blocks:
                continue
            model = cases.pinned(label, model)
            scaled, fixed = cases.scaled[label], cases.fixed[label]
            rows = np.tile(np.arange(len(scaled)), radii.size)
            points = model.space.stretch(scaled, radii.repeat(len(scaled)), rows)
            judge = fast_judge_of(self.family.spec, model, float(radii[-1]))
            passed &= judge.passes(model.batch(points)).reshape(radii.size, -1).all(axis=1)
            sizes = model.space.sizes(fixed)
            if (near := sizes <= radii[-1]).any():
                failing = sizes[near][~judge.passes(model.batch(fixed[near]))]
                passed &= radii < failing.min(initial=math.inf)
        return passed

    def examine(self, design: BuiltDesign, seen: Merit, clock: Clock) -> Assessed:
        if not (design.is_uncertain and self.scenarios.radius):
            return Assessed(design.values, Merit(0.0, seen.slack), True)
        claimed, margin = self.scenarios.radius, self.farthest
        for k, (label, model) in enumerate(design.models.items()):
            seconds = min(clock.left / (len(design.models) - k), _CELL_SECONDS)
            with collected_warnings():
                found = margin_of(
                    model, self.family.spec, rtol=_RTOL, time_limit=seconds, is_final=False
                )
            margin = min(margin, found.upper)
            if found.values is not None and found.upper < claimed * (1 + 0.1):
                self.scenarios = self.scenarios.adding(label, model, found.values, None)
        margin = min(margin, claimed * (1 + _RTOL))
        self.scenarios = replace(self.scenarios, radius=min(claimed, margin * (1 - 1e-4)))
        return Assessed(design.values, Merit(-margin, 0.0), claimed <= margin * (1 + _RTOL))


class WorstValueAdversary(Adversary):
    """For the best worst value of a figure, with no failure within a radius.

    The scenarios lie a little beyond it, so that the design has the room that a proof needs.
    """

    scenarios: WorstCases

    def __init__(self, jury: ScenarioJury, design: BuiltDesign, radius: float) -> None:
        assert jury.objective is not None
        self.jury, self.family, self.objective = jury, jury.family, jury.objective
        self.radius = radius
        self.scenarios = cases = WorstCases.scattered(design, radius * (1 + _RTOL))
        for label, model in design.models.items():
            cases.ends[label] = _ends(cases.pinned(label, model), radius, cases.radius)

    def examine(self, design: BuiltDesign, seen: Merit, clock: Clock) -> Assessed:
        cells = [*self.family.cells(design)]
        costs, failing = [self.jury.nominal_cost(design)], 0
        for k, (label, name, model, spec) in enumerate(cells):
            own = Clock(min(clock.left / (len(cells) - k), _CELL_SECONDS))
            with collected_warnings():
                cost, cases = self._worst_cases(model, spec, name in self.objective.sources, own)
                passed = [_holds(spec, model, values) for values in cases]
            costs.append(cost)
            failing += not all(passed)
            for values in cases:
                self.scenarios = self.scenarios.adding(label, model, values, self.radius)
        cost = max(costs)
        is_true = cost <= seen.cost + _RTOL * abs(seen.cost) and not failing
        slack = min(seen.slack, 0.0) - failing / len(cells) if failing else 0.0
        return Assessed(design.values, Merit(cost, slack), is_true or seen.slack < 0)

    def _worst_cases(
        self, model: Model, spec: Specification, is_source: bool, clock: Clock
    ) -> tuple[float, list[dict[str, Any]]]:
        """The worst cost, and the perturbations that are worst for it and for each limit."""
        search = WorstCaseSearch(model, spec, self.radius)
        extremes = search.extremes
        cases: list[dict[str, Any]] = [{}]
        if is_source:
            cost = cost_extreme(self.objective, model, spec, search.radius)
            extremes = [*extremes, cost]
        if model.space.blocks:
            # A search finds the worst static blocks well enough, but not the worst dynamic ones.
            proofs = math.inf if model.space.dynamic else 0.0
            starts = scattered_starts(model, search.radius, _STARTS)
            settle(extremes, starts, _RTOL, clock.share(0.7), proofs)
            cases += [extreme.values for extreme in extremes]
            if all(extreme.found <= extreme.allowed for extreme in search.extremes):
                with suppress(OutOfTimeError):
                    failure = prove_up_to(model, spec, search.radius, clock).failure
                    cases += [failure] if failure else []
        return cost.found if is_source else -math.inf, cases


def _ends(model: Model, radius: float, beyond: float) -> Array:
    """Bounds that keep a coordinate to the radius if it has no meaning a little `beyond`.

    There a delay may be negative, or the map of a parameter past its pole.
    """
    space, (provable, _) = model.space, provable_radius(model, radius)
    ends = np.outer([-1, 1], np.full(space.width, math.inf))
    for block, at in zip(space.blocks, space.slices, strict=True):
        for column in range(at.start, at.stop) if block.is_box else ():
            for side, sign in enumerate((-1, 1)):
                point = space.nominal()[0].copy()
                point[column] = sign * beyond
                if beyond >= block.radius_limit or model.undefined(point):
                    ends[side, column] = sign * provable
    return ends


def cost_extreme(objective: Objective, model: Model, spec: Specification, radius: float) -> Extreme:
    """The worst value of a metric that need not be limited."""
    name, sign = objective.name, objective.sign
    limit = spec.limits().get(name, Limit())
    if (limit.upper if sign > 0 else limit.lower) is None:
        # Any limit will do that can be stated, for only its side matters.
        spec = spec.limited(name, Limit(upper=1.0) if sign > 0 else Limit(lower=0.0))
        (name,) = spec.limits()
    return Extreme(model, spec, name, sign, radius)


def _holds(spec: Specification, model: Model, values: dict[str, Any]) -> bool:
    sample = model.batch_of(values)[0]
    return bool(bind(spec, sample.model, None).passes(sample)[0])
