"""Fresh samples for a plot of time responses."""

import control as ct

from .. import _checks
from ..models.model import Batch, Model
from ..results.step_plot import ResponseSamples
from ..specs.channels import select_channels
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

    def systems(batch: Batch) -> list[list[ct.StateSpace]]:
        found = dict(batch.systems())
        return [[found[row][chosen]] if row in found else [] for row in range(len(batch))]

    return ResponseSamples(response, fresh.curves(model, systems, drawn), list(drawn.values()))
