"""The modes of a time response, and their separation into clusters.

A discrete system comes as A - I, whose eigenvalues λ = z - 1 keep their digits where the poles
crowd at z = 1. In both time bases a residue r at λ then gives a mode of weight w = r / λ
in the step response, and w = r in the impulse response.
"""

import math

from .._types import Array
from .constants import EPS
from .jit import kernel


@kernel
def arrange_modes(terms: Array, discrete: bool, keep_all: bool, counts: Array) -> None:
    """Turn the rows (λ, w) of each response, in place, into the modes that `search` expects.

    A conjugate pair becomes one mode. ``counts[i]`` is how many are left, or -1 if one grows
    or is not finite. Modes of weight zero are dropped unless `keep_all` is set.
    """
    for i in range(len(terms)):
        count = 0
        for k in range(terms.shape[1]):
            x, y, weight = terms[i, k, 0].real, terms[i, k, 0].imag, terms[i, k, 1]
            if y < 0.0:
                weight = weight.conjugate()
            y = abs(y)
            if discrete:
                # The mode z^k is exp(k log z). Near z = 1, log1p keeps the digits of the rate. A
                # pole at z = 0 becomes one at exp(-50), or 2e-22.
                square = (1.0 + x) ** 2 + y * y + 1e-100
                growth = math.log1p(x * (2.0 + x) + y * y) if square > 0.5 else math.log(square)
                x, y = max(0.5 * growth, -50.0), math.atan2(y, 1.0 + x)
            if not (x < 0.0 and y - x + abs(weight.real) + abs(weight.imag) < math.inf):
                count = -1
                break
            # Insert it in order of frequency, or add it to a mode that is the same to rounding.
            at = count
            while at and terms[i, at - 1, 0].imag > y * (1.0 + 2.0 * EPS):
                at -= 1
            other = terms[i, at - 1, 0]
            if at and other.imag >= y * (1.0 - 2.0 * EPS) and abs(other.real - x) <= -64 * EPS * x:
                terms[i, at - 1, 1] += weight
            elif keep_all or weight != 0.0:
                for j in range(count, at, -1):
                    terms[i, j, 0], terms[i, j, 1] = terms[i, j - 1, 0], terms[i, j - 1, 1]
                terms[i, at, 0], terms[i, at, 1] = complex(x, y), weight
                count += 1
        counts[i] = count


@kernel
def decouple(t: Array, labels: Array, basis: Array, blocks: Array) -> None:
    """Solve ``t @ basis = basis @ blocks`` for a triangular `t`.

    This is the block diagonalisation of Bavely and Stewart (1979), one entry at a time.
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
