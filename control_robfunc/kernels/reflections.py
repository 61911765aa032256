"""Householder reductions of one matrix that is held in `panels`.

They work from the last row upwards, so that what is left to do starts at the first panel. Rows
from `outputs` up to `height` are those of C, which follow every change of the states.
"""

import math
from typing import Any

from .characteristic import NEGLIGIBLE
from .jit import kernel
from .lanes import WIDTH, conj, if_above, size, square
from .panels import columns, entry, like, put, spread, total


@kernel
def reflect_row(h: Any, v: Any, k: int, width: int, outputs: int, height: int) -> float:
    """Gather the first `width` entries of row k in the last of them; the others go stale.

    The reflection ``I - tau v* v`` is applied from the right to the rows above k and to the
    outputs. It leaves v in the first row of `v`, and returns tau.
    """
    panels, squares = (width + WIDTH - 1) // WIDTH, spread(0.0)
    for p in range(panels):
        v[0, p] = if_above(spread(width), columns(p), h[k, p], 0.0)
        squares += square(v[0, p])
    last, norm = entry(h, k, width - 1), math.sqrt(total(squares))
    if not norm > NEGLIGIBLE:
        return 0.0
    modulus = math.sqrt(last.real * last.real + last.imag * last.imag)
    reach = last * (norm / modulus) if modulus > NEGLIGIBLE**2 else norm
    tau = 1.0 / (norm * (norm + modulus))
    put(v, 0, width - 1, last + reach)
    put(h, k, width - 1, -reach)
    for row in range(k + height - outputs):
        i = row if row < k else row - k + outputs
        dot = h[i, 0] * conj(v[0, 0])
        for p in range(1, panels):
            dot += h[i, p] * conj(v[0, p])
        factor = spread(tau * total(dot))
        for p in range(panels):
            h[i, p] -= factor * v[0, p]
    return tau


@kernel
def observer_form(h: Any, v: Any, n: int, panels: int, height: int) -> None:
    """Make A upper Hessenberg, in states of which the last is along row n of `h`.

    The columns after those of A, within `panels`, are those of B.
    """
    for k in range(n, 1, -1):
        tau = reflect_row(h, v, k, k, n + 1, height)
        for p in range(panels):
            # Two sums, so that neither waits for the other.
            even, odd = spread(entry(v, 0, k - 1) * (k & 1)) * h[k - 1, p], 0.0 * h[0, p]
            for i in range(0, k - 1, 2):
                even += spread(entry(v, 0, i)) * h[i, p]
                odd += spread(entry(v, 0, i + 1)) * h[i + 1, p]
            dot = tau * (even + odd)
            for i in range(k):
                h[i, p] -= conj(spread(entry(v, 0, i))) * dot


@kernel
def invert(y: Any, v: Any, z: Any, n: int, height: int) -> None:
    """For the inverse X of the first n rows of `y`, the norms of its columns, and C X.

    With Y = R Q, these are the norms of the columns of R⁻¹, and (C Q*) R⁻¹. The squared norms go
    to row n of `z`, and C X to the rows after it.
    """
    for k in range(n - 1, 0, -1):
        reflect_row(y, v, k, k + 1, n + 1, height)
    for p in range((n + WIDTH - 1) // WIDTH):
        stop, squares = min(n, (p + 1) * WIDTH), spread(0.0)
        for i in range(stop - 1, -1, -1):
            row = like(z, if_above(size(columns(p) - i), 0.5, 0.0, 1.0))
            for j in range(stop - 1, i, -1):
                row -= spread(entry(y, i, j)) * z[j, p]
            pivot = entry(y, i, i)
            reciprocal = pivot.conjugate() * (1.0 / (pivot.real**2 + pivot.imag**2))
            z[i, p] = row * spread(reciprocal)
            squares += square(z[i, p])
        z[n, p] = squares
        for i in range(n + 1, height):
            row = like(z, spread(0.0))
            for j in range(stop):
                row += spread(entry(y, i, j)) * z[j, p]
            z[i, p] = row
