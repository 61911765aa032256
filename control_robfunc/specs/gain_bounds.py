"""Bounds on the singular values over a band of frequencies."""

import math
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial

import numpy as np

from .._types import Array
from ..lti.hinf import Extremum, peak_gains, within_level
from ..lti.stacks import TINY
from ..lti.statespace import Matrices, is_discrete
from ..models.lft_model import LFTModel
from ..models.model import Batch, Model
from ..screens.bands import band_bounds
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
from .bounds import LEAST_SLACK, checked_bounds, checked_window
from .channels import SignalChoice, check_signals, select_channels
from .conditions import Condition, FictitiousBlock
from .frequency_limits import GainLimit, GainLine
from .norm import ROUNDING
from .poles import Stable
from .specification import ILL_POSED, Judge, Limit, Specification, one_side, unknown_metric
from .wording import (
    OVERFLOW,
    between_signals,
    format_frequency,
    given_options,
    physical_frequency,
    range_label,
    told_apart,
    warped_frequency,
)

#: The values of c in `_inside_out`, of which the one farthest from the feedthrough is taken.
_SHIFTS = (-0.47, 0.47, -0.23, 0.23)


@dataclass(frozen=True, repr=False)
class GainBounds(Specification):
    """The system is stable, and all its singular values stay between two bounds over a band.

    No frequency grid is used, so no resonance or notch is missed. Several bounds make a mask.

    Parameters
    ----------
    lower, upper : float, optional
        The least and the largest gain allowed, as ratios and not in decibels.
    start, end : float, optional
        The bounds hold at every frequency from one to the other, both included, in radians per
        unit of time. For a discrete system the band ends at the Nyquist frequency at the latest.
        With complex blocks, the negative frequencies of the same sizes count too.
    input, output : int, str or list of these, optional
        The signals between which the gain is measured, by name or by index among those left
        outside Δ. The default is all of them.

    Notes
    -----
    `evaluate` gives `gain_min` and `gain_max`, the extremes over the band. A gain that equals a
    bound to nine digits meets it.

    Examples
    --------
    >>> lag = ct.tf(1, [1, 1])
    >>> mask = rf.GainBounds(0.9, 1, end=0.4) & rf.GainBounds(upper=0.1, start=10)
    >>> mask.holds(lag)
    True
    >>> round(rf.GainBounds(0.9, end=0.75).evaluate(lag)["gain_min"], 6)
    0.8
    """

    lower: float | None = None
    upper: float | None = None
    _: KW_ONLY
    start: float = 0.0
    end: float = math.inf
    input: SignalChoice = None
    output: SignalChoice = None

    def __post_init__(self) -> None:
        lower, upper = checked_bounds("GainBounds", self.lower, self.upper)
        for name, bound in (("lower", lower), ("upper", upper)):
            if bound is not None and bound < 0:
                raise ValueError(
                    f"{name} must not be negative, got {bound:g}. It is a ratio; for a value in "
                    "decibels, pass control.db2mag(value)."
                )
        start, end = checked_window("frequencies", self.start, self.end)
        clean = {
            "lower": lower,
            "upper": upper,
            "start": start,
            "end": end,
            "input": check_signals("input", self.input, single=False),
            "output": check_signals("output", self.output, single=False),
        }
        for name, value in clean.items():
            object.__setattr__(self, name, value)

    def prerequisites(self) -> tuple[Specification, ...]:
        return (Stable(),)

    def requirements(self) -> dict[str, Specification]:
        signals = between_signals(self.input, self.output)
        return {f"gain{signals} {range_label(self.lower, self.upper)}{self._band()}": self}

    def limits(self) -> dict[str, Limit]:
        both = {"gain_min": Limit(lower=self.lower), "gain_max": Limit(upper=self.upper)}
        return {name: limit for name, limit in both.items() if limit != Limit()}

    def metrics(self) -> tuple[str, ...]:
        return "gain_min", "gain_max"

    def limited(self, metric: str, limit: Limit) -> Specification:
        if metric == "gain_min":
            return replace(self, lower=one_side(metric, limit, "lower"), upper=None)
        if metric == "gain_max":
            return replace(self, lower=None, upper=one_side(metric, limit, "upper"))
        raise unknown_metric(self, metric)

    def conditions(self, model: LFTModel) -> tuple[Condition, ...] | None:
        outputs, inputs = self.channels(model)
        if self.lower and outputs.size != inputs.size:
            return None
        period, last = float(model.dt or 1), math.pi if is_discrete(model.dt) else math.inf
        band = min(self.start * period, last), min(self.end * period, last)
        blocks = []
        if self.upper is not None:
            block = FictitiousBlock.around(model, outputs, inputs, 1 / (self.upper or TINY))
            blocks.append(block if band == (0, last) else block._replace(band=band))
        if self.lower:
            plant = FictitiousBlock.around(model, outputs, inputs, 1 / self.lower).plant
            blocks.append(FictitiousBlock(_inside_out(plant, inputs.size), band=band))
        return tuple(blocks)

    def gain_limit(self) -> GainLimit:
        lines = []
        for lower, upper in self.limits().values():
            label, gain = f"gain {range_label(lower, upper)}{self._band()}", lower or upper or 0.0
            lines.append(GainLine(label, gain, self.start, self.end, is_lower=upper is None))
        return GainLimit(self.input, self.output, None, tuple(lines))

    def channels(self, model: Model) -> tuple[Array, Array]:
        """The indices of the chosen outputs and inputs among those of `model`."""
        return select_channels(model, self.input, self.output, purpose="GainBounds", single=False)

    def judge(self, model: Model, workload: Workload | None) -> Judge:
        return BandJudge(self, model, workload)

    def _band(self) -> str:
        if self.start == self.end:
            return f" at frequency {self.start:g}"
        if self.end < math.inf:
            return f" from frequency {self.start:g} to {self.end:g}"
        return f" from frequency {self.start:g}" if self.start else ""

    def __repr__(self) -> str:
        options = given_options(self, "start", "end", "input", "output")
        return f"GainBounds({self.lower!r}, {self.upper!r}{options})"


