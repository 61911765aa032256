"""Grids of radii."""

import math
from typing import Any

import numpy as np

from .._types import Array

#: The most points of a grid.
MAX_POINTS = 2_000_000
SPACINGS = ("geometric", "uniform")


def point_count(spacing: str, ratio: float, error: float) -> float:
    """The m of Theorems 3 and 4, with which linear interpolation of 𝒫 errs by under `error`."""
    if spacing == "uniform":
        cells = 2 * (ratio - 1) / error
    else:
        cells = math.log(ratio) / math.log1p(error / 2)
    return 2 + math.floor(cells) if math.isfinite(cells) else math.inf


def spaced_grid(spacing: str, low: float, high: float, error: float) -> Array:
    """A uniform or geometric grid from `low` to `high`."""
    points = point_count(spacing, high / low, error)
    if points > MAX_POINTS:
        remedy = 'use grid="geometric", ' if spacing == "uniform" else ""
        raise ValueError(
            f"a {spacing} grid from {low:g} to {high:g} with grid_error = {error:g} is too large: "
            f"it has {points:.3g} points and the limit is {MAX_POINTS:,}. "
            f"To shrink it, {remedy}raise grid_error or raise min_radius."
        )
    steps = np.arange(int(points)) / (points - 1)
    grid = low + (high - low) * steps if spacing == "uniform" else low * (high / low) ** steps
    grid[-1] = high
    return grid


def checked_radii(name: str, radii: Any) -> Array:
    """A copy of a user's radii, which must be positive and increasing."""
    array = np.asarray(radii)
    if array.dtype.kind not in "iuf":
        raise TypeError(f"{name} must be an array of real radii, got {radii!r}")
    if array.ndim != 1 or array.size == 0:
        raise ValueError(f"{name} must be a non-empty 1-D array of radii, got shape {array.shape}")
    if array.size > MAX_POINTS:
        raise ValueError(
            f"{name} is too large: it has {array.size:,} points and the limit is {MAX_POINTS:,}"
        )
    array = array.astype(float)
    if not np.isfinite(array).all():
        raise ValueError(f"{name} has NaN or infinite radii")
    if (wrong := np.flatnonzero(np.diff(array) <= 0)).size:
        before, after = array[wrong[0] : wrong[0] + 2]
        raise ValueError(f"{name} must be strictly increasing, but {after:g} follows {before:g}")
    if array[0] <= 0:
        raise ValueError(f"the radii of {name} must be positive, got {array[0]:g}")
    return array


def cell_shares(grid: Array, exponent: float) -> Array:
    """The chance that a size with law ``(ρ/r)^exponent`` at a grid point r lies in its cell.

    The cell of a point reaches down to the point before it, and the first cell down to zero.
    """
    return np.concatenate([[1.0], -np.expm1(-exponent * np.log1p(np.diff(grid) / grid[:-1]))])
