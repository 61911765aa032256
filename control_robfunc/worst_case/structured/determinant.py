"""Proof that a cell holds no failure, from the linear part of the determinant.

Scalings know a block only by a box or a disc around it. This test uses its true ball, so it is
sharp for l_p vectors and real matrices, and exact where M has rank one. It rests on
``|det(I - N) - 1 + trace N| ≤ (1 + a) exp(b) - 1 - a - b``, where a bounds the first singular
value of N and b the sum of the others. For the left side is the sum of the products of two or more
eigenvalues, and by Weyl's inequalities (Horn and Johnson, Topics in Matrix Analysis, 3.3) that is
at most the same sum of singular values, Π(1 + σᵢ) - 1 - Σσᵢ.

So the determinant is not zero where Re(turn · (1 - trace N)) exceeds that bound, for some number
`turn` of modulus 1. The trace is linear in Δ, and a cubic along the piece of the curve.
"""

import numpy as np

from ..._clock import Clock
from ..._types import Array
from ...kernels.constants import EPS
from ...lti.stacks import TINY, adjoint, frobenius, leading_vectors
from .cells import Cells, Graphs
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
    # An error changes the trace by at most its nuclear norm. Rounding counts as in `scalings`.
    error += 16 * inputs * EPS * frobenius(graphs.coefficients).sum(axis=1)
    slopes = structure.trace_slopes(z) / graphs.radii[:, None]
    constants = np.trace(drift, axis1=2, axis2=3)
    constants[:, 0] -= 1

    def gaps(turns: Array, slopes: Array, constants: Array) -> Array:
        """The least of ``Re(turn (1 - trace N))`` over each cell and some values of τ."""
        turned = (turns[:, :, None, None] * slopes[:, None]).real
        highest = _support(structure, cells, graphs, radius, turned.reshape(n, -1, structure.width))
        least = -highest.reshape(turned.shape[:3]) - (turns[:, :, None] * constants[:, None]).real
        return least.min(axis=2)

    def best(slopes: Array, constants: Array, bound: Array) -> tuple[Array, Array]:
        """The turn that parts a convex set from 0 the furthest, and by how much beyond `bound`."""
        # On each half of the circle, gap/cos(angle) is concave in tan(angle).
        centres, width = np.zeros((n, 2, 1)), np.pi / 2
        sides, offsets = np.array([[1], [-1]]), np.array([-2, -1, 0, 1, 2]) / 3
        for _ in range(8):
            clock.check()
            angles = centres + width * offsets
            turns = (sides * np.exp(1j * angles)).reshape(n, -1)
            values = gaps(turns, slopes, constants) - bound[:, None]
            top = (values.reshape(angles.shape) / np.cos(angles)).argmax(axis=2, keepdims=True)
            centres, width = np.take_along_axis(angles, top, axis=2), width / 3
        top = values.argmax(axis=1, keepdims=True)
        return np.take_along_axis(turns, top, axis=1), values.max(axis=1)

    n, exact = cells.size, np.zeros(cells.size)
    middle = best(slopes[:, :1], constants[:, :1], _remainder(*middle_rest, exact))[1]
    slopes, constants = _TO_BERNSTEIN @ slopes, constants @ _TO_BERNSTEIN.T
    turn, sharp = best(slopes[:, ::3], constants[:, ::3], _remainder(*rest, exact))
    proved = gaps(turn, slopes, constants)[:, 0] > error + _remainder(*rest, error)
    return proved, ~proved & (middle > 1e-10) & (middle > -sharp / 4)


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
    """The bound on the terms beyond the trace. From b = 50 on, it proves nothing anyway."""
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
    # The rounding of the centres, the half-widths and their products with the slopes.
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
