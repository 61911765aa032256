"""The search for the least risk or the largest probabilistic margin, on ever more samples."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy.stats import qmc

from ..sampling.schedule import Scheduler
from .box import DesignBox
from .calibration import Calibration
from .candidates import ALL_FAIL, ILL_POSED, CommonSamples, Score
from .optimiser import cma_verbosity_restored, new_optimiser

#: For each stage, the failures wanted among the samples, and the spread of the risks of a
#: generation, relative to the best, at which it ends.
_STAGES = ((30, 0.12), (120, 0.04), (480, 0.012))
#: The first step of the optimiser, in the unit cube.
_LOCAL_STEP, _WIDE_STEP = 0.035, 0.12
#: Up to this many values, scattered points cover the cube.
_FEW_VALUES = 3
#: The most searches from other starts, if one ends where every sample still fails.
_RESTARTS = 4


class DesignSearch:
    """The best values so far, which are valid whenever the search is cut short."""

    def __init__(self, box: DesignBox, start: dict[str, float], calibration: Calibration) -> None:
        self.box, self.calibration = box, calibration
        self.jury, self.rng = calibration.jury, calibration.rng
        self.values, self.best = start, Score(ILL_POSED + 1)
        self.candidates = 0
        #: Whether no failure is left to be found.
        self.is_flawless = False
        # The designs that were the best when the samples were last changed.
        self._anchors, self._wanted = [start], _STAGES[0][0]
        self._scheduler: tuple[CommonSamples, Scheduler] | None = None

    def run(self) -> None:
        """Search until more samples and more candidates bring no more."""
        with cma_verbosity_restored():
            self._run()

    def _run(self) -> None:
        size = len(self.box.free)
        self._try([self.values])
        scattered = qmc.Sobol(size, seed=self.rng)
        for attempt in range(_RESTARTS):
            if self.is_flawless:
                return
            # Many values have many local optima, and a start that works is worth more than a few
            # scattered points.
            step = _LOCAL_STEP
            if size <= _FEW_VALUES or self.best.value >= ALL_FAIL:
                points = scattered.random_base2(
                    math.ceil(math.log2(12 * size)) + max(attempt - 1, 0)
                )
                self._try([self.box.values(x) for x in points])
                step = _WIDE_STEP * (1 + attempt)
            optimiser = new_optimiser(self.box.point(self.values), step, self.rng)
            self._converge(optimiser, _STAGES[0][1] * max(1, size / 2))
            if self.best.value < ALL_FAIL:
                break
        for wanted, tolerance in _STAGES[1:]:
            if self.is_flawless or self.best.value >= ALL_FAIL:
                return
            self._wanted = wanted
            self._recalibrate(afresh=True)
            optimiser.sigma *= 2  # It has settled into the noise of the fewer samples.
            self._converge(optimiser, tolerance)
        if self.calibration.is_weighted and not self.is_flawless:
            self._recalibrate(afresh=True)

    def _converge(self, optimiser: Any, tolerance: float) -> None:
        """Run generations until a few in a row are all alike, or many have brought nothing."""
        size, alike, idle = len(self.box.free), 0, 0
        # With many values, the candidates are alike all along a valley that still falls.
        tolerance /= max(1, size / 2)
        # A risk is far more sensitive than its margin, the more so if it is small.
        tolerance *= (1 if self.calibration.risk is None else 3) * (
            8 if self.calibration.is_weighted else 1
        )
        while alike < 1 + size // 2 and idle < 6 + 4 * size and not self.is_flawless:
            points, before = optimiser.ask(), (self.best.value, self.calibration.samples)
            scores = self._try([self.box.values(x) for x in points])
            optimiser.tell(points, scores)
            gained = self.best.value < before[0] * (1 - tolerance / 4)
            idle = 0 if gained or self.calibration.samples is not before[1] else idle + 1
            spread = np.median(scores) - min(before[0], *scores)
            is_close = spread <= (tolerance * before[0] if before[0] < 0.8 * ALL_FAIL else 1e-4)
            alike = alike + 1 if is_close else 0

    def _try(self, designs: list[dict[str, float]]) -> list[float]:
        """Score some designs, and keep the best."""
        scores, earlier = [], self.best
        for values, score in zip(designs, self._scores(designs), strict=True):
            scores.append(score)
            # Of new designs that tie, one that saw all the samples is preferred.
            wins_tie = self.best is not earlier and score.rank < self.best.rank
            if score.value < self.best.value or wins_tie:
                self.values, self.best = values, score
        if self.best is not earlier:
            if self.best.failed is not None and self.calibration.is_stale(
                self.best.failed, self._wanted
            ):
                self._recalibrate()
            elif self.calibration.risk is not None and ALL_FAIL <= self.best.value < 2 * ALL_FAIL:
                self._recalibrate()  # The nominal system passes, so some smaller radius does too.
        return [score.value for score in scores]

    def _recalibrate(self, *, afresh: bool = False) -> None:
        """Fit the samples to the best design. They may then show that an earlier one was better."""
        calibration = self.calibration
        for _ in range(3):
            design = self.jury.family.design(self.values)
            assert design is not None
            if afresh and calibration.is_weighted and self.best.failed is not None:
                calibration.reweight(design, self.best.failed, self._wanted)
            failed, afresh = calibration.follow(design, self._wanted), False
            if failed is None:
                self.is_flawless, self.best = True, Score(0.0)
                return
            self.best = Score(calibration.samples.risk(failed), failed)
            rivals = [values for values in self._anchors[-3:] if values is not self.values]
            scores = list(self._scores(rivals)) if calibration.is_weighted else []
            if min((score.value for score in scores), default=math.inf) >= self.best.value:
                break
            self.values, self.best = min(
                zip(rivals, scores, strict=True), key=lambda pair: pair[1].value
            )
        self._anchors.append(self.values)

    def _scores(self, designs: list[dict[str, float]]) -> Iterator[Score]:
        """Each design races the best alone, so the scores do not depend on who works them out."""
        samples, resources = self.calibration.samples, self.calibration.resources
        if self._scheduler is None or self._scheduler[0] is not samples:
            race = partial(self.jury.score, samples)
            self._scheduler = (
                samples,
                Scheduler(resources.pool, race, Score.agrees, resources.clock),
            )
        tasks = [(values, self.best.failed, self.calibration.pace) for values in designs]
        for score in self._scheduler[1].map(tasks):
            self.candidates += 1
            yield score
            resources.count(score.evaluations)
