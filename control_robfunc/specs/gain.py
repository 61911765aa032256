"""A limit on the H∞ norm."""

import math
from dataclasses import KW_ONLY, dataclass

import numpy as np

from .. import _checks
from .._types import Array, Timebase
from ..lti.hinf import peak_gains, within_level
from ..lti.stacks import TINY
from ..lti.statespace import is_discrete
from ..models.lft_model import LFTModel
from ..models.model import Batch, Model
from ..screens.choice import gain_screens
from ..screens.screen import Workload, screened
from .channels import SignalChoice, check_signals, select_channels
from .conditions import Condition, FictitiousBlock
from .poles import Stable
from .specification import ILL_POSED, Judge, Specification

#: A gain that exceeds the limit by less than this fraction equals it to within rounding.
ROUNDING = 1e-9


@dataclass(frozen=True, repr=False)
class PeakGain(Specification):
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

    limit: float
    _: KW_ONLY
    input: SignalChoice = None
    output: SignalChoice = None

    def __post_init__(self) -> None:
        if self.limit is None:
            raise ValueError("PeakGain needs a limit: the largest gain allowed, such as 2.0")
        limit = _checks.number("limit", self.limit)
        if limit < 0:
            raise ValueError(
                f"limit must not be negative, got {limit:g}. It is a ratio; for a value in "
                "decibels, pass control.db2mag(value)."
            )
        object.__setattr__(self, "limit", limit)
        for side in ("input", "output"):
            object.__setattr__(self, side, check_signals(side, getattr(self, side), single=False))

    def channels(self, model: Model) -> tuple[Array, Array]:
        """The indices of the chosen outputs and inputs among those of `model`."""
        return select_channels(model, self.input, self.output, purpose="PeakGain", single=False)

    def prerequisites(self) -> tuple[Specification, ...]:
        return (Stable(),)

    def requirements(self) -> dict[str, Specification]:
        return {"peak gain": self}

    def conditions(self, model: LFTModel) -> tuple[Condition, ...]:
        outputs, inputs = self.channels(model)
        return (FictitiousBlock.around(model, outputs, inputs, 1 / (self.limit or TINY)),)

    def judge(self, model: Model, workload: Workload | None) -> Judge:
        return GainJudge(model, self.limit, self.channels(model), workload)

    def __repr__(self) -> str:
        sides = (("input", self.input), ("output", self.output))
        chosen = "".join(f", {side}={signals!r}" for side, signals in sides if signals is not None)
        return f"PeakGain({self.limit:.12g}{chosen})"


class GainJudge(Judge):
    """Compiled screens first, given a workload, and LAPACK for every sample that they leave."""

    def __init__(
        self, model: Model, limit: float, channels: tuple[Array, Array], workload: Workload | None
    ) -> None:
        self.limit, self.level, self.dt = limit, limit * (1 + ROUNDING), model.dt
        self.channels = channels
        self.screens = gain_screens(model, channels, self.level, workload) if workload else []

    def passes(self, batch: Batch) -> Array:
        return screened(self.screens, batch, self._reference)

    def _reference(self, batch: Batch) -> Array:
        passed = np.zeros(len(batch), dtype=bool)
        for rows, stack in batch.channels(*self.channels):
            passed[rows] = within_level(stack, is_discrete(self.dt), self.level)
        return passed

    def explain(self, sample: Batch) -> str:
        for _, stack in sample.channels(*self.channels):
            (gain,), (frequency,) = peak_gains(stack, is_discrete(self.dt))
            # As many digits as it takes to tell the two numbers apart.
            digits = next((k for k in range(6, 17) if f"{gain:.{k}g}" != f"{self.limit:.{k}g}"), 6)
            place = f" at {_format_frequency(frequency, self.dt)}" if stack.A.size else ""
            return f"peak gain {gain:.{digits}g}{place} exceeds the limit {self.limit:.{digits}g}"
        return ILL_POSED


def _format_frequency(frequency: float, dt: Timebase) -> str:
    """A frequency of `peak_gains` in the user's units."""
    if not is_discrete(dt):
        return f"{frequency:.6g} rad/s" if math.isfinite(frequency) else "infinite frequency"
    angle = 2 * math.atan(frequency)
    return f"{angle:.6g} rad/sample" if dt is True else f"{angle / float(dt or 1):.6g} rad/s"
