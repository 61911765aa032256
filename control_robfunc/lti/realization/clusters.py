"""Which roots of the denominators of a transfer matrix are one pole, to within a tolerance."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..._types import Array
from ...kernels.constants import EPS

#: A conversion from state space leaves errors up to this size, relative to the fastest pole, in
#: coefficients that should be zero. An integrator then comes out a little to either side of 0.
_ZERO_NOISE = 2.0**-38
#: No other pole of a cluster's entries is nearer to its centre than this many radii.
_ISOLATION = 4.0


class Entry:
    """The entry `at` of a transfer matrix, with `num` as long as the monic `den`."""

    def __init__(self, at: tuple[int, ...], num: Array, den: Array) -> None:
        self.at, self.num, self.den = at, num, den

    @cached_property
    def roots(self) -> Array:
        """The poles, in exact conjugate pairs."""
        roots = np.roots(self.den).astype(complex)
        # The slow roots of a stiff polynomial gain digits from Newton's method. Crowded ones
        # are left alone: their errors cancel in their mean only as long as none is moved.
        gaps = np.abs(roots[:, None] - roots) + np.diag(np.full(len(roots), np.inf))
        apart = gaps.min(axis=1, initial=np.inf) > 0.1 * np.abs(roots)
        for _ in range(2):
            with np.errstate(all="ignore"):
                steps = np.polyval(self.den, roots) / np.polyval(np.polyder(self.den), roots)
            roots -= np.where(apart & (np.abs(steps) < 0.01 * np.abs(roots)), steps, 0)
        return roots

    def errors(self, tolerance: float, fastest: float) -> tuple[Array, Array]:
        """Bounds on the errors in the coefficients of `num` and `den`."""
        num, den = (_errors(part, tolerance, fastest) for part in (self.num, self.den))
        # Slow roots that cancel exactly, as those of an undamped mode do, are not noise.
        slow = self.roots[np.abs(self.roots).argsort()][
            : (den > tolerance * np.abs(self.den)).sum()
        ]
        if slow.size and abs(slow.sum()) <= 512 * EPS * abs(slow[-1]):
            den = tolerance * np.abs(self.den)
        return num, den

    def margins(self, discrete: bool) -> Array:
        """How far inside the stable region each root is; 0 if it is outside or may be."""
        inside = depths(self.roots, discrete)
        return np.where(inside > self.root_errors(2 * EPS, 0), inside, 0)

    def is_stable(self, discrete: bool) -> bool:
        """Whether the entry stays stable however its coefficients were rounded."""
        return bool(self.margins(discrete).all())

    def response(self, points: Array, tolerance: float, fastest: float) -> tuple[Array, Array]:
        """The values at `points`, and first-order bounds on their errors."""
        den = np.polyval(self.den, points)
        values = np.polyval(self.num, points) / den
        above, below = (np.polyval(e, np.abs(points)) for e in self.errors(tolerance, fastest))
        return values, (above + np.abs(values) * below) / np.abs(den)

    def root_errors(self, tolerance: float, fastest: float) -> Array:
        """How far each root may be off: the e at which Π max(e, gap) is the polynomial's error."""
        gaps = np.sort(np.abs(self.roots[:, None] - self.roots), axis=1)
        beyond = np.cumprod(np.column_stack([np.ones(len(gaps)), gaps[:, :0:-1]]), axis=1)[:, ::-1]
        error = np.polyval(self.errors(tolerance, fastest)[1], np.abs(self.roots))
        bounds = (error[:, None] / beyond) ** (1 / np.arange(1, beyond.shape[1] + 1))
        return np.fmin.reduce(bounds, axis=1)


def depths(poles: Array, discrete: bool) -> Array:
    """How far inside the stable region each pole is."""
    return 1 - np.abs(poles) if discrete else -poles.real


def _errors(coefficients: Array, tolerance: float, fastest: float) -> Array:
    """Relative errors, except in a tail of coefficients that could all be rounded zeros."""
    sizes = np.abs(coefficients)
    errors = tolerance * sizes
    if fastest:
        for k in np.flatnonzero(sizes)[:-1]:
            noise = _ZERO_NOISE * sizes[k] * fastest ** np.arange(1, len(sizes) - k)
            if (sizes[k + 1 :] <= noise).all():
                errors[k + 1 :] += noise
                break
    return errors


class Cluster(NamedTuple):
    """Roots that cannot be told apart, and the ring around them that holds no other root."""

    #: The entries that have a root here, each with those roots.
    members: dict[Entry, Array]
    centre: complex
    inner: float
    outer: float


def find_clusters(entries: Sequence[Entry], tolerance: float, fastest: float) -> list[Cluster]:
    """The clusters on or above the real axis. Those below it are their mirror images."""
    roots = np.concatenate([entry.roots for entry in entries])
    errors = np.concatenate([entry.root_errors(tolerance, fastest) for entry in entries])
    owners = np.repeat(np.arange(len(entries)), [len(entry.roots) for entry in entries])
    linked = np.abs(roots[:, None] - roots) <= errors[:, None] + errors
    while True:
        count, labels = connected_components(linked, directed=False)
        clusters, isolated = [], True
        for inside in labels == np.arange(count)[:, None]:
            own, holders = roots[inside], np.unique(owners[inside])
            centre = complex(own.real.min() + own.real.max(), own.imag.min() + own.imag.max()) / 2
            distances = np.abs(roots - centre)
            inner, others = distances[inside].max(), ~inside & np.isin(owners, holders)
            if (crowding := others & (distances <= _ISOLATION * inner)).any():
                linked[np.ix_(inside, crowding)], isolated = True, False
            if centre.imag >= 0:
                members = {entries[k]: roots[inside & (owners == k)] for k in holders}
                outer = distances[others].min(initial=np.inf)
                clusters.append(Cluster(members, centre, inner, outer))
        if isolated:
            return clusters
