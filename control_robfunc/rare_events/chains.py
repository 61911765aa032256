"""Markov chains that wander among failures."""

from collections.abc import Callable

import numpy as np

from .._types import Array
from .event import Event

#: The factors on a step that is accepted, and on one that is not. About a third then are.
_LONGER, _SHORTER = 1.5, 0.8
#: After this many refusals in a row the region must be tiny, and steps shrink faster.
_STUCK = 6


class Chains:
    """Independent chains, whose moves leave the standard normal distribution unchanged.

    They are preconditioned Crank–Nicolson moves of two kinds in turn. A short step in all variables
    suits a small region; a long step in some of them frees the variables that do not matter.
    Nothing is resampled, so a chain in a faint region is never lost to a stronger one.
    """

    def __init__(self, states: Array, rng: np.random.Generator) -> None:
        self.states, self.rng, self.moves = np.array(states), rng, 0
        #: For each chain, the length of the first kind and the share of variables in the second.
        self.steps = np.full((2, len(states)), 0.3)
        self.refusals = np.zeros(len(states), dtype=int)

    def propose(self, rows: Array) -> Array:
        """A candidate for each of some chains."""
        self.moves += 1
        rng, old, steps = self.rng, self.states[rows], self.steps[self.moves % 2, rows, None]
        if self.moves % 2 == 0:
            return np.sqrt(1 - steps**2) * old + steps * rng.standard_normal(old.shape)
        lots = rng.random(old.shape)
        chosen = np.nonzero(lots <= np.maximum(steps, lots.min(axis=1, keepdims=True)))
        lengths = rng.uniform(0.3, 1, len(old))[chosen[0]]
        old[chosen] *= np.sqrt(1 - lengths**2)
        old[chosen] += lengths * rng.standard_normal(lengths.size)
        return old

    def update(self, rows: Array, candidates: Array, accepted: Array) -> None:
        """Move the chains whose candidates were accepted, and adapt the steps."""
        self.states[rows[accepted]] = candidates[accepted]
        kind, least = self.moves % 2, 0.5 / self.states.shape[1]
        factors = np.where(accepted, _LONGER, _SHORTER)
        if kind == 0:
            self.refusals[rows] = refusals = np.where(accepted, 0, self.refusals[rows] + 1)
            factors[refusals > _STUCK], least = 0.3, 1e-15
        self.steps[kind, rows] = np.clip(self.steps[kind, rows] * factors, least, 1)

    @property
    def is_stuck(self) -> Array:
        """Which chains have yet to find a step that is short enough."""
        return self.refusals > _STUCK

    def paths(self, event: Event, rows: Array, length: int) -> Array:
        """Let some chains wander, and give `length` states of each, two moves apart."""
        paths, as_it_is = np.empty((rows.size, length, event.dimension)), np.ones(rows.size)
        for k in range(2 * length if rows.size else 0):
            self.advance(rows, lambda candidates: event.fails(candidates, as_it_is))
            paths[:, k // 2] = self.states[rows]
        return paths

    def advance(self, rows: Array, accepts: Callable[[Array], Array]) -> None:
        """One move of some chains."""
        candidates = self.propose(rows)
        self.update(rows, candidates, accepts(candidates))
