"""The tree of a scalar expression.

Scalars commute, and the order in which they are wired decides how often a parameter is repeated
in Δ. So sums and products stay symbolic until a model is needed. A matrix is always a `Leaf`.
"""

import hashlib
import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property, reduce, wraps
from itertools import chain
from typing import Any, TypeVar

import numpy as np

from .._types import Array
from ..models.steps import Polynomial, Step
from . import forms, limits
from .arithmetic import ROUNDING
from .forms import Form

#: Nested sums of more terms are realised at once, and not one partial sum after another.
_LONG_SUM = 16
#: Above this height a tree is worked on from the bottom up, since Python's stack is short.
_TALL = 40
#: The `Node.nesting` of a ladder of two sections, written as a recurrence.
LEAST_NESTING = 3

T = TypeVar("T")


class Node:
    """An immutable expression. Nodes that were built alike have the same `key`."""

    key: bytes
    children: tuple["Node", ...] = ()
    shape: tuple[int, int] = (1, 1)
    #: Whether it is free of s, and whether it may have poles.
    is_static: bool
    has_poles: bool
    #: Whether it holds a realised system, whose states must keep their meaning.
    has_given_states: bool
    #: Whether it divides, anywhere, by a sum with poles.
    has_fraction: bool = False
    #: How deep sums that depend on s are nested in it above the line, as in a recurrence.
    nesting: int = 0
    #: Whether it divides, anywhere, by a sum that is nested as deep as in a recurrence.
    has_recurrence: bool = False
    #: The levels of nodes below it.
    height: int = 0
    #: Its states, powers of s and copies of blocks as written, before any are merged.
    size: int
    #: The coefficients, if it is a monic polynomial with no uncertainty.
    coefficients: Array | None = None
    #: Some realisation of the tree as it stands, once one has been needed.
    draft: Form | None = None

    @cached_property
    def memo(self) -> dict[Any, Any]:
        """What has been worked out about this node."""
        return {}

    def _adopt(self, children: Iterable["Node"]) -> None:
        """Take on the children, and what follows from them."""
        self.children = tuple(children)
        self.is_static, self.has_poles, self.has_given_states, self.size = True, False, False, 0
        for child in self.children:
            self.is_static &= child.is_static
            self.has_poles |= child.has_poles
            self.has_given_states |= child.has_given_states
            self.has_fraction |= child.has_fraction
            self.has_recurrence |= child.has_recurrence
            self.size += child.size
            if child.height >= self.height:
                self.height = child.height + 1


class Leaf(Node):
    """A system that has been realised, with the `steps` by which it was written, if any."""

    def __init__(self, form: Form, steps: Step | None = None) -> None:
        self.form = self.draft = form
        self.steps = steps
        self.shape, self.size = form.shape, form.system.lines + form.degree
        self.has_poles = self.has_given_states = form.system.states > 0
        self.is_static = not self.has_poles and form.degree == 0
        layout = repr((form.system.tags, form.degree, form.shape)).encode()
        self.key = digest(b"leaf", layout, (form.system.matrix + 0.0).tobytes())


class Sum(Node):
    """The sum of `terms`. Its children are the same, unless it is long.

    The `addends` are what was added, before any polynomial among them was opened into its terms.
    """

    children: tuple["Product", ...]

    def __init__(self, terms: Iterable["Product"], addends: Sequence["Product"] = ()) -> None:
        self.terms = tuple(terms)
        self._adopt(self.terms)
        self.addends = self.terms
        if not self.is_static:
            self.addends = tuple(addends) or self.terms
            self.nesting = 1 + max([term.nesting for term in self.terms])
        #: The terms with every nested sum opened.
        self.flat = self.terms
        if self.has_poles:
            self.flat = tuple(chain.from_iterable(map(_flattened, self.terms)))
            if len(self.flat) > _LONG_SUM:
                self.children = self.flat
                self.height = max(x.height - 1 if _sum_in(x) else x.height + 1 for x in self.terms)
        limits.check_operands(len(self.flat))
        if self.has_poles and len(self.flat) > limits.MAX_STATES:
            # Even if the sum is cleared in a fraction, each distinct denominator takes a state.
            limits.check_states(len({x.key for term in self.flat for x in _pole_sources(term)}))
        self.key = digest(b"sum", *sorted([term.key for term in self.terms]))


