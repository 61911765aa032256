"""Looking for the worst perturbation where there is no theory: any model, any specification.

What is found is an example, and proves nothing of what is not. The clock only ends the work.
"""

import math
from collections.abc import Callable

import numpy as np

from .._clock import Clock, Pace
from .._types import Array
from ..models.model import Batch, Model
from ..screens.screen import Workload
from ..specs.specification import Specification, bind
from .refine import scatter, shrink

#: The directions that are tried at each radius, in ever more thorough rounds.
_ROUNDS = (16, 128, 1024)
#: The ratio of neighbouring radii, and the largest radius that is tried.
_RATIO, _LARGEST = 1.3, 1e6
#: The generations of a descent of the slack, and how many may pass without progress.
_GENERATIONS, _PATIENCE = 60, 8


class Exploration:
    """Judges perturbations of one model, and remembers the smallest that failed."""

    def __init__(self, model: Model, spec: Specification, clock: Clock, *, fast: bool) -> None:
        self.model, self.space, self.clock = model, model.space, clock
        self._judge = bind(spec, model, Workload(1.0, 2000) if fast else None)
        self._rng, self._pace = np.random.default_rng(0), Pace(clock)
        #: The smallest failure so far, and its size.
        self.smallest: Array | None = None
        self.size = math.inf
        #: The point with the least slack so far, and that slack.
        self.tightest, self._least = self.space.nominal()[0], math.inf

    def fails(self, points: Array) -> Array:
        """Whether each point fails."""
        return self._in_time(self._fails, points)

    def find_smallest(self, starts: Array, within: float | None = None) -> None:
        """Search from some points that may fail, and from everywhere.

        If only failures `within` a radius matter, the search is brief.
        """
        if within is not None:
            self.fails(
                np.vstack([starts, self.space.stretch(self._directions(_ROUNDS[1]), within)])
            )
            if self.smallest is None:
                self.descend(within, _ROUNDS[0], until_failure=True)
            if self.smallest is not None:
                shrink(self.space, self.fails, self.smallest, generations=8)
            return
        for start in starts[self.fails(starts)]:
            shrink(self.space, self.fails, start)
        for count in _ROUNDS:
            # The smallest few failures may lie in different regions, of which one reaches deepest.
            for start in self._first_failures(count)[: 1 + count.bit_length() // 2]:
                shrink(self.space, self.fails, start, generations=8)
            # A region that is too small to be hit still draws the slack down around it.
            for radius in (1, 3, 10):
                if self.smallest is None and radius < self.space.radius_limit:
                    self.descend(radius, count, until_failure=True)
            while self.smallest is not None:
                shrink(self.space, self.fails, self.smallest)
                before = self.size
                self.descend(0.99 * before, count, until_failure=True)
                if not self.size < before:
                    break

    def descend(self, radius: float, count: int, *, until_failure: bool = False) -> None:
        """Follow the slack down within `radius`, from the tightest of `count` scattered points."""
        if self._judge.slack(self.model.batch(self.space.nominal())) is None:
            return
        points = self.space.stretch(self._directions(count), radius)
        slacks = self._in_time(self._slack, points)
        for start in np.argsort(slacks)[: max(1, count.bit_length() // 2 - 1)]:
            best, least, idle = points[start : start + 1], slacks[start], 0
            trend = np.zeros(self.space.width)
            for _ in range(_GENERATIONS):
                if idle >= _PATIENCE or (until_failure and least < 0 and self.fails(best)[0]):
                    break
                trials, values = self._around(best, trend, radius)
                ranks = np.argsort(np.argsort(-values)) / len(values) - 0.5
                trend = 0.6 * trend + ranks @ (trials - trials.mean(axis=0))
                idle = 0 if values.min() < least - 1e-7 * (1 + abs(least)) else idle + 1
                if values.min() < least:
                    best, least = trials[[values.argmin()]], values.min()

    def _around(self, centre: Array, trend: Array, radius: float) -> tuple[Array, Array]:
        """Points near one, on the sphere and inside it, and their slacks."""
        space, size = self.space, self.space.sizes(centre)[0] or radius
        directions = scatter(space, space.stretch(centre, 1 / size), trend, self._rng)
        n = len(directions)
        steps = self._rng.standard_normal(n) * 10 ** self._rng.uniform(-3, 0, n)
        points = space.stretch(directions, np.minimum(size * np.exp(steps), radius))
        return points, self._in_time(self._slack, points)

    def _first_failures(self, count: int) -> Array:
        """Failures from the first radius at which there are some, going outwards."""
        ceiling = min(_LARGEST, 0.999 * self.space.radius_limit, 2 * self.size)
        # A user's function may make no sense far out, so no radius is tried before it is needed.
        radius = min(1.0, ceiling) if self.smallest is None else self.size / _RATIO
        while True:
            points = self.space.stretch(self._directions(count), radius)
            if (failed := self.fails(points)).any() or radius >= ceiling:
                return points[failed][np.argsort(self.space.sizes(points[failed]))]
            radius = min(ceiling, radius * (_RATIO if radius < 10 else _RATIO**4))

    def _directions(self, count: int) -> Array:
        """Points up to size 1: inside the ball, on it, and with many blocks at full size."""
        space, rng = self.space, self._rng
        points = space.draw(rng, count)[0]
        share = rng.choice([0, 0.5, 0.9, 1], count)
        for block, at in zip(space.blocks, space.slices, strict=True):
            own, pushed = points[:, at], rng.random(count) < share
            if block.is_box:
                own[pushed] = np.sign(own[pushed])
            else:
                own[:, block.scaled] /= np.where(pushed, block.sizes(own), 1)[:, None]
        return space.stretch(points, 1 / np.maximum(space.sizes(points), 1))

    def _fails(self, batch: Batch) -> Array:
        failed = ~self._judge.passes(batch)
        sizes = np.where(failed, self.space.sizes(batch.points), np.inf)
        if sizes.min() < self.size:
            self.smallest, self.size = batch.points[sizes.argmin()].copy(), float(sizes.min())
        return failed

    def _slack(self, batch: Batch) -> Array:
        slacks = np.nan_to_num(np.asarray(self._judge.slack(batch)), nan=np.inf)
        if slacks.min() < self._least:
            self.tightest, self._least = batch.points[slacks.argmin()].copy(), slacks.min()
        return slacks.clip(-1e300, 1e300)

    def _in_time(self, function: Callable[[Batch], Array], points: Array) -> Array:
        """`function` of the points, in calls so short that the time limit holds."""
        parts = [np.empty(0, dtype=bool)]
        for rows in self._pace.slices(len(points)):
            parts.append(function(self.model.batch(points[rows])))
        return np.concatenate(parts)
