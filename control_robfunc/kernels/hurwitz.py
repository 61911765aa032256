"""A Routh–Hurwitz test with error bounds, for many small matrices at once.

No step depends on the data, so each variable holds one number for each of several samples
(see `lanes`). Coefficients are in descending powers.

The characteristic polynomial comes from the Hessenberg form by La Budde's method (Rehman and Ipsen,
2011). Each coefficient gets a radius that covers all rounding, and Routh's table is worked out on
these intervals. A sign counts only if it clears twice its radius.
"""

from typing import Any

import numpy as np

from .._types import Array
from .characteristic import NEGLIGIBLE, hessenberg, trailing_minors
from .constants import EPS
from .jit import kernel
from .lanes import WIDTH, aligned, gather, if_above, imag, real, sheet, size
from .modal_errors import ROOM
from .panels import spread
from .subroutine import subroutine

#: The rows of the real work sheet. The Sturm chain and its radii have two rows each.
CHAIN, RADIUS, REAL_PART, IMAG_PART, ERROR, ROW_NORM, VERDICT = 0, 2, 4, 5, 6, 7, 8


def hurwitz_verdicts(
    entries: Array,
    table: Array,
    columns: Array,
    base: Array,
    scaling: Array,
    shift: float,
    maps: Array,
    map_bounds: Array,
    alternates: Array,
) -> Array:
    """Test whether the eigenvalues of each matrix lie inside several lines or circles.

    Matrix k is ``(base + (entries @ table)[k, columns]) * scaling - shift * I``. The `table` is
    either empty, and then left out, or has no more rows and columns than a matrix has entries.

    ``maps[b]`` takes the real and imaginary parts of the characteristic polynomial to the two
    polynomials that start the Sturm chain of boundary b, and ``map_bounds[b]`` does the same for
    bounds on their errors. ``alternates[b]`` says that every other coefficient of both is exactly
    zero. A verdict is 1 (inside), 0 (outside) or -1 (too close to call).
    """
    n = len(base)
    memory = aligned((2, n + 1, n + 1), entries.dtype)
    work = aligned((VERDICT + 1, n + 2), np.dtype(float))
    verdicts = np.empty(len(entries), dtype=np.int8)
    given = entries, table, columns, base, scaling, shift, maps, map_bounds, alternates
    _run(*given, memory, work, verdicts)
    return verdicts


@kernel
def _run(
    entries: Array,
    table: Array,
    columns: Array,
    base: Array,
    scaling: Array,
    shift: float,
    maps: Array,
    map_bounds: Array,
    alternates: Array,
    memory: Array,
    work_memory: Array,
    verdicts: Array,
) -> None:
    n = scaling.shape[0]
    h, minors, work = sheet(memory[0]), sheet(memory[1]), sheet(work_memory)
    for start in range(0, verdicts.size, WIDTH):
        # Each sheet first serves as one long row of entries.
        gathered = h if table.size else minors
        for column in range(entries.shape[1]):
            gathered[0, column] = gather(entries, start, column)
        for column in range(table.shape[1]):
            product = h[0, 0] * table[0, column]
            for k in range(1, len(table)):
                product += h[0, k] * table[k, column]
            minors[0, column] = product
        diagonal = spread(0.0)
        for i in range(n):
            for j in range(n):
                h[i, j] = (minors[0, columns[i, j]] + base[i, j]) * scaling[i, j]
            h[i, i] -= shift
            diagonal += size(h[i, i])
        hessenberg(h, n, n, EPS * diagonal)
        trailing_minors(h, minors, n)
        for k in range(n + 1):
            work[REAL_PART, k], work[IMAG_PART, k] = real(minors[0, k]), imag(minors[0, k])
        _error_bounds(h, abs(shift), work, n)
        work[VERDICT, 0] = 1.0
        for b in range(maps.shape[0]):
            _start_chain(maps, map_bounds, b, work, n)
            _sturm(work, n, alternates[b])
        for lane in range(min(WIDTH, verdicts.size - start)):
            verdicts[start + lane] = work_memory[VERDICT, 0, lane]


