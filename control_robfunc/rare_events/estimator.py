"""One probability: by plain sampling if it is large, and by importance sampling if it is not."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from .._clock import OutOfTimeError
from .._types import Array
from .event import Event
from .importance import TRUSTED_FAILURES, ImportanceSampler
from .tallies import Accuracy, FailureSample, PlainTally, failures_needed

#: Failures are common if there are so many among the `plain_samples` of the event.
_COMMON = 6
#: The samples that come before any worst-case analysis.
_GLANCE = 4096
_LEAST_PLAIN_SAMPLES = 1000
#: If no search finds a failure, plain sampling goes on for this many times as long.
_PERSISTENCE = 32
#: With more variables than this, the chains and the fits would take too much memory.
MAX_DIMENSION = 2000


class Probability(NamedTuple):
    """An estimate, its interval, and how they came about."""

    estimate: float
    low: float
    high: float
    converged: bool
    method: str
    #: What the numbers do not say.
    remark: str | None = None
    failures: FailureSample | None = None


#: Gives rows of variables that may fail, or None if it is proved that none does.
Hints = Callable[[], Array | None]
PROVED_ZERO = Probability(0.0, 0.0, 0.0, True, "a proof: the deterministic margin is not reached")


def estimate_probability(
    event: Event, rng: np.random.Generator, accuracy: Accuracy, hints: Hints
) -> Probability:
    """The probability of `event`, or as much as is known of it when the time runs out."""
    plain, sampler = PlainTally(event), ImportanceSampler(event, rng)
    remark = "The time ran out."
    with suppress(OutOfTimeError):
        plain.run(rng, _COMMON, _GLANCE)
        if plain.failures < _COMMON:
            if (hinted := hints()) is None and not plain.failures:
                return PROVED_ZERO
            plain.run(rng, _COMMON, event.plain_samples)
        if plain.failures == _COMMON or event.dimension > MAX_DIMENSION:
            return _counted(plain, rng, accuracy, remark)
        starts = [plain.kept.arrays()[0], *([] if hinted is None else [hinted])]
        found = sampler.explore(np.vstack(starts))
        if not found or sampler.is_lacking:
            # Slow as it is, plain sampling misses nothing. It takes over if it can get anywhere.
            plain.run(rng, _COMMON, _PERSISTENCE * event.plain_samples)
            if plain.failures and not found:
                sampler = ImportanceSampler(event, rng)
                found = sampler.explore(plain.kept.arrays()[0][:_COMMON])
            if plain.failures and (not found or sampler.is_lacking):
                return _counted(plain, rng, accuracy, remark)
        if found:
            sampler.estimate(accuracy, least=4 * _GLANCE)
        else:
            remark = "No region of failures was found, and nothing proves that there is none."
    return _weighted(sampler, plain, accuracy, remark)


def _counted(
    first: PlainTally, rng: np.random.Generator, accuracy: Accuracy, remark: str
) -> Probability:
    """Plain sampling to the end. The `first` samples chose the method, and would bias the count."""
    tally = PlainTally(first.event)
    with suppress(OutOfTimeError):
        tally.run(rng, failures_needed(accuracy), math.inf, _LEAST_PLAIN_SAMPLES)
        first = tally
    return _plain(max(tally, first, key=lambda own: own.samples), accuracy, remark)


def _plain(tally: PlainTally, accuracy: Accuracy, remark: str) -> Probability:
    interval = tally.interval(accuracy.confidence)
    met = accuracy.is_met(*interval)
    method = f"{tally.failures:,} of {tally.samples:,} plain samples fail"
    return Probability(*interval, met, method, None if met else remark, tally.kept)


def _weighted(
    sampler: ImportanceSampler, plain: PlainTally, accuracy: Accuracy, remark: str
) -> Probability:
    """The result of importance sampling, with the bounds of `plain` where it is not yet sound."""
    tally, fallback = sampler.tally or sampler.trial, _plain(plain, accuracy, remark)
    if not tally.estimate:
        return fallback
    method = f"importance sampling, after {fallback.method.removesuffix(' fail')} failed"
    if sampler.tally and tally.effective_failures >= TRUSTED_FAILURES:
        estimate, low, high = (float(end[0]) for end in tally.interval(accuracy, sampler.audit))
        if not sampler.has_more_regions:
            met = sampler.is_accurate(accuracy)
            return Probability(
                estimate, low, high, met, method, None if met else remark, tally.kept
            )
        remark = "Every search found further regions of failures, so the estimate is too low."
    else:
        # By Markov's inequality, which holds for any unbiased estimate.
        estimate, low = min(tally.estimate, 1.0), tally.estimate * (1 - accuracy.confidence) / 2
    low, high = min(low, fallback.high), fallback.high
    return Probability(min(estimate, high), low, high, False, method, remark, tally.kept)
