"""Tightening both bounds, with the work shared out by a rule that never looks at the clock."""

import math

import numpy as np

from ..._types import Array
from .clock import Clock
from .cover import Cover
from .problem import SingularityProblem
from .prover import Prover
from .search import LocalSearch, Starts
from .witness import Witnesses

#: The work, in nominal seconds, that the final radius gets before any smaller one is tried.
_HEAD_START = 0.25
#: Radii further than this factor from the small-gain estimate are lost in rounding errors.
_RANGE = 1e13


class LowerBoundSearch:
    """The proof for one problem, above a radius that is already `proved`.

    Half the work goes to the radius that would close the gap. The rest climbs towards it, so that
    there is a good lower bound whenever time runs out.
    """

    def __init__(
        self, problem: SingularityProblem, proved: float, rtol: float, clock: Clock
    ) -> None:
        self.problem, self.proved, self.rtol = problem, proved, rtol
        self.prover, self.search = Prover(problem, rtol, clock), LocalSearch(problem, clock)
        #: Roughly the radius that the small-gain theorem gives.
        self.estimate = 1 / max(float(self.search.gains.max()), 1e-100)
        #: Whether nothing more can be proved.
        self.is_exhausted = False
        #: The unfinished proofs, by increasing radius.
        self._covers: list[Cover] = []
        self._goal_work = self._rung_work = 0.0
        #: The work after which a rung is set aside for a lower one.
        self._allowance = 0.1 + (100 + 8 * problem.response.poles.size) * self.prover.cell_work
        self._stride, self._next_search = 4.0, 0.1

    def step(self, goal: float) -> Starts | None:
        """Do one round of work towards `goal`, and now and then return places worth a search."""
        # No cover reaches an infinite goal, and most reach a finite one sooner than guardians do.
        is_slow = goal == math.inf or self._goal_work + self._rung_work > _HEAD_START
        if is_slow and self.problem.guardians.prove(goal):
            self.proved = goal
            return None
        cover = self._top(goal) or self._rung(goal)
        if cover is None:
            self.is_exhausted = True
            return None
        before = cover.work
        cover.step()
        if cover.radius == goal:
            self._goal_work += cover.work - before
        else:
            self._rung_work += cover.work - before
        work = self._goal_work + self._rung_work
        if cover.is_complete:
            self.proved = cover.radius
            self._allowance = max(self._allowance, 3 * cover.work)
            self._covers = [other for other in self._covers if other.radius > cover.radius]
        elif cover.suspects and (cover.is_stuck or work >= self._next_search):
            # Searches grow rarer: the later they come, the less likely they are to find anything.
            self._next_search = 1.3 * work + 0.08
            suspects, cover.suspects = cover.suspects, None
            return suspects
        return None

    def _top(self, goal: float) -> Cover | None:
        """Bring the proof for `goal` up to date, and return it if it is its turn."""
        if goal == math.inf:
            return None
        # Cells that were cut to fit a much larger radius would only be in the way.
        near = [cover for cover in self._covers if goal <= cover.radius < goal * (1 + self.rtol)]
        top = near[0] if near else Cover(self.prover, goal)
        if top.radius > goal:
            top.shrink(goal)
        self._covers = [*(cover for cover in self._covers if cover.radius < goal), top]
        share = _HEAD_START + (self._rung_work if self.proved else self._rung_work / 4)
        is_stuck = any(cover.is_stuck for cover in self._covers)
        return top if self._goal_work <= share and not is_stuck else None

    def _rung(self, goal: float) -> Cover | None:
        """The lowest unfinished proof. One that is slow or stuck gets another below it."""
        if not self._covers:
            radius = max(self.proved * self._stride, self.estimate / 2)
            self._stride = min(self._stride**1.5, 1e3)
            if radius > _RANGE * self.estimate:
                return None
            self._covers.append(Cover(self.prover, radius))
        lowest = self._covers[0]
        if not (lowest.is_stuck or lowest.work > self._allowance or lowest.radius == goal):
            return lowest
        easy = min(0.7 * self.estimate, lowest.radius / (1.2 if lowest.radius == goal else 8))
        if self.proved:
            radius = max(math.sqrt(self.proved * lowest.radius), easy)
            has_room = lowest.radius > self.proved * (1 + self.rtol / 2)
        else:
            radius, has_room = easy, easy > min(self.estimate, goal) / _RANGE
        if radius == easy and not lowest.is_stuck:
            self._allowance *= 1.5
        if has_room:
            self._covers.insert(0, Cover(self.prover, radius))
        return None if self._covers[0].is_stuck else self._covers[0]


class Solver:
    """The bounds over all the problems of one specification. They are valid at every moment."""

    def __init__(self, witnesses: Witnesses, rtol: float, clock: Clock) -> None:
        self.witnesses, self.rtol, self.clock = witnesses, rtol, clock
        #: The radius that is proved.
        self.lower = 0.0

    @property
    def goal(self) -> float:
        """The radius that closes the gap, with a little to spare for rounding."""
        return self.witnesses.ceiling / (1 + 0.98 * self.rtol)

    def run(
        self, problems: list[SingularityProblem], poles_safe: float, seed: Array | None
    ) -> None:
        """Work until the bounds meet or can get no closer.

        No pole leaves its region below the radius `poles_safe`. `seed` is a point known to fail.
        """
        safe = [0.0 if p.has_gain else max(poles_safe, p.crude_bound(self.clock)) for p in problems]
        self.lower = min(safe, default=math.inf)
        pairs = zip(problems, safe, strict=True)
        searches = [
            LowerBoundSearch(problem, radius, self.rtol, self.clock) for problem, radius in pairs
        ]
        searches.sort(key=lambda bound: bound.estimate)
        seed_size = math.inf if seed is None else self.witnesses.best.size
        for bound in searches:
            # The estimate says nothing where the block of a gain limit does not grow with the rest.
            if bound.problem.has_gain or bound.estimate < self.goal:
                self._search(bound, bound.search.survey())
                if seed is not None and self.witnesses.best.size == seed_size > 0:
                    self._search(bound, bound.search.along(seed / seed_size))
        while searches:
            bound = min(searches, key=lambda bound: bound.proved)
            self.lower = bound.proved
            if self.lower >= self.goal or bound.is_exhausted:
                return
            if suspects := bound.step(self.goal):
                self._search(bound, suspects)

    def _search(self, bound: LowerBoundSearch, starts: Starts) -> None:
        structure, curve = bound.problem.structure, bound.problem.curve
        for size, x, t in bound.search.run(starts):
            if size > self.witnesses.best.size * (1 - min(1e-6, self.rtol / 100)):
                continue
            point = np.zeros(self.witnesses.space.width)
            point[structure.sources[structure.grows]] = x[structure.grows]
            if self.witnesses.offer(point, curve.pole_at(t)):
                break
