"""A derived block whose value is a system.

The nominal system joins the algebra with its states, as one from `rf.ss` does. The block adds, to
its matrices ``[[A, B], [C, D]]``, how those of a sample deviate. A sample with more states than
that makes the block itself a system, whose own states come first in its coordinates.
"""

import copy
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator
from typing import Self
from weakref import WeakKeyDictionary

import numpy as np

from .._types import Array
from ..uncertainty.block import Placement, place
from ..uncertainty.dynamic import Tuning
from ..uncertainty.space import Space
from .derived_model import Derived
from .plant_model import MOST_COORDINATES, PlantModel

_THREAD = threading.local()
#: An odd number with well-mixed bits, 2⁶⁴ over the golden ratio, as in Fibonacci hashing.
_MIXER = 0x9E3779B97F4A7C15


class LatestBatch:
    """The values that each thread worked out last, for as long as this object lives.

    Several judges and analysis points look at one batch, or at parts of it. They find their
    samples here by value.
    """

    def values(self, setting: Hashable, points: Array, find: Callable[[Array], Array]) -> Array:
        """``find(points)``. Equal points have equal values under one `setting`."""
        latest = vars(_THREAD).setdefault("latest", WeakKeyDictionary()).setdefault(self, {})
        if setting in latest:
            old_points, values = latest[setting]
            if (rows := _rows_in(old_points, points)) is not None:
                return values[rows]
            del latest[setting]
        values = find(points)
        # The twins of a model share this memory, each under a setting of its own.
        if values.size + sum(kept.size for _, kept in latest.values()) > MOST_COORDINATES:
            latest.clear()
        if values.size <= MOST_COORDINATES:
            latest[setting] = points, values
        return values


class BlockSource(ABC):
    """Where the matrices of the samples come from.

    Parameters
    ----------
    nominal : array
        The packed matrices that the algebra was given.
    masks : list of arrays
        The entries that can deviate from them. Each mask is one block of Δ.
    reads : tuple of str
        The keys of the uncertain blocks whose coordinates, side by side, make its points.
    """

    #: What messages call it.
    label: str
    #: The states that samples have beside those of `nominal`.
    order = 0
    #: Whether some samples need another `order`.
    order_varies = False

    def __init__(self, nominal: Array, masks: list[Array], reads: tuple[str, ...]) -> None:
        self.nominal, self.masks, self.reads = nominal, masks, reads
        #: The tuning of each dynamic block that it knows better than the model around it, by key.
        self.tunings: dict[str, Tuning] = {}
        self._latest = LatestBatch()

    @abstractmethod
    def over(self, outer: PlantModel) -> Self:
        """The same, with the dynamic blocks and the orders of a model of which it is part."""

    @abstractmethod
    def packed(self, points: Array) -> Iterator[tuple[Array, Array]]:
        """``(rows, matrices)`` of the samples that exist, and have the present `order`."""

    def orders(self, points: Array) -> dict[str, Array]:
        """What `DerivedModel.with_orders` must be given, for each sample to be among `packed`."""
        return {}

    def undefined(self, point: Array) -> str | None:
        """Why there is no system at a point, if that is known."""
        return None

    def places(self, part: int) -> Array:
        """Where the coordinates of one block are in the flattened matrices of a sample."""
        mask = self.masks[part]
        if self.order:
            rows, cols = (np.r_[[True] * self.order, mask.any(axis=k)] for k in (1, 0))
            mask = np.outer(rows, cols)
        return np.flatnonzero(mask)

    def deviations(self, points: Array) -> Array:
        """The coordinates of all its blocks at each point, or NaN."""
        return self._latest.values(self._setting(), points, self._deviations)

    def _setting(self) -> Hashable:
        """What the meaning of a point depends on."""
        return self.order

    def _base(self) -> Array:
        """What is taken off the result of `packed`."""
        return np.pad(self.nominal, (self.order, 0))

    def _deviations(self, points: Array) -> Array:
        places = np.concatenate([self.places(part) for part in range(len(self.masks))])
        base = self._base()
        values = np.full((len(points), places.size), np.nan)
        for rows, packed in self.packed(points):
            entries = packed.reshape(rows.size, base.size).take(places, axis=1)
            values[rows] = np.subtract(entries, base.ravel()[places], out=entries)
        return values


class SystemBlock(Derived):
    """The deviation of the entries under one of the masks of a source."""

    is_opaque = True

    def __init__(self, identity: str, plant: BlockSource, part: int) -> None:
        mask = plant.masks[part]
        #: The rows and columns of the packed matrices that it drives and reads.
        self.rows, self.cols = np.flatnonzero(mask.any(axis=1)), np.flatnonzero(mask.any(axis=0))
        super().__init__(identity, (self.rows.size, self.cols.size))
        self.part, self.reads, self.label = part, plant.reads, plant.label
        self.tunings = plant.tunings
        self._columns = np.empty(0, dtype=int)
        self._take(plant)

    def _take(self, plant: BlockSource) -> None:
        self.plant, self.order, self.order_varies = plant, plant.order, plant.order_varies
        widths = [plant.places(part).size for part in range(self.part + 1)]
        self._own = slice(sum(widths[:-1]), sum(widths))

    @property
    def width(self) -> int:
        return self._own.stop - self._own.start

    def placement(self) -> Placement:
        rows, cols = np.nonzero(self.plant.masks[self.part][np.ix_(self.rows, self.cols)])
        copies, entries = np.indices((self.repeat, rows.size)).reshape(2, -1)
        rows = copies * self.rows.size + rows[entries]
        cols = copies * self.cols.size + cols[entries]
        return place(rows, cols, entries, is_complex=False)

    def bound(self, model: PlantModel) -> Self:
        twin = copy.copy(self)
        twin._take(self.plant.over(model))
        slices = (model.space.slices[model.annotations.positions[key]] for key in self.reads)
        twin._columns = np.r_[np.empty(0, dtype=int), *slices]
        return twin

    def coordinates(self, points: Array) -> Array:
        return self.plant.deviations(points.take(self._columns, axis=1))[:, self._own]

    def orders(self, points: Array) -> dict[str, Array]:
        return self.plant.orders(points.take(self._columns, axis=1))

    def undefined(self, point: Array) -> str:
        return self.plant.undefined(point[self._columns]) or super().undefined(point)


def with_dynamics_of(outer: PlantModel, space: Space, keys: tuple[str, ...]) -> Space:
    """`space`, whose blocks have these `keys`, with the dynamic blocks that `outer` has."""
    positions = outer.annotations.positions
    return space.replacing(
        {
            k: outer.space.blocks[positions[keys[k]]].repeated(block.repeat).named(space.names[k])
            for k, block in space.dynamic.items()
        }
    )


def dynamics_of(space: Space) -> Hashable:
    """What the meaning of the coordinates of the dynamic blocks depends on."""
    return tuple((block.order, block.centre) for block in space.dynamic.values())


def _rows_in(table: Array, points: Array) -> Array | slice | None:
    """Where each row of `points` is in `table`, or None unless all are there."""
    if not (points.size and (table[:, 0] == points[0, 0]).any()):
        return None
    if np.array_equal(table, points):
        return np.s_[:]
    multipliers = np.cumprod(np.full(points.shape[1], _MIXER, dtype=np.uint64))
    known, wanted = (rows.view(np.uint64) @ multipliers for rows in (table, points))
    order = np.argsort(known)
    rows = order[np.searchsorted(known[order], wanted).clip(max=len(known) - 1)]
    return rows if np.array_equal(table[rows], points) else None
