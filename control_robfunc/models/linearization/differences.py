"""Jacobians by central differences, with a step of its own for each variable.

With a step h, the error is about η / h from rounding errors of size η, plus (h / L)² of the
derivative if the function bends over a length L. Neither η nor L follows from the value of a
variable, which at a trim is often zero. So the steps are measured once, and checked at each sample.
"""

from collections.abc import Callable

import numpy as np

from ..._types import Array

#: The values of all equations, from variables by stencil point and sample, for some of the samples.
Function = Callable[[Array, Array], Array]

#: The cube root of the rounding unit: the best step for a variable whose size is also its L.
_USUAL = 2.0**-17
#: A variable that is zero counts as small, since the slope of x|x| is off by h there, and not h².
_SIZE_OF_ZERO = 2.0**-7
#: The steps that are tried for each variable.
_TRIED = 48
#: Neighbouring steps that agree to these fractions are accurate, adequate, or past a bend.
_ACCURATE, _ADEQUATE, _BENT = 1e-9, 1e-7, 1e-3
#: A second difference of this fraction of the first ones is h / L, for an error of about 1e-7.
_MOST_BEND = 2.0**-12
#: Where that is exceeded, the step shrinks by this factor. Twice at most, for η / h < 1e-6.
_SHRINK = 16.0


def measured_steps(function: Function, z: Array) -> Array:
    """For each variable, the step that is accurate for the most entries at the points z[:, k].

    Among equals it is the one nearest to the usual step.
    """
    steps = np.empty(len(z))
    for j, size in enumerate(np.abs(z).max(axis=1)):
        trials = np.geomspace(max(2.0**-36 * size, 1e-20), 1e4 * max(size, 1), _TRIED)
        votes = _votes(*_slopes(function, z, j, trials), trials <= 1e-6 * max(size, 1))
        distances = np.abs(np.log(trials / (_USUAL * (size or _SIZE_OF_ZERO))))
        steps[j] = trials[np.lexsort((distances, -votes))[0]]
    return steps


def _slopes(function: Function, z: Array, j: int, trials: Array) -> tuple[Array, Array]:
    """The secants over ±h by equation, step and point, and the slopes at either end of them."""
    offsets = np.outer([1, -1, 1 + 2.0**-16, -1 - 2.0**-16], trials).ravel()
    stencil = np.repeat(z[:, None], offsets.size, axis=1)
    stencil[j] += offsets[:, None]
    values = function(stencil, np.arange(z.shape[1]))
    f, at = np.split(values, 4, axis=1), np.split(stencil[j], 4)
    secants, right, left = ((f[a] - f[b]) / (at[a] - at[b]) for a, b in ((0, 1), (2, 0), (3, 1)))
    return secants, np.array([right, left])


def _votes(secants: Array, end_slopes: Array, is_tiny: Array) -> Array:
    """How many entries each step serves: those on whose first true plateau it lies.

    Later plateaus are false: far outside a saturation, the secant is steady again. So is one that
    ends in a jump: a step too small to move a sum such as ``big + x`` misses that term. At a jump
    the secant changes, while the slopes at its ends stay as they were.
    """
    before, after = secants[:, :-1], secants[:, 1:]
    change, size = np.abs(after - before), np.maximum(np.abs(after), np.abs(before))
    # By chance a jump may lie right at an end, so the ends of the next step may speak too.
    ends = end_slopes[:, :, 1:], np.roll(end_slopes, -1, axis=2)[:, :, 1:]
    ends_stay = (np.abs(np.array(ends) - before).max(axis=1) < _BENT * change).any(axis=0)
    jumps = ends_stay & (change > _ADEQUATE * size) & is_tiny[1:, None]
    is_lost = np.flip(np.logical_or.accumulate(np.flip(jumps, axis=1), axis=1), axis=1)
    errors = np.where(is_lost, np.inf, np.where(change == 0, 0.0, change / size))
    # A step is judged by both of its neighbours.
    errors = np.pad(errors, ((0, 0), (1, 1), (0, 0)), constant_values=np.inf)
    errors = np.maximum(errors[:, :-1], errors[:, 1:])
    has_begun = np.logical_or.accumulate(errors <= _ADEQUATE, axis=1)
    has_ended = np.logical_or.accumulate(has_begun & ~(errors <= _BENT), axis=1)
    scores = 16 * (errors <= _ADEQUATE) + (errors <= _ACCURATE)
    return (scores * ~has_ended).sum(axis=(0, 2))


def differences(function: Function, z: Array, rows: Array, steps: Array) -> tuple[Array, ...]:
    """The values at z, the Jacobians by equation, variable and sample, and where they bend."""
    count = len(z)
    steps = np.maximum(steps, 2.0**-34 * np.abs(z))
    stencil = np.repeat(z[:, None], 1 + 2 * count, axis=1)
    own = np.arange(count)
    stencil[own, 1 + own] += steps
    stencil[own, 1 + count + own] -= steps
    widths = stencil[own, 1 + own] - stencil[own, 1 + count + own]
    centre, above, below = np.split(function(stencil, rows), [1, 1 + count], axis=1)
    first, second = above - below, np.abs(above + below - 2 * centre)
    # Within one equation, the steps put all variables in comparable units.
    sizes = np.fmax.reduce(np.abs(first), axis=1, keepdims=True)
    return centre[:, 0], first / widths, ~(second <= _MOST_BEND * sizes)


def jacobians(function: Function, z: Array, rows: Array, steps: Array) -> tuple[Array, Array]:
    """The values and Jacobians, with shorter steps near a kink or the edge of the domain."""
    steps = np.maximum(steps[:, None], 2.0**-26 * np.abs(z))
    values, slopes, bends = differences(function, z, rows, steps)
    left = np.arange(len(rows))
    for _ in range(2):
        keep = bends.any(axis=(0, 1)) & np.isfinite(values[:, left]).all(axis=0)
        if not keep.any():
            break
        left, bends = left[keep], bends[:, :, keep]
        steps[:, left] /= np.where(bends.any(axis=0), _SHRINK, 1.0)
        _, finer, still = differences(function, z[:, left], rows[left], steps[:, left])
        slopes[:, :, left] = np.where(bends, finer, slopes[:, :, left])
        bends &= still
    return values, slopes


def corners(function: Function, z: Array, steps: Array) -> Array:
    """The variables in which the function has a kink or a jump at the one point z[:, 0].

    There the slopes on the two sides differ, or grow, however short the step.
    """
    count, own = len(z), np.arange(len(z))
    offsets = np.outer([1, -1, 1 / _SHRINK, -1 / _SHRINK], steps)
    stencil = np.repeat(z[:, None], 1 + 4 * count, axis=1)
    stencil[np.tile(own, 4), 1 + np.arange(4 * count), 0] += offsets.ravel()
    values = function(stencil, np.zeros(1, dtype=int))[..., 0]
    changes = (values[:, 1:] - values[:, :1]).reshape(-1, 4, count)
    right, left, near_right, near_left = np.moveaxis(changes / (offsets / steps), 1, 0)
    floor = _BENT * np.maximum(np.abs(right), np.abs(left)).max(axis=1, keepdims=True)
    is_kink = np.abs(near_right - near_left) > np.maximum(np.abs(right - left) / 2, floor)
    is_jump = np.abs(near_right + near_left) > 2 * np.abs(right + left) + floor
    return np.flatnonzero((is_kink | is_jump).any(axis=0))
