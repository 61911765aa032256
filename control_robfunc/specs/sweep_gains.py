"""Gains, norms and bandwidths of a model with exact delays or measured data."""

import math

import numpy as np

from .._types import Array
from ..lti.sweep.energy import squared_norms
from ..lti.sweep.loops import Loops
from ..lti.sweep.metrics import FirstFall, largest_gain, least_gain
from ..lti.sweep.search import Search
from ..models.response_model import ResponseModel
from ..screens.screen import Workload
from .bandwidth import Bandwidth
from .gain import PeakGain
from .gain_bounds import GainBounds
from .h2 import H2Norm
from .norm import ROUNDING
from .specification import Limit, judge_without_states
from .sweep_judge import Doubts, Reading, SweepJudge
from .wording import told_apart

#: A gain below the band of the data is not trusted beyond this factor from that at its edge.
_EXTRAPOLATED = 2.0
#: The relative accuracy of a squared H2 norm that is measured, and of one far from its limit.
_FINE, _ROUGH = 2e-7, 1e-4


@judge_without_states.register(PeakGain)
@judge_without_states.register(GainBounds)
class SweptGainJudge(SweepJudge):
    """The largest and the least singular value over a band."""

    def __init__(
        self, spec: PeakGain | GainBounds, model: ResponseModel, workload: Workload | None
    ) -> None:
        super().__init__(model, spec.channels(model), workload, spec.limits(), spec.metrics())
        self.start, self.end = (
            (spec.start, spec.end) if isinstance(spec, GainBounds) else (0.0, math.inf)
        )
        lines = model.closing
        if self.start > lines.high * (1 + ROUNDING) or self.end < lines.low * (1 - ROUNDING):
            raise ValueError(
                f"{spec!r} lies outside the band of the data, from {lines.low:.6g} to "
                f"{self.place(lines.high)}"
            )
        self.start = min(self.start, lines.high)

    def is_upper(self, key: str) -> bool:
        return key != "gain_min"

    def read(
        self, loops: Loops, keys: tuple[str, ...], purpose: str
    ) -> tuple[dict[str, Reading], Doubts]:
        search, readings = Search(loops, self.start, self.end), {}
        doubts: Doubts = {}
        low = loops.lines.low
        for key in keys:
            sought, sign = (largest_gain(), 1) if self.is_upper(key) else (least_gain(), -1)
            limit = self.level(key)
            level = -np.inf if limit is None or purpose == "measure" else sign * limit
            floor = level if purpose == "verdict" else -np.inf
            (gains, places), own = search.worst(sought, floor, level)
            if (below := np.flatnonzero((places < low) & (sign > 0))).size:
                edge = sought.gauge(search.first.at(below, np.full(below.size, low)))
                # A gain that misses the limit at the edge already does so for certain.
                is_certain = (edge > floor) & (purpose == "verdict")
                is_wild = (gains[below] > _EXTRAPOLATED * edge) & ~is_certain
                own |= dict.fromkeys(below[is_wild].tolist(), _rising(low))
            gains[list(own)] = np.nan
            readings[key], doubts = Reading(sign * gains + 0.0, places, 0 * gains), doubts | own
        return readings, doubts

    def complaint(self, key: str, value: float, frequency: float, channel: int) -> str:
        (gain, bound), place = told_apart(value, self.bound(key)), self.place(frequency)
        if key == "peak_gain":
            return f"peak gain {gain} at {place} exceeds the limit {bound}"
        side = "above the upper" if self.is_upper(key) else "below the lower"
        return f"the gain is {gain} at {place}, {side} bound {bound}"


