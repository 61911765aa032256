"""Systems that are worked out from plain numbers, as the source of a block."""

import copy
from collections.abc import Hashable, Iterator, Mapping
from typing import Any, Protocol, Self

import numpy as np

from .._types import Array, Timebase
from ..lti.statespace import Matrices
from ..uncertainty.space import Space
from .derived_model import orders_of
from .plant_model import PlantModel
from .system_block import BlockSource, LatestBatch, dynamics_of, with_dynamics_of


class Builder(Protocol):
    """A rule that makes a system of each point, such as a user's function or a linearisation."""

    space: Space
    dt: Timebase
    #: The sizes of the samples that show whether the order and the feedthrough vary.
    probe_radii: tuple[float, ...]

    @property
    def label(self) -> str:
        """What messages call it."""

    def stacks_at(self, points: Array) -> Iterator[tuple[Array, Matrices]]:
        """``(rows, matrices)`` of the samples that exist, by order."""

    def undefined(self, point: Array) -> str | None:
        """Why there is no system at a point, if there is none."""

    def over(self, space: Space) -> Any:
        """The same rule, with the dynamic blocks of `space`."""

    def fixed(self, values: Mapping[int, Any]) -> "Builder":
        """The rule of the other blocks, with those at some positions held at these values."""


class BuiltPlant(BlockSource):
    """The systems of a `builder`, which all have the `states` of `nominal`."""

    def __init__(
        self,
        builder: Builder,
        nominal: Array,
        states: int,
        masks: list[Array],
        reads: tuple[str, ...],
    ) -> None:
        super().__init__(nominal, masks, reads)
        self.builder, self.states, self.label = builder, states, builder.label
        self.tunings = {reads[k]: block.tuning for k, block in builder.space.dynamic.items()}

    def over(self, outer: PlantModel) -> Self:
        twin = copy.copy(self)
        if self.builder.space.dynamic:
            space = with_dynamics_of(outer, self.builder.space, self.reads)
            twin.builder = self.builder.over(space)
        return twin

    def packed(self, points: Array) -> Iterator[tuple[Array, Array]]:
        constant = ~np.any(self.masks, axis=0)
        for rows, packed, states in self._built(points):
            if states != self.states:
                problem = f"has {states} states, but those that were tried had {self.states}"
                raise ValueError(self._complaint(points[rows[0]], problem))
            if (unforeseen := np.flatnonzero(packed[:, constant].any(axis=1))).size:
                problem = "has a feedthrough that none had of those that were tried"
                raise ValueError(self._complaint(points[rows[unforeseen[0]]], problem))
            yield rows, packed

    def undefined(self, point: Array) -> str | None:
        return self.builder.undefined(point)

    def _setting(self) -> Hashable:
        return self.order, dynamics_of(self.builder.space)

    def _built(self, points: Array) -> Iterator[tuple[Array, Array, int]]:
        """``(rows, packed matrices, states)``."""
        for rows, stack in self.builder.stacks_at(points):
            packed = stack.packed()
            if np.iscomplexobj(packed) and packed.imag.any():
                row = rows[packed.imag.any(axis=(1, 2)).argmax()]
                raise ValueError(self._complaint(points[row], "has complex matrices"))
            yield rows, packed.real, stack.A.shape[-1]

    def _complaint(self, point: Array, problem: str) -> str:
        return (
            f"the sample {self.builder.space.show(point)} of {self.label} {problem}, so it does "
            "not fit the connections that were made. Make them inside a function, and wrap that "
            "in UncertainSystem.from_function."
        )


class VaryingPlant(BuiltPlant):
    """The systems of a `builder` that differ in order. All their states belong to the block.

    `nominal` is the nominal feedthrough, and `name` the key of its order among a model's `orders`.
    """

    order_varies = True

    def __init__(
        self, builder: Builder, nominal: Array, order: int, reads: tuple[str, ...], name: str
    ) -> None:
        super().__init__(builder, nominal, 0, [np.ones(nominal.shape, dtype=bool)], reads)
        self.order, self.name, self._systems = order, name, LatestBatch()

    def over(self, outer: PlantModel) -> Self:
        twin = super().over(outer)
        twin.order = orders_of(outer).get(self.name, self.order)
        return twin

    def packed(self, points: Array) -> Iterator[tuple[Array, Array]]:
        systems = self._each(points)
        if (rows := np.flatnonzero(self._orders_of(systems) == self.order)).size:
            yield rows, np.array(systems[rows].tolist())

    def orders(self, points: Array) -> dict[str, Array]:
        orders = self._orders_of(self._each(points))
        return {self.name: np.where(orders < 0, self.order, orders)}

    def _orders_of(self, systems: Array) -> Array:
        """The number of states of each, or -1 where there is no system."""
        return np.array([-1 if x is None else len(x) - len(self.nominal) for x in systems], int)

    def _each(self, points: Array) -> Array:
        """The packed matrices of each sample, or None, as objects. They serve every order."""

        def build(points: Array) -> Array:
            systems = np.full(len(points), None)
            for rows, stack, _ in self._built(points):
                for row, packed in zip(rows, stack, strict=True):
                    systems[row] = packed
            return systems

        return self._systems.values(dynamics_of(self.builder.space), points, build)
