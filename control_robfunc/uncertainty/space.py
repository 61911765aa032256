"""The space of perturbations of a list of blocks, in flat coordinates."""

from collections import Counter
from collections.abc import Iterable, Mapping
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from .._types import Array, Values
from ..kernels.sampling import stretch_rows, uniform_rows
from .block import Block, Placement
from .dynamic import DynamicBlock


class Space:
    """Named blocks side by side.

    A *point* is one perturbation: the coordinates of all blocks in one row. Batches of points
    are what the sampler, the models and the specifications hand to each other.
    """

    def __init__(self, blocks: Iterable[Block]) -> None:
        self.blocks = _with_names(blocks)
        self.names = tuple(str(block.name) for block in self.blocks)
        self.slices = _slices(block.width for block in self.blocks)
        #: Where each block stands in Δ.
        self.row_slices = _slices(block.shape[0] for block in self.blocks)
        self.col_slices = _slices(block.shape[1] for block in self.blocks)
        self.width = sum(block.width for block in self.blocks)
        self.shape = (
            sum(block.shape[0] for block in self.blocks),
            sum(block.shape[1] for block in self.blocks),
        )
        self.is_complex = any(block.is_complex for block in self.blocks)
        #: The dynamic blocks, by position.
        self.dynamic = {
            k: block for k, block in enumerate(self.blocks) if isinstance(block, DynamicBlock)
        }

    def replacing(self, blocks: Mapping[int, Block]) -> "Space":
        """The space with other blocks at some positions."""
        return Space(blocks.get(k, old) for k, old in enumerate(self.blocks)) if blocks else self

    @cached_property
    def dimension(self) -> int | None:
        """The real dimension d, or None if some block has no volume."""
        dimensions = [block.dimension for block in self.blocks]
        return None if None in dimensions else sum(d for d in dimensions if d is not None)

    @cached_property
    def placement(self) -> Placement:
        """The linear map from a point to the block-diagonal Δ."""
        empty = np.empty(0, dtype=int)
        parts = [Placement(empty, empty, empty, np.empty(0))]
        for block, at, rows, cols in zip(
            self.blocks, self.slices, self.row_slices, self.col_slices, strict=True
        ):
            own = block.placement()
            parts.append(
                Placement(
                    own.rows + rows.start,
                    own.cols + cols.start,
                    own.sources + at.start,
                    own.weights,
                )
            )
        return Placement(*map(np.concatenate, zip(*parts, strict=True)))

    @cached_property
    def _unscaled(self) -> Array:
        scaled = [np.empty(0, dtype=bool), *(block.scaled for block in self.blocks)]
        return np.flatnonzero(~np.concatenate(scaled))

    @cached_property
    def _box(self) -> Array:
        is_box = [block.is_box for block in self.blocks]
        return np.flatnonzero(np.repeat(is_box, [block.width for block in self.blocks]))

    def require_dimension(self, purpose: str) -> int:
        """The dimension, or an error that says why `purpose` is out of reach."""
        if self.dimension is None:
            culprit = next(block for block in self.blocks if block.dimension is None)
            raise ValueError(
                f"{purpose} is not defined with the dynamic block {culprit.name!r}: a ball of "
                "systems has no finite dimension and no volume. Use the radial measure."
            )
        return self.dimension

    @property
    def radius_limit(self) -> float:
        """Every block has a meaning at sizes below this one."""
        return min((block.radius_limit for block in self.blocks), default=np.inf)

    def check_radius(self, radius: float) -> None:
        """Refuse a radius at which some block has no meaning."""
        for block in self.blocks:
            if radius >= block.radius_limit:
                raise ValueError(
                    f"radius {radius:g} reaches the pole of the map from normalised to physical "
                    f"values of {block.name!r}, which lies at {block.radius_limit:g}. Stay below "
                    "it, or centre the nominal value between its bounds."
                )

    def draw(self, rng: np.random.Generator, n: int) -> tuple[Array, Array]:
        """`n` points that are uniform in the unit ball, and their sizes."""
        box, sizes = uniform_rows(rng, (n, self._box.size), 2.0, -1.0)
        if self._box.size == self.width:
            return box, sizes
        points = np.empty((n, self.width))
        points[:, self._box] = box
        for block, at in zip(self.blocks, self.slices, strict=True):
            if not block.is_box:
                points[:, at] = coordinates = block.draw(rng, n)
                np.maximum(sizes, block.sizes(coordinates), out=sizes)
        return points, sizes

    def stretch(self, points: Array, factors: Array | float, picks: Array | None = None) -> Array:
        """Multiply perturbations by `factors`; with `picks`, the perturbations in those rows."""
        picks = np.arange(len(points)) if picks is None else picks
        out = np.empty((picks.size, self.width))
        if np.ndim(factors) == 0:
            factors = np.full(picks.size, factors, dtype=float)
        stretch_rows(np.ascontiguousarray(points), picks, np.asarray(factors), self._unscaled, out)
        return out

    def nominal(self) -> Array:
        """A batch of one point, with every block at its nominal value."""
        return np.zeros((1, self.width))

    def sizes(self, points: Array) -> Array:
        """The largest norm among the blocks of each point."""
        sizes = np.zeros(len(points))
        for block, at in zip(self.blocks, self.slices, strict=True):
            np.maximum(sizes, block.sizes(points[:, at]), out=sizes)
        return sizes

    def matrices(self, points: Array) -> Array:
        """The stack of matrices Δ."""
        rows, cols, sources, weights = self.placement
        deltas = np.zeros((len(points), *self.shape), dtype=weights.dtype)
        np.add.at(deltas.transpose(1, 2, 0), (rows, cols), (points[:, sources] * weights).T)
        return deltas

    def decode(self, points: Array) -> dict[str, Any]:
        """A batch of values by name."""
        return {
            name: block.decode(points[:, at])
            for name, block, at in zip(self.names, self.blocks, self.slices, strict=True)
        }

    def decode_each(self, points: Array) -> list[dict[str, Any]]:
        """One dict of values for each point, with scalars as Python numbers."""
        columns = [
            batch.tolist() if isinstance(batch, np.ndarray) and batch.ndim == 1 else batch
            for batch in self.decode(points).values()
        ]
        if not columns:
            return [{} for _ in points]
        return [dict(zip(self.names, row, strict=True)) for row in zip(*columns, strict=True)]

    def show(self, point: Array) -> str:
        """The values at one point, for a message."""
        values = self.decode_each(point[None])[0]
        return f"({', '.join(f'{name}={_shown(value)}' for name, value in values.items())})"

    def encode(self, values: Values | None) -> tuple[Array, bool]:
        """The points for a dict of values, and whether it was a batch."""
        values = self._checked(values)
        encoded = {
            k: self.blocks[k].encode(values[name])
            for k, name in enumerate(self.names)
            if name in values
        }
        lengths = {self.names[k]: len(rows) for k, (rows, batched) in encoded.items() if batched}
        if len(set(lengths.values())) > 1:
            raise ValueError(f"the batches in values differ in length: {lengths}")
        points = np.zeros((max(lengths.values(), default=1), self.width))
        for k, (rows, _) in encoded.items():
            points[:, self.slices[k]] = rows
        return points, bool(lengths)

    def locate(self, values: Values | None) -> tuple["Space", Array, bool]:
        """A space that holds a user's values, their points in it, and whether they were a batch.

        It is this one unless there are dynamic blocks, whose values may have any order.
        """
        values = self._checked(values)
        space = self.replacing(
            {k: block.given(values.get(self.names[k], 0)) for k, block in self.dynamic.items()}
        )
        return space, *space.encode(values)

    def _checked(self, values: Values | None) -> Values:
        values = {} if values is None else values
        if not isinstance(values, Mapping):
            raise TypeError(
                f"values must be a dict from block name to value, got {type(values).__name__}"
            )
        for name in values:
            if name not in self.names:
                known = ", ".join(map(repr, self.names)) or "none"
                raise ValueError(f"unknown name {name!r} in values; the known names are {known}")
        return values


