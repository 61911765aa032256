"""The pieces of which labels and reasons are made."""

import math

from .._types import Timebase
from ..lti.statespace import is_discrete
from .channels import SignalChoice

OVERFLOW = "the {} cannot be computed: the response overflows double precision"


def told_apart(value: float, limit: float) -> tuple[str, str]:
    """Two numbers to six digits, or to as many as it takes to see that they differ."""
    digits = next((k for k in range(6, 17) if f"{value:.{k}g}" != f"{limit:.{k}g}"), 6)
    return f"{value:.{digits}g}", f"{limit:.{digits}g}"


def between_signals(input: SignalChoice, output: SignalChoice) -> str:
    """The end of a label that names the signals, as far as they were chosen."""
    ends = (("from input", input), ("to output", output))
    return "".join(f" {words} {chosen!r}" for words, chosen in ends if chosen is not None)


def physical_frequency(frequency: float, dt: Timebase) -> float:
    """A frequency of `lti.hinf` in radians per unit of time."""
    return 2 * math.atan(frequency) / float(dt or 1) if is_discrete(dt) else float(frequency)


def format_frequency(frequency: float, dt: Timebase) -> str:
    """A frequency of `lti.hinf` in the user's units."""
    speed = physical_frequency(frequency, dt) + 0.0
    if math.isinf(speed):
        return "infinite frequency"
    return f"{speed:.6g} rad/{'sample' if dt is True else 's'}"
