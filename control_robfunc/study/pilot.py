"""The short search that chooses the range of radii. Its samples are not counted."""

import math
from dataclasses import replace
from itertools import count

import numpy as np

from .._types import Array
from ..results.off_centre import off_centre, pole_at
from ..sampling.sampler import Sampler
from ..sampling.tally import FAILURES
from .problem import DesignSet, Problem
from .streams import PILOT

#: The range ends where the probability of failure is surely above this.
RISK = 0.05
SMALLEST, LARGEST = 1e-14, 1e11
_PROBE_SAMPLES = 128
#: A scan covers this ratio of radii.
_SPAN = 8.0


class NeverFails(ValueError):
    """The search found no failure at any size."""


def find_max_radius(problem: Problem, seed: int, samples: int) -> float:
    """A radius at which the robustness function is a little below 0.95.

    The search starts at the uncertainty as modelled and moves outwards in small steps, since a
    user's function may make no sense far beyond it.
    """
    problem = replace(problem, planned=2 * samples)
    search = _PilotSearch(problem, seed, directions=min(1500, max(400, samples // 8)))
    # Near the pole of a parameter's map its physical value grows without bound.
    ceiling = min(LARGEST, 0.99 * problem.model.space.radius_limit)
    radius, seen = min(1.0, ceiling), []
    share = search.probe(radius)
    while share > 0.3 and radius > SMALLEST:
        radius /= 3
        share = search.probe(radius)
    while True:
        seen.append((radius, share))
        if share > 0.75 * RISK and (crossing := search.scan(radius)) is not None:
            return min(_round_up(crossing), ceiling)
        if radius >= ceiling:
            break
        radius = min(ceiling, radius * (1.5 if radius < 8 else 3))
        share = search.probe(radius)
    # Failures within a band of sizes far below the start are too rare there to have been seen.
    peak, share = search.sweep(seen[0][0])
    if share > 0.75 * RISK and (crossing := search.scan(peak)) is not None:
        return min(_round_up(crossing), ceiling)
    seen = sorted([*seen, (peak, share)])
    worst = max(share for _, share in seen)
    if worst == 0:
        pole = pole_at(ceiling, off_centre(problem.model.space))
        raise NeverFails(
            f"the system never fails: no sample broke {problem.spec!r} at any size up to "
            f"{ceiling:.3g}{f', where {pole}' if pole else ''}. Give max_radius to run it all the "
            "same, or ask deterministic_margin for a proof."
        )
    # The curve levels off above 0.95, so show where it does.
    return min(ceiling, _round_up(3 * next(r for r, share in seen if share >= worst / 2)))


class _PilotSearch:
    def __init__(self, problem: Problem, seed: int, directions: int) -> None:
        self.problem, self.seed, self.directions, self.steps = problem, seed, directions, count()
        # Three standard errors past the risk, so that the true curve does cross it.
        self.target = RISK + 3 * math.sqrt(0.07 * 0.93 / directions)

    def probe(self, radius: float) -> float:
        """A rough probability of failure."""
        return float(self._failures(np.array([radius]), _PROBE_SAMPLES)[0])

    def sweep(self, radius: float) -> tuple[float, float]:
        """Roughly where, among all sizes up to this one, failure is likeliest, and how likely."""
        grid = np.geomspace(min(SMALLEST, radius / _SPAN), radius, 400)
        shares = self._failures(grid, _PROBE_SAMPLES)
        return float(grid[shares.argmax()]), float(shares.max())

    def scan(self, radius: float) -> float | None:
        """The first radius, up to this one, at which the risk reaches the target."""
        crossing = None
        while True:
            grid = radius * np.geomspace(1 / _SPAN, 1, 100)
            reached = np.flatnonzero(self._failures(grid, self.directions) >= self.target)
            if reached.size == 0:
                return crossing
            crossing = radius = float(grid[reached[0]])
            if reached[0] > 0:
                return crossing
            if radius < SMALLEST:
                raise ValueError(
                    f"samples fail at every size down to {SMALLEST:g}: the nominal system lies on "
                    "the very edge of its specification. Relax it, or give max_radius."
                )

    def _failures(self, grid: Array, directions: int) -> Array:
        evaluations = directions * (1 + math.log(grid[-1] / grid[0]))
        sampler = Sampler(
            self.problem.model.space,
            DesignSet([self.problem]).indicators(grid[-1], evaluations),
            grid,
            seed=self.seed,
            key=(PILOT, next(self.steps)),
            batch_size=directions,
        )
        table = sampler.tally(0, directions).counts[0].table
        return table.at(np.arange(grid.size))[:, FAILURES] / directions


def _round_up(radius: float) -> float:
    """To three digits, which reads well and hardly moves the end of the curve."""
    unit = 10.0 ** (math.floor(math.log10(radius)) - 2)
    return float(f"{math.ceil(radius / unit) * unit:.3g}")
