"""Run-length tables, and the two orders in which the paper merges them."""

from dataclasses import dataclass
from typing import Generic, Protocol, Self, TypeVar

import numpy as np

from .._types import Array
from ..kernels.tables import add_tables, sum_steps

#: With at most so many grid points to a step, counting them off is quicker than sorting the steps.
_DENSE = 16


@dataclass(frozen=True)
class RunLengthTable:
    """A step function of the grid index, with one row for each run of equal values.

    ``values[k]`` holds from index ``starts[k]`` until the next start, and ``starts[0]`` is 0.
    """

    starts: Array
    values: Array

    def __post_init__(self) -> None:
        if not (self.values.ndim == 2 and 0 < len(self.values) == self.starts.size):
            raise ValueError("a run-length table needs one row of values for each of its starts")

    @classmethod
    def from_steps(cls, indices: Array, steps: Array) -> Self:
        """The function that rises by ``steps[k]`` at ``indices[k]``."""
        last, known = int(indices.max(initial=0)), None
        if last > _DENSE * indices.size:
            known, ranks = np.unique(np.append(indices, 0), return_inverse=True)
            last, indices = known.size - 1, ranks[:-1]
        starts, values = np.zeros(last + 1, np.intp), np.zeros((last + 1, steps.shape[1]))
        count = sum_steps(indices, np.ascontiguousarray(steps, float), starts, values)
        return cls(starts[:count].copy() if known is None else known, values[:count].copy())

    def __len__(self) -> int:
        return self.starts.size

    def at(self, indices: Array) -> Array:
        """The values at grid indices."""
        return self.values.take(self.starts.searchsorted(indices, side="right") - 1, axis=0)

    def __add__(self, other: Self) -> Self:
        """The paper's Merge. Its cost grows with the rows of the two tables, not with the grid."""
        if self.values.shape[1] != other.values.shape[1]:
            raise ValueError("run-length tables with different columns cannot be added")
        most = len(self) + len(other)
        starts, values = np.empty(most, np.intp), np.empty((most, self.values.shape[1]))
        count = add_tables(self.starts, self.values, other.starts, other.values, starts, values)
        return type(self)(starts[:count], values[:count])


class _Addable(Protocol):
    def __add__(self, other: Self, /) -> Self: ...


Item = TypeVar("Item", bound=_Addable)


class Merger(Generic[Item]):
    """The sum of a stream of items.

    Hierarchical merging (HSRA) adds two partial sums only when they hold equally many items,
    like the carries of a binary counter. That is the paper's tree, built as the items arrive,
    with at most log₂ N sums in memory. Sequential merging (SSRA) adds each item to one total.
    """

    def __init__(self, *, hierarchical: bool) -> None:
        self.hierarchical = hierarchical
        self._sums: list[tuple[int, Item]] = []

    def __bool__(self) -> bool:
        return bool(self._sums)

    def add(self, item: Item) -> None:
        """Take in one more item."""
        sums, count = list(self._sums), 1
        while sums and (sums[-1][0] == count or not self.hierarchical):
            earlier, partial = sums.pop()
            count, item = earlier + count, partial + item
        # One assignment, so that an interrupt leaves the item either wholly in or wholly out.
        self._sums = [*sums, (count, item)]

    def total(self) -> Item:
        """The sum so far, of at least one item."""
        total = self._sums[-1][1]
        for _, partial in reversed(self._sums[:-1]):
            total = partial + total
        return total
