"""SIMD values for Numba: one variable that holds a number for each of `WIDTH` samples.

A loop written with these reads like the scalar algorithm, and runs on `WIDTH` samples at once.
LLVM maps the vectors to whatever instructions the processor has. Compared with an inner loop
over samples, this leaves no alias checks or loop remainders, and it compiles sooner.

Lanes are real or complex, and mix with floats in ``+ - *`` and in division by a real. The
functions of this module exist only inside a kernel.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from .._types import Array
from .jit import cgutils

WIDTH = 16
VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_FUSE = ["contract"]
# An intrinsic is called without its first parameter, which Numba's annotations do not show.
builtin: Any = intrinsic

#: The real part of a value in LLVM and, if it is complex, the imaginary part.
Parts = list[Any]


class Lanes(types.Type):
    """The type of `WIDTH` real (one part) or complex (two parts) numbers."""

    def __init__(self, parts: int) -> None:
        self.parts = parts
        super().__init__(f"Lanes({parts})")


class Sheet(types.Type):
    """The type of a matrix of lanes, indexed by two integers and with no checks of bounds."""

    def __init__(self, item: Lanes) -> None:
        self.item = item
        super().__init__(f"Sheet({item.parts})")


REAL = Lanes(1)


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, ir.ArrayType(VECTOR, kind.parts))


@register_model(Sheet)
class _SheetModel(models.StructModel):
    def __init__(self, manager: Any, kind: Sheet) -> None:
        super().__init__(manager, kind, [("data", types.voidptr), ("columns", types.intp)])


def lanes_for(dtype: Any) -> Lanes:
    """The type of lanes that hold such numbers."""
    return Lanes(2 if isinstance(dtype, types.Complex) else 1)


def vector_of(builder: Any, numbers: list[Any]) -> Any:
    """The vector of `WIDTH` numbers."""
    vector = VECTOR(ir.Undefined)
    for lane, number in enumerate(numbers):
        vector = builder.insert_element(vector, number, ir.IntType(32)(lane))
    return vector


def _split(context: Any, builder: Any, kind: Any, value: Any) -> Parts:
    """The parts of lanes, or of a real number that stands in every lane."""
    if isinstance(kind, Lanes):
        return cgutils.unpack_tuple(builder, value, kind.parts)
    return [vector_of(builder, [context.cast(builder, value, kind, types.float64)] * WIDTH)]


def padded(parts: Parts, count: int) -> Parts:
    """The parts, with zeros to make up `count`."""
    return parts + [VECTOR(None)] * (count - len(parts))


def _define(
    functions: list[Any], arity: int, rule: Callable[..., Parts], *, real: bool = False
) -> None:
    """Teach Numba that `functions` apply `rule` to the parts of their arguments."""

    def result_type(*kinds: Any) -> Lanes | None:
        parts = [kind.parts for kind in kinds if isinstance(kind, Lanes)]
        if parts and all(isinstance(kind, Lanes | types.Float | types.Integer) for kind in kinds):
            return REAL if real else Lanes(max(parts))
        return None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(signature.args, values, strict=True)
        parts = rule(builder, *(_split(context, builder, *pair) for pair in pairs))
        return cgutils.pack_array(builder, padded(parts, signature.return_type.parts))

    typers: dict[int, Any] = {
        1: lambda a: result_type(a),
        2: lambda a, b: result_type(a, b),
        4: lambda a, b, c, d: result_type(a, b, c, d),
    }
    for function in functions:
        type_callable(function)(lambda context: typers[arity])
        lower_builtin(function, Lanes, *[types.Any] * (arity - 1))(lower)
        if arity == 2:
            lower_builtin(function, types.Number, Lanes)(lower)


def _add(builder: Any, a: Parts, b: Parts) -> Parts:
    pairs = zip(padded(a, len(b)), padded(b, len(a)), strict=True)
    return [builder.fadd(x, y, flags=_FUSE) for x, y in pairs]


def _negate(builder: Any, a: Parts) -> Parts:
    return [builder.fneg(x) for x in a]


def _multiply(builder: Any, a: Parts, b: Parts) -> Parts:
    terms = [builder.fmul(x, y, flags=_FUSE) for x in a for y in b]
    if len(terms) < 4:
        return terms
    return [*_subtract(builder, terms[:1], terms[3:]), *_add(builder, terms[1:2], terms[2:3])]


def _divide(builder: Any, a: Parts, b: Parts) -> Parts:
    (divisor,) = b
    return [builder.fdiv(x, divisor) for x in a]


def _call(builder: Any, name: str, vector: Any) -> Any:
    kind = ir.FunctionType(VECTOR, [VECTOR])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64")
    return builder.call(function, [vector])


def _total(builder: Any, terms: Parts) -> Parts:
    return terms if len(terms) == 1 else _add(builder, terms[:1], terms[1:])


def _subtract(builder: Any, a: Parts, b: Parts) -> Parts:
    pairs = zip(padded(a, len(b)), padded(b, len(a)), strict=True)
    return [builder.fsub(x, y, flags=_FUSE) for x, y in pairs]


def _size(builder: Any, a: Parts) -> Parts:
    return _total(builder, [_call(builder, "fabs", x) for x in a])


def _square(builder: Any, a: Parts) -> Parts:
    return _total(builder, [builder.fmul(x, x, flags=_FUSE) for x in a])


def _choose(builder: Any, a: Parts, b: Parts, first: Parts, second: Parts) -> Parts:
    above = builder.fcmp_ordered(">", *a, *b)
    pairs = zip(padded(first, len(second)), padded(second, len(first)), strict=True)
    return [builder.select(above, x, y) for x, y in pairs]


def real(a: Any) -> Any:
    """The real part."""


def imag(a: Any) -> Any:
    """The imaginary part."""


def conj(a: Any) -> Any:
    """The complex conjugate."""


def size(a: Any) -> Any:
    """``abs(real) + abs(imag)``, which is at least the modulus."""


def square(a: Any) -> Any:
    """The square of the modulus."""


def root(a: Any) -> Any:
    """The square root of the real part."""


def if_above(a: Any, b: Any, first: Any, second: Any) -> Any:
    """`first` in the lanes where a > b, and `second` elsewhere, also where one is NaN."""


_define([operator.add, operator.iadd], 2, _add)
_define([operator.sub, operator.isub], 2, _subtract)
_define([operator.mul, operator.imul], 2, _multiply)
_define([operator.truediv], 2, _divide)
_define([operator.neg], 1, _negate)
_define([conj], 1, lambda builder, a: a[:1] + _negate(builder, a[1:]))
_define([real], 1, lambda builder, a: a[:1], real=True)
_define([imag], 1, lambda builder, a: a[1:], real=True)
_define([size], 1, _size, real=True)
_define([square], 1, _square, real=True)
_define([root], 1, lambda builder, a: [_call(builder, "sqrt", a[0])], real=True)
_define([if_above], 4, _choose)


def aligned(shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
    """Zeros for `sheet` that start on a cache line, so that no vector straddles two."""
    raw = np.zeros(math.prod(shape) * WIDTH * dtype.itemsize + 64, dtype=np.uint8)
    return np.ndarray((*shape, WIDTH), dtype, raw, offset=-raw.ctypes.data % 64)


@builtin
def sheet(typing: Any, memory: Any) -> Any:
    """Use a contiguous array of shape (rows, columns, WIDTH) as a matrix of lanes.

    The sheet does not keep the array alive, so the array must be an argument of the kernel.
    """

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array = context.make_array(memory)(context, builder, values[0])
        view = context.make_helper(builder, signature.return_type)
        view.data = builder.bitcast(array.data, cgutils.voidptr_t)
        view.columns = builder.extract_value(array.shape, 1)
        return view._getvalue()

    if memory.ndim == 3 and memory.layout == "C":
        return Sheet(lanes_for(memory.dtype))(memory), lower
    return None


@builtin
def gather(typing: Any, matrix: Any, start: Any, column: Any) -> Any:
    """``matrix[start : start + WIDTH, column]``, padded with the entry of the last row."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array = context.make_array(matrix)(context, builder, values[0])
        rows, columns = cgutils.unpack_tuple(builder, array.shape)
        last, entries = builder.sub(rows, rows.type(1)), []
        for lane in range(WIDTH):
            row = builder.add(values[1], rows.type(lane))
            row = builder.select(builder.icmp_signed("<", row, last), row, last)
            offset = builder.add(builder.mul(row, columns), values[2])
            entry = builder.load(builder.gep(array.data, [offset]))
            is_complex = signature.return_type.parts == 2
            entries.append(cgutils.unpack_tuple(builder, entry, 2) if is_complex else [entry])
        parts = [vector_of(builder, list(part)) for part in zip(*entries, strict=True)]
        return cgutils.pack_array(builder, parts)

    if matrix.ndim == 2 and matrix.layout == "C":
        return lanes_for(matrix.dtype)(matrix, types.intp, types.intp), lower
    return None


