"""Recognising a closed loop that is written as a fraction, such as L / (1 + L).

Taken literally, that fraction holds L twice. The poles of one copy cancel against zeros and stay
as hidden modes, so any L with an integrator would make every sample fail.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._types import Array
from . import nodes
from .arithmetic import flush
from .forms import Form
from .nodes import Node, Product, Sum, common, without

#: Two poles, or two polynomials, that agree to these relative tolerances are the same.
_SAME_POLE, _SAME_FACTOR = 1e-6, 1e-12


class Fraction(NamedTuple):
    """``rest * forward / (direct + backward * forward)``."""

    rest: Product
    forward: Product
    backward: Product
    direct: Product


def find_loop(product: Product) -> Fraction | None:
    """Find poles that a product shares with one term of a sum that it divides by.

    Of nested loops the outermost is found, since it has the most factors in common.
    """
    found = []
    for divisor in product.below:
        if isinstance(divisor, Sum) and divisor.has_poles:
            outside = Product(product.gain, product.above, without(product.below, [divisor]))
            for terms in _expansions(divisor):
                found += [_match(outside, terms, k) for k in range(len(terms))]
    loops = [fraction for fraction in found if fraction is not None]
    return max(loops, key=lambda fraction: len(fraction.forward.children), default=None)


def is_return_difference(node: Node) -> bool:
    """Whether a node is a number plus something with poles, as 1 + L is."""
    if not (isinstance(node, Sum) and node.has_poles):
        return False
    return any(not term.children for terms in _expansions(node) for term in terms)


def refuse_shared_poles(divisor: Form, factor: Form, is_discrete: bool) -> None:
    """Refuse ``factor / divisor`` if they share a pole that is uncertain or not stable.

    A fixed, stable pole cannot decide stability, and shared delays are common in z. But matrices
    are never untangled, so there any pole of an uncertain factor is taken for one of L.
    """
    theirs, own = (np.linalg.eigvals(form.system.generic().A) for form in (divisor, factor))
    if not (theirs.size and own.size):
        return
    slack = _SAME_POLE * np.abs(own) + 1e-12 * max(np.abs(theirs).max(), np.abs(own).max())

    def among(poles: Array) -> Array:
        return np.abs(own[:, None] - poles).min(axis=1) <= slack

    is_stable = (np.abs(own) - 1 if is_discrete else own.real) < -slack
    is_fixed = among(factor.system.nominal_poles())
    if divisor.shape != (1, 1) and factor.system.lines > factor.system.states:
        is_fixed[:] = False
    if (among(theirs) & ~(is_stable & is_fixed)).any():
        raise ValueError(
            "this expression divides by 1 + L and multiplies by a system that shares poles with "
            "L, so it would keep those open-loop poles as hidden modes. Close the loop with "
            "rf.feedback(forward, backward), as in rf.feedback(L) for L / (1 + L), or with "
            "rf.interconnect."
        )


def _expansions(node: Sum) -> Iterator[list[Product]]:
    """The terms of a sum, with one more level of the sums inside it opened each time."""
    terms: list[Product] = []
    opened = list(node.terms)
    while len(opened) > len(terms):
        yield (terms := opened)
        opened = [part for term in terms for part in nodes.summands(term)]


def _match(outside: Product, terms: list[Product], k: int) -> Fraction | None:
    term = terms[k]
    if not (term.has_poles and outside.has_poles):
        return None
    own = _factored(outside.below, term.below)
    theirs = _factored(term.below, own)
    forward = Product(1.0, common(outside.above, term.above), common(own, theirs))
    if not forward.has_poles:
        return None
    return Fraction(
        Product(outside.gain, without(outside.above, forward.above), without(own, forward.below)),
        forward,
        Product(term.gain, without(term.above, forward.above), without(theirs, forward.below)),
        nodes.plus(terms[:k] + terms[k + 1 :]),
    )


def _factored(factors: Sequence[Node], divisors: Sequence[Node]) -> list[Node]:
    """Split `divisors` off plain polynomials, which python-control has multiplied out."""
    done, waiting = common(factors, divisors), without(factors, divisors)
    for divisor in without(divisors, factors):
        for k, factor in enumerate(waiting):
            if (quotient := _exact_quotient(factor, divisor)) is not None:
                waiting[k : k + 1] = nodes.polynomial(quotient).above
                done.append(divisor)
                break
    return done + waiting


def _exact_quotient(factor: Node, divisor: Node) -> Array | None:
    whole, part = factor.coefficients, divisor.coefficients
    if whole is None or part is None or len(part) > len(whole):
        return None
    left, terms, steps = whole.copy(), np.abs(whole), len(whole) - len(part) + 1
    for k in range(steps):
        at = slice(k + 1, k + len(part))
        terms[at] += np.abs(left[k] * part[1:])
        left[at] = flush(left[at] - left[k] * part[1:], terms[at], _SAME_FACTOR)
    return None if left[steps:].any() else left[:steps]
