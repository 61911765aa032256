"""The adversary of an allowed risk: scenarios are the likeliest ways to fail.

This is sequential optimisation and reliability assessment (Du and Chen, J. Mech. Des. 126, 2004).
In the standard normal variables of a distribution, each requirement must hold in a ball of radius
β, and the scenarios are the tightest points of that ball. If failure were a half-space, the risk
would be Φ(-β). It is not, so β is corrected by the risk that sampling finds: with the nearest
failure at the distance t and a risk of Φ(-b), the ball gets the radius t + b* - b, where Φ(-b*) is
the risk that is aimed at.
"""

import math
from collections.abc import Hashable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from .._clock import Clock, OutOfTimeError
from .._types import Array
from ..distributions.distribution import Distribution
from ..models.model import Batch
from ..rare_events.estimator import estimate_probability
from ..rare_events.tallies import Accuracy
from ..results.report import Report
from ..sampling.workers import WorkerPool
from ..study.failure_event import FailureEvent, Resources
from ..study.problem import Problem, nominal_failure
from ..uncertainty.space import Space
from ..uncertainty.vector import RealVector
from ..worst_case.ascent import Ascent
from .family import BuiltDesign, DesignFamily
from .scenarios import Adversary, Assessed, Merit, Scenarios

Key = tuple[Hashable, Hashable]

#: The points that start the search of a ball, and the first and the most scenarios of one cell.
_STARTS, _FIRST_SCENARIOS, _MOST_SCENARIOS = 64, 16, 24
#: In standard deviations: a failure this far inside the ball calls for another round at once,
#: and one this far outside is too rare to be worth counting.
_INSIDE, _OUTSIDE = 0.1, 1.5
#: After so many rounds in a row with a failure inside, the risk is counted all the same.
_MOST_UNCOUNTED = 4
#: A ball grows by at least this much if fresh samples do not pass the design.
_TIGHTENING = 0.15


class _Aim(NamedTuple):
    """The risk that is aimed at, and the tolerance to which it is estimated."""

    risk: float
    rtol: float

    @classmethod
    def below(cls, allowed: float) -> "_Aim":
        """Fresh samples can tell it from the allowed risk. Rare risks are the dearer to tell."""
        return cls(0.85 * allowed, 0.07) if allowed >= 0.01 else cls(0.6 * allowed, 0.25)


@dataclass(frozen=True)
class DesignPoints(Scenarios):
    """For each cell, the radius of its ball, and rows of normal variables in units of that."""

    size: float
    betas: dict[Key, float]
    rows: dict[Key, Array]

    def batches(
        self, family: DesignFamily, design: BuiltDesign
    ) -> Iterator[tuple[Hashable, Batch]]:
        laws = family.laws(design, self.size)
        for label, name, model, _ in family.cells(design):
            points = model.space.nominal()
            if label in laws:
                normals = self.betas[label, name] * self.rows[label, name]
                points = np.vstack([points, laws[label].points(normals)])
            yield name, model.batch(points)

    def adding(self, key: Key, rows: Array, beta: float | None = None) -> "DesignPoints":
        """With more rows for one cell, in place of those that they nearly repeat."""
        kept = self.rows[key]
        for row in rows:
            kept = np.vstack([kept[np.linalg.norm(kept - row, axis=1) > 0.05], row])
        betas = self.betas if beta is None else self.betas | {key: max(beta, 1e-3)}
        return replace(self, betas=betas, rows=self.rows | {key: kept[-_MOST_SCENARIOS:]})


