"""The H2 norm of a stack of stable systems, by LAPACK."""

import numpy as np
import scipy.linalg

from .._types import Array
from .hinf import equilibrated
from .stacks import apply, solve, vector_norms
from .statespace import Matrices

#: A feedthrough below this fraction of the gain over the band of the poles is a rounding error.
_NO_FEEDTHROUGH = 1e-12


def h2_norms(stack: Matrices, discrete: bool) -> Array:
    """The root of the energy of each impulse response; NaN for a system that is not finite.

    It is infinite for a continuous system with feedthrough.
    """
    count, states = stack.A.shape[:2]
    norms = np.full(count, np.nan)
    rows = np.flatnonzero(np.isfinite(stack.packed()).all(axis=(1, 2)))
    if not rows.size:
        return norms
    stack = stack.take(rows)
    with np.errstate(all="ignore"):
        through = vector_norms(stack.D.reshape(rows.size, -1), 2)
        proper, band = np.zeros(rows.size), np.ones(rows.size)
        if states:
            a, b, c, _ = equilibrated(stack)
            if discrete:
                # The bilinear map keeps the Gramian, and the digits of poles that crowd near 1.
                identity = np.eye(states)
                a, b = solve(a + identity, a - identity), np.sqrt(2) * solve(a + identity, b)
            proper, band = _hammarling(a, b, c), np.abs(a).max(axis=(1, 2))
        if discrete:
            norms[rows] = np.hypot(proper, through)
        else:
            passes_through = through * np.sqrt(band) > _NO_FEEDTHROUGH * proper
            norms[rows] = np.where(passes_through, np.inf, proper)
    return norms


def _hammarling(a: Array, b: Array, c: Array) -> Array:
    """The Frobenius norm of C U, where U U* is the controllability Gramian (Hammarling, 1982).

    The Gramian itself would lose half the digits where outputs cancel, as in the error of a
    reduced model.
    """
    finite = np.asarray(np.isfinite(a).all(axis=(1, 2)))
    a = np.where(finite[:, None, None], a, -np.eye(a.shape[1]))
    forms = [scipy.linalg.schur(matrix, check_finite=False) for matrix in a]
    if not np.iscomplexobj(a):
        forms = [scipy.linalg.rsf2csf(*form, check_finite=False) for form in forms]
    t, basis = (np.array(part, dtype=complex) for part in zip(*forms, strict=True))
    t, b, c = np.triu(t), basis.conj().mT @ b, c @ basis
    columns = []
    for k in range(t.shape[1] - 1, -1, -1):
        pole, length = t[:, k, k, None], vector_norms(b[:, k], 2)[:, None]
        root = np.sqrt(-2 * pole.real)
        corner, direction = length / root, root * b[:, k] / np.where(length > 0, length, 1)
        drive = t[:, :k, k] * corner + apply(b[:, :k], direction.conj())
        shifted = t[:, :k, :k] + pole.conj()[:, None] * np.eye(k)
        column = -solve(shifted, drive[:, :, None])[:, :, 0]
        b[:, :k] -= column[:, :, None] * direction[:, None]
        columns.append(apply(c[:, :, :k], column) + c[:, :, k] * corner)
    return np.where(finite, vector_norms(np.hstack(columns), 2), np.nan)
