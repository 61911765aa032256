"""The margins of a loop with exact delays or measured data."""

import numpy as np

from .._types import Array
from ..lti.crossovers import gain_margin_at, phase_margin_at
from ..lti.loop_margins import CLASSICAL, SINGLE_LOOP, severity
from ..lti.sweep import metrics
from ..lti.sweep.loops import Loops
from ..lti.sweep.search import Search, Sought
from ..models.response_model import ResponseModel
from ..screens.screen import Workload
from .margin_judge import UPPER_LIMITED, WORDS
from .margins import LoopMargins, loop_at
from .specification import judge_without_states
from .sweep_judge import Doubts, Reading, SweepJudge
from .wording import told_apart

#: A slack does not tell gain margins apart that exceed their limit by this many dB.
_AMPLE_DB = 30
#: A larger gain margin is measured as infinite.
_MEASURED_DB = 160

_SOUGHT: dict[str, Sought] = {
    "gain_db": metrics.PhaseCrossing(),
    "phase_deg": metrics.GainCrossing(),
    "delay": metrics.DelayCrossing(),
    "crossover": metrics.FirstFall(metrics.GainCrossing().offsets),
    "disk": metrics.largest_gain(0.5),
    "multiloop_disk": metrics.ScaledMaximum(),
    "peak_sensitivity": metrics.largest_gain(1.0),
}


@judge_without_states.register(LoopMargins)
class SweptMarginJudge(SweepJudge):
    """The margins at an analysis point, where the response is -T."""

    def __init__(self, spec: LoopMargins, model: ResponseModel, workload: Workload | None) -> None:
        self.at, point = loop_at(model, spec.at, "LoopMargins")
        self.size = len(point.input_labels)
        channels, keys = np.arange(self.size), tuple(dict.fromkeys((*CLASSICAL, *spec.limits())))
        super().__init__(point, (channels, channels), workload, spec.limits(), keys)

    def is_upper(self, key: str) -> bool:
        return key == UPPER_LIMITED

    def read(
        self, loops: Loops, keys: tuple[str, ...], purpose: str
    ) -> tuple[dict[str, Reading], Doubts]:
        search, readings = Search(loops), {}
        doubts: Doubts = {}
        for key in keys:
            found = []
            for channel in range(self.size if key in SINGLE_LOOP else 1):
                own = slice(channel, channel + 1) if key in SINGLE_LOOP else slice(None)
                margins, places, doubted = self._margins(search, key, own, purpose)
                found.append([margins, places, np.full(loops.count, channel)])
                doubts |= doubted
            readings[key] = self.worst_of(key, np.swapaxes(found, 0, 1))
        return readings, doubts

    def _margins(
        self, search: Search, key: str, channels: slice, purpose: str
    ) -> tuple[Array, Array, Doubts]:
        """One metric of some channels, and its frequency."""
        limit, loops = self.level(key), search.loops
        # A margin that is not limited is reported as it is within the band of the data.
        level = np.inf if limit is None else _severity(key, limit)
        if purpose == "verdict":
            floor = level
        elif key == "gain_db":
            floor = _severity(key, (limit or 0) + _AMPLE_DB if purpose == "slack" else _MEASURED_DB)
        else:
            floor = -np.inf
        (severities, places), doubts = search.worst(
            _SOUGHT[key], floor, level, (channels, channels)
        )
        is_found = ~np.isnan(places)
        with np.errstate(all="ignore"):
            margins = _margin_at(key, severities)
        if purpose != "slack" or key != "gain_db":
            margins[~is_found] = 0.0 if self.is_upper(key) else np.inf
        if key == "crossover":
            # With no fall so far, the loop gain has never been above 1, or has stayed there.
            rest = np.flatnonzero(~is_found)
            if purpose == "verdict" and rest.size:
                exact = self._margins(search, key, channels, "measure")
                margins[rest] = exact[0][rest]
            else:
                margins[rest[~_ends_above_one(search, channels)[rest]]] = 0.0
        if key == "delay" and (period := loops.lines.period):
            # With |L| > 1 at the Nyquist frequency, a delay of one sample winds L once more.
            is_wound = _ends_above_one(search, channels) & (margins > period)
            margins[is_wound], places[is_wound] = period, loops.lines.last
        margins[list(doubts)] = np.nan
        return margins, places, doubts

    def complaint(self, key: str, value: float, frequency: float, channel: int) -> str:
        words, unit = WORDS[key]
        subject = f"{words} at {self.at!r}"
        if self.size > 1 and key in SINGLE_LOOP:
            subject += f" (channel {channel})"
        margin, bound = told_apart(value, self.bound(key))
        if key != "crossover":
            found = f"{margin}{unit} at {self.place(frequency)}"
        elif value:
            found = self.place(value)
        else:
            found = "0, as the loop gain is never above 1"
        side = "above" if self.is_upper(key) else "below"
        return f"the {subject} is {found}, {side} the limit {key}={bound}"


def _severity(key: str, margin: float) -> float:
    """The severity that `_SOUGHT` has for a margin."""
    if key == UPPER_LIMITED:
        return margin
    return (
        1 / np.expm1(min(margin, 6000) * np.log(10) / 20)
        if key == "gain_db"
        else severity(key, margin)
    )


def _margin_at(key: str, severities: Array) -> Array:
    if key == "gain_db":
        return gain_margin_at(severities)
    if key == "phase_deg":
        return np.degrees(phase_margin_at(severities))
    return severities.copy() if key == UPPER_LIMITED else 1 / severities


def _ends_above_one(search: Search, channel: slice) -> Array:
    """Whether |L| ≥ 1 at the highest frequency."""
    if search.limit is not None:
        last = search.limit.values[search.limit.is_first]
    else:
        last = search.first.at(search.rows, np.full(search.rows.size, search.end))
    return -last[:, channel, channel].real.ravel() >= 0.5
