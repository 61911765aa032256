"""The boundaries of pole regions as parametrised paths."""

from functools import singledispatch
from typing import NamedTuple

import numpy as np

from ..._types import Array
from ..boundaries import Boundary, Circle, Line, Spiral


class Path(NamedTuple):
    """A curve s(t) for t from ``-end`` to `end`.

    It is ``origin + scale * t`` if `decay` is None, and otherwise
    ``origin + scale * exp(jt - decay * abs(t))``.
    """

    origin: complex
    scale: complex
    decay: float | None
    end: float

    def pieces(self, spans: Array) -> tuple[Array, Array, Array]:
        """The centre, the radius and the shape of the piece over each interval of `spans`.

        No interval may have 0 inside. With τ running from -1 to 1 along the piece, the point
        u = (s - centre) / radius moves at unit speed at most. For a shape (a, b) it is aτ if b
        is 0, and otherwise a (exp(bτ) - 1).
        """
        middles, halves = spans.mean(axis=1), (spans[:, 1] - spans[:, 0]) / 2
        if self.decay is None:
            shapes = np.tile([self.scale / abs(self.scale), 0j], (len(spans), 1))
            return self.origin + self.scale * middles, abs(self.scale) * halves, shapes
        rates = 1j - self.decay * np.sign(middles)
        arms = self.scale * np.exp(rates * middles)
        radii = halves * np.abs(rates * arms) * np.exp(self.decay * halves)
        return self.origin + arms, radii, np.column_stack([arms / radii, rates * halves])


@singledispatch
def path_of(boundary: Boundary, horizon: float) -> Path | None:
    """The path along `boundary`, up to where ``abs(s) >= horizon``; None for an unknown kind."""
    return None


@path_of.register
def _line(boundary: Line, horizon: float) -> Path:
    return Path(boundary.point, 1j * boundary.normal, None, horizon + abs(boundary.point))


@path_of.register
def _circle(boundary: Circle, horizon: float) -> Path:
    return Path(boundary.center, boundary.radius, 0.0, np.pi)


@path_of.register
def _spiral(boundary: Spiral, horizon: float) -> Path:
    return Path(0.0, 1.0, boundary.slope, np.pi)
