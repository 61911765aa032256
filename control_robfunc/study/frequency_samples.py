"""Fresh samples for a plot of frequency responses."""

from collections.abc import Callable, Collection
from typing import NamedTuple, TypeAlias

import numpy as np

from .._types import Array, Timebase
from ..lti.hinf import FrequencyResponses
from ..lti.loop_margins import diagonal
from ..lti.stacks import spectral_norms
from ..lti.statespace import Matrices, is_discrete
from ..models.model import Batch, Model
from ..results.frequency_plots import FrequencyCurve, FrequencySamples
from ..specs.channels import SignalChoice, select_channels
from ..specs.margins import loop_at
from ..specs.specification import AllOf, Specification
from ..specs.wording import between_signals
from .problem import Problem
from .streams import DIAGNOSIS, radial_points

#: The points of a curve before it is refined, and the most rounds of refining.
_POINTS, _ROUNDS = 200, 8
#: A step of a curve is halved if it changes the logarithm of the response by more than this.
_SMOOTH = 0.12
#: Refining stops at this many points, as a response that is all rounding errors is never smooth.
_MAX_POINTS = 3000

#: From the responses of a system at many frequencies to the values of its curve.
Reading: TypeAlias = Callable[[Array], Array]


class FreshSamples(NamedTuple):
    """Radial samples of a problem, up to a radius."""

    problem: Problem
    radius: float
    samples: int
    seed: int

    def gains(self, input: SignalChoice, output: SignalChoice) -> FrequencySamples:
        """The largest singular value between some signals: by default those of the first limit."""
        model, parts = self.problem.model, self.problem.spec.parts()

        def chosen(input: SignalChoice, output: SignalChoice) -> list[list[int]]:
            both = select_channels(model, input, output, purpose="plot_bode", single=False)
            return [sorted(side) for side in both]

        limited = {part: own for part in parts if (own := part.gain_limit())}
        # A specification with a line to draw comes first.
        for own in sorted(limited.values(), key=lambda own: own.limit is None):
            asked = own.input if input is None else input, own.output if output is None else output
            if chosen(*asked) == chosen(own.input, own.output):
                input, output = asked
                break
        channels = chosen(input, output)
        drawn = {part: own for part, own in limited.items() if chosen(*own[:2]) == channels}
        limits = {
            f"peak gain ≤ {own.limit:g}": np.array(own.limit)
            for own in drawn.values()
            if own.limit is not None
        }
        rows, cols = map(np.array, channels)
        subject = "Gains" + between_signals(input, output)
        return self._traced(
            subject, model, lambda one: one.between(rows, cols), spectral_norms, drawn, limits
        )

    def loops(self, at: str | None, purpose: str) -> FrequencySamples:
        """The loop gain of each channel of a point: by default that of the first margins."""
        model, parts = self.problem.model, self.problem.spec.parts()
        limited = {part: own for part in parts if (own := part.loop_limits())}
        if at is None:
            at = next((own.at for own in limited.values()), None)
        at, point = loop_at(model, at, purpose)
        drawn = {part: own for part, own in limited.items() if own.at in (None, at)}
        limits = {label: line for own in drawn.values() for label, line in own.outlines.items()}
        return self._traced(f"The loop at {at!r}", point, diagonal, _loop_gain, drawn, limits)

    def _traced(
        self,
        subject: str,
        model: Model,
        select: Callable[[Matrices], Matrices],
        read: Reading,
        drawn: Collection[Specification],
        limits: dict[str, Array],
    ) -> FrequencySamples:
        """The curves of the systems that `select` makes of each sample of `model`."""
        problem = self.problem
        points = radial_points(model.space, self.samples, self.radius, self.seed, DIAGNOSIS)
        batch = problem.model.batch(points)
        passed = within = problem.judge(self.radius, self.samples).passes(batch)
        if drawn:
            within = AllOf(tuple(drawn)).judge(problem.model, None).passes(batch)
        nominal = model.batch_of({})[0]
        grid = _grid(next(nominal.stacks())[1], model.dt)

        def curves(batch: Batch) -> list[list[FrequencyCurve]]:
            found: list[list[FrequencyCurve]] = [[] for _ in range(len(batch))]
            for rows, stack in batch.stacks():
                for k, row in enumerate(rows):
                    found[row] = _trace(select(stack.take(np.s_[k : k + 1])), model.dt, grid, read)
            return found

        unit = "rad/sample" if model.dt is True else "rad/s"
        traced = curves(model.batch(points))
        return FrequencySamples(subject, traced, passed, within, curves(nominal)[0], limits, unit)


def _loop_gain(responses: Array) -> Array:
    """L, from the response -T at an analysis point."""
    return -responses[:, 0, 0] / (1 + responses[:, 0, 0])


def _grid(nominal: Matrices, dt: Timebase) -> Array:
    """Frequencies of `lti.hinf`, from below the slowest pole to above the fastest, or Nyquist's."""
    sizes = np.ones(1)
    if nominal.A.size:
        with np.errstate(all="ignore"):
            sizes = np.abs(FrequencyResponses(nominal, is_discrete(dt)).poles)
        sizes = sizes[sizes > 0] if (sizes > 0).any() else np.ones(1)
    if is_discrete(dt):
        return np.tan(np.geomspace(min(sizes.min(), 1) / 100, np.pi / 2, _POINTS))
    return np.geomspace(sizes.min() / 100, 30 * sizes.max(), _POINTS)


def _trace(stack: Matrices, dt: Timebase, grid: Array, read: Reading) -> list[FrequencyCurve]:
    """A curve for each system, refined at its resonances and wherever it bends.

    A complex system has a second one, the mirror image of its negative frequencies.
    """
    if any(np.iscomplexobj(part) and part.imag.any() for part in stack):
        stack = Matrices(*(np.concatenate([part, part.conj()]) for part in stack))
    if not np.isfinite(stack.packed()).all():
        return []
    if not stack.A.size:  # An idle state changes no response.
        stack = Matrices.split(np.pad(stack.D, ((0, 0), (1, 0), (1, 0))), 1)
    curves = []
    with np.errstate(all="ignore"):
        responses = FrequencyResponses(stack, is_discrete(dt))
        for row, poles in enumerate(responses.poles):
            new = (poles.imag[:, None] + poles.real[:, None] * np.array([-1, 0, 1])).ravel()
            new = np.r_[grid, new[(new > grid[0]) & (new < grid[-1])]]
            frequencies, values = np.empty((2, 0))
            for _ in range(_ROUNDS):
                values = np.r_[values, read(responses.at(np.full(new.size, row), new))]
                frequencies, order = np.unique(np.r_[frequencies, new], return_index=True)
                values = values[order]
                rough = np.flatnonzero(np.abs(np.log(values[1:] / values[:-1])) > _SMOOTH)
                new = np.sqrt(frequencies[rough] * frequencies[rough + 1])
                if not 0 < new.size < _MAX_POINTS - frequencies.size:
                    break
            if is_discrete(dt):
                frequencies = 2 * np.arctan(frequencies) / float(dt or 1)
            if (shown := np.isfinite(values)).any():
                curves.append(FrequencyCurve(frequencies[shown], values[shown]))
    return curves
