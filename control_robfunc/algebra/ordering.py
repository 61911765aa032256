"""The realisation of a tree as it stands, with the factors of each product in some order."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from . import forms, nodes
from .cascade import Section, balanced, cascades, graded, in_series
from .forms import Form
from .lft import STATE
from .nodes import Column, Leaf, Node, Product, Quotient, Sum

#: A product that makes new copies of blocks is tried in both directions, from this many on.
_MANY_REPEATS = 12


class Layout:
    """One way to order the factors of every product under `roots`.

    Copies of a parameter can be merged if they read the same signal or drive the same one. So
    static factors are sorted alike in all products, with the divisors and the most widely
    shared factors at one end: the output end, or with `mirrored` the input end. They stand
    before the dynamics if `gains_first` is set, and after them otherwise.
    """

    def __init__(
        self, roots: Sequence[Node] = (), *, gains_first: bool = True, mirrored: bool = False
    ) -> None:
        self.gains_first, self.mirrored = gains_first, mirrored
        #: Whether every quotient so far is well-posed wherever it exists.
        self.is_regular = True
        self._forms: dict[bytes, Form] = {}
        tree = list(nodes.descendants(roots))
        uses = Counter(key for node in tree for key in {child.key for child in node.children})
        self._ranks = {node.key: (uses[node.key], -k) for k, node in enumerate(tree)}
        for node in tree:
            self.form(node)

    def form(self, node: Node) -> Form:
        """The realisation of a node."""
        if node.key not in self._forms:
            self._forms[node.key] = self._realise(node)
        return self._forms[node.key]

    def _realise(self, node: Node) -> Form:
        if isinstance(node, Leaf):
            self.is_regular &= node.form.is_regular
            return node.form
        if isinstance(node, Sum):
            return forms.total(*map(self.form, node.children))
        if isinstance(node, Column):
            parts = [(self.form(part), row, 0) for part, row in node.parts]
            return forms.assemble(np.zeros(node.shape), parts) @ self.form(node.factor)
        if isinstance(node, Quotient):
            quotient = forms.quotient(self.form(node.children[0]))
            self.is_regular &= quotient.is_regular
            return quotient
        return self._product(nodes.as_product(node))

    def _product(self, product: Product) -> Form:
        factors = [(factor, False) for factor in product.above]
        factors += [(factor, True) for factor in product.below]
        static = sorted(
            ((factor, divides) for factor, divides in factors if factor.is_static),
            key=lambda pair: (pair[1], self._ranks.get(pair[0].key, (0, 0))),
            reverse=self.mirrored,
        )
        gains = [self._factor(*pair) for pair in static]
        scale = [forms.constant([[product.gain]])] * (product.gain != 1 or not factors)
        dynamic = [pair for pair in factors if not pair[0].is_static]

        def best_chain(mirrored: bool) -> Form:
            candidates = [
                in_series((gains + chain if self.gains_first else chain + gains) + scale)
                for chain in self._dynamics(dynamic, mirrored)
            ]
            return min(candidates, key=cost)

        best = best_chain(self.mirrored)
        # A derivative of a large system copies its blocks. In a ladder, each section would.
        if len(dynamic) > 1 and (repeats := cost(best)[2]) >= _MANY_REPEATS:
            given = sum(cost(self.form(factor))[2] for factor, _ in factors)
            if repeats > given + len(factors):
                best = min(best, best_chain(not self.mirrored), key=cost)
        return best

    def _factor(self, node: Node, divides: bool) -> Form:
        if not divides:
            return self.form(node)
        inverse = forms.inverse(self.form(node))
        self.is_regular &= inverse.is_regular
        return graded(inverse, self.form(node))

    def _dynamics(self, factors: list[tuple[Node, bool]], mirrored: bool) -> list[list[Form]]:
        """Ways to put the dynamic factors in a chain, in the order of the signal flow."""
        given, sections, numerators = [], [], []
        for node, divides in factors:
            form = self._factor(node, divides)
            if node.has_given_states:
                given.append(form)
            elif form.degree:
                numerators.append(form)
            else:
                sections.append(Section(form, self.form(node).degree))
        given.sort(key=lambda form: form.degree)
        step = -1 if mirrored else 1
        if not (sections or numerators):
            return [given[::step]]
        return [
            [*given, balanced(in_series(chain[::step]))][::step]
            for chain in cascades(sections, numerators)
        ]


def literal_draft(root: Node) -> Form:
    """Some realisation of a tree as it stands. Any will do, so it is kept on the nodes."""
    return root.draft or _Draft([root]).form(root)


class _Draft(Layout):
    def form(self, node: Node) -> Form:
        if node.draft is None:
            self.is_regular = True
            form = self._realise(node)
            is_regular = self.is_regular and all(self.form(x).is_regular for x in node.children)
            node.draft = form if is_regular else replace(form, is_regular=False)
        return node.draft


@forms.remembered
def cost(form: Form) -> tuple[int, int, int, bool]:
    """The degree, the states, the repetitions, and whether Δ feeds through to itself."""
    system = form.system
    lines = [line for line, tag in enumerate(system.tags) if tag != STATE]
    needed = sum(tag.side for tag in set(system.tags) - {STATE})
    # The lines of analysis points are not part of the finished Δ.
    closed = [line for line in lines if not system.tags[line].key.startswith("point ")]
    feeds_itself = bool(system.matrix.take(closed, 0).take(closed, 1).any())
    return form.degree, system.states, len(lines) - needed, feeds_itself
