"""Time responses of many real systems as sums of modes, one system to each lane (see `lanes`).

The rows (λ, w) are those of `step_modes`.
"""

import math
from typing import Any

import numpy as np

from .._types import Array
from .borrowing import borrowing_kernel
from .characteristic import hessenberg
from .constants import EPS
from .lanes import WIDTH, aligned, conj, gather, if_above, imag, real, root, sheet, size, square
from .step_schur import francis, triangularize
from .subroutine import subroutine

#: Poles count as repeated within the first fraction of their rate of decay, and are then moved
#: apart by the second.
_REPEATED, _SHIFT = 1 / 16, 1 / 5
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))
#: The rows of the complex work sheet: the poles before they are moved, and one vector.
_POLES, _VECTOR = range(2)
#: The rows of the real one: the parts of λ and w, totals, the lengths of eigenvectors, and rates.
_TOTALS, _RIGHT, _LEFT, _RATES = range(4, 8)


def expand_responses(
    systems: Array, scaling: Array, discrete: bool, probes: Array, turns: int
) -> tuple[Array, Array, Array]:
    """The rows (λ, w), the sum of the weights, and a bound on the error of each response.

    Each of `systems`, times `scaling`, is A above the rows of C and of the transpose of B. Each
    of `probes` names a row of either kind, counted from the end of A, and whether the input is an
    impulse. The results have the axes (probe, system); an error is infinite where they are of no
    use.

    With K > 1 `turns`, repeated poles are moved apart, by steps that go round a circle. The
    response is analytic in the step, so by Cauchy's formula the mean of the K responses is the
    true one, up to the K-th power of the step.
    """
    count, rows, n = systems.shape
    terms = np.zeros((len(probes), count, turns * n, 2), dtype=complex)
    sums, errors = np.zeros((2, len(probes), count))
    angles = np.array([[math.pi / 2, _GOLDEN_ANGLE, *(2 * math.pi / turns * np.arange(turns))]])
    phasors = np.exp(1j * angles)
    phasors[0, 0] = 1j
    # Rows of an odd length do not crowd into a few sets of the cache.
    shapes = (rows + 1, (n + 1) | 1), (8, n + 1), (rows + 1, n | 1), (2, n)
    h, reals, t, side = map(aligned, shapes, map(np.dtype, (float, float, complex, complex)))
    flat = np.ascontiguousarray(systems).reshape(count, rows * n)
    _expand(flat, scaling, discrete, probes, phasors, h, reals, t, side, terms, sums, errors)
    return terms, sums, np.where(errors < np.inf, errors, np.inf)


@borrowing_kernel
def _expand(
    systems: Array,
    scaling: Array,
    discrete: bool,
    probes: Array,
    phasors: Array,
    h_memory: Array,
    reals_memory: Array,
    t_memory: Array,
    side_memory: Array,
    terms: Array,
    sums: Array,
    errors: Array,
) -> None:
    h, reals, t, side = sheet(h_memory), sheet(reals_memory), sheet(t_memory), sheet(side_memory)
    height, n, turns = len(h_memory), scaling.shape[1], phasors.shape[1] - 2
    for start in range(0, len(systems), WIDTH):
        h[n, 0] = 1.0 * discrete
        norm = h[n, 0]
        for i in range(height - 1):
            row = i + (i >= n)
            for j in range(n):
                entry = (
                    gather(systems, start, i * n + j) * scaling[i, j] - (discrete and i == j) * 1.0
                )
                h[row, j], h[n, j] = entry, 0.0
                if i < n:
                    norm += entry * entry
            h[row, n] = h[n, n] = 0.0
        norm = root(norm)
        hessenberg(h, n, height)
        for i in range(2, n):
            for j in range(i - 1):
                h[i, j] = 0.0
        stalled = francis(h, n, height, 0.5 * EPS * norm, reals_memory)
        norm = if_above(norm, 1e-30, if_above(norm, 1e30, math.inf, norm), math.inf)
        norm = if_above(stalled, 0.0, math.inf, norm)
        triangularize(h, t, n, height, gather(phasors, 0, 0))
        for k in range(n):
            side[_POLES, k] = t[k, k]
        for turn in range(turns):
            if turns > 1:
                golden, phasor = gather(phasors, 0, 1), gather(phasors, 0, 2 + turn)
                norm = if_above(_part(t, side, n, discrete, golden, phasor), 0.0, norm, math.inf)
            norm = _eigenvectors(t, side, reals, n, discrete, norm)
            for p in range(len(probes)):
                output, input = n + 1 + probes[p, 0], n + 1 + probes[p, 1]
                _weights(t, side, reals, n, output, input, probes[p, 2] != 0, turns, norm)
                for lane in range(min(WIDTH, len(systems) - start)):
                    for k in range(n):
                        for part in range(2):
                            terms[p, start + lane, turn * n + k, part] = complex(
                                reals_memory[2 * part, k, lane], reals_memory[2 * part + 1, k, lane]
                            )
                    sums[p, start + lane] += reals_memory[_TOTALS, 0, lane]
                    errors[p, start + lane] += reals_memory[_TOTALS, 1, lane]
            reals[_TOTALS, 0], useful = norm, False
            for lane in range(WIDTH):
                useful |= reals_memory[_TOTALS, 0, lane] < math.inf
            if not useful:
                break


