"""Tightening both bounds, with the work shared out by a rule that never looks at the clock."""

import math

import numpy as np

from ..._types import Array
from .clock import Clock
from .cover import Cover, Prover
from .problem import Problem
from .search import Search, Starts
from .witness import Witnesses

#: The work, in nominal seconds, that the final radius gets before any smaller one is tried.
_HEAD_START = 0.25
#: Radii further than this factor from the small-gain estimate are lost in rounding errors.
_RANGE = 1e13


class Ladder:
    """The proof for one problem.

    Half the work goes to the radius that would close the gap. The rest climbs towards it, so that
    there is a good lower bound whenever time runs out.
    """

    def __init__(self, problem: Problem, rtol: float, clock: Clock) -> None:
        self.problem, self.rtol = problem, rtol
        self.prover, self.search = Prover(problem, rtol, clock), Search(problem, clock)
        self.gains = self.search.gains()
        #: Roughly the radius that the small-gain theorem gives.
        self.estimate = 1 / max(float(self.gains.max()), 1e-100)
        self.proved = 0.0
        #: The unfinished proofs, by increasing radius.
        self._covers: list[Cover] = []
        self._goal_work = self._rung_work = 0.0
        self._allowance = 0.1 + (100 + 8 * problem.response.poles.size) * self.prover.cell_work
        self._stride, self._next_search = 4.0, 0.1

    @property
    def _work(self) -> float:
        return self._goal_work + self._rung_work

    def step(self, goal: float) -> Starts | None:
        """Do one round of work towards `goal`, and now and then return places worth a search.

        Raises `StopIteration` when nothing more can be proved.
        """
        cover = self._choose(goal)
        before = cover.work
        cover.step()
        if cover.radius == goal:
            self._goal_work += cover.work - before
        else:
            self._rung_work += cover.work - before
        if cover.is_complete:
            self.proved = cover.radius
            self._allowance = max(self._allowance, 3 * cover.work)
            self._covers = [other for other in self._covers if other.radius > cover.radius]
        elif cover.suspects and (cover.is_stuck or self._work >= self._next_search):
            # Searches grow rarer: the later they come, the less likely they are to find anything.
            self._next_search = 1.3 * self._work + 0.08
            suspects, cover.suspects = cover.suspects, None
            return suspects
        return None

    def _choose(self, goal: float) -> Cover:
        covers = self._covers
        below = [cover for cover in covers if cover.radius < goal]
        if goal < math.inf:
            # Cells that were cut to fit a much larger radius would only be in the way.
            near = [cover for cover in covers if goal <= cover.radius < goal * (1 + self.rtol)]
            top = near[0] if near else Cover(self.prover, goal)
            if top.radius > goal:
                top.shrink(goal)
            covers[:] = [*below, top]
            share = _HEAD_START + (self._rung_work if self.proved else self._rung_work / 4)
            if self._goal_work <= share and not any(cover.is_stuck for cover in covers):
                return top
        if not covers:
            radius = self.proved * self._stride if self.proved else self.estimate / 2
            self._stride = min(self._stride**1.5, 1e3)
            if radius > _RANGE * self.estimate:
                raise StopIteration
            covers.append(Cover(self.prover, radius))
        lowest = covers[0]
        if lowest.is_stuck or lowest.work > self._allowance or lowest.radius == goal:
            if not self.proved:
                radius = min(
                    0.7 * self.estimate, lowest.radius / (1.2 if lowest.radius == goal else 8)
                )
                has_room = radius > min(self.estimate, goal) / _RANGE
                self._allowance *= 1 if lowest.is_stuck else 1.5
            else:
                radius = math.sqrt(self.proved * lowest.radius)
                has_room = lowest.radius > self.proved * (1 + self.rtol / 2)
            if has_room:
                covers.insert(0, Cover(self.prover, radius))
            elif lowest.is_stuck:
                raise StopIteration
        return covers[0]


class Solver:
    """The bounds over all the problems of one specification. They are valid at every moment."""

    def __init__(self, witnesses: Witnesses, rtol: float, clock: Clock) -> None:
        self.witnesses, self.rtol, self.clock = witnesses, rtol, clock
        self._ladders: list[Ladder] | None = None

    @property
    def lower(self) -> float:
        """The radius that is proved."""
        if self._ladders is None:
            return 0.0
        return min((ladder.proved for ladder in self._ladders), default=math.inf)

    def run(self, problems: list[Problem], seeds: list[Array]) -> None:
        """Work until the bounds meet or can get no closer. `seeds` are points known to fail."""
        ladders = [Ladder(problem, self.rtol, self.clock) for problem in problems]
        self._ladders = ladders = sorted(ladders, key=lambda ladder: ladder.estimate)
        for ladder in ladders:
            has_gain = not ladder.problem.structure.grows.all()
            if has_gain or ladder.estimate < self._goal():
                self._search(ladder, ladder.search.survey(ladder.gains))
                for seed in seeds:
                    if self.witnesses.best.size >= self.witnesses.space.sizes(seed[None])[0]:
                        sources = np.minimum(ladder.problem.structure.sources, seed.size - 1)
                        self._search(ladder, ladder.search.along(seed[sources] / self._size(seed)))
        while self.lower < (goal := self._goal()):
            ladder = min(ladders, key=lambda ladder: ladder.proved)
            try:
                suspects = ladder.step(goal)
            except StopIteration:
                return
            if suspects is not None:
                self._search(ladder, suspects)

    def _size(self, point: Array) -> float:
        return float(self.witnesses.space.sizes(point[None])[0]) or 1.0

    def _goal(self) -> float:
        ceiling = min(self.witnesses.best.size, self.witnesses.space.radius_limit)
        return ceiling / (1 + 0.98 * self.rtol)

    def _search(self, ladder: Ladder, starts: Starts) -> None:
        structure, curve = ladder.problem.structure, ladder.problem.curve
        for size, x, t in ladder.search.run(starts):
            if size > self.witnesses.best.size * (1 - min(1e-6, self.rtol / 100)):
                continue
            point = np.zeros(self.witnesses.space.width)
            point[structure.sources[structure.grows]] = x[structure.grows]
            if self.witnesses.offer(point, curve.pole_at(t)):
                break
