"""A measured response H as a function of every frequency: between its points, and beyond its band.

H is split as F X. The rational F is stable, has a stable inverse, and carries the slopes of H:
an integrator for each 20 dB a decade by which it falls at the start of the band, and a roll-off
at the end, which makes the product with an ideal PID controller proper. The table X is then flat
below the band. Each of its entries is a cubic in log X against log ω between two points, which
is exact for a power law.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyfit, polyval
from scipy.interpolate import CubicSpline

from ..._types import Array
from ...kernels.bordered import Table, interpolated
from ..statespace import Matrices

#: The slope at an end is fitted over this ratio of frequencies, and over at least three points.
_END_SPAN = 1.6
#: The steepest slope that is continued below the band, in units of 20 dB a decade.
_STEEPEST = 3
#: Points clearly bend if the F statistic of the parabola against the line exceeds this.
_CLEAR_BEND = 50
#: The phase may overrule the fitted slope by this much.
_SLOPE_ERROR = 0.75
#: A gain whose logarithm scatters by this much is noise, and has no slope.
_NOISE = 0.3
#: An integrator of F has its pole at this fraction of the first frequency. A mass line has a
#: suspension somewhere, and the stated unstable poles are the only ones that count.
_SUSPENSION = 1e-4
#: H rolls off over so many decades above the band, and X is constant from there on.
_DECADES_ABOVE = 3
#: Two neighbours are *far apart* beyond this turn in degrees, or this ratio of frequencies.
_FAR_TURN, _FAR_RATIO = 60, 1.5
#: Beyond this turn between two neighbours, it is not known which way the response went round.
_AMBIGUOUS_TURN = 150
#: A resonance that turns by more than this between two neighbours has a peak that they miss.
_UNRESOLVED_TURN = 110
#: The most for the phase at the first point, less that which the slope there stands for.
_AMBIGUOUS_START = 70


class Gaps(NamedTuple):
    """The intervals over which data say little."""

    low: Array
    high: Array
    #: Whether they do not even say which way the response turns.
    is_ambiguous: Array
    #: The factor by which the peak of a resonance in the interval exceeds its ends, or else 1.
    peaks: Array


class Data:
    """The values of H, by point, output and input, at ascending `frequencies`.

    The first frequency may be zero. `period` is 0 in continuous time.
    """

    def __init__(self, frequencies: Array, values: Array, period: float, unstable_poles: int):
        self.period, self.unstable_poles, self.shape = period, unstable_poles, values.shape[1:]
        self.frequencies, at_zero = frequencies, None
        if frequencies[0] == 0:
            at_zero, frequencies, values = values[0].real, frequencies[1:], values[1:]
        self.low, self.high = float(frequencies[0]), float(frequencies[-1])
        self.directions, slopes, is_ambiguous = _starting_slopes(frequencies, values)
        self.integrators = np.maximum(-slopes, 0)
        self._suspension = _SUSPENSION * self.low
        self._corner = float(frequencies[-1])

        knots, extended = self._extended(frequencies, values)
        flat = np.linalg.solve(self.filter().response(self._variable(knots)), extended)
        start = self._at_zero(flat[0], slopes, at_zero)
        self.table = _table(knots, flat.reshape(len(knots), -1), start.ravel())
        self.knots = knots[knots <= self.high]
        self.gaps = _gaps(frequencies, values, is_ambiguous)

    def filter(self) -> Matrices:
        """F, which is square, on the outputs."""
        chains = [self._chain(count) for count in self.integrators]
        states = sum(len(chain) - 1 for chain in chains)
        packed, first = np.zeros((states + len(chains),) * 2), 0
        for k, chain in enumerate(chains):
            own = np.r_[first : first + len(chain) - 1, states + k]
            packed[np.ix_(own, own)], first = chain, first + len(chain) - 1
        a, b, c, d = Matrices.split(packed, states)
        return Matrices(a, b, self.directions @ c, self.directions @ d)

    def values(self, frequencies: Array) -> Array:
        """X at any real frequencies."""
        found = interpolated(self.table, np.abs(frequencies).astype(float))
        return np.where(frequencies[:, None] < 0, found.conj(), found).reshape(-1, *self.shape)

    def _variable(self, frequencies: Array) -> Array:
        return np.exp(1j * self.period * frequencies) if self.period else 1j * frequencies

    def _chain(self, integrators: int) -> Array:
        """``[[A, B], [C, D]]`` of one channel of F: first-order sections in series.

        Even with no integrator it has states. By them the algebra knows H for a system, whose
        poles cancel in H / (1 + H), and so counts the unstable ones once.
        """
        if self.period:
            pole = np.exp(-self._suspension * self.period)
            sections = [(pole, pole, 1.0)] * integrators or [(0.0, -0.5, 1.0)]
        else:
            lags = max(2 - integrators, 0)
            sections = [(-self._corner, self._corner, 0.0)] * lags
            sections += [(-self._suspension, self._corner, 0.0)] * min(integrators, 2)
            sections += [(-self._suspension, self._corner, 1.0)] * max(integrators - 2, 0)
        count = len(sections)
        packed, signal = np.zeros((count + 1, count + 1)), np.eye(count + 1)[count]
        # A section is through + residue / (x - pole).
        for k, (pole, residue, through) in enumerate(sections):
            packed[k] = residue * signal
            packed[k, k] = pole
            signal = through * signal + np.eye(count + 1)[k]
        packed[count] = signal
        return packed

    def _extended(self, frequencies: Array, values: Array) -> tuple[Array, Array]:
        """The data, continued upwards. If they all but reach the Nyquist frequency, they do."""
        last = np.pi / self.period if self.period else self.high * 10**_DECADES_ABOVE
        if self.period and last - self.high <= 1.5 * (self.high - frequencies[-2]):
            kept, self.high = frequencies < last * (1 - 1e-9), last
            return np.r_[frequencies[kept], last], np.r_[values[kept], [_made_real(values[-1])]]
        sizes = np.linalg.norm(values, axis=(1, 2))
        slope = _slope(frequencies[::-1], sizes[::-1, None])[0][0]
        ratios = np.geomspace(1, last / self.high, 8 * _DECADES_ABOVE + 1)[1:]
        above = values[-1] * ratios[:, None, None] ** (-2.0 if slope < -1.5 else -1.0)
        return np.r_[frequencies, self.high * ratios], np.r_[values, above]

    def _at_zero(self, first: Array, slopes: Array, given: Array | None) -> Array:
        """X at frequency zero, from H there if it is `given`, or else from the `first` X."""
        if given is not None and not self.integrators.any():
            return np.linalg.solve(
                self.filter().response(self._variable(np.zeros(1)))[0].real, given
            )
        # A response that rises from the start, as an acceleration does, is zero at zero.
        return np.where(slopes[:, None] > 0, 0.0, _made_real(first))


def too_coarse(low: float, high: float) -> str:
    """Why a gap in the data leaves an answer open."""
    return (
        f"the data are too coarse: the response turns too far between the frequencies {low:.6g} "
        f"and {high:.6g}, and the answer depends on its path. Measure more points there."
    )


def joined_tables(tables: Sequence[Table]) -> Table:
    """The functions of several tables in one."""
    empty = Table(np.zeros(1, np.int64), np.zeros(0), np.zeros((0, 4), complex), np.zeros(0))
    lengths = [np.zeros(1, np.int64), *(np.diff(table.starts) for table in tables)]
    parts = list(zip(empty, *tables, strict=True))[1:]
    return Table(np.cumsum(np.concatenate(lengths)), *map(np.concatenate, parts))


def _made_real(matrix: Array) -> Array:
    """The real part, with the size of each row restored."""
    full, real = (np.linalg.norm(x, axis=1, keepdims=True) for x in (matrix, matrix.real))
    return matrix.real * (full / np.where(real > 0, real, 1))


def _slope(frequencies: Array, sizes: Array) -> tuple[Array, Array]:
    """The slope of each column of log `sizes` over the first points, and the scatter about it.

    A resonance nearby makes the gain steeper than its asymptote. So where the points clearly
    bend, the slope is that of their flatter end.
    """
    x = np.log(frequencies / frequencies[0])
    count = max(3, np.searchsorted(np.abs(x), np.log(_END_SPAN)) + 1)
    x, y = x[:count], np.log(sizes[:count] + 1e-300)
    line = polyfit(x, y, 1)
    scatter = (y - polyval(x, line).T).std(axis=0)
    if len(x) < 6:
        return line[1], scatter
    parabola = polyfit(x, y, 2)
    left = (y - polyval(x, parabola).T).std(axis=0)
    first, last = parabola[1], parabola[1] + 2 * parabola[2] * x[-1]
    flatter = np.where(np.abs(first) < np.abs(last), first, last)
    is_bent = (scatter**2 - left**2) * (len(x) - 3) > _CLEAR_BEND * left**2
    return np.where(is_bent, flatter, line[1]), left


def _starting_slopes(frequencies: Array, values: Array) -> tuple[Array, Array, bool]:
    """Real directions of the outputs, the whole slope of H in each, and whether one is in doubt.

    The slopes are those of the singular values, so a rigid-body mode that shows in every entry
    counts once. A real system that goes as sᵏ has the phase k 90°, up to its sign. That tells an
    odd slope from an even one, where a resonance just below the band bends the gain.
    """
    directions = np.linalg.svd(np.hstack([values[0].real, values[0].imag]))[0]
    sizes = np.linalg.svd(values, compute_uv=False)
    sizes = sizes[:, sizes[0] > 1e-12 * sizes[0, 0]]
    fitted, scatter = _slope(frequencies, sizes) if sizes.size else np.zeros((2, 0))
    # Squaring a row doubles its phase, and takes away the signs of its entries.
    rows = directions.T[: len(fitted)] @ values[0]
    quarters = np.angle((rows**2).sum(axis=1)) / np.pi
    parities = np.rint(quarters)
    by_phase = parities + 2 * np.rint((fitted - parities) / 2)
    own = np.where(np.abs(by_phase - fitted) <= _SLOPE_ERROR, by_phase, np.rint(fitted))
    own = np.where(scatter > _NOISE, 0, own.clip(-_STEEPEST, _STEEPEST))
    residuals = 90 * np.abs((quarters - own + 1) % 2 - 1)
    is_in_doubt = (residuals > _AMBIGUOUS_START) | (scatter > _NOISE) | (np.abs(own - fitted) > 1)
    slopes = np.pad(own, (0, len(directions) - len(own))).astype(int)
    return np.eye(len(slopes)) if np.ptp(slopes) == 0 else directions, slopes, is_in_doubt.any()


def _table(knots: Array, values: Array, at_zero: Array) -> Table:
    """Cubic Hermite pieces through the logarithms of each column."""
    sizes = np.abs(values)
    # A value of zero has no logarithm. It is taken as far below its neighbours.
    beside = np.maximum(np.r_[sizes[1:], sizes[-1:]], np.r_[sizes[:1], sizes[:-1]])
    values = np.where(sizes > 0, values, 1e-3 * beside)
    with np.errstate(all="ignore"):
        changes = np.log(values[1:] / values[:-1])
    changes[~np.isfinite(changes)] = 0
    widths = np.log(knots[1:] / knots[:-1])[:, None]
    slopes = _limited_slopes(widths, changes.real) + 1j * _limited_slopes(widths, changes.imag)
    secants, left, right = changes / widths, slopes[:-1], slopes[1:]
    coefficients = np.zeros((*values.shape, 4), dtype=complex)
    coefficients[..., 0] = values
    coefficients[:-1, :, 1] = left
    coefficients[:-1, :, 2] = (3 * secants - 2 * left - right) / widths
    coefficients[:-1, :, 3] = (left + right - 2 * secants) / widths**2
    count = values.shape[1]
    flat = np.ascontiguousarray(coefficients.swapaxes(0, 1)).reshape(-1, 4)
    return Table(np.arange(count + 1) * len(knots), np.tile(knots, count), flat, at_zero)


def _limited_slopes(widths: Array, changes: Array) -> Array:
    """The slope at each knot of the cubic spline, within a limit.

    Noise between two points that nearly coincide would give any slope, and a jump would ring. So
    across either interval, a slope may stand for at most twice the larger of the two changes.
    """
    x, y = (np.cumsum(np.pad(own, ((1, 0), (0, 0))), axis=0) for own in (widths, changes))
    widths, sizes = (np.pad(np.abs(own), ((1, 1), (0, 0))) for own in (widths, changes))
    limits = 2 * np.maximum(sizes[:-1], sizes[1:]) / np.maximum(widths[:-1], widths[1:])
    return CubicSpline(x[:, 0], y)(x[:, 0], 1).clip(-limits, limits)


def _gaps(frequencies: Array, values: Array, is_start_ambiguous: bool) -> Gaps:
    products = values[1:] * values[:-1].conj()
    sizes = np.linalg.norm(values, axis=(1, 2))
    with np.errstate(all="ignore"):
        whole = np.arccos((products.real.sum(axis=(1, 2)) / sizes[1:] / sizes[:-1]).clip(-1, 1))
    # A channel in small units would not show in the angle between the whole matrices.
    diagonal = np.abs(np.angle(products.diagonal(axis1=1, axis2=2))).max(axis=1)
    turns = np.degrees(np.fmax(whole, diagonal))
    low, high = frequencies[:-1], frequencies[1:]
    peaks = np.ones(len(turns))
    # A lone jump of the phase, to which the gain rises from both sides, is a resonance. There 1 / H
    # goes along a straight line, so |H| peaks at 1 / cos(turn / 2) times its value at the ends.
    rises, calm = np.pad(np.diff(sizes), 2), np.pad(np.degrees(whole), 2) < _FAR_TURN
    is_resonance = (rises[:-4] > 0) & (rises[1:-3] > 0) & (rises[3:-1] < 0) & (rises[4:] < 0)
    is_resonance &= calm[:-4] & calm[1:-3] & calm[3:-1] & calm[4:]
    is_resonance &= np.degrees(whole) > _UNRESOLVED_TURN
    peaks[is_resonance] = 1 / np.maximum(np.cos(whole[is_resonance] / 2), 1e-6)
    gaps = Gaps(low, high, (turns > _AMBIGUOUS_TURN) | is_resonance, peaks)
    far = (turns > _FAR_TURN) | (high > _FAR_RATIO * low)
    start = Gaps(1e-3 * low[:1], low[:1], np.ones(1, dtype=bool), np.ones(1))
    return Gaps(
        *(np.r_[a[: int(is_start_ambiguous)], b[far]] for a, b in zip(start, gaps, strict=True))
    )
