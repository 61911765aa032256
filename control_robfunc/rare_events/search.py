"""Finding the regions in which failures lie. What is found here is never counted."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import gammaincc

from .._types import Array
from .chains import Chains
from .components import Component
from .event import Event

#: The factors on the normal variables in a scan. Small ones magnify islands near the centre, and
#: large ones press the samples into the tails, or into the corners of a box. None shifts all the
#: variables together instead, towards the two corners that chance would never pick out of many.
_SCALES = (0.2, 0.5, 1.5, 2.0, 3.0, 5.0, None)
#: The factors on the distribution itself, tried in turn until failures are `_COMMON`.
_WIDENINGS = (1.02, 1.1, 1.25, 1.5, 1.8, 2.2, 2.7, 3.3, 4.0, 5.5, 8.0)
_COMMON = 0.2
#: The moves between two looks at a chain's progress, and the most looks.
_WINDOW, _WINDOWS = 30, 40
#: The states that are recorded of each chain.
_PATH_LENGTH = 32
#: Failures farther out than this probability are ignored, as their weights would underflow.
_NEGLIGIBLE = 1e-100


class Exclusion:
    """Keeps a search away from the regions already known, which would draw in every chain."""

    def __init__(self, dimension: int, components: Sequence[Component] = ()) -> None:
        self.directions = np.empty((0, dimension))
        for mean in (component.mean for component in components):
            length = np.linalg.norm(mean)
            if length > 1.5 and (self.directions @ mean < 0.8 * length).all():
                self.directions = np.vstack([self.directions, mean / length])

    def __call__(self, samples: Array) -> Array:
        """The samples, drawn back to half a standard deviation in the direction of each region."""
        if not len(self.directions):
            return samples
        return samples - np.maximum(samples @ self.directions.T - 0.5, 0) @ self.directions


def search(
    event: Event, rng: np.random.Generator, count: int, exclusion: Exclusion, failures: Array
) -> Array:
    """The paths of chains in as many regions as possible, those of some known `failures` included.

    About `count` chains start where a wider distribution fails, and each narrows its own.
    """
    starts, widening = _scan(event, rng, count, exclusion)
    chains = Chains(np.vstack([failures, starts]), rng)
    excess = np.r_[np.zeros(len(failures)), np.log(widening)]
    arrived = _narrow(event, chains, excess, exclusion)
    squares = np.square(chains.states).sum(axis=1)
    arrived &= gammaincc(event.dimension / 2, squares / 2) > _NEGLIGIBLE
    return chains.paths(event, np.flatnonzero(arrived), _PATH_LENGTH)


def _scan(
    event: Event, rng: np.random.Generator, count: int, exclusion: Exclusion
) -> tuple[Array, Array]:
    """Up to `count` failures of wider distributions, with the widening of each."""
    samples = max(256, event.plain_samples // 32)
    found: list[tuple[int, Array, float]] = []
    for scale, widening in [*((s, 1.0) for s in _SCALES), *((1.0, w) for w in _WIDENINGS)]:
        size, failed = samples if widening == 1 else min(samples, 1024), []
        for n in event.batches(size):
            normals = rng.standard_normal((n, event.dimension))
            normals = exclusion(
                normals + 2 * rng.standard_normal((n, 1)) if scale is None else scale * normals
            )
            failed.append(normals[event.fails(normals, np.full(n, widening))])
        own = np.concatenate(failed)
        found += [(k, row, widening) for k, row in enumerate(own[:count])]
        if widening > 1 and len(own) > _COMMON * size:
            break
    # Every width has its turn, since each favours other regions.
    chosen = sorted(found, key=lambda entry: entry[0])[:count]
    starts = np.array([row for _, row, _ in chosen]).reshape(-1, event.dimension)
    return starts, np.array([widening for _, _, widening in chosen])


def _narrow(event: Event, chains: Chains, excess: Array, exclusion: Exclusion) -> Array:
    """Bring `excess`, the log of each chain's widening, to 0, and let the chain settle there.

    A chain that stalls is let into the known regions, and given up if it stalls again. The result
    says which chains arrived.
    """
    n, d = chains.states.shape
    cuts, excluded = excess / 8, (excess > 0) & bool(len(exclusion.directions))
    rows, lengths, has_moved = np.arange(n), np.full(n, np.inf), np.zeros(n, dtype=bool)
    for _ in range(_WINDOWS):
        if not rows.size:
            break
        before, earlier, lengths = excess.copy(), lengths, np.zeros(n)
        for _ in range(_WINDOW):
            # A chain that has just moved may have room to narrow, and spends its turn on that.
            moving, narrowing = rows[~has_moved[rows]], rows[has_moved[rows]]
            candidates = chains.propose(moving)
            if (held := excluded[moving]).any():
                candidates[held] = exclusion(candidates[held])
            lower = np.maximum(excess[narrowing] - cuts[narrowing], 0)
            trials = np.concatenate([candidates, chains.states[narrowing]])
            failed = event.fails(trials, np.exp(np.concatenate([excess[moving], lower])))
            accepted, holds = failed[: moving.size], failed[moving.size :]
            chains.update(moving, candidates, accepted)
            excess[narrowing[holds]] = lower[holds]
            cuts[narrowing] = np.minimum(
                cuts[narrowing] * np.where(holds, 1.7, 0.5), excess[narrowing]
            )
            has_moved[narrowing], has_moved[moving] = False, accepted & (excess[moving] > 0)
            lengths += np.einsum("ij,ij->i", chains.states, chains.states) / _WINDOW
        stalled = (excess > 0.96 * before) & (excess > 0)
        steady = np.abs(lengths - earlier) < 2 + math.sqrt(d)
        settled = (before == 0) & steady & ~chains.is_stuck
        rows = rows[~(settled | (stalled & ~excluded))[rows]]
        excluded &= ~stalled & (excess > 0)
    return excess == 0


def descend_slack(event: Event, rng: np.random.Generator, count: int) -> Array:
    """Failures that are reached by following the slack downhill, which can be tiny islands."""
    normals = rng.standard_normal((8 * count, event.dimension))
    if (slack := event.slack(normals)) is None:
        return normals[:0]
    # The most promising starts, and as many at random.
    rows = np.union1d(np.argsort(slack)[: count // 2], np.arange(count // 2))
    chains, slack = Chains(normals[rows], rng), slack[rows]
    rows, gains = np.flatnonzero((slack > 0) & (slack < np.inf)), np.zeros(len(rows))
    for _ in range(_WINDOWS // 5):
        watched, before = rows, slack[rows]
        for _ in range(_WINDOW):
            if not rows.size:
                break
            candidates = chains.propose(rows)
            if (found := event.slack(candidates)) is None:
                return normals[:0]
            chains.update(rows, candidates, better := found < slack[rows])
            slack[rows[better]] = found[better]
            rows = rows[slack[rows] > 0]
        gained = before - slack[watched]
        promising = (gained > 0.1 * before) | (gained > gains[watched])
        rows, gains[watched] = watched[promising & (slack[watched] > 0)], gained
    ends = chains.states[slack <= 0]
    return ends[event.fails(ends, np.ones(len(ends)))]
