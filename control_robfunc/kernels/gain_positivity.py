"""Whether Hermitian matrix polynomials are positive definite on the half-line.

A Hermitian matrix is stored as a real one, flattened by rows: real parts on and above the
diagonal, and the imaginary parts of the upper triangle mirrored below it.
"""

import numpy as np

from .._types import Array
from .constants import FAIL, PASS, UNSURE
from .jit import kernel
from .subroutine import subroutine

#: The most halvings in a row. The caller's bound on rounding errors allows for this many.
MAX_DEPTH = 60
_MAX_SPLITS = 500
#: P is called indefinite only by this many units, a dip that any other search will find too.
_CLEAR_DIP = 1e-7


@kernel
def add_product(left: Array, right: Array, weights: Array, out: Array) -> None:
    """Add ``weights[i, k] * conj(left[i]) * right[k]`` to ``out[i + k]``, for all i and k."""
    for i in range(left.shape[0]):
        for k in range(right.shape[0]):
            weight = weights[i, k]
            if weight != 0:
                for t in range(out.shape[1]):
                    out[i + k, t] += weight * np.conj(left[i, t]) * right[k, t]


@kernel
def decide_positivity(polynomials: Array, errors: Array, units: Array, verdicts: Array) -> None:
    """Decide, for each lane t, whether P(x) is positive definite for all x in [0, ∞].

    ``polynomials[:, k, t]`` is the coefficient of x^k in P. The scalar polynomial
    ``errors[:, t]`` bounds the error in P, provided that it is below ``units[:, t]``.

    A polynomial lies in the convex hull of its Bernstein coefficients, so an interval on which
    they are all definite is done with. Any other is halved by de Casteljau's algorithm.
    (Farouki, The Bernstein polynomial basis: a centennial retrospective, 2012.)

    The half-line is mapped to t in [0, 1] by x = centre · t / (1 - t). Times (1 - t)^degree, the
    Bernstein coefficient k is then that of x^k, times centre^k over the binomial coefficient.
    The polynomial that is tested is P - errors · I, which is below the true one.
    """
    entries, terms, lanes = polynomials.shape
    size, degree = int(np.sqrt(entries) + 0.5), terms - 1
    # One pending interval a level. Its ends are fractions, so that infinity is 1/0.
    pending, ends = np.empty((MAX_DEPTH + 1, terms, entries)), np.empty((MAX_DEPTH + 1, 4))
    depths, scratch = np.empty(MAX_DEPTH + 1, np.int64), np.empty((size, size), np.complex128)
    for t in range(lanes):
        verdicts[t] = UNSURE
        # The centre is where the first and the last term of the error are equal.
        centre = (errors[0, t] / errors[degree, t]) ** (1 / degree)
        if not (errors[0, t] > 1e-250 and 0 < centre < np.inf):
            continue
        factor, total = 1.0, 0.0
        for k in range(terms):
            for e in range(entries):
                pending[0, k, e] = factor * polynomials[e, k, t]
                total += pending[0, k, e]
            for e in range(0, entries, size + 1):
                pending[0, k, e] -= factor * errors[k, t]
                total += pending[0, k, e]
            factor *= centre * (k + 1) / max(degree - k, 1)
        if not abs(total) < np.inf:
            continue
        ends[0, 0], ends[0, 1], ends[0, 2], ends[0, 3] = 0.0, 1.0, centre, 0.0
        top = depths[0] = 0 * t  # A literal 0 would compile `_is_definite` twice.
        for _ in range(_MAX_SPLITS):
            flaw = -1
            for step in range(terms):
                k = 0 if step == 0 else terms - step  # Both ends come first.
                if size == 1:
                    definite = pending[top, k, 0] > 0
                else:
                    definite = _is_definite(pending, top, k, 0.0, scratch)
                if not definite:
                    flaw = k
                    break
            if flaw < 0:
                top -= 1
                if top < 0:
                    verdicts[t] = PASS
                    break
            elif flaw == 0 or flaw == degree:
                # The coefficient at an end is the value there.
                at = 0 if flaw == 0 else 2
                error, unit, power = 0.0, 0.0, 1.0
                for k in range(degree, -1, -1):
                    error = error * ends[top, at] + errors[k, t] * power
                    unit = unit * ends[top, at] + units[k, t] * power
                    power *= ends[top, at + 1]
                # One error undoes the shift, one is our own, and one is the reference path's.
                margin = 3 * error + _CLEAR_DIP * unit
                if 0 < error < unit and not _is_definite(pending, top, flaw, margin, scratch):
                    verdicts[t] = FAIL
                break
            elif depths[top] == MAX_DEPTH:
                break
            else:
                for e in range(entries):
                    pending[top + 1, 0, e] = pending[top, 0, e]
                    for k in range(1, terms):
                        for i in range(terms - k):
                            pending[top, i, e] = 0.5 * (pending[top, i, e] + pending[top, i + 1, e])
                        pending[top + 1, k, e] = pending[top, 0, e]
                for i in range(2):
                    ends[top + 1, i] = ends[top, i]
                    ends[top, i] = ends[top + 1, i + 2] = 0.5 * (ends[top, i] + ends[top, i + 2])
                depths[top] = depths[top + 1] = depths[top] + 1
                top += 1


@subroutine
def _is_definite(pending: Array, top: int, k: int, shift: float, scratch: Array) -> bool:
    """Whether ``pending[top, k]`` plus `shift` times the identity has a Cholesky factor."""
    size = scratch.shape[0]
    for i in range(size):
        for j in range(i, size):
            real = pending[top, k, i * size + j]
            entry = complex(real, pending[top, k, j * size + i]) if j > i else complex(real + shift)
            for above in range(i):
                entry -= scratch[above, i].conjugate() * scratch[above, j]
            if j > i:
                scratch[i, j] = entry * scratch[i, i].real
            elif entry.real > 0:
                scratch[i, i] = 1 / np.sqrt(entry.real)
            else:
                return False
    return True
