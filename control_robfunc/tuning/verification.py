"""The start and the tuned design, analysed on samples that had no say in the search."""

import math
import warnings
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._clock import Clock
from .._types import Array
from ..analysis import robustness_within
from ..results.tuned import FigureOfMerit
from ..risk import failure_probability, risk_curve
from ..sampling.sample_size import sample_size
from ..signoff.condition import conditions_of
from ..specs.specification import Specification
from ..study.problem import checked_model, nominal_failure
from .candidates import SampleJury
from .family import BuiltDesign

#: The curves reach this far past the margin that the search saw.
_BEYOND = 1.5
#: A first analysis finds a risk to within this fraction, or a margin from so many failures.
_FIRST_RTOL, _FIRST_FAILURES = 0.25, 30
#: A finer analysis is planned to take this share of its time, so that it is seldom cut short.
_PLANNED_SHARE = 0.4


class Analysis(NamedTuple):
    """One design on fresh samples."""

    values: dict[str, float]
    design: BuiltDesign | None
    #: None for a design that is ill-posed, or that has no margin.
    result: Any
    figure: FigureOfMerit
    #: Whether it reached the accuracy that was asked for, and the seconds that it took.
    converged: bool
    seconds: float


@dataclass(frozen=True)
class Verification:
    """One kind of analysis, for any design."""

    jury: SampleJury
    #: The risk at which the margin was tuned, or None if the risk at `radius` was.
    risk: float | None
    #: The radius that the search has reached, and the risk that it saw there.
    radius: float
    seen: float
    options: dict[str, Any]

    @property
    def goal(self) -> str:
        """What the figure of merit is."""
        if self.risk is None:
            return f"Probability of failure at size {self.radius:g}"
        return f"Margin at a risk of {self.risk:g}" + (" (radial)" if self.jury.is_radial else "")

    def is_better(self, first: Analysis, second: Analysis, *, surely: bool = False) -> bool:
        """Whether the first estimate beats the second; with `surely`, whether its interval does."""
        larger, smaller = (second, first) if self.risk is None else (first, second)
        if surely:
            return larger.figure.low > smaller.figure.high
        return larger.figure.estimate > smaller.figure.estimate

    def analyse(self, values: dict[str, float], clock: Clock, effort: float = 1.0) -> Analysis:
        """Analyse a design, on up to `effort` times the fewest samples that will do.

        Of several requirements and conditions, the analysis is that of the worst pair.
        """
        family, design = self.jury.family, self.jury.family.design(values)
        if design is None or not self._has_figure(design):
            worst = 1.0 if self.risk is None else 0.0
            return Analysis(values, design, None, FigureOfMerit(worst, worst, worst), True, 0.0)
        conditions = conditions_of(design.systems, family.distribution, self.radius)
        cells = [cell for cell in family.cells(design) if cell[2].space.blocks]
        found = []
        for k, (label, _, _, spec) in enumerate(cells):
            own, given = clock.share(1 / (len(cells) - k)), conditions[label].given
            problem = design.systems[label], spec, family.distribution if given is None else given
            if self.risk is None:
                found.append(self._risk(*problem, own, effort))
            else:
                found.append(self._margin(*problem, self.risk, own, effort))
        sign = 1 if self.risk is None else -1
        result, figure, _ = max(found, key=lambda own: sign * own[1].estimate)
        # A cell that is surely better than the worst need not be known well.
        converged = all(
            is_accurate or (own.high < figure.low if sign > 0 else own.low > figure.high)
            for _, own, is_accurate in found
        )
        return Analysis(values, design, result, figure, converged, clock.elapsed)

    def refined(self, first: Analysis, clock: Clock) -> Analysis:
        """A more accurate analysis of the same design, if there is time for one."""
        if first.result is None or not first.converged:
            return first
        effort = _PLANNED_SHARE * clock.left / max(first.seconds, 1e-6)
        if min(effort, self._most_effort) < 2:
            return first
        second = self.analyse(first.values, clock, effort)
        return second if second.converged else first

    @property
    def _most_effort(self) -> float:
        """More would tell designs apart that the search could not."""
        if self.risk is None:
            rtol = 0.015 if self.seen > 0.03 else 0.1 if self.seen > 1e-3 else _FIRST_RTOL
            return (_FIRST_RTOL / rtol) ** 2
        return max(1, sample_size() * self.risk / _FIRST_FAILURES) if self.jury.is_radial else 1

    def _has_figure(self, design: BuiltDesign) -> bool:
        """A nominal failure leaves no margin, and a certain condition that fails a risk of 1."""
        family = self.jury.family
        return family.refusal(design) is None and not any(
            (self.risk is not None or not model.space.blocks) and nominal_failure(model, spec)
            for _, _, model, spec in family.cells(design)
        )

    def _risk_options(self, distribution: Any, clock: Clock) -> dict[str, Any]:
        """With no time left, an analysis still judges one sample."""
        seconds = max(clock.left, 1e-9)
        return {"distribution": distribution, "time_limit": seconds, **self.options}

    def _risk(
        self, system: Any, spec: Specification, distribution: Any, clock: Clock, effort: float
    ) -> tuple[Any, FigureOfMerit, bool]:
        rtol = _FIRST_RTOL / math.sqrt(min(effort, self._most_effort))
        found = failure_probability(
            system, spec, radius=self.radius, rtol=rtol, **self._risk_options(distribution, clock)
        )
        return found, FigureOfMerit(found.estimate, found.low, found.high), found.converged

    def _margin(
        self,
        system: Any,
        spec: Specification,
        distribution: Any,
        risk: float,
        clock: Clock,
        effort: float,
    ) -> tuple[Any, FigureOfMerit, bool]:
        limit = checked_model(system).space.radius_limit
        reach = min(_BEYOND * self.radius, (self.radius + limit) / 2)
        result: Any
        if self.jury.is_radial:
            samples = round(min(effort, self._most_effort) * _FIRST_FAILURES / risk)
            options = {"max_radius": reach, "samples": samples, **self.options}
            result = robustness_within(clock, system, spec, **options)
            risks = 1 - np.array([result.probability(), *result.interval()])
            converged = result.samples == samples
        else:
            result = risk_curve(
                system, spec, reach, down_to=risk / 10, **self._risk_options(distribution, clock)
            )
            risks = np.array([result.risk(result.radius), *result.interval(result.radius)[::-1]])
            converged = result.converged
        estimate, low, high = (_last_below(result.radius, curve, risk) for curve in risks)
        with suppress(ValueError), warnings.catch_warnings(action="ignore"):
            low = result.probabilistic_margin(risk)
        if high == result.radius[-1]:
            high = math.inf
        return result, FigureOfMerit(max(estimate, low), low, high), converged


def _last_below(radii: Array, risks: Array, limit: float) -> float:
    """The radius up to which a curve stays at or below `limit`."""
    above = np.flatnonzero(risks > limit)
    if not above.size or not above[0]:
        return 0.0 if above.size else float(radii[-1])
    pair = slice(above[0] - 1, above[0] + 1)
    return float(np.interp(np.log(limit), np.log(risks[pair] + 1e-3 * limit), radii[pair]))
