"""Halves of the boundaries of regions, as curves s(t) for t from 0 to `end`."""

from typing import NamedTuple

import numpy as np

from .._types import Array


class Curve(NamedTuple):
    """The ray ``origin + scale * t`` if `rate` is 0, and else ``origin + scale * exp(rate * t)``.

    A ray has a `scale` of modulus 1 and ends at infinity. An arc is half a turn of a circle or of
    a spiral. If the whole boundary is symmetric, the ends are its points on the real axis.
    """

    origin: complex
    scale: complex
    rate: complex = 0

    @property
    def end(self) -> float:
        """The last value of t."""
        return np.pi if self.rate else np.inf

    def points(self, t: Array) -> Array:
        """s(t), for finite t."""
        return self.origin + self.scale * (np.exp(self.rate * t) if self.rate else t)

    def series(self, t: Array, half: Array) -> tuple[Array, Array]:
        """The coefficients of τ, τ² and τ³ in s(t + half τ), and the sum of the sizes of all."""
        if not self.rate:
            return np.outer([self.scale, 0, 0], half), half
        arm, step = self.scale * np.exp(self.rate * t), self.rate * half
        terms = np.array([step, step**2 / 2, step**3 / 6])
        return arm * terms, np.abs(arm) * np.expm1(np.abs(step))

    def velocity(self, t: Array) -> Array:
        """ds/dt."""
        return self.series(t, np.ones_like(t))[0][0]

    def mirrored(self) -> "Curve":
        """The complex conjugate."""
        return Curve(*(part.conjugate() for part in self))

    def beside(self, poles: Array) -> Array:
        """A value of t at which the curve passes close to each pole."""
        offsets = (poles - self.origin) / self.scale
        return np.abs(np.angle(offsets)) if self.rate else np.maximum(offsets.real, 0)

    def beyond(self, t: Array, poles: Array) -> Array:
        """A lower bound on the distance of each pole (rows) from the part after each t."""
        if not self.rate:
            return np.abs(self.points(np.maximum(t, self.beside(poles)[:, None])) - poles[:, None])
        outer, inner = (np.abs(self.points(end) - self.origin) for end in (t, np.array(self.end)))
        distances = np.abs(poles - self.origin)[:, None]
        return np.maximum(inner - distances, distances - outer)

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
