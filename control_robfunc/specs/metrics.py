"""What each metric means to a reader: its name in words, its unit, and which way is worse."""

import math
import re
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal
from typing import NamedTuple

import numpy as np

from .._types import Array
from .specification import Limit


class Meaning(NamedTuple):
    """How a metric is shown. `sign` is +1 if a larger value is worse, and -1 if a smaller is."""

    words: str
    sign: int
    unit: str = ""


_ROUNDINGS = {-1: ROUND_FLOOR, 0: ROUND_HALF_EVEN, +1: ROUND_CEILING}
#: Times and frequencies are in the user's own units, which the package does not know.
_MEANINGS = {
    "abscissa": Meaning("largest real part", +1),
    "spectral_radius": Meaning("spectral radius", +1),
    "damping": Meaning("least damping", -1),
    "gain_db": Meaning("gain margin", -1, " dB"),
    "phase_deg": Meaning("phase margin", -1, "°"),
    "delay": Meaning("delay margin", -1),
    "disk": Meaning("disk margin", -1),
    "multiloop_disk": Meaning("multiloop disk margin", -1),
    "peak_sensitivity": Meaning("peak sensitivity", +1),
    "crossover": Meaning("crossover frequency", -1),
    "bandwidth": Meaning("bandwidth", -1),
    "peak_gain": Meaning("peak gain", +1),
    "gain_min": Meaning("least gain", -1),
    "gain_max": Meaning("largest gain", +1),
    "h2_norm": Meaning("H2 norm", +1),
    "rise_time": Meaning("rise time", +1),
    "settling_time": Meaning("settling time", +1),
    "overshoot": Meaning("overshoot", +1, "%"),
    "undershoot": Meaning("undershoot", +1, "%"),
    "steady_state_error": Meaning("steady-state error", +1),
    "response_min": Meaning("least response", -1),
    "response_max": Meaning("largest response", +1),
}


def meaning_of(metric: str) -> Meaning | None:
    """The meaning of a key of `evaluate`, numbered or not; None for a name of the user's own."""
    name, number = re.fullmatch(r"(.*?)(?:_(\d+))?", metric, re.DOTALL).groups()  # type: ignore[union-attr]
    known = _MEANINGS.get(name)
    if known is None or number is None:
        return known
    return known._replace(words=f"{known.words} ({number})")


def metric_words(metric: str) -> str:
    """The name of a metric in a sentence."""
    meaning = meaning_of(metric)
    return metric if meaning is None else meaning.words


def worse_signs(metric: str, limit: Limit | None) -> tuple[int, ...]:
    """The directions in which a metric gets worse. Its limit decides, if it has one."""
    if limit is not None:
        return (-1,) * (limit.lower is not None) + (+1,) * (limit.upper is not None)
    meaning = meaning_of(metric)
    return (-1, +1) if meaning is None else (meaning.sign,)


def badness(values: Array, sign: int) -> Array:
    """The values on a scale where larger is worse. An undefined one is worst of all."""
    return np.where(np.isnan(values), np.inf, sign * values)


def metric_text(metric: str, value: float, outward: int = 0) -> str:
    """A value to four digits, with its unit. A bound is rounded `outward`: +1 up, or -1 down."""
    if math.isnan(value):
        return "undefined"
    if math.isinf(value):
        return str(value)
    # A spectral radius is told from 1 by its distance, as 0.99987 is.
    origin = int(1e-9 < abs(value - 1) < 0.01)
    context = Context(prec=4 - origin, rounding=_ROUNDINGS[outward])
    number = float(origin + context.create_decimal(Decimal(f"{value:.14g}") - origin))
    meaning = meaning_of(metric)
    return f"{number:.{12 if origin else 4}g}" + (meaning.unit if meaning else "")


def limit_text(metric: str, limit: Limit) -> str:
    """A limit as a requirements sheet states it."""
    lower, upper = (None if end is None else metric_text(metric, end) for end in limit)
    if lower is None or upper is None:
        return f"≤ {upper}" if lower is None else f"≥ {lower}"
    return f"{lower} to {upper}"
