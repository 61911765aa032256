"""The curves that bound pole regions. A region is the open set inside all of its boundaries."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._types import Array
from .curves import Curve


class Boundary(ABC):
    """A curve in the complex plane, with an inside."""

    @abstractmethod
    def depth(self, poles: Array) -> Array:
        """How far inside each pole lies: negative outside, and close to the distance near 0."""

    def clearance(self, poles: Array) -> Array:
        """A lower bound on the distance of each pole from the curve."""
        return np.abs(self.depth(poles))

    @abstractmethod
    def halves(self) -> tuple[Curve, Curve]:
        """The two halves from their common point; first the one with the inside on its left."""

    def outline(self, reach: float) -> Array:
        """Points along the curve, enough to draw it wherever ``abs(s) <= reach``."""
        first, second = self.halves()
        t = np.linspace(0, first.end if first.rate else reach + abs(first.origin), 2001)
        return np.concatenate([second.points(t[:0:-1]), first.points(t)])

    @abstractmethod
    def mirrored(self) -> "Boundary":
        """The complex conjugate of the curve."""

    def mobius(self) -> tuple[complex, complex, complex] | None:
        """``(origin, gain, bend)``, or None if the curve is not a line or a circle.

        The map ``s = origin + gain * v / (1 - bend * v)`` takes the open left half of the
        v-plane onto the inside, and the imaginary axis onto the curve.
        """
        return None


@dataclass(frozen=True)
class Line(Boundary):
    """The line through `point`, with the unit `normal` pointing outwards."""

    point: complex
    normal: complex

    def depth(self, poles: Array) -> Array:
        offset = poles - self.point
        return -(offset.real * self.normal.real + offset.imag * self.normal.imag)

    def halves(self) -> tuple[Curve, Curve]:
        return Curve(self.point, 1j * self.normal), Curve(self.point, -1j * self.normal)

    def mirrored(self) -> "Line":
        return Line(self.point.conjugate(), self.normal.conjugate())

    def mobius(self) -> tuple[complex, complex, complex]:
        return self.point, self.normal, 0.0


@dataclass(frozen=True)
class Circle(Boundary):
    """The circle of `radius` around `center`."""

    center: complex
    radius: float

    def depth(self, poles: Array) -> Array:
        return self.radius - np.abs(poles - self.center)

    def halves(self) -> tuple[Curve, Curve]:
        return Curve(self.center, self.radius, 1j), Curve(self.center, self.radius, -1j)

    def mirrored(self) -> "Circle":
        return Circle(self.center.conjugate(), self.radius)

    def mobius(self) -> tuple[complex, complex, complex]:
        # The origin is the rightmost point, near which the poles of a sampled system crowd.
        return self.center + self.radius, 2 * self.radius, 1.0


@dataclass(frozen=True)
class Spiral(Boundary):
    """The z-plane curve of constant damping, ``z = exp(-slope * abs(θ) + jθ)`` for |θ| ≤ π."""

    slope: float

    def depth(self, poles: Array) -> Array:
        edge = np.exp(-self.slope * np.abs(np.angle(poles)))
        return (edge - np.abs(poles)) / np.hypot(1, self.slope)

    def clearance(self, poles: Array) -> Array:
        # The curve is straight in log z, and no part of it is nearer to zero than its end.
        sizes = np.abs(poles)
        with np.errstate(divide="ignore"):
            gaps = np.abs(np.log(sizes) + self.slope * np.abs(np.angle(poles)))
        nearby = -sizes * np.expm1(-gaps / np.hypot(1, self.slope))
        return np.maximum(nearby, np.exp(-self.slope * np.pi) - sizes)

    def halves(self) -> tuple[Curve, Curve]:
        return Curve(0, 1, 1j - self.slope), Curve(0, 1, -1j - self.slope)

    def mirrored(self) -> "Spiral":
        return self


def up_to_mirroring(boundaries: tuple[Boundary, ...]) -> tuple[Boundary, ...]:
    """Keep one of each conjugate pair, which is enough for the poles of a real system."""
    kept: list[Boundary] = []
    for boundary in boundaries:
        if boundary not in kept and boundary.mirrored() not in kept:
            kept.append(boundary)
    return tuple(kept)


def curves_of(boundaries: Sequence[Boundary], *, symmetric: bool) -> list[Curve]:
    """Curves that cover the boundaries; with `symmetric`, only up to mirror images."""
    curves: list[Curve] = []
    for curve in (half for boundary in boundaries for half in boundary.halves()):
        if curve not in curves and not (symmetric and curve.mirrored() in curves):
            curves.append(curve)
    return curves
