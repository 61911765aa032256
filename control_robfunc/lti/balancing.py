"""Scaling the states by powers of two, which rounds nothing and keeps every pole."""

import numpy as np
from scipy.linalg.lapack import dgebal

from .._types import Array
from .statespace import Matrices


def state_scales(a: Array) -> Array:
    """The x for which ``a * x / x[:, None]`` has rows and columns of like size; also for stacks."""
    if a.ndim > 2:
        return np.array([state_scales(matrix) for matrix in a]).reshape(a.shape[:-1])
    return dgebal(np.abs(a), scale=1, permute=0)[3] if len(a) else np.ones(0)


def balanced(system: Matrices, like: Array | None = None) -> Matrices:
    """The same system or stack, in the states that balance A, or the matrix `like`."""
    return rescaled(system, state_scales(system.A if like is None else like))


def rescaled(system: Matrices, scales: Array) -> Matrices:
    """The same system or stack, with each state in units of its scale."""
    columns = scales[..., None, :]
    a, b, c, d = system
    return Matrices(a * (columns / columns.mT), b / columns.mT, c * columns, d)
