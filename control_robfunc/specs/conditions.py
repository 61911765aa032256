"""A requirement, restated as something that worst-case analysis can prove."""

from collections.abc import Mapping
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from .._types import Array
from ..lti.loop_margins import severity
from ..lti.regions import Region
from ..lti.statespace import Matrices
from ..models.plant_model import PlantModel

#: The limits of `LoopMargins` that one fictitious block expresses.
_LOOP_LIMITS = {"gain_db", "phase_deg", "disk", "peak_sensitivity"}


class FictitiousBlock(NamedTuple):
    """The loop stays stable with one more full block, whose size is 1 at every radius.

    By the main loop theorem, that is how a gain limit is met. `plant` is M with the signals of Δ
    first, and then those of this block alone.
    """

    plant: Matrices
    is_complex: bool = True
    #: Whether a block that is not complex is the scalar jt, with t real, and not t itself.
    is_imaginary: bool = False
    #: If given, the loop need not be stable. It only has no pole on the boundary at frequencies
    #: from one of these to the other, which are in radians per sample if it is discrete.
    band: tuple[float, float] | None = None

    @classmethod
    def around(cls, model: PlantModel, outputs: Array, inputs: Array, size: float) -> Self:
        """A complex block of a given size, from some outputs outside Δ back to some inputs."""
        cols, rows = np.subtract(model.plant.D.shape, model.loop.outer.D.shape)
        a, b, c, d = model.plant.between(np.r_[:cols, cols + outputs], np.r_[:rows, rows + inputs])
        factors = np.where(np.arange(len(c)) < cols, 1, size)[:, None]
        return cls(Matrices(a, b, factors * c, factors * d))


#: A region stands for the condition that the poles stay inside it.
Condition: TypeAlias = Region | FictitiousBlock


def loop_conditions(point: PlantModel, limits: Mapping[str, float]) -> tuple[Condition, ...] | None:
    """The conditions for some limits of `LoopMargins`, or None if one of them has none.

    The response of `point` is -T = S - 1. A block δ around S - 1/2 multiplies the loop gain by
    (2 - δ) / (2 + δ). That is a gain for a real δ, a pure phase for an imaginary δ, and both for
    a complex δ. In each case the margin is met if the loop is stable up to |δ| = 1 / severity.
    """
    limits = {name: limit for name, limit in limits.items() if limit}
    if not limits.keys() <= _LOOP_LIMITS:
        return None
    channels, blocks = np.arange(len(point.input_labels)), []
    if peak := limits.pop("peak_sensitivity", None):
        # This limit is on the whole matrix S, and the others on one channel at a time.
        plant = FictitiousBlock.around(point, channels, channels, 1 / peak).plant
        plant.D[-channels.size :, -channels.size :] += np.eye(channels.size) / peak
        blocks.append(FictitiousBlock(plant))
    for channel in channels[:, None]:
        for name, limit in limits.items():
            size = 1 / severity(name, limit)
            plant = FictitiousBlock.around(point, channel, channel, size).plant
            plant.D[-1, -1] += size / 2
            blocks.append(FictitiousBlock(plant, name == "disk", is_imaginary=name == "phase_deg"))
    return tuple(blocks)
