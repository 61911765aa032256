"""Bounds on the structured singular value of each matrix of a stack."""

import math

import numpy as np

from .._clock import Clock
from .._types import Array
from ..lti.stacks import TINY, apply, finite, inverse, leading_vectors, spectral_norms, unit
from .structured import lmi
from .structured.multipliers import Multipliers
from .structured.structure import Structure

#: The bisection ends at this relative width.
_TOLERANCE = 1e-3
#: An upper bound this far below the balanced norm is as good as zero.
_NEGLIGIBLE = 1e-4
#: The most entries of a form of scalings. Beyond it, the balanced norm is the upper bound.
_MAX_ENTRIES = 2000
_STARTS, _STEPS = 6, 40
#: An eigenvalue is real if its imaginary part is below this fraction of it.
_REAL = 1e-9


def mu_bounds(structure: Structure, m: Array) -> tuple[Array, Array]:
    """A lower and an upper bound for each matrix."""
    with np.errstate(all="ignore"):
        for _ in range(2):
            outputs, inputs = structure.balance(np.abs(m) + 1e-150)
            m = m * outputs[:, :, None] / inputs[:, None, :]
        norms = spectral_norms(m)
        m = finite(m / norms[:, None, None])
        lower = _attained(structure, m)
        return norms * lower, norms * np.maximum(_scaled_bound(structure, m, lower), lower)


def _scaled_bound(structure: Structure, m: Array, lower: Array) -> Array:
    """Bisect on the level at which D and G scalings exist (Fan, Tits and Doyle, 1991).

    The matrices have norm 1. The first level tried is the lower bound, which is often the answer.
    """
    form, scaling, start = Multipliers(structure).patterns()
    low, high, size = np.maximum(lower, _NEGLIGIBLE), np.ones(len(m)), m.shape[2]
    levels = np.where(lower > 0, low * (1 + _TOLERANCE / 2), 1e-2)
    while (
        form.rows.size <= _MAX_ENTRIES
        and (rows := np.flatnonzero(high > low * (1 + _TOLERANCE))).size
    ):
        identity = np.broadcast_to(np.eye(size), (rows.size, size, size))
        graphs = np.linalg.qr(np.hstack([m[rows] / levels[rows, None, None], identity]))[0]
        found = lmi.solve(graphs, form, scaling, start, 1e-10, Clock(math.inf)).slack > 1e-13
        high[rows[found]], low[rows[~found]] = levels[rows[found]], levels[rows[~found]]
        levels = np.sqrt(low * high)
    return high


def _attained(structure: Structure, m: Array) -> Array:
    """The largest real eigenvalue of ΔM that is found for a Δ of size 1.

    From several starts, Δ climbs the real part of an eigenvalue while it keeps that real.
    """
    rng, (z, w) = np.random.default_rng(0), leading_vectors(m)
    aligned = structure.slopes(w.conj(), z)
    slopes = [aligned.real, aligned.imag, *rng.standard_normal((_STARTS - 2, *aligned.shape))]
    x = np.vstack(slopes)
    x = structure.advance(np.zeros_like(x), x, np.full(x.shape, 1e3))
    m = np.tile(m, (_STARTS, 1, 1))
    values = np.linalg.eigvals(structure.matrices(x) @ m)
    merit = np.abs(values) * (1 if structure.is_complex.all() else np.cos(np.angle(values)) ** 2)
    value = values[np.arange(len(x)), merit.argmax(axis=1)]
    sign = np.where(value.real < 0, -1, 1)
    x, value = x * sign[:, None], value * sign
    left, right = rng.standard_normal((2, len(x), structure.shape[0])) + 0j
    best, best_x = np.zeros(len(x)), x.copy()
    for step in 0.8 ** np.arange(_STEPS):
        for _ in range(4):
            value, left, right = _eigentriple(structure.matrices(x) @ m, value, left, right)
            slope = finite(structure.slopes(left, apply(m, right)))
            ratio = finite(value.real / structure.sizes(x)) * (abs(value.imag) < _REAL * abs(value))
            best_x[ratio > best], best = x[ratio > best], np.maximum(best, ratio)
            x, value, price = _made_real(structure, x, value, slope)
        ascent = slope.real - price[:, None] * slope.imag
        moved = structure.advance(x, ascent, np.full(x.shape, step))
        x, value = moved, value + (slope * (moved - x)).sum(axis=1)
    # Whatever the iteration believed, only LAPACK's eigenvalues count.
    values = np.linalg.eigvals(structure.matrices(best_x) @ m)
    real = np.where(np.abs(values.imag) <= 10 * _REAL * np.abs(values), np.abs(values.real), 0)
    return finite(real.max(axis=1) / structure.sizes(best_x)).reshape(_STARTS, -1).max(axis=0)


def _eigentriple(
    loop: Array, guess: Array, left: Array, right: Array
) -> tuple[Array, Array, Array]:
    """The eigenvalue near `guess`, by inverse iteration, with vectors whose product is 1."""
    inverted = finite(
        inverse(loop - (finite(guess) + 1e-12)[:, None, None] * np.eye(loop.shape[1]))
    )
    for _ in range(2):
        left, right = unit(apply(inverted.mT, left)), unit(apply(inverted, right))
    left = finite(left / (left * right).sum(axis=1, keepdims=True))
    return (left * apply(loop, right)).sum(axis=1), left, right


def _made_real(
    structure: Structure, x: Array, value: Array, slope: Array
) -> tuple[Array, Array, Array]:
    """A step of Newton's method to a real eigenvalue, and what that costs of its real part.

    Turning the complex blocks, or moving a real one that is not at its bound, keeps the size.
    """
    turn = 1j * (slope * x * structure.is_complex).sum(axis=1)
    weights = np.where(np.abs(x) < 1 - 1e-9, 1, 1e-2) * ~structure.is_complex
    leverage = turn.imag**2 + (weights * slope.imag**2).sum(axis=1) + TINY
    price = (turn.imag * turn.real + (weights * slope.imag * slope.real).sum(axis=1)) / leverage
    if structure.is_complex.all():
        return structure.turned(x, -np.angle(value)), np.abs(value) + 0j, -np.tan(np.angle(value))
    angle = np.clip(finite(-value.imag * turn.imag / leverage), -1, 1)
    move = np.clip(finite(-(value.imag / leverage)[:, None] * weights * slope.imag), -1, 1)
    value = value + turn * angle + (slope * move).sum(axis=1)
    x = structure.turned(x + move, angle)
    sizes = structure.sizes(x) + TINY
    return x / sizes[:, None], value / sizes, finite(price)
