"""The worst-case gain."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from .. import _checks
from .._clock import Clock, OutOfTimeError
from ..lti.hinf import peak_gains
from ..lti.statespace import is_discrete
from ..models.lft_model import LFTModel
from ..models.model import Model
from ..models.plant_model import PlantModel
from ..results.worst_gain import WorstCaseGain
from ..sampling.blas import one_blas_thread
from ..specs.channels import SignalChoice
from ..specs.gain import PeakGain
from ..specs.poles import Stable
from ..specs.specification import bind
from ..systems.system import as_model
from .bounds import RadiusTest
from .delay_limits import vanishing_delay
from .deterministic import checked_limits, enclosure, obstacle
from .exploration import Exploration

#: The sizes, as parts of the radius, to which a failure of a lower limit is stretched.
_STRETCHES = (1 - 1e-12, 0.8, 0.5)
#: The part of the radius that is given up where a delay reaches zero at the radius itself.
_HAIR = 1e-6
#: The limit that is proved of a gain that is zero wherever it was measured.
_NEXT_TO_NOTHING = 1e-100


def worst_case_gain(
    system: Any,
    *,
    radius: float = 1,
    input: SignalChoice = None,
    output: SignalChoice = None,
    rtol: float = 1e-3,
    time_limit: float = 30.0,
) -> WorstCaseGain:
    """Find the largest peak gain (H∞ norm) that a perturbation up to some size gives.

    Parameters
    ----------
    system : UncertainSystem
        The system, with any mix of blocks.
    radius : float, optional
        The largest size; 1 is the uncertainty as modelled.
    input, output : int, str or list of these, optional
        The signals between which the gain is measured, as for `PeakGain`.
    rtol : float, optional
        Stop once ``bound <= value * (1 + rtol)``.
    time_limit : float, optional
        Stop after this many seconds, with ``converged`` false.

    Returns
    -------
    WorstCaseGain
        A gain that is attained, its perturbation and frequency, and a proved bound. Both are
        ``inf`` if a perturbation within the radius is unstable.

    Examples
    --------
    >>> a = rf.Parameter("a", 2, percent=50)
    >>> worst = rf.worst_case_gain(1 / (ct.tf("s") + a))
    >>> round(worst.value, 6), round(worst.values["a"], 6), worst.converged
    (1.0, 1.0, True)
    """
    model, radius = as_model(system), _checks.positive("radius", radius)
    rtol, time_limit = checked_limits(rtol, time_limit)
    model.space.check_radius(radius)
    shortened = None
    if delay := vanishing_delay(model, radius):
        radius *= 1 - _HAIR
        shortened = f"no proof reaches the size at which {delay.label} is zero, so this stops short"
    search = _GainSearch(model, PeakGain(1, input=input, output=output), radius)
    nominal, clock, reason = search.value, Clock(time_limit), obstacle(model, search.spec)
    with one_blas_thread():
        if not model.space.blocks or nominal == math.inf:
            bound = nominal
        elif reason is None and isinstance(model, LFTModel):
            bound = search.tighten(rtol, clock)
        else:
            search.explore(clock.share(1 if reason else 0.5))
            linear, bound = None if reason else enclosure(model, search.spec, radius), math.inf
            if linear is not None and search.value < math.inf:
                outer = _GainSearch(linear, search.spec, 1.0)
                bound = outer.tighten(rtol / 2, clock)
                search.borrow_dynamics(outer)
    remark = f"nothing is proved: {reason}" if reason else None
    sample = model.batch_of(search.values)[0]
    if search.value == math.inf:
        remark = bind(Stable(), sample.model, None).explain(sample)
    caveat = sample.model.caveat(sample.points[0], lambda: search.frequency)
    return WorstCaseGain(
        value=search.value,
        bound=max(bound, search.value),
        values=sample.model.space.decode_each(sample.points)[0],
        frequency=search.frequency,
        nominal=nominal,
        radius=radius,
        converged=bound <= max(search.value, _NEXT_TO_NOTHING) * (1 + rtol),
        remark="; ".join(filter(None, [remark, caveat, shortened])) or None,
    )


class _GainSearch:
    """The highest gain found so far within a radius. `spec` gives the signals."""

    def __init__(self, model: Model, spec: PeakGain, radius: float) -> None:
        self.model, self.spec, self.radius = model, spec, radius
        self.channels = spec.channels(model)
        self.value, self.values = -math.inf, dict[str, Any]()
        self.frequency: float | None = None
        self.offer({})

    def offer(self, values: dict[str, Any]) -> None:
        """Keep a perturbation if its gain is the highest."""
        sample = self.model.batch_of(values)[0]
        stability, dt = bind(Stable(), sample.model, None), sample.model.dt
        if not stability.passes(sample)[0]:
            gain, frequency = math.inf, stability.frequency(sample)
        else:
            _, stack = next(sample.channels(*self.channels))
            gain, frequency = (part.item() for part in peak_gains(stack, is_discrete(dt)))
            frequency = 2 * math.atan(frequency) / dt if dt else frequency
        if gain > self.value:
            self.value, self.values, self.frequency = gain, values, frequency

    def explore(self, clock: Clock) -> None:
        """Climb the gain by samples alone."""
        spec, space = replace(self.spec, limit=self.value or 1.0), self.model.space
        search = Exploration(self.model, spec, clock, fast=True)
        with suppress(OutOfTimeError):
            for count in (32, 1024):
                search.descend(self.radius, count)
        self.offer(space.decode_each(search.tightest[None])[0])

    def borrow_dynamics(self, outer: "_GainSearch") -> None:
        """Try the worst dynamic blocks of an enclosure, which samples seldom come close to."""
        ours, theirs = _dynamic_names(self.model), _dynamic_names(outer.model)
        scaled = {
            name: self.radius * outer.values[theirs[key]]
            for key, name in ours.items()
            if theirs.get(key) in outer.values
        }
        if scaled:
            self.offer(self.values | scaled)

    def tighten(self, rtol: float, clock: Clock) -> float:
        """Raise the gain found, and return a proved bound on it.

        A limit just above the gain is either proved, or fails at a smaller size. That failure,
        stretched to the radius, mostly has a far higher gain, so that few rounds are needed.
        """
        assert isinstance(self.model, LFTModel)
        stability = RadiusTest(self.model, Stable(), self.radius, clock.share(0.3))
        if stability.is_refuted:
            self.offer(stability.best.values or {})
        elif stability.best.size < self.radius * (1 + _HAIR):
            # A failure is reported from just past the boundary, which may be the radius itself.
            self.offer(stability.along_failure(self.radius))
        bound, step, too_slow = math.inf, 0.9 * rtol, 0.0
        while (floor := max(self.value, too_slow)) * (1 + rtol) < bound and clock.allows(0):
            if not floor:  # The nominal gain is zero, and gives no scale.
                self.explore(clock.share(0.2))
                floor = self.value or _NEXT_TO_NOTHING
            limit = max(min(floor * (1 + step), math.sqrt(floor * bound)), floor * (1 + 0.9 * rtol))
            test = RadiusTest(
                self.model, replace(self.spec, limit=limit), self.radius, clock.share(0.4)
            )
            if test.is_proved:
                bound = limit
                if not self.value:
                    break
            elif test.is_refuted:
                self.offer(test.best.values or {})
                for size in np.multiply(_STRETCHES, self.radius):
                    self.offer(test.along_failure(size))
                too_slow = max(too_slow, limit / (1 + rtol))
                step = 0.9 * rtol if self.value > limit * (1 + step) else 4 * step
            else:
                too_slow, step = limit, max(8 * step, 0.05)
            if step > 1e30:
                break
        return bound


def _dynamic_names(model: Model) -> dict[str, str]:
    """The names of the dynamic blocks by their keys, which an enclosure keeps."""
    assert isinstance(model, PlantModel)
    space, positions = model.space, model.annotations.positions
    return {key: space.names[k] for key, k in positions.items() if k in space.dynamic}
