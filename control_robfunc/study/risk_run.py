"""One probability of failure, from the worst case that seeds its search to the result."""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from .._clock import OutOfTimeError
from .._types import Array
from ..rare_events.estimator import estimate_probability
from ..rare_events.importance import resample
from ..rare_events.tallies import Accuracy, FailureSample
from ..results.margin import Margin
from ..results.record import Failure
from ..results.risk import Risk
from ..sampling.sampler import stream
from ..worst_case.deterministic import has_margin, margin_of
from .completed_run import failure_at
from .failure_event import FailureEvent
from .problem import Problem
from .risk_source import RiskSource

#: The key of the random stream, after those of `streams`.
RISK = 16
#: The share of the time left that a worst-case analysis may take.
_MARGIN_SHARE = 0.4
#: The worst case only just fails, so it is also tried at sizes larger by these fractions.
_STRETCHES = np.r_[0, np.geomspace(1e-12, 1, 63)]
_STARTS = 8
#: With no bound on the distribution, the worst case is sought up to so many standard deviations.
_SIGMAS = 8.0
#: The model is checked up to so many, for it may have no meaning further out.
_DRAWN_SIGMAS = 5.0
#: The failures that a result keeps to say why the design fails.
_KEPT = 1000
#: Saying why a sample fails takes about so many verdicts. They may overrun the time limit by this
#: share of it, or by so few seconds that nobody would notice.
_VERDICTS_TO_EXPLAIN, _OVERTIME, _NO_TIME = 3, 0.1, 0.01
_UNKNOWN = Margin(lower=0.0, upper=np.inf, converged=False, remark="nothing is proved")


def run_risk(event: FailureEvent, seed: int, accuracy: Accuracy) -> Risk:
    """Estimate the probability of `event`."""
    rng, problem, distribution = stream(seed, RISK), event.problem, event.distribution
    hints = WorstCaseHints(event, seed)
    found = estimate_probability(event, rng, accuracy, hints)
    likeliest, kept = None, np.empty((0, distribution.space.width))
    if found.failures is not None and found.failures.count:
        likeliest = _likeliest(event, found.failures)
        _, points, weights = found.failures.arrays()
        kept = points[resample(weights, min(_KEPT, len(points)), rng)]
    return Risk(
        estimate=found.estimate,
        low=found.low,
        high=found.high,
        confidence=accuracy.confidence,
        converged=found.converged and not hints.doubts,
        evaluations=event.resources.evaluations,
        likeliest_failure=likeliest,
        radius=distribution.radius,
        seed=seed,
        specification=repr(problem.spec),
        distribution=distribution.description,
        method=found.method,
        remark=hints.remark(found.remark),
        assumptions=problem.model.assumptions(),
        _source=RiskSource(problem, distribution, seed, kept),
    )


def worst_case(problem: Problem, seconds: float, **options: Any) -> Margin:
    """The deterministic margin, unless the user's code refuses the extremes that it tries.

    An error at values that can be drawn is still raised, by the samples.
    """
    refusals = [] if has_margin(problem.model, problem.spec) else [Exception]
    with suppress(*refusals), np.errstate(all="ignore"):
        return margin_of(problem.model, problem.spec, rtol=1e-3, time_limit=seconds, **options)
    return _UNKNOWN


class WorstCaseHints:
    """The smallest failure, as a start for a search. It finds islands that no widening does."""

    def __init__(self, event: FailureEvent, seed: int) -> None:
        self.event, self.seed = event, seed
        law = event.distribution
        #: The size up to which samples matter.
        self.reach = min(law.reach_at(_SIGMAS), law.space.radius_limit * (1 - 1e-9))
        self.doubts = event.problem.doubts(min(self.reach, law.reach_at(_DRAWN_SIGMAS)))

    def remark(self, own: str | None) -> str | None:
        """Why a result has not converged: for its `own` reason, and for doubts about the model."""
        return " ".join(filter(None, (own, *self.doubts))) or None

    @cached_property
    def margin(self) -> Margin:
        """As much of the margin as tells whether the distribution reaches it."""
        problem, seconds = self.event.problem, _MARGIN_SHARE * self.event.resources.clock.left
        # With no system there is no slack, and the margin could add nothing to the scans.
        if not problem.model.has_system or seconds <= 0:
            return _UNKNOWN
        margin = worst_case(problem, seconds, threshold=self.reach)
        return replace(margin, lower=0.0, converged=False) if self.doubts else margin

    def __call__(self, event: FailureEvent | None = None) -> Array | None:
        """Failing variables near the worst case, or None if no sample can fail.

        A later call may name the same event at a smaller radius.
        """
        event, margin = event or self.event, self.margin
        distribution, space = event.distribution, event.distribution.space
        if margin.lower >= distribution.reach:
            return None
        if margin.values is None:
            return np.empty((0, event.dimension))
        like = stream(self.seed, RISK, 1).standard_normal((_STRETCHES.size, event.dimension))
        static = [name for k, name in enumerate(space.names) if k not in space.dynamic]
        worst, _ = space.encode({name: margin.values[name] for name in static})
        points = worst * (1 + _STRETCHES[:, None])
        for k in space.dynamic:  # The worst system is none that can be drawn.
            points[:, space.slices[k]] = distribution.points(like)[:, space.slices[k]]
        normals = distribution.normals(points, like)[
            distribution.sizes(points) < distribution.reach
        ]
        failing = normals[event.fails(normals, np.ones(len(normals)))]
        return failing[np.arange(_STARTS if len(failing) else 0) * len(failing) // _STARTS]


def _likeliest(event: FailureEvent, failures: FailureSample) -> Failure:
    """The failure found nearest to the origin of the normal variables: about the design point."""
    normals, points, weights = failures.arrays()
    squares = np.square(normals).sum(axis=1)
    row = squares.argmin()
    best, point = normals[row], points[row]
    # In many dimensions every sample is far out, but the mean of a region is not.
    along = normals @ best
    alike = along >= min(np.quantile(along, 0.9) / 2, along[row])
    mean = np.average(normals[alike], axis=0, weights=weights[alike] + 1e-300)
    with suppress(OutOfTimeError):
        for shares in (np.linspace(0, 1.5, 25), np.linspace(0.9, 1, 51)):
            rows, found = event.failures(np.outer(shares, mean))
            if not rows.size:
                break
            mean = shares[rows[0]] * mean
            # In a near tie the mean is the better guess, as its noise is averaged out.
            if mean @ mean < 1.01 * squares[row]:
                point = found[0]
    clock, size = event.resources.clock, float(event.distribution.sizes(point[None])[0])
    explaining = _VERDICTS_TO_EXPLAIN * clock.elapsed / event.resources.evaluations
    is_late = explaining > max(clock.left + _OVERTIME * clock.seconds, _NO_TIME)
    reason = "it fails, but the time limit left no room to find out why" if is_late else ""
    return failure_at(event.problem, point[None], size, reason)
