"""Shrinking a failing perturbation with nothing but verdicts, for any model and specification."""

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


def refine_failure(model: Model, judge: Judge, point: Array) -> Array:
    """A point that fails and is no larger than `point`, which must fail itself.

    Each generation scatters directions around the best point and races them inwards until none
    fails. The search is local and seeded, and judges fewer than 10,000 samples.
    """
    space, rng = model.space, np.random.default_rng(0)

    def fails(points: Array) -> Array:
        return ~judge.passes(model.batch(points))

    best = np.array(point, dtype=float).reshape(1, space.width)
    # Failures need not be nested, so look along the whole ray.
    ray = space.stretch(best.repeat(_POPULATION, axis=0), np.arange(_POPULATION) / _POPULATION)
    best = np.vstack([ray[fails(ray)], best])[:1]
    gain, trend = 0.01, np.zeros(space.width)
    for _ in range(_GENERATIONS):
        size = space.sizes(best)[0]
        if size == 0 or gain < _RESOLUTION:
            break
        directions = _scatter(space, space.stretch(best, 1 / size), trend, rng)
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


def _scatter(space: Space, centre: Array, trend: Array, rng: np.random.Generator) -> Array:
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
