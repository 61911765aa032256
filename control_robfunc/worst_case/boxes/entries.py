"""The real entries of a model's Δ as Taylor models of its parameters, also behind a hold.

The variable of a parameter is its physical offset u = δ / (1 - skew δ), in which the model is as
simple as it was written. On a line w = δz, that is w = u (z - skew w).
"""

from typing import NamedTuple

import numpy as np

from ..._types import Array
from ...lti.delayed_hold import PastInput
from ...lti.discretization import Hold
from ...lti.statespace import Matrices
from ...models.delayed_plant import DelayedPlant
from ...models.delays import Delay, ExactDelay
from ...models.derived_model import Quantity
from ...models.plant_model import PlantModel
from ...models.sampled import SampledPlant
from ...models.system_block import SystemBlock
from ...uncertainty.block import Block
from ...uncertainty.formula import Coordinate, Term
from ...uncertainty.intervals import NoEnclosureError, formula_range
from .functions import Functions
from .held_delays import delayed_matrices, excess_of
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


class HeldBlock(NamedTuple):
    """Some entries of the matrices of a plant behind a hold."""

    plant: SampledPlant
    #: The entries, among which are those in the columns of further past inputs.
    mask: Array
    #: How many further past values there are of each input.
    excess: Array


class HeldLayout(NamedTuple):
    """The part of Δ that belongs to holds, as one matrix."""

    #: The inputs and the outputs of M that it uses.
    inputs: Array
    outputs: Array
    #: The coordinate at each of its entries, or -1, and a power of two to multiply each by.
    numbers: Array
    factors: Array


class Diagonal:
    """The blocks of a model's Δ, sorted by kind.

    An exact delay behind a hold gets further past inputs if it needs them up to the size `reach`.
    Each is one more state and one more output of M, which go last, and so have negative indices.
    """

    def __init__(self, model: PlantModel, reach: float = 0.0) -> None:
        #: The blocks themselves. They are those of the space if Δ is linear in the point.
        self.delta = delta = getattr(model, "delta", model.space)
        keys = {model.space.names[k]: key for key, k in model.annotations.positions.items()}
        self.scalars: list[ScalarEntry] = []
        #: The blocks of plants behind a hold, and the (input, output, coordinate) of their entries.
        self.held: list[HeldBlock] = []
        self.held_entries: list[tuple[int, int, int]] = []
        #: For each further past input, the output of M that it delays; or -1 for the one before it.
        self._further: list[int] = []
        #: The delays whose time is uncertain.
        self.delays: list[Delay | ExactDelay] = [
            own for own in model.annotations.delays if own.reads
        ]
        #: The complex and dynamic blocks, each with its inputs and outputs.
        self.complex: list[tuple[Block, Array, Array]] = []
        for block, rows, cols in zip(delta.blocks, delta.row_slices, delta.col_slices, strict=True):
            inputs, outputs = np.r_[rows], np.r_[cols]
            if isinstance(block, Quantity):
                _check_formula(block.formula)
                self.scalars.append(ScalarEntry(block, inputs, outputs))
            elif isinstance(block, SystemBlock):
                self._add_held(block, inputs, outputs, reach)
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

    def _add_held(self, block: SystemBlock, inputs: Array, outputs: Array, reach: float) -> None:
        plant = _seen_into(block)
        mask, excess = plant.masks[block.part], np.zeros(0, dtype=int)
        lines = np.full((block.repeat, mask.shape[1]), -1)
        lines[:, block.cols] = outputs.reshape(block.repeat, -1)
        if isinstance(plant, DelayedPlant):
            self.delays += [delay for delay in plant.delays if delay.reads]
            excess = excess_of(plant, reach) * (block.repeat == 1)
            has_inputs = mask[:, -plant.depths.size :].any(axis=1, keepdims=True)
            for k in np.flatnonzero(excess):
                oldest = plant._hold.states + plant.past.index(PastInput(int(k), plant.depths[k]))
                mask = np.hstack([mask, has_inputs.repeat(excess[k], axis=1)])
                first = len(self._further)
                if has_inputs.any():
                    self._further += [lines[0, oldest], *[-1] * (excess[k] - 1)]
                lines = np.hstack([lines, [-1 - first - np.arange(excess[k])]])
        rows, cols = np.nonzero(mask)
        sources = sum(own.mask.sum() for own in self.held) + np.arange(rows.size)
        self.held.append(HeldBlock(plant, mask, excess))
        for driven, read in zip(inputs.reshape(block.repeat, -1), lines, strict=True):
            entries = driven[np.searchsorted(block.rows, rows)], read[cols], sources
            self.held_entries += np.column_stack(entries).tolist()

    def held_layout(self, plants: list[Matrices]) -> HeldLayout:
        """Lay the entries out, and merge the columns that read one signal in all `plants`.

        The rates and the outputs of a plant are two blocks, which both read its states. As one
        matrix they have far fewer minors.
        """
        entries = np.array(self.held_entries, int).reshape(-1, 3)
        (inputs, rows), (outputs, cols) = (
            np.unique(own, return_inverse=True) for own in entries.T[:2]
        )
        numbers = np.full((inputs.size, outputs.size), -1)
        numbers[rows, cols] = entries[:, 2]
        factors, is_kept = np.ones(numbers.max(initial=-1) + 1), np.ones(outputs.size, dtype=bool)
        if factors.size < len(entries):  # A plant that is used twice has one factor for both.
            return HeldLayout(inputs, outputs, numbers, factors)
        signals = np.hstack([part[outputs] for own in plants for part in self.prepared(own)[2:]])
        exponents = np.frexp(np.abs(signals).max(axis=1, initial=0))[1]
        first_of: dict[bytes, int] = {}
        for col, signal in enumerate(np.ldexp(signals.real, -exponents[:, None]) + 0.0):
            first, is_used = first_of.setdefault(signal.tobytes(), col), numbers[:, col] >= 0
            if (numbers[is_used, first] < 0).all():
                numbers[is_used, first], is_kept[col] = numbers[is_used, col], False
                factors[numbers[is_used, col]] = 2.0 ** int(exponents[col] - exponents[first])
        return HeldLayout(inputs, outputs[is_kept], numbers[:, is_kept], factors)

    @property
    def further_states(self) -> int:
        """How many states `prepared` adds. Their poles are at the origin."""
        return len(self._further)

    def prepared(self, plant: Matrices) -> Matrices:
        """M as the offsets see it, and with the further past inputs."""
        more, n = len(self._further), len(plant.A)
        a, c = np.pad(plant.A, (0, more)), np.pad(plant.C, (0, more))
        b, d = (np.pad(part, [(0, more), (0, 0)]) for part in (plant.B, plant.D))
        for scalar in self.scalars:
            d[scalar.outputs, scalar.inputs] -= scalar.skew
        for k, line in enumerate(self._further):
            source = line if line >= 0 else -k
            a[n + k], b[n + k], c[-1 - k, n + k] = c[source], d[source], 1.0
        return Matrices(a, b, c, d)


