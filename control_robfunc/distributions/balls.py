"""Blocks that are uniform in their balls.

A search moves the normal variables, so each map is smooth and one to one where it can be, and
the surface of the ball, where the rarest failures lie, is the far tail of those variables.
"""

import math
import zlib
from typing import Any

import numpy as np
from scipy import special

from .._types import Array
from ..lti.stacks import TINY
from ..uncertainty.block import Block
from ..uncertainty.dynamic import DynamicBlock
from .marginal import Marginal

#: A number of samples that no other axis in a dynamic block's draw has, nor half of.
_PROBE = 211


def uniform_in_ball(block: Block) -> Marginal:
    """The distribution of one block that is no box."""
    if isinstance(block, DynamicBlock):
        return DynamicMarginal(block)
    if block.dimension is None:
        raise ValueError(f"the block {block.name!r} has no dimension, so its ball has no volume")
    ball = block.known_ball
    if ball is not None and ball.pieces == 1:
        return UniformMatrix(block, ball.shape)
    if ball is not None and ball.pieces == block.width:
        return (
            UniformMatrix(block, (1, ball.pieces)) if ball.p == 2 else UniformVector(block, ball.p)
        )
    return OpaqueMarginal(block, block.dimension)


class BallMarginal(Marginal):
    """A block whose size, at radius 1, is below t with probability t ** `exponent`."""

    def __init__(self, block: Block, exponent: int) -> None:
        self.block, self.exponent, self.dimension = block, exponent, block.width

    def widened(self, normals: Array, radius: float, factors: Array) -> Array:
        return self.coordinates(normals, radius) * np.where(self.block.scaled, factors, 1)

    def sizes(self, coordinates: Array) -> Array:
        return self.block.sizes(coordinates)

    def log_density(self, coordinates: Array, radii: Array) -> Array:
        inside = self.sizes(coordinates)[:, None] <= radii * (1 + 1e-14)
        return np.where(inside, -self.exponent * np.log(radii), -np.inf)


class UniformMatrix(BallMarginal):
    """A matrix in the ball of the spectral norm, as a corner of a Haar unitary matrix.

    Row k is y S, where SᴴS is I less the Gram matrix of the rows before it. The y are independent
    and isotropic, and |y|² has a beta distribution, as for part of a random unit vector.
    """

    def __init__(self, block: Block, shape: tuple[int, int]) -> None:
        super().__init__(block, block.width)
        self.shape, (short, long) = shape, sorted(shape)
        halves, spare = (1.0, 0) if block.is_complex else (0.5, 1)
        self.a, self.b = halves * long, halves * (np.arange(short, 0, -1) + spare)

    def _rows(self, flat: Array) -> Array:
        """A view of contiguous coordinates as wide matrices."""
        matrices = (flat.view(complex) if self.block.is_complex else flat).reshape(-1, *self.shape)
        return matrices if self.shape[0] <= self.shape[1] else matrices.swapaxes(1, 2)

    def coordinates(self, normals: Array, radius: float) -> Array:
        flat = np.array(normals, order="C")
        rows = self._rows(flat)
        for k in reversed(range(len(self.b))):
            row, b = rows[:, k], self.b[k]
            before = _squares(row)
            level = special.gammainc(self.a, before / 2)
            after = level ** (1 / self.a) if b == 1 else special.betaincinv(self.a, b, level)
            row *= np.sqrt(after / before)
            _deflect(rows[:, k + 1 :], row, 1 / (1 + np.sqrt(1 - after)))
        return radius * flat

    def normals(self, coordinates: Array, radius: float, like: Array) -> Array:
        flat = np.array(coordinates / radius, order="C")
        rows = self._rows(flat)
        for k, b in enumerate(self.b):
            row = rows[:, k]
            after = np.minimum(_squares(row), 1 - 1e-15)
            root = np.sqrt(1 - after)
            _deflect(rows[:, k + 1 :], row, -1 / (root * (1 + root)))
            level = np.minimum(special.betainc(self.a, b, after), 1 - 1e-15)
            row *= np.sqrt(2 * special.gammaincinv(self.a, level) / after)
        return flat


def _squares(rows: Array) -> Array:
    return np.maximum((rows * rows.conj()).real.sum(axis=1, keepdims=True), TINY)


def _deflect(later: Array, row: Array, amount: Array) -> None:
    """Multiply the `later` rows, in place, by I - amount rowᴴ row."""
    if later.size:
        later -= np.einsum("nkj,nj->nk", later, amount * row.conj())[:, :, None] * row[:, None]


