"""The frequency responses of single samples, over their limits."""

from collections.abc import Callable, Iterator
from itertools import cycle
from typing import Any, NamedTuple

import control as ct
import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.ticker import MultipleLocator
from scipy.spatial import ConvexHull

from .._types import Array, Timebase
from ..specs.frequency_limits import GainLine
from .canvas import Canvas, canvas
from .sample_groups import BAND, BAND_LOOK, LIMIT_COLOURS, SampleCurves, draw_band
from .units import frequency_axis, magnitude_axis, phase_axis

#: The decibels shown below and above the peak of a Bode plot, and around the margins of a Nichols
#: plot.
_BELOW_PEAK, _ABOVE_PEAK, _NICHOLS_RANGE = 60, 40, 30
#: The least and the largest half-width of a Nyquist plot.
_NYQUIST_RANGE = 2.0, 12.0
#: The degrees of lag that are shown beyond the phase at the peak. A delay has no end of them.
_LONGEST_LAG = 720
#: The frequencies of a band, besides those of the nominal curve.
_BAND_POINTS = 300


class FrequencyCurve(NamedTuple):
    """A gain or a complex response, at frequencies of its own."""

    frequencies: Array
    values: Array


Place = Callable[[FrequencyCurve], tuple[Array, Array]]


class GainSamples(NamedTuple):
    """The complex responses of one channel, or else singular values, and the limits on them."""

    #: What the curves show, in words.
    subject: str
    curves: SampleCurves[FrequencyCurve]
    #: None of them is relative.
    limits: list[GainLine]
    dt: Timebase


class LoopSamples(NamedTuple):
    """Loop gains, and the margins that they must keep."""

    subject: str
    curves: SampleCurves[FrequencyCurve]
    #: As in `LoopLimits`.
    outlines: dict[str, Array]
    crossover: float | None


def plot_bode(
    samples: GainSamples,
    ax: Any,
    title: str | None,
    *,
    phase: bool = False,
    dB: bool | None = None,
    Hz: bool | None = None,
) -> ct.ControlPlot:
    """Draw the gains over their limits; and the phases, if asked to or given two axes."""
    curves = samples.curves
    has_phase = np.iscomplexobj(curves.reference.values)
    with canvas(ax, "bode", 1 + (phase and has_phase), 1 + has_phase) as sheet:
        axes = [sheet.ax, *(lower.ax for lower in sheet.below)]
        unit = frequency_axis(axes, samples.dt, Hz)
        _draw_gains(sheet, samples, unit, magnitude_axis(sheet.ax, dB))
        for lower in sheet.below:
            _draw_phases(lower, curves, unit)
        first, last = unit * curves.reference.frequencies[[0, -1]]
        for own in (sheet, *sheet.below):
            own.view(xlim=(first, last))
        return sheet.finish(curves.title(samples.subject) if title is None else title)


def _draw_gains(sheet: Canvas, samples: GainSamples, unit: float, in_decibels: bool) -> None:
    curves = samples.curves

    def shown(decibels: Any) -> Any:
        return decibels if in_decibels else 10 ** (decibels / 20)

    def place(curve: FrequencyCurve) -> tuple[Array, Array]:
        return unit * curve.frequencies, shown(_decibels(curve.values))

    curves.draw(sheet, place)
    for k, (frequencies, rows) in enumerate(_resampled(curves, lambda own: _decibels(own.values))):
        draw_band(sheet, unit * frequencies, shown(rows), labelled=k == 0)
    first, last = curves.reference.frequencies[[0, -1]]
    for limit, colour in zip(samples.limits, cycle(LIMIT_COLOURS)):
        ends = np.clip([limit.start, limit.end], first, last)
        # A triangle at an end of a band points to the side that is allowed.
        marked = [k for k in (0, 1) if first < ends[k] < last]
        look = {"marker": "^" if limit.is_lower else "v", "markevery": marked} if marked else {}
        level = np.full(2, shown(_decibels(limit.gain)))
        sheet.line(unit * ends, level, "--", color=colour, lw=1.8, label=limit.label, **look)

    every = [own for sample in (*curves.samples, curves.nominal) for own in sample]
    drawn = np.concatenate([_decibels(own.values) for own in (*every, *curves.highlighted)])
    levels = _decibels(np.array([limit.gain for limit in samples.limits]))
    peaks = [_decibels(np.abs(own.values).max()) for own in (curves.reference, *curves.highlighted)]
    needed = np.r_[levels, peaks]
    if np.isfinite(needed).any() and np.isfinite(drawn).any():
        drawn = np.r_[drawn, levels]
        # An open loop falls through 0 dB from far above, and the crossover must be seen.
        lowest = np.nanmin([peaks[0] - _BELOW_PEAK, *(levels - _NICHOLS_RANGE), -_NICHOLS_RANGE])
        bottom = max(np.nanmin(drawn), lowest)
        top = min(np.nanmax(drawn), np.nanmax(needed) + _ABOVE_PEAK)
        gap = max(0.05 * (top - bottom), 0.1)
        sheet.view(ylim=(shown(bottom - gap), shown(top + gap)))


