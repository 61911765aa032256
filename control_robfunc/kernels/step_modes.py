"""Step responses as sums of modes.

A discrete system comes as A - I, whose eigenvalues λ = z - 1 keep their digits where the poles
crowd at z = 1. In both time bases a residue r at λ then gives a mode of weight w = r / λ.
"""

import math

from .._types import Array
from .constants import EPS
from .jit import kernel
from .step_schur import balance, francis, hessenberg, triangularize

#: Poles count as repeated within the first fraction of their rate of decay, and are then moved
#: apart by the second.
_REPEATED, _SHIFT = 1 / 16, 1 / 5
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))


@kernel
def expand_steps(
    a: Array,
    b: Array,
    c: Array,
    discrete: bool,
    h: Array,
    t: Array,
    scales: Array,
    terms: Array,
    finals: Array,
    errors: Array,
    impulse: bool = False,
) -> None:
    """Set ``terms[i]`` to rows (λ, w) for each system, and bound the error of its response.

    If `terms` has room for K > 1 rows a state, repeated poles are moved apart, by steps that go
    round a circle in K turns. The response is analytic in the step, so by Cauchy's formula the
    mean of the K responses is the true one, up to the K-th power of the step.

    `finals` comes in as the feedthrough and goes out as the final value. The error is infinite
    where the expansion is of no use. `h`, the complex `t` and `scales` are work arrays of order
    n + 2, which come in as zeros, zeros and ones.
    """
    n = a.shape[1]
    turns = terms.shape[1] // n
    for i in range(len(a)):
        for r in range(n):
            inverse = 1.0 / scales[r + 1]
            for j in range(n):
                h[r + 1, j + 1] = a[i, r, j] * inverse * scales[j + 1]
            h[r + 1, r + 1] -= discrete
            h[r + 1, n + 1], h[0, r + 1] = b[i, r] * inverse, c[i, r] * scales[r + 1]
        balance(h, scales)
        hessenberg(h)
        norm = 1.0 * discrete
        for r in range(1, n + 1):
            for j in range(1, n + 1):
                norm += h[r, j] * h[r, j]
        norm, error = math.sqrt(norm), math.inf
        if 1e-60 < norm < 1e60 and francis(h, 0.5 * EPS * norm):
            error = 0.0
            for turn in range(turns):
                triangularize(h, t)
                if turns > 1 and not _part(t, discrete, 2.0 * math.pi * turn / turns):
                    error = math.inf
                    break
                error += _diagonalize(t, discrete, impulse, norm) / turns
                for r in range(n):
                    weight = t[n + 1, r + 1] * (1.0 / turns)
                    terms[i, turn * n + r, 0], terms[i, turn * n + r, 1] = t[r + 1, r + 1], weight
                    finals[i] -= weight.real * (not impulse)
                    if turns > 1:
                        error += 4.0 * (abs(weight.real) + abs(weight.imag)) * _SHIFT**turns
        errors[i] = error if error < math.inf else math.inf


@kernel
def _rate(eigenvalue: complex, discrete: bool) -> float:
    """The distance of a pole from the boundary of stability."""
    x, y = eigenvalue.real, eigenvalue.imag
    return 1.0 - math.sqrt((1.0 + x) * (1.0 + x) + y * y) if discrete else -x


@kernel
def _part(t: Array, discrete: bool, angle: float) -> bool:
    """Move each repetition of a pole of a triangular system its own way; false if none is."""
    n, moved = len(t) - 2, False
    for k in range(1, n):
        rate, twins = _rate(t[k, k], discrete), 0
        for j in range(k + 1, n + 1):
            gap = t[k, k] - t[j, j]
            twins += abs(gap.real) + abs(gap.imag) < _REPEATED * rate
        if twins:
            own, step, moved = angle + twins * _GOLDEN_ANGLE, _SHIFT * rate, True
            t[k, k] += complex(step * math.cos(own), step * math.sin(own))
    return moved


@kernel
def _diagonalize(t: Array, discrete: bool, impulse: bool, norm: float) -> float:
    """Put the weights of a triangular system in the last row of `t`, and bound their error.

    With right and left eigenvectors v and u, an error E in A adds to the transfer function the
    terms ``(c v_i)(u_i E v_j)(u_j b) / ((s - λ_i)(s - λ_j))``, to first order. Their step
    responses are at most twice the numerator over ``rate_i * abs(λ_j)``.
    """
    n = len(t) - 2
    rounding = 2.0 * (n + 4) * EPS
    b_size = c_size = sensed = driven = 0.0
    for k in range(1, n + 1):
        b_size += t[k, n + 1].real ** 2 + t[k, n + 1].imag ** 2
        c_size += t[0, k].real ** 2 + t[0, k].imag ** 2
    # From the right, each column gives way to its v, c to the c v, and b to the u b.
    for k in range(n, 0, -1):
        pole, drive, length = t[k, k], t[k, n + 1], 1.0
        for r in range(k - 1, 0, -1):
            entry, gap = t[r, k], pole - t[r, r]
            for j in range(r + 1, k):
                entry += t[r, j] * t[j, k]
            if gap == 0.0:
                gap += EPS * norm
            t[r, k] = entry = entry * gap.conjugate() * (1.0 / (gap.real**2 + gap.imag**2))
            t[r, n + 1] -= entry * drive
            t[0, k] += entry * t[0, r]
            length += entry.real**2 + entry.imag**2
        if not impulse:
            drive *= pole.conjugate() * (1.0 / (pole.real**2 + pole.imag**2))
        driven += math.sqrt(length) * (abs(drive.real) + abs(drive.imag))
        t[n + 1, k] = t[0, k] * drive
    # Each u goes below the diagonal, as a column.
    for k in range(1, n + 1):
        rate, length = _rate(t[k, k], discrete), 1.0
        for r in range(k + 1, n + 1):
            entry = -t[k, r]
            for j in range(k + 1, r):
                entry -= t[j, k] * t[j, r]
            t[r, k] = entry
            length += entry.real**2 + entry.imag**2
        if not rate > 100.0 * rounding * norm * math.sqrt(length):
            return math.inf  # The pole itself is in doubt, and first order is not enough.
        sensed += math.sqrt(length) * (abs(t[0, k].real) + abs(t[0, k].imag)) / rate
    borders = (
        sensed * (2.0 * norm if impulse else 1.0) * math.sqrt(b_size) + math.sqrt(c_size) * driven
    )
    return rounding * (2.0 * norm * sensed * driven + borders)


@kernel
def arrange_modes(terms: Array, discrete: bool, counts: Array) -> None:
    """Turn the rows (λ, w) of each response, in place, into the modes that `search` expects.

    A conjugate pair becomes one mode. ``counts[i]`` is how many are left, or -1 if one grows
    or is not finite.
    """
    for i in range(len(terms)):
        count = 0
        for k in range(terms.shape[1]):
            x, y, weight = terms[i, k, 0].real, terms[i, k, 0].imag, terms[i, k, 1]
            if y < 0.0:
                weight = weight.conjugate()
            y = abs(y)
            if discrete:
                square = (1.0 + x) ** 2 + y * y + 1e-100
                growth = math.log1p(x * (2.0 + x) + y * y) if square > 0.5 else math.log(square)
                x, y = max(0.5 * growth, -50.0), math.atan2(y, 1.0 + x)
            if not (x < 0.0 and y - x + abs(weight.real) + abs(weight.imag) < math.inf):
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
