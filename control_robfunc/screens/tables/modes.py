"""M(s) in coordinates where it is cheap to evaluate and to bound, whatever A is like."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ..._types import Array
from ...kernels.constants import EPS
from ...kernels.winding import back_substitute
from ...lti.balancing import balanced, state_scales
from ...lti.modal import triangular_forms
from ...lti.statespace import Matrices

#: The largest entry of an elementary transformation that separates two groups of poles. The
#: second is tried if the first leaves the basis too ill-conditioned.
_COUPLING_LIMITS = (100.0, 3.0)
#: A basis with a larger condition number would drown M in its rounding errors.
_MAX_CONDITION = 1e6


class Triangular:
    """An upper triangular matrix T, whose zeros to the right of its blocks cost nothing."""

    def __init__(self, matrix: Array) -> None:
        self.matrix = np.ascontiguousarray(matrix, dtype=complex)
        used = (self.matrix != 0) | np.eye(len(matrix), dtype=bool)
        self.ends = len(matrix) - used[:, ::-1].argmax(axis=1)

    def solve(self, reciprocals: Array, right: Array) -> Array:
        """``(diag(1 / reciprocals[p]) - N)⁻¹`` times each row of ``right[p]``, for every p.

        N is the part of T above its diagonal. One `right` may serve every p.
        """
        out = np.empty((len(reciprocals), *right.shape[-2:]), dtype=complex)
        out[...] = right
        back_substitute(self.matrix, self.ends, np.ascontiguousarray(reciprocals, complex), out)
        return out


class TriangularModes:
    """M(s) = C (sI - T)⁻¹ B + D, with T triangular and as near to diagonal as is safe.

    Poles that are hard to tell apart stay together in one triangular block, so a defective A
    needs no eigenvectors.

    Parameters
    ----------
    core : Matrices
        The system.
    triangle, basis : ndarray
        T and X, with A X = X T up to rounding.
    disturbance : float
        The norm of the largest change of A that a verdict must survive.
    """

    def __init__(self, core: Matrices, triangle: Array, basis: Array, disturbance: float) -> None:
        condition = np.linalg.cond(basis)
        residual = np.linalg.solve(basis, core.A @ basis - basis @ triangle)
        #: The norm of the largest change of T that a verdict must survive.
        self.disturbance = float(condition * disturbance + np.linalg.norm(residual))
        #: The relative error of B and C.
        self.rounding = float(4 * len(basis) * EPS * condition)
        self.B, self.C, self.D = np.linalg.solve(basis, core.B), core.C @ basis, core.D
        self.poles = triangle.diagonal().copy()
        self.triangle = Triangular(triangle)
        self._magnitudes = Triangular(np.abs(triangle))
        self._flipped = Triangular(np.abs(triangle).T[::-1, ::-1])

    @property
    def footprint(self) -> int:
        """The number of entries in the largest array that one disc of `envelopes` needs."""
        return len(self.poles) * (1 + max(self.D.shape))

    def envelopes(self, gaps: Array, radii: Array) -> tuple[Array, Array, Array]:
        """Bounds on |C R| and |R B|ᵀ, entry by entry, and on ‖R‖, where R = (sI - T)⁻¹.

        They hold on discs of the given `radii`, whose centres are ``poles + gaps[p]``. The
        inverse of a triangular matrix is bounded by that of its comparison matrix (Higham,
        Accuracy and Stability of Numerical Algorithms, chapter 8).
        """
        ones, reciprocals = np.ones(len(self.poles)), 1 / (np.abs(gaps) - radii[:, None])
        right = self._magnitudes.solve(reciprocals, np.vstack([np.abs(self.B.T), ones])).real
        flipped = np.vstack([np.abs(self.C), ones])[:, ::-1]
        left = self._flipped.solve(reciprocals[:, ::-1], flipped).real[:, :, ::-1]
        norms = np.sqrt(left[:, -1].max(axis=1) * right[:, -1].max(axis=1))
        return left[:, :-1], right[:, :-1], norms


class SchurModes(TriangularModes):
    """For a full T, where the comparison matrix can be exponentially pessimistic."""

    @property
    def footprint(self) -> int:
        return max(super().footprint, len(self.poles) ** 2)

    def envelopes(self, gaps: Array, radii: Array) -> tuple[Array, Array, Array]:
        # R = R₀ (I + δR₀)⁻¹ with R₀ at the centre. As R₀ is triangular, the Neumann series of
        # its magnitudes converges on any disc that holds no pole.
        identity = np.eye(len(self.poles))
        centre = self.triangle.solve(1 / gaps, identity).swapaxes(1, 2)
        growth = np.abs(np.linalg.inv(identity - radii[:, None, None] * np.abs(centre)))
        right = growth @ np.abs(centre @ self.B)
        norms = np.linalg.norm(growth @ np.abs(centre), axis=(1, 2))
        return np.abs(self.C @ centre) @ growth, right.swapaxes(1, 2), norms


def modal_forms(core: Matrices, feedback: Array, headroom: float) -> Iterator[TriangularModes]:
    """Forms of `core`, from the cheapest to the best conditioned.

    ``abs(Δ) <= feedback`` entry by entry, and feedthrough may amplify Δ by `headroom`.
    """
    n = len(core.A)
    with np.errstate(all="ignore"):
        closure = np.abs(core.B) @ feedback @ np.abs(core.C)
        if not np.isfinite(closure).all():
            return
        # LAPACK balances each closed loop, so its errors are small in about these coordinates.
        core = balanced(core, like=np.abs(core.A) + closure)
        closure = np.abs(core.B) @ feedback @ np.abs(core.C)
        largest = np.linalg.norm(np.abs(core.A) + headroom * closure)
    if not np.isfinite(largest):
        return
    # Twice the 4 n ε within which the reference path takes a pole to be on the boundary.
    disturbance = float(8 * n * EPS * largest)

    for k, (triangle, basis) in enumerate(triangular_forms(core.A, _COUPLING_LIMITS)):
        if np.isfinite(basis).all() and np.linalg.cond(basis) < _MAX_CONDITION:
            kind = TriangularModes if k < len(_COUPLING_LIMITS) else SchurModes
            yield kind(core, triangle, basis, disturbance)


@np.errstate(all="ignore")
def balance_channels(core: Matrices, links: Array, probes: Array) -> Matrices:
    """Rescale the signals of M by powers of two, so that its norm is a fair measure of it.

    Δ is zero where `links` is false. Signals that one block of Δ joins share one factor, which
    commutes with Δ and so changes no pole. M is sized up at the points `probes`.
    """
    outputs, inputs = core.D.shape
    rows, cols = np.nonzero(links)
    graph = coo_array((np.ones(rows.size), (rows, inputs + cols)), shape=(inputs + outputs,) * 2)
    count, groups = connected_components(graph, directed=False)
    if count == 1:
        return core
    peaks = np.abs(core.response(probes)).max(axis=0)
    gains = np.zeros((count, count))
    np.maximum.at(gains, (groups[inputs:, None], groups[:inputs]), peaks)
    if not np.isfinite(gains).all():
        return core
    # The floor lets a coupling that goes one way only be scaled down too.
    floor = EPS**2 * gains.diagonal().max()
    scales = state_scales(gains + floor)[groups]
    of_inputs, of_outputs = scales[:inputs], scales[inputs:, None]
    return Matrices(
        core.A, core.B * of_inputs, core.C / of_outputs, core.D * of_inputs / of_outputs
    )
