"""Taylor models of a plant with exact delays behind a zero-order hold.

With Ψ(t) the step response of the states, and a delay of `lag` periods, the input of j periods ago
acts through Ψ(t_j) - Ψ(t_(j-1)), where t_j = 1 - lag + j periods, limited to [0, 1] (Åström and
Wittenmark, *Computer-Controlled Systems*, chapter 2). The layout is that of `DelayedHold.convert`.
"""

import math

import numpy as np

from ..._types import Array
from ...models.delayed_plant import DelayedPlant
from ...uncertainty.intervals import NoEnclosureError, formula_range
from .functions import Functions, ends_of, positive_part
from .taylor import added, scaled

#: The most past inputs that are added to those of the model, for each input.
_MOST_EXCESS = 16


def excess_of(plant: DelayedPlant, reach: float) -> Array:
    """How many more past values of each input the delays need, up to the size `reach`."""
    if not reach:
        return 0 * plant.depths
    try:
        longest = [formula_range(delay.time, reach).high for delay in plant.delays]
    except NoEnclosureError:
        return np.where(plant.depths > 0, _MOST_EXCESS, 0)
    # A bound on a box overrates an uncertain delay a little, so that needs some room.
    room = [1.05 if delay.reads else 1 for delay in plant.delays]
    needed = plant._hold.depths(np.multiply([longest], room))[0]
    return np.clip(needed - plant.depths, 0, _MOST_EXCESS * (plant.depths > 0)).astype(int)


def delayed_matrices(
    functions: Functions, plant: DelayedPlant, continuous: Array, excess: Array
) -> Array:
    """``[[Ad - I, Bd], [Cd, Dd]]``, and then a column for each of the further past inputs.

    The rows of the past inputs are constant, and are left at zero.
    """
    arithmetic, hold, n = functions.arithmetic, plant._hold, plant._hold.states
    values = [*plant.past, *((k, 0) for k in range(hold.inputs))]
    values += [(k, plant.depths[k] + 1 + e) for k, own in enumerate(excess) for e in range(own)]
    system = _without_lines(functions, plant, continuous)
    top = scaled(system[:n], hold.period)
    whole = arithmetic.exponential(top)
    result = arithmetic.constant(np.zeros((len(plant.nominal), n + len(values))), functions.boxes)
    outputs = np.s_[n + len(plant.past) :]
    result[:n, :n] = added(whole[:, :n], arithmetic.constant(-np.eye(n), functions.boxes))
    result[outputs, :n] = system[n:, :n]
    for copy, (k, passes) in enumerate(zip(hold._input_of, hold._input_passes, strict=True)):
        depth, lag = plant.depths[k] + excess[k], _lag(functions, plant, passes)
        columns = [n + values.index((k, j)) for j in range(depth + 1)]
        steps = _steps(functions, top[:, [*range(n), n + copy]], whole[:, n + copy], lag, depth)
        steps[:, 1:] = added(steps[:, 1:], scaled(steps[:, :-1], -1.0))
        result[:n, columns] = added(result[:n, columns], steps)
        shortest, longest = ends_of(lag)
        is_unknown = ~(longest <= depth)
        if hold.has_feedthrough:
            # An output reads the input of ⌈lag⌉ periods ago, and so jumps at each whole number.
            # The model takes a lag within 1e-12 of one for that number.
            is_unknown |= np.ceil(shortest * (1 - 1e-11 * lag[1:].any())) != np.ceil(longest)
            is_read = (np.ceil(longest) == np.arange(depth + 1)[:, None])[:, None]
            through = system[n:, n + copy, None] * is_read
            result[outputs, columns] = added(result[outputs, columns], through)
        result[:, :, -1, is_unknown] = math.inf
        functions.note_kink(lag, is_unknown)
    return result


def _without_lines(functions: Functions, plant: DelayedPlant, continuous: Array) -> Array:
    """``[[A, B], [C, D]]`` with an input for each delayed copy of one, as `DelayedHold` has it."""
    arithmetic, hold = functions.arithmetic, plant._hold
    rows, cols, old_rows, old_cols = hold._links
    whole = arithmetic.constant(np.zeros(hold._shape), functions.boxes)
    whole[rows, cols] = continuous[old_rows, old_cols]
    for line in hold._lines:
        whole = added(whole, arithmetic.times(whole[:, line, None], whole[line]))
    return np.delete(np.delete(whole, hold._lines, axis=0), hold._lines, axis=1)


def _lag(functions: Functions, plant: DelayedPlant, passes: Array) -> Array:
    """The total delay of a copy of an input, in periods."""
    pairs = [(delay, count) for delay, count in zip(plant.delays, passes, strict=True) if count]
    if not any(delay.reads for delay, _ in pairs):
        times = np.array([[delay.nominal for delay in plant.delays]])
        lag = plant._hold._periods(times, passes[None]).item()
        return functions.arithmetic.constant(lag, functions.boxes)
    total = functions.arithmetic.constant(0.0, functions.boxes)
    for delay, count in pairs:
        total = added(total, scaled(functions.of(delay.time), count / plant._hold.period))
    return total


def _steps(functions: Functions, top: Array, whole: Array, lag: Array, depth: int) -> Array:
    """Ψ(t_j) by state and j, given [A, b] for one period, and Ψ(1) as `whole`."""
    arithmetic, ago = functions.arithmetic, np.arange(depth + 1)[:, None]
    shortest, longest = ends_of(lag)
    steps = whole[:, None] * (longest <= ago)[:, None]
    j, box = np.nonzero((longest > ago) & (shortest < ago + 1))
    if box.size:
        one = arithmetic.constant(1.0, box.size)
        time = added(one * (j + 1), scaled(lag[:, box], -1.0))
        # Limited to [0, 1], t is max(t, 0) - max(t - 1, 0).
        beyond = positive_part(added(time, scaled(one, -1.0)))
        time = added(positive_part(time), scaled(beyond, -1.0))
        partial = arithmetic.exponential(arithmetic.times(top[..., box], time))[:, -1]
        steps[:, j, :, box] = np.moveaxis(partial, -1, 0)
    functions.note_kink(lag, np.floor(shortest) != np.floor(longest))
    return steps
