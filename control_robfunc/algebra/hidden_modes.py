"""Where the values of poles overrule `fractions`, which compares only expressions.

It misses a pole that top and bottom have in different guises, as when python-control has
multiplied two state-space systems, and it knows no matrices. Such a closed loop is refused.
Nor can it tell a ratio of impedances from a plant under a controller that inverts it.
"""

import numpy as np

from .._types import Array
from .common_factors import aligned, roots
from .determinant import Determinant
from .forms import Form
from .fractions import cancellation, cleared, dynamic, poles
from .layout import draft
from .nodes import Node, Product, Sum, common

#: Two poles that agree to this relative tolerance are the same. Rounding scatters a double pole
#: by about √EPS = 1.5e-8, times the condition of its states.
_SAME_POLE = 1e-6
#: So are two within this fraction of the largest pole, some thousand times LAPACK's error.
_SAME_SMALL_POLE = 1e-12
#: Uncertain polynomials above this `Node.size` come from clearing, and are not realised for this.
_LARGEST = 60


def hides_unstable_pole(top: Product, bottom: Product, is_discrete: bool) -> bool:
    """Whether ``top / bottom`` is like ``G * K / G`` with an unstable G, and must not be cleared.

    With no sum below the line, and no lone sum above it, it is a series connection in which a
    zero of 1 / G meets a pole of G. Impedances may share poles on the boundary, but none beyond.
    """
    if not (top.has_poles and bottom.has_poles) or bottom.has_fraction:
        return False
    if any(map(_is_sum_with_poles, bottom.above)):
        return False
    if len(factors := dynamic(top.children)) == 1 and _is_sum_with_poles(factors[0]):
        return False
    for factor in dynamic(common(*aligned(poles(top), poles(bottom)))):
        own = _roots(factor, nominal=True)
        sizes = np.abs(own)
        growth = sizes - 1 if is_discrete else own.real
        if (growth > _SAME_POLE * sizes + _SAME_SMALL_POLE * sizes.max(initial=0.0)).any():
            return True
    return False


def check_fraction(product: Product, is_discrete: bool) -> None:
    """Refuse a fraction over 1 + L that keeps a pole of L, unless it is fixed and stable."""
    if not _is_over_return_difference(product):
        return
    fraction, spare = cancellation(product)
    others = Product(1.0, product.above, [x for x in product.below if x not in product.divisors])
    if spare and others.has_poles:
        # A denominator of L that cancelled nothing is harmless, unless it is there in disguise
        # among the poles that the fraction keeps besides those of the closed loop.
        closed = {x.key for divisor in product.divisors for x in cleared(divisor).above}
        if kept := [x for x in dynamic(fraction.below) if x.key not in closed]:
            theirs, own = (np.concatenate([_roots(x) for x in side]) for side in (spare, kept))
            nominal = np.concatenate([_roots(x, nominal=True) for x in kept])
            _refuse_shared(theirs, own, nominal, is_discrete)


def check_matrix(divisor: Form, factor: Form, is_discrete: bool) -> None:
    """The same for ``factor / divisor``, where any pole of an uncertain factor counts."""
    theirs, own = (np.linalg.eigvals(form.system.generic().A) for form in (divisor, factor))
    is_uncertain = factor.system.lines > factor.system.states
    _refuse_shared(theirs, own, own[:0] if is_uncertain else own, is_discrete)


def check_scaled_matrix(scalar: Product, matrix: Node, is_discrete: bool) -> None:
    """Refuse a matrix times a fraction over 1 + L, if it has a pole of L that is not stable."""
    if matrix.has_poles and _is_over_return_difference(scalar):
        theirs = np.concatenate([np.zeros(0), *map(_roots, cancellation(scalar)[1])])
        own = np.linalg.eigvals(draft(matrix).system.generic().A)
        _refuse_shared(theirs, own, own, is_discrete)


def _is_sum_with_poles(node: Node) -> bool:
    return isinstance(node, Sum) and node.has_poles


def _is_over_return_difference(product: Product) -> bool:
    return any(not term.children for divisor in product.divisors for term in divisor.flat)


def _roots(polynomial: Node, *, nominal: bool = False) -> Array:
    """The roots at the generic or the nominal values; none where they are not at hand."""
    if polynomial.coefficients is not None:
        return roots(polynomial)
    if isinstance(polynomial, Determinant) and not polynomial.is_numerator:
        system = polynomial.form.system
        return system.nominal_poles() if nominal else np.linalg.eigvals(system.generic().A)
    if polynomial.has_given_states or polynomial.size > _LARGEST:
        return np.zeros(0)
    system = draft(polynomial).system
    return np.roots((system.direct if nominal else system.generic().D)[0, ::-1])


def _refuse_shared(theirs: Array, own: Array, fixed: Array, is_discrete: bool) -> None:
    """A fixed, stable pole cannot decide stability, and shared delays are common in z."""
    if not (theirs.size and own.size):
        return
    largest = max(np.abs(theirs).max(), np.abs(own).max())
    slack = _SAME_POLE * np.abs(own) + _SAME_SMALL_POLE * largest

    def among(others: Array) -> Array:
        return np.abs(own[:, None] - others).min(axis=1, initial=np.inf) <= slack

    is_stable = (np.abs(own) - 1 if is_discrete else own.real) < -slack
    if (among(theirs) & ~(is_stable & among(fixed))).any():
        raise ValueError(
            "this expression divides by 1 + L and multiplies by a system that shares poles with "
            "L, so it would keep those open-loop poles as hidden modes. Close the loop with "
            "rf.feedback(forward, backward), as in rf.feedback(L) for L / (1 + L), or with "
            "rf.interconnect."
        )
