"""Taylor models of formulas, such as the square root of k / m."""

import math
from collections.abc import Callable
from functools import reduce

import numpy as np
import scipy.special

from ..._types import Array
from ...kernels.constants import EPS
from ...uncertainty.formula import Coordinate, Formula, Term, fold, skewed
from ...uncertainty.intervals import Enclosure, NoEnclosureError, image
from .taylor import TaylorArithmetic, added, magnitude, scaled, spread

#: The kth derivative of a function.
Derivative = Callable[[int, Array], Array]


def _of_power(exponent: float) -> Derivative:
    return lambda k, x: math.prod(exponent - i for i in range(k)) * x ** (exponent - k)


def _of_logarithm(k: int, x: Array) -> Array:
    return _of_power(-1.0)(k - 1, x) if k else np.log(x)


def _of_sine(k: int, x: Array) -> Array:
    return (-1) ** (k // 2) * (np.cos(x) if k % 2 else np.sin(x))


class Functions:
    """Formulas of some variables, of which each is the physical offset δ / (1 - skew δ) of a δ.

    `variable` gives the Taylor model and the skew of the offset that belongs to a coordinate.
    """

    def __init__(
        self,
        arithmetic: TaylorArithmetic,
        boxes: int,
        variable: Callable[[Coordinate], tuple[Array, float]],
    ) -> None:
        self.arithmetic, self.boxes, self.variable = arithmetic, boxes, variable
        #: By box and variable, the blame for remainders that the polynomials give no sign of.
        self.kinks = np.zeros((boxes, arithmetic.variables))

    def note_kink(self, argument: Array, boxes: Array | bool = True) -> None:
        """Note that on some boxes a function of `argument` is not smooth, or not known to be."""
        slopes = np.abs(argument[1 : 1 + self.arithmetic.variables])
        self.kinks += np.nan_to_num(slopes / (slopes.sum(axis=0) + 1e-300) * boxes).T

    def of(self, term: Term) -> Array:
        """The Taylor model of a term."""
        return fold(term, self._leaf, self._apply)

    def _number(self, value: float) -> Array:
        return self.arithmetic.constant(value, self.boxes)

    def _leaf(self, x: float | Coordinate) -> Array:
        if not isinstance(x, Coordinate):
            return self._number(x)
        offset, skew = self.variable(x)
        return self.closed(offset, self._number(-skew)) if skew else offset

    def closed(self, gain: Array, loop: Array) -> Array:
        """gain / (1 - loop · gain)."""
        divisor = added(self._number(1.0), scaled(self.arithmetic.times(loop, gain), -1.0))
        return self._ratio(gain, divisor)

    def _ratio(self, above: Array, below: Array) -> Array:
        return self.arithmetic.times(above, self.arithmetic.reciprocal(below))

    def _apply(self, formula: Formula, parts: list[Array]) -> Array:
        function, first, last = formula.function, formula.arguments[0], formula.arguments[-1]
        if function is np.add:
            return reduce(added, parts)
        if function is np.multiply:
            return reduce(self.arithmetic.times, parts)
        if function is np.divide:
            return self._ratio(*parts)
        if function is skewed and isinstance(first, Coordinate) and isinstance(last, float):
            # δ / (1 - c δ) = u / (1 - (c - skew) u), which for c = skew is the offset u itself.
            offset, skew = self.variable(first)
            return self.closed(offset, added(parts[1], self._number(-skew)))
        if function is skewed:
            return self.closed(*parts)
        if function is np.power and isinstance(last, float):
            return self._power(parts[0], last)
        if function is np.power:
            return self._exp(self.arithmetic.times(parts[1], self._log(parts[0])))
        if function in (np.absolute, np.fabs):
            return self._larger(parts[0], scaled(parts[0], -1.0))
        if function is np.maximum:
            return self._larger(*parts)
        if function is np.minimum:
            return scaled(self._larger(*(scaled(part, -1.0) for part in parts)), -1.0)
        smooth = self._smooth(function, parts[0]) if len(parts) == 1 else None
        return self._range(function, parts) if smooth is None else smooth

    def _smooth(self, function: Callable[..., Array], x: Array) -> Array | None:
        """A function of one argument whose derivatives are known."""
        one = self._number(1.0)
        rules: dict[Callable[..., Array], Callable[[], Array]] = {
            np.sqrt: lambda: self._power(x, 0.5),
            np.exp: lambda: self._exp(x),
            np.exp2: lambda: self._exp(scaled(x, math.log(2))),
            np.expm1: lambda: added(self._exp(x), scaled(one, -1.0)),
            np.log: lambda: self._log(x),
            np.log2: lambda: scaled(self._log(x), 1 / math.log(2)),
            np.log10: lambda: scaled(self._log(x), 1 / math.log(10)),
            np.log1p: lambda: self._log(added(x, one)),
            np.sin: lambda: self._sine(x, 0),
            np.cos: lambda: self._sine(x, 1),
            np.tan: lambda: self._ratio(self._sine(x, 0), self._sine(x, 1)),
            np.tanh: lambda: added(scaled(self._logistic(scaled(x, 2.0)), 2.0), scaled(one, -1.0)),
            scipy.special.expit: lambda: self._logistic(x),
        }
        return rules[function]() if function in rules else None

    def _larger(self, x: Array, y: Array) -> Array:
        difference = added(x, scaled(y, -1.0))
        low, high = ends_of(difference)
        self.note_kink(difference, (low < 0) & (high > 0))
        return np.where(low >= 0, x, added(y, positive_part(difference)))

    def _power(self, x: Array, exponent: float) -> Array:
        if exponent.is_integer() and exponent >= 0:
            return reduce(self.arithmetic.times, [x] * int(exponent), self._number(1.0))
        if exponent.is_integer():
            return self.arithmetic.reciprocal(self._power(x, -exponent))
        return self._composed(x, _of_power(exponent), needs_positive=True)

    def _exp(self, x: Array) -> Array:
        return self._composed(x, lambda _, at: np.exp(at))

    def _log(self, x: Array) -> Array:
        return self._composed(x, _of_logarithm, needs_positive=True)

    def _logistic(self, x: Array) -> Array:
        return self.arithmetic.reciprocal(added(self._number(1.0), self._exp(scaled(x, -1.0))))

    def _sine(self, x: Array, derivative: int) -> Array:
        return self._composed(x, lambda k, at: _of_sine(k + derivative, at), bound=1.0)

    def _composed(
        self,
        x: Array,
        derivative: Derivative,
        *,
        needs_positive: bool = False,
        bound: float | None = None,
    ) -> Array:
        """Taylor's formula with Lagrange's remainder, |f⁽ᴷ⁺¹⁾| |x - x₀|ᴷ⁺¹ / (K + 1)!.

        Unless a `bound` on that derivative is given, its modulus must be monotonic.
        """
        beyond, (low, high) = self.arithmetic.order + 1, ends_of(x)
        largest = bound or np.maximum(*(np.abs(derivative(beyond, end)) for end in (low, high)))
        tail = largest * spread(x) ** beyond / math.factorial(beyond)
        if needs_positive:
            tail = np.where(low > 0, tail, np.inf)
        terms = [derivative(k, x[0]) / math.factorial(k) for k in range(beyond)]
        return self.arithmetic.series(x, terms, tail)

    def _range(self, function: Callable[..., Array], parts: list[Array]) -> Array:
        """Any other function, by intervals alone. Its remainder shrinks only as the box does."""
        ends, result = np.array([ends_of(part) for part in parts]), self._number(0.0)
        result[-1] = np.inf
        for part in parts:
            self.note_kink(part)
        waiting = [np.flatnonzero(np.isfinite(ends).all(axis=(0, 1)))]
        while waiting:
            boxes = waiting.pop()
            try:
                bounds = image(function, [Enclosure(*own[:, boxes]) for own in ends])
            except NoEnclosureError:  # Find the boxes on which it is undefined.
                waiting += np.array_split(boxes, 2) if boxes.size > 1 else []
            else:
                result[0, boxes] = bounds.middle
                result[-1, boxes] = bounds.radius + 2 * EPS * np.abs(bounds).max(axis=0)
        return result


def ends_of(x: Array) -> tuple[Array, Array]:
    """A lower and an upper bound on each box."""
    reach = spread(x)
    reach += 2 * EPS * (reach + np.abs(x[0])) * (reach != 0)
    return x[0] - reach, x[0] + reach


def positive_part(x: Array) -> Array:
    """max(x, 0).

    Between l < 0 < h it lies between sx and the chord s (x - l), where s = h / (h - l).
    """
    low, high = ends_of(x)
    is_across = (low < 0) & (high > 0)
    slope = np.where(is_across, high / (high - low), low >= 0)
    half_gap = np.where(is_across, -slope * low / 2, 0)
    result = x * slope
    result[0] += half_gap
    result[-1] += half_gap + 8 * EPS * magnitude(x)
    return result
