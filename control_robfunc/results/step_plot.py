"""The step or impulse responses of single samples, over their limits."""

from itertools import cycle
from typing import NamedTuple

import control as ct
import numpy as np
from matplotlib.axes import Axes

from .._types import Array
from ..specs.outlines import ResponseLimits
from .canvas import canvas

_LIMIT_COLOURS = ("tab:orange", "tab:green", "tab:purple", "tab:brown", "tab:olive", "tab:cyan")
_TIME_POINTS = 600
#: The most samples of a discrete response that are drawn. Of a longer one, every k-th is.
_MAX_STEPS = 5_000
#: A response has come to rest within this fraction of its range.
_AT_REST = 0.01


class ResponseSamples(NamedTuple):
    """One channel of some samples, and the limits on one of its responses."""

    response: str
    systems: list[ct.StateSpace]
    #: Whether each sample meets the whole specification, and whether it meets these limits.
    passed: Array
    within: Array
    nominal: ct.StateSpace
    limits: list[ResponseLimits]


def plot_steps(
    samples: ResponseSamples, radius: float, ax: Axes | None, title: str | None
) -> ct.ControlPlot:
    """Draw the responses of passing and failing samples, the nominal one and the limits."""
    response, systems, passed, within, system, limits = samples
    time = _time_points(system, limits)
    nominal = _simulate(system, response, time)
    final = float(np.squeeze(ct.dcgain(system))) if response == "step" else 0.0
    outlines = [outline for own in limits for outline in own.outlines(time, nominal, final)]
    drawstyle = "steps-post" if system.isdtime(strict=True) else "default"
    with canvas(ax, "steps") as sheet:
        for chosen, label, colour in (
            (passed, "passes", "tab:blue"),
            (~passed & within, "fails another requirement", "0.6"),
            (~passed & ~within, "fails", "tab:red"),
        ):
            for k, row in enumerate(np.flatnonzero(chosen)):
                values = _simulate(systems[row], response, time)
                line = sheet.line(time, values, label=None if k else label)
                line.set(color=colour, linewidth=0.7, alpha=0.6, drawstyle=drawstyle)
        sheet.line(time, nominal, color="black", drawstyle=drawstyle, label="nominal")
        for (label, x, y), colour in zip(outlines, cycle(_LIMIT_COLOURS)):
            marker = "D" if np.nanmin(x) == np.nanmax(x) else ""
            sheet.line(x, y, "--", color=colour, lw=1.5, marker=marker, label=label)
        # An unstable sample must not flatten the others.
        shown = np.concatenate([[0], nominal, *(outline.values for outline in outlines)])
        low, high = np.nanmin(shown), np.nanmax(shown)
        span, (bottom, top) = high - low or 1, sheet.ax.dataLim.intervaly
        bottom, top = max(bottom, low - span), min(top, high + span)
        sheet.ax.set_ylim(bottom - 0.05 * span, top + 0.05 * span)
        sheet.ax.set(xlim=(0, time[-1]), xlabel=f"Time [{'samples' if system.dt is True else 's'}]")
        sheet.ax.set_ylabel(system.output_labels[0], parse_math=False)
        default = (
            f"{response.capitalize()} responses up to size {radius:.4g}: "
            f"{np.sum(~passed)} of {passed.size} samples fail"
        )
        return sheet.finish(default if title is None else title)


def _time_points(nominal: ct.StateSpace, limits: list[ResponseLimits]) -> Array:
    settled = max((own.settled for own in limits), default=0)
    latest = max((own.latest for own in limits), default=0)
    end = 1.4 * max(settled, latest)
    if not settled:
        end = np.clip(_duration(nominal), end, 5 * end or np.inf)
    if not nominal.isdtime(strict=True):
        return np.linspace(0, end, _TIME_POINTS)
    return _instants(nominal, end)


def _instants(system: ct.StateSpace, end: float) -> Array:
    steps = 2 + int(end / system.dt)
    return float(system.dt) * np.arange(0, steps, -(-steps // _MAX_STEPS))


def _duration(system: ct.StateSpace) -> float:
    """How long a step response takes. python-control cuts a discrete one at 5,000 samples."""
    if not system.nstates:
        return 1.0
    slowest = np.abs(system.poles()).max()
    if not (system.isdtime(strict=True) and 0.9 < slowest < 1 - 1e-12):
        return float(ct.step_response(system).time[-1])
    end = -12 * system.dt / np.log(slowest)
    for _ in range(2):  # The slowest pole may hardly show, and then the first grid is too coarse.
        values = _simulate(system, "step", time := _instants(system, end))
        moving = np.abs(values - values[-1]) > _AT_REST * np.ptp(values)
        end = 1.5 * max(time[moving].max(initial=0) + time[1], 10 * system.dt)
    return float(end)


def _simulate(system: ct.StateSpace, response: str, time: Array) -> Array:
    simulate = ct.step_response if response == "step" else ct.impulse_response
    if response == "impulse" and not system.isdtime(strict=True):
        system = system - system.D  # An infinite spike cannot be drawn.
    with np.errstate(over="ignore", invalid="ignore"):
        if system.isdtime(strict=True):
            values = _iterate(system, response, time)
        else:
            values = simulate(system, time, squeeze=True).outputs
        return np.where(np.abs(values) < 1e100, values, np.nan)


def _iterate(system: ct.StateSpace, response: str, time: Array) -> Array:
    """A discrete response at evenly spaced samples, by doubling. The input is the last state."""
    n, is_step = system.nstates, response == "step"
    advance = np.block([[system.A, system.B], [np.zeros((1, n)), float(is_step)]])
    advance = np.linalg.matrix_power(advance, round(time[1] / system.dt))
    states = np.eye(n + 1, 1, -n) / (1 if is_step else system.dt)
    while states.shape[1] < time.size:
        states, advance = np.hstack([states, advance @ states]), advance @ advance
    return (np.hstack([system.C, system.D]) @ states)[0, : time.size]
