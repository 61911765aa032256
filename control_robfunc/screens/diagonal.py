"""The fast test of pole locations for systems with many states and many parameters.

In its diagonal form a sample's state matrix is Λ + F, with a bound on F that covers rounding. If
the spectral radius of (s - Λ)⁻¹ F is below 1 all along a boundary, then s - Λ - t F is regular
there for t from 0 to 1. Eigenvalues move continuously, so none crosses, and the poles are inside
exactly when those of Λ are.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from .._types import Array
from ..kernels.constants import FAIL, PASS, UNSURE
from ..kernels.modal_errors import ROOM
from ..lti.boundaries import Boundary
from ..lti.diagonal import DiagonalForms, Diagonaliser
from ..lti.eigenvalues import depths
from ..models.model import Batch
from .screen import Screen
from .shared import shared_poles

#: The theory needs a coupling below 1, also with the errors of LAPACK. The 1/2 is room for the
#: rounding of the bound itself.
MAX_COUPLING = 0.5 / ROOM


@dataclass(frozen=True, eq=False)
class DiagonalScreen(Screen):
    """The test of whether all poles are inside some boundaries."""

    diagonalise: Diagonaliser
    boundaries: tuple[Boundary, ...]
    #: Whether other judges will want the forms too.
    shares: bool = False

    def verdicts(self, batch: Batch) -> Array:
        if (forms := shared_poles(batch, compute=self.shares)) is not None:
            return pole_verdicts(forms, self.boundaries)
        verdicts = np.full(len(batch), UNSURE, dtype=np.int8)
        for rows, stack in batch.state_matrices():
            if self.diagonalise.accepts(stack):
                verdicts[rows] = pole_verdicts(self.diagonalise(stack), self.boundaries)
        return verdicts


def pole_verdicts(forms: DiagonalForms, boundaries: Sequence[Boundary]) -> Array:
    """`PASS`, `FAIL` or `UNSURE` for whether the poles of each system are inside."""
    with np.errstate(all="ignore"):
        inside = (depths(forms.poles, boundaries) > 0).all(axis=1)
        distances = reduce(np.minimum, (b.clearance(forms.poles) for b in boundaries))
    sure = forms.coupling(distances) < MAX_COUPLING
    return np.where(sure, np.where(inside, PASS, FAIL), UNSURE).astype(np.int8)
