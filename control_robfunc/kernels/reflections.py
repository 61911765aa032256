"""Householder reductions of one matrix that is held in `panels`.

They work from the last row upwards, so that what is left to do starts at the first panel. The
matrix starts in row `top`. The rows above it are those of C, which follow the change of states.
"""

import math
from typing import Any

import numpy as np

from .._types import Array
from .characteristic import NEGLIGIBLE
from .lanes import WIDTH, conj, if_above, size, square
from .panels import columns, entry, like, put, spread, total
from .subroutine import subroutine


@subroutine
def _reflector(h: Any, v: Any, u: Array, row: int, width: int) -> float:
    """Gather the first `width` entries of a row in the last of them; the others go stale.

    That takes the reflection ``I - tau v* v`` from the right. The rows above still have to lose
    `u` times v, which is left in the first row of `v`. Returns tau.
    """
    panels, squares = (width + WIDTH - 1) // WIDTH, spread(0.0)
    for p in range(panels):
        v[0, p] = if_above(spread(width), columns(p), h[row, p], 0.0)
        squares += square(v[0, p])
    last, norm = entry(h, row, width - 1), math.sqrt(total(squares))
    modulus = abs(last)
    reach = (last * (1.0 / modulus) if modulus > NEGLIGIBLE**2 else 1.0) * norm
    tau = 1.0 / (norm * (norm + modulus)) if norm > NEGLIGIBLE else 0.0
    v[0, panels - 1] += if_above(size(columns(panels - 1) - (width - 1)), 0.5, 0.0, spread(reach))
    put(h, row, width - 1, -reach)
    for i in range(row):
        dot = h[i, 0] * conj(v[0, 0])
        for p in range(1, panels):
            dot += h[i, p] * conj(v[0, p])
        u[i] = tau * total(dot)
    return tau


@subroutine
def observer_form(h: Any, v: Any, u: Array, top: int, n: int, panels: int) -> None:
    """Make A upper Hessenberg, in states of which the last is along the row below A.

    The columns after those of A, within `panels`, are those of B.
    """
    for k in range(n, 1, -1):
        tau = _reflector(h, v, u, top + k, k)
        overlap = 0.0 * u[0]
        for i in range(k):
            overlap += entry(v, 0, i) * u[np.uint64(top + i)]
        for p in range(panels):
            # Two sums, so that neither waits for the other.
            even = spread(entry(v, 0, k - 1) * (k & 1)) * h[top + k - 1, p]
            odd = like(h, spread(0.0))
            for i in range(0, k - 1, 2):
                even += spread(entry(v, 0, i)) * h[top + i, p]
                odd += spread(entry(v, 0, i + 1)) * h[top + i + 1, p]
            right = if_above(spread(k), p * WIDTH, v[0, p], 0.0)
            left = tau * (even + odd - spread(overlap) * right)
            for i in range(top):
                h[i, p] -= spread(u[i]) * right
            for i in range(k):
                row = h[top + i, p] - spread(u[np.uint64(top + i)]) * right
                h[top + i, p] = row - conj(spread(entry(v, 0, i))) * left


@subroutine
def invert(y: Any, v: Any, u: Array, z: Any, top: int, n: int) -> None:
    """For the inverse X of the matrix in `y`, the norms of its columns, and C X.

    With Y = R Q, these are the norms of the columns of R⁻¹, and (C Q*) R⁻¹. The squared norms go
    to row n of `z`, and C X to the first rows of `y`.
    """
    for k in range(n - 1, 0, -1):
        _reflector(y, v, u, top + k, k + 1)
        for p in range(k // WIDTH + 1):
            right = v[0, p]
            for i in range(top + k):
                y[i, p] -= spread(u[i]) * right
    for i in range(n):
        pivot = entry(y, top + i, i)
        u[i] = pivot.conjugate() * (1.0 / (pivot.real**2 + pivot.imag**2))
    for p in range((n - 1) // WIDTH, -1, -1):
        stop, squares = min(n, (p + 1) * WIDTH), spread(0.0)
        for i in range(stop - 1, -1, -1):
            even = like(z, if_above(size(columns(p) - i), 0.5, 0.0, 1.0))
            odd = like(z, spread(0.0))
            for j in range(stop - 1, i + 1, -2):
                even -= spread(entry(y, top + i, j)) * z[j, p]
                odd -= spread(entry(y, top + i, j - 1)) * z[j - 1, p]
            if (stop - 1 - i) & 1:
                even -= spread(entry(y, top + i, i + 1)) * z[i + 1, p]
            z[i, p] = (even + odd) * spread(u[i])
            squares += square(z[i, p])
        z[n, p] = squares
        for i in range(top):
            row = like(z, spread(0.0))
            for j in range(stop):
                row += spread(entry(y, i, j)) * z[j, p]
            y[i, p] = row
