"""A design and a distribution, as the event whose probability the estimators find."""

import copy
import time
from collections.abc import Callable
from typing import Self

import numpy as np

from .._types import Array
from ..distributions.distribution import Distribution
from ..models.model import BareModel
from ..rare_events.event import Event, TimeLimitReached
from ..sampling.dispatch import Dispatcher
from ..sampling.workers import WorkerPool
from ..specs.specification import Judge
from .problem import Problem

#: The samples that a judge is told to expect.
_WORKLOAD = 100_000
#: Fast paths are set up for these multiples of the usual size. Larger samples do without.
_REACHES = (1, 3, 9)
#: The patience of an event: in variables if its verdicts are cheap, and else in samples.
_CHEAP_PATIENCE, _PATIENCE = 1 << 21, 1 << 13
#: Fewer points than this are not worth sorting by size.
_FEW = 256
#: A batch of systems may hold all their matrices at once, so it has no more than this.
_MANY = 1024


class _Unanswerable(Exception):
    """The user's code failed at values that a search made up."""


class Assessor:
    """Verdicts and slacks of points of any size. A judge's fast paths hold only up to one."""

    def __init__(self, problem: Problem, distribution: Distribution) -> None:
        self.problem, self.distribution = problem, distribution
        self.reaches = distribution.reach_at(5.0) * (1 + 1e-12) * np.array(_REACHES)
        self._judges: dict[int, Judge] = {}

    def __call__(self, points: Array, wants_slack: bool = False, searching: bool = False) -> Array:
        """Whether each point passes, or its slack; that is NaN if the specification has none."""
        if not searching:
            return self._assess(points, wants_slack)
        try:
            with np.errstate(all="ignore"):
                return self._assess(points, wants_slack)
        except Exception as error:
            raise _Unanswerable from error

    def _assess(self, points: Array, wants_slack: bool) -> Array:
        model = self.problem.model
        if len(points) > _MANY and not isinstance(model, BareModel):
            pieces = np.array_split(points, 1 + len(points) // _MANY)
            return np.concatenate([self._assess(piece, wants_slack) for piece in pieces])
        answers = np.empty(len(points), dtype=float if wants_slack else bool)
        tiers = np.zeros(1, dtype=int)
        if not isinstance(model, BareModel):
            tiers = self.reaches.searchsorted(self.distribution.sizes(points))
        lowest, highest = int(tiers.min()), int(tiers.max())
        if len(points) < _FEW:
            lowest = highest
        for tier in range(lowest, highest + 1):
            rows = slice(None) if lowest == highest else tiers == tier
            if len(own := points[rows]):
                judge, batch = self._judge(tier), model.batch(own)
                found = judge.slack(batch) if wants_slack else judge.passes(batch)
                answers[rows] = np.nan if found is None else found
        return answers

    def _judge(self, tier: int) -> Judge:
        if tier not in self._judges:
            problem, reach = self.problem, self.reaches[min(tier, len(_REACHES) - 1)]
            if tier == len(_REACHES):
                problem = Problem(problem.model, problem.spec, fast=False)
            self._judges[tier] = problem.judge(reach, _WORKLOAD // (1 + 4 * tier))
        return self._judges[tier]


class Budget:
    """The time that an analysis may take, and the count of its evaluations."""

    def __init__(self, seconds: float, advance: Callable[[int], object]) -> None:
        self.seconds, self.deadline = seconds, time.monotonic() + seconds
        self.advance, self.evaluations = advance, 0

    @property
    def seconds_left(self) -> float:
        """Never quite 0."""
        return max(self.deadline - time.monotonic(), 1e-3)

    def spend(self, evaluations: int) -> None:
        """Count some evaluations that are about to be made, unless the time is up."""
        # The first few may have to wait for a compiler, and must give some answer all the same.
        if self.evaluations >= 32 and time.monotonic() > self.deadline:
            raise TimeLimitReached
        self.evaluations += evaluations
        self.advance(evaluations)


class FailureEvent(Event):
    """The samples of a distribution that break a specification."""

    def __init__(
        self, problem: Problem, distribution: Distribution, pool: WorkerPool, budget: Budget
    ) -> None:
        self.problem, self.distribution, self.budget = problem, distribution, budget
        self.dimension = distribution.dimension
        self.patience = _PATIENCE * (4 if isinstance(problem.model, BareModel) else 1)
        # With no slack and no theory, only brute force finds an island; and here it is cheap. That
        # is told from the kind of problem and not by timing it, so that a seed fixes the answer.
        if all(getattr(part, "vectorized", False) for part in problem.spec.parts()):
            self.patience = max(self.patience, _CHEAP_PATIENCE // max(self.dimension, 2))
        self.assess = Dispatcher(pool, Assessor(problem, distribution), budget.spend)

    def at(self, radius: float) -> Self:
        """The event at another radius, on the same budget."""
        twin = copy.copy(self)
        twin.distribution = self.distribution.at(radius)
        return twin

    @property
    def batch_size(self) -> int:
        return max(16, super().batch_size * self.dimension // self.distribution.space.width)

    def failures(self, normals: Array) -> tuple[Array, Array]:
        points = self.distribution.points(normals)
        rows = np.flatnonzero(~self.assess(points, False, False))
        return rows, points[rows]

    def fails(self, normals: Array, widening: Array) -> Array:
        """A search may leave the range of a table, or make a mass negative. Then it turns back."""
        if len(normals):
            points = self.distribution.points(normals, widening if widening.max() > 1 else None)
            try:
                return ~self.assess(points, False, True)
            except _Unanswerable:
                pass
        return np.zeros(len(normals), dtype=bool)

    def slack(self, normals: Array) -> Array | None:
        try:
            slack = self.assess(self.distribution.points(normals), True, True)
        except _Unanswerable:
            return None
        return None if np.isnan(slack).all() else np.where(np.isnan(slack), np.inf, slack)
