"""Removing needless repetitions of a block.

This is the Kalman decomposition of a multidimensional system (D'Andrea and Khatri, "Kalman
decomposition of linear fractional transformation representations and minimality", 1997). Bases
come from Gaussian elimination, not from orthogonal transformations, which would mix quantities
of different units and fill structural zeros with rounding error. The lines that stay are some of
the original ones, and a block with nothing to remove is not touched.
"""

from collections import defaultdict

import numpy as np

from .._types import Array
from ..lti.stacks import reachable
from .arithmetic import flush, multiply_add
from .lft import LFT, STATE, Tag

#: A vector lies in a span if elimination leaves less than this fraction of the terms of each
#: entry. It allows for the rounding errors of the operations that made the vector.
_DEPENDENT = 1e-12


def reduced(system: LFT) -> LFT:
    """The same system, with the same states, around as few copies of each block as can be found."""
    blocks = system.lines - system.states
    # The pattern of zeros settles most cases, and far sooner than elimination.
    if not blocks or all(len(_independent(x)) == blocks for x in (system, system.transposed)):
        return system
    if all(tag.side == 1 for tag in system.tags):
        system = system.with_lines(_is_fed(system) & _is_fed(system.transposed))
    return reachable_part(reachable_part(system).transposed).transposed


def is_zero(system: LFT) -> bool:
    """Whether a static system vanishes for every value of its blocks."""
    return not system.direct.any() and not reduced(system).tags


def is_nominally_zero(system: LFT) -> bool:
    """Whether the nominal response vanishes at every frequency."""
    nominal = system.with_lines(np.array([tag == STATE for tag in system.tags], dtype=bool))
    return is_zero(LFT(nominal.matrix, (Tag("frequency"),) * nominal.lines))


def reachable_part(system: LFT, *, merge_states: bool = False) -> LFT:
    """Keep, of each block, only as many copies as receive independent signals.

    States are left alone, as if they were inputs, unless `merge_states` is set.
    """
    matrix = system.matrix
    lines = system.lines_by_tag
    if not merge_states:
        settled = _independent(system)
        lines = {tag: x for tag, x in lines.items() if tag != STATE and not settled.issuperset(x)}
    if not lines:
        return system
    spans = [_Span(np.reshape(own, (-1, tag.side)), matrix) for tag, own in lines.items()]
    owner = np.full(system.lines, -1)
    for k, span in enumerate(spans):
        owner[span.lines] = k

    sources = [*np.flatnonzero(owner < 0), *range(system.lines, matrix.shape[1])]
    waiting = [matrix[: system.lines, sources]]
    while waiting and not all(span.is_full for span in spans):
        signals = waiting.pop(0)
        for k in sorted(set(owner[signals.any(axis=1)].tolist())):
            if k >= 0 and (new := spans[k].extend(signals)).size:
                waiting += [
                    multiply_add(matrix[: system.lines, own], new) for own in spans[k].lines.T
                ]

    matrix, keep = matrix.copy(), np.ones(system.lines, dtype=bool)
    for span in spans:
        if not span.is_full:
            keep[span.lines] = False
            keep[span.lines[span.pivots]] = True
            for own in span.lines.T:
                matrix[:, own[span.pivots]] = multiply_add(matrix[:, own], span.basis)
    return LFT(matrix, system.tags).with_lines(keep)


def _independent(system: LFT) -> set[int]:
    """The lines of copies that, by the pattern of zeros alone, receive a signal of their own.

    A copy does if a state, an input or such a copy reaches it, and no other doubtful copy of its
    block.
    """
    tags, found = system.tags, set[int]()
    copy_of = {
        line: copy
        for tag, own in system.lines_by_tag.items()
        if tag != STATE
        for copy in zip(*[iter(own)] * tag.side, strict=True)
        for line in copy
    }
    lines = list(copy_of)
    reaches: dict[tuple[int, Tag], set[tuple[int, ...]]] = defaultdict(set)
    rows, cols = system.matrix.take(lines, 0).nonzero()
    for row, col in zip(rows.tolist(), cols.tolist(), strict=True):
        reaches[col, tags[lines[row]]].add(copy_of[lines[row]])
    count, waiting = -1, list(reaches.items())
    while count < len(found) < len(lines):
        count, blocked = len(found), []
        for (col, tag), copies in waiting:
            if col in copy_of and col not in found:
                blocked.append(((col, tag), copies))
            elif len(doubtful := [copy for copy in copies if copy[0] not in found]) == 1:
                found.update(doubtful[0])
            elif doubtful:
                blocked.append(((col, tag), copies))
        waiting = blocked
    return found


def _is_fed(system: LFT) -> Array:
    """Which lines are states, or lie on a path of nonzero entries from a state or an input."""
    k = system.lines
    links = system.matrix[:k] != 0
    sources = links[:, k:].any(axis=1) | np.array([tag == STATE for tag in system.tags], bool)
    return reachable(links[:, :k], sources)


class _Span:
    """The combinations of one block's copies that signals have reached so far.

    `lines` has a row for each copy. The rows `pivots` of `basis` form an identity matrix, so
    the signal at every other copy is a fixed combination of the signals at those.
    """

    def __init__(self, lines: Array, matrix: Array) -> None:
        self.lines = lines
        self.basis = np.zeros((len(lines), 0))
        self.pivots: list[int] = []
        # Pivots are compared in units of the largest entry that feeds each copy.
        largest = np.abs(matrix[lines]).max(axis=(1, 2))
        self.units = np.where(largest > 0, largest, 1.0)[:, None]

    @property
    def is_full(self) -> bool:
        return len(self.pivots) == len(self.lines)

    def extend(self, signals: Array) -> Array:
        """Take in columns of signals on all lines, and return the new directions among them."""
        before = len(self.pivots)
        if self.is_full:
            return self.basis[:, before:]
        vectors = signals[self.lines].reshape(len(self.lines), -1)
        vectors = _without(vectors, self.basis, self.pivots)
        while (vectors := vectors[:, vectors.any(axis=0)]).size:
            row, col = divmod(int((np.abs(vectors) / self.units).argmax()), vectors.shape[1])
            new = vectors[:, col, None] / vectors[row, col]
            both = _without(np.concatenate([self.basis, vectors], axis=1), new, [row])
            self.basis = np.concatenate([both[:, : len(self.pivots)], new], axis=1)
            vectors = both[:, len(self.pivots) :]
            self.pivots.append(row)
            if self.is_full:
                break
        return self.basis[:, before:]


def _without(vectors: Array, basis: Array, pivots: list[int]) -> Array:
    """What is left of `vectors` once `basis` has cleared their entries at `pivots`."""
    if not pivots:
        return vectors
    weights = vectors[pivots]
    terms = np.abs(vectors) + np.abs(basis) @ np.abs(weights)
    return flush(vectors - basis @ weights, terms, _DEPENDENT)