def _addresses(context: Any, builder: Any, signature: Any, values: Any) -> Parts:
    """Where the parts of ``sheet[i, j]`` lie."""
    kind, index_kinds = signature.args[:2]
    view, parts = context.make_helper(builder, kind, values[0]), kind.item.parts
    i, j = (
        context.cast(builder, index, index_kind, types.intp)
        for index, index_kind in zip(
            cgutils.unpack_tuple(builder, values[1]), index_kinds, strict=True
        )
    )
    first = builder.mul(builder.add(builder.mul(i, view.columns), j), i.type(parts))
    data = builder.bitcast(view.data, VECTOR.as_pointer())
    return [builder.gep(data, [builder.add(first, i.type(part))]) for part in range(parts)]


@type_callable(operator.getitem)
def _type_load(context: Any) -> Any:
    return lambda matrix, index: matrix.item if isinstance(matrix, Sheet) else None


@lower_builtin(operator.getitem, Sheet, types.BaseTuple)
def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    addresses = _addresses(context, builder, signature, values)
    return cgutils.pack_array(builder, [builder.load(address, align=8) for address in addresses])


@type_callable(operator.setitem)
def _type_store(context: Any) -> Any:
    return lambda matrix, index, value: types.none if isinstance(matrix, Sheet) else None


@lower_builtin(operator.setitem, Sheet, types.BaseTuple, types.Any)
def _store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    addresses = _addresses(context, builder, signature, values)
    parts = padded(_split(context, builder, signature.args[2], values[2]), len(addresses))
    for part, address in zip(parts, addresses, strict=True):
        builder.store(part, address, align=8)
    return context.get_dummy_value()
