"""The response of a batch of samples, from the model as it was written."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._types import Array
from ..uncertainty.block import Block
from ..uncertainty.placeholder import Placeholder, PointMarker
from ..uncertainty.space import Space
from .steps import Cleared, Setting, Step, state_response

#: The most entries of one value, and the fewest that a sample at a point is reckoned to take.
_MOST_ENTRIES, _FEWEST_ENTRIES = 1 << 20, 16
#: The change of gain by which the loop at an analysis point is measured. Any other would do.
_RAISE = 0.375


@dataclass(frozen=True, eq=False)
class Written:
    """The steps of an expression, and the blocks that they ask for.

    A block that has a method ``response(x, points, model)`` gives its own value, by sample,
    point, output and input; either of the first two axes may have length 1. The value of any
    other block follows from its coordinates: a matrix, or with an `order` the packed matrices of
    a system.
    """

    steps: Step
    shape: tuple[int, int]
    blocks: Mapping[str, Block]
    #: For each key of a line that is one entry of a vector: the vector's key, and the entry.
    entries: Mapping[str, tuple[str, int]]

    @cached_property
    def has_cleared_poles(self) -> bool:
        """Whether a fraction in it dropped poles that its top and its bottom shared."""
        return any(isinstance(rule, Cleared) for rule in self.steps.rules())

    def response(self, model: Any, points: Array, x: Array, **options: Any) -> Array:
        """The response by sample, output, input and point. It is NaN at a pole of any step.

        `model` has the `space` of the points, and ``annotations.positions`` for its blocks.
        The `options` are those of a `Setting`.
        """
        x = np.asarray(x, dtype=complex)
        found = np.empty((len(points), len(x), *self.shape), dtype=complex)
        room = max(1, _MOST_ENTRIES // max(self.steps.width**2, _FEWEST_ENTRIES))
        samples = max(1, min(len(points), room))
        count = room // samples
        for first in range(0, len(points), samples):
            rows = slice(first, first + samples)
            block = self.values(model, points[rows])
            for start in range(0, len(x), count):
                at = slice(start, start + count)
                found[rows, at] = self.steps(Setting(x[at], block, **options))
        found[~np.isfinite(found)] = np.nan
        return np.moveaxis(found, 1, -1)

    def at_point(
        self, model: Any, points: Array, x: Array, channel: tuple[str, int], **options: Any
    ) -> Array:
        """The gain m around the closed loop at one channel of a point, by sample and point x.

        Raise the point's gain from 1 to 1 + t. The characteristic function is then multiplied by
        1 - t m. It is also the product of the determinants of all that the steps divide by, each
        taken once, so m follows from their changes.
        """
        (name, k), plain = channel, self.values(model, points)

        def raised(key: str, x: Array) -> Array:
            value, block = plain(key, x), self.blocks.get(key)
            if isinstance(block, PointMarker) and block.label == name:
                value[..., k, k] = _RAISE
            return value

        before: list[Array] = []
        after: list[Array] = []
        self.steps(Setting(x, plain, on_division=before.append, **options))
        self.steps(Setting(x, raised, on_division=after.append, **options))
        ratio, seen = np.ones((len(points), len(x)), dtype=complex), set()
        for old, new in zip(before, after, strict=True):
            if not np.array_equal(old, new) and new.tobytes() not in seen:
                seen.add(new.tobytes())
                (old_sign, old_log), (sign, log) = np.linalg.slogdet(old), np.linalg.slogdet(new)
                ratio *= sign / old_sign * np.exp(log - old_log)
        return (1 - ratio) / _RAISE

    def values(self, model: Any, points: Array) -> Callable[[str, Array], Array]:
        """The function that gives one copy of a block at these samples, as a `Setting` needs."""
        known: dict[str, tuple[Array, int]] = {}

        def value(key: str, x: Array) -> Array:
            if key in self.entries:
                vector, k = self.entries[key]
                return value(vector, x)[..., k : k + 1, k : k + 1]
            block = self.blocks[key]
            if isinstance(block, PointMarker):
                return np.zeros((1, 1, *block.value_shape))
            if own := getattr(type(block), "response", None):
                return own(block, x, points, model)
            if key not in known:
                known[key] = _packed(block, key, model, points)
            packed, states = known[key]
            return state_response(packed[:, None], states, Setting(x))

        return value


def written_of(model: Any) -> Written | None:
    """The expression that a model keeps, if it came from one."""
    return model.annotations.written if hasattr(model, "annotations") else None


def _packed(block: Any, key: str, model: Any, points: Array) -> tuple[Array, int]:
    """``[[A, B], [C, D]]`` of one copy of a block at each point, and its number of states."""
    if isinstance(block, Placeholder):
        block = block.bound(model)  # type: ignore[attr-defined]
        coordinates = block.coordinates(points)
    else:
        position = model.annotations.positions[key]
        block, coordinates = model.space.blocks[position], points[:, model.space.slices[position]]
    order = getattr(block, "order", 0)
    if not order:
        return Space([block.repeated(1)]).matrices(coordinates), 0
    rows, cols = (order + side for side in block.value_shape)
    packed = coordinates[:, : rows * cols].reshape(-1, rows, cols).copy()
    packed[:, range(order), range(order)] += getattr(block, "centre", 0.0)
    return packed, order
