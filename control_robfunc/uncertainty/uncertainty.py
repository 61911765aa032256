"""The users' view of a block structure."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from .. import _checks
from .._types import Array, Seed, Values
from .block import Block
from .space import Space


class Uncertainty:
    """A block-diagonal perturbation Δ. Its size is the largest of its blocks' norms.

    Parameters
    ----------
    blocks : list of blocks
        The blocks, from the top left. Unnamed ones are called ``delta[0]``, ``delta[1]``, ...
        by position.

    Examples
    --------
    >>> uncertainty = rf.Uncertainty([rf.RealScalar(name="k"), rf.ComplexBlock(2, 2)])
    >>> uncertainty.dimension
    9
    >>> uncertainty.sample(5, rng=0)["delta[1]"].shape
    (5, 2, 2)
    """

    def __init__(self, blocks: Iterable[Block]) -> None:
        self._space = space_of(blocks)

    @classmethod
    def _of(cls, space: Space) -> "Uncertainty":
        """The view of a space. Unlike a user's list it may be empty, as after `system.fix`."""
        uncertainty = cls.__new__(cls)
        uncertainty._space = space
        return uncertainty

    @property
    def blocks(self) -> tuple[Block, ...]:
        """The blocks, each with its name."""
        return self._space.blocks

    @property
    def dimension(self) -> int | None:
        """The number d of free real numbers; None with a dynamic block."""
        return self._space.dimension

    def norm(self, values: Values) -> float | Array:
        """The size of a perturbation.

        Parameters
        ----------
        values : dict
            Block name to value, or to a batch of values. A name left out is nominal.

        Returns
        -------
        float or ndarray
            The largest norm among the blocks; an array for a batch. The norm of a dynamic
            block is its H∞ norm, which is infinite if its value is unstable.
        """
        space, points, batched = self._space.locate(values)
        sizes = space.sizes(points)
        return sizes if batched else float(sizes[0])

    def sample(
        self, n: int, radius: float = 1, *, sampling: str = "radial", rng: Seed = None
    ) -> dict[str, Any]:
        """Draw independent perturbations.

        Parameters
        ----------
        n : int
            How many.
        radius : float, optional
            The largest size.
        sampling : {"radial", "ball", "surface"}, optional
            A size that is uniform on [0, radius]; a point that is uniform in the ball; or a
            size of exactly `radius`. In each case the direction is a uniform point of the ball
            divided by its size.
        rng : int or numpy.random.Generator, optional
            The seed or source of randomness.

        Returns
        -------
        dict
            Block name to a batch of `n` values. That of a dynamic block is an array of
            `StateSpace` objects.
        """
        space = self._space
        n = _checks.count("n", n, least=0)
        radius = _checks.positive("radius", radius)
        _checks.choice("sampling", sampling, ["radial", "ball", "surface"])
        space.check_radius(radius)
        if sampling == "ball":
            space.require_dimension('sampling="ball"')
        generator = np.random.default_rng(rng)
        points, sizes = space.draw(generator, n)
        if sampling == "ball":
            return space.decode(space.stretch(points, radius))
        radii = radius * generator.random(n) if sampling == "radial" else radius
        return space.decode(space.stretch(points, radii / sizes))

    def __repr__(self) -> str:
        return f"Uncertainty({list(self.blocks)})"


def space_of(blocks: Uncertainty | Iterable[Block]) -> Space:
    """The space behind what a user gave as blocks, of which there must be at least one."""
    if isinstance(blocks, Uncertainty):
        return blocks._space
    space = Space(blocks)
    if not space.blocks:
        raise ValueError("the list of uncertainty blocks is empty; give at least one")
    return space
