"""What a result may ask of the problem that it came from."""

from typing import Any, NamedTuple, Protocol

import control as ct

from .._types import Array
from .margin import Margin
from .record import Record


class PictureQueries(Protocol):
    """A problem of which fresh samples can be drawn."""

    def picture(
        self, kind: str, radius: float, samples: int, highlight: Any, **options: Any
    ) -> ct.ControlPlot:
        """The plot named `kind`, such as "plot_bode", with the `options` of that method."""


class ModelQueries(PictureQueries, Protocol):
    """The model and the specification behind a result. A loaded result has none."""

    def margin(self, time_limit: float) -> Margin | None:
        """Bounds on the deterministic margin, or None where there is no theory."""

    def extend(self, samples: int, workers: object, progress: bool | None) -> "Run":
        """The run with more directions."""

    def up_to_one(self) -> Record | None:
        """A second run that reaches size 1; None if the user chose the range."""

    def uniform_count(self) -> tuple[int, int] | None:
        """How many pass, of how many samples that are uniform in their physical values at size 1.

        None if the user's range ends below 1.
        """

    def sensitivity(self, radius: float, samples: int) -> dict[str, float]:
        """The share of the failures that setting each block to nominal cures."""

    def breakdown(self, samples: int) -> dict[str, Array]:
        """How many directions fail each requirement at each grid point."""


class RiskQueries(PictureQueries, Protocol):
    """The model, the specification and some failures behind a `Risk`. A loaded one has none."""

    def sensitivity(self) -> dict[str, float]:
        """The share of the failures that setting each block to nominal cures."""

    def breakdown(self) -> tuple[dict[str, float], int]:
        """The share of the failures that break each requirement, and how many were judged."""


class Run(NamedTuple):
    """What a result is made of."""

    record: Record
    source: ModelQueries | None
