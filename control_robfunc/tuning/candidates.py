"""Scoring candidate designs on perturbations that they all share."""

import math
import warnings
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from .._clock import Pace
from .._types import Array
from ..distributions.distribution import Distribution
from ..models.model import Model
from ..specs.specification import Judge, Specification
from ..study.problem import Problem
from .family import BuiltDesign, DesignFamily

#: A score up to 1 is a probability of failure. Above that come the candidates at which every
#: sample fails, those whose nominal system fails where that counts, and those with no system.
ALL_FAIL, NOMINAL_FAILS, ILL_POSED = 1.0, 2.0, 4.0
#: The samples after which a candidate may first be dropped.
FIRST_LOOK = 64
#: It is dropped once it is worse than the best by so many standard errors.
_CLEARLY = 2.5
#: The most samples in one batch, which bounds the memory.
_LARGEST_BATCH = 2048


class CommonSamples(NamedTuple):
    """Rows of standard normal variables, their weights, and the radius at which they are used."""

    normals: Array
    weights: Array
    radius: float

    def risk(self, failed: Array) -> float:
        """The estimate of the probability of failure."""
        return float(self.weights @ failed) / len(failed)


class Score(NamedTuple):
    """How a candidate did; lower is better."""

    value: float
    #: Its verdict on every sample, unless it was dropped or fails throughout.
    failed: Array | None = None
    evaluations: int = 0

    @property
    def rank(self) -> tuple[float, bool]:
        """The order of scores."""
        return self.value, self.failed is None

    def agrees(self, other: "Score") -> bool:
        """Whether two processes have found the same, but for rounding."""
        return math.isclose(self.value, other.value, rel_tol=1e-3)


@dataclass(frozen=True)
class SampleJury:
    """Scores designs on common samples. Of several cells, the one with the largest risk counts."""

    family: DesignFamily
    #: Whether the last variable sets the size of a sample, as in the radial measure.
    is_radial: bool
    #: Whether a design is worthless if its nominal system fails.
    needs_nominal: bool

    def panels(self, design: BuiltDesign, samples: CommonSamples) -> list["Panel"]:
        """One for each condition."""
        laws, specs = self.family.laws(design, samples.radius), self.family.specs.values()
        return [
            Panel(model, laws.get(label), specs, samples, self.is_radial)
            for label, model in design.models.items()
        ]

    def failures(self, design: BuiltDesign, samples: CommonSamples, pace: Pace) -> Array:
        """Whether one design fails at each sample."""
        panels = self.panels(design, samples)
        with pace.clock.enforced():
            *_, failed = _looks(panels, samples, len(samples.weights), pace)
        return failed

    def score(
        self, samples: CommonSamples, values: dict[str, float], best: Array | None, pace: Pace
    ) -> Score:
        """Judge a candidate until it is clearly worse than the failures `best`."""
        if (design := self.family.candidate(values)) is None:
            return Score(ILL_POSED)
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            try:
                panels = self.panels(design, samples)
            except ValueError:  # As when a gain of 0 leaves a step with no final value.
                return Score(ILL_POSED)
            return self._race(panels, samples, best, pace)

    def _race(
        self, panels: list["Panel"], samples: CommonSamples, best: Array | None, pace: Pace
    ) -> Score:
        if self.needs_nominal:
            failing = [own for own in panels if own.failures(own.model.space.nominal()).any()]
            if failing:
                distance = max(own.distance(own.model.space.nominal()) for own in failing)
                return Score(NOMINAL_FAILS + distance, evaluations=2)
        for failed in _looks(panels, samples, FIRST_LOOK, pace):
            n = len(failed)
            if failed.all():
                distance = max(own.distance(own.points(slice(FIRST_LOOK // 2))) for own in panels)
                return Score(ALL_FAIL + distance, evaluations=n)
            if best is not None and n < len(best):
                # Only the samples on which the two differ carry any noise.
                gaps = samples.weights[:n] * (failed.astype(float) - best[:n])
                if gaps.sum() > _CLEARLY * np.linalg.norm(gaps):
                    return Score(min(samples.risk(best) + gaps.mean(), ALL_FAIL), evaluations=n)
        return Score(min(samples.risk(failed), ALL_FAIL), failed, n)


class Panel:
    """The judges of some requirements in one condition. With no `law`, nothing is uncertain."""

    def __init__(
        self,
        model: Model,
        law: Distribution | None,
        specs: Collection[Specification],
        samples: CommonSamples,
        is_radial: bool,
    ) -> None:
        self.model, self.law, self.samples, self.is_radial = model, law, samples, is_radial
        reach = 1.0 if law is None else law.reach_at(5)
        evaluations = max(1000, len(samples.weights) / 2)
        problems = (Problem(model, spec, fast=law is not None) for spec in specs)
        self.judges = [problem.judge(reach, evaluations) for problem in problems]

    def points(self, rows: slice) -> Array:
        """Some of the samples, in the coordinates of this model; or its only one."""
        if (law := self.law) is None:
            return self.model.space.nominal()
        normals = self.samples.normals[rows]
        points = law.points(normals[:, : law.dimension])
        if not self.is_radial:
            return points
        sizes = self.samples.radius * ndtr(normals[:, -1])
        return self.model.space.stretch(points, sizes / np.maximum(law.sizes(points), 1e-300))

    def failures(self, points: Array) -> Array:
        """Whether each point fails, with a row for each requirement."""
        batch = self.model.batch(points)
        return ~np.array([judge.passes(batch) for judge in self.judges])

    def distance(self, points: Array) -> float:
        """How far failing points are from passing, between 0 and 1."""
        return max(self._distance(judge, points) for judge in self.judges)

    def _distance(self, judge: Judge, points: Array) -> float:
        model = self.model
        slack = judge.slack(model.batch(points))
        if slack is None:  # Then the share that still fail on the way to the nominal values.
            points = model.space.stretch(points, np.linspace(0, 1, len(points)))
            return 0.99 - 0.98 * float(judge.passes(model.batch(points)).mean())
        shortfalls = -np.nan_to_num(slack, nan=-1e9).clip(-1e9, 0)
        return 0.5 + float(np.arctan(shortfalls).mean()) / (1.01 * math.pi)


def _looks(panels: list[Panel], samples: CommonSamples, first: int, pace: Pace) -> Iterator[Array]:
    """The failures of the worst cell among ever more of the samples, within the time limit."""
    count, done = len(samples.weights), 0
    failed = np.empty((len(panels), len(panels[0].judges), count), dtype=bool)
    while done < count:
        stop = min(max(first, 3 * done), count)
        for rows in pace.slices(stop, done, most=_LARGEST_BATCH):
            for own, panel in zip(failed, panels, strict=True):
                own[:, rows] = panel.failures(panel.points(rows))
        done = stop
        cells = failed.reshape(-1, count)[:, :done]
        yield cells[(cells @ samples.weights[:done]).argmax()]
