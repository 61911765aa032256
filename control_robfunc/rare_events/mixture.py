"""A proposal distribution with a component for each region of failures."""

import math
from collections.abc import Sequence

import numpy as np

from .._types import Array
from .components import FEWEST, Component, fit_paths, fit_pieces, log_normal

#: The share of samples that are plain. It bounds every weight (Hesterberg's defensive mixture).
_PLAIN = 0.1
#: The part of a component's share that goes to its loosened form.
_LOOSE = 0.25
#: The part of all shares that is dealt out evenly, so that no region is starved by an early guess.
_EVEN = 0.3
#: A scale that grows by this factor in one fit has not settled.
_GROWTH = 1.7
MAX_COMPONENTS = 512
#: The states of a path by which it is assigned to a component.
_PROBES = 6


class Mixture:
    """Components, each with the probability that it is thought to cover; with none, the normal."""

    def __init__(
        self, dimension: int, components: Sequence[Component] = (), masses: Array | None = None
    ) -> None:
        self.dimension, self.components, k = dimension, list(components), len(components)
        self.masses = np.ones(k) if masses is None or not masses.any() else masses
        own = (1 - _PLAIN) * ((1 - _EVEN) * self.masses / self.masses.sum() + _EVEN / max(k, 1))
        self._forms = [*self.components, *(one.loosened() for one in self.components)]
        self._shares = np.r_[(1 - _LOOSE) * own, _LOOSE * own, _PLAIN if k else 1.0]

    def draw(self, rng: np.random.Generator, n: int) -> Array:
        """`n` independent samples, in no random order."""
        *counts, plain = rng.multinomial(n, self._shares)
        parts = [form.draw(rng, k) for form, k in zip(self._forms, counts, strict=True) if k]
        return np.concatenate([*parts, rng.standard_normal((plain, self.dimension))])

    def _log_ratios(self, samples: Array) -> Array:
        """For each form, its part of the density over the normal density."""
        normal = log_normal(samples)
        ratios = [form.log_density(samples) - normal for form in self._forms]
        return np.array([*ratios, np.zeros(len(samples))]) + np.log(self._shares)[:, None]

    def weights(self, samples: Array) -> Array:
        """The normal density over this one."""
        logs = self._log_ratios(samples)
        largest = logs.max(axis=0)
        return np.exp(-largest) / np.exp(logs - largest).sum(axis=0)

    def responsibilities(self, samples: Array) -> Array:
        """How much of each sample belongs to each component, with one row for each of those."""
        logs = np.logaddexp(*np.split(self._log_ratios(samples)[:-1], 2))
        parts = np.exp(logs - logs.max(axis=0))
        return parts / parts.sum(axis=0)

    def refitted(self, samples: Array, weights: Array) -> tuple["Mixture", bool]:
        """One step of expectation–maximisation, on failures with their weights.

        It also says whether a component has grown. A chain sees only a speck of a thin sheet, and
        its component looks negligible until it has spread along all of it.
        """
        pieces, most, grown = [], MAX_COMPONENTS // 4 // len(self.components), False
        parts = self.responsibilities(samples) * (weights / weights.max())
        for old, part in zip(self.components, parts, strict=True):
            found, rows = [(old, part.sum())], np.flatnonzero(part > 1e-6 * part.max() + 1e-100)
            if rows.size >= 2 * FEWEST:
                # A few outsize weights would leave nothing to fit. Capping them shortens the step.
                own = np.minimum(part[rows], np.sort(part[rows])[-math.isqrt(rows.size) // 2])
                enough = min(max(2 * FEWEST, old.support), 30 + self.dimension)
                if own.sum() ** 2 / (own @ own) >= enough:
                    found = fit_pieces(samples[rows], own * (part.sum() / own.sum()), most)
            pieces += found
            grown |= any((new.scales > _GROWTH * old.scales).any() for new, _ in found)
        components, masses = zip(*pieces, strict=True)
        return Mixture(self.dimension, components, np.array(masses)), grown

    def covering(self, paths: Array) -> "Mixture":
        """This mixture with further components, for the regions in which some chains move."""
        new = _clusters(paths, MAX_COMPONENTS - len(self.components))
        if not new:
            return self
        masses = np.r_[self.masses / self.masses.sum(), np.full(len(new), 1 / len(new))]
        return Mixture(self.dimension, self.components + new, masses)


def _clusters(paths: Array, most: int) -> list[Component]:
    """A component for each group of chains that share a region.

    The first chain left founds a group: alone if it has seen enough of its region, and else with
    its nearest neighbours. Chains join if their mean log density, beside the normal one, is at
    least half that of the members. The fit then sharpens, and they choose again.
    """
    probes, means = paths[:, :: max(1, paths.shape[1] // _PROBES)], paths.mean(axis=1)
    left, found = np.arange(len(paths)), list[Component]()
    while left.size and len(found) < most:
        samples = probes[left].reshape(-1, paths.shape[2])
        normal, members = log_normal(samples), left[:1]
        component = fit_paths(paths[members])
        if component.support < FEWEST and left.size > 1:
            distances = np.square(means[left] - means[left[0]]).sum(axis=1)
            members = np.sort(left[np.argsort(distances)[: FEWEST + 2]])
            component = fit_paths(paths[members])
        for attempt in range(4):
            gains = (component.log_density(samples) - normal).reshape(left.size, -1).mean(axis=1)
            # A small group fits its own members too well to set the standard.
            level = np.median(gains[np.isin(left, members)]) / (2 if attempt else 6)
            joined = left[gains >= min(level, gains.max())]
            if np.array_equal(joined, members):
                break
            members, component = joined, fit_paths(paths[joined])
        found.append(component)
        left = np.setdiff1d(left, members)
    return found
