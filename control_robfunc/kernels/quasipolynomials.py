"""A fast count of the unstable roots of small, real systems with a few delays.

The characteristic function is a quasi-polynomial, χ(s) = Σ p_S(s) e^(-s τ_S), with a term for each
set S of lines, whose delays add up to τ_S. It is affine in each exponential. So the p_S follow, by
inclusion and exclusion, from the characteristic polynomials with the lines of each set closed by 1.

χ(jω) is then followed by chords. From a to b, it is within (b - a)² / 8 times max |χ''| of its
chord, and with P the polynomial of the sizes of the coefficients of p,

    |(p(jω) e^(-jωτ))''| ≤ P''(b) + 2τ P'(b) + τ² P(b).

A chord that is farther than that from 0 winds as χ does. Coefficients are in descending powers.
"""

import numpy as np

from .._types import Array
from .characteristic import hessenberg, trailing_minors
from .constants import EPS, FAIL, PASS, UNSURE
from .hurwitz import ERROR, _error_bounds
from .jit import kernel
from .lanes import WIDTH, aligned, gather, sheet, size
from .panels import spread

#: χ is taken as uncertain by this fraction of its terms. That covers the rounding of Horner's
#: scheme, and leaves to the reference path a root that it would find to be on the line.
_CLEARANCE = 1e-10
#: The walk ends where all other terms together are below this share of the leading one.
_DOMINATED = 0.95
_MOST_STEPS = 2000
#: The polynomials of sizes: the bounds on the error, on the delayed terms, on |p''| for the term
#: with no delay, on |χ''|, and on all terms but the leading one.
_ERROR, _DELAYED, _BEND_PLAIN, _BEND, _REST = range(5)


def winding_verdicts(packed: Array, scaling: Array, times: Array) -> Array:
    """Whether χ has all its roots in the left half-plane, for each ``[[A, B], [C, D]] * scaling``.

    The last rows and columns, one for each column of `times`, are closed by the delays.
    """
    side, lines = packed.shape[1], times.shape[1]
    sheets = aligned((2, side + 1, side + 1), np.dtype(float))
    work = aligned((ERROR + 3, side + 2), np.dtype(float))
    vertices = aligned((2, 1 << lines, side - lines + 1), np.dtype(float))
    verdicts = np.empty(len(packed), dtype=np.int8)
    _run(packed.reshape(len(packed), -1), scaling, times, sheets, work, vertices, verdicts)
    return verdicts


@kernel
def _run(
    entries: Array,
    scaling: Array,
    times: Array,
    sheets: Array,
    work_memory: Array,
    vertices: Array,
    verdicts: Array,
) -> None:
    side, lines = len(scaling), times.shape[1]
    n, sets = side - lines, 1 << lines
    h, minors, work = sheet(sheets[0]), sheet(sheets[1]), sheet(work_memory)
    terms, errors = sheet(vertices[0]), sheet(vertices[1])
    polynomials, lags, sizes = np.empty((sets, n + 1)), np.empty(sets), np.empty((n + 1, 5))
    for start in range(0, len(verdicts), WIDTH):
        for chosen in range(sets):
            for i in range(side):
                for j in range(side):
                    h[i, j] = gather(entries, start, i * side + j) * scaling[i, j]
            # What is added to A counts towards the size on which its rounding errors depend.
            determinant, added = spread(1.0), spread(0.0)
            for k in range(side - 1, n - 1, -1):
                if chosen >> (k - n) & 1:
                    pivot = 1.0 - h[k, k]
                    determinant *= pivot
                    for i in range(k):
                        factor = h[i, k] / pivot
                        for j in range(k):
                            h[i, j] += factor * h[k, j]
                            added += size(factor * h[k, j])
            hessenberg(h, n, n, 0.0)
            trailing_minors(h, minors, n)
            work[0, 0] = added
            _error_bounds(h, work_memory[0, 0].max(), work, n)
            for k in range(n + 1):
                terms[chosen, k] = determinant * minors[0, k]
                errors[chosen, k] = size(determinant) * work[ERROR, k]
        # Inclusion and exclusion, one line at a time. Row 0 of the errors ends with their sum.
        for line in range(lines):
            for chosen in range(sets):
                if chosen >> line & 1:
                    for k in range(n + 1):
                        terms[chosen, k] -= terms[chosen ^ (1 << line), k]
                        errors[chosen, k] += errors[chosen ^ (1 << line), k]
        for chosen in range(1, sets):
            for k in range(n + 1):
                errors[0, k] += errors[chosen, k]
        for lane in range(min(WIDTH, len(verdicts) - start)):
            count = _gather_terms(vertices, lane, times[start + lane], polynomials, lags, sizes)
            verdicts[start + lane] = _walk(polynomials, lags, count, sizes)


