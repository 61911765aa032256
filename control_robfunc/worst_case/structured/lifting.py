"""Further signals, in which the ball of a real vector or a real matrix is a quadratic constraint.

D and G scalings know such a block only by a box or a complex ball around it. So each coordinate q
of the block is also applied to every signal z that the block reads. The products q·z lead nowhere,
but q is now a repeated real scalar, and a constraint such as Σq² ≤ 1 becomes Σ‖qz‖² ≤ ‖z‖².
"""

import itertools
from typing import NamedTuple

import numpy as np

from ..._types import Array
from ...kernels.constants import EPS
from .balls import Ball
from .cells import Cells, Graphs
from .multipliers import Multipliers
from .structure import Structure

#: The most products. A structure with more has only the test on the determinant.
MAX_PRODUCTS = 30
#: Up to this length, a vector with p < 2 gets a slab for every pair of opposite orthants.
_MAX_SIGNED = 4


class _LiftedBlock(NamedTuple):
    ball: Ball
    #: The signals that it reads and drives.
    z: Array
    w: Array
    #: For each of w, the coordinates that feed it and the places in z that they multiply.
    feeds: Array
    places: Array
    #: Signals by (coordinate, place in z): q·z with q normalised to its box, and to the ball.
    boxed: Array
    whole: Array
    #: Patterns of signs for the normals of slabs ``|normal · q| ≤ 1``, and the signals of each.
    signs: Array
    slabs: Array


def round_balls(structure: Structure) -> list[Ball]:
    """The balls of real blocks that are not boxes, and do not repeat."""
    repeats = np.array([group.copies > 1 for group in structure.groups])[structure.group_of]
    left_out = structure.is_complex | repeats
    return [ball for ball in structure.balls if not (left_out[ball.at].any() or ball.p == np.inf)]


def products(structure: Structure) -> int:
    """The number of products that a lifting would add."""
    return sum(ball.at.size * _signals(structure, ball)[0].size for ball in round_balls(structure))


class Lifting:
    """The further signals of one structure, and the multipliers with them."""

    def __init__(self, structure: Structure) -> None:
        self.structure, self.multipliers = structure, Multipliers(structure)
        self._blocks = [self._add(ball) for ball in round_balls(structure)]
        #: The signals that are not tied to the others. Of the products that sum to a w, one is.
        self._free = np.concatenate(
            [np.setdiff1d(b.boxed, b.boxed[b.feeds[:, 0], b.places[:, 0]]) for b in self._blocks]
        )

    def _add(self, ball: Ball) -> _LiftedBlock:
        multipliers, (z, w), count = self.multipliers, _signals(self.structure, ball), ball.at.size
        is_vector = self.structure.group_of[ball.at[0]] != self.structure.group_of[ball.at[-1]]
        feeds = np.arange(count).reshape(w.size, -1)
        boxed, whole = multipliers.new_signals(2, count, z.size)
        for product in boxed:
            multipliers.add_contraction(z[None], product[None], is_real=True)
        # A matrix shortens every vector whose entries are combinations of z; a row or a vector
        # counts as one column.
        columns = 1 if is_vector or w.size == 1 else z.size
        rows = whole.reshape(count // columns, -1)
        singly = np.where(np.eye(columns, dtype=bool)[:, :, None], z, -1).reshape(columns, -1)
        multipliers.add([*((1, row, row) for row in rows), *((-1, row, row) for row in singly)])
        signs = np.array(
            list(itertools.product([1], *[[1, -1]] * (count - 1))) if ball.p < 2 else []
        )
        signs = signs.reshape(-1, count)[: None if count <= _MAX_SIGNED else 1]
        slabs = multipliers.new_signals(len(signs), z.size)
        for slab in slabs:
            multipliers.add([(1, slab, slab), (-1, z, z)])
        return _LiftedBlock(ball, z, w, feeds, feeds % z.size, boxed, whole, signs, slabs)

    def extended(self, graphs: Graphs, cells: Cells, radius: float) -> Graphs:
        """The graphs with all the signals, and one more column for each that is free."""
        n, powers, known, order = graphs.coefficients.shape
        mixing = np.zeros((n, self.multipliers.signals, known + self._free.size))
        mixing[:, np.r_[:known, self._free], range(mixing.shape[2])] = 1
        for block in self._blocks:
            self._mix(block, mixing, graphs, cells, self.structure.scales(radius)[block.ball.at[0]])
        old, new = mixing[:, :, :known], mixing[:, :, known:]
        coefficients = np.zeros((n, powers, mixing.shape[1], order + self._free.size), complex)
        coefficients[..., :order] = old[:, None] @ graphs.coefficients
        coefficients[:, 0, :, order:] = new
        # A first-order allowance for the rounding of `mixing`, whose entries take a few operations,
        # and of its product with the graph. The shares that it divides by are at least 1/16.
        error = graphs.error + 64 * EPS * np.abs(graphs.coefficients).sum(axis=1)
        error = np.concatenate([np.abs(old) @ error, 64 * EPS * np.abs(new)], axis=2)
        return graphs._replace(coefficients=coefficients, error=error)

    def _mix(
        self, block: _LiftedBlock, mixing: Array, graphs: Graphs, cells: Cells, radius: float
    ) -> None:
        """Fill in the rows of `mixing` that give the tied signals of a block."""
        at = block.ball.at
        middle, half = (cells.high + cells.low)[:, at] / 2, (cells.high - cells.low)[:, at] / 2
        half = half + 8 * EPS * radius  # For the rounding of the middle and the half-width.
        # Each w is a sum over its coordinates of (offset + share · δ) z, with δ in [-1, 1].
        half[:, block.feeds[:, 0]] = np.maximum(
            half[:, block.feeds[:, 0]], half[:, block.feeds].max(axis=2) / 16
        )
        offsets = ((middle - graphs.centres[:, at]) / graphs.radii[:, at])[:, block.feeds, None]
        shares = (half / graphs.radii[:, at])[:, block.feeds, None]
        summed = block.boxed[block.feeds, block.places]
        others = offsets * mixing[:, block.z[block.places]] + shares * mixing[:, summed]
        mixing[:, summed[:, 0]] = (mixing[:, block.w] - others.sum(axis=2)) / shares[:, :, 0]

        z = mixing[:, None, block.z]
        whole = middle[:, :, None, None] * z + half[:, :, None, None] * mixing[:, block.boxed]
        whole /= radius * (1 + 1e-12)
        # By Hölder's inequality the ball lies in slabs and an ellipsoid that touch it by the box.
        near = np.abs(middle) + half / 4
        near /= block.ball.norm(near)[:, None]
        if block.ball.p < 2:
            normals = block.ball.normal(np.copysign(near, middle))[:, None] * block.signs
            mixing[:, block.slabs] = np.einsum("nsq,nqzc->nszc", normals, whole)
        elif block.ball.p > 2:
            whole *= near[:, :, None, None] ** (block.ball.p / 2 - 1)
        mixing[:, block.whole] = whole


def _signals(structure: Structure, ball: Ball) -> tuple[Array, Array]:
    """The signals z and w of the block of a ball."""
    groups = structure.group_of[ball.at]
    z, w = (
        np.flatnonzero(np.isin(of, groups)) for of in (structure.col_group, structure.row_group)
    )
    return z, w + structure.shape[1]
