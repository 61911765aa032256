"""What the page of a report needs of the models."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

from matplotlib.figure import Figure

from ..results.monte_carlo import MonteCarlo
from ..results.worst_metrics import WorstValue
from ..sampling.blas import one_blas_thread
from ..sampling.workers import WorkerPool
from ..specs.specification import Specification
from ..study.pictures import suited_picture
from ..study.problem import Problem
from ..systems.system import UncertainSystem
from .condition import OperatingCondition
from .monte_carlo import tabulate

#: The samples of a histogram, and those that are drawn as curves.
_SAMPLES, _CURVES = 1000, 40


@dataclass(frozen=True)
class ModelIllustrator:
    """The `Illustrator` of a report. Keys are ``(condition, requirement)``."""

    systems: Mapping[Hashable, Any]
    conditions: Mapping[Hashable, OperatingCondition]
    specs: Mapping[Hashable, Specification]
    distribution: Any
    radius: float
    seed: int

    def samples(self, key: tuple[Any, Any]) -> MonteCarlo | None:
        condition, spec = self.conditions[key[0]], self.specs[key[1]]
        if condition.model is None or condition.law is None:
            return None
        problem = Problem(condition.model, spec, fast=True)
        with one_blas_thread():
            return tabulate(problem, condition.law, _SAMPLES, 0.99, self.seed, WorkerPool())

    def draw(self, key: tuple[Any, Any], highlight: dict[str, Any], figure: Figure) -> bool:
        system, condition, spec = self.systems[key[0]], self.conditions[key[0]], self.specs[key[1]]
        if condition.model is None or (picture := suited_picture(spec, condition.model)) is None:
            return False
        system = system if isinstance(system, UncertainSystem) else UncertainSystem(system, [])
        getattr(system, picture)(
            spec,
            ax=figure,
            samples=_CURVES,
            radius=self.radius,
            distribution=self.distribution if condition.given is None else condition.given,
            highlight=highlight or None,
            rng=self.seed,
            title="",
            **({"dB": True} if picture == "plot_bode" else {}),
        )
        return True

    def influence(self, key: tuple[Any, Any], worst: WorstValue) -> dict[str, float]:
        system, spec = self.systems[key[0]], self.specs[key[1]]
        if not worst.values or worst.value == worst.nominal or not math.isfinite(worst.nominal):
            return {}
        shares = {}
        for name in worst.values:
            others = {own: value for own, value in worst.values.items() if own != name}
            value = spec.evaluate(system, others)[worst.metric]
            if math.isinf(worst.value):
                shares[name] = float(math.isfinite(value))
            elif math.isfinite(value):
                shares[name] = (worst.value - value) / (worst.value - worst.nominal)
        return shares