class Product(Node):
    """``gain * above[0] * above[1] * ... / (below[0] * ...)``, of leaves and sums."""

    def __init__(self, gain: float, above: Iterable[Node] = (), below: Iterable[Node] = ()) -> None:
        if not math.isfinite(gain):
            raise ValueError("a gain in the model overflows the range of floating-point numbers")
        self.gain, self.above, self.below = float(gain), tuple(above), tuple(below)
        limits.check_operands(len(self.above) + len(self.below))
        self._adopt(self.above + self.below)
        self.has_poles |= not all(factor.is_static for factor in self.below)
        #: The sums with poles that it divides by, which make it a fraction.
        self.divisors = [x for x in self.below if isinstance(x, Sum) and x.has_poles]
        self.has_fraction |= bool(self.divisors)
        self.nesting = max([factor.nesting for factor in self.above], default=0)
        self.has_recurrence |= any(factor.nesting >= LEAST_NESTING for factor in self.below)
        self.key = digest(
            self.gain.hex().encode(),
            *sorted([factor.key for factor in self.above]),
            b"over",
            *sorted([factor.key for factor in self.below]),
        )


class Column(Node):
    """The top and the bottom of a fraction as two outputs, with the states of `factor` once.

    It is `factor` times the sum of the ``(part, row)``. A part that is a column fills both rows.
    """

    shape = (2, 1)

    def __init__(self, factor: Node, parts: Sequence[tuple[Node, int]]) -> None:
        self.factor, self.parts = factor, tuple(parts)
        self._adopt([factor, *(part for part, _ in parts)])
        self.key = digest(b"column", factor.key, *(x.key + bytes([row]) for x, row in parts))


class Quotient(Node):
    """The first output of a column divided by the second."""

    def __init__(self, column: Column) -> None:
        self._adopt([column])
        self.has_given_states = True
        self.key = digest(b"quotient", column.key)


def memoised(function: Callable[[Node], T]) -> Callable[[Node], T]:
    """Keep on each node the value of a function that recurses into the node's children."""
    name = function.__name__

    @wraps(function)
    def recall(node: Node) -> T:
        if name not in node.memo:
            for tall in descendants([node], lambda x: x.height <= _TALL or name in x.memo):
                tall.memo[name] = function(tall)
            if name not in node.memo:
                node.memo[name] = function(node)
        return node.memo[name]

    return recall


def as_product(node: Node) -> Product:
    return node if isinstance(node, Product) else Product(1.0, [node])


def polynomial(coefficients: Array) -> Product:
    """A polynomial with no uncertainty, the highest power first."""
    coefficients = np.trim_zeros(np.asarray(coefficients, dtype=float), "f")
    if coefficients.size <= 1:
        return Product(coefficients.sum())
    monic = coefficients / coefficients[0]
    leaf = Leaf(forms.polynomial(monic), Step(Polynomial(coefficients)))
    leaf.coefficients = monic
    return Product(coefficients[0], [leaf])


def times(left: Node, right: Node) -> Product:
    """The product. Only static factors cancel: a pole stays, even under an equal zero."""
    first, second = as_product(left), as_product(right)
    above, below = first.above + second.above, first.below + second.below
    gain = first.gain * second.gain
    if gain == 0 and first.gain != 0 and second.gain != 0:
        raise ValueError("a gain in the model underflows the range of floating-point numbers")
    if gain == 0 and not (first.has_poles or second.has_poles):
        return Product(0.0)
    cancelled = common([factor for factor in above if factor.is_static], below)
    return Product(gain, without(above, cancelled), without(below, cancelled))


def reciprocal(node: Node) -> Product:
    product = as_product(node)
    return Product(1 / product.gain, product.below, product.above)


