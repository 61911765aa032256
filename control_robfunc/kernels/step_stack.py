"""One search of `step_search` on each of many transients."""

import math

import numpy as np

from .._types import Array
from .borrowing import borrowing_kernel
from .step_search import HIGHEST, SERIES_SIZE, STACK_SHAPE, search, summit

#: For fewer transients, the loop over them is not worth compiling.
_FEW = 200


def work_arrays() -> tuple[Array, Array]:
    """The scratch space of one search."""
    return np.empty(STACK_SHAPE), np.empty(SERIES_SIZE, dtype=complex)


def search_stack(
    modes: Array,
    counts: Array,
    discrete: bool,
    goal: np.integer,
    scales: Array,
    levels: Array | float,
    starts: Array | float,
    stop: float,
    budget: int,
) -> tuple[Array, Array, Array]:
    """The time found in each ``modes[i, :counts[i]]``, a value, and whether the search ended.

    The value is the ceiling of `summit`, if the goal is HIGHEST. A start of NaN skips the search.
    """
    questions = np.column_stack(np.broadcast_arrays(scales, levels, starts)).astype(float)
    found = np.full((len(modes), 3), [math.nan, math.nan, 1.0])
    loop = _each if len(modes) < _FEW else _compiled_each
    loop(modes, counts, discrete, goal, questions, float(stop), budget, *work_arrays(), found)
    return found[:, 0], found[:, 1], found[:, 2] == 1


def _each(
    modes: Array,
    counts: Array,
    discrete: bool,
    goal: np.integer,
    questions: Array,
    stop: float,
    budget: int,
    stack: Array,
    series: Array,
    found: Array,
) -> None:
    for i in range(len(modes)):
        own = modes[i, : counts[i]]
        scale, level, start = questions[i, 0], questions[i, 1], questions[i, 2]
        if math.isnan(start):
            continue
        if goal == HIGHEST:
            time, value, ceiling = summit(
                own, discrete, scale, level, math.inf, 0.0, start, stop, budget, stack, series
            )
            found[i, 0], found[i, 1], found[i, 2] = time, ceiling, ceiling == value
        else:
            time, _, _, left = search(
                own, discrete, scale, goal, level, 0.0, 0.0, start, stop, budget, stack, series
            )
            found[i, 0], found[i, 2] = time, left >= 0


_compiled_each = borrowing_kernel(_each)
