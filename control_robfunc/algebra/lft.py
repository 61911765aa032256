"""A constant matrix with uncertainty blocks and integrators closed around it."""

import zlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np

from .._types import Array
from ..lti.statespace import Matrices
from . import limits
from .arithmetic import add, multiply_add, solve


class Tag(NamedTuple):
    """What closes a line: an uncertain quantity, or the integrator.

    One copy of a matrix block takes `side` neighbouring lines. A block that is not square is
    padded with idle ones.
    """

    key: str
    side: int = 1


#: The line of a state, closed by 1/s or 1/z.
STATE = Tag("state")


def entry_key(key: str, entry: int) -> str:
    """The key of one entry of a vector, which is a scalar to the algebra."""
    return f"entry {entry} of {key}"


@dataclass(frozen=True, eq=False)
class LFT:
    """A linear fractional transformation, and so a proper uncertain system.

    The first rows and columns of `matrix`, one for each tag, are the *lines*: row i is what the
    block ``tags[i]`` reads, and column i is what it drives. The rest are outputs and inputs.
    """

    matrix: Array
    tags: tuple[Tag, ...] = ()

    @property
    def lines(self) -> int:
        return len(self.tags)

    @cached_property
    def states(self) -> int:
        return self.tags.count(STATE)

    @cached_property
    def lines_by_tag(self) -> dict[Tag, list[int]]:
        lines: dict[Tag, list[int]] = {}
        for line, tag in enumerate(self.tags):
            lines.setdefault(tag, []).append(line)
        return lines

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of outputs and inputs."""
        (rows, cols), lines = self.matrix.shape, len(self.tags)
        return rows - lines, cols - lines

    @property
    def direct(self) -> Array:
        """The nominal feedthrough."""
        return self.matrix[self.lines :, self.lines :]

    @property
    def transposed(self) -> "LFT":
        """The dual system, around the transposed blocks."""
        return LFT(self.matrix.T, self.tags)

    def take(self, rows: Iterable[int] | None = None, cols: Iterable[int] | None = None) -> "LFT":
        """Some of the outputs and inputs; None means all."""
        matrix = self.matrix if rows is None else self.matrix.take(self._after_lines(rows), 0)
        return LFT(matrix if cols is None else matrix.take(self._after_lines(cols), 1), self.tags)

    def with_lines(self, keep: Array) -> "LFT":
        """The system with only the lines where `keep` is true."""
        if keep.all():
            return self
        kept = keep.nonzero()[0].tolist()
        return LFT(self._reordered(kept), tuple(compress(self.tags, keep)))

    def padded(self, inputs: int) -> "LFT":
        """The system with idle inputs added, up to `inputs` in all."""
        idle = np.zeros((len(self.matrix), inputs - self.shape[1]))
        return LFT(np.hstack([self.matrix, idle]), self.tags)

    def __matmul__(self, first: "LFT") -> "LFT":
        """The series connection in which the signal passes through `first`, then `self`."""
        return self._fed_by(first, first.lines, first.matrix[first.lines :])

    def then(self, other: "LFT", rows: Iterable[int]) -> "LFT":
        """Feed the outputs `rows` to `other`, and list its outputs after the present ones."""
        return other._fed_by(self, len(self.matrix), self.matrix[self.lines :].take([*rows], 0))

    def _fed_by(self, first: "LFT", kept: int, signals: Array) -> "LFT":
        """The system whose inputs are `signals` of `first`, of which `kept` rows stay."""
        k, own, tags = first.lines, self.lines, first.tags + self.tags
        _check_size(tags)
        fed = multiply_add(self.matrix[:, own:], signals)
        rows = np.concatenate([first.matrix[:k], fed[:own], first.matrix[k:kept], fed[own:]])
        driven = np.zeros((len(rows), own))
        driven[k : k + own] = self.matrix[:own, :own]
        driven[kept + own :] = self.matrix[own:, :own]
        return LFT(np.concatenate([rows[:, :k], driven, rows[:, k:]], axis=1), tags)

    def exchanged(self, rows: Sequence[int], cols: Sequence[int]) -> "LFT":
        """Solve for the inputs `cols` in terms of the outputs `rows`; they trade places.

        Raises `SingularError` if the nominal feedthrough between them has no inverse.
        """
        down, across = (self.lines + np.array(part, dtype=int) for part in (rows, cols))
        known = -self.matrix[down]
        known[:, across] = np.eye(len(down))
        solution = solve(self.matrix[down[:, None], across], known)
        rest = self.matrix.copy()
        rest[:, across] = 0.0
        matrix = multiply_add(self.matrix[:, across], solution, rest)
        matrix[down] = solution
        return LFT(matrix, self.tags)

    def opened(self) -> "LFT":
        """The static map from (state, input) to (rate, output), that is [[A, B], [C, D]]."""
        blocks = self.lines - self.states
        if STATE not in self.tags[:blocks]:
            return LFT(self.matrix, self.tags[:blocks])
        order = sorted(range(self.lines), key=lambda line: self.tags[line] == STATE)
        return LFT(self._reordered(order), tuple(self.tags[line] for line in order[:blocks]))

    def closed(self, states: int) -> "LFT":
        """Put integrators from the first outputs to the first inputs. It undoes `opened`."""
        return LFT(self.matrix, self.tags + (STATE,) * states)

    def nominal_poles(self) -> Array:
        return np.linalg.eigvals(self.opened().direct[: self.states, : self.states])

    def generic_point(self) -> Array:
        """For each line, a fixed, small perturbation at which nothing coincides by accident."""
        return 0.01 + 0.04 * np.array([zlib.crc32(tag.key.encode()) for tag in self.tags]) / 2**32

    def generic(self) -> Matrices:
        """The system at `generic_point`."""
        static = self.opened()
        k, matrix = static.lines, static.matrix
        read = static.generic_point()[:, None] * matrix[:k]
        driven = solve(np.eye(k) - read[:, :k], read[:, k:])
        return Matrices.split(multiply_add(matrix[k:, :k], driven, matrix[k:, k:]), self.states)

    def _after_lines(self, signals: Iterable[int]) -> list[int]:
        lines = self.lines
        return [*range(lines), *[lines + signal for signal in signals]]

    def _reordered(self, lines: list[int]) -> Array:
        """The matrix with just these lines, in this order."""
        rows, cols = ([*lines, *range(self.lines, size)] for size in self.matrix.shape)
        return self.matrix.take(rows, 0).take(cols, 1)


def identity(size: int) -> LFT:
    return LFT(np.eye(size))


def assemble(base: Array, parts: Iterable[tuple[LFT, int, int]]) -> LFT:
    """`base` plus each ``(part, row, col)``, with the part's top left corner at (row, col)."""
    parts = list(parts)
    tags = tuple(tag for part, _, _ in parts for tag in part.tags)
    _check_size(tags)
    lines, start = len(tags), 0
    matrix = np.zeros((lines + base.shape[0], lines + base.shape[1]))
    matrix[lines:, lines:] = base
    for part, row, col in parts:
        k, (height, width) = part.lines, part.shape
        own = slice(start, start + k)
        rows = slice(lines + row, lines + row + height)
        cols = slice(lines + col, lines + col + width)
        matrix[own, own] = part.matrix[:k, :k]
        matrix[own, cols] = part.matrix[:k, k:]
        matrix[rows, own] = part.matrix[k:, :k]
        there = matrix[rows, cols]
        there[:] = add(there, part.direct) if np.count_nonzero(there) else part.direct
        start += k
    return LFT(matrix, tags)


