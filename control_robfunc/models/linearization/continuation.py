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
#: The most corrections in one stride, and the most strides.
_CORRECTIONS, _STRIDES = 16, 200
#: A branch ends where the stride falls below this fraction of the way that is left, or of all.
_OF_THE_REST, _OF_ALL = 2.0**-12, 2.0**-30
#: Singular values below this fraction of the largest are errors of the differences.
RANK_TOLERANCE = 1e-8


class Homotopy(NamedTuple):
    """The equations. Both functions take z, t and the positions of the samples."""

    residuals: Callable[[Array, Array, Array], Array]
    #: Whether each z solves the equations after all, and the Jacobians by sample.
    examine: Callable[[Array, Array, Array], tuple[Array, Array]]
    #: The corrections that are negligible.
    tolerance: Array


def follow(homotopy: Homotopy, start: Array, jacobian: Array, samples: int) -> Array:
    """Which samples reach t = 1. The last call of `examine` for each was at its solution there.

    All begin at the solution `start`, where the Jacobian is `jacobian`.
    """
    rank = np.linalg.matrix_rank(jacobian, rtol=RANK_TOLERANCE)
    invert = partial(_inverses, is_regular=jacobian.shape == (rank, rank))
    inverses = np.repeat(invert(jacobian[None]), samples, axis=2)
    z = np.repeat(start[:, None], samples, axis=1)
    t, strides, may_grow = np.zeros(samples), np.ones(samples), np.ones(samples, dtype=bool)
    rows = np.arange(samples)
    # The whole way of a sample that lies far out is long, and so is a given fraction of it.
    lengths = np.fmax(_size(_apply(inverses, homotopy.residuals(z, 1 + t, rows))), 1.0)
    for _ in range(_STRIDES):
        if not rows.size:
            break
        goals = np.minimum(t[rows] + strides[rows], 1.0)
        found, passed = _stride(
            homotopy, invert, z[:, rows], inverses[..., rows], t[rows], goals, rows
        )
        if passed.any():
            is_solution, jacobians = homotopy.examine(found[:, passed], goals[passed], rows[passed])
            passed[passed] = is_solution
            z[:, rows[passed]], t[rows[passed]] = found[:, passed], goals[passed]
            goes_on = goals[passed] < 1
            inverses[..., rows[passed][goes_on]] = invert(jacobians[is_solution][goes_on])
        strides[rows] *= np.where(passed, np.where(may_grow[rows], 2.0, 1.0), 0.25)
        may_grow[rows], rest = passed, 1 - t[rows]
        is_stuck = strides[rows] < np.maximum(_OF_THE_REST * rest / lengths[rows], _OF_ALL)
        strides[rows] = np.minimum(strides[rows], rest)
        rows = rows[(rest > 0) & ~is_stuck]
    return t == 1


def _stride(
    homotopy: Homotopy,
    invert: Callable[[Array], Array],
    z: Array,
    inverses: Array,
    t: Array,
    goals: Array,
    rows: Array,
) -> tuple[Array, Array]:
    """The solutions at `goals`, and whether each was found and continues that at `t`.

    It does if it is near. Otherwise the branch must be almost straight: the solution lies within
    half the length of the first Newton step from its end, and the middle of the chord is close to
    the branch too.
    """
    found, first = _corrected(homotopy, z, inverses, goals, rows)
    # Broyden's method can cycle around a kink. The Jacobian on the far side of it does not.
    if (again := np.flatnonzero(np.isnan(found[0]) & (_size(first) <= _NEAR))).size:
        ahead, place = (z + first)[:, again], (goals[again], rows[again])
        fresh = invert(homotopy.examine(ahead, *place)[1])
        other, _ = _corrected(homotopy, ahead, fresh, *place)
        found[:, again] = np.where(_size(other - z[:, again]) <= _NEAR, other, np.nan)
    moved = _size(found - z)
    passed = moved <= _NEAR
    if (far := np.flatnonzero(moved > _NEAR)).size:
        residuals = homotopy.residuals((z + found)[:, far] / 2, (t + goals)[far] / 2, rows[far])
        passed[far] = _size(_apply(inverses[..., far], residuals)) <= moved[far] / 4
    return found, passed


def _corrected(
    homotopy: Homotopy, z: Array, inverses: Array, goals: Array, rows: Array
) -> tuple[Array, Array]:
    """The result of Broyden's method, or NaN unless it stays close to its first step; that step."""
    residuals = homotopy.residuals(z, goals, rows)
    first = step = -_apply(inverses, residuals)
    predicted, reach = z + first, np.maximum(_size(first) / 2, _NEAR)
    found, z, left = np.full(predicted.shape, np.nan), predicted, np.arange(len(rows))
    for _ in range(_CORRECTIONS):
        is_done = (np.abs(step) <= homotopy.tolerance[:, None]).all(axis=0)
        found[:, left[is_done]] = z[:, is_done]
        # An iterate may overshoot a little on its way.
        goes_on = ~is_done & (_size(z - predicted[:, left]) <= 1.5 * reach[left])
        if not goes_on.all():
            left, z, step, residuals, inverses = (
                part[..., goes_on] for part in (left, z, step, residuals, inverses)
            )
        if not left.size:
            break
        old, residuals = residuals, homotopy.residuals(z, goals[left], rows[left])
        # The least change of the Jacobian that maps this step to the change of the residuals,
        # applied to its inverse H by the Sherman–Morrison formula.
        image = _apply(inverses, residuals - old)
        row = (step[:, None] * inverses).sum(axis=0) / (step * image).sum(axis=0)
        inverses = inverses + (step - image)[:, None] * row
        step = -_apply(inverses, residuals)
        z = z + step
    return np.where(_size(found - predicted) <= reach, found, np.nan), first


def _inverses(jacobians: Array, is_regular: bool) -> Array:
    """The inverses with the samples last. A state that no equation reads needs a pseudoinverse."""
    if is_regular:
        return np.moveaxis(solve(jacobians, np.eye(jacobians.shape[1])), 0, -1)
    return np.moveaxis(np.linalg.pinv(finite(jacobians), rtol=RANK_TOLERANCE), 0, -1)


def _apply(matrices: Array, vectors: Array) -> Array:
    return (matrices * vectors).sum(axis=1)


def _size(vectors: Array) -> Array:
    return np.abs(vectors).max(axis=0)
