"""Counting failures, plainly or with weights, and the intervals that follow."""

from bisect import bisect_left
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv, ndtri

from .._types import Array
from ..sampling.intervals import binomial_interval
from .event import Event, UnfinishedBatchError
from .mixture import Mixture

#: The most numbers that are kept of the failures themselves.
_KEPT_ENTRIES = 1 << 20

#: From points to further factors on their weights, one column for each probability wanted.
Reweighting = Callable[[Array], Array]


class Accuracy(NamedTuple):
    """What is asked of an interval."""

    confidence: float
    rtol: float

    @property
    def z(self) -> float:
        """The half-width of the interval in standard errors."""
        return float(-ndtri((1 - self.confidence) / 2))

    def is_met(self, estimate: Array | float, low: Array | float, high: Array | float) -> bool:
        """Whether both ends are within `rtol` of the estimate."""
        return bool(np.all(np.maximum(high - estimate, estimate - low) <= self.rtol * estimate))


class FailureSample:
    """The first failures of a run: their variables, their points and their weights."""

    def __init__(self, dimension: int) -> None:
        self.dimension, self.count = dimension, 0
        self._parts: list[tuple[Array, Array, Array]] = []

    def add(self, normals: Array, points: Array, weights: Array) -> None:
        """Keep a whole batch or none of it, so that what is kept is still a fair sample."""
        if len(weights) and self.count * (self.dimension + points.shape[1]) < 2 * _KEPT_ENTRIES:
            self._parts.append((normals, points, weights))
            self.count += len(weights)

    def arrays(self) -> tuple[Array, Array, Array]:
        """``(normals, points, weights)``."""
        if not self._parts:
            return np.empty((0, self.dimension)), np.empty((0, 0)), np.empty(0)
        normals, points, weights = map(np.concatenate, zip(*self._parts, strict=True))
        self._parts = [(normals, points, weights)]
        return normals, points, weights


class PlainTally:
    """Plain samples, counted up to the very one at which a stopping rule is met."""

    def __init__(self, event: Event) -> None:
        self.event, self.samples, self.failures = event, 0, 0
        self.kept = FailureSample(event.dimension)

    def run(self, rng: np.random.Generator, wanted: int, most: float, least: int = 0) -> None:
        """Go on to `wanted` failures and `least` samples, but not beyond `most` samples.

        More failures never delay such a stop, so the Clopper–Pearson interval stays exact.
        """
        while (self.failures < wanted or self.samples < least) and self.samples < most:
            expected = (wanted - self.failures) * self.samples / max(self.failures, 1)
            n = max(32, min(self.samples, max(int(expected), least - self.samples)))
            n = int(min(n, self.event.batch_size, most - self.samples))
            normals = rng.standard_normal((n, self.event.dimension))
            try:
                failures = self.event.failures(normals)
            except UnfinishedBatchError as unfinished:
                self._count(normals[: unfinished.judged], *unfinished.failures, wanted, least)
                raise
            self._count(normals, *failures, wanted, least)

    def _count(self, normals: Array, rows: Array, points: Array, wanted: int, least: int) -> None:
        """Count a batch whose `rows` fail, as far as the stopping rule lets it run."""
        self.kept.add(normals[rows], points, np.ones(rows.size))
        n, missing = len(normals), wanted - self.failures
        if missing <= rows.size:
            last = int(rows[missing - 1]) + 1 if missing > 0 else 0
            n = min(n, max(least - self.samples, last))
        self.samples += n
        self.failures += int(np.count_nonzero(rows < n))

    def interval(self, confidence: float) -> tuple[float, float, float]:
        """The estimate and its exact bounds."""
        low, high = binomial_interval(np.array(self.failures), self.samples, confidence)
        return self.failures / max(self.samples, 1), float(low), float(high)


def failures_needed(accuracy: Accuracy) -> int:
    """So many failures give an exact interval within the tolerance, however many samples pass."""
    level = (1 + accuracy.confidence) / 2

    def suffices(k: int) -> bool:
        """In the Poisson limit, where the interval is widest, and on its wider side."""
        return bool(gammaincinv(k + 1, level) <= k * (1 + accuracy.rtol))

    return bisect_left(range(1 << 62), True, lo=1, key=suffices)


class WeightedTally:
    """Independent samples of one mixture, whose weighted failures give unbiased probabilities."""

    def __init__(self, event: Event, mixture: Mixture, columns: Reweighting | None = None) -> None:
        self.event, self.mixture, self.columns, self.samples = event, mixture, columns, 0
        self.kept = FailureSample(event.dimension)
        self.total, self.squares, self.largest = np.zeros((3, 1))

    def run(self, rng: np.random.Generator, samples: int) -> None:
        """Add so many samples."""
        for n in self.event.batches(samples):
            normals = self.mixture.draw(rng, n)
            rows, points = self.event.failures(normals)
            weights = self.mixture.weights(normals[rows])
            self.kept.add(normals[rows], points, weights)
            terms = weights[:, None] * (1 if self.columns is None else self.columns(points))
            self.samples += n
            self.total = self.total + terms.sum(axis=0)
            self.squares = self.squares + np.square(terms).sum(axis=0)
            self.largest = np.maximum(self.largest, terms.max(axis=0, initial=0))

    @property
    def estimate(self) -> float:
        """The probability in the first column."""
        return float(self.total[0]) / max(self.samples, 1)

    @property
    def effective_failures(self) -> float:
        """As many plain failures would give the first column the same accuracy."""
        return float(self.total[0] ** 2 / self.squares[0]) if self.squares[0] else 0.0

    @property
    def cost(self) -> float:
        """The samples that it takes to gain as much as from one plain failure."""
        return self.samples / max(self.effective_failures, 1)

    def interval(self, accuracy: Accuracy, audit: Array) -> tuple[Array, Array, Array]:
        """The estimates and their bounds.

        A sample variance is lowest just when the heaviest weights have been missed, and the
        estimate with it. So `audit` gives a second opinion: the weights of failures that were
        drawn from their true distribution, by chains. It sets a floor on the variance, and its
        weights that are too heavy to have been met show how much may be missing altogether.
        """
        n, estimates = self.samples, self.total / self.samples
        if not self.total[0]:
            return estimates, estimates, np.full(estimates.size, np.inf)
        second, reachable = self.squares / n, self.total[0] / 4
        missed = float(np.mean(audit > reachable)) if audit.size else 0.0
        if audit.size:
            second = second * max(1, estimates[0] * np.minimum(audit, reachable).mean() / second[0])
        # A score interval: the samples that were not seen may each carry the largest weight.
        square = accuracy.z**2 / n
        unseen = square * np.maximum.accumulate(self.largest) / 2
        reach = unseen + np.sqrt(unseen**2 + square * np.maximum(second - estimates**2, 0))
        # Searches overlook faint regions, so no more is claimed than half of what was asked.
        reach = np.maximum(reach, accuracy.rtol / 2 * estimates)
        high = (estimates + reach) / max(1 - 2 * missed, 1e-300)
        return np.minimum(estimates, 1), np.clip(estimates - reach, 0, 1), np.minimum(high, 1)
