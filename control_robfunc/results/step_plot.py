"""The step or impulse responses of single samples, over their limits."""

import math
from collections.abc import Callable
from itertools import cycle
from typing import Any, NamedTuple

import control as ct
import numpy as np
from scipy.linalg import expm

from .._types import Array
from ..specs.outlines import ResponseLimits
from .canvas import canvas
from .sample_groups import LIMIT_COLOURS, SampleCurves, draw_band

_TIME_POINTS = 600
#: The most samples of a discrete response that are drawn. Of a longer one, every k-th is.
_MAX_STEPS = 5_000
#: A response has come to rest within this fraction of its range.
_AT_REST = 0.01
#: An unstable response is followed until it has grown by this factor.
_GROWTH = 30


class ResponseSamples(NamedTuple):
    """One channel of some samples, and the limits on one of its responses."""

    response: str
    systems: SampleCurves[ct.StateSpace]
    limits: list[ResponseLimits]
    #: The responses at some times of what has exact delays, by the id of its Padé model.
    true_values: Callable[[Array], dict[int, Array]]


def plot_steps(samples: ResponseSamples, ax: Any, title: str | None) -> ct.ControlPlot:
    """Draw the responses of passing and failing samples, the nominal one and the limits."""
    response, systems, limits, true_values = samples
    every = [*systems.nominal, *systems.highlighted, *(x for own in systems.samples for x in own)]
    stable = [system for system in every if _growth_rate(system) < 0]
    # An unstable system has no final value, and no time in which it settles.
    typical = systems.reference
    if stable and _growth_rate(typical) >= 0:
        typical = min(stable, key=_growth_rate)
    time = _time_points(typical, limits)
    values = true_values(time)
    values |= {id(x): _simulate(x, response, time) for x in every if id(x) not in values}
    final = 0.0
    if response == "step":
        final = float(np.squeeze(ct.dcgain(typical)).real) if stable else 1.0
    outlines = [x for own in limits for x in own.outlines(time, values[id(typical)], final)]
    is_discrete = typical.isdtime(strict=True)
    with canvas(ax, "steps") as sheet:
        drawstyle = "steps-post" if is_discrete else "default"
        systems.draw(sheet, lambda system: (time, values[id(system)]), drawstyle=drawstyle)
        for channel in systems.by_channel():
            rows = np.array([values[id(system)] for system in channel])
            draw_band(sheet, time, rows, labelled=True, step="post" if is_discrete else None)
        for (label, x, y), colour in zip(outlines, cycle(LIMIT_COLOURS)):
            marker = "D" if np.nanmin(x) == np.nanmax(x) else ""
            sheet.line(x, y, "--", color=colour, lw=1.5, marker=marker, label=label)
        # An unstable sample must not flatten the others.
        needed = [values[id(system)] for system in stable or ([] if outlines else [typical])]
        shown = np.concatenate([[0], *needed, *(outline.values for outline in outlines)])
        low, high = np.nanmin(shown), np.nanmax(shown)
        span, (bottom, top) = high - low or 1, sheet.ax.dataLim.intervaly
        bottom, top = max(bottom, low - span / 2), min(top, high + span / 2)
        sheet.view(xlim=(0, time[-1]), ylim=(bottom - 0.05 * span, top + 0.05 * span))
        sheet.ax.set_xlabel(f"Time [{'samples' if typical.dt is True else 's'}]")
        sheet.ax.set_ylabel(typical.output_labels[0], parse_math=False)
        default = systems.title(f"{response.capitalize()} responses")
        return sheet.finish(default if title is None else title)


def _growth_rate(system: ct.StateSpace) -> float:
    """The rightmost real part of a pole in the s-plane; 0 for an integrator. It is no verdict."""
    poles = system.poles()
    if system.isdtime(strict=True):
        poles = np.log(np.maximum(np.abs(poles), 1e-16)) / system.dt
    rate = poles.real.max(initial=-np.inf)
    scale = 1 / system.dt if system.isdtime(strict=True) else np.linalg.norm(system.A)
    # Rounding moves a single integrator by about eps, and splits a double one by about √eps.
    return 0.0 if -1e-14 * scale <= rate <= 1e-7 * scale else float(rate)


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
    if (rate := _growth_rate(system)) > 0:
        return math.log(_GROWTH) / rate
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
    """A response at evenly spaced times, by doubling. The input is carried as the last state."""
    n, is_step = system.nstates, response == "step"
    start = np.eye(n + 1, 1, -n)
    with np.errstate(over="ignore", invalid="ignore"):
        if system.isdtime(strict=True):
            advance = np.block([[system.A, system.B], [np.zeros((1, n)), float(is_step)]])
            advance = np.linalg.matrix_power(advance, round(time[1] / system.dt))
            states = start if is_step else start / system.dt
        else:
            advance = expm(time[1] * np.block([[system.A, system.B], [np.zeros((1, n + 1))]]))
            # An impulse sets the state to B. Its infinite spike through D cannot be drawn.
            states = start if is_step else np.vstack([system.B, [[0.0]]])
        while states.shape[1] < time.size:
            states, advance = np.hstack([states, advance @ states]), advance @ advance
        values = (np.hstack([system.C, system.D]) @ states)[0, : time.size]
        return np.where(np.abs(values) < 1e100, values, np.nan)
