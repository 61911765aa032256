"""What is asked of `tune`, and what either of its two searches answers."""

from collections.abc import Hashable
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..results.tuned import FigureOfMerit
from .box import DesignBox
from .family import BuiltDesign, DesignFamily

OUT_OF_TIME = "The time ran out, so a longer search may find a better design."
INTERRUPTED = "The search was interrupted; this is the best design so far."
START_KEPT = "No design was found that beats the start."
NONE_FOUND = "No design that meets the specification was found within the bounds."


@dataclass(frozen=True)
class Assignment:
    """The arguments of `tune`, checked. `sound` is some design that is well-posed."""

    family: DesignFamily
    box: DesignBox
    start: dict[str, float]
    sound: BuiltDesign
    radius: float
    #: The allowed risk of each requirement.
    allowed: dict[Hashable, float]
    seed: int
    #: The random numbers of the search. The analyses have streams of their own, from `seed`.
    rng: np.random.Generator
    workers: int | Executor
    progress: bool | None

    @property
    def options(self) -> dict[str, Any]:
        """The arguments that every analysis gets."""
        return {"rng": self.seed, "workers": self.workers, "progress": self.progress}


@dataclass
class Outcome:
    """The fields of a `TunedDesign` that depend on the goal. Pairs are of the start and the end."""

    values: dict[str, float]
    design: BuiltDesign | None
    analyses: tuple[Any, Any]
    goal: str
    figures: tuple[FigureOfMerit, FigureOfMerit]
    grounds: str
    converged: bool
    candidates: int
    failing: dict[Any, float] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
