"""A limit on the H∞ norm."""

import math
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass

import numpy as np

from ... import _checks
from ..._types import Array, Timebase
from ...models.model import Batch, Model
from ...models.statespace import Matrices, is_discrete
from ..channels import Signals, check_signals, select_channels
from ..poles import Stable
from ..screen import PASS, UNSURE, Screen
from ..specification import ILL_POSED, Judge, Specification, Workload
from .reference import peak_gains, within_level
from .screen import screen_gains
from .sweep import sweep_screen

#: A gain that exceeds the limit by less than this fraction equals it to within rounding.
ROUNDING = 1e-9
#: So few samples are not worth compiling the polynomial screen for.
_FEW = 200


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
    input: Signals = None
    output: Signals = None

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
        self.outputs, self.inputs = map(_as_index, channels)
        self.screened = workload is not None and workload.evaluations > _FEW
        self.sweep: Screen | None = None
        if workload is not None and model.loop is not None:
            self.sweep = sweep_screen(model.loop, model.dt, channels, self.level, workload)

    def passes(self, batch: Batch) -> Array:
        if self.sweep is None:
            return self._passes_as_systems(batch, self.screened)
        verdicts = self.sweep.verdicts(batch)
        passed, unsure = verdicts == PASS, np.flatnonzero(verdicts == UNSURE)
        passed[unsure] = self._passes_as_systems(batch.take(unsure), unsure.size > _FEW)
        return passed

    def _passes_as_systems(self, batch: Batch, screened: bool) -> Array:
        passed, discrete = np.zeros(len(batch), dtype=bool), is_discrete(self.dt)
        for rows, stack in self._stacks(batch):
            if screened:
                verdicts = screen_gains(stack, discrete, self.level)
                passed[rows] = verdicts == PASS
                unsure = np.flatnonzero(verdicts == UNSURE)
                if not unsure.size:
                    continue
                rows, stack = rows[unsure], Matrices(*(part[unsure] for part in stack))
            passed[rows] = within_level(stack, discrete, self.level)
        return passed

    def explain(self, sample: Batch) -> str:
        for _, stack in self._stacks(sample):
            (gain,), (frequency,) = peak_gains(stack, is_discrete(self.dt))
            # As many digits as it takes to tell the two numbers apart.
            digits = next((k for k in range(6, 17) if f"{gain:.{k}g}" != f"{self.limit:.{k}g}"), 6)
            place = f" at {_format_frequency(frequency, self.dt)}" if stack.A.size else ""
            return f"peak gain {gain:.{digits}g}{place} exceeds the limit {self.limit:.{digits}g}"
        return ILL_POSED

    def _stacks(self, batch: Batch) -> Iterator[tuple[Array, Matrices]]:
        for rows, (a, b, c, d) in batch.stacks():
            if rows.size:
                through = d[:, self.outputs][:, :, self.inputs]
                yield rows, Matrices(a, b[:, :, self.inputs], c[:, self.outputs], through)


def _as_index(indices: Array) -> Array | slice:
    """A slice where one will do, since it copies nothing."""
    consecutive = np.all(np.diff(indices) == 1)
    return slice(int(indices[0]), int(indices[-1]) + 1) if consecutive else indices


def _format_frequency(frequency: float, dt: Timebase) -> str:
    """A frequency of `peak_gains` in the user's units."""
    if not is_discrete(dt):
        return f"{frequency:.6g} rad/s" if math.isfinite(frequency) else "infinite frequency"
    angle = 2 * math.atan(frequency)
    return f"{angle:.6g} rad/sample" if dt is True else f"{angle / float(dt or 1):.6g} rad/s"
