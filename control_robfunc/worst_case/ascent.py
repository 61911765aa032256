"""The largest value of a function of perturbations within a radius, by direct search.

The function may jump, as a settling time does, and costs least in batches. So this is a pattern
search (Hooke and Jeeves, J. ACM 8, 1961) that polls all its directions at once, from the best of
some scattered starts. It is seeded. What it finds is an example, and proves nothing.
"""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from .._types import Array
from ..uncertainty.space import Space

#: The starts that are followed, and the most sweeps from each.
_STARTS, _SWEEPS = 4, 6
#: The values of each scalar that the last sweep tries, besides its two ends.
_INNER_VALUES = 7
#: The first and the last step of the polish, as parts of the radius, and its most polls.
_FIRST_STEP, _LAST_STEP, _POLLS = 0.125, 1e-4, 60
#: The multiples of a promising move that are tried.
_MULTIPLES = np.array([0.25, 0.5, 1, 2, 4, 16])[:, None]
#: A gain below this fraction of the value is no progress: metrics have about six digits.
_NOISE = 1e-7
#: The most scalars that one poll moves.
_MOST_SCALARS = 200
#: The directions that `scatter` gives.
_POPULATION = 48

Objective = Callable[[Array], Array]


class _Reached(Exception):
    """A value was found that ends the search."""


class Ascent:
    """The search, with the best `point` and `value` so far. They stand if `objective` raises.

    It ends early at a value of `enough` or more.
    """

    def __init__(
        self, space: Space, objective: Objective, radius: float, enough: float = math.inf
    ) -> None:
        self.space, self.objective, self.radius, self.enough = space, objective, radius, enough
        self.point, self.value = space.nominal()[0], -math.inf
        self._rng = np.random.default_rng(0)
        is_static = [b.dimension is not None for b in space.blocks for _ in range(b.width)]
        #: The coordinates that are polled. Those of a dynamic block are only drawn afresh.
        self._scalars = np.flatnonzero(is_static)

    def run(self, points: Array, values: Array | None = None) -> None:
        """Search from some `points` within the radius, whose `values` may be known."""
        with suppress(_Reached):
            values = self._measured(points) if values is None else self._noted(points, values)
            for row in np.argsort(-values, kind="stable")[:_STARTS]:
                point, value = points[row], values[row]
                for _ in range(_SWEEPS):
                    before = value
                    point, value = self._poll(point, value, self._across(1))
                    if not _is_progress(before, value):
                        break
            self._poll(self.point, self.value, self._across(_INNER_VALUES))
            self._polish()

    def _polish(self) -> None:
        """Poll ever closer to the best point. Repeating the latest moves follows a ridge."""
        step, trail = _FIRST_STEP, [self.point]
        for _ in range(_POLLS):
            point, value = self.point, self.value
            near = point[self._scalars] + np.array([[-step], [step]]) * self.radius
            self._poll(point, value, near, onward=point - trail[-3:][0])
            if _is_progress(value, self.value):
                trail.append(self.point)
            elif (step := step / 5) < _LAST_STEP:
                break

    def _across(self, inner: int) -> Array:
        """For each scalar, its two ends and one random value in each of `inner` equal parts."""
        shares = np.arange(inner)[:, None] + self._rng.random((inner, self._scalars.size))
        ends = np.outer([0, 1], np.ones(self._scalars.size))
        return self.radius * (2 * np.vstack([ends, shares / inner]) - 1)

    def _poll(
        self, point: Array, value: float, options: Array, onward: Array | None = None
    ) -> tuple[Array, float]:
        """Move each scalar alone to its `options`, and then all at once to their best ones.

        `options` has a column for each scalar. The result is the best point met, and its value.
        """
        options = options.clip(-self.radius, self.radius)
        is_polled = self._rng.permutation(self._scalars.size) < _MOST_SCALARS
        rows, columns = np.nonzero((options != point[self._scalars]) & is_polled)
        singles = np.tile(point, (rows.size, 1))
        singles[range(rows.size), self._scalars[columns]] = options[rows, columns]
        trials = np.vstack([point, self._inside(singles), self._dynamics_moved(point)])
        values = np.append(value, self._measured(trials[1:]))

        table = np.full(options.shape, -math.inf)
        table[rows, columns] = values[1 : 1 + rows.size]
        best_options = options[table.argmax(axis=0), range(self._scalars.size)]
        helps = table.max(axis=0) > value
        move = np.zeros(self.space.width)
        move[self._scalars[helps]] = (best_options - point[self._scalars])[helps]

        moves = [own for own in (move, onward) if own is not None and own.any()]
        joint = np.tile(point, (len(moves) * len(_MULTIPLES), 1))
        if moves:
            joint[:, self._scalars] += np.vstack([_MULTIPLES * own[self._scalars] for own in moves])
        joint = np.unique(self._inside(joint), axis=0)
        trials, values = np.vstack([trials, joint]), np.append(values, self._measured(joint))
        return trials[values.argmax()], float(values.max())

    def _dynamics_moved(self, point: Array) -> Array:
        """Points with the scalars of `point`, and other values of its dynamic blocks."""
        space = self.space
        if self._scalars.size == space.width:
            return np.empty((0, space.width))
        centre = space.stretch(point[None], 1 / self.radius)
        points = space.stretch(scatter(space, centre, 0 * point, self._rng), self.radius)
        points[:, self._scalars] = point[self._scalars]
        return points

    def _inside(self, points: Array) -> Array:
        """The points with each static block drawn back to the radius."""
        for block, at in zip(self.space.blocks, self.space.slices, strict=True):
            if block.is_box:
                points[:, at] = points[:, at].clip(-self.radius, self.radius)
            elif block.dimension is not None and len(points):
                points[:, at] /= np.maximum(block.sizes(points[:, at]) / self.radius, 1)[:, None]
        return points

    def _measured(self, points: Array) -> Array:
        return self._noted(points, self.objective(points)) if len(points) else np.empty(0)

    def _noted(self, points: Array, values: Array) -> Array:
        if values.max() > self.value:
            self.point, self.value = points[values.argmax()].copy(), float(values.max())
        if self.value >= self.enough:
            raise _Reached
        return values


