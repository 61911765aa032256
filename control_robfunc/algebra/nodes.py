"""The tree of a scalar expression.

Scalars commute, and the order in which they are wired decides how often a parameter is repeated
in Δ. So sums and products stay symbolic until a model is needed. A matrix is always a `Leaf`.
"""

import hashlib
import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from .._types import Array
from . import forms
from .arithmetic import ROUNDING
from .forms import Form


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
    #: The coefficients, if it is a monic polynomial with no uncertainty.
    coefficients: Array | None = None
    #: Some realisation, once one has been needed.
    draft: Form | None = None


class Leaf(Node):
    """A system that has been realised."""

    def __init__(self, form: Form) -> None:
        self.form = self.draft = form
        self.shape = form.shape
        self.has_poles = self.has_given_states = form.system.states > 0
        self.is_static = not self.has_poles and form.degree == 0
        layout = repr((form.system.tags, form.degree, form.shape)).encode()
        self.key = _digest(b"leaf", layout, (form.system.matrix + 0.0).tobytes())


class Sum(Node):
    def __init__(self, terms: Iterable["Product"]) -> None:
        self.terms = tuple(terms)
        self.children = self.terms
        self.is_static = all(term.is_static for term in self.terms)
        self.has_poles = any(term.has_poles for term in self.terms)
        self.has_given_states = any(term.has_given_states for term in self.terms)
        self.key = _digest(b"sum", *sorted(term.key for term in self.terms))


class Product(Node):
    """``gain * above[0] * above[1] * ... / (below[0] * ...)``, of leaves and sums."""

    def __init__(self, gain: float, above: Iterable[Node] = (), below: Iterable[Node] = ()) -> None:
        if not math.isfinite(gain):
            raise ValueError("a gain in the model overflows the range of floating-point numbers")
        self.gain, self.above, self.below = float(gain), tuple(above), tuple(below)
        self.children = self.above + self.below
        self.is_static = all(factor.is_static for factor in self.children)
        self.has_given_states = any(factor.has_given_states for factor in self.children)
        self.has_poles = any(factor.has_poles for factor in self.above) or not all(
            factor.is_static for factor in self.below
        )
        self.key = _digest(
            self.gain.hex().encode(),
            *sorted(factor.key for factor in self.above),
            b"over",
            *sorted(factor.key for factor in self.below),
        )


def as_product(node: Node) -> Product:
    return node if isinstance(node, Product) else Product(1.0, [node])


def polynomial(coefficients: Array) -> Product:
    """A polynomial with no uncertainty, the highest power first."""
    coefficients = np.trim_zeros(np.asarray(coefficients, dtype=float), "f")
    if coefficients.size <= 1:
        return Product(coefficients.sum())
    monic = coefficients / coefficients[0]
    leaf = Leaf(forms.polynomial(monic))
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
    for operand in map(as_product, operands):
        terms += [operand] if operand.has_poles else summands(operand)
    numbers = [term.gain for term in terms if not term.children]
    terms = [term for term in terms if term.children]
    if abs(sum(numbers)) > ROUNDING * sum(map(abs, numbers)) or math.isinf(sum(numbers)):
        terms.append(Product(sum(numbers)))
    if len(terms) > 1:
        return Product(1.0, [Sum(terms)])
    return terms[0] if terms else Product(0.0)


def summands(product: Product) -> list[Product]:
    """The terms of a number times a sum; any other product is its own only term."""
    if len(product.above) != 1 or product.below or not isinstance(product.above[0], Sum):
        return [product]
    terms = product.above[0].terms
    if product.gain == 1:
        return list(terms)
    return [Product(product.gain * term.gain, term.above, term.below) for term in terms]


def common(first: Sequence[Node], second: Sequence[Node]) -> list[Node]:
    """The factors of `first` that have a partner of their own in `second`."""
    return _split(first, second)[0]


def without(factors: Sequence[Node], removed: Sequence[Node]) -> list[Node]:
    """The factors that are left when one is taken away for each of `removed`."""
    return _split(factors, removed)[1]


def _split(first: Sequence[Node], second: Sequence[Node]) -> tuple[list[Node], list[Node]]:
    keys, paired, single = [factor.key for factor in second], [], []
    for factor in first:
        if factor.key in keys:
            keys.remove(factor.key)
            paired.append(factor)
        else:
            single.append(factor)
    return paired, single


def descendants(roots: Sequence[Node]) -> Iterator[Node]:
    """Each distinct node once, from left to right and after its children, at any depth."""
    seen, stack = set(), [(root, False) for root in reversed(roots)]
    while stack:
        node, expanded = stack.pop()
        if expanded:
            yield node
        elif node.key not in seen:
            seen.add(node.key)
            stack += [(node, True), *((child, False) for child in reversed(node.children))]


def _digest(*parts: bytes) -> bytes:
    return hashlib.blake2b(b"|".join(parts), digest_size=16).digest()
