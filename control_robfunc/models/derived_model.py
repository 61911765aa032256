"""An uncertain system whose Δ is a function of the point, and not a linear one."""

import copy
from abc import abstractmethod
from collections.abc import Callable, Collection, Sequence
from typing import Self

import numpy as np

from .._types import Array, Timebase
from ..lti.statespace import Matrices
from ..uncertainty.block import Placement
from ..uncertainty.formula import Term, coordinates_in, evaluate
from ..uncertainty.placeholder import Placeholder
from ..uncertainty.space import Space
from .delays import SHORTEST
from .dynamics import BlockStates, augmented_loop, tune_to_plant, tune_to_poles
from .plant_model import Annotations, PlantModel


class Derived(Placeholder):
    """A block of Δ whose value follows from the uncertain ones, and is zero when they are."""

    #: What messages call it.
    label: str
    #: The keys of the blocks that it depends on.
    reads: Collection[str]
    #: Its states, if its coordinates are the packed matrices of a system.
    order = 0

    @abstractmethod
    def bound(self, model: PlantModel) -> Self:
        """The same block, for the points of `model`."""

    @abstractmethod
    def coordinates(self, points: Array) -> Array:
        """Its coordinates at each point. Where it is undefined, one of them is not finite."""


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
    """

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
        self.space = space.replacing(dict(zip(direct, own.blocks, strict=True)))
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
            for block in self.derived:
                if not np.isfinite(block.coordinates(point[None])).all():
                    return f"{block.label} is not a finite real number"
        return None
