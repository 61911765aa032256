"""Where on a box some polynomials are positive: beyond a plane.

A polynomial in (t, y) lies between the least and the largest of its Bernstein coefficients, and
equals them at the corners of its cell. Here each coefficient is a function of ξ ∈ [-1, 1]ᵈ, with

    c + g·ξ - below  ≤  coefficient  ≤  c + g·ξ + above.

For a normal a and any λ > 0, g·ξ is within ‖g - λa‖₁ of λ a·ξ. So the coefficient is positive where
a·ξ > (‖g - λa‖₁ + below - c) / λ, and negative where a·ξ < -(‖g - λa‖₁ + above + c) / λ. The slab
that is left between the two is of second order in the size of the box.
"""

from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from ..._types import Array
from ...kernels.constants import EPS
from ..structured.positivity import halving
from .taylor import TaylorArithmetic, magnitude

#: A cell is halved until its coefficients are this close to the polynomial, as a share of what is
#: not known of them, or else of their linear part.
_OF_UNKNOWN, _OF_LINEAR = 0.25, 0.004
#: The most halvings of a cell, and the most parts of one that are halved again.
_DEEPEST, _WIDEST = 60, 24
#: Some of the blame goes to the linear part, for a plane is weighed less exactly on a long box.
_LINEAR_BLAME = 0.02
#: The largest ‖m‖₁ of a factor 1 - m·ξ. It must be below 1, for the factor to be positive.
_LARGEST_TILT = 0.6

Rows = TypeVar("Rows", bound=tuple[Array, ...])


class OpenCoefficients(NamedTuple):
    """The coefficients that are not positive all over their box, with a row for each."""

    #: The cell of which it is part.
    cell: Array
    constant: Array
    gradient: Array
    below: Array
    above: Array
    #: Whether it is a value of the polynomial.
    is_corner: Array
    #: How much of `below` and `above` each variable causes.
    blame: Array


class Cuts(NamedTuple):
    """For each box a normal a with ‖a‖₁ ≤ 1, and what is known on either side of a slab."""

    normal: Array
    #: Some polynomial is negative where a·ξ is less. It is ∞ if that holds on the whole box.
    negative_below: Array
    #: All are positive where a·ξ is more. It is -∞ if that holds on the whole box.
    positive_above: Array
    #: The share that each variable has in the thickness of the slab, or NaN.
    blame: Array


def joined(parts: Sequence[Rows]) -> Rows:
    """The rows of several named tuples of arrays, one after another."""
    return type(parts[0])(*map(np.concatenate, zip(*parts, strict=True)))


