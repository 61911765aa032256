"""A lower limit on the bandwidth."""

from dataclasses import KW_ONLY, dataclass, replace
from functools import partial

import numpy as np

from .. import _checks
from .._types import Array
from ..lti.crossovers import bandwidths, dc_gains
from ..lti.stacks import TINY
from ..lti.statespace import is_discrete
from ..models.model import Batch, Model
from ..screens.bands import fall_bounds
from ..screens.enclosures import (
    CLEARANCE,
    MEASUREMENT,
    SLACK,
    Demand,
    pays_to_enclose,
    pays_to_measure,
)
from ..screens.screen import Workload
from ..screens.shared import enclosed_channels
from .bounds import LEAST_SLACK
from .channels import check_signals, select_channels
from .frequency_limits import GainLimit, GainLine
from .norm import ROUNDING
from .poles import Stable
from .specification import ILL_POSED, Judge, Limit, Specification, one_side, unknown_metric
from .wording import OVERFLOW, between_signals, frequency_unit, given_options, told_apart

#: The drop in decibels: a smaller one is lost in the rounding of the DC gain, and so is a gain
#: that has dropped by more.
_LEAST_DROP, _LARGEST_DROP = 1e-6, 240


@dataclass(frozen=True, repr=False)
class Bandwidth(Specification):
    """The system is stable, and its bandwidth is at least `minimum`.

    The bandwidth is the lowest frequency at which the gain falls `drop_db` below its DC value.
    No frequency grid is used, so a narrow notch ends it too.

    Parameters
    ----------
    minimum : float
        The least bandwidth allowed, in radians per unit of time.
    drop_db : float, optional
        The drop, as a positive number of decibels. Half the power is 3.0103.
    input, output : int or str, optional
        The channel, by name or by index among the signals left outside Δ. Needed where there is
        more than one.

    Notes
    -----
    `evaluate` gives `bandwidth`. It is infinite if the gain never falls that far, for a discrete
    system up to the Nyquist frequency. It is NaN, and fails, if the DC gain is zero. A bandwidth
    that equals the limit to nine digits meets it.

    Examples
    --------
    >>> lag = ct.tf(5, [1, 5])
    >>> rf.Bandwidth(4).holds(lag), round(rf.Bandwidth(4).evaluate(lag)["bandwidth"], 4)
    (True, 4.9881)
    """

    minimum: float
    _: KW_ONLY
    drop_db: float = 3.0
    input: int | str | None = None
    output: int | str | None = None

    def __post_init__(self) -> None:
        minimum, drop = (
            _checks.number("minimum", self.minimum),
            _checks.number("drop_db", self.drop_db),
        )
        if minimum < 0:
            raise ValueError(f"minimum must not be negative, got {minimum:g}")
        if not _LEAST_DROP <= drop <= _LARGEST_DROP:
            raise ValueError(
                f"drop_db must be a positive number of decibels, from {_LEAST_DROP:g} to "
                f"{_LARGEST_DROP}; got {drop:g}"
            )
        object.__setattr__(self, "minimum", minimum)
        object.__setattr__(self, "drop_db", drop)
        for side in ("input", "output"):
            object.__setattr__(self, side, check_signals(side, getattr(self, side), single=True))

    @property
    def ratio(self) -> float:
        """The gain at the bandwidth over the DC gain."""
        return float(10 ** (-self.drop_db / 20))

    def prerequisites(self) -> tuple[Specification, ...]:
        return (Stable(),)

    def requirements(self) -> dict[str, Specification]:
        return {self._label() + between_signals(self.input, self.output): self}

    def limits(self) -> dict[str, Limit]:
        return {"bandwidth": Limit(lower=self.minimum)}

    def limited(self, metric: str, limit: Limit) -> Specification:
        if metric != "bandwidth":
            raise unknown_metric(self, metric)
        return replace(self, minimum=one_side(metric, limit, "lower"))

    def gain_limit(self) -> GainLimit:
        line = GainLine(self._label(), self.ratio, 0.0, self.minimum, True, is_relative=True)
        return GainLimit(self.input, self.output, None, (line,))

    def channels(self, model: Model) -> tuple[Array, Array]:
        """The indices of the chosen output and input among those of `model`."""
        return select_channels(model, self.input, self.output, purpose="Bandwidth", single=True)

    def judge(self, model: Model, workload: Workload | None) -> Judge:
        return BandwidthJudge(self, model, workload)

    def _label(self) -> str:
        drop = "" if self.drop_db == Bandwidth.drop_db else f" at -{self.drop_db:g} dB"
        return f"bandwidth{drop} ≥ {self.minimum:g}"

    def __repr__(self) -> str:
        return f"Bandwidth({self.minimum:.12g}{given_options(self, 'drop_db', 'input', 'output')})"


class BandwidthJudge(Judge):
    """Compiled bounds first, if they pay, and LAPACK for the samples that they leave."""

    def __init__(self, spec: Bandwidth, model: Model, workload: Workload | None) -> None:
        self.spec, self.channels, self.fast = spec, spec.channels(model), pays_to_enclose(workload)
        self.dt, self.discrete = model.dt, is_discrete(model.dt)
        self.level, self.period = spec.minimum * (1 - ROUNDING), float(model.dt or 1)
        #: The compiled search bounds the reciprocal of the bandwidth, in samples if discrete.
        self.limit = 1 / max(self.level * self.period, TINY)

    def passes(self, batch: Batch) -> Array:
        demand = Demand(self.limit * (1 - CLEARANCE), self.limit * (1 + CLEARANCE))
        return self._bandwidths(batch, demand if self.fast else None) >= self.level

    def slack(self, batch: Batch) -> Array:
        """``1 - minimum / bandwidth``. The fast path also warns of a dip about to end it."""
        found = self._bandwidths(batch, SLACK._replace(limit=self.limit) if self.fast else None)
        with np.errstate(all="ignore"):
            slack = np.fmax(1 - self.level / found, LEAST_SLACK)
        return np.where(batch.well_posed(), slack, -np.inf)

    def measure(self, batch: Batch) -> dict[str, Array]:
        fast = self.fast or pays_to_measure(batch)
        return {"bandwidth": self._bandwidths(batch, MEASUREMENT if fast else None)}

    def frequency(self, sample: Batch) -> float | None:
        (found,) = self._bandwidths(sample, None)
        return float(found) if np.isfinite(found) else None

    def explain(self, sample: Batch) -> str:
        for _, stack in sample.channels(*self.channels):
            if dc_gains(stack, self.discrete)[0] == 0:
                return "the DC gain is zero, so there is no bandwidth; for a band, use GainBounds"
            (found,) = self._bandwidths(sample, None)
            if np.isnan(found):
                return OVERFLOW.format("bandwidth")
            value, limit = told_apart(found, self.spec.minimum)
            return f"the bandwidth is {value} {frequency_unit(self.dt)}, below the limit {limit}"
        return ILL_POSED

    def _bandwidths(self, batch: Batch, demand: Demand | None) -> Array:
        """In the user's units, and NaN where there is none. With no `demand`, by LAPACK alone."""
        found = np.full(len(batch), np.nan)
        if demand is not None:
            wanted = {"bandwidth": demand._replace(search=partial(fall_bounds, self.spec.ratio))}
            with np.errstate(divide="ignore"):
                found = 1 / enclosed_channels(batch, self.channels, wanted)["bandwidth"]
        if (left := np.flatnonzero(np.isnan(found))).size:
            for rows, stack in batch.take(left).channels(*self.channels):
                found[left[rows]] = bandwidths(stack, self.discrete, self.spec.ratio).margin
        return found / self.period