@subroutine
def _error_bounds(h: Any, shift: float, work: Any, n: int) -> None:
    """Bound how far each coefficient can move under our rounding errors and LAPACK's.

    Both reductions are exact for a matrix whose rows are each within η of the given ones, where
    η = `ROOM` · 2n ε ‖H‖, as in `modal_errors.backward_error`, and the norm is the sum of all
    sizes. Let e[k] be the elementary symmetric functions of the 1-norms of the rows, each plus η.

    Coefficient k is the sum of the principal minors of order k. By Hadamard's inequality, a change
    of one row moves a minor by at most η times the norms of its other rows. Each set of k - 1
    rows is in n - k + 1 minors, so the coefficient moves by at most η (n - k + 1) e[k - 1].

    The products that are summed into it add up, in size, to at most e[k]. Each passes through at
    most n levels of the recurrence and then the maps, with up to n + 4 roundings in each.
    """
    work[ROW_NORM, n] = shift
    for i in range(n):
        norm = size(h[i, n - 1])
        for j in range(max(i - 1, 0), n - 1):
            norm += size(h[i, j])
        work[ROW_NORM, i] = norm
        work[ROW_NORM, n] += norm
    eta = NEGLIGIBLE + ROOM * 2 * n * EPS * work[ROW_NORM, n]
    work[ERROR, 0] = 1.0
    for i in range(n):
        norm = work[ROW_NORM, i] + eta
        work[ERROR, i + 1] = 0.0
        for k in range(i + 1, 0, -1):
            work[ERROR, k] += work[ERROR, k - 1] * norm
    rounding = (n + 4) * (n + 4) * EPS
    for k in range(n, 0, -1):
        work[ERROR, k] = rounding * work[ERROR, k] + (n - k + 1) * eta * work[ERROR, k - 1]
    work[ERROR, 0] = rounding


@subroutine
def _start_chain(maps: Array, bounds: Array, b: int, work: Any, n: int) -> None:
    """Apply the maps of boundary b to the polynomial and to its errors, skipping zeros."""
    for side in range(2):
        for k in range(n + 2):
            work[CHAIN + side, k] = work[RADIUS + side, k] = 0.0
            for j in range(n + 1):
                if bounds[b, side, k, j] != 0.0:
                    work[RADIUS + side, k] += bounds[b, side, k, j] * work[ERROR, j]
                    work[CHAIN + side, k] += (
                        maps[b, side, k, j] * work[REAL_PART, j]
                        + maps[b, side, k, n + 1 + j] * work[IMAG_PART, j]
                    )


@subroutine
def _sturm(work: Any, n: int, alternates: bool) -> None:
    """Run Euclid's algorithm on the two polynomials, in midpoint–radius arithmetic.

    The roots are all inside exactly when each remainder loses just one degree and its leading
    coefficient keeps the sign of the first (Hermite–Biehler). For a real polynomial these are
    the entries of the first column of Routh's table. A NaN ends as too close to call.

    With the radii r, the rules are these, each with ε for its own rounding:

        r(a / b) = (r(a) + |a / b| r(b)) / (|b| - r(b))
        r(a - q b) = r(a) + (|q| + r(q)) r(b) + r(q) |b|

    The state of a lane is 1 while all signs are surely right, 0 once one is surely wrong, and -1
    once one is in doubt.
    """
    first = work[CHAIN, 0]
    sign = first / size(first)
    state = if_above(size(first), 2.0 * work[RADIUS, 0], 1.0, -1.0)
    # Each step cancels the leading term of one polynomial with the other and shifts it out.
    # Two steps make a division. The first one only takes the phase out of the leading term.
    for step in range(2 * n - 1):
        done = (step + 1) >> 1
        divisor = done & 1
        rest = 1 - divisor
        terms = n - done + (step & 1)
        # A Sturm chain takes each remainder with its sign reversed.
        flip = 1.0 if step & 1 or step == 0 else -1.0
        if alternates and not step & 1:  # The leading term is zero already.
            for k in range(0, terms, 2):
                work[CHAIN + rest, k] = flip * work[CHAIN + rest, k + 1]
                work[RADIUS + rest, k] = work[RADIUS + rest, k + 1]
        else:
            pivot, radius = work[CHAIN + divisor, 0], work[RADIUS + divisor, 0]
            ratio = work[CHAIN + rest, 0] / pivot
            doubt = (work[RADIUS + rest, 0] + size(ratio) * radius) / (size(pivot) - radius)
            doubt += 2 * EPS * size(ratio)
            k = int(alternates)
            while k < terms:
                other = work[CHAIN + divisor, k + 1]
                value = work[CHAIN + rest, k + 1] - ratio * other
                work[CHAIN + rest, k] = flip * value
                work[RADIUS + rest, k] = (
                    work[RADIUS + rest, k + 1]
                    + (size(ratio) + doubt) * work[RADIUS + divisor, k + 1]
                    + doubt * size(other)
                    + EPS * size(value)
                )
                k += 1 + alternates
        work[CHAIN + rest, terms] = work[RADIUS + rest, terms] = 0.0
        if not step & 1:
            lead, radius = sign * work[CHAIN + rest, 0], 2.0 * work[RADIUS + rest, 0]
            found = if_above(lead, radius, 1.0, if_above(-lead, radius, 0.0, -1.0))
            state = if_above(state, 0.0, found, state)
    # Outside one boundary is outside, whatever the others say.
    before = work[VERDICT, 0]
    unless_outside = if_above(state, 0.0, before, state)
    work[VERDICT, 0] = if_above(size(state * before), 0.0, unless_outside, 0.0)
