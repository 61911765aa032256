"""Directions and radii of radial sampling, where NumPy is slow because rows are short."""

import numpy as np

from .._types import Array
from .jit import kernel

#: A guide has at most 2 to this power entries.
_GUIDE_BITS = 16


def make_guide(grid: Array) -> tuple[Array, int]:
    """An index that finds the cell of a radius at once, on any grid.

    The bits of a positive float, read as an integer, rise with it and nearly as its logarithm.
    Entry k of the guide is the cell of the float ``k << shift`` steps above the first point.
    """
    first, last = grid[[0, -1]].view(np.int64).tolist()
    shift = max(0, (last - first).bit_length() - min(_GUIDE_BITS, grid.size.bit_length() + 4))
    steps = np.arange(((last - first) >> shift) + 1, dtype=np.int64)
    return grid.searchsorted((first + (steps << shift)).view(float)), shift


@kernel
def walk_inwards(
    grid: Array,
    guide: Array,
    shift: int,
    fractions: Array,
    radii: Array,
    cells: Array,
    owners: Array,
    offsets: Array,
) -> bool:
    """Draw the samples of each direction, from the outside in.

    A radius is the next of `fractions` times the largest grid point not yet served. It serves
    that point and all down to its *cell*, the smallest j with ``grid[j] >= radius``. Direction
    k gets the samples ``offsets[k]:offsets[k + 1]``. Returns false if `fractions` ran out.
    """
    first, direction, cell = np.float64(grid[0]).view(np.int64), 0, 0
    offsets[0] = 0
    for used in range(fractions.size):
        radius = grid[(cell if cell else grid.size) - 1] * fractions[used]
        steps = int(np.float64(radius).view(np.int64) - first)
        cell = guide[max(steps, 0) >> shift]
        while grid[cell] < radius:
            cell += 1
        radii[used], cells[used], owners[used] = radius, cell, direction
        offsets[direction + 1] = used + 1
        direction += cell == 0
        if direction == offsets.size - 1:
            return True
    return False


@kernel
def centre_box(uniforms: Array, sizes: Array) -> None:
    """Map draws from [0, 1) to [-1, 1) in place, and put each row's max norm in `sizes`."""
    for i in range(uniforms.shape[0]):
        row = uniforms[i]
        for k in range(row.size):
            row[k] = 2.0 * row[k] - 1.0
        largest = 0.0
        for k in range(row.size):
            largest = max(largest, abs(row[k]))
        sizes[i] = largest


@kernel
def stretch_rows(rows: Array, picks: Array, factors: Array, scaled: Array, out: Array) -> None:
    """Set ``out[i] = rows[picks[i]]``, times ``factors[i]`` in the columns marked `scaled`."""
    for i in range(picks.size):
        source, target, factor = rows[picks[i]], out[i], factors[i]
        for k in range(source.size):
            target[k] = source[k] * (factor if scaled[k] else 1.0)
