"""The real entries of a model's Δ as Taylor models of its parameters, also behind a hold.

The variable of a parameter is its physical offset u = δ / (1 - skew δ), in which the model is as
simple as it was written. On a line w = δz, that is w = u (z - skew w).
"""

from typing import NamedTuple

import numpy as np

from ..._types import Array
from ...lti.discretization import Hold
from ...lti.statespace import Matrices
from ...models.derived_model import DerivedModel, Quantity
from ...models.plant_model import PlantModel
from ...models.sampled import SampledBlock, SampledPlant
from ...uncertainty.block import Block
from ...uncertainty.formula import Coordinate, Term, fold
from ...uncertainty.intervals import Enclosure, NoEnclosureError, image
from .functions import Functions
from .taylor import TaylorArithmetic, added, scaled

OPAQUE = (
    "no proof can see into rf.derived, a ufunc with no known bounds near the nominal values, or a "
    "function that builds the model"
)


class NoProofError(Exception):
    """Boxes do not suit a problem. The message says why, as a clause."""


class ScalarEntry(NamedTuple):
    """A number that stands on the diagonal of Δ, at some inputs and outputs of M."""

    source: Coordinate | Quantity
    inputs: Array
    outputs: Array
    skew: float = 0.0


class Diagonal:
    """The blocks of a model's Δ, sorted by kind."""

    def __init__(self, model: PlantModel) -> None:
        delta = model.delta if isinstance(model, DerivedModel) else model.space
        keys = {model.space.names[k]: key for key, k in model.annotations.positions.items()}
        self.scalars: list[ScalarEntry] = []
        #: The blocks of plants behind a hold, and the (input, output, coordinate) of their entries.
        self.held: list[SampledBlock] = []
        self.held_entries: list[tuple[int, int, int]] = []
        #: The complex and dynamic blocks, each with its inputs and outputs.
        self.complex: list[tuple[Block, Array, Array]] = []
        for block, rows, cols in zip(delta.blocks, delta.row_slices, delta.col_slices, strict=True):
            inputs, outputs = np.r_[rows], np.r_[cols]
            if isinstance(block, Quantity):
                _check_formula(block.formula)
                self.scalars.append(ScalarEntry(block, inputs, outputs))
            elif isinstance(block, SampledBlock):
                self._add_held(block, inputs, outputs)
            elif block.kind == "placeholder":
                raise NoProofError(OPAQUE)
            elif block.is_box:
                key, skew = keys.get(str(block.name), str(block.name)), getattr(block, "skew", 0.0)
                for entry in range(block.width):
                    own = np.s_[entry :: block.width]
                    coordinate = Coordinate(key, entry)
                    self.scalars.append(ScalarEntry(coordinate, inputs[own], outputs[own], skew))
            elif block.is_complex or block.kind == "dynamic":
                self.complex.append((block, inputs, outputs))
            else:
                raise NoProofError(f"the block {block.name!r} is not a box of real numbers")

    def _add_held(self, block: SampledBlock, inputs: Array, outputs: Array) -> None:
        if not isinstance(block.plant.rule, Hold):
            raise NoProofError("a dynamic block is sampled, beside a hold")
        inner = Diagonal(block.plant.model)
        if inner.complex:
            raise NoProofError(f"the block {inner.complex[0][0].name!r} is behind a hold (c2d)")
        rows, cols, sources, _ = block.placement()
        sources = sources + sum(own.width for own in self.held)
        self.held.append(block)
        self.held_entries += np.column_stack([inputs[rows], outputs[cols], sources]).tolist()

    def in_offsets(self, plant: Matrices) -> Matrices:
        """M as the offsets see it."""
        d = plant.D.copy()
        for scalar in self.scalars:
            d[scalar.outputs, scalar.inputs] -= scalar.skew
        return plant._replace(D=d)


class Entries:
    """The Taylor models of the entries of Δ on some boxes."""

    def __init__(self, functions: Functions) -> None:
        self.functions, self.boxes = functions, functions.boxes
        self.arithmetic: TaylorArithmetic = functions.arithmetic
        self._sampled: dict[int, Array] = {}

    def scalar(self, entry: ScalarEntry) -> Array:
        """The offset of a parameter, or the δ of a quantity."""
        source = entry.source
        if isinstance(source, Coordinate):
            return self.functions.variable(source)[0]
        change = added(self.functions.of(source.formula), self._constant(-source.nominal))
        return scaled(change, 1 / source.scale)

    def held(self, block: SampledBlock) -> Array:
        """The coordinates of a block of a plant behind a hold."""
        plant = block.plant
        # The two blocks of one plant share its model, and so its exponential.
        key = hash((id(plant.model), plant.rule))
        if key not in self._sampled:
            self._sampled[key] = self._deviations(plant)
        return self._sampled[key][plant.masks[block.part]]

    def _constant(self, values: Array | float) -> Array:
        return self.arithmetic.constant(values, self.boxes)

    def _deviations(self, plant: SampledPlant) -> Array:
        """``[[Ad - I, Bd], [Cd, Dd]]`` less its nominal value, in the states of `Hold.convert`."""
        assert isinstance(plant.rule, Hold)
        packed, n = self.closed(plant.model), len(plant.model.plant.A)
        inputs = packed.shape[1] - n
        top = scaled(packed[:n], plant.rule.period)
        if plant.rule.order:
            # The slope of the input is one more state.
            padded = self._constant(np.eye(n + inputs, n + 2 * inputs, inputs))
            padded[:n] = 0
            padded[:n, : n + inputs] = top
            top = padded
        exponential = self.arithmetic.exponential(top)
        shift = self._constant(-np.eye(n, n + inputs))
        packed[:n] = added(exponential[:n, : n + inputs], shift)
        if plant.rule.order:
            ramp = self.arithmetic.matmul(packed[:, :n], exponential[:n, n + inputs :])
            packed[:, n:] = added(packed[:, n:], ramp)
        return added(packed, self._constant(-plant.nominal))

    def closed(self, model: PlantModel) -> Array:
        """``[[A, B], [C, D]]`` of a model whose Δ is diagonal.

        Closing line k by x adds ``M[i, k] · x / (1 - M[k, k] x) · M[k, j]`` to each other entry.
        """
        diagonal, n = Diagonal(model), len(model.plant.A)
        packed = diagonal.in_offsets(model.plant).packed().real
        matrix, is_present = self._constant(packed), packed != 0
        rows_left, cols_left = (np.ones(side, dtype=bool) for side in packed.shape)
        for entry in diagonal.scalars:
            value = self.scalar(entry)
            for row, col in zip(n + entry.outputs, n + entry.inputs, strict=True):
                rows_left[row] = cols_left[col] = False
                driven = np.flatnonzero(is_present[:, col] & rows_left)
                read = np.flatnonzero(is_present[row] & cols_left)
                loop = matrix[row, col]
                gain = self.functions.closed(value, loop) if is_present[row, col] else value
                if driven.size and read.size:
                    column = self.arithmetic.times(matrix[driven, col], gain)
                    paths = self.arithmetic.times(column[:, None], matrix[row, read])
                    block = np.ix_(driven, read)
                    matrix[block], is_present[block] = added(matrix[block], paths), True
        return matrix[np.ix_(rows_left, cols_left)]


def _check_formula(term: Term) -> None:
    """Refuse a formula that has no bounds even next to the nominal values."""
    try:
        fold(
            term,
            lambda x: Enclosure(-1e-6, 1e-6) if isinstance(x, Coordinate) else Enclosure(x, x),
            lambda formula, parts: image(formula.function, parts),
        )
    except NoEnclosureError:
        raise NoProofError(OPAQUE) from None
