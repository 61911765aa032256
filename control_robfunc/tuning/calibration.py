"""Keeping the common samples where they tell candidates apart: around the best one's failures.

A margin is raised by lowering the risk at the best margin so far, and then moving the radius out
until that risk is back at its limit. No candidate can beat the best at that radius unless its
margin is larger, so both goals are one search.
"""

import math
from collections.abc import Collection, Sequence

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri
from scipy.stats import qmc

from .._clock import Pace
from .._types import Array
from ..distributions.distribution import Distribution
from ..rare_events.components import Component
from ..rare_events.event import Event
from ..rare_events.importance import ImportanceSampler
from ..rare_events.mixture import Mixture
from ..sampling.workers import WorkerPool
from ..study.failure_event import FailureEvent, Resources
from ..study.problem import Problem
from .candidates import FIRST_LOOK, CommonSamples, SampleJury
from .family import BuiltDesign

#: The most plain samples before they give way to weighted ones, and the most numbers in all.
_MOST_PLAIN, _MOST_NUMBERS = 1 << 14, 1 << 22
#: No fewer samples are taken for a larger risk than for this one.
_COMMON = 0.12
#: Weighted samples for each failure that is wanted.
_WEIGHTED = 16
#: The most components of earlier mixtures that are kept, so that old ways to fail stay in view.
_REMEMBERED = 12
#: No risk below this is told from zero.
LEAST_RISK = 1e-12
_RADII = 1e-9, 1e6


