"""The matrices of a sampled system as derived blocks."""

import copy
import threading
from typing import Self
from weakref import WeakKeyDictionary

import numpy as np

from .._types import Array
from ..lti.discretization import Bilinear, Hold, norm_weights
from ..lti.statespace import Matrices
from ..uncertainty.block import Placement, place
from .derived_model import Derived
from .loop import Loop
from .plant_model import MOST_COORDINATES, PlantModel

_THREAD = threading.local()


class _Token:
    """The key under which a plant's latest batch is remembered, for as long as the plant lives."""


class SampledPlant:
    """A continuous `model`, and how some entries of its discrete matrices deviate from nominal.

    `nominal` is ``[[Ad - I, Bd], [Cd, Dd]]``, and the entries are those under each of `masks`.
    With a dynamic block they are all entries, and those of the block's own states come first.
    """

    def __init__(
        self, model: PlantModel, rule: Hold | Bilinear, nominal: Array, masks: list[Array]
    ) -> None:
        self.rule, self._nominal, self.masks, self._token = rule, nominal, masks, _Token()
        self._adopt(model)

    def _adopt(self, model: PlantModel) -> None:
        self.model, loop = model, model.loop
        self.order = k = loop.states - len(model.plant.A)
        # A static loop, whose D is the packed system, with the states of dynamic blocks first.
        n, packed = loop.states, loop.plant.packed()
        states = np.roll(np.arange(n), k)
        rows, cols = (
            np.r_[n : n + lines, states, n + lines : side]
            for lines, side in zip(loop.shape[::-1], packed.shape, strict=True)
        )
        static = Matrices.split(packed[np.ix_(rows, cols)], 0)
        self._loop = Loop(static, loop.shape, loop.placement, loop.width)
        self._weights = norm_weights(loop.core.A[np.ix_(states, states)], self.rule.period)
        base = np.pad(self._nominal, (k, 0))
        base[:k, :k] = -np.eye(k)
        places = [np.flatnonzero(np.pad(mask, (k, 0), constant_values=True)) for mask in self.masks]
        self.widths, self._places = [own.size for own in places], np.concatenate(places)
        self._base = base.ravel()[self._places]
        self._dynamics = [(b.order, b.centre) for b in model.space.dynamic.values()]

    def over(self, outer: PlantModel) -> Self:
        """The same, with the dynamic blocks of a model of which it is part."""
        space, positions = self.model.space, outer.annotations.positions
        if not space.dynamic:
            return self
        blocks = {
            k: outer.space.blocks[positions[key]].repeated(block.repeat).named(space.names[k])
            for key, k in self.model.annotations.positions.items()
            if (block := space.dynamic.get(k))
        }
        twin, model = copy.copy(self), self.model.over(space.replacing(blocks))
        assert isinstance(model, PlantModel)
        twin._adopt(model)
        return twin

    def deviations(self, points: Array) -> Array:
        """The entries at each point, or NaN.

        Several judges and analysis points look at one batch, or at parts of it. So each thread
        remembers its latest batch, and finds samples in it by their value.
        """
        latest = vars(_THREAD).setdefault("latest", WeakKeyDictionary())
        dynamics, old_points, values = latest.get(self._token, (None, None, None))
        if dynamics == self._dynamics and (rows := _rows_in(old_points, points)) is not None:
            return values[rows]
        values = np.full((len(points), self._places.size), np.nan)
        for rows, stack in self._loop.stacks(self.model.coordinates(points)):
            packed = np.ascontiguousarray(stack.D)
            self.rule.convert(packed, self._weights)
            entries = packed.reshape(rows.size, self._loop.outer.D.size).take(self._places, axis=1)
            values[rows] = np.subtract(entries, self._base, out=entries)
        if values.size <= MOST_COORDINATES:
            latest[self._token] = self._dynamics, points, values
        return values


class SampledBlock(Derived):
    """The deviation of the entries under one of the masks of a `SampledPlant`."""

    label = "an entry of the sampled plant"

    def __init__(self, identity: str, plant: SampledPlant, part: int) -> None:
        mask = plant.masks[part]
        #: The rows and columns of the discrete system that it drives and reads.
        self.rows, self.cols = np.flatnonzero(mask.any(axis=1)), np.flatnonzero(mask.any(axis=0))
        super().__init__(identity, (self.rows.size, self.cols.size))
        self.plant, self.part, self.reads = plant, part, tuple(plant.model.annotations.positions)
        self._columns = np.empty(0, dtype=int)

    @property
    def width(self) -> int:
        return self.plant.widths[self.part]

    def placement(self) -> Placement:
        rows, cols = np.nonzero(self.plant.masks[self.part][np.ix_(self.rows, self.cols)])
        copies, entries = np.indices((self.repeat, rows.size)).reshape(2, -1)
        rows, cols = (
            copies * self.rows.size + rows[entries],
            copies * self.cols.size + cols[entries],
        )
        return place(rows, cols, entries, is_complex=False)

    def bound(self, model: PlantModel) -> Self:
        twin = copy.copy(self)
        twin.plant = self.plant.over(model)
        twin.order = twin.plant.order
        slices = (model.space.slices[model.annotations.positions[key]] for key in self.reads)
        twin._columns = np.r_[*slices]
        return twin

    def coordinates(self, points: Array) -> Array:
        start = sum(self.plant.widths[: self.part])
        own = points.take(self._columns, axis=1)
        return self.plant.deviations(own)[:, start : start + self.width]


def _rows_in(table: Array, points: Array) -> Array | slice | None:
    """Where each row of `points` is in `table`, or None unless all are there."""
    if not (len(points) and (table[:, 0] == points[0, 0]).any()):
        return None
    if np.array_equal(table, points):
        return np.s_[:]
    multipliers = np.cumprod(np.full(points.shape[1], 0x9E3779B97F4A7C15, dtype=np.uint64))
    known, wanted = (rows.view(np.uint64) @ multipliers for rows in (table, points))
    order = np.argsort(known)
    rows = order[np.searchsorted(known[order], wanted).clip(max=len(known) - 1)]
    return rows if np.array_equal(table[rows], points) else None
