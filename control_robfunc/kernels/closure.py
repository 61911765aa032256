"""Closing w = Δz around a state-space model, for many Δ."""

import numpy as np

from .._types import Array
from .constants import EPS
from .jit import kernel

#: A pivot below this fraction of the terms it was summed from is zero up to rounding.
CANCELLED = 8 * EPS


@kernel
def close_loops(
    points: Array,
    rows: Array,
    cols: Array,
    sources: Array,
    weights: Array,
    base: Array,
    left: Array,
    right: Array,
    through: Array,
    out: Array,
    well_posed: Array,
) -> None:
    """Set ``out[i] = base + left (I - Δ through)⁻¹ Δ right`` for the Δ of each point.

    Entry ``(rows[k], cols[k])`` of Δ receives ``weights[k] * points[i, sources[k]]``. `weights`
    and `out` are both real or both complex. Where the inverse does not exist to working
    precision, ``well_posed[i]`` is false and ``out[i]`` is not written.
    """
    size, width = left.shape[1], right.shape[1]
    system = np.empty((size, size + width), out.dtype)
    summed = np.empty((size, size))
    for i in range(points.shape[0]):
        for r in range(size):
            for c in range(size + width):
                system[r, c] = 0.0
            for c in range(size):
                summed[r, c] = 0.0
            system[r, r] = 1.0
            summed[r, r] = 1.0
        for k in range(rows.size):
            entry, r, z = weights[k] * points[i, sources[k]], rows[k], cols[k]
            for c in range(size):
                term = entry * through[z, c]
                system[r, c] -= term
                summed[r, c] += abs(term.real) + abs(term.imag)
            for c in range(width):
                system[r, size + c] += entry * right[z, c]
        well_posed[i] = _eliminate(system, summed)
        if not well_posed[i]:
            continue
        for r in range(base.shape[0]):
            for c in range(width):
                out[i, r, c] = base[r, c]
            for k in range(size):
                gain = left[r, k]
                if gain != 0.0:
                    for c in range(width):
                        out[i, r, c] += gain * system[k, size + c]


@kernel
def _eliminate(system: Array, summed: Array) -> bool:
    """Solve the augmented `system` in place by Gaussian elimination with row pivoting.

    `summed` follows the size of the terms behind each entry, so that singularity is told by
    cancellation, which no scaling of the signals changes.
    """
    size, total = system.shape
    for k in range(size):
        best, largest = -1, 0.0
        for r in range(k, size):
            magnitude = abs(system[r, k].real) + abs(system[r, k].imag)
            if magnitude > largest and magnitude > CANCELLED * summed[r, k]:
                best, largest = r, magnitude
        if best < 0:
            return False
        if best != k:
            for c in range(k, total):
                system[k, c], system[best, c] = system[best, c], system[k, c]
            for c in range(k, size):
                summed[k, c], summed[best, c] = summed[best, c], summed[k, c]
        for r in range(k + 1, size):
            if system[r, k] != 0.0:
                factor = system[r, k] / system[k, k]
                for c in range(k + 1, total):
                    system[r, c] -= factor * system[k, c]
                weight = abs(factor.real) + abs(factor.imag)
                for c in range(k + 1, size):
                    summed[r, c] += weight * (abs(system[k, c].real) + abs(system[k, c].imag))
    for k in range(size - 1, -1, -1):
        for r in range(k + 1, size):
            factor = system[k, r]
            if factor != 0.0:
                for c in range(size, total):
                    system[k, c] -= factor * system[r, c]
        if system[k, k] != 1.0:
            for c in range(size, total):
                system[k, c] /= system[k, k]
    return True
