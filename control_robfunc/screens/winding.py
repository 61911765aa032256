"""A test of pole locations whose cost per sample does not grow with the number of states.

The closed-loop characteristic polynomial is the nominal one times det(I - ΔM(s)), up to a
constant. With the nominal poles inside a boundary, the argument principle says that the
closed-loop poles are inside exactly when that determinant does not wind around zero along it.

A verdict is given only if it holds for every state matrix within a small multiple of the
rounding error of the one at hand. LAPACK's eigenvalues are exact for one such matrix.
"""

from collections.abc import Iterator

import numpy as np

from .._types import Array
from ..kernels.constants import FAIL, PASS
from ..kernels.winding import follow_path
from ..lti.boundaries import Boundary
from ..models.loop import Loop
from .screen import Screen, Workload
from .tables.tabulation import (
    MAX_EFFORT,
    Costs,
    TableScreen,
    eigenvalue_cost,
    reach_of,
    tabulations,
)
from .tables.taylor import DEGREE

#: ‖Δ‖ ‖M - D‖ is below this beyond the ends of a line, so the phase has settled there.
_TAIL = 0.02


class WindingScreen(TableScreen):
    """The winding test along each of several boundaries."""

    def walk(self, deltas: Array, sizes: Array, picks: Array, verdicts: Array) -> int:
        verdicts[picks], steps = PASS, 0
        for table in self.tabulation.tables:
            found = np.empty(picks.size, dtype=np.int8)
            steps += follow_path(deltas, sizes, picks, *table, self.max_steps, found)
            verdicts[picks[found != PASS]] = found[found != PASS]
            picks = picks[found != FAIL]
        return steps


def winding_screen(
    loop: Loop, boundaries: tuple[Boundary, ...], workload: Workload, rival: float | None = None
) -> Screen | None:
    """The winding test for `workload`, or None if it does not apply or does not pay.

    `rival` is the cost of a sample without it, by default that of LAPACK.
    """
    k, width = sorted(loop.shape)
    # The microseconds of one step: a call, and the products for each entry of M. See `choice`.
    step = 0.12 + 0.0013 * k * width * (2 * DEGREE + 3 * k)
    rival = rival or eigenvalue_cost(loop.states, loop.dtype.kind == "c")
    costs = Costs(loop, workload, rival, step)
    if not costs.promising:
        return None
    return costs.choose(
        candidates(loop, boundaries, workload.radius, costs.effort, costs.max_steps)
    )


def candidates(
    loop: Loop,
    boundaries: tuple[Boundary, ...],
    radius: float,
    effort: int = MAX_EFFORT,
    max_steps: int = 5000,
) -> Iterator[WindingScreen]:
    """Winding tests for samples up to `radius`, whether they pay or not."""
    reach = reach_of(loop, radius)
    for tabulation in tabulations(loop, loop.core, boundaries, reach, _TAIL, effort):
        yield WindingScreen(tabulation, max_steps)
