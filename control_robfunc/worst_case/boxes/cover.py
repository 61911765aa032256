"""A proof that every box up to some size passes, from the nominal values outwards."""

import math

import numpy as np

from ..._types import Array
from .classifier import BoxClassifier, Boxes, split_axes
from .cuts import joined

#: The ratio of the radii that are proved one after another, so that some radius is proved soon.
_RATIO = math.sqrt(2)
#: How many such radii are first tried at once, each as one box.
_FIRST_RADII = 80
#: The most bytes that the boxes take, and the narrowest box as a share of the whole range.
_MOST_BYTES, _NARROWEST = 40_000_000, 1e-11
#: Each round takes this share of the boxes, so that sorting them costs little.
_ROUND_SHARE = 1 / 16


class BoxCover:
    """The size up to which a specification is proved, if the nominal system meets it.

    The ball of a size is connected, and holds the nominal values. So it passes if every inequality
    holds on it.
    """

    def __init__(self, classifier: BoxClassifier) -> None:
        self.classifier = classifier
        #: The size that is proved, at every moment, and the boxes that have been examined.
        self.proved, self.count = 0.0, 0
        #: The radius of the latest proof, and offsets that seem to fail if that is what stopped it.
        self.attempted = 0.0
        self.suspects: Array | None = None

    def prove(self, radius: float, *, in_steps: bool = True) -> bool:
        """Try to prove `radius`. With `in_steps`, smaller radii come first."""
        self.suspects = None
        radii = radius / _RATIO ** np.arange(_FIRST_RADII if in_steps else 1)
        radii = radii[radii > self.proved]
        # Boxes on which a function is unbounded give inf and NaN, which prove nothing.
        with np.errstate(all="ignore"):
            if radii.size > 1 and not self.classifier.diagonal.complex:
                boxes = self.classifier.cut(self._balls(radii))[1]
                self.proved = float(radii[~boxes.is_open.any(axis=1)].max(initial=self.proved))
            elif not self.proved:  # A complex block has one radius at a time.
                radii = radii[radii >= min(radius, 1) / 16]
            return all(own <= self.proved or self._cover(float(own)) for own in radii[::-1])

    def _balls(self, radii: Array) -> Boxes:
        """The boxes of the offsets up to each size, rounded outwards."""
        sizes, skews = radii[:, None] * (1 + 1e-14), self.classifier.skews
        return self.classifier.whole(-sizes / (1 + skews * sizes), sizes / (1 - skews * sizes))

    def _cover(self, radius: float) -> bool:
        """Halve the boxes that are left, innermost first."""
        boxes, size = self._balls(np.array([radius])), self.classifier.batch_size
        whole, self.attempted = (boxes.high - boxes.low)[0], radius
        # A proof for a smaller size says nothing of a larger complex block.
        known = 0.0 if self.classifier.diagonal.complex else self.proved
        while len(boxes.low):
            inner, outer = self.classifier.sizes(boxes)
            self.proved = max(self.proved, min(float(inner.min()), radius))
            if sum(part.nbytes for part in boxes) > _MOST_BYTES:
                return False
            order = np.lexsort((outer, inner))
            order = order[outer[order] > known]
            count = size * max(1, int(_ROUND_SHARE * order.size / size))
            parts = [boxes.take(order[count:])]
            for start in range(0, min(count, order.size), size):
                left = self._halved(boxes.take(order[start : start + size]), radius, whole)
                if left is None:
                    return False
                parts.append(left)
            boxes = joined(parts)
        self.proved = radius
        return True

    def _halved(self, boxes: Boxes, radius: float, whole: Array) -> Boxes | None:
        """The halves of what is not proved of some boxes, or None if there is no hope."""
        cuts, boxes = self.classifier.cut(boxes, radius)
        self.count += len(boxes.low)
        reach = np.abs(cuts.normal).sum(axis=1)
        if (is_negative := cuts.negative_below > -reach).any():
            # The worst corner of the box is sure to fail, and that of the whole ball is likely to.
            k, worst = np.flatnonzero(is_negative)[:1], -np.sign(cuts.normal)
            ball = self._balls(np.array([radius * (1 - 1e-12)]))
            corner = np.clip(boxes.at(worst)[k], ball.low, ball.high)
            self.suspects = np.vstack([ball.at(worst[k]), corner])
            return None
        is_left = boxes.is_open.any(axis=1) & ~(cuts.positive_above < -reach * (1 + 1e-12))
        left = boxes.below(cuts.normal, cuts.positive_above).take(is_left)
        widths = (left.high - left.low) / whole
        if (widths.max(axis=1) < _NARROWEST).any():
            return None
        axes = split_axes(cuts.blame[is_left] * (widths >= _NARROWEST), widths)
        return left.halved(axes, left.frame()[0])
