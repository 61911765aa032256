"""What a specification draws over the frequency responses that it limits."""

import math
from typing import NamedTuple

from .._types import Array
from .channels import SignalChoice


class GainLine(NamedTuple):
    """A bound on the gain from one frequency to another, in radians per unit of time."""

    label: str
    gain: float
    start: float = 0.0
    end: float = math.inf
    #: Whether it bounds the least singular value from below, and not the largest from above.
    is_lower: bool = False
    #: Whether `gain` is a fraction of each sample's own DC gain.
    is_relative: bool = False


class GainLimit(NamedTuple):
    """The signals whose gain a specification looks at, and the highest that it allows, if any."""

    input: SignalChoice
    output: SignalChoice
    limit: float | None
    #: The bounds that hold over a band only, or from below.
    lines: tuple[GainLine, ...] = ()


class LoopLimits(NamedTuple):
    """An analysis point, and the values that the loop gain L must avoid there."""

    at: str | None
    #: By label, a line in the plane of log(-L). If it is closed, its inside is meant too.
    outlines: dict[str, Array]
    #: The frequency before which |L| must not fall through 1, if there is one.
    crossover: float | None = None
