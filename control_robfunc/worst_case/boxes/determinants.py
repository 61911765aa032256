"""The characteristic polynomial as exact polynomials in s, times products of the entries of Δ.

Close the scalars of Δ around M. That gives a determinant P, and a response N(s) between the other
signals, the *border*. Closing those too, by a matrix X, multiplies P by

    det(I - N X) = Σ det(-N[J, I]) det(X[I, J]),

summed over the pairs of sets I of inputs and J of outputs of one size (Cauchy and Binet). Each
P det(-N[J, I]) is a polynomial of no higher degree than P, and is worked out in integers. So
stiff and clustered poles lose no digits.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..._clock import Clock
from ..._types import Array
from ...lti.statespace import Matrices
from ..structured.characteristic import bordered_values, interpolated
from .entries import NoProofError
from .taylor import Products, TaylorArithmetic

#: The most minors of one matrix. A plant of 7 states behind a hold has 6,435.
MOST_MINORS = 20_000
_TOO_LARGE = "the plant behind the hold has too many states for a proof, which takes about 7"


class Minor(NamedTuple):
    """The rising indices of the rows and the columns of a square submatrix."""

    rows: tuple[int, ...] = ()
    cols: tuple[int, ...] = ()

    def joined(self, later: "Minor") -> "Minor":
        """With the rows and columns of a block further down the diagonal."""
        return Minor(self.rows + later.rows, self.cols + later.cols)


def minors_within(pattern: Array) -> list[Minor]:
    """The minors that are not zero for all matrices with this pattern of entries."""
    # Some h rows that each have w entries give about as many minors as a full block does.
    widths = sorted(pattern.sum(axis=1).tolist(), reverse=True)
    if any(math.comb(h + w, w) > MOST_MINORS for h, w in enumerate(widths, 1)):
        raise NoProofError(_TOO_LARGE)
    found = {Minor(): None}
    for row, present in enumerate(pattern):
        for minor in list(found):
            for col in set(np.flatnonzero(present).tolist()) - set(minor.cols):
                found[Minor((*minor.rows, row), tuple(sorted((*minor.cols, col))))] = None
        if len(found) > MOST_MINORS:
            raise NoProofError(_TOO_LARGE)
    return sorted(found)


class Laplace:
    """Some minors of a matrix, each by expansion along its first row into smaller ones.

    ``entries[i, j]`` numbers each entry, and is -1 for one that is zero.
    """

    def __init__(self, wanted: Iterable[Minor], entries: Array) -> None:
        wanted, numbers = list(wanted), entries.tolist()
        levels: list[dict[Minor, int]] = [{} for _ in range(max(len(m.rows) for m in wanted) + 1)]
        levels[0][Minor()] = 0
        for minor in wanted:
            level = levels[len(minor.rows)]
            level.setdefault(minor, len(level))
        #: For the minors of each size from 1 up: sums of an entry times a minor one size down.
        self.steps: list[Products] = []
        for size in range(len(levels) - 1, 0, -1):
            terms, smaller = [], levels[size - 1]
            for (rows, cols), k in levels[size].items():
                for place, col in enumerate(cols):
                    if (entry := numbers[rows[0]][col]) >= 0:
                        rest = Minor(rows[1:], cols[:place] + cols[place + 1 :])
                        terms.append((k, entry, smaller.setdefault(rest, len(smaller)), place % 2))
            table = np.array(terms, dtype=np.int64).reshape(-1, 4)
            signs = 1.0 - 2 * table[:, 3]
            self.steps.insert(0, Products(table[:, :3].copy(), signs, len(levels[size])))
        starts = np.cumsum([0, *map(len, levels)])
        #: Where the wanted minors are among those of all sizes.
        self.places = np.array([starts[len(m.rows)] + levels[len(m.rows)][m] for m in wanted])

    def of_models(self, arithmetic: TaylorArithmetic, entries: Array) -> Array:
        """The minors of a matrix of Taylor models."""
        levels = [arithmetic.constant(np.ones(1), entries.shape[-1])]
        for products in self.steps:
            levels.append(arithmetic.bilinear(products, entries, levels[-1]))
        return np.concatenate(levels)[self.places]

    def of_fractions(self, tops: Array, bottom: Array, clock: Clock) -> Array:
        """`bottom` times the minors of ``tops / bottom``, where those are all whole numbers."""
        levels = [bottom[None]]
        for plan, signs, size in self.steps:
            sums = np.zeros((size, len(bottom)), object)
            for (k, entry, smaller), sign in zip(plan.tolist(), signs, strict=True):
                clock.check()
                product = tops[entry] * levels[-1][smaller]
                sums[k] += product if sign > 0 else -product
            levels.append(sums // bottom)
        return np.concatenate(levels)[self.places]


def bordered_polynomials(
    plant: Matrices, copies: Sequence[int], minors: Sequence[Minor], clock: Clock
) -> Array:
    """P det(-N[J, I]) for each minor (I, J) of X, in powers of the scalars and then of s.

    The first signals of `plant` are those of the scalars, and the rest are the border. The
    result has a common factor, which is not zero.
    """
    border, pivots, unit = bordered_values(plant, copies, clock)
    nodes, outputs, inputs = border.shape
    numbers = np.arange(outputs * inputs).reshape(outputs, inputs)
    numbers[~border.any(axis=0).astype(bool)] = -1
    laplace = Laplace((Minor(own.cols, own.rows) for own in minors), numbers)
    # By Sylvester's identity, each is a minor of a matrix of integers.
    values = laplace.of_fractions(border.reshape(nodes, -1).T, pivots, clock)
    # The border holds -unit · N, so a minor of size k has the factor unitᵏ too many.
    largest = max(len(own.rows) for own in minors)
    values *= np.array([[unit ** (largest - len(own.rows))] for own in minors], object)
    return interpolated(values, [*copies, len(plant.A)], unit, clock)
