"""Taylor models: a polynomial in ξ ∈ [-1, 1]ᵈ, and a bound on how far a function is from it.

The arithmetic is that of Makino and Berz (Int. J. Pure Appl. Math. 4, 2003). Each operation adds
what it truncates and what it may lose by rounding to the remainder. A remainder that is not finite
says that nothing is known on that box.

An array of Taylor models has any leading axes, and then (term, box). The terms are the constant,
the d linear ones, those of higher degree, and last the remainder.
"""

import math
from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from ..._types import Array
from ...kernels.constants import EPS
from ...kernels.taylor import UNDERFLOW, sum_products
from ...lti.discretization import norm_weights

#: A matrix is halved until its norm is below this, and then its exponential has so many terms.
#: The tail is 0.25⁸ / 9! = 4e-11 of the matrix, below what truncation in ξ leaves on most boxes.
_SMALL_NORM, _EXPONENTIAL_TERMS = 0.25, 8
_MOST_HALVINGS = 40


class Products(NamedTuple):
    """A bilinear map: ``out[k] += weight * left[i] * right[j]`` for each row (k, i, j)."""

    plan: Array
    weights: Array
    size: int

    @classmethod
    def of(cls, out: Array, left: Array, right: Array, weights: Array | float = 1.0) -> "Products":
        """From indices and weights that broadcast together. Zero weights are left out."""
        *columns, factors = (
            part.ravel() for part in np.broadcast_arrays(out, left, right, weights)
        )
        plan = np.column_stack(columns).astype(np.int64)
        return cls(plan[factors != 0], factors[factors != 0].astype(float), int(np.max(out)) + 1)


