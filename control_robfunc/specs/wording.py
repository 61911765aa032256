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


def range_label(lower: float | None, upper: float | None) -> str:
    """The part of a label that gives a lower limit, an upper one or both."""
    if lower is None:
        return f"≤ {upper:g}"
    return f"≥ {lower:g}" if upper is None else f"in [{lower:g}, {upper:g}]"


def given_options(spec: object, *names: str) -> str:
    """The end of the arguments in a repr: those options that differ from their defaults."""
    given = (name for name in names if getattr(spec, name) != getattr(type(spec), name))
    return "".join(f", {name}={getattr(spec, name)!r}" for name in given)


def between_signals(input: SignalChoice, output: SignalChoice) -> str:
    """The end of a label that names the signals, as far as they were chosen."""
    ends = (("from input", input), ("to output", output))
    return "".join(f" {words} {chosen!r}" for words, chosen in ends if chosen is not None)


def physical_frequency(frequency: float, dt: Timebase) -> float:
    """A frequency of `lti.hinf` in radians per unit of time."""
    return 2 * math.atan(frequency) / float(dt or 1) if is_discrete(dt) else float(frequency)


def warped_frequency(speed: float, dt: Timebase) -> float:
    """The inverse of `physical_frequency`; infinite from the Nyquist frequency on."""
    if not is_discrete(dt):
        return speed
    angle = speed * float(dt or 1)
    return math.tan(angle / 2) if angle < math.pi else math.inf


def format_frequency(frequency: float, dt: Timebase) -> str:
    """A frequency of `lti.hinf` in the user's units."""
    speed = physical_frequency(frequency, dt) + 0.0
    if math.isinf(speed):
        return "infinite frequency"
    return f"{speed:.6g} {frequency_unit(dt)}"


def frequency_unit(dt: Timebase) -> str:
    """The unit of the user's frequencies."""
    return "rad/sample" if dt is True else "rad/s"
