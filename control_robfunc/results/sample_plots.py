"""Plots of single samples: their poles and their step responses."""

import control as ct
import numpy as np
from matplotlib.axes import Axes

from .._types import Array
from ..specs.specification import StepLimits
from .canvas import Canvas, canvas
from .model_queries import PoleCloud, StepSamples

_GROUPS = ((True, "passes", "tab:blue"), (False, "fails", "tab:red"))
_TIME_POINTS = 600
#: The most samples of a discrete step response that are simulated.
_MAX_STEPS = 20_000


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


def plot_steps(
    steps: StepSamples, radius: float, ax: Axes | None, title: str | None
) -> ct.ControlPlot:
    """Draw the responses of passing and failing samples, the nominal one and the limits."""
    time = _time_points(steps.nominal, steps.limits)
    nominal = _response(steps.nominal, time)
    drawstyle = "steps-post" if steps.nominal.isdtime(strict=True) else "default"
    with canvas(ax, "steps") as sheet:
        for verdict, label, colour in _GROUPS:
            for k, row in enumerate(np.flatnonzero(steps.passed == verdict)):
                line = sheet.line(
                    time, _response(steps.systems[row], time), label=None if k else label
                )
                line.set(color=colour, linewidth=0.7, alpha=0.6, drawstyle=drawstyle)
        sheet.line(time, nominal, color="black", drawstyle=drawstyle, label="nominal")
        if steps.limits is not None:
            _draw_limits(sheet, steps.limits, float(ct.dcgain(steps.nominal)), time, nominal)
        # An unstable sample must not flatten the others.
        low, high, span = min(nominal.min(), 0), max(nominal.max(), 0), np.ptp([0, *nominal]) or 1
        bottom, top = sheet.ax.dataLim.intervaly
        bottom, top = max(bottom, low - span), min(top, high + span)
        sheet.ax.set_ylim(bottom - 0.05 * span, top + 0.05 * span)
        sheet.ax.set(xlim=(0, time[-1]), xlabel="Time [s]", ylabel=None)
        sheet.ax.set_ylabel(steps.nominal.output_labels[0], parse_math=False)
        default = _title("Step responses", steps.passed, radius)
        return sheet.finish(default if title is None else title)


def _draw_limits(
    sheet: Canvas, limits: StepLimits, final: float, time: Array, nominal: Array
) -> None:
    """Draw each limit as it applies to the nominal response. Samples have their own final value."""

    def draw(x: list[float], y: list[float], label: str, colour: str) -> None:
        sheet.line(x, y, "--", color=colour, lw=1.3, label=label)

    end, gap = time[-1], np.nan
    if (limit := limits.overshoot) is not None:
        draw([0, end], [final * (1 + limit / 100)] * 2, f"overshoot {limit:g}%", "tab:orange")
    if (limit := limits.undershoot) is not None:
        draw([0, end], [-final * limit / 100] * 2, f"undershoot {limit:g}%", "tab:brown")
    if (limit := limits.settling_time) is not None:
        low, high = (final * (1 + side * limits.settling_threshold) for side in (-1, 1))
        x, y = [end, limit, limit, end], [low, low, high, high]
        draw(x, y, f"settling time {limit:g}", "tab:green")
    if (limit := limits.rise_time) is not None:
        first, last = (final * level for level in limits.rise_limits)
        start = time[np.argmax((nominal - first) * final >= 0)]
        x, y = [start, start + limit, start + limit], [first, first, last]
        draw(x, y, f"rise time {limit:g}", "tab:purple")
    if (limit := limits.steady_state_error) is not None:
        x, y = [0.9 * end, end, gap, 0.9 * end, end], [1 - limit] * 2 + [gap] + [1 + limit] * 2
        draw(x, y, f"steady-state error {limit:g}", "tab:olive")


def _time_points(nominal: ct.StateSpace, limits: StepLimits | None) -> Array:
    if limits is not None and limits.settling_time:
        end = 1.4 * limits.settling_time
    else:
        end = ct.step_response(nominal).time[-1] if nominal.nstates else 1.0
    if not nominal.isdtime(strict=True):
        return np.linspace(0, end, _TIME_POINTS)
    return float(nominal.dt) * np.arange(min(_MAX_STEPS, 2 + int(end / nominal.dt)))


def _response(system: ct.StateSpace, time: Array) -> Array:
    with np.errstate(over="ignore", invalid="ignore"):
        response = ct.step_response(system, time, squeeze=True).outputs
        return np.where(np.abs(response) < 1e100, response, np.nan)


def _title(subject: str, passed: Array, radius: float) -> str:
    return f"{subject} up to size {radius:.4g}: {np.sum(~passed)} of {passed.size} samples fail"
