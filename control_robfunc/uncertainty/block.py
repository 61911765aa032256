"""What every kind of uncertainty block provides."""

import copy
import math
import uuid
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from .. import _checks
from .._types import Array
from .operand import Operand

#: The longest side of a block.
MAX_SIDE = 5_000


class Placement(NamedTuple):
    """A linear map from coordinates x to Δ: ``Δ[rows, cols] += weights * x[sources]``."""

    rows: Array
    cols: Array
    sources: Array
    weights: Array


class UnitBall(NamedTuple):
    """A norm that proofs can use: the l_p norm of the spectral norms of some matrices.

    The coordinates are their entries, row by row. They stand along the diagonal of Δ, and the
    whole of that stands there `Block.repeat` times.
    """

    shape: tuple[int, int] = (1, 1)
    pieces: int = 1
    p: float = np.inf


class Block(Operand, ABC):
    """One block on the diagonal of Δ.

    Inside the package a value of a block is a row of `width` real, normalised *coordinates*,
    in which Δ is linear. Every method works on a batch, with one row for each value.
    """

    #: The structure, as the theory of μ classes it: "real_scalar", "complex_scalar",
    #: "real_full", "complex_full", "real_vector" or "dynamic".
    kind: ClassVar[str]
    #: Whether Δ has complex entries.
    is_complex: ClassVar[bool] = False
    #: How many times the one value stands along the diagonal of Δ.
    repeat: int = 1

    def __init__(self, name: str | None) -> None:
        if name is not None and not isinstance(name, str):
            raise TypeError(f"a block's name must be a string, got {name!r}")
        if name == "":
            raise ValueError("a block's name must not be empty")
        self.name = name
        #: Whether the user chose the name. Other blocks are named by their position.
        self.is_named = name is not None
        #: Equal for blocks that are one uncertain quantity: those of one name, or the copies of
        #: one unnamed block.
        self.identity = uuid.uuid4().hex if name is None else f"name {name}"

    @property
    def shape(self) -> tuple[int, int]:
        """Rows and columns of Δ: how many inputs it drives, and how many outputs it reads."""
        rows, cols = (self.value_shape * 2 or (1, 1))[:2]  # A vector stands on the diagonal.
        return self.repeat * rows, self.repeat * cols

    @property
    @abstractmethod
    def value_shape(self) -> tuple[int, ...]:
        """The shape of one value as users see it."""

    @property
    def width(self) -> int:
        """The number of coordinates."""
        return math.prod(self.value_shape) * (2 if self.is_complex else 1)

    @property
    def dimension(self) -> int | None:
        """The real dimension of the block's ball, or None if it has no volume."""
        return self.width

    def unit_ball(self) -> UnitBall | None:
        """What `sizes` and `placement` amount to, or None if no `UnitBall` describes them."""
        return None

    @property
    def known_ball(self) -> UnitBall | None:
        """`unit_ball`, unless a subclass has since changed the norm or the placement."""
        geometry = {"unit_ball", "sizes", "placement"}
        latest = next(vars(cls) for cls in type(self).__mro__ if geometry & vars(cls).keys())
        return self.unit_ball() if "unit_ball" in latest else None

    @cached_property
    def is_box(self) -> bool:
        """Whether the unit ball is the cube [-1, 1]^width. All such blocks are drawn at once."""
        ball = self.known_ball
        return (
            ball is not None and ball.pieces == self.width and (ball.p == np.inf or self.width == 1)
        )

    @property
    def scaled(self) -> Array:
        """Which coordinates are multiplied when the value is."""
        return np.ones(self.width, dtype=bool)

    @property
    def radius_limit(self) -> float:
        """The block has a meaning only at sizes below this one."""
        return np.inf

    def placement(self) -> Placement:
        """Where the coordinates go in Δ."""
        ball = self.unit_ball()
        if ball is None:
            raise NotImplementedError(f"{type(self).__name__} must define placement or unit_ball")
        (height, length), pieces = ball.shape, ball.pieces
        at, row, col = np.indices((self.repeat * pieces, height, length)).reshape(3, -1)
        entries = (at % pieces * height + row) * length + col
        return place(at * height + row, at * length + col, entries, self.is_complex)

    @abstractmethod
    def sizes(self, coordinates: Array) -> Array:
        """The norm of each value."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, n: int) -> Array:
        """Coordinates of `n` values, uniform in the unit ball."""

    def decode(self, coordinates: Array) -> Any:
        """Turn coordinates into a batch of values."""
        flat = np.array(coordinates, dtype=float, order="C")
        return (flat.view(complex) if self.is_complex else flat).reshape(-1, *self.value_shape)

    def encode(self, value: Any) -> tuple[Array, bool]:
        """Turn a value, or a batch of them, into coordinates, and say if it was a batch."""
        if isinstance(value, int) and not isinstance(value, bool):  # It may be too long for NumPy.
            value = _checks.number(f"the value of {self.name!r}", value)
        array = np.asarray(value)
        if array.dtype.kind not in "iufc":
            raise TypeError(f"the value of {self.name!r} must be numeric, got {value!r}")
        if not np.isfinite(array).all():
            raise ValueError(f"the value of {self.name!r} has NaN or infinite entries")
        if not self.is_complex and np.any(array.imag):
            raise ValueError(f"{self.name!r} is a real block, but its value is complex")
        shape = self.value_shape
        if array.ndim == 0 and np.prod(shape) == 1:
            array = array.reshape(shape)
        batched = array.shape != shape
        if batched and (array.ndim == 0 or array.shape[1:] != shape):
            raise ValueError(
                f"the value of {self.name!r} must have shape {shape}, with one more leading "
                f"axis for a batch; got shape {array.shape}"
            )
        array = array.astype(complex) if self.is_complex else array.real.astype(float)
        return array.reshape(-1).view(float).reshape(-1, self.width), batched

    def named(self, name: str) -> Self:
        """A copy of the block under another name."""
        twin = copy.copy(self)
        twin.name = name
        return twin

    def unit(self) -> tuple[Self, int]:
        """The block that this one repeats along its diagonal, and how many times."""
        return self.repeated(1), self.repeat

    def repeated(self, repeat: int) -> Self:
        """The same quantity, entering `repeat` times along the diagonal: I ⊗ Δ."""
        if repeat == self.repeat:
            return self
        twin, side = copy.copy(self), max(self.shape) // self.repeat
        twin.repeat = _checks.count("repeat", repeat, most=MAX_SIDE // side)
        return twin

    def _describe(self, *arguments: str) -> str:
        name = [] if self.name is None else [f"name={self.name!r}"]
        return f"{type(self).__name__}({', '.join([*arguments, *name])})"

    def _describe_copies(self, *arguments: str) -> str:
        """The same for a block whose constructor takes no `repeat`."""
        return self._describe(*arguments) + (f".repeated({self.repeat})" if self.repeat > 1 else "")


def place(rows: Array, cols: Array, entries: Array, is_complex: bool) -> Placement:
    """Put value entry ``entries[k]`` at ``(rows[k], cols[k])``.

    A complex entry is two neighbouring coordinates, its real and its imaginary part.
    """
    if not is_complex:
        return Placement(rows, cols, entries, np.ones(rows.size))
    sources = (2 * entries[:, None] + [0, 1]).ravel()
    return Placement(rows.repeat(2), cols.repeat(2), sources, np.tile([1, 1j], rows.size))
