"""An uncertain system in M–Δ form."""

from collections.abc import Sequence

from .._types import Timebase
from ..lti.statespace import Matrices
from ..uncertainty.space import Space
from .dynamics import augmented_loop, tune_to_plant
from .plant_model import Annotations, PlantModel


class LFTModel(PlantModel):
    """The blocks of `space` closed around the first outputs and inputs of `plant`.

    Dynamic blocks are tuned to `plant` and `dt`. Their states are part of ``loop.plant``, whose Δ
    then holds their state-space matrices too, and is *not* bounded by the size of a point.
    """

    is_linear = True

    def __init__(
        self,
        plant: Matrices,
        space: Space,
        dt: Timebase,
        input_labels: Sequence[str],
        output_labels: Sequence[str],
        annotations: Annotations | None = None,
    ) -> None:
        self.plant, self.annotations = plant, annotations or Annotations()
        self.space, self.dt = tune_to_plant(space, plant, dt)
        self.input_labels, self.output_labels = tuple(input_labels), tuple(output_labels)
        self._close()

    def _close(self) -> None:
        self.loop = augmented_loop(self.plant, self.space)
