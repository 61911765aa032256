"""From a continuous expression to a discrete one."""

import hashlib
from functools import lru_cache

import numpy as np

from .._types import Array
from ..lti.discretization import Bilinear, Hold, norm_weights
from ..lti.statespace import is_discrete
from ..models.delays import Delay
from ..models.derived_model import Derived, Quantity
from ..models.sampled import SampledBlock, SampledPlant
from ..uncertainty.block import Block
from ..uncertainty.dynamic import DynamicBlock
from ..uncertainty.placeholder import PointMarker
from . import lft, paths
from .conversion import bare, tags_of
from .expression import Expression, explained
from .finishing import model_of, proper_system
from .forms import Form
from .lft import LFT, STATE, Tag
from .nodes import Leaf
from .recording import substituted


@lru_cache(maxsize=8)  # Tuning samples one plant again for each controller.
def discretized(expression: Expression, rule: Hold | Bilinear) -> Expression:
    """The expression whose samples are those of `expression`, in discrete time."""
    if is_discrete(expression.dt):
        raise ValueError(f"c2d takes a continuous system, but this one has dt = {expression.dt}")
    for block in expression.blocks.values():
        if block.is_complex:
            raise ValueError(
                f"c2d cannot sample the complex block {block!r}: a constant complex gain is not a "
                "real system. Use a DynamicBlock, or apply the block to the sampled system."
            )
    system, blocks = proper_system(expression), dict(expression.blocks)
    if isinstance(rule, Hold):
        # The expression's key would not do: G1 * G2 and G2 * G1 share it, but not their states.
        system = _held(system, blocks, rule, Leaf(Form(system)).key.hex())
        return Expression(Leaf(Form(system)), blocks, rule.period)
    system = _substituted(system, blocks, rule)
    return Expression(Leaf(Form(system), substituted(expression.node, rule)), blocks, rule.period)


def _substituted(system: LFT, blocks: dict[str, Block], rule: Bilinear) -> LFT:
    """The bilinear map, which is rational. What it needs is added to `blocks`.

    The continuous equations are taken at v = x + alpha step v', and x moves on by step v'.
    """
    n, (p, m) = system.states, system.opened().shape
    wiring, outputs = np.zeros((m, p)), np.eye(p, p + m)
    wiring[:n, :n] = rule.alpha * rule.step * np.eye(n)
    outputs[:n] = (1 - rule.alpha) * rule.step * outputs[:n] + np.eye(n, p + m, p)
    with explained(
        f"c2d maps the nominal pole at s = {1 / (rule.alpha * rule.step or 1):g} to infinity; "
        "choose another period or method"
    ):
        system = lft.connect(system.opened(), wiring, np.eye(m), outputs).closed(n)
    renamed = {}
    for key, block in list(blocks.items()):
        if isinstance(block, DynamicBlock):  # The map acts on its states too.
            model = model_of(bare(key, block), {key: block}, 0)
            plant = SampledPlant(
                model, rule, np.zeros(block.shape), [np.ones(block.shape, dtype=bool)]
            )
            sampled = SampledBlock(_identity(key, rule), plant, 0)
            blocks[sampled.identity], renamed[key] = sampled, sampled.identity
    return LFT(system.matrix, tuple(Tag(renamed.get(key, key), side) for key, side in system.tags))


