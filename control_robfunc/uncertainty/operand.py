"""The operators of blocks and uncertain systems. `systems.operators` registers what they do."""

from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from .._types import Array
from .tf_division import is_dividing_a_transfer_function

#: The function behind each operator symbol, and behind "feedback".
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
}


def not_rational(what: str) -> TypeError:
    """The error for an operation that has no M–Δ form."""
    return TypeError(
        f"an uncertain quantity does not support {what}: only + - * / and integer powers have an "
        "exact M–Δ form. For anything else, wrap a function of plain numbers in "
        "UncertainSystem.from_function."
    )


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

    def __abs__(self) -> NoReturn:
        raise not_rational("abs")

    def __float__(self) -> NoReturn:
        raise not_rational(
            "float(), which math functions and control.ss call (rf.ss takes uncertain entries)"
        )

    def __lt__(self, other: Any) -> NoReturn:
        raise not_rational("comparisons")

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
        raise not_rational(f"np.{ufunc.__name__}")

    @property
    def __array__(self) -> Callable[..., Array]:
        """How NumPy sees the operand. Without this attribute it is one entry of an object array."""
        if is_dividing_a_transfer_function():
            return lambda dtype=None, copy=None: np.eye(2)
        if (table := self._table()) is None:
            raise AttributeError("__array__")
        return lambda dtype=None, copy=None: table().astype(dtype or object)

    def _table(self) -> Callable[[], Array] | None:
        """For a static matrix, a function that gives its entries as an object array."""
        return None