def _inside_out(plant: Matrices, size: int) -> Matrices:
    """M with its last signals changed so that a gain above 1 there means one below 1 in `plant`.

    Let those be u and y = G u. The inverse of G would do, but is improper if G rolls off. Instead
    take w = y - c u as the input and z = u - c y as the output, for a real c with |c| < 1. Since
    ‖z‖² - ‖w‖² = (1 - c²) (‖u‖² - ‖y‖²), the gain from w to z exceeds 1 exactly if σ_min(G) < 1.
    Wherever the nominal G meets the bound, G - c is regular, and so the new M has no pole.
    """
    packed, identity = plant.packed(), np.eye(size)
    through = plant.D[-size:, -size:]
    shift = max(_SHIFTS, key=lambda c: np.linalg.svd(through - c * identity)[1][-1])
    # u, and then the states, the signals of Δ and u, in terms of the former two and w.
    u = np.linalg.solve(through - shift * identity, np.hstack([-packed[-size:, :-size], identity]))
    packed = packed @ np.vstack([np.eye(u.shape[1] - size, u.shape[1]), u])
    packed[-size:] = u - shift * packed[-size:]
    return Matrices.split(packed, len(plant.A))


class BandJudge(Judge):
    """Compiled bounds first, if they pay, and LAPACK for the samples that they leave.

    A *key* is "gain_min" or "gain_max". The compiled search gives the reciprocal of the first.
    """

    def __init__(self, spec: GainBounds, model: Model, workload: Workload | None) -> None:
        self.spec, self.channels = spec, spec.channels(model)
        self.dt, self.discrete = model.dt, is_discrete(model.dt)
        self.fast = pays_to_enclose(workload)
        nyquist = physical_frequency(math.inf, model.dt)
        if spec.start > nyquist * (1 + ROUNDING):
            raise ValueError(
                f"{spec!r} starts above the Nyquist frequency of the system, which is "
                f"{format_frequency(math.inf, model.dt)}"
            )
        band = warped_frequency(spec.start, model.dt), warped_frequency(spec.end, model.dt)
        self.sought = {"gain_min": Extremum(False, *band), "gain_max": Extremum(True, *band)}
        #: The last gains that pass. Every gain meets a lower bound of zero.
        self.levels: dict[str, float] = {}
        if spec.upper is not None:
            self.levels["gain_max"] = spec.upper * (1 + ROUNDING)
        if spec.lower:
            self.levels["gain_min"] = spec.lower * (1 - ROUNDING)

    def passes(self, batch: Batch) -> Array:
        demands = {}
        for key, level in self.levels.items():
            limit = level if key == "gain_max" else 1 / level
            demands[key] = Demand(limit * (1 - CLEARANCE), limit * (1 + CLEARANCE))
        found, passed = self._enclosed(batch, demands, self.fast), batch.well_posed()
        for key, level in self.levels.items():
            passed &= ~(found[key] > level if key == "gain_max" else found[key] < level)
        for key, level in self.levels.items():
            left = np.flatnonzero(passed & np.isnan(found[key]))
            for rows, stack in batch.take(left).channels(*self.channels) if left.size else ():
                passed[left[rows]] = within_level(stack, self.discrete, level, self.sought[key])
        return passed

    def slack(self, batch: Batch) -> Array:
        least = np.where(batch.well_posed(), 1.0, -np.inf)
        for key, gains in self._gains(batch, dict.fromkeys(self.levels, SLACK), self.fast).items():
            least = np.minimum(least, self._slack(key, gains))
        return least

    def measure(self, batch: Batch) -> dict[str, Array]:
        fast = self.fast or pays_to_measure(batch)
        return self._gains(batch, dict.fromkeys(self.sought, MEASUREMENT), fast)

    def frequency(self, sample: Batch) -> float | None:
        for _, _, gain, place in self._by_slack(sample):
            if not np.isnan(gain):
                return abs(physical_frequency(place, self.dt))
        return None

    def explain(self, sample: Batch) -> str:
        if not sample.well_posed()[0]:
            return ILL_POSED
        complaints = []
        for slack, key, gain, place in self._by_slack(sample):
            if np.isnan(gain):
                return OVERFLOW.format("gain")
            if slack < 0:
                side = "lower" if key == "gain_min" else "upper"
                value, bound = told_apart(gain, getattr(self.spec, side))
                complaints.append(
                    f"the gain is {value} at {format_frequency(place, self.dt)}, "
                    f"{'below' if side == 'lower' else 'above'} the {side} bound {bound}"
                )
        return "; ".join(complaints) or "the gain is within its bounds"

    def _gains(self, batch: Batch, demands: dict[str, Demand], fast: bool) -> dict[str, Array]:
        """The gains, as accurate as the `demands` ask; NaN if they are not known."""
        found = self._enclosed(batch, demands, fast)
        for key, gains in found.items():
            if (left := np.flatnonzero(np.isnan(gains))).size:
                gains[left] = self._reference(batch.take(left), key)[0]
        return found

    def _enclosed(self, batch: Batch, demands: dict[str, Demand], fast: bool) -> dict[str, Array]:
        if not fast:
            return {key: np.full(len(batch), np.nan) for key in demands}
        searches = {
            key: demand._replace(search=partial(band_bounds, self.sought[key]))
            for key, demand in demands.items()
        }
        found = enclosed_channels(batch, self.channels, searches)
        with np.errstate(divide="ignore"):
            return {key: own if key == "gain_max" else 1 / own for key, own in found.items()}

    def _reference(self, batch: Batch, key: str) -> tuple[Array, Array]:
        """The gains, and their frequencies as in `lti.hinf`."""
        gains, places = np.full((2, len(batch)), np.nan)
        for rows, stack in batch.channels(*self.channels):
            gains[rows], places[rows] = peak_gains(stack, self.discrete, self.sought[key])
        return np.where(np.isfinite(gains), gains, np.nan), places

    def _slack(self, key: str, gains: Array) -> Array:
        """``1 - gain / upper``, or ``1 - lower / gain``; -inf where the gain is not known."""
        level = self.levels[key]
        with np.errstate(over="ignore", divide="ignore"):
            ratios = gains / (level or TINY) if key == "gain_max" else level / gains
        return np.where(np.isnan(gains), -np.inf, np.maximum(1 - ratios, LEAST_SLACK))

    def _by_slack(self, sample: Batch) -> list[tuple[float, str, float, float]]:
        """``(slack, key, gain, frequency)`` for each bound on one sample, the worst first."""
        found = []
        for key in self.levels:
            gains, places = self._reference(sample, key)
            found.append((self._slack(key, gains)[0], key, gains[0], places[0]))
        return sorted(found)
