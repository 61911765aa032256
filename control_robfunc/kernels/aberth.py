"""Eigenvalues and left eigenvectors of a Hessenberg matrix, from estimates of the eigenvalues.

Hyman's recurrence gives the characteristic polynomial at a point in O(n²), and a vector that is
an eigenvector if the point is a root. Aberth's iteration, in Börsch-Supan's form, which needs no
derivative, moves all the estimates at once and converges cubically. Each lane holds one estimate.

Nothing here has to succeed: the caller bounds the errors from the residuals.
"""

import math
from typing import Any

from .._types import Array
from .constants import EPS
from .jit import kernel
from .lanes import WIDTH, conj, if_above, size, square
from .panels import entry, put, spread, total

#: The rows of the sheet of lanes. Hyman's vector comes after them.
POINT, RESIDUAL, CORRECTION, SQUARES, VECTOR = range(5)
#: For a matrix of norm 1, an estimate is final once its residual or its correction is below this.
_CONVERGED = 2.0**-43
_MAX_ITERATIONS = 60
#: Hyman's vector is scaled down when it passes this size.
_HUGE = 2.0**200


@kernel
def find_roots(
    recurrence: Array,
    work: Any,
    roots: Array,
    twins: Array,
    active: Array,
    corrections: Array,
    vectors: Any,
    residuals: Array,
) -> bool:
    """Refine `roots` in place, with a unit vector and the norm of its residual for each.

    Row j of `recurrence` is column j of H, and then a 1, over the subdiagonal entry in that
    column. Where ``twins[i]`` is not negative, that root is the conjugate of root i, and only
    the one above the real axis is worked on and gets a vector. Returns false if it gives up.
    """
    n, count = roots.size, 0
    for i in range(n):
        if twins[i] < 0 or roots[i].imag > 0:
            active[count] = i
            count += 1
    for _ in range(_MAX_ITERATIONS):
        kept = 0
        for first in range(0, count, WIDTH):
            for lane in range(WIDTH):
                put(work, POINT, lane, roots[active[min(first + lane, count - 1)]])
            _hyman(recurrence, roots, work)
            for lane in range(min(WIDTH, count - first)):
                i, correction = active[first + lane], entry(work, CORRECTION, lane)
                squares = entry(work, SQUARES, lane).real
                residual = entry(work, RESIDUAL, lane).real / squares
                if not squares + residual < math.inf:
                    return False
                if min(residual, correction.real**2 + correction.imag**2) < _CONVERGED**2:
                    shrink, correction = 1.0 / math.sqrt(squares), 0j
                    residuals[i] = math.sqrt(residual)
                    for j in range(n):
                        part = entry(work, VECTOR + j, lane)
                        put(vectors, i, j, complex(shrink * part.real, shrink * part.imag))
                else:
                    active[kept] = i
                    kept += 1
                corrections[i] = correction
                if twins[i] >= 0:
                    corrections[twins[i]] = correction.conjugate()
        if kept == 0:
            return True
        count = _step(work, roots, twins, active, kept, corrections)
    return False


@kernel
def _hyman(recurrence: Array, roots: Array, work: Any) -> None:
    """At each point z: y with ``y (z - H) = (0, ..., 0, α)``, |α|², ‖y‖², and a correction.

    That is Weierstrass's: the characteristic polynomial over the product of the distances to
    the other estimates. Displacing z lets that product run over its own estimate too.
    """
    n, displaced = roots.size, work[POINT, 0] + 4 * EPS
    work[VECTOR, 0] = work[CORRECTION, 0] = 1.0
    work[SQUARES, 0] = 0.0
    for j in range(n):
        y, reciprocal = work[VECTOR + j, 0], spread(recurrence[j, n])
        work[SQUARES, 0] += square(y)
        work[CORRECTION, 0] *= (displaced - spread(roots[j])) * reciprocal
        y *= work[POINT, 0] * reciprocal
        for i in range(j + 1):
            y -= spread(recurrence[j, i]) * work[VECTOR + i, 0]
        work[VECTOR + j + 1, 0] = y
        if j & 3 == 3 and total(size(y)) > _HUGE:
            shrink = if_above(size(y), _HUGE, 1.0 / size(y), 1.0)
            work[SQUARES, 0] *= shrink
            for row in range(CORRECTION, VECTOR + j + 2):
                work[row, 0] *= shrink
    alpha, product = work[VECTOR + n, 0], work[CORRECTION, 0]
    work[RESIDUAL, 0], shrink = square(alpha), 1.0 / size(product)
    product *= shrink
    own = displaced - work[POINT, 0]
    work[CORRECTION, 0] = alpha * shrink * own * conj(product) / square(product)


@kernel
def _step(
    work: Any, roots: Array, twins: Array, active: Array, count: int, corrections: Array
) -> int:
    """Move the first `count` of the `active` estimates, and return how many there are then."""
    for first in range(0, count, WIDTH):
        for lane in range(WIDTH):
            i = active[min(first + lane, count - 1)]
            put(work, POINT, lane, roots[i])
            put(work, CORRECTION, lane, corrections[i])
        pull = spread(1.0 + 0j)
        for j in range(roots.size):
            if corrections[j] != 0:
                gap = work[POINT, 0] - spread(roots[j])
                pull += spread(corrections[j]) * conj(gap) * (1.0 / (square(gap) + EPS**4))
        work[VECTOR + first // WIDTH, 0] = work[CORRECTION, 0] * conj(pull) / square(pull)
    grown = count
    for k in range(count):
        i, step = active[k], entry(work, VECTOR + k // WIDTH, k % WIDTH)
        roots[i] -= step
        twin, length = twins[i], abs(step.real) + abs(step.imag)
        if twin >= 0:
            roots[twin] = roots[i].conjugate()
            # A pair that heads for the real axis may have to part there.
            if roots[i].imag < length:
                twins[i] = twins[twin] = -1
                roots[i] += 0.25 * length
                roots[twin] -= 0.25 * length
                active[grown] = twin
                grown += 1
    return grown
