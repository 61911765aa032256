"""Tuning on a growing set of scenarios, as Apkarian, Dao and Noll do (IEEE TAC 60, 2015).

Rounds alternate. The optimiser improves the design on the scenarios, and then an adversary looks
for what they miss. Constraints enter by Huard's method of centres: with c the cost and c* that of
the best design that passes, candidates are ranked by max(c - c*, -slack). That is negative just for
those that pass and are better. Each term is scaled by its spread within the generation.
"""

import math
from typing import Any

import numpy as np
from scipy.stats import qmc

from .._types import Array
from ..sampling.schedule import Scheduler
from ..study.failure_event import Resources
from .box import DesignBox
from .optimiser import cma_verbosity_restored, new_optimiser
from .scenarios import NO_SYSTEM, Adversary, Assessed, Merit, ScenarioJury

#: The first step of the optimiser in the unit cube, and the least with which a round starts.
_FIRST_STEP, _LEAST_STEP = 0.15, 0.01
#: The optimiser has come to rest if some generations gain less than this fraction.
_GAIN = 1e-3
#: The optimiser starts afresh if new scenarios move the best design by so many of its steps.
_FAR = 5
#: The most searches from other starts, if one ends with no design that passes.
_RESTARTS = 3
#: The most rounds of one search.
_ROUNDS = 60
#: The shares of the time left that the optimiser and the adversary get in one round.
_ROUND_SHARE, _ADVERSARY_SHARE = 0.25, 0.3
#: With less than this share of the time left, a design that passes comes before a better one.
_LATE = 0.4