def plus(operands: Iterable[Node]) -> Product:
    """The sum. A sum with poles stays whole inside it, so that L can be found in 1 + L."""
    terms: list[Product] = []
    addends = [as_product(operand) for operand in operands]
    for operand in addends:
        terms += [operand] if operand.has_poles else summands(operand)
    numbers = [term.gain for term in terms if not term.children]
    terms = [term for term in terms if term.children]
    if abs(sum(numbers)) > ROUNDING * sum(map(abs, numbers)) or math.isinf(sum(numbers)):
        terms.append(Product(sum(numbers)))
    if len(terms) > 1:
        return Product(1.0, [Sum(terms, [x for x in addends if x.gain or x.has_poles])])
    return terms[0] if terms else Product(0.0)


def summands(product: Product) -> Sequence[Product]:
    """The terms of a number times a sum; any other product is its own only term."""
    inner = _sum_in(product)
    return _scaled(product.gain, inner.children) if inner else [product]


def with_children(node: Node, replacement: Callable[[Node], Node]) -> Node:
    """A sum or a product with each child replaced. It is the same object if none changes."""
    children = [replacement(child) for child in node.children]
    if all(new is old for new, old in zip(children, node.children, strict=True)):
        return node
    if not isinstance(node, Product):
        return plus(children)
    count = len(node.above)
    return product_of([Product(node.gain), *children[:count], *map(reciprocal, children[count:])])


def product_of(operands: Iterable[Node]) -> Product:
    """`times` of several operands."""
    products = [as_product(operand) for operand in operands]
    gain = reduce(times, (Product(x.gain) for x in products if x.gain != 1), Product(1.0)).gain
    above = [factor for product in products for factor in product.above]
    below = [factor for product in products for factor in product.below]
    return times(Product(gain, above), Product(1.0, below=below))


def _sum_in(product: Product) -> Sum | None:
    if len(product.above) == 1 and not product.below and isinstance(product.above[0], Sum):
        return product.above[0]
    return None


def _pole_sources(term: Product) -> list[Node]:
    return [x for x in term.above if x.has_poles] + [x for x in term.below if not x.is_static]


def _flattened(term: Product) -> Sequence[Product]:
    inner = _sum_in(term)
    return _scaled(term.gain, inner.flat) if inner else [term]


def _scaled(gain: float, terms: Sequence[Product]) -> Sequence[Product]:
    return terms if gain == 1 else [Product(gain * x.gain, x.above, x.below) for x in terms]


def common(first: Sequence[Node], second: Sequence[Node]) -> list[Node]:
    """The factors of `first` that have a partner of their own in `second`."""
    return _split(first, second)[0]


def without(factors: Sequence[Node], removed: Sequence[Node]) -> list[Node]:
    """The factors that are left when one is taken away for each of `removed`."""
    return _split(factors, removed)[1]


def union(lists: Iterable[Sequence[Node]]) -> list[Node]:
    """Each factor as often as the list that has it most often: the least common multiple."""
    found: dict[tuple[bytes, int], Node] = {}
    for factors in lists:
        counts: Counter[bytes] = Counter()
        for factor in factors:
            counts[factor.key] += 1
            found.setdefault((factor.key, counts[factor.key]), factor)
    return list(found.values())


def _split(first: Sequence[Node], second: Sequence[Node]) -> tuple[list[Node], list[Node]]:
    if not (first and second):
        return [], list(first)
    partners, paired, single = Counter([factor.key for factor in second]), [], []
    for factor in first:
        if partners.get(factor.key):
            partners[factor.key] -= 1
            paired.append(factor)
        else:
            single.append(factor)
    return paired, single


def descendants(
    roots: Sequence[Node], skip: Callable[[Node], bool] = lambda node: False
) -> Iterator[Node]:
    """Each distinct node once, from left to right and after its children, at any depth."""
    seen, stack = set(), [(root, False) for root in reversed(roots)]
    while stack:
        node, expanded = stack.pop()
        if expanded:
            yield node
        elif node.key not in seen and not skip(node):
            seen.add(node.key)
            stack += [(node, True), *((child, False) for child in reversed(node.children))]


def digest(*parts: bytes) -> bytes:
    return hashlib.blake2b(b"|".join(parts), digest_size=16).digest()
