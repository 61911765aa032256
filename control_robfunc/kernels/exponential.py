"""exp(X) - I of many small matrices at once, on SIMD lanes, over their pattern of nonzeros.

The method is scaling and squaring with a Taylor series (Higham, Functions of Matrices, chapter 10).
E = exp(X) - I is squared as 2E + E², which keeps the digits of slow modes beside fast ones.
"""

import math
from functools import lru_cache

import numpy as np

from .._types import Array
from .jit import kernel
from .lanes import WIDTH, aligned, gather, if_above, sheet, size
from .subroutine import subroutine

#: Up to this norm, the Taylor series of degree 16 is exact to rounding: the first term that is
#: left out is at most 0.7^16 / 17! < 1e-17 of the norm, and the others add about 4% to that.
REACH = 0.7
#: Its coefficients 1/k! from k = 1, in the four groups of Paterson and Stockmeyer's scheme.
TAYLOR = 1 / np.cumprod(np.arange(1.0, 17)).reshape(4, 4)
#: The rows of the workspace: four powers, two results in turns, and numbers for each sample.
_RESULT, _NOTES = 4, 6


def exponentiate(matrices: Array, rows: int, factor: float, weights: Array) -> None:
    """Replace the first `rows` rows of each matrix of a contiguous stack by those of exp(X) - I.

    X is square. It has those rows times `factor`, and zeros below. Its norm is taken as
    ``(weights * abs(X)).sum(1).max()``. Skipping a zero rounds nothing, and each matrix has its
    own number of squarings, so no result depends on the other matrices of the stack.
    """
    side = matrices.shape[2]
    entries = matrices.reshape(len(matrices), matrices.shape[1] * side)
    places, row_ends, term_ends, factors = _plan(_nonzeros(entries, rows * side).tobytes(), side)
    memory = aligned((_NOTES + 1, max(2, places.size)), np.dtype(float))
    _run(entries, factor, places, weights.ravel()[places], row_ends, term_ends, factors, memory)


@kernel
def _nonzeros(entries: Array, count: int) -> Array:
    found = np.zeros(count)
    for row in entries:
        for e in range(count):
            found[e] += abs(row[e])
    return found != 0


@lru_cache(maxsize=16)
def _plan(nonzeros: bytes, n: int) -> tuple[Array, ...]:
    """The entries of any power of a matrix with these nonzeros, and the terms of their products."""
    pattern = np.frombuffer(nonzeros.ljust(n * n, b"\0"), dtype=bool).reshape(n, n)
    for _ in range(n.bit_length()):
        pattern = pattern | pattern @ pattern
    numbers = np.cumsum(pattern).reshape(n, n) - 1
    i, j, k = np.nonzero(pattern[:, None, :] & pattern.T)
    row_ends = np.cumsum(pattern.sum(axis=1))
    term_ends = np.searchsorted(numbers[i, j], np.arange(pattern.sum()), side="right")
    factors = np.column_stack([numbers[i, k], numbers[k, j]]).astype(np.uint32)
    return np.flatnonzero(pattern), row_ends, term_ends, factors


@kernel
def _run(
    entries: Array,
    factor: float,
    places: Array,
    weights: Array,
    row_ends: Array,
    term_ends: Array,
    factors: Array,
    memory: Array,
) -> None:
    work, count = sheet(memory), places.size
    for start in range(0, len(entries), WIDTH):
        work[_NOTES, 0], first = 0.0, 0
        for end in row_ends:
            work[_NOTES, 1] = 0.0
            for e in range(first, end):
                work[0, e] = gather(entries, start, places[e]) * factor
                work[_NOTES, 1] += size(work[0, e]) * weights[e]
            row, norm = work[_NOTES, 1], work[_NOTES, 0]
            work[_NOTES, 0] = if_above(row, norm, row, norm)
            first = end
        most = 0
        for lane in range(WIDTH):
            halvings = max(0, math.frexp(memory[_NOTES, 0, lane] / REACH)[1])
            memory[_NOTES, 0, lane], memory[_NOTES, 1, lane] = halvings, 0.5**halvings
            most = max(most, halvings)
        for e in range(count):
            work[0, e] *= work[_NOTES, 1]
        for power in range(1, 4):
            _multiply(memory, term_ends, factors, 0, power - 1, power)
        # Horner's rule in X⁴. The results take turns in two rows, `last` and `last ^ 1`.
        last = _RESULT
        for e in range(count):
            work[last, e] = 0.0
        for group in range(3, -1, -1):
            if group < 3:
                _multiply(memory, term_ends, factors, 3, last, last ^ 1)
                last ^= 1
            a, b, c, d = TAYLOR[group]
            for e in range(count):
                work[last, e] += work[3, e] * d + work[2, e] * c + work[1, e] * b + work[0, e] * a
        for done in range(most):
            _multiply(memory, term_ends, factors, last, last, last ^ 1)
            for e in range(count):
                old = work[last, e]
                squared = work[last ^ 1, e] + old * 2.0
                work[last ^ 1, e] = if_above(work[_NOTES, 0], done, squared, old)
            last ^= 1
        for lane in range(min(WIDTH, len(entries) - start)):
            for e in range(count):
                entries[start + lane, np.uintp(places[e])] = memory[last, e, lane]


@subroutine
def _multiply(memory: Array, term_ends: Array, factors: Array, a: int, b: int, to: int) -> None:
    work, first = sheet(memory), np.uintp(0)
    for e in range(term_ends.size):
        work[to, e] = 0.0
        entry, end = work[to, e], np.uintp(term_ends[e])
        for term in range(first, end):
            entry += work[a, factors[term, 0]] * work[b, factors[term, 1]]
        work[to, e], first = entry, end
