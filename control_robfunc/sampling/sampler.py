"""Radial sampling with reuse, as an endless, numbered sequence of directions."""

import math
from collections.abc import Callable, Generator, Iterator
from typing import NamedTuple, Protocol

import numpy as np

from .._clock import Clock, Pace
from .._types import Array
from ..kernels.sampling import make_guide, uniform_rows, walk_inwards
from .grid import cell_shares
from .schedule import Scheduler
from .tables import Merger
from .tally import Count, Sample, Tally, fold
from .workers import WorkerPool

# These two fix which samples a seed stands for. Changing them needs a new checkpoint format.
_BATCH_DIRECTIONS = 4096
_BATCH_NUMBERS = 1 << 19
#: The most points, and the most coordinates, in one call of the indicator.
_CALL_POINTS, _CALL_NUMBERS = 10_000, 1 << 18

#: Takes n points and returns, for each of its indicators, n bools that are true for a pass.
Indicators = Callable[[Array], list[Array]]


class PerturbationSpace(Protocol):
    """What the sampler needs of a space of perturbations."""

    width: int

    @property
    def dimension(self) -> int | None: ...

    def draw(self, rng: np.random.Generator, n: int) -> tuple[Array, Array]: ...

    def stretch(self, points: Array, factors: Array, picks: Array) -> Array: ...


class _Directions(NamedTuple):
    """Directions, as points and their sizes, with the samples that `walk_inwards` gave them."""

    number: int
    points: Array
    sizes: Array
    radii: Array
    cells: Array
    owners: Array
    offsets: Array


def stream(seed: int, *key: int) -> np.random.Generator:
    """The generator that `seed` has for one purpose, independent of all its others."""
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=key)))


class Sampler:
    """Evaluates any range of the directions that a seed stands for.

    Directions are drawn in batches, each from its own stream. The batch size depends only on
    the space and the grid, so the counts do not depend on how a run is cut into ranges.
    """

    def __init__(
        self,
        ball: PerturbationSpace,
        indicators: Indicators,
        grid: Array,
        *,
        seed: int,
        key: tuple[int, ...] = (0,),
        uniform_in_ball: bool = False,
        hierarchical: bool = True,
        batch_size: int = _BATCH_DIRECTIONS,
    ) -> None:
        self.ball, self.indicators, self.grid = ball, indicators, np.array(grid)
        self.seed, self.key, self.hierarchical = seed, key, hierarchical
        dimension = ball.dimension or 1
        self.exponents = (dimension, 1) if uniform_in_ball else (1, dimension)
        self.cost = mean_evaluations(grid, self.exponents[0])
        numbers = max(ball.width, math.ceil(self.cost))
        self.batch_size = max(1, min(batch_size, _BATCH_NUMBERS // numbers))
        self._guide = make_guide(self.grid)
        self._latest: _Directions | None = None

    def tally(self, start: int, stop: int) -> Tally:
        """Evaluate the directions from `start` up to `stop`."""
        merger: Merger[Tally] = Merger(hierarchical=self.hierarchical)
        for batch, first, last in self._pieces(start, stop):
            merger.add(self._evaluate(batch, first, last))
        return merger.total()

    def tallies(
        self, start: int, stop: int, pool: WorkerPool, clock: Clock
    ) -> Generator[Tally, None, None]:
        """The tallies of consecutive ranges that cover the directions from `start` up to `stop`.

        Whatever has been yielded is a prefix of the run, which is all that a checkpoint needs.
        """
        scheduler = Scheduler(pool, self.tally, Tally.has_same_failures, clock)
        return scheduler.split(start, stop, lambda *ends: ends, Pace(clock), unit=self.batch_size)

    def _pieces(self, start: int, stop: int) -> Iterator[tuple[_Directions, int, int]]:
        while start < stop:
            number, first = divmod(start, self.batch_size)
            last = min(self.batch_size, first + stop - start)
            batch = self._latest
            if batch is None or batch.number != number:
                batch = self._latest = self._draw(number)
            yield batch, first, last
            start += last - first

    def _draw(self, number: int) -> _Directions:
        rng, n = stream(self.seed, *self.key, number), self.batch_size
        points, sizes = self.ball.draw(rng, n)
        offsets, fractions = np.empty(n + 1, dtype=np.intp), np.empty(0)
        while True:
            count = int(n * self.cost + 4 * math.sqrt(n * self.cost))
            more = uniform_rows(rng, (1, count), -1.0, 1.0)[0][0]
            if self.exponents[0] != 1:
                more **= 1 / self.exponents[0]
            fractions = np.concatenate([fractions, more]) if fractions.size else more
            radii, (cells, owners) = np.empty_like(fractions), np.empty((2, fractions.size), int)
            if walk_inwards(self.grid, *self._guide, fractions, radii, cells, owners, offsets):
                return _Directions(number, points, sizes, radii, cells, owners, offsets)

    def _evaluate(self, batch: _Directions, first: int, last: int) -> Tally:
        rows = slice(batch.offsets[first], batch.offsets[last])
        radii, cells, owners = batch.radii[rows], batch.cells[rows], batch.owners[rows]
        factors = radii / batch.sizes.take(owners)

        def points(start: int, stop: int) -> Array:
            return self.ball.stretch(batch.points, factors[start:stop], owners[start:stop])

        step = max(1, min(_CALL_POINTS, _CALL_NUMBERS // self.ball.width))
        calls = [self.indicators(points(k, k + step)) for k in range(0, radii.size, step)]
        counts = []
        for verdicts in zip(*calls, strict=True):
            table, k = fold(self.grid, radii, cells, np.concatenate(verdicts), self.exponents)
            smallest = None if k is None else Sample(float(radii[k]), points(k, k + 1)[0])
            counts.append(Count(table, smallest))
        return Tally(last - first, radii.size, tuple(counts))


def mean_evaluations(grid: Array, exponent: int) -> float:
    """The mean number of samples of a direction: the m_eq of Theorems 3 and 4."""
    return float(cell_shares(grid, exponent).sum())
