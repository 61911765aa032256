"""The poles of single samples."""

import control as ct
import numpy as np
from matplotlib.axes import Axes

from .._types import Array
from .canvas import canvas
from .model_queries import PoleCloud


def plot_poles(
    cloud: PoleCloud, radius: float, ax: Axes | None, title: str | None
) -> ct.ControlPlot:
    """Draw the poles of samples, with those at fault marked, the nominal ones and the boundary."""
    with canvas(ax, "poles") as sheet:
        for chosen, label, colour in (
            (cloud.of_passing, "passes", "tab:blue"),
            (~cloud.of_passing & ~cloud.offending, "of a failing sample, not at fault", "0.65"),
            (cloud.offending, "fails", "tab:red"),
        ):
            if (poles := cloud.poles[chosen]).size:
                sheet.line(poles.real, poles.imag, ".", ms=2.5, color=colour, label=label)
        sheet.line(cloud.nominal.real, cloud.nominal.imag, "kx", label="nominal")
        # The view takes in the nearest point of each curve, and all of it in the z-plane.
        for outline in cloud.outlines:
            shown = outline[np.isfinite(outline)]
            if not cloud.discrete:
                shown = shown[np.abs(shown).argsort()[:1]]
            sheet.ax.update_datalim(np.column_stack([shown.real, shown.imag]))
        sheet.ax.autoscale_view()
        sheet.ax.set(xlim=sheet.ax.get_xlim(), ylim=sheet.ax.get_ylim())
        for k, outline in enumerate(cloud.outlines):
            sheet.line(outline.real, outline.imag, "k-", lw=1, label=None if k else "boundary")
        if cloud.discrete:
            sheet.ax.set_aspect("equal")
        sheet.ax.set(xlabel="Real", ylabel="Imaginary")
        if cloud.left is not None:
            right = sheet.ax.dataLim.x1
            gap = 0.05 * (right - cloud.left) or 1.0
            sheet.ax.set_xlim(cloud.left - gap, right + gap)
            sheet.ax.set_xlabel("Real (faster poles lie further left)")
        return sheet.finish(_title("Poles", cloud.passed, radius) if title is None else title)


def _title(subject: str, passed: Array, radius: float) -> str:
    return f"{subject} up to size {radius:.4g}: {np.sum(~passed)} of {passed.size} samples fail"
