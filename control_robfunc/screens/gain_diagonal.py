"""The fast test of stability and peak gain for systems with many states and many parameters.

In its diagonal form a sample's response is a sum of partial fractions, whose peak is enclosed by
`kernels.frequency_peaks`.
"""

from dataclasses import dataclass

import numpy as np

from .._types import Array
from ..kernels.constants import FAIL, PASS, UNSURE
from ..kernels.frequency_peaks import enclose_peaks
from ..kernels.gain_sweep import CLEAR_EXCESS
from ..lti.diagonal import DiagonalForms, Diagonaliser
from ..lti.pole_residue import of_forms
from ..lti.regions import stability_boundaries
from ..lti.statespace import is_discrete
from ..models.model import Batch
from .diagonal import pole_verdicts
from .screen import Screen
from .shared import shared_forms

#: How closely a peak near the level is enclosed. A gain that equals its limit, as T(0) = 1 does,
#: lies ten times as far below the level, and so is still seen to pass.
_TOLERANCE = 1e-10


@dataclass(frozen=True, eq=False)
class DiagonalGainScreen(Screen):
    """The test of whether a system is stable, with a gain below `level` between some signals."""

    diagonalise: Diagonaliser
    channels: tuple[Array, Array]
    level: float

    tests_stability = True

    def verdicts(self, batch: Batch) -> Array:
        if (forms := shared_forms(batch, *self.channels)) is not None:
            return self._verdicts(forms, batch)
        verdicts = np.full(len(batch), UNSURE, dtype=np.int8)
        for rows, stack in batch.channels(*self.channels):
            if self.diagonalise.accepts(stack.A) and self.diagonalise.accepts_type(stack):
                verdicts[rows] = self._verdicts(self.diagonalise(stack), batch)
        return verdicts

    # Whatever overflows ends as inf or NaN, which is left undecided.
    @np.errstate(all="ignore")
    def _verdicts(self, forms: DiagonalForms, batch: Batch) -> Array:
        dt, too_high = batch.model.dt, self.level * (1 + CLEAR_EXCESS)
        poles = pole_verdicts(forms, stability_boundaries(dt))
        fractions = of_forms(forms, is_discrete(dt))
        kind = is_discrete(dt), np.iscomplexobj(forms.D)
        low, high = enclose_peaks(*fractions[:4], *kind, self.level, too_high, _TOLERANCE).T
        gains = np.select([high <= self.level, low > too_high], [PASS, FAIL], UNSURE)
        return np.where(poles == PASS, gains, poles).astype(np.int8)
