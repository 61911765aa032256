"""What is kept of the samples of some directions."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from .._types import Array
from ..kernels.tables import weigh_switches
from .tables import RunLengthTable

#: The columns of a table.
FAILURES, SHIFT, SPREAD = range(3)


class Sample(NamedTuple):
    """One perturbation and its size."""

    radius: float
    point: Array


@dataclass(frozen=True)
class Count:
    """The failures of one indicator at every grid point, and the smallest of them.

    Going outwards, the verdict of a direction switches now and then. Let L be the ratio of the
    density of the other measure to that of the sampled one, at the sample that switches it.
    The `SHIFT` column sums ±(L - 1), with + for a switch to failure, and `SPREAD` sums
    (L - 1)². They give the other measure without bias on any grid, and its variance.
    """

    table: RunLengthTable
    smallest: Sample | None

    def __add__(self, other: Self) -> Self:
        found = [sample for sample in (self.smallest, other.smallest) if sample is not None]
        return type(self)(self.table + other.table, min(found, key=_radius, default=None))


@dataclass(frozen=True)
class Tally:
    """One `Count` for each indicator, over the same directions."""

    directions: int
    evaluations: int
    counts: tuple[Count, ...]

    def __add__(self, other: Self) -> Self:
        return type(self)(
            self.directions + other.directions,
            self.evaluations + other.evaluations,
            tuple(a + b for a, b in zip(self.counts, other.counts, strict=True)),
        )

    @property
    def starts_at_one(self) -> bool:
        """Whether no sample fails at the first grid point."""
        return not any(count.table.values[0, FAILURES] for count in self.counts)

    def has_same_failures(self, other: Self) -> bool:
        """Whether the counts agree. The weights may round otherwise on another processor."""
        for a, b in zip(self.counts, other.counts, strict=True):
            points = np.union1d(a.table.starts, b.table.starts)
            if not np.array_equal(a.table.at(points)[:, FAILURES], b.table.at(points)[:, FAILURES]):
                return False
        return True


def fold(
    grid: Array, radii: Array, cells: Array, passed: Array, exponents: tuple[int, int]
) -> tuple[RunLengthTable, int | None]:
    """Sum the samples of whole directions, each listed from the outside in, into one table.

    `exponents` are those of the law of the size, in the sampled measure and in the other. Also
    returns which sample is the smallest failure.
    """
    places, steps = np.empty(passed.size, np.intp), np.empty((passed.size, 3))
    count, smallest = weigh_switches(grid, radii, cells, passed, *exponents, places, steps)
    table = RunLengthTable.from_steps(places[:count], steps[:count])
    return table, None if smallest < 0 else smallest


def _radius(sample: Sample) -> float:
    return sample.radius
