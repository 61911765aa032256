"""From a continuous expression to a discrete one."""

import hashlib
from functools import lru_cache

import numpy as np

from .._types import Array
from ..lti.delayed_hold import PastInput
from ..lti.discretization import Bilinear, Hold, Impulse, Rule, norm_weights
from ..lti.statespace import is_discrete
from ..models.delayed_plant import DelayedPlant
from ..models.delays import Delay, ExactDelay
from ..models.derived_model import Derived, Quantity
from ..models.sampled import SampledBlock, SampledPlant
from ..models.system_block import SystemBlock
from ..uncertainty.block import Block
from ..uncertainty.dynamic import DynamicBlock
from ..uncertainty.placeholder import PointMarker, ResponseBlock
from . import lft, limits, paths
from .conversion import bare, tags_of
from .exchange import with_open_lines
from .expression import Expression, explained
from .finishing import model_of, proper_system
from .forms import Form
from .history import remembered
from .lft import LFT, STATE, Tag
from .nodes import Leaf
from .recording import held, substituted
from .reduction import is_zero
from .system_blocks import with_deviations


@remembered
@lru_cache(maxsize=8)  # Tuning samples one plant again for each controller.
def discretized(expression: Expression, rule: Rule) -> Expression:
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
    _check_responses(system, blocks, rule)
    if isinstance(rule, Bilinear):
        form = Form(mapped(system, blocks, rule))
        return Expression(Leaf(form, substituted(expression.node, rule)), blocks, rule.period)
    if isinstance(rule, Impulse):
        n, static = system.states, system.opened()
        if not is_zero(static.take(*(range(n, side) for side in static.shape))):
            raise ValueError("the method 'impulse' takes only a strictly proper system")
    form = Form(_held(system, blocks, rule))
    return Expression(Leaf(form, held(form, expression.node, Form(system))), blocks, rule.period)


def _check_responses(system: LFT, blocks: dict[str, Block], rule: Rule) -> None:
    """Of the blocks that have no states, only a delay behind a zero-order hold can be sampled."""
    for block in (blocks.get(tag.key) for tag in system.lines_by_tag):
        if not isinstance(block, ResponseBlock):
            continue
        if not isinstance(block, ExactDelay):
            raise ValueError(
                f"c2d needs a state matrix, and the system has none: it holds {block.label}. "
                "Measure the plant with its hold, or fit a model to the data."
            )
        if block.is_average or rule != Hold(rule.period, 0):
            how = "in (1 - delay) / s" if block.is_average else "by any method but 'zoh'"
            raise ValueError(
                f"c2d cannot sample {block.label} exactly {how}. Approximate it with "
                "system.pade(order)."
            )


def mapped(system: LFT, blocks: dict[str, Block], rule: Bilinear) -> LFT:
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
    renamed, present = {}, {tag.key for tag in system.tags}
    for key, block in list(blocks.items()):
        # The map acts on the states of a block too.
        if key in present and _has_states(block):
            alone = bare(key, block)
            model = model_of(alone, _needed(alone, blocks), 0)
            plant = SampledPlant(
                model, rule, np.zeros(block.shape), [np.ones(block.shape, dtype=bool)]
            )
            plant.origin = alone
            kind = SampledBlock if isinstance(block, DynamicBlock) else SystemBlock
            sampled = kind(_identity(key, rule), plant, 0)
            blocks[sampled.identity], renamed[key] = sampled, sampled.identity
    return LFT(system.matrix, tuple(Tag(renamed.get(key, key), side) for key, side in system.tags))


def _held(system: LFT, blocks: dict[str, Block], rule: Hold | Impulse) -> LFT:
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

    static, past = held_matrices(plant, blocks, rule)
    discrete = static.closed(n + len(past))
    return LFT(discrete.matrix, discrete.tags + tuple(system.tags[line] for line in last))


def held_matrices(
    plant: LFT, blocks: dict[str, Block], rule: Hold | Impulse
) -> tuple[LFT, list[PastInput]]:
    """The static system ``[[Ad, Bd], [Cd, Dd]]``, and the past inputs that are its last states.

    What it needs is added to `blocks`.
    """
    # The key of an expression would not do: G1 * G2 and G2 * G1 share it, but not their states.
    name = _identity(Leaf(Form(plant)).key.hex(), rule)
    static, n, past = plant.opened(), plant.states, []
    needed = _needed(static, blocks)
    source: SampledPlant | None = None
    delays = {
        k: x for k, tag in enumerate(plant.tags) if isinstance(x := blocks.get(tag.key), ExactDelay)
    }
    if delays:
        assert isinstance(rule, Hold)
        model = model_of(with_open_lines(plant, list(delays)), needed, 0)
        source = DelayedPlant(model, rule, list(delays.values()), name)
        nominal, past = source.nominal, source.past
        limits.check_states(n + len(past))
    else:
        nominal = static.direct[None].copy()
        with np.errstate(over="ignore", invalid="ignore"):
            rule.convert(nominal, norm_weights(nominal[0, :n, :n], rule.period), compiled=False)
        nominal = nominal[0]
    if not np.isfinite(nominal).all():
        raise ValueError(
            f"the nominal system overflows when it is sampled with Ts = {rule.period:g}: an "
            "unstable pole is far too fast for that period"
        )
    if static.lines and not delays:
        is_dynamic = any(map(_has_states, needed.values()))
        masks = [np.ones(static.shape, dtype=bool)] if is_dynamic else _masks(static, n, rule)
        source = SampledPlant(model_of(plant, needed, 0), rule, nominal, masks)
    parts = []
    if source is not None and source.reads:
        source.origin = plant
        kind = SampledBlock if isinstance(rule, Hold) and not delays else SystemBlock
        parts = [kind(f"{name} {part}", source, part) for part in range(len(source.masks))]
        blocks |= {block.identity: block for block in parts}
    shift = np.eye(*nominal.shape) * (np.arange(nominal.shape[1]) < n + len(past))
    return with_deviations(nominal + shift, parts), past


def _has_states(block: Block | None) -> bool:
    if isinstance(block, Derived):
        return block.order_varies
    return isinstance(block, DynamicBlock)


def _between_states(system: LFT, blocks: dict[str, Block]) -> Array:
    """Which lines have memory, or lie on a path from one that has to another."""
    units = [blocks.get(tag.key) for tag in system.tags]
    dynamic = [
        tag == STATE or _has_states(unit) or isinstance(unit, ExactDelay)
        for tag, unit in zip(system.tags, units, strict=True)
    ]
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
    delays = [block for key in keys if isinstance(block := blocks[key], ExactDelay)]
    keys.update(x.key for delay in delays for x in delay.reads)
    if any(isinstance(blocks[key], Quantity) for key in keys):  # One may hold a delay at zero.
        notes = {key: b for key, b in blocks.items() if isinstance(b, Delay) and b.reads}
        keys |= {key for key, delay in notes.items() if {x.key for x in delay.reads} <= keys}
    return {key: block for key, block in blocks.items() if key in keys}


def _masks(static: LFT, n: int, rule: Hold | Impulse) -> list[Array]:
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
    if isinstance(rule, Impulse) or rule.order:
        outputs[:, n:] = through_states[:, n:]
    outputs[:n] = False
    return [mask for mask in (states, outputs) if mask.any()]


def _identity(key: str, rule: Rule) -> str:
    return "sampled " + hashlib.blake2b(f"{key} {rule}".encode(), digest_size=16).hexdigest()
