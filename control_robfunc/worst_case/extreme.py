"""The worst value of one metric within a radius: searched for, and then bounded by proofs.

Values are handled as their *badness*, the metric times the sign that makes larger worse.
"""

import math
from collections.abc import Iterable
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from .._clock import Clock, OutOfTimeError, Pace
from .._types import Array
from ..models.model import Batch, Model
from ..screens.screen import Workload
from ..specs.metrics import badness
from ..specs.specification import AllOf, Limit, Measurer, Specification, bind, judge_of
from .ascent import Ascent, directions
from .delay_limits import vanishing_delay
from .proof import obstacle, prove_up_to

#: The part of the radius that is given up where a delay reaches zero at the radius itself.
_HAIR = 1e-6
#: The limit that is proved of a metric that is zero wherever it was measured.
_NEXT_TO_NOTHING = 1e-100
#: A proof through an enclosure costs far more when it is tight, so it starts this loose.
_LOOSE = 0.1
#: The samples that a search measures, roughly.
_WORKLOAD = 2000


def provable_radius(model: Model, radius: float) -> tuple[float, str | None]:
    """The radius to work at, and why it is a hair smaller than the given one, if it is."""
    model.space.check_radius(radius)
    if delay := vanishing_delay(model, radius):
        why = f"no proof reaches the size at which {delay.label} is zero, so this stops short"
        return radius * (1 - _HAIR), why
    return radius, None


def scattered_starts(model: Model, radius: float, count: int) -> Array:
    """Points within a radius from which to search."""
    space = model.space
    return space.stretch(directions(space, np.random.default_rng(0), count), radius)


class Extreme:
    """What is known of one side of a metric of `spec`: `sign` is +1 for its largest value.

    `found` is the badness at `values`, and no perturbation within `radius` exceeds `bound`.
    """

    def __init__(
        self, model: Model, spec: Specification, metric: str, sign: int, radius: float
    ) -> None:
        self.model, self.spec, self.metric = model, spec, metric
        self.sign, self.radius = sign, radius
        lower, upper = spec.limits()[metric]
        end = upper if sign > 0 else lower
        assert end is not None
        #: The badness that `spec` allows, and that requirement alone.
        self.allowed = sign * end
        self.requirement = self._at_most(self.allowed)
        self.nominal = self._measured({})
        self.found = float(badness(np.array(self.nominal), sign))
        self.values: dict[str, Any] = self._sample_values({})
        self.bound = math.inf if model.space.blocks else self.found
        #: Whether a search has run to its end.
        self.is_searched = not model.space.blocks

    @cached_property
    def obstacle(self) -> str | None:
        """Why nothing can be proved, if that is so."""
        return obstacle(self.model, self.requirement) if self.model.space.blocks else None

    def has_converged(self, rtol: float) -> bool:
        """Whether the bound is within `rtol` of the value found."""
        return self.bound <= _loosened(self.found, rtol)

    def offer(self, values: dict[str, Any]) -> None:
        """Keep a perturbation if it is the worst so far, on the reference path."""
        if (found := float(badness(np.array(self._measured(values)), self.sign))) > self.found:
            self.found, self.values = found, self._sample_values(values)
            self.bound = max(self.bound, found)

    def search(self, starts: Array, clock: Clock, whole: Clock) -> None:
        """Climb from the worst of some points within the radius.

        `clock` is a part of `whole`, which sizes the batches: small ones would be slow.
        """
        space, pace = self.model.space, Pace(whole)
        if self.found == math.inf or not space.blocks:
            self.is_searched = True
            return
        measurer = Measurer(self._gated, self.model, Workload(self.radius, _WORKLOAD))
        worst, worst_point = -math.inf, space.nominal()

        def objective(points: Array) -> Array:
            nonlocal worst, worst_point
            found = np.empty(len(points))
            for rows in pace.slices(len(points)):
                clock.check()
                measured = measurer(self.model.batch(points[rows]))[self._key]
                found[rows] = own = badness(measured, self.sign)
                if own.max() > worst:  # Kept here, for time may run out within a batch.
                    worst, worst_point = own.max(), points[rows][[own.argmax()]]
            return found

        with suppress(OutOfTimeError):
            Ascent(space, objective, self.radius).run(np.vstack([space.nominal(), starts]))
            self.is_searched = True
        self.offer(space.decode_each(worst_point)[0])

    def prove(self, rtol: float, clock: Clock) -> None:
        """Lower `bound` until it is within `rtol` of `found`, which may rise meanwhile.

        A limit just above the worst value found is either proved, or fails within the radius.
        That failure, stretched to the radius, is mostly far worse, so few rounds are needed.
        """
        if self.obstacle or self.has_converged(rtol):
            return
        if prerequisites := self.requirement.prerequisites():
            self._attempt(AllOf(prerequisites), clock.share(0.3))
        tight = 0.9 * rtol
        step = tight if self.model.m_delta() else _LOOSE
        undecided = -math.inf  # The proof of a limit up to this one takes too long.
        while clock.allows() and step < 1e30:
            floor = max(self.found, undecided)
            if self.bound <= _loosened(floor, rtol):
                break
            limit = min(_loosened(floor, step), _geometric_mean(floor, self.bound))
            limit = max(limit, _loosened(floor, tight))
            if floor < self.allowed < min(limit, self.bound) or limit == -math.inf:
                limit = self.allowed  # The bound that matters most is the one that meets `spec`.
            try:
                requirement = self._at_most(limit)
            except ValueError:  # No such requirement can be stated, as a negative damping.
                break
            before = self.found
            if self._attempt(requirement, clock.share(0.4)):
                self.bound = max(limit, self.found)
                if floor == -math.inf:
                    break
            elif self.found > before:
                step = tight if self.found > _loosened(limit, step) else 4 * step
                undecided = max(undecided, limit if self.found < _loosened(floor, tight) else floor)
            else:
                undecided, step = limit, max(8 * step, 0.05)

    def sample(self) -> Batch:
        """The worst sample found."""
        return self.model.batch_of(self.values)[0]

    def frequency(self) -> float | None:
        """Where the worst sample is at its worst, if that is at a frequency."""
        sample = self.sample()
        # A requirement that the sample fails makes its judge point at the right place.
        for part in self.requirement.parts():
            judge = judge_of(part, sample.model, None)
            if part is self.requirement or not judge.passes(sample)[0]:
                return judge.frequency(sample)
        return None

    def remark(self) -> str | None:
        """What a reader of the two figures should know."""
        sample = self.sample()
        if self.found == math.inf:
            remark = bind(self._gated, sample.model, None).explain(sample)
        elif self.obstacle:
            remark = f"nothing is proved: {self.obstacle}"
        else:
            remark = None
        cause = sample.model.undefined(sample.points[0])
        return "; ".join(filter(None, [remark, cause])) or None

    def _attempt(self, requirement: Specification, clock: Clock) -> bool:
        """Whether a requirement is proved. If it is refuted instead, `found` rises."""
        finding = prove_up_to(self.model, requirement, self.radius, clock)
        tried: Iterable[dict[str, Any] | None] = finding.failure, *finding.candidates
        for values in filter(None, tried):
            self.offer(self.values | values)
        return finding.is_proved

    def _at_most(self, level: float) -> Specification:
        """The requirement that the badness is at most `level`."""
        end = self.sign * level + 0.0
        return self.spec.limited(self.metric, Limit(upper=end) if self.sign > 0 else Limit(end))

    @cached_property
    def _gated(self) -> Specification:
        """`requirement`, behind whatever in `spec` shields a user's function from bad samples."""
        return self.requirement.after(self.spec.parts())

    @cached_property
    def _key(self) -> str:
        """The name of the metric in `_gated`, whose last limit it is."""
        return list(self._gated.limits())[-1]

    def _measured(self, values: dict[str, Any]) -> float:
        sample = self.model.batch_of(values)[0]
        return float(Measurer(self._gated, sample.model, None)(sample)[self._key][0])

    def _sample_values(self, values: dict[str, Any]) -> dict[str, Any]:
        """The same perturbation, with every block named."""
        sample = self.model.batch_of(values)[0]
        return sample.model.space.decode_each(sample.points)[0]


