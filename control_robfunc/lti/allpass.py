"""A real, stable system with a given value at one frequency, and no larger gain at any other."""

import numpy as np

from .._types import Array
from .statespace import Matrices

#: A phase this close to 0 or π would need a pole that rounding cannot tell from 0 or infinity.
_SNAP = 1e-7


def interpolate(value: Array, point: complex, *, discrete: bool) -> Matrices:
    """A system that equals `value` at `point` of the stability boundary, and has its norm.

    With ``value = U Σ Vᴴ``, the unitary factors become all-pass systems. At a real `point`, or at
    infinity, `value` must be real.
    """
    if np.abs(value.imag).max() <= _SNAP * np.abs(value).max() or point.imag == 0:
        return Matrices.split(value.real, 0)
    frequency = float(np.tan(np.angle(point) / 2)) if discrete else point.imag
    if value.size == 1:
        return _series(
            Matrices.split(np.abs(value), 0), _unitary(np.sign(value), frequency, discrete)
        )
    left, values, right = np.linalg.svd(value)
    middle = np.zeros(value.shape)
    np.fill_diagonal(middle, values)
    first = _series(Matrices.split(middle, 0), _unitary(right, frequency, discrete))
    return _series(_unitary(left, frequency, discrete), first)


def _unitary(matrix: Array, frequency: float, discrete: bool) -> Matrices:
    """An all-pass system, from the factors ``O₁ diag(exp(jφ)) O₂`` with O₁ and O₂ real."""
    # The real and imaginary parts of UᵀU commute, so a generic mixture shows the axes of both.
    square = matrix.T @ matrix
    axes = np.linalg.eigh((square * np.exp(1j)).real)[1]
    phases = np.angle(np.diag(axes.T @ square @ axes)) / 2
    # A first-order section lags by up to π, and O₁ takes the sign that remains.
    lags = np.mod(-phases * np.sign(frequency), np.pi)
    outer = (matrix @ axes * np.exp(1j * lags * np.sign(frequency))).real
    moving = np.minimum(lags, np.pi - lags) > _SNAP
    poles = abs(frequency) / np.tan(lags[moving] / 2)
    direct = np.where(lags < np.pi / 2, 1.0, -1.0)
    if discrete:
        a = (1 - poles) / (1 + poles)
        gains, direct[moving] = 2 * np.sqrt(poles) / (1 + poles), -a
    else:
        a, gains, direct[moving] = -poles, np.sqrt(2 * poles), -1
    b = gains[:, None] * axes.T[moving]
    return Matrices(np.diag(a), b, outer[:, moving] * gains, (outer * direct) @ axes.T)


def _series(second: Matrices, first: Matrices) -> Matrices:
    gap = np.zeros((len(first.A), len(second.A)))
    a = np.block([[first.A, gap], [second.B @ first.C, second.A]])
    b, c = np.vstack([first.B, second.B @ first.D]), np.hstack([second.D @ first.C, second.C])
    return Matrices(a, b, c, second.D @ first.D)