def open_coefficients(arithmetic: TaylorArithmetic, table: Array, kinks: Array) -> OpenCoefficients:
    """Subdivide cells of coefficients, given by (t, y, term, cell), and list those left open.

    `kinks` says by cell which variables are known to cause the remainder.
    """
    d = arithmetic.variables
    shares = np.nan_to_num(_remainder_shares(arithmetic, table)) + kinks
    shares /= shares.sum(axis=1, keepdims=True) + 1e-300
    kept = int(np.searchsorted(arithmetic.degrees[:-1], 3))
    table = np.concatenate([table[:, :, :kept], magnitude(table[:, :, kept:])[:, :, None]], axis=2)
    is_corner = np.zeros((*table.shape[:2], 1), dtype=bool)
    is_corner[np.ix_([0, -1], [0, -1])] = True
    found, origins, count = [], np.arange(table.shape[3]), table.shape[3]
    for depth in range(_DEEPEST + 1):
        constant = table[:, :, 0]
        slope, below, above = _extents(table, d)
        is_open = ~(constant - slope - below > 0)

        tolerance = _OF_UNKNOWN * (below + above) / 2 + _OF_LINEAR * slope
        sags = [_sag([constant, constant - slope], tolerance, is_open, axis) for axis in (0, 1)]
        is_lost = np.zeros(count, dtype=bool)
        is_lost[origins[(is_corner & (constant + slope + above < 0)).any(axis=(0, 1))]] = True
        is_halved = (np.maximum(*sags) > 1) & ~is_lost[origins] & (depth < _DEEPEST)
        is_halved &= np.bincount(origins, is_halved, count)[origins] <= _WIDEST

        t, y, cell = np.nonzero(is_open & ~is_halved)
        found.append((origins[cell], table[t, y, :, cell].T, is_corner[t, y, 0]))
        if not is_halved.any():
            break
        # Each new coefficient is a mean of the old ones, and is rounded as a sum of that length.
        table[:, :, -1] += (max(table.shape[:2]) + 2) * EPS * magnitude(table)
        chosen = is_halved & (sags[0] > sags[1]), is_halved & ~(sags[0] > sags[1])
        halves = [_halves(table.compress(own, axis=3), axis) for axis, own in enumerate(chosen)]
        table = np.concatenate([half for pair in halves for half in pair], axis=3)
        origins = np.concatenate([origins[own] for own in chosen for _ in range(2)])
    cells, terms, corners = (np.concatenate(part, axis=-1) for part in zip(*found, strict=True))
    terms = _straightened(terms, d)
    slope, below, above = _extents(terms, d)
    blame = np.abs(terms[1 + d : -1]).T @ arithmetic.powers[1 + d : kept] / 2
    blame += np.fmin(terms[-1], 1e100)[:, None] * shares[cells]
    listed = cells, terms[0], terms[1 : 1 + d].T, below, above, corners, blame
    is_open = ~(terms[0] - slope - below > 0)
    return OpenCoefficients(*(part[is_open] for part in listed))


def _extents(terms: Array, d: int) -> tuple[Array, Array, Array]:
    """‖g‖₁, `below` and `above` of quadratic Taylor models in d variables."""
    moduli = np.abs(terms)
    slope, rest = moduli[..., 1 : 1 + d, :].sum(axis=-2), moduli[..., 1 + d :, :].sum(axis=-2)
    # This covers the rounding of these sums, and of the cuts that are made from them.
    rest += 4 * terms.shape[-2] * EPS * (moduli[..., 0, :] + slope + rest)
    # The square of a variable is not negative, and so counts on one side only.
    squares = terms[..., 1 + d + np.flatnonzero(np.equal(*np.triu_indices(d))), :]
    upward, downward = np.maximum(squares, 0).sum(axis=-2), np.maximum(-squares, 0).sum(axis=-2)
    return slope, rest - upward, rest - downward


def _straightened(terms: Array, d: int) -> Array:
    """Quadratic Taylor models c + g·ξ + ξᵀQξ ± r, each times a positive factor 1 - m·ξ.

    That keeps the sign, and takes (g·ξ)(m·ξ) from the quadratic part. With the m of least squares,
    what is left is the curvature of the surface where the sign changes. The remainder grows by
    ‖m‖₁ (‖Q‖₁ + r), so a model is changed only if that pays, and it is not negative already.
    """
    (i, j), gradient, quadratic = np.triu_indices(d), terms[1 : 1 + d], terms[1 + d : -1]
    matrix = np.zeros((d, d, terms.shape[1]))
    matrix[i, j] = quadratic
    unit = gradient / np.abs(gradient).max(axis=0)
    pull = ((matrix + matrix.swapaxes(0, 1)) * unit).sum(axis=1)
    m = pull - unit * (unit * pull).sum(axis=0) / (2 * (unit * unit).sum(axis=0))
    m /= (unit * gradient).sum(axis=0)
    m /= np.maximum(np.abs(m).sum(axis=0) / _LARGEST_TILT, 1)
    product = gradient[i] * m[j] + (i != j)[:, None] * gradient[j] * m[i]
    remainder = terms[-1] + np.abs(m).sum(axis=0) * magnitude(terms[1 + d :])
    remainder += (d + 8) * EPS * magnitude(terms)
    tilted = np.vstack([terms[0], gradient - terms[0] * m, quadratic - product, remainder])
    pays = magnitude(tilted[1 + d :]) < magnitude(terms[1 + d :])
    return np.where(pays & (terms[0] + magnitude(terms[1:]) >= 0), tilted, terms)


