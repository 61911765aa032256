"""Gains, margins and bandwidths as severities. A loop is given by -T, its response at a point."""

from collections.abc import Callable

import numpy as np

from ..._types import Array
from ..channel_scaling import best_scalings
from ..crossovers import phase_margin_at
from ..stacks import finite, spectral_norms
from .loops import SweptCurves
from .search import Crossing, Maximum, Worst, highest

#: T counts as real, and as within the interval from 0 to 1, up to this relative distance.
_ROUNDING = 1e-10
#: Sweeps of Osborne's scaling. For two channels, one is exact.
_OSBORNE_SWEEPS = 8
#: A point whose bound is below this share of the highest value is not beside the peak.
_NEAR_PEAK = 0.9


def largest_gain(offset: float = 0.0) -> Maximum:
    """The largest singular value of G + offset I."""

    def bound(centres: Array, radii: Array) -> Array:
        centres = _moved(centres, offset)
        if centres.shape[1:] == (1, 1):
            return _norms(centres) + radii[:, 0, 0]
        return np.minimum(_norms(centres) + _norms(radii), _norms(np.abs(centres) + radii))

    return Maximum(lambda values: _norms(_moved(values, offset)), bound)


def least_gain() -> Maximum:
    """The smallest singular value, negated."""

    def gauge(values: Array) -> Array:
        if min(values.shape[1:]) == 1:
            return -_norms(values)
        return -np.linalg.svd(finite(values), compute_uv=False)[:, -1]

    return Maximum(gauge, lambda centres, radii: np.minimum(gauge(centres) + _norms(radii), 0))


class ScaledMaximum(Maximum):
    """The least ‖D (T - I/2) D⁻¹‖ over diagonal D, the upper bound on μ."""

    def __init__(self) -> None:
        super().__init__(
            lambda values: _balanced_norms(_moved(values, 0.5)),
            lambda centres, radii: _balanced_norms(np.abs(_moved(centres, 0.5)) + radii),
        )

    def search(self, curves: SweptCurves, worst: Worst) -> None:
        if curves.values.shape[1] <= 2:
            return super().search(curves, worst)
        known = worst.severities.copy()

        def gauge(rows: Array, values: Array) -> Array:
            # The best D is costly, so it is sought only where Osborne's leaves room for the peak.
            norms, centred = self.gauge(values), _moved(values, 0.5)
            tops = Worst.none(len(known))
            tops.take_in(rows, norms, np.arange(len(rows)))
            first = tops.frequencies[~np.isnan(tops.frequencies)].astype(int)
            np.maximum.at(known, rows[first], best_scalings(centred[first])[0])
            near = np.flatnonzero(norms > _NEAR_PEAK * known[rows])
            if near.size:
                norms[near] = np.minimum(norms[near], best_scalings(centred[near])[0])
            return norms

        return highest(curves, gauge, worst)


class PhaseCrossing(Crossing):
    """Where T is real: how far it is outside the interval from 0 to 1."""

    #: A gain margin of 40 dB.
    negligible = 0.01

    def offsets(self, rows: Array, values: Array) -> Array:
        # At the Nyquist frequency, rounding leaves a real value an imaginary part.
        return np.where(np.abs(values.imag) > 1e-14 * np.abs(values.real), values.imag, 0.0)

    def severities(self, values: Array, frequencies: Array, falls: Array) -> Array:
        beyond = np.maximum(values.real, -values.real - 1)
        return np.where(beyond > _ROUNDING, beyond, -np.inf)

    def disc_bounds(self, centres: Array, radii: Array, frequencies: Array) -> Array:
        return np.maximum(centres.real, -centres.real - 1) + radii


class GainCrossing(Crossing):
    """Where |L| = 1, or Re T = 1/2: the size of Im T, which sets the phase margin."""

    def offsets(self, rows: Array, values: Array) -> Array:
        return -values.real - 0.5

    def severities(self, values: Array, frequencies: Array, falls: Array) -> Array:
        return np.abs(values.imag)

    def disc_bounds(self, centres: Array, radii: Array, frequencies: Array) -> Array:
        return np.abs(centres.imag) + radii


class DelayCrossing(GainCrossing):
    """The reciprocal of the added delay that loses stability at a crossover."""

    def severities(self, values: Array, frequencies: Array, falls: Array) -> Array:
        return frequencies / phase_margin_at(values.imag)

    def disc_bounds(self, centres: Array, radii: Array, frequencies: Array) -> Array:
        return frequencies / phase_margin_at(centres.imag + radii)

    def search_limit(self, curves: SweptCurves, worst: Worst) -> None:
        # If |L| comes back to 1 at ever higher frequencies, any added delay is too much.
        offsets = Worst.none(len(worst.severities))
        highest(curves, lambda rows, values: self.offsets(rows, values[:, 0, 0]), offsets)
        worst.severities[offsets.severities >= 0] = np.inf


class FirstFall(Crossing):
    """The reciprocal of the lowest frequency at which some `offsets` turn negative."""

    counts_every_crossing = False

    def __init__(self, offsets: Callable[[Array, Array], Array]) -> None:
        self._offsets = offsets

    def offsets(self, rows: Array, values: Array) -> Array:
        return self._offsets(rows, values)

    def severities(self, values: Array, frequencies: Array, falls: Array) -> Array:
        return np.where(falls, 1 / frequencies, -np.inf)

    def disc_bounds(self, centres: Array, radii: Array, frequencies: Array) -> Array:
        return 1 / frequencies

    def bounds(self, curves: SweptCurves, centres: Array, radii: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.minimum(super().bounds(curves, centres, radii), 1 / curves.frequencies)

    def search_limit(self, curves: SweptCurves, worst: Worst) -> None:
        pass


def _moved(values: Array, offset: float) -> Array:
    return values + offset * np.eye(*values.shape[1:]) if offset else values


def _norms(values: Array) -> Array:
    return np.abs(values[:, 0, 0]) if values.shape[1:] == (1, 1) else spectral_norms(values)


def _balanced_norms(matrices: Array) -> Array:
    """The norms after Osborne's scaling."""
    size = matrices.shape[1]
    matrices = np.array(finite(matrices))
    least = 1e-18 * np.abs(matrices).max(axis=(1, 2), initial=0.0) + 1e-300
    for k in [0] if size == 2 else list(range(size)) * _OSBORNE_SWEEPS:
        others = np.arange(size) != k
        row = np.linalg.norm(matrices[:, k, others], axis=1) + least
        column = np.linalg.norm(matrices[:, others, k], axis=1) + least
        factors = np.sqrt(column / row)[:, None]
        matrices[:, k] *= factors
        matrices[:, :, k] /= factors
    return spectral_norms(matrices)
