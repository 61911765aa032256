"""The reference test of pole locations, by LAPACK."""

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from .._types import Array
from ..kernels.constants import EPS
from .boundaries import Boundary
from .slow_poles import eigenvalues

#: A pole this near to the boundary, relative to the largest pole, gets a second look.
_CLOSE_CALL = 2.0**-36
#: So does one this near relative to its own size, since crowded poles are ill-conditioned.
_CROWDED_CALL = 2.0**-16


def depths(poles: Array, boundaries: Sequence[Boundary]) -> Array:
    """How far inside the region each pole lies; negative outside."""
    return np.min([boundary.depth(poles) for boundary in boundaries], axis=0)


def poles_of(matrices: Array, boundaries: Sequence[Boundary]) -> Array:
    """The eigenvalues of each matrix of a stack, most accurate where the boundary is."""
    origin, shifted = _shifted(matrices, boundaries)
    return eigenvalues(shifted) + origin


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
        inside[close] = _resolved_inside(matrices[close], boundaries)
    return inside


def _doubts(poles: Array) -> tuple[Array, Array]:
    """The depths below which any pole, and below which a simple one, gets a second look."""
    sizes = np.abs(poles)
    return _CLOSE_CALL * sizes.max(axis=1, keepdims=True), _CROWDED_CALL * sizes


def _resolved_inside(matrices: Array, boundaries: Sequence[Boundary]) -> Array:
    """Whether the poles close to the boundary stay inside if each entry is rounded.

    The first-order bound is componentwise, so a very slow pole that the entries determine well
    is inside, however the states are scaled. For eigenvectors with y* x = 1, errors
    |dA| ≤ k EPS |A| move a simple pole by at most k EPS |y|ᵀ |A| |x| (Geurts, 1982). The error of
    LAPACK itself is first taken out, by adding y* times the residual.
    """
    origin, shifted = _shifted(matrices, boundaries)
    found = (scipy.linalg.eig(matrix, left=True, check_finite=False) for matrix in shifted)
    offsets, left, right = map(np.array, zip(*found, strict=True))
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
    return np.asarray((resolved | ~close).all(axis=1))
