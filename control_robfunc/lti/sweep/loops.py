"""A stack of state-space systems that delays and data close, and their responses along a line.

Write M for the response with the lines open, and X for what closes them, so that the response is
G = M22 + M21 X (I - M11 X)⁻¹ M12. A frequency is *quiet* where the spectral radius of |M11 X|,
taken entry by entry, is below 1. The Neumann series then converges whatever the phase of each
column of X, and

    |G - M22| ≤ |M21 X| (I - |M11 X|)⁻¹ |M12|.

This *envelope* does not oscillate. It shows how far a sweep must go.

Frequencies are in radians per unit of time, and never negative.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg

from ..._types import Array
from ...kernels.bordered import BorderedStack, reduce_to_hessenberg, responses
from ...kernels.sweep_grid import RESOLVED, Scales, Segments, sweep
from ..statespace import Matrices
from .data import Data, joined_tables

#: The envelope goes on to this multiple of the fastest rate of a system.
_FAR = 2.0**36
#: A root this near to a line, relative to the entries of the matrices, is on it.
_ROUNDING = 1e-14


class Lines:
    """What closes the lines: delays, of which some are moving averages, and then data."""

    def __init__(self, averages: Sequence[bool], data: Sequence[Data], period: float) -> None:
        self.averages, self.data, self.period = np.array(averages, dtype=bool), tuple(data), period
        places, self.size = [(k, k) for k in range(len(averages))], len(averages)
        #: The lines of each set of data that has more than one.
        self.blocks: list[slice] = []
        for own in data:
            self.blocks += [slice(self.size, self.size + max(own.shape))] * (max(own.shape) > 1)
            places += [(self.size + i, self.size + j) for i, j in np.ndindex(own.shape)]
            self.size += max(own.shape)
        self.places = np.array(places, dtype=np.int64).reshape(-1, 2)
        self.table = joined_tables([own.table for own in data])
        self.knots = np.unique(np.concatenate([np.zeros(0), *(own.knots for own in data)]))
        #: The highest frequency that there is, and the band that all the data cover.
        self.last = np.pi / period if period else np.inf
        self.low = max((own.low for own in data), default=0.0)
        self.high = min((own.high for own in data), default=self.last)

    def values(self, times: Array, points: Array, *, bounds: bool = False) -> Array:
        """X at each point, which has its own row of `times`. With `bounds`, delays give sizes."""
        lags = times * points[:, None]
        with np.errstate(all="ignore"):
            if bounds:
                delays = np.exp(-lags.real)
                means = np.minimum(np.maximum(delays, 1), (1 + delays) / np.abs(lags))
            else:
                delays, means = np.exp(-lags), np.where(lags == 0, 1, -np.expm1(-lags) / lags)
        entries = [np.where(self.averages, means, delays)]
        entries += [own.values(points.imag).reshape(-1, np.prod(own.shape)) for own in self.data]
        x = np.zeros((len(points), self.size, self.size), dtype=complex)
        x[:, self.places[:, 0], self.places[:, 1]] = np.hstack(entries)
        return x


@dataclass(frozen=True)
class SweptCurves:
    """Responses along several segments in one flat list, in which each segment ascends."""

    #: For each point: the system, the frequency and the response.
    rows: Array
    frequencies: Array
    values: Array
    #: Whether each point is the first of its segment.
    is_first: Array
    #: The response of any systems at any frequencies.
    at: Callable[[Array, Array], Array]
    #: The systems along which a sweep could not be followed.
    lost: Array

    @cached_property
    def is_last(self) -> Array:
        return np.roll(self.is_first, -1)


class Loops:
    """The systems of `stack`, closed on their first signals by `lines` with the delays `times`."""

    def __init__(self, stack: Matrices, times: Array, lines: Lines) -> None:
        stack = _with_triangular_feedthrough(stack, times, lines)
        self.stack, self.times, self.lines = stack, np.ascontiguousarray(times), lines
        self.count, self.states = stack.A.shape[:2]
        packed = stack.packed()
        packed[:, range(self.states), range(self.states)] -= bool(lines.period)
        #: The eigenvalues of A, less 1 if it is sampled.
        self.poles = np.linalg.eigvals(packed[:, : self.states, : self.states]).astype(complex)
        packed = np.ascontiguousarray(packed, dtype=complex)
        reduce_to_hessenberg(packed, self.states, lines.size)
        parts = lines.places, self.times, lines.averages, lines.table
        self._closed = BorderedStack(packed, self.states, lines.period, lines.size, *parts)
        self._open = self._closed._replace(lines=0)
        #: The sum of the delays, which no exponent in χ exceeds.
        self.lag = self.times.sum(axis=1)
        #: The largest rate in each system, and one that is at most that of its delays.
        entries = np.abs(packed[:, : self.states, : self.states]).max(axis=(1, 2), initial=0.0)
        with np.errstate(divide="ignore"):
            turning = 1 / self.lag
        self.fastest = np.where(entries > 0, entries, np.where(self.lag > 0, turning, 1.0))
        self.unit = np.minimum(self.fastest, turning)
        sizes = np.abs(self.poles)
        slowest = sizes.min(axis=1, where=sizes > _ROUNDING * entries[:, None], initial=np.inf)
        rounding = _ROUNDING * (1 / lines.period + 0 * entries if lines.period else self.fastest)
        self._scales = Scales(
            self.poles, 1e-3 * np.minimum(slowest, self.unit), rounding, lines.knots
        )

    def closed(self, rows: Array, points: Array) -> tuple[Array, Array, Array]:
        """G and χ at points s, as `responses` gives them."""
        return responses(self._closed, _indices(rows), np.ascontiguousarray(points, dtype=complex))

    def opened(self, rows: Array, points: Array) -> Array:
        """M at points s."""
        return responses(self._open, _indices(rows), np.ascontiguousarray(points, dtype=complex))[0]

    def turns(self, rows: Array, shifts: Array, ends: Array) -> tuple[Array, Array, Array]:
        """From ω = 0 to the ends: the status, the turn of χ, and where it turns fastest."""
        segments = _segments(rows, shifts, 0.0, ends)
        return sweep(self._closed, self._scales, segments, False)[:3]

    def curves(self, rows: Array, starts: Array | float, ends: Array | float) -> SweptCurves:
        """G on the axis, on a grid that resolves it."""
        return self._swept(
            self._closed,
            _segments(rows, 0.0, starts, ends),
            lambda rows, frequencies: self.closed(rows, 1j * frequencies)[0],
        )

    def open_curves(self, rows: Array, shifts: Array | float = 0.0) -> SweptCurves:
        """M on a grid that resolves it: above the band of the data, or with none everywhere."""
        start = self.lines.high if self.lines.data else 0.0
        with np.errstate(divide="ignore"):
            rates = np.maximum(self.fastest, np.where(self.lag > 0, 1 / self.lag, 0))[rows]
        ends = np.minimum(_FAR * np.maximum(rates, start), self.lines.last)
        return self._swept(
            self._open,
            _segments(rows, shifts, start, ends),
            lambda rows, frequencies: self.opened(rows, 1j * frequencies),
        )

    def envelope(
        self, rows: Array, points: Array, m: Array, *, level: Array | float = 1.0, power: int = 1
    ) -> tuple[Array, Array]:
        """Whether the spectral radius is below `level`, and the bound on |G - M22|.

        With a `power` of 2, the second is instead the mean of |G - M22|² over all phases.
        """
        q = self.lines.size
        x = self.lines.values(self.times[rows], points, bounds=True)
        with np.errstate(all="ignore"):
            driven = (
                m[:, :, :q] @ x if self.lines.data else m[:, :, :q] * x.diagonal(0, 1, 2)[:, None]
            )
            sizes = np.abs(np.concatenate([driven, m[:, :, q:]], axis=2)) ** power
            sizes[:, q:, q:] = 0
            sizes[:, range(q), range(q)] -= np.reshape(level, (-1, 1))
            pivots, rest = eliminated(-sizes, q)
            for own in self.lines.blocks if power == 1 else ():
                # Data roll off as a whole, so in the first term their paths may cancel.
                left, right = driven[:, q:, own], m[:, own, q:]
                excess = np.abs(left) @ np.abs(right) - np.abs(left @ right)
                rest += excess / np.reshape(level, (-1, 1, 1))
        # The radius of P ≥ 0 is below the level just where level I - P has positive pivots.
        is_quiet = np.asarray((pivots > 0).all(axis=1) & np.isfinite(rest).all(axis=(1, 2)))
        return is_quiet, np.where(is_quiet[:, None, None], -rest, np.inf)

    def at_infinity(self) -> "Loops":
        """The loops to which these tend at high frequency, where averages and data vanish."""
        kept = np.flatnonzero(~self.lines.averages)
        d = self.stack.D
        rows, cols = (np.r_[kept, self.lines.size : side] for side in d.shape[1:])
        static = Matrices.split(d[:, rows][:, :, cols], 0)
        return Loops(static, self.times[:, kept], Lines([False] * kept.size, (), 0.0))

    def _swept(
        self, system: BorderedStack, segments: Segments, at: Callable[..., Array]
    ) -> SweptCurves:
        scales = self._scales
        if not system.lines and not system.period:
            # A moving average falls off as if it had a pole, and so the grid gets one.
            scales = scales._replace(poles=np.c_[scales.poles, -self.unit])
        statuses, _, _, sizes, frequencies, values = sweep(system, scales, segments, True)
        shape = (side - self.states - system.lines for side in system.packed.shape[1:])
        is_first = np.zeros(len(frequencies), dtype=bool)
        is_first[np.cumsum(sizes) - sizes] = True
        rows, lost = np.repeat(segments.rows, sizes), segments.rows[statuses != RESOLVED]
        return SweptCurves(rows, frequencies, values.reshape(len(rows), *shape), is_first, at, lost)


def _with_triangular_feedthrough(stack: Matrices, times: Array, lines: Lines) -> Matrices:
    """The same systems, with D11 in Schur form where all delays are equal and that is needed.

    X is then a multiple of I, and commutes with any change of the lines. A triangular |D11| has
    the spectral radius of D11 itself.
    """
    q = lines.size
    if q < 2 or lines.data or lines.averages.any():
        return stack
    rows = np.flatnonzero((times == times[:, :1]).all(axis=1))
    radii = np.abs(np.linalg.eigvals(np.abs(stack.D[rows, :q, :q]))).max(axis=1)
    if not (rows := rows[radii >= 1]).size:
        return stack
    a, b, c, d = (part.astype(complex) for part in stack)
    for row in rows:
        triangle, basis = scipy.linalg.schur(d[row, :q, :q], output="complex")
        b[row, :, :q], c[row, :q] = b[row, :, :q] @ basis, basis.conj().T @ c[row, :q]
        d[row, q:, :q], d[row, :q, q:] = d[row, q:, :q] @ basis, basis.conj().T @ d[row, :q, q:]
        d[row, :q, :q] = triangle
    return Matrices(a, b, c, d)


def eliminated(matrices: Array, count: int) -> tuple[Array, Array]:
    """The first pivots of each matrix, with no exchange of rows, and the Schur complement."""
    pivots = np.empty((len(matrices), count), dtype=matrices.dtype)
    for k in range(count):
        pivots[:, k] = matrices[:, 0, 0]
        factors = matrices[:, 1:, :1] / matrices[:, :1, :1]
        matrices = matrices[:, 1:, 1:] - factors * matrices[:, :1, 1:]
    return pivots, matrices


def _indices(rows: Array) -> Array:
    return np.ascontiguousarray(rows, dtype=np.int64)


def _segments(rows: Array, *ends: Array | float) -> Segments:
    return Segments(_indices(rows), *(np.zeros(len(rows)) + own for own in ends))
