"""The fast test of pole locations for systems with many states and many parameters.

In its diagonal form a sample's state matrix is Λ + F, with a bound on F that covers rounding. If
F is too small to carry a pole across the boundary, the poles are inside exactly when Λ's are.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._types import Array
from ..kernels.constants import FAIL, PASS, UNSURE
from ..lti.boundaries import Boundary
from ..lti.diagonal import DiagonalForms, Diagonaliser
from ..lti.eigenvalues import depths
from ..models.model import Batch
from .screen import Screen

#: The theory needs a coupling below 1. The rest is room for the rounding of the bound itself.
MAX_COUPLING = 0.5


@dataclass(frozen=True, eq=False)
class DiagonalScreen(Screen):
    """The test of whether all poles are inside some boundaries."""

    diagonalise: Diagonaliser
    boundaries: tuple[Boundary, ...]

    def verdicts(self, batch: Batch) -> Array:
        verdicts = np.full(len(batch), UNSURE, dtype=np.int8)
        for rows, stack in batch.state_matrices():
            if self.diagonalise.accepts(stack):
                verdicts[rows] = pole_verdicts(self.diagonalise(stack), self.boundaries)
        return verdicts


def pole_verdicts(forms: DiagonalForms, boundaries: Sequence[Boundary]) -> Array:
    """`PASS`, `FAIL` or `UNSURE` for whether the poles of each system are inside."""
    with np.errstate(all="ignore"):
        inside = (depths(forms.poles, boundaries) > 0).all(axis=1)
        distances = np.min([b.clearance(forms.poles) for b in boundaries], axis=0)
    sure = forms.coupling(distances) < MAX_COUPLING
    return np.where(sure, np.where(inside, PASS, FAIL), UNSURE).astype(np.int8)
