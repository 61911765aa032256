"""Step responses as sums of modes.

A discrete system comes as A - I, whose eigenvalues λ = z - 1 keep their digits where the poles
crowd at z = 1. In both time bases a residue r at λ then gives a mode of weight w = r / λ.
"""

import math

from .._types import Array
from .jit import kernel
from .step_schur import EPS, balance, francis, hessenberg, triangularize

#: Poles closer than this fraction of their rate of decay are moved that far apart.
_SPLIT = 1e-4


@kernel
def expand_steps(
    a: Array,
    b: Array,
    c: Array,
    discrete: bool,
    h: Array,
    t: Array,
    work: Array,
    terms: Array,
    finals: Array,
    errors: Array,
) -> None:
    """Set ``terms[i]`` to the rows (λ, w) of each system, and bound the error of its response.

    `finals` comes in as the feedthrough and goes out as the final value. `h` and the complex `t`
    are zeroed work arrays of order n + 2, and `work` has four rows of that length. The error is
    infinite where the expansion is of no use.
    """
    n, scales = a.shape[1], work[0]
    for j in range(n + 2):
        scales[j] = 1.0
    for i in range(len(a)):
        for r in range(n):
            inverse = 1.0 / scales[r + 1]
            for j in range(n):
                h[r + 1, j + 1] = a[i, r, j] * inverse * scales[j + 1]
            h[r + 1, r + 1] -= discrete
            h[r + 1, n + 1], h[0, r + 1] = b[i, r] * inverse, c[i, r] * scales[r + 1]
        balance(h, scales)
        hessenberg(h)
        largest = 0.0
        for r in range(1, n + 1):
            for j in range(1, n + 1):
                largest = max(largest, abs(h[r, j]))
        errors[i] = math.inf
        if 1e-60 < largest < 1e60 and francis(h, EPS * largest):
            triangularize(h, t)
            rounding = 4.0 * (n + 4) * EPS
            error = _perturbation(t, discrete, rounding, largest, work)
            error += rounding * _diagonalize(t, terms[i])
            if error < math.inf:
                errors[i] = error
                for r in range(n):
                    finals[i] -= terms[i, r, 1].real


@kernel
def _perturbation(t: Array, discrete: bool, rounding: float, largest: float, work: Array) -> float:
    """Part the repeated poles of a triangular system, and bound what that and rounding change.

    Replace each pole by minus its rate of decay and every other entry by its modulus. The
    response of that positive system bounds the true one, state by state. So `reach` bounds the
    states during a step, `effect` the gain from a disturbance of a state to the output, and
    an error E in A changes the response by at most ``effect @ abs(E) @ reach``, to first order.
    """
    n = len(t) - 2
    rates, reach, effect = work[1], work[2], work[3]
    drive = sense = 0.0
    for k in range(1, n + 1):
        x, y = t[k, k].real, t[k, k].imag
        rates[k] = 1.0 - math.sqrt((1.0 + x) ** 2 + y * y) if discrete else -x
        if not rates[k] > 1e4 * rounding * (largest + discrete):
            return math.inf
        total = abs(t[0, k].real) + abs(t[0, k].imag)
        sense = max(sense, total)
        for j in range(1, k):
            total += effect[j] * (abs(t[j, k].real) + abs(t[j, k].imag))
        effect[k] = total / rates[k]
    error = all_reach = all_effect = 0.0
    for k in range(n, 0, -1):
        total = abs(t[k, n + 1].real) + abs(t[k, n + 1].imag)
        drive = max(drive, total)
        for j in range(k + 1, n + 1):
            total += reach[j] * (abs(t[k, j].real) + abs(t[k, j].imag))
        reach[k] = total / rates[k]
        all_reach += reach[k]
        all_effect += effect[k]
        step, j = _SPLIT * rates[k], k + 1
        while j <= n:
            gap = t[k, k] - t[j, j]
            j += 1
            if abs(gap.real) + abs(gap.imag) < 0.5 * step:
                t[k, k] -= step
                error += 1.5 * step * effect[k] * reach[k]
                j = k + 1
    return error + rounding * (all_effect * (largest * all_reach + drive) + sense * all_reach)


@kernel
def _diagonalize(t: Array, terms: Array) -> float:
    """The rows (λ, w) of a triangular system, and the size of what was summed to get the w."""
    n = len(t) - 2
    # Each column gives way to its eigenvector, the last first, and b to its coordinates.
    summed = 0.0
    for k in range(n, 0, -1):
        pole, drive, sense = t[k, k], t[k, n + 1], t[0, k]
        size = abs(sense.real) + abs(sense.imag)
        for r in range(k - 1, 0, -1):
            entry, gap = t[r, k], pole - t[r, r]
            for j in range(r + 1, k):
                entry += t[r, j] * t[j, k]
            entry *= gap.conjugate() * (1.0 / (gap.real**2 + gap.imag**2))
            t[r, k] = entry
            t[r, n + 1] -= entry * drive
            entry *= t[0, r]
            sense += entry
            size += abs(entry.real) + abs(entry.imag)
        drive *= pole.conjugate() * (1.0 / (pole.real**2 + pole.imag**2))
        terms[k - 1, 0], terms[k - 1, 1] = pole, sense * drive
        summed += size * (abs(drive.real) + abs(drive.imag))
    return summed


@kernel
def arrange_modes(terms: Array, discrete: bool, counts: Array) -> None:
    """Turn the rows (λ, w) of each response, in place, into the modes that `search` expects.

    A conjugate pair becomes one mode. ``counts[i]`` is how many are left, or -1 if one grows.
    """
    for i in range(len(terms)):
        count = 0
        for k in range(terms.shape[1]):
            x, y, weight = terms[i, k, 0].real, terms[i, k, 0].imag, terms[i, k, 1]
            if y < 0.0:
                weight = weight.conjugate()
            y = abs(y)
            if discrete:
                square = (1.0 + x) ** 2 + y * y
                growth = math.log1p(x * (2.0 + x) + y * y) if square > 0.5 else math.log(square)
                x, y = max(0.5 * growth, -50.0), math.atan2(y, 1.0 + x)
            if not x < 0.0:
                count = -1
                break
            at = count
            while at and terms[i, at - 1, 0].imag > y * (1.0 + 2.0 * EPS):
                at -= 1
            other = terms[i, at - 1, 0]
            if at and other.imag >= y * (1.0 - 2.0 * EPS) and abs(other.real - x) <= -64 * EPS * x:
                terms[i, at - 1, 1] += weight
            elif weight != 0.0:
                for j in range(count, at, -1):
                    terms[i, j, 0], terms[i, j, 1] = terms[i, j - 1, 0], terms[i, j - 1, 1]
                terms[i, at, 0], terms[i, at, 1] = complex(x, y), weight
                count += 1
        counts[i] = count


@kernel
def decouple(t: Array, labels: Array, basis: Array, blocks: Array) -> None:
    """Solve ``t @ basis = basis @ blocks`` for a triangular `t`.

    `blocks` couples only poles with the same label. It comes in as zero, and `basis` as I.
    """
    for k in range(len(t)):
        blocks[k, k] = t[k, k]
        for r in range(k - 1, -1, -1):
            entry = t[r, k]
            for j in range(r + 1, k):
                entry += t[r, j] * basis[j, k] - basis[r, j] * blocks[j, k]
            if labels[r] == labels[k]:
                blocks[r, k] = entry
            else:
                gap = t[k, k] - t[r, r]
                basis[r, k] = entry * gap.conjugate() * (1.0 / (gap.real**2 + gap.imag**2))