@judge_without_states.register(H2Norm)
class SweptH2Judge(SweepJudge):
    """The H2 norm, by quadrature."""

    def __init__(self, spec: H2Norm, model: ResponseModel, workload: Workload | None) -> None:
        super().__init__(model, spec.channels(model), workload, spec.limits(), spec.metrics())
        self.limit = spec.limit

    def is_upper(self, key: str) -> bool:
        return True

    def read(
        self, loops: Loops, keys: tuple[str, ...], purpose: str
    ) -> tuple[dict[str, Reading], Doubts]:
        if purpose == "measure":
            norms, doubts = self._norms(loops, _FINE)
        else:
            norms, doubts = self._norms(loops, _ROUGH, self.limit**2)
        if purpose == "verdict" and not loops.lines.data:
            is_close = np.abs(norms - self.limit) <= 10 * _ROUGH * self.limit
            if (rows := np.flatnonzero(is_close)).size:
                close = Loops(loops.stack.take(rows), loops.times[rows], loops.lines)
                norms[rows] = self._norms(close, _FINE)[0]
        norms[list(doubts)] = np.nan
        return {
            "h2_norm": Reading(norms, np.full(loops.count, np.nan), np.zeros(loops.count))
        }, doubts

    def _norms(self, loops: Loops, tolerance: float, least: float = 0.0) -> tuple[Array, Doubts]:
        squares, doubts = squared_norms(loops, tolerance, least)
        halves = 1 + self.model.is_complex
        return np.sqrt(np.tile(squares.reshape(halves, -1).mean(axis=0), halves)), doubts

    def complaint(self, key: str, value: float, frequency: float, channel: int) -> str:
        if np.isinf(value):
            return (
                "the H2 norm is infinite, because the continuous system has a feedthrough; filter "
                "the noise, or choose other signals"
            )
        return "H2 norm {} exceeds the limit {}".format(*told_apart(value, self.limit))


@judge_without_states.register(Bandwidth)
class SweptBandwidthJudge(SweepJudge):
    """The first frequency at which the gain falls by some ratio."""

    def __init__(self, spec: Bandwidth, model: ResponseModel, workload: Workload | None) -> None:
        super().__init__(model, spec.channels(model), workload, {}, spec.metrics())
        # A limit of zero still asks for a DC gain.
        self.limits, self.ratio = {"bandwidth": Limit(lower=spec.minimum)}, spec.ratio

    def is_upper(self, key: str) -> bool:
        return False

    def read(
        self, loops: Loops, keys: tuple[str, ...], purpose: str
    ) -> tuple[dict[str, Reading], Doubts]:
        search = Search(loops)
        gains, firsts = np.abs(search.first.values[:, 0, 0]), np.flatnonzero(search.first.is_first)
        # A DC gain that rounding could have made is zero.
        has_gain = gains[firsts] > 1e-13 * np.maximum.reduceat(gains, firsts)
        levels = np.where(has_gain, self.ratio * gains[firsts], -1.0)
        fall = FirstFall(lambda rows, values: np.abs(values) - levels[rows])
        floor = 1 / (self.level("bandwidth") or 1e-300) if purpose == "verdict" else -np.inf
        (_, places), doubts = search.worst(fall, floor)
        doubts |= dict.fromkeys(np.flatnonzero(places < loops.lines.low).tolist(), _BELOW)
        doubts = {row: doubt for row, doubt in doubts.items() if has_gain[row]}
        bandwidths = np.where(has_gain, np.where(np.isnan(places), np.inf, places), np.nan)
        bandwidths[list(doubts)] = np.nan
        return {"bandwidth": Reading(bandwidths, places, np.zeros(loops.count))}, doubts

    def complaint(self, key: str, value: float, frequency: float, channel: int) -> str:
        if np.isnan(value):
            return "the DC gain is zero, so there is no bandwidth; for a pass band, use GainBounds"
        return f"the bandwidth is {self.place(value)}, below the limit {self.bound(key):.6g}"


_BELOW = "the data are too short: the bandwidth lies below their first frequency"


def _rising(low: float) -> str:
    return (
        f"the data are too short: the gain goes on rising below their first frequency, {low:.6g}. "
        "Start lower, or limit the band with GainBounds."
    )
