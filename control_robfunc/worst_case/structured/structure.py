"""The block structure of Δ, as the bounds see it."""

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from ..._types import Array
from ...lti.stacks import TINY
from ...uncertainty.block import Block
from .balls import Ball, MatrixBall, VectorBall


class Group(NamedTuple):
    """One scalar or one full matrix, which stands `copies` times on the diagonal of Δ."""

    #: The position of the block that it belongs to. The entries of a vector share one.
    block: int
    #: The inputs w of M that it drives, and the outputs z that it reads.
    rows: tuple[int, ...]
    cols: tuple[int, ...]
    #: Its coordinates in a point of the whole space.
    sources: range
    is_complex: bool
    #: The exponent of the norm that joins it to the other groups of its block.
    p: float = np.inf
    #: False for the block that stands for a gain limit, whose size is 1 at every radius.
    grows: bool = True
    is_dynamic: bool = False
    copies: int = 1
    #: Whether it is the scalar jt of a phase margin. Its coordinate is t, and j is part of M.
    is_imaginary: bool = False

    @property
    def shape(self) -> tuple[int, int]:
        """The rows and columns of one copy."""
        return len(self.rows) // self.copies, len(self.cols) // self.copies


def channels_of(blocks: Sequence[Block]) -> list[Group]:
    """The finest groups: each copy of a scalar or a matrix, and each entry of a vector."""
    groups, row, col, source = [], 0, 0, 0
    for k, block in enumerate(blocks):
        ball = block.known_ball
        assert ball is not None
        (height, length), width = ball.shape, block.width // ball.pieces
        for i in range(block.repeat * ball.pieces):
            rows, cols = tuple(range(row, row + height)), tuple(range(col, col + length))
            own = range(source, source + block.width)[i % ball.pieces * width :][:width]
            is_dynamic = block.kind == "dynamic"
            groups.append(
                Group(k, rows, cols, own, block.is_complex, ball.p, is_dynamic=is_dynamic)
            )
            row, col = row + height, col + length
        source += block.width
    return groups


