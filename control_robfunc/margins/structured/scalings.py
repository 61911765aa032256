"""Proof by D and G scalings that a cell holds no failure (Fan, Tits and Doyle, 1991).

With D ⪰ 0 and G = Gᴴ that commute with Δ, and G zero but for real scalars, the form
``wᴴDw - zᴴDz + j(zᴴGw - wᴴGz)`` is at most 0 whenever w = Δz and ‖Δ‖ ≤ 1. So no such Δ closes the
loop if the form is positive on the graph of M. The scalings are found at the two ends of a piece
of the curve and interpolated. The form is then a matrix polynomial along the piece, and it is
positive definite throughout if its Bernstein coefficients are.
"""

from itertools import product
from math import comb
from typing import NamedTuple

import numpy as np

from ..._types import Array
from . import lmi
from .cells import Graphs
from .clock import Clock
from .response import DEGREE
from .stacks import EPS, TINY, adjoint, finite, frobenius, inverse
from .structure import Structure

#: The most entries of the form. Beyond it, the scalings of a repeated block are block diagonal.
_MAX_ENTRIES = 200
_ORDER = 2 * DEGREE + 1
_NODES = -np.cos(np.linspace(0, np.pi, _ORDER + 1))
#: The map from the values of a polynomial at the nodes to its Bernstein coefficients.
_TO_BERNSTEIN = np.linalg.inv(
    [
        [comb(_ORDER, k) * share**k * (1 - share) ** (_ORDER - k) for k in range(_ORDER + 1)]
        for share in (1 + _NODES) / 2
    ]
)


class Attempt(NamedTuple):
    """What the search for scalings found in each cell."""

    proved: Array
    #: The slack at the worse end, negative if it has no scalings, and whether that is the last.
    slack: Array
    at_stop: Array
    #: The worst-case signals there, weighted by the diagonal of D: their covariance.
    covariance: Array


