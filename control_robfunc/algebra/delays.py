"""Delays, exact or by Padé's approximation, and the way from the one to the other."""

from dataclasses import replace

import numpy as np

from ..lti.pade import pade
from ..lti.statespace import Matrices
from ..models.delays import Delay, ExactDelay
from ..uncertainty.formula import coordinates_in
from . import forms
from .averages import line_of
from .exchange import exchanged
from .expression import Expression, explained, form_of, invert, joined, realised
from .forms import Form
from .history import with_history
from .nodes import Leaf, Product
from .quantities import names_in, nominal_of, term_of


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
        return with_history(_pade(exact, time, order), delayed, (time, order), approximates=True)
    line = Expression(line_of(exact), {exact.identity: exact}, dt=0)
    return joined([time, line], line.node)


def approximated(expression: Expression, order: int | None) -> Expression:
    """The expression with the Padé approximation of some `order` for each exact delay."""
    if order is None:
        return expression
    present = {tag.key for tag in form_of(expression).system.tags}
    parts = {
        key: _pade(block, Expression(Leaf(Form(block.realisation))), order)
        for key, block in expression.blocks.items()
        if isinstance(block, ExactDelay) and key in present
    }
    if not parts:
        return expression
    with explained(
        f"the loop is ill-posed with delays of order {order}: their feedthrough of "
        f"{(-1) ** order} closes an algebraic loop with a gain of 1. Try the next order."
    ):
        result = exchanged(expression, parts)
    return with_history(result, approximated, (expression, order), approximates=True)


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
