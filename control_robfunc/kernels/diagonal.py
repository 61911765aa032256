"""The diagonal form of many like systems, with bounds on its errors.

Each matrix is made Hessenberg, its eigenvalues and its unit left eigenvectors Y are found from
estimates, and Y is inverted. Then ``Y A Y⁻¹ = Λ + R Y⁻¹`` for the residuals R, however
inaccurate Y is. Row i of R has a norm of at most ``residuals[i]``, and column j of Y⁻¹ one of at
most ``conditions[j]``. The residuals allow for a few rounding errors in A, ours and LAPACK's.
"""

import math
from typing import Any

import numpy as np

from .._types import Array
from .aberth import VECTOR, find_roots
from .constants import EPS
from .jit import kernel
from .lanes import WIDTH, aligned, imag, sheet
from .panels import entry, like, put
from .reflections import invert, observer_form
from .subroutine import subroutine


def rounding(states: int) -> float:
    """The relative backward error that is allowed for in one orthogonal reduction."""
    return 16 * (states + 2) * EPS


def diagonalise(
    packed: Array, scaling: Array, shift: float, probe: Array, starts: tuple[Array, Array, Array]
) -> tuple[Array, Array, Array, Array, Array]:
    """Poles, residuals, conditions, B and C of each ``packed[k] * scaling - shift * I``.

    That is ``[[A, B], [C, D]]``, with the norm of A near 1. No right eigenvector should be nearly
    orthogonal to `probe`. `starts` are the roots, twins and nudges of `find_roots`. Where that
    fails, the conditions are infinite.
    """
    (count, rows, cols), n, dtype = packed.shape, probe.size, packed.dtype
    panels, complex_ = -(-cols // WIDTH), np.dtype(complex)
    poles, b, c = (
        np.zeros((count, *shape), complex) for shape in ((n,), (n, cols - n), (rows - n, n))
    )
    residuals, conditions = np.zeros((count, n)), np.full((count, n), np.inf)
    h, y, z = aligned((3, rows + 1, panels), dtype)
    sheets = h, y, z, aligned((1, panels), dtype)
    lanes = aligned((VECTOR + n + 1, 1), complex_), aligned((n, panels), complex_)
    tables = np.empty((n, n + 1), dtype), np.empty(rows, dtype)
    lists = np.empty((3, n), complex), np.empty((3, n), np.intp), np.empty(n)
    given = packed, scaling, shift, rounding(n), probe, *starts, packed.dtype.kind != "c"
    found = poles, residuals, conditions, b, c
    _run(*given, *sheets, *lanes, *tables, *lists, *found)
    return found


@kernel
def _run(
    packed: Array,
    scaling: Array,
    shift: float,
    allowance: float,
    probe: Array,
    starts: Array,
    first_twins: Array,
    nudges: Array,
    is_real: bool,
    h_memory: Array,
    y_memory: Array,
    z_memory: Array,
    v_memory: Array,
    work_memory: Array,
    vector_memory: Array,
    recurrence: Array,
    u: Array,
    numbers: Array,
    indices: Array,
    misfits: Array,
    poles: Array,
    residuals: Array,
    conditions: Array,
    b: Array,
    c: Array,
) -> None:
    h, y, z, v = sheet(h_memory), sheet(y_memory), sheet(z_memory), sheet(v_memory)
    work, vectors = sheet(work_memory), sheet(vector_memory)
    roots, nodes, corrections = numbers[0], numbers[1], numbers[2]
    twins, active, sources = indices[0], indices[1], indices[2]
    n, top, panels = starts.size, c.shape[1], h_memory.shape[1]
    for k in range(len(packed)):
        for i in range(top + n + 1):
            for p in range(n // WIDTH, panels):
                h[i, p] = 0.0
        for i in range(top):
            for j in range(n):
                put(h, i, j, packed[k, n + i, j] * scaling[n + i, j])
        for i in range(n):
            for j in range(packed.shape[2]):
                put(h, top + i, j, packed[k, i, j] * scaling[i, j])
            put(h, top + i, i, entry(h, top + i, i) - shift)
            put(h, top + n, i, probe[i])
            roots[i], twins[i] = starts[i], first_twins[i]
        observer_form(h, v, u, top, n, panels)
        norm = _tabulate(h, top, recurrence) + abs(shift) * math.sqrt(n)
        if not find_roots(
            recurrence, nudges, work, roots, twins, active, nodes, corrections, vectors, misfits
        ):
            continue
        _arrange(roots, twins, is_real, sources)
        for row in range(n):
            i = sources[row]
            if i < 0:
                continue
            paired = row + 1 < n and sources[row + 1] < 0
            poles[k, row], residuals[k, row] = roots[i], misfits[i] + allowance * norm
            if is_real and not paired:
                poles[k, row] = roots[i].real
                residuals[k, row] += abs(roots[i].imag)
            for p in range(panels):
                y[top + row, p] = like(y, vectors[i, p])
                if paired:
                    y[top + row + 1, p] = imag(vectors[i, p])
            for column in range(b.shape[2]):
                dot = 0j
                for j in range(n):
                    dot += entry(vectors, i, j) * entry(h, top + j, n + column)
                b[k, row, column] = dot.real if is_real and not paired else dot
        for i in range(top):
            for p in range(panels):
                y[i, p] = h[i, p]
        invert(y, v, u, z, top, n)
        # The computed inverse is exact for rows of Y that are each off by the allowance.
        squares = 0.0
        for row in range(n):
            squares += entry(z, n, row).real
        doubt = allowance * math.sqrt(n * squares)
        growth = 1.0 / (1.0 - doubt) if doubt < 0.5 else math.inf
        for row in range(n):
            conditions[k, row] = growth * math.sqrt(entry(z, n, row).real)
            for i in range(top):
                c[k, i, row] = entry(y, i, row)
            if sources[row] < 0:  # From real and imaginary parts to a conjugate pair.
                one, other = conditions[k, row - 1], conditions[k, row]
                conditions[k, row - 1] = 0.5 * math.sqrt(one * one + other * other)
                conditions[k, row] = conditions[k, row - 1]
                residuals[k, row] = residuals[k, row - 1]
                poles[k, row] = poles[k, row - 1].conjugate()
                for j in range(b.shape[2]):
                    b[k, row, j] = b[k, row - 1, j].conjugate()
                for i in range(top):
                    c[k, i, row] = 0.5 * (c[k, i, row - 1] + 1j * c[k, i, row])
                    c[k, i, row - 1] = c[k, i, row].conjugate()


@subroutine
def _tabulate(h: Any, top: int, recurrence: Array) -> float:
    """Fill the `recurrence` of `find_roots`, and return the Frobenius norm of H, or up to 1 more.

    A subdiagonal entry below the rounding error is raised to it.
    """
    n, squares = len(recurrence), 0.0
    for j in range(n):
        below = entry(h, top + j + 1, j) if j + 1 < n else 1.0
        modulus = below.real * below.real + below.imag * below.imag
        reciprocal = below.conjugate() * (1.0 / modulus) if modulus > EPS * EPS else 1.0 / EPS
        recurrence[j, n], column = reciprocal, modulus
        for i in range(j + 1):
            above = entry(h, top + i, j)
            recurrence[j, i] = above * reciprocal
            column += above.real * above.real + above.imag * above.imag
        squares += column
    return math.sqrt(squares)


@subroutine
def _arrange(roots: Array, twins: Array, is_real: bool, sources: Array) -> None:
    """Choose the root behind each row of Y; -1 stands for the conjugate of the one before.

    Roots without a twin count as real within a band that leaves as many above it as below.
    """
    n, band, excess = roots.size, 1e-11 if is_real else math.inf, 1
    while is_real and excess != 0:
        band, excess = 2.0 * band, 0
        for i in range(n):
            if twins[i] < 0 and abs(roots[i].imag) > band:
                excess += 1 if roots[i].imag > 0 else -1
    row = 0
    for i in range(n):
        if twins[i] < 0 and abs(roots[i].imag) <= band:
            sources[row] = i
            row += 1
        elif roots[i].imag > 0:
            sources[row], sources[row + 1] = i, -1
            row += 2
