"""The diagonal forms of many like systems, one at a time, with bounds on their errors.

Each matrix is made Hessenberg, its eigenvalues and its unit left eigenvectors Y are found from
estimates, and Y is inverted. Then ``Y A Y⁻¹ = Λ + R Y⁻¹`` for the residuals R = Y A - Λ Y, however
inaccurate Y is. So by the Cauchy–Schwarz inequality, entry (i, j) of the error is at most the
norm of row i of R, ``residuals[i]``, times that of column j of Y⁻¹, ``conditions[j]``. The
residuals are those that `aberth` measures, plus the `backward_error` of the reduction.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .._types import Array
from .aberth import VECTOR, Iteration, find_roots
from .constants import EPS
from .jit import kernel
from .lanes import WIDTH, aligned, imag, sheet
from .modal_errors import backward_error
from .panels import entry, like, put
from .reflections import invert, observer_form
from .schur_modes import FormArrays
from .subroutine import subroutine


class Estimates(NamedTuple):
    """Where the search for the poles of each system starts."""

    #: The power of two that brings the norm of A near 1. The roots are those of A times this.
    unit: float
    #: As `aberth.find_roots` describes them.
    roots: Array
    twins: Array
    nudges: Array
    #: A row to which no right eigenvector should be nearly orthogonal.
    probe: Array


class _PanelMemory(NamedTuple):
    """The first four are sheets of `panels`, with the rows of C above those of the states."""

    hessenberg: Array
    eigenvectors: Array
    inverse: Array
    reflector: Array
    #: A number for each row of these, and the root behind each eigenvector.
    column: Array
    sources: Array


def aberth_forms(
    packed: Array, scales: Array, origin: float, discrete: bool, starts: Estimates
) -> FormArrays:
    """The forms of each ``[[A, B], [C, D]]``, whose state k is divided by ``scales[k]``.

    The work is done on ``A - origin * I``. Where the search fails, the conditions are infinite.
    """
    (count, rows, cols), n, dtype = packed.shape, scales.size, packed.dtype
    panels = -(-cols // WIDTH)
    h, y, z = aligned((3, rows + 1, panels), dtype)
    reflector = aligned((1, panels), dtype)
    memory = _PanelMemory(h, y, z, reflector, np.empty(rows, dtype), np.empty(n, np.intp))
    iteration = Iteration(
        recurrence=np.empty((n, n + 1), dtype),
        roots=np.empty(n, complex),
        twins=np.empty(n, np.intp),
        residuals=np.empty(n),
        vectors=aligned((n, panels), np.dtype(complex)),
        nodes=np.empty(n, complex),
        corrections=np.empty(n, complex),
        active=np.empty(n, np.intp),
        lanes=aligned((VECTOR + n + 1, 1), np.dtype(complex)),
    )
    left, right = np.ones(rows), np.ones(cols)
    left[:n], right[:n] = starts.unit / scales, scales
    forms, allowance = FormArrays.unknown(count, n, rows - n, cols - n), backward_error(n)
    scaling, shift, is_real = np.outer(left, right), starts.unit * origin, dtype.kind != "c"
    _run(packed, scaling, shift, allowance, is_real, starts, memory, iteration, forms)

    rate = 1 / np.float64(starts.unit)
    # The reduction changes each row of C by the allowance. The inverse is exact for unit rows of
    # Y that are each off by that too, which moves C Y⁻¹ by √n ‖C Y⁻¹‖ allowances; and so do the
    # product with it, and the change from real vectors to a conjugate pair.
    output_sizes = np.abs(packed[:, n:, :n] * scales).sum(axis=2)
    output_sizes += 3 * np.sqrt(n) * _lengths(forms.c)
    return forms._replace(
        poles=forms.poles * rate + origin,
        # Discrete poles are compared with 1, and are rounded a few times on that scale.
        residuals=forms.residuals * rate + 4 * EPS * discrete,
        b=forms.b * rate,
        input_errors=allowance * np.abs(packed[:, :n, n:] / scales[:, None]).sum(axis=1),
        output_errors=allowance * output_sizes,
    )


def _lengths(vectors: Array) -> Array:
    """The 2-norms along the last axis, with no squares that could underflow."""
    return np.hypot.reduce(np.abs(vectors), axis=-1)


@kernel
def _run(
    packed: Array,
    scaling: Array,
    shift: float,
    allowance: float,
    is_real: bool,
    starts: Estimates,
    memory: _PanelMemory,
    iteration: Iteration,
    forms: FormArrays,
) -> None:
    h, y, z = sheet(memory.hessenberg), sheet(memory.eigenvectors), sheet(memory.inverse)
    v, u, sources = sheet(memory.reflector), memory.column, memory.sources
    roots, twins, vectors = iteration.roots, iteration.twins, sheet(iteration.vectors)
    poles, residuals, conditions = forms.poles, forms.residuals, forms.conditions
    b, c = forms.b, forms.c
    n, top, panels = roots.size, c.shape[1], memory.hessenberg.shape[1]
    for k in range(len(packed)):
        # The rows are those of C, those of [A, B], and the probe.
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
            put(h, top + n, i, starts.probe[i])
            roots[i], twins[i] = starts.roots[i], starts.twins[i]
        observer_form(h, v, u, top, n, panels)
        norm = _tabulate(h, top, iteration.recurrence) + abs(shift)
        if not find_roots(iteration, starts.nudges):
            continue

        # A conjugate pair of a real system takes two rows of Y: the real and the imaginary part.
        _arrange(roots, twins, is_real, sources)
        for row in range(n):
            i = sources[row]
            if i < 0:
                continue
            paired = row + 1 < n and sources[row + 1] < 0
            poles[k, row] = roots[i]
            residuals[k, row] = iteration.residuals[i] + allowance * norm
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

        # The computed inverse X is exact for Y + E, whose rows are each off by the allowance. So
        # the columns of the true one are longer by at most the factor 1 / (1 - ‖E‖ ‖X‖).
        squares = 0.0
        for row in range(n):
            squares += entry(z, n, row).real
        doubt = allowance * math.sqrt(n * squares)
        growth = 1.0 / (1.0 - doubt) if doubt < 0.5 else math.inf
        for row in range(n):
            conditions[k, row] = growth * math.sqrt(entry(z, n, row).real)
            for i in range(top):
                c[k, i, row] = entry(y, i, row)
            if sources[row] < 0:
                # With x and x' the columns of X for the two parts, the pair has (x ∓ j x') / 2.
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
