"""A Routh–Hurwitz test with error bounds, for many small matrices at once.

Samples are processed in tiles whose last axis, the *lane*, runs over samples. No step depends on
the data, so every innermost loop becomes SIMD code. Coefficients are in descending powers.
"""

import numpy as np

from .._types import Array
from .jit import kernel

EPS = float(np.finfo(float).eps)
#: Matrices are scaled to a norm near 1, so entries below this are far under the error bound.
NEGLIGIBLE = 1e-60


@kernel
def hurwitz_verdicts(
    matrices: Array,
    scaling: Array,
    shift: float,
    maps: Array,
    map_bounds: Array,
    lanes: int,
    verdicts: Array,
) -> None:
    """Test whether the eigenvalues of each matrix lie inside several lines or circles.

    The test runs on ``matrices[i] * scaling - shift * I``. ``maps[b]`` takes the real and
    imaginary parts of its characteristic polynomial to the two polynomials that start the
    Sturm chain of boundary b, and ``map_bounds[b]`` does the same for bounds on their errors.
    A verdict is 1 (inside), 0 (outside) or -1 (too close to call).
    """
    count, n = matrices.shape[0], matrices.shape[1]
    h = np.zeros((n, n, lanes), matrices.dtype)
    minors = np.zeros((n + 1, n + 1, lanes), matrices.dtype)
    work = np.zeros((n + 1, lanes), matrices.dtype)
    real_work = np.zeros((n + 3, lanes))
    parts, errors = np.zeros((2 * n + 2, lanes)), np.zeros((n + 1, lanes))
    chain, chain_errors = np.zeros((2, n + 2, lanes)), np.zeros((2, n + 2, lanes))
    state = np.zeros(lanes)
    for start in range(0, count, lanes):
        used = min(lanes, count - start)
        for i in range(n):
            for j in range(n):
                factor, offset = scaling[i, j], shift if i == j else 0.0
                for s in range(used):
                    h[i, j, s] = matrices[start + s, i, j] * factor - offset
        _hessenberg(h, work, real_work, used)
        _characteristic(h, minors, work, parts, used)
        _error_bounds(h, abs(shift), real_work, errors, used)
        for s in range(used):
            verdicts[start + s] = 1
        for b in range(maps.shape[0]):
            _start_chain(maps[b], map_bounds[b], parts, errors, chain, chain_errors, used)
            _sturm(chain, chain_errors, real_work, state, used)
            for s in range(used):
                if state[s] != 1.0 and verdicts[start + s] != 0:
                    verdicts[start + s] = 0 if state[s] == 0.0 else -1


@kernel
def _hessenberg(h: Array, work: Array, real_work: Array, used: int) -> None:
    """Reduce to upper Hessenberg form by reflections ``I - tau v v*``."""
    n = h.shape[0]
    v, dot, tau = work, work[n], real_work[0]
    for k in range(n - 2):
        for s in range(used):
            tau[s] = 0.0
        for i in range(k + 1, n):
            for s in range(used):
                v[i, s] = x = h[i, k, s]
                tau[s] += x.real * x.real + x.imag * x.imag
        for s in range(used):
            x, norm = v[k + 1, s], np.sqrt(tau[s])
            size = np.sqrt(x.real * x.real + x.imag * x.imag)
            reach = x * (norm / size) if size > NEGLIGIBLE**2 else norm
            v[k + 1, s], h[k + 1, k, s] = x + reach, -reach
            tau[s] = 0.0 if norm < NEGLIGIBLE else 1.0 / (norm * (norm + size))
        for j in range(k + 1, n):
            for s in range(used):
                dot[s] = v[k + 1, s].conjugate() * h[k + 1, j, s]
            for i in range(k + 2, n):
                for s in range(used):
                    dot[s] += v[i, s].conjugate() * h[i, j, s]
            for i in range(k + 1, n):
                for s in range(used):
                    h[i, j, s] -= v[i, s] * dot[s] * tau[s]
        for i in range(n):
            for s in range(used):
                dot[s] = h[i, k + 1, s] * v[k + 1, s]
            for j in range(k + 2, n):
                for s in range(used):
                    dot[s] += h[i, j, s] * v[j, s]
            for j in range(k + 1, n):
                for s in range(used):
                    h[i, j, s] -= v[j, s].conjugate() * dot[s] * tau[s]


@kernel
def _characteristic(h: Array, minors: Array, work: Array, parts: Array, used: int) -> None:
    """La Budde's recurrence: ``minors[i]`` is the polynomial of the leading i×i block."""
    n = h.shape[0]
    product = work[0]
    for s in range(used):
        minors[0, 0, s] = 1.0
    for i in range(n):
        for k in range(i + 2):
            for s in range(used):
                minors[i + 1, k, s] = minors[i, k, s]
        for s in range(used):
            product[s] = 1.0
        for row in range(i, -1, -1):
            for k in range(row + 1):
                target = k + i + 1 - row
                for s in range(used):
                    minors[i + 1, target, s] -= product[s] * h[row, i, s] * minors[row, k, s]
            if row > 0:
                for s in range(used):
                    product[s] *= h[row, row - 1, s]
    for k in range(n + 1):
        for s in range(used):
            parts[k, s], parts[n + 1 + k, s] = minors[n, k, s].real, minors[n, k, s].imag


