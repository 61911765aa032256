"""The ways to decide one requirement in one condition: samples, proofs and importance sampling.

The error probability α = 1 - confidence of a cell is spent as follows. Its plain samples give a
confidence sequence at α / 2, which may be looked at any number of times. Its j-th run of
importance sampling, from j = 0, gets α / 2^(j + 2). These add up to less than α, so all the
intervals of a cell hold at once, whichever of them ends the work. Proofs spend nothing.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtri

from .._clock import Clock, OutOfTimeError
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
from ..worst_case.delay_limits import vanishing_delay
from ..worst_case.extreme import scattered_starts
from ..worst_case.metrics import WorstCaseSearch
from ..worst_case.proof import obstacle, prove_up_to
from .condition import OperatingCondition
from .standing import Standing

#: The keys of the random streams, after that of `monte_carlo`.
_PLAIN, _LOOKS = 33, 34
#: The most plain samples of one draw.
_LARGEST_DRAW = 1 << 14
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
BRIEF = 1.0
#: A prover that leaves nine tenths of so many seconds unused would not use more either.
_AMPLE = 10.0
#: The known failures that are measured afresh, if the worst values have missed them.
_MEASURED = 4
#: The least and the most standard deviations up to which the model is checked for doubts.
_SIGMAS = 3.0, 5.0
#: With more parameters than this, boxes seldom bound a risk better than the margin does.
_MOST_BOUNDED = 7
#: The tolerance of the bounds on the worst values.
_RTOL = 1e-3


@dataclass(frozen=True)
class SignOffTerms:
    """The options of `verify` that hold for every cell."""

    radius: float
    confidence: float
    seed: int


class Examinee:
    """One requirement in one condition, with the model that its `standing` lacks."""

    def __init__(
        self,
        terms: SignOffTerms,
        condition: OperatingCondition,
        spec: Specification,
        standing: Standing,
        *,
        shared: bool,
    ) -> None:
        assert condition.model is not None
        self.terms, self.condition, self.standing = terms, condition, standing
        self.model, self.spec = condition.model, spec
        self.problem = Problem(condition.model, spec, fast=True, shared=shared)
        self._search: WorstCaseSearch | None = None
        #: The failures within the radius that proofs have run into.
        self._counterexamples: list[dict[str, Any]] = []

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
        # The smaller the allowed risk, the further out are the samples that decide.
        sigmas = float(np.clip(-ndtri(standing.allowed), *_SIGMAS))
        reach = 0.0 if law is None else law.reach_at(sigmas)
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
        rng = stream(self.terms.seed, _PLAIN, start)
        return rng.standard_normal((size, self.law.dimension))[position - start :]

    def count(self, points: Array, passed: Array) -> None:
        """Add some plain samples."""
        standing = self.standing
        if standing.error:
            return
        failed = np.flatnonzero(~passed)
        if failed.size and not len(standing.failing):
            standing.failing = points[failed[:_KEPT]]
        elif failed.size and not standing.looks:  # Else the kept ones are from weighted samples.
            standing.failing = np.vstack([standing.failing, points[failed]])[:_KEPT]
        standing.failures += failed.size
        standing.samples += len(passed)

    def look(self, *, is_last: bool = False) -> None:
        """Take the verdict of the plain samples if they have one, and at the last their risk."""
        standing = self.standing
        k, n, allowed = standing.failures, standing.samples, standing.allowed
        if not n or (standing.verdict != UNDECIDED and standing.risk is not None):
            return
        level = 1 - (1 - self.terms.confidence) / 2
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

    def wants_weighing(self, seconds_a_sample: float, clock: Clock) -> bool:
        """Whether importance sampling may do better for a rare cell than shared plain samples.

        It cannot if the search has found no failure to aim at among all that can be drawn, unless
        the samples would take too long and its own proof may get there first.
        """
        standing, worst = self.standing, self.standing.worst
        is_clean = bool(worst) and standing.is_searched and self.law.reach <= self.terms.radius
        if not (is_clean and standing.allowed) or standing.failures or standing.known_failure:
            return True
        needed = _CLEARING / standing.allowed
        if needed > _TOO_MANY_SAMPLES or self._has_broken_limit:
            return True
        return not (clock.allows(needed * seconds_a_sample) or obstacle(self.model, self.spec))

    @property
    def _has_broken_limit(self) -> bool:
        return any(own._room <= 0 for own in (self.standing.worst or {}).values())

    def search(self, clock: Clock, whole: Clock) -> None:
        """Search for the worst values, also from the failures that were sampled."""
        self._search = search = self._resumed_search()
        if self.model.space.blocks and search.extremes:
            scattered = scattered_starts(self.model, search.radius, _STARTS)
            starts = np.vstack([self._failing_within(search.radius)[:_STARTS], scattered])
            for k, extreme in enumerate(search.extremes):
                extreme.search(starts, clock.share(1 / (len(search.extremes) - k)), whole)
        self._keep_worst(search)

    def include_failures(self) -> None:
        """See that the worst values do not keep their limits while a failure is known.

        Samples and proofs may find one after the search, or where the search had no time to look.
        """
        worst = self.standing.worst
        if not worst or self.standing.error or self._has_broken_limit:
            return
        points = self._failing_within(worst.radius)[:_MEASURED]
        if not (len(points) or self._counterexamples):
            return
        search = self._search or self._resumed_search()
        cases = [*self._counterexamples, *self.model.space.decode_each(points)]
        for extreme in search.extremes:
            for values in cases:
                extreme.offer(values)
        if broken := [own for own in search.extremes if own.found >= own.allowed]:
            for extreme in broken:
                extreme.is_searched = False  # There may be worse nearby.
            self._keep_worst(search)

    def _failing_within(self, radius: float) -> Array:
        space, failing = self.model.space, self.standing.failing
        if not len(failing):
            return np.empty((0, space.width))
        return failing[space.sizes(failing) <= radius]

    def _resumed_search(self) -> WorstCaseSearch:
        """A search that starts from what earlier turns have found and proved."""
        # The radius was checked only against the blocks whose distribution it scales.
        radius = min(self.terms.radius, self.model.space.radius_limit * (1 - 1e-6))
        search = WorstCaseSearch(self.model, self.spec, radius)
        earlier = self.standing.worst
        for extreme in search.extremes:
            known = None if earlier is None else earlier[extreme.metric]
            if known is not None and known._sign == extreme.sign:
                extreme.bound = max(extreme.sign * known.bound, extreme.found)
                extreme.offer(known.values)
        return search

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
        clock = Clock(min(clock.left, BRIEF)) if is_brief else clock
        if standing.verdict == NOT_MET or clock.seconds <= 1.5 * standing.proof_seconds:
            return
        if obstacle(self.model, self.spec) or standing.doubts:
            return
        standing.proof_seconds = min(clock.seconds, 1e300)
        has_bounds = standing.allowed > 0 and self.model.space.width <= _MOST_BOUNDED
        has_bounds = has_bounds and not bounds_obstacle(self.model, self.spec, self.law)
        is_in_reach = self.law.reach < self.model.space.radius_limit
        if is_in_reach and not (standing.known_failure or standing.failures or standing.no_proof):
            self._prove_no_failure(clock.share(0.5 if has_bounds else 1))
        if has_bounds and standing.verdict != PROVED:
            self._bound_risk(clock)

    def _prove_no_failure(self, clock: Clock) -> None:
        """Try to prove that nothing fails up to the largest size that can be drawn."""
        standing, reach = self.standing, self.law.reach
        finding = prove_up_to(self.model, self.spec, reach, clock)
        if finding.is_proved:
            method = "a proof: the deterministic margin is not reached"
            standing.offer(self._risk(0.0, 0.0, 0.0, method), is_proof=True)
        elif finding.failure is not None:
            standing.no_proof = f"values of size up to {reach:g} fail, which may not be drawn"
            self._note_if_failing(finding.failure)
            if reach <= self.terms.radius:
                self._counterexamples.append(finding.failure)
        elif self.model.m_delta() and (delay := vanishing_delay(self.model, reach)):
            standing.no_proof = (
                f"none reaches the size at which {delay.label} is zero, unless it is exact, as "
                "with rf.delay(time, order=None)"
            )
        elif clock.seconds >= _AMPLE and clock.elapsed < 0.1 * clock.seconds:
            standing.no_proof = "the prover can get no further"

    def _bound_risk(self, clock: Clock) -> None:
        """Take proved bounds on the risk, if they decide it."""
        standing = self.standing
        bounds = bound_risk(self.model, self.spec, self.law, clock, allowed=standing.allowed)
        if standing.verdict_of(bounds.low, bounds.high) != UNDECIDED:
            estimate, low = standing.failures / max(standing.samples, 1), bounds.low
            if not standing.failures and bounds.high <= standing.allowed:
                low = 0.0  # All that is known is that it is below the upper bound.
            elif not low <= estimate <= bounds.high:
                estimate = (low + bounds.high) / 2
            method = f"proved bounds, from {bounds.boxes:,} boxes"
            standing.offer(self._risk(estimate, low, bounds.high, method), is_proof=True)

    def settle_rare(self, clock: Clock) -> None:
        """Decide a small allowed risk by importance sampling, or one of 0 by a proof."""
        standing = self.standing
        if standing.allowed:
            while standing.is_open and standing.rtol and clock.allows():
                self._weigh(clock)
            return
        reason = obstacle(self.model, self.spec) or "; ".join(standing.doubts) or standing.no_proof
        if self.law.reach == math.inf:
            reason = reason or "the distribution has no bound"
        elif self.law.reach >= self.model.space.radius_limit:
            reason = reason or "the distribution reaches the pole of a parameter's map"
        if standing.rtol:
            self._weigh(clock.share(1 if reason else 0.2))
        if reason and not standing.rtol:
            standing.impasse = f"No failure was found, but a risk of 0 needs a proof, and {reason}."
        elif standing.is_open:
            self.prove(clock.share(1), is_brief=False)

    def _weigh(self, clock: Clock) -> None:
        """One run of importance sampling, as accurate as the last suggests that it must be."""
        standing, look, confidence = self.standing, self.standing.looks, self.terms.confidence
        standing.looks += 1
        event = FailureEvent(self.problem, self.law, Resources(WorkerPool(), clock.share(1), int))
        level = 1 - max((1 - confidence) / 2 ** (look + 2), 1e-15)
        seed = int(stream(self.terms.seed, _LOOKS, look).integers(1 << 62))
        risk = run_risk(event, seed, Accuracy(level, standing.rtol))
        source: Any = risk._source
        evaluations = standing.samples + risk.evaluations
        risk = replace(risk, confidence=confidence, seed=self.terms.seed, evaluations=evaluations)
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
        risk = unknown_risk(self.terms, self.condition, self.spec)
        figures: dict[str, Any] = {"estimate": estimate, "low": low, "high": high, "method": method}
        return replace(risk, evaluations=standing.samples, likeliest_failure=failure, **figures)


def unknown_risk(terms: SignOffTerms, condition: OperatingCondition, spec: Specification) -> Risk:
    """The risk of a cell of which nothing is known yet."""
    return Risk(
        estimate=0.0,
        low=0.0,
        high=1.0,
        confidence=terms.confidence,
        converged=False,
        evaluations=0,
        likeliest_failure=None,
        radius=terms.radius,
        seed=terms.seed,
        specification=repr(spec),
        distribution="none" if condition.law is None else condition.law.description,
        method="no sample was judged",
        assumptions=() if condition.model is None else condition.model.assumptions(),
    )


def error_text(error: BaseException) -> str:
    """An exception on one line, with its notes."""
    return " ".join([f"{type(error).__name__}: {error}", *getattr(error, "__notes__", [])])
