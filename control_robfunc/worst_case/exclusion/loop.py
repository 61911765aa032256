"""One condition on a model without states, as a matrix M for each box of frequency and parameters.

With v the states and all that the blocks drive, the loop's equations are K v = 0. Over a box,
every uncertain entry of K is its value at the centre, plus a small scalar or a full block. So
det K = det K0 det(I - ΔM), where M = R K0⁻¹ E: R is what those read, and E where they enter.
"""

from typing import NamedTuple

import numpy as np

from ..._types import Array
from ...lti.balancing import balanced
from ...lti.stacks import finite, frobenius, solve
from ...lti.statespace import Matrices
from ...models.delays import ExactDelay
from ...models.response_model import ResponseModel
from ...specs.conditions import FictitiousBlock
from ...uncertainty.formula import Coordinate, fold
from ...uncertainty.intervals import Enclosure, image
from ...uncertainty.space import Space
from ..structured.structure import Group, Structure, channels_of
from .criteria import (
    BoxScalars,
    aligned_blocks,
    block_scalings,
    determinant_is_nonzero,
    gain_is_small,
)
from .discs import DataDiscs, ValueSet, arc, average

#: Above this norm of what the full blocks see, their best scalings are worth looking for.
_TIGHT = 0.8


class FrequencyBoxes(NamedTuple):
    """A row for each box. Column 0 is the frequency, and the others are real scalars."""

    low: Array
    high: Array

    def take(self, rows: Array | slice) -> "FrequencyBoxes":
        return FrequencyBoxes(self.low[rows], self.high[rows])


class _SharedValue(NamedTuple):
    """Scalars that have the same value, with the equations that they enter and what they read."""

    rows: list[int]
    reads: list[int]


