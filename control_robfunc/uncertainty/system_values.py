"""The systems that a user gives as the values of a dynamic block."""

from collections.abc import Iterable
from typing import Any

import control as ct
import numpy as np

from .._types import Array, Timebase
from ..lti.eigenvalues import poles_inside
from ..lti.hinf import peak_gains
from ..lti.realization.realize import realize
from ..lti.regions import stability_boundaries
from ..lti.statespace import Matrices, to_statespace
from .block import Block, Placement


class SystemValues(Block):
    """A dynamic block that takes one of a list of values. The coordinate is a place in the list.

    Values of any order do not fit into a fixed number of coordinates, so this stands in for the
    block while they are looked at.
    """

    kind = "dynamic"

    def __init__(
        self, name: str | None, shape: tuple[int, int], repeat: int, dt: Timebase, value: Any
    ) -> None:
        super().__init__(name)
        self.rows, self.cols = shape
        self.repeat = repeat
        #: The time base of the block, narrowed by those of the values.
        self.dt = dt
        items, self.batched = self._split(value)
        self.systems = [self._realized(self._checked(item)) for item in items]

    def _split(self, value: Any) -> tuple[list[Any], bool]:
        """The values one by one, and whether they were a batch."""
        if isinstance(value, ct.InputOutputSystem):
            return [value], False
        is_list = isinstance(value, list | tuple) or getattr(value, "ndim", 0) == 1
        if is_list and (not len(value) or any(isinstance(v, ct.InputOutputSystem) for v in value)):
            return list(value), True
        array = np.asarray(value)
        batched = array.ndim == 3 or (array.ndim == 1 and self.value_shape == (1, 1))
        return (list(array) if batched else [value]), batched

    def _checked(self, item: Any) -> ct.StateSpace | ct.TransferFunction:
        system = item if isinstance(item, ct.StateSpace | ct.TransferFunction) else self._gain(item)
        if (system.noutputs, system.ninputs) != self.value_shape:
            raise ValueError(
                f"the value of {self.name!r} must be {self.rows}x{self.cols}, "
                f"got {system.noutputs}x{system.ninputs}"
            )
        try:
            self.dt = ct.common_timebase(self.dt, system.dt)
        except ValueError:
            raise ValueError(
                f"mixed time bases: {self.name!r} has dt = {self.dt}, "
                f"but its value has dt = {system.dt}"
            ) from None
        return system

    def _gain(self, item: Any) -> ct.StateSpace:
        """A real number or matrix as a system. The number 0 fits every shape."""
        gain = None if isinstance(item, ct.InputOutputSystem) else np.asarray(item)
        if gain is None or gain.dtype.kind not in "iufc":
            raise TypeError(
                f"the value of {self.name!r} must be a StateSpace, a TransferFunction, or a real "
                f"number or matrix; got {type(item).__name__}"
            )
        if np.any(gain.imag):
            raise ValueError(f"{self.name!r} is a real system, but its value is complex")
        if gain.ndim == 0:
            gain = np.zeros(self.value_shape) if gain == 0 else gain.reshape(1, 1)
        if gain.shape != self.value_shape:
            raise ValueError(
                f"the value of {self.name!r} must be {self.rows}x{self.cols}, with one more "
                f"leading axis for a batch; got shape {np.shape(item)}"
            )
        return ct.StateSpace([], [], [], gain.real, None)

    def _realized(self, system: ct.StateSpace | ct.TransferFunction) -> Matrices:
        try:
            matrices = realize(system)
        except ValueError as error:
            raise ValueError(f"in the value of {self.name!r}, {error}") from None
        if any(map(np.iscomplexobj, matrices)):
            raise ValueError(f"{self.name!r} is a real system, but its value is complex")
        return matrices

    @property
    def value_shape(self) -> tuple[int, ...]:
        return self.rows, self.cols

    @property
    def width(self) -> int:
        return 1

    @property
    def dimension(self) -> None:
        return None

    @property
    def scaled(self) -> Array:
        return np.zeros(1, dtype=bool)

    def placement(self) -> Placement:
        nothing = np.empty(0, dtype=int)
        return Placement(nothing, nothing, nothing, np.empty(0))

    def sizes(self, coordinates: Array) -> Array:
        places, inverse = np.unique(coordinates[:, 0].astype(int), return_inverse=True)
        norms = [_norm(self.systems[k], bool(self.dt)) for k in places]
        return np.array(norms)[inverse]

    def draw(self, rng: np.random.Generator, n: int) -> Array:
        return rng.integers(len(self.systems), size=(n, 1)).astype(float)

    def decode(self, coordinates: Array) -> Array:
        return system_array(to_statespace(self.systems[int(k)], self.dt) for k in coordinates[:, 0])

    def encode(self, value: Any) -> tuple[Array, bool]:
        """The coordinates of the values that the block was made from."""
        return np.arange(len(self.systems), dtype=float)[:, None], self.batched

    def __repr__(self) -> str:
        return self._describe(str(self.rows), str(self.cols))


def _norm(system: Matrices, discrete: bool) -> float:
    """The H∞ norm, which is infinite for an unstable system."""
    stack = system.take(None)
    if not poles_inside(stack.A, stability_boundaries(discrete))[0]:
        return np.inf
    return float(peak_gains(stack, discrete)[0][0])


def system_array(systems: Iterable[ct.StateSpace]) -> Array:
    """An array of objects, which slices and takes masks as the batches of other blocks do."""
    return np.fromiter(systems, dtype=object)
