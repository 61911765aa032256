"""Real functions of the coordinates of a point, such as the square root of k / m."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._types import Array
from ..kernels.constants import EPS

Value = TypeVar("Value")


class Coordinate(NamedTuple):
    """One coordinate of the block that the algebra knows by `key`."""

    key: str
    entry: int = 0


@dataclass(frozen=True, eq=False)
class Formula:
    """``function(*arguments)``. `np.add` and `np.multiply` take any number of arguments."""

    function: Callable[..., Any]
    arguments: tuple["Term", ...]


Term = float | Coordinate | Formula


def total(terms: Iterable[Term]) -> Term:
    return _gathered(np.add, terms)


def product(terms: Iterable[Term]) -> Term:
    return _gathered(np.multiply, terms)


def _gathered(function: np.ufunc, terms: Iterable[Term]) -> Term:
    terms = list(terms)
    number = float(function.reduce([term for term in terms if isinstance(term, float)]))
    others = [term for term in terms if not isinstance(term, float)]
    if number != function.identity or not others:
        others.append(number)  # type: ignore[arg-type]
    return Formula(function, tuple(others)) if len(others) > 1 else others[0]


def skewed(delta: Any, skew: Any) -> Any:
    """δ closed around the number `skew`."""
    return delta / (1 - skew * delta)


def fold(
    term: Term,
    leaf: Callable[[float | Coordinate], Value],
    apply: Callable[[Formula, list[Value]], Value],
) -> Value:
    """The value of a term in any arithmetic. A formula that is shared is worked out once."""
    known: dict[Term, Value] = {}
    waiting = [term] if isinstance(term, Formula) else []
    while waiting:
        formula = waiting.pop()
        missing = [x for x in formula.arguments if isinstance(x, Formula) and x not in known]
        if missing:
            waiting += [formula, *missing]
        elif formula not in known:
            parts = [known[x] if isinstance(x, Formula) else leaf(x) for x in formula.arguments]
            known[formula] = apply(formula, parts)
    return known[term] if isinstance(term, Formula) else leaf(term)


def coordinates_in(term: Term) -> list[Coordinate]:
    """The coordinates that a term depends on, each once."""
    return fold(
        term,
        lambda leaf: [leaf] if isinstance(leaf, Coordinate) else [],
        lambda _, parts: list(dict.fromkeys(each for part in parts for each in part)),
    )


def evaluate(term: Term, column: Callable[[Coordinate], Array]) -> Array:
    """A term at a batch of points, of which `column` gives each coordinate."""

    def at(rows: Any, apply: Callable[[Formula, list[Any]], Any]) -> Array:
        return fold(term, lambda x: column(x)[rows] if isinstance(x, Coordinate) else x, apply)

    with np.errstate(all="ignore"):
        values = np.asarray(at(np.s_[:], _apply))
        if values.ndim and np.isnan(values.sum()):
            # A range that ends at zero must not miss the domain of a root by a rounding error.
            values, rows = values.copy(), np.flatnonzero(np.isnan(values))
            values[rows] = at(rows, _apply_flushed)
    return values


def _apply(formula: Formula, values: Sequence[Any]) -> Any:
    if formula.function is np.add or formula.function is np.multiply:
        return reduce(formula.function, values)
    return formula.function(*values)


def _apply_flushed(formula: Formula, values: Sequence[Any]) -> Any:
    result = _apply(formula, values)
    if formula.function is np.add:
        return np.where(abs(result) < 8 * EPS * sum(map(abs, values)), 0.0, result)
    return result


@dataclass(frozen=True)
class UserFunction:
    """A user's function of arrays. It sees only finite arguments, and NaN stands for the rest."""

    function: Callable[..., Any]
    label: str

    def __call__(self, *arguments: Any) -> Array:
        table = np.array(np.broadcast_arrays(*map(np.atleast_1d, arguments)), dtype=float)
        values, finite = np.full(table.shape[1], np.nan), np.isfinite(table).all(axis=0)
        if finite.any():
            values[finite] = self._checked(table.compress(finite, axis=1))
        return values

    def _checked(self, table: Array) -> Array:
        try:
            given = self.function(*table)
        except Exception as error:
            error.add_note(
                f"This is from the function of {self.label}. It gets one array for each quantity "
                "(np.vectorize adapts a function of numbers), and should give NaN where it is "
                "undefined: the search for failures goes beyond the modelled range."
            )
            raise
        values = np.asarray(given)
        if values.dtype.kind not in "biufc":
            raise TypeError(f"the function of {self.label} must return numbers, got {given!r:.80}")
        if values.shape != table.shape[1:] and not (values.ndim == 0 and table.shape[1] == 1):
            raise ValueError(
                f"the function of {self.label} must return one number for each sample: it got "
                f"arrays of shape {table.shape[1:]} and returned shape {values.shape}"
            )
        return np.where(np.ma.getmaskarray(given) | (values.imag != 0), np.nan, values.real)