class TaylorArithmetic:
    """Operations on Taylor models of one `order` in some `variables`."""

    def __init__(self, variables: int, order: int) -> None:
        self.variables, self.order = variables, order
        monomials = [
            factors
            for degree in range(order + 1)
            for factors in combinations_with_replacement(range(variables), degree)
        ]
        #: The power of each variable in each term.
        self.powers = np.array([[own.count(i) for i in range(variables)] for own in monomials])
        #: The degree of each term. The remainder counts as one more than the order.
        self.degrees = np.append(self.powers.sum(axis=1), order + 1).astype(np.int64)
        index = {factors: k for k, factors in enumerate(monomials)}
        within = np.searchsorted(self.degrees, np.arange(order + 1), side="right")
        self._pairs = np.array(
            [
                (index[tuple(sorted(first + second))], a, b)
                for a, first in enumerate(monomials)
                for b, second in enumerate(monomials[: within[order - len(first)]])
            ],
            dtype=np.int64,
        )

    def constant(self, values: Array | float, boxes: int) -> Array:
        """Numbers that are the same on every box."""
        models = np.zeros((*np.shape(values), len(self.degrees), boxes))
        models[..., 0, :] = np.asarray(values)[..., None]
        return models

    def coordinates(self, centres: Array, halves: Array) -> Array:
        """The variables ``centres + halves * ξ`` themselves, given a row for each box."""
        models, each = self.constant(np.zeros(self.variables), len(centres)), range(self.variables)
        models[:, 0] = centres.T
        models[each, np.add(each, 1)] = halves.T
        return models

    def bilinear(self, products: Products, left: Array, right: Array) -> Array:
        """Sums of products of entries, which are numbered in the order of flattening."""
        shape = left.shape[-2:]
        left, right = (np.ascontiguousarray(part).reshape(-1, *shape) for part in (left, right))
        out = np.zeros((products.size, *shape))
        sum_products(left, right, products.plan, products.weights, self._pairs, self.degrees, out)
        return out

    def times(self, left: Array, right: Array) -> Array:
        """The product entry by entry, with broadcasting."""
        i, j = np.broadcast_arrays(_numbering(left), _numbering(right))
        out = self.bilinear(Products.of(np.arange(i.size), i.ravel(), j.ravel()), left, right)
        return out.reshape(*i.shape, *out.shape[1:])

    def matmul(self, left: Array, right: Array) -> Array:
        """The product of two matrices."""
        i, j = _numbering(left)[:, None, :], _numbering(right).T[None]
        k = np.arange(len(left) * right.shape[1]).reshape(len(left), -1, 1)
        out = self.bilinear(Products.of(k, i, j), left, right)
        return out.reshape(*k.shape[:2], *out.shape[1:])

    def series(self, x: Array, coefficients: Sequence[Array], tail: Array) -> Array:
        """Σ cₖ (x - x₀)ᵏ ± `tail`, where x₀ is the constant term of x.

        Each cₖ, one number a box, may be off by 64 ε, as a library function of x₀ is.
        """
        offset, total = x.copy(), np.zeros_like(x)
        offset[0] = 0
        for k, coefficient in enumerate(coefficients[::-1]):
            total = self.times(total, offset) if k else total
            total[0] += coefficient
            total[-1] += 64 * EPS * (np.abs(coefficient) + np.abs(total[0]))
        total[-1] = (total[-1] + tail) * (1 + 64 * EPS)
        return total

    def reciprocal(self, x: Array) -> Array:
        """1 / x, by the geometric series.

        With q = |x - x₀| / |x₀| < 1, the terms after the Kth sum to at most qᴷ⁺¹ / (1 - q) / |x₀|.
        """
        inverse = 1 / x[0]
        q = spread(x) * np.abs(inverse) * (1 + 4 * EPS)
        tail = np.where(q < 1, q ** (self.order + 1) / (1 - q) * np.abs(inverse), np.inf)
        return self.series(x, [inverse * (-inverse) ** k for k in range(self.order + 1)], tail)

    def exponential(self, top: Array) -> Array:
        """The first rows of exp(X), where X is square and has only those rows, `top` = [A, B].

        X is halved s times, and the Taylor series is then squared s times. With positive scales v
        and θ = max over i of Σⱼ |Aᵢⱼ| vⱼ / vᵢ, the terms after the mth are Aᵏ⁻¹ [A, B] / k!, and
        their sum is at most θᵐ / ((m + 1)! (1 - θ)) · vᵢ · max over l of |X_lj| / v_l in entry ij.
        """
        rows, side, _, boxes = top.shape
        sizes = magnitude(top)
        is_known = np.isfinite(sizes).all(axis=(0, 1))
        # Any scales will do. Entries that are only remainders would make them extreme.
        known = np.abs(top[:, :rows, :2][..., is_known]).sum(axis=2)
        typical = np.median(known, axis=2) if is_known.any() else np.eye(rows)
        scales = norm_weights(typical, 1.0)[0][:, None]
        norms = ((sizes[:, :rows] * scales).sum(axis=1) / scales).max(axis=0)
        needed = np.frexp(np.where(is_known, norms, 0) / _SMALL_NORM)[1]
        halvings = int(needed[needed <= _MOST_HALVINGS].max(initial=0))
        x, sizes, theta = (np.ldexp(part, -halvings) for part in (top, sizes, norms))

        # Horner's rule for exp(X) - I = X + A (X + A (...) / 3) / 2.
        total = x
        for k in range(_EXPONENTIAL_TERMS, 1, -1):
            total = added(x, scaled(self.matmul(x[:, :rows], total), 1 / k))
        factor = theta**_EXPONENTIAL_TERMS / math.factorial(_EXPONENTIAL_TERMS + 1) / (1 - theta)
        tail = scales[:, None] * (sizes / scales[:, None]).max(axis=0) * factor
        # The factor 2 is for the rounding of the tail itself.
        total[:, :, -1] += np.where(theta < 0.5, 2 * tail, np.inf)
        total = added(total, self.constant(np.eye(rows, side), boxes))
        for _ in range(halvings):
            # [[Φ, Γ], [0, I]]² has the top rows [Φ², ΦΓ + Γ].
            square = self.matmul(total[:, :rows], total)
            square[:, rows:] = added(square[:, rows:], total[:, rows:])
            total = square
        return total


def magnitude(x: Array) -> Array:
    """A bound on |x| over each box."""
    return np.abs(x).sum(axis=-2) * (1 + (x.shape[-2] + 2) * EPS)


def spread(x: Array) -> Array:
    """A bound on how far x is from its constant term."""
    return magnitude(x[..., 1:, :])


def added(x: Array, y: Array) -> Array:
    """x + y. Each coefficient is rounded once."""
    total = x + y
    total[..., -1, :] += EPS * magnitude(total)
    return total


def scaled(x: Array, factor: float) -> Array:
    """x times a number that may itself have been rounded once."""
    product = x * factor
    product[..., -1, :] = np.abs(product[..., -1, :]) + 2 * EPS * magnitude(product)
    return product


def combined(table: Array, error: Array, x: Array, sizes: Array) -> Array:
    """``table @ x`` for a vector x with the `magnitude` `sizes`, and a table known to ± `error`."""
    out = (table @ x.reshape(len(x), -1)).reshape(len(table), *x.shape[1:])
    # A sum of N products errs by at most N ε times the sum of their moduli.
    rounding = (len(x) + 4) * EPS
    moduli = np.abs(table)
    remainder = moduli @ x[:, -1] + (error + rounding * moduli) @ sizes
    out[:, -1] = remainder * (1 + rounding) + UNDERFLOW
    return out


def _numbering(models: Array) -> Array:
    shape = models.shape[:-2]
    return np.arange(math.prod(shape)).reshape(shape)
