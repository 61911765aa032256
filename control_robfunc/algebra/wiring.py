"""Rewriting a fraction so that, realised as it stands, it has the poles that `fractions` gives it.

Taken literally, L / (1 + L) holds L twice, and the poles of one copy stay as hidden modes. The
cleared polynomials never have that fault, but they repeat parameters and lose digits. So
wirings that keep the operands whole are tried first, and each is held against the rule.

The poles of a wiring follow from three facts about state-space connections:

- systems in series or in parallel have the poles of both;
- the inverse of a system has that system's zeros for its poles;
- for one system with the outputs [y; u] = [n₁; n₂] e / d, the system from u to y has the states
  that remain when u is held at zero, and so has the roots of n₂ for its poles.

The third is a `Quotient`. If d is the product of the denominators of its pieces, and D₂ is the
cleared denominator of the divisor N₂ / D₂, then n₂ = N₂ d / D₂. The wiring is right if its poles
are those of the rule. That equation is tested with both sides multiplied out of their divisions,
as an equality of two lists of factors.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import reduce

from . import accuracy, nodes
from .arithmetic import SingularError
from .common_factors import aligned
from .determinant import multiplied_out
from .fractions import are_equal, cleared, degree, divided, dynamic, literal_poles, poles, zeros
from .nodes import Column, Leaf, Node, Product, Quotient, Sum, common, without
from .ordering import cost, literal_draft
from .recurrence import ratio_in, realised_ratio
from .zero_dynamics import is_as_well_posed

#: Cleared polynomials up to this `Node.size` are quick to realise, and accurate.
_SMALL = 120
#: With more divisors than this, the wirings that keep them whole are slow to try.
_MOST_DIVISORS = 4
#: A polynomial takes too long above this size, if that is this many times its distinct nodes.
_LARGEST_TREE, _MOST_REUSE = 3000, 20
#: The rows of a `Column`.
_TOP, _BOTTOM = 0, 1

Term = tuple[Product, int]


@nodes.memoised
def wired(node: Node) -> Node:
    """The node with every fraction in it rewritten. Elsewhere each use of a system is a copy."""
    if not (node.has_fraction or node.has_recurrence):
        return node
    if isinstance(node, Product) and (ladder := _as_ladder(node)):
        return ladder
    if isinstance(node, Product) and node.divisors:
        return _merged(node)
    if isinstance(node, Product) and node.has_recurrence:
        for polynomial in node.below:
            _check_growth(polynomial)
    return nodes.with_children(node, wired)


@nodes.memoised
def _merged(node: Node) -> Node:
    """A part of a fraction, rewritten so that it has its cleared denominator."""
    if not (node.has_poles and node.children):
        return node
    if isinstance(node, Sum):
        return _merged_sum(node)
    product = nodes.as_product(node)
    return _as_ladder(product) or _merged_product(product)


def _as_ladder(product: Product) -> Node | None:
    """The wiring of a ratio of terms of a recurrence, if the product holds one and it pays."""
    if not product.has_recurrence or (ratio := ratio_in(product)) is None:
        return None
    try:
        form = realised_ratio(ratio, lambda gain: literal_draft(wired(gain)))
    except SingularError:
        return None
    if form is None:
        return None
    # Each branch brings its own poles, so the form has at least those of the rule.
    if form.system.states + degree(poles(ratio.rest)) != degree(poles(product)):
        return None
    ladder = nodes.times((_merged if product.divisors else wired)(ratio.rest), Leaf(form))
    # A signal with a far root, such as that of k + b s, is a poor input, and can cost all digits.
    if (points := accuracy.points_for(form, is_discrete=False)).size:
        expected = accuracy.evaluated(product, points)
        if accuracy.relative_error(literal_draft(ladder), expected, points) > accuracy.TOLERANCE:
            return None
    if product.size > _SMALL:
        return ladder
    plain = _merged_product(product) if product.divisors else nodes.with_children(product, wired)
    return ladder if _is_better(ladder, plain) else plain


def _merged_product(product: Product) -> Node:
    if not product.divisors or are_equal(literal_poles(product), poles(product)):
        return nodes.with_children(product, _merged)
    return _merged_fraction(product)


def _merged_sum(node: Sum) -> Node:
    if are_equal(poles(*node.children), poles(node)):
        return nodes.with_children(node, _merged)
    for expansion in _expansions(node):
        terms = [(term, _TOP) for term in _aligned(expansion)]
        if are_equal(_poles_when_nested(terms), poles(node)):
            return _nested(terms, _merged)[0][0]
    return multiplied_out(cleared(node))


def _merged_fraction(product: Product) -> Node:
    polynomials, irregular = cleared(product), []
    if len(product.divisors) > _MOST_DIVISORS and (ladder := _cleared_ladder(polynomials)):
        return ladder
    for candidate in _realisable(_loops(product)):
        if literal_draft(candidate).is_regular:
            return candidate
        irregular.append(candidate)
    inverted = next(_realisable(_reciprocals(product)), None)
    if polynomials.size > _SMALL:
        return inverted or next(iter(irregular), None) or multiplied_out(polynomials)
    plain = multiplied_out(polynomials)
    if inverted is None:
        return plain
    return inverted if _is_better(inverted, plain) else plain


def _check_growth(polynomial: Node) -> None:
    """Refuse a term of a recurrence that would be realised as a tree, and never be done."""
    if polynomial.nesting < nodes.LEAST_NESTING or polynomial.size <= _LARGEST_TREE:
        return
    if polynomial.size > _MOST_REUSE * len(list(nodes.descendants([polynomial]))):
        raise ValueError(
            "the model is too large: it divides by a polynomial that uses earlier results "
            f"again and again, and has {polynomial.size:,} factors when written out. Write "
            "it as a continued fraction, or as the ratio of two terms of one recurrence."
        )


def _cleared_ladder(polynomials: Product) -> Node | None:
    """A product of the voltage dividers of a ladder clears to the ratio of a recurrence."""
    if polynomials.has_given_states or polynomials.size <= _SMALL:
        return None
    return _as_ladder(polynomials)


def _is_better(inverted: Node, plain: Node) -> bool:
    # The inverse of an operand fails where its leading coefficient vanishes; the fraction may not.
    first, second = literal_draft(inverted), literal_draft(plain)
    return cost(first) < cost(second) and is_as_well_posed(first.system, second.system)


def _realisable(candidates: Iterator[Node]) -> Iterator[Node]:
    for candidate in candidates:
        try:
            literal_draft(candidate)
        except SingularError:
            continue
        yield candidate


def _loops(product: Product) -> Iterator[Node]:
    """Wirings in which one system, with each shared factor once, gives both top and bottom.

    One is right if  poles(rest) d N₂ = poles(product) D₂.
    """
    for divisor, outside, bottom in _readings(product):
        for rest, top in _tops(outside, bottom):
            both = _aligned([*top, *bottom])
            terms = [(term, _TOP if k < len(top) else _BOTTOM) for k, term in enumerate(both)]
            found = poles(rest) + _poles_when_nested(terms) + zeros(divisor)
            if are_equal(found, poles(product, divisor)):
                column = Column(Product(1.0), _nested(terms, _merged))
                yield nodes.times(_merged(rest), Quotient(column))


def _reciprocals(product: Product) -> Iterator[Node]:
    """Wirings with top and bottom divided by the top, as 1 / (1/x + 1/y) for x y / (x + y).

    The wiring is rest / total, with total = divisor / top, and has the zeros of total for poles.
    Those are poles(total) N₂ poles(top) / (D₂ zeros(top)). So it is right if
    poles(rest) poles(top) poles(total) N₂ = poles(product) D₂ zeros(top).
    """
    for divisor, outside, bottom in _readings(product):
        shared = _shared(outside, _multiple(bottom))
        top = Product(1.0, dynamic(shared.above), dynamic(shared.below))
        if not top.has_poles:
            continue
        parts = [_shared(top, term) for term in bottom]
        total = nodes.plus(
            divided(_without(term, part), _without(top, part))
            for term, part in zip(bottom, parts, strict=True)
        )
        rest = _without(outside, top)
        found = poles(rest, top, total) + zeros(divisor)
        if total.gain and are_equal(found, poles(product, divisor) + zeros(top)):
            yield nodes.times(_merged(rest), nodes.reciprocal(_merged(total)))


def _readings(product: Product) -> Iterator[tuple[Sum, Product, list[Product]]]:
    """Each divisor, the outermost first, with the other factors and a list of its terms."""
    for divisor in sorted(product.divisors, key=lambda divisor: -divisor.height):
        outside = Product(product.gain, product.above, without(product.below, [divisor]))
        for terms in _expansions(divisor):
            first, *others = _aligned([outside, *terms])
            yield divisor, first, others


def _tops(outside: Product, bottom: list[Product]) -> Iterator[tuple[Product, list[Product]]]:
    """Ways to split `outside` into what stays outside the loop, and the terms of its top."""
    matches = [_shared(outside, term) for term in bottom]
    # The top is the most that `outside` shares with one term below, as L in L / (1 + L).
    best = max(matches, key=lambda match: (match.has_poles, len(match.children)))
    best = best if best.has_poles else Product(1.0)
    # It may also take the factors with poles that only other terms have.
    more = _shared(_without(outside, best), _without(_multiple(bottom), best))
    most = nodes.times(
        best, Product(1.0, [x for x in more.above if x.has_poles], dynamic(more.below))
    )
    for top in [best] if most.key == best.key else [best, most]:
        rest = _without(outside, top)
        if top.has_poles:
            yield rest, [top]
    # Or a sum above the line is opened, so that its terms can share states with those below.
    for factor in rest.above:
        if isinstance(factor, Sum) and factor.has_poles:
            for terms in _expansions(factor):
                others = _without(rest, nodes.as_product(factor))
                yield others, [nodes.times(most, term) for term in terms]


def _nested(terms: list[Term], piece: Callable[[Product], Node]) -> list[tuple[Node, int]]:
    """Horner's scheme for terms in one row or two: the parts of a `Column`, each made of pieces.

    A factor with poles that several terms have is taken out, with all else that they share.
    """
    owned = [_pole_factors(term) for term, _ in terms]
    users: dict[tuple[bytes, bool], list[int]] = {}
    for k, factors in enumerate(owned):
        for factor in factors:
            users.setdefault(factor, []).append(k)
    counts = Counter({factor: len(own) for factor, own in users.items()})
    parts: list[tuple[Node, int]] = []
    waiting = dict(enumerate(terms))
    while max(counts.values(), default=0) > 1:
        commonest = counts.most_common(1)[0][0]
        chosen = [k for k in users[commonest] if k in waiting]
        group = [waiting.pop(k) for k in chosen]
        counts.subtract(factor for k in chosen for factor in owned[k])
        shared = reduce(_shared, (term for term, _ in group))
        inner = _nested([(_without(term, shared), row) for term, row in group], piece)
        if len(inner) == 1 and inner[0][0].shape == (1, 1):
            parts.append((nodes.times(piece(shared), inner[0][0]), inner[0][1]))
        else:
            parts.append((Column(piece(shared), inner), _TOP))
    parts += [(piece(term), row) for term, row in waiting.values()]
    sums = [([x for x, at in parts if at == row and x.shape == (1, 1)], row) for row in range(2)]
    columns = [part for part in parts if part[0].shape != (1, 1)]
    return [*columns, *((nodes.plus(own), row) for own, row in sums if own)]


def _poles_when_nested(terms: list[Term]) -> list[Node]:
    pieces: list[Node] = []

    def record(piece: Product) -> Node:
        pieces.append(piece)
        return piece

    _nested(terms, record)
    return poles(*pieces)


def _expansions(node: Sum) -> Iterator[list[Product]]:
    """The terms of a sum, with one more level of the sums inside it opened each time."""
    terms: list[Product] = []
    opened = list(node.terms)
    while opened != terms:
        terms = opened
        yield terms
        opened = [part for term in terms for part in nodes.summands(term)]


def _aligned(terms: Sequence[Product]) -> list[Product]:
    belows = aligned(*(term.below for term in terms))
    return [
        term if tuple(below) == term.below else Product(term.gain, term.above, below)
        for term, below in zip(terms, belows, strict=True)
    ]


def _pole_factors(term: Product) -> list[tuple[bytes, bool]]:
    above = [(x.key, False) for x in term.above if x.has_poles]
    return list(dict.fromkeys(above + [(x.key, True) for x in dynamic(term.below)]))


def _shared(first: Product, second: Product) -> Product:
    return Product(1.0, common(first.above, second.above), common(first.below, second.below))


def _multiple(terms: Sequence[Product]) -> Product:
    return Product(1.0, nodes.union(x.above for x in terms), nodes.union(x.below for x in terms))


def _without(whole: Product, part: Product) -> Product:
    return Product(whole.gain, without(whole.above, part.above), without(whole.below, part.below))
