"""What the limits on the H∞ and on the H2 norm share."""

from abc import abstractmethod
from dataclasses import KW_ONLY, dataclass, replace
from typing import ClassVar

import numpy as np

from .. import _checks
from .._types import Array
from ..lti.stacks import TINY
from ..lti.statespace import Matrices, is_discrete
from ..models.model import Batch, Model
from ..screens.enclosures import (
    MEASUREMENT,
    SLACK,
    Demand,
    pays_to_enclose,
    pays_to_measure,
)
from ..screens.screen import Workload
from ..screens.shared import enclosed_channels
from .bounds import LEAST_SLACK
from .channels import SignalChoice, check_signals, select_channels
from .poles import Stable
from .specification import Judge, Limit, Specification, one_side, unknown_metric
from .wording import between_signals

#: A norm that exceeds the limit by less than this fraction equals it to within rounding.
ROUNDING = 1e-9


@dataclass(frozen=True, repr=False)
class NormLimit(Specification):
    """The system is stable, and a norm of it between some signals is at most `limit`."""

    limit: float
    _: KW_ONLY
    input: SignalChoice = None
    output: SignalChoice = None

    #: The name of the norm among the metrics.
    _key: ClassVar[str]
    #: The name of the norm in a sentence, and what to add if the limit is negative.
    _words: ClassVar[str]
    _hint: ClassVar[str] = ""

    def __post_init__(self) -> None:
        if self.limit is None:
            raise ValueError(
                f"{type(self).__name__} needs a limit: the largest {self._words} allowed, "
                "such as 2.0"
            )
        limit = _checks.number("limit", self.limit)
        if limit < 0:
            raise ValueError(f"limit must not be negative, got {limit:g}.{self._hint}")
        object.__setattr__(self, "limit", limit)
        for side in ("input", "output"):
            object.__setattr__(self, side, check_signals(side, getattr(self, side), single=False))

    def channels(self, model: Model) -> tuple[Array, Array]:
        """The indices of the chosen outputs and inputs among those of `model`."""
        purpose = type(self).__name__
        return select_channels(model, self.input, self.output, purpose=purpose, single=False)

    def prerequisites(self) -> tuple[Specification, ...]:
        return (Stable(),)

    def limits(self) -> dict[str, Limit]:
        return {self._key: Limit(upper=self.limit)}

    def limited(self, metric: str, limit: Limit) -> Specification:
        if metric != self._key:
            raise unknown_metric(self, metric)
        return replace(self, limit=one_side(metric, limit, "upper"))

    def requirements(self) -> dict[str, Specification]:
        return {f"{self._words} ≤ {self.limit:g}{between_signals(self.input, self.output)}": self}

    def __repr__(self) -> str:
        sides = (("input", self.input), ("output", self.output))
        chosen = "".join(f", {side}={signals!r}" for side, signals in sides if signals is not None)
        return f"{type(self).__name__}({self.limit:.12g}{chosen})"


class NormJudge(Judge):
    """Compiled bounds on the norm first, if they pay, and LAPACK for the samples they leave."""

    #: The name of the norm, in `measure` and to `enclosed`.
    key: ClassVar[str]

    def __init__(
        self, model: Model, limit: float, channels: tuple[Array, Array], workload: Workload | None
    ) -> None:
        self.limit, self.level, self.channels = limit, limit * (1 + ROUNDING), channels
        self.dt, self.discrete = model.dt, is_discrete(model.dt)
        self.fast = pays_to_enclose(workload)

    @abstractmethod
    def norms(self, stack: Matrices) -> Array:
        """The norms on the reference path; NaN for a system that overflows."""

    def slack(self, batch: Batch) -> Array:
        norms = self.values(batch, SLACK, self.fast)
        with np.errstate(over="ignore"):
            slack = np.maximum(1 - norms / (self.level or TINY), LEAST_SLACK)
        return np.where(np.isnan(norms), -np.inf, slack)

    def measure(self, batch: Batch) -> dict[str, Array]:
        return {self.key: self.values(batch, MEASUREMENT, self.fast or pays_to_measure(batch))}

    def values(self, batch: Batch, demand: Demand, fast: bool) -> Array:
        """The norms, as accurate as `demand` asks; NaN for an ill-posed sample."""
        found = np.full(len(batch), np.nan)
        if fast:
            found = enclosed_channels(batch, self.channels, {self.key: demand})[self.key]
        if (left := np.flatnonzero(np.isnan(found))).size:
            for rows, stack in batch.take(left).channels(*self.channels):
                found[left[rows]] = self.norms(stack)
        return found
