"""Fresh samples for a plot of time responses."""

from .. import _checks
from ..results.step_plot import ResponseSamples
from ..specs.channels import select_channels
from ..specs.response_bounds import RESPONSES
from ..specs.specification import AllOf
from .problem import Problem
from .streams import DIAGNOSIS, radial_points


def response_samples(
    problem: Problem,
    radius: float,
    samples: int,
    seed: int,
    input: int | str | None,
    output: int | str | None,
    response: str | None,
) -> ResponseSamples:
    """One channel of radial samples, and the limits that the specification puts on it.

    What the arguments leave open is taken from the first limits that agree with them.
    """
    model = problem.model
    if model.space.is_complex:
        raise ValueError(
            "a constant complex block has no real step response to plot; use a DynamicBlock"
        )
    if response is not None:
        _checks.choice("response", response, RESPONSES)

    def channel(input: int | str | None, output: int | str | None) -> tuple[int, int]:
        rows, cols = select_channels(model, input, output, purpose="plot_steps", single=True)
        return int(rows[0]), int(cols[0])

    limited = {part: own for part in problem.spec.parts() if (own := part.response_limits())}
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
    batch = model.batch(radial_points(model.space, samples, radius, seed, DIAGNOSIS))
    passed = within = problem.judge(radius, samples).passes(batch)
    if drawn:
        within = AllOf(tuple(drawn)).judge(model, None).passes(batch)
    systems = dict(batch.systems())
    _, nominal = next(model.batch_of({})[0].systems())
    return ResponseSamples(
        response,
        [system[chosen] for system in systems.values()],
        passed[list(systems)],
        within[list(systems)],
        nominal[chosen],
        list(drawn.values()),
    )
