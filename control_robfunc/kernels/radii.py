"""The radii of radial sampling with reuse."""

from .._types import Array
from .jit import kernel


@kernel
def walk_inwards(
    grid: Array, fractions: Array, radii: Array, cells: Array, owners: Array, offsets: Array
) -> bool:
    """Draw the samples of each direction, from the outside in.

    A radius is the next of `fractions` times the largest grid point not yet served. It serves
    that point and all down to its *cell*, the smallest j with ``grid[j] >= radius``. Direction
    k gets the samples ``offsets[k]:offsets[k + 1]``. Returns false if `fractions` ran out.
    """
    used = 0
    for direction in range(offsets.size - 1):
        offsets[direction] = used
        cell = grid.size
        while cell > 0:
            if used == fractions.size:
                return False
            radius = grid[cell - 1] * fractions[used]
            length, cell = cell, 0
            if radius > grid[0]:
                while length > 1:
                    half = length >> 1
                    cell += half * (grid[cell + half - 1] < radius)
                    length -= half
            radii[used], cells[used], owners[used] = radius, cell, direction
            used += 1
    offsets[offsets.size - 1] = used
    return True