def _seen_into(block: SystemBlock) -> SampledPlant:
    """The plant of a block, if it is behind a hold and Taylor models can follow it."""
    plant = block.plant
    if not isinstance(plant, SampledPlant):
        raise NoProofError(OPAQUE)
    if inner := Diagonal(plant.model).complex:
        raise NoProofError(f"the block {inner[0][0].name!r} is inside c2d")
    if not isinstance(plant.rule, Hold):
        raise NoProofError("no proof covers this method of c2d")
    if isinstance(plant, DelayedPlant):
        if plant._hold.has_copies:
            raise NoProofError("one state behind the hold reaches the outputs by different delays")
        for delay in plant.delays:
            _check_formula(delay.time)
    return plant


class Entries:
    """The Taylor models of the entries of Δ on some boxes."""

    def __init__(self, functions: Functions) -> None:
        self.functions, self.boxes = functions, functions.boxes
        self.arithmetic: TaylorArithmetic = functions.arithmetic
        self._sampled: dict[tuple[int, ...], Array] = {}

    def scalar(self, entry: ScalarEntry) -> Array:
        """The offset of a parameter, or the δ of a quantity."""
        source = entry.source
        if isinstance(source, Coordinate):
            return self.functions.variable(source)[0]
        change = added(self.functions.of(source.formula), self._constant(-source.nominal))
        return scaled(change, 1 / source.scale)

    def held(self, block: HeldBlock) -> Array:
        """The entries under the mask of a block, less their nominal values."""
        plant = block.plant
        # The two blocks of one plant share its exponential.
        key = id(plant.masks), *block.excess
        if key not in self._sampled:
            continuous = self.closed(plant.model)
            if isinstance(plant, DelayedPlant):
                packed = delayed_matrices(self.functions, plant, continuous, block.excess)
            else:
                packed = self._behind_hold(plant, continuous)
            nominal = np.pad(plant.nominal, [(0, 0), (0, block.excess.sum())])
            self._sampled[key] = added(packed, self._constant(-nominal))
        return self._sampled[key][block.mask]

    def _constant(self, values: Array | float) -> Array:
        return self.arithmetic.constant(values, self.boxes)

    def _behind_hold(self, plant: SampledPlant, packed: Array) -> Array:
        """``[[Ad - I, Bd], [Cd, Dd]]``, in the states of `Hold.convert`."""
        assert isinstance(plant.rule, Hold)
        n = len(plant.model.plant.A)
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
        return packed

    def closed(self, model: PlantModel) -> Array:
        """``[[A, B], [C, D]]`` of a model whose Δ is diagonal.

        Closing line k by x adds ``M[i, k] · x / (1 - M[k, k] x) · M[k, j]`` to each other entry.
        """
        diagonal, n = Diagonal(model), len(model.plant.A)
        packed = diagonal.prepared(model.plant).packed().real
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
        formula_range(term, 1e-6)
    except NoEnclosureError:
        raise NoProofError(OPAQUE) from None
