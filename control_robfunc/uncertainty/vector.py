"""A vector of real parameters, measured in an l_p norm."""

from numbers import Integral
from typing import Any

import numpy as np

from .. import _checks
from .._types import Array
from ..lti.stacks import vector_norms
from .block import MAX_SIDE, Block, UnitBall
from .operand import OPERATIONS


class RealVector(Block):
    """A real vector q that enters as diag(q). Its size is an l_p norm of q.

    ``q[i]`` is one entry, which goes wherever a parameter does, and ``q[:]`` is an array of them.
    So ``centre + root @ q[:]`` ranges over an ellipsoid.

    Parameters
    ----------
    size : int
        The length of q, which is also the dimension.
    norm : float, optional
        The exponent p, from 1 to ``inf``.
    name : str, optional
        The key of this block in a dict of values.

    Examples
    --------
    >>> rf.Uncertainty([rf.RealVector(2, norm=1, name="q")]).norm({"q": [3, -4]})
    7.0
    """

    kind = "real_vector"

    def __init__(self, size: int, norm: float = 2, *, name: str | None = None) -> None:
        super().__init__(name)
        self.size = _checks.count("size", size, most=MAX_SIDE)
        self.norm = _checks.number("norm", norm, infinite=True)
        if self.norm < 1:
            raise ValueError(f"norm must be an exponent from 1 to inf, got {self.norm:g}")

    @property
    def value_shape(self) -> tuple[int, ...]:
        return (self.size,)

    def __getitem__(self, index: int | slice) -> Any:
        if isinstance(index, slice):
            return np.fromiter(map(self.__getitem__, range(self.size)[index]), dtype=object)
        if isinstance(index, bool) or not isinstance(index, Integral):
            raise TypeError(
                f"an entry of {self!r} is chosen by an integer or a slice, not {index!r}"
            )
        if not -self.size <= index < self.size:
            raise IndexError(f"entry {index} is out of range for {self!r}")
        return OPERATIONS["entry"](self, index % self.size)

    def unit_ball(self) -> UnitBall:
        return UnitBall(pieces=self.size, p=self.norm)

    def sizes(self, coordinates: Array) -> Array:
        return vector_norms(coordinates, self.norm)

    def draw(self, rng: np.random.Generator, n: int) -> Array:
        shape, p = (n, self.size), self.norm
        if p == np.inf or self.size == 1:
            return rng.uniform(-1, 1, shape)
        # The density exp(-|x|^p) depends on the norm alone, so it gives a uniform direction.
        # As a mixture of uniform laws it avoids Gamma(1/p), which underflows for large p.
        if p == 2:
            rays = rng.standard_normal(shape)
        else:
            rays = rng.uniform(-1, 1, shape) * rng.standard_gamma(1 + 1 / p, shape) ** (1 / p)
        return rays * (rng.random(n) ** (1 / self.size) / self.sizes(rays))[:, None]

    def __repr__(self) -> str:
        return self._describe_copies(str(self.size), f"norm={self.norm:g}")
