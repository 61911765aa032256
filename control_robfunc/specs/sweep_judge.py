"""What the judges of models with exact delays or measured data share."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._types import Array
from .._warnings import warn
from ..lti.statespace import Matrices
from ..lti.sweep.loops import Loops
from ..models.model import Batch, Model
from ..models.response_model import ResponseBatch, ResponseModel
from ..screens.screen import Workload
from .norm import ROUNDING
from .specification import ILL_POSED, Judge, Limit
from .wording import OVERFLOW, frequency_unit

#: The entries of the responses that are held at once, and the points that a sweep is reckoned to
#: have besides the knots of the data.
_ENTRIES, _POINTS = 1 << 17, 400
#: The slack of a value that is beyond all proportion. Only -inf means ill-posed.
LEAST_SLACK = -1e30

#: Why some samples cannot be judged, by their row.
Doubts = dict[int, str]


class LoopsJudge(Judge):
    """A judge that looks at the `Loops` of its samples, between some of their outer signals.

    A sample may be beyond judging, as when data are too short for it. That is an error if the user
    gave the sample, or if the nominal system is such a one. Otherwise it fails, with a warning.
    """

    def __init__(
        self, model: Model, channels: tuple[Array, Array], workload: Workload | None
    ) -> None:
        assert isinstance(model, ResponseModel)
        self.model, self.radius = model, np.inf if workload is None else workload.radius
        self.signals = [np.r_[: model.size, model.size + side] for side in channels]
        entries = (_POINTS + len(model.closing.knots)) * max(1, channels[0].size * channels[1].size)
        self.length = max(1, _ENTRIES // entries)
        self._has_warned = False

    @abstractmethod
    def doubts(self, batch: Batch) -> Doubts:
        """Why samples of a batch cannot be judged."""

    def loops(self, batch: Batch) -> Iterator[tuple[Array, Loops]]:
        """``(rows, loops)`` of the well-posed samples."""
        own = batch if batch.model is self.model else self.model.batch(batch.points)
        assert isinstance(own, ResponseBatch)
        return own.loops(self.select, self.length)

    def select(self, stack: Matrices) -> Matrices:
        """The lines of a stack, and the signals that are looked at."""
        return stack.between(*self.signals)

    def report(self, batch: Batch, doubts: Doubts) -> None:
        """Raise or warn, if there are `doubts`."""
        if not doubts or self._has_warned:
            return
        row, doubt = min(doubts.items())
        if getattr(batch, "is_given", False):
            which = f"sample {row}" if len(batch) > 1 else "the system"
            raise ValueError(f"{which} cannot be judged, because {doubt}")
        if nominal := self.doubts(self.model.batch(self.model.space.nominal())):
            raise ValueError(f"the nominal system cannot be judged, because {nominal[0]}")
        if (self.model.space.sizes(batch.points[list(doubts)]) <= self.radius).any():
            self._has_warned = True
            warn(f"some samples cannot be judged, and count as failures. For one of them, {doubt}")

    def place(self, frequency: float) -> str:
        """A frequency in a sentence."""
        if np.isinf(frequency):
            return "infinite frequency"
        return f"{frequency:.6g} {frequency_unit(self.model.dt)}"


class Reading(NamedTuple):
    """A metric of each sample, with the frequency and the channel at which it is attained."""

    values: Array
    frequencies: Array
    channels: Array


class SweepJudge(LoopsJudge):
    """Limits on metrics of the frequency response, each on one side.

    A *purpose* is "verdict", "slack" or "measure". Only the last needs a value that is far on the
    good side of its limit, and all its digits.
    """

    def __init__(
        self,
        model: Model,
        channels: tuple[Array, Array],
        workload: Workload | None,
        limits: dict[str, Limit],
        keys: tuple[str, ...],
    ) -> None:
        super().__init__(model, channels, workload)
        self.keys = keys
        # Every sample meets a lower limit of zero.
        self.limits = {key: limit for key, limit in limits.items() if limit.lower != 0}

    @abstractmethod
    def read(
        self, loops: Loops, keys: tuple[str, ...], purpose: str
    ) -> tuple[dict[str, Reading], Doubts]:
        """Some metrics of each of the loops."""

    @abstractmethod
    def is_upper(self, key: str) -> bool:
        """Whether a metric is the worse the larger it is."""

    @abstractmethod
    def complaint(self, key: str, value: float, frequency: float, channel: int) -> str:
        """Why one sample misses a limit."""

    def bound(self, key: str) -> float:
        """The limit on a metric."""
        lower, upper = self.limits[key]
        return (upper if self.is_upper(key) else lower) or 0.0

    def level(self, key: str) -> float | None:
        """The last value of a metric that passes, if it is limited."""
        if key not in self.limits:
            return None
        return self.bound(key) * (1 + ROUNDING if self.is_upper(key) else 1 - ROUNDING)

    def passes(self, batch: Batch) -> Array:
        return self._least_slack(batch, "verdict") >= 0

    def slack(self, batch: Batch) -> Array:
        return self._least_slack(batch, "slack")

    def measure(self, batch: Batch) -> dict[str, Array]:
        readings, doubts = self._readings(batch, self.keys, "measure")
        self.report(batch, doubts)
        return {key: reading.values for key, reading in readings.items()}

    def doubts(self, batch: Batch) -> Doubts:
        return self._readings(batch, tuple(self.limits), "verdict")[1]

    def frequency(self, sample: Batch) -> float | None:
        places = (reading.frequencies[0] for _, _, reading in self._by_slack(sample))
        return next((float(place) for place in places if not np.isnan(place)), None)

    def explain(self, sample: Batch) -> str:
        if not sample.well_posed()[0]:
            return ILL_POSED
        if doubts := self.doubts(sample):
            return f"it cannot be judged, because {doubts[0]}"
        if not any(self.loops(sample)):
            return OVERFLOW.format("response")
        complaints = [
            self.complaint(key, values[0], frequencies[0], int(np.nan_to_num(channels[0])))
            for slack, key, (values, frequencies, channels) in self._by_slack(sample)
            if slack < 0
        ]
        return "; ".join(complaints) or "the limits are met"

    def _by_slack(self, sample: Batch) -> list[tuple[float, str, Reading]]:
        readings, _ = self._readings(sample, tuple(self.limits), "measure")
        found = [(self._slack(key, own.values)[0], key, own) for key, own in readings.items()]
        return sorted(found, key=lambda entry: entry[0])

    def _least_slack(self, batch: Batch, purpose: str) -> Array:
        least = np.ones(len(batch))
        readings, doubts = self._readings(batch, tuple(self.limits), purpose)
        for key, reading in readings.items():
            least = np.minimum(least, self._slack(key, reading.values))
            # A sample that misses one limit for certain needs no other.
            is_missed = ~np.isnan(reading.values) & (self._slack(key, reading.values) < 0)
            doubts = {row: doubt for row, doubt in doubts.items() if not is_missed[row]}
        if purpose == "verdict":
            self.report(batch, doubts)
        return np.where(batch.well_posed(), least, -np.inf)

    def _slack(self, key: str, values: Array) -> Array:
        """``1 - value / upper``, or ``1 - lower / value``."""
        level = self.level(key) or 1e-300
        with np.errstate(all="ignore"):
            return np.fmax(
                1 - (values / level if self.is_upper(key) else level / values), LEAST_SLACK
            )

    def _readings(
        self, batch: Batch, keys: tuple[str, ...], purpose: str
    ) -> tuple[dict[str, Reading], Doubts]:
        found = {key: Reading(*np.full((3, len(batch)), np.nan)) for key in keys}
        doubts: Doubts = {}
        for rows, loops in self.loops(batch) if keys else ():
            readings, own = self.read(loops, keys, purpose)
            doubts |= {int(rows[k % len(rows)]): doubt for k, doubt in own.items()}
            for key, reading in readings.items():
                halves = np.reshape(reading, (3, -1, len(rows)))
                for column, part in zip(found[key], self.worst_of(key, halves), strict=True):
                    column[rows] = part
        return found, doubts

    def worst_of(self, key: str, readings: Array) -> Reading:
        """The worst of some readings, given by field, alternative and sample. NaN is worst."""
        worst = (np.argmax if self.is_upper(key) else np.argmin)(readings[0], axis=0)
        return Reading(*readings[:, worst, np.arange(readings.shape[2])])