class Structure:
    """Some channels of Δ, with coordinates and signals numbered afresh."""

    def __init__(self, channels: Sequence[Group]) -> None:
        # The copies of a vector take turns along the diagonal, entry by entry.
        channels = sorted(channels, key=lambda group: group.sources.start)
        self.groups = groups = [
            _joined(list(same)) for _, same in groupby(channels, lambda group: group.sources)
        ]
        #: Where the inputs, the outputs and the coordinates are in the whole space.
        self.rows = np.concatenate([group.rows for group in groups])
        self.cols = np.concatenate([group.cols for group in groups])
        self.sources = np.concatenate([group.sources for group in groups])
        self.shape, self.width = (self.rows.size, self.cols.size), self.sources.size
        #: The group of each input, output and coordinate, and where each group starts.
        self.row_group, self.row_starts = _numbered([len(group.rows) for group in groups])
        self.col_group, self.col_starts = _numbered([len(group.cols) for group in groups])
        self.group_of, self.starts = _numbered([len(group.sources) for group in groups])
        #: Which coordinates have each property.
        self.grows = np.array([group.grows for group in groups])[self.group_of]
        self.is_complex = np.array([group.is_complex for group in groups])[self.group_of]
        self.is_dynamic = np.array([group.is_dynamic for group in groups])[self.group_of]
        #: The coordinates that are imaginary parts. Each follows its real part.
        self.imaginary = np.flatnonzero(self.is_complex)[1::2]
        self.balls, self.unit_of = self._balls()
        self._place()
        # A node is what one diagonal scaling applies to: one copy of a scalar or a matrix.
        self._row_node, self._row_nodes = _numbered([len(group.rows) for group in channels])
        self._col_node, self._col_nodes = _numbered([len(group.cols) for group in channels])

    def matrices(self, x: Array) -> Array:
        """The stack of complex matrices Δ."""
        flat = np.zeros((len(x), 2 * self.shape[0] * self.shape[1]))
        flat[:, self._slots] = x[:, self._entry_source]
        return flat.view(complex).reshape(len(x), *self.shape)

    def trace_slopes(self, matrices: Array) -> Array:
        """The derivatives of ``trace(Δ @ matrix)`` by the coordinates."""
        terms = matrices[..., self._entry_col, self._entry_row] * self._entry_weight
        return np.add.reduceat(terms, self._entry_starts, axis=-1)

    def slopes(self, left: Array, right: Array) -> Array:
        """The derivatives of ``left @ Δ @ right`` by the coordinates."""
        terms = left[:, self._entry_row] * right[:, self._entry_col] * self._entry_weight
        return np.add.reduceat(terms, self._entry_starts, axis=-1)

    def sizes(self, x: Array) -> Array:
        """The size of each perturbation. The block of a gain limit does not count."""
        growing = (ball for ball in self.balls if self.grows[ball.at[0]])
        return np.max([ball.norm(x[:, ball.at]) for ball in growing], axis=0)

    def scales(self, radius: Array | float) -> Array:
        """The radius of the ball of each coordinate."""
        return np.where(self.grows, np.asarray(radius)[..., None], 1.0)

    def advance(self, x: Array, slope: Array, steps: Array) -> Array:
        """Go up `slope` within the unit ball, each unit by its own length of step."""
        move = steps * slope / (np.sqrt(self.unit_sums(slope**2)) + TINY)
        out = np.empty_like(x)
        for ball in self.balls:
            out[:, ball.at] = ball.advance(x[:, ball.at], move[:, ball.at])
        return out

    def unit_sums(self, x: Array) -> Array:
        """For each coordinate, the sum over its unit: its block, or itself if that is a cube."""
        starts = np.flatnonzero(np.diff(self.unit_of, prepend=-1))
        return np.add.reduceat(x, starts, axis=1)[:, self.unit_of]

    def turned(self, x: Array, angles: Array) -> Array:
        """The perturbations with every complex block multiplied by ``exp(j angle)``."""
        out, at = x.copy(), self.imaginary
        entries = (x[:, at - 1] + 1j * x[:, at]) * np.exp(1j * angles)[:, None]
        out[:, at - 1], out[:, at] = entries.real, entries.imag
        return out

    def balance(self, magnitudes: Array) -> tuple[Array, Array]:
        """Scalings of z and of w that commute with Δ and make matrices like M small.

        This is Osborne's iteration for the Frobenius norm, with half steps taken all at once.
        """
        squares = np.add.reduceat(magnitudes**2, self._col_nodes, axis=1)
        squares = np.add.reduceat(squares, self._row_nodes, axis=2)
        squares *= 1 - np.eye(squares.shape[1])
        weights = np.ones(squares.shape[:2])
        for _ in range(16):
            outward = (squares @ (1 / weights)[:, :, None])[:, :, 0] * weights
            inward = (weights[:, None, :] @ squares)[:, 0] / weights
            ratios = np.clip((inward + TINY) / (outward + TINY), 1e-16, 1e16)
            weights *= np.sqrt(np.sqrt(ratios))
            if np.abs(ratios - 1).max(initial=0) < 0.02:
                break
        scalings = np.sqrt(weights)
        return scalings[:, self._col_node], scalings[:, self._row_node]

    def _balls(self) -> tuple[list[Ball], Array]:
        balls: list[Ball] = []
        in_cube, leads = np.zeros((2, self.width), dtype=bool)
        for _, members in groupby(range(len(self.groups)), lambda k: self.groups[k].block):
            own = list(members)
            at, group = np.flatnonzero(np.isin(self.group_of, own)), self.groups[own[0]]
            leads[at[0]] = True
            if min(group.shape) > 1:
                balls.append(MatrixBall(at, group.shape, group.is_complex))
            elif len(group.sources) > 1:
                balls.append(VectorBall(at, 2))
            elif group.p < np.inf and at.size > 1:
                balls.append(VectorBall(at, group.p))
            else:
                in_cube[at] = leads[at] = True
        cubes = np.flatnonzero(in_cube & self.grows), np.flatnonzero(in_cube & ~self.grows)
        balls += [VectorBall(at, np.inf) for at in cubes if at.size]
        return balls, np.cumsum(leads) - 1

    def _place(self) -> None:
        """List the entries of Δ that each coordinate fills, in the order of the coordinates."""
        parts = []
        for k, group in enumerate(self.groups):
            own, copy = np.divmod(np.arange(len(group.sources) * group.copies), group.copies)
            pair, (height, length) = 1 + group.is_complex, group.shape
            rows, cols = own // pair // length + copy * height, own // pair % length + copy * length
            starts = self.row_starts[k], self.col_starts[k], self.starts[k]
            parts.append([rows + starts[0], cols + starts[1], own + starts[2], own % pair])
        self._entry_row, self._entry_col, self._entry_source, imaginary = np.hstack(parts)
        self._entry_weight = np.where(imaginary, 1j, 1)
        self._entry_starts = np.flatnonzero(np.diff(self._entry_source, prepend=-1))
        self._slots = 2 * (self._entry_row * self.shape[1] + self._entry_col) + imaginary


def _joined(channels: list[Group]) -> Group:
    rows = tuple(row for channel in channels for row in channel.rows)
    cols = tuple(col for channel in channels for col in channel.cols)
    return channels[0]._replace(rows=rows, cols=cols, copies=len(channels))


def _numbered(lengths: list[int]) -> tuple[Array, Array]:
    """For runs of these lengths: the run of each item, and the first item of each run."""
    return np.arange(len(lengths)).repeat(lengths), np.cumsum([0, *lengths[:-1]])
