"""One bell of a proposal distribution, fitted to failures."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._types import Array

#: With fewer independent values than this, the spread of a variable is not known.
FEWEST = 6
_NARROWEST = 1e-15


def log_normal(samples: Array) -> Array:
    """The log density of the standard normal distribution."""
    return -(np.einsum("ij,ij->i", samples, samples) + samples.shape[1] * math.log(2 * math.pi)) / 2


@dataclass(frozen=True)
class Component:
    """A multivariate t distribution, whose tails outlast those of the normal that it stands for.

    Each variable has its scale. Once those are divided out, the scale is 1 in every direction
    except along a few orthonormal `axes`, where it is `spreads`.
    """

    mean: Array
    scales: Array
    axes: Array
    spreads: Array
    #: How many independent samples the fit rests on.
    support: float

    @property
    def freedom(self) -> int:
        """In many dimensions a smaller number would waste most samples on the wrong length."""
        return self.mean.size + 3

    def draw(self, rng: np.random.Generator, n: int) -> Array:
        """`n` samples."""
        offsets = rng.standard_normal((n, self.mean.size))
        if self.spreads.size:
            offsets += (offsets @ self.axes * (self.spreads - 1)) @ self.axes.T
        offsets *= np.sqrt(self.freedom / rng.chisquare(self.freedom, (n, 1)))
        return self.mean + self.scales * offsets

    def log_density(self, samples: Array) -> Array:
        """At each sample."""
        return log_densities([self], samples)[0]

    def loosened(self) -> "Component":
        """The same, but wider where it is narrow. Past a limit, failures thin out only slowly."""
        scales, spreads = (np.maximum(s, np.minimum(3 * s, 1)) for s in (self.scales, self.spreads))
        return replace(self, scales=scales, spreads=spreads)


def log_densities(components: Sequence[Component], samples: Array) -> Array:
    """One row for each component, at each sample."""
    means, scales = (
        np.array([getattr(c, name) for c in components]) for name in ("mean", "scales")
    )
    inverse, log_volumes = scales**-2, np.log(scales).sum(axis=1)
    squares = inverse @ np.square(samples).T - 2 * (means * inverse) @ samples.T
    squares += (means**2 * inverse).sum(axis=1, keepdims=True)
    for k, one in enumerate(components):
        # Multiplied out, the squares of a narrow component would cancel.
        if one.spreads.size or one.scales.min() < 1e-3:
            offsets = (samples - one.mean) / one.scales
            squares[k] = np.einsum("ij,ij->i", offsets, offsets)
            squares[k] += np.square(offsets @ one.axes) @ (one.spreads**-2 - 1)
            log_volumes[k] += np.log(one.spreads).sum()
    d, nu = samples.shape[1], components[0].freedom
    constant = math.lgamma((nu + d) / 2) - math.lgamma(nu / 2) - d / 2 * math.log(nu * math.pi)
    return constant - log_volumes[:, None] - (nu + d) / 2 * np.log1p(squares / nu)


def effective_count(weights: Array) -> float:
    """How many samples of equal weight would be as good (Kish)."""
    return float(weights.sum() ** 2 / (weights @ weights))


def fit_weighted(samples: Array, weights: Array) -> Component:
    """The component for independent samples with weights."""
    weights = weights / weights.sum()
    mean = weights @ samples
    offsets = (samples - mean) * np.sqrt(weights)[:, None]
    return _fit(mean, offsets, np.full(mean.size, effective_count(weights)))


def fit_pieces(samples: Array, weights: Array, most: int) -> list[tuple[Component, float]]:
    """Up to `most` components, each with its weight, halved for as long as that fits better.

    Straight pieces can so follow a thin, curved sheet.
    """
    whole, total = fit_weighted(samples, weights), float(weights.sum())
    if most > 1 and whole.support > 4 * FEWEST + 4 * samples.shape[1]:
        offsets = samples - weights @ samples / total
        longest = np.linalg.eigh((offsets.T * weights) @ offsets)[1][:, -1]
        sides = [offsets @ longest > 0, offsets @ longest <= 0]
        if min(side.sum() for side in sides) > 2 * FEWEST:
            halves = [(fit_weighted(samples[s], weights[s]), weights[s].sum()) for s in sides]
            logs = [half.log_density(samples) + np.log(own / total) for half, own in halves]
            gain = weights @ (np.logaddexp(*logs) - whole.log_density(samples)) / total
            numbers = sum(2 * half.mean.size + half.axes.size for half, _ in halves)
            if gain > 0.15 + numbers / whole.support:
                return [p for s in sides for p in fit_pieces(samples[s], weights[s], most // 2)]
    return [(whole, total)]


def fit_paths(paths: Array) -> Component:
    """The component for the paths of Markov chains, with axes (chain, step, variable)."""
    chains, steps, d = paths.shape
    mean = paths.mean(axis=(0, 1))
    offsets = (paths - mean).reshape(-1, d) / math.sqrt(chains * steps)
    variances = np.maximum(np.einsum("ij,ij->j", offsets, offsets), _NARROWEST**2)
    # A chain forgets a variable once its squared jumps add up to four times the variance.
    travel = np.square(np.diff(paths, axis=1)).sum(axis=(0, 1)) / 4
    counts = chains + travel / variances
    return _fit(mean, offsets, np.where(counts < FEWEST, chains + np.minimum(travel, 4), counts))


def _fit(mean: Array, offsets: Array, counts: Array) -> Component:
    """Depart from the standard normal only where the data clearly do.

    Each fitted number adds its squared error to the log of the variance of the weights, which in
    many dimensions would undo all that the fit gains. `counts` are effective sample sizes.
    """
    known = counts >= FEWEST
    variances = np.maximum(np.einsum("ij,ij->j", offsets, offsets), _NARROWEST**2)
    logs, clear = np.zeros(mean.size), math.sqrt(2 * math.log(mean.size)) + 0.5
    own = np.log(variances[known] * counts[known] / (counts[known] - 1))
    logs[known] = _shrunk(own, np.sqrt(3 / counts[known]), clear)
    scales = np.exp(logs / 2)
    centre = _shrunk(mean, scales / np.sqrt(counts), clear)
    support = float(np.median(counts))
    axes, spreads = _principal_axes(offsets / scales, support)
    # Shrinking must not move the mean off a thin sheet.
    centre += scales * (axes @ ((mean - centre) / scales @ axes))
    return Component(centre, scales, axes, spreads, support)


def _shrunk(values: Array, errors: Array, clear: float) -> Array:
    """Values that are `clear` errors from 0 stay. The rest are pooled, as by James and Stein."""
    faint = np.abs(values) < clear * errors
    if not faint.any():
        return values

    def believed(signal: Array, noise: float) -> Array:
        return signal * max(0.0, 1 - noise / max(float(np.sum(signal**2)), 1e-300))

    scores, shrunk = values[faint] / errors[faint], values.copy()
    common = believed(scores.mean(), 4 / scores.size)
    shrunk[faint] = errors[faint] * (common + believed(scores - common, scores.size))
    return shrunk


def _principal_axes(offsets: Array, count: float) -> tuple[Array, Array]:
    """The directions whose variance lies outside the Marchenko–Pastur range of pure noise."""
    d = offsets.shape[1]
    if d == 1 or count < max(1.5 * d, FEWEST + d):
        return np.empty((d, 0)), np.empty(0)
    variances, axes = np.linalg.eigh(offsets.T @ offsets)
    noise = math.sqrt(d / count)
    kept = (variances < 0.6 * (1 - noise) ** 2) | (variances > 1.3 * (1 + noise) ** 2)
    return axes[:, kept], np.sqrt(np.maximum(variances[kept], 1e-14) / (1 - noise**2))
