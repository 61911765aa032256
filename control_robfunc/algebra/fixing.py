"""Holding some blocks of an expression at given values.

A fixed block gives way to a constant, or to a plain system. Each derived block that reads it is
made again around the new nominal values, and stands in for the old one together with the change
of those values. So what was rational stays so, and Δ is again zero at the nominal values.
"""

import hashlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._types import Array
from ..kernels.constants import EPS
from ..lti.delayed_hold import PastInput
from ..lti.discretization import Bilinear
from ..models.built_plant import BuiltPlant
from ..models.delayed_plant import DelayedPlant
from ..models.delays import SHORTEST, Delay, ExactDelay
from ..models.derived_model import Quantity
from ..models.sampled import SampledPlant
from ..models.system_block import BlockSource, SystemBlock
from ..uncertainty.block import Block
from ..uncertainty.dynamic import DynamicBlock
from ..uncertainty.formula import Coordinate, Formula, Term, coordinates_in, evaluate, fold
from ..uncertainty.space import Space
from ..uncertainty.vector import RealVector
from . import lft
from .averages import line_of
from .conversion import as_expression, bare, tags_of
from .discrete_time import held_matrices, mapped
from .exchange import exchanged, with_parts
from .expression import Expression, common_timebase, explained, form_of
from .forms import Form
from .history import remembered
from .lft import LFT
from .nodes import Leaf
from .quantities import nominal_of
from .reduction import is_zero, reduced
from .system_blocks import realisation

_ILL_POSED = "the system is ill-posed at these values"


@remembered
def fixed(expression: Expression, values: Mapping[str, Any]) -> Expression:
    """The expression with the blocks of some keys held at values, as users give them."""
    fixing = _Fixing(expression.blocks, values)
    with explained(
        f"{_ILL_POSED}: I - Delta D is singular, as when a divisor is zero or an algebraic loop "
        "has a gain of 1"
    ):
        # A derived block comes after all that it was made of.
        for key, block in expression.blocks.items():
            fixing.visit(key, block)
        result = exchanged(expression, fixing.parts)
    # The value of a dynamic block that has lines of its own shares the time base.
    present = {tag.key for tag in form_of(expression).system.tags}
    timebases = [part.dt for key, part in fixing.parts.items() if key in present]
    return replace(result, blocks=fixing.blocks, dt=common_timebase([expression.dt, *timebases]))


