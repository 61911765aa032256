"""A system with exact delays behind a zero-order hold, in finitely many states.

For x' = Ax + Bu(t - τ), whole periods of τ are shifts, and the rest splits the input matrix in two
(Åström and Wittenmark, *Computer-Controlled Systems*, chapter 2). The past inputs become states.

Any other delay that is on no loop is brought to that form. Give each state a *copy* x(t - σ) for
each total delay σ on its ways to the outputs: the copies obey equations in which only the inputs
are delayed. Where a state has several copies, the oldest is kept. The younger ones follow from it
and from the past inputs, since x(t - σ) is x(t - σ') moved on by σ' - σ. So no pole is repeated.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._types import Array
from .discretization import Hold, norm_weights
from .stacks import reachable, solve
from .statespace import Matrices

#: The most copies of states and delayed signals.
MAX_COPIES = 2000
#: A delay this close to a whole number of periods is that number, as 0.3 is for a period of 0.1.
_WHOLE = 1e-12


class PastInput(NamedTuple):
    """The state that holds an input of `lag` periods ago."""

    input: int
    lag: int


class SignalCopy(NamedTuple):
    """A row or column of the packed system, behind so many passes through each delay."""

    signal: int
    passes: tuple[int, ...]


def lines_on_loops(pattern: Array, states: int, lines: int) -> list[int]:
    """The delays whose output comes back to their input."""
    links = pattern[: states + lines, : states + lines]
    return [k for k in range(lines) if reachable(links, links[:, states + k].copy())[states + k]]


class DelayedHold:
    """The sampling of stacks of ``[[A, B], [C, D]]`` whose first signals are delay lines.

    Parameters
    ----------
    nominal : array
        One such matrix.
    pattern : array of bool
        The entries that may be other than zero. No line may be on a loop.
    states : int
    delays : list of int
        For each line, which of the delays it has.
    period : float
    """

    def __init__(
        self, nominal: Array, pattern: Array, states: int, delays: Sequence[int], period: float
    ) -> None:
        self.states, self.period, inner = states, period, states + len(delays)
        self.outputs, self.inputs = (side - inner for side in pattern.shape)
        links = _unrolled(pattern, states, delays)
        # The columns are the copies of states, lines and inputs; the rows have outputs for inputs.
        read = {col for row in links.values() for col in row}
        copies = sorted(read | {row for row in links if row.signal < states})
        outputs = sorted(row for row in links if row.signal >= inner)
        rows = [copy for copy in copies if copy.signal < inner] + outputs
        row_of, col_of = ({x: k for k, x in enumerate(side)} for side in (rows, copies))
        pairs = [(row_of[x], col_of[y], x.signal, y.signal) for x in rows for y in links[x]]
        self._links = np.array(pairs, dtype=int).reshape(-1, 4).T
        self._shape = len(rows), len(copies)

        signals = np.array([copy.signal for copy in copies], dtype=int)
        passes = np.array([copy.passes for copy in copies]).reshape(len(copies), max(delays) + 1)
        is_state, is_input = signals < states, signals >= inner
        self._state_of, self._state_passes = signals[is_state], passes[is_state]
        self._input_of, self._input_passes = signals[is_input] - inner, passes[is_input]
        kinds = np.unique(self._input_passes, axis=0)
        self._equally_late = [np.flatnonzero((self._input_passes == x).all(axis=1)) for x in kinds]
        self._lines = np.flatnonzero(~is_state & ~is_input)
        self._weights = norm_weights(self._copies_of(nominal[None]).A[0], period)
        #: Whether some state has several copies, and whether an output reads an input at once.
        self.has_copies = self._state_of.size > states
        self.has_feedthrough = bool(self._copies_of(pattern[None].astype(float)).D.any())

    def depths(self, times: Array) -> Array:
        """How many past values of each input are needed, for each row of delays."""
        lags = np.ceil(self._periods(times, self._input_passes))
        owned = self._input_of == np.arange(self.inputs)[:, None]
        return (lags[:, None] * owned).max(axis=2, initial=0)

    def convert(
        self, packed: Array, times: Array, past: Sequence[PastInput], *, compiled: bool = True
    ) -> Array:
        """``[[Ad - I, Bd], [Cd, Dd]]``, with the states `past` after those of the system."""
        n, count = self.states, len(packed)
        system = self._copies_of(packed)
        # The columns of all results are the states, and then these values of the inputs.
        values = [*past, *(PastInput(k, 0) for k in range(self.inputs))]
        columns = np.zeros((self.inputs, 1 + max(value.lag for value in values)), dtype=int)
        columns[tuple(np.transpose(values))] = range(len(values))
        motion = _Motion(self, system, self._periods(times, self._input_passes), columns, compiled)

        changes = motion.over(np.ones(count), len(values))
        outputs = np.concatenate([system.C, motion.feedthrough(len(values))], axis=2)
        if self.has_copies:
            oldest, everything = self._eliminated(motion, times, len(values))
            changes = np.take_along_axis(changes, oldest[:, :, None], axis=1) @ everything
            outputs = outputs @ everything
        shifts = np.zeros((len(past), n + len(values)))
        for k, value in enumerate(past):
            shifts[k, n + k] = -1.0
            shifts[k, n + columns[value.input, value.lag - 1]] = 1.0
        return np.concatenate(
            [changes, np.broadcast_to(shifts, (count, *shifts.shape)), outputs], 1
        )

    def _periods(self, times: Array, passes: Array) -> Array:
        """The total delays of some copies, in periods."""
        periods = times @ passes.T / self.period
        whole = np.round(periods)
        return np.where(np.abs(periods - whole) <= _WHOLE * whole, whole, periods)

    def _copies_of(self, packed: Array) -> Matrices:
        """The systems of all copies of the states, with an input for each copy of an input."""
        rows, cols, old_rows, old_cols = self._links
        whole = np.zeros((len(packed), *self._shape))
        whole[:, rows, cols] = packed[:, old_rows, old_cols]
        for line in self._lines:  # No line is on a loop, so each can be substituted in turn.
            whole += whole[:, :, line, None] * whole[:, None, line]
        own, others = (
            slice(self._state_of.size),
            slice(self._state_of.size + self._lines.size, None),
        )
        return Matrices(*(whole[:, rows, cols] for rows in (own, others) for cols in (own, others)))

    def _eliminated(self, motion: "_Motion", times: Array, values: int) -> tuple[Array, Array]:
        """The oldest copy of each state, and all copies and inputs in terms of those and inputs."""
        ages = self._periods(times, self._state_passes)
        count, size = ages.shape
        owned = self._state_of == np.arange(self.states)[:, None]
        oldest = np.where(owned, ages[:, None], -1.0).argmax(axis=2)
        sources, samples = oldest[:, self._state_of], np.arange(count)
        spans = np.take_along_axis(ages, sources, axis=1) - ages
        # Each younger copy is `relations` times all copies and inputs.
        relations = np.zeros((count, size, size + values))
        distinct, which = np.unique(spans, axis=1, return_inverse=True)
        for k, span in enumerate(distinct.T):
            moved = np.eye(size, size + values) + motion.over(span, values)
            for own in np.flatnonzero(which.ravel() == k):
                relations[:, own] = moved[samples, sources[:, own]]
        is_oldest = sources == np.arange(size)
        relations[is_oldest] = 0.0
        given = np.concatenate([owned.T * is_oldest[:, :, None], relations[:, :, size:]], axis=2)
        copies = solve(np.eye(size) - relations[:, :, :size], given)
        inputs = np.eye(values, self.states + values, self.states)
        return oldest, np.concatenate([copies, np.broadcast_to(inputs, (count, *inputs.shape))], 1)


class _Motion:
    """How the copies of a stack move from a sampling instant on. Times are in periods."""

    def __init__(
        self, hold: DelayedHold, system: Matrices, lags: Array, columns: Array, compiled: bool
    ) -> None:
        self.hold, self.system, self.lags, self.compiled = hold, system, lags, compiled
        #: For each copy of an input and each lag, the column of that past value.
        self.columns = columns[hold._input_of]

    def over(self, span: Array, values: int) -> Array:
        """The change of the copies over `span`, in terms of the copies and the inputs' values.

        With Ψ(t) the step response of the copies, the value of j periods ago acts through
        Ψ(t_j) - Ψ(t_(j-1)), where t_j = span - lag + j, limited to [0, span].
        """
        size, every = self.system.A.shape[1], np.arange(len(span))
        whole = self._exponentials(every, span, np.arange(self.lags.shape[1]))
        changes = np.concatenate([whole[:, :, :size], np.zeros((len(span), size, values))], axis=2)
        for own in self.hold._equally_late:
            lag = self.lags[:, own[0]]
            depth = int(np.ceil(lag.max(initial=0)))
            behind = lag[:, None] - np.arange(depth + 1)
            steps = np.where((behind <= 0)[:, :, None, None], whole[:, None, :, size + own], 0.0)
            rows, ago = np.nonzero((behind > 0) & (behind < span[:, None]))
            partial = self._exponentials(rows, span[rows] - behind[rows, ago], own)
            steps[rows, ago] = partial[:, :, size:]
            steps[:, 1:] -= steps[:, :-1]
            for place, copy in enumerate(own):
                changes[:, :, size + self.columns[copy, : depth + 1]] += steps[..., place].mT
        return changes

    def feedthrough(self, values: int) -> Array:
        """The outputs in terms of the inputs' values: u(kh - τ) is u_(k - ⌈τ / h⌉)."""
        count, outputs, copies = self.system.D.shape
        result = np.zeros((count, outputs, values))
        for copy in range(copies if self.hold.has_feedthrough else 0):
            columns = self.columns[copy, np.ceil(self.lags[:, copy]).astype(int)]
            result[np.arange(count), :, columns] += self.system.D[:, :, copy]
        return result

    def _exponentials(self, rows: Array, spans: Array, inputs: Array) -> Array:
        """``[e^(At) - I, Ψ(t)]`` of some samples and inputs, each for its own time."""
        a, b = self.system.A[rows], self.system.B[rows][:, :, inputs]
        packed = np.ascontiguousarray(np.concatenate([a, b], axis=2) * spans[:, None, None])
        if packed.size:
            Hold(self.hold.period, 0).convert(packed, self.hold._weights, compiled=self.compiled)
        return packed


def _unrolled(
    pattern: Array, states: int, delays: Sequence[int]
) -> dict[SignalCopy, list[SignalCopy]]:
    """For each row that the outputs need, at its delay, the columns that it reads, at theirs."""
    inner, none = states + len(delays), (0,) * (max(delays) + 1)
    links: dict[SignalCopy, list[SignalCopy]] = {}

    def visit(waiting: list[SignalCopy]) -> None:
        while waiting:
            if (row := waiting.pop()) in links:
                continue
            if len(links) > MAX_COPIES:
                raise ValueError(
                    f"the delays make more than {MAX_COPIES:,} copies of the states and signals "
                    "ahead of them, which is the limit. Approximate them with system.pade(order)."
                )
            links[row] = []
            for col in np.flatnonzero(pattern[row.signal]).tolist():
                passes = list(row.passes)
                if states <= col < inner:
                    passes[delays[col - states]] += 1
                links[row].append(SignalCopy(col, tuple(passes)))
            waiting += [col for col in links[row] if col.signal < inner]

    visit([SignalCopy(row, none) for row in range(inner, len(pattern))])
    for state in range(states):  # One that no output shows still has its pole.
        if not any(row.signal == state for row in links):
            visit([SignalCopy(state, none)])
    return links
