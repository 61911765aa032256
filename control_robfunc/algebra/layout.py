"""From the tree of an expression to a form, in the order that gives the smallest Δ."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from .._warnings import warn
from .forms import Form
from .nodes import Leaf, Node
from .ordering import Layout, cost, literal_draft
from .wiring import wired


def draft(node: Node) -> Form:
    """Some realisation of a node: enough to tell its degree, its poles and if it is zero."""
    return literal_draft(wired(node))


def smallest(roots: Sequence[Node], combine: Callable[..., Form]) -> Form:
    """``combine(*forms of the roots)``, in the layout that gives the smallest Δ.

    Among equals, one whose matrices are affine in Δ wins, since its samples close fastest.
    """
    roots = [wired(root) for root in roots]
    options = [(True, False), (False, False), (True, True), (False, True)]
    if all(isinstance(root, Leaf) for root in roots):
        options = options[:1]
    elif all(root.is_static for root in roots):
        options = options[::2]
    found: list[tuple[bool, Form]] = []
    for gains_first, mirrored in options:
        layout = Layout(roots, gains_first=gains_first, mirrored=mirrored)
        form = combine(*map(layout.form, roots))
        found.append((layout.is_regular and form.is_regular, form))
        if found[-1][0] and cost(form)[2:] == (0, False):
            break
    is_regular, best = min(found, key=lambda pair: (not pair[0], cost(pair[1])))
    if not is_regular:
        warn(
            "the model divides by an uncertain, strictly proper system, and the form that was "
            "found is ill-posed at some values where the quotient exists. Probabilities are not "
            "affected, but a deterministic margin can be too small. Write the divisor as one "
            "fraction of polynomials, as with rf.tf, to avoid this."
        )
    return replace(best, is_regular=True)  # It is reported once.