class BoxedLoop:
    """The stability of `model`, or that with a `fictitious` block.

    `space` is that of the model at one frequency.
    """

    def __init__(
        self, model: ResponseModel, space: Space, fictitious: FictitiousBlock | None
    ) -> None:
        self.model, self.space, self.period = model, space, float(model.dt or 0)
        (w, z), lines = space.shape, model.size
        plant: Matrices = model.inner.plant  # type: ignore[attr-defined]
        plant = (
            fictitious.plant
            if fictitious
            else plant.between(np.r_[: z + lines], np.r_[: w + lines])
        )
        self.packed, self.states = balanced(plant).packed(), len(plant.A)
        n, channels = self.states, channels_of(space.blocks)
        if fictitious:
            rows, cols = range(w + lines, plant.D.shape[1]), range(z + lines, len(plant.D))
            sources = range(space.width, space.width + 1 + fictitious.is_complex)
            channels.append(Group(-1, tuple(rows), tuple(cols), sources, True, grows=False))
        real = [own for own in channels if len(own.sources) == 1]
        #: The coordinate of a point that each column of a box stands for, after the frequency.
        self.sources = list(dict.fromkeys(own.sources.start for own in real))
        self._turn = 1j if fictitious and fictitious.is_imaginary else 1.0
        self.blocks = [own for own in channels if len(own.sources) > 1]
        self.delays = list(dict.fromkeys(model.delays))
        self._discs = [DataDiscs(block.data) for block in model.data]

        # In the order of `_spreads`.
        entries = [_SharedValue([*range(n)], [*range(n)])]
        for source in self.sources:
            copies = [own for own in real if own.sources.start == source]
            entries.append(
                _SharedValue([n + x.rows[0] for x in copies], [n + x.cols[0] for x in copies])
            )
        for delay in self.delays:
            own = [k for k, other in enumerate(model.delays) if other is delay]
            entries.append(_SharedValue([n + w + k for k in own], [n + z + k for k in own]))
        # An entry X[i, j] of the data drives the line i, and reads the line j.
        for i, j in model.closing.places[len(model.delays) :].tolist():
            entries.append(_SharedValue([n + w + i], [n + z + j]))
        self._group = np.repeat(np.arange(len(entries)), [len(own.rows) for own in entries])
        self._groups = 1.0 * (self._group == np.arange(len(entries))[:, None])
        self._rows = np.array([x for own in entries for x in own.rows], dtype=int)
        self._reads = np.array([x for own in entries for x in own.reads], dtype=int)
        self._lay_out_blocks()

        band = fictitious.band if fictitious else None
        self.band = (
            tuple(x / (self.period or 1) for x in band) if band else (0.0, model.closing.last)
        )
        #: The number of entries of M.
        self.size = (len(self._rows) + len(self._drives)) ** 2 + self.packed.size

    def _lay_out_blocks(self) -> None:
        """Put the full blocks after the scalars, in M and in the structure that balances it."""
        counts = [[len(own.rows) for own in self.blocks], [len(own.cols) for own in self.blocks]]
        self._drives, self._read_by = (np.repeat(np.arange(len(own)), own) for own in counts)
        self._block_rows = self.states + np.array([x for b in self.blocks for x in b.rows], int)
        self._block_reads = self.states + np.array([x for b in self.blocks for x in b.cols], int)
        k = len(self._rows)
        nodes = [Group(i, (i,), (i,), range(i, i + 1), False) for i in range(k)]
        for i in range(len(self.blocks)):
            rows, cols = (
                tuple((k + np.flatnonzero(own == i)).tolist())
                for own in (self._drives, self._read_by)
            )
            nodes.append(Group(k + i, rows, cols, range(k + i, k + i + 1), False))
        self._balance = Structure(nodes).balance

    def first_boxes(self, radius: float) -> FrequencyBoxes:
        """All perturbations up to `radius`, in octaves of frequency around the system's rates."""
        poles = np.linalg.eigvals(self.packed[: self.states, : self.states]) - bool(self.period)
        rates = [*np.abs(poles) / (self.period or 1), *(1 / own.nominal for own in self.delays)]
        rates = [rate for rate in rates if rate > 1e-9 * max(rates)] or [1.0]
        octaves = 2.0 ** np.arange(np.log2(min(rates)) - 4, np.log2(max(rates)) + 4)
        cuts = np.unique(
            np.clip([0, *octaves, self.model.closing.high, np.inf], self.band[0], self.band[1])
        )
        cuts = cuts if len(cuts) > 1 else np.repeat(cuts, 2)
        reach = np.array([radius if x < self.space.width else 1.0 for x in self.sources])
        reach = np.tile(reach, (len(cuts) - 1, 1))
        return FrequencyBoxes(
            np.column_stack([cuts[:-1], -reach]), np.column_stack([cuts[1:], reach])
        )

    def points(self, coordinates: Array) -> Array:
        """The points of `space` at some places in boxes, with the full blocks at zero."""
        points = np.zeros((len(coordinates), self.space.width + 1))
        points[:, self.sources] = coordinates[:, 1:]
        return points[:, :-1]

    def test(self, boxes: FrequencyBoxes, radius: float) -> tuple[Array, Array]:
        """Whether each box holds no zero, and how much each of its sides stands in the way."""
        m, scalars, shares = self._matrices(boxes, radius)
        is_finite, m = np.isfinite(m).all(axis=(1, 2)), finite(m)
        is_clear = (gain_is_small if self.blocks else determinant_is_nonzero)(m, scalars)
        k = len(self._rows)
        strengths = np.linalg.norm(m[:, :k], axis=2) * np.linalg.norm(m[:, :, :k], axis=1)
        blame = ((strengths @ self._groups.T)[:, None, :] @ shares)[:, 0]
        # A box that lies outside the ball of a vector holds no perturbation.
        nearest = self.points(np.clip(0.0, boxes.low, boxes.high))
        return (is_clear & is_finite) | (self.space.sizes(nearest) > radius), blame

    def worst_blocks(self, places: Array, radius: float) -> tuple[Array, Array]:
        """Points with their full blocks of size `radius` at their worst, and the loop gain then."""
        m = finite(self._matrices(FrequencyBoxes(places, places), radius)[0])
        k, points = len(self._rows), self.points(places)
        delta, gains = aligned_blocks(m[:, k:, k:], self._read_by, self._drives)
        for i, block in enumerate(self.blocks):
            if block.grows:
                value = radius * delta[:, self._drives == i][:, :, self._read_by == i]
                flat = np.ascontiguousarray(value).reshape(len(places), -1)
                points[:, block.sources] = flat.view(float) if block.is_complex else flat.real
        return points, gains

    def times(self, delay: ExactDelay, boxes: FrequencyBoxes) -> Enclosure:
        """Bounds on a delay over each box."""

        def leaf(x: float | Coordinate) -> Enclosure:
            if not isinstance(x, Coordinate):
                return Enclosure(x, x)
            return Enclosure(boxes.low[:, self._side(x)], boxes.high[:, self._side(x)])

        ends = fold(delay.time, leaf, lambda formula, parts: image(formula.function, parts))
        return Enclosure(*(end + np.zeros(len(boxes.low)) for end in ends))

    def _side(self, coordinate: Coordinate) -> int:
        return 1 + self.sources.index(self.model.column(coordinate))

    def _spreads(self, boxes: FrequencyBoxes) -> tuple[list[ValueSet], Array]:
        """The values of each group of scalars, and each side's share in their spread."""
        middle, half = (boxes.low + boxes.high) / 2, (boxes.high - boxes.low) / 2
        low, high = boxes.low[:, 0], boxes.high[:, 0]
        is_tail = np.isinf(high)
        shares = np.zeros((len(low), len(self._groups), half.shape[1]))
        shares[:, : half.shape[1]] = np.eye(half.shape[1])
        if self.period:
            spreads = [arc(-high * self.period, -low * self.period)]
        else:  # The last box reaches infinity. Its variable is 1 / s.
            ends = [np.where(is_tail, -0.5j / low, 1j * own[:, 0]) for own in (middle, half)]
            spreads = [ValueSet.segment(*ends)]
        for side, source in enumerate(self.sources, 1):
            turn = self._turn if source == self.space.width else 1.0
            spreads.append(ValueSet.segment(turn * middle[:, side], turn * half[:, side]))
        for delay in self.delays:
            shortest, longest = np.maximum(self.times(delay, boxes), 0.0)
            lags = low * shortest, np.where(is_tail, np.inf, high * longest)
            own = shares[:, len(spreads)]
            sides = sorted({self._side(x) for x in delay.reads})
            # Cutting the last box leaves the phase as free as it was.
            by_time = np.where(
                is_tail, 0.0, low * (longest - shortest) / (lags[1] - lags[0] + 1e-300)
            )
            own[:, 0] = np.where(is_tail, delay.is_average, 1 - by_time)
            own[:, sides] = by_time[:, None] * _fractions(self._effects(delay, boxes, sides))
            spreads.append((average if delay.is_average else arc)(*lags))
        shares[:, len(spreads) :, 0] = (low < self.model.closing.high * 1e3)[:, None]
        for discs in self._discs:
            spreads += discs.spreads(low, high)
        return spreads, shares

    def _effects(self, delay: ExactDelay, boxes: FrequencyBoxes, sides: list[int]) -> Array:
        """How far a delay ranges along each of some sides, through the middle of each box."""
        effects = np.ones((len(boxes.low), len(sides)))
        middle = (boxes.low + boxes.high) / 2
        for k, side in enumerate(sides if len(sides) > 1 else ()):
            is_free = np.arange(middle.shape[1]) == side
            line = FrequencyBoxes(*(np.where(is_free, end, middle) for end in boxes))
            effects[:, k] = self.times(delay, line).radius + 1e-9 * (line.high - line.low)[:, side]
        return effects

    def _matrices(self, boxes: FrequencyBoxes, radius: float) -> tuple[Array, BoxScalars, Array]:
        """Balanced matrices M for a Δ of size 1, its scalars, and the `shares` of `_spreads`."""
        spreads, shares = self._spreads(boxes)
        centres, slopes, loose, sizes = (
            np.transpose(own)[:, self._group] for own in zip(*spreads, strict=True)
        )
        n, unknowns = self.states, self.packed.shape[1]
        is_tail = np.isinf(boxes.high[:, 0])[:, None, None]
        # A state's equation is s x = A x + B w, or in the last box x = (A x + B w) / s.
        reads = np.tile(self.packed[self._reads] + 0j, (len(centres), 1, 1))
        reads[:, :n] = np.where(is_tail, self.packed[:n], -np.eye(n, unknowns))
        enters = np.eye(unknowns)[:, self._rows]
        equations = np.eye(unknowns) - enters @ (centres[:, :, None] * reads)
        equations[:, :n] -= np.where(is_tail, 0.0, np.eye(n, unknowns) + self.packed[:n])

        block_sizes = np.array([radius if own.grows else 1.0 for own in self.blocks])
        block_reads = block_sizes[self._read_by, None] * self.packed[self._block_reads]
        rows = np.hstack([sizes[:, :, None] * reads, np.tile(block_reads, (len(reads), 1, 1))])
        columns = np.hstack([enters, np.eye(unknowns)[:, self._block_rows]]) + 0j
        m = rows @ solve(equations, np.tile(columns, (len(reads), 1, 1)))
        for _ in range(2):
            outputs, inputs = self._balance(np.abs(finite(m)) + 1e-150)
            m = m * outputs[:, :, None] / inputs[:, None, :]
        if len(self.blocks) > 1:
            k = len(self._rows)
            seen = finite(m[:, k:, k:])
            tight = np.flatnonzero(frobenius(seen) > _TIGHT)
            scales = block_scalings(seen[tight], self._read_by, self._drives)
            m[tight, k:] *= scales[:, self._read_by, None]
            m[tight, :, k:] /= scales[:, None, self._drives]
        sizes = np.where(sizes > 0, sizes, 1.0)
        return m, BoxScalars(slopes / sizes, loose / sizes, self._groups), shares


def _fractions(parts: Array) -> Array:
    return parts / (parts.sum(axis=1, keepdims=True) + 1e-300)