class Calibration:
    """The common samples. With a `risk`, their radius follows the margin at that risk."""

    def __init__(
        self,
        jury: SampleJury,
        laws: Collection[Distribution],
        risk: float | None,
        rng: np.random.Generator,
        resources: Resources,
    ) -> None:
        self.jury, self.risk, self.rng, self.resources = jury, risk, rng, resources
        self.pace = Pace(resources.clock)
        self.dimension = max(law.dimension for law in laws) + jury.is_radial
        self._farthest = min(_RADII[1], *(0.99 * law.scaled.radius_limit for law in laws))
        most = min(_MOST_PLAIN * (8 if jury.is_radial else 1), _MOST_NUMBERS // self.dimension)
        self._plain = _sobol_normals(self.dimension, max(most, FIRST_LOOK), rng)
        self._components: list[Component] = []
        self._fitted_risk = math.inf
        self.samples = self._plain_samples(4 * FIRST_LOOK, next(iter(laws)).radius)

    def is_stale(self, failed: Array, wanted: int) -> bool:
        """Whether the failures of a new best design call for other samples."""
        risk = self.samples.risk(failed)
        if self.risk is not None and not 0.7 * self.risk < risk < 1.3 * self.risk:
            return True
        if self.is_weighted:
            return risk < self._fitted_risk / 5
        return failed.sum() < wanted / 2 and not (self.jury.is_radial and self._is_full)

    def follow(self, design: BuiltDesign, wanted: int) -> Array | None:
        """Choose samples of which about `wanted` fail, and return the failures of `design`.

        None if no failure can be found, so that nothing is left to gain.
        """
        for _ in range(16):
            if not self.is_weighted:
                unseen = 0.25 / len(self.samples.weights)
                risk = self.risk or max(self.samples.risk(self._failures(design)), unseen)
                self.samples = self._plain_samples(wanted / min(risk, _COMMON), self.samples.radius)
            if self.risk and not self._move_radius(design, self.risk):
                return None
            failed = self._failures(design)
            risk, is_fresh = self.samples.risk(failed), len(failed) >= _WEIGHTED * wanted
            if not self.is_weighted:
                if failed.sum() >= wanted / 2 or (self.jury.is_radial and self._is_full):
                    return failed
                if not self._is_full:
                    continue
            elif is_fresh and not self.is_stale(failed, wanted):
                return failed
            if 0 < risk < LEAST_RISK or not self.reweight(design, failed, wanted):
                return None
        return self._failures(design)

    def reweight(self, design: BuiltDesign, failed: Array, wanted: int) -> bool:
        """Draw weighted samples around the failures of `design`; false if there seem to be none."""
        family, radius = self.jury.family, self.samples.radius
        # Its batches are too small to send to workers.
        here = Resources(WorkerPool(), self.resources.clock, self.resources.count)
        events = [
            FailureEvent(Problem(design.models[label], family.spec, fast=True), law, here)
            for label, law in family.laws(design, radius).items()
        ]
        sampler = ImportanceSampler(events[0] if len(events) == 1 else _AnyOf(events), self.rng)
        likeliest = np.argsort(-self.samples.weights * failed, kind="stable")[
            : min(24, failed.sum())
        ]
        if not sampler.explore(self.samples.normals[likeliest]):
            return False
        self._components = [*sampler.mixture.components, *self._components][:_REMEMBERED]
        masses = np.zeros(len(self._components))
        masses[: len(sampler.mixture.masses)] = sampler.mixture.masses[:_REMEMBERED]
        mixture = Mixture(self.dimension, self._components, masses / masses.sum() + 1 / masses.size)
        normals = self.rng.permutation(mixture.draw(self.rng, _WEIGHTED * max(wanted, 100)))
        self.samples = CommonSamples(normals, mixture.weights(normals), radius)
        self._fitted_risk = self.samples.risk(self._failures(design))
        return True

    @property
    def is_weighted(self) -> bool:
        """Whether the samples are fitted to some failures, and so may hide others."""
        return self._fitted_risk < math.inf

    @property
    def _is_full(self) -> bool:
        return len(self.samples.weights) == len(self._plain)

    def _plain_samples(self, length: float, radius: float) -> CommonSamples:
        normals = self._plain[: max(2 * FIRST_LOOK, 1 << round(math.log2(length)))]
        return CommonSamples(normals, np.ones(len(normals)), radius)

    def _failures(self, design: BuiltDesign, radius: float | None = None) -> Array:
        self.resources.count(len(self.samples.weights))
        return self.jury.failures(
            design, self.samples._replace(radius=radius or self.samples.radius), self.pace
        )

    def _move_radius(self, design: BuiltDesign, risk: float) -> bool:
        """Go to where the risk is `risk`, or towards it while failures are still seen."""
        seen: dict[float, float] = {}

        def excess(log_radius: float) -> float:
            if log_radius not in seen:
                failed = self._failures(design, math.exp(log_radius))
                ratio = min(self.samples.risk(failed) / risk, failed.sum() / 8)
                seen[log_radius] = math.log(ratio + 0.05) - math.log(1.05)
            return seen[log_radius] if abs(seen[log_radius]) > 0.03 else 0.0

        here = math.log(self.samples.radius)
        step = 0.05 if excess(here) < 0 else -0.05
        while excess(here) * step < 0:
            there = float(np.clip(here + step, math.log(_RADII[0]), math.log(self._farthest)))
            if there == here:
                break
            if excess(there) * step > 0:
                here = brentq(excess, here, there, xtol=1e-3)
                break
            here, step = there, math.copysign(min(2.5 * abs(step), 0.7), step)
        self.samples = self.samples._replace(radius=min(math.exp(here), self._farthest))
        return excess(here) >= 0 or here < math.log(self._farthest)


class _AnyOf(Event):
    """A failure in any of several conditions, each of which reads the first of the variables."""

    def __init__(self, events: Sequence[Event]) -> None:
        self.events = events
        self.dimension = max(event.dimension for event in events)
        self.plain_samples = min(event.plain_samples for event in events)

    def failures(self, normals: Array) -> tuple[Array, Array]:
        rows = np.flatnonzero(self.fails(normals, np.ones(len(normals))))
        return rows, normals[rows]

    def fails(self, normals: Array, widening: Array) -> Array:
        return np.any([own.fails(normals[:, : own.dimension], widening) for own in self.events], 0)

    def slack(self, normals: Array) -> Array | None:
        slacks = [own.slack(normals[:, : own.dimension]) for own in self.events]
        known = [slack for slack in slacks if slack is not None]
        return np.min(known, axis=0) if known else None


def _sobol_normals(dimension: int, most: int, rng: np.random.Generator) -> Array:
    """Normal variables of which every leading power of two fills the space evenly."""
    power = int(math.log2(most))
    if dimension > qmc.Sobol.MAXDIM:
        return rng.standard_normal((1 << power, dimension))
    return ndtri(qmc.Sobol(dimension, seed=rng).random_base2(power) + 2.0**-31)
