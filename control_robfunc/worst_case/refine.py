"""Shrinking a failing perturbation with nothing but verdicts, for any model and specification."""

from collections.abc import Callable

import numpy as np

from .._types import Array
from ..models.model import Model
from ..specs.specification import Judge
from ..uncertainty.space import Space

#: The directions tried in one generation, and the most generations.
_POPULATION = 48
_GENERATIONS = 80
#: The search ends when no direction fails at a size that is smaller by this fraction.
_RESOLUTION = 1e-6
#: The most moves towards a corner, and the most coordinates that one of them tries.
_SWEEPS = 3
_SWEEP_WIDTH = 400

FailureTest = Callable[[Array], Array]


def refine_failure(model: Model, judge: Judge, point: Array) -> Array:
    """A point that fails and is no larger than `point`, which must fail itself."""
    return shrink(model.space, lambda points: ~judge.passes(model.batch(points)), point)


def shrink(
    space: Space, fails: FailureTest, point: Array, generations: int = _GENERATIONS
) -> Array:
    """`refine_failure` for any test of points.

    Each generation scatters directions around the best point and races them inwards until none
    fails. The search is local and seeded, and judges some thousands of samples.
    """
    rng = np.random.default_rng(0)
    best = np.array(point, dtype=float).reshape(1, space.width)
    best = _cornered(space, fails, _first_on_ray(space, fails, best), rng)
    gain, trend = 0.01, np.zeros(space.width)
    for _ in range(generations):
        size = space.sizes(best)[0]
        if size == 0 or gain < _RESOLUTION:
            break
        directions = scatter(space, space.stretch(best, 1 / size), trend, rng)
        runners, cut, reached = directions, gain, 0.0
        while cut < 1:
            points = space.stretch(runners, size * (1 - cut))
            failed = fails(points)
            if not failed.any():
                break
            if not reached:
                # What sets the failing directions apart is an estimate of the gradient.
                trend = 0.8 * trend + (directions[failed] - directions.mean(axis=0)).sum(axis=0)
            runners, best, reached = runners[failed][:8], points[failed][:1], cut
            cut *= 1.6
        gain = reached / 3 if reached else gain / 1.6
    return best[0]


def _first_on_ray(space: Space, fails: FailureTest, point: Array) -> Array:
    """The failure nearest to the origin that is found on the ray to a failing `point`."""
    low, high = 0.0, 1.0
    # Failures need not be nested, so the first look is along the whole ray.
    for count in (_POPULATION, *[8] * 5):
        shares = np.linspace(low, high, count + 1)
        failed = fails(space.stretch(point.repeat(count, axis=0), shares[:-1]))
        first = int(np.append(failed, True).argmax())
        low, high = shares[max(first - 1, 0)], shares[first]
    return space.stretch(point, high)


def _cornered(space: Space, fails: FailureTest, point: Array, rng: np.random.Generator) -> Array:
    """A failure no larger than `point`, which only just fails, with scalars moved to their ends.

    There, whether it still fails with one scalar at an end tells which way that scalar hurts.
    Scattering needs many generations to learn as much about many scalars.
    """
    boxed = np.flatnonzero([block.is_box for block in space.blocks for _ in range(block.width)])
    for _ in range(_SWEEPS if boxed.size else 0):
        size, chosen = space.sizes(point)[0], rng.permutation(boxed)[:_SWEEP_WIDTH]
        trials = point.repeat(2 * chosen.size, axis=0)
        trials[range(len(trials)), np.tile(chosen, 2)] = np.repeat([size, -size], chosen.size)
        high, low = fails(trials).reshape(2, -1)
        corner = point.copy()
        corner[0, chosen] = np.where(high == low, point[0, chosen], np.where(high, size, -size))
        if (corner == point).all() or not fails(corner)[0]:
            break
        point = _first_on_ray(space, fails, corner)
    return point


def scatter(space: Space, centre: Array, trend: Array, rng: np.random.Generator) -> Array:
    """Directions of size 1 near `centre`, on many scales; the first is `centre` itself."""
    n, blocks = _POPULATION, len(space.blocks)
    spreads = 10 ** rng.uniform(-2.5, 0.3, (n, 1))
    moves = spreads * rng.standard_normal((n, space.width))
    moves *= rng.random((n, space.width)) < rng.choice([1, 0.5, 1.5 / space.width], (n, 1))
    moves[1:7] = np.geomspace(0.02, 4, 6)[:, None] * trend / (np.abs(trend).max() or 1)
    # Worst cases mostly have every block at full size, which noise alone would be slow to find.
    pushed = rng.random((n, blocks)) < rng.choice([0, 0.3, 1], (n, 1))
    moves[0], pushed[0] = 0, False
    points = centre.repeat(n, axis=0)
    for k, (block, at) in enumerate(zip(space.blocks, space.slices, strict=True)):
        own = points[:, at]
        if block.dimension is None:
            # Not every set of coordinates is a stable system, so these are drawn afresh.
            fresh = np.flatnonzero(rng.random(n - 1) < 0.5) + 1
            own[fresh], pushed[fresh, k] = block.draw(rng, fresh.size), True
        else:
            own += moves[:, at]
        if block.is_box:
            own[:] = np.where(pushed[:, k, None], np.sign(own), np.clip(own, -1, 1))
        else:
            sizes = block.sizes(own)
            divisors = np.where((pushed[:, k] & (sizes > 0)) | (sizes > 1), sizes, 1)
            own[:, block.scaled] /= divisors[:, None]
    sizes = space.sizes(points)
    return space.stretch(points[sizes > 0], 1 / sizes[sizes > 0])
