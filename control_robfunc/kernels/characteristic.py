"""Characteristic polynomials and transfer functions of many small systems at once.

Each variable holds one number for each of several samples (see `lanes`). Coefficients are in
descending powers.
"""

from typing import Any

from .._types import Array
from .jit import kernel
from .lanes import conj, gather, if_above, root, sheet, square
from .panels import total
from .subroutine import subroutine

#: Matrices are scaled to a norm near 1, so entries below this are far under the error bound.
NEGLIGIBLE = 1e-60


@subroutine
def hessenberg(h: Any, n: int, height: int, noise: Any = 0.0) -> None:
    """Reduce to upper Hessenberg form by reflections ``I - tau v v*``, with v in column k.

    The rows from n up to `height` are outputs, which follow the change of states. A column is
    left alone if, in every lane, what lies below its subdiagonal has a norm under `noise`.
    """
    for k in range(n - 2):
        first = h[k + 1, k]
        tail = square(h[k + 2, k])
        for i in range(k + 3, n):
            tail += square(h[i, k])
        if total(if_above(noise * noise + NEGLIGIBLE**2 - tail, 0.0, 0.0, 1.0)) == 0:
            continue
        norm, modulus = root(tail + square(first)), root(square(first))
        reach = if_above(modulus, NEGLIGIBLE**2, first * (norm / modulus), norm)
        tau = if_above(norm, NEGLIGIBLE, 1.0 / (norm * (norm + modulus)), 0.0 * norm)
        h[k + 1, k] = head = first + reach
        for j in range(k + 1, n):
            dot = conj(head) * h[k + 1, j]
            for i in range(k + 2, n):
                dot += conj(h[i, k]) * h[i, j]
            dot *= tau
            for i in range(k + 1, n):
                h[i, j] -= h[i, k] * dot
        for i in range(height):
            dot = h[i, k + 1] * head
            for j in range(k + 2, n):
                dot += h[i, j] * h[j, k]
            dot *= tau
            for j in range(k + 1, n):
                h[i, j] -= conj(h[j, k]) * dot
        h[k + 1, k] = if_above(norm, NEGLIGIBLE, -reach, norm)


@subroutine
def trailing_minors(h: Any, minors: Any, n: int) -> None:
    """La Budde's recurrence: row i of `minors` is p[i] = det(sI - H) from row and column i on.

    Expanding along row i gives p[i] = s p[i+1] - Σ H[i, j] H[i+1, i] ... H[j, j-1] p[j+1], j ≥ i.
    """
    minors[n, 0] = 1.0
    for i in range(n - 1, -1, -1):
        for k in range(n - i):
            minors[i, k] = minors[i + 1, k]
        minors[i, n - i] = 0.0
        product = minors[n, 0]
        for j in range(i, n):
            factor = product * h[i, j]
            for k in range(n - j):
                minors[i, k + j + 1 - i] -= factor * minors[j + 1, k]
            if j + 1 < n:
                product *= h[j + 1, j]


@kernel
def expand_fractions(
    systems: Array,
    columns: Array,
    h_memory: Array,
    minors_memory: Array,
    out: Array,
    squares: Array,
) -> None:
    """The transfer function of each ``systems[k, columns]``, which is ``[[b, A], [d, C]]``.

    Sheet k of `out` and of `squares` is for the k-th group of lanes, in ascending powers. Row 0
    of `out` gets det(sI - A), and the later rows, which must be zero, the numerators. `squares`
    grows by the squared norms of the coefficients of the vector adj(sI - A) b.
    """
    h, minors, n = sheet(h_memory), sheet(minors_memory), h_memory.shape[1]
    for group in range(len(out)):
        fraction, sums = sheet(out[group]), sheet(squares[group])
        # Below an idle first row, Hessenberg form is controller form: b is along the first state.
        for i in range(1, len(h_memory)):
            for j in range(n):
                h[i, j] = gather(systems, group * out.shape[3], columns[i - 1, j])
        hessenberg(h, n, len(h_memory))
        trailing_minors(h, minors, n)
        # Entry j of adj(sI - A) b is then the product of the subdiagonal so far, times p[j+1].
        chain = minors[n, 0]
        for j in range(n):
            if j > 0:
                chain *= h[j, j - 1]
            for k in range(n - j):
                term = chain * minors[j + 1, n - 1 - j - k]
                for row in range(n, len(h_memory)):
                    fraction[row - n + 1, k] += h[row, j] * term
                if j > 0:
                    sums[0, k] += square(term)
                else:
                    fraction[0, k] = term
