"""Verifying the requirements of one condition, for as long as some time allows.

The error probability α = 1 - confidence of a cell is spent as follows. Its plain samples give a
confidence sequence at α / 2, which may be looked at any number of times. Its j-th run of
importance sampling, from j = 0, gets α / 2^(j + 2). These add up to less than α, so all the
intervals of a cell hold at once, whichever of them ends the work. Proofs spend nothing.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._clock import Clock, OutOfTimeError, Pace, now
from .._types import Array
from .._warnings import collected_warnings
from ..bounding.risk_bounds import bound_risk, bounds_obstacle
from ..distributions.distribution import Distribution
from ..rare_events.tallies import Accuracy
from ..results.assessment import NOT_MET, PROVED, UNDECIDED
from ..results.risk import Risk
from ..sampling.sampler import stream
from ..sampling.sequential import confidence_sequence
from ..sampling.workers import WorkerPool
from ..specs.doubts import doubts_about
from ..specs.specification import Specification, bind
from ..study.completed_run import failure_at
from ..study.failure_event import Assessor, FailureEvent, Resources
from ..study.problem import Problem, nominal_failure
from ..study.risk_run import run_risk
from ..worst_case.extreme import scattered_starts
from ..worst_case.metrics import WorstCaseSearch
from ..worst_case.proof import obstacle, prove_up_to
from .condition import OperatingCondition
from .standing import Standing

#: The keys of the random streams, after that of `monte_carlo`.
_PLAIN, _LOOKS = 33, 34
#: The plain samples that every cell gets, and the most of one draw.
_GLANCE, _LARGEST_DRAW = 2048, 1 << 14
#: Fewer samples than this may decide a verdict, but tell a reviewer too little of the risk.
_FEWEST = 256
#: With no failure, the confidence sequence clears a risk p after about this many times 1 / p.
_CLEARING = 8
#: Importance sampling takes over beyond the first count of plain samples if those would be slow,
#: and beyond the second in any case.
_MANY_SAMPLES, _TOO_MANY_SAMPLES = 2e4, 2e6
#: An interval that lies within this fraction of the allowed risk is not narrowed any more.
_TIE = 0.01
#: The failures that are kept, and the points that are scattered to start a search.
_KEPT, _STARTS = 256, 128
#: The seconds that a proof gets if no verdict waits for it.
_BRIEF = 1.0
#: With more parameters than this, boxes seldom bound a risk better than the margin does.
_MOST_BOUNDED = 7
#: The tolerance of the bounds on the worst values.
_RTOL = 1e-3


@dataclass(frozen=True)
class Examiner:
    """The whole problem, as a function that workers can call on one condition."""

    conditions: Sequence[OperatingCondition]
    specs: Sequence[Specification]
    radius: float
    confidence: float
    seed: int

    def __call__(self, index: int, standings: list[Standing], seconds: float) -> list[Standing]:
        """Bring the `standings` of one condition forward in place, and return them."""
        cells = [
            _Examinee(self, self.conditions[index], spec, standing)
            for spec, standing in zip(self.specs, standings, strict=True)
            if not standing.is_finished
        ]
        with suppress(OutOfTimeError):
            _examine(cells, Clock(seconds))
        return standings


def _examine(cells: list["_Examinee"], clock: Clock) -> None:
    """The cheap work comes first, so that a hard cell cannot starve the others."""
    for cell in cells:
        with cell.guard():
            cell.begin()
    cells = [cell for cell in cells if not cell.standing.is_finished]
    seconds_a_sample = _sample(cells, clock.share(0.15), pace := Pace(clock), _GLANCE)
    rare = [cell for cell in cells if cell.is_rare(seconds_a_sample, clock)]
    _sample([cell for cell in cells if cell not in rare], clock.share(0.3), pace)
    for cell, own in _in_turn([cell for cell in cells if cell.wants_search], clock.share(0.5)):
        with cell.guard():
            cell.search(own, clock)
    for cell, own in _in_turn(cells, clock.share(0.3)):
        with cell.guard():
            cell.prove(own.share(0.6), is_brief=not cell.standing.is_open)
            cell.bound_worst(Clock(min(own.left, _BRIEF)))
    for cell, own in _in_turn([cell for cell in rare if cell.standing.is_open], clock):
        with cell.guard():
            cell.settle_rare(own)
    _sample([cell for cell in cells if cell.standing.allowed], clock, pace)


def _in_turn(cells: list["_Examinee"], clock: Clock) -> Iterator[tuple["_Examinee", Clock]]:
    """Each cell with an equal part of the time that the earlier ones have left."""
    for k, cell in enumerate(cells):
        if clock.allows() and not cell.standing.error:
            yield cell, clock.share(1 / (len(cells) - k))


def _sample(cells: list["_Examinee"], clock: Clock, pace: Pace, most: float = math.inf) -> float:
    """Judge plain samples until each cell is decided or has `most`. Return the seconds of one.

    The cells that have come equally far see the same batch, and so share its matrices.
    """
    began, done = now(), 0
    sampled = [cell for cell in cells if cell.standing.is_open]
    with suppress(OutOfTimeError):
        while waiting := [c for c in sampled if c.standing.is_open and c.standing.samples < most]:
            position = min(cell.standing.samples for cell in waiting)
            group = [cell for cell in waiting if cell.standing.samples == position]
            normals = group[0].draw(position)
            for rows in pace.slices(len(normals)):
                clock.check()
                points = group[0].law.points(normals[rows])
                passed = np.ones((len(group), len(points)), dtype=bool)
                for own, batch, tier in group[0].assessor.batches(points):
                    for cell, verdicts in zip(group, passed, strict=True):
                        if not cell.standing.error:
                            with cell.guard(lets_time_through=True):
                                verdicts[own] = cell.assessor.judge(tier).passes(batch)
                for cell, verdicts in zip(group, passed, strict=True):
                    cell.count(points, verdicts)
                done += len(points)
            for cell in group:
                cell.look()
    for cell in sampled:
        cell.look(is_last=True)
    return (now() - began) / max(done, 1)


class _Examinee:
    """One requirement in one condition, with the model that its `standing` lacks."""

    def __init__(
        self,
        examiner: Examiner,
        condition: OperatingCondition,
        spec: Specification,
        standing: Standing,
    ) -> None:
        assert condition.model is not None
        self.examiner, self.condition, self.standing = examiner, condition, standing
        self.model, self.spec = condition.model, spec
        self.problem = Problem(condition.model, spec, fast=True, shared=len(examiner.specs) > 1)
        self._search: WorstCaseSearch | None = None

    @property
    def law(self) -> Distribution:
        assert self.condition.law is not None
        return self.condition.law

    @cached_property
    def assessor(self) -> Assessor:
        return Assessor(self.problem, self.law)

    @contextmanager
    def guard(self, *, lets_time_through: bool = False) -> Iterator[None]:
        """Keep the warnings and the error of some work to this cell."""
        standing = self.standing
        with collected_warnings() as messages:
            try:
                yield
            except OutOfTimeError:
                if lets_time_through:
                    raise
            except Exception as error:  # noqa: BLE001  (a user's function may raise anything)
                standing.error = error_text(error)
        standing.warnings = tuple(dict.fromkeys([*standing.warnings, *messages]))

    def begin(self) -> None:
        """Look at the nominal system. With no uncertainty, that is all there is to do."""
        standing, law = self.standing, self.condition.law
        standing.nominal_failure = nominal_failure(self.model, self.spec)
        reach = 0.0 if law is None else law.reach_at(3.0)
        standing.doubts = doubts_about(self.model, self.spec, reach)
        if law is None:
            risk = float(standing.nominal_failure is not None)
            method = "nothing is uncertain, so the nominal system decides"
            standing.offer(self._risk(risk, risk, risk, method), is_proof=True)
            self.search(Clock(), Clock())
        elif standing.nominal_failure and not self.condition.given:
            standing.note_failure(standing.nominal_failure)

    def draw(self, position: int) -> Array:
        """The normal variables of the samples from `position` to the next look.

        The looks are a quarter apart. They and the samples depend on the seed alone.
        """
        start, size = 0, 16
        while start + size <= position and size < _LARGEST_DRAW:
            start += size
            size = min(max(size, start // 4), _LARGEST_DRAW)
        start += (position - start) // size * size
        rng = stream(self.examiner.seed, _PLAIN, start)
        return rng.standard_normal((size, self.law.dimension))[position - start :]

    def count(self, points: Array, passed: Array) -> None:
        """Add some plain samples."""
        standing = self.standing
        if standing.error:
            return
        failed = np.flatnonzero(~passed)
        if failed.size and standing.failures < _KEPT and not standing.looks:
            kept = [standing.failing] if standing.failures else []
            standing.failing = np.vstack([*kept, points[failed]])[:_KEPT]
        standing.samples, standing.failures = (
            standing.samples + len(passed),
            standing.failures + failed.size,
        )

    def look(self, *, is_last: bool = False) -> None:
        """Take the verdict of the plain samples if they have one, and at the last their risk."""
        standing = self.standing
        k, n, allowed = standing.failures, standing.samples, standing.allowed
        if not n or (standing.verdict != UNDECIDED and standing.risk is not None):
            return
        level = 1 - (1 - self.examiner.confidence) / 2
        low, high = confidence_sequence(k, n, level, allowed or 1e-3)
        if allowed * (1 - _TIE) <= low <= allowed < high <= allowed * (1 + _TIE):
            standing.impasse = f"The risk equals the allowed one to within {_TIE:.0%}."
        if is_last or (n >= _FEWEST and standing.verdict_of(low, high) != UNDECIDED):
            with self.guard():
                standing.offer(self._risk(k / n, low, high, f"{k:,} of {n:,} plain samples fail"))

    def is_rare(self, seconds_a_sample: float, clock: Clock) -> bool:
        """Whether plain samples are too slow a way to clear the allowed risk."""
        allowed = self.standing.allowed
        needed = _CLEARING / allowed if allowed else math.inf
        is_slow = needed * seconds_a_sample > clock.left / 3
        return needed > (_MANY_SAMPLES if is_slow else _TOO_MANY_SAMPLES)

    @property
    def wants_search(self) -> bool:
        return not self.standing.is_searched

    def search(self, clock: Clock, whole: Clock) -> None:
        """Search for the worst values, also from the failures that were sampled."""
        standing, space = self.standing, self.model.space
        self._search = search = WorstCaseSearch(self.model, self.spec, self.examiner.radius)
        if space.blocks and search.extremes:
            starts = scattered_starts(self.model, search.radius, _STARTS)
            if len(failing := standing.failing[:_STARTS]):
                starts = np.vstack([failing[space.sizes(failing) <= search.radius], starts])
            for k, extreme in enumerate(search.extremes):
                extreme.search(starts, clock.share(1 / (len(search.extremes) - k)), whole)
        self._keep_worst(search)

    def bound_worst(self, clock: Clock) -> None:
        """Prove bounds on the worst values that have just been searched for."""
        if (search := self._search) is not None:
            provable = [extreme for extreme in search.extremes if not extreme.obstacle]
            for k, extreme in enumerate(provable):
                extreme.prove(_RTOL, clock.share(1 / (len(provable) - k)))
            self._keep_worst(search)

    def _keep_worst(self, search: WorstCaseSearch) -> None:
        standing = self.standing
        standing.worst = search.result(_RTOL)
        standing.is_searched = all(
            own.is_searched or own.has_converged(_RTOL) for own in search.extremes
        )
        for extreme in search.extremes:
            if extreme.found >= extreme.allowed:
                self._note_if_failing(extreme.values)

    def _note_if_failing(self, values: dict[str, Any]) -> None:
        """Values within the radius can be drawn, unless the user gave distributions."""
        if not self.condition.given:
            sample = self.model.batch_of(values)[0]
            judge = bind(self.spec, sample.model, None)
            if not judge.passes(sample)[0]:
                self.standing.note_failure(judge.reason(sample))

    def prove(self, clock: Clock, *, is_brief: bool) -> None:
        """Try to prove the verdict, unless as much time has failed to before."""
        standing = self.standing
        clock = Clock(min(clock.left, _BRIEF)) if is_brief else clock
        if standing.verdict == NOT_MET or clock.seconds <= 1.5 * standing.proof_seconds:
            return
        if obstacle(self.model, self.spec) or standing.doubts:
            return
        standing.proof_seconds = min(clock.seconds, 1e300)
        has_bounds = standing.allowed > 0 and self.model.space.width <= _MOST_BOUNDED
        has_bounds = has_bounds and not bounds_obstacle(self.model, self.spec, self.law)
        if self.law.reach < math.inf and not (standing.known_failure or standing.failures):
            own = clock.share(0.5 if has_bounds else 1)
            finding = prove_up_to(self.model, self.spec, self.law.reach, own)
            if finding.is_proved:
                method = "a proof: the deterministic margin is not reached"
                standing.offer(self._risk(0.0, 0.0, 0.0, method), is_proof=True)
            elif finding.failure is not None:
                self._note_if_failing(finding.failure)
        if has_bounds and standing.verdict != PROVED:
            self._bound_risk(clock)

    def _bound_risk(self, clock: Clock) -> None:
        """Take proved bounds on the risk, if they decide it."""
        standing = self.standing
        bounds = bound_risk(self.model, self.spec, self.law, clock, allowed=standing.allowed)
        if standing.verdict_of(bounds.low, bounds.high) != UNDECIDED:
            estimate = standing.failures / max(standing.samples, 1)
            if not bounds.low <= estimate <= bounds.high:
                estimate = (bounds.low + bounds.high) / 2
            method = f"proved bounds, from {bounds.boxes:,} boxes"
            standing.offer(self._risk(estimate, bounds.low, bounds.high, method), is_proof=True)

    def settle_rare(self, clock: Clock) -> None:
        """Decide a small allowed risk by importance sampling, or one of 0 by a proof."""
        standing = self.standing
        if standing.allowed:
            while standing.is_open and standing.rtol and clock.allows():
                self._weigh(clock)
            return
        reason = obstacle(self.model, self.spec) or "; ".join(standing.doubts)
        if self.law.reach == math.inf:
            reason = reason or "the distribution has no bound"
        if standing.rtol:
            self._weigh(clock.share(1 if reason else 0.2))
        if reason and not standing.rtol:
            standing.impasse = f"No failure was found, but a risk of 0 needs a proof, and {reason}."
        elif standing.is_open:
            self.prove(clock.share(1), is_brief=False)

    def _weigh(self, clock: Clock) -> None:
        """One run of importance sampling, as accurate as the last suggests that it must be."""
        standing, look, confidence = self.standing, self.standing.looks, self.examiner.confidence
        standing.looks += 1
        event = FailureEvent(self.problem, self.law, Resources(WorkerPool(), clock.share(1), int))
        level = 1 - max((1 - confidence) / 2 ** (look + 2), 1e-15)
        seed = int(stream(self.examiner.seed, _LOOKS, look).integers(1 << 62))
        risk = run_risk(event, seed, Accuracy(level, standing.rtol))
        source: Any = risk._source
        evaluations = standing.samples + risk.evaluations
        risk = replace(
            risk, confidence=confidence, seed=self.examiner.seed, evaluations=evaluations
        )
        if standing.offer(risk, is_proof=risk.high == 0) and risk.likeliest_failure is not None:
            standing.failing = source.failures[:_KEPT]
        if risk.likeliest_failure is not None:
            standing.note_failure(risk.likeliest_failure.reason)
        if risk.converged and risk.estimate and standing.allowed:
            if standing.rtol <= _TIE:
                standing.impasse = f"The risk equals the allowed one to within {_TIE:.0%}."
            gap = abs(standing.allowed / risk.estimate - 1)
            standing.rtol = max(min(gap, standing.rtol) / 2, standing.rtol / 4, _TIE)
        elif clock.allows(0.05 * clock.seconds if clock.seconds < math.inf else 0.0):
            standing.rtol = 0.0  # It gave up of its own accord, so another run would too.

    def _risk(self, estimate: float, low: float, high: float, method: str) -> Risk:
        standing, law = self.standing, self.condition.law
        failure = None
        if estimate and law is None:
            failure = failure_at(self.problem, self.model.space.nominal(), 0.0)
        elif estimate and law is not None and len(failing := standing.failing):
            # The likeliest is the one nearest to the origin of the normal variables.
            normals = law.normals(failing, np.zeros((len(failing), law.dimension)))
            point = failing[[np.square(normals).sum(axis=1).argmin()]]
            failure = failure_at(self.problem, point, float(law.sizes(point)[0]))
        risk = unknown_risk(self.examiner, self.condition, self.spec)
        figures: dict[str, Any] = {"estimate": estimate, "low": low, "high": high, "method": method}
        return replace(risk, evaluations=standing.samples, likeliest_failure=failure, **figures)


def unknown_risk(examiner: Examiner, condition: OperatingCondition, spec: Specification) -> Risk:
    """The risk of a cell of which nothing is known yet."""
    return Risk(
        estimate=0.0,
        low=0.0,
        high=1.0,
        confidence=examiner.confidence,
        converged=False,
        evaluations=0,
        likeliest_failure=None,
        radius=examiner.radius,
        seed=examiner.seed,
        specification=repr(spec),
        distribution="none" if condition.law is None else condition.law.description,
        method="no sample was judged",
        assumptions=() if condition.model is None else condition.model.assumptions(),
    )


def error_text(error: BaseException) -> str:
    """An exception on one line, with its notes."""
    return " ".join([f"{type(error).__name__}: {error}", *getattr(error, "__notes__", [])])
