"""The rule that says which poles a scalar fraction has.

A fraction is cleared as on paper. Each sum in it is put over the least common denominator of its
terms, and a denominator that is common to top and bottom goes. Nothing else does: a zero of one
factor never cancels a pole of another. Denominators are compared as expressions, not by their
values, so what cancels does so for every value of the blocks.

Write each node as N / D, where N and D are lists of polynomial factors. Then:

    realised system    N = det [[sI - A, -B], [C, D]],  D = det(sI - A)
    Σ Nₖ / Dₖ          N = Σ Nₖ (D / Dₖ),               D = lcm(Dₖ)
    (N₁/D₁) (N₂/D₂)    N = N₁ N₂,                       D = D₁ D₂
    (N₁/D₁) / (N₂/D₂)  N = N₁ (D₂ / F),                 D = (D₁ / F) N₂

In the last line F = gcd(D₁, D₂) if the divisor is a sum, and F = 1 otherwise. The first line is
Schur's formula for a determinant. The poles of the node are the roots of D.

This gives a closed loop the poles of its state matrix. With L = n / d, the sum 1 + L is
(d + n) / d. In L / (1 + L) the factor F is d, which leaves n / (d + n). And d + n is the
characteristic polynomial of the loop, since det(sI - A + B (1 + D)⁻¹ C) = d (1 + L) / (1 + D). A
root that n and d share is still a root of d + n, so a hidden mode stays.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import reduce

from . import nodes
from .arithmetic import SingularError
from .common_factors import aligned
from .determinant import Determinant
from .nodes import Leaf, Node, Product, Sum, common, without


@nodes.memoised
def cleared(node: Node) -> Product:
    """The node as one fraction of polynomials. What depends on s below the line gives its poles."""
    if isinstance(node, Leaf) and node.has_poles:
        top, bottom = (Determinant(node, is_numerator=side) for side in (True, False))
        return Product(1.0, [top], [bottom])
    if node.is_static or not node.children:
        return nodes.as_product(node)
    if isinstance(node, Sum):
        return _over_common_denominator(node) if node.has_poles else _factored(node)
    return cancellation(nodes.as_product(node))[0]


def poles(*operands: Node) -> list[Node]:
    """The factors of the operands' denominators, all together."""
    return [x for operand in operands for x in dynamic(cleared(operand).below)]


def zeros(*operands: Node) -> list[Node]:
    """The factors of the operands' numerators, all together."""
    return [x for operand in operands for x in dynamic(cleared(operand).above)]


def dynamic(factors: Iterable[Node]) -> list[Node]:
    """The factors that depend on s."""
    return [factor for factor in factors if not factor.is_static]


def degree(polynomials: Iterable[Node]) -> int:
    """The degree of a product of polynomials, if no leading terms cancel."""
    return sum(map(_degree, polynomials))


@nodes.memoised
def _degree(polynomial: Node) -> int:
    if isinstance(polynomial, Determinant):
        return polynomial.degree
    if isinstance(polynomial, Leaf):
        return polynomial.form.degree
    return (max if isinstance(polynomial, Sum) else sum)([0, *map(_degree, polynomial.children)])


def are_equal(first: Sequence[Node], second: Sequence[Node]) -> bool:
    """Whether two lists of polynomials have the same product, but for a static factor."""
    first, second = map(dynamic, aligned(without(first, second), without(second, first)))
    return len(first) == len(second) and not without(first, second)


def literal_poles(product: Product) -> list[Node]:
    """The poles of a product if its factors are connected in series, and nothing cancels."""
    return poles(*product.above) + zeros(*product.below)


def divided(top: Node, bottom: Node) -> Product:
    """``top / bottom``, in which the denominators that both have are cleared.

    A sum with poles stays below the line, so that in ``G * (1 / (1 + G * K))`` it clears the
    denominator of G later. Other denominators are cleared now or never: once they are above the
    line they are zeros, as those of a controller that inverts its plant.
    """
    flipped = nodes.times(top, nodes.reciprocal(bottom))
    divisor = nodes.as_product(bottom)
    has_system = any(isinstance(x, Leaf) and x.has_poles for x in divisor.above)
    if not (dynamic(divisor.below) or has_system):
        return flipped  # No denominator of the divisor would move above the line.
    if not (top.has_poles or divisor.has_fraction):
        return flipped  # There is nothing for it to cancel.
    # A sum of one term is a pair of brackets, which later products do not open.
    whole = nodes.times(top, Product(1.0, below=[Sum([divisor])]))
    if are_equal(poles(whole), poles(flipped)) and (flipped.divisors or _is_plain(flipped)):
        return flipped
    return Product(1.0, [Sum([whole])])


