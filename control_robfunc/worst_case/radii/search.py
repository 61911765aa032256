"""Branch and bound along a boundary."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from ..._clock import Clock
from ..._types import Array
from .complex_mu import rough_gain_bound
from .peak import Peak
from .pieces import Pieces
from .response import Expansions, TaylorResponse

#: A search that needs more pieces than this stops with the gap open.
MAX_PIECES = 200_000
#: Floating-point operations between two looks at the clock; this also limits the memory.
_BATCH_WORK = 2e8


@dataclass
class PeakSearch:
    """Cuts the boundary until `bound` shows that no piece is much above the best point."""

    response: TaylorResponse
    bound: Callable[[Expansions, Peak], Array]
    clock: Clock
    #: The seconds that must be left for `bound` to be started, since it cannot be interrupted.
    reserve: float
    peak: Peak = field(default_factory=Peak)
    #: The largest bound of the pieces that have left the queue.
    closed: float = 0.0
    #: μ is counted in this unit, near the largest gain, since the bounds take fourth powers of M.
    unit: float = 1.0

    def run(self, curves: Pieces) -> tuple[float, bool]:
        """A bound on μ all along `curves` and at infinity, and whether the search finished."""
        static = not len(self.response.core.A)
        queue = curves[:0] if static else self._clear(curves)
        bounds, vanishes = self._survey(queue)
        if vanishes and not static:
            # The numerator of an entry has a degree of at most n, so it takes more than n zeros
            # to show that M is zero. A comb filter can have one in the middle of every piece.
            finite = queue[~queue.endless]
            ways = len(self.response.core.A) // len(finite) + 1
            queue = Pieces.joined([queue[queue.endless], finite.split(ways)])
            bounds, vanishes = self._survey(queue)
            if vanishes:
                return 0.0, True
        # Ill-posedness fails a bounded region too, so infinity is always a candidate.
        end = np.full(1, np.inf)
        self.closed = float(self._examine(Pieces.between(curves.curve[:1], end, end))[0])
        # Many peaks are on the real axis, where M is real; those points are taken exactly.
        for tips in self._batches(curves[:0] if static else curves.tips(), self.reserve):
            self._examine(tips)
        highest, finished = self._refine(queue, bounds)
        return highest * self.unit, finished

    def _refine(self, queue: Pieces, bounds: Array) -> tuple[float, bool]:
        """Examine and cut the pieces with the highest bounds, until none is above the target."""
        examined = 0
        while True:
            finished = bounds <= self.peak.target
            self.closed = max(self.closed, bounds[finished].max(initial=0))
            order = np.argsort(-bounds, kind="stable")[: np.count_nonzero(~finished)]
            if not order.size or examined > MAX_PIECES or self._late(self.reserve):
                return float(max(self.closed, bounds.max(initial=0))), not order.size
            now, later = order[: self._batch], order[self._batch :]
            examined += len(now)
            pieces = queue[now]
            parts, inherited = self._cut(pieces, np.fmin(bounds[now], self._examine(pieces)))
            queue = Pieces.joined([queue[later], parts])
            bounds = np.concatenate([bounds[later], inherited])

    @property
    def _batch(self) -> int:
        """How many pieces to examine at once."""
        states, (rows, columns) = len(self.response.core.A), self.response.core.D.shape
        dense = len(self.response.modes.rest)
        # Rough counts for one piece: the resolvent and its powers, the residuals, the bounds on μ.
        work = 32 * dense**3 + 40 * states**2 * (rows + columns) + 3000 * rows * columns**2
        return int(np.clip(_BATCH_WORK / work, 1, 128))

    def _late(self, reserve: float) -> bool:
        return not self.clock.allows(reserve)

    def _clear(self, pieces: Pieces) -> Pieces:
        return pieces.clear_of(self.response.modes.poles, self.response.size)

    def _batches(self, pieces: Pieces, reserve: float = 0.0) -> Iterator[Pieces]:
        """The pieces, a few at a time, for as long as there is time."""
        for start in range(0, len(pieces), self._batch):
            if not self._late(reserve):
                yield pieces[start : start + self._batch]

    def _examine(self, pieces: Pieces) -> Array:
        return self.bound(self.response.expand(pieces).divided(self.unit), self.peak)

    def _survey(self, pieces: Pieces) -> tuple[Array, bool]:
        """Set `unit`; return a cheap bound for every piece, and whether M is zero on them all."""
        bounds, done, gain, vanishes = np.full(len(pieces), np.inf), 0, 0.0, True
        for batch in self._batches(pieces):
            models = self.response.expand(batch)
            bounds[done : done + len(batch)] = rough_gain_bound(models)
            done += len(batch)
            gain = max(gain, np.abs(models.series[:, 0]).max())
            vanishes &= bool(models.vanishes.all())
        self.unit = math.ldexp(1.0, math.frexp(gain)[1])
        return bounds / self.unit, vanishes and done == len(pieces)

    def _cut(self, pieces: Pieces, bounds: Array) -> tuple[Pieces, Array]:
        """The parts of the unfinished pieces, each with the bound of the piece it came from."""
        busy = (bounds > self.peak.target) & pieces.divisible
        self.closed = max(self.closed, bounds[~busy].max(initial=0))
        finite, rays = busy & ~pieces.endless, busy & pieces.endless
        # A round has a fixed cost, so a few small pieces are cut finely.
        ways = int(np.clip(self._batch // (4 * max(int(finite.sum()), 1)), 3, 16))
        parts, inherited = [pieces[finite].split(ways)], [bounds[finite].repeat(ways)]
        if rays.any():
            parts.append(self._clear(pieces[rays]))
            inherited.append(np.full(len(parts[-1]), bounds[rays].max()))
        return Pieces.joined(parts), np.concatenate(inherited)
