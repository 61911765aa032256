"""Samples that are drawn and judged for a picture."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from .._types import Array
from ..lti.pade import pade
from ..models.delays import Delay
from ..models.model import Batch, Model
from ..results.sample_groups import Caption, Curve, SampleCurves
from ..specs.specification import AllOf, Specification
from .problem import Problem

#: A pole p is no longer taken for the pole q of a Padé model once |log(p / q)| is this large.
_MOVED = 1.3


@dataclass(frozen=True)
class FreshSamples:
    """Some points of a problem, and a case to highlight among them."""

    problem: Problem
    points: Array
    caption: Caption
    highlight: Any = None

    def __post_init__(self) -> None:
        if not (self.highlight is None or isinstance(self.highlight, Mapping)):
            raise TypeError(
                "highlight must be a dict from names to values, such as margin.values; got "
                f"{type(self.highlight).__name__}"
            )

    def passed(self) -> Array | None:
        """Whether each sample meets the specification.

        Without states, stability cannot always be told. If nobody asked for it, that gives None.
        """
        model = self.problem.model
        reach = model.space.sizes(self.points).max() * (1 + 1e-12)
        try:
            return self.problem.judge(reach, len(self.points)).passes(model.batch(self.points))
        except ValueError:
            if model.has_states or not self.caption.is_stability:
                raise
            return None

    def curves(
        self,
        model: Model,
        trace: Callable[[Batch], list[list[Curve]]],
        drawn: Collection[Specification],
        *,
        judged: bool = True,
    ) -> SampleCurves[Curve]:
        """What `trace` makes of each sample of `model`, which has the space of the problem.

        `drawn` are the parts of the specification whose limits the picture shows.
        """
        highlighted = [] if self.highlight is None else trace(model.batch_of(self.highlight)[0])
        passed = within = self.passed() if judged else None
        if drawn:
            judge = AllOf(tuple(drawn)).judge(self.problem.model, None)
            within = judge.passes(self.problem.model.batch(self.points))
        return SampleCurves(
            trace(model.batch(self.points)),
            trace(model.batch_of({})[0])[0],
            [curve for curves in highlighted for curve in curves],
            passed,
            within,
            self.caption,
        )


def delays_of(model: Model) -> list[Delay]:
    """The delays whose Padé models are among the states."""
    annotations = getattr(model, "annotations", None)
    return [own for own in annotations.delays if own.nominal > 0] if annotations else []


def of_delays(model: Model, poles: Array) -> Array:
    """Which of the nominal `poles`, in continuous time, stem from the Padé model of a delay.

    The poles of those models are paired with the nearest ones, unless feedback has moved them far.
    """
    claimed = np.zeros(poles.size, dtype=bool)
    if delays := delays_of(model):
        unmoved = [np.linalg.eigvals(pade(own.order).A) / own.nominal for own in delays]
        with np.errstate(divide="ignore"):
            distances = np.abs(np.log((poles[:, None] + 0j) / np.concatenate(unmoved)))
        rows, columns = linear_sum_assignment(np.minimum(distances, _MOVED))
        claimed[rows] = distances[rows, columns] < _MOVED
    return claimed
