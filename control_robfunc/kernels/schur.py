"""The Schur forms of many real systems at once, one to each lane (see `lanes`).

A system of order n is a sheet of n + 1 columns: A, a row of zeros, and then the rows of C and of
the transpose of B. Every similarity here is unitary, and so carries both along in the same way.
The last column is zero too.
"""

from typing import Any

from .._types import Array
from .lanes import WIDTH, conj, if_above, root, sheet, size, square
from .panels import spread
from .subroutine import subroutine

#: The smallest length of a vector that is reflected. Its square must not underflow.
_SHORTEST = 1e-140


@subroutine
def francis(h: Any, n: int, height: int, negligible: Any, spare: Array) -> Any:
    """Make a Hessenberg A quasi-triangular by double-shift QR steps; positive where they stall.

    Golub and Van Loan, Matrix Computations, section 7.5. Entries below the diagonal that are at
    most `negligible` are dropped. A 2×2 block is left as it is, even if its poles are real. Each
    lane works on the lowest block that it has left, in the rows from `first` to `last`, and its
    reflections are the identity elsewhere. `spare` is memory for one value.
    """
    zero, shared, reach = 0.0 * size(negligible), sheet(spare), n - 1
    last = sweeps = zero
    for _ in range(8 * n + 60):
        previous = last
        begin = first = last = one = other = cross = bulk = zero
        for k in range(1, reach + 1):
            h[k, k - 1] = below = if_above(size(h[k, k - 1]), negligible, h[k, k - 1], 0.0)
            begin = if_above(size(below), 0.0, begin, k)
            first, last = if_above(begin, k - 1.5, first, begin), if_above(begin, k - 1.5, last, k)
            one = if_above(begin, k - 1.5, one, h[k, k])
            other = if_above(begin, k - 1.5, other, h[k - 1, k - 1])
            cross = if_above(begin, k - 1.5, cross, below * h[k - 1, k])
            bulk = if_above(begin, k - 1.5, bulk, size(below) + size(h[k - 1, max(k - 2, 0)]))
        shared[0, 0], reach = last, 0
        for lane in range(WIDTH):
            if spare[0, 0, lane] > reach:
                reach = int(spare[0, 0, lane])
        if reach == 0:
            break
        # After ten sweeps with no progress, an arbitrary shift breaks the cycle.
        sweeps = if_above(size(previous - last), 0.0, 0.0, if_above(sweeps, 9.5, 0.0, sweeps) + 1.0)
        one = if_above(sweeps, 9.5, one + 0.75 * bulk, one)
        other = if_above(sweeps, 9.5, one, other)
        cross = if_above(sweeps, 9.5, -0.4375 * bulk * bulk, cross)
        for k in range(reach):
            corner, below, left = h[k, k], h[k + 1, k], max(k - 1, 0)
            x = (corner - one) * (corner - other) - cross + h[k, k + 1] * below
            y = below * ((corner - one) + (h[k + 1, k + 1] - other))
            x, y = (
                if_above(first, k - 0.5, x, h[k, left]),
                if_above(first, k - 0.5, y, h[k + 1, left]),
            )
            z = if_above(first, k - 0.5, below * h[k + 2, k + 1], h[k + 2, left])
            length = if_above(last, k + 0.5, root(x * x + y * y + z * z), 0.0)
            length = if_above(first, k + 0.5, 0.0, length)
            norm = if_above(x, 0.0, length, -length)
            if k:
                chased = if_above(first, k - 0.5, 0.0, length)
                h[k, left] = if_above(chased, _SHORTEST, -norm, h[k, left])
                h[k + 1, left] = h[k + 2, left] = 0.0
            x += norm
            inverse = if_above(length, _SHORTEST, 1.0 / norm, 0.0)
            u, v, w = x * inverse, y * inverse, z * inverse
            inverse = if_above(length, _SHORTEST, 1.0 / x, 0.0)
            y, z = y * inverse, z * inverse
            for j in range(k, n):
                dot = h[k, j] + y * h[k + 1, j] + z * h[k + 2, j]
                h[k, j] -= dot * u
                h[k + 1, j] -= dot * v
                h[k + 2, j] -= dot * w
            filled = min(k + 4, n)
            for count in range(filled + height - n - 1):
                i = count if count < filled else count - filled + n + 1
                dot = u * h[i, k] + v * h[i, k + 1] + w * h[i, k + 2]
                h[i, k] -= dot
                h[i, k + 1] -= dot * y
                h[i, k + 2] -= dot * z
    return last


@subroutine
def triangularize(h: Any, t: Any, n: int, height: int) -> None:
    """Copy a quasi-triangular system into the complex `t`, rotating its 2×2 blocks away."""
    for i in range(height):
        for j in range(max(i - 1, 0) if i < n else 0, n):
            t[i, j] = h[i, j]
    for k in range(n - 1):
        below, half = h[k + 1, k], 0.5 * (h[k, k] - h[k + 1, k + 1])
        discriminant = half * half + below * h[k, k + 1]
        radical = root(size(discriminant))
        # The block's first eigenvector is (gap, below).
        apart = if_above(half, 0.0, radical, -radical)
        gap = half + if_above(-discriminant, 0.0, spread(1j) * radical, apart)
        gap = if_above(size(below), 0.0, gap, 1.0)
        inverse = 1.0 / root(square(gap) + below * below)
        cosine, sine = gap * inverse, below * inverse
        for j in range(k, n):
            upper, lower = t[k, j], t[k + 1, j]
            t[k, j], t[k + 1, j] = (
                conj(cosine) * upper + sine * lower,
                cosine * lower - sine * upper,
            )
        for count in range(k + 1 + height - n):
            i = count if count < k + 2 else count - k + n - 1
            left, right = t[i, k], t[i, k + 1]
            t[i, k], t[i, k + 1] = cosine * left + sine * right, conj(cosine) * right - sine * left
        t[k + 1, k + 1] = if_above(-discriminant, 0.0, conj(t[k, k]), t[k + 1, k + 1])
