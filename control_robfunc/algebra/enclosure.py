"""A rational system whose samples include those of one with functions of its parameters.

A quantity whose parameters enter nowhere else becomes one real scalar over its exact range. The
others must keep moving with their parameters. There each function is replaced by a rational
one of low degree, plus a real scalar that covers the remainder. A coarse enclosure treats them
like the first kind.
"""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce

import numpy as np
from numpy.polynomial.polynomial import polyfit, polyval

from .._types import Array
from ..lti.discretization import Bilinear
from ..models.derived_model import Derived, Quantity
from ..models.sampled import SampledBlock
from ..uncertainty.block import Block
from ..uncertainty.dynamic import DynamicBlock
from ..uncertainty.formula import Coordinate, Formula, Term, fold, skewed
from ..uncertainty.intervals import Enclosure, NoEnclosureError, image
from ..uncertainty.parameter import Parameter
from ..uncertainty.placeholder import PointMarker
from ..uncertainty.scalars import RealScalar
from . import expression as algebra
from .conversion import as_expression, tags_of
from .expression import Expression, form_of
from .forms import Form
from .lft import LFT, Tag, diagonal
from .nodes import Leaf

#: The pieces that a box is cut into, to bound a function on each.
_CELLS = 4096
#: A remainder below this fraction of a function's range is not worth another copy of its argument.
_GOOD_ENOUGH = 0.01
#: A quantity that reads its parameters more often than this is given its range alone.
_MOST_READINGS = 12


def enclosed(
    system: LFT, blocks: Mapping[str, Block], radius: float, coarse: bool
) -> tuple[LFT, dict[str, Block]]:
    """A system and its blocks, whose samples up to size 1 include the given ones up to `radius`."""
    present = set(system.tags)
    derived = [
        b for k, b in blocks.items() if isinstance(b, Derived) and tags_of(k, b)[0] in present
    ]
    quantities = [block for block in derived if isinstance(block, Quantity)]
    rational = _Rational(blocks, radius, present, quantities)
    if coarse and not any(map(rational.is_fitted, quantities)):
        raise NoEnclosureError
    if quantities:
        changes = {Tag(q.identity): rational.change(q, coarse) for q in quantities}
        system = _substituted(system, changes)
    result, matrix, present = dict(rational.scalars), system.matrix.copy(), set(system.tags)
    for key, block in blocks.items():
        tags = set(tags_of(key, block))
        if isinstance(block, PointMarker):
            result[key] = block
        elif tags & present:
            matrix[[line for line, tag in enumerate(system.tags) if tag in tags]] *= radius
            result[key] = _ball_of(block)
    return LFT(matrix, system.tags), result


def _ball_of(block: Block) -> Block:
    """The block that stands for one whose lines are scaled by the radius."""
    if isinstance(block, SampledBlock):
        # Such a map takes the unit circle into the right half-plane, so it raises no H∞ norm.
        rule = block.plant.rule
        if not (isinstance(rule, Bilinear) and rule.alpha >= 0.5):
            raise NoEnclosureError
        return DynamicBlock(block.shape[0], block.shape[1], dt=rule.period)
    # The scaled δ of a parameter has no physical value, and no limit.
    return RealScalar(name=block.name) if isinstance(block, Parameter) else block


class _Rational:
    """Rational expressions that take every value that some quantities do, up to a radius."""

    def __init__(
        self,
        blocks: Mapping[str, Block],
        radius: float,
        present: set[Tag],
        quantities: list[Quantity],
    ) -> None:
        self.blocks, self.radius, self.present = blocks, radius, present
        self.readings = sum((_readings(quantity.formula) for quantity in quantities), Counter())
        #: The real scalars that were added, by key.
        self.scalars: dict[str, Block] = {}
        self._ranges: dict[Term, Enclosure] = {}
        self._done: dict[Formula, Expression] = {}

    def is_fitted(self, quantity: Quantity) -> bool:
        """Whether a fine enclosure keeps a quantity moving with its parameters."""
        readings = _readings(quantity.formula)
        return not all(map(self._is_free, readings)) and readings.total() <= _MOST_READINGS

    def change(self, quantity: Quantity, coarse: bool) -> LFT:
        """What stands in for the block of a quantity."""
        bounds = self._range_of(quantity.formula)
        if coarse or not self.is_fitted(quantity):
            value = self._anywhere_in(bounds)
        else:
            value = fold(quantity.formula, self._leaf, self._apply)
        return form_of(
            _affine(value, 1 / quantity.scale, -quantity.nominal / quantity.scale)
        ).system

    def _tag(self, coordinate: Coordinate) -> Tag:
        return tags_of(coordinate.key, self.blocks[coordinate.key])[coordinate.entry]

    def _is_free(self, coordinate: Coordinate) -> bool:
        """Whether a coordinate is read in just one place, and can take any value there."""
        is_alone = self.readings[coordinate] == 1 and self._tag(coordinate) not in self.present
        return is_alone and self.blocks[coordinate.key].is_box

    def _range_of(self, term: Term) -> Enclosure:
        """Bound a term and its parts. Intervals overrate what is repeated, so that is cut up."""
        repeated = [x for x, count in _readings(term).items() if count > 1][:_MOST_READINGS]
        cuts = round(_CELLS ** (1 / len(repeated))) if repeated else 1
        edges = np.linspace(-self.radius, self.radius, cuts + 1)
        grid = np.indices([cuts] * len(repeated)).reshape(len(repeated), cuts ** len(repeated))
        cells = {x: Enclosure(edges[k], edges[k + 1]) for x, k in zip(repeated, grid, strict=True)}

        def noted(term: Term, bounds: Enclosure) -> Enclosure:
            self._ranges[term] = bounds.hull()
            return bounds

        def leaf(x: float | Coordinate) -> Enclosure:
            if isinstance(x, Coordinate):
                return noted(x, cells.get(x, Enclosure(-self.radius, self.radius)))
            return noted(x, Enclosure(x, x))

        fold(term, leaf, lambda formula, parts: noted(formula, image(formula.function, parts)))
        return self._ranges[term]

    def _leaf(self, x: float | Coordinate) -> Expression:
        if isinstance(x, Coordinate):
            return _expression(LFT(np.array([[0.0, 1.0], [1.0, 0.0]]), (self._tag(x),)))
        return as_expression(x)

    def _apply(self, formula: Formula, parts: list[Expression]) -> Expression:
        if formula not in self._done:
            self._done[formula] = self._replaced(formula, parts)
        return self._done[formula]

    def _replaced(self, formula: Formula, parts: list[Expression]) -> Expression:
        function, last = formula.function, formula.arguments[-1]
        exact = {np.add: algebra.add, np.multiply: algebra.multiply, np.divide: algebra.divide}
        if function in exact:
            return reduce(exact[function], parts)
        if function is skewed:
            return algebra.feedback(parts[0], parts[1], 1.0)
        if function is np.power and isinstance(last, float) and last.is_integer():
            return algebra.power(parts[0], int(last))
        ranges = [self._ranges[argument] for argument in formula.arguments]
        varying = [k for k, bounds in enumerate(ranges) if bounds.radius > 0]
        if len(varying) != 1:
            return self._anywhere_in(self._ranges[formula])
        k, (low, high) = varying[0], ranges[varying[0]]
        edges = np.linspace(low, high, _CELLS + 1)
        values = image(function, [*ranges[:k], Enclosure(edges[:-1], edges[1:]), *ranges[k + 1 :]])
        x = _affine(parts[k], 1 / ranges[k].radius, -ranges[k].middle / ranges[k].radius)
        approximant, remainder = _fit(values)
        return algebra.add(approximant(x), self._anywhere_in(remainder))

    def _anywhere_in(self, bounds: Enclosure) -> Expression:
        scalar = RealScalar()
        self.scalars[scalar.identity] = scalar
        return _affine(as_expression(scalar), bounds.radius, bounds.middle)


