"""Both bounds on the margin by boxes. Where a proof breaks down, it shows the way to a failure."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from ..._clock import OutOfTimeError
from ..._types import Array
from ...lti.statespace import Matrices
from ...models.lft_model import LFTModel
from ...models.plant_model import Annotations
from ...specs.specification import bind
from ...uncertainty.space import Space
from ..bounds import RadiusTest
from ..exploration import Exploration
from .classifier import BoxClassifier
from .cover import BoxCover

#: The largest radius that is tried where no failure is known.
FARTHEST = 1e6


class BoxMargin:
    """A proved size, and the smallest failure so far. Both stand if the clock ends the work.

    The nominal system must pass.
    """

    def __init__(self, classifier: BoxClassifier) -> None:
        self.classifier, self.cover = classifier, BoxCover(classifier)
        self.model, self.spec, self.clock = classifier.model, classifier.spec, classifier.clock
        #: The size of that failure, and its values by name.
        self.upper = math.inf
        self.values: dict[str, Any] | None = None

    @property
    def lower(self) -> float:
        """The size that is proved."""
        return min(self.cover.proved, self.upper)

    def tighten(self, rtol: float) -> None:
        """Work until the bounds are that close, or can get no closer."""
        ceiling = min(FARTHEST, self.model.space.radius_limit * (1 - 1e-6))
        with suppress(OutOfTimeError):
            while not self.cover.prove(goal := min(self.upper / (1 + 0.98 * rtol), ceiling)):
                before = self.upper
                self._follow_suspects(rtol / 10, shrinks=True)
                if not self.upper < min(before, goal * (1 + rtol / 2)):
                    return

    def settle(self, radius: float) -> bool:
        """Whether one radius is proved. If it is not, there may be a failure within it."""
        with suppress(OutOfTimeError):
            if self.cover.prove(radius, in_steps=False):
                return True
            self._follow_suspects(0.5, shrinks=False)
        return False

    def offer(self, values: dict[str, Any]) -> None:
        """Keep a perturbation if it fails, and is the smallest so far."""
        sample = self.model.batch_of(values)[0]
        size = float(sample.model.space.sizes(sample.points)[0])
        if size < self.upper and not bind(self.spec, sample.model, None).passes(sample)[0]:
            self.upper, self.values = size, values

    def _follow_suspects(self, rtol: float, *, shrinks: bool) -> None:
        if self.cover.suspects is None:
            return
        points, space = self.classifier.points(self.cover.suspects), self.model.space
        if self.classifier.diagonal.complex:
            for point in points:
                for values in self._with_worst_block(point, rtol):
                    self.offer(values)
            return
        search = Exploration.of(self.model, self.spec, self.clock)
        try:
            search.fails(points)
            if search.smallest is not None and shrinks:
                search.shrink(search.smallest)
        finally:
            if search.smallest is not None:
                self.offer(space.decode_each(search.smallest[None])[0])

    def _with_worst_block(self, point: Array, rtol: float) -> Iterator[dict[str, Any]]:
        """Ever smaller failures: the parameters on a ray, and the complex block at its worst."""
        space = self.model.space
        low, high = 0.0, min(self.upper, self.cover.attempted)
        direction, size = point / (space.sizes(point[None])[0] or 1), high
        while high > low * (1 + rtol):
            self.clock.check()
            own = space.stretch(direction[None], size)
            values = space.decode_each(own)[0]
            frozen = _frozen(self.classifier, own)
            test = None if frozen is None else RadiusTest(frozen, self.spec, size, self.clock)
            if test is None or test.is_refuted:
                yield values | ((test and test.best.values) or {})
                high = size
            else:
                low = size
            size = (low + high) / 2


def _frozen(classifier: BoxClassifier, points: Array) -> LFTModel | None:
    """The model of the complex block alone, with the parameters at a point; None if ill-posed."""
    model, ((block, inputs, outputs),) = classifier.model, classifier.diagonal.complex
    delta = classifier.diagonal.delta
    coordinates, matrix = model.coordinates(points)[0], np.zeros(delta.shape)
    for own, at, *lines in zip(
        delta.blocks, delta.slices, delta.row_slices, delta.col_slices, strict=True
    ):
        if own is not block:
            rows, cols, sources, weights = own.placement()
            matrix[*lines][rows, cols] = weights * coordinates[at][sources]

    def closed(plant: Matrices) -> Matrices:
        """M closed by w = Δz on all lines but those of the block."""
        n, packed, (w, z) = len(plant.A), plant.packed(), delta.shape
        gain = np.linalg.solve(np.eye(w) - matrix @ plant.D[:z, :w], matrix)
        whole = Matrices.split(packed + packed[:, n : n + w] @ gain @ packed[n : n + z], n)
        return whole.between(np.r_[outputs, z : len(plant.D)], np.r_[inputs, w : plant.D.shape[1]])

    if not np.isfinite(matrix).all() or not model.batch(points).well_posed()[0]:
        return None
    at_points = {
        name: own if isinstance(own, str) else closed(own)
        for name, own in model.annotations.points.items()
    }
    labels = model.input_labels, model.output_labels
    return LFTModel(
        closed(model.plant), Space([block]), model.dt, *labels, Annotations({}, at_points)
    )
