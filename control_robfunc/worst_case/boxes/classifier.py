"""Which part of a box of parameters meets a specification, which fails it, and what is left."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from ..._clock import Clock
from ..._types import Array, Timebase
from ...kernels.constants import EPS
from ...lti.boundaries import Boundary, curves_of
from ...lti.regions import Region, stability_boundaries
from ...lti.statespace import Matrices
from ...models.lft_model import LFTModel
from ...models.model import Model
from ...models.plant_model import PlantModel
from ...specs.conditions import Condition, FictitiousBlock
from ...specs.poles import Stable
from ...specs.specification import AllOf, Judge, Specification, bind
from ...uncertainty.formula import Coordinate
from ..structured.characteristic import PER_TERM, on_curve
from .cuts import Cuts, cuts_of, joined, open_coefficients
from .determinants import Laplace, Minor, bordered_polynomials, minors_within
from .entries import OPAQUE, Diagonal, Entries, HeldLayout, NoProofError
from .functions import Functions
from .inequalities import Inequality, block_inequalities, pole_inequalities, values_at
from .taylor import Products, TaylorArithmetic, magnitude

#: The most parameters, states and lines of scalars together, and coefficients of the polynomials.
_MOST_PARAMETERS, _MOST_LINES, _MOST_TERMS = 24, 80, 250_000
#: The most signals on the shorter side of a gain limit, and on both sides together.
_MOST_SIGNALS = 4, 10
#: The coefficients of one Taylor model on all boxes of a batch. Three such fit the cache.
_BATCH_TERMS = 10_000
#: The most numbers in one array of Taylor models.
_BATCH_NUMBERS = 2_000_000
_NO_STATES = "boxes do not cover an exact delay in continuous time, or measured data"


class Boxes(NamedTuple):
    """Ranges of the offsets of the parameters, with a row for each box."""

    low: Array
    high: Array
    #: Which pieces of which inequalities are not yet proved on it.
    is_open: Array

    def take(self, rows: Array | slice) -> "Boxes":
        """Some of the boxes."""
        return Boxes(*(part[rows] for part in self))

    def frame(self) -> tuple[Array, Array]:
        """Centres and half-widths, such that ξ ∈ [-1, 1]ᵈ covers each box."""
        centres = self.low / 2 + self.high / 2
        return centres, np.maximum(self.high - centres, centres - self.low) * (1 + 4 * EPS)

    def at(self, xi: Array) -> Array:
        """The offsets at one ξ for each box."""
        centres, halves = self.frame()
        return np.clip(centres + halves * xi, self.low, self.high)

    def below(self, normals: Array, levels: Array) -> "Boxes":
        """The least boxes around the parts where a·ξ ≤ level.

        There |aᵢ| (±ξᵢ + 1) ≤ level + ‖a‖₁, with the sign of aᵢ.
        """
        (centres, halves), sizes = self.frame(), np.abs(normals)
        room = np.maximum(levels + sizes.sum(axis=1), 0)[:, None] + 1e-12
        ends = halves * (room / np.maximum(sizes, 1e-300) - 1) + 4 * EPS * (abs(centres) + halves)
        low = np.where(normals < 0, np.clip(centres - ends, self.low, self.high), self.low)
        high = np.where(normals > 0, np.clip(centres + ends, self.low, self.high), self.high)
        return self._replace(low=low, high=high)

    def halved(self, axes: Array, middles: Array) -> "Boxes":
        """Each box cut in two across its own axis, at that one of its `middles`."""
        at, low, high = (np.arange(len(axes)), axes), self.low.copy(), self.high.copy()
        low[at] = high[at] = middles[at]
        return joined([self._replace(high=high), self._replace(low=low)])


class BoxClassifier:
    """The inequalities of one specification on one model.

    Making it is quick, and raises `NoProofError` if boxes do not suit. The polynomials are formed
    when they are first needed. They cover exact delays up to the size `reach`, at least.
    """

    def __init__(self, model: Model, spec: Specification, clock: Clock, reach: float = 1.0) -> None:
        if not isinstance(model, PlantModel):
            raise NoProofError(OPAQUE if model.has_states else _NO_STATES)
        self.model, self.spec, self.clock = model, spec, clock
        space = model.space
        Diagonal(model)  # What stands in the way of every proof is named first.
        # Conditions ask only for M, which a model with derived blocks has too.
        conditions = {part: part.conditions(cast(LFTModel, model)) for part in spec.parts()}
        for part, own in conditions.items():
            if own is None:
                raise NoProofError(f"there is no worst-case theory for {part!r}")
        self._conditions = {part: own or () for part, own in conditions.items()}
        listed = [own for group in self._conditions.values() for own in group]
        self._blocks = [own for own in listed if isinstance(own, FictitiousBlock)]
        self._boundaries = _boundaries(listed, model)
        # A further past input is one more pole at the origin, which must not count as a failure.
        has_origin = all(edge.depth(np.zeros(1, complex)) > 0 for edge in self._boundaries)
        self.diagonal = Diagonal(model, reach if has_origin else 0.0)
        self._delays = list(dict.fromkeys(self.diagonal.delays))

        keys = {k: key for key, k in model.annotations.positions.items()}
        real = [(k, block) for k, block in enumerate(space.blocks) if block.is_box]
        entries = [(k, block, entry) for k, block in real for entry in range(block.width)]
        self._variables = {
            Coordinate(keys.get(k, space.names[k]), entry): variable
            for variable, (k, _, entry) in enumerate(entries)
        }
        #: For each variable, its column in a point, and the skew of its offset.
        self.columns = np.array([space.slices[k].start + entry for k, _, entry in entries], int)
        self.skews = np.array([getattr(block, "skew", 0.0) for _, block, _ in entries], float)
        self._check()

    def _check(self) -> None:
        """Refuse what the inequalities do not cover, or is too large for them."""
        discs, plant = self.diagonal.complex, self.model.plant
        others = [block for block in self.model.space.blocks if not block.is_box]
        if len(others) > min(len(discs), 1) or any(
            min(block.shape) > 1 or block.known_ball is None or block.known_ball.pieces > 1
            for block, _, _ in discs
        ):
            raise NoProofError(
                "besides real scalars there can be one complex or dynamic block, with one input "
                "or one output, used once"
            )
        if any(part.imag.any() for part in plant):
            raise NoProofError("the system has complex coefficients")
        if not 0 < self.columns.size <= _MOST_PARAMETERS:
            raise NoProofError(f"boxes take 1 to {_MOST_PARAMETERS} real parameters")
        if any(boundary.mobius() is None for boundary in self._boundaries):
            raise NoProofError("a limit on damping in discrete time is not a line or a circle")
        shapes = [self._shape_of(block) for block in self._blocks]
        for block, shape in zip(self._blocks, shapes, strict=True):
            if shape != (1, 1) and (discs or not block.is_complex):
                raise NoProofError("beside a complex block, a limit must be on one channel")
            if block.band and not block.is_complex:
                raise NoProofError("a real fictitious block must hold at all frequencies")
            if min(shape) > _MOST_SIGNALS[0] or sum(shape) > _MOST_SIGNALS[1]:
                raise NoProofError("the limit on the gain is between too many signals")
        copies = [own.inputs.size for own in self.diagonal.scalars]
        lines = len(plant.A) + self.diagonal.further_states + sum(copies)
        terms = math.prod(own + 1 for own in copies) * (len(plant.A) + 1)
        terms *= max((math.comb(sum(shape), shape[0]) for shape in shapes), default=1)
        if lines > _MOST_LINES or terms > _MOST_TERMS or terms * len(self._held) > _MOST_TERMS:
            raise NoProofError(
                f"the characteristic polynomial is too large: there are {len(plant.A)} states, and "
                f"{self.columns.size} parameters in {sum(copies)} places"
                + (" besides those behind the hold" if self.diagonal.held else "")
            )

    @cached_property
    def arithmetic(self) -> TaylorArithmetic:
        """Cubic models if affordable. They hold on far larger boxes than quadratic ones."""
        return TaylorArithmetic(self.columns.size, 3 if self.columns.size <= 8 else 2)

    @property
    def is_slow(self) -> bool:
        """Whether the model is so large that scalings, if they apply, are likely to do better."""
        return not self.diagonal.held and (self.columns.size > 7 or len(self.model.plant.A) > 20)

    @cached_property
    def batch_size(self) -> int:
        """How many boxes to classify at once. It does not depend on the machine."""
        terms = len(self.arithmetic.degrees)
        cells = [own.pieces * math.prod(own.shape) for own in self._inequalities]
        models = max(len(self._features), len(self._held), *cells)
        return int(np.clip(min(_BATCH_TERMS, _BATCH_NUMBERS // models) // terms, 2, 512))

    def whole(self, low: Array, high: Array) -> Boxes:
        """Boxes on which nothing is known yet."""
        count = sum(own.pieces for own in self._inequalities) + len(self._delays)
        return Boxes(low, high, np.ones((len(low), count), dtype=bool))

    def points(self, offsets: Array) -> Array:
        """The points of the model's space, with any complex block at zero."""
        space = self.model.space
        points = space.stretch(space.nominal().repeat(len(offsets), axis=0), 0.0)
        points[:, self.columns] = offsets / (1 + self.skews * offsets)
        return points

    def sizes(self, boxes: Boxes) -> tuple[Array, Array]:
        """The least and the largest size in each box, rounded outwards."""
        low, high = (ends / (1 + self.skews * ends) for ends in boxes[:2])
        inner = np.maximum(np.maximum(low, -high), 0).max(axis=1)
        return inner * (1 - 1e-14), np.maximum(-low, high).max(axis=1) * (1 + 1e-14)

    def features(self, boxes: Boxes) -> tuple[Array, Functions]:
        """The Taylor models in which all polynomials are linear, and those of any formula."""
        offsets = self.arithmetic.coordinates(*boxes.frame())

        def variable(coordinate: Coordinate) -> tuple[Array, float]:
            k = self._variables[coordinate]
            return offsets[k], self.skews[k]

        functions = Functions(self.arithmetic, len(boxes.low), variable)
        return self._feature_models(Entries(functions)), functions

    def pole_values(self, omega: Array) -> tuple[Array, Array]:
        """The polynomial of the poles at some frequencies, and bounds on its rounding errors.

        The axes are (frequency, minor of the complex block, real or imaginary part, feature).
        """
        dt, table = self.model.dt, self._tables[0][:, :, self._features]
        parts = next(self._on_curves(table, stability_boundaries(dt)))[0][:, 0]
        return values_at(parts, _places(omega * (dt or 1), dt))

    def cut(self, boxes: Boxes, radius: float = 0.0) -> tuple[Cuts, Boxes]:
        """The cuts, and the boxes with what is now proved. A complex block has that `radius`."""
        if len(boxes.low) > self.batch_size:
            rows = np.array_split(np.arange(len(boxes.low)), 2)
            cuts, halves = zip(*(self.cut(boxes.take(own), radius) for own in rows), strict=True)
            return joined(cuts), joined(halves)
        arithmetic, (features, functions) = self.arithmetic, self.features(boxes)
        sized, found, start = (features, magnitude(features)), [], 0
        is_open = np.zeros_like(boxes.is_open)
        for inequality in [*self._inequalities, *self._delays]:
            self.clock.check()
            pieces = inequality.pieces if isinstance(inequality, Inequality) else 1
            is_wanted = boxes.is_open[:, start : start + pieces].T
            piece, box = np.nonzero(is_wanted)
            if box.size:
                if isinstance(inequality, Inequality):
                    table = inequality.coefficients(arithmetic, sized, is_wanted, radius)
                else:  # A negative delay is a failure.
                    table = functions.of(inequality.time)[None, None, :, box]
                own = open_coefficients(arithmetic, table, functions.kinks[box])
                is_open[box[own.cell], start + piece[own.cell]] = True
                found.append(own._replace(cell=box[own.cell]))
            start += pieces
        return cuts_of(joined(found), len(is_open)), boxes._replace(is_open=is_open)

    def passes(self, offsets: Array) -> Array:
        """The verdict at points where all inequalities hold, by the reference path.

        Given stability, they settle a fictitious scalar or vector. Of a matrix they leave open how
        many singular values are above the limit, and of the poles how many are outside.
        """
        return self._judge.passes(self.model.batch(self.points(offsets)))

    @cached_property
    def _judge(self) -> Judge:
        parts = [
            part
            for part, conditions in self._conditions.items()
            if any(isinstance(own, Region) or min(self._shape_of(own)) > 1 for own in conditions)
        ]
        return bind(AllOf((*[Stable()] * bool(self._blocks), *parts)), self.model, None)

    def _shape_of(self, block: FictitiousBlock) -> tuple[int, int]:
        """The inputs and the outputs of M that are those of a fictitious block."""
        shared = np.subtract(self.model.plant.D.shape, self.model.loop.outer.D.shape)
        outputs, inputs = np.subtract(block.plant.D.shape, shared).tolist()
        return inputs, outputs

    @cached_property
    def _held_layout(self) -> HeldLayout:
        plants = [self.model.plant, *(block.plant for block in self._blocks)]
        return self.diagonal.held_layout(plants)

    @cached_property
    def _held(self) -> list[Minor]:
        """The minors of the part of Δ that belongs to holds."""
        return minors_within(self._held_layout.numbers >= 0)

    def _polynomials(self, plant: Matrices, shape: tuple[int, int]) -> Array:
        """By minor of the complex block, minor of a fictitious one, feature and power of s."""
        scalars, (*held, numbers, _) = self.diagonal.scalars, self._held_layout
        discs = [own[1:] for own in self.diagonal.complex]
        sides = zip(plant.D.shape[::-1], shape, strict=True)
        lines = [*((own.inputs, own.outputs) for own in scalars), held, *discs]
        lines.append([np.arange(side - own, side) for side, own in sides])
        inputs, outputs = (np.concatenate(own) for own in zip(*lines, strict=True))
        disc = (discs[0][0].size, discs[0][1].size) if discs else (0, 0)
        of_disc = _full_minors(disc, numbers.shape)
        of_block = _full_minors(shape, np.add(numbers.shape, disc).tolist())
        minors = [c.joined(a).joined(b) for a in of_disc for b in of_block for c in self._held]
        ordered = Matrices(*map(np.real, self.diagonal.prepared(plant).between(outputs, inputs)))
        copies = [own.inputs.size for own in scalars]
        table = bordered_polynomials(ordered, copies, minors, self.clock)
        return table.reshape(len(of_disc), len(of_block), -1, table.shape[-1])

    @cached_property
    def _tables(self) -> list[Array]:
        """The polynomials of the poles, and then those of each fictitious block."""
        return [
            self._polynomials(self.model.plant, (0, 0)),
            *(self._polynomials(own.plant, self._shape_of(own)) for own in self._blocks),
        ]

    @cached_property
    def _features(self) -> Array:
        """The products of a held minor and powers of the scalars that occur, in flat numbering."""
        is_used = np.any([(table != 0).any(axis=(0, 1, 3)) for table in self._tables], axis=0)
        is_used[0] = True
        return np.flatnonzero(is_used)

    @cached_property
    def _inequalities(self) -> list[Inequality]:
        poles, *others = (table[:, :, self._features] for table in self._tables)
        found: list[Inequality] = []
        for parts, is_counterclockwise in self._on_curves(poles, self._boundaries):
            found += pole_inequalities(parts, is_counterclockwise)
        for block, table in zip(self._blocks, others, strict=True):
            sizes = [len(own.rows) for own in _full_minors(self._shape_of(block), (0, 0))]
            for parts, turn in self._on_curves(table, stability_boundaries(self.model.dt)):
                first, last = _places(np.array(block.band or (0, math.inf)), self.model.dt)
                found += block_inequalities(parts, sizes, block, turn, (first, last))
        return found

    def _on_curves(self, table: Array, edges: Sequence[Boundary]) -> Iterator[tuple[Array, bool]]:
        """A table along each half of some boundaries, and whether the inside is on its left.

        The mirror image of a half is left out. The system is real, and every block holds the
        conjugate of each of its values.
        """
        first_halves = [boundary.halves()[0] for boundary in edges]
        for curve in curves_of(edges, symmetric=True):
            self.clock.check(seconds=PER_TERM * table.size * table.shape[-1] / 4)
            yield np.moveaxis(on_curve(table, curve), 0, 2), curve in first_halves

    @cached_property
    def _feature_plan(self) -> tuple[Laplace, list[Products]]:
        """The held minors, and for each scalar how its powers multiply the products so far."""
        counts = [len(self._held), *(own.inputs.size + 1 for own in self.diagonal.scalars)]
        steps, wanted = [], self._features
        for count in counts[:0:-1]:
            earlier, left = np.unique(wanted // count, return_inverse=True)
            steps.append(Products.of(np.arange(wanted.size), left, wanted % count))
            wanted = earlier
        return Laplace((self._held[k] for k in wanted), self._held_layout.numbers), steps[::-1]

    def _feature_models(self, entries: Entries) -> Array:
        arithmetic, (laplace, steps) = self.arithmetic, self._feature_plan
        one = arithmetic.constant(np.ones(1), entries.boxes)
        held = np.concatenate([one[:0], *map(entries.held, self.diagonal.held)])
        features = laplace.of_models(arithmetic, held * self._held_layout.factors[:, None, None])
        scalars = [entries.scalar(own) for own in self.diagonal.scalars]
        for scalar, products in zip(scalars, steps, strict=True):
            powers = [one[0], scalar]
            while len(powers) <= products.plan[:, 2].max():
                powers.append(arithmetic.times(powers[-1], powers[1]))
            features = arithmetic.bilinear(products, features, np.array(powers))
        # A sample fails if any entry is undefined, even one that the polynomials do not have.
        is_defined = np.isfinite([*held[:, -1], *(own[-1] for own in scalars)]).all(axis=0)
        features[:, -1, ~is_defined] = np.inf
        return features


def split_axes(blame: Array, widths: Array) -> Array:
    """The variable across which to halve each box, given its `widths` as parts of the whole.

    Each has a little blame for its width, so that no side stays long for ever.
    """
    return (np.nan_to_num(blame) + 1e-3 * widths / widths.max(axis=1)[:, None]).argmax(axis=1)


def _places(frequencies: Array, dt: Timebase) -> Array:
    """The values of y at some frequencies, which are in radians per sample if they are discrete."""
    if not dt:
        return frequencies
    is_nyquist = frequencies >= np.pi * (1 - 1e-14)
    return np.where(is_nyquist, np.inf, np.tan(np.minimum(frequencies, np.pi) / 2))


def _boundaries(conditions: Sequence[Condition], model: Model) -> list[Boundary]:
    """Those of the regions. A fictitious block presupposes stability."""
    regions = [own for own in conditions if isinstance(own, Region)]
    edges = [edge for region in regions for edge in region.boundaries(model.dt)]
    return edges + list(stability_boundaries(model.dt)) * (len(regions) < len(conditions))


def _full_minors(shape: Sequence[int], corner: Sequence[int]) -> list[Minor]:
    """All minors, by rising size, of a full block that starts at some row and column."""
    pattern = np.pad(np.ones(shape, dtype=bool), [(corner[0], 0), (corner[1], 0)])
    return sorted(minors_within(pattern), key=lambda minor: len(minor.rows))
