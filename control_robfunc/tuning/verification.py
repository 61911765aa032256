"""The start and the tuned design, analysed on samples that had no say in the search."""

import math
import time
import warnings
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._types import Array
from ..analysis import robustness_function
from ..results.tuned import FigureOfMerit
from ..risk import failure_probability, risk_curve
from ..sampling.sample_size import sample_size
from ..specs.specification import bind
from ..study.problem import checked_model, nominal_failure
from .candidates import DesignFamily

#: The curves reach this far past the margin that the search saw.
_BEYOND = 1.5
_LEAST_SECONDS = 0.5


@dataclass(frozen=True)
class Verification:
    """One kind of analysis, for either design."""

    family: DesignFamily
    #: The risk at which the margin was tuned, or None if the risk at `radius` was.
    risk: float | None
    #: The radius at which the search ended, and the risk that it saw there.
    radius: float
    seen: float
    #: The end of both analyses, by `time.time`, and the time of an evaluation in the search.
    deadline: float
    evaluation_seconds: float
    options: dict[str, Any]

    @property
    def goal(self) -> str:
        """What the figure of merit is."""
        if self.risk is None:
            return f"Probability of failure at size {self.radius:g}"
        return f"Margin at a risk of {self.risk:g}" + (" (radial)" if self.family.is_radial else "")

    def is_better(self, first: FigureOfMerit, second: FigureOfMerit) -> bool:
        """Whether the first figure beats the second."""
        return (
            first.estimate < second.estimate
            if self.risk is None
            else first.estimate > second.estimate
        )

    def _is_measurable(self, system: Any) -> bool:
        with suppress(ValueError):
            bind(self.family.spec, checked_model(system), None)
            return True
        return False

    def analyse(self, system: Any, share: float) -> tuple[Any, FigureOfMerit]:
        """The result for a design, which is None if it is ill-posed, and its figure of merit.

        It may take that `share` of the time that is left.
        """
        seconds = max(share * (self.deadline - time.time()), _LEAST_SECONDS)
        if system is not None and not self._is_measurable(system):
            system = None
        spec, law = (
            self.family.spec,
            {"distribution": self.family.distribution, "time_limit": seconds},
        )
        if self.risk is None:
            if system is None:
                return None, FigureOfMerit(1.0, 1.0, 1.0)
            rtol = 0.015 if self.seen > 0.03 else 0.1 if self.seen > 1e-3 else 0.25
            found = failure_probability(
                system, spec, radius=self.radius, rtol=rtol, **law, **self.options
            )
            return found, FigureOfMerit(found.estimate, found.low, found.high)
        if system is None or nominal_failure(checked_model(system), spec):
            return None, FigureOfMerit(0.0, 0.0, 0.0)
        reach = min(
            _BEYOND * self.radius, (self.radius + checked_model(system).space.radius_limit) / 2
        )
        if self.family.is_radial:
            affordable = min(sample_size(), seconds / (4 * self.evaluation_seconds))
            samples = math.ceil(max(affordable, 30 / self.risk))
            result: Any = robustness_function(system, spec, reach, samples=samples, **self.options)
            radii, risks = result.radius, 1 - np.array([result.probability(), *result.interval()])
        else:
            result = risk_curve(system, spec, reach, down_to=self.risk / 10, **law, **self.options)
            radii = result.radius
            risks = np.array([result.risk(radii), *result.interval(radii)[::-1]])
        estimate, low, high = (_last_below(radii, curve, self.risk) for curve in risks)
        with suppress(ValueError), warnings.catch_warnings(action="ignore"):
            low = result.probabilistic_margin(self.risk)
        return result, FigureOfMerit(
            max(estimate, low), low, math.inf if high == radii[-1] else high
        )


def _last_below(radii: Array, risks: Array, limit: float) -> float:
    """The radius up to which a curve stays at or below `limit`."""
    above = np.flatnonzero(risks > limit)
    if not above.size or not above[0]:
        return 0.0 if above.size else float(radii[-1])
    pair = slice(above[0] - 1, above[0] + 1)
    return float(np.interp(np.log(limit), np.log(risks[pair] + 1e-3 * limit), radii[pair]))
