"""A requirement, restated as something that worst-case analysis can prove."""

from typing import NamedTuple, Self, TypeAlias

import numpy as np

from .._types import Array
from ..lti.regions import Region
from ..lti.statespace import Matrices
from ..models.lft_model import LFTModel


class FictitiousBlock(NamedTuple):
    """The loop stays stable with one more full block, whose size is 1 at every radius.

    By the main loop theorem, that is how a gain limit is met. `plant` is M with the signals of Δ
    first, and then those of this block alone.
    """

    plant: Matrices
    is_complex: bool = True

    @classmethod
    def around(cls, model: LFTModel, outputs: Array, inputs: Array, size: float) -> Self:
        """A complex block of a given size, from some outputs outside Δ back to some inputs."""
        rows, cols = model.space.shape
        a, b, c, d = model.plant.between(np.r_[:cols, cols + outputs], np.r_[:rows, rows + inputs])
        factors = np.where(np.arange(len(c)) < cols, 1, size)[:, None]
        return cls(Matrices(a, b, factors * c, factors * d))


#: A region stands for the condition that the poles stay inside it.
Condition: TypeAlias = Region | FictitiousBlock
