"""Judging the margins of a loop."""

from collections.abc import Callable, Collection, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._types import Array
from ..lti.loop_margins import (
    CLASSICAL,
    SINGLE_LOOP,
    centred,
    diagonal,
    like_units,
    margin_at,
    minus_sensitivity,
    modulus_margins,
    multiloop_margins,
    severity,
    single_loop_margins,
)
from ..lti.statespace import Matrices, is_discrete
from ..models.model import Batch, Model
from ..screens.bands import fall_bounds, mu_bounds
from ..screens.enclosures import (
    CLEARANCE,
    MEASUREMENT,
    SLACK,
    Demand,
    enclosed,
    enclosed_forms,
    pays_to_measure,
)
from ..screens.shared import shared_forms
from .specification import ILL_POSED, Judge
from .wording import OVERFLOW, format_frequency, frequency_unit, physical_frequency, told_apart

#: The name and the unit of each margin, in a sentence.
WORDS = {
    "gain_db": ("gain margin", " dB"),
    "phase_deg": ("phase margin", "°"),
    "delay": ("delay margin", ""),
    "disk": ("disk margin", ""),
    "multiloop_disk": ("multiloop disk margin", ""),
    "peak_sensitivity": ("peak sensitivity", ""),
    "crossover": ("crossover", ""),
}
#: The one metric with an upper limit. Its reciprocal is a margin like the others.
UPPER_LIMITED = "peak_sensitivity"
#: A margin that falls short of its limit by less than this fraction equals it to within rounding.
_ROUNDING = 1e-9
#: The fast slack does not tell gain margins apart that exceed their limit by this many dB.
_AMPLE_DB = 30
#: LAPACK measures larger gain margins than this more quickly than the search does.
_MEASURED_DB = 80
#: The searches of the fast path that `enclosed` does not know by name.
_SEARCHES: dict[str, Any] = {"crossover": partial(fall_bounds, 0.0), "multiloop_disk": mu_bounds}
#: The margins of all channels together: the matrix that each looks at, given T, and its reference.
_OF_THE_MATRIX = {
    "multiloop_disk": (centred, multiloop_margins),
    "peak_sensitivity": (minus_sensitivity, modulus_margins),
}


class _Shortfall(NamedTuple):
    """A margin of one sample, at its worst channel."""

    slack: float
    name: str
    margin: float
    channel: int
    frequency: float


