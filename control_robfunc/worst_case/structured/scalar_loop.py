"""A loop of scalar blocks as a polynomial, and that polynomial along a curve."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from ..._clock import Clock
from ..._types import Array
from ...lti.curves import Curve
from ...lti.polynomials import along
from ...lti.stacks import finite, inverse
from ...lti.statespace import Matrices
from .characteristic import PER_TERM, characteristic, on_curve, on_interval, trimmed
from .intervals import IntervalPolynomial
from .structure import Group

#: The most scalars, states and channels together, and coefficients of the polynomial.
_MAX_SCALARS, _MAX_ORDER, _MAX_TERMS = 12, 80, 200_000
#: The highest power of a parameter counts as an error if the others are this much larger.
_NEGLIGIBLE = 10**13


class ScalarLoop:
    """A loop, which the problems of all its curves share. `plant` has only its own signals."""

    def __init__(self, plant: Matrices, groups: Sequence[Group], clock: Clock) -> None:
        self.plant, self.groups, self.clock = plant, groups, clock
        self.states, self.copies = len(plant.A), [group.copies for group in groups]
        self.terms = math.prod(copies + 1 for copies in self.copies) * (self.states + 1)
        #: The positions of the complex scalars.
        self.discs = [k for k, group in enumerate(groups) if group.is_complex]

    @property
    def is_suited(self) -> bool:
        """Whether the loop is of the right kind, and small enough."""
        return (
            0 < self.states <= _MAX_ORDER - len(self.plant.D)
            and len(self.groups) <= _MAX_SCALARS
            and self.terms <= _MAX_TERMS
            and all(group.shape == (1, 1) for group in self.groups)
            and sum(self.copies[k] for k in self.discs) <= 1
            and not any(part.imag.any() for part in self.plant)
        )

    @cached_property
    def polynomial(self) -> Array:
        """The characteristic polynomial, with s as the last variable."""
        whole = characteristic(Matrices(*map(np.real, self.plant)), self.copies, self.clock)
        return trimmed(whole, self.discs)

    def preparation(self) -> Iterator[float]:
        """The work that `polynomial` will take, and the least that will then make use of it."""
        if "polynomial" not in vars(self):
            order = self.states + len(self.plant.D)
            own = (1e-7 * self.terms + 2e-9 * self.states**4) * order**2
            yield 2e-3 + own + 2e-8 * (2 ** len(self.groups) * self.states) ** 2

    def poles(self, values: Array) -> Array:
        """The poles for each row of values of the scalars."""
        a, b, c, d = self.plant
        if self.groups[-1].is_imaginary:
            values = np.column_stack([values[:, :-1], 1j * values[:, -1]])
        delta = values.repeat(self.copies, axis=1)[:, :, None]
        return np.linalg.eigvals(finite(a + b @ inverse(np.eye(len(d)) - delta * d) @ (delta * c)))


class CurvePolynomial:
    """The characteristic polynomial as R(y) + jI(y) along a ray or an arc, for y from 0 to ∞."""

    def __init__(self, loop: ScalarLoop, curve: Curve) -> None:
        self.loop, self.curve = loop, curve
        loop.clock.check(seconds=PER_TERM * loop.polynomial.size * loop.states)
        parts = on_curve(loop.polynomial, curve)
        if loop.groups[-1].is_imaginary and parts.shape[-2] > 1:
            # The last scalar is jt, and enters once: j (R + jI) = -I + jR.
            real, imaginary = parts[..., 1, :].copy()
            parts[..., 1, :] = -imaginary, real
        nominal = np.abs(parts.reshape(2, -1, loop.states + 1)[:, 0]).sum(axis=0)
        # The unit of y is a power of two near the geometric mean of the poles.
        self._shift = round((nominal[0].bit_length() - nominal[-1].bit_length()) / loop.states)
        powers = self._shift * np.arange(loop.states + 1)
        #: R and I in powers of the scalars and of y.
        self.parts = parts << (powers - powers.min()).astype(object)
        #: Whether R is even and I is odd, as on a curve that is its own mirror image.
        self.is_symmetric = not (parts[0, ..., 1::2].any() or parts[1, ..., ::2].any())

    def place_of(self, y: float) -> float:
        """The value of t at a value of y."""
        y *= 2.0**self._shift
        return float(2 * np.arctan(y) if self.curve.rate else y)

    def on_box(self, radius: float) -> IntervalPolynomial:
        """R and I in powers of u, where each real scalar crosses its range as u goes from 0 to ∞.

        A complex scalar is only scaled to the unit disc.
        """
        parts, loop = self.parts, self.loop
        for axis, group in enumerate(loop.groups, 1):
            loop.clock.check(seconds=PER_TERM * parts.size)
            top, bottom = radius.as_integer_ratio() if group.grows else (1, 1)
            degree = parts.shape[axis] - 1
            powers = [top**k * bottom ** (degree - k) for k in range(degree + 1)]
            parts = np.moveaxis(np.moveaxis(parts, axis, -1) * np.array(powers, object), -1, axis)
        # Rounding in M gives a scalar that repeats more powers than it has in the model. No power
        # exceeds 1 on the box, so the moduli of the terms that are left out bound their sum.
        sizes, axes = np.abs(parts), tuple(range(1, parts.ndim - 1))
        matters = (sizes * _NEGLIGIBLE > sizes.max(axis=axes, keepdims=True)).nonzero()[1:-1]
        kept = np.s_[
            :, *(slice(None if k in loop.discs else at.max() + 1) for k, at in enumerate(matters))
        ]
        error = sizes.sum(axis=axes, keepdims=True) - sizes[kept].sum(axis=axes, keepdims=True)
        parts = parts[kept]
        for axis in axes:
            loop.clock.check(seconds=PER_TERM * parts.size)
            if axis - 1 in loop.discs:
                error = error.repeat(2, axis)
            else:
                matrix = on_interval(parts.shape[axis] - 1, 1.0)
                parts, error = along(matrix, parts, axis), along(matrix[:, :1], error, axis)
        return IntervalPolynomial(parts, error).in_floats()

    def crossing(self, values: Array) -> tuple[Array, float]:
        """Where a pole first crosses the curve, as the scalars that grow go from 0 to `values`."""
        curve, grows = self.curve, np.array([group.grows for group in self.loop.groups])
        low, high = 0.0, 1.0
        for _ in range(8):
            self.loop.clock.check()
            shares = np.linspace(low, high, 17)
            points = values * np.where(grows, shares[:, None], 1)
            poles = self.loop.poles(points)
            offsets = (poles - curve.origin) / curve.scale
            sides = np.abs(offsets) - 1 if curve.rate else offsets.imag
            sides *= np.sign(sides[0].sum())
            k = np.append((sides[1:-1] <= 0).any(axis=1), True).argmax() + 1
            low, high = shares[k - 1 : k + 1]
        return points[k], float(curve.beside(poles[k, sides[k].argmin()]))
