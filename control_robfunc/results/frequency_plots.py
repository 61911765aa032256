"""The frequency responses of single samples, over their limits."""

from collections.abc import Callable, Iterator
from itertools import cycle
from typing import NamedTuple

import control as ct
import numpy as np
from matplotlib.axes import Axes

from .._types import Array
from .canvas import Canvas, canvas

_LIMIT_COLOURS = ("tab:orange", "tab:green", "tab:purple", "tab:brown", "tab:olive", "tab:cyan")
#: The decibels shown below the peak of a Bode plot, and around the margins of a Nichols plot.
_BODE_RANGE, _NICHOLS_RANGE = 60, 30
#: The least and the largest half-width of a Nyquist plot.
_NYQUIST_RANGE = 2.0, 12.0


class FrequencyCurve(NamedTuple):
    """A gain or a complex response, at frequencies of its own."""

    frequencies: Array
    values: Array


class FrequencySamples(NamedTuple):
    """The curves of some samples, of which each may have several, and the limits on them."""

    #: What the curves show, in words.
    subject: str
    curves: list[list[FrequencyCurve]]
    #: Whether each sample meets the whole specification, and whether it meets these limits.
    passed: Array
    within: Array
    nominal: list[FrequencyCurve]
    #: By label: a gain, or else an outline of `LoopLimits`.
    limits: dict[str, Array]
    frequency_unit: str


def plot_bode(
    samples: FrequencySamples, radius: float, ax: Axes | None, title: str | None
) -> ct.ControlPlot:
    """Draw the gains of passing and failing samples, the nominal one and the limits."""
    with canvas(ax, "bode") as sheet:
        sheet.ax.set_xscale("log")
        _draw_curves(sheet, samples, lambda curve: (curve.frequencies, _decibels(curve.values)))
        ends = samples.nominal[0].frequencies[[0, -1]]
        for label, limit, colour in _coloured(samples):
            sheet.line(ends, np.full(2, _decibels(limit)), "--", color=colour, lw=1.5, label=label)
        shown = _decibels(np.r_[samples.nominal[0].values.max(), *samples.limits.values()])
        if (shown := shown[np.isfinite(shown)]).size:
            bottom, top = sheet.ax.dataLim.intervaly
            bottom, top = max(bottom, shown.min() - _BODE_RANGE), min(top, shown.max() + 40)
            gap = 0.05 * (top - bottom) or 1.0
            sheet.ax.set_ylim(bottom - gap, top + gap)
        sheet.ax.set(xlim=ends, xlabel=f"Frequency [{samples.frequency_unit}]")
        sheet.ax.set_ylabel("Magnitude [dB]")
        return sheet.finish(_title(samples, radius) if title is None else title)


def plot_nichols(
    samples: FrequencySamples, radius: float, ax: Axes | None, title: str | None
) -> ct.ControlPlot:
    """Draw the loop gains by phase and magnitude, with the margins around each critical point."""
    # The turn of the phase is chosen so that the nominal loop comes nearest to -1 at -180°.
    nominal = samples.nominal[0].values
    phases = _phases(nominal)
    start = phases[0] - 360 * np.round(phases[np.abs(1 + nominal).argmin()] / 360 + 0.5)
    reach = _NICHOLS_RANGE + _decibels(_farthest(samples))
    seen = [-270.0, -90.0]

    def place(curve: FrequencyCurve) -> tuple[Array, Array]:
        x, y = _phases(curve.values), _decibels(curve.values)
        x -= 360 * np.round((x[0] - start) / 360)
        seen.extend(x[np.abs(y) < reach])
        return x, y

    with canvas(ax, "nichols") as sheet:
        _draw_curves(sheet, samples, place)
        left, right = min(seen) - 10, max(seen) + 10
        centres = 180 + 360 * np.arange(np.ceil(left / 360 - 0.5), right / 360 - 0.5)
        for label, outline, colour in _coloured(samples):
            broken = np.append(outline, np.nan)
            x = (centres[:, None] + np.degrees(broken.imag)).ravel()
            y = np.tile(20 / np.log(10) * broken.real, centres.size)
            sheet.line(x, y, color=colour, lw=2, label=label)
        sheet.line(centres, 0 * centres, "k+")
        sheet.ax.set(xlim=(left, right), ylim=(-reach, reach))
        step = 45 * 2 ** max(0, np.ceil(np.log2((right - left) / 450)))
        sheet.ax.set_xticks(step * np.arange(np.ceil(left / step), right / step))
        sheet.ax.set(xlabel="Phase [deg]", ylabel="Magnitude [dB]")
        return sheet.finish(_title(samples, radius) if title is None else title)


def plot_nyquist(
    samples: FrequencySamples, radius: float, ax: Axes | None, title: str | None
) -> ct.ControlPlot:
    """Draw the loop gains in the complex plane, near to -1 and the margins around it."""
    with canvas(ax, "nyquist") as sheet:
        _draw_curves(sheet, samples, lambda curve: (curve.values.real, curve.values.imag))
        for label, outline, colour in _coloured(samples):
            avoided = -np.exp(outline)
            sheet.line(avoided.real, avoided.imag, color=colour, lw=2, label=label)
        sheet.line(-1, 0, "k+")
        reach = np.clip(1.25 * _farthest(samples), *_NYQUIST_RANGE)
        sheet.ax.set(xlim=(-reach, 0.6 * reach), ylim=(-0.7 * reach, 0.5 * reach), aspect="equal")
        sheet.ax.set(xlabel="Real", ylabel="Imaginary")
        return sheet.finish(_title(samples, radius) if title is None else title)


def _draw_curves(
    sheet: Canvas,
    samples: FrequencySamples,
    place: Callable[[FrequencyCurve], tuple[Array, Array]],
) -> None:
    passed, within = samples.passed, samples.within
    for chosen, label, colour in (
        (passed, "passes", "tab:blue"),
        (~passed & within, "fails another requirement", "0.6"),
        (~passed & ~within, "fails", "tab:red"),
    ):
        curves = [curve for row in np.flatnonzero(chosen) for curve in samples.curves[row]]
        for k, curve in enumerate(curves):
            sheet.line(*place(curve), color=colour, lw=0.7, alpha=0.6, label=None if k else label)
    for k, curve in enumerate(samples.nominal):
        sheet.line(*place(curve), color="black", label=None if k else "nominal")


def _coloured(samples: FrequencySamples) -> Iterator[tuple[str, Array, str]]:
    return zip(samples.limits, samples.limits.values(), cycle(_LIMIT_COLOURS))


def _farthest(samples: FrequencySamples) -> float:
    """The largest gain on the outlines of the margins."""
    return float(np.exp(max((own.real.max() for own in samples.limits.values()), default=0)))


def _decibels(values: Array | float) -> Array:
    sizes = np.abs(values)
    return 20 * np.log10(np.where(sizes > 0, sizes, np.nan))


def _phases(values: Array) -> Array:
    return np.degrees(np.unwrap(np.angle(values)))


def _title(samples: FrequencySamples, radius: float) -> str:
    failed, count = np.sum(~samples.passed), samples.passed.size
    return f"{samples.subject} up to size {radius:.4g}: {failed} of {count} samples fail"