class Scalings:
    """The scalings of one structure."""

    def __init__(self, structure: Structure) -> None:
        inputs, outputs = structure.shape
        self.inputs = inputs
        span = max(group.copies for group in structure.groups)
        while span > 1 and _entries(structure, span) > _MAX_ENTRIES:
            span -= 1
        form: list[tuple[int, int, int, complex]] = []
        scaling, start = [], []
        for k, group in enumerate(structure.groups):
            height, length = group.shape
            w, z = structure.row_starts[k], structure.col_starts[k]
            for basis in _hermitian_basis(group.copies, span):
                for (a, b, weight), i in product(basis, range(height)):
                    row, col = w + a * height + i, w + b * height + i
                    scaling.append((row, col, len(start), weight))
                    form.append((outputs + row, outputs + col, len(start), weight))
                for (a, b, weight), i in product(basis, range(length)):
                    form.append((z + a * length + i, z + b * length + i, len(start), -weight))
                start.append(float(len(basis) == 1))
                if len(group.sources) == 1:
                    for a, b, weight in basis:
                        form.append((z + a, outputs + w + b, len(start), 1j * weight))
                        form.append((outputs + w + a, z + b, len(start), -1j * weight))
                    start.append(0.0)
        form += [(i, i, len(start), -1) for i in range(inputs + outputs)]
        self.start = np.array([*start, 0.0])
        self.form = lmi.Pattern(inputs + outputs, self.start.size, form)
        self.scaling = lmi.Pattern(inputs, self.start.size, scaling)

    def small_gain(self, graphs: Graphs) -> Array:
        """Which cells are proved by D = I and G = 0."""
        z, w = np.split(graphs.coefficients, [-self.inputs], axis=2)
        sizes = frobenius(z).sum(axis=1) + frobenius(w[:, 1:]).sum(axis=1)
        sizes += frobenius(w[:, 0] - np.eye(self.inputs)) + 2 * frobenius(graphs.error)
        proved = sizes < 1 - 1e-10
        # That bound is crude, so look closer unless a column of z̃ is already too long.
        close = ~proved & (np.linalg.norm(z[:, 0], axis=1).max(axis=1) < 1)
        x = np.tile(self.start, (close.sum(), 2, 1))
        proved[close] = self._verified(graphs.take(close), x)
        return proved

    def attempt(self, graphs: Graphs, clock: Clock) -> Attempt:
        """Look for scalings in each cell."""
        n, signals, _ = graphs.error.shape
        ends = np.linalg.qr(graphs.at(np.array([-1.0, 1.0])))[0].reshape(2 * n, signals, -1)
        x, slack, covariance = lmi.solve(ends, self.form, self.scaling, self.start, clock)
        x[:, -1] = 0
        at_stop = slack[1::2] < slack[::2]
        worse = 2 * np.arange(n) + at_stop
        proved = slack[worse] > 0
        proved[proved] = self._verified(graphs.take(proved), x.reshape(n, 2, -1)[proved])
        weights = np.sqrt(np.abs(np.diagonal(self.form.matrices(x[worse]), axis1=1, axis2=2)))
        weighted = covariance[worse] * weights[:, :, None] * weights[:, None, :]
        return Attempt(proved, slack[worse], at_stop, weighted)

    def _verified(self, graphs: Graphs, x: Array) -> Array:
        """Whether scalings that go linearly from ``x[:, 0]`` to ``x[:, 1]`` prove each cell."""
        n, signals, order = graphs.error.shape
        if not n:
            return np.zeros(0, dtype=bool)
        flat = x.reshape(2 * n, -1)
        admissible = _is_positive(self.scaling.matrices(flat).reshape(n, 2, order, order))
        forms = self.form.matrices(flat).reshape(n, 2, signals, signals)
        # Any basis will do, and an orthonormal one keeps the error in proportion.
        basis = finite(inverse(np.linalg.qr(graphs.coefficients[:, 0], mode="r")))
        sizes = np.abs(graphs.coefficients).sum(axis=1)
        error = (graphs.error + 16 * signals * EPS * sizes) @ np.abs(basis)
        graphs = graphs._replace(coefficients=graphs.coefficients @ basis[:, None])

        u, share = graphs.at(_NODES), (1 + _NODES[:, None, None]) / 2
        values = adjoint(u) @ ((1 - share) * forms[:, :1] + share * forms[:, 1:]) @ u
        bernstein = (_TO_BERNSTEIN @ values.reshape(n, _NODES.size, -1)).reshape(values.shape)
        # The error adds EᴴΠU + UᴴΠE + EᴴΠE, which is within these bounds entry by entry.
        sizes = np.abs(graphs.coefficients).sum(axis=1)
        error += 256 * EPS * sizes
        bounds = error.swapaxes(1, 2) @ np.abs(forms).max(axis=1) @ (sizes + error / 2)
        bounds = bounds + bounds.swapaxes(1, 2)
        # Such a matrix is below a diagonal one, by Gershgorin's theorem with any weights.
        weights = np.sqrt(np.abs(np.diagonal(values, axis1=2, axis2=3)).mean(axis=1)) + TINY
        allowance = (bounds / weights[:, None, :]).sum(axis=2) * weights
        bernstein[..., range(order), range(order)] -= allowance[:, None]
        return admissible & _is_positive(bernstein)


def _is_positive(matrices: Array) -> Array:
    """Whether all the Hermitian matrices in each row of a table are positive definite."""
    diagonal = np.diagonal(matrices, axis1=2, axis2=3).real
    positive = (diagonal > 0).all(axis=(1, 2)) & np.isfinite(matrices).all(axis=(1, 2, 3))
    roots = np.sqrt(diagonal[positive])
    scaled = finite(matrices[positive] / roots[..., None] / roots[..., None, :])
    least = np.linalg.eigvalsh(scaled)[..., 0].min(axis=1)
    positive[positive] = least > 16 * matrices.shape[-1] * EPS
    return positive


def _entries(structure: Structure, span: int) -> int:
    """About how many entries the form has if each copy shares a scaling with `span` others."""
    return sum(
        2 * (len(group.rows) + len(group.cols)) * min(group.copies, span)
        for group in structure.groups
    )


def _hermitian_basis(order: int, span: int) -> list[list[tuple[int, int, complex]]]:
    """A basis of the Hermitian matrices with diagonal blocks of order `span`, entry by entry."""
    basis: list[list[tuple[int, int, complex]]] = []
    for a in range(order):
        basis.append([(a, a, 1)])
        for b in range(a - a % span, a):
            basis += [[(a, b, 1), (b, a, 1)], [(a, b, 1j), (b, a, -1j)]]
    return basis
