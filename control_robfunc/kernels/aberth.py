"""Eigenvalues and left eigenvectors of a Hessenberg matrix, from estimates of the eigenvalues.

Hyman's recurrence gives the characteristic polynomial at a point in O(n²), and a vector that is
an eigenvector if the point is a root. From its values at n nodes b, the polynomial is
``Π (z - b) (1 + Σ W / (z - b))``, where W are Weierstrass's corrections. Aberth's iteration
finds all roots of that secular form at O(n) a step, and they become the next nodes. Two rounds
are usually enough. Each lane holds one estimate.

The method is that of Bini and Robol, Solving secular and polynomial equations: a multiprecision
algorithm (2014); for Hyman's recurrence, see Wilkinson, The Algebraic Eigenvalue Problem, ch. 7.
Nothing here has to succeed: the caller bounds the errors from the residuals.
"""

import math
from typing import Any, NamedTuple

from .._types import Array
from .constants import EPS
from .lanes import WIDTH, conj, if_above, imag, real, sheet, size, square
from .panels import entry, put, spread, total
from .subroutine import subroutine

#: The rows of the sheet of lanes. Hyman's vector comes after them.
POINT, RESIDUAL, CORRECTION, SQUARES, VECTOR = range(5)
#: For a matrix of norm 1, an estimate is final once its residual or its correction is below this.
_CONVERGED = 2.0**-43
#: The iteration is cubic, so a relative step this small is the last.
_LAST_STEP = 2.0**-17
#: The most rounds, and the most steps in one. Many roots lie close, and get some more rounds.
_MAX_ROUNDS, _MAX_STEPS, _ROOTS_FOR_A_ROUND = 12, 24, 16
#: Hyman's vector is scaled down when it passes this size.
_HUGE = 2.0**200


class Iteration(NamedTuple):
    """The matrix, the results and the workspace of `find_roots`."""

    #: Row j is column j of H, and then a 1, over the subdiagonal entry in that column.
    recurrence: Array
    roots: Array
    #: Where ``twins[i]`` is not negative, that root is the conjugate of root i. Only the one above
    #: the real axis is worked on, and gets a vector.
    twins: Array
    #: For each root, a unit left eigenvector in a sheet of `panels`, and the norm of its residual.
    residuals: Array
    vectors: Array
    #: The nodes b and the corrections W of the secular form. A root that is final has W = 0.
    nodes: Array
    corrections: Array
    #: The roots that still move.
    active: Array
    lanes: Array