class _Fixing:
    """The `parts` that take the place of blocks, by the keys of lines, and the new `blocks`."""

    def __init__(self, blocks: Mapping[str, Block], values: Mapping[str, Any]) -> None:
        self.values = values
        self.parts: dict[str, Expression] = {}
        self.blocks = {key: block for key, block in blocks.items() if key not in values}
        self.coordinates = {
            key: blocks[key].encode(value)[0][0]
            for key, value in values.items()
            if not isinstance(blocks[key], DynamicBlock)
        }
        # As for a sample, a Padé delay of zero keeps its states, with a delay of a hair.
        self.closeness = 1.0
        for delay in blocks.values():
            if isinstance(delay, Delay) and self._is_instant(delay):
                self.closeness = 1 - SHORTEST
                for key in {x.key for x in delay.reads} & self.coordinates.keys():
                    self.coordinates[key] = self.coordinates[key] * self.closeness
        numbers = repr([(key, own.tolist()) for key, own in self.coordinates.items()])
        self.suffix = " at " + hashlib.blake2b(numbers.encode(), digest_size=16).hexdigest()
        self._remade: dict[BlockSource, tuple[LFT, int]] = {}

    def visit(self, key: str, block: Block) -> None:
        if key in self.values:
            self._fix(key, block)
            return
        reads = {getattr(x, "key", x) for x in getattr(block, "reads", ())}
        if reads.isdisjoint(self.values):
            return
        del self.blocks[key]
        if isinstance(block, Quantity):
            self.parts[key] = self._quantity(block)
        elif isinstance(block, ExactDelay):
            self.parts[key] = self._exact_delay(block)
        elif isinstance(block, SystemBlock):
            self.parts[key] = _expression(self._system_block(block))
        else:
            assert isinstance(block, Delay)
            self._pade_delay(block)

    def _fix(self, key: str, block: Block) -> None:
        if isinstance(block, DynamicBlock):
            self.parts[key] = as_expression(self.values[key])
            return
        (matrix,) = Space([block]).matrices(self.coordinates[key][None])
        if matrix.imag.any():
            raise ValueError(
                f"{block.name or repr(block)} cannot be fixed at a complex value, since only "
                "blocks may be complex. Use substitute, which gives a complex system."
            )
        if isinstance(block, RealVector):
            for tag, entry in zip(tags_of(key, block), matrix.diagonal(), strict=True):
                self.parts[tag.key] = _expression(LFT(np.array([[entry]])))
        else:
            self.parts[key] = _expression(LFT(matrix.real))

    def _term(self, term: Term) -> Term:
        def leaf(x: float | Coordinate) -> Term:
            is_fixed = isinstance(x, Coordinate) and x.key in self.coordinates
            return float(self.coordinates[x.key][x.entry]) if is_fixed else x  # type: ignore[union-attr]

        def apply(formula: Formula, arguments: list[Term]) -> Term:
            result = Formula(formula.function, tuple(arguments))
            return nominal_of(result) if all(isinstance(x, float) for x in arguments) else result

        result = fold(term, leaf, apply)
        if isinstance(result, float) and math.isnan(result):
            # At the end of a range, only the whole formula knows a rounding error from a fault.
            return float(evaluate(term, lambda x: np.full(2, leaf(x)))[0])
        return result

    def _is_instant(self, delay: Delay) -> bool:
        return abs(nominal_of(self._term(delay.time))) <= SHORTEST / 64 * delay.nominal

    def _quantity(self, old: Quantity) -> Expression:
        term = self._term(old.formula)
        if not math.isfinite(nominal := nominal_of(term)):
            raise ValueError(f"{_ILL_POSED}: {old.label} is not a finite real number")
        offset = np.array([[(nominal - old.nominal) / old.scale * self.closeness]])
        if not coordinates_in(term):
            return _expression(LFT(offset))
        new = Quantity(old.identity + self.suffix, old.label, term, nominal, old.scale)
        self.blocks[new.identity] = new
        return _expression(lft.assemble(offset, [(bare(new.identity, new), 0, 0)]))

    def _pade_delay(self, old: Delay) -> None:
        term = self._term(old.time)
        if not (nominal := nominal_of(term)) >= 0:
            raise ValueError(f"{_ILL_POSED}: {old.label} is negative")
        new = Delay(old.identity + self.suffix, old.label, term, nominal, old.order)
        self.blocks[new.identity] = new

    def _exact_delay(self, old: ExactDelay) -> Expression:
        term = self._term(old.time)
        nominal, is_certain = nominal_of(term), not coordinates_in(term)
        if abs(nominal) <= 16 * EPS * old.nominal and is_certain:
            return as_expression(1.0)
        if not nominal > 0:
            problem = "negative" if is_certain or nominal else "uncertain about a nominal zero"
            raise ValueError(f"{_ILL_POSED}: {old.label} is {problem}")
        time = reduced(self._closed(old.realisation))
        new = ExactDelay(old.key + self.suffix, old.label, term, time, is_average=old.is_average)
        self.blocks[new.identity] = new
        return Expression(line_of(new))

    def _closed(self, system: LFT) -> LFT:
        return with_parts(system, {key: form_of(part).system for key, part in self.parts.items()})

    def _system_block(self, old: SystemBlock) -> LFT:
        """What the matrices of the new source differ by from the old nominal ones, on its lines."""
        source = old.plant
        if source not in self._remade:
            self._remade[source] = self._source(source)
        static, own = self._remade[source]
        change = lft.assemble(-np.pad(source.nominal, (own, 0)), [(static, 0, 0)])
        rows, cols = (np.r_[:own, own + at] for at in (old.rows, old.cols))
        return reduced(change.take(rows, cols).closed(own))

    def _source(self, source: BlockSource) -> tuple[LFT, int]:
        """The new packed matrices, laid out as `source.nominal` after some further states."""
        if isinstance(source, BuiltPlant):
            held = {k: self.values[key] for k, key in enumerate(source.reads) if key in self.values}
            keys = tuple(key for key in source.reads if key not in self.values)
            system, blocks = realisation(source.builder.fixed(held), keys)
            self.blocks |= {block.identity: block for block in blocks}
            if source.order_varies:
                return system.opened(), system.states
            if system.states != source.states or _has_more(system.opened(), source.masks):
                raise ValueError(
                    f"at these values {source.label} has another order, or a feedthrough, so it "
                    "does not fit the connections that were made. Fix it before connecting it."
                )
            return system.opened(), 0
        assert isinstance(source, SampledPlant)
        plant = reduced(self._closed(source.origin))
        if isinstance(source.rule, Bilinear):
            system = mapped(plant, self.blocks, source.rule)
            return system.opened(), system.states
        static, past = held_matrices(plant, self.blocks, source.rule)
        old_past = source.past if isinstance(source, DelayedPlant) else []
        return _aligned(static, source.origin.states, plant.states, old_past, past)


def _aligned(
    static: LFT, old: int, new: int, old_past: Sequence[PastInput], past: Sequence[PastInput]
) -> tuple[LFT, int]:
    """Discrete matrices with the states that are new first, and less I on the others.

    The continuous plant had `old` states and has `new` ones, of which the old are the first.
    """
    states: list[Any] = [*range(new), *past]
    known: list[Any] = [*range(old), *old_past]
    further = [state for state in states if state not in known]
    places = np.array([[x == y for y in states] for x in further + known], dtype=float)
    places = places.reshape(len(further) + len(known), len(states))
    left, right = (
        lft.diagonal([LFT(places), lft.identity(side - len(states))]) for side in static.shape
    )
    moved = left @ static @ right.transposed
    shift = np.zeros(moved.shape)
    own = np.arange(len(further), len(places))
    shift[own, own] = -1.0
    return lft.assemble(shift, [(moved, 0, 0)]), len(further)


def _has_more(static: LFT, masks: Sequence[Array]) -> bool:
    """Whether a static system can be other than zero outside the masks."""
    outside = ~np.any(masks, axis=0)
    rows, cols = np.flatnonzero(outside.any(axis=1)), np.flatnonzero(outside.any(axis=0))
    return bool(rows.size) and not is_zero(static.take(rows, cols))


def _expression(system: LFT) -> Expression:
    return Expression(Leaf(Form(system)))
