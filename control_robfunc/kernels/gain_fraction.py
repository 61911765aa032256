"""Transfer functions of many small systems at once.

The last axis of every array runs over the systems. No loop branches on their values, so the
innermost one compiles to SIMD instructions. Polynomials are in ascending powers.
"""

import numpy as np

from .._types import Array
from .jit import kernel


@kernel
def reduce_to_hessenberg(system: Array) -> None:
    """Bring each ``[[b, A], [d, C]]`` to controller Hessenberg form, in place.

    Householder reflections of the state make ``[b, A]`` upper triangular. The entries below
    its diagonal are left as scratch.
    """
    height, states, lanes = system.shape[0], system.shape[1] - 1, system.shape[2]
    weight, diagonal = np.empty(lanes), np.empty(lanes, system.dtype)
    dot = np.zeros(lanes, system.dtype)
    for k in range(states - 1):
        for t in range(lanes):
            weight[t] = 0.0
        for i in range(k, states):
            for t in range(lanes):
                weight[t] += (system[i, k, t] * np.conj(system[i, k, t])).real
        for t in range(lanes):
            norm, head = np.sqrt(weight[t]), abs(system[k, k, t])
            diagonal[t] = -(system[k, k, t] * (1 / head) if head > 0 else 1.0) * norm
            system[k, k, t] -= diagonal[t]
            weight[t] = 1 / (norm * (norm + head)) if norm > 0 else 0.0
        for j in range(k + 1, states + 1):
            for i in range(k, states):
                for t in range(lanes):
                    kept = dot[t] if i > k else 0.0
                    dot[t] = kept + np.conj(system[i, k, t]) * system[i, j, t]
            for i in range(k, states):
                for t in range(lanes):
                    system[i, j, t] -= weight[t] * dot[t] * system[i, k, t]
        for row in range(height):
            for i in range(k, states):
                for t in range(lanes):
                    kept = dot[t] if i > k else 0.0
                    dot[t] = kept + system[row, i + 1, t] * system[i, k, t]
            for i in range(k, states):
                for t in range(lanes):
                    system[row, i + 1, t] -= weight[t] * dot[t] * np.conj(system[i, k, t])
        for t in range(lanes):
            system[k, k, t] = diagonal[t]


@kernel
def expand_fraction(system: Array, fraction: Array, squares: Array) -> None:
    """Hyman's recurrence, free of division, on the result of `reduce_to_hessenberg`.

    ``fraction[0]`` receives det(sI - A) and the later rows, which must be zero on entry, the
    numerators. ``squares[k]`` grows by the squared norm of the coefficient of s^k in the
    vector adj(sI - A) b.
    """
    height, states, lanes = system.shape[0], system.shape[1] - 1, system.shape[2]
    # minors[i] is the determinant of sI - A from row and column i on.
    minors = np.empty((states + 1, states + 1, lanes), system.dtype)
    chain = np.empty(lanes, system.dtype)
    for t in range(lanes):
        minors[states, 0, t] = 1.0
    for i in range(states - 1, -1, -1):
        for t in range(lanes):
            minors[i, 0, t], chain[t] = 0.0, 1.0
        for k in range(states - i):
            for t in range(lanes):
                minors[i, k + 1, t] = minors[i + 1, k, t]
        for j in range(i, states):
            if j > i:
                for t in range(lanes):
                    chain[t] *= system[j, j, t]
            for k in range(states - j):
                for t in range(lanes):
                    minors[i, k, t] -= system[i, j + 1, t] * chain[t] * minors[j + 1, k, t]
    for k in range(states + 1):
        for t in range(lanes):
            fraction[0, k, t] = minors[0, k, t]
    for j in range(states + 1):
        for t in range(lanes):
            chain[t] = chain[t] * system[j - 1, j - 1, t] if j > 0 else 1.0
        for k in range(states + 1 - j):
            for t in range(lanes):
                minors[j, k, t] *= chain[t]
            for row in range(states, height):
                for t in range(lanes):
                    fraction[row - states + 1, k, t] += system[row, j, t] * minors[j, k, t]
            if j > 0:
                for t in range(lanes):
                    squares[k, t] += (minors[j, k, t] * np.conj(minors[j, k, t])).real


@kernel
def add_product(left: Array, right: Array, weights: Array, out: Array) -> None:
    """Add ``weights[i, k] * conj(left[i]) * right[k]`` to ``out[i + k]``, for all i and k."""
    for i in range(left.shape[0]):
        for k in range(right.shape[0]):
            weight = weights[i, k]
            if weight != 0:
                for t in range(out.shape[1]):
                    out[i + k, t] += weight * np.conj(left[i, t]) * right[k, t]
