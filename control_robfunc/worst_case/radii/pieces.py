"""Pieces of curves, many at a time and in extended precision."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import exprel, factorial, stirling2

from ..._types import Array
from ...lti.boundaries import Boundary, curves_of
from .polynomials import TERMS

#: Positions are kept in extended precision, to resolve a resonance as narrow as 1e-12.
FINE_EPS = float(np.finfo(np.longdouble).eps)
_PI = 4 * np.arctan(np.longdouble(1))
#: A piece is first tried when it reaches this fraction of the way to the nearest pole.
_REACH = 0.3

_ORDERS = np.arange(TERMS)
#: Entry (j, k) is the coefficient of u^j in (exp(u) - 1)^k.
_EXPM1_POWERS = (
    stirling2(_ORDERS[:, None], _ORDERS) * factorial(_ORDERS) / factorial(_ORDERS)[:, None]
)


@dataclass(frozen=True)
class Pieces:
    """Stretches ``start ≤ t ≤ end`` of curves, each with its own coordinate x in [-1, 1].

    A row of `curve` has the fields of a `Curve`. The last piece of a ray has an infinite `end`.
    """

    curve: Array
    start: Array
    end: Array

    @classmethod
    def around(cls, boundaries: tuple[Boundary, ...], *, symmetric: bool) -> "Pieces":
        """Whole curves that make up `boundaries`, less mirror images if M is `symmetric`."""
        curve = np.array(curves_of(boundaries, symmetric=symmetric), dtype=complex)
        end = np.where(curve[:, 2] == 0, np.inf, _PI)
        return cls(curve, np.zeros_like(end), end)

    @classmethod
    def joined(cls, parts: Sequence["Pieces"]) -> "Pieces":
        return cls(
            np.concatenate([part.curve for part in parts]),
            np.concatenate([part.start for part in parts]),
            np.concatenate([part.end for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, rows: Array | slice) -> "Pieces":
        return Pieces(self.curve[rows], self.start[rows], self.end[rows])

    @property
    def endless(self) -> Array:
        return np.isinf(self.end)

    @property
    def divisible(self) -> Array:
        """Whether floating point has room for more cuts."""
        room = (self.end - self.start > 64 * FINE_EPS * self.start) & (self.end > 1e-250)
        return room & (self.start < 1e250)

    def tips(self) -> "Pieces":
        """The finite ends, as pieces of no length."""
        curve, t = np.tile(self.curve, (2, 1)), np.concatenate([self.start, self.end])
        return Pieces(curve, t, t)[np.isfinite(t)]

    def at(self, x: Array | float) -> Array:
        """The point with coordinate `x` on each piece; infinity stands for an endless piece."""
        origin, scale, rate = self.curve.T
        t = np.where(self.endless, 0, self.start + (self.end - self.start) * (x + 1) / 2)
        points = origin + scale * np.where(rate == 0, t, np.exp(rate * t))
        return np.where(self.endless, np.inf, points)

    def _motion(self) -> tuple[Array, Array]:
        """``(v, z)`` such that a finite piece is ``at(0) + v (exp(z x) - 1) / z``."""
        _, scale, rate = self.curve.T
        half = ((self.end - self.start) / 2).astype(float)
        middle = self.start.astype(float) + half
        return scale * half * np.where(rate == 0, 1, rate * np.exp(rate * middle)), rate * half

    def radius(self) -> Array:
        """The radius of a disc around ``at(0)`` that holds each finite piece."""
        velocity, turn = self._motion()
        return np.abs(velocity) * exprel(np.abs(turn))

    def powers(self) -> tuple[Array, Array]:
        """Series in x of the powers of ``(at(x) - at(0)) / radius()``, and what they leave out.

        Entry (j, k) is the coefficient of x^j in power k. The moduli of all the coefficients of
        a power sum to one, which bounds the terms that are dropped.
        """
        velocity, turn = self._motion()
        lead = np.exp(1j * np.angle(velocity)) / exprel(np.abs(turn))
        excess = np.maximum(_ORDERS[:, None] - _ORDERS, 0)
        series = _EXPM1_POWERS * lead[:, None, None] ** _ORDERS * turn[:, None, None] ** excess
        return series, np.abs(1 - np.abs(series).sum(axis=1))

    def split(self, ways: int) -> "Pieces":
        """Each finite piece cut into `ways` equal ones, which stay next to each other."""
        cuts = self.start[:, None] + (self.end - self.start)[:, None] * np.linspace(0, 1, ways + 1)
        cuts[:, -1] = self.end
        return Pieces(self.curve.repeat(ways, axis=0), cuts[:, :-1].ravel(), cuts[:, 1:].ravel())

    def clear_of(self, poles: Array, size: float) -> "Pieces":
        """The same stretches, cut until each is short beside its distance from the `poles`.

        An endless piece gives up its beginning, to well past `size`, a bound on the poles.
        """
        rays = self[self.endless]
        far = np.maximum(64 * rays.start, 4 * (size + np.abs(rays.curve[:, 0])))
        done = [Pieces(rays.curve, far, rays.end)]
        left = Pieces.joined([self[~self.endless], Pieces(rays.curve, rays.start, far)])
        while len(left):
            distance = np.abs(left.at(0).astype(complex)[:, None] - poles).min(axis=1)
            short = (left.radius() <= _REACH * distance) | ~left.divisible
            done.append(left[short])
            left = left[~short].split(2)
        return Pieces.joined(done)
