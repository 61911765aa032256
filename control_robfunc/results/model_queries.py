"""What a result may ask of the problem that it came from."""

from typing import NamedTuple, Protocol

from .._types import Array
from ..specs.channels import SignalChoice
from .frequency_plots import FrequencySamples
from .margin import Margin
from .record import Record
from .step_plot import ResponseSamples


class PoleCloud(NamedTuple):
    """The poles of some samples, and the curves that they must stay inside."""

    #: The poles of all samples, whether the sample of each passes, and whether it is to blame.
    poles: Array
    of_passing: Array
    offending: Array
    #: The verdict on each sample.
    passed: Array
    nominal: Array
    #: The least real part to show, if faster poles would squeeze the others against the axis.
    left: float | None
    outlines: list[Array]
    discrete: bool


class ModelQueries(Protocol):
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

    def pole_cloud(self, radius: float, samples: int) -> PoleCloud:
        """The poles of fresh samples."""

    def gain_samples(
        self, radius: float, samples: int, input: SignalChoice, output: SignalChoice
    ) -> FrequencySamples:
        """The gains of fresh samples."""

    def loop_samples(
        self, radius: float, samples: int, at: str | None, purpose: str
    ) -> FrequencySamples:
        """The loop gains of fresh samples at an analysis point."""

    def response_samples(
        self,
        radius: float,
        samples: int,
        input: int | str | None,
        output: int | str | None,
        response: str | None,
    ) -> ResponseSamples:
        """One channel of fresh samples."""


class RiskQueries(Protocol):
    """The model, the specification and some failures behind a `Risk`. A loaded one has none."""

    def sensitivity(self) -> dict[str, float]:
        """The share of the failures that setting each block to nominal cures."""

    def breakdown(self) -> tuple[dict[str, float], int]:
        """The share of the failures that break each requirement, and how many were judged."""


class Run(NamedTuple):
    """What a result is made of."""

    record: Record
    source: ModelQueries | None
