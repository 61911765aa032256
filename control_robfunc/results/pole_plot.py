"""The poles of single samples."""

from typing import Any, NamedTuple

import control as ct
import numpy as np

from .._types import Array
from .canvas import Canvas, canvas
from .sample_groups import HIGHLIGHT_COLOUR, Caption


class PoleCloud(NamedTuple):
    """The poles of some samples, and the curves that they must stay inside."""

    #: The poles of all samples, whether the sample of each passes, and whether it is to blame.
    poles: Array
    of_passing: Array
    offending: Array
    #: The verdict on each sample.
    passed: Array
    nominal: Array
    highlighted: Array
    #: The poles that set the scale, and what to say if there are others.
    in_view: Array
    left_out: str
    outlines: list[Array]
    discrete: bool
    caption: Caption


def plot_poles(cloud: PoleCloud, ax: Any, title: str | None) -> ct.ControlPlot:
    """Draw the poles of samples, with those at fault marked, the nominal ones and the boundary."""
    passes, fails = cloud.caption.words
    dot = {"marker": ".", "ms": 2.5}
    ring = {"marker": "o", "mfc": "none", "mew": 1.8, "color": HIGHLIGHT_COLOUR}
    innocent = cloud.poles[~cloud.of_passing & ~cloud.offending]
    with canvas(ax, "poles") as sheet:
        for poles, label, look in (
            (cloud.poles[cloud.of_passing], passes, {**dot, "color": "tab:blue"}),
            (innocent, "of a failing sample, not at fault", {**dot, "color": "0.65"}),
            (cloud.poles[cloud.offending], fails, {**dot, "color": "tab:red"}),
            (cloud.nominal, "nominal", {"marker": "x", "color": "black"}),
            (cloud.highlighted, cloud.caption.highlight, ring),
        ):
            if poles.size:
                sheet.line(poles.real, poles.imag, linestyle="none", label=label, **look)
        for k, outline in enumerate(cloud.outlines):
            sheet.line(outline.real, outline.imag, "k-", lw=1, label=None if k else "boundary")
        _set_view(sheet, cloud)
        xlabel = f"Real ({cloud.left_out})" if cloud.left_out else "Real"
        sheet.ax.set(xlabel=xlabel, ylabel="Imaginary")
        default = cloud.caption.title("Poles", cloud.passed.size, cloud.passed)
        return sheet.finish(default if title is None else title)


def _set_view(sheet: Canvas, cloud: PoleCloud) -> None:
    """Take in the nearest point of each boundary, and all of it in the z-plane."""
    points = [cloud.in_view]
    for outline in cloud.outlines:
        known = outline[np.isfinite(outline)]
        points.append(known if cloud.discrete else known[np.abs(known).argsort()[:1]])
    shown = np.concatenate(points)
    width = np.ptp(shown.real) or np.abs(shown).max() or 1.0
    height = np.abs(shown.imag).max()
    height = 1.1 * height if height > 1e-6 * width else width / 4
    left, right = shown.real.min() - 0.05 * width, shown.real.max() + 0.05 * width
    sheet.view(xlim=(left, right), ylim=(-height, height))
    if cloud.discrete:
        sheet.ax.set_aspect("equal")
