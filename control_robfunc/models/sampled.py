"""The matrices of a sampled system as derived blocks."""

import copy
from collections.abc import Hashable, Iterator
from typing import Any, Self

import numpy as np

from .._types import Array
from ..lti.discretization import Rule, norm_weights
from ..lti.statespace import Matrices
from .derived_model import orders_of, varying
from .loop import Loop
from .model import Model
from .plant_model import PlantModel
from .system_block import BlockSource, SystemBlock, dynamics_of, with_dynamics_of


class SampledPlant(BlockSource):
    """A continuous `model`, sampled by a `rule`. Its matrices are ``[[Ad - I, Bd], [Cd, Dd]]``.

    If a block of the model has states, the one mask holds all entries, and those states are first.
    """

    label = "an entry of the sampled plant"
    #: The model as the algebra had it, from which it is sampled again when blocks are fixed.
    origin: Any

    def __init__(self, model: PlantModel, rule: Rule, nominal: Array, masks: list[Array]) -> None:
        super().__init__(nominal, masks, tuple(model.annotations.positions))
        self.rule = rule
        self._adopt(model)

    def _adopt(self, model: PlantModel) -> None:
        self.model, loop = model, model.loop
        self.order = loop.states - len(model.plant.A)
        self._varying = varying(model)
        self.order_varies = self._varying is not None
        # A static loop, whose D is the packed system, with the states of blocks first.
        n, packed = loop.states, loop.plant.packed()
        states = np.roll(np.arange(n), self.order)
        rows, cols = (
            np.r_[n : n + lines, states, n + lines : side]
            for lines, side in zip(loop.shape[::-1], packed.shape, strict=True)
        )
        static = Matrices.split(packed[np.ix_(rows, cols)], 0)
        self._loop = Loop(static, loop.shape, loop.placement, loop.width)
        self._weights = norm_weights(loop.core.A[np.ix_(states, states)], self.rule.period)

    def over(self, outer: PlantModel) -> Self:
        model: Model = self.model
        if self._varying and (orders := orders_of(outer)):
            model = self._varying.with_orders(orders)
        if model.space.dynamic:
            model = model.over(with_dynamics_of(outer, model.space, self.reads))
        if model is self.model:
            return self
        assert isinstance(model, PlantModel)
        twin = copy.copy(self)
        twin._adopt(model)
        return twin

    def packed(self, points: Array) -> Iterator[tuple[Array, Array]]:
        for rows, stack in self._loop.stacks(self.model.coordinates(points)):
            packed = np.ascontiguousarray(stack.D)
            self.rule.convert(packed, self._weights)
            yield rows, packed

    def orders(self, points: Array) -> dict[str, Array]:
        return self._varying.needed_orders(points) if self._varying else {}

    def undefined(self, point: Array) -> str | None:
        return self.model.undefined(point)

    def _setting(self) -> Hashable:
        return self.order, dynamics_of(self.model.space), *orders_of(self.model).items()

    def _base(self) -> Array:
        base, own = super()._base(), range(self.order)
        base[own, own] = -1.0  # A block's coordinates hold its own Ad, and not Ad - I.
        return base


class SampledBlock(SystemBlock):
    """A block of a plant behind a plain hold or a bilinear map, which proofs can see into."""

    plant: SampledPlant
    is_opaque = False
