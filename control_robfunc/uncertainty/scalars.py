"""Real and complex scalars, which may be repeated."""

import numpy as np

from .. import _checks
from .._types import Array
from .block import MAX_SIDE, Block, UnitBall


class Scalar(Block):
    """A block δ·I."""

    def __init__(self, repeat: int = 1, *, name: str | None = None) -> None:
        super().__init__(name)
        self.repeat = _checks.count("repeat", repeat, most=MAX_SIDE)

    @property
    def value_shape(self) -> tuple[int, ...]:
        return ()

    def __repr__(self) -> str:
        return self._describe(*([f"repeat={self.repeat}"] if self.repeat > 1 else []))


class RealScalar(Scalar):
    """A real number δ that enters as δ·I. Its size is ``abs(δ)``.

    Parameters
    ----------
    repeat : int, optional
        The order of the identity matrix. The dimension is 1 whatever it is.
    name : str, optional
        The key of this block in a dict of values.

    Examples
    --------
    >>> rf.Uncertainty([rf.RealScalar(repeat=3)]).dimension
    1
    """

    kind = "real_scalar"

    def unit_ball(self) -> UnitBall:
        return UnitBall()

    def sizes(self, coordinates: Array) -> Array:
        return np.abs(coordinates[:, 0])

    def draw(self, rng: np.random.Generator, n: int) -> Array:
        return rng.uniform(-1, 1, (n, 1))


class ComplexScalar(Scalar):
    """A complex number δ that enters as δ·I. Its size is ``abs(δ)``.

    Parameters
    ----------
    repeat : int, optional
        The order of the identity matrix. The dimension is 2 whatever it is.
    name : str, optional
        The key of this block in a dict of values.

    Examples
    --------
    >>> rf.Uncertainty([rf.ComplexScalar(name="d")]).norm({"d": 3 + 4j})
    5.0
    """

    kind = "complex_scalar"
    is_complex = True

    def unit_ball(self) -> UnitBall:
        return UnitBall()

    def sizes(self, coordinates: Array) -> Array:
        return np.hypot(coordinates[:, 0], coordinates[:, 1])

    def draw(self, rng: np.random.Generator, n: int) -> Array:
        # Two of the four coordinates of a point of the 3-sphere are uniform in the disc.
        gaussian = rng.standard_normal((4, n))
        return (gaussian[:2] / np.sqrt(np.einsum("in,in->n", gaussian, gaussian))).T
