"""An M–Δ model at the systems that a user gave for its dynamic blocks."""

from collections import defaultdict
from collections.abc import Iterator

import control as ct
import numpy as np

from .._types import Array
from ..lti.statespace import Matrices
from ..uncertainty.space import Space
from ..uncertainty.system_values import SystemValues
from .dynamics import BlockStates, loop_with_states
from .loop import Loop
from .model import Model, RaggedBatch


class SystemValuesModel(Model):
    """`model`, whose M is `plant`, over a `space` of given systems.

    Each sample has the states of the plant and of its own values, and no others.
    """

    def __init__(self, plant: Matrices, space: Space, model: Model) -> None:
        self.plant, self.space, self.dt = plant, space, model.dt
        self.input_labels, self.output_labels = model.input_labels, model.output_labels
        self.given = {k: b for k, b in enumerate(space.blocks) if isinstance(b, SystemValues)}
        for block in self.given.values():
            self.dt = ct.common_timebase(self.dt, block.dt)
        self.packed = {
            k: [system.packed() for system in block.systems] for k, block in self.given.items()
        }

    def batch(self, points: Array) -> "SystemValuesBatch":
        return SystemValuesBatch(self, points)

    def loops(self, points: Array) -> Iterator[tuple[Array, Loop, Array]]:
        """``(rows, loop, points of that loop)`` for each set of orders that the values have."""
        values = {
            k: [packed[place] for place in points[:, self.space.slices[k].start].astype(int)]
            for k, packed in self.packed.items()
        }
        groups = defaultdict(list)
        for row, sample in enumerate(zip(*values.values(), strict=True)):
            groups[tuple(map(len, sample))].append(row)
        for rows in groups.values():
            columns, states, width = [points[rows]], {}, self.space.width
            for k, block in self.given.items():
                stack = np.array([values[k][row] for row in rows])
                order, shape = stack.shape[1] - block.rows, (block.rows, block.cols)
                states[k] = BlockStates(order, 0.0, shape, block.repeat, width)
                columns.append(stack.reshape(len(rows), -1))
                width += stack[0].size
            loop = loop_with_states(self.plant, self.space, states, width)
            yield np.array(rows), loop, np.hstack(columns)


class SystemValuesBatch(RaggedBatch):
    """Samples of a `SystemValuesModel`."""

    model: SystemValuesModel

    def well_posed(self) -> Array:
        mask = np.zeros(len(self), dtype=bool)
        for rows, loop, points in self.model.loops(self.points):
            mask[rows[loop.well_posed(points)]] = True
        return mask

    def stacks(self) -> Iterator[tuple[Array, Matrices]]:
        for rows, loop, points in self.model.loops(self.points):
            for own, stack in loop.stacks(points):
                yield rows[own], stack
