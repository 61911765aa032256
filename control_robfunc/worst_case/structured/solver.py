"""Tightening both bounds, with the work shared out by counting operations."""

import math
from collections.abc import Callable

import numpy as np

from ..._clock import Clock
from ..._types import Array
from .portfolio import Portfolio
from .problem import SingularityProblem
from .prover import Prover
from .race import PacedProof
from .search import LocalSearch, Starts
from .witness import Witnesses

#: The work, in nominal seconds, that the final radius gets before any smaller one is tried.
_HEAD_START = 0.25
#: The work that an infinite radius gets once no finite one is left to prove.
_LAST_RESORT = 2.0
#: Radii further than this factor from the small-gain estimate are lost in rounding errors.
_RANGE = 1e13
#: Once any radius is proved, the next is at least this share of the goal.
_LEAP = 0.52
#: The gap is slow to close after this work in nominal seconds, or this share of the time limit.
_SLOW_WORK, _SLOW_SHARE = 2.0, 0.15


class LowerBoundSearch:
    """The proof for one problem, above a radius that is already `proved`.

    Much of the work goes to the radius that would close the gap. The rest climbs towards it, so
    that there is a good lower bound whenever time runs out.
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
        self._attempts: list[Portfolio] = []
        self._goal_work = self._interim_work = 0.0
        #: The effort after which a smaller radius is set aside for one smaller still.
        self._allowance = 0.1 + (100 + 8 * problem.response.poles.size) * self.prover.cell_work
        self._stride, self._next_search = 4.0, 0.1
        #: Only guardians reach an infinite radius.
        self._unbounded = PacedProof(problem.guardians.prove(math.inf))

    @property
    def work(self) -> float:
        """The work so far, in nominal seconds."""
        return self._goal_work + self._interim_work

    def step(self, goal: float) -> Starts | None:
        """Do one round of work towards `goal`, and now and then return places worth a search."""
        attempt = self._top(goal) or self._interim(goal)
        allowance = _HEAD_START + self._interim_work if attempt else _LAST_RESORT
        if goal == math.inf and self._unbounded.advance(allowance):
            self.proved = goal
            return None
        if attempt is None:
            self.is_exhausted = True
            return None
        before = attempt.work
        attempt.step()
        if attempt.radius == goal:
            self._goal_work += attempt.work - before
        else:
            self._interim_work += attempt.work - before
        if attempt.is_complete:
            self.proved = attempt.radius
            self._allowance = max(self._allowance, 3 * attempt.effort)
            self._attempts = [other for other in self._attempts if other.radius > attempt.radius]
        elif failing := self.problem.guardians.suspects:
            self.problem.guardians.suspects = []
            return Starts(*map(np.array, zip(*failing, strict=True)))
        elif attempt.cover.suspects and (attempt.is_stuck or self.work >= self._next_search):
            # Searches grow rarer: the later they come, the less likely they are to find anything.
            self._next_search = 1.3 * self.work + 0.08
            suspects, attempt.cover.suspects = attempt.cover.suspects, None
            return suspects
        return None

    def _top(self, goal: float) -> Portfolio | None:
        """Bring the proof for `goal` up to date, and return it if it is its turn."""
        if goal == math.inf:
            return None
        # Cells that were cut to fit a much larger radius would only be in the way.
        near = [
            attempt for attempt in self._attempts if goal <= attempt.radius < goal * (1 + self.rtol)
        ]
        top = near[0] if near else Portfolio(self.prover, goal)
        if top.radius > goal:
            top.shrink(goal)
        self._attempts = [*(attempt for attempt in self._attempts if attempt.radius < goal), top]
        ratio = 2 if self.problem.guardians.are_formed else 1 if self.proved > goal / 2 else 1 / 6
        share = _HEAD_START + ratio * self._interim_work
        is_stuck = any(attempt.is_stuck for attempt in self._attempts)
        return top if self._goal_work <= share and not is_stuck else None

    def _interim(self, goal: float) -> Portfolio | None:
        """The lowest unfinished proof. One that is slow or stuck gets another below it."""
        if not self._attempts:
            radius = max(self.proved * self._stride, self.estimate / 2)
            self._stride = min(self._stride**1.5, 1e3)
            if radius > _RANGE * self.estimate:
                return None
            self._attempts.append(Portfolio(self.prover, radius))
        lowest = self._attempts[0]
        if not (lowest.is_stuck or lowest.effort > self._allowance or lowest.radius == goal):
            return lowest
        easy = min(0.7 * self.estimate, lowest.radius / (1.2 if lowest.radius == goal else 8))
        if self.problem.guardians.are_formed:
            # Unlike scalings, they reach well beyond the small-gain estimate at no more cost.
            easy = lowest.radius / 1.25
        if self.proved:
            radius = max(math.sqrt(self.proved * lowest.radius), easy)
            if lowest.radius == goal:
                # Much of the work goes to the boundary, and is the same for any radius.
                radius = max(radius, _LEAP * goal)
            has_room = lowest.radius > self.proved * (1 + self.rtol / 2)
        else:
            radius, has_room = easy, easy > min(self.estimate, goal) / _RANGE
        if radius == easy and not lowest.is_stuck:
            self._allowance *= 1.5
        if has_room:
            self._attempts.insert(0, Portfolio(self.prover, radius))
        return None if self._attempts[0].is_stuck else self._attempts[0]


class Solver:
    """The bounds over all the problems of one specification. They are valid at every moment."""

    def __init__(
        self,
        witnesses: Witnesses,
        rtol: float,
        clock: Clock,
        explore: Callable[[], Array | None] | None = None,
    ) -> None:
        self.witnesses, self.rtol, self.clock = witnesses, rtol, clock
        #: A search by samples, to be called once if the gap is slow to close. It gives a failure
        #: that is well below the best so far, or None.
        self._explore = explore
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
        searches = [own for own in searches if not any(p.implies(own.problem) for p in problems)]
        while searches:
            bound = min(searches, key=lambda bound: bound.proved)
            self.lower = bound.proved
            if self.lower >= self.goal or bound.is_exhausted:
                return
            if suspects := bound.step(self.goal):
                self._search(bound, suspects)
            if self._explore is not None and self._is_slow(searches):
                explore, self._explore = self._explore, None
                if (sample := explore()) is not None:
                    seed = self.witnesses.adopt(sample)
                    direction = seed / self.witnesses.best.size
                    for own in searches:
                        self._search(own, own.search.along(direction))

    def _is_slow(self, searches: list[LowerBoundSearch]) -> bool:
        work = sum(bound.work for bound in searches)
        return work > _SLOW_WORK or self.clock.elapsed > _SLOW_SHARE * self.clock.seconds

    def _search(self, bound: LowerBoundSearch, starts: Starts) -> None:
        structure, curve = bound.problem.structure, bound.problem.curve
        for size, x, t in bound.search.run(starts):
            if size > self.witnesses.best.size * (1 - min(1e-6, self.rtol / 100)):
                continue
            point = np.zeros(self.witnesses.space.width)
            point[structure.sources[structure.grows]] = x[structure.grows]
            if self.witnesses.offer(point, curve.pole_at(t)):
                break
