"""The numerator and the denominator of a realised system, as polynomials in s."""

from functools import cache, cached_property

import numpy as np

from . import nodes
from .forms import Form
from .lft import LFT
from .nodes import Leaf, Node, Product
from .reduction import reduced

#: The most minors of one determinant: enough for a full matrix of order 9, or a long chain.
_MOST_MINORS = 1100

#: Static coefficients, by the power of s that each multiplies.
Coefficients = dict[int, Product]


class Determinant(Node):
    """det(sI - A) of a scalar leaf or, for its numerator, the determinant of its system matrix.

    It mostly serves as a name for the leaf's poles or zeros, and is seldom multiplied out.
    """

    is_static, has_poles, has_given_states = False, False, True

    def __init__(self, leaf: Leaf, *, is_numerator: bool) -> None:
        self.form, self.is_numerator = leaf.form, is_numerator
        self.size = leaf.size * 2 ** (leaf.form.system.states - 1)
        self.key = nodes.digest(b"zeros" if is_numerator else b"poles", leaf.key)

    @property
    def degree(self) -> int:
        """Its degree; for a numerator, the most that it can be."""
        return self.form.system.states + self.is_numerator * self.form.degree

    @cached_property
    def polynomial(self) -> Product:
        """The polynomial, with expressions in the blocks for its coefficients."""
        n = self.form.system.states
        found = _determinant(_system_matrix(self.form, n + self.is_numerator))
        powers = np.eye(max(found, default=0) + 1)
        plain = sum((x.gain * powers[k] for k, x in found.items() if not x.children), 0 * powers[0])
        uncertain = [
            nodes.times(x, nodes.polynomial(powers[k, ::-1]))
            for k, x in sorted(found.items(), reverse=True)
            if x.children
        ]
        return nodes.plus([*uncertain, nodes.polynomial(plain[::-1])])


def multiplied_out(root: Node) -> Node:
    """The same tree, with a polynomial in the place of each `Determinant`."""
    done: dict[bytes, Node] = {}
    for node in nodes.descendants([root], lambda node: not node.has_given_states):
        if isinstance(node, Determinant):
            done[node.key] = node.polynomial
        else:
            done[node.key] = nodes.with_children(node, lambda child: done.get(child.key, child))
    return done.get(root.key, root)


def _system_matrix(form: Form, size: int) -> list[dict[int, Coefficients]]:
    """The entries other than zero of the first rows and columns of [[sI - A, -B], [C, D]]."""
    static, n = form.system.opened(), form.system.states
    rows: list[dict[int, Coefficients]] = [{} for _ in range(size)]
    for row in range(size):
        for col in range(n if size == n else static.shape[1]):
            entry = nodes.times(Product(-1.0 if row < n else 1.0), _entry(static, row, col))
            if entry.gain:
                # An improper form has a column for each derivative of its input.
                rows[row].setdefault(min(col, n), {})[max(col - n, 0)] = entry
        if row < n:
            rows[row].setdefault(row, {})[1] = Product(1.0)
    return rows


def _entry(static: LFT, row: int, col: int) -> Node:
    system = reduced(static.take([row], [col]))
    return Leaf(Form(system)) if system.tags else Product(system.direct.item())


def _determinant(matrix: list[dict[int, Coefficients]]) -> Coefficients:
    """Laplace's expansion along the sparsest rows. It divides by nothing that could vanish."""

    @cache
    def minor(rows: tuple[int, ...], cols: tuple[int, ...]) -> Coefficients:
        if not rows:
            return {0: Product(1.0)}
        if minor.cache_info().misses > _MOST_MINORS:
            raise ValueError(
                f"this fraction can be cleared only by turning a system with {len(matrix)} or so "
                "states into polynomials, and it is too large for that. Write the loop with "
                "rf.feedback or rf.interconnect, so that each system appears once."
            )
        i = min(range(len(rows)), key=lambda i: len(matrix[rows[i]].keys() & set(cols)))
        terms: dict[int, list[Product]] = {}
        for j, col in enumerate(cols):
            for power, entry in matrix[rows[i]].get(col, {}).items():
                signed = Product((-1) ** (i + j) * entry.gain, entry.above)
                for k, rest in minor(rows[:i] + rows[i + 1 :], cols[:j] + cols[j + 1 :]).items():
                    terms.setdefault(power + k, []).append(nodes.times(signed, rest))
        return {k: total for k, own in terms.items() if (total := nodes.plus(own)).gain}

    return minor(*[tuple(range(len(matrix)))] * 2)
