"""Delays, exact or by Padé's approximation, and the way from the one to the other."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._types import Array
from ..lti.pade import pade
from ..lti.statespace import Matrices
from ..models.delays import Delay, ExactDelay
from ..models.steps import Setting, Step
from ..uncertainty.formula import coordinates_in
from . import forms, lft
from .averages import line_of
from .expression import Expression, explained, form_of, invert, joined, realised
from .forms import Form
from .lft import LFT
from .nodes import Leaf, Product
from .quantities import names_in, nominal_of, term_of
from .recording import steps_of
from .reduction import reduced


def delayed(time: Expression, order: int | None) -> Expression:
    """The delay of `time`: exact, or the Padé approximation of some `order`."""
    term = term_of(time, "delay")
    nominal, is_certain = nominal_of(term), not coordinates_in(term)
    if nominal == 0 and is_certain:
        return replace(time, node=Product(1.0))
    if not nominal > 0:
        raise ValueError(
            f"a delay cannot be negative, got {nominal:g}"
            if is_certain
            else f"the nominal value of an uncertain delay must be positive, got {nominal:g}. "
            "Its range may start at zero, as in Parameter('lag', 0.1, bounds=(0, 0.2))."
        )
    label = "the delay" + (f" of {nominal:g}" if is_certain else names_in(time, term))
    exact = ExactDelay(time.node.key.hex(), label, term, form_of(time).system)
    if order is not None:
        return _pade(exact, time, order)
    line = Expression(line_of(exact), {exact.identity: exact}, dt=0)
    return joined([time, line], line.node)


def approximated(expression: Expression, order: int) -> Expression:
    """The expression with the Padé approximation of some `order` for each exact delay."""
    form = form_of(expression)
    system, present = form.system, {tag.key for tag in form.system.tags}
    parts = {
        key: _pade(block, Expression(Leaf(Form(block.realisation))), order)
        for key, block in expression.blocks.items()
        if isinstance(block, ExactDelay) and key in present
    }
    if not parts:
        return expression
    closed = [line for line, tag in enumerate(system.tags) if tag.key in parts]
    opened = with_open_lines(system, closed)
    around = lft.diagonal([form_of(parts[system.tags[line].key]).system for line in closed])
    with explained(
        f"the loop is ill-posed with delays of order {order}: their feedthrough of "
        f"{(-1) ** order} closes an algebraic loop with a gain of 1. Try the next order."
    ):
        result = Form(reduced(_closed_by(opened, around)), form.degree)
    blocks = dict(expression.blocks)
    for part in parts.values():
        blocks |= part.blocks
    rule = _Exchanged(steps_of(expression.node), {k: steps_of(x.node) for k, x in parts.items()})
    return Expression(Leaf(result, Step(rule, width=rule.steps.width)), blocks, expression.dt)


def with_open_lines(system: LFT, lines: Sequence[int]) -> LFT:
    """The system in which some lines have become the first outputs and inputs."""
    kept = [line for line in range(system.lines) if line not in lines]
    rows, cols = ([*kept, *lines, *range(system.lines, size)] for size in system.matrix.shape)
    return LFT(system.matrix[np.ix_(rows, cols)], tuple(system.tags[line] for line in kept))


def _pade(delay: ExactDelay, time: Expression, order: int) -> Expression:
    """The states of a delay of 1, whose rates are divided by `time`."""
    unit = pade(order)
    if delay.is_average:
        # P(0) = 1, so (1 - P(s)) / s = -C A⁻¹ (sI - A)⁻¹ B.
        unit = Matrices(unit.A, unit.B, -unit.C @ np.linalg.inv(unit.A), np.zeros((1, 1)))

    def slowed(rate: Form, _: Form) -> Form:
        rates = forms.diagonal([*[rate] * order, forms.constant([[1.0]])])
        return Form((rates @ forms.constant(unit.packed())).system.closed(order))

    result = realised([invert(time), Expression(Product(1.0), dt=0)], slowed)
    note = Delay(f"delay {order} {delay.key}", delay.label, delay.time, delay.nominal, order)
    return replace(result, blocks={**result.blocks, note.identity: note})


def _closed_by(system: LFT, around: LFT) -> LFT:
    """`system`, with `around` closed from its first outputs to its first inputs."""
    (p, m), k = system.shape, around.shape[0]
    wiring = np.zeros((m + k, p + k))
    wiring[:k, p:] = wiring[m:, :k] = np.eye(k)
    inputs, outputs = np.eye(m + k)[:, k:m], np.eye(p + m + 2 * k)[k:p]
    return lft.connect(lft.diagonal([system, around]), wiring, inputs, outputs)


@dataclass(frozen=True, eq=False)
class _Exchanged:
    """The rule of `steps` in which other steps stand for some blocks."""

    steps: Step
    parts: Mapping[str, Step]

    def __call__(self, setting: Setting) -> Array:
        def block(key: str, x: Array) -> Array:
            if key in self.parts:
                return self.parts[key](setting._replace(x=x))
            return setting.block(key, x)

        return self.steps(setting._replace(block=block))
