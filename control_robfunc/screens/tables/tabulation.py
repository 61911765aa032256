"""A loop tabulated along boundaries, and the choice of whether a screen on such tables pays."""

import math
from abc import abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._types import Array
from ...kernels.constants import UNSURE
from ...kernels.winding import place_and_measure
from ...lti.boundaries import Boundary, up_to_mirroring
from ...lti.eigenvalues import depths
from ...lti.enclosure import ModalResponse
from ...lti.statespace import Matrices
from ...models.loop import Loop
from ...models.model import Batch
from ...uncertainty.block import Placement
from ..screen import Screen, Workload
from .modes import balance_channels, modal_forms
from .taylor import TaylorTable, tabulate

#: Feedthrough may amplify Δ this much. A sample nearer to being ill-posed is left undecided.
_MAX_HEADROOM = 1e3
#: The most work on one table, in the unit of `tabulate`, and the microseconds that a unit takes.
MAX_EFFORT, _ENTRY_COST = 10**8, 0.1
#: The number of entries of Δ, over all samples, that are held at once.
_CHUNK_ENTRIES = 1 << 15
#: The number of samples with which a new screen is tried out.
_TRIAL = 48


class Tabulation(NamedTuple):
    """M along each boundary. M and Δ are transposed if that gives Δ fewer rows."""

    tables: tuple[TaylorTable, ...]
    #: The map from a point to Δ, and the shape of Δ.
    placement: Placement
    shape: tuple[int, int]
    #: M at infinity.
    through: Array
    #: The tables hold for ‖Δ‖ up to `reach` and for ‖(I - ΔD)⁻¹ Δ‖_F up to `ceiling`.
    reach: float
    ceiling: float

    def measure(self, points: Array) -> tuple[Array, Array]:
        """The Δ of each point, and a bound on its norm."""
        deltas, sizes = np.zeros((len(points), *self.shape), dtype=complex), np.empty(len(points))
        through = self.through[: self.shape[1], : self.shape[0]].astype(complex).ravel()
        ceiling = self.ceiling if through.any() else math.inf
        points = np.ascontiguousarray(points, dtype=float)
        place_and_measure(points, *self.placement, through, ceiling, deltas, sizes)
        return deltas, sizes


