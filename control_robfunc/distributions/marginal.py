"""What the distribution of some blocks provides, and the two that scale a real scalar."""

import math
from abc import ABC, abstractmethod

import numpy as np
from scipy.special import erf, erfinv

from .._types import Array

#: Under ``distribution="normal"``, the radius is this many standard deviations.
SIGMAS = 3
#: Widening stops at this fraction of the pole of an off-centre parameter.
_NEAR_POLE = 0.99


class Marginal(ABC):
    """The distribution of some coordinates of a point, which are independent of the others."""

    #: The number of standard normal variables that it takes.
    dimension: int

    @abstractmethod
    def coordinates(self, normals: Array, radius: float) -> Array:
        """The coordinates that each row of standard normal variables stands for."""

    def widened(self, normals: Array, radius: float, factors: Array) -> Array:
        """The same for a distribution that is wider by a column of `factors`."""
        return self.coordinates(normals, radius) * factors

    @abstractmethod
    def normals(self, coordinates: Array, radius: float, like: Array) -> Array:
        """The inverse of `coordinates`. Variables that cannot be recovered are those of `like`."""

    def sizes(self, coordinates: Array) -> Array:
        """The largest norm among the blocks."""
        return np.abs(coordinates).max(axis=1)

    def reach(self, radius: float) -> float:
        """The largest size that can be drawn."""
        return radius

    @abstractmethod
    def log_density(self, coordinates: Array, radii: Array) -> Array:
        """One column for each radius, up to a term that does not depend on the radius."""


class UniformScalars(Marginal):
    """Real scalars, each uniform in its physical value δ / (1 - skew δ) for |δ| ≤ radius."""

    def __init__(self, skews: list[float]) -> None:
        self.dimension, self.skews = len(skews), np.array(skews)
        self.is_skewed = bool(self.skews.any())

    def _half_widths(self, radius: Array | float) -> Array:
        return radius / (1 - (self.skews * radius) ** 2)

    def coordinates(self, normals: Array, radius: float) -> Array:
        shares = erf(normals * math.sqrt(0.5))
        if not self.is_skewed:
            return radius * shares
        physical = self._half_widths(radius) * (shares + self.skews * radius)
        return np.clip(physical / (1 + self.skews * physical), -radius, radius)

    def widened(self, normals: Array, radius: float, factors: Array) -> Array:
        wide = self.coordinates(normals, radius) * factors
        if self.is_skewed:
            wide /= np.maximum(1, np.abs(wide * self.skews) / _NEAR_POLE) ** (factors > 1)
        return wide

    def normals(self, coordinates: Array, radius: float, like: Array) -> Array:
        physical = coordinates / (1 - self.skews * coordinates)
        shares = physical / self._half_widths(radius) - self.skews * radius
        return math.sqrt(2) * erfinv(np.clip(shares, -1, 1))

    def log_density(self, coordinates: Array, radii: Array) -> Array:
        log_volumes = np.log(self._half_widths(radii[:, None])).sum(axis=1)
        return np.where(self.sizes(coordinates)[:, None] <= radii, -log_volumes, -np.inf)


class NormalScalars(Marginal):
    """Real scalars, each normal about 0 with the radius as `SIGMAS` standard deviations."""

    def __init__(self, count: int) -> None:
        self.dimension = count

    def coordinates(self, normals: Array, radius: float) -> Array:
        return normals * (radius / SIGMAS)

    def normals(self, coordinates: Array, radius: float, like: Array) -> Array:
        return coordinates * (SIGMAS / radius)

    def reach(self, radius: float) -> float:
        return math.inf

    def log_density(self, coordinates: Array, radii: Array) -> Array:
        squares = np.square(coordinates).sum(axis=1, keepdims=True)
        return -squares * (SIGMAS / radii) ** 2 / 2 - self.dimension * np.log(radii)
