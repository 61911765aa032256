"""Estimates and confidence bounds on the grid, in both measures."""

import math
from abc import ABC, abstractmethod

import numpy as np
from scipy.special import ndtri

from .. import _checks
from .._types import Array
from ..sampling.grid import cell_shares
from ..sampling.intervals import binomial_interval
from .record import Record
from .transforms import decayed_sum, transform

MEASURES = ("radial", "ball")


class Estimate(ABC):
    """The probability of passing in one measure."""

    probability: Array

    @abstractmethod
    def interval(self, confidence: float) -> Array:
        """Lower and upper bounds at each grid point, as two rows."""

    @abstractmethod
    def samples_needed(self, risk: float, confidence: float) -> int:
        """The fewest directions whose lower bound reaches 1 - `risk` if none of them fails."""


def estimate(record: Record, measure: str) -> Estimate:
    """The estimate of `measure` from a run."""
    if _checks.choice("measure", measure, MEASURES) == record.settings.sampling:
        return Counted(record)
    if record.dimension is None:
        raise ValueError(
            "the ball measure is not defined with a dynamic block: a ball of systems has no "
            "finite dimension and no volume. Use the radial measure."
        )
    if record.dimension == 1:
        return Counted(record)
    exponents = (1, record.dimension) if measure == "ball" else (record.dimension, 1)
    return Transformed(record, *exponents)


class Counted(Estimate):
    """The measure that was sampled, in which each count is binomial."""

    def __init__(self, record: Record) -> None:
        self.record = record
        self.probability = record.successes / record.samples

    def interval(self, confidence: float) -> Array:
        counts, index = np.unique(self.record.successes, return_inverse=True)
        return binomial_interval(counts, self.record.samples, confidence)[:, index]

    def samples_needed(self, risk: float, confidence: float) -> int:
        return math.ceil(math.log((1 - confidence) / 2) / math.log1p(-risk))


class Transformed(Estimate):
    """The other measure.

    One direction contributes F + Z to the probability of failure at r. F is its own verdict,
    and Z sums ±(L - 1)(ρ/r)^target over the radii ρ at which that verdict switches, with L as
    in `reuse.tally.Count`. The mean is unbiased on any grid. Theorem 2 is the same sum with L
    averaged over each cell, which makes no difference on a fine grid.

    Samples of a ball say little about small sizes. So the part of the radial measure that lies
    below the first grid point is counted from the record's interior samples.
    """

    def __init__(self, record: Record, source: int, target: int) -> None:
        grid, self.samples = record.radius, record.samples
        sampled = record.successes / record.samples
        decay = 1 - cell_shares(grid, target)
        self.unbiased = sampled - decayed_sum(record.shift, decay) / self.samples
        failing = np.clip(1 - self.unbiased, 0, 1)
        widths = np.diff(np.log(grid), prepend=np.log(grid[0]))
        is_fine = widths.max() <= min(0.03, 0.5 / abs(target - source))
        best = transform(grid, sampled, source, target) if is_fine else self.unbiased
        self.interior, self.inner_share = record.interior_successes, grid[0] / grid
        if self.interior is not None:
            correction = self.inner_share * (self.interior / self.samples - sampled[0])
            best, self.unbiased = best + correction, self.unbiased + correction
        self.probability = np.clip(best, 0, 1)

        # The terms of Z alternate in sign and grow, so Z² is at most the sum of their squares.
        spread = np.sqrt(decayed_sum(record.spread, decay**2) / self.samples)
        self.variance = (np.sqrt(sampled * (1 - sampled)) + spread) ** 2
        if target > source:
            self.weight = np.full(grid.size, target / source)
        else:
            largest = np.exp(np.minimum((source - target) * widths, 100)) * target / source
            self.weight = np.maximum.accumulate(np.maximum(largest, 1))
            self.variance = np.minimum(self.variance, failing * (self.weight - failing))

    def interval(self, confidence: float) -> Array:
        # A score interval. If the truth is a gap away, the samples that would close it have not
        # been seen, and each may carry the largest weight. That adds gap × weight to the
        # variance, and keeps the interval honest where few samples fail, or none.
        square = ndtri((1 + confidence) / 2) ** 2 / self.samples
        unseen = square * self.weight / 2
        reach = unseen + np.sqrt(unseen**2 + square * self.variance)
        low, high = self.unbiased - reach, self.unbiased + reach
        if self.interior is not None:
            least, most = binomial_interval(np.array(self.interior), self.samples, confidence)
            low -= self.inner_share * (self.interior / self.samples - least)
            high += self.inner_share * (most - self.interior / self.samples)
        return np.clip(
            [np.minimum(low, self.probability), np.maximum(high, self.probability)], 0, 1
        )

    def samples_needed(self, risk: float, confidence: float) -> int:
        interior = 0 if self.interior is None else -math.log((1 - confidence) / 2)
        return math.ceil((ndtri((1 + confidence) / 2) ** 2 * self.weight[0] + interior) / risk)
