"""Directions and radii of radial sampling, where NumPy is slow because rows are short."""

import numpy as np

from .._types import Array
from .jit import COMPILED, kernel

#: A guide has at most 2 to this power entries.
_GUIDE_BITS = 16
#: A loop along a row shorter than this costs more to enter than to run.
_SHORT_ROW = 8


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
        radius = grid[np.uint64(cell - 1 + grid.size * (cell == 0))] * fractions[used]
        steps = int(np.float64(radius).view(np.int64) - first)
        cell = guide[np.uint64(max(steps, 0) >> shift)]
        while grid[np.uint64(cell)] < radius:
            cell += 1
        radii[used], cells[used], owners[used] = radius, cell, direction
        offsets[np.uint64(direction + 1)] = used + 1
        direction += cell == 0
        if direction == offsets.size - 1:
            return True
    return False


def uniform_rows(
    rng: np.random.Generator, shape: tuple[int, int], scale: float, offset: float
) -> tuple[Array, Array]:
    """``scale * rng.random(shape) + offset`` for a power of two, and the max norm of each row."""
    source = rng.bit_generator
    if not (COMPILED and type(source) is np.random.SFC64):
        rows = scale * rng.random(shape) + offset
        return rows, np.abs(rows).max(axis=1, initial=0)
    rows, sizes = np.empty(shape), np.empty(shape[0])
    with source.lock:
        state = source.state
        _fill(state["state"]["state"], scale * 2.0**-53, offset, rows, sizes)
        source.state = state
    return rows, sizes


@kernel
def _fill(state: Array, scale: float, offset: float, rows: Array, sizes: Array) -> None:
    """NumPy's SFC64, bit for bit. With its state in registers it is three times as fast."""
    a, b, c, counter = state[0], state[1], state[2], state[3]
    for i in range(rows.shape[0]):
        largest = 0.0
        for k in range(rows.shape[1]):
            bits = a + b + counter
            a, b = b ^ (b >> np.uint64(11)), c + (c << np.uint64(3))
            c = ((c << np.uint64(24)) | (c >> np.uint64(40))) + bits
            counter += np.uint64(1)
            rows[i, k] = number = np.int64(bits >> np.uint64(11)) * scale + offset
            largest = max(largest, abs(number))
        sizes[i] = largest
    state[0], state[1], state[2], state[3] = a, b, c, counter


@kernel
def stretch_rows(rows: Array, picks: Array, factors: Array, fixed: Array, out: Array) -> None:
    """Set ``out[i] = rows[picks[i]]``, times ``factors[i]`` except in the columns `fixed`."""
    width = rows.shape[1]
    if width < _SHORT_ROW:
        for k in range(width):
            for i in range(picks.size):
                out[i, k] = rows[np.uint64(picks[i]), k] * factors[i]
    else:
        for i in range(picks.size):
            pick, factor = np.uint64(picks[i]), factors[i]
            for k in range(width):
                out[i, k] = rows[pick, k] * factor
    for k in fixed:
        for i in range(picks.size):
            out[i, k] = rows[picks[i], k]