def cancellation(product: Product) -> tuple[Product, list[Node]]:
    """The cleared product, and the denominators of its divisors that found nothing to cancel.

    It is the product rule for the other factors, and then the quotient rule for each divisor.
    """
    factors = [cleared(factor) for factor in product.above]
    factors += [_inverse(factor) for factor in without(product.below, product.divisors)]
    result, spare = nodes.product_of([Product(product.gain), *factors]), []
    # Inner loops go first. The denominators of a divisor never cancel its own numerator, which
    # may hold a hidden mode.
    for divisor in sorted(product.divisors, key=lambda divisor: divisor.height):
        inverse = _inverse(divisor)
        below, above = aligned(result.below, inverse.above)
        shared = dynamic(common(below, above))  # This is F.
        above = without(above, shared)
        spare += dynamic(above)
        result = nodes.times(
            Product(result.gain, result.above, without(below, shared)),
            Product(inverse.gain, above, inverse.below),
        )
    return result, spare


def divided_out(product: Product) -> Iterator[tuple[Sum, Node]]:
    """Each divisor with each denominator that all its terms have, and that the rest has too.

    Such a pole leaves no trace. That of L in L / (1 + L) does: the feedback only moves it.
    """
    for divisor in product.divisors:
        if everywhere := _poles_of_all_terms(divisor):
            rest = Product(1.0, product.above, without(product.below, [divisor]))
            # A lone sum above the line is read in the same way, so (1 + L) / L is 1 / L + 1.
            theirs = _poles_of_all_terms(rest) if len(dynamic(rest.children)) == 1 else poles(rest)
            for factor in dynamic(common(*aligned(everywhere, theirs))):
                yield divisor, factor


@nodes.memoised
def _poles_of_all_terms(node: Node) -> list[Node]:
    """The poles of a node that no term of a sum in it lacks."""
    if not node.has_poles:
        return []
    if isinstance(node, Sum):
        if not all(term.has_poles for term in node.children):
            return []
        return reduce(common, aligned(*map(_poles_of_all_terms, node.children)))
    if isinstance(node, Product) and not node.divisors:
        return [x for factor in node.above for x in _poles_of_all_terms(factor)] + zeros(
            *node.below
        )
    return poles(node)


def _is_plain(product: Product) -> bool:
    """Whether no sum in a product has a denominator in two of its terms."""
    sums = (x for x in nodes.descendants([product]) if isinstance(x, Sum) and x.has_poles)
    return all(are_equal(poles(*x.children), poles(x)) for x in sums)


def _inverse(node: Node) -> Product:
    if cleared(node).gain == 0:
        raise SingularError("division by something whose nominal value is zero")
    return nodes.reciprocal(cleared(node))


def _over_common_denominator(node: Sum) -> Product:
    """Σ Nₖ (D / Dₖ) over D = lcm(Dₖ). A static divisor stays with its own term."""
    terms = [cleared(term) for term in node.children]
    if len(terms) == 1:
        return terms[0]
    belows = aligned(*(term.below for term in terms))
    denominator = nodes.union(map(dynamic, belows))
    numerator = nodes.plus(
        Product(term.gain, [*term.above, *without(denominator, own)], without(own, denominator))
        for term, own in zip(terms, belows, strict=True)
        if term.gain
    )
    return nodes.times(cleared(numerator), Product(1.0, below=denominator))


def _factored(polynomial: Sum) -> Product:
    """A polynomial with the factors that all its terms have, as s in J s² + b s, taken out."""
    if any(term.is_static for term in polynomial.children):
        return nodes.as_product(polynomial)
    terms = [cleared(term) for term in polynomial.children]
    aboves = aligned(*(term.above for term in terms))
    shared = dynamic(reduce(common, aboves))
    if not shared:
        return nodes.as_product(polynomial)
    rest = nodes.plus(
        Product(term.gain, without(own, shared), term.below)
        for term, own in zip(terms, aboves, strict=True)
    )
    return nodes.times(Product(1.0, shared), rest)
