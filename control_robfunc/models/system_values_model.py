"""A model at the systems that a user gave for its dynamic blocks."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

import control as ct
import numpy as np

from .._types import Array
from ..lti.statespace import Matrices, is_discrete
from ..uncertainty.dynamic import DynamicBlock
from ..uncertainty.space import Space
from ..uncertainty.system_values import SystemValues
from .model import AnalysisPoints, Batch, Model, RaggedBatch


class _OfOrder(DynamicBlock):
    """A dynamic block whose coordinates are the plain matrices of a system, even a static one."""

    centre = 0.0

    def __init__(self, block: DynamicBlock, order: int) -> None:
        vars(self).update(vars(block), order=order)


class SystemValuesModel(Model):
    """`model` over a `space` of given systems.

    Each sample has the states of the plant and of its own values, and no others.
    """

    def __init__(self, model: Model, space: Space) -> None:
        self.model, self.space, self.dt = model, space, model.dt
        self.input_labels, self.output_labels = model.input_labels, model.output_labels
        self.given = {k: b for k, b in enumerate(space.blocks) if isinstance(b, SystemValues)}
        for k, block in self.given.items():
            # A block inside a sampled plant has a time base of its own.
            if is_discrete(model.space.dynamic[k].tuning.dt) == is_discrete(model.dt):
                self.dt = ct.common_timebase(self.dt, block.dt)
        self.packed = {
            k: [system.packed() for system in block.systems] for k, block in self.given.items()
        }

    def batch(self, points: Array) -> "SystemValuesBatch":
        return SystemValuesBatch(self, points)

    @property
    def analysis_points(self) -> Mapping[str, Model]:
        points = self.model.analysis_points
        return AnalysisPoints(points, lambda name: points[name].over(self.space))

    def undefined(self, point: Array) -> str | None:
        ((_, batch),) = self.groups(point[None])
        return batch.model.undefined(batch.points[0])

    def groups(self, points: Array) -> Iterator[tuple[Array, Batch]]:
        """``(rows, their samples)`` for each set of orders that the values have."""
        values = {
            k: [packed[place] for place in points[:, self.space.slices[k].start].astype(int)]
            for k, packed in self.packed.items()
        }
        groups = defaultdict(list)
        for row, sample in enumerate(zip(*values.values(), strict=True)):
            groups[tuple(map(len, sample))].append(row)
        space = self.model.space
        for rows in groups.values():
            columns, blocks = [points[rows, at] for at in self.space.slices], {}
            for k, block in self.given.items():
                stack = np.array([values[k][row] for row in rows])
                blocks[k] = _OfOrder(space.dynamic[k], stack.shape[1] - block.rows)
                # The last coordinate, the norm, is not needed to close a loop.
                columns[k] = np.pad(stack.reshape(len(rows), -1), ((0, 0), (0, 1)))
            yield np.array(rows), self.model.over(space.replacing(blocks)).batch(np.hstack(columns))


class SystemValuesBatch(RaggedBatch):
    """Samples of a `SystemValuesModel`."""

    model: SystemValuesModel

    def well_posed(self) -> Array:
        mask = np.zeros(len(self), dtype=bool)
        for rows, batch in self.model.groups(self.points):
            mask[rows] = batch.well_posed()
        return mask

    def response(self, x: Array) -> Array:
        shape = len(self), len(self.model.output_labels), len(self.model.input_labels), len(x)
        found = np.empty(shape, dtype=complex)
        for rows, batch in self.model.groups(self.points):
            found[rows] = batch.response(x)
        return found

    def stacks(self) -> Iterator[tuple[Array, Matrices]]:
        for rows, batch in self.model.groups(self.points):
            for own, stack in batch.stacks():
                yield rows[own], stack
