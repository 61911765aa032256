"""The upper bound: the smallest perturbation so far that the specification itself rejects."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._clock import Clock, now
from ..._types import Array
from ...lti.allpass import interpolate
from ...lti.statespace import Matrices, is_discrete, real_form, to_statespace
from ...models.model import Model
from ...models.plant_model import PlantModel
from ...specs.specification import Specification, bind
from ..delay_limits import delay_limit
from .problem import frozen

#: Relative steps past the boundary. No step at all suits a loop that is only ill-posed, and a
#: step back suits a ray that leaves the failing set there.
_STEPS = (1e-8, 1e-6, 0.0, -1e-8, 2e-16, -2e-16, 3e-9, -3e-9, 1e-5, 1e-4, -1e-5, 1e-3, 1e-2)


class Witness(NamedTuple):
    """A failure, as `Margin` reports it."""

    size: float = math.inf
    perturbation: Array | None = None
    values: dict[str, Any] | None = None
    pole: complex | None = None


class Witnesses:
    """Puts perturbations to the specification, and keeps the smallest that fails."""

    def __init__(self, model: Model, spec: Specification, rtol: float, clock: Clock) -> None:
        self.model, self.spec, self.clock = model, spec, clock
        #: The space in which a dynamic block is its value at the critical point.
        self.space = frozen(model.space)
        #: The radius beyond which a proof about the poles says nothing of the specification.
        self.limit = min(self.space.radius_limit, delay_limit(model, spec))
        self.best = Witness()
        self._steps = (min(_STEPS[0], rtol / 8), *_STEPS[1:])
        #: The shortest time that a test has taken. It cannot be interrupted.
        self.seconds = 0.0
        self._untested = math.inf

    @property
    def ceiling(self) -> float:
        """A radius that there is no hope of proving."""
        return min(self.best.size, self._untested, self.limit)

    def nominal_fails(self) -> bool:
        """Test the nominal system, whatever the time."""
        values = self._values(np.zeros(self.space.width), 0j)
        if self._fails(values):
            self.best = Witness(0.0, self._matrix(np.zeros(self.space.width)), values)
        return self.best.size == 0

    def offer(self, point: Array, pole: complex) -> bool:
        """Take a perturbation that is on the boundary of failure, if one beside it does fail."""
        size = float(self.space.sizes(point[None])[0])
        for step in self._steps:
            if not size * (1 + step) < min(self.best.size, self.space.radius_limit * (1 - 1e-6)):
                continue
            if not self.clock.allows(self.seconds):
                # The time that is left may still serve the lower bound.
                self._untested = min(self._untested, size)
                return False
            beyond = point * (1 + step)
            values = self._values(beyond, pole)
            if self._fails(values):
                is_static = isinstance(self.model, PlantModel) and not len(self.model.plant.A)
                place = complex(math.inf) if is_static else pole
                self.best = Witness(size * (1 + step), self._matrix(beyond), values, place)
                return True
        return False

    def adopt(self, sample: Array) -> Array:
        """Take a sampled failure, and return it as a point with its dynamic blocks at zero."""
        space = self.model.space
        size, values = float(space.sizes(sample[None])[0]), space.decode_each(sample[None])[0]
        point = np.zeros(self.space.width)
        for block, source, target in zip(
            space.blocks, space.slices, self.space.slices, strict=True
        ):
            if block.kind != "dynamic":
                point[target] = sample[source]
        if size < self.best.size:
            # It lies past the boundary, so there is no point at which to read a dynamic block.
            self.best = Witness(size, None if space.dynamic else self._matrix(point), values)
        return point

    def offer_own_pole(self, pole: complex) -> None:
        """Take a dynamic block that is zero but has this stable pole, if that fails."""
        zero = np.zeros(self.space.width)
        values = self._values(zero, 0j)
        name = self.space.names[min(self.model.space.dynamic)]
        rows, cols = values[name].D.shape
        a = real_form(np.array([[pole.conjugate()]]))
        hidden = Matrices(a, np.zeros((2, cols)), np.zeros((rows, 2)), np.zeros((rows, cols)))
        values[name] = to_statespace(hidden, self.model.dt)
        if self._fails(values):
            self.best = Witness(0.0, self._matrix(zero), values, pole)

    def _matrix(self, point: Array) -> Array:
        return self.space.matrices(point[None])[0]

    def _values(self, point: Array, pole: complex) -> dict[str, Any]:
        values, dt = self.space.decode_each(point[None])[0], self.model.dt
        for name, block in zip(self.space.names, self.space.blocks, strict=True):
            if block.kind == "dynamic":
                system = interpolate(values[name], pole, discrete=is_discrete(dt))
                values[name] = to_statespace(system, dt)
        return values

    def _fails(self, values: dict[str, Any]) -> bool:
        """The verdict of `Specification.holds`, by the same route."""
        start = now()
        batch = self.model.batch_of(values)[0]
        fails = not bind(self.spec, batch.model, None).passes(batch)[0]
        seconds = now() - start
        self.seconds = min(self.seconds, seconds) if self.seconds else seconds
        return fails
