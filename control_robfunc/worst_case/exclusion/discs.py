"""Enclosures of the values that a delay, or measured data, take over a box."""

from typing import NamedTuple

import numpy as np

from ..._types import Array
from ...lti.sweep.data import Data

#: Above the band of its data, a loop can be judged only while its gain stays below about this.
_QUIET = 0.89


class ValueSet(NamedTuple):
    """Values ``centre + slope * t + c``, with t real in [-1, 1] and |c| ≤ `loose`.

    None is farther than `size` from the centre.
    """

    centre: Array
    slope: Array
    loose: Array
    size: Array

    @classmethod
    def segment(cls, centre: Array, slope: Array) -> "ValueSet":
        return cls(centre, slope, np.zeros(len(slope)), np.abs(slope))

    @classmethod
    def disc(cls, centre: Array, radius: Array) -> "ValueSet":
        return cls(centre, np.zeros(len(radius)), radius, radius)


def arc(low: Array, high: Array) -> ValueSet:
    """e^(-jφ) for φ from `low` to `high`, which may be infinite.

    With φ = φ0 + ε and |ε| ≤ ρ ≤ π/2, it is e^(-jφ0) (cos ρ - j sin ε + cos ε - cos ρ), which lies
    within sin ρ of the middle of the chord. A longer arc gets the whole unit disc.
    """
    is_short = high - low < np.pi
    half = np.where(is_short, (high - low) / 2, np.pi / 2)
    turn = np.exp(-1j * np.where(is_short, low + half, 0.0)) * is_short
    return ValueSet(turn * np.cos(half), -1j * turn * np.sin(half), 1 - np.cos(half), np.sin(half))


def average(low: Array, high: Array) -> ValueSet:
    """(1 - e^(-jφ)) / (jφ), whose slope is at most 1/2, and whose size is at most 2/φ and 1."""
    near, far = (high - low) / 4, 2 / np.maximum(low, 2)
    middle = np.where(near < far, (low + high) / 2, 0.0)
    centre = np.exp(-0.5j * middle) * np.sinc(middle / (2 * np.pi))
    return ValueSet.disc(centre * (near < far), np.minimum(near, far))


class DataDiscs:
    """Discs around each entry of the table X of some data, as it is interpolated.

    Above the band only the size of X is taken as known, and not its phase.
    """

    def __init__(self, data: Data) -> None:
        self.data, entries = data, len(data.table.at_zero)
        self.knots = knots = data.table.knots[: data.table.starts[1]]
        c0, c1, c2, c3 = data.table.coefficients.reshape(entries, len(knots), 4).T
        widths = np.append(np.log(knots[1:] / knots[:-1]), 0.0)[:, None]
        # From a knot on, X = c0 exp(p(t)). The Bernstein coefficients of p' bound it.
        slopes = np.array([c1, c1 + c2 * widths, c1 + (2 * c2 + 3 * c3 * widths) * widths])
        # Those of p are their partial sums.
        peaks = np.abs(c0) * np.exp(np.maximum(np.cumsum(slopes.real, 0).max(0), 0) * widths / 3)
        first = 2 * np.abs(c0[0].real - data.table.at_zero) + np.abs(c0[0].imag)
        #: A bound on the length of the curve of X along each piece. The first one starts at zero.
        self.lengths = np.vstack([first, peaks * np.abs(slopes).max(axis=0) * widths])
        self.starts = np.vstack([data.table.at_zero, c0])
        self.peaks = np.vstack([np.abs(data.table.at_zero) + first, peaks])
        self._travelled = np.cumsum(self.lengths, axis=0)[:-1]

    def spreads(self, low: Array, high: Array) -> list[ValueSet]:
        """For each entry, row by row, its values over some intervals of frequency."""
        ends, which = np.unique(np.column_stack([low, high]), axis=0, return_inverse=True)
        low, high = ends.T
        middle = np.minimum((low + high) / 2, self.knots[-1])
        centres = self.data.values(middle).reshape(len(low), -1)
        before, at, after = map(self._length_to, (low, middle, high))
        radii = np.maximum(after - at, at - before)
        # Noise makes the curve far longer than it is wide, so also take a box around its pieces.
        pieces = np.searchsorted(self.knots, ends, side="right") + np.arange(2)

        def most(values: Array) -> Array:
            return np.maximum.reduceat(np.vstack([values, values[-1:]]), pieces.ravel())[::2]

        parts = self.starts.real, self.starts.imag
        left, bottom = (-most(self.lengths - part) for part in parts)
        right, top = (most(self.lengths + part) for part in parts)
        boxed = np.hypot(right - left, top - bottom) / 2
        centres = np.where(boxed < radii, (left + right + 1j * (bottom + top)) / 2, centres)
        radii = np.minimum(boxed, radii)
        # Within one piece, the size changes by no more than the curve is long.
        sizes = np.minimum(most(self.peaks), np.abs(centres) + radii)
        is_above = (high > self.data.high)[:, None]
        centres, radii = np.where(is_above, 0, centres), np.where(is_above, sizes / _QUIET, radii)
        rows = which.ravel()
        return [ValueSet.disc(*own) for own in zip(centres[rows].T, radii[rows].T, strict=True)]

    def _length_to(self, frequencies: Array) -> Array:
        """The bound on the length of each curve from zero. It is even within a piece."""
        logarithms = np.log(np.clip(frequencies, self.knots[0], self.knots[-1]))
        above = [np.interp(logarithms, np.log(self.knots), own) for own in self._travelled.T]
        return np.transpose(above) * np.minimum(frequencies / self.knots[0], 1)[:, None]
