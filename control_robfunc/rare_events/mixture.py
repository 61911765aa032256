"""A proposal distribution with a component for each region of failures."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from .._types import Array
from .components import (
    FEWEST,
    Component,
    effective_count,
    fit_paths,
    fit_pieces,
    log_densities,
    log_normal,
)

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
#: The most densities that are held at once, and the most responsibilities in a fit.
_TABLE_ENTRIES, _FIT_ENTRIES = 1 << 17, 1 << 22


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

    def _log_ratios(self, samples: Array) -> Iterator[Array]:
        """For each form, its part of the density over the normal density, in pieces."""
        step = _TABLE_ENTRIES // len(self._shares)
        for some in (samples[start : start + step] for start in range(0, len(samples), step)):
            logs = np.zeros((len(self._shares), len(some)))
            if self._forms:
                logs[:-1] = log_densities(self._forms, some) - log_normal(some)
            yield logs + np.log(self._shares)[:, None]

    def weights(self, samples: Array) -> Array:
        """The normal density over this one."""
        found = [np.empty(0)]
        for logs in self._log_ratios(samples):
            largest = logs.max(axis=0)
            found.append(np.exp(-largest) / np.exp(logs - largest).sum(axis=0))
        return np.concatenate(found)

    def responsibilities(self, samples: Array) -> Array:
        """How much of each sample belongs to each component, with one row for each of those."""
        found = []
        for logs in self._log_ratios(samples):
            parts = np.add(*np.split(np.exp(logs[:-1] - logs[:-1].max(axis=0)), 2))
            found.append(parts / parts.sum(axis=0))
        return np.hstack(found)

    def refitted(self, samples: Array, weights: Array) -> tuple["Mixture", bool]:
        """One step of expectation–maximisation, on failures with their weights.

        It also says whether a component has grown. A chain sees only a speck of a thin sheet, and
        its component looks negligible until it has spread along all of it.
        """
        pieces, most, grown = [], MAX_COMPONENTS // 4 // len(self.components), False
        every = 1 + len(samples) * len(self.components) // _FIT_ENTRIES
        samples, weights = samples[::every], weights[::every]
        parts = self.responsibilities(samples) * (weights / weights.max())
        for old, part in zip(self.components, parts, strict=True):
            found, rows = [(old, part.sum())], np.flatnonzero(part > 1e-6 * part.max() + 1e-100)
            if rows.size >= 2 * FEWEST:
                own = _evened(part[rows], 2 * FEWEST + 5 * self.dimension)
                if effective_count(own) >= min(max(2 * FEWEST, old.support), 30 + self.dimension):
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


def _evened(weights: Array, wanted: int) -> Array:
    """Weights that are capped, and tempered until they count as about so many samples.

    A few outsize ones would leave nothing to fit. This only shortens the step that a fit takes.
    """
    capped = np.minimum(weights, np.sort(weights)[-math.isqrt(weights.size) // 2])
    for power in (1, 0.75, 0.55, 0.4):
        if effective_count(tempered := capped**power) >= min(wanted, weights.size / 2):
            break
    return tempered


def _clusters(paths: Array, most: int) -> list[Component]:
    """A component for each group of chains that share a region.

    The first chain left founds a group. Chains join if their mean log density, beside the normal
    one, is at least half that of the members. The fit then sharpens, and they choose again.
    """
    probes, means = paths[:, :: max(1, paths.shape[1] // _PROBES)], paths.mean(axis=1)
    left, found = np.arange(len(paths)), list[Component]()
    while left.size and len(found) < most:
        samples = probes[left].reshape(-1, paths.shape[2])
        normal, members = log_normal(samples), _founders(paths, left, means)
        component = fit_paths(paths[members])
        for attempt in range(4):
            gains = (component.log_density(samples) - normal).reshape(left.size, -1).mean(axis=1)
            # A small group fits its own members too well to set the standard.
            level = np.median(gains[np.isin(left, members)]) / 2
            level /= 2 if attempt == 0 and members.size > 1 else 1
            joined = left[gains >= min(level, gains.max())]
            if np.array_equal(joined, members):
                break
            members, component = joined, fit_paths(paths[joined])
        found.append(component)
        left = np.setdiff1d(left, members)
    return found


def _founders(paths: Array, left: Array, means: Array) -> Array:
    """The first of the chains `left`, with its neighbours if it cannot tell its region alone."""
    sizes = np.abs(means[left[0]])
    # One variable far beyond the others marks a region even before the chain has mixed.
    stands_out = sizes.max() > max(3.5, 6 * np.median(sizes))
    if stands_out or fit_paths(paths[left[:1]]).support >= FEWEST:
        return left[:1]
    distances = np.square(means[left] - means[left[0]]).sum(axis=1)
    return np.sort(left[np.argsort(distances)[: FEWEST + 2]])
