"""Fitting dynamic blocks to the system around them, and giving them their states."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import control as ct
import numpy as np

from .._types import Array, Timebase
from ..lti.statespace import Matrices, is_discrete
from ..uncertainty.block import Placement
from ..uncertainty.dynamic import DynamicBlock, Tuning
from ..uncertainty.space import Space
from .band import tuning_for
from .loop import Loop
from .model import Model


class BlockStates(NamedTuple):
    """The states of a block whose coordinates, from `start` on, are its packed matrices."""

    order: int
    #: The coordinates hold A - centre I.
    centre: float
    #: The outputs and inputs of one of the `repeat` copies.
    shape: tuple[int, ...]
    repeat: int
    start: int


def tune_to_plant(space: Space, plant: Matrices, dt: Timebase) -> tuple[Space, Timebase]:
    """`space` with each dynamic block tuned to the part of `plant` that it sees, and their dt."""
    for block in space.dynamic.values():
        try:
            dt = ct.common_timebase(dt, block.dt)
        except ValueError:
            raise ValueError(
                f"mixed time bases: the dynamic block {block.name!r} has dt = {block.dt}, "
                f"but the system has dt = {dt}"
            ) from None
    tuned = {}
    for k, block in space.dynamic.items():
        seen = plant.between(space.col_slices[k], space.row_slices[k])
        tuned[k] = block.tuned(tuning_for(block, seen, dt))
    return space.replacing(tuned), dt


def tune_to_poles(space: Space, a: Array, dt: Timebase, *, default_dt: Timebase = None) -> Space:
    """`space` with each dynamic block tuned to a system of which only the state matrix is known.

    A block may have a time base of its own, such as a continuous one ahead of `control.c2d`.
    One that has none takes `default_dt`, or else `dt`.
    """
    tuned = {}
    for k, block in space.dynamic.items():
        own_dt = next((own for own in (block.dt, default_dt) if own is not None), dt)
        poles = np.linalg.eigvals(a).astype(complex)
        if is_discrete(dt):
            poles = poles if own_dt == dt else np.log(poles[poles != 0]) / dt
        if is_discrete(own_dt) and own_dt != dt:
            poles = np.exp(poles[poles.real <= 0] * own_dt)
        n = len(poles)
        seen = Matrices(np.diag(poles), np.zeros((n, 0)), np.zeros((0, n)), np.zeros((0, 0)))
        tuned[k] = block.tuned(tuning_for(block, seen, own_dt))
    return space.replacing(tuned)


def augmented_loop(
    plant: Matrices, space: Space, others: Mapping[int, BlockStates] | None = None
) -> Loop:
    """The loop of `space` around `plant`, with the states of its dynamic blocks and of `others`.

    Each of their states is a lag 1/(s - centre) added to M, with an input and an output that
    follow those of the plain Δ. The state-space matrices are then entries of a constant Δ.
    """
    states = {
        k: BlockStates(b.order, b.centre, (b.rows, b.cols), b.repeat, space.slices[k].start)
        for k, b in space.dynamic.items()
    } | dict(others or {})
    if not states:
        return Loop(plant, space.shape, space.placement, space.width)
    rows, cols = space.shape
    is_static = np.ones(space.width, dtype=bool)
    centres: list[float] = []
    parts = []
    for k, (order, centre, shape, repeat, start) in states.items():
        is_static[space.slices[k]] = False
        copies, i, j = np.indices((repeat, order + shape[0], order + shape[1])).reshape(3, -1)
        lags = len(centres) + copies * order
        first_row, first_col = space.row_slices[k].start, space.col_slices[k].start
        parts.append(
            Placement(
                np.where(i < order, rows + lags + i, first_row + copies * shape[0] + i - order),
                np.where(j < order, cols + lags + j, first_col + copies * shape[1] + j - order),
                start + i * (order + shape[1]) + j,
                np.ones(i.size),
            )
        )
        centres += [centre] * (repeat * order)
    kept = is_static[space.placement.sources]
    parts.append(Placement(*(part[kept] for part in space.placement)))
    placement = Placement(*map(np.concatenate, zip(*parts, strict=True)))

    old, new = len(plant.A), len(centres)
    packed = np.insert(plant.packed(), [old] * new + [old + cols] * new, 0, axis=0)
    packed = np.insert(packed, [old] * new + [old + rows] * new, 0, axis=1)
    lags = old + np.arange(new)
    packed[lags, lags] = centres
    packed[lags, lags + new + rows] = packed[lags + new + cols, lags] = 1
    matrices = Matrices.split(packed, old + new).contiguous()
    return Loop(matrices, (rows + new, cols + new), placement, space.width)


def share_dynamics(models: Sequence[Model]) -> list[Model]:
    """The models, with the dynamic blocks of one name tuned alike, to a band that covers them all.

    The same coordinates are then the same system in each model.
    """
    namesakes: dict[str, list[DynamicBlock]] = defaultdict(list)
    for model in models:
        for k, block in model.space.dynamic.items():
            namesakes[model.space.names[k]].append(block)
    shared = {name: _common_tuning(blocks) for name, blocks in namesakes.items()}
    result = []
    for model in models:
        space = model.space
        tuned = {k: block.tuned(shared[space.names[k]]) for k, block in space.dynamic.items()}
        result.append(model.over(space.replacing(tuned)) if tuned else model)
    return result


def _common_tuning(blocks: list[DynamicBlock]) -> Tuning:
    kinds = {(b.rows, b.cols, b.order, b.tuning.dt or 0) for b in blocks}
    if len(kinds) > 1:
        found = "; ".join(f"{r}x{c}, order {k}, dt = {dt}" for r, c, k, dt in sorted(kinds))
        raise ValueError(
            f"the dynamic block {blocks[0].name!r} differs between the systems ({found}), "
            "so they cannot share its samples"
        )
    band, rates = (
        (min(span[0] for span in spans), max(span[1] for span in spans))
        for spans in ([b.tuning.band for b in blocks], [b.tuning.rates for b in blocks])
    )
    return Tuning(blocks[0].tuning.dt, band, rates)


def own_poles_outside(model: Model, depths: Callable[[Array], Array]) -> str | None:
    """Why samples of any size leave a region, if the poles of a dynamic block stick out of it.

    `depths` says how far inside the region each of an array of poles lies.
    """
    for block in model.space.dynamic.values():
        low, high = block.pole_range
        same_plane = is_discrete(block.tuning.dt) == is_discrete(model.dt)
        if same_plane and depths(np.array([low, high], dtype=complex)).min() <= 0:
            return (
                f"the poles of the dynamic block {block.name!r} are poles of the system too, "
                f"however small the block is. They are real, between {low:.4g} and {high:.4g}, "
                "and some lie outside the region, so the probability is below 1 at every radius. "
                "Move them with DynamicBlock(band=(low, high))."
            )
    return None
