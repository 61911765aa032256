"""Linear algebra on stacks of matrices, in which one bad matrix must not spoil the others."""

import numpy as np

from ..._types import Array

EPS = float(np.finfo(float).eps)
TINY = 1e-300


def adjoint(matrices: Array) -> Array:
    """The conjugate transposes."""
    return matrices.conj().swapaxes(-1, -2)


def apply(matrices: Array, vectors: Array) -> Array:
    """Each matrix times its vector."""
    return (matrices @ vectors[..., None])[..., 0]


def unit(vectors: Array) -> Array:
    """The vectors scaled to length 1; zero stays zero."""
    return vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + TINY)


def frobenius(matrices: Array) -> Array:
    """The Frobenius norms."""
    return np.linalg.norm(matrices, axis=(-2, -1))


def finite(matrices: Array) -> Array:
    """The matrices with zero for every entry that is not finite, which LAPACK would refuse."""
    return np.where(np.isfinite(matrices), matrices, 0)


def inverse(matrices: Array) -> Array:
    """The inverses; for a matrix that is exactly singular, that of a close neighbour."""
    try:
        return np.linalg.inv(matrices)
    except np.linalg.LinAlgError:
        if matrices.ndim > 2:
            return np.array([inverse(matrix) for matrix in matrices])
        shift = 8 * EPS * (1 + np.abs(matrices).sum(axis=1))
        return np.linalg.pinv(finite(matrices + np.diag(shift)), rcond=0)


def leading_vectors(matrices: Array) -> tuple[Array, Array]:
    """Estimates of the first left and right singular vectors, by power iteration."""
    strongest = np.linalg.norm(matrices, axis=2).argmax(axis=1)
    right = unit(matrices[np.arange(len(matrices)), strongest].conj())
    back = adjoint(matrices)
    for _ in range(4):
        right = unit(apply(back, unit(apply(matrices, right))))
    return unit(apply(matrices, right)), right
