"""Cells, each a box of perturbations times a piece of the curve, and M as seen from one."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._types import Array
from ...kernels.constants import EPS
from ...lti.stacks import TINY, finite, frobenius, inverse
from .problem import SingularityProblem
from .structure import Structure

#: A piece or a box that is this narrow, relatively, is at the limit of double precision.
NARROWEST = 1e-13


class Cells(NamedTuple):
    """Coordinates from `low` to `high`, and t from `start` to `stop`. Only the ball counts."""

    low: Array
    high: Array
    start: Array
    stop: Array

    @property
    def size(self) -> int:
        """The number of cells."""
        return len(self.start)

    @classmethod
    def joined(cls, parts: Sequence["Cells"]) -> "Cells":
        """The cells of all `parts`."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def take(self, rows: Array | slice) -> "Cells":
        """Some of the cells."""
        return Cells(*(part[rows] for part in self))

    def within(self, structure: Structure, radius: float) -> "Cells":
        """The cells trimmed to the ball of `radius`, without those that miss it."""
        scales, reach = structure.scales(radius), np.empty_like(self.low)
        for ball in structure.balls:
            at = ball.at
            reach[:, at] = ball.reach(self.low[:, at] / scales[at], self.high[:, at] / scales[at])
        low, high = np.maximum(self.low, -reach * scales), np.minimum(self.high, reach * scales)
        return self._replace(low=low, high=high).take((low <= high).all(axis=1))

    def halved(self, coordinates: Array) -> "Cells":
        """Each box cut in two across its own coordinate."""
        at = np.arange(self.size), coordinates
        low, high = self.low.copy(), self.high.copy()
        low[at] = high[at] = (self.low[at] + self.high[at]) / 2
        return Cells.joined([self._replace(high=high), self._replace(low=low)])

    def shortened(self, pieces: int) -> "Cells":
        """Each piece of the curve cut into several. One that is unbounded loses a start."""
        start, stop, shares = self.start, self.stop, np.linspace(0, 1, pieces + 1)[:, None]
        far = np.where(np.isfinite(stop), stop, start * 3.0**pieces)
        geometric = (start > 0) & (far > 2 * start)
        ratios = far / np.where(geometric, start, far)
        cuts = np.where(geometric, start * ratios**shares, start + (far - start) * shares)
        cuts[0], cuts[-1] = start, stop
        low, high = (np.tile(ends, (pieces, 1)) for ends in (self.low, self.high))
        return Cells(low, high, cuts[:-1].ravel(), cuts[1:].ravel())


class Graphs(NamedTuple):
    """For each cell, a basis U(τ) of the signals that M allows along its piece of the curve.

    Each group of Δ is written as centre + radius·Δ̃ with ‖Δ̃‖ ≤ 1 throughout the cell. The rows of
    U are z̃ = radius·z and then w̃ = w - centre·z, both scaled in a way that commutes with Δ. The
    cell holds a failure only if w̃ = Δ̃z̃ for some signal that is not zero.
    """

    #: A polynomial in τ, with the axes (cell, power, signal, column). At τ = 0, w̃ is close to I.
    coefficients: Array
    #: How far each entry of U can be from that polynomial.
    error: Array
    #: The centre, and the radius of its group, for each coordinate.
    centres: Array
    radii: Array

    def take(self, rows: Array) -> "Graphs":
        """Those of some of the cells."""
        return Graphs(*(part[rows] for part in self))

    def at(self, tau: Array) -> Array:
        """The polynomials at each τ, which takes the place of the power among the axes."""
        n, powers, *shape = self.coefficients.shape
        flat = self.coefficients.reshape(n, powers, shape[0] * shape[1])
        return (np.vander(tau, powers, increasing=True) @ flat).reshape(n, tau.size, *shape)

    def blur(self) -> Array:
        """The size of the error beside that of U; infinite where there is no enclosure."""
        return np.nan_to_num(frobenius(self.error), nan=np.inf, posinf=np.inf) / np.sqrt(
            1 + frobenius(self.coefficients[:, 0, : -self.error.shape[2]]) ** 2
        )


def graphs_of(problem: SingularityProblem, cells: Cells, radius: float) -> Graphs:
    """Enclose the graph of M over each cell.

    With z = Mw and the centre Δ₀, the signals are z̃ = radius · Mw and w̃ = (I - Δ₀M) w. An error E
    in M changes them by at most radius · |E| and |Δ₀| |E|. Any basis X of the w will do, and it
    multiplies the errors by |X|. The terms in 4ε are for the rounding of a centre and a half-width,
    and of the subtraction from I. That of the products is left to the tests that use the graph.
    """
    structure = problem.structure
    pieces, which = np.unique(cells.start + 1j * np.minimum(cells.stop, 1e300), return_inverse=True)
    stop = np.where(pieces.imag < 1e300, pieces.imag, np.inf)
    m, error = (part[which] for part in problem.response.enclose(problem.curve, pieces.real, stop))
    unknown = ~np.isfinite(error).all(axis=(1, 2))
    m, error = finite(m), finite(error)

    # The ball around a box, unless the block's own ball is the smaller. The spectral norm of a
    # matrix is at most the Euclidean norm of its coordinates.
    scales = structure.scales(radius)
    half = (cells.high - cells.low) / 2 + 4 * EPS * scales
    radii = np.sqrt(np.add.reduceat((half / scales) ** 2, structure.starts, axis=1))
    centres = np.where(radii[:, structure.group_of] < 1, (cells.low + cells.high) / 2, 0)
    radii = np.minimum(radii, 1) * scales[structure.starts]

    shift, z_radii = structure.matrices(centres), radii[:, structure.col_group, None]
    w = -shift[:, None] @ m
    w[:, 0] += np.eye(structure.shape[0])
    basis = finite(inverse(w[:, 0]))
    u = np.concatenate([z_radii[:, None] * m, w], axis=2) @ basis[:, None]
    w_error = np.abs(shift) @ error + 4 * EPS * np.eye(structure.shape[0])
    error = np.concatenate([z_radii * error, w_error], axis=1) @ np.abs(basis)

    outputs = structure.shape[1]
    sizes = np.abs(u[:, :, :outputs]).sum(axis=1) + error[:, :outputs]
    z_scales, w_scales = structure.balance(sizes)
    factors = np.hstack([z_scales, w_scales])[:, :, None] / (w_scales[:, None, :] + TINY)
    u, error = u * factors[:, None], error * factors
    error[unknown | ~np.isfinite(u).all(axis=(1, 2, 3))] = np.inf
    return Graphs(finite(u), error, centres, radii[:, structure.group_of])
