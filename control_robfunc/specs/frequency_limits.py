"""What a specification draws over the frequency responses that it limits."""

from typing import NamedTuple

from .._types import Array
from .channels import SignalChoice


class GainLimit(NamedTuple):
    """The signals whose gain a specification looks at, and the highest that it allows, if any."""

    input: SignalChoice
    output: SignalChoice
    limit: float | None


class LoopLimits(NamedTuple):
    """An analysis point, and the values that the loop gain L must avoid there."""

    at: str | None
    #: By label, a line in the plane of log(-L). If it is closed, its inside is meant too.
    outlines: dict[str, Array]
