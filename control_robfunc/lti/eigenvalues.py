"""The reference test of pole locations, by LAPACK."""

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from .._types import Array
from ..kernels.constants import EPS
from .boundaries import Boundary
from .slow_poles import eigenvalues
from .stacks import solve

#: A pole this near to the boundary, relative to the largest pole, gets a second look.
_CLOSE_CALL = 2.0**-36
#: So does one this near relative to its own size, since crowded poles are ill-conditioned.
_CROWDED_CALL = 2.0**-16
#: A matrix is stiff if its slowest pole is below this share of its fastest.
_STIFF = 1e-6
#: σ, relative to the slowest pole. It is no round number, so that it meets no pole.
_SHIFT = 1.37
#: The inverse is of no use if rounding can change it by this share, as beside a double integrator.
_NOISE = 1e-3


def depths(poles: Array, boundaries: Sequence[Boundary]) -> Array:
    """How far inside the region each pole lies; negative outside."""
    return np.min([boundary.depth(poles) for boundary in boundaries], axis=0)


def poles_of(matrices: Array, boundaries: Sequence[Boundary]) -> Array:
    """The eigenvalues of a matrix or of a stack, most accurate where the boundary is."""
    origin, shifted = _shifted(matrices, boundaries)
    return (
        eigenvalues(shifted if shifted.ndim > 2 else shifted[None]).reshape(shifted.shape[:-1])
        + origin
    )


def _shifted(matrices: Array, boundaries: Sequence[Boundary]) -> tuple[float, Array]:
    """0 and the matrices A or, if the boundary passes near z = 1, 1 and the matrices A - I.

    LAPACK's balancing leaves alone whatever is small beside the diagonal. So it does nothing for
    a quickly sampled A, whose poles may then be wrong by a million rounding errors.
    """
    at_zero, at_one = np.abs(depths(np.array([0.0, 1.0]), boundaries))
    return (1.0, matrices - np.eye(matrices.shape[-1])) if 2 * at_one < at_zero else (0.0, matrices)


def poles_inside(matrices: Array, boundaries: Sequence[Boundary]) -> Array:
    """Whether all eigenvalues of each matrix of a stack lie strictly inside the region.

    An integrator or an undamped mode is computed a rounding error to one side of the boundary
    or the other, depending on the realisation. It is on the boundary, and fails, in all of them.
    """
    if matrices.size == 0:
        return np.ones(len(matrices), dtype=bool)
    finite = np.asarray(np.isfinite(matrices).all(axis=(1, 2)))
    if not finite.all():
        finite[finite] = poles_inside(matrices[finite], boundaries)
        return finite
    poles = poles_of(matrices, boundaries)
    depth = depths(poles, boundaries)
    inside = np.asarray((depth > 0).all(axis=1))
    close = inside & (depth < np.maximum(*_doubts(poles))).any(axis=1)
    if close.any():
        inside[close] = _resolved_inside(matrices[close], poles[close], boundaries)
    return inside


def _doubts(poles: Array) -> tuple[Array, Array]:
    """The depths below which any pole, and below which a simple one, gets a second look."""
    sizes = np.abs(poles)
    return _CLOSE_CALL * sizes.max(axis=1, keepdims=True), _CROWDED_CALL * sizes


def _resolved_inside(matrices: Array, poles: Array, boundaries: Sequence[Boundary]) -> Array:
    """Whether the `poles` close to the boundary stay inside if each entry is rounded.

    The QR algorithm can lose the slow modes of a stiff matrix altogether. They are then taken from
    (A - σI)⁻¹, which has the same eigenvectors. Around the middle of the range both must agree.
    """
    origin, shifted = _shifted(matrices, boundaries)
    offsets, left, right = _eigenvectors(shifted)
    resolved = _are_resolved(matrices, offsets, left, right, boundaries)
    inside, sizes = np.asarray(resolved.all(axis=1)), np.abs(poles - origin)
    slowest, fastest = sizes.min(axis=1), sizes.max(axis=1)
    rows = np.flatnonzero(~inside & (slowest > 0) & (slowest < _STIFF * fastest))
    shifts = _SHIFT * slowest[rows, None]
    inverses = solve(
        shifted[rows] - shifts[:, None] * np.eye(sizes.shape[1]), np.eye(sizes.shape[1])
    )
    # The trace of |inverse| |A| bounds the relative change in the determinant, over EPS.
    usable = EPS * (np.abs(inverses).mT * np.abs(matrices[rows])).sum(axis=(1, 2)) < _NOISE
    if usable.any():
        rows, (reciprocals, left, right) = rows[usable], _eigenvectors(inverses[usable])
        middle = np.sqrt(slowest[rows] * fastest[rows])[:, None]
        with np.errstate(all="ignore"):
            slow = shifts[usable] + 1 / reciprocals
        # Those that are fast stand in for the fastest pole, by which close calls are measured.
        is_slow = np.abs(slow) < 2 * middle
        slow = np.where(is_slow, slow, fastest[rows, None])
        slow_resolved = _are_resolved(matrices[rows], slow, left, right, boundaries) | ~is_slow
        fast_resolved = resolved[rows] | (np.abs(offsets[rows]) < middle / 2)
        inside[rows] = slow_resolved.all(axis=1) & fast_resolved.all(axis=1)
    return inside


def _eigenvectors(matrices: Array) -> tuple[Array, ...]:
    """The eigenvalues, and the left and the right eigenvectors."""
    found = (scipy.linalg.eig(matrix, left=True, check_finite=False) for matrix in matrices)
    return tuple(map(np.array, zip(*found, strict=True)))


def _are_resolved(
    matrices: Array, offsets: Array, left: Array, right: Array, boundaries: Sequence[Boundary]
) -> Array:
    """For each eigenvalue of the `_shifted` matrices, whether rounding leaves it inside.

    The first-order bound is componentwise, so a very slow pole that the entries determine well
    is inside, however the states are scaled. For eigenvectors with y* x = 1, errors
    |dA| ≤ k EPS |A| move a simple pole by at most k EPS |y|ᵀ |A| |x| (Geurts, 1982). The error of
    LAPACK itself is first taken out, by adding y* times the residual.
    """
    origin, shifted = _shifted(matrices, boundaries)
    poles = origin + offsets
    depth, (any_pole, simple_pole) = depths(poles, boundaries), _doubts(poles)
    # First order says nothing of a multiple pole. Rounding scatters one about as far as it
    # moves it, so one that is still tight is inside.
    tight = (np.abs(poles[:, :, None] - poles[:, None]) < depth[:, :, None] / 2).sum(axis=2) > 1
    close = depth < 2 * np.maximum(any_pole, simple_pole * ~tight)
    # Next to the boundary k = 4n, for the sums of n products that formed the entries. A pole
    # farther in gets the benefit of the doubt, with k = 2.
    roundings = np.where(depth < 2 * any_pole, 4 * poles.shape[1], 2)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        left = left.conj() / (left.conj() * right).sum(axis=1, keepdims=True)
        refined = poles + (left * (shifted @ right - right * offsets[:, None])).sum(axis=1)
        condition = (np.abs(left) * (np.abs(matrices) @ np.abs(right))).sum(axis=1)
        resolved = depths(refined, boundaries) > roundings * EPS * condition
    return resolved | ~close
