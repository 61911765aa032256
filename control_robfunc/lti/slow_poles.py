"""Eigenvalues of stiff matrices, with the digits of the small ones restored.

The QR algorithm is off by about EPS max|p| in each eigenvalue p, so a pole that is twelve decades
slower than the fastest keeps four digits. Elimination does not suffer from such grading, and the
slow poles are the large eigenvalues 1 / (p - σ) of (A - σI)⁻¹. From those, p is off by about
EPS |p|² / |σ|. Each pole is taken from the side on which its error is the smaller.
"""

import numpy as np

from .._types import Array
from ..kernels.constants import EPS

#: A pole below this fraction of the fastest is worked out again. Under an H∞ controller its error
#: has been 1e5 times that for a normal matrix.
_SLOW = 1e-6
#: The shift σ, relative to the slowest pole. It is no round number, so that it meets no pole.
_SHIFT = 1.37
#: Poles whose sizes are within this factor may come in either order, and are not parted.
_ALIKE = 1.1
#: A pole that comes out below this fraction of σ is an integrator, and LAPACK's value was noise.
_ZERO = 1e-6
#: The inverse is of no use if rounding can change it by this share, as beside a double integrator.
_NOISE = 1e-3


def eigenvalues(matrices: Array) -> Array:
    """`numpy.linalg.eigvals` of a stack."""
    poles = np.linalg.eigvals(matrices)
    sizes = np.abs(poles)
    is_slow = (sizes < _SLOW * sizes.max(axis=1, keepdims=True, initial=0.0)) & (sizes > 0)
    if is_slow.any():
        poles = poles.astype(complex)
        for row in np.flatnonzero(is_slow.any(axis=1)):
            poles[row] = _restored(matrices[row], poles[row])
    return poles


def _restored(a: Array, poles: Array) -> Array:
    order = np.argsort(np.abs(poles))
    sizes = np.abs(poles[order])
    shift = _SHIFT * sizes[sizes > 0].min()
    shifted, identity = a - shift * np.eye(len(a)), np.eye(len(a))
    with np.errstate(all="ignore"):
        try:
            inverse = np.linalg.solve(shifted, identity)
            inverse += np.linalg.solve(shifted, identity - shifted @ inverse)
            slow = shift + 1 / np.linalg.eigvals(inverse).astype(complex)
        except np.linalg.LinAlgError:
            return poles
        # The trace of |inverse| |A| bounds the relative change in the determinant, over EPS.
        if not EPS * (np.abs(inverse).T * np.abs(shifted)).sum() < _NOISE:
            return poles
        slow = slow[np.argsort(np.abs(slow))]
        slow[np.abs(slow) < _ZERO * shift] = 0.0
        # The worst relative error, over EPS, if the first k + 1 poles are replaced.
        own = np.abs(slow[:-1])
        losses = np.maximum(own / np.abs(slow - shift).min(), sizes[-1] / sizes[1:])
        is_gap = np.minimum(sizes[1:], np.abs(slow[1:])) > _ALIKE * np.maximum(sizes[:-1], own)
    if not is_gap.any():
        return poles
    count = 1 + int(np.argmin(np.where(is_gap, losses, np.inf)))
    restored = poles.copy()
    restored[order[:count]] = slow[:count]
    return restored
