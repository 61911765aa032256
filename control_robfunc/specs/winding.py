"""A test of pole locations whose cost per sample does not grow with the number of states.

The closed-loop characteristic polynomial is the nominal one times det(I - ΔM(s)), up to a
constant. With the nominal poles inside a boundary, the argument principle says that the
closed-loop poles are inside exactly when that determinant does not wind around zero along it.

A verdict is given only if it holds for every state matrix within a small multiple of the
rounding error of the one at hand. LAPACK's eigenvalues are exact for one such matrix.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._types import Array
from ..kernels.winding import NO_WINDING, WINDS, follow_path, place_and_measure
from ..models.loop import Loop
from ..models.model import Batch
from ..models.statespace import Matrices
from ..uncertainty.block import Placement
from .boundaries import Boundary, up_to_mirroring
from .eigenvalues import depths
from .screen import FAIL, PASS, UNSURE, Screen
from .specification import Workload
from .winding_modes import Modes, balance_channels, modal_forms
from .winding_paths import path_of
from .winding_table import DEGREE, Table, tabulate

#: Feedthrough may amplify Δ this much. A sample nearer to being ill-posed is left undecided.
_MAX_HEADROOM = 1e3
#: ‖Δ‖ ‖M - D‖ is below this beyond the ends of a line, so the phase has settled there.
_TAIL = 0.02
#: The most work on one table, in the unit of `tabulate`, and the microseconds that a unit takes.
_MAX_EFFORT, _ENTRY_COST = 10**8, 0.1
#: The number of entries of Δ, over all samples, that are held at once.
_CHUNK_ENTRIES = 1 << 15
#: The number of samples with which a new screen is tried out.
_TRIAL = 48


@dataclass(frozen=True, eq=False)
class WindingScreen(Screen):
    """The winding test along each of several tabulated boundaries."""

    #: The map from a point to Δ or to its transpose, whichever has fewer rows; and D to match.
    placement: Placement
    through: Array
    tables: tuple[Table, ...]
    #: The tables hold for ‖Δ‖ up to `reach` and for ‖(I - ΔD)⁻¹ Δ‖_F up to `ceiling`.
    reach: float
    ceiling: float
    #: A sample that takes more steps than this along one boundary is left undecided.
    max_steps: int

    def verdicts(self, batch: Batch) -> Array:
        return self.follow(batch.points)[0]

    def follow(self, points: Array) -> tuple[Array, int]:
        """The verdict on each point, and the number of steps that they took together."""
        verdicts, steps = np.empty(len(points), dtype=np.int8), 0
        chunk = max(1, _CHUNK_ENTRIES // self.through.size)
        for start in range(0, len(points), chunk):
            deltas, sizes = self.measure(points[start : start + chunk])
            own = verdicts[start : start + chunk]
            picks = np.flatnonzero(sizes <= self.reach)
            own[:], own[picks] = UNSURE, PASS
            for table in self.tables:
                found = np.empty(picks.size, dtype=np.int8)
                steps += follow_path(deltas, sizes, picks, *table, self.max_steps, found)
                own[picks[found != NO_WINDING]] = UNSURE
                own[picks[found == WINDS]] = FAIL
                picks = picks[found != WINDS]
        return verdicts, steps

    def measure(self, points: Array) -> tuple[Array, Array]:
        """The Δ of each point, and a bound on its norm."""
        deltas = np.zeros((len(points), *self.through.shape[::-1]), dtype=complex)
        sizes = np.empty(len(points))
        ceiling = self.ceiling if self.through.any() else math.inf
        points = np.ascontiguousarray(points, dtype=float)
        place_and_measure(points, *self.placement, self.through.ravel(), ceiling, deltas, sizes)
        return deltas, sizes


def winding_screen(
    loop: Loop, boundaries: tuple[Boundary, ...], workload: Workload
) -> Screen | None:
    """The winding test for `workload`, or None if it does not apply or LAPACK is as fast.

    The choice rests on counts of operations and never on a clock, so it is repeatable.
    """
    n, (k, width) = loop.states, sorted(loop.shape)
    # Rough costs in microseconds. Only their ratios matter.
    eigenvalues = (0.13 * n**2 + 0.0006 * n**3) * (2.5 if loop.dtype.kind == "c" else 1)
    step = 0.12 + 0.0013 * k * width * (2 * DEGREE + 3 * k)
    set_up = 5000 + 10 * eigenvalues
    best, least = None, eigenvalues
    if eigenvalues < 2 * step or workload.evaluations * eigenvalues < 4 * set_up:
        return None
    # Each attempt may spend a fifth of what LAPACK would.
    effort = int(workload.evaluations * eigenvalues / 5 / _ENTRY_COST / len(boundaries))
    max_steps = 20 + int(2 * eigenvalues / step)
    for screen in candidates(loop, boundaries, workload.radius, effort=effort, max_steps=max_steps):
        points = np.random.default_rng(0).uniform(-1, 1, (_TRIAL, loop.width))
        norms = np.linalg.norm(screen.measure(points)[0], 2, axis=(1, 2))
        points *= (np.linspace(0, workload.radius, _TRIAL) / norms)[:, None]
        verdicts, steps = screen.follow(points)
        own, left = (1 + steps / _TRIAL) * step, np.mean(verdicts == UNSURE) * eigenvalues
        if own + left < least:
            best, least = screen, own + left
        # Another form of M can only leave fewer samples undecided.
        if left < own / 2 or workload.evaluations * left < set_up:
            break
    return best


def candidates(
    loop: Loop,
    boundaries: tuple[Boundary, ...],
    radius: float,
    *,
    effort: int = _MAX_EFFORT,
    max_steps: int = 5000,
) -> Iterator[WindingScreen]:
    """Winding tests for samples up to `radius`, one for each form of M that yields tables.

    `effort` bounds the work on one table, as in `tabulate`.
    """
    core, (rows, cols, sources, weights) = loop.core, loop.placement
    if not (loop.states and rows.size and 0 < radius < math.inf):
        return
    if any(np.iscomplexobj(part) for part in core):
        return
    poles = np.linalg.eigvals(core.A)
    if depths(poles, boundaries).min() <= 0:
        return
    if loop.shape[0] > loop.shape[1]:
        core, rows, cols = Matrices(core.A.T, core.C.T, core.B.T, core.D.T), cols, rows
    rows, cols, sources = (np.array(part, dtype=np.int64) for part in (rows, cols, sources))
    placement = Placement(rows, cols, sources, weights.astype(complex))
    is_real = not np.iscomplexobj(weights)
    if is_real:
        boundaries = up_to_mirroring(boundaries)
    k, effort = min(loop.shape), min(effort, _MAX_EFFORT)
    # The kernel's bound on the norm of Δ is high by at most this factor.
    reach = radius * k ** (1 / 8) * (1 + 1e-9)

    core = balance_channels(core, rows, cols, _probes(poles, boundaries[0]))
    headroom = 1 / max(1 - reach * float(np.linalg.norm(core.D, 2)), 1 / _MAX_HEADROOM)
    ceiling = headroom * reach * math.sqrt(k)
    feedback = np.full(core.D.T.shape, reach if core.D.any() else 0.0)
    feedback[rows, cols] = reach
    through = np.ascontiguousarray(core.D, dtype=complex)
    for modes in modal_forms(core, feedback, headroom):
        tables = _tables(modes, boundaries, is_real, reach, ceiling, effort)
        if tables is not None:
            yield WindingScreen(placement, through, tables, reach, ceiling, max_steps)


# Whatever overflows ends as a bound that is not finite, and such a table is refused.
@np.errstate(all="ignore")
def _tables(
    modes: Modes,
    boundaries: tuple[Boundary, ...],
    is_real: bool,
    reach: float,
    ceiling: float,
    effort: int,
) -> tuple[Table, ...] | None:
    """One table for each boundary, or None if one of them cannot be made."""
    if not (depths(modes.poles, boundaries).min() > 0 and np.isfinite(modes.disturbance)):
        return None
    strength = np.linalg.norm(modes.B) * np.linalg.norm(modes.C)
    horizon = float(2 * np.linalg.norm(modes.triangle.matrix) + ceiling * strength / _TAIL)
    tables = []
    for boundary in boundaries:
        path = path_of(boundary, horizon)
        closed = not (is_real and boundary.mirrored() == boundary)
        table = None if path is None else tabulate(modes, path, closed, reach, effort)
        if table is None:
            return None
        tables.append(table)
    return tuple(tables)


def _probes(poles: Array, boundary: Boundary) -> Array:
    """A few points near the boundary at which M is likely to be large."""
    inside = boundary.depth(poles)
    chosen = np.argsort(inside)[np.unique(np.geomspace(1, poles.size, 5).astype(int)) - 1]
    return poles[chosen] + inside[chosen] * np.exp(0.3j)
