"""The common factors of polynomials that are written differently.

python-control multiplies out those with no uncertainty. Uncertain ones keep their factors, but
each may be scaled, as in τ s + 1 and s + 1 / τ.

Computed roots only propose a common factor f of two plain polynomials. It is accepted if each of
them is f q + r for some q, with |rₖ| ≤ _EXACT tₖ in every coefficient. Here t is the polynomial
with the roots -|root|, whose coefficients are the sums of the magnitudes of the terms that make up
the true ones. So f divides two polynomials that differ from the given ones by rounding alone.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from scipy.linalg import convolution_matrix

from .._types import Array
from ..kernels.constants import EPS
from . import nodes
from .nodes import Node, Product, Sum

#: Polynomials are compared only if two roots are this near. Rounding scatters a root of
#: multiplicity m by about EPS ** (1 / m), so this finds those up to m = 8.
_NEAR = 1e-2
#: A point at which a polynomial is below this fraction of its terms may be a root. It only
#: screens candidates, and is generous.
_ROOT = 1e-10
#: A factorisation must give back each coefficient to this relative error. Multiplying out n
#: linear factors is off by at most n EPS tₖ, so this allows for degree 32, and usually far more.
_EXACT = 32 * EPS


def aligned(*lists: Sequence[Node]) -> list[list[Node]]:
    """The same lists of factors, with polynomials split until any two are equal or coprime.

    A piece may be static.
    """
    distinct = {x.key: x for factors in lists for x in factors if not x.is_static}.values()
    plain = [x for x in distinct if x.coefficients is not None]
    uncertain = [x for x in distinct if isinstance(x, Sum) and not x.has_poles]
    pieces = _split(plain) if len(plain) > 1 else {}
    pieces |= _multiples(uncertain) if len(uncertain) > 1 else {}

    def opened(factor: Node) -> Iterator[Node]:
        if factor.key not in pieces:
            yield factor
        for piece in pieces.get(factor.key, ()):
            yield from opened(piece)

    return [[x for f in factors for x in opened(f)] if pieces else [*factors] for factors in lists]


def roots(polynomial: Node) -> Array:
    """The roots of a polynomial with no uncertainty."""
    if "roots" not in polynomial.memo:
        own = _coefficients(polynomial)
        polynomial.memo["roots"] = -own[1:] if len(own) == 2 else np.roots(own)
    return polynomial.memo["roots"]


def _multiples(polynomials: Iterable[Sum]) -> dict[bytes, list[Node]]:
    """The pieces of each polynomial that is a static multiple of another: the ratio, and that."""
    first: dict[bytes, Sum] = {}
    pieces: dict[bytes, list[Node]] = {}
    for own in sorted(polynomials, key=lambda x: (len(_normalised(x)[1].above), x.key)):
        shape, scale = _normalised(own)
        other = first.setdefault(shape, own)
        base = _normalised(other)[1]
        # The ratio must not divide by anything new, since that could be zero.
        if other is not own and not nodes.without(base.above, scale.above):
            ratio = nodes.times(scale, nodes.reciprocal(base))
            pieces[own.key] = [Sum([ratio]), other]
    return pieces


def _normalised(polynomial: Sum) -> tuple[bytes, Product]:
    """A key that a polynomial shares with its static multiples, and the scale taken out for it."""
    if "normalised" not in polynomial.memo:
        # Any rule will do that picks the same term in every multiple.
        pivot = max(
            polynomial.terms,
            key=lambda term: (
                sorted(x.key for x in term.above if not x.is_static),
                sorted(x.key for x in term.children),
            ),
        )
        scale = Product(pivot.gain, [x for x in pivot.above if x.is_static], pivot.below)
        terms = []
        for term in polynomial.terms:
            powers = Counter(x.key for x in term.above + scale.below)
            powers.subtract(x.key for x in term.below + scale.above)
            factors = sorted(pair for pair in powers.items() if pair[1])
            terms.append(f"{term.gain / scale.gain:.14e} {factors}".encode())
        polynomial.memo["normalised"] = nodes.digest(*sorted(terms)), scale
    return polynomial.memo["normalised"]


def _split(polynomials: list[Node]) -> dict[bytes, list[Node]]:
    """The pieces of each polynomial that has a factor in common with another."""
    # The order is fixed, so that the same polynomials always give the same rounding errors.
    waiting = sorted(polynomials, key=lambda x: (x.size, x.key), reverse=True)
    pieces: dict[bytes, list[Node]] = {}
    coprime: dict[bytes, Node] = {}
    owners: list[bytes] = []
    points = np.zeros(0)
    while waiting:
        new = waiting.pop()
        if new.key in coprime or new.key in pieces:
            continue
        near = (np.abs(points[:, None] - roots(new)) <= _NEAR * np.abs(roots(new))).any(axis=1)
        for key in dict.fromkeys(owners[k] for k in np.flatnonzero(near)):
            if key in coprime and (found := _common_factor(coprime[key], new)):
                shared, *cofactors = found
                for whole, cofactor in zip((coprime[key], new), cofactors, strict=True):
                    if whole.key != shared.key:
                        coprime.pop(whole.key, None)
                        pieces[whole.key] = [*nodes.polynomial(cofactor).above, shared]
                        waiting += pieces[whole.key]
                break
        else:
            coprime[new.key] = new
            points = np.append(points, roots(new))
            owners += [new.key] * new.size
    return pieces


def _common_factor(first: Node, second: Node) -> tuple[Node, Array, Array] | None:
    """A factor of both polynomials, and what is left of each."""
    for factor in _candidates(first, second):
        (one, error), (other, second_error) = _divided(first, factor), _divided(second, factor)
        if max(error, second_error) <= _EXACT:
            return factor, one, other
    return None


def _candidates(first: Node, second: Node) -> Iterator[Node]:
    pairs = [(first, second), (second, first)]
    shared = [roots(one)[_vanishes(other, roots(one))] for one, other in pairs]
    yield from (one for (one, _), own in zip(pairs, shared, strict=True) if len(own) == one.size)
    if (shared[0] == 0).any():
        yield _monic(np.array([1.0, 0.0]))
    for (one, _), own in zip(pairs, shared, strict=True):
        if 0 < len(own) < one.size:
            # Dividing twice removes much of the error of the computed roots.
            cofactor = _monic(_divided(one, _monic(np.poly(own).real))[0])
            yield _monic(_divided(one, cofactor)[0])


def _vanishes(polynomial: Node, points: Array) -> Array:
    own = _coefficients(polynomial)
    with np.errstate(over="ignore", invalid="ignore"):
        return np.abs(np.polyval(own, points)) <= _ROOT * np.polyval(np.abs(own), np.abs(points))


def _divided(whole: Node, part: Node) -> tuple[Array, float]:
    """The quotient that fits best, and the largest relative error of a coefficient.

    Long division is stable only if the divisor has the smallest roots. This is least squares,
    with each coefficient measured by the size that it has when no terms cancel.
    """
    top, bottom = (np.trim_zeros(_coefficients(x), "b") for x in (whole, part))
    zeros = (whole.size - len(top)) - (part.size - len(bottom))
    if zeros < 0 or len(bottom) > len(top):
        return np.eye(1, max(whole.size - part.size, 0) + 1)[0], np.inf
    # The coefficients of `rows` and `cols` are the sizes t of the whole and of the quotient.
    left = roots(whole)[roots(whole) != 0]
    rows = np.atleast_1d(np.poly(-np.abs(left)))
    for root in roots(part)[roots(part) != 0]:
        left = np.delete(left, np.argmin(np.abs(left - root)))
    cols = np.atleast_1d(np.poly(-np.abs(left)))
    matrix, target = convolution_matrix(bottom, len(cols)) * cols / rows[:, None], top / rows
    fit = np.eye(1, len(cols))[0]
    for _ in range(2):  # The second pass refines the first.
        fit[1:] += np.linalg.lstsq(matrix[:, 1:], target - matrix @ fit)[0]
    fit[np.abs(fit) <= EPS] = 0.0
    return np.append(fit * cols, np.zeros(zeros)), float(np.abs(matrix @ fit - target).max())


def _monic(coefficients: Array) -> Node:
    return nodes.polynomial(coefficients).above[0]


def _coefficients(polynomial: Node) -> Array:
    assert polynomial.coefficients is not None
    return polynomial.coefficients