class RiskAdversary(Adversary):
    """For the best figure at an `allowed` risk of each requirement."""

    scenarios: DesignPoints
    #: Aiming below the allowed risk already costs a part of the figure.
    resting_step = 0.01

    def __init__(
        self,
        family: DesignFamily,
        design: BuiltDesign,
        allowed: dict[Hashable, float],
        radius: float,
        rng: np.random.Generator,
    ) -> None:
        self.family, self.allowed, self.radius, self.rng = family, allowed, radius, rng
        self.aims = {name: _Aim.below(risk) for name, risk in allowed.items()}
        laws, betas, rows = family.laws(design, radius), {}, {}
        for label, law in laws.items():
            for name, aim in self.aims.items():
                betas[label, name] = max(-float(ndtri(aim.risk)), 1e-3)
                # With no scenario, a whole round would be spent on the nominal system.
                scattered = _unit(rng.standard_normal((_FIRST_SCENARIOS, law.dimension)))
                rows[label, name] = np.unique(scattered, axis=0)
        self.scenarios, self._uncounted = DesignPoints(radius, betas, rows), 0

    def examine(self, design: BuiltDesign, seen: Merit, clock: Clock) -> Assessed:
        events = self._events(design, clock)
        distances = {key: self._nearest_failure(key, event) for key, event in events.items()}
        betas = self.scenarios.betas
        depth = max((betas[key] - distance for key, distance in distances.items()), default=0.0)
        if depth > _INSIDE and seen.slack >= 0 and self._uncounted < _MOST_UNCOUNTED:
            self._uncounted += 1
            return Assessed(design.values, Merit(seen.cost, -1e3 - depth), False)
        self._uncounted, is_settled = 0, True
        certain = [cell[2:] for cell in self.family.cells(design) if cell[:2] not in events]
        excess = -seen.slack if any(nominal_failure(*cell) for cell in certain) else 0.0
        near = [key for key in events if distances[key] < betas[key] + _OUTSIDE]
        for k, key in enumerate(near):
            own = self._events(design, clock.share(1 / (len(near) - k)))[key]
            risk, aim = self._count(key, own, distances[key]), self.aims[key[1]]
            excess = max(excess, math.log(max(risk, 1e-300) / (aim.risk * (1 + aim.rtol))))
            moves = abs(self.scenarios.betas[key] - betas[key]) > 1e-3
            is_active = distances[key] < betas[key] + _INSIDE
            is_low = is_active and risk < aim.risk / (1 + 2 * aim.rtol)
            is_high = risk > aim.risk * (1 + aim.rtol) and seen.slack >= 0
            is_settled &= not (moves and (is_low or is_high))
        return Assessed(design.values, Merit(seen.cost, -excess), is_settled)

    def tighten(self, design: BuiltDesign, report: Report) -> None:
        """Widen the balls of the cells that fresh samples did not pass, and add their failures."""
        for key, event in self._events(design, Clock()).items():
            cell, beta = report._cells[key], self.scenarios.betas[key]
            if not cell.passed:
                source: Any = cell.risk._source
                rows = _towards(event.distribution, source.failures)
                excess = ndtri(cell.risk.estimate or 1e-300) - ndtri(self.aims[key[1]].risk)
                beta += float(np.clip(excess, _TIGHTENING, 1))
                self.scenarios = self.scenarios.adding(key, rows, beta)

    def _events(self, design: BuiltDesign, clock: Clock) -> dict[Key, FailureEvent]:
        laws = self.family.laws(design, self.radius)
        resources = Resources(WorkerPool(), clock, int)
        return {
            (label, name): FailureEvent(Problem(model, spec, fast=True), laws[label], resources)
            for label, name, model, spec in self.family.cells(design)
            if label in laws
        }

    def _nearest_failure(self, key: Key, event: FailureEvent) -> float:
        """Add the tightest point of the ball, and return the distance of the nearest failure."""
        beta, known = self.scenarios.betas[key], self.scenarios.rows[key]

        def tightness(normals: Array) -> Array:
            slack = event.slack(normals)
            return -(_distances(event, normals / beta, beta) if slack is None else slack)

        ascent = Ascent(Space([RealVector(event.dimension)]), tightness, beta)
        starts = np.vstack([known, _unit(self.rng.standard_normal((_STARTS, event.dimension)))])
        with suppress(OutOfTimeError):
            ascent.run(beta * starts)
        if ascent.point.any():
            self.scenarios = self.scenarios.adding(key, ascent.point[None] / beta)
        with suppress(OutOfTimeError):
            return float(_distances(event, self.scenarios.rows[key], beta).min(initial=math.inf))
        return beta

    def _count(self, key: Key, event: FailureEvent, distance: float) -> float:
        """Estimate the risk of a cell, and correct its ball."""
        aim, rows = self.aims[key[1]], self.scenarios.rows[key]

        def failing() -> Array:
            starts = np.vstack([(distance + extra) * rows for extra in (0.05, 0.5)])
            return starts[event.fails(starts, np.ones(len(starts)))]

        found = estimate_probability(event, self.rng, Accuracy(0.9, aim.rtol), failing)
        if 0 < found.estimate < 1 and found.failures is not None:
            correction = float(ndtri(found.estimate) - ndtri(aim.risk))
            more = _towards(event.distribution, found.failures.arrays()[1])
            more = more if correction > 0 else more[:0]
            self.scenarios = self.scenarios.adding(key, more, distance + correction)
        return found.estimate


def _distances(event: FailureEvent, rows: Array, beta: float) -> Array:
    """The least multiple of each row that fails, to 1e-3; infinite if that is far beyond β."""
    low, high = np.zeros(len(rows)), np.full(len(rows), beta + 2 * _OUTSIDE)
    never = np.zeros(len(rows), dtype=bool)
    for refinement in range(3 if len(rows) else 0):
        multiples = np.linspace(low, high, 17, axis=1)
        normals = (multiples[:, :, None] * rows[:, None]).reshape(-1, event.dimension)
        fails = event.fails(normals, np.ones(len(normals))).reshape(multiples.shape)
        never |= ~fails.any(axis=1) & (refinement == 0)
        first, each = fails.argmax(axis=1), np.arange(len(rows))
        low, high = multiples[each, np.maximum(first - 1, 0)], multiples[each, first]
    return np.where(never, beta + 2 * _OUTSIDE, high)


def _towards(law: Distribution, failures: Array) -> Array:
    """The direction of the likeliest of some failing points, as a row or as none."""
    if not len(failures):
        return np.empty((0, law.dimension))
    normals = law.normals(failures, np.zeros((len(failures), law.dimension)))
    return _unit(normals[[np.square(normals).sum(axis=1).argmin()]])


def _unit(rows: Array) -> Array:
    return rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
