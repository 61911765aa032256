"""The integral transforms between the two measures (Theorem 2)."""

from typing import Any

import numpy as np

from .. import _checks
from .._types import Array
from ..sampling.grid import cell_shares, checked_radii


def radial_to_ball(radius: Any, probability: Any, dimension: int) -> Array:
    """Turn the radial probability 𝒫 into the probability ℙ over the ball.

    The transform is exact if the chance of passing is constant between neighbouring radii, and
    below the first. So the curve should start at 1. It amplifies noise about √d times, and
    the result is not clipped to [0, 1].

    Parameters
    ----------
    radius : array_like
        Increasing, positive radii.
    probability : array_like
        𝒫 at those radii.
    dimension : int
        The dimension d of the uncertainty.

    Returns
    -------
    ndarray
        ℙ at the same radii.

    Examples
    --------
    If exactly the sizes above 1 fail, 𝒫(2) = 1/2 and ℙ(2) = 1/2³:

    >>> rf.radial_to_ball([1, 2], [1, 0.5], 3)
    array([1.   , 0.125])
    """
    return transform(*_checked(radius, probability), 1, _checks.count("dimension", dimension))


def ball_to_radial(radius: Any, probability: Any, dimension: int) -> Array:
    """Turn the probability ℙ over the ball into the radial probability 𝒫.

    This is the inverse of `radial_to_ball`, and exact under the same condition.

    Parameters
    ----------
    radius : array_like
        Increasing, positive radii.
    probability : array_like
        ℙ at those radii.
    dimension : int
        The dimension d of the uncertainty.

    Returns
    -------
    ndarray
        𝒫 at the same radii.

    Examples
    --------
    >>> rf.ball_to_radial([1, 2], [1, 0.125], 3)
    array([1. , 0.5])
    """
    return transform(*_checked(radius, probability), _checks.count("dimension", dimension), 1)


def transform(grid: Array, curve: Array, source: int, target: int) -> Array:
    """Change a curve from sizes with the law ``(ρ/r)^source`` to ``(ρ/r)^target``.

    In either measure a step of the curve is its cell's share of the ball times the gap between
    φ in that cell and the value before. Eliminating φ leaves a recursion for the difference of
    the two curves, in which no power of r is ever formed.
    """
    shares = cell_shares(grid, target)
    steps = np.diff(curve, prepend=0)
    return curve + decayed_sum((shares / cell_shares(grid, source) - 1) * steps, 1 - shares)


def decayed_sum(terms: Array, decay: Array) -> Array:
    """The solution of ``y[k] = decay[k] * y[k - 1] + terms[k]``, by recursive doubling."""
    total, decay, span = terms.astype(float), decay.copy(), 1
    while span < total.size:
        total[span:] += decay[span:] * total[:-span]
        decay[span:] = decay[span:] * decay[:-span]
        span *= 2
    return total


def _checked(radius: Any, probability: Any) -> tuple[Array, Array]:
    grid, curve = checked_radii("radius", radius), np.asarray(probability)
    if curve.dtype.kind not in "iuf":
        raise TypeError(f"probability must be an array of real numbers, got {probability!r}")
    if curve.shape != grid.shape:
        raise ValueError(f"probability has shape {curve.shape}, but radius has shape {grid.shape}")
    if not np.isfinite(curve).all():
        raise ValueError("probability has NaN or infinite entries")
    return grid, curve.astype(float)
