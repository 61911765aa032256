"""The reference test of pole locations, by LAPACK."""

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from .._types import Array
from .boundaries import Boundary

EPS = float(np.finfo(float).eps)
#: A pole this near to the boundary, relative to the largest pole, gets a second look.
_CLOSE_CALL = 2.0**-40


def depths(poles: Array, boundaries: Sequence[Boundary]) -> Array:
    """How far inside the region each pole lies; negative outside."""
    return np.min([boundary.depth(poles) for boundary in boundaries], axis=0)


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
    poles = np.linalg.eigvals(matrices)
    least = depths(poles, boundaries).min(axis=1)
    inside = least > 0
    doubt = _CLOSE_CALL * np.abs(poles).max(axis=1)
    for k in np.flatnonzero(inside & (least < doubt)):
        inside[k] = _resolved_inside(matrices[k], boundaries, doubt[k])
    return inside


def _resolved_inside(matrix: Array, boundaries: Sequence[Boundary], doubt: float) -> bool:
    """Whether the poles within `doubt` of the boundary stay inside if each entry is rounded.

    The first-order bound is componentwise, so a very slow pole that the entries determine well
    is inside, however the states are scaled.
    """
    poles, left, right = scipy.linalg.eig(matrix, left=True)
    close = depths(poles, boundaries) < 2 * doubt
    poles, left, right = poles[close], left[:, close].conj(), right[:, close]
    overlap = (left * right).sum(axis=0)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        refined = poles + (left * (matrix @ right - right * poles)).sum(axis=0) / overlap
        condition = (np.abs(left) * (np.abs(matrix) @ np.abs(right))).sum(axis=0) / np.abs(overlap)
        return bool(np.all(depths(refined, boundaries) > 4 * len(matrix) * EPS * condition))
