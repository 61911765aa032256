"""Adaptive importance sampling, from a mixture that Markov chains build and audit."""

import numpy as np

from .._types import Array
from .chains import Chains
from .event import Event
from .mixture import Mixture
from .search import Exclusion, descend_slack, search
from .tallies import Accuracy, Reweighting, WeightedTally

#: A chain whose weights are this many times the probability is in want of a component.
_UNCOVERED = 40
#: At this many times the usual weight, it has found an unknown region, and there may be more.
_UNKNOWN = 100
_SEARCHES = 24
#: The chains of a search, at first and at most, and those that follow the slack.
_CHAINS, _MOST_CHAINS, _SLACK_CHAINS = 48, 192, 24
_AUDIT_CHAINS, _AUDIT_LENGTH = 48, 12
#: An interval is believed once it rests on the equal of this many plain failures.
TRUSTED_FAILURES = 100
#: The mixture is given up after this many trials in a row in which nothing fails.
_BARREN_TRIALS = 4
#: The most trials that are spent on waiting for components to stop growing, and on repairs.
_GROWTHS, _REPAIRS = 40, 2


class ImportanceSampler:
    """The state of one estimate. If time runs out, what it holds is still consistent."""

    def __init__(self, event: Event, rng: np.random.Generator) -> None:
        self.event, self.rng, self.mixture = event, rng, Mixture(event.dimension)
        #: The last trial of a mixture, and the weights that its audit found.
        self.trial, self.audit = WeightedTally(event, self.mixture), np.empty(0)
        #: The samples that count. None of them has had a say in the mixture.
        self.tally: WeightedTally | None = None
        #: Whether the last search still found new regions.
        self.has_more_regions = False
        #: Some states of every chain that has searched, all of which the mixture must cover.
        self._explorers = np.empty((0, _AUDIT_LENGTH, event.dimension))
        self._trial_size = 2048 + 16 * event.dimension

    def explore(self, failures: Array) -> bool:
        """Search for regions, starting with some known `failures`, until no new one turns up.

        The result says whether there is any to sample.
        """
        event, rng, count = self.event, self.rng, _CHAINS
        failures = np.vstack([failures, descend_slack(event, rng, _SLACK_CHAINS)])
        for _ in range(_SEARCHES):
            exclusion = Exclusion(event.dimension, self.mixture.components)
            paths, failures = search(event, rng, count, exclusion, failures), failures[:0]
            is_first = not self.mixture.components
            excess = np.full(len(paths), np.inf) if is_first else self._excess(paths)
            self._remember(paths)
            self.has_more_regions = self._is_unknown(excess)
            if (excess > _UNCOVERED).any():
                self.mixture = self.mixture.covering(paths[excess > _UNCOVERED])
                if not self.adapt():
                    return False
            if not self.has_more_regions:
                break
            count = _CHAINS * 2 // 3 if is_first else min(2 * count, _MOST_CHAINS)
        return bool(self.mixture.components)

    @property
    def is_lacking(self) -> bool:
        """Whether there are regions that the mixture does not know, or has not managed to fit."""
        return self.has_more_regions or self._is_unknown(self._excess(self._explorers))

    def _is_unknown(self, excess: Array) -> bool:
        return bool((excess > _UNKNOWN * max(self.trial.cost, 20)).any())

    def adopt(self, failures: Array) -> bool:
        """Build the mixture around `failures` that are about in their true distribution."""
        chains = Chains(failures, self.rng)
        paths = chains.paths(self.event, np.arange(len(failures)), 2 * _AUDIT_LENGTH)
        self._remember(paths)
        self.mixture = self.mixture.covering(paths)
        return self.adapt()

    def adapt(self) -> bool:
        """Try the mixture and refit it, until it is no longer poor. False if it hits nothing."""
        barren = growths = repairs = 0
        while barren < _BARREN_TRIALS:
            trial = self.try_mixture()
            barren = 0 if trial.estimate else barren + 1
            if trial.estimate:
                self.mixture, grown = self.mixture.refitted(*trial.kept.arrays()[::2])
                if grown and (growths := growths + 1) < _GROWTHS:
                    continue
                # A fit may move off a region whose failures the trial happened to miss.
                lost = self._is_unknown(self._excess(self._explorers))
                if lost and (repairs := repairs + 1) <= _REPAIRS:
                    self._cover(self._explorers)
                    continue
                if trial.effective_failures >= TRUSTED_FAILURES / 4:
                    return True
                self._cover(self._audit_paths())
            self._trial_size += self._trial_size // 2
        return False

    def estimate(self, accuracy: Accuracy, least: int, columns: Reweighting | None = None) -> None:
        """Fill `tally` with at least so many samples, and enough for the accuracy.

        The mixture is improved for as long as that costs little beside the samples it may save.
        """
        wanted = max(TRUSTED_FAILURES, (accuracy.z / accuracy.rtol) ** 2)
        while True:
            trial, paths = self.try_mixture(), self._audit_paths()
            self.audit = self.mixture.weights(paths.reshape(-1, self.event.dimension))
            budget = 16 * trial.samples
            excess = self._excess(self._explorers).max(initial=0)
            audited = self.audit.mean() / trial.estimate if self.audit.size else 0
            cost = max(trial.cost, audited)
            is_fit = wanted * cost <= budget and excess <= budget / 50
            if is_fit or not self.mixture.components:
                self.tally = tally = WeightedTally(self.event, self.mixture, columns)
                tally.run(self.rng, max(least, trial.samples))
                while not self.is_accurate(accuracy) and tally.samples < max(least, 4 * budget):
                    tally.run(self.rng, tally.samples // 4)
                if self.is_accurate(accuracy):
                    return
                self.trial = tally
            self._trial_size += self._trial_size // 2
            if self.mixture.components and self.trial.estimate:
                self.mixture, _ = self.mixture.refitted(*self.trial.kept.arrays()[::2])
                self._cover(paths)
                self._cover(self._explorers)
                self.adapt()

    def is_accurate(self, accuracy: Accuracy) -> bool:
        """Whether the interval of `tally` can be believed, and is narrow enough."""
        return (
            self.tally is not None
            and self.tally.effective_failures >= TRUSTED_FAILURES
            and accuracy.is_met(*self.tally.interval(accuracy, self.audit))
        )

    def try_mixture(self) -> WeightedTally:
        """Draw a new `trial`."""
        trial = WeightedTally(self.event, self.mixture)
        trial.run(self.rng, max(self._trial_size, 200 * len(self.mixture.components)))
        self.trial, self.tally = trial, None
        return trial

    def _audit_paths(self) -> Array:
        """Chains that start from the trial, and so drift into whatever it leaves uncovered."""
        normals, _, weights = self.trial.kept.arrays()
        if not (self.mixture.components and weights.any()):
            return np.empty((0, _AUDIT_LENGTH, self.event.dimension))
        chains = Chains(normals[resample(weights, _AUDIT_CHAINS, self.rng)], self.rng)
        return chains.paths(self.event, np.arange(_AUDIT_CHAINS), _AUDIT_LENGTH)

    def _excess(self, paths: Array) -> Array:
        """The typical weight along each path, as a multiple of the probability."""
        probes = paths[:, :: max(1, paths.shape[1] // 4)]
        weights = self.mixture.weights(probes.reshape(-1, self.event.dimension))
        return np.median(weights.reshape(probes.shape[:2]), axis=1) / (
            self.trial.estimate or 1e-300
        )

    def _remember(self, paths: Array) -> None:
        steps = np.arange(_AUDIT_LENGTH) * paths.shape[1] // _AUDIT_LENGTH
        self._explorers = np.concatenate([self._explorers, paths[:, steps]])

    def _cover(self, paths: Array) -> None:
        self.mixture = self.mixture.covering(paths[self._excess(paths) > _UNCOVERED])


def resample(weights: Array, n: int, rng: np.random.Generator) -> Array:
    """`n` rows, each about as often as its weight says (systematic resampling)."""
    levels = np.cumsum(weights)
    return levels.searchsorted((np.arange(n) + rng.random()) / n * levels[-1], side="left")