def diagonal(parts: Sequence[LFT]) -> LFT:
    """The systems side by side, each with inputs and outputs of its own."""
    corners = np.cumsum([(0, 0), *(part.shape for part in parts)], axis=0)
    placed = [(part, row, col) for part, (row, col) in zip(parts, corners[:-1], strict=True)]
    return assemble(np.zeros(corners[-1]), placed)


def connect(system: LFT, feedback: Array, inputs: Array, outputs: Array) -> LFT:
    """Close ``u = feedback @ y + inputs @ r`` around `system`, and return ``outputs @ [y; u]``.

    Raises `SingularError` if an algebraic loop has no solution at the nominal values.
    """
    p, m = system.shape
    external = inputs.shape[1]
    # From (u, r) to (u, r, y), and on to the amount by which u misses its equation.
    signals = identity(m + external).then(system, range(m))
    residual = np.hstack([-np.eye(m), inputs, feedback])
    read = np.hstack([outputs[:, p:], np.zeros((len(outputs), external)), outputs[:, :p]])
    solved = (LFT(np.vstack([residual, read])) @ signals).exchanged(range(m), range(m))
    return solved.take(range(m, m + len(outputs)), range(m, m + external))


def _check_size(tags: tuple[Tag, ...]) -> None:
    if len(tags) > min(limits.MAX_STATES, limits.MAX_DELTA):
        limits.check_states(states := tags.count(STATE))
        limits.check_delta(len(tags) - states)
