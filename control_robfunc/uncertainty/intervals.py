"""Interval arithmetic for NumPy's real functions, on arrays of intervals."""

from collections.abc import Callable, Sequence
from functools import reduce
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import scipy.special

from .._types import Array
from .formula import Coordinate, Term, fold, skewed

#: Each result is widened by this fraction, which is far more than any of the functions errs.
_ROUNDING = 2.0**-44

#: Functions that are monotonic in each argument on either side of zero. Their extremes over a
#: box are at its corners, or where some arguments are zero.
_MONOTONIC = {
    *(np.add, np.multiply, np.divide, np.power, np.hypot, np.arctan2, np.logaddexp, np.logaddexp2),
    *(np.maximum, np.minimum, np.fmax, np.fmin, np.absolute, np.fabs, np.sqrt, np.cbrt),
    *(np.exp, np.exp2, np.expm1, np.log, np.log2, np.log10, np.log1p),
    *(np.arcsin, np.arccos, np.arctan, np.sinh, np.cosh, np.tanh),
    *(np.arcsinh, np.arccosh, np.arctanh, np.sign, np.floor, np.ceil, np.trunc, np.rint),
    *(scipy.special.erf, scipy.special.erfc, scipy.special.expit, skewed),
}
#: Where the others first turn, or have a pole. They do so again at each multiple of π from there.
_TURNS = {np.sin: np.pi / 2, np.cos: 0.0, np.tan: np.pi / 2}


class NoEnclosureError(ArithmeticError):
    """A function has no known bounds, or may be undefined or unbounded on an interval."""


class Enclosure(NamedTuple):
    """Lower and upper bounds."""

    low: Any
    high: Any

    def hull(self) -> "Enclosure":
        """The least interval that holds all of these."""
        return Enclosure(float(np.min(self.low)), float(np.max(self.high)))

    @property
    def middle(self) -> Any:
        return self.low / 2 + self.high / 2

    @property
    def radius(self) -> Any:
        return self.high / 2 - self.low / 2


def image(function: Callable[..., Any], arguments: Sequence[Enclosure]) -> Enclosure:
    """Bounds on the values of a function, which are its extremes but for rounding."""
    if len(arguments) > 2 and function in (np.add, np.multiply):
        return reduce(lambda *pair: image(function, pair), arguments)
    with np.errstate(all="ignore"):
        if not isinstance(function, np.ufunc) and function is not skewed:
            raise NoEnclosureError
        values = np.broadcast_arrays(*_extremes(function, arguments))
        low, high = np.min(values, axis=0), np.max(values, axis=0)
        bounds = Enclosure(low - _ROUNDING * abs(low), high + _ROUNDING * abs(high))
    if not np.isfinite(bounds).all():
        raise NoEnclosureError
    return bounds


def formula_range(term: Term, radius: float) -> Enclosure:
    """Bounds on a term whose coordinates are all within `radius`."""
    return fold(
        term,
        lambda x: Enclosure(-radius, radius) if isinstance(x, Coordinate) else Enclosure(x, x),
        lambda formula, parts: image(formula.function, parts),
    )


def _extremes(function: Any, arguments: Sequence[Enclosure]) -> list[Array]:
    if function in _TURNS:
        return _periodic_extremes(function, arguments[0])
    if function not in _MONOTONIC or np.any(_is_broken(function, *arguments)):
        raise NoEnclosureError
    candidates = [(low, high, np.clip(0.0, low, high)) for low, high in arguments]
    return [function(*corner) for corner in product(*candidates)]


def _is_broken(function: Any, first: Enclosure, *others: Enclosure) -> Any:
    """Whether a function of two arguments has a pole, a jump or a gap that no corner shows."""
    if function is skewed:
        return image(np.multiply, [first, *others]).high >= 1
    if function is np.power:
        return (first.low < 0) & (others[0].low < others[0].high)
    if function is np.arctan2:
        return (first.low <= 0) & (first.high >= 0) & (others[0].low <= 0)
    return False


def _periodic_extremes(function: Any, x: Enclosure) -> list[Array]:
    ends = [function(x.low), function(x.high)]
    low, high = ((end - _TURNS[function]) / np.pi for end in x)
    first = np.ceil(low - _ROUNDING * (1 + abs(low)))
    peak = np.inf if function is np.tan else 1.0
    return ends + [
        np.where(turn <= high + _ROUNDING * (1 + abs(high)), peak * (1 - turn % 2 * 2), ends[0])
        for turn in (first, first + 1)
    ]
