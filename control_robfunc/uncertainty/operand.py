"""The operators of blocks and uncertain systems. `systems.operators` registers what they do."""

import math
import sys
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from .._types import Array
from .._warnings import warn
from .tf_division import is_dividing_a_transfer_function

#: The function behind each operator symbol, and behind "feedback", "c2d", "ufunc" and "entry".
OPERATIONS: dict[str, Callable[..., Any]] = {}

_UFUNCS = {
    np.add: "+",
    np.subtract: "-",
    np.multiply: "*",
    np.matmul: "@",
    np.divide: "/",
    np.power: "**",
    np.float_power: "**",
}
#: Functions of one argument, as an operator and its right operand.
_UNARY_UFUNCS = {
    np.negative: ("*", -1),
    np.positive: ("*", 1),
    np.square: ("**", 2),
    np.reciprocal: ("**", -1),
    np.deg2rad: ("*", math.pi / 180),
    np.radians: ("*", math.pi / 180),
    np.rad2deg: ("*", 180 / math.pi),
    np.degrees: ("*", 180 / math.pi),
}


def _unsupported(what: str) -> TypeError:
    return TypeError(
        f"an uncertain quantity does not support {what}. Use NumPy's real functions, such as "
        "np.sqrt and np.maximum, or wrap a function of arrays in rf.derived. The last resort is "
        "UncertainSystem.from_function."
    )


def _is_real(ufunc: Any) -> bool:
    """Whether it is a ufunc that takes real numbers to one real number."""
    is_elementwise = isinstance(ufunc, np.ufunc) and ufunc.signature is None
    return is_elementwise and "d" * ufunc.nin + "->d" in ufunc.types


def _operator(symbol: str, *, reflected: bool = False) -> Callable[[Any, Any], Any]:
    def method(self: Any, other: Any) -> Any:
        return OPERATIONS[symbol](other, self) if reflected else OPERATIONS[symbol](self, other)

    return method


class Operand:
    """Arithmetic with numbers, arrays, blocks and systems, which gives an `UncertainSystem`."""

    __add__, __radd__ = _operator("+"), _operator("+", reflected=True)
    __sub__, __rsub__ = _operator("-"), _operator("-", reflected=True)
    __mul__, __rmul__ = _operator("*"), _operator("*", reflected=True)
    __matmul__, __rmatmul__ = _operator("@"), _operator("@", reflected=True)
    __truediv__, __rtruediv__ = _operator("/"), _operator("/", reflected=True)
    __pow__, __rpow__ = _operator("**"), _operator("**", reflected=True)

    def __neg__(self) -> Any:
        return self * -1

    def __pos__(self) -> Any:
        return self * 1

    def feedback(self, other: Any = 1, sign: float = -1, **names: Any) -> Any:
        """Close a loop around this operand. `control.feedback` calls this method.

        Parameters
        ----------
        other : number, array, block or system, optional
            The feedback path.
        sign : float, optional
            -1 for negative feedback, 1 for positive.
        **names
            python-control's `name`, `inputs`, `outputs` and `states`, for the result.

        Returns
        -------
        UncertainSystem

        Examples
        --------
        >>> (rf.Parameter("k", 3, percent=10) / ct.tf("s")).feedback(2).poles()
        array([-6.+0.j])
        """
        return OPERATIONS["feedback"](self, other, sign, **names)

    def __abs__(self) -> Any:
        return OPERATIONS["ufunc"](np.absolute, self)

    if not TYPE_CHECKING:  # A type checker would take every name for an attribute.

        def __getattr__(self, name):
            # On an array of objects, np.sqrt calls the method sqrt of each.
            if _is_real(ufunc := vars(np).get(name)):
                return partial(ufunc, self)
            return getattr(super(), "__getattr__", super().__getattribute__)(name)

    def __float__(self) -> NoReturn:
        raise _unsupported(
            "float(), which math functions and control.ss call (rf.ss takes uncertain entries)"
        )

    def __lt__(self, other: Any) -> NoReturn:
        raise _unsupported("comparisons")

    __le__ = __gt__ = __ge__ = __lt__

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        # `array += x` asks for the result in `array`; Python then rebinds the name to ours.
        if options.get("out", (None,))[0] is operands[0]:
            del options["out"]
        if method == "__call__" and not options:
            if ufunc in _UFUNCS:
                return OPERATIONS[_UFUNCS[ufunc]](*operands)
            if ufunc in _UNARY_UFUNCS:
                symbol, right = _UNARY_UFUNCS[ufunc]
                return OPERATIONS[symbol](self, right)
            if _is_real(ufunc):
                return OPERATIONS["ufunc"](ufunc, *operands)
        raise _unsupported(f"np.{ufunc.__name__}")

    @property
    def __array__(self) -> Callable[..., Array]:
        """How NumPy sees the operand. Without this attribute it is one entry of an object array."""
        if is_dividing_a_transfer_function():
            return lambda dtype=None, copy=None: np.eye(2)
        if sys._getframe(1).f_code.co_name == "_convert_to_frd":  # It fails whatever it gets.
            warn(
                "a FrequencyResponseData cannot stand to the left of an uncertain operand, as "
                "python-control is about to say. Wrap the data in rf.measured."
            )
        if (table := self._table()) is None:
            raise AttributeError("__array__")
        return lambda dtype=None, copy=None: table().astype(dtype or object)

    def _table(self) -> Callable[[], Array] | None:
        """For a static matrix, a function that gives its entries as an object array."""
        return None
