"""An uncertain system in M–Δ form."""

from collections.abc import Iterator, Sequence

import numpy as np

from .._types import Array, Timebase
from ..uncertainty.space import Space
from .loop import Loop
from .model import Batch, Model
from .statespace import Matrices

#: The number of matrix entries in one stack. It keeps a stack within the processor's cache.
_STACK_ENTRIES = 1 << 16


class LFTModel(Model):
    """The blocks of `space` closed around the first outputs and inputs of `plant`."""

    loop: Loop

    def __init__(
        self,
        plant: Matrices,
        space: Space,
        dt: Timebase,
        input_labels: Sequence[str],
        output_labels: Sequence[str],
    ) -> None:
        #: The system M, as `UncertainSystem.lft_data` gives it.
        self.plant = plant
        self.space, self.dt = space, dt
        self.input_labels, self.output_labels = tuple(input_labels), tuple(output_labels)
        self.loop = Loop(plant, space.shape, space.placement, space.width)

    def batch(self, points: Array) -> "LFTBatch":
        return LFTBatch(self, points)


class LFTBatch(Batch):
    """Samples of an `LFTModel`. Closing a loop is cheap, so nothing is kept."""

    model: LFTModel

    def well_posed(self) -> Array:
        mask = np.zeros(len(self), dtype=bool)
        mask[self.model.loop.well_posed(self.points)] = True
        return mask

    def stacks(self) -> Iterator[tuple[Array, Matrices]]:
        loop = self.model.loop
        for start, points in self._pieces(sum(part.size for part in loop.outer)):
            rows, stack = loop.systems(points)
            yield start + rows, stack

    def state_matrices(self) -> Iterator[tuple[Array, Array]]:
        loop = self.model.loop
        for start, points in self._pieces(loop.states**2):
            rows, stack = loop.state_matrices(points)
            yield start + rows, stack

    def _pieces(self, entries: int) -> Iterator[tuple[int, Array]]:
        step = max(1, _STACK_ENTRIES // max(1, entries))
        for start in range(0, len(self), step):
            yield start, self.points[start : start + step]
