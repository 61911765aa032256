"""The best point found so far, and the level below which a piece is of no interest."""

from dataclasses import dataclass

import numpy as np

from ..._types import Array
from .response import Expansions

#: The relative gap at which the search stops.
TOLERANCE = 1e-10


@dataclass
class Peak:
    """The running state of one search.

    Only the speed of the search and the width of its final gap depend on these numbers. The
    bounds that it returns come from the pieces and from the perturbation itself.

    Attributes
    ----------
    level : float
        μ is at least this at `point`.
    point : pair of ndarray, or None
        One point, as `Pieces.exactly` gives it.
    direction : ndarray or None
        If known, a real matrix of which some multiple is the perturbation at `point`.
    ceiling : float
        Somewhere, rounding errors leave μ free to be this large.
    """

    level: float = 0.0
    point: tuple[Array, Array] | None = None
    direction: Array | None = None
    ceiling: float = 0.0

    @property
    def target(self) -> float:
        """A piece on which μ stays below this is finished."""
        top = max(self.level, self.ceiling)
        return top * (1 + TOLERANCE) + (top - self.level) / 2

    def offer(
        self,
        models: Expansions,
        x: Array | float,
        low: Array,
        high: Array,
        directions: Array | None = None,
    ) -> None:
        """Take note that μ lies between `low` and `high` at coordinate `x` of each piece."""
        self.ceiling = float(np.fmax.reduce(high[models.exhausted], initial=self.ceiling))
        low = np.fmax(low, 0)
        # A tie goes to the earlier point: infinity, then the real axis.
        if low.max(initial=0) > self.level * (1 + TOLERANCE / 100):
            best = int(low.argmax())
            self.level = float(low[best])
            self.point = models.pieces[best : best + 1].exactly(np.broadcast_to(x, low.shape)[best])
            self.direction = None if directions is None else directions[best]
