"""From the tree of an expression to a form, in the order that gives the smallest Δ."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

from .._warnings import warn
from . import accuracy
from .forms import Form, inverse
from .nodes import Leaf, Node, as_product
from .ordering import Layout, cost, literal_draft
from .wiring import wired


class LayoutResult(NamedTuple):
    """The outcome of one layout."""

    form: Form
    parts: tuple[Form, ...]
    is_regular: bool


def draft(node: Node) -> Form:
    """Some realisation of a node: enough to tell its degree, its poles and if it is zero."""
    return literal_draft(wired(node))


def smallest(
    roots: Sequence[Node],
    combine: Callable[..., Form],
    *,
    is_discrete: bool = False,
    meaning: Node | None = None,
) -> Form:
    """``combine(*forms of the roots)``, in the accurate layout that gives the smallest Δ.

    Among equals, one whose matrices are affine in Δ wins, since its samples close fastest.
    The result is held against `meaning`, a tree with its response, or else each root against its
    own form.
    """
    found: list[LayoutResult] = []
    wired_roots = [wired(root) for root in roots]
    waiting = _candidates(wired_roots, combine)
    for candidate in waiting:
        found.append(candidate)
        if candidate.is_regular and _is_least(cost(candidate.form)[2:], wired_roots):
            break
    best = min(found, key=_rank)
    error = _error_function(roots, meaning, best.form, is_discrete)
    if error(best) > accuracy.TOLERANCE:
        ranked = sorted([*found, *waiting], key=_rank)
        best = min(ranked, key=lambda x: error(x) > accuracy.TOLERANCE)
    if error(best) > accuracy.TOLERANCE:
        warn(
            f"the state-space form of this model is off by {error(best):.1g} of its gain at some "
            "frequency, since its poles and zeros lie too far apart, or a polynomial has too high "
            "an order, for 16 digits. Leave out dynamics far outside the band of interest, or "
            "give its parts as state-space models."
        )
    if degree := best.form.system.states and accuracy.unresolved_degree(roots, is_discrete):
        warn(
            f"the 16 digits of a denominator of degree {degree} do not tell whether its poles are "
            "stable, so those of the model may be wrong. Give the system as a StateSpace, or keep "
            "its factors or terms apart by wrapping each in rf.tf."
        )
    if not best.is_regular:
        warn(
            "the model divides by an uncertain, strictly proper system, and the form that was "
            "found is ill-posed at some values where the quotient exists. Probabilities are not "
            "affected, but a deterministic margin can be too small. Write the divisor as one "
            "fraction of polynomials, as with rf.tf, to avoid this."
        )
    return replace(best.form, is_regular=True)  # It is reported once.


def _candidates(roots: Sequence[Node], combine: Callable[..., Form]) -> Iterator[LayoutResult]:
    options = [(True, False), (False, False), (True, True), (False, True)]
    if all(isinstance(root, Leaf) for root in roots):
        options = options[:1]
    elif all(root.is_static for root in roots):
        options = options[::2]
    combine = cache(combine) if len(options) > 1 else combine  # Layouts often agree.
    for gains_first, mirrored in options:
        layout = Layout(roots, gains_first=gains_first, mirrored=mirrored)
        parts = tuple(map(layout.form, roots))
        form = combine(*parts)
        yield LayoutResult(form, parts, layout.is_regular and form.is_regular)


def _is_least(price: tuple[int, ...], roots: Sequence[Node]) -> bool:
    """Whether some factor brings along these repetitions and this feedthrough, in any order."""
    if price == (0, False):
        return True
    products = [as_product(root) for root in roots]
    given = [x.form for own in products for x in own.above if isinstance(x, Leaf) and x.has_poles]
    if price == max((cost(form)[2:] for form in given), default=None):
        return True
    # Dividing by an uncertain leading coefficient, as a time constant is, makes Δ feed itself.
    divisors = (x for own in products for x in own.below if not x.has_poles)
    return price == (0, True) and any(cost(inverse(literal_draft(x)))[3] for x in divisors)


def _rank(candidate: LayoutResult) -> tuple[bool, tuple[int, ...]]:
    return not candidate.is_regular, cost(candidate.form)


def _error_function(
    roots: Sequence[Node], meaning: Node | None, whole: Form, is_discrete: bool
) -> Callable[[LayoutResult], float]:
    """The largest relative error of a candidate, at the time scales of the whole."""
    trees = {-1: meaning} if meaning else dict(enumerate(roots))
    trees = {k: tree for k, tree in trees.items() if tree.children and not tree.is_static}
    if not trees or not (points := accuracy.points_for(whole, is_discrete)).size:
        return lambda candidate: 0.0
    expected = {k: accuracy.evaluated(tree, points) for k, tree in trees.items()}

    @cache
    def error(candidate: LayoutResult) -> float:
        forms = [*candidate.parts, candidate.form]
        return max(accuracy.relative_error(forms[k], x, points) for k, x in expected.items())

    return error
