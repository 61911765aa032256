"""The systems that a user gives as the values of a dynamic block."""

from collections.abc import Iterable
from typing import Any

import control as ct
import numpy as np
from scipy.linalg import matrix_balance

from .._companion import entries_of, entry_form, summed
from .._types import Array, Timebase
from .block import Block, Placement


class GivenSystems(Block):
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
        #: Each value as a python-control system.
        self.systems = [self._checked(item) for item in items]
        #: Each value as ``[[A, B], [C, D]]``, with the states of every entry if it is a MIMO
        #: transfer function.
        self.packed = [self._pack(system) for system in self.systems]
        self.orders = [len(packed) - self.rows for packed in self.packed]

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

    def _pack(self, system: ct.StateSpace | ct.TransferFunction) -> Array:
        shape = self.rows, self.cols
        if isinstance(system, ct.TransferFunction):
            try:
                entries = entries_of(system)
            except ValueError as error:
                raise ValueError(f"in the value of {self.name!r}, {error}") from None
            discrete = bool(system.dt)
            return summed([entry_form(*e, at, shape, discrete) for at, e in entries.items()], shape)
        packed = np.vstack([np.hstack([system.A, system.B]), np.hstack([system.C, system.D])])
        if np.iscomplexobj(packed):
            raise ValueError(f"{self.name!r} is a real system, but its value is complex")
        if not np.isfinite(packed).all():
            raise ValueError(f"the value of {self.name!r} has NaN or infinite entries")
        return packed

    @property
    def shape(self) -> tuple[int, int]:
        return self.repeat * self.rows, self.repeat * self.cols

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
        norms = [_norm(self.packed[k], self.orders[k], bool(self.dt)) for k in places]
        return np.array(norms)[inverse]

    def draw(self, rng: np.random.Generator, n: int) -> Array:
        return rng.integers(len(self.systems), size=(n, 1)).astype(float)

    def decode(self, coordinates: Array) -> Array:
        return system_array(self._statespace(k) for k in coordinates[:, 0].astype(int))

    def encode(self, value: Any) -> tuple[Array, bool]:
        """The coordinates of the values that the block was made from."""
        return np.arange(len(self.systems), dtype=float)[:, None], self.batched

    def _statespace(self, place: int) -> ct.StateSpace:
        m, k = self.packed[place], self.orders[place]
        parts = m[:k, :k], m[:k, k:], m[k:, :k], m[k:, k:]
        return ct.StateSpace(*parts, self.dt, remove_useless_states=False)

    def __repr__(self) -> str:
        return self._describe(str(self.rows), str(self.cols))


def _norm(packed: Array, order: int, discrete: bool) -> float:
    """The H∞ norm, which is infinite for an unstable system."""
    d = packed[order:, order:]
    if not order:
        return float(np.linalg.norm(d, 2))
    a, (scale, _) = matrix_balance(packed[:order, :order], permute=False, separate=True)
    poles = np.linalg.eigvals(a)
    if np.abs(poles).max() >= 1 if discrete else poles.real.max() >= 0:
        return np.inf
    b, c = packed[:order, order:] / scale[:, None], packed[order:, :order] * scale
    if discrete:  # z = (1 + s)/(1 - s) keeps the norm.
        inverse = np.linalg.inv(np.eye(order) + a)
        a, b, c, d = np.eye(order) - 2 * inverse, inverse @ b, 2 * c @ inverse, d - c @ inverse @ b
    # Slycot can stop short of the peak when its first guess is the gain at infinity. The mirror
    # image G(1/s) has the same norm, with that gain at zero.
    inverse = np.linalg.inv(a)
    twins = (a, b, c, d), (inverse, inverse @ b, -c @ inverse, d - c @ inverse @ b)
    return max(float(ct.linfnorm(ct.StateSpace(*twin, 0))[0]) for twin in twins)


def plain_placement(shape: tuple[int, ...], order: int, repeat: int) -> tuple[Array, Array, Array]:
    """The rows and columns of I ⊗ D, and the places of those entries in ``[[A, B], [C, D]]``."""
    copies, rows, cols = np.indices((repeat, *shape)).reshape(3, -1)
    entries = (order + rows) * (order + shape[1]) + order + cols
    return copies * shape[0] + rows, copies * shape[1] + cols, entries


def system_array(systems: Iterable[ct.StateSpace]) -> Array:
    """An array of objects, which slices and takes masks as the batches of other blocks do."""
    return np.fromiter(systems, dtype=object)
