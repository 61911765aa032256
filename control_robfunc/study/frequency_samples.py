"""Fresh samples for a plot of frequency responses."""

from collections.abc import Collection, Sequence
from functools import partial

import numpy as np

from .._types import Array
from ..models.model import Model
from ..results.frequency_plots import FrequencyCurve, GainSamples, LoopSamples
from ..results.sample_groups import SampleCurves
from ..specs.channels import SignalChoice, select_channels
from ..specs.frequency_limits import GainLine
from ..specs.margins import loop_at
from ..specs.specification import Specification
from ..specs.wording import between_signals
from .frequency_tracing import Reading, frequency_grid, traced
from .fresh_samples import FreshSamples


def gain_samples(fresh: FreshSamples, input: SignalChoice, output: SignalChoice) -> GainSamples:
    """The responses between some signals: by default those of the first limit."""
    model = fresh.problem.model

    def chosen(input: SignalChoice, output: SignalChoice) -> list[list[int]]:
        both = select_channels(model, input, output, purpose="plot_bode", single=False)
        return [sorted(side) for side in both]

    limited = {part: own for part in fresh.problem.spec.parts() if (own := part.gain_limit())}
    # A specification with a line to draw comes first.
    for own in sorted(limited.values(), key=lambda own: own.limit is None and not own.lines):
        asked = own.input if input is None else input, own.output if output is None else output
        if chosen(*asked) == chosen(own.input, own.output):
            input, output = asked
            break
    rows, cols = channels = chosen(input, output)
    drawn = {part: own for part, own in limited.items() if chosen(*own[:2]) == channels}
    lines: list[GainLine] = []
    for own in drawn.values():
        lines += [] if own.limit is None else [GainLine(f"peak gain ≤ {own.limit:g}", own.limit)]
        lines += own.lines
    readings: list[Reading] = [partial(_entry, rows[0], cols[0])]
    subject = "Frequency responses"
    if len(rows) * len(cols) > 1:
        has_least = min(len(rows), len(cols)) > 1 and any(line.is_lower for line in lines)
        readings = [partial(_singular_value, rows, cols, k) for k in (0, -1)[: 1 + has_least]]
        subject = "Largest and least singular values" if has_least else "Largest singular values"
    marks = [end for line in lines for end in (line.start, line.end)]
    curves = _curves(fresh, model, readings, drawn, marks)
    # A limit that is relative to each sample's DC gain is drawn for the nominal one.
    dc_gain = float(np.abs(curves.reference.values[0]))
    lines = [
        line._replace(gain=line.gain * dc_gain) if line.is_relative else line for line in lines
    ]
    return GainSamples(subject + between_signals(input, output), curves, lines, model.dt)


def loop_samples(fresh: FreshSamples, at: str | None, purpose: str) -> LoopSamples:
    """The loop gain of each channel of a point: by default that of the first margins."""
    limited = {part: own for part in fresh.problem.spec.parts() if (own := part.loop_limits())}
    if at is None:
        at = next((own.at for own in limited.values()), None)
    at, point = loop_at(fresh.problem.model, at, purpose)
    drawn = {part: own for part, own in limited.items() if own.at in (None, at)}
    outlines = {label: line for own in drawn.values() for label, line in own.outlines.items()}
    marks = [own.crossover for own in drawn.values() if own.crossover is not None]
    readings: list[Reading] = [partial(_loop_gain, k) for k in range(len(point.input_labels))]
    curves = _curves(fresh, point, readings, drawn, marks)
    return LoopSamples(f"The loop at {at!r}", curves, outlines, max(marks, default=None))


def open_loop_samples(
    fresh: FreshSamples, input: SignalChoice, output: SignalChoice, purpose: str
) -> LoopSamples:
    """One channel of a system that is itself a loop gain, as python-control takes it."""
    model = fresh.problem.model
    (row,), (col,) = select_channels(model, input, output, purpose=purpose, single=True)
    readings: list[Reading] = [partial(_entry, row, col)]
    trace = partial(traced, grid=frequency_grid(model, readings[0], []), readings=readings)
    # Whether an open loop is stable says nothing of the closed one.
    curves = fresh.curves(model, trace, (), judged=not fresh.caption.is_stability)
    return LoopSamples("The system as a loop gain", curves, {}, None)


def _curves(
    fresh: FreshSamples,
    model: Model,
    readings: Sequence[Reading],
    drawn: Collection[Specification],
    marks: list[float],
) -> SampleCurves[FrequencyCurve]:
    trace = partial(traced, grid=frequency_grid(model, readings[0], marks), readings=readings)
    curves = fresh.curves(model, trace, drawn)
    # Nobody asked for the stability of what may be an open loop, such as one with an integrator.
    if fresh.caption.is_stability and curves.passed is not None and not curves.passed.any():
        caption = curves.caption._replace(note="None is stable")
        return curves._replace(passed=None, within=None, caption=caption)
    return curves


def _entry(row: int, col: int, responses: Array) -> Array:
    return responses[:, row, col]


def _singular_value(rows: list[int], cols: list[int], position: int, responses: Array) -> Array:
    chosen = responses[:, rows][:, :, cols]
    values, known = np.full(len(chosen), np.nan), np.isfinite(chosen).all(axis=(1, 2))
    values[known] = np.linalg.svd(chosen[known], compute_uv=False)[:, position]
    return values


def _loop_gain(channel: int, responses: Array) -> Array:
    """L of one channel with the others closed, from the response -T at an analysis point."""
    return -responses[:, channel, channel] / (1 + responses[:, channel, channel])