def _shown(value: Any) -> str:
    if hasattr(value, "nstates"):
        return f"<system with {value.nstates} states>"
    return repr(value.tolist() if np.size(value) <= 16 and hasattr(value, "tolist") else value)


def _slices(lengths: Iterable[int]) -> tuple[slice, ...]:
    return tuple(slice(*ends) for ends in pairwise(accumulate(lengths, initial=0)))


def _with_names(blocks: Iterable[Block]) -> tuple[Block, ...]:
    """Check a list of blocks, and name the unnamed ones by position."""
    if isinstance(blocks, Block):
        blocks = [blocks]
    if not isinstance(blocks, Iterable) or isinstance(blocks, str):
        raise TypeError(f"blocks must be a list of uncertainty blocks, got {blocks!r}")
    named = []
    for k, block in enumerate(blocks):
        if not isinstance(block, Block):
            raise TypeError(
                f"blocks[{k}] must be an uncertainty block such as RealScalar(), got {block!r}"
            )
        named.append(block.named(f"delta[{k}]") if block.name is None else block)
    for name, uses in Counter(block.name for block in named).items():
        if uses > 1:
            raise ValueError(
                f"the block name {name!r} is repeated {uses} times; names must be unique. "
                "For one scalar that enters in several places, use repeat=."
            )
    return tuple(named)
