"""Branch and bound: a proof that no perturbation up to one radius makes I - ΔM singular."""

from functools import cached_property

import numpy as np

from ..._types import Array
from . import determinant
from .cells import Cells, Graphs, graphs_of
from .clock import Clock
from .lifting import MAX_PRODUCTS, Lifting, products
from .multipliers import Multipliers
from .problem import Problem
from .scalings import Attempt, Scalings
from .search import Starts
from .stacks import TINY, leading_vectors

#: An enclosure with a larger relative error is not worth testing.
_BLURRED = 0.03
#: A piece or a box that is this narrow, relatively, is at the limit of double precision.
_NARROWEST = 1e-13
#: The work of one round, in nominal seconds.
_ROUND = 0.06


class Prover:
    """Tests cells of one problem, and cuts up those that it cannot prove."""

    def __init__(self, problem: Problem, rtol: float, clock: Clock) -> None:
        self.problem, self.structure, self.clock = problem, problem.structure, clock
        groups = self.structure.groups
        self.is_scalar = np.array([group.shape == (1, 1) for group in groups])
        self.is_complex = np.array([group.is_complex for group in groups])
        #: Complex matrices have too many coordinates to cut, and scalings suit them well.
        self.is_cut = self.is_scalar | ~self.is_complex
        #: Real groups whose ball is not a box.
        self.is_round = ~self.is_complex & ~(self.is_scalar & [g.p == np.inf for g in groups])
        signals, states = sum(self.structure.shape) / 2, problem.response.poles.size
        #: The work of a cell without scalings, and of finding its scalings.
        self.cell_work = 3e-5 + 2e-6 * signals**2 + 1.5e-8 * signals**3
        self.cell_work += states * signals * (1e-7 + 3e-10 * states)
        self.flops = 200 * signals**3
        self.is_lifted = 0 < products(self.structure) <= MAX_PRODUCTS
        self._finest = max(1e-5 * rtol, 1e-13)

    @cached_property
    def scalings(self) -> Scalings:
        """The D and G scalings of the structure."""
        return Scalings(Multipliers(self.structure), self._finest)

    @cached_property
    def _lifted(self) -> tuple[Lifting, Scalings]:
        lifting = Lifting(self.structure)
        return lifting, Scalings(lifting.multipliers, 1e3 * self._finest)

    @property
    def scaling_work(self) -> float:
        """The most work that `attempt` does for one cell."""
        return self.scalings.work + (self._lifted[1].work if self.is_lifted else 0)

    def attempt(self, cells: Cells, graphs: Graphs, radius: float) -> tuple[Attempt, float]:
        """Look for plain scalings, and for those of the lifting where there are none."""
        attempt, work = self.scalings.attempt(graphs, self.clock), cells.size * self.scalings.work
        left = attempt.slack <= 0
        if self.is_lifted and left.any():
            lifting, scalings = self._lifted
            extended = lifting.extended(graphs.take(left), cells.take(left), radius)
            second = scalings.attempt(extended, self.clock)
            attempt.proved[left] = second.proved
            attempt.slack[left] = np.where(second.slack > 0, second.slack, attempt.slack[left])
            work += 0.01 + left.sum() * scalings.work
        return attempt, work

    def branch(self, cells: Cells, attempt: Attempt) -> tuple[Array, Array]:
        """The coordinate across which to cut each box, and the share of the blame that it has."""
        structure, outputs = self.structure, self.structure.shape[1]
        powers = np.diagonal(attempt.covariance, axis1=1, axis2=2).real
        z = np.add.reduceat(powers[:, :outputs], structure.col_starts, axis=1)
        w = np.add.reduceat(powers[:, outputs:], structure.row_starts, axis=1)
        slopes = structure.trace_slopes(attempt.covariance[:, :outputs, outputs:]).real
        # The part of w that no admissible δ·z explains is what the scalings give away.
        explained = np.add.reduceat(slopes**2, structure.starts, axis=1) / (z + TINY)
        unexplained = np.maximum(w - explained, 0)
        half = (cells.high - cells.low) / 2
        spans = np.maximum.reduceat(half, structure.starts, axis=1)
        untouched = np.minimum.reduceat(cells.high == -cells.low, structure.starts, axis=1)
        scores = np.where(self.is_round | self.is_complex, z, unexplained + 0.1 * z)
        # Cutting a disc pays only once it is cut finely, so one is finished before the next.
        scores = np.where(self.is_complex & untouched, 0.02 * unexplained + 1e-4 * z, scores)
        scores *= self.is_cut & (spans > _NARROWEST * np.abs(cells.high).max(axis=1)[:, None])
        # The scores can flatter a coordinate that is already narrow.
        chosen = (scores * np.sqrt(spans)).argmax(axis=1)
        # What a ball loses depends on the longest side of the box, so that is the one to cut.
        units = structure.unit_of[structure.starts[chosen], None]
        coordinates = np.where(structure.unit_of == units, half, -1).argmax(axis=1)
        return coordinates, scores.max(axis=1) / (z.sum(axis=1) + TINY)

    def suspects(self, cells: Cells, graphs: Graphs, attempt: Attempt) -> Starts:
        """Perturbations that come close to failing, read from the worst-case signals."""
        structure, outputs = self.structure, self.structure.shape[1]
        signals = leading_vectors(attempt.covariance)[0]
        slopes = structure.slopes(signals[:, outputs:].conj(), signals[:, :outputs]).real
        lengths = np.sqrt(np.add.reduceat(slopes**2, structure.starts, axis=1))
        x = graphs.centres + graphs.radii * slopes / (lengths[:, structure.group_of] + TINY)
        inner = np.where(structure.is_complex, x, (cells.low + cells.high) / 2)
        t = np.where(attempt.at_stop, cells.stop, cells.start)
        return Starts(np.vstack([x, inner]), np.tile(t, 2))


class Cover:
    """The cells that remain to be proved for one radius. They are taken depth first."""

    def __init__(self, prover: Prover, radius: float) -> None:
        self.prover, self.radius = prover, radius
        problem = prover.problem
        cuts = problem.curve.grid(problem.response.poles, 4)
        scales = np.tile(problem.structure.scales(radius), (cuts.size - 1, 1))
        #: Cells that are new, and cells that the cheap tests have left for the scalings.
        self._fresh = [Cells(-scales, scales, cuts[:-1], cuts[1:])]
        self._waiting: list[Cells] = []
        #: The work so far, in nominal seconds that do not depend on the machine.
        self.work = 0.0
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
        if prover.is_round.any() and not prover.is_lifted and left.any():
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
        attempt, work = prover.attempt(cells, graphs, self.radius)
        self.work += work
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
        narrow = cells.stop - cells.start < _NARROWEST * np.maximum(cells.start, 1e-6 * low)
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
