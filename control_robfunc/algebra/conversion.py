"""From users' operands to expressions."""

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
from ..uncertainty.placeholder import PointMarker
from ..uncertainty.vector import RealVector
from . import forms, nodes
from .expression import Expression, assembled, constant
from .forms import Form
from .lft import LFT, Tag, diagonal, entry_key
from .measured import measured_block
from .nodes import Leaf, Product
from .plain_polynomials import plain_polynomial
from .recording import keys_of, plain_transfer_matrix

#: The index of a row or column of zeros that is put after the last one of a matrix.
IDLE = -1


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
    return assembled(table.shape, entries(table))


@as_expression.register
def _(block: Block) -> Expression:
    unit, copies = block.unit()
    key = unit.identity
    one = bare(key, unit)
    return Expression(Leaf(Form(diagonal([one] * copies))), {key: unit}, getattr(unit, "dt", None))


@as_expression.register
def _(parameter: Parameter) -> Expression:
    unit, copies = parameter.unit()
    # p = nominal + slope δ / (1 - skew δ)
    matrix = np.array([[parameter.skew, 1.0], [parameter.slope, parameter.nominal]])
    one = LFT(matrix, (Tag(unit.identity),))
    return Expression(Leaf(Form(diagonal([one] * copies))), {unit.identity: unit})


@as_expression.register
def _(marker: PointMarker) -> Expression:
    point = forms.assemble(np.eye(marker.size), [(Form(bare(marker.identity, marker)), 0, 0)])
    return Expression(Leaf(point), {marker.identity: marker})


@as_expression.register
def _(sys: ct.LTI) -> Expression:
    return Expression(Leaf(Form(_from_matrices(realize(sys)))), dt=sys.dt)


@as_expression.register
def _(sys: ct.TransferFunction) -> Expression:
    for polynomial in (*sys.num_array.flat, *sys.den_array.flat):
        _real(polynomial, "the transfer function")
    if sys.issiso():
        num = plain_polynomial(sys.num_array[0, 0], sys.dt)
        den = plain_polynomial(sys.den_array[0, 0], sys.dt, is_denominator=True)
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
    form = forms.assemble(np.zeros(remainders.shape), parts)
    return Expression(Leaf(form, plain_transfer_matrix(sys.num_array, sys.den_array)), dt=sys.dt)


@as_expression.register(ct.FrequencyResponseData)
def from_data(frd: ct.FrequencyResponseData, unstable_poles: int = 0) -> Expression:
    """The expression of measured data: their table, and then their rational part."""
    block = measured_block(frd, unstable_poles)
    system = _from_matrices(block.data.filter()) @ bare(block.identity, block)
    return Expression(Leaf(Form(system)), {block.identity: block}, frd.dt or 0)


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


def from_model(model: LFTModel) -> Expression:
    """The expression of a model in M–Δ form."""
    plant = _from_matrices(model.plant)
    blocks: dict[str, Block] = {}
    tags: list[Tag] = []
    n = plant.states
    rows: list[int] = []
    cols: list[int] = []
    for key, block, driven, read in zip(
        keys_of(model.space),
        model.space.blocks,
        model.space.row_slices,
        model.space.col_slices,
        strict=True,
    ):
        unit, copies = block.unit()
        side = max(unit.shape)
        blocks[key] = unit
        tags += tags_of(key, unit) * copies
        for lines, at in ((rows, read), (cols, driven)):
            own = np.full((copies, side), IDLE)
            own[:, : (at.stop - at.start) // copies] = n + np.r_[at].reshape(copies, -1)
            lines += own.ravel().tolist()
    rows += [*range(n), *range(n + model.space.shape[1], plant.matrix.shape[0])]
    cols += [*range(n), *range(n + model.space.shape[0], plant.matrix.shape[1])]
    matrix = np.pad(plant.matrix, (0, 1))[np.ix_(rows, cols)]
    form, record = Form(LFT(matrix, (*tags, *plant.tags))), model.annotations.written
    return Expression(Leaf(form, record.steps if record else None), blocks, model.dt)


def tags_of(key: str, unit: Block) -> tuple[Tag, ...]:
    """The lines of one copy of a block. Each entry of a vector is a scalar to the algebra."""
    if isinstance(unit, RealVector):
        return tuple(Tag(entry_key(key, k)) for k in range(unit.size))
    side = max(unit.shape)
    return (Tag(key, side),) * side


def bare(key: str, unit: Block) -> LFT:
    """One copy of a block, with nothing around it."""
    (rows, cols), side = unit.shape, max(unit.shape)
    matrix = np.zeros((side + rows, side + cols))
    matrix[:side, side:] = np.eye(side, cols)
    matrix[side:, :side] = np.eye(rows, side)
    return LFT(matrix, tags_of(key, unit))


def _from_matrices(matrices: Matrices) -> LFT:
    return LFT(_real(matrices.packed(), "the system")).closed(len(matrices.A))


def _real(array: Array, what: str) -> Array:
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{what} must hold real numbers, got entries of type {array.dtype}")
    if not np.isfinite(array).all():
        raise ValueError(f"{what} has NaN or infinite entries")
    return array.astype(float)
