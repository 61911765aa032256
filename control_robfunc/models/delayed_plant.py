"""The matrices of a plant with exact delays behind a hold, as derived blocks."""

import copy
from collections.abc import Hashable, Iterator, Sequence
from typing import Self

import numpy as np

from .._types import Array
from ..lti.delayed_hold import DelayedHold, PastInput, lines_on_loops
from ..lti.discretization import Hold
from ..lti.stacks import reachable
from .delays import ExactDelay
from .derived_model import orders_of
from .loop import Loop, stack_length
from .plant_model import PlantModel
from .sampled import SampledPlant

#: The most periods by which the delay of a sample may exceed the modelled range.
MAX_EXCESS = 1024
#: The most past inputs that the modelled range may need.
_MOST_PAST = 2000
#: The corners of the modelled range among which the longest delays are looked for.
_CORNERS = 256


class DelayedPlant(SampledPlant):
    """A continuous `model` whose first signals are the `lines` of exact delays, behind a hold.

    Its states are those of the model, and then the `past` inputs that the modelled range needs.
    A sample with a longer delay has more of them, as states of the block; `name` is the key of
    that `excess` among a model's `orders`.
    """

    #: How many more past values it has of each delayed input.
    excess = 0

    def __init__(
        self, model: PlantModel, rule: Hold, lines: Sequence[ExactDelay], name: str
    ) -> None:
        self.lines, self.name = tuple(lines), name
        self.delays = tuple({line.identity: line for line in lines}.values())
        super().__init__(model, rule, np.empty((0, 0)), [])
        points = np.random.default_rng(0).choice([-1.0, 1.0], (_CORNERS, model.space.width))
        points = model.space.stretch(points, 1 / np.maximum(model.space.sizes(points), 1))
        times = self._times(np.vstack([model.space.nominal(), points]))
        self.depths = np.nanmax(self._hold.depths(times), axis=0)
        if self.depths.sum() > _MOST_PAST:
            raise ValueError(
                f"the delays take {self.depths.sum():,.0f} states at Ts = {rule.period:g}, one for "
                f"each period, and the limit is {_MOST_PAST:,}. Sample more slowly, or approximate "
                "them with system.pade(order)."
            )
        self.depths = self.depths.astype(int)
        self.past = _past_inputs(0 * self.depths, self.depths)
        with np.errstate(over="ignore", invalid="ignore"):
            packed = self._hold.convert(
                self._loop.outer.D[None], times[:1], self.past, compiled=False
            )
        self.nominal = packed[0, self._own :, self._own :]
        self.masks = self._masks()

    def _adopt(self, model: PlantModel) -> None:
        super()._adopt(model)
        #: The states of the blocks in the model.
        self._own, states = self.order, model.loop.states
        self._varies = _varying_entries(self._loop)
        pattern = self._varies | (self._loop.outer.D != 0)
        if loops := lines_on_loops(pattern, states, len(self.lines)):
            raise ValueError(
                f"{self.lines[loops[0]].label} is inside a continuous loop, so the sampled system "
                "would have infinitely many states. Close the loop after c2d, or approximate the "
                "delay with system.pade(order)."
            )
        identities = [delay.identity for delay in self.delays]
        which = [identities.index(line.identity) for line in self.lines]
        self._hold = DelayedHold(self._loop.outer.D, pattern, states, which, self.rule.period)
        self.order_varies |= any(delay.reads for delay in self.delays)

    def over(self, outer: PlantModel) -> Self:
        twin = copy.copy(super().over(outer))
        twin.excess = orders_of(outer).get(self.name, 0)
        twin.order = twin._own + len(twin._more_past())
        return twin

    def packed(self, points: Array) -> Iterator[tuple[Array, Array]]:
        times, more = self._times(points), self._more_past()
        fitting = np.flatnonzero(
            (self._hold.depths(times) <= self.depths + self.excess).all(axis=1)
        )
        # The states of the block come first: those in the model, and then the further inputs.
        n = len(self.model.plant.A) + len(self.past) + self._own
        states = np.r_[: self._own, n : n + len(more), self._own : n]
        down, across = (
            np.r_[states, states.size : side + self.order] for side in self.nominal.shape
        )
        step = stack_length(down.size * across.size)
        for start in range(0, fitting.size, step):
            piece = fitting[start : start + step]
            for own, stack in self._loop.stacks(self.model.coordinates(points[piece])):
                packed = self._hold.convert(stack.D, times[piece[own]], [*self.past, *more])
                yield piece[own], packed[:, down][:, :, across] if more else packed

    def orders(self, points: Array) -> dict[str, Array]:
        excess = self._excess(points)
        # Powers of two keep the number of twins small. An idle past input is a pole at 0.
        rounded = 2 ** np.ceil(np.log2(np.maximum(excess, 1)))
        needed = np.where((excess > 0) & (excess <= MAX_EXCESS), rounded, 0).astype(int)
        return super().orders(points) | {self.name: needed}

    def undefined(self, point: Array) -> str | None:
        for delay, time in zip(self.delays, self._times(point[None])[0], strict=True):
            if np.isnan(time):
                return f"{delay.label} is negative or undefined"
        if self._excess(point[None])[0] > MAX_EXCESS:
            return f"a delay exceeds its modelled range by more than {MAX_EXCESS:,} periods"
        return super().undefined(point)

    def _setting(self) -> Hashable:
        return super()._setting(), self.excess

    def _times(self, points: Array) -> Array:
        return np.column_stack([delay.times(points, self.model.column) for delay in self.delays])

    def _excess(self, points: Array) -> Array:
        return np.nan_to_num(self._hold.depths(self._times(points)) - self.depths).max(axis=1)

    def _more_past(self) -> list[PastInput]:
        return _past_inputs(self.depths, self.depths + self.excess * (self.depths > 0))

    def _masks(self) -> list[Array]:
        """The rows of the model's states, and those of the outputs if they can vary."""
        if self._own or self._varying:
            return [np.ones(self.nominal.shape, dtype=bool)]
        n, hold = len(self.model.plant.A), self._hold
        size = n + len(self.past)
        rates, outputs = (np.zeros(self.nominal.shape, dtype=bool) for _ in range(2))
        rates[:n] = True
        outputs[size:, :size] = hold.has_copies or hold.has_feedthrough or self._varies[n:].any()
        outputs[size:, size:] = hold.has_feedthrough
        return [mask for mask in (rates, outputs) if mask.any()]


def _past_inputs(after: Array, until: Array) -> list[PastInput]:
    spans = enumerate(zip(after.tolist(), until.tolist(), strict=True))
    return [PastInput(k, lag + 1) for k, (first, last) in spans for lag in range(first, last)]


def _varying_entries(loop: Loop) -> Array:
    """The entries of a static loop that some path through Δ leads to."""
    (rows, cols), links = loop.shape, loop.plant.D != 0
    delta = np.zeros(loop.shape, dtype=bool)
    delta[loop.placement.rows, loop.placement.cols] = True
    around, fed = delta @ links[:cols, :rows], delta @ links[:cols, rows:]
    driven = np.array([reachable(around, column) for column in fed.T]).T
    return links[cols:, :rows] @ driven
