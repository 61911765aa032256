"""A limit on the H∞ norm."""

from dataclasses import dataclass

import numpy as np

from .._types import Array
from ..lti.hinf import peak_gains, within_level
from ..lti.stacks import TINY
from ..lti.statespace import Matrices
from ..models.lft_model import LFTModel
from ..models.model import Batch, Model
from ..screens.choice import gain_screens
from ..screens.screen import Workload, screened
from .conditions import Condition, FictitiousBlock
from .frequency_limits import GainLimit
from .norm import NormJudge, NormLimit
from .specification import ILL_POSED, Judge
from .wording import OVERFLOW, format_frequency, physical_frequency, told_apart


@dataclass(frozen=True, repr=False)
class PeakGain(NormLimit):
    """The system is stable, and its H∞ norm is at most `limit`.

    The norm is the largest singular value of the frequency response over all frequencies,
    including zero, infinity and, with complex blocks, the negative ones. No grid is used, so
    no resonance is missed.

    Parameters
    ----------
    limit : float
        The largest gain allowed, as a ratio and not in decibels.
    input, output : int, str or list of these, optional
        The signals between which the gain is measured, by name or by index among those left
        outside Δ. The default is all of them.

    Notes
    -----
    A gain that equals the limit to within rounding (one part in 10⁹) meets it. So a
    complementary sensitivity that falls from T(0) = 1 meets ``PeakGain(1)``.

    Examples
    --------
    >>> resonance = ct.tf(1, [1, 0.2, 1])  # The peak is 5.025.
    >>> rf.PeakGain(5).holds(resonance), rf.PeakGain(5.1).holds(resonance)
    (False, True)
    >>> rf.PeakGain(1).holds(ct.tf(1, [1, 1]))
    True
    """

    _key = "peak_gain"
    _words = "peak gain"
    _hint = " It is a ratio; for a value in decibels, pass control.db2mag(value)."

    def conditions(self, model: LFTModel) -> tuple[Condition, ...]:
        outputs, inputs = self.channels(model)
        return (FictitiousBlock.around(model, outputs, inputs, 1 / (self.limit or TINY)),)

    def judge(self, model: Model, workload: Workload | None) -> Judge:
        return GainJudge(model, self.limit, self.channels(model), workload)

    def gain_limit(self) -> GainLimit:
        return GainLimit(self.input, self.output, self.limit)


class GainJudge(NormJudge):
    """Compiled screens first, given a workload, and LAPACK for every sample that they leave."""

    key = "peak_gain"

    def __init__(
        self, model: Model, limit: float, channels: tuple[Array, Array], workload: Workload | None
    ) -> None:
        super().__init__(model, limit, channels, workload)
        self.screens = []
        if workload is not None and workload.judged:
            self.screens = gain_screens(model, channels, self.level, workload)
        self.shortcut = next((own for own in self.screens[:1] if own.tests_stability), None)

    def passes(self, batch: Batch) -> Array:
        return screened(self.screens, batch, self._reference)

    def _reference(self, batch: Batch) -> Array:
        passed = np.zeros(len(batch), dtype=bool)
        for rows, stack in batch.channels(*self.channels):
            passed[rows] = within_level(stack, self.discrete, self.level)
        return passed

    def norms(self, stack: Matrices) -> Array:
        gains = peak_gains(stack, self.discrete)[0]
        return np.where(np.isfinite(gains), gains, np.nan)

    def frequency(self, sample: Batch) -> float | None:
        for _, stack in sample.channels(*self.channels):
            (gain,), (frequency,) = peak_gains(stack, self.discrete)
            if stack.A.size and np.isfinite(gain):
                return abs(physical_frequency(frequency, self.dt))
        return None

    def explain(self, sample: Batch) -> str:
        for _, stack in sample.channels(*self.channels):
            (gain,), (frequency,) = peak_gains(stack, self.discrete)
            if not np.isfinite(gain):
                return OVERFLOW.format("peak gain")
            value, limit = told_apart(gain, self.limit)
            place = f" at {format_frequency(frequency, self.dt)}" if stack.A.size else ""
            return f"peak gain {value}{place} exceeds the limit {limit}"
        return ILL_POSED