def settle(
    extremes: list[Extreme], starts: Array, rtol: float, clock: Clock, proofs: float
) -> None:
    """Search for each extreme and bound it, with at most `proofs` seconds for all the proofs."""
    provable = [own for own in extremes if not own.obstacle]
    # The prover of an M–Δ model finds the worst case itself, and a search only speeds it up.
    is_exact = len(provable) == len(extremes) and all(own.model.m_delta() for own in extremes)
    searching = clock.share(0.05 if is_exact else 0.6 if provable else 1.0)
    for k, extreme in enumerate(extremes):
        extreme.search(starts, searching.share(1 / (len(extremes) - k)), clock)
    unsearched = [own for own in extremes if not own.is_searched]
    proving = Clock(min(proofs, clock.left * (0.7 if unsearched else 1.0)))
    for k, extreme in enumerate(provable):
        extreme.prove(rtol, proving.share(1 / (len(provable) - k)))
    unsettled = [own for own in unsearched if not own.has_converged(rtol)]
    for k, extreme in enumerate(unsettled):
        extreme.search(starts, clock.share(1 / (len(unsettled) - k)), clock)


def _loosened(level: float, step: float) -> float:
    """A badness that is worse by the factor 1 + `step`, and of the same sign."""
    if level < 0:
        return level / (1 + step)
    return max(level, _NEXT_TO_NOTHING) * (1 + step)


def _geometric_mean(low: float, high: float) -> float:
    """That of two levels of one sign, and else infinite."""
    if low > 0 or -math.inf < low <= high < 0:
        return math.copysign(math.sqrt(low * high), low)
    return math.inf
