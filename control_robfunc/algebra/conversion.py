"""From users' operands to expressions, and from an expression to the finished model."""

from collections.abc import Sequence
from functools import singledispatch
from numbers import Number
from typing import Any

import control as ct
import numpy as np

from .. import _checks
from .._types import Array
from ..lti.realization.realize import realize
from ..lti.statespace import Matrices
from ..models.lft_model import LFTModel
from ..uncertainty.block import Block
from ..uncertainty.parameter import Parameter
from ..uncertainty.space import Space
from . import forms, nodes
from .expression import Expression, constant, realised
from .forms import Form
from .layout import smallest
from .lft import LFT, STATE, Tag, diagonal
from .nodes import Leaf, Product

#: Sweeps of the scaling that evens out the signals into and out of Δ.
_BALANCING_SWEEPS = 4


class OperandError(TypeError):
    """An object of a type that the algebra does not know."""


@singledispatch
def as_expression(operand: Any) -> Expression:
    """The expression of a number, a matrix, a block or a system."""
    raise OperandError(
        "expected a number, an array, an uncertainty block, a StateSpace, a TransferFunction or "
        f"an UncertainSystem, got {type(operand).__name__}"
    )


@as_expression.register
def _(operand: Expression) -> Expression:
    return operand


@as_expression.register
def _(operand: Number) -> Expression:
    return Expression(Product(_checks.number("a number in an uncertain model", operand)))


@as_expression.register(list)
@as_expression.register(tuple)
@as_expression.register(np.ndarray)
def _(operand: Any) -> Expression:
    table = np.atleast_2d(as_table(operand))
    if table.ndim > 2 or not table.size:
        raise ValueError(f"a matrix must have rows and columns, got shape {table.shape}")
    if table.dtype != object:
        return constant(table)
    if table.size == 1:
        return as_entry(table.item())
    return placed(table.shape, entries(table))


@as_expression.register
def _(block: Block) -> Expression:
    unit, copies = block.unit()
    key = unit.identity
    one = _bare(Tag(key, max(unit.shape)), unit.shape)
    return Expression(Leaf(Form(diagonal([one] * copies))), {key: unit}, getattr(unit, "dt", None))


@as_expression.register
def _(parameter: Parameter) -> Expression:
    unit, copies = parameter.unit()
    # p = nominal + slope δ / (1 - skew δ)
    matrix = np.array([[parameter.skew, 1.0], [parameter.slope, parameter.nominal]])
    one = LFT(matrix, (Tag(unit.identity),))
    return Expression(Leaf(Form(diagonal([one] * copies))), {unit.identity: unit})


@as_expression.register
def _(sys: ct.LTI) -> Expression:
    return Expression(Leaf(Form(_from_matrices(realize(sys)))), dt=sys.dt)


@as_expression.register
def _(sys: ct.TransferFunction) -> Expression:
    for polynomial in (*sys.num_array.flat, *sys.den_array.flat):
        _real(polynomial, "the transfer function")
    if sys.issiso():
        num, den = (nodes.polynomial(part[0, 0]) for part in (sys.num_array, sys.den_array))
        return Expression(nodes.times(num, nodes.reciprocal(den)), dt=sys.dt)
    # Take out the polynomial part of each improper entry, as in a matrix of PID controllers.
    remainders, parts = sys.num_array.copy(), []
    for row, col in np.ndindex(remainders.shape):
        num, den = sys.num_array[row, col], sys.den_array[row, col]
        if (excess := len(num) - len(den)) > 0:
            quotient = np.append(np.polydiv(num, den)[0][:excess], 0.0)
            remainders[row, col] = (num - np.convolve(quotient, den))[excess:]
            parts.append((forms.polynomial(quotient), row, col))
    proper = ct.tf(remainders.tolist(), sys.den_array.tolist(), sys.dt) if parts else sys
    parts.append((Form(_from_matrices(realize(proper))), 0, 0))
    return Expression(Leaf(forms.assemble(np.zeros(remainders.shape), parts)), dt=sys.dt)


def as_table(operand: Any, what: str = "a matrix") -> Array:
    """An array of finite floats, or of objects if some entry is not a number."""
    try:
        table = np.asarray(operand)
    except ValueError:
        raise ValueError(f"the rows of {what} differ in length") from None
    return table if table.dtype == object else _real(table, what)


def as_entry(entry: Any) -> Expression:
    """The expression of one entry of a matrix."""
    expression = as_expression(entry)
    if not expression.is_scalar:
        raise ValueError(f"an entry of a matrix must be a scalar, got a {expression.size} system")
    return expression


def entries(table: Array, row: int = 0, col: int = 0) -> list[tuple[Expression, int, int]]:
    """The parts of a matrix whose top left corner is at (row, col): its numbers, and the rest."""
    numbers, parts = np.zeros(table.shape), []
    for (i, j), entry in np.ndenumerate(table):
        if isinstance(entry, Number):
            numbers[i, j] = _checks.number("an entry of a matrix", entry)
        else:
            parts.append((as_entry(entry), row + i, col + j))
    return [(constant(numbers), row, col), *parts]


