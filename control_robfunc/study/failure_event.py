"""A design and a distribution, as the event whose probability the estimators find."""

import copy
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from .._clock import Clock, OutOfTimeError, Pace
from .._types import Array
from ..distributions.distribution import Distribution
from ..models.model import Batch
from ..rare_events.event import Event, UnfinishedBatchError
from ..sampling.schedule import LEAST_SECONDS, Scheduler
from ..sampling.workers import WorkerPool
from ..specs.specification import Judge
from .problem import Problem

#: The samples that a judge is told to expect.
_WORKLOAD = 100_000
#: Fast paths are set up for these multiples of the usual size. Larger samples do without.
_REACHES = (1, 3, 9)
#: The `plain_samples` of an event: in variables if its verdicts are cheap, and else in samples.
_CHEAP_VARIABLES, _PLAIN_SAMPLES = 1 << 21, 1 << 13
#: Fewer points than this are not worth sorting by size.
_FEW = 256
#: A batch of systems may hold all their matrices at once, so it has no more than this.
_MANY = 1024

_are_close = partial(np.allclose, rtol=1e-3, atol=1e-6, equal_nan=True)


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
        except OutOfTimeError:
            raise
        except Exception as error:
            raise _Unanswerable from error

    def batches(self, points: Array) -> Iterator[tuple[Array, Batch, int]]:
        """``(rows, batch, tier)``: the points sorted by size, each batch for ``judge(tier)``."""
        model, rows = self.problem.model, np.arange(len(points))
        if not model.has_system:
            yield rows, model.batch(points), 0
            return
        for piece in np.array_split(rows, 1 + len(points) // _MANY) if len(points) else ():
            tiers = self.reaches.searchsorted(self.distribution.sizes(points[piece]))
            if len(piece) < _FEW:
                tiers[:] = tiers.max()
            for tier in range(tiers.min(), tiers.max() + 1):
                if (own := piece[tiers == tier]).size:
                    yield own, model.batch(points[own]), tier

    def _assess(self, points: Array, wants_slack: bool) -> Array:
        answers = np.empty(len(points), dtype=float if wants_slack else bool)
        for rows, batch, tier in self.batches(points):
            judge = self.judge(tier)
            found = judge.slack(batch) if wants_slack else judge.passes(batch)
            answers[rows] = np.nan if found is None else found
        return answers

    def judge(self, tier: int) -> Judge:
        """The judge of the samples of one tier of sizes."""
        if tier not in self._judges:
            problem, reach = self.problem, self.reaches[min(tier, len(_REACHES) - 1)]
            if tier == len(_REACHES):
                problem = Problem(problem.model, problem.spec, fast=False)
            self._judges[tier] = problem.judge(reach, _WORKLOAD // (1 + 4 * tier))
        return self._judges[tier]


@dataclass
class Resources:
    """The workers and the time of one analysis, with the count of its evaluations."""

    pool: WorkerPool
    clock: Clock
    #: Moves the progress bar on.
    advance: Callable[[int], object]
    evaluations: int = 0

    def count(self, evaluations: int) -> None:
        """Record some evaluations."""
        self.evaluations += evaluations
        self.advance(evaluations)


class FailureEvent(Event):
    """The samples of a distribution that break a specification."""

    def __init__(self, problem: Problem, distribution: Distribution, resources: Resources) -> None:
        self.problem, self.distribution, self.resources = problem, distribution, resources
        self.dimension = distribution.dimension
        self.plain_samples = _PLAIN_SAMPLES * (1 if problem.model.has_system else 4)
        # With no slack and no theory, only brute force finds an island; and here it is cheap. That
        # is told from the kind of problem and not by timing it, so that a seed fixes the answer.
        if all(getattr(part, "vectorized", False) for part in problem.spec.parts()):
            self.plain_samples = max(self.plain_samples, _CHEAP_VARIABLES // max(self.dimension, 2))
        assessor = Assessor(problem, distribution)
        self._scheduler = Scheduler(resources.pool, assessor, _are_close, resources.clock)
        #: One pace for each kind of work.
        self._paces: dict[tuple[bool, ...], Pace] = defaultdict(partial(Pace, resources.clock))

    def at(self, radius: float) -> Self:
        """The event at another radius, with the same resources."""
        twin = copy.copy(self)
        twin.distribution = self.distribution.at(radius)
        return twin

    @property
    def batch_size(self) -> int:
        return max(16, super().batch_size * self.dimension // self.distribution.space.width)

    def failures(self, normals: Array) -> tuple[Array, Array]:
        points = self.distribution.points(normals)
        rows, judged = [np.empty(0, dtype=int)], 0
        with suppress(OutOfTimeError):
            for passed in self._answers(points):
                rows.append(judged + np.flatnonzero(~passed))
                judged += len(passed)
        failed = np.concatenate(rows)
        if judged < len(points):
            raise UnfinishedBatchError(judged, (failed, points[failed]))
        return failed, points[failed]

    def fails(self, normals: Array, widening: Array) -> Array:
        """A search may leave the range of a table, or make a mass negative. Then it turns back."""
        if len(normals):
            points = self.distribution.points(normals, widening if widening.max() > 1 else None)
            try:
                return ~np.concatenate([*self._answers(points, searching=True)])
            except _Unanswerable:
                pass
        return np.zeros(len(normals), dtype=bool)

    def slack(self, normals: Array) -> Array | None:
        points = self.distribution.points(normals)
        try:
            slack = np.concatenate([*self._answers(points, wants_slack=True, searching=True)])
        except _Unanswerable:
            return None
        return None if np.isnan(slack).all() else np.where(np.isnan(slack), np.inf, slack)

    def _answers(
        self, points: Array, wants_slack: bool = False, searching: bool = False
    ) -> Iterator[Array]:
        """What the `Assessor` says of consecutive pieces of `points`."""
        pace = self._paces[wants_slack, searching]
        for answer in self._scheduler.split(
            0,
            len(points),
            lambda first, last: (points[first:last], wants_slack, searching),
            pace,
            here=len(points) * pace.item_seconds < 2 * LEAST_SECONDS,
        ):
            self.resources.count(len(answer))
            yield answer