@dataclass(frozen=True, eq=False)
class TableScreen(Screen):
    """A screen that walks each sample along the tables."""

    tabulation: Tabulation
    #: A sample that takes more steps than this along one boundary is left undecided.
    max_steps: int

    @abstractmethod
    def walk(self, deltas: Array, sizes: Array, picks: Array, verdicts: Array) -> int:
        """Set ``verdicts[picks]`` for samples within reach, and return the steps taken."""

    def verdicts(self, batch: Batch) -> Array:
        return self.follow(batch.coordinates)[0]

    def follow(self, points: Array) -> tuple[Array, int]:
        """The verdict on each point, and the number of steps that they took together."""
        verdicts, steps = np.full(len(points), UNSURE, dtype=np.int8), 0
        chunk = max(1, _CHUNK_ENTRIES // math.prod(self.tabulation.shape))
        for start in range(0, len(points), chunk):
            deltas, sizes = self.tabulation.measure(points[start : start + chunk])
            picks = np.flatnonzero(sizes <= self.tabulation.reach)
            steps += self.walk(deltas, sizes, picks, verdicts[start : start + chunk])
        return verdicts, steps


class Costs:
    """Rough costs in microseconds, of which only the ratios matter.

    They are counts of operations and never read a clock, so every choice is repeatable.

    Parameters
    ----------
    loop, workload
        What is to be judged.
    rival : float
        The cost of a sample without the screen.
    step : float
        The cost of one step along a table.
    """

    def __init__(self, loop: Loop, workload: Workload, rival: float, step: float) -> None:
        self.width, self.workload, self.rival, self.step = loop.width, workload, rival, step
        self.set_up = 5000 + 10 * eigenvalue_cost(loop.states, is_complex=False)
        # A wide Δ has costly steps, needs more of them, and makes even a failed table dear.
        steps = min(16, 2 + step)
        #: Whether it is worth building a table at all.
        self.promising = rival > steps * step and workload.evaluations * rival > 4 * self.set_up
        #: Each attempt at the tables may spend a fifth of what the rival would.
        self.effort = int(workload.evaluations * rival / 5 / _ENTRY_COST)
        self.max_steps = 20 + int(2 * rival / step)

    def choose(self, screens: Iterable[TableScreen]) -> Screen | None:
        """The screen that does best on a few random samples, if it beats the rival."""
        best, least = None, self.rival
        for screen in screens:
            points = np.random.default_rng(0).uniform(-1, 1, (_TRIAL, self.width))
            norms = np.linalg.norm(screen.tabulation.measure(points)[0], 2, axis=(1, 2))
            points *= (np.linspace(0, self.workload.radius, _TRIAL) / norms)[:, None]
            verdicts, steps = screen.follow(points)
            own, left = (1 + steps / _TRIAL) * self.step, np.mean(verdicts == UNSURE) * self.rival
            if own + left < least:
                best, least = screen, own + left
            # Another form of M can only leave fewer samples undecided.
            if left < own / 2 or self.workload.evaluations * left < self.set_up:
                break
        return best


def eigenvalue_cost(order: int, is_complex: bool) -> float:
    """The rough cost in microseconds of LAPACK's eigenvalues of one matrix: a fit to timings."""
    return (0.13 * order**2 + 0.0006 * order**3) * (2.5 if is_complex else 1)


def reach_of(loop: Loop, radius: float) -> float:
    """The largest bound on ‖Δ‖ that `place_and_measure` gives for a sample up to `radius`.

    That bound is high by at most the eighth root of the number of rows. The 1e-9 lets in a sample
    that rounding has put just past `radius`; one beyond the reach is only left undecided.
    """
    return float(radius * min(loop.shape) ** (1 / 8) * (1 + 1e-9))


def tabulations(
    loop: Loop,
    plant: Matrices,
    boundaries: tuple[Boundary, ...],
    reach: float,
    tail: float,
    effort: int,
) -> Iterator[Tabulation]:
    """One tabulation for each form of `plant` that yields tables, the cheapest form first.

    `plant` is ``loop.core``, perhaps with more inputs and outputs after its own. Beyond the
    ends of a line, ``ceiling * ‖M - D‖_F`` is below `tail`. `effort` is as in `tabulate`.
    """
    rows, cols, sources = (np.array(part, dtype=np.int64) for part in loop.placement[:3])
    if not (loop.states and rows.size and 0 < reach < math.inf):
        return
    if any(np.iscomplexobj(part) or not np.isfinite(part).all() for part in plant):
        return
    poles = np.linalg.eigvals(plant.A)
    if depths(poles, boundaries).min() <= 0:
        return
    k, width = sorted(loop.shape)
    if loop.shape != (k, width):
        plant, rows, cols = plant.dual(), cols, rows
    placement = Placement(rows, cols, sources, loop.placement.weights.astype(complex))
    is_real = loop.dtype.kind != "c"
    if is_real:
        boundaries = up_to_mirroring(boundaries)
    effort = min(effort // len(boundaries), MAX_EFFORT)

    links = np.zeros(plant.D.T.shape, dtype=bool)
    links[rows, cols] = links[k:, width:] = True
    plant = balance_channels(plant, links, _probes(poles, boundaries[0]))
    through = plant.D[:width, :k]
    # ‖(I - ΔD)⁻¹‖ ≤ 1 / (1 - ‖Δ‖ ‖D‖), and ‖Δ‖_F ≤ √k ‖Δ‖ for k rows. Where the first is capped,
    # `Tabulation.measure` turns away the samples that exceed the ceiling.
    headroom = 1 / max(1 - reach * float(np.linalg.norm(through, 2)), 1 / _MAX_HEADROOM)
    ceiling = headroom * reach * math.sqrt(k)
    feedback = np.zeros(links.shape)
    feedback[:k, :width] = reach * (links[:k, :width] | through.any())
    for modes in modal_forms(plant, feedback, headroom):
        tables = _tables(modes, boundaries, is_real, reach, ceiling / tail, effort)
        if tables is not None:
            yield Tabulation(tables, placement, (k, width), plant.D, reach, ceiling)


# Whatever overflows ends as a bound that is not finite, and such a table is refused.
@np.errstate(all="ignore")
def _tables(
    modes: ModalResponse,
    boundaries: tuple[Boundary, ...],
    is_real: bool,
    reach: float,
    roll_off: float,
    effort: int,
) -> tuple[TaylorTable, ...] | None:
    """One table for each boundary, or None. Lines end where ‖M - D‖_F ≤ 1 / `roll_off`."""
    strength = np.linalg.norm(modes.B) * np.linalg.norm(modes.C)
    size = math.hypot(np.linalg.norm(modes.poles), np.linalg.norm(modes.coupling))
    # By the Neumann series, ‖M - D‖_F ≤ ‖C‖_F ‖B‖_F / (|s| - ‖T‖ - disturbance). Taking ‖T‖ twice
    # keeps the end of a line well away from the poles.
    horizon = float(2 * size + modes.disturbance + roll_off * strength)
    if not (depths(modes.poles, boundaries).min() > 0 and math.isfinite(horizon)):
        return None
    tables = []
    for boundary in boundaries:
        closed = not (is_real and boundary.mirrored() == boundary)
        table = tabulate(modes, boundary.halves()[0], horizon, closed, reach, effort)
        if table is None:
            return None
        tables.append(table)
    return tuple(tables)


def _probes(poles: Array, boundary: Boundary) -> Array:
    """A few points near the boundary at which M is likely to be large."""
    inside = boundary.depth(poles)
    chosen = np.argsort(inside)[np.unique(np.geomspace(1, poles.size, 5).astype(int)) - 1]
    # The direction is arbitrary, but off both axes, along which other poles tend to lie.
    return poles[chosen] + inside[chosen] * np.exp(0.3j)
