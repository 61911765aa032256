"""What a specification draws over the time responses that it limits."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from .._types import Array


class Outline(NamedTuple):
    """One limit, as the corners of a line. NaN breaks the line."""

    label: str
    times: Sequence[float]
    values: Sequence[float]


class ResponseLimits(NamedTuple):
    """The response that a specification limits, and how to draw the limits."""

    #: "step" or "impulse".
    response: str
    input: int | str | None
    output: int | str | None
    #: A time by which the response is meant to have settled, or 0.
    settled: float
    #: A time by which every limit is in plain view, or 0.
    latest: float
    #: Takes the times of the plot, the nominal response at those, and its final value.
    outlines: Callable[[Array, Array, float], Iterable[Outline]]
