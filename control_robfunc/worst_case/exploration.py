"""The search for a small failure where there is no theory: any model, any specification.

It has two moves. Verdicts alone shrink a failure, since an `Indicator` gives nothing else. The
slack, where there is one, leads down to a failure that no sample hits. The search is seeded. What
it finds is an example, and proves nothing of what it does not find.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from .._clock import Clock, OutOfTimeError, Pace
from .._types import Array
from ..lti.stacks import TINY
from ..models.model import Batch, Model
from ..screens.screen import Workload
from ..specs.specification import Judge, Specification, bind
from .ascent import Ascent, directions, scatter

#: The directions that are tried at each radius, in ever more thorough rounds.
_ROUNDS = (16, 128, 1024)
#: The ratio of neighbouring radii, and the largest radius that is tried.
_RATIO, _LARGEST = 1.3, 1e6
#: The most generations in which a failure shrinks, and those of a brief search.
_GENERATIONS, BRIEF = 80, 8
#: Shrinking ends when no direction fails at a size that is smaller by this fraction.
_RESOLUTION = 1e-6
#: The points of each look along a ray. Failures need not be nested, so the first is the longest.
_RAY_POINTS = (48, 8, 8, 8, 8, 8)
#: The most moves towards a corner, and the most coordinates that one of them tries.
_SWEEPS, _SWEEP_WIDTH = 3, 400


def refine_failure(model: Model, judge: Judge, point: Array) -> Array:
    """A point that fails and is no larger than `point`, which must fail itself."""
    return Exploration(model, judge, Clock()).shrink(point)


class Exploration:
    """Judges perturbations of one model, and remembers the smallest that failed."""

    def __init__(self, model: Model, judge: Judge, clock: Clock) -> None:
        self.model, self.space, self._judge = model, model.space, judge
        self._rng, self._pace = np.random.default_rng(0), Pace(clock)
        #: The smallest failure so far, and its size.
        self.smallest: Array | None = None
        self.size = math.inf

    @classmethod
    def of(cls, model: Model, spec: Specification, clock: Clock) -> "Exploration":
        """A search whose judge takes the fast paths, if they are set up in half of its time."""
        with suppress(OutOfTimeError), clock.share(0.5).enforced():
            return cls(model, bind(spec, model, Workload(1.0, 2000)), clock)
        return cls(model, bind(spec, model, None), clock)

    def fails(self, points: Array) -> Array:
        """Whether each point fails."""
        return self._in_time(self._fails, points)

    def find_smallest(
        self, starts: Array, within: float | None = None, *, is_thorough: bool = True
    ) -> None:
        """Search from some points that may fail, and from everywhere.

        If only failures `within` a radius matter, the search is brief. So it is if not
        `is_thorough`, which suits a proof that will itself show what was missed.
        """
        if within is not None:
            self.fails(np.vstack([starts, self._scattered(_ROUNDS[1], within)]))
            if self.smallest is None:
                self._descend(within, _ROUNDS[0])
            if self.smallest is not None:
                self.shrink(self.smallest, BRIEF)
            return
        for start in starts[self.fails(starts)]:
            self.shrink(start)
        if not is_thorough:
            for start in self._first_failures(_ROUNDS[1])[:1]:
                self.shrink(start)
            return
        for count in _ROUNDS:
            # The smallest few failures may lie in different regions, of which one reaches deepest.
            for start in self._first_failures(count)[: 1 + count.bit_length() // 2]:
                self.shrink(start, BRIEF)
            # A region that is too small to be hit still draws the slack down around it.
            for radius in (1, 3, 10):
                if self.smallest is None and radius < self.space.radius_limit:
                    self._descend(radius, count)
            while self.smallest is not None:
                self.shrink(self.smallest)
                before = self.size
                self._descend(0.99 * before, count)
                if not self.size < before:
                    break

    def shrink(self, point: Array, generations: int = _GENERATIONS) -> Array:
        """A point that fails and is no larger than `point`, which must fail itself.

        Each generation scatters directions around the best point and races them inwards until none
        fails. That judges some thousands of samples in all.
        """
        space, rng = self.space, np.random.default_rng(0)
        best = np.array(point, dtype=float).reshape(1, space.width)
        best = self._cornered(self._first_on_ray(best), rng)
        gain, trend = 0.01, np.zeros(space.width)
        for _ in range(generations):
            size = space.sizes(best)[0]
            if size == 0 or gain < _RESOLUTION:
                break
            around = scatter(space, space.stretch(best, 1 / size), trend, rng)
            runners, cut, reached = around, gain, 0.0
            while cut < 1:
                points = space.stretch(runners, size * (1 - cut))
                failed = self.fails(points)
                if not failed.any():
                    break
                if not reached:
                    # What sets the failing directions apart is an estimate of the gradient.
                    trend = 0.8 * trend + (around[failed] - around.mean(axis=0)).sum(axis=0)
                runners, best, reached = runners[failed][:8], points[failed][:1], cut
                cut *= 1.6
            gain = reached / 3 if reached else gain / 1.6
        return best[0]

    def _first_on_ray(self, point: Array) -> Array:
        """The failure nearest to the origin that is found on the ray to a failing `point`."""
        low, high = 0.0, 1.0
        for count in _RAY_POINTS:
            shares = np.linspace(low, high, count + 1)
            failed = self.fails(self.space.stretch(point.repeat(count, axis=0), shares[:-1]))
            first = int(np.append(failed, True).argmax())
            low, high = shares[max(first - 1, 0)], shares[first]
        return self.space.stretch(point, high)

    def _cornered(self, point: Array, rng: np.random.Generator) -> Array:
        """A failure no larger than `point`, which only just fails, with scalars at their ends.

        There, whether it still fails with one scalar at an end tells which way that scalar hurts.
        Scattering needs many generations to learn as much about many scalars.
        """
        blocks = self.space.blocks
        boxed = np.flatnonzero([block.is_box for block in blocks for _ in range(block.width)])
        for _ in range(_SWEEPS if boxed.size else 0):
            size, chosen = self.space.sizes(point)[0], rng.permutation(boxed)[:_SWEEP_WIDTH]
            trials = point.repeat(2 * chosen.size, axis=0)
            trials[range(len(trials)), np.tile(chosen, 2)] = np.repeat([size, -size], chosen.size)
            high, low = self.fails(trials).reshape(2, -1)
            corner = point.copy()
            corner[0, chosen] = np.where(high == low, point[0, chosen], np.where(high, size, -size))
            if (corner == point).all() or not self.fails(corner)[0]:
                break
            point = self._first_on_ray(corner)
        return point

    def _descend(self, radius: float, count: int) -> None:
        """Follow the slack down within `radius` until it is negative, from `count` points."""
        if self._judge.slack(self.model.batch(self.space.nominal())) is None:
            return
        ascent = Ascent(self.space, partial(self._in_time, self._shortfall), radius, enough=TINY)
        ascent.run(self._scattered(count, radius))
        if ascent.value > 0:
            self.fails(ascent.point[None])

    def _first_failures(self, count: int) -> Array:
        """Failures from the first radius at which there are some, going outwards."""
        ceiling = min(_LARGEST, 0.999 * self.space.radius_limit, 2 * self.size)
        # A user's function may make no sense far out, so no radius is tried before it is needed.
        radius = min(1.0, ceiling) if self.smallest is None else self.size / _RATIO
        while True:
            points = self._scattered(count, radius)
            if (failed := self.fails(points)).any() or radius >= ceiling:
                return points[failed][np.argsort(self.space.sizes(points[failed]))]
            radius = min(ceiling, radius * (_RATIO if radius < 10 else _RATIO**4))

    def _scattered(self, count: int, radius: float) -> Array:
        return self.space.stretch(directions(self.space, self._rng, count), radius)

    def _fails(self, batch: Batch) -> Array:
        failed = ~self._judge.passes(batch)
        sizes = np.where(failed, self.space.sizes(batch.points), np.inf)
        if sizes.min() < self.size:
            self.smallest, self.size = batch.points[sizes.argmin()].copy(), float(sizes.min())
        return failed

    def _shortfall(self, batch: Batch) -> Array:
        slacks = np.nan_to_num(np.asarray(self._judge.slack(batch)), nan=np.inf)
        return -slacks.clip(-1e300, 1e300)

    def _in_time(self, function: Callable[[Batch], Array], points: Array) -> Array:
        """`function` of the points, in calls so short that the time limit holds."""
        parts = [np.empty(0, dtype=bool)]
        for rows in self._pace.slices(len(points)):
            parts.append(function(self.model.batch(points[rows])))
        return np.concatenate(parts)
