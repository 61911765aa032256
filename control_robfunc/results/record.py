"""Everything that a run found, as plain data."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from .._types import Array
from .off_centre import pole_at
from .storage import HOLDS_MODEL, Stored


@dataclass(frozen=True)
class Settings:
    """The options of a run, enough to repeat it together with its grid and its sample size."""

    seed: int
    confidence: float
    #: "geometric", "uniform" or "given".
    grid: str
    grid_error: float
    sampling: str
    merging: str
    method: str


@dataclass(frozen=True, eq=False)
class Failure(Stored):
    """A perturbation that breaks the specification. Its size bounds the margin from above.

    Attributes
    ----------
    radius : float
        Its size.
    values : dict
        The perturbation by block name, in physical units.
    reason : str
        The requirement that it breaks.
    """

    radius: float
    values: dict[str, Any]
    reason: str
    _shrink: Callable[[], "Failure"] | None = field(default=None, repr=False, metadata=HOLDS_MODEL)

    def refine(self) -> "Failure":
        """Search near this failure for a smaller one.

        Returns
        -------
        Failure
            A perturbation that also fails and is no larger. The search is local, so there may
            be smaller ones elsewhere.
        """
        if self._shrink is None:
            raise ValueError(needs_model("refine()"))
        return self._shrink()


@dataclass(frozen=True, eq=False)
class Record:
    """The counts of one run on its grid."""

    radius: Array
    successes: Array
    #: The steps of the tally's columns of those names, in each cell of the grid.
    shift: Array
    spread: Array
    #: Where a ball of dimension above 1 was sampled: how many passed of as many more samples,
    #: drawn from the radial measure at the first radius.
    interior_successes: int | None
    samples: int
    evaluations: int
    dimension: int | None
    specification: str
    settings: Settings
    smallest_failure: Failure | None
    #: The version of the package that made the run.
    version: str
    #: The requirements in words, for a title. Files of release 0.1.0 have none of these three.
    requirements: str | None = None
    #: Why no proof applies, if none does.
    obstacle: str | None = None
    #: The parameters that have one sign as modelled, by the size at which they lose it.
    sign_changes: tuple[tuple[str, float], ...] = ()
    assumptions: tuple[str, ...] = ()
    #: The parameters whose nominal value is off centre, each with the size at which the map to its
    #: physical values has a pole. None in a file of release 0.2.0 or earlier, which does not say.
    off_centre: tuple[tuple[str, float], ...] | None = None
    #: With any of those: how many passed, of how many samples that are uniform in their physical
    #: values at size 1. They are drawn when the result is first shown.
    uniform_count: tuple[int, int] | None = None

    def __post_init__(self) -> None:
        for array in (self.radius, self.successes, self.shift, self.spread):
            array.flags.writeable = False

    @property
    def title(self) -> str:
        """The specification, in words if they are known."""
        return f"Required: {self.requirements}" if self.requirements else self.specification

    @property
    def pole_at_end(self) -> str | None:
        """Why the range can go no further, if it ends at the pole of a parameter's map."""
        return pole_at(self.radius[-1], self.off_centre or ())

    @property
    def starts_at_one(self) -> bool:
        """Whether no sample fails at the first radius."""
        return self.successes[0] == self.samples and self.interior_successes in (None, self.samples)


def needs_model(feature: str) -> str:
    """The message for a feature that a loaded result lacks."""
    return (
        f"{feature} needs the model, which is not saved or pickled with a result. Run the analysis "
        "again with rng=result.seed to get the same samples."
    )
