"""What an expression carries beside its uncertain quantities."""

from typing import NoReturn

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


class PointMarker(Placeholder):
    """The X of an analysis point I + X. It is zero, but its lines show where the point is."""

    def __init__(self, label: str, size: int, *, is_sampled: bool = False) -> None:
        super().__init__(f"point {size} {is_sampled} {label}", (size, size))
        self.label, self.size = label, size
        #: Whether it lies between the states of a plant that was sampled with a hold.
        self.is_sampled = is_sampled
