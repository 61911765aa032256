"""The unit balls of blocks, in real coordinates. Every method works along the last axis."""

from abc import ABC, abstractmethod

import numpy as np

from ..._types import Array
from ...lti.stacks import TINY, vector_norms


class Ball(ABC):
    """The unit ball of a norm on the coordinates `at`."""

    #: The exponent of a vector norm, and 2 for a matrix.
    p: float = 2

    def __init__(self, at: Array) -> None:
        self.at = at

    @abstractmethod
    def norm(self, x: Array) -> Array:
        """The norm."""

    @abstractmethod
    def support(self, slope: Array) -> Array:
        """The largest value of ``slope · x`` on the ball, which is the dual norm."""

    @abstractmethod
    def normal(self, x: Array) -> Array:
        """An outward normal where the ray through `x` leaves the ball, of dual norm at most 1."""

    @abstractmethod
    def advance(self, x: Array, move: Array) -> Array:
        """A point of the ball that is reached from `x` by a step like `move`."""

    @abstractmethod
    def reach(self, low: Array, high: Array) -> Array:
        """A bound on the size of each coordinate of the ball within a box; negative if empty."""


class VectorBall(Ball):
    """The ball of the l_p norm."""

    def __init__(self, at: Array, p: float) -> None:
        super().__init__(at)
        self.p = p
        self.q = np.inf if p == 1 else 1.0 if p == np.inf else p / (p - 1)

    def norm(self, x: Array) -> Array:
        return vector_norms(x, self.p)

    def support(self, slope: Array) -> Array:
        return vector_norms(slope, self.q)

    def normal(self, x: Array) -> Array:
        return _dual_direction(x, self.p, self.q)

    def advance(self, x: Array, move: Array) -> Array:
        if self.p == np.inf:
            return np.clip(x + move, -1, 1)
        if self.p == 1:
            return _onto_cross_polytope(x + move)
        # Other balls have no simple projection, but they are strictly convex, and there the
        # Frank–Wolfe step converges as fast.
        share = np.minimum(np.linalg.norm(move, axis=-1, keepdims=True), 1)
        return x + share * (_dual_direction(move, self.q, self.p) - x)

    def reach(self, low: Array, high: Array) -> Array:
        return np.ones_like(low) if self.p == np.inf else _reach(_nearest(low, high), self.p)


class MatrixBall(Ball):
    """The ball of the largest singular value. A complex entry is two neighbouring coordinates."""

    def __init__(self, at: Array, shape: tuple[int, int], is_complex: bool) -> None:
        super().__init__(at)
        self.shape, self.is_complex = shape, is_complex

    def norm(self, x: Array) -> Array:
        return np.linalg.svd(self._matrices(x), compute_uv=False)[..., 0]

    def support(self, slope: Array) -> Array:
        return np.linalg.svd(self._matrices(slope), compute_uv=False).sum(axis=-1)

    def normal(self, x: Array) -> Array:
        left, _, right = np.linalg.svd(self._matrices(x), full_matrices=False)
        return self._coordinates(left[..., :1] @ right[..., :1, :])

    def advance(self, x: Array, move: Array) -> Array:
        left, values, right = np.linalg.svd(self._matrices(x + move), full_matrices=False)
        return self._coordinates((left * np.minimum(values, 1)[..., None, :]) @ right)

    def reach(self, low: Array, high: Array) -> Array:
        if self.is_complex:
            return np.ones_like(low)
        # No row and no column is longer than the norm, and over a box the norm falls short of
        # that of the centre by no more than the norm of the half-widths.
        nearest = self._matrices(_nearest(low, high))
        by_columns = _reach(nearest.swapaxes(-1, -2), 2).swapaxes(-1, -2)
        reach = self._coordinates(np.minimum(_reach(nearest, 2), by_columns))
        least = (self.norm(low + high) - self.norm(high - low)) / 2
        return np.where(least[..., None] > 1 + 1e-12, -1, reach)

    def _matrices(self, x: Array) -> Array:
        entries = np.ascontiguousarray(x).view(complex) if self.is_complex else x
        return entries.reshape(*x.shape[:-1], *self.shape)

    def _coordinates(self, matrices: Array) -> Array:
        flat = np.ascontiguousarray(matrices).view(float)
        return flat.reshape(*matrices.shape[:-2], self.at.size)


def _dual_direction(x: Array, p: float, q: float) -> Array:
    """The vector of unit l_q norm with which `x` attains Hölder's inequality."""
    ratios = np.abs(x) / (np.abs(x).max(axis=-1, keepdims=True) + TINY)
    direction = np.sign(x) * (ratios >= 1 if p == np.inf else ratios ** (p - 1))
    return direction / (vector_norms(direction, q)[..., None] + TINY)


def _onto_cross_polytope(x: Array) -> Array:
    """The nearest point of the l_1 ball, by soft thresholding."""
    sums = np.cumsum(-np.sort(-np.abs(x), axis=-1), axis=-1)
    threshold = ((sums - 1) / np.arange(1, x.shape[-1] + 1)).max(axis=-1, keepdims=True)
    return np.sign(x) * np.maximum(np.abs(x) - np.maximum(threshold, 0), 0)


def _nearest(low: Array, high: Array) -> Array:
    """The least size of each coordinate in a box."""
    return np.maximum(np.maximum(low, -high), 0)


def _reach(nearest: Array, p: float) -> Array:
    """What the l_p ball leaves for each coordinate when the others are as small as they can be."""
    # |xᵢ|ᵖ ≤ 1 - Σ |xⱼ|ᵖ over j ≠ i. The 1e-12 is for rounding in a sum of up to 4,000 terms.
    powers = nearest**p
    left = 1 + 1e-12 - (powers.sum(axis=-1, keepdims=True) - powers)
    return np.where(left >= 0, np.minimum(np.abs(left) ** (1 / p), 1), -1)
