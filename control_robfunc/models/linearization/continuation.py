"""Following the solution of F(z, t) = 0 from t = 0 to t = 1, for many samples in step.

This is continuation by a predictor and a corrector (Allgower and Georg, *Introduction to Numerical
Continuation Methods*), with Broyden's method as the corrector. Each sample has a stride of its own,
and most need only one. The strides shrink to nothing at a fold, where the branch turns back: that
sample has no solution on this branch, whatever other branches there are.

All vectors are in units in which a typical sample moves by about 1, and have the samples along
their last axis.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._types import Array
from ...lti.stacks import finite, solve

#: A solution that moves less than this in one stride is on the same branch, even across a kink.
_NEAR = 2.0**-5
#: A quadratic has its nearer root within one Newton step of that step's end, and the other beyond.
_STRAIGHT = 0.75
#: A chord is checked at stations this far apart, by differences over this fraction of it.
_SPACING, _MOST_STATIONS, _NUDGE = 0.25, 16, 2.0**-10
#: Halfway to the fold of a quadratic, the slope has fallen to a half.
_LEAST_SLOPE = 0.4
#: The most corrections in one stride, and the most strides.
_CORRECTIONS, _STRIDES = 16, 200
#: A branch ends where the stride falls below this fraction of the way that is left, or of all.
_OF_THE_REST, _OF_ALL = 2.0**-12, 2.0**-30
#: Singular values below this fraction of the largest are errors of the differences.
RANK_TOLERANCE = 1e-8


class Homotopy(NamedTuple):
    """The equations. Both functions take z, t and the positions of the samples first."""

    residuals: Callable[[Array, Array, Array], Array]
    #: Whether each z solves the equations after all, and the Jacobians of those under a mask.
    examine: Callable[[Array, Array, Array, Array], tuple[Array, Array]]
    #: The corrections that are negligible, and the residuals that are mere rounding.
    tolerance: Array
    noise: Array


def follow(homotopy: Homotopy, start: Array, jacobian: Array, samples: int) -> Array:
    """Which samples reach t = 1. The last call of `examine` for each was at its solution there.

    All begin at the solution `start`, where the Jacobian is `jacobian`.
    """
    rank = np.linalg.matrix_rank(jacobian, rtol=RANK_TOLERANCE)
    invert = partial(_inverses, is_regular=jacobian.shape == (rank, rank))
    inverses = invert(jacobian[None])
    z = np.repeat(start[:, None], samples, axis=1)
    t, strides, had_passed = np.zeros(samples), np.ones(samples), np.ones(samples, dtype=bool)
    rows = np.arange(samples)
    for count in range(_STRIDES):
        goals = np.minimum(t[rows] + strides[rows], 1.0)
        known = z.take(rows, axis=1), inverses, t[rows]
        found, passed, first = _stride(homotopy, invert, *known, goals, rows)
        if not count:  # The way of a sample that lies far out is long, and so is a fraction of it.
            lengths = np.fmax(_size(first), 1.0)
        own, ends = np.flatnonzero(passed), goals[passed] == 1
        if own.size:
            passed[own], jacobians = homotopy.examine(
                found.take(own, axis=1), goals[own], rows[own], ~ends
            )
        z[:, rows[passed]], t[rows[passed]] = found[:, passed], goals[passed]
        if (renewed := own[~ends]).size:
            inverses = np.broadcast_to(inverses, (*inverses.shape[:2], rows.size)).copy()
            inverses[..., renewed[passed[renewed]]] = invert(jacobians[passed[renewed]])
        # A stride grows after two successes, and shrinks faster after two failures.
        strides[rows] *= np.where(passed, 1.0, 0.25) * np.where(had_passed[rows], 2.0, 1.0)
        had_passed[rows], rest = passed, 1 - t[rows]
        is_stuck = strides[rows] < np.maximum(_OF_THE_REST * rest / lengths[rows], _OF_ALL)
        strides[rows] = np.minimum(strides[rows], rest)
        if not (kept := np.flatnonzero((rest > 0) & ~is_stuck)).size:
            break
        rows, inverses = rows[kept], _some(inverses, kept)
    return t == 1


def _stride(
    homotopy: Homotopy,
    invert: Callable[[Array], Array],
    z: Array,
    inverses: Array,
    t: Array,
    goals: Array,
    rows: Array,
) -> tuple[Array, Array, Array]:
    """The solutions at `goals`, whether each continues that at `t`, and the first Newton steps.

    A solution does if it is near. Otherwise the branch must be almost straight: the solution lies
    close to the end of the first Newton step, and the chord to it is close to the branch.
    """
    found, first = _corrected(homotopy, z, inverses, goals, rows)
    # Broyden's method can cycle around a kink. The Jacobian on the far side of it does not.
    if (again := np.flatnonzero(np.isnan(found[0]) & (_size(first) <= _NEAR))).size:
        ahead, place = (z + first)[:, again], (goals[again], rows[again])
        fresh = invert(homotopy.examine(ahead, *place, np.ones(again.size, dtype=bool))[1])
        other, _ = _corrected(homotopy, ahead, fresh, *place)
        found[:, again] = np.where(_size(other - z[:, again]) <= _NEAR, other, np.nan)
    moved = _size(found - z)
    passed = moved <= _NEAR
    if (far := np.flatnonzero(moved > _NEAR)).size:
        chords = z[:, far], (found - z)[:, far], t[far], (goals - t)[far]
        passed[far] = _is_along_branch(homotopy, _some(inverses, far), *chords, rows[far])
    return found, passed, first


def _is_along_branch(
    homotopy: Homotopy, inverses: Array, z: Array, dz: Array, t: Array, dt: Array, rows: Array
) -> Array:
    """Whether the chords from (z, t) keep close to the branch, and clear of any fold.

    Between two branches the slope of F along the chord changes its sign. So at some stations on the
    chord, it must keep a good part of the value that it had at the start.
    """
    lengths = _size(dz)
    counts = np.minimum(np.ceil(lengths / _SPACING), _MOST_STATIONS).astype(int)
    owners = np.repeat(np.arange(len(rows)), counts)
    firsts = np.cumsum(counts) - counts
    shares = (np.arange(owners.size) - firsts[owners] + 0.5) / counts[owners]
    z, dz = z.take(owners, axis=1), dz.take(owners, axis=1)
    inverses, place = _some(inverses, owners), (t[owners] + shares * dt[owners], rows[owners])
    behind, ahead = (
        _apply(inverses, homotopy.residuals(z + (shares + offset) * dz, *place))
        for offset in (0.0, _NUDGE)
    )
    slopes = _dot(ahead - behind, dz) / (_NUDGE * _dot(dz, dz))
    is_good = (slopes >= _LEAST_SLOPE) & (_size(behind) <= lengths[owners] / 4)
    return np.logical_and.reduceat(is_good, firsts)


def _corrected(
    homotopy: Homotopy, z: Array, inverses: Array, goals: Array, rows: Array
) -> tuple[Array, Array]:
    """The result of Broyden's method, or NaN unless it stays close to its first step; that step.

    The updates of the Jacobian are not formed: each new step follows from the earlier ones
    (Kelley, *Iterative Methods for Linear and Nonlinear Equations*, chapter 7).
    """
    residuals = homotopy.residuals(z, goals, rows)
    first = -_apply(inverses, residuals)
    predicted, reach = z + first, np.maximum(_STRAIGHT * _size(first), _NEAR)
    found, left = np.full(z.shape, np.nan), np.arange(len(rows))
    steps, squares, drift = [first], [_dot(first, first)], np.zeros(z.shape)
    for _ in range(_CORRECTIONS):
        is_done = (np.abs(steps[-1]) <= homotopy.tolerance[:, None]).all(axis=0)
        is_done |= (np.abs(residuals) <= homotopy.noise[:, None]).all(axis=0)
        # An iterate may overshoot a little on its way.
        goes_on = ~is_done & (_size(drift) <= 1.5 * reach[left])
        if not goes_on.all():
            found[:, left[is_done]] = drift[:, is_done]
            if not (kept := np.flatnonzero(goes_on)).size:
                break
            left, drift, inverses = left[kept], drift.take(kept, axis=1), _some(inverses, kept)
            steps, squares = ([x.take(kept, axis=-1) for x in own] for own in (steps, squares))
        z = predicted.take(left, axis=1) + drift
        residuals = homotopy.residuals(z, goals[left], rows[left])
        step = -_apply(inverses, residuals)
        for earlier, square, later in zip(steps, squares, steps[1:], strict=False):
            step += later * (_dot(earlier, step) / square)
        step /= 1 - _dot(steps[-1], step) / squares[-1]
        drift += step
        steps.append(step)
        squares.append(_dot(step, step))
    return np.where(_size(found) <= reach, predicted + found, np.nan), first


def _inverses(jacobians: Array, is_regular: bool) -> Array:
    """The inverses with the samples last. A state that no equation reads needs a pseudoinverse."""
    if is_regular:
        return np.moveaxis(solve(jacobians, np.eye(jacobians.shape[1])), 0, -1)
    return np.moveaxis(np.linalg.pinv(finite(jacobians), rtol=RANK_TOLERANCE), 0, -1)


def _some(matrices: Array, kept: Array) -> Array:
    """The matrices of some samples. In the first stride, one matrix serves all."""
    return matrices if matrices.shape[2] == 1 else matrices.take(kept, axis=2)


def _apply(matrices: Array, vectors: Array) -> Array:
    return np.einsum("ijk,jk->ik", matrices, vectors)


def _dot(first: Array, second: Array) -> Array:
    return np.einsum("ik,ik->k", first, second)


def _size(vectors: Array) -> Array:
    return np.abs(vectors).max(axis=0)
