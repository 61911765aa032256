"""A model with no state matrix: exact delays and measured data, closed around a rational model."""

import copy
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import NoReturn, Self

import numpy as np

from .._clock import poll
from .._types import Array
from ..lti.stacks import solve
from ..lti.statespace import Matrices
from ..lti.sweep.loops import Lines, Loops
from ..uncertainty.formula import Coordinate
from ..uncertainty.placeholder import ResponseBlock
from ..uncertainty.space import Space
from .delays import ExactDelay
from .measured import MeasuredResponse
from .model import AnalysisPoints, Batch, Model
from .plant_model import PlantModel
from .written import Written

#: The order of the approximation to whose poles and response dynamic blocks are tuned.
_TUNING_ORDER = 2


class ResponseModel(Model):
    """The blocks `lines`, closed from the first outputs of `inner` to its first inputs.

    A sample is thus a partitioned state-space system, and a vector of delays. The delays come
    first among the `lines`, and a block is listed once for each copy. One that is not square
    takes as many lines as its longer side.

    `approximate` gives the model with Padé approximations of some order. `has_loop` says whether
    any of the blocks lies on a loop, and so moves the poles.
    """

    has_states = False

    def __init__(
        self,
        inner: PlantModel,
        lines: Sequence[ResponseBlock],
        labels: tuple[Sequence[str], Sequence[str]],
        written: Written,
        approximate: Callable[[int], Model],
        has_loop: bool,
    ) -> None:
        self.inner: Model = inner
        self.space, self.dt, self.annotations = inner.space, inner.dt, inner.annotations
        self.nstates = len(inner.plant.A)
        self.input_labels, self.output_labels = map(tuple, labels)
        self.lines, self._approximate = tuple(lines), approximate
        self.delays = tuple(block for block in lines if isinstance(block, ExactDelay))
        self.data = tuple(block for block in lines if isinstance(block, MeasuredResponse))
        self.has_loop, self.is_complex = has_loop, inner.loop.dtype.kind == "c"
        #: The same blocks, as the numerics take them.
        self.closing = Lines(
            [delay.is_average for delay in self.delays],
            [block.data for block in self.data],
            float(self.dt or 0),
        )
        #: The number of outputs, and of inputs, of `inner` that the blocks take.
        self.size = self.closing.size
        #: The analysis point whose signals are the outer ones, if they are.
        self.point: str | None = None
        self.written: Written | None = written
        if self.delays and self.space.dynamic:
            # With its delays cut, the loop is open, and shows nothing of the closed one's band.
            self.space = _tuned_like(self.space, approximate(_TUNING_ORDER).space)
            self.inner = inner.over(self.space)

    def batch(self, points: Array) -> "ResponseBatch":
        return ResponseBatch(self, points)

    def batch_of(self, values: Mapping | None) -> tuple[Batch, bool]:
        batch, batched = super().batch_of(values)
        assert isinstance(batch, ResponseBatch)
        batch.is_given = True
        return batch, batched

    def column(self, coordinate: Coordinate) -> int:
        """Where a point has a coordinate."""
        block = self.annotations.positions[coordinate.key]
        return self.space.slices[block].start + coordinate.entry

    def over(self, space: Space) -> Self:
        twin = copy.copy(self)
        twin.space, twin.inner = space, self.inner.over(space)
        if self.space.dynamic.keys() - space.dynamic.keys():
            twin.written = None  # Its steps read coordinates, and these values are systems.
        return twin

    @property
    def analysis_points(self) -> Mapping[str, Model]:
        return AnalysisPoints(self.inner.analysis_points, self._at_point)

    def _at_point(self, name: str) -> Self:
        twin = copy.copy(self)
        twin.inner, twin.point, twin.written = self.inner.analysis_points[name], name, None
        channels = len(twin.inner.input_labels) - self.size
        twin.input_labels = twin.inner.input_labels[:channels]
        twin.output_labels = twin.inner.output_labels[:channels]
        return twin

    def pade(self, order: int) -> Model:
        """The model with every exact delay approximated, in which a point means the same."""
        if not self.delays:
            return self
        twin = self._approximate(order)
        if self.space.dynamic:
            twin = twin.over(_tuned_like(twin.space, self.space))
        if self.point is not None:
            return twin.analysis_points[self.point]
        twin.input_labels, twin.output_labels = self.input_labels, self.output_labels
        return twin

    def frequencies(self) -> Array | None:
        """The frequencies of the data, within the band that they all cover; None with no data."""
        knots = self.closing.knots
        return (
            knots[(knots >= self.closing.low) & (knots <= self.closing.high)] if self.data else None
        )

    def undefined(self, point: Array) -> str | None:
        for delay in self.delays:
            if np.isnan(delay.times(point[None], self.column)).any():
                return f"{delay.label} is negative or undefined"
        return self.inner.undefined(point)

    def assumptions(self) -> tuple[str, ...]:
        own = [sentence for block in self.lines for sentence in block.assumptions()]
        return tuple(dict.fromkeys([*own, *self.inner.assumptions()]))

    def doubts(self, radius: float) -> tuple[str, ...]:
        return self.pade(_TUNING_ORDER).doubts(radius) if not self.data else ()

    def refuse_states(self, purpose: str = "this") -> NoReturn:
        """Say that `purpose` needs a state matrix, and how to get one."""
        if self.data:
            raise ValueError(
                f"{purpose} needs a state matrix, and the system has none: it holds "
                f"{self.data[0].label}. Data from rf.measured can be judged in the frequency "
                "domain only. For poles or a time response, fit a model to them."
            )
        raise ValueError(
            f"{purpose} needs finitely many states, and the system holds {self.delays[0].label}, "
            "which is exact. Approximate it with system.pade(order)."
        )


