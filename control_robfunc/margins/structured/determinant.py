"""Proof that a cell holds no failure, from the linear part of the determinant.

Scalings know a block only by a box or a disc around it. This test uses its true ball, so it is
sharp for l_p vectors and real matrices, and exact where M has rank one. It rests on
``|det(I - N) - 1 + trace N| ≤ (1 + a) exp(b) - 1 - a - b``, where a bounds the first singular
value of N and b the sum of the others; that follows from Weyl's inequalities for eigenvalues.
"""

import numpy as np

from ..._types import Array
from .cells import Cells, Graphs
from .clock import Clock
from .stacks import EPS, TINY, adjoint, frobenius, leading_vectors
from .structure import Structure

#: The Bernstein coefficients of a cubic on [-1, 1], from those of its powers.
_TO_BERNSTEIN = np.array([[3, -3, 3, -3], [3, -1, -1, 3], [3, 1, -1, -3], [3, 3, 3, 3]]) / 3
#: A cut through a box is tried for a ball of up to this many coordinates.
_MAX_CUT = 32


def judge(
    structure: Structure, cells: Cells, graphs: Graphs, radius: float, clock: Clock
) -> tuple[Array, Array]:
    """Which cells are proved, and which others are likely to be once their piece is shorter."""
    inputs, outputs = structure.shape
    # The determinant is that of I - N, with N = Δ̃z̃ + drift.
    z, drift = graphs.coefficients[:, :, :outputs], -graphs.coefficients[:, :, outputs:]
    drift[:, 0] += np.eye(inputs)
    rest, middle_rest = _nonlinear_parts(z, drift)
    error = _nuclear(graphs.error[:, :outputs]) + _nuclear(graphs.error[:, outputs:])
    error += 16 * inputs * EPS * frobenius(graphs.coefficients).sum(axis=1)
    slopes = structure.trace_slopes(z) / graphs.radii[:, None]
    constants = np.trace(drift, axis1=2, axis2=3)
    constants[:, 0] -= 1

    def gaps(turns: Array, slopes: Array, constants: Array) -> Array:
        """The least of ``Re(turn (1 - trace N))`` over each cell."""
        highest = _support(structure, cells, graphs, radius, (turns[..., None] * slopes).real)
        return -highest - (turns * constants).real

    # The distance from 0 to a convex set is unimodal in the tangent of the angle of a normal.
    tangents, width = np.zeros((cells.size, 2, 1)), np.pi / 2
    sides, offsets = np.array([[1], [-1]]), np.array([-2, -1, 0, 1, 2]) / 3
    middle_bound = _remainder(*middle_rest, np.zeros(cells.size))
    for _ in range(9):
        clock.check()
        angles = tangents + width * offsets
        turns = (sides * np.exp(1j * angles)).reshape(cells.size, -1)
        values = gaps(turns, slopes[:, :1], constants[:, :1]) - middle_bound[:, None]
        best = (values.reshape(angles.shape) / np.cos(angles)).argmax(axis=2, keepdims=True)
        tangents, width = np.take_along_axis(angles, best, axis=2), width / 3
    turn = np.take_along_axis(turns, values.argmax(axis=1, keepdims=True), axis=1)
    whole = gaps(turn, _TO_BERNSTEIN @ slopes, constants @ _TO_BERNSTEIN.T).min(axis=1)
    middle, sharp = values.max(axis=1), whole - _remainder(*rest, np.zeros(cells.size))
    proved = whole - error - _remainder(*rest, error) > 0
    return proved, ~proved & (middle > 1e-10) & (middle > -sharp / 16)


def _nonlinear_parts(z: Array, drift: Array) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    """The bounds a and b over the whole piece, and at its middle."""
    left, right = (vectors[:, None, :, None] for vectors in leading_vectors(z[:, 0]))
    first = frobenius(z) + frobenius(drift)
    # Taking any matrix of rank one from N leaves a nuclear norm of at least b.
    by_right = sum(_nuclear(part - (part @ right) @ adjoint(right)) for part in (z, drift))
    by_left = _nuclear(z - left @ (adjoint(left) @ z)) + _nuclear(drift)
    others = np.stack([by_right, by_left])
    whole = first.sum(axis=1), others.sum(axis=2).min(axis=0)
    return whole, (first[:, 0], others[:, :, 0].min(axis=0))


def _remainder(first: Array, others: Array, error: Array) -> Array:
    first, others = first + error, np.minimum(others + error, 50)
    return (1 + first) * np.expm1(others) - others


def _nuclear(matrices: Array) -> Array:
    """An upper bound on the sum of the singular values."""
    return np.minimum(*(np.linalg.norm(matrices, axis=axis).sum(axis=-1) for axis in (-1, -2)))


def _support(
    structure: Structure, cells: Cells, graphs: Graphs, radius: float, slopes: Array
) -> Array:
    """An upper bound on ``slope · (x - centre)`` where the box of each cell meets the ball."""
    middle, half = (cells.high + cells.low)[:, None] / 2, (cells.high - cells.low)[:, None] / 2
    scales = structure.scales(radius)
    total = -(slopes * graphs.centres[:, None]).sum(axis=2)
    total += 8 * EPS * (np.abs(slopes) * scales).sum(axis=2)
    for ball in structure.balls:
        slope, centre, reach = slopes[..., ball.at], middle[..., ball.at], half[..., ball.at]
        size = scales[ball.at[0]]
        bound = (slope * centre + np.abs(slope) * reach).sum(axis=2)
        bound = np.minimum(bound, size * ball.support(slope))
        if ball.at.size <= _MAX_CUT and centre.any():
            # The ball lies within normal · x ≤ size, and any price ≥ 0 on that gives a bound.
            normal = ball.normal(centre)
            prices = np.maximum(slope * normal, 0) / (normal**2 + TINY)
            prices = np.where(np.abs(normal) > 1e-6, prices, 0)
            left = slope[:, :, None] - prices[..., None] * normal[:, :, None]
            boxed = (left * centre[:, :, None] + np.abs(left) * reach[:, :, None]).sum(axis=3)
            bound = np.minimum(bound, (boxed + prices * size * (1 + 64 * EPS)).min(axis=2))
        total += bound
    return total