@subroutine
def _rate(pole: Any, discrete: bool) -> Any:
    """The distance of a pole from the boundary of stability."""
    return 1.0 - root(square(1.0 + pole)) if discrete else -real(pole)


@subroutine
def _part(t: Any, side: Any, n: int, discrete: bool, golden: Any, phasor: Any) -> Any:
    """Move each repetition of a pole of a triangular system its own way; 0 if there is none."""
    moved = 0.0 * real(phasor)
    for k in range(n):
        pole, direction, step = side[_POLES, k], phasor, 0.0 * moved
        rate = _rate(pole, discrete)
        for j in range(k + 1, n):
            nearness = _REPEATED * rate - size(pole - side[_POLES, j])
            direction = if_above(nearness, 0.0, direction * golden, direction)
            step = if_above(nearness, 0.0, _SHIFT * rate, step)
        t[k, k] = pole + step * direction
        moved += step
    return moved


@subroutine
def _eigenvectors(t: Any, side: Any, reals: Any, n: int, discrete: bool, norm: Any) -> Any:
    """Put the right eigenvectors of a triangular A below its diagonal, as rows that end in 1.

    Returns the `norm` of A, or inf where a pole itself is in doubt and first order is not enough.
    """
    for k in range(n):
        pole, length = t[k, k], 1.0 + 0.0 * real(t[k, k])
        for r in range(k - 1, -1, -1):
            entry, gap = t[r, k], pole - t[r, r]
            for j in range(r + 1, k):
                entry += t[r, j] * t[k, j]
            gap = if_above(size(gap), 0.0, gap, EPS * norm)
            t[k, r] = entry = entry * conj(gap) * (1.0 / square(gap))
            length += square(entry)
        reals[_RIGHT, k] = root(length)
    # The left ones are the rows of the inverse, and only their lengths are needed.
    for k in range(n):
        rate, length = _rate(t[k, k], discrete), 1.0 + 0.0 * real(t[k, k])
        for r in range(k + 1, n):
            entry = t[r, k]
            for j in range(k + 1, r):
                entry += side[_VECTOR, j] * t[r, j]
            side[_VECTOR, r] = -entry
            length += square(entry)
        reals[_LEFT, k], reals[_RATES, k] = root(length), rate
        norm = if_above(rate, 200.0 * (n + 4) * EPS * norm * reals[_LEFT, k], norm, math.inf)
    return norm


@subroutine
def _weights(
    t: Any,
    side: Any,
    reals: Any,
    n: int,
    output: int,
    input: int,
    impulse: bool,
    turns: int,
    norm: Any,
) -> None:
    """Fill `reals` with the rows (λ, w) of one response, their sum and their error.

    With right and left eigenvectors v and u, an error E in A adds to the transfer function the
    terms ``(c v_i)(u_i E v_j)(u_j b) / ((s - λ_i)(s - λ_j))``, to first order. Their step
    responses are at most twice the numerator over ``rate_i * abs(λ_j)``, and their impulse
    responses at most the numerator over ``rate_i``. Giving up half of each rate shows that what
    is transient in them fades as `Responses.fading` says.
    """
    b_size = c_size = sensed = seen = driven = total = bulk = 0.0 * norm
    for k in range(n):
        side[_VECTOR, k] = conj(t[input, k])
        b_size += size(t[input, k])
        c_size += size(t[output, k])
    for k in range(n - 1, -1, -1):
        pole, sense, drive = t[k, k], t[output, k], side[_VECTOR, k]
        for r in range(k):
            sense += t[k, r] * t[output, r]
            side[_VECTOR, r] -= t[k, r] * drive
        if not impulse:
            drive *= conj(pole) * (1.0 / square(pole))
        weight = sense * drive * (1.0 / turns)
        reals[0, k], reals[1, k] = real(pole), imag(pole)
        reals[2, k], reals[3, k] = real(weight), imag(weight)
        total += real(weight)
        bulk += size(weight)
        driven += reals[_RIGHT, k] * size(drive)
        seen += reals[_LEFT, k] * size(sense)
        sensed += reals[_LEFT, k] * size(sense) / reals[_RATES, k]
    error = 2.0 * norm * sensed * driven + (seen if impulse else sensed) * b_size + c_size * driven
    truncation = 4.0 * _SHIFT**turns if turns > 1 else 0.0
    reals[_TOTALS, 0] = total
    reals[_TOTALS, 1] = error * (2.0 * (n + 4) * EPS / turns) + truncation * bulk
