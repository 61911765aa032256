"""The worst values of a specification's metrics, and the worst-case gain as a case of them."""

import math
from collections.abc import Iterable
from typing import Any

from .. import _checks
from .._clock import Clock
from .._warnings import warn
from ..models.model import Model
from ..results.worst_gain import WorstCaseGain
from ..results.worst_metrics import WorstCaseMetrics, WorstValue
from ..sampling.blas import one_blas_thread
from ..specs.channels import SignalChoice
from ..specs.doubts import doubts_about
from ..specs.gain import PeakGain
from ..specs.metrics import worse_signs
from ..specs.specification import Measurer, Specification
from ..systems.system import as_model
from .deterministic import checked_limits
from .extreme import Extreme, provable_radius, scattered_starts, settle

#: The points that are scattered to start a search.
STARTS = 512
#: By default, the seconds of the whole call, and those of proofs through an enclosure.
_SECONDS, _ENCLOSURE_SECONDS = 30.0, 1.0


def worst_case_metrics(
    system: Any,
    spec: Specification,
    *,
    radius: float = 1.0,
    rtol: float = 1e-3,
    time_limit: float | None = None,
) -> WorstCaseMetrics:
    """Find the worst value of each metric that a specification limits, up to some size.

    Each value is attained by a perturbation that a seeded search finds, inside the ranges as well
    as at their ends. Where the metric has a proof, a bound says how much worse it can be at most.

    Parameters
    ----------
    system : UncertainSystem or Uncertainty
        The system, whose nominal sample may fail. An `Uncertainty` will do for a `Metric` of the
        values.
    spec : Specification
        Its limits say which metrics are wanted, and which way is worse. For a metric that is
        limited on both sides, the side with the least room is reported.
    radius : float, optional
        The largest size; 1 is the uncertainty as modelled.
    rtol : float, optional
        Stop once each bound is within this fraction of its value.
    time_limit : float, optional
        Stop after this many seconds, with ``converged`` false. The default is 30, of which proofs
        get only 1 if the model is not rational, as behind a hold. Give a limit for tighter bounds.

    Returns
    -------
    WorstCaseMetrics
        A mapping from each limited metric to its ``nominal`` value, its worst ``value``, the
        ``values`` of the blocks that attain it, and its proved ``bound``.

    Examples
    --------
    The loop k / (s + 1)³ is unstable from k = 8 on, so at k = 2.5 it has 10.1 dB.

    >>> k = rf.Parameter("k", 2, percent=25)
    >>> loop = rf.feedback(k * ct.tf(1, [1, 3, 3, 1]) * rf.AnalysisPoint("u"))
    >>> worst = rf.worst_case_metrics(loop, rf.LoopMargins(gain_db=6))["gain_db"]
    >>> round(worst.value, 1), round(worst.bound, 1), round(worst.values["k"], 6)
    (10.1, 10.1, 2.5)
    """
    model, radius = as_model(system), _checks.positive("radius", radius)
    if not isinstance(spec, Specification):
        raise TypeError(f"spec must be a specification such as PeakGain(2), got {spec!r}")
    rtol, seconds = checked_limits(rtol, _SECONDS if time_limit is None else time_limit)
    is_brief = time_limit is None and not model.m_delta()
    clock = Clock(seconds)
    with one_blas_thread():
        search = WorstCaseSearch(model, spec, radius)
        if not search.extremes:
            raise ValueError(
                f"{spec!r} limits no metric, so it has no worst value. Use Metric in place of "
                "Predicate or Indicator, or deterministic_margin for the smallest failure."
            )
        search.run(rtol, clock, _ENCLOSURE_SECONDS if is_brief else math.inf)
        return search.result(rtol)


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

    It is `worst_case_metrics` for `PeakGain`, with the frequency of the peak.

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
    rtol, seconds = checked_limits(rtol, time_limit)
    clock = Clock(seconds)
    with one_blas_thread():
        # Every gain exceeds a limit of zero, which so plays no part.
        search = WorstCaseSearch(model, PeakGain(0, input=input, output=output), radius)
        search.run(rtol, clock)
        (worst,), (extreme,) = search.result(rtol).values(), search.extremes
        return WorstCaseGain(
            value=worst.value,
            bound=worst.bound,
            values=worst.values,
            frequency=extreme.frequency(),
            nominal=math.inf if math.isnan(worst.nominal) else worst.nominal,
            radius=search.radius,
            converged=worst.converged,
            remark=worst.remark,
            assumptions=model.assumptions(),
        )


class WorstCaseSearch:
    """An `Extreme` for each limit of a specification."""

    def __init__(self, model: Model, spec: Specification, radius: float) -> None:
        self.model, self.spec = model, spec
        self.radius, self._shortened = provable_radius(model, radius)
        self.limits = Measurer(spec, model, None).limits
        self.extremes = [
            Extreme(model, spec, metric, sign, self.radius)
            for metric, limit in self.limits.items()
            for sign in worse_signs(metric, limit)
        ]

    def run(self, rtol: float, clock: Clock, proofs: float = math.inf) -> None:
        """Search and prove, with at most `proofs` seconds for the latter."""
        starts = scattered_starts(self.model, self.radius, STARTS)
        settle(self.extremes, starts, rtol, clock, proofs)

    def result(self, rtol: float) -> WorstCaseMetrics:
        """What is known so far. A model that is in doubt gets a warning, and no bound."""
        cases = [extreme.values for extreme in self.extremes]
        if doubts := doubts_about(self.model, self.spec, self.radius, shown="limited", cases=cases):
            warn("nothing is proved, as the model is in doubt: " + "; ".join(doubts))
        worst = {}
        for metric in self.limits:
            sides = (self._side(own, rtol, doubts) for own in self.extremes if own.metric == metric)
            worst[metric] = min(sides, key=lambda side: side._room)
        return WorstCaseMetrics(
            radius=self.radius,
            specification=repr(self.spec),
            assumptions=self.model.assumptions(),
            _worst=worst,
        )

    def _side(self, extreme: Extreme, rtol: float, doubts: Iterable[str]) -> WorstValue:
        remarks = [extreme.remark(), self._shortened, *doubts]
        if not (extreme.is_searched or extreme.has_converged(rtol)):
            remarks.append("the time ran out during the search")
        return WorstValue(
            metric=extreme.metric,
            limit=self.limits[extreme.metric],
            nominal=extreme.nominal,
            value=extreme.sign * extreme.found + 0.0,
            values=extreme.values,
            bound=extreme.sign * (math.inf if doubts else extreme.bound) + 0.0,
            converged=extreme.has_converged(rtol) and not doubts,
            remark="; ".join(filter(None, remarks)) or None,
            _sign=extreme.sign,
        )
