"""An uncertain system whose Δ is a function of the point, and not a linear one."""

import copy
from abc import abstractmethod
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Self

import numpy as np

from .._types import Array, Timebase
from ..lti.statespace import Matrices
from ..uncertainty.block import Placement
from ..uncertainty.dynamic import Tuning
from ..uncertainty.formula import Term, coordinates_in, evaluate
from ..uncertainty.placeholder import Placeholder
from ..uncertainty.space import Space
from .delays import SHORTEST
from .dynamics import BlockStates, augmented_loop, tune_to_plant, tune_to_poles
from .model import Model, RaggedBatch
from .plant_model import Annotations, PlantBatch, PlantModel


class Derived(Placeholder):
    """A block of Δ whose value follows from the uncertain ones, and is zero when they are."""

    #: What messages call it.
    label: str
    #: The keys of the blocks that it depends on.
    reads: Collection[str]
    #: Its states, if its coordinates are the packed matrices of a system.
    order = 0
    #: Whether some samples need another order.
    order_varies = False
    #: Whether no enclosure can see into it.
    is_opaque = False
    #: The tuning that it asks for some of the dynamic blocks that it reads, by key.
    tunings: Mapping[str, Tuning] = {}

    @abstractmethod
    def bound(self, model: PlantModel) -> Self:
        """The same block, for the points of `model`."""

    @abstractmethod
    def coordinates(self, points: Array) -> Array:
        """Its coordinates at each point. Where it is undefined, one of them is not finite."""

    def orders(self, points: Array) -> dict[str, Array]:
        """The order that each point needs, by the name of each part whose order varies."""
        return {}

    def undefined(self, point: Array) -> str:
        """Why its coordinates are not finite at a point."""
        return f"{self.label} is not a finite real number"


class Quantity(Derived):
    """The number δ for which a formula is ``nominal + scale * δ``."""

    def __init__(
        self, identity: str, label: str, formula: Term, nominal: float, scale: float
    ) -> None:
        super().__init__(identity)
        self.label, self.formula, self.nominal, self.scale = label, formula, nominal, scale
        self._columns = dict.fromkeys(coordinates_in(formula), 0)
        self.reads = {coordinate.key for coordinate in self._columns}

    def placement(self) -> Placement:
        lines = np.arange(self.repeat)
        return Placement(lines, lines, 0 * lines, np.ones(self.repeat))

    def bound(self, model: PlantModel) -> Self:
        twin = copy.copy(self)
        twin._columns = {coordinate: model.column(coordinate) for coordinate in self._columns}
        return twin

    def coordinates(self, points: Array) -> Array:
        values = evaluate(self.formula, lambda coordinate: points[:, self._columns[coordinate]])
        return ((values - self.nominal) * (1 / self.scale))[:, None]


