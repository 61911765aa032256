"""From verdicts to the run-length tables of `sampling.tables`, and the sums of those."""

import math

import numpy as np

from .._types import Array
from .jit import kernel

#: Weights are rounded to multiples of this. Their sums are then exact, in whatever order.
_QUANTUM = 2.0**-12
#: A weight this large means that the grid is far too coarse for the other measure.
_MAX_WEIGHT = math.exp(12)


@kernel
def weigh_switches(
    grid: Array,
    radii: Array,
    cells: Array,
    passed: Array,
    sampled: int,
    other: int,
    places: Array,
    steps: Array,
) -> tuple[int, int]:
    """List the samples whose verdict differs from that of the next one inwards.

    Each gets its cell in `places`, and a row of `steps`: ±1, ±(L - 1) and (L - 1)², with + for a
    failure. L is the ratio of the densities of sizes with the exponents `other` and `sampled`.
    Returns their number, and the smallest failure or -1.
    """
    count, last = 0, passed.size - 1
    for k in range(last):
        places[np.uint64(count)] = k
        # Inside its innermost sample, which has the cell 0, a direction passes.
        count += passed[k] != (passed[k + 1] | (cells[k] == 0))
    places[count] = last
    count += not passed[last]
    smallest, least = -1, np.inf
    for row in range(count):
        sample = np.uint64(places[row])
        radius, cell = radii[sample], cells[sample]
        if radius < least and not passed[sample]:
            smallest, least = places[row], radius
        edge = grid[np.uint64(cell)]
        ratio = radius / edge if other > sampled else edge / radius
        weight, power = other / sampled, abs(other - sampled)
        while power:
            weight *= ratio if power & 1 else 1.0
            ratio, power = ratio * ratio, power >> 1
        # Down to zero the weight of the radial measure is unbounded, and of no use.
        excess = 0.0 if other < sampled and cell == 0 else min(weight, _MAX_WEIGHT) - 1
        places[row], sign = cell, 1.0 - 2.0 * passed[sample]
        steps[row, 0] = sign
        steps[row, 1] = np.rint(sign * excess / _QUANTUM) * _QUANTUM
        steps[row, 2] = np.rint(excess * excess / _QUANTUM) * _QUANTUM
    return count, smallest


@kernel
def sum_steps(indices: Array, steps: Array, starts: Array, values: Array) -> int:
    """Fill in the table of a function that rises by `steps` at `indices`, and return its length.

    `starts` and `values` come as zeros, with a row for every index up to the largest.
    """
    for k in range(indices.size):
        index = np.uint64(indices[k])
        starts[index] = 1
        for column in range(steps.shape[1]):
            values[index, column] += steps[k, column]
    count = 1
    for place in range(1, starts.size):
        is_start, starts[count] = starts[place], place
        for column in range(steps.shape[1]):
            values[count, column] = values[count - 1, column] + values[place, column]
        count += is_start
    starts[0] = 0
    return count


@kernel
def add_tables(
    one: Array, one_values: Array, other: Array, other_values: Array, starts: Array, values: Array
) -> int:
    """Fill in the sum of two tables, each given by its starts and values; return its length."""
    i = j = count = 0
    start, end = 0, max(one[-1], other[-1]) + 1
    while start < end:
        starts[count] = start
        for column in range(values.shape[1]):
            values[count, column] = one_values[i, column] + other_values[j, column]
        count += 1
        first = one[i + 1] if i + 1 < one.size else end
        second = other[j + 1] if j + 1 < other.size else end
        start, i, j = min(first, second), i + (first <= second), j + (second <= first)
    return count