def _held(system: LFT, blocks: dict[str, Block], rule: Hold, key: str) -> LFT:
    """Sampling behind a hold. What it needs is added to `blocks`.

    A gain that no state feeds, or that feeds no state, commutes with the sampling and stays in Δ.
    The others act through the matrix exponential, whose change from nominal takes their place.
    """
    n, inside = system.states, _between_states(system, blocks)
    keep = np.ones(system.lines, dtype=bool)
    for marker in [block for block in blocks.values() if isinstance(block, PointMarker)]:
        own = inside & [tag.key == marker.identity for tag in system.tags]
        if own.any():
            buried = PointMarker(marker.label, marker.size, is_sampled=True)
            blocks[buried.identity], keep = buried, keep & ~own
    # The lines outside become the first outputs and inputs of the continuous plant.
    first, last = np.flatnonzero(inside & keep), np.flatnonzero(~inside)
    rows, cols = (np.r_[first, last, system.lines : size] for size in system.matrix.shape)
    plant = LFT(system.matrix[np.ix_(rows, cols)], tuple(system.tags[line] for line in first))

    static, parts = plant.opened(), []
    nominal = _nominal(static.direct, n, rule)
    if static.lines:
        needed = _needed(static, blocks)
        is_dynamic = any(isinstance(block, DynamicBlock) for block in needed.values())
        masks = [np.ones(static.shape, dtype=bool)] if is_dynamic else _masks(static, n, rule)
        sampled = SampledPlant(model_of(plant, needed, 0), rule, nominal, masks)
        for part in range(len(masks)):
            block = SampledBlock(_identity(f"{key} {part}", rule), sampled, part)
            blocks[block.identity] = block
            driven, read = (np.eye(size) for size in static.shape)
            placed = (
                LFT(driven[:, block.rows]) @ bare(block.identity, block) @ LFT(read[block.cols])
            )
            parts.append((placed, 0, 0))
    shift = np.eye(*nominal.shape) * (np.arange(nominal.shape[1]) < n)
    discrete = lft.assemble(nominal + shift, parts).closed(n)
    return LFT(discrete.matrix, discrete.tags + tuple(system.tags[line] for line in last))


def _nominal(continuous: Array, n: int, rule: Hold) -> Array:
    """``[[Ad - I, Bd], [Cd, Dd]]``, with nothing to compile."""
    packed = continuous[None].copy()
    with np.errstate(over="ignore", invalid="ignore"):
        rule.convert(packed, norm_weights(continuous[:n, :n], rule.period), compiled=False)
    if not np.isfinite(packed).all():
        raise ValueError(
            f"the nominal system overflows when it is sampled with Ts = {rule.period:g}: an "
            "unstable pole is far too fast for that period"
        )
    return packed[0]


def _between_states(system: LFT, blocks: dict[str, Block]) -> Array:
    """Which lines are states or dynamic blocks, or lie on a path from one of those to another."""
    dynamic = [tag == STATE or isinstance(blocks.get(tag.key), DynamicBlock) for tag in system.tags]
    inside = np.ones(system.lines, dtype=bool)
    for side in (system, system.transposed):
        sources = np.append(dynamic, np.zeros(side.shape[1])).astype(bool)
        reached = paths.driven_by(side, sources[:, None])[:, 0]
        for own in paths.copies(system):
            inside[own] &= reached[own].any() or dynamic[own.start]
    return inside


def _needed(static: LFT, blocks: dict[str, Block]) -> dict[str, Block]:
    """The blocks that have lines in a system, and those that they depend on."""
    tags = set(static.tags)
    keys = {key for key, block in blocks.items() if not tags.isdisjoint(tags_of(key, block))}
    keys.update(*(block.reads for key in keys if isinstance(block := blocks[key], Derived)))
    if any(isinstance(blocks[key], Quantity) for key in keys):  # One may hold a delay at zero.
        delays = {key: b for key, b in blocks.items() if isinstance(b, Delay) and b.reads}
        keys |= {key for key, delay in delays.items() if {x.key for x in delay.reads} <= keys}
    return {key: block for key, block in blocks.items() if key in keys}


def _masks(static: LFT, n: int, rule: Hold) -> list[Array]:
    """The entries of [Ad, Bd] that can vary, and those of [Cd, Dd] if any can.

    As two blocks, they give the plant no feedthrough that it does not have.
    """
    k = static.lines
    signals = np.eye(static.matrix.shape[1], static.shape[1], -k, dtype=bool)
    states, indirect = paths.driven_by(static.closed(n), signals)[k:], static.matrix.copy()
    states[n:], indirect[k + n :, k + n :] = False, 0.0
    through_states = paths.driven_by(LFT(indirect, static.tags).closed(n), signals)[k:]
    indirect[k:, k:] = 0.0
    outputs = paths.driven_by(LFT(indirect, static.tags), signals)[k:]
    if rule.order:
        outputs[:, n:] = through_states[:, n:]
    outputs[:n] = False
    return [mask for mask in (states, outputs) if mask.any()]


def _identity(key: str, rule: Hold | Bilinear) -> str:
    return "sampled " + hashlib.blake2b(f"{key} {rule}".encode(), digest_size=16).hexdigest()
