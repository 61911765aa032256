"""Plots of robustness functions."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import control as ct
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.lines import Line2D
from matplotlib.markers import CARETDOWNBASE

from .._types import Array
from .canvas import RADIUS_LABEL, Canvas, canvas
from .curves import Curves
from .margin import Margin
from .marks import mark_margin, mark_modelled

#: Radii that span more than this ratio go on a logarithmic axis.
_WIDE = 200
_BOUND = "upper bound, where too few samples fail"


class Design(NamedTuple):
    """One result in a plot."""

    label: str | None
    curves: Curves
    margin: Margin | None


def plot_designs(
    designs: Sequence[Design],
    measures: Sequence[str],
    ax: Axes | None,
    log: bool,
    confidence: float | None,
    title: str,
    style: dict[str, Any],
    notes: Sequence[str] = (),
) -> ct.ControlPlot:
    """Draw the running infima of each design, their bands and its margin; list `notes` too."""
    for measure in measures:  # Any complaint comes before a figure is opened.
        designs[0].curves.interval(measure=measure, confidence=confidence)
    style = normalize_kwargs(style, Line2D)
    with canvas(ax, "risk" if log else "curves") as sheet:
        radius = designs[0].curves.radius
        if radius[-1] > _WIDE * radius[0]:
            sheet.ax.set_xscale("log")
        mark_modelled(sheet, radius[0], radius[-1])
        for design in designs:
            _draw_design(sheet, design, measures, log, confidence, style)
        for note in notes:
            sheet.name(sheet.ax.add_artist(Line2D([], [], linestyle="none")), note)
        if log:
            sheet.ax.set_yscale("log", nonpositive="clip")
            sheet.ax.set_ylim(bottom=0.5 / max(design.curves.samples for design in designs))
        sheet.ax.set_xlabel(RADIUS_LABEL)
        sheet.ax.set_ylabel("Risk: 1 − robustness function" if log else "Robustness function")
        return sheet.finish(title, "lower right" if log else "best")


def _draw_design(
    sheet: Canvas,
    design: Design,
    measures: Sequence[str],
    log: bool,
    confidence: float | None,
    style: dict[str, Any],
) -> None:
    curves, prefix = design.curves, "" if design.label is None else f"{design.label}, "
    # A named design keeps one colour, so that several can share the axes.
    colour = style.get("color")
    for measure in measures:
        bounds = curves.interval(measure=measure, confidence=confidence)
        low, high = np.minimum.accumulate(bounds, axis=1)
        curve = curves.robustness(measure=measure)
        if log:
            curve, low, high = np.where(curve < 1, 1 - curve, np.nan), 1 - high, 1 - low
        own = {"linestyle": "-" if measure == measures[0] else "--", "color": colour, **style}
        alone = len(measures) == 1 and design.label is not None
        label = str(design.label) if alone else f"{prefix}{measure} measure"
        line = sheet.line(curves.radius, curve, label=label, **own)
        shade: dict[str, Any] = {"color": line.get_color(), "alpha": 0.2, "lw": 0}
        if log:
            _draw_risk_band(sheet, curves.radius, low, high, shade)
        else:
            sheet.ax.fill_between(curves.radius, low, high, **shade)
        if design.label is not None:
            colour = line.get_color()
    mark_margin(sheet, design.margin, curves.radius[-1], prefix, colour or "black")


def _draw_risk_band(
    sheet: Canvas, radius: Array, low: Array, high: Array, shade: dict[str, Any]
) -> None:
    """A band that reaches zero has no bottom on a logarithmic axis, so there draw just its top."""
    is_closed = low > 0
    sheet.ax.fill_between(radius, low, high, where=is_closed.tolist(), **shade)
    if not is_closed.all():
        ends = slice(np.count_nonzero(~is_closed) + 1)
        look: dict[str, Any] = {
            "lw": 0.8,
            "marker": CARETDOWNBASE,
            "markevery": 0.12,
            "markersize": 4,
            "alpha": 0.7,
        }
        (line,) = sheet.ax.plot(radius[ends], high[ends], color=shade["color"], **look)
        if all(other.get_label() != _BOUND for other in sheet.ax.lines):
            sheet.name(line, _BOUND)