def placed(shape: Sequence[int], parts: Sequence[tuple[Expression, int, int]]) -> Expression:
    """A matrix with each ``(part, row, col)`` in its place, and zeros elsewhere."""

    def combine(*realisations: Form) -> Form:
        located = [(form, *part[1:]) for form, part in zip(realisations, parts, strict=True)]
        return forms.assemble(np.zeros(shape), located)

    return realised([part for part, _, _ in parts], combine)


def from_model(model: LFTModel) -> Expression:
    """The expression of a model in M–Δ form."""
    plant = _from_matrices(model.plant)
    if plant.shape[0] == model.space.shape[1] or plant.shape[1] == model.space.shape[0]:
        raise ValueError(
            "this uncertain system has no inputs or no outputs besides those of Δ, so nothing "
            "can be connected to it"
        )
    blocks: dict[str, Block] = {}
    tags: list[Tag] = []
    n, idle = plant.states, -1
    rows: list[int] = []
    cols: list[int] = []
    for block, driven, read in zip(
        model.space.blocks, model.space.row_slices, model.space.col_slices, strict=True
    ):
        unit, copies = block.unit()
        key, side = unit.identity, max(unit.shape)
        while key in blocks:  # As in [RealScalar()] * 3, which is three quantities.
            key += "'"
        blocks[key] = unit
        tags += [Tag(key, side)] * (side * copies)
        for lines, at in ((rows, read), (cols, driven)):
            own = np.full((copies, side), idle)
            own[:, : (at.stop - at.start) // copies] = n + np.r_[at].reshape(copies, -1)
            lines += own.ravel().tolist()
    rows += [*range(n), *range(n + model.space.shape[1], plant.matrix.shape[0])]
    cols += [*range(n), *range(n + model.space.shape[0], plant.matrix.shape[1])]
    matrix = np.pad(plant.matrix, (0, 1))[np.ix_(rows, cols)]
    return Expression(Leaf(Form(LFT(matrix, (*tags, *plant.tags)))), blocks, model.dt)


def named_blocks(expression: Expression) -> list[Block]:
    """One copy of each block, with the unnamed ones named by position."""
    return [
        block if block.is_named else block.named(f"delta[{k}]")
        for k, block in enumerate(expression.blocks.values())
    ]


def to_model(expression: Expression, inputs: Sequence[str], outputs: Sequence[str]) -> LFTModel:
    """The M–Δ form of an expression, which must be proper."""
    form = smallest([expression.node], lambda form: form)
    if form.degree:
        raise ValueError(
            f"the uncertain system is improper: the degree of its numerator exceeds that of its "
            f"denominator by {form.degree}. Multiply it by a strictly proper system, or add a pole."
        )
    system = _balanced(form.system)
    keys = np.array([tag.key for tag in system.tags], dtype=object)
    states = np.flatnonzero(keys == STATE.key).tolist()
    blocks, rows, cols, idle = [], list(states), list(states), -1
    for key, unit in zip(expression.blocks, named_blocks(expression), strict=True):
        side = max(unit.shape)
        lines = np.flatnonzero(keys == key).reshape(-1, side)
        if not lines.size:  # It has dropped out, as in k - k, but its name stays valid.
            lines = np.full((1, side), idle)
        blocks.append(unit.repeated(len(lines)))
        rows += lines[:, : unit.shape[1]].ravel().tolist()
        cols += lines[:, : unit.shape[0]].ravel().tolist()
    rows += range(system.lines, system.matrix.shape[0])
    cols += range(system.lines, system.matrix.shape[1])
    packed = np.pad(system.matrix, (0, 1))[np.ix_(rows, cols)] + 0.0
    plant = Matrices.split(packed, len(states)).contiguous()
    return LFTModel(plant, Space(blocks), expression.dt, inputs, outputs)


def _bare(tag: Tag, shape: tuple[int, int]) -> LFT:
    """A block with nothing around it."""
    rows, cols = shape
    matrix = np.zeros((tag.side + rows, tag.side + cols))
    matrix[: tag.side, tag.side :] = np.eye(tag.side, cols)
    matrix[tag.side :, : tag.side] = np.eye(rows, tag.side)
    return LFT(matrix, (tag,) * tag.side)


def _from_matrices(matrices: Matrices) -> LFT:
    return LFT(_real(matrices.packed(), "the system")).closed(len(matrices.A))


def _real(array: Array, what: str) -> Array:
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{what} must hold real numbers, got entries of type {array.dtype}")
    if not np.isfinite(array).all():
        raise ValueError(f"{what} has NaN or infinite entries")
    return array.astype(float)


def _balanced(system: LFT) -> LFT:
    """Scale each copy of a block so that what it reads and what it drives are of one size.

    Such scalings commute with Δ, and powers of two leave no rounding error.
    """
    matrix, copies, line = system.matrix.copy(), [], 0
    while line < system.lines:
        tag = system.tags[line]
        if tag != STATE:
            copies.append(slice(line, line + tag.side))
        line += tag.side
    for own in copies * _BALANCING_SWEEPS:
        read, driven = np.abs(matrix[own]), np.abs(matrix[:, own])
        read[:, own] = driven[own] = 0.0
        if read.any() and driven.any():
            shift = int(np.log2(driven.max()) - np.log2(read.max())) // 2
            matrix[own] = np.ldexp(matrix[own], shift)
            matrix[:, own] = np.ldexp(matrix[:, own], -shift)
    return LFT(matrix, system.tags)