class DerivedModel(PlantModel):
    """The blocks of `space` at the positions `direct`, and then `derived`, closed around `plant`.

    The other blocks of the space act only through the derived ones.

    `loop` has one order. A sample that needs another has NaN for coordinates, and its batch takes
    it from a twin of this model.
    """

    #: The orders that such a twin was made for.
    orders: Mapping[str, int] = {}

    def __init__(
        self,
        plant: Matrices,
        space: Space,
        dt: Timebase,
        labels: tuple[Sequence[str], Sequence[str]],
        annotations: Annotations,
        direct: Sequence[int],
        derived: Sequence[Derived],
        enclose: Callable[[float, bool], PlantModel | None],
    ) -> None:
        self.plant, self.annotations, self._enclose = plant, annotations, enclose
        self.input_labels, self.output_labels = map(tuple, labels)
        self.direct, self.derived = tuple(direct), tuple(derived)
        own, self.dt = tune_to_plant(Space(space.blocks[k] for k in direct), plant, dt)
        space = tune_to_poles(space, plant.A, self.dt, default_dt=0)
        asked = {
            k: space.dynamic[k].tuned(tuning)
            for block in derived
            for key, tuning in block.tunings.items()
            if (k := annotations.positions[key]) in space.dynamic
        }
        self.space = space.replacing(asked | dict(zip(direct, own.blocks, strict=True)))
        self._close()

    def _close(self) -> None:
        self.derived = tuple(block.bound(self) for block in self.derived)
        #: The diagonal of Δ.
        self.delta = delta = Space([*(self.space.blocks[k] for k in self.direct), *self.derived])
        self._columns = np.r_[np.empty(0, dtype=int), *(self.space.slices[k] for k in self.direct)]
        states = {
            k: BlockStates(block.order, 0.0, block.value_shape, block.repeat, delta.slices[k].start)
            for k, block in enumerate(self.derived, len(self.direct))
            if block.order
        }
        self.loop = augmented_loop(self.plant, delta, states)
        self._twins: dict[tuple[tuple[str, int], ...], Self] = {}

    def batch(self, points: Array) -> PlantBatch:
        if varying(self) and not self.orders:
            return VaryingBatch(self, points)
        return super().batch(points)

    def needed_orders(self, points: Array) -> dict[str, Array]:
        """For each point, the `orders` of the twin that has it."""
        return {name: own for block in self.derived for name, own in block.orders(points).items()}

    def with_orders(self, orders: Mapping[str, int]) -> Self:
        """The twin whose blocks have these orders."""
        key = tuple(orders.items())
        if key not in self._twins:
            twin = copy.copy(self)
            twin.orders = orders
            twin._close()
            self._twins[key] = twin
        return self._twins[key]

    def _extended(self, points: Array, instant: Array) -> Array:
        coordinates = np.empty((len(points), self.delta.width))
        for column, source in enumerate(self._columns):
            coordinates[:, column] = points[:, source]
        with np.errstate(over="ignore", invalid="ignore"):
            for block, at in zip(self.derived, self.delta.slices[len(self.direct) :], strict=True):
                coordinates[:, at] = block.coordinates(points)
                # A quantity such as maximum(lag, 0) stays at zero when the point moves a hair.
                if instant.size and isinstance(block, Quantity):
                    coordinates[instant, at] *= 1 - SHORTEST
        if not (finite := np.isfinite(coordinates)).all():
            coordinates[~finite.all(axis=1)] = np.nan
        return coordinates

    def enclosure(self, radius: float, *, coarse: bool = False) -> PlantModel | None:
        if any(block.is_opaque for block in self.derived):
            return None
        model = self._enclose(radius, coarse)
        if model is not None and self.point is not None:
            return model._at_point(self.point)
        if model is not None:
            model.input_labels, model.output_labels = self.input_labels, self.output_labels
        return model

    def undefined(self, point: Array) -> str | None:
        if cause := super().undefined(point):
            return cause
        # A delay of zero has been made admissible, so ask for the whole first.
        if np.isnan(self.coordinates(point[None])).any():
            if not self.orders and (needed := self.needed_orders(point[None])):
                orders = {name: int(own[0]) for name, own in needed.items()}
                return self.with_orders(orders).undefined(point)
            for block in self.derived:
                if not np.isfinite(block.coordinates(point[None])).all():
                    return block.undefined(point)
        return None


class VaryingBatch(PlantBatch, RaggedBatch):
    """Samples of a `DerivedModel`, some of which may have more or fewer states than its loop."""

    model: DerivedModel

    @cached_property
    def _others(self) -> list[tuple[Array, PlantBatch]]:
        """``(rows, their samples)`` for each set of orders that the rows of NaN need."""
        lost = np.flatnonzero(np.isnan(self.coordinates[:, 0]))
        if not lost.size:
            return []
        needed = self.model.needed_orders(self.points[lost])
        kinds, which = np.unique(np.column_stack([*needed.values()]), axis=0, return_inverse=True)
        groups = []
        for k, kind in enumerate(kinds.tolist()):
            twin = self.model.with_orders(dict(zip(needed, kind, strict=True)))
            rows = lost[which.ravel() == k]
            groups.append((rows, twin.batch(self.points[rows])))
        return groups

    def well_posed(self) -> Array:
        mask = super().well_posed()
        for rows, batch in self._others:
            mask[rows] = batch.well_posed()
        return mask

    def stacks(self) -> Iterator[tuple[Array, Matrices]]:
        yield from ((rows, stack) for rows, stack in super().stacks() if rows.size)
        for rows, batch in self._others:
            yield from ((rows[own], stack) for own, stack in batch.stacks())

    def state_matrices(self) -> Iterator[tuple[Array, Array]]:
        yield from ((rows, a) for rows, a in super().state_matrices() if rows.size)
        for rows, batch in self._others:
            yield from ((rows[own], a) for own, a in batch.state_matrices())


def varying(model: Model) -> DerivedModel | None:
    """The model itself, if the order of one of its blocks varies."""
    if isinstance(model, DerivedModel) and any(block.order_varies for block in model.derived):
        return model
    return None


def orders_of(model: Model) -> Mapping[str, int]:
    """The orders that a model was made for, if it is a twin."""
    return model.orders if isinstance(model, DerivedModel) else {}
