"""Matrix arithmetic in which what cancels is exactly zero.

The order of a system and the size of Δ depend on which entries are zero. An entry counts as zero
if it is tiny beside the terms that it was summed from. Unlike a threshold on a norm, that test
gives the same answer in any physical units.
"""

import numpy as np

from .._types import Array
from ..kernels.constants import EPS

#: A sum below this fraction of its terms is rounding error. An inner product of n terms is off by
#: at most n EPS / 2 times the sum of their magnitudes (Higham, *Accuracy and Stability of Numerical
#: Algorithms*, section 3.1). This allows for 32 nonzero terms, or for as many earlier roundings.
ROUNDING = 16 * EPS


class SingularError(ValueError):
    """Equations that do not determine their unknowns."""


def flush(total: Array, terms: Array, tolerance: float = ROUNDING) -> Array:
    """`total`, with zero where it is negligible beside `terms`, the sum of the magnitudes."""
    if not terms.max(initial=0.0) < np.inf:
        raise ValueError(
            "a coefficient of the model overflows the range of floating-point numbers; "
            "choose units that bring the parameters closer to 1"
        )
    return np.where(np.abs(total) <= tolerance * terms, 0.0, total)


def add(left: Array, right: Array) -> Array:
    """``left + right``."""
    with np.errstate(over="ignore", invalid="ignore"):
        return flush(left + right, np.abs(left) + np.abs(right))


def multiply_add(left: Array, right: Array, base: Array | None = None) -> Array:
    """``base + left @ right``."""
    with np.errstate(over="ignore", invalid="ignore"):
        if base is None:
            return flush(left @ right, np.abs(left) @ np.abs(right))
        return flush(base + left @ right, np.abs(base) + np.abs(left) @ np.abs(right))


def eliminate(system: Array, unknowns: int) -> tuple[Array, list[int]]:
    """Gauss–Jordan elimination with pivots among the first `unknowns` columns.

    Returns the reduced rows and the column of each row's pivot. The sparsest row goes first, so
    equations that can be put in triangular order are solved by plain substitution.
    """
    system = np.array(system, dtype=float)
    waiting, pivots = list(range(len(system))), [0] * len(system)
    while waiting:
        row = waiting.pop(int(np.argmin(np.count_nonzero(system[waiting, :unknowns], axis=1))))
        if not system[row, :unknowns].any():
            raise SingularError
        pivots[row] = pivot = int(np.argmax(np.abs(system[row, :unknowns])))
        with np.errstate(over="ignore"):
            system[row] /= system[row, pivot]
        others = np.flatnonzero(system[:, pivot])
        others = others[others != row]
        system[others] = multiply_add(-system[others, pivot, None], system[[row]], system[others])
    return system, pivots


def solve(square: Array, right: Array) -> Array:
    """``inv(square) @ right``, or a `SingularError`."""
    if square.shape == (1, 1) and square[0, 0]:
        with np.errstate(over="ignore"):
            return right / square[0, 0]
    reduced, pivots = eliminate(np.hstack([square, right]), len(square))
    return reduced[np.argsort(pivots), len(square) :]
