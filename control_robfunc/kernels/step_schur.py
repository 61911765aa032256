"""The real Schur form of a small system, without the overhead of a call to LAPACK.

A system of order n is held in an array of shape (n + 2, n + 2): A in rows and columns 1 to n,
c in row 0 and b in column n + 1. Every similarity of A then carries b and c along by itself.
Inner loops count in unsigned integers, which spares Numba's test for a negative index.
"""

import math

import numpy as np

from .._types import Array
from .jit import kernel


@kernel
def balance(h: Array, scales: Array) -> None:
    """Scale the states by powers of two until rows and columns of A are of like size.

    `scales` is multiplied by the factors, so that the next sample can start from them.
    """
    n = len(h) - 2
    for _ in range(40):
        settled = True
        for i in range(1, n + 1):
            column = row = 0.0
            for j in range(1, n + 1):
                column += abs(h[j, i])
                row += abs(h[i, j])
            if (row > 4.0 * column or column > 4.0 * row) and 0.0 < row / column < math.inf:
                factor = 1.0
                while row > 2.0 * column * factor * factor:
                    factor *= 2.0
                while column * factor * factor > 2.0 * row:
                    factor *= 0.5
                for j in range(n + 2):
                    h[j, i] *= factor
                    h[i, j] /= factor
                scales[i] *= factor
                settled = False
        if settled:
            return


@kernel
def hessenberg(h: Array) -> None:
    """Reduce A to Hessenberg form by elimination with pivoting (EISPACK's ELMHES).

    It takes half the work of the reflections in `characteristic`, which cannot pivot on lanes.
    """
    n = len(h) - 2
    for k in range(2, n):
        pivot = k
        for i in range(k + 1, n + 1):
            if abs(h[i, k - 1]) > abs(h[pivot, k - 1]):
                pivot = i
        if pivot != k:
            for j in range(n + 2):
                h[k, j], h[pivot, j] = h[pivot, j], h[k, j]
            for j in range(n + 2):
                h[j, k], h[j, pivot] = h[j, pivot], h[j, k]
        for i in range(k + 1, n + 1):
            if h[i, k - 1] != 0.0:
                factor = h[i, k - 1] / h[k, k - 1]
                h[i, k - 1] = 0.0
                for j in range(np.uint64(k), np.uint64(n + 2)):
                    h[i, j] -= factor * h[k, j]
                for j in range(n + 1):
                    h[j, k] += factor * h[j, i]


@kernel
def francis(h: Array, negligible: float) -> bool:
    """Make a Hessenberg A quasi-triangular by double-shift QR steps; false if they stall.

    Golub and Van Loan, Matrix Computations, section 7.5. Entries below the diagonal that are at
    most `negligible` are dropped. A 2×2 block is left as it is, even if its poles are real.
    """
    n = len(h) - 2
    last, sweeps = n, 0
    while last > 1:
        first = last
        while first > 1 and abs(h[first, first - 1]) > negligible:
            first -= 1
        if first > 1:
            h[first, first - 1] = 0.0
        if first >= last - 1:
            last, sweeps = first - 1, 0
            continue
        sweeps += 1
        if sweeps > 60:
            return False
        one, other = h[last, last], h[last - 1, last - 1]
        cross = h[last, last - 1] * h[last - 1, last]
        if sweeps % 10 == 0:  # An arbitrary shift breaks a cycle.
            size = abs(h[last, last - 1]) + abs(h[last - 1, last - 2])
            one = other = one + 0.75 * size
            cross = -0.4375 * size * size
        one, other = h[first, first] - one, h[first, first] - other
        x = one * other - cross + h[first, first + 1] * h[first + 1, first]
        y = h[first + 1, first] * (one + other + h[first + 1, first + 1] - h[first, first])
        z = h[first + 1, first] * h[first + 2, first + 1]
        for k in range(first, last):
            # The last reflector has only two rows. Its z is zero, so the third stays as it is.
            if k > first:
                x, y, z = h[k, k - 1], h[k + 1, k - 1], h[k + 2, k - 1]
            norm = math.copysign(math.sqrt(x * x + y * y + z * z), x)
            if norm == 0.0:
                continue
            if k > first:
                h[k, k - 1], h[k + 1, k - 1], h[k + 2, k - 1] = -norm, 0.0, 0.0
            x += norm
            inverse = 1.0 / norm
            u, v, w = x * inverse, y * inverse, z * inverse
            inverse = 1.0 / x
            y, z = y * inverse, z * inverse
            k0, k1, k2 = np.uint64(k), np.uint64(k + 1), np.uint64(k + 2)
            for j in range(k0, np.uint64(n + 2)):
                dot = h[k0, j] + y * h[k1, j] + z * h[k2, j]
                h[k0, j] -= dot * u
                h[k1, j] -= dot * v
                h[k2, j] -= dot * w
            for j in range(np.uint64(min(k + 3, last) + 1)):
                dot = u * h[j, k0] + v * h[j, k1] + w * h[j, k2]
                h[j, k0] -= dot
                h[j, k1] -= dot * y
                h[j, k2] -= dot * z
    return True


@kernel
def triangularize(h: Array, t: Array) -> None:
    """Copy a quasi-triangular system into the complex `t`, rotating its 2×2 blocks away."""
    n = len(h) - 2
    for i in range(n + 1):
        for j in range(n + 2):
            t[i, j] = h[i, j]
    for k in range(1, n):
        below = h[k + 1, k]
        if below == 0.0:
            continue
        half = 0.5 * (h[k, k] - h[k + 1, k + 1])
        square = half * half + below * h[k, k + 1]
        root = math.sqrt(abs(square))
        # The block's first eigenvector is (gap, below).
        gap = complex(half, root) if square < 0.0 else complex(half + math.copysign(root, half))
        inverse = 1.0 / math.sqrt(gap.real**2 + gap.imag**2 + below * below)
        cosine, sine = gap * inverse, below * inverse
        for j in range(k, n + 2):
            upper, lower = t[k, j], t[k + 1, j]
            t[k, j] = cosine.conjugate() * upper + sine * lower
            t[k + 1, j] = cosine * lower - sine * upper
        for j in range(k + 2):
            left, right = t[j, k], t[j, k + 1]
            t[j, k] = cosine * left + sine * right
            t[j, k + 1] = cosine.conjugate() * right - sine * left
        if square < 0.0:
            t[k + 1, k + 1] = t[k, k].conjugate()
