"""What all models share in which something is closed around a system M."""

import copy
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Self

from ..lti.statespace import Matrices
from ..uncertainty.space import Space
from .loop import Loop
from .model import AnalysisPoints, Model
from .system_values_model import SystemValuesModel


@dataclass(frozen=True)
class Annotations:
    """What the algebra knows of a model that its matrices do not show."""

    #: For each analysis point, M with the point's signals as the outer ones, or why there is none.
    points: Mapping[str, Matrices | str] = field(default_factory=dict)


class PlantModel(Model):
    """A matrix Δ closed around the first outputs and inputs of `plant`."""

    loop: Loop
    #: The system M.
    plant: Matrices
    annotations: Annotations

    @abstractmethod
    def _close(self) -> None:
        """Set `loop`, and whatever else follows from `plant` and `space`."""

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
        twin.plant = plant
        twin._close()
        channels = range(len(twin.loop.outer.D))
        twin.input_labels = tuple(f"w[{k}]" for k in channels)
        twin.output_labels = tuple(f"z[{k}]" for k in channels)
        return twin
