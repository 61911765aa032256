"""A partition of the range of the parameters, refined where most probability is undecided."""

from typing import NamedTuple

import numpy as np

from .._types import Array
from ..worst_case.boxes.classifier import BoxClassifier, Boxes, split_axes
from ..worst_case.boxes.cuts import joined
from .masses import OUTWARD, ProductLaw

#: The most bytes that the undecided boxes take. Beyond it, the lightest are given up.
_MOST_BYTES = 25_000_000
#: The picture shows the partition as it was when it had this many boxes that may fail.
_PICTURED = 4000
#: A side that is this short, as a share of the whole range, is not halved again.
_NARROWEST = 1e-12
#: Each round halves this share of the undecided boxes, so that sorting them costs little.
_ROUND_SHARE = 1 / 8


class Leaves(NamedTuple):
    """Boxes that have been classified, with a row for each."""

    low: Array
    high: Array
    is_open: Array
    #: The variable across which to halve it, or -1 if that is of no use.
    axis: Array
    #: Bounds on the probability of failing within it.
    least: Array
    most: Array
    #: Its cut, as in `ProvedRegions`.
    normal: Array
    levels: Array
    fails_above: Array

    def take(self, rows: Array | slice) -> "Leaves":
        """Some of the rows."""
        return Leaves(*(part[rows] for part in self))


class Partition:
    """Bounds on the probability of failure. They are valid at every moment."""

    def __init__(self, classifier: BoxClassifier, law: ProductLaw) -> None:
        self.classifier, self.law = classifier, law
        #: The bounds, and the number of boxes that have been classified.
        self.low, self.high, self.count = 0.0, 1.0, 0
        #: Whether more work is of no use.
        self.is_exhausted = False
        #: Both bounds for the tails, and for the boxes that are no longer kept.
        self._settled = np.array([0.0, law.outside])
        #: The boxes that wait for a later round, those to be halved in this one, and their halves.
        self._waiting: list[Leaves] = []
        self._waiting_sums = np.zeros(2)
        self._due: Leaves | None = None
        self._fresh: list[Leaves] = []
        #: The settled boxes that may fail, until the picture is taken.
        self._shown: list[Leaves] = []
        self._picture: Leaves | None = None

    def step(self) -> None:
        """Classify one batch of boxes. If the clock interrupts that, nothing is changed."""
        if self._due is None:
            parents = None
            boxes = self.classifier.whole(*self.law.shells())
        else:
            size = self.classifier.batch_size // 2
            parents, rest = self._due.take(np.s_[:size]), self._due.take(np.s_[size:])
            boxes = Boxes(*parents[:3])
            boxes = boxes.halved(parents.axis, self.law.middles(boxes)[0])
        leaves = self._classified(boxes)
        self._due = leaves.take(np.s_[:0]) if parents is None else rest
        self.count += len(boxes.low)
        final = leaves.take(leaves.axis < 0)
        self._settled += _sums(final)
        if self._picture is None:
            self._shown.append(final.take(final.most > 0))
        self._fresh.append(leaves.take(leaves.axis >= 0))
        if self._picture is None and sum(own.axis.size for own in self._all()) > _PICTURED:
            self._picture, self._shown = joined(self._all()), []
        if not self._due.axis.size:
            self._start_round()
        sums = self._settled + self._waiting_sums + sum(map(_sums, [self._due, *self._fresh]))
        self.low = max(self.low, float(sums[0] / OUTWARD))
        self.high = min(self.high, float(sums[1] * OUTWARD))

    @property
    def picture(self) -> Leaves | None:
        """The boxes that may fail, as they were when there were a few thousand at most."""
        return self._picture or (joined(self._all()) if self.count else None)

    def _all(self) -> list[Leaves]:
        return [*self._shown, *self._waiting, *filter(None, [self._due]), *self._fresh]

    def _classified(self, boxes: Boxes) -> Leaves:
        cuts, boxes = self.classifier.cut(boxes)
        shares = self.law.shares(boxes, cuts)
        # The part above the slab is convex, and shares the verdict of a point well inside it.
        level = np.maximum(cuts.positive_above, -1)
        reach = np.abs(cuts.normal).sum(axis=1)
        is_clear = level < 0.999 * reach
        inside = np.sign(cuts.normal) * ((1 + level / np.maximum(reach, 1e-3)) / 2)[:, None]
        passes = np.zeros(len(level), dtype=bool)
        if is_clear.any():
            passes[is_clear] = self.classifier.passes(boxes.at(inside)[is_clear])
        fails = is_clear & ~passes
        least = shares.below + shares.above * fails
        most = np.where(passes, shares.not_above, shares.whole)

        trimmed = boxes.below(cuts.normal, np.where(passes, cuts.positive_above, np.inf))
        widths = self.law.middles(trimmed)[1]
        axis = split_axes(cuts.blame * (widths > _NARROWEST), widths)
        is_undecided = (most > least * OUTWARD**4) & (widths.max(axis=1) > _NARROWEST)
        is_undecided &= boxes.is_open.any(axis=1)
        axis = np.where(is_undecided, axis, -1)

        centres, halves = boxes.frame()
        normal = cuts.normal / np.maximum(halves, 1e-300)
        levels = [cuts.negative_below, np.where(is_clear, cuts.positive_above, np.inf)]
        levels = (levels + (normal * centres).sum(axis=1)).T
        return Leaves(*trimmed, axis, least, most, normal, levels, fails)

    def _start_round(self) -> None:
        leaves = joined([*self._waiting, *self._fresh])
        gaps = leaves.most - leaves.least
        order = np.argsort(-gaps, kind="stable")
        room = _MOST_BYTES // (sum(part[:1].nbytes for part in leaves) or 1)
        self._settled += _sums(leaves.take(order[room:]))
        # Boxes far lighter than the heaviest wait, as halving those may give heavier ones.
        count = max(self.classifier.batch_size // 2, int(_ROUND_SHARE * order.size))
        count = min(count, room, int((gaps >= 1e-3 * gaps.max(initial=0)).sum()))
        self._due, waiting = leaves.take(order[:count]), leaves.take(order[count:room])
        self._waiting, self._waiting_sums, self._fresh = [waiting], _sums(waiting), []
        final_gap = self._settled[1] - self._settled[0]
        self.is_exhausted = bool(gaps.sum() <= 1e-3 * final_gap)


def _sums(leaves: Leaves) -> Array:
    return np.array([leaves.least.sum(), leaves.most.sum()])
