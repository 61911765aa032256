"""What a `Risk` keeps of its problem, to say why the design fails."""

from dataclasses import dataclass, replace
from typing import Any

import control as ct
import numpy as np

from .._types import Array
from ..distributions.distribution import Distribution
from ..sampling.blas import one_blas_thread
from .diagnosis import cures, requirements
from .pictures import distribution_picture
from .problem import Problem


@dataclass(frozen=True)
class RiskSource:
    """The `RiskQueries` of a `Risk`."""

    problem: Problem
    distribution: Distribution
    seed: int
    #: Points of equal weight from the distribution, given that they fail. There may be none.
    failures: Array

    def sensitivity(self) -> dict[str, float]:
        space = self.problem.model.space
        with one_blas_thread():
            judge = self.problem.judge(self._reach(), len(self.failures) * len(space.blocks))
            shares = cures(self.problem.model, judge, self.failures) / len(self.failures)
        return dict(zip(space.names, shares.tolist(), strict=True))

    def breakdown(self) -> tuple[dict[str, float], int]:
        parts = requirements(self.problem.spec)
        if not len(self.failures):
            return dict.fromkeys(parts, 0.0), 0
        points, repeats = np.unique(self.failures, axis=0, return_counts=True)
        batch, shares = self.problem.model.batch(points), {}
        with one_blas_thread():
            for label, spec in parts.items():
                judge = replace(self.problem, spec=spec).judge(self._reach(), len(points))
                shares[label] = float(np.average(~judge.passes(batch), weights=repeats))
        return shares, len(points)

    def picture(
        self, kind: str, radius: float, samples: int, highlight: Any, **options: Any
    ) -> ct.ControlPlot:
        problem, law = self.problem, self.distribution.at(radius)
        return distribution_picture(kind, problem, law, self.seed, samples, highlight, **options)

    def _reach(self) -> float:
        """A size that no failure exceeds, for the fast paths of a judge hold only up to one."""
        return float(self.distribution.sizes(self.failures).max()) * (1 + 1e-12)
