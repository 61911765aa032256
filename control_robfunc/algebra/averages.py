"""The pole at 0 that (1 - delay) / s does not have.

A sum S of exact delays that vanishes at s = 0, where every delay is 1, is divisible by s. With
Φ = (1 - e^(-sτ)) / (sτ), the moving average, the quotient follows from

    (e^(-sτ) - 1) / s = -τ Φ,    (a b - a(0) b(0)) / s = b (a - a(0)) / s + a(0) (b - b(0)) / s.

So a product that has such a sum above the line and the factor s below it is rewritten with Φ, and
never gets the integrator. Any other pole under a zero stays, as everywhere in the algebra.
"""

from collections.abc import Mapping

import numpy as np

from ..models.delays import ExactDelay
from ..uncertainty.block import Block
from . import nodes
from .forms import Form
from .layout import draft
from .lft import LFT, Tag
from .nodes import Leaf, Node, Product, Sum
from .reduction import is_zero


def line_of(delay: ExactDelay) -> Leaf:
    """The leaf of an exact delay."""
    return Leaf(Form(LFT(np.array([[0.0, 1.0], [1.0, 0.0]]), (Tag(delay.identity),))))


def with_averages(node: Node, blocks: Mapping[str, Block]) -> tuple[Node, Mapping[str, Block]]:
    """A scalar product without its removable poles at 0, and the blocks that it then has."""
    delays = [x for x in blocks.values() if isinstance(x, ExactDelay) and not x.is_average]
    if not delays or not isinstance(node, Product):
        return node, blocks
    division = _Division({line_of(delay).key: delay for delay in delays})
    product = node
    for factor in node.above:
        integrator = next(filter(_has_root_at_zero, product.below), None)
        if integrator is None or not (isinstance(factor, Sum) and factor.is_static):
            continue
        if (quotient := division.quotient(factor)) is not None:
            assert integrator.coefficients is not None
            above = nodes.without(product.above, [factor])
            rest = Product(product.gain, above, nodes.without(product.below, [integrator]))
            lower = nodes.polynomial(integrator.coefficients[:-1])
            product = nodes.product_of([rest, quotient, nodes.reciprocal(lower)])
    if product is node:
        return node, blocks
    return product, {**blocks, **division.averages}


def _has_root_at_zero(node: Node) -> bool:
    return node.coefficients is not None and node.coefficients[-1] == 0


class _Division:
    """Division by s of static sums of the `delays`, which are given by the keys of their leaves."""

    def __init__(self, delays: Mapping[bytes, ExactDelay]) -> None:
        self.delays = delays
        #: The moving averages that the quotients have.
        self.averages: dict[str, Block] = {}

    def quotient(self, node: Sum) -> Product | None:
        """``node / s``, or None if that has a pole at 0, or if a delay is out of reach."""
        keys = {delay.identity for delay in self.delays.values()}

        def has_delay(part: Node) -> bool:
            return any(tag.key in keys for tag in draft(part).system.tags)

        if not has_delay(node):
            return None
        for part in nodes.descendants([node]):
            if isinstance(part, Leaf) and part.key not in self.delays and has_delay(part):
                return None
            if isinstance(part, Product) and any(map(has_delay, part.below)):
                return None
        return self._slope(node) if is_zero(draft(self._at_zero(node)).system) else None

    def _at_zero(self, node: Node) -> Node:
        if isinstance(node, Leaf):
            return Product(1.0) if node.key in self.delays else node
        return nodes.with_children(node, self._at_zero)

    def _slope(self, node: Node) -> Product:
        """``(node - node at s = 0) / s``."""
        if isinstance(node, Sum):
            return nodes.plus(map(self._slope, node.children))
        if isinstance(node, Product):
            terms = []
            for k, factor in enumerate(node.above):
                rest = Product(node.gain, node.above[k + 1 :], node.below)
                earlier = map(self._at_zero, node.above[:k])
                terms.append(nodes.product_of([*earlier, self._slope(factor), rest]))
            return nodes.plus(terms)
        if node.key not in self.delays:
            return Product(0.0)
        average = self.delays[node.key].average()
        self.averages[average.identity] = average
        if not average.reads:
            return Product(-average.nominal, [line_of(average)])
        return Product(-1.0, [Leaf(Form(average.realisation)), line_of(average)])
