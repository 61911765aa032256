"""What an expression carries beside its uncertain quantities."""

from abc import abstractmethod
from typing import Any, NoReturn

import numpy as np

from .._types import Array
from .block import Block


class Placeholder(Block):
    """It passes through the algebra as a block does, but is never drawn and adds no dimension.

    Placeholders with one `identity` are the same one.
    """

    kind = "placeholder"

    def __init__(self, identity: str, shape: tuple[int, int] = (1, 1)) -> None:
        super().__init__(None)
        self.name = self.identity = identity
        self._shape = shape

    @property
    def value_shape(self) -> tuple[int, ...]:
        return self._shape

    def sizes(self, coordinates: Array) -> NoReturn:
        raise TypeError(f"{self!r} is not an uncertain quantity, and has no size")

    def draw(self, rng: np.random.Generator, n: int) -> NoReturn:
        raise TypeError(f"{self!r} is not an uncertain quantity, and cannot be drawn")

    def __repr__(self) -> str:
        return f"<{self.identity}>"


class ResponseBlock(Placeholder):
    """A system with no state matrix, known by its response: an exact delay, or measured data.

    To the algebra it is a gain whose nominal value is zero, as a delay is at s = +∞. So whatever
    the algebra can solve for is causal.
    """

    #: What messages call it.
    label: str

    @abstractmethod
    def response(self, x: Array, points: Array, model: Any) -> Array:
        """Its value by sample, point, output and input. The first axis may have length 1."""

    def assumptions(self) -> tuple[str, ...]:
        """What every answer about a model with this block rests on."""
        return ()


class PointMarker(Placeholder):
    """The X of an analysis point I + X. It is zero, but its lines show where the point is."""

    def __init__(self, label: str, size: int, *, is_sampled: bool = False) -> None:
        super().__init__(f"point {size} {is_sampled} {label}", (size, size))
        self.label, self.size = label, size
        #: Whether it lies between the states of a plant that was sampled with a hold.
        self.is_sampled = is_sampled