@kernel
def _gather_terms(
    vertices: Array, lane: int, times: Array, polynomials: Array, lags: Array, sizes: Array
) -> int:
    """Write the terms of one lane and their polynomials of sizes, and return their number.

    A term that is no larger than its rounding errors becomes part of the error.
    """
    n, count = polynomials.shape[1] - 1, 0
    for k in range(n + 1):
        sizes[k, _ERROR] = vertices[1, 0, k, lane]
        sizes[k, _DELAYED] = sizes[k, _BEND_PLAIN] = sizes[k, _BEND] = 0.0
    for chosen in range(len(polynomials)):
        lag, is_needed = 0.0, chosen == 0
        for line in range(len(times)):
            lag += times[line] * (chosen >> line & 1)
        for k in range(n + 1):
            polynomials[count, k] = vertices[0, chosen, k, lane]
            is_needed |= abs(polynomials[count, k]) > vertices[1, 0, k, lane]
        for k in range(n + 1):
            own, power = abs(polynomials[count, k]), n - k
            sizes[k, _ERROR] += own * (_CLEARANCE if is_needed else 1.0)
            if is_needed:
                sizes[k, _DELAYED] += own * (chosen > 0)
                sizes[k, _BEND] += lag * lag * own
                if power > 0:
                    sizes[k + 1, _BEND] += 2 * lag * power * own
                if power > 1:
                    sizes[k + 2, _BEND] += power * (power - 1) * own
                    sizes[k + 2, _BEND_PLAIN] += power * (power - 1) * own * (chosen == 0)
        lags[count] = lag
        count += is_needed
    for k in range(n + 1):
        sizes[k, _REST] = sizes[k, _ERROR] + sizes[k, _DELAYED] + abs(polynomials[0, k]) * (k > 0)
    return count


@kernel
def _walk(polynomials: Array, lags: Array, count: int, sizes: Array) -> int:
    """The verdict on one quasi-polynomial, whose first term is monic and has no delay.

    Where that term outweighs the others, it winds as χ does, and is followed in its place.
    """
    n = polynomials.shape[1] - 1
    if not sizes[0, _REST] < _DOMINATED:
        return UNSURE
    plain = whole = complex(polynomials[0, n])
    for term in range(1, count):
        whole += polynomials[term, n]
    # The last corner of the polygon of chords, and how often that has gone round 0.
    last, turns, has_whole = whole, 0, True
    if not abs(whole.real) > sizes[n, _ERROR]:
        return UNSURE
    if whole.real < 0:
        return FAIL  # χ is real on the real axis, and positive far to the right.
    omega, step = 0.0, min(1.0, np.sqrt(whole.real / (sizes[n, _BEND] + 1e-300)))
    for _ in range(_MOST_STEPS):
        end = omega + step
        error = delayed = bend_plain = bend = rest = 0.0
        leading = 1 / end
        for k in range(n + 1):
            error, delayed = error * end + sizes[k, _ERROR], delayed * end + sizes[k, _DELAYED]
            bend_plain, bend = (
                bend_plain * end + sizes[k, _BEND_PLAIN],
                bend * end + sizes[k, _BEND],
            )
            rest, leading = rest * end + sizes[k, _REST], leading * end
        new_plain = new_whole = _on_axis(polynomials, 0, end)
        room = _distance(plain, new_plain)
        is_plain = 1.5 * delayed < room
        if is_plain:
            room, sag = room - delayed - error, step * step / 8 * bend_plain
        else:
            if not has_whole:
                whole, has_whole = plain + _delayed_terms(polynomials, lags, count, omega), True
            new_whole += _delayed_terms(polynomials, lags, count, end)
            room, sag = _distance(whole, new_whole) - error, step * step / 8 * bend
        if room > sag:
            first = plain if is_plain else whole
            turns += _crossing(last, first) + _crossing(first, new_whole)
            omega, plain, whole, last, has_whole = (
                end,
                new_plain,
                new_whole,
                new_whole,
                not is_plain,
            )
            if rest < _DOMINATED * leading:
                # From here on χ is within a quarter turn of (jω)ⁿ, whose phase is n quarter turns.
                phase = np.arctan2(last.imag + 0.0, last.real) + 2 * np.pi * turns
                return PASS if abs(phase - n * np.pi / 2) < np.pi / 2 else FAIL
        elif step < 1e3 * EPS * end or not room > -np.inf:
            break
        step *= min(2.5, max(0.3, 0.8 * np.sqrt(max(room, 0.0) / (sag + 1e-300))))
    return UNSURE


@kernel
def _on_axis(polynomials: Array, term: int, omega: float) -> complex:
    real = imag = 0.0
    for k in range(polynomials.shape[1]):
        real, imag = polynomials[term, k] - imag * omega, real * omega
    return complex(real, imag)


@kernel
def _delayed_terms(polynomials: Array, lags: Array, count: int, omega: float) -> complex:
    total = 0j
    for term in range(1, count):
        angle = omega * lags[term]
        total += _on_axis(polynomials, term, omega) * complex(np.cos(angle), -np.sin(angle))
    return total


@kernel
def _distance(a: complex, b: complex) -> float:
    """The distance of 0 from the chord between a and b."""
    x, y = b.real - a.real, b.imag - a.imag
    share = min(1.0, max(0.0, -(a.real * x + a.imag * y) / (x * x + y * y + 1e-300)))
    return np.sqrt((a.real + share * x) ** 2 + (a.imag + share * y) ** 2)


@kernel
def _crossing(a: complex, b: complex) -> int:
    """1 if the chord from a to b goes down through the negative real axis, -1 if up, or else 0."""
    if (a.imag < 0) == (b.imag < 0):
        return 0
    is_leftward = a.real * b.imag > a.imag * b.real
    return (1 if is_leftward else -1) if is_leftward == (b.imag < 0) else 0
