"""Branch and bound: a proof that no perturbation up to one radius makes I - ΔM singular."""

import numpy as np

from . import determinant
from .cells import NARROWEST, Cells, graphs_of
from .prover import Prover
from .scalings import Attempt
from .search import Starts

#: An enclosure with a larger relative error is not worth testing.
_BLURRED = 0.03
#: The work of one round, in nominal seconds.
_ROUND = 0.06
#: The most entries of a form of scalings. Memory grows with the square of their number.
_MAX_ENTRIES = 2000


class Cover:
    """The cells that remain to be proved for one radius. They are taken depth first."""

    def __init__(self, prover: Prover, radius: float) -> None:
        self.prover, self.radius = prover, radius
        problem = prover.problem
        (first, last), cuts = problem.band, problem.curve.grid(problem.response.poles, 4)
        cuts = np.r_[first, cuts[(first < cuts) & (cuts < last)], last]
        scales = np.tile(problem.structure.scales(radius), (cuts.size - 1, 1))
        #: Cells that are new, and cells that the cheap tests have left for the scalings.
        self._fresh = [Cells(-scales, scales, cuts[:-1], cuts[1:])]
        self._waiting: list[Cells] = []
        #: The work so far, in nominal seconds that do not depend on the machine.
        self.work = 0.0
        #: The part of it that went to cells for which there were no scalings.
        self.splitting_work = 0.0
        #: Whether there is a cell that no cutting can prove.
        self.is_stuck = False
        #: Where the latest round came closest to a failure.
        self.suspects: Starts | None = None

    @property
    def is_complete(self) -> bool:
        """Whether the radius is proved."""
        return not (self._fresh or self._waiting)

    def shrink(self, radius: float) -> None:
        """Go on with a smaller radius. What is proved stays proved."""
        self.radius, self.is_stuck = radius, False

    def step(self) -> None:
        """Do one round of work."""
        prover = self.prover
        prover.clock.check(flops=prover.flops)
        waiting = sum(cells.size for cells in self._waiting)
        if self._fresh and waiting * prover.scaling_work < _ROUND:
            self._screen(self._pop(self._fresh, prover.cell_work))
        else:
            self._scale(self._pop(self._waiting, prover.cell_work + prover.scaling_work))

    def _screen(self, cells: Cells) -> None:
        """Shorten what is blurred, and drop what needs no search for scalings."""
        prover = self.prover
        self.work += 1.5e-3 + cells.size * prover.cell_work
        if not cells.size:
            return
        graphs = graphs_of(prover.problem, cells, self.radius)
        blur = graphs.blur()
        self._shorten(cells.take(~(blur < 1)), 4)
        self._shorten(cells.take((blur < 1) & (blur > _BLURRED)), 2)
        left = blur <= _BLURRED
        prover.clock.check()
        left[left] = ~prover.scalings.small_gain(graphs.take(left))
        if prover.is_round.any() and left.any():
            cells, graphs = cells.take(left), graphs.take(left)
            self.work += 3e-3 + 3 * cells.size * prover.cell_work
            arguments = prover.structure, cells, graphs, self.radius, prover.clock
            proved, long = determinant.judge(*arguments)
            self._shorten(cells.take(long), 2)
            left = ~proved & ~long
        _push(self._waiting, cells.take(left))

    def _scale(self, cells: Cells) -> None:
        """Look for scalings, and cut each cell that they do not prove."""
        prover = self.prover
        self.work += 8e-3 + cells.size * prover.cell_work
        if not cells.size:
            return
        graphs = graphs_of(prover.problem, cells, self.radius)
        if prover.scalings.form.rows.size > _MAX_ENTRIES:
            is_sharp = graphs.blur() < 1e-6
            self._shorten(cells.take(~is_sharp), 2)
            self._give_up(cells.take(is_sharp))
            return
        attempt, work = prover.attempt(cells, graphs, self.radius)
        self.work += work
        self.splitting_work += work * float((attempt.slack <= 0).mean())
        coordinates, worth = prover.branch(cells, attempt)
        # With no scalings at an end, the box is to blame unless the enclosure may be.
        too_wide = (attempt.slack <= 0) & (graphs.blur() < np.maximum(-attempt.slack, worth / 10))
        self._shorten(cells.take(~attempt.proved & ~too_wide), 3 if cells.size < 16 else 2)
        if not too_wide.any():
            return
        order = np.flatnonzero(too_wide)[np.argsort(-attempt.slack[too_wide], kind="stable")]
        cells, useful = cells.take(order), worth[order] > 1e-9
        attempt = Attempt(*(part[order] for part in attempt))
        self.suspects = prover.suspects(cells, graphs.take(order), attempt)
        _push(self._fresh, cells.take(useful).halved(coordinates[order][useful]))
        self._give_up(cells.take(~useful))

    def _shorten(self, cells: Cells, pieces: int) -> None:
        low, high = self.prover.problem.span
        narrow = cells.stop - cells.start < NARROWEST * np.maximum(cells.start, 1e-6 * low)
        narrow |= cells.start > 1e30 * high
        _push(self._fresh, cells.take(~narrow).shortened(pieces))
        self._give_up(cells.take(narrow))

    def _give_up(self, cells: Cells) -> None:
        self.is_stuck |= cells.size > 0
        _push(self._fresh, cells)

    def _pop(self, stack: list[Cells], work: float) -> Cells:
        room, parts = max(1, int(_ROUND / work)), []
        while stack and room:
            cells = stack.pop()
            if cells.size > room:
                stack.append(cells.take(slice(-room)))
                cells = cells.take(slice(-room, None))
            parts.append(cells)
            room -= cells.size
        return Cells.joined(parts).within(self.prover.structure, self.radius)


def _push(stack: list[Cells], cells: Cells) -> None:
    if cells.size:
        stack.append(cells)