class ResponseBatch(Batch):
    """Samples of a `ResponseModel`."""

    model: ResponseModel
    #: Whether the user gave these very samples. One that cannot be judged is then an error.
    is_given = False

    @cached_property
    def inner(self) -> Batch:
        """The same samples of the rational part."""
        return self.model.inner.batch(self.points)

    @cached_property
    def times(self) -> Array:
        """A row for each sample and a column for each delay; NaN where one is ill-posed."""
        times = np.empty((len(self), len(self.model.delays)))
        for k, delay in enumerate(self.model.delays):
            times[:, k] = delay.times(self.points, self.model.column)
        return times

    def take(self, rows: Array) -> Self:
        part = super().take(rows)
        part.is_given = self.is_given
        if "inner" in vars(self):
            part.inner = self.inner.take(rows)
        return part

    def well_posed(self) -> Array:
        return self.inner.well_posed() & ~np.isnan(self.times).any(axis=1)

    def partitioned(self) -> Iterator[tuple[Array, Matrices, Array]]:
        """``(rows, stack, times)`` of the well-posed samples, with the lines of the blocks open."""
        defined = ~np.isnan(self.times.sum(axis=1))
        for rows, stack in self.inner.stacks():
            if not (kept := defined[rows]).all():
                rows, stack = rows[kept], stack.take(kept)
            if rows.size:
                yield rows, stack, self.times[rows]

    def loops(
        self, select: Callable[[Matrices], Matrices], length: int
    ) -> Iterator[tuple[Array, Loops]]:
        """``(rows, loops)`` of the finite samples, at most `length` at a time.

        `select` keeps the lines of a stack, and the outer signals that are wanted. The negative
        frequencies of a complex system are the positive ones of its conjugate, which then follows
        in the second half of the loops.
        """
        for rows, whole, times in self.partitioned():
            stack = select(whole)
            kept = np.flatnonzero(np.isfinite(stack.packed()).all(axis=(1, 2)))
            for start in range(0, kept.size, length):
                poll()
                own = kept[start : start + length]
                part, lags = stack.take(own), times[own]
                if self.model.is_complex:
                    part = Matrices(*(np.concatenate([x, x.conj()]) for x in part))
                    lags = np.concatenate([lags, lags])
                yield rows[own], Loops(part, lags, self.model.closing)

    def stacks(self) -> NoReturn:
        self.model.refuse_states()

    def response(self, x: Array) -> Array:
        model, x = self.model, np.asarray(x, dtype=complex)
        if model.written is None:
            shape = len(self), len(model.output_labels), len(model.input_labels), len(x)
            found = np.full(shape, np.nan, dtype=complex)
        else:
            found = model.written.response(model, self.points, x)
        well_posed = self.well_posed()
        found[~well_posed] = np.nan
        # A pole of one part need not be a pole of the whole, as an integrator in a loop shows.
        lost = np.isnan(found).any(axis=(1, 2)) & well_posed[:, None]
        if (columns := np.flatnonzero(lost.any(axis=0))).size:
            for rows, stack, _ in self.partitioned():
                for k in columns:
                    own = lost[rows, k]
                    found[rows[own], :, :, k] = self._closed(rows[own], stack.take(own), x[k])
        return found

    def _closed(self, rows: Array, stack: Matrices, x: complex) -> Array:
        """The response at one point, from the equations of the states and the lines together."""
        states, size = stack.A.shape[-1], self.model.size
        blocks = np.zeros((len(rows), size, size), dtype=complex)
        start = 0
        for block in self.model.lines if len(rows) else ():
            value = block.response(np.array([x]), self.points[rows], self.model)[:, 0]
            blocks[:, start : start + block.shape[0], start : start + block.shape[1]] = value
            start += max(block.shape)
        packed = stack.packed().astype(complex)
        packed[:, states : states + size] = blocks @ packed[:, states : states + size]
        a, b, c, d = Matrices.split(packed, states + size)
        return d + c @ solve(np.diag([x] * states + [1] * size) - a, b)


def _tuned_like(space: Space, other: Space) -> Space:
    tuned = {k: block.tuned(other.dynamic[k].tuning) for k, block in space.dynamic.items()}
    return space.replacing(tuned)