@subroutine
def find_roots(iteration: Iteration, nudges: Array) -> bool:
    """Refine the roots in place. Returns false if it gives up.

    `nudges` are about a tenth of the gaps between the roots. They let estimates leave the real
    axis, which the iteration alone could not.
    """
    recurrence, roots, twins = iteration.recurrence, iteration.roots, iteration.twins
    nodes, corrections, active = iteration.nodes, iteration.corrections, iteration.active
    work, vectors, residuals = sheet(iteration.lanes), sheet(iteration.vectors), iteration.residuals
    n = roots.size
    for i in range(n):
        corrections[i] = 1.0
    for _ in range(_MAX_ROUNDS + n // _ROOTS_FOR_A_ROUND):
        count = kept = 0 * n  # A literal 0 would compile what it is passed to twice.
        for i in range(n):
            nodes[i], active[count] = roots[i], i
            count += corrections[i] != 0 and (twins[i] < 0 or roots[i].imag > 0)
        for first in range(0, count, WIDTH):
            work[POINT, 0] = spread(nodes[active[first]])
            for lane in range(1, min(WIDTH, count - first)):
                put(work, POINT, lane, nodes[active[first + lane]])
            _hyman(recurrence, nodes, work)
            for lane in range(min(WIDTH, count - first)):
                i, correction = active[first + lane], entry(work, CORRECTION, lane)
                squares = entry(work, SQUARES, lane).real
                residual = entry(work, RESIDUAL, lane).real / squares
                if not squares + residual < math.inf:
                    return False
                if min(residual, _square(correction)) < _CONVERGED**2:
                    shrink, correction = 1.0 / math.sqrt(squares), 0j
                    residuals[i] = math.sqrt(residual)
                    for j in range(n):
                        part = entry(work, VECTOR + j, lane)
                        put(vectors, i, j, complex(shrink * part.real, shrink * part.imag))
                else:
                    roots[i] -= _first_step(correction, nudges[i], twins[i] < 0)
                    active[kept] = i
                    kept += 1
                corrections[i] = correction
                if twins[i] >= 0:
                    corrections[twins[i]] = correction.conjugate()
                    roots[twins[i]] = roots[i].conjugate()
        if kept == 0:
            return True
        _mirror_weights(nodes, twins, active, kept, corrections)
        _solve_secular(work, nodes, corrections, roots, twins, active, kept)
    return False


@subroutine
def _square(number: complex) -> float:
    return number.real * number.real + number.imag * number.imag


@subroutine
def _first_step(correction: complex, nudge: complex, is_single: bool) -> complex:
    """The correction, cut to a few nudges. A large one takes a single estimate off the axis."""
    excess = math.sqrt(_square(correction) / _square(nudge))
    if not excess < math.inf:
        return nudge
    return correction * min(1.0, 4 / excess) + nudge * (is_single and excess > 1)


@subroutine
def _mirror_weights(nodes: Array, twins: Array, active: Array, count: int, weights: Array) -> None:
    """Correct the weights of twins, taken as conjugates, for nodes with no mirror image."""
    for j in range(nodes.size):
        if twins[j] < 0 and abs(nodes[j].imag) > _CONVERGED:
            for k in range(count):
                twin = twins[active[k]]
                if twin >= 0:
                    gap = nodes[twin] - nodes[j]
                    ratio = (nodes[twin] - nodes[j].conjugate()) * gap.conjugate()
                    weights[twin] *= ratio * (1.0 / _square(gap))


@subroutine
def _hyman(recurrence: Array, nodes: Array, work: Any) -> None:
    """At each point z: y with ``y (z - H) = (0, ..., 0, α)``, |α|², ‖y‖², and a correction.

    That is Weierstrass's: the characteristic polynomial over the product of the distances to
    the other nodes. Displacing z lets that product run over its own node too.
    """
    n, displaced = nodes.size, work[POINT, 0] + 4 * EPS
    work[VECTOR, 0] = work[CORRECTION, 0] = 1.0
    work[SQUARES, 0] = 0.0
    for j in range(n):
        y, reciprocal = work[VECTOR + j, 0], spread(recurrence[j, n])
        work[SQUARES, 0] += square(y)
        work[CORRECTION, 0] *= (displaced - spread(nodes[j])) * reciprocal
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


@subroutine
def _solve_secular(
    work: Any, nodes: Array, weights: Array, roots: Array, twins: Array, active: Array, count: int
) -> None:
    """Aberth's iteration on ``1 + Σ weights / (z - nodes)``, for the first `count` of `active`."""
    for _ in range(_MAX_STEPS):
        kept, parted = 0, count
        for first in range(0, count, WIDTH):
            for lane in range(min(WIDTH, count - first)):
                put(work, POINT, lane, roots[active[first + lane]])
            _aberth_steps(work, nodes, weights, roots)
            for lane in range(min(WIDTH, count - first)):
                i, step = active[first + lane], entry(work, CORRECTION, lane)
                root, twin = roots[i] - step, twins[i]
                length = abs(step.real) + abs(step.imag)
                moving = length > _LAST_STEP * (abs(root.real) + abs(root.imag)) + EPS
                if twin >= 0:
                    roots[twin] = root.conjugate()
                    # A pair that heads for the real axis may have to part there.
                    if root.imag < length:
                        twins[i] = twins[twin] = -1
                        root, moving = root + 0.25 * length, True
                        roots[twin] -= 0.25 * length
                        active[parted] = twin
                        parted += 1
                roots[i], active[kept] = root, i
                kept += moving
        for k in range(count, parted):
            active[kept] = active[k]
            kept += 1
        count = kept
        if count == 0:
            return


@subroutine
def _aberth_steps(work: Any, nodes: Array, weights: Array, roots: Array) -> None:
    """The correction at each point. Several short loops keep their sums in registers."""
    pull = spread(0j)
    for j in range(nodes.size):
        if weights[j] != 0:
            # The small number makes the term of an estimate with itself vanish.
            gap = work[POINT, 0] - spread(roots[j])
            pull -= gap * (1.0 / (EPS**4 + square(real(gap)) + square(imag(gap))))
            gap = work[POINT, 0] - spread(nodes[j])
            reciprocal = gap * (1.0 / (EPS**4 + square(real(gap)) + square(imag(gap))))
            work[VECTOR + j, 0] = reciprocal
            pull += reciprocal
    # These are the conjugates of the secular function, and of its slope.
    value = spread(1 + 0j)
    for j in range(nodes.size):
        if weights[j] != 0:
            reciprocal = work[VECTOR + j, 0]
            term = conj(spread(weights[j])) * reciprocal
            work[VECTOR + j, 0] = term * reciprocal
            value += term
    slope = value * pull
    for j in range(nodes.size):
        if weights[j] != 0:
            slope -= work[VECTOR + j, 0]
    work[CORRECTION, 0] = conj(value) * slope * (1.0 / square(slope))
