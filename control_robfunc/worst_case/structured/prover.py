"""The search for scalings in the cells of one problem, and what to do where there are none."""

from functools import cached_property

import numpy as np

from ..._clock import Clock
from ..._types import Array
from ...lti.stacks import TINY, leading_vectors
from .cells import NARROWEST, Cells, Graphs
from .lifting import MAX_PRODUCTS, Lifting, products
from .multipliers import Multipliers
from .problem import SingularityProblem
from .scalings import Attempt, Scalings
from .search import Starts


class Prover:
    """What all the covers of one problem share."""

    def __init__(self, problem: SingularityProblem, rtol: float, clock: Clock) -> None:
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
        scores *= self.is_cut & (spans > NARROWEST * np.abs(cells.high).max(axis=1)[:, None])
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