def _is_progress(before: float, after: float) -> bool:
    return after > before and after - before > _NOISE * abs(after)


def directions(space: Space, rng: np.random.Generator, count: int) -> Array:
    """Points up to size 1: inside the ball, on it, and with many blocks at full size."""
    points = space.draw(rng, count)[0]
    share = rng.choice([0, 0.5, 0.9, 1], count)
    for block, at in zip(space.blocks, space.slices, strict=True):
        own, pushed = points[:, at], rng.random(count) < share
        if block.is_box:
            own[pushed] = np.sign(own[pushed])
        else:
            own[:, block.scaled] /= np.where(pushed, block.sizes(own), 1)[:, None]
    return space.stretch(points, 1 / np.maximum(space.sizes(points), 1))


def scatter(space: Space, centre: Array, trend: Array, rng: np.random.Generator) -> Array:
    """Directions of size 1 near `centre`, on many scales; the first is `centre` itself."""
    n, blocks = _POPULATION, len(space.blocks)
    spreads = 10 ** rng.uniform(-2.5, 0.3, (n, 1))
    moves = spreads * rng.standard_normal((n, space.width))
    moves *= rng.random((n, space.width)) < rng.choice([1, 0.5, 1.5 / space.width], (n, 1))
    moves[1:7] = np.geomspace(0.02, 4, 6)[:, None] * trend / (np.abs(trend).max() or 1)
    # Worst cases mostly have every block at full size, which noise alone would be slow to find.
    pushed = rng.random((n, blocks)) < rng.choice([0, 0.3, 1], (n, 1))
    moves[0], pushed[0] = 0, False
    points = centre.repeat(n, axis=0)
    for k, (block, at) in enumerate(zip(space.blocks, space.slices, strict=True)):
        own = points[:, at]
        if block.dimension is None:
            # Not every set of coordinates is a stable system, so these are drawn afresh.
            fresh = np.flatnonzero(rng.random(n - 1) < 0.5) + 1
            own[fresh], pushed[fresh, k] = block.draw(rng, fresh.size), True
        else:
            own += moves[:, at]
        if block.is_box:
            own[:] = np.where(pushed[:, k, None], np.sign(own), np.clip(own, -1, 1))
        else:
            sizes = block.sizes(own)
            divisors = np.where((pushed[:, k] & (sizes > 0)) | (sizes > 1), sizes, 1)
            own[:, block.scaled] /= divisors[:, None]
    sizes = space.sizes(points)
    return space.stretch(points[sizes > 0], 1 / sizes[sizes > 0])
