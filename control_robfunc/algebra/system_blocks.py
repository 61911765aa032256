"""From a rule that makes a system of each sample to an expression."""

import uuid
import warnings
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from .._types import Array
from ..lti.statespace import Matrices
from ..models.built_plant import Builder, BuiltPlant, VaryingPlant
from ..models.system_block import SystemBlock
from ..uncertainty.block import Block
from . import lft, limits
from .conversion import bare
from .expression import Expression
from .forms import Form
from .lft import LFT
from .nodes import Leaf
from .recording import keys_of

#: The random directions in which it is tried whether the order and the feedthrough vary.
_PROBES = 6


def built(builder: Builder, keys: Sequence[str] | None = None) -> Expression:
    """The expression whose samples are those of `builder`, whose blocks have these `keys`."""
    keys = tuple(keys_of(builder.space) if keys is None else keys)
    blocks: dict[str, Block] = {
        key: block.repeated(1) for key, block in zip(keys, builder.space.blocks, strict=True)
    }
    system, own = realisation(builder, keys)
    blocks |= {block.identity: block for block in own}
    return Expression(Leaf(Form(system)), blocks, builder.dt)


def realisation(builder: Builder, keys: tuple[str, ...]) -> tuple[LFT, list[SystemBlock]]:
    """The nominal system with the blocks that make a sample of it, and those blocks."""
    nominal = _nominal_system(builder)
    n, packed = len(nominal.A), nominal.packed()
    limits.check_states(n)
    if not keys:
        return LFT(packed).closed(n), []
    name, probes = f"system {uuid.uuid4().hex}", _probes(builder)
    if builder.space.dynamic or any(stack.A.shape[-1] != n for stack in probes):
        source: BuiltPlant = VaryingPlant(builder, nominal.D, n, keys, name)
    else:
        has_feedthrough = any(stack.D.any() for stack in [nominal, *probes])
        source = BuiltPlant(builder, packed, n, _masks(packed.shape, n, has_feedthrough), keys)
    blocks = [SystemBlock(f"{name} {part}", source, part) for part in range(len(source.masks))]
    return with_deviations(source.nominal, blocks).closed(source.states), blocks


def with_deviations(nominal: Array, blocks: Sequence[SystemBlock]) -> LFT:
    """The static system `nominal` plus each block in its rows and columns."""
    driven, read = (np.eye(size) for size in nominal.shape)
    parts = [
        (LFT(driven[:, block.rows]) @ bare(block.identity, block) @ LFT(read[block.cols]), 0, 0)
        for block in blocks
    ]
    return lft.assemble(nominal, parts)


def _nominal_system(builder: Builder) -> Matrices:
    """The nominal system, in which a dynamic block is zero and has no states."""
    space, point, _ = builder.space.locate({})
    builder = builder if space is builder.space else builder.over(space)
    for _, stack in builder.stacks_at(point):
        if any(np.iscomplexobj(part) and part.imag.any() for part in stack):
            raise TypeError(f"{builder.label} has complex matrices, so it cannot be connected")
        return Matrices(*(part[0].real for part in stack))
    raise ValueError(f"the nominal system is ill-posed: {builder.undefined(point[0])}")


def _masks(shape: tuple[int, ...], states: int, has_feedthrough: bool) -> list[Array]:
    """All of [A, B], and all of [C, D]. As two blocks, they add no feedthrough of their own.

    No zero is relied on but that of D, since a stall or a dead zone can end it in a rare sample.
    """
    rates, outputs = np.zeros(shape, dtype=bool), np.zeros(shape, dtype=bool)
    rates[:states] = outputs[states:, :states] = True
    outputs[states:, states:] = has_feedthrough or not states
    return [mask for mask in (rates, outputs) if mask.any()]


def _probes(builder: Builder) -> list[Matrices]:
    """The systems at some points, which include two opposite corners of each size."""
    space = builder.space
    if space.dynamic:
        return []
    corners = np.outer([1, -1], np.ones(space.width))
    directions = np.vstack([space.draw(np.random.default_rng(0), _PROBES)[0], corners])
    radii = np.minimum(builder.probe_radii, max(1, 0.9 * space.radius_limit))
    points = np.vstack([space.stretch(directions, r / space.sizes(directions)) for r in radii])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        with suppress(Exception):
            return [stack for _, stack in builder.stacks_at(points)]
        # The function may refuse what no analysis will ask of it.
        found: list[Matrices] = []
        for point in points:
            with suppress(Exception):
                found += [stack for _, stack in builder.stacks_at(point[None])]
    return found
