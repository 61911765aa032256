"""The fast test of stability and peak gain for systems with many states and many parameters.

In its diagonal form, a sample's response costs O(n) at a frequency, and bounds on its curvature
come with it.
"""

from dataclasses import dataclass

import numpy as np

from .._types import Array
from ..kernels.constants import FAIL, PASS, UNSURE
from ..kernels.diagonal import rounding
from ..kernels.gain_modes import mode_verdicts
from ..kernels.gain_sweep import CLEAR_EXCESS
from ..lti.diagonal import DiagonalForms, Diagonaliser
from ..lti.regions import stability_boundaries
from ..lti.stacks import frobenius, spectral_norms
from ..lti.statespace import is_discrete
from ..models.model import Batch
from .diagonal import pole_verdicts
from .screen import Screen

#: A response that is known no better than this, relative to the level, is not looked at.
_MAX_ERROR = 0.1
#: If the gain at infinity is nearer to the level than this, the search can only find a failure.
_LEAST_ROOM = 1e-9


@dataclass(frozen=True, eq=False)
class DiagonalGainScreen(Screen):
    """The test of whether a system is stable, with a gain below `level` between some signals."""

    diagonalise: Diagonaliser
    channels: tuple[Array, Array]
    level: float

    tests_stability = True

    def verdicts(self, batch: Batch) -> Array:
        verdicts, dt = np.full(len(batch), UNSURE, dtype=np.int8), batch.model.dt
        for rows, stack in batch.channels(*self.channels):
            if not all(np.can_cast(part.dtype, self.diagonalise.dtype) for part in stack):
                continue
            if self.diagonalise.accepts(stack.A):
                forms = self.diagonalise(stack)
                own = pole_verdicts(forms, stability_boundaries(dt))
                stable = np.flatnonzero(own == PASS)
                forms = DiagonalForms(*(part[stable] for part in forms))
                own[stable] = self._gains(forms, stack.D[stable], is_discrete(dt))
                verdicts[rows] = own
        return verdicts

    # Whatever overflows ends as inf or NaN, which is left undecided.
    @np.errstate(all="ignore")
    def _gains(self, forms: DiagonalForms, through: Array, discrete: bool) -> Array:
        poles, b, c, d = forms.poles, forms.B, forms.C / self.level, through / self.level
        errors = forms.response_error(1 - np.abs(poles) if discrete else -poles.real) / self.level
        errors += rounding(poles.shape[1]) * (1 + frobenius(d))
        if discrete:  # Each mode stays a mode under z = (1 + s) / (1 - s).
            ratios = 1 / (poles + 1)
            b, poles = b * ratios[:, :, None], (poles - 1) * ratios
            c, d = 2 * c * ratios[:, None], d - c @ b
        if d.shape[2] > d.shape[1]:
            b, c, d = c.mT, b.mT, d.mT
        room = 1 - errors - spectral_norms(d)
        # Beyond the top, the modes together cannot fill the room that is left at infinity.
        strength = (np.linalg.norm(b, axis=2) * np.linalg.norm(c, axis=1)).sum(axis=1)
        tops = 1.01 * (np.abs(poles).max(axis=1) + strength / np.maximum(room, _LEAST_ROOM))
        verdicts = np.full(len(poles), UNSURE, dtype=np.int8)
        rows = np.flatnonzero((errors < _MAX_ERROR) & np.isfinite(tops + room))
        poles, b, c, d, errors, tops, room = (x[rows] for x in (poles, b, c, d, errors, tops, room))
        found = mode_verdicts(poles, b, c, d, errors, tops)
        if self.diagonalise.dtype.kind == "c":
            negative = mode_verdicts(poles.conj(), b.conj(), c.conj(), d.conj(), errors, tops)
            found = np.where((found == PASS) | (negative == FAIL), negative, found)
        found[(found == PASS) & (room < _LEAST_ROOM)] = UNSURE
        found[room < -CLEAR_EXCESS - 2 * errors] = FAIL
        verdicts[rows] = found
        return verdicts