@kernel
def _error_bounds(h: Array, shift: float, real_work: Array, errors: Array, used: int) -> None:
    """Bound how far each coefficient can move under our rounding errors and LAPACK's.

    Both reductions are exact for a matrix within `eta` of the given one. A coefficient is a sum
    of principal minors, so by Hadamard's inequality it moves by at most ``eta (n - k + 1)
    e[k - 1]``, where e holds the elementary symmetric functions of the row norms plus `eta`.
    All that is summed into coefficient k, here or in the maps, is at most ``e[k]`` in size.
    """
    n = h.shape[0]
    rows, eta = real_work, real_work[n]
    for s in range(used):
        eta[s], errors[0, s] = NEGLIGIBLE + 16 * n * EPS * shift, 1.0
    for i in range(n):
        for s in range(used):
            rows[i, s] = errors[i + 1, s] = 0.0
        for j in range(max(i - 1, 0), n):
            for s in range(used):
                rows[i, s] += abs(h[i, j, s].real) + abs(h[i, j, s].imag)
        for s in range(used):
            eta[s] += 16 * n * EPS * rows[i, s]
    for i in range(n):
        for k in range(i + 1, 0, -1):
            for s in range(used):
                errors[k, s] += errors[k - 1, s] * (rows[i, s] + eta[s])
    rounding = (n + 4) ** 2 * EPS
    for k in range(n, 0, -1):
        for s in range(used):
            errors[k, s] = rounding * errors[k, s] + (n - k + 1) * eta[s] * errors[k - 1, s]
    for s in range(used):
        errors[0, s] = rounding


@kernel
def _start_chain(
    linear: Array, bound: Array, parts: Array, errors: Array, chain: Array, slack: Array, used: int
) -> None:
    """``chain = linear @ parts`` and ``slack = bound @ errors``, skipping zeros."""
    for side in range(2):
        for k in range(linear.shape[1]):
            for s in range(used):
                chain[side, k, s] = slack[side, k, s] = 0.0
            for j in range(linear.shape[2]):
                weight = linear[side, k, j]
                if weight != 0.0:
                    for s in range(used):
                        chain[side, k, s] += weight * parts[j, s]
            for j in range(bound.shape[2]):
                weight = bound[side, k, j]
                if weight != 0.0:
                    for s in range(used):
                        slack[side, k, s] += weight * errors[j, s]


@kernel
def _sturm(chain: Array, slack: Array, real_work: Array, state: Array, used: int) -> None:
    """Run Euclid's algorithm on the two polynomials, in midpoint–radius arithmetic.

    The roots are all inside exactly when each remainder loses just one degree and its leading
    coefficient keeps the sign of the first (Hermite–Biehler). For a real polynomial these are
    the entries of the first column of Routh's table.
    """
    n = chain.shape[1] - 2
    ratio, doubt, sign = real_work[0], real_work[1], real_work[2]
    for s in range(used):
        state[s] = 1.0 if abs(chain[0, 0, s]) > 2 * slack[0, 0, s] else -1.0
        sign[s] = 1.0 if chain[0, 0, s] > 0 else -1.0
    # Each step cancels the leading term of one polynomial with the other and shifts it out.
    # Two steps make a division. The first one only takes the phase out of the leading term.
    for step in range(2 * n - 1):
        degree = n - (step + 1) // 2
        divisor = ((step + 1) // 2) % 2
        rest = 1 - divisor
        flip = 1.0 if step % 2 or step == 0 else -1.0
        for s in range(used):
            pivot, spread = chain[divisor, 0, s], slack[divisor, 0, s]
            ratio[s] = chain[rest, 0, s] / pivot
            doubt[s] = (slack[rest, 0, s] + abs(ratio[s]) * spread) / (abs(pivot) - spread)
            doubt[s] += 2 * EPS * abs(ratio[s])
        for k in range(degree + step % 2):
            for s in range(used):
                other, spread = chain[divisor, k + 1, s], slack[divisor, k + 1, s]
                value = chain[rest, k + 1, s] - ratio[s] * other
                chain[rest, k, s] = flip * value
                slack[rest, k, s] = (
                    slack[rest, k + 1, s]
                    + (abs(ratio[s]) + doubt[s]) * spread
                    + doubt[s] * abs(other)
                    + EPS * abs(value)
                )
        for s in range(used):
            chain[rest, degree + step % 2, s] = slack[rest, degree + step % 2, s] = 0.0
        if step % 2 == 0:
            for s in range(used):
                lead, spread = sign[s] * chain[rest, 0, s], 2 * slack[rest, 0, s]
                # A NaN fails both comparisons, and so is too close to call.
                verdict = 1.0 if lead > spread else 0.0 if lead < -spread else -1.0
                state[s] = verdict if state[s] == 1.0 else state[s]
