"""Proof by Bernstein coefficients that a polynomial is positive for all u ≥ 0.

With u = v/(1 - v), the coefficient of uᵏ is the Bernstein coefficient on 0 ≤ v ≤ 1 times a
binomial. The polynomial is positive if they all are, and they approach its values as the box is
halved (Garloff, Lecture Notes in Computer Science 212, 1986). Every step rounds down, so what is
kept for a box is a polynomial below the true one.
"""

import math
from collections.abc import Generator, Sequence
from functools import cache, reduce
from typing import Any, NamedTuple

import numpy as np

from ..._clock import Clock
from ..._types import Array
from ...kernels.constants import EPS
from ...lti.polynomials import along
from .intervals import FLOOR, IntervalPolynomial

#: A box that was halved this often across one variable is at the limit of double precision.
_NARROWEST = 2.0**-50

#: It yields the work that its next step will take, in nominal seconds. It returns None once it has
#: succeeded, or else a place v where the polynomial does not seem to be positive.
SignProof = Generator[float, None, Array | None]


class _Box(NamedTuple):
    coefficients: Array
    low: Array
    width: Array


def prove_positive(polynomial: IntervalPolynomial, clock: Clock, *, closed: bool) -> SignProof:
    """Try to prove it positive for all u ≥ 0, and if `closed` at u = ∞ too."""
    shape = polynomial.middle.shape
    work = (1e-6 if polynomial.is_exact else 5e-8) * polynomial.middle.size
    yield 2e-4 + work
    clock.check(seconds=work)
    whole = polynomial.in_floats().scaled(1 / _binomials(shape)).minorant()
    boxes = [_Box(whole, np.zeros(len(shape)), np.ones(len(shape)))]
    while boxes:
        clock.check()
        box = boxes.pop()
        values = box.coefficients
        worst = tuple(map(int, np.unravel_index(values.argmin(), values.shape)))
        if values[worst] > 0 or (not closed and values[worst] == 0 < values.flat[0]):
            continue
        yield 3e-4 + 6e-8 * values.size
        clock.check(seconds=6e-8 * values.size)
        corners = values[tuple(slice(None, None, max(n - 1, 1)) for n in values.shape)]
        if corners.min() < 0 or corners.flat[0] == 0 or (closed and corners.min() == 0):
            return box.low + box.width * np.unravel_index(corners.argmin(), corners.shape)
        box, worst = _on_faces(box, worst)
        axis = _most_curved(box.coefficients, worst)
        if box.width[axis] < _NARROWEST:
            return box.low
        boxes += _halves(box, axis)
    return None


def _on_faces(box: _Box, worst: tuple[int, ...]) -> tuple[_Box, tuple[int, ...]]:
    """The box without each variable in which the worst case is at an end."""
    values, low, width = np.ascontiguousarray(box.coefficients), box.low.copy(), box.width.copy()
    place = list(worst)
    for axis, count in enumerate(values.shape):
        if count == 1 or 0 < place[axis] < count - 1:
            continue
        before, after = values.shape[:axis], values.shape[axis + 1 :]
        layers, fibre = values.reshape(math.prod(before), count, -1), _fibre(values, place, axis)
        for end in place[axis], count - 1 - place[axis]:
            if fibre[end] < 0 and (face := _below_all(layers, end)) is not None:
                values = face.reshape(*before, 1, *after)
                low[axis] += width[axis] * (end > 0)
                width[axis], place[axis] = 0, 0
                break
    return _Box(values, low, width), tuple(place)


def _below_all(layers: Array, end: int) -> Array | None:
    """The layer `end` of the middle axis, if every other is at least a positive multiple of it.

    Then the polynomial is positive if that face of it is. Unlike a test of the slope, this is not
    misled by a positive factor.
    """
    rows, cols = np.nonzero(layers[:, end] < 0)
    if not rows.size:
        return None
    negative = layers[rows, :, cols]
    weights = np.maximum((negative / negative[:, end, None]).max(axis=0), 1e-30)[:, None]
    # Most tests fail, and a few coefficients show it.
    for some in [layers[::7, :, ::7], layers] if layers.size > 2000 else [layers]:
        # Each layer is at least its weight times `least`, whatever the weights are. So `least` is
        # what must be positive, and the test only says whether it is close enough to the face.
        face, least = some[:, end], (some / weights).min(axis=1)
        if not (least >= face - 1e-13 * np.abs(face)).all():
            return None
    # The division above, and this subtraction, are rounded once each.
    return least - 2 * EPS * np.abs(least)


def _most_curved(values: Array, worst: tuple[int, ...]) -> int:
    """The variable in which the worst coefficient is furthest below the polynomial."""
    gaps = np.full(values.ndim, -np.inf)
    for axis, k in enumerate(worst):
        if 0 < k < values.shape[axis] - 1:
            fibre = _fibre(values, worst, axis)
            gaps[axis] = _at_nodes(fibre.size - 1)[k] @ fibre - fibre[k]
    return int(gaps.argmax() if gaps.max() > -np.inf else np.argmax(values.shape))


def _fibre(values: Array, place: Sequence[int], axis: int) -> Array:
    """The coefficients along one axis, through a place."""
    index: list[Any] = [*place[:axis], slice(None), *place[axis + 1 :]]
    return values[*index]


def _halves(box: _Box, axis: int) -> list[_Box]:
    """The two halves across one variable, with the worse one last."""
    values, count, width = box.coefficients, box.coefficients.shape[axis], box.width.copy()
    width[axis] /= 2
    # The map has no negative entry, so lowering what goes in makes up for its rounding errors:
    # `count` of them in each sum, and a few in the weights and in this line.
    lowered = values - (count + 4) * EPS * np.abs(values) - FLOOR * (values != 0)
    both = along(halving(count - 1), lowered, axis)
    lows = box.low, box.low + width * (np.arange(width.size) == axis)
    halves = [_Box(own, low, width) for own, low in zip(np.split(both, 2, axis), lows, strict=True)]
    return sorted(halves, key=lambda half: -half.coefficients.min())


def _binomials(shape: tuple[int, ...]) -> Array:
    """The factor between each Bernstein coefficient and that of the same power of u."""
    rows = [np.array([math.comb(n - 1, k) for k in range(n)], object) for n in shape]
    return reduce(np.multiply.outer, [row.astype(float) for row in rows])


@cache
def halving(degree: int) -> Array:
    """De Casteljau's map to the coefficients of the lower half, and then those of the upper."""
    powers = range(degree + 1)
    lower = np.array([[math.comb(i, k) / 2**i for k in powers] for i in powers])
    return np.vstack([lower, lower[::-1, ::-1]])


@cache
def _at_nodes(degree: int) -> Array:
    """The map from Bernstein coefficients to the values at evenly spaced points."""
    v, k = np.linspace(0, 1, degree + 1)[:, None], np.arange(degree + 1)
    return _binomials((degree + 1,)) * v**k * (1 - v) ** (degree - k)