def _fit(values: Enclosure) -> tuple[Callable[[Expression], Expression], Enclosure]:
    """A simple function g of x in [-1, 1], and bounds on f - g, from those of f on equal cells."""
    edges, whole = np.linspace(-1, 1, _CELLS + 1), values.hull()
    # Least squares at Chebyshev's nodes comes close to the least maximum error.
    cells = ((1 - np.cos(np.linspace(0, np.pi, 65))) / 2 * (_CELLS - 1)).round().astype(int)
    x, y = edges[cells] + 1 / _CELLS, values.middle[cells] - whole.middle

    def left_by(g: Array, sag: float = 0.0) -> Enclosure:
        """The remainder, if g is within `sag` of the range of its values at a cell's ends."""
        sag += 2.0**-40 * (np.abs(g).max() + max(map(abs, whole)))
        low, high = np.minimum(g[:-1], g[1:]) - sag, np.maximum(g[:-1], g[1:]) + sag
        return Enclosure(values.low - high, values.high - low).hull()

    # A Möbius map that bends as f does between its ends and its middle needs x just once.
    down, up = np.diff(y[::32])
    skew = float(np.clip((up - down) / (up + down), -0.9, 0.9)) if up * down > 0 else 0.0
    gain = polyfit(skewed(x, skew), y, 1)[1]
    best = partial(_polynomial, coefficients=[], skew=0.0), whole
    if (remainder := left_by(gain * skewed(edges, skew))).radius < 0.7 * whole.radius:
        best = partial(_polynomial, coefficients=[gain], skew=skew), remainder
    for degree in (2, 3):
        own = polyfit(x, y, degree)[1:]
        remainder = left_by(edges * polyval(edges, own), 3 * np.abs(own[1:]).sum() / _CELLS**2)
        if best[1].radius > max(_GOOD_ENOUGH * whole.radius, 2 * remainder.radius):
            best = partial(_polynomial, coefficients=list(own), skew=0.0), remainder
    return best


def _polynomial(x: Expression, coefficients: Sequence[float], skew: float) -> Expression:
    """c[0] u + c[1] u² + ..., where u = x / (1 - skew x)."""
    u, result = algebra.feedback(x, as_expression(skew), 1.0), as_expression(0.0)
    for coefficient in coefficients[::-1]:
        result = algebra.multiply(u, algebra.add(result, as_expression(coefficient)))
    return result


def _readings(term: Term) -> Counter[Coordinate]:
    """How often a term reads each coordinate."""
    return fold(
        term,
        lambda leaf: Counter([leaf] if isinstance(leaf, Coordinate) else []),
        lambda _, parts: sum(parts, Counter()),
    )


def _affine(x: Expression, gain: float, offset: float) -> Expression:
    return algebra.add(algebra.multiply(as_expression(gain), x), as_expression(offset))


def _expression(system: LFT) -> Expression:
    return Expression(Leaf(Form(system)))


def _substituted(system: LFT, parts: Mapping[Tag, LFT]) -> LFT:
    """The system with the lines of some scalars closed by static systems."""
    closed = [line for line, tag in enumerate(system.tags) if tag in parts]
    kept = [line for line, tag in enumerate(system.tags) if tag not in parts]
    rows, cols = ([*kept, *range(system.lines, size), *closed] for size in system.matrix.shape)
    upper = LFT(system.matrix[np.ix_(rows, cols)], tuple(system.tags[line] for line in kept))
    lower = diagonal([parts[system.tags[line]] for line in closed])
    return form_of(algebra.star(_expression(upper), _expression(lower), *lower.shape)).system
