"""Fresh samples for a plot of time responses."""

import control as ct

from .. import _checks
from .._types import Array
from ..lti.step.modes import Probe
from ..models.model import Batch, Model
from ..results.step_plot import ResponseSamples
from ..specs.channels import select_channels
from ..specs.delayed_responses import delayed_responses
from ..specs.response_bounds import RESPONSES
from .fresh_samples import FreshSamples


def response_samples(
    fresh: FreshSamples,
    model: Model,
    input: int | str | None,
    output: int | str | None,
    response: str | None,
) -> ResponseSamples:
    """One channel of samples of `model`, and the limits that the specification puts on it.

    With exact delays, `model` is an approximation that only sets the span of time.
    What the arguments leave open is taken from the first limits that agree with them.
    """
    if model.space.is_complex:
        raise ValueError(
            "a constant complex block has no real step response to plot; use a DynamicBlock"
        )
    if response is not None:
        _checks.choice("response", response, RESPONSES)

    def channel(input: int | str | None, output: int | str | None) -> tuple[int, int]:
        rows, cols = select_channels(model, input, output, purpose="plot_steps", single=True)
        return int(rows[0]), int(cols[0])

    limited = {part: own for part in fresh.problem.spec.parts() if (own := part.response_limits())}
    for own in limited.values():
        asked = own.input if input is None else input, own.output if output is None else output
        if response in (None, own.response) and channel(*asked) == channel(own.input, own.output):
            (input, output), response = asked, own.response
            break
    chosen, response = channel(input, output), response or "step"
    drawn = {
        part: own
        for part, own in limited.items()
        if (own.response, channel(own.input, own.output)) == (response, chosen)
    }

    exact, probe = fresh.problem.model, Probe(*chosen, response == "impulse")
    #: For each batch that is drawn, the same samples with exact delays, and its systems by row.
    delayed: list[tuple[Batch, dict[int, ct.StateSpace]]] = []

    def systems(batch: Batch) -> list[list[ct.StateSpace]]:
        found = {row: system[chosen] for row, system in batch.systems()}
        if not exact.has_states:
            values = batch.model.space.decode(batch.points)
            delayed.append((exact.batch_of(values)[0], found))
        return [[found[row]] if row in found else [] for row in range(len(batch))]

    def true_values(time: Array) -> dict[int, Array]:
        return {
            id(found[row]): values
            for batch, found in delayed
            for rows, responses in delayed_responses(batch, probe)
            for row, values in zip(rows.tolist(), responses.values(time), strict=True)
            if row in found
        }

    curves = fresh.curves(model, systems, drawn)
    return ResponseSamples(response, curves, list(drawn.values()), true_values)
