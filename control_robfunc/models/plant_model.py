"""What all models share in which something is closed around a system M."""

import copy
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np

from .._types import Array
from ..lti.statespace import Matrices
from ..uncertainty.formula import Coordinate
from ..uncertainty.space import Space
from .delays import Delay
from .loop import Loop
from .model import AnalysisPoints, Batch, Model
from .stand_in import doubts_within
from .system_values_model import SystemValuesModel
from .written import Written

#: The most coordinates that a batch works out at once.
MOST_COORDINATES = 1 << 22


@dataclass(frozen=True)
class Annotations:
    """What the algebra knows of a model that its matrices do not show."""

    #: The position in the space of each block, by the key that formulas know it by.
    positions: Mapping[str, int] = field(default_factory=dict)
    #: For each analysis point, M with the point's signals as the outer ones, or why there is none.
    points: Mapping[str, Matrices | str] = field(default_factory=dict)
    delays: tuple[Delay, ...] = ()
    #: The expression that the matrices stand in for, if there was one.
    written: Written | None = None
    #: An entry for each call in which the matrices were found to agree with it.
    passed_checks: list[int] = field(default_factory=list)


class PlantModel(Model):
    """A matrix Δ closed around the first outputs and inputs of `plant`."""

    loop: Loop
    #: The system M.
    plant: Matrices
    annotations: Annotations
    #: The analysis point whose signals are the outer ones, if they are.
    point: str | None = None
    _doubts: tuple[object, tuple[str, ...]] = (None, ())

    @abstractmethod
    def _close(self) -> None:
        """Set `loop`, and whatever else follows from `plant` and `space`."""

    def batch(self, points: Array) -> "PlantBatch":
        return PlantBatch(self, points)

    def column(self, coordinate: Coordinate) -> int:
        """Where a point has a coordinate."""
        block = self.annotations.positions[coordinate.key]
        return self.space.slices[block].start + coordinate.entry

    def coordinates(self, points: Array) -> Array:
        """The rows in which Δ is linear. They are NaN where some quantity is undefined."""
        undefined, instant = [], np.empty(0, dtype=int)
        for delay in self.annotations.delays:
            if delay.reads:
                points, zero, rows = delay.admit(points, self.column)
                instant = np.append(instant, zero)
                undefined += [rows] if rows.size else []
        coordinates = self._extended(points, instant)
        if undefined:
            coordinates = coordinates.copy() if coordinates is points else coordinates
            coordinates[np.concatenate(undefined)] = np.nan
        return coordinates

    def _extended(self, points: Array, instant: Array) -> Array:
        """The coordinates of Δ. In the rows `instant`, some delay was zero."""
        return points

    def over(self, space: Space) -> Model:
        if self.space.dynamic.keys() - space.dynamic.keys():
            return SystemValuesModel(self, space)
        twin = copy.copy(self)
        twin.space = space
        twin._close()
        return twin

    @property
    def analysis_points(self) -> Mapping[str, Model]:
        return AnalysisPoints(self.annotations.points, self._at_point)

    def _at_point(self, name: str) -> Self:
        plant = self.annotations.points[name]
        if isinstance(plant, str):
            raise ValueError(f"the analysis point {name!r} {plant}")
        twin = copy.copy(self)
        twin.plant, twin.point = plant, name
        twin._close()
        channels = range(len(twin.loop.outer.D))
        twin.input_labels = tuple(f"w[{k}]" for k in channels)
        twin.output_labels = tuple(f"z[{k}]" for k in channels)
        return twin

    def assumptions(self) -> tuple[str, ...]:
        return tuple(
            dict.fromkeys(
                f"This is for the Padé approximation of order {delay.order} of {delay.label}."
                for delay in self.annotations.delays
            )
        )

    def doubts(self, radius: float) -> tuple[str, ...]:
        # Copies of a model share its attributes, so the entry names what it is about.
        subject = self.loop, radius
        if self._doubts[0] != subject:
            self._doubts = subject, doubts_within(self, radius)
        return self._doubts[1]

    def undefined(self, point: Array) -> str | None:
        for delay in self.annotations.delays:
            if np.isnan(delay.times(point[None], self.column)).any():
                return f"{delay.label} is negative"
        return None


class PlantBatch(Batch):
    """Samples of a `PlantModel`. Closing a loop is cheap, so no system is kept."""

    model: PlantModel

    @cached_property
    def coordinates(self) -> Array:
        return self.model.coordinates(self.points)

    def take(self, rows: Array) -> Self:
        part = super().take(rows)
        if (known := vars(self).get("coordinates", self.points)) is not self.points:
            part.coordinates = known[rows]
        return part

    def well_posed(self) -> Array:
        mask = np.zeros(len(self), dtype=bool)
        for rows, coordinates in self._defined():
            mask[rows[self.model.loop.well_posed(coordinates)]] = True
        return mask

    def stacks(self) -> Iterator[tuple[Array, Matrices]]:
        for rows, coordinates in self._defined():
            yield from ((rows[own], stack) for own, stack in self.model.loop.stacks(coordinates))

    def state_matrices(self) -> Iterator[tuple[Array, Array]]:
        for rows, coordinates in self._defined():
            yield from ((rows[own], a) for own, a in self.model.loop.state_stacks(coordinates))

    def response(self, x: Array) -> Array:
        written = self.model.annotations.written
        if written is None or self.model.point is not None:
            return super().response(x)
        found, well_posed = written.response(self.model, self.points, x), self.well_posed()
        found[~well_posed] = np.nan
        # A pole of one part need not be a pole of the whole, as an integrator in a loop shows.
        lost = np.isnan(found).any(axis=(1, 2)) & well_posed[:, None]
        for k in np.flatnonzero(lost.any(axis=0)):
            rows = np.flatnonzero(lost[:, k])
            found[rows, :, :, k] = Batch.response(self.take(rows), x[k : k + 1])[..., 0]
        return found

    def _defined(self) -> Iterator[tuple[Array, Array]]:
        """``(rows, coordinates)`` where every quantity is defined, in pieces of bounded size."""
        step = max(1, MOST_COORDINATES // max(1, self.model.loop.width))
        for start in range(0, len(self), step):
            piece = self if len(self) <= step else self.model.batch(self.points[start:][:step])
            rows, coordinates = start + np.arange(len(piece)), piece.coordinates
            if coordinates is not piece.points and (lost := np.isnan(coordinates[:, 0])).any():
                rows, coordinates = rows[~lost], coordinates[~lost]
            yield rows, coordinates