def _draw_phases(sheet: Canvas, curves: SampleCurves[FrequencyCurve], unit: float) -> None:
    scale, reference = phase_axis(sheet.ax), curves.reference
    # Lags are commoner than leads, so that a double integrator starts at -180°.
    start = (np.angle(reference.values[0], deg=True) + 225) % 360 - 225

    def phases(curve: FrequencyCurve) -> Array:
        return scale * _phases(curve.values, start)

    curves.draw(sheet, lambda curve: (unit * curve.frequencies, phases(curve)), labelled=False)
    for frequencies, rows in _resampled(curves, phases):
        draw_band(sheet, unit * frequencies, rows, labelled=False)
    low, high = sheet.ax.dataLim.intervaly / scale
    at_peak = _phases(reference.values, start)[np.abs(reference.values).argmax()]
    low = max(low, at_peak - _LONGEST_LAG)
    gap = max(0.05 * (high - low), 1.0)
    sheet.view(ylim=(scale * (low - gap), scale * (high + gap)))
    if scale == 1 and high - low >= 90:
        sheet.ax.yaxis.set_major_locator(MultipleLocator(_degree_step(high - low, 5)))


def plot_nichols(samples: LoopSamples, ax: Any, title: str | None) -> ct.ControlPlot:
    """Draw the loop gains by phase and magnitude, with the margins around each critical point."""
    # The turn of the phase is chosen so that the nominal loop comes nearest to -1 at -180°.
    nominal = samples.curves.reference.values
    phases = _phases(nominal, 0.0)
    start = phases[0] - 360 * np.round(phases[np.abs(1 + nominal).argmin()] / 360 + 0.5)
    reach = _NICHOLS_RANGE + float(_decibels(_farthest(samples)))
    seen = [-270.0, -90.0]

    def place(curve: FrequencyCurve) -> tuple[Array, Array]:
        x, y = _phases(curve.values, start), _decibels(curve.values)
        seen.extend(x[np.abs(y) < reach])
        return x, y

    with canvas(ax, "nichols") as sheet:
        _draw_loops(sheet, samples, place)
        left, right = max(min(seen), -180 - _LONGEST_LAG) - 10, max(seen) + 10
        centres = 180 + 360 * np.arange(np.ceil(left / 360 - 0.5), right / 360 - 0.5)
        for label, outline, colour in _coloured(samples):
            broken = np.append(outline, np.nan)
            x = (centres[:, None] + np.degrees(broken.imag)).ravel()
            y = np.tile(20 / np.log(10) * broken.real, centres.size)
            sheet.line(x, y, color=colour, lw=2, label=label)
        if samples.crossover is not None:
            sheet.line([left, right], [0, 0], "k:", lw=1)
        sheet.line(centres, 0 * centres, "k+")
        sheet.view(xlim=(left, right), ylim=(-reach, reach))
        sheet.ax.xaxis.set_major_locator(MultipleLocator(_degree_step(right - left, 10)))
        sheet.ax.set(xlabel="Phase [deg]", ylabel="Magnitude [dB]")
        return sheet.finish(samples.curves.title(samples.subject) if title is None else title)


def plot_nyquist(samples: LoopSamples, ax: Any, title: str | None) -> ct.ControlPlot:
    """Draw the loop gains in the complex plane, near to -1 and the margins around it."""
    with canvas(ax, "nyquist") as sheet:
        _draw_loops(sheet, samples, lambda curve: (curve.values.real, curve.values.imag))
        for label, outline, colour in _coloured(samples):
            avoided = -np.exp(outline)
            sheet.line(avoided.real, avoided.imag, color=colour, lw=2, label=label)
        if samples.crossover is not None:
            circle = np.exp(1j * np.linspace(0, 2 * np.pi, 200))
            sheet.line(circle.real, circle.imag, "k:", lw=1)
        sheet.line(-1, 0, "k+")
        reach = float(np.clip(1.25 * _farthest(samples), *_NYQUIST_RANGE))
        sheet.view(xlim=(-reach, 0.6 * reach), ylim=(-0.7 * reach, 0.6 * reach))
        sheet.ax.set(xlabel="Real", ylabel="Imaginary", aspect="equal")
        return sheet.finish(samples.curves.title(samples.subject) if title is None else title)


