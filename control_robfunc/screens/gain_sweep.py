"""A test of the peak gain whose cost per sample does not grow with the number of states.

M is tabulated along the frequency axis with proved error bounds, as for the winding test, and
each sample's closed loop is followed along the table.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._types import Array, Timebase
from ..kernels.constants import EPS
from ..kernels.gain_sweep import sweep_gains
from ..kernels.winding import SMALL_GAIN
from ..lti.regions import stability_boundaries
from ..lti.statespace import Matrices, is_discrete
from ..models.loop import Loop
from .screen import Screen, Workload
from .tables.tabulation import (
    MAX_EFFORT,
    Costs,
    TableScreen,
    Tabulation,
    reach_of,
    tabulations,
)
from .tables.taylor import DEGREE

#: Beyond the end of the axis, M is its value at infinity to within this part of the level.
_TAIL = 1e-4
#: Below this order the polynomial screen is always the faster one.
_MIN_STATES = 12


@dataclass(frozen=True, eq=False)
class SweepScreen(TableScreen):
    """The sweep over those pieces of the axis on which some sample might exceed the level."""

    #: The coefficients, shapes and bounds of the pieces.
    pieces: tuple[Array, Array, Array]

    def walk(self, deltas: Array, sizes: Array, picks: Array, verdicts: Array) -> int:
        found, level = np.empty(picks.size, dtype=np.int8), 1 / self.tabulation.reach
        steps = sweep_gains(deltas, sizes, picks, *self.pieces, level, self.max_steps, found)
        verdicts[picks] = found
        return steps


def sweep_screen(
    loop: Loop,
    dt: Timebase,
    channels: tuple[Array, Array],
    level: float,
    workload: Workload,
    rival: float,
) -> Screen | None:
    """The sweep for `workload`, or None if it does not apply or would not pay.

    `channels` are the indices of the outputs and of the inputs, among those outside Δ.
    `rival` is the cost of a sample without the sweep.
    """
    outputs, inputs = map(len, channels)
    height, breadth = loop.shape[1] + outputs, loop.shape[0] + inputs
    # The microseconds of one step: a call, and the products for each entry of M. See `choice`.
    step = 0.2 + 0.0013 * height * breadth * (2 * DEGREE + 2 * (outputs + inputs) + min(loop.shape))
    costs = Costs(loop, workload, rival, step)
    if loop.states < _MIN_STATES or level == 0 or not costs.promising:
        return None
    arguments = workload.radius, costs.effort, costs.max_steps
    return costs.choose(candidates(loop, dt, channels, level, *arguments))


def candidates(
    loop: Loop,
    dt: Timebase,
    channels: tuple[Array, Array],
    level: float,
    radius: float,
    effort: int = MAX_EFFORT,
    max_steps: int = 5000,
) -> Iterator[SweepScreen]:
    """Sweeps for samples up to `radius`, whether they pay or not."""
    rows, cols = loop.shape
    outputs = np.concatenate([np.arange(cols), cols + channels[0]])
    inputs = np.concatenate([np.arange(rows), rows + channels[1]])
    reach, (a, b, c, d) = reach_of(loop, radius), loop.plant.between(outputs, inputs)
    # With the level at 1 / reach, the small-gain theorem settles the pieces where M is small.
    with np.errstate(all="ignore"):
        weights = np.where(outputs < cols, 1.0, 1 / np.float64(level * reach))[:, None]
        plant = Matrices(a, b, weights * c, weights * d)
    boundaries = stability_boundaries(dt)
    for tabulation in tabulations(loop, plant, boundaries, reach, _TAIL, effort):
        yield SweepScreen(tabulation, max_steps, _open_pieces(tabulation, is_discrete(dt)))


def _open_pieces(tabulation: Tabulation, discrete: bool) -> tuple[Array, Array, Array]:
    """The pieces without a small gain. The highest come first, as failures most likely do."""
    coefficients, shapes, bounds, _ = tabulation.tables[0]
    through = tabulation.through
    coefficients = coefficients.reshape(-1, DEGREE + 1, *through.shape)
    if not discrete:
        # One more piece, on which M is constant, stands for the rest of the axis.
        tail = np.zeros_like(coefficients[:1])
        tail[0, 0], size = through, np.linalg.norm(through)
        error = _TAIL / tabulation.ceiling + 4 * EPS * size
        coefficients, shapes = np.concatenate([coefficients, tail]), np.vstack([shapes, [1, 0]])
        bounds = np.vstack([bounds, [size + error, 0, error]])
    order = np.argsort(-bounds[:, 0])
    order = order[tabulation.reach * bounds[order, 0] >= SMALL_GAIN]
    return coefficients[order], shapes[order], bounds[order]