def cuts_of(coefficients: OpenCoefficients, boxes: int) -> Cuts:
    """The cut of each box, given its open coefficients with the box as their cell."""
    box, constant, gradient, below, above, is_corner, blame = coefficients
    slope = np.abs(gradient).sum(axis=1)
    depth = np.nan_to_num((below - constant) / slope, nan=np.inf, posinf=np.inf)
    normals, shares = np.zeros((2, boxes, gradient.shape[1]))
    deepest = _largest_of_each(box, depth)
    normal = gradient[deepest] / (slope[deepest, None] * (1 + 1e-12))
    normals[box[deepest]] = np.where(np.isfinite(normal).all(axis=1, keepdims=True), normal, 0)

    a = normals[box]
    factor = (gradient * a).sum(axis=1) / (a * a).sum(axis=1)
    factor = np.where(factor > 0, factor, 0)
    mismatch = np.abs(gradient - factor[:, None] * a)
    # λ ‖a‖₁ is at most d ‖g‖₁, and the mismatch errs by a few ε of that.
    off = mismatch.sum(axis=1) + 4 * (gradient.shape[1] + 2) ** 2 * EPS * slope
    positive = np.where(factor > 0, (off + below - constant) / factor, np.inf)
    positive = np.nan_to_num(positive, nan=np.inf, posinf=np.inf)
    negative = np.where(factor > 0, -(off + above + constant) / factor, -np.inf)
    negative = np.where(constant + slope + above < 0, np.inf, negative)

    negative_below, positive_above = np.full((2, boxes), -np.inf)
    np.fmax.at(negative_below, box[is_corner], negative[is_corner])
    np.maximum.at(positive_above, box, positive)
    # The blame is that of the coefficient which holds the cut back, or is deepest if there is none.
    worst = _largest_of_each(box, np.where(positive < 1, positive, 3 + np.arctan(depth)))
    own = (blame + mismatch + _LINEAR_BLAME * np.abs(gradient))[worst]
    shares[box[worst]] = own / own.sum(axis=1, keepdims=True)
    return Cuts(normals, negative_below, positive_above, shares)


def _largest_of_each(groups: Array, keys: Array) -> Array:
    """The row with the largest key in each group."""
    order = np.lexsort((-keys, groups))
    return order[np.diff(groups[order], prepend=-1) > 0]


def _remainder_shares(arithmetic: TaylorArithmetic, table: Array) -> Array:
    """A guess at each variable's share of the remainder in each cell, from the highest terms."""
    degrees = arithmetic.degrees[:-1]
    weights = np.where(degrees == arithmetic.order, 1, 1e-6)[:, None] * arithmetic.powers
    terms = np.abs(table[:, :, :-1])
    relative = np.einsum("tykc,tyc->ck", terms, 1 / (terms.sum(axis=2) + 1e-300))
    shares = relative @ weights
    return shares / (shares.sum(axis=1, keepdims=True) + 1e-300)


def _sag(polynomials: list[Array], tolerance: Array, is_open: Array, axis: int) -> Array:
    """About how far the open coefficients of each cell lie below the polynomial, in tolerances.

    For the degree m, that is m / 8 times their second difference.
    """
    inner = (*[slice(None)] * axis, slice(1, -1))
    degree = is_open.shape[axis] - 1
    if degree < 2:
        return np.zeros(is_open.shape[2])
    bends = np.maximum(*(np.diff(own, 2, axis) for own in polynomials))
    ratios = np.where(is_open[inner], degree / 8 * bends / tolerance[inner], 0)
    return np.fmax.reduce(ratios, axis=(0, 1), initial=0)


def _halves(table: Array, axis: int) -> list[Array]:
    """De Casteljau's algorithm. Its weights are positive, so it maps the remainders too."""
    count = table.shape[axis]
    flat = table.reshape(*table.shape[: axis + 1], int(np.prod(table.shape[axis + 1 :])))
    return [(own @ flat).reshape(table.shape) for own in np.split(halving(count - 1), 2)]
