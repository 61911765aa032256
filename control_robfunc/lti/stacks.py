"""Linear algebra on stacks of matrices, in which one bad matrix must not spoil the others."""

import math

import numpy as np

from .._types import Array
from ..kernels.constants import EPS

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


def vector_norms(x: Array, p: float) -> Array:
    """The l_p norms along the last axis. Ratios to the largest entry keep powers in range."""
    magnitudes = np.abs(x)
    largest = magnitudes.max(axis=-1)
    if p == np.inf:
        return largest
    return largest * ((magnitudes / (largest[..., None] + TINY)) ** p).sum(axis=-1) ** (1 / p)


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


def spectral_norms(stack: Array) -> Array:
    """The largest singular value of each matrix; infinite for one that is not finite."""
    matrices = stack.reshape(math.prod(stack.shape[:-2]), *stack.shape[-2:])
    if matrices.shape[1] > matrices.shape[2]:
        matrices = matrices.mT
    with np.errstate(all="ignore"):
        norms = _thin_norms(matrices) if matrices.shape[1] <= 2 else np.zeros(len(matrices))
    # The closed form takes fourth powers, which overflow or underflow beyond this range.
    if (left := np.flatnonzero(~((norms > 1e-70) & (norms < 1e70)))).size:
        values = np.linalg.svd(finite(matrices[left]), compute_uv=False)[:, 0]
        norms[left] = np.where(np.isfinite(matrices[left]).all(axis=(1, 2)), values, np.inf)
    return norms.reshape(stack.shape[:-2])


def _thin_norms(matrices: Array) -> Array:
    """The spectral norms of matrices with one or two rows."""
    lines = np.ascontiguousarray(matrices.transpose(1, 2, 0))
    squares = (lines * lines.conj()).real.sum(axis=1)
    if len(lines) == 1:
        return np.sqrt(squares[0])
    # The larger eigenvalue of the 2×2 Gram matrix, in a form free of cancellation.
    cross = (lines[0] * lines[1].conj()).sum(axis=0)
    gap = np.sqrt((squares[0] - squares[1]) ** 2 + 4 * (cross * cross.conj()).real)
    return np.sqrt((squares[0] + squares[1] + gap) / 2)


def solve(matrices: Array, right: Array) -> Array:
    """`numpy.linalg.solve`, where a singular matrix spoils only its own solution, with NaN."""
    right = np.broadcast_to(right, (len(matrices), *right.shape[-2:]))
    try:
        return np.linalg.solve(matrices, right)
    except np.linalg.LinAlgError:
        regular = np.linalg.slogdet(matrices).sign != 0
        solutions = np.full(right.shape, np.nan, np.result_type(matrices, right))
        solutions[regular] = np.linalg.solve(matrices[regular], right[regular])
        return solutions


def reachable(links: Array, reached: Array) -> Array:
    """Where paths lead from the vertices `reached`, if ``links[i, j]`` leads from j to i."""
    new = reached
    while new.any() and not reached.all():
        new = links[:, new].any(axis=1) & ~reached
        reached = reached | new
    return reached
