"""Building candidate designs, and scoring them on perturbations that they all share."""

import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from .._clock import Pace
from .._types import Array
from ..algebra.arithmetic import SingularError
from ..distributions.distribution import Distribution
from ..models.model import Model
from ..specs.specification import Judge, Specification
from ..study.problem import Problem, checked_model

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
class DesignFamily:
    """A user's function, and what is asked of the systems that it builds."""

    build: Callable[..., Any]
    spec: Specification
    distribution: Any
    #: Whether the last variable sets the size of a sample, as in the radial measure.
    is_radial: bool
    #: Whether a design is worthless if its nominal system fails.
    needs_nominal: bool
    #: The names of the blocks that every design must have, once one has been built.
    names: tuple[str, ...] | None = None

    def system(self, values: dict[str, float]) -> Any:
        """The closed loop, or None if it is ill-posed."""
        call = f"build({', '.join(f'{name}={value!r}' for name, value in values.items())})"
        try:
            names = checked_model(system := self.build(**values)).space.names
        except SingularError:
            return None
        except Exception as error:
            if len(error.args) <= 1 and type(error).__str__ is BaseException.__str__:
                error.args = (f"{call}: {error}",)
            else:
                error.add_note(f"in {call}")
            raise
        if self.names not in (None, names):
            raise ValueError(
                f"{call} has the blocks {list(names)}, but an earlier design had "
                f"{list(self.names or ())}; they must not depend on the values"
            )
        return system

    def points(self, model: Model, samples: CommonSamples, rows: slice | Array) -> Array:
        """Some of the samples, in the coordinates of one design."""
        law, normals = (
            Distribution(model.space, self.distribution, samples.radius),
            samples.normals[rows],
        )
        points = law.points(normals[:, : law.dimension])
        if not self.is_radial:
            return points
        sizes = samples.radius * ndtr(normals[:, -1])
        return model.space.stretch(points, sizes / np.maximum(law.sizes(points), 1e-300))

    def reach(self, model: Model, samples: CommonSamples) -> float:
        """The size for which fast paths are set up."""
        return Distribution(model.space, self.distribution, samples.radius).reach_at(5)

    def judge(self, model: Model, samples: CommonSamples) -> Judge:
        """The judge of one design."""
        evaluations = max(1000, len(samples.weights) / 2)
        return Problem(model, self.spec, fast=True).judge(self.reach(model, samples), evaluations)

    def failures(self, model: Model, samples: CommonSamples, pace: Pace) -> Array:
        """Whether one design fails at each sample."""
        judge = self.judge(model, samples)
        with pace.clock.enforced():
            *_, failed = self._looks(model, judge, samples, len(samples.weights), pace)
        return failed

    def score(
        self, samples: CommonSamples, values: dict[str, float], best: Array | None, pace: Pace
    ) -> Score:
        """Judge a candidate until it is clearly worse than the failures `best`."""
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            if (system := self.system(values)) is None:
                return Score(ILL_POSED)
            model, judge = checked_model(system), None
            with suppress(ValueError):  # As when a gain of 0 leaves a step with no final value.
                judge = self.judge(model, samples)
            return (
                Score(ILL_POSED) if judge is None else self._race(model, judge, samples, best, pace)
            )

    def _race(
        self, model: Model, judge: Judge, samples: CommonSamples, best: Array | None, pace: Pace
    ) -> Score:
        nominal = model.space.nominal()
        if self.needs_nominal and not judge.passes(model.batch(nominal))[0]:
            return Score(NOMINAL_FAILS + self._distance(model, judge, nominal), evaluations=2)
        for failed in self._looks(model, judge, samples, FIRST_LOOK, pace):
            n = len(failed)
            if failed.all():
                points = self.points(model, samples, slice(FIRST_LOOK // 2))
                return Score(ALL_FAIL + self._distance(model, judge, points), evaluations=n)
            if best is not None and n < len(best):
                # Only the samples on which the two differ carry any noise.
                gaps = samples.weights[:n] * (failed.astype(float) - best[:n])
                if gaps.sum() > _CLEARLY * np.linalg.norm(gaps):
                    return Score(min(samples.risk(best) + gaps.mean(), ALL_FAIL), evaluations=n)
        return Score(min(samples.risk(failed), ALL_FAIL), failed, n)

    def _looks(
        self, model: Model, judge: Judge, samples: CommonSamples, first: int, pace: Pace
    ) -> Iterator[Array]:
        """The failures among ever more of the samples, with an eye on the time limit."""
        failed, done = np.empty(len(samples.weights), dtype=bool), 0
        while done < len(failed):
            stop = min(max(first, 3 * done), len(failed))
            for rows in pace.slices(stop, done, most=_LARGEST_BATCH):
                failed[rows] = ~judge.passes(model.batch(self.points(model, samples, rows)))
            done = stop
            yield failed[:done]

    def _distance(self, model: Model, judge: Judge, points: Array) -> float:
        """How far failing points are from passing, between 0 and 1."""
        slack = judge.slack(model.batch(points))
        if slack is None:  # Then the share that still fail on the way to the nominal values.
            points = model.space.stretch(points, np.linspace(0, 1, len(points)))
            return 0.99 - 0.98 * float(judge.passes(model.batch(points)).mean())
        shortfalls = -np.nan_to_num(slack, nan=-1e9).clip(-1e9, 0)
        return 0.5 + float(np.arctan(shortfalls).mean()) / (1.01 * math.pi)
