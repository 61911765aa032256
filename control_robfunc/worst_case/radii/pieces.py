"""Pieces of curves, many at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Context, Decimal, localcontext

import numpy as np

from ..._types import Array
from ...lti.boundaries import Boundary, curves_of
from ...lti.compensated import FINE_EPS
from ...lti.enclosure import disc_radii, point_errors, powers_along
from .polynomials import TERMS

_PI = Decimal("3.141592653589793238462643383279502884197")
#: A piece is first tried when it reaches this fraction of the way to the nearest pole.
_REACH = 0.3


@dataclass(frozen=True)
class Pieces:
    """Stretches ``start ≤ t - anchor ≤ end`` of curves, each with a coordinate x in [-1, 1].

    A row of `curve` has the fields of a `Curve`, but an arc counts t in half turns. The `anchor`
    gives t twice the digits, to resolve a resonance as narrow as 1e-12. The last piece of a ray
    has an infinite `end`, and no anchor.
    """

    curve: Array
    start: Array
    end: Array
    anchor: Array

    @classmethod
    def between(cls, curve: Array, start: Array, end: Array) -> "Pieces":
        return cls(curve, start, end, np.zeros_like(start))

    @classmethod
    def around(cls, boundaries: tuple[Boundary, ...], *, symmetric: bool) -> "Pieces":
        """Whole curves that make up `boundaries`, less mirror images if M is `symmetric`."""
        curve = np.array(curves_of(boundaries, symmetric=symmetric), dtype=complex)
        return cls.between(curve, np.zeros(len(curve)), np.where(curve[:, 2] == 0, np.inf, 1.0))

    @classmethod
    def joined(cls, parts: Sequence["Pieces"]) -> "Pieces":
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, rows: Array | slice) -> "Pieces":
        return Pieces(*(part[rows] for part in vars(self).values()))

    @property
    def endless(self) -> Array:
        return np.isinf(self.end)

    @property
    def divisible(self) -> Array:
        """Whether floating point has room for more cuts."""
        first = self.anchor + self.start
        return (self.end - self.start > np.maximum(64 * FINE_EPS * first, 1e-250)) & (first < 1e250)

    def tips(self) -> "Pieces":
        """The finite ends of whole curves, as pieces of no length."""
        curve, t = np.tile(self.curve, (2, 1)), np.concatenate([self.start, self.end])
        return Pieces.between(curve, t, t)[np.isfinite(t)]

    def at(self, x: Array | float) -> Array:
        """The point with coordinate `x` on each finite piece, to within `centre_error`."""
        origin, scale, rate = self.curve.T
        t = self.anchor + self._offset(x)
        return origin + scale * np.where(rate == 0, t, np.exp(np.pi * rate * t))

    def centre_error(self) -> Array:
        """A first-order bound on the rounding error of ``at(0)``."""
        origin, _, rate = self.curve.T
        return point_errors(self.at(0), origin, np.pi * np.abs(rate) * (self.anchor + self.end))

    def exactly(self, x: Array | float) -> tuple[Array, Array]:
        """Two arrays whose sum is ``at(x)`` to 30 digits; infinity for an endless piece."""
        rows = zip(self.curve.tolist(), self.anchor.tolist(), self._offset(x).tolist(), strict=True)
        heads, rests = np.array([_fine_point(*row) for row in rows]).T
        return np.where(self.endless, np.inf, heads), rests

    def _offset(self, x: Array | float) -> Array:
        return np.where(self.endless, 0, self.start + (self.end - self.start) * (x + 1) / 2)

    def _motion(self) -> tuple[Array, Array]:
        """``(v, z)`` such that a finite piece is ``at(0) + v (exp(z x) - 1) / z``."""
        scale, rate = self.curve[:, 1], np.pi * self.curve[:, 2]
        half = (self.end - self.start) / 2
        middle = self.anchor + (self.start + half)
        return scale * half * np.where(rate == 0, 1, rate * np.exp(rate * middle)), rate * half

    def radius(self) -> Array:
        """The radius of a disc around ``at(0)`` that holds each finite piece."""
        return disc_radii(*self._motion())

    def powers(self) -> tuple[Array, Array]:
        """Series in x of the powers of ``(at(x) - at(0)) / radius()``, and what they leave out."""
        return powers_along(*self._motion(), TERMS - 1, TERMS - 1)

    def split(self, ways: int) -> "Pieces":
        """Each finite piece cut into `ways` equal ones, which stay next to each other."""
        anchor = self.anchor + self.start
        moved = anchor - self.anchor
        start = (self.anchor - (anchor - moved)) + (self.start - moved)  # Knuth's exact sum.
        cuts = start[:, None] + (self.end - self.start)[:, None] * np.linspace(0, 1, ways + 1)
        curve = self.curve.repeat(ways, axis=0)
        return Pieces(curve, cuts[:, :-1].ravel(), cuts[:, 1:].ravel(), anchor.repeat(ways))

    def clear_of(self, poles: Array, size: float) -> "Pieces":
        """The same stretches, cut until each is short beside its distance from the `poles`.

        An endless piece gives up its beginning, to well past `size`, a bound on the poles.
        """
        rays = self[self.endless]
        cut = np.maximum(64 * rays.start, 4 * (size + np.abs(rays.curve[:, 0])))
        done = [Pieces.between(rays.curve, cut, rays.end)]
        left = Pieces.joined([self[~self.endless], Pieces.between(rays.curve, rays.start, cut)])
        while len(left):
            distance = np.abs(left.at(0)[:, None] - poles).min(axis=1)
            distance = np.maximum(distance, left.centre_error())
            short = (left.radius() <= _REACH * distance) | ~left.divisible
            done.append(left[short])
            left = left[~short].split(2)
        return Pieces.joined(done)


def _fine_point(curve: list[complex], anchor: float, offset: float) -> tuple[complex, complex]:
    """The point of a curve as the nearest complex number, and what is left."""
    with localcontext(Context(prec=40)):
        (ox, oy), (sx, sy), (rx, ry) = ((Decimal(z.real), Decimal(z.imag)) for z in curve)
        x, y = Decimal(anchor) + Decimal(offset), Decimal(0)
        if ry:
            # exp(w) = exp(w / 2¹²)^(2¹²): a short series by Horner's rule, and twelve squarings,
            # which cost four of the 40 digits. Below exp(-4096), a spiral is at its centre.
            u, v = max(rx * _PI * x / 4096, Decimal(-1)), ry * _PI * x / 4096
            x, k = Decimal(1), 12 + int(40 * abs(u).sqrt())
            for n in range(k, 0, -1):
                x, y = 1 + (x * u - y * v) / n, (x * v + y * u) / n
            for _ in range(12):
                x, y = x * x - y * y, 2 * x * y
        x, y = ox + sx * x - sy * y, oy + sx * y + sy * x
        head = complex(x, y)
        return head, complex(x - Decimal(head.real), y - Decimal(head.imag))
