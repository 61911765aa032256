"""Companion forms of transfer functions, in which nothing is cancelled.

A system is *packed* into one matrix, ``[[A, B], [C, D]]``.
"""

import numpy as np

from ..._types import Array
from ...kernels.constants import EPS

#: The relative error that rounding leaves in a coefficient.
_ROUNDING = 2 * EPS


def monic(num: Array, den: Array) -> tuple[Array, Array]:
    """`padded`, with a leading denominator coefficient of 1."""
    num, den = padded(num, den)
    return num / den[0], den / den[0]


def padded(num: Array, den: Array) -> tuple[Array, Array]:
    """Check num/den, and return both with the length that the degree of den takes."""
    if np.iscomplexobj(num) or np.iscomplexobj(den):
        if np.any(np.imag(num)) or np.any(np.imag(den)):
            raise ValueError("the transfer function has complex coefficients; they must be real")
        num, den = np.real(num), np.real(den)
    num, den = (np.trim_zeros(np.asarray(part, dtype=float), "f") for part in (num, den))
    if not (np.isfinite(num).all() and np.isfinite(den).all()):
        raise ValueError("the transfer function has NaN or infinite coefficients")
    if not den.size:
        raise ValueError("the transfer function has a zero denominator")
    if num.size > den.size:
        raise ValueError(
            f"the transfer function is improper: its numerator has degree {num.size - 1} "
            f"and its denominator degree {den.size - 1}"
        )
    return np.concatenate([np.zeros(den.size - num.size), num]), den


def companion_forms(nums: Array, dens: Array, discrete: bool) -> Array:
    """The packed controller form of each row of nums/dens, whose rows are as `monic` gives them.

    The states are scaled by powers of two, which rounds nothing, so that the entries of A are
    of the size of the poles rather than of their products.
    """
    count, order = len(dens), dens.shape[1] - 1
    packed = np.zeros((count, order + 1, order + 1))
    packed[:, order, order] = nums[:, 0]
    if order:
        outputs = nums[:, 1:] - nums[:, :1] * dens[:, 1:]
        if discrete:
            # Rounding the coefficients moves a pole at z = 1 to either side of the circle, and
            # far if others crowd it. It is divided out, and becomes an exact last state.
            integrates = np.abs(dens.sum(axis=1)) <= _ROUNDING * np.abs(dens).sum(axis=1)
            dens = np.where(integrates[:, None], dens.cumsum(axis=1), dens)
            outputs[integrates], dens[integrates, -1] = outputs[integrates].cumsum(axis=1), 0
        exponents = newton_polygon(dens)[:, :-1]
        outputs = np.ldexp(outputs, -exponents)
        shared = np.frexp(np.abs(outputs).max(axis=1))[1] // 2
        below = np.arange(1, order)
        packed[:, 0, :order] = np.ldexp(-dens[:, 1:], -exponents)
        packed[:, below, below - 1] = np.ldexp(1.0, np.diff(exponents))
        packed[:, 0, order] = np.ldexp(1.0, shared)
        packed[:, order, :order] = np.ldexp(outputs, -shared[:, None])
        if discrete:
            packed[integrates, order - 1, order - 1] = 1
    return packed


def newton_polygon(dens: Array) -> Array:
    """The Newton polygon of each row: the least concave function above log2 of the coefficients.

    Its slopes are the sizes of the roots. Roots at zero take the size of the last one before.
    """
    count, length = dens.shape
    with np.errstate(divide="ignore"):
        logs = np.log2(np.abs(dens.T))
    heights, slope = np.zeros((length, count)), np.zeros(count)
    for k in range(1, length):
        runs = np.arange(1, length - k + 1)[:, None]
        steepest = ((logs[k:] - heights[k - 1]) / runs).max(axis=0)
        slope = np.where(np.isfinite(steepest), steepest, slope)
        heights[k] = heights[k - 1] + slope
    return np.rint(heights.T).astype(np.int32)


def entry_form(
    num: Array, den: Array, at: tuple[int, ...], shape: tuple[int, int], discrete: bool
) -> Array:
    """The packed system of `shape` outputs and inputs whose one entry `at` is a `monic` num/den."""
    order = len(den) - 1
    packed = np.zeros((order + shape[0], order + shape[1]))
    rows, cols = ([*range(order), order + k] for k in at)
    packed[np.ix_(rows, cols)] = companion_forms(num[None], den[None], discrete)[0]
    return packed


def summed(parts: list[Array], shape: tuple[int, int]) -> Array:
    """The parallel connection of packed systems with `shape` outputs and inputs."""
    states = sum(len(part) - shape[0] for part in parts)
    packed, start = np.zeros((states + shape[0], states + shape[1])), 0
    for part in parts:
        stop = start + len(part) - shape[0]
        rows, cols = ([*range(start, stop), *range(states, states + size)] for size in shape)
        packed[np.ix_(rows, cols)] += part
        start = stop
    return packed
