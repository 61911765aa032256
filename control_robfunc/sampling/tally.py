"""What is kept of the samples of some directions."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from .._types import Array
from .tables import RunLengthTable

#: The columns of a table.
FAILURES, SHIFT, SPREAD = range(3)
#: Weights are rounded to multiples of this. Their sums are then exact, in whatever order.
_QUANTUM = 2.0**-12
#: A weight this large means that the grid is far too coarse for the other measure.
_MAX_LOG_WEIGHT = 12.0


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


def fold(
    grid: Array, radii: Array, cells: Array, failed: Array, exponents: tuple[int, int]
) -> RunLengthTable:
    """Sum the samples of whole directions, each listed from the outside in, into one table.

    `exponents` are those of the law of the size, in the sampled measure and in the other.
    """
    inner = np.zeros_like(failed)
    np.logical_and(failed[1:], cells[:-1], out=inner[:-1])
    switches = np.flatnonzero(failed != inner)
    at = cells[switches]
    sampled, other = exponents
    log_weight = np.log(other / sampled) + (other - sampled) * np.log(radii[switches] / grid[at])
    if other < sampled:
        log_weight[at == 0] = 0  # Down to zero this weight is unbounded, and of no use.
    excess = np.expm1(np.minimum(log_weight, _MAX_LOG_WEIGHT))
    sign = np.where(failed[switches], 1.0, -1.0)
    steps = np.array([sign, sign * excess, excess**2])
    return RunLengthTable.from_steps(at, np.rint(steps.T / _QUANTUM) * _QUANTUM)


def _radius(sample: Sample) -> float:
    return sample.radius