class ScenarioSearch:
    """The `incumbent` is the best design that has been examined, whenever the search ends."""

    def __init__(
        self,
        box: DesignBox,
        start: dict[str, float],
        jury: ScenarioJury,
        adversary: Adversary,
        rng: np.random.Generator,
        resources: Resources,
    ) -> None:
        self.box, self.jury, self.adversary, self.rng = box, jury, adversary, rng
        self.resources, self.candidates = resources, 0
        #: The best values on the scenarios as they stand, and their merit.
        self.values, self.best = start, Merit(math.inf, NO_SYSTEM - 1)
        self.incumbent: Assessed | None = None
        #: Earlier best designs, one of which may be the best again once the scenarios change.
        self._anchors = [start]
        self._scheduler = Scheduler(resources.pool, jury, Merit.agrees, resources.clock)
        #: Grows with every gain, by about its relative size.
        self._progress = 0.0

    def run(self) -> None:
        """Search until the scenarios tell the truth about a design that cannot be bettered."""
        size = len(self.box.free)
        with cma_verbosity_restored():
            self._rescore()
            for attempt in range(_RESTARTS):
                step = 3 * _LEAST_STEP
                if attempt or len(self._anchors) == 1:
                    scattered = qmc.Sobol(size, seed=self.rng)
                    points = scattered.random_base2(math.ceil(math.log2(8 * size)) + attempt)
                    self._try([self.box.values(x) for x in points])
                    step = _FIRST_STEP * (1 + attempt)
                self._rounds(new_optimiser(self.box.point(self.values), step, self.rng))
                if self._has_passed:
                    return

    @property
    def _has_passed(self) -> bool:
        return self.incumbent is not None and self.incumbent.merit.slack >= 0

    def _rounds(self, optimiser: Any) -> None:
        for _ in range(_ROUNDS):
            is_at_rest = self._descend(optimiser)
            if (design := self.jury.family.candidate(self.values)) is None:
                return
            clock = self.resources.clock.share(_ADVERSARY_SHARE)
            found = self.adversary.examine(design, self.best, clock)
            if self.incumbent is None or found.merit.rank <= self.incumbent.merit.rank:
                self.incumbent = found
            if found.is_settled and is_at_rest:
                return
            self._anchors.append(self.values)
            self._rescore()
            best = self.box.point(self.values)
            jump = np.abs(best - self.box.point(design.values)).max(initial=0.0)
            if jump > _FAR * max(optimiser.stds.max(), _LEAST_STEP):
                # Its small steps would not get here before it seemed to have come to rest.
                optimiser = new_optimiser(best, min(jump / 2, _FIRST_STEP), self.rng)
            elif not found.is_settled:
                optimiser.sigma *= max(1.0, _LEAST_STEP / optimiser.stds.max())

    def restart(self) -> None:
        """Forget the incumbent, which has been found wanting. `run` goes on from where it was."""
        self.incumbent = None

    def _rescore(self) -> None:
        """Find the best of the earlier designs on scenarios that have changed."""
        rivals = [self.values, *self._anchors[-4:]]
        rivals += [self.incumbent.values] if self.incumbent else []
        self.best = Merit(math.inf, NO_SYSTEM - 1)
        self._try(list({id(values): values for values in rivals}.values()))

    def _descend(self, optimiser: Any) -> bool:
        """Run some generations, and say whether they have come to rest.

        Rounds grow shorter as time runs out. At last, with no design in hand that is known to
        pass, a round ends at the first that does on the scenarios.
        """
        size, clock = len(self.box.free), self.resources.clock
        window, marks, own = 4 + size, [self._progress], clock.share(_ROUND_SHARE)
        for _ in range(2 * window):
            is_late = not self._has_passed and clock.left < _LATE * clock.seconds
            if len(marks) > 1 and (not own.allows() or (is_late and self.best.slack >= 0)):
                return False
            points, level = optimiser.ask(), self.best
            merits = self._try([self.box.values(x) for x in points])
            optimiser.tell(points, self._ranks(merits, level).tolist())
            marks.append(self._progress)
            is_narrow = optimiser.stds[:size].max() < self.adversary.resting_step
            if len(marks) > window and marks[-1] - marks[-1 - window] < _GAIN and is_narrow:
                return True
        return marks[-1] - marks[0] < _GAIN / 10

    def _ranks(self, merits: list[Merit], level: Merit) -> Array:
        costs, slacks = np.array(merits).T
        if self.jury.objective is None or level.slack < 0 or not math.isfinite(level.cost):
            return -slacks
        changes, shortfalls = _scaled(costs - level.cost), _scaled(-slacks)
        # The last term breaks ties, as where a slack is the same for all.
        return np.maximum(changes, shortfalls) + 0.01 * (changes + shortfalls)

    def _try(self, designs: list[dict[str, float]]) -> list[Merit]:
        """Score some designs, and keep the best."""
        scenarios, merits = self.adversary.scenarios, []
        for merit in self._scheduler.map([(scenarios, values) for values in designs]):
            merits.append(merit)
            self.candidates += 1
            self.resources.count(1)
        for k in sorted(range(len(designs)), key=lambda k: merits[k].rank):
            if not merits[k].rank < self.best.rank:
                break
            if merits[k].slack >= 0:
                merits[k] = self.jury(scenarios, designs[k], is_careful=True)
            if merits[k].rank < self.best.rank:
                self._adopt(designs[k], merits[k])
                break
        return merits

    def _adopt(self, values: dict[str, float], merit: Merit) -> None:
        before, self.values, self.best = self.best, values, merit
        is_margin = self.jury.objective is None and merit.slack >= 0
        design = self.jury.family.candidate(values) if is_margin else None
        if design is not None and (gain := self.adversary.press(design)):
            self.best = self.jury(self.adversary.scenarios, values)
            self._progress += gain
            return
        is_cost = self.jury.objective is not None and min(before.slack, merit.slack) >= 0
        pair = (before.cost, merit.cost) if is_cost else (before.slack, merit.slack)
        self._progress += _relative(*pair)


def _relative(a: float, b: float) -> float:
    """The distance of two numbers, as a part of the larger. It is 1 if one is infinite."""
    if a == b:
        return 0.0
    return abs(a - b) / max(abs(a), abs(b)) if math.isfinite(a - b) else 1.0


def _scaled(numbers: Array) -> Array:
    """The numbers in units of their median size, drawn in on a logarithmic scale."""
    sizes = np.abs(numbers[np.isfinite(numbers) & (numbers != 0)])
    unit = np.median(sizes) if sizes.size else 1.0
    return np.arcsinh(np.clip(numbers, -1e9 * unit, 1e9 * unit) / unit)