class MarginJudge(Judge):
    """The margins at the analysis point `at`, whose `model` has the response -T.

    If `fast`, compiled bounds come first, and LAPACK takes the samples that they leave.
    """

    def __init__(self, at: str, model: Model, limits: dict[str, float], *, fast: bool) -> None:
        self.at, self.model, self.limits, self.fast = at, model, limits, fast
        self.discrete, self.size = is_discrete(model.dt), len(model.input_labels)
        #: What a unit of each margin in `lti` is to the user. There a discrete time is in samples.
        period = float(model.dt or 1)
        self.units = dict.fromkeys(WORDS, 1.0) | {"delay": period, "crossover": 1 / period}
        #: The least margins that pass. Every stable loop meets a limit of zero.
        self.levels = {
            name: (1 / limit if name == UPPER_LIMITED else limit / self.units[name])
            * (1 - _ROUNDING)
            for name, limit in limits.items()
            if limit
        }

    def passes(self, batch: Batch) -> Array:
        demands = {
            name: Demand(
                severity(name, level * (1 + CLEARANCE)), severity(name, level * (1 - CLEARANCE))
            )
            for name, level in self.levels.items()
        }
        return self._slacks(batch, demands) >= 0

    def slack(self, batch: Batch) -> Array:
        """``1 - limit / margin``. The fast path also warns of a crossover that is about to form."""
        demands = {
            name: SLACK._replace(
                floor=severity(name, level + _AMPLE_DB) if name == "gain_db" else 0.0,
                limit=severity(name, level),
            )
            for name, level in self.levels.items()
        }
        return self._slacks(batch, demands)

    def measure(self, batch: Batch) -> dict[str, Array]:
        demands = dict.fromkeys((*CLASSICAL, *self.limits), MEASUREMENT)
        demands["gain_db"] = MEASUREMENT._replace(floor=severity("gain_db", _MEASURED_DB))
        found = {name: np.full(len(batch), np.nan) for name in demands}
        fast = self.fast or pays_to_measure(batch)
        for rows, margins in self._stack_margins(batch, demands, fast, exact=True):
            for name, own in margins.items():
                found[name][rows] = self._metric(name, own)
        return found

    def frequency(self, sample: Batch) -> float | None:
        for worst in sorted(self._shortfalls(sample)):
            if not np.isnan(worst.frequency):
                return abs(physical_frequency(worst.frequency, self.model.dt))
        return None

    def explain(self, sample: Batch) -> str:
        if not any(self._loops(sample)):
            return ILL_POSED
        complaints = [self._complaint(own) for own in self._shortfalls(sample) if own.slack < 0]
        return "; ".join(complaints) or f"the margins at {self.at!r} are met"

    def _metric(self, name: str, margins: Array) -> Array:
        """What `measure` gives for margins of `lti`."""
        with np.errstate(divide="ignore"):
            return 1 / margins if name == UPPER_LIMITED else self.units[name] * margins

    def _loops(self, batch: Batch) -> Iterator[tuple[Array, Matrices]]:
        """``(rows, T)`` for the well-posed samples."""
        for rows, (a, b, c, d) in self.model.batch(batch.points).stacks():
            if rows.size:
                yield rows, Matrices(a, b, -c, -d)

    def _slacks(self, batch: Batch, demands: dict[str, Demand]) -> Array:
        least = np.full(len(batch), -np.inf)
        for rows, found in self._stack_margins(batch, demands, self.fast, exact=False):
            least[rows] = 1.0
            for name, margins in found.items():
                least[rows] = np.minimum(least[rows], self._slack(name, margins))
        return least

    def _stack_margins(
        self, batch: Batch, demands: dict[str, Demand], fast: bool, *, exact: bool
    ) -> Iterator[tuple[Array, dict[str, Array]]]:
        """``(rows, margins)`` of the well-posed samples, first from the batch's shared forms."""
        demands = {name: own._replace(search=_SEARCHES.get(name)) for name, own in demands.items()}
        left, channels = np.arange(len(batch)), np.arange(self.size)
        forms = shared_forms(batch, channels, channels, self.at) if fast and demands else None
        if forms is not None:
            t = forms._replace(C=-forms.C, D=-forms.D)
            single = {name: demand for name, demand in demands.items() if name in SINGLE_LOOP}
            found = self._enclosed(enclosed_forms, centred(t.diagonal()), single, exact)
            found = {name: own.reshape(-1, self.size).min(axis=1) for name, own in found.items()}
            for name in demands.keys() - single.keys():
                matrix = _OF_THE_MATRIX[name][0](t)
                found |= self._enclosed(enclosed_forms, matrix, {name: demands[name]}, exact)
            is_open = np.isnan(list(found.values())).any(axis=0)
            yield left[~is_open], {name: own[~is_open] for name, own in found.items()}
            left = left[is_open]
            batch = batch.take(left)
        for rows, stack in self._loops(batch) if left.size else ():
            yield left[rows], self._margins(stack, demands, fast, exact=exact)

    def _slack(self, name: str, margins: Array) -> Array:
        """Finite for a margin of zero, and -inf for one that is not known."""
        level = self.levels[name]
        return np.where(np.isnan(margins), -np.inf, 1 - level / np.maximum(margins, 1e-30 * level))

    def _margins(
        self, t: Matrices, demands: dict[str, Demand], fast: bool, *, exact: bool = False
    ) -> dict[str, Array]:
        """The margins of each loop at its worst channel, as accurate as the `demands` ask.

        With `exact`, one beyond the floor of its demand is measured too.
        """
        single = {name: demand for name, demand in demands.items() if name in SINGLE_LOOP}
        found = self._single_loop(diagonal(t), single, fast, exact) if single else {}
        found = {name: own.reshape(-1, self.size).min(axis=1) for name, own in found.items()}
        for name in (name for name in demands if name not in single):
            found[name] = self._of_the_matrix(t, name, demands[name], fast)
        return found

    def _enclosed(
        self,
        enclose: Callable[..., dict[str, Array]],
        systems: Any,
        demands: dict[str, Demand],
        exact: bool,
    ) -> dict[str, Array]:
        """The margins that bounds give. With `exact`, one beyond its floor is still to be found."""
        found = {}
        for name, own in enclose(systems, self.discrete, demands).items() if demands else ():
            floor = demands[name].floor
            beyond = np.nan if exact and floor else floor
            found[name] = margin_at(name, np.where(own <= floor, beyond, own))
        return found

    def _single_loop(
        self, t: Matrices, demands: dict[str, Demand], fast: bool, exact: bool
    ) -> dict[str, Array]:
        found = {name: np.full(len(t.A), np.nan) for name in demands}
        if fast:
            found |= self._enclosed(enclosed, centred(t), demands, exact)
        for names in _sharing_work(demands):
            rows = np.flatnonzero(np.isnan([found[name] for name in names]).any(axis=0))
            if rows.size:
                margins = single_loop_margins(t.take(rows), self.discrete, names)
                for name in names:
                    found[name][rows] = margins[name].margin
        return found

    def _of_the_matrix(self, t: Matrices, name: str, demand: Demand, fast: bool) -> Array:
        (matrix_of, reference), found = _OF_THE_MATRIX[name], np.full(len(t.A), np.nan)
        if fast:
            matrix = like_units(matrix_of(t)) if name == "multiloop_disk" else matrix_of(t)
            found = self._enclosed(enclosed, matrix, {name: demand}, False)[name]
        if (rows := np.flatnonzero(np.isnan(found))).size:
            found[rows] = reference(t.take(rows), self.discrete, demand.floor).margin
        return found

    def _shortfalls(self, sample: Batch) -> Iterator[_Shortfall]:
        for _, t in self._loops(sample):
            found = single_loop_margins(diagonal(t), self.discrete, self.levels)
            for name in self.levels.keys() & _OF_THE_MATRIX.keys():
                found[name] = _OF_THE_MATRIX[name][1](t, self.discrete, 0.0)
            for name in self.levels:
                margins, frequencies = found[name]
                slacks = self._slack(name, margins)
                k = int(slacks.argmin())
                yield _Shortfall(slacks[k], name, self._metric(name, margins)[k], k, frequencies[k])

    def _complaint(self, shortfall: _Shortfall) -> str:
        _, name, margin, channel, frequency = shortfall
        words, unit = WORDS[name]
        one_of_many = self.size > 1 and name in SINGLE_LOOP
        subject = f"{words} at {self.at!r}" + (f" (channel {channel})" if one_of_many else "")
        if np.isnan(margin):
            return OVERFLOW.format(subject)
        value, limit = told_apart(margin, self.limits[name])
        side = "above" if name == UPPER_LIMITED else "below"
        if name != "crossover":
            found = f"{value}{unit} at {format_frequency(frequency, self.model.dt)}"
        elif margin:
            found = f"{value} {frequency_unit(self.model.dt)}"
        else:
            found = "0, as the loop gain is never above 1"
        return f"the {subject} is {found}, {side} the limit {name}={limit}"


def _sharing_work(names: Collection[str]) -> list[list[str]]:
    """The names in groups that the reference path finds together."""
    groups = (["gain_db"], ["phase_deg", "delay"], ["disk"], ["crossover"])
    return [own for group in groups if (own := [name for name in group if name in names])]
