"""From an expression to the finished model."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import TypeVar, cast

import numpy as np

from .._types import Array, Timebase
from ..lti.statespace import Matrices
from ..models.delays import Delay, ExactDelay
from ..models.derived_model import Derived, DerivedModel
from ..models.lft_model import LFTModel
from ..models.model import Model
from ..models.plant_model import Annotations, PlantModel
from ..models.response_model import ResponseModel
from ..models.steps import Step
from ..models.written import Written
from ..uncertainty.block import Block
from ..uncertainty.dynamic import DynamicBlock
from ..uncertainty.intervals import NoEnclosureError
from ..uncertainty.placeholder import Placeholder, PointMarker, ResponseBlock
from ..uncertainty.space import Space
from . import paths
from .conversion import IDLE, tags_of
from .delays import approximated
from .enclosure import enclosed
from .exchange import with_open_lines
from .expression import Expression, form_of
from .forms import Form
from .lft import LFT, STATE, Tag
from .nodes import Leaf
from .recording import written

#: Sweeps of the scaling that evens out the signals into and out of Δ.
_BALANCING_SWEEPS = 4

Unit = TypeVar("Unit", bound=Block)


def named_blocks(blocks: Mapping[str, Block]) -> dict[str, Block]:
    """The uncertain quantities among some blocks, with the unnamed ones named by position."""
    uncertain = [pair for pair in blocks.items() if not isinstance(pair[1], Placeholder)]
    return {
        key: block if block.is_named else block.named(f"delta[{k}]")
        for k, (key, block) in enumerate(uncertain)
    }


def proper_system(expression: Expression) -> LFT:
    """The realisation of an expression that its model has."""
    form = form_of(expression)
    if form.degree:
        raise ValueError(
            f"the uncertain system is improper: the degree of its numerator exceeds that of its "
            f"denominator by {form.degree}. Multiply it by a strictly proper system, or add a pole."
        )
    return _balanced(form.system)


def to_model(expression: Expression, inputs: Sequence[str], outputs: Sequence[str]) -> Model:
    """The model of an expression, which must be proper."""
    system, blocks, dt = proper_system(expression), expression.blocks, expression.dt
    record = written(expression.node, blocks)
    if not any(isinstance(blocks.get(tag.key), ResponseBlock) for tag in system.tags):
        return model_of(system, blocks, dt, inputs, outputs, record)
    opened, tags = _opened(system, blocks)
    inner = model_of(opened, blocks, dt, open_lines=tags)
    lines = [blocks[tags[own.start].key] for own in paths.copies(LFT(opened.matrix, tags))]
    twin = partial(_with_pade, Form(system), record.steps, blocks, dt)
    has_loop = any(
        paths.leads(system, np.r_[own], np.r_[own])
        for own in paths.copies(system)
        if system.tags[own.start] in tags
    )
    return ResponseModel(
        inner, cast(list[ResponseBlock], lines), (inputs, outputs), record, twin, has_loop
    )


def _opened(system: LFT, blocks: Mapping[str, Block]) -> tuple[LFT, tuple[Tag, ...]]:
    """The system with the lines of delays, and then of data, as its first signals; their tags."""
    units = [blocks.get(tag.key) for tag in system.tags]
    moved = [line for line, unit in enumerate(units) if isinstance(unit, ResponseBlock)]
    moved.sort(key=lambda line: not isinstance(units[line], ExactDelay))
    return with_open_lines(system, moved), tuple(system.tags[line] for line in moved)


def _with_pade(
    form: Form, steps: Step, blocks: Mapping[str, Block], dt: Timebase, order: int
) -> Model:
    expression = approximated(Expression(Leaf(form, steps), blocks, dt), order)
    outputs, inputs = form.shape
    return to_model(expression, [""] * inputs, [""] * outputs)


def model_of(
    system: LFT,
    blocks: Mapping[str, Block],
    dt: Timebase,
    inputs: Sequence[str] = (),
    outputs: Sequence[str] = (),
    record: Written | None = None,
    open_lines: tuple[Tag, ...] = (),
) -> PlantModel:
    """The model of a realisation. It is an `LFTModel` unless a derived block is left in it.

    The first outputs and inputs are the `open_lines` of blocks that have no states. They are the
    first at each analysis point too.
    """
    lines, uncertain = defaultdict(list, system.lines_by_tag), named_blocks(blocks)
    entering = {key for key, unit in blocks.items() if any(map(lines.get, tags_of(key, unit)))}
    derived = {k: b for k, b in blocks.items() if isinstance(b, Derived) and k in entering}
    if not derived:
        entering = set(uncertain)
    for key in entering & {key for block in derived.values() for key in block.reads}:
        if isinstance(blocks[key], DynamicBlock):
            raise ValueError(
                f"mixed time bases: the dynamic block {uncertain[key].name!r} is both inside c2d, "
                "where it is continuous, and outside. Use two blocks."
            )
    rows, cols = list(lines[STATE]), list(lines[STATE])

    def placed(key: str, unit: Unit) -> Unit:
        own = _copies(lines, key, unit)
        rows.extend(own[:, : unit.shape[1]].ravel().tolist())
        cols.extend(own[:, : unit.shape[0]].ravel().tolist())
        return unit.repeated(len(own))

    space = Space(placed(key, unit) if key in entering else unit for key, unit in uncertain.items())
    after = [placed(key, unit) for key, unit in derived.items()]
    padded = np.pad(system.matrix, (0, 1)) + 0.0

    def plant(read: Sequence[int], driven: Sequence[int]) -> Matrices:
        packed = padded[np.ix_([*rows, *read], [*cols, *driven])]
        return Matrices.split(packed, system.states).contiguous()

    points: dict[str, Matrices | str] = {}
    markers = [block for block in blocks.values() if isinstance(block, PointMarker)]
    through = LFT(system.matrix, system.tags + open_lines)
    for marker in markers:
        at = lines[Tag(marker.identity, marker.size)]
        namesakes = [other for other in markers if other.label == marker.label]
        signals = [*range(system.lines, system.lines + len(open_lines)), *at]
        fault = _fault_of_point(through, at, namesakes)
        points[marker.label] = fault or plant(signals, signals)
    delays = tuple(block for block in blocks.values() if isinstance(block, Delay))
    notes = Annotations({key: k for k, key in enumerate(uncertain)}, points, delays, record)
    outer = plant(*(range(system.lines, size) for size in system.matrix.shape))
    if not derived:
        return LFTModel(outer, space, dt, inputs, outputs, notes)
    direct = [k for k, key in enumerate(uncertain) if key in entering]
    return DerivedModel(
        outer,
        space,
        dt,
        (inputs, outputs),
        notes,
        direct,
        after,
        partial(_enclosure, system, blocks, dt, open_lines),
    )


def _enclosure(
    system: LFT,
    blocks: Mapping[str, Block],
    dt: Timebase,
    open_lines: tuple[Tag, ...],
    radius: float,
    coarse: bool,
) -> PlantModel | None:
    # The algebra refuses a system that is ill-posed in the middle of the ranges.
    with suppress(NoEnclosureError, ValueError):
        return model_of(*enclosed(system, blocks, radius, coarse), dt, open_lines=open_lines)
    return None


def _copies(lines: Mapping[Tag, list[int]], key: str, unit: Block) -> Array:
    """The lines of a block, with a row for each copy.

    One that has dropped out, as in k - k, gets an idle copy, so that its name stays valid.
    """
    tags = tags_of(key, unit)
    distinct = list(dict.fromkeys(tags))
    count = max(1, *(len(lines[tag]) // tag.side for tag in distinct))
    parts = [lines[tag] + [IDLE] * (count * tag.side - len(lines[tag])) for tag in distinct]
    return np.hstack([np.reshape(part, (count, -1)) for part in parts])


def _fault_of_point(system: LFT, lines: list[int], namesakes: list[PointMarker]) -> str | None:
    """Why no margin can be measured at an analysis point, if so."""
    if any(marker.is_sampled for marker in namesakes):
        return (
            "lies between the states of a plant that is sampled with a hold, where the signal is "
            "not discrete. Put it outside c2d, or measure the margin on the continuous loop."
        )
    if len(lines) > namesakes[0].size or len(namesakes) > 1:
        return (
            "enters the model more than once. Give each place a point of its own, and a vector "
            "signal a point of its size. Close loops with rf.feedback or rf.interconnect."
        )
    if not paths.leads(system, np.array(lines, dtype=int), np.array(lines, dtype=int)):
        return (
            "is on no loop: nothing that leaves it comes back to it. Put it inside the feedback, "
            "as in rf.feedback(plant * rf.AnalysisPoint(name) * controller)."
        )
    return None


def _balanced(system: LFT) -> LFT:
    """Scale each copy of a block so that what it reads and what it drives are of one size.

    Such scalings commute with Δ, and powers of two leave no rounding error.
    """
    matrix = system.matrix.copy()
    copies = [own for own in paths.copies(system) if system.tags[own.start] != STATE]
    for own in copies * _BALANCING_SWEEPS:
        read, driven = np.abs(matrix[own]), np.abs(matrix[:, own])
        read[:, own] = driven[own] = 0.0
        if read.any() and driven.any():
            shift = int(np.log2(driven.max()) - np.log2(read.max())) // 2
            matrix[own] = np.ldexp(matrix[own], shift)
            matrix[:, own] = np.ldexp(matrix[:, own], -shift)
    return LFT(matrix, system.tags)