def _draw_loops(sheet: Canvas, samples: LoopSamples, place: Place) -> None:
    """The curves, their band, and where each is at the least crossover frequency."""
    curves = samples.curves
    curves.draw(sheet, place)
    across = _resampled(curves, lambda curve: place(curve)[0])
    upwards = _resampled(curves, lambda curve: place(curve)[1])
    for k, ((_, x), (_, y)) in enumerate(zip(across, upwards, strict=True)):
        band = PolyCollection(_hulls(x + 1j * y), antialiased=False, **BAND_LOOK)
        sheet.ax.add_collection(band, autolim=False)
        sheet.name(band, None if k else f"central {BAND[1] - BAND[0]}% at each frequency")
    if samples.crossover is not None:
        every = [own for sample in (*curves.samples, curves.highlighted) for own in sample]
        at = np.array([samples.crossover])
        marks = np.array([[_at(at, own, y)[0] for y in place(own)] for own in every]).reshape(-1, 2)
        label = f"crossover ≥ {samples.crossover:g}: gain above 1 here"
        sheet.line(*marks.T, ".", color="darkgreen", ms=4, label=label)


def _hulls(points: Array) -> list[Array]:
    """Polygons that cover the paths of the samples (rows) nearest to the median, step by step."""
    points = points[:, np.isfinite(points).all(axis=0)]
    medians = np.median(points.real, axis=0) + 1j * np.median(points.imag, axis=0)
    count = round(len(points) * (BAND[1] - BAND[0]) / 100)
    central = np.abs(points - medians).argsort(axis=0)[:count]
    polygons = []
    for step in range(points.shape[1] - 1):
        own = points[central[:, step], step : step + 2].ravel()
        if size := np.abs(own - own[0]).max():
            scaled = (own - own[0]) / size
            # Joggling ("QJ") gives a hull even to points that lie on a line.
            hull = ConvexHull(np.column_stack([scaled.real, scaled.imag]), qhull_options="QJ")
            polygons.append(np.column_stack([own.real, own.imag])[hull.vertices])
    return polygons


def _resampled(
    curves: SampleCurves[FrequencyCurve], read: Callable[[FrequencyCurve], Array]
) -> Iterator[tuple[Array, Array]]:
    """For each channel: common frequencies, and a row of what is `read` there for each sample."""
    own = curves.reference.frequencies
    frequencies = np.union1d(own, np.geomspace(own[0], own[-1], _BAND_POINTS))
    for channel in curves.by_channel():
        yield frequencies, np.array([_at(frequencies, curve, read(curve)) for curve in channel])


def _at(frequencies: Array, curve: FrequencyCurve, values: Array) -> Array:
    """Interpolate `values`, which belong to the frequencies of `curve`."""
    return np.interp(np.log(frequencies), np.log(curve.frequencies), values, np.nan, np.nan)


def _coloured(samples: LoopSamples) -> Iterator[tuple[str, Array, str]]:
    return zip(samples.outlines, samples.outlines.values(), cycle(LIMIT_COLOURS))


def _farthest(samples: LoopSamples) -> float:
    """The largest gain on the outlines of the margins."""
    return float(np.exp(max((own.real.max() for own in samples.outlines.values()), default=0)))


def _degree_step(span: float, ticks: int) -> float:
    """The least of 45°, 90°, 180°, ... that puts at most that many ticks on a span."""
    return float(45 * 2 ** max(0, np.ceil(np.log2(span / (45 * ticks)))))


def _decibels(values: Array | float) -> Array:
    sizes = np.abs(values)
    return 20 * np.log10(np.where(sizes > 0, sizes, np.nan))


def _phases(values: Array, start: float) -> Array:
    """Continuous phases in degrees, of which the first is within half a turn of `start`."""
    phases = np.degrees(np.unwrap(np.angle(values)))
    return phases - 360 * np.round((phases[0] - start) / 360)
