"""The diagonal forms of many real systems by the QR algorithm, one to each lane (see `lanes`).

The triangular Schur form T is exact for a matrix within δ = `backward_error` · ‖A‖ of A. Back
substitution gives its right eigenvectors v, and is backward stable too (Higham, Accuracy and
Stability of Numerical Algorithms, theorem 8.5), so each has a residual of at most δ ‖v‖. With u
the rows of their inverse, the system in modal states has |F[i, j]| ≤ δ ‖u[i]‖ ‖v[j]‖. The states
are then scaled so that each u has the length 1, as `lti.diagonal` expects.

Repeated poles have no such form. They can be *parted*: moved apart by steps ζ d, where d is a
fraction `PARTING` of their rate and ζ goes round the K-th roots of unity. The response is
analytic in ζ, so by Cauchy's formula the mean of the K responses is the true one, plus its Taylor
terms of the orders K, 2K, ... In a mode exp((λ + ζ d) t) the first of these is at most
PARTING^K of the weight, because (ρ t)^K exp(-ρ t) / K! ≤ 1. So it is in the factor 1 / (λ + ζ d)
of a step response, and in 1 / (s - λ - ζ d) on the axis. The weights vary with ζ too, so this
bound is of leading order, and `truncation` gives it a safety factor of 4.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .._types import Array
from .borrowing import borrowing_kernel
from .characteristic import hessenberg
from .constants import EPS
from .lanes import WIDTH, aligned, conj, gather, if_above, real, root, sheet, size, square
from .modal_errors import backward_error
from .panels import entry, spread, total
from .schur import francis, triangularize
from .subroutine import subroutine

#: Poles count as repeated within the first fraction of their rate, and are moved by the second.
_REPEATED, PARTING = 1 / 16, 1 / 5
#: The K that makes the truncation about 1e-12.
TURNS = 18
#: Repetitions of a pole move in directions that differ by the golden angle, so none coincide.
_GOLDEN_TURN = complex(np.exp(1j * math.pi * (3 - math.sqrt(5))))
#: The QR steps take fourth powers of the entries, so ‖A‖ must lie between these.
_LEAST_NORM, _GREATEST_NORM = 1e-30, 1e30
#: The rows of the complex work sheet: the poles before they are moved, and one vector.
_POLES, _VECTOR = range(2)
#: The rows of the real one: single numbers, and the lengths of the eigenvectors.
_SPARE, _RIGHT, _LEFT = range(3)


class FormArrays(NamedTuple):
    """What a kernel fills in of `lti.diagonal.DiagonalForms`, which describes them."""

    poles: Array
    residuals: Array
    conditions: Array
    b: Array
    c: Array
    input_errors: Array
    output_errors: Array

    @classmethod
    def unknown(cls, count: int, states: int, outputs: int, inputs: int) -> "FormArrays":
        """Forms that are of no use until they are filled in."""
        return cls(
            poles=np.zeros((count, states), complex),
            residuals=np.zeros((count, states)),
            conditions=np.full((count, states), np.inf),
            b=np.zeros((count, states, inputs), complex),
            c=np.zeros((count, outputs, states), complex),
            input_errors=np.zeros((count, inputs)),
            output_errors=np.zeros((count, outputs)),
        )


class _SchurMemory(NamedTuple):
    """Sheets of lanes. The first two hold a system as `schur` lays it out."""

    hessenberg: Array
    triangle: Array
    reals: Array
    vectors: Array


def truncation(turns: int) -> float:
    """The error of a mean over parted poles, relative to the sum of the norms of its modes."""
    return 4 * PARTING**turns


def schur_forms(
    packed: Array, scales: Array, origin: float, discrete: bool, turns: int
) -> FormArrays:
    """The `FormArrays` of each ``[[A, B], [C, D]]``, whose state k is divided by ``scales[k]``.

    The work is done on ``A - origin * I``. With more than one turn, each system gets that many
    forms in a row with its repeated poles parted, or useless ones if it has none.
    """
    (count, rows, cols), n = packed.shape, scales.size
    outputs, inputs = rows - n, cols - n
    # Where each entry of A, C and the transpose of B is in a flattened system, and its scale.
    index = np.arange(rows * cols).reshape(rows, cols)
    places = np.vstack([index[:, :n], index[:n, n:].T]).copy(order="C")
    scaling = np.vstack([scales / scales[:, None], *[scales] * outputs, *[1 / scales] * inputs])
    height = len(places) + 1
    # Rows of an odd length do not crowd into a few sets of the cache.
    memory = _SchurMemory(
        hessenberg=aligned((height, (n + 1) | 1), np.dtype(float)),
        triangle=aligned((height, n | 1), np.dtype(complex)),
        reals=aligned((_LEFT + 1, n), np.dtype(float)),
        vectors=aligned((_VECTOR + 1, n), np.dtype(complex)),
    )
    forms = FormArrays.unknown(count * turns, n, outputs, inputs)
    flat = np.ascontiguousarray(packed, float).reshape(count, rows * cols)
    phasors = np.exp(2j * np.pi * np.arange(turns) / turns)
    _run(flat, places, scaling, origin, discrete, backward_error(n), phasors, memory, forms)
    return forms


@borrowing_kernel
def _run(
    systems: Array,
    places: Array,
    scaling: Array,
    origin: float,
    discrete: bool,
    allowance: float,
    phasors: Array,
    memory: _SchurMemory,
    forms: FormArrays,
) -> None:
    h, t = sheet(memory.hessenberg), sheet(memory.triangle)
    reals, vectors = sheet(memory.reals), sheet(memory.vectors)
    height, n, turns = len(memory.hessenberg), places.shape[1], phasors.size
    for start in range(0, len(systems), WIDTH):
        # The entries of a discrete A were rounded on the scale of 1, however small A - I is.
        squares = spread(1.0 * discrete)
        for i in range(height - 1):
            row = i + (i >= n)
            for j in range(n):
                value = gather(systems, start, places[i, j]) * scaling[i, j] - (i == j) * origin
                h[row, j], h[n, j] = value, 0.0
                if i < n:
                    squares += value * value
            h[row, n] = h[n, n] = 0.0
        norm = root(squares)
        hessenberg(h, n, height)
        for i in range(2, n):
            for j in range(i - 1):
                h[i, j] = 0.0
        stalled = francis(h, n, height, 0.5 * EPS * norm, memory.reals)
        # From here on, an infinite norm marks a lane whose form is of no use.
        norm = if_above(norm, _GREATEST_NORM, math.inf, norm)
        norm = if_above(norm, _LEAST_NORM, norm, math.inf)
        norm = if_above(stalled, 0.0, math.inf, norm)
        triangularize(h, t, n, height)
        for k in range(n):
            vectors[_POLES, k] = t[k, k]
        for turn in range(turns):
            if turns > 1:
                moved = _part(t, vectors, n, origin, discrete, phasors[turn])
                norm = if_above(moved, 0.0, norm, math.inf)
            if total(if_above(spread(math.inf), norm, 1.0, 0.0)) == 0:
                break
            _eigenvectors(t, vectors, reals, n, EPS * norm)
            first = start * turns + turn
            _store(t, vectors, reals, norm, origin, allowance, first, turns, forms)


@subroutine
def _part(t: Any, vectors: Any, n: int, origin: float, discrete: bool, phasor: complex) -> Any:
    """Move each repetition of a pole of a triangular system its own way; 0 if there is none."""
    moved = spread(0.0)
    for k in range(n):
        pole, direction, step = vectors[_POLES, k], spread(phasor), spread(0.0)
        rate = 1.0 - root(square(origin + pole)) if discrete else -real(pole)
        for j in range(k + 1, n):
            nearness = _REPEATED * rate - size(pole - vectors[_POLES, j])
            direction = if_above(nearness, 0.0, direction * spread(_GOLDEN_TURN), direction)
            step = if_above(nearness, 0.0, PARTING * rate, step)
        t[k, k] = pole + step * direction
        moved += step
    return moved


@subroutine
def _eigenvectors(t: Any, vectors: Any, reals: Any, n: int, least_gap: Any) -> None:
    """Put the right eigenvectors of a triangular A below its diagonal, as rows that end in 1.

    Their lengths, and those of the left ones, go to `reals`. Equal poles are taken to differ by
    `least_gap`, which is within the backward error.
    """
    for k in range(n):
        pole, squares = t[k, k], spread(1.0)
        for r in range(k - 1, -1, -1):
            value, gap = t[r, k], pole - t[r, r]
            for j in range(r + 1, k):
                value += t[r, j] * t[k, j]
            gap = if_above(size(gap), 0.0, gap, least_gap)
            t[k, r] = value = value * conj(gap) * (1.0 / square(gap))
            squares += square(value)
        reals[_RIGHT, k] = root(squares)
    # The left ones are the rows of the inverse, and only their lengths are needed.
    for k in range(n):
        squares = spread(1.0)
        for r in range(k + 1, n):
            value = t[r, k]
            for j in range(k + 1, r):
                value += vectors[_VECTOR, j] * t[r, j]
            vectors[_VECTOR, r] = -value
            squares += square(value)
        reals[_LEFT, k] = root(squares)


@subroutine
def _store(
    t: Any,
    vectors: Any,
    reals: Any,
    norm: Any,
    origin: float,
    allowance: float,
    first: int,
    stride: int,
    forms: FormArrays,
) -> None:
    """Take B and C to modal states, and write lane k to the place ``first + k * stride``.

    The solution V⁻¹B is exact for vectors v that are each off by the `allowance`. That is within
    their residuals, and within the error of C v. The computed left vectors are exact for such v
    too, so the true ones are longer by at most the factor 1 / (1 - allowance Σ ‖u‖ ‖v‖).
    """
    n, outputs, inputs = forms.poles.shape[1], forms.c.shape[1], forms.b.shape[2]
    lanes = min(WIDTH, (len(forms.poles) - first + stride - 1) // stride)
    doubt = spread(0.0)
    for k in range(n):
        doubt += allowance * reals[_LEFT, k] * reals[_RIGHT, k]
    growth = if_above(spread(0.5), doubt, 1.0 / (1.0 - doubt), math.inf)
    growth = if_above(spread(math.inf), norm, growth, math.inf)
    reals[_SPARE, 0] = allowance * norm
    for k in range(n):
        reals[_RIGHT, k] *= growth * reals[_LEFT, k]
        vectors[_VECTOR, k] = t[k, k] + origin
    for lane in range(lanes):
        at = first + lane * stride
        for k in range(n):
            forms.poles[at, k] = entry(vectors, _VECTOR, k * WIDTH + lane)
            forms.residuals[at, k] = entry(reals, _SPARE, lane)
            forms.conditions[at, k] = entry(reals, _RIGHT, k * WIDTH + lane)

    for output in range(outputs):
        row, length = n + 1 + output, spread(0.0)
        for k in range(n):
            value = t[row, k]
            length += size(value)
            for r in range(k):
                value += t[k, r] * t[row, r]
            vectors[_VECTOR, k] = value * reals[_LEFT, k]
        reals[_SPARE, 0] = allowance * length
        for lane in range(lanes):
            at = first + lane * stride
            forms.output_errors[at, output] = entry(reals, _SPARE, lane)
            for k in range(n):
                forms.c[at, output, k] = entry(vectors, _VECTOR, k * WIDTH + lane)

    for input in range(inputs):
        row, length = n + 1 + outputs + input, spread(0.0)
        for k in range(n):
            vectors[_VECTOR, k] = conj(t[row, k])
            length += size(t[row, k])
        for k in range(n - 1, -1, -1):
            value = vectors[_VECTOR, k]
            for r in range(k):
                vectors[_VECTOR, r] -= t[k, r] * value
            vectors[_VECTOR, k] = value * (1.0 / reals[_LEFT, k])
        reals[_SPARE, 0] = allowance * growth * length
        for lane in range(lanes):
            at = first + lane * stride
            forms.input_errors[at, input] = entry(reals, _SPARE, lane)
            for k in range(n):
                forms.b[at, k, input] = entry(vectors, _VECTOR, k * WIDTH + lane)