class UniformVector(BallMarginal):
    """A real vector in an l_p ball. Entries of density exp(-|g|^p) give its direction."""

    def __init__(self, block: Block, p: float) -> None:
        super().__init__(block, block.width)
        self.p, self.slope = p, math.gamma(1 + 1 / p)

    def coordinates(self, normals: Array, radius: float) -> Array:
        p, spread = self.p, np.abs(normals) * math.sqrt(0.5)
        powers = special.gammainccinv(1 / p, np.maximum(special.erfc(spread), TINY))
        # Where |g|^p underflows, as it does for a large p, the density is flat.
        rays = np.where(powers < 1e-16, self.slope * special.erf(spread), powers ** (1 / p))
        norms = np.maximum(self.sizes(rays), TINY)
        sizes = special.gammainc(self.exponent / p, norms**p) ** (1 / self.exponent)
        sizes = np.where(norms**p < 1e-16, norms / self._flat_norm, sizes)
        return np.copysign(rays, normals) * (radius * sizes / norms)[:, None]

    @property
    def _flat_norm(self) -> float:
        """The ratio of the norm of g to the size, near 0."""
        return math.exp(math.lgamma(1 + self.exponent / self.p) / self.exponent)

    def normals(self, coordinates: Array, radius: float, like: Array) -> Array:
        p, norms = self.p, np.maximum(self.sizes(coordinates), TINY)
        sizes = np.minimum(norms / radius, 1 - 1e-15)
        totals = special.gammaincinv(self.exponent / p, sizes**self.exponent)
        lengths = np.where(totals < 1e-16, sizes * self._flat_norm, totals ** (1 / p))
        rays = np.abs(coordinates) * (lengths / norms)[:, None]
        tails = np.where(rays**p < 1e-16, 1 - rays / self.slope, special.gammaincc(1 / p, rays**p))
        return np.copysign(special.ndtri(tails / 2), coordinates)


class OpaqueMarginal(BallMarginal):
    """A block known only by its `draw`. One variable sets the size; the direction is left random.

    The directions depend on nothing but the variables of the batch, so a seed fixes them too.
    """

    def __init__(self, block: Block, exponent: int) -> None:
        super().__init__(block, exponent)
        self.dimension = 1

    def _generator(self, normals: Array) -> Any:
        return np.random.default_rng(zlib.crc32(normals.tobytes()))

    def coordinates(self, normals: Array, radius: float) -> Array:
        drawn = self.block.draw(self._generator(normals), len(normals))
        sizes = radius * special.ndtr(normals[:, 0]) ** (1 / self.exponent)
        factors = sizes / np.maximum(self.sizes(drawn), TINY)
        return drawn * np.where(self.block.scaled, factors[:, None], 1)

    def normals(self, coordinates: Array, radius: float, like: Array) -> Array:
        levels = np.minimum(self.sizes(coordinates) / radius, 1) ** self.exponent
        return np.column_stack([special.ndtri(levels), like[:, 1:]])


class DynamicMarginal(OpaqueMarginal):
    """A dynamic block, whose `draw` is fed the normal variables in place of random numbers."""

    def __init__(self, block: DynamicBlock) -> None:
        super().__init__(block, 2 * block.rows * block.cols)
        probe = _Replay(None, [])
        block.draw(probe, _PROBE)  # type: ignore[arg-type]
        self.axes, self.dimension = probe.axes, 1 + probe.used
        #: Variables that are all exactly 0 would have no direction.
        self.nudge = 1e-12 * np.random.default_rng(0).standard_normal(probe.used)

    def _generator(self, normals: Array) -> Any:
        return _Replay(np.clip(normals[:, 1:], -8, 8) + self.nudge, self.axes)


class _Replay:
    """A stand-in for a random generator, which hands out the columns of some normal variables.

    With none, it records instead which axis of each request runs over the samples.
    """

    def __init__(self, normals: Array | None, axes: list[int]) -> None:
        self.normals, self.axes, self.calls, self.used = normals, axes, 0, 0

    def standard_normal(self, size: int | tuple[int, ...]) -> Array:
        shape = np.atleast_1d(size).tolist()
        if self.normals is None:
            self.axes.append(shape.index(_PROBE))
            self.used += math.prod(shape) // _PROBE
            return np.random.default_rng(self.used).standard_normal(shape)
        axis, start = self.axes[self.calls], self.used
        samples = shape.pop(axis)
        self.calls, self.used = self.calls + 1, start + math.prod(shape)
        return np.moveaxis(self.normals[:, start : self.used].reshape(samples, *shape), 0, axis) + 0

    def random(self, size: int | tuple[int, ...]) -> Array:
        return special.ndtr(self.standard_normal(size))

    def choice(self, options: list[float], size: tuple[int, ...]) -> Array:
        return np.array(options)[(self.random(size) * len(options)).astype(int)]
