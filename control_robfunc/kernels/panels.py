"""A sheet of lanes as one matrix, each row of which is cut into *panels* of `WIDTH` columns.

``matrix[i, p]`` is then the p-th panel of row i. Lanes that run along a row keep a large matrix
in the cache and let each sample take its own branches, which lanes across samples cannot. The
functions of this module exist only inside a kernel.
"""

from typing import Any

from llvmlite import ir
from numba import types

from .jit import cgutils
from .lanes import REAL, VECTOR, WIDTH, Parts, builtin, lanes_for, padded, vector_of


def _number_type(kind: Any) -> Any:
    return types.complex128 if kind.parts == 2 else types.float64


def _number(context: Any, builder: Any, kind: Any, parts: Parts) -> Any:
    if len(parts) == 1:
        return parts[0]
    number = context.make_complex(builder, kind)
    number.real, number.imag = parts
    return number._getvalue()


def _number_parts(builder: Any, kind: Any, value: Any) -> Parts:
    return cgutils.unpack_tuple(builder, value, 2) if isinstance(kind, types.Complex) else [value]


def _addresses(context: Any, builder: Any, kind: Any, values: Any) -> Parts:
    """Where the parts of the entry in row i and column j lie."""
    view, parts = context.make_helper(builder, kind, values[0]), kind.item.parts
    i, j = values[1:3]
    offset = builder.add(builder.mul(builder.mul(i, view.columns), i.type(parts * WIDTH)), j)
    if parts == 2:
        offset = builder.add(offset, builder.and_(j, j.type(-WIDTH)))
    data = builder.bitcast(view.data, ir.DoubleType().as_pointer())
    return [builder.gep(data, [builder.add(offset, i.type(k * WIDTH))]) for k in range(parts)]


@builtin
def entry(typing: Any, matrix: Any, i: Any, j: Any) -> Any:
    """The number in row i and column j."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = [builder.load(at) for at in _addresses(context, builder, matrix, values)]
        return _number(context, builder, signature.return_type, parts)

    return _number_type(matrix.item)(matrix, types.intp, types.intp), lower


@builtin
def put(typing: Any, matrix: Any, i: Any, j: Any, number: Any) -> Any:
    """Set the number in row i and column j."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = _number_parts(builder, signature.args[3], values[3])
        for part, at in zip(parts, _addresses(context, builder, matrix, values), strict=True):
            builder.store(part, at)
        return context.get_dummy_value()

    return types.none(matrix, types.intp, types.intp, _number_type(matrix.item)), lower


@builtin
def spread(typing: Any, number: Any) -> Any:
    """A real or complex number in every lane."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = _number_parts(builder, signature.args[0], values[0])
        return cgutils.pack_array(builder, [vector_of(builder, [x] * WIDTH) for x in parts])

    return lanes_for(number)(_number_type(lanes_for(number))), lower


@builtin
def total(typing: Any, lanes: Any) -> Any:
    """The sum of all lanes, as a number."""

    def add_up(builder: Any, vector: Any) -> Any:
        while (half := vector.type.count // 2) > 0:
            mask = ir.VectorType(ir.IntType(32), half)
            low, high = (mask(list(range(start, start + half))) for start in (0, half))
            vector = builder.fadd(*(builder.shuffle_vector(vector, vector, m) for m in (low, high)))
        return builder.extract_element(vector, ir.IntType(32)(0))

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = [add_up(builder, x) for x in cgutils.unpack_tuple(builder, values[0], lanes.parts)]
        return _number(context, builder, signature.return_type, parts)

    return _number_type(lanes)(lanes), lower


@builtin
def columns(typing: Any, panel: Any) -> Any:
    """The indices of the columns of a panel."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = builder.fmul(values[0], ir.DoubleType()(WIDTH))
        steps = VECTOR([float(lane) for lane in range(WIDTH)])
        indices = builder.fadd(vector_of(builder, [first] * WIDTH), steps)
        return cgutils.pack_array(builder, [indices])

    return REAL(types.float64), lower


@builtin
def like(typing: Any, matrix: Any, lanes: Any) -> Any:
    """The lanes as `matrix` would hold them: made complex, or without their imaginary parts."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts, count = cgutils.unpack_tuple(builder, values[1], lanes.parts), matrix.item.parts
        return cgutils.pack_array(builder, padded(parts, count)[:count])

    return matrix.item(matrix, lanes), lower
