"""Halves of the boundaries of a region, as curves s(t) for t from 0 to `end`."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..._types import Array
from ...specs.boundaries import Boundary, Spiral


class Curve(ABC):
    """Half of a boundary. If that is symmetric, the ends are its points on the real axis."""

    end: ClassVar[float]

    @abstractmethod
    def points(self, t: Array) -> Array:
        """s(t), for finite t."""

    @abstractmethod
    def series(self, t: Array, half: Array) -> tuple[Array, Array]:
        """The coefficients of τ, τ² and τ³ in s(t + half τ), and the sum of the sizes of all."""

    @abstractmethod
    def beside(self, poles: Array) -> Array:
        """A value of t at which the curve passes close to each pole."""

    @abstractmethod
    def mirrored(self) -> "Curve":
        """The complex conjugate."""

    @abstractmethod
    def beyond(self, t: Array, poles: Array) -> Array:
        """A lower bound on the distance of each pole (rows) from the part after each t."""

    def velocity(self, t: Array) -> Array:
        """ds/dt."""
        return self.series(t, np.ones_like(t))[0][0]

    def pole_at(self, t: float) -> complex:
        """s(t) as a Python number, exactly real where an arc ends on the real axis."""
        if t == np.inf:
            return complex(np.inf)
        pole = complex(self.points(np.array(t)))
        is_real = t == self.end and abs(pole.imag) < 1e-15 * abs(pole - self.points(np.array(0)))
        return complex(pole.real) if is_real else pole

    def span(self, poles: Array) -> tuple[float, float]:
        """The range of t outside which a system with these poles hardly changes."""
        start = np.zeros(1)
        distances = np.abs(poles - self.points(start)) / np.abs(self.velocity(start))
        if not distances.size:
            return 1.0, 2.0
        high = self.end if self.end < np.inf else 4 * distances.max()
        return min(max(distances.min() / 4, 1e-30 * high), high / 4), high

    def grid(self, poles: Array, ratio: float) -> Array:
        """Values of t from 0 to `end`: a geometric sequence over the `span`, and both ends."""
        low, high = self.span(poles)
        count = int(np.ceil(np.log(high / low) / np.log(ratio))) + 1
        return np.unique([0, *np.geomspace(low, high, count), self.end])


@dataclass(frozen=True)
class Ray(Curve):
    """``origin + heading * t``, with the point at infinity. `heading` has modulus 1."""

    origin: complex
    heading: complex
    end = np.inf

    def points(self, t: Array) -> Array:
        return self.origin + self.heading * t

    def series(self, t: Array, half: Array) -> tuple[Array, Array]:
        return np.outer([self.heading, 0, 0], half), half

    def beside(self, poles: Array) -> Array:
        return np.maximum(((poles - self.origin) / self.heading).real, 0)

    def mirrored(self) -> "Ray":
        return Ray(self.origin.conjugate(), self.heading.conjugate())

    def beyond(self, t: Array, poles: Array) -> Array:
        return np.abs(self.points(np.maximum(t, self.beside(poles)[:, None])) - poles[:, None])


@dataclass(frozen=True)
class Arc(Curve):
    """``center + radius * exp(rate * t)``: half a turn of a circle or of a spiral."""

    center: complex
    radius: complex
    rate: complex
    end = np.pi

    def points(self, t: Array) -> Array:
        return self.center + self.radius * np.exp(self.rate * t)

    def series(self, t: Array, half: Array) -> tuple[Array, Array]:
        arm, step = self.radius * np.exp(self.rate * t), self.rate * half
        terms = np.array([step, step**2 / 2, step**3 / 6])
        return arm * terms, np.abs(arm) * np.expm1(np.abs(step))

    def beside(self, poles: Array) -> Array:
        return np.abs(np.angle((poles - self.center) / self.radius))

    def beyond(self, t: Array, poles: Array) -> Array:
        outer, inner = (np.abs(self.points(end) - self.center) for end in (t, np.array(self.end)))
        distances = np.abs(poles - self.center)[:, None]
        return np.maximum(inner - distances, distances - outer)

    def mirrored(self) -> "Arc":
        return Arc(self.center.conjugate(), self.radius.conjugate(), self.rate.conjugate())


def curves_of(boundaries: Sequence[Boundary], *, symmetric: bool) -> list[Curve]:
    """Curves that cover the boundaries; with `symmetric`, only up to mirror images.

    A real M is symmetric whatever the blocks are, for every ball contains the conjugate of Δ.
    """
    curves: list[Curve] = []
    for boundary in boundaries:
        for curve in (_half(boundary, 1j), _half(boundary, -1j)):
            if curve not in curves and not (symmetric and curve.mirrored() in curves):
                curves.append(curve)
    return curves


def _half(boundary: Boundary, turn: complex) -> Curve:
    mobius = boundary.mobius()
    if mobius is None:
        assert isinstance(boundary, Spiral)
        return Arc(0j, 1 + 0j, turn - boundary.slope)
    origin, gain, bend = map(complex, mobius)
    if bend == 0:
        return Ray(origin, turn * gain / abs(gain))
    return Arc(origin - gain / (2 * bend), gain / (2 * bend), turn)
