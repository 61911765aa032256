"""The margins of a loop, and how each reads off the curve of W = T - 1/2.

The gain margin is set by the farthest point at which W meets the real axis, the phase margin by
the farthest on the imaginary axis, and the disk margin by the farthest of all. So each margin
falls as a *severity* rises, which for those three is that distance. For the others it is the
reciprocal of the margin. The margin "peak_sensitivity" is here 1 / ‖S‖∞, the least distance from L
to -1, so that a larger margin is always a better one.
"""

import math
from collections.abc import Collection
from typing import TypeVar

import numpy as np

from .._types import Array
from .crossovers import (
    Least,
    gain_crossovers,
    gain_margin_at,
    gain_margins,
    phase_and_delay_margins,
    phase_margin_at,
)
from .diagonal import DiagonalForms
from .hinf import peak_gains
from .scaled_gain import scaled_peaks
from .stacks import TINY, finite
from .statespace import Matrices

System = TypeVar("System", Matrices, DiagonalForms)

CLASSICAL = ("gain_db", "phase_deg", "delay", "disk")
#: The margins that take one channel at a time, with all other loops closed.
SINGLE_LOOP = (*CLASSICAL, "crossover")


def severity(name: str, margin: float) -> float:
    """The severity at which a margin has a given positive value."""
    if name == "gain_db":
        return 0.5 / math.tanh(max(margin * math.log(10) / 40, TINY))
    if name == "phase_deg":
        return 0.5 / math.tan(max(math.radians(min(margin, 180) / 2), TINY))
    return 1 / max(margin, TINY)


def margin_at(name: str, severities: Array) -> Array:
    """The inverse of `severity`. A severity of 0 stands for no crossover at all."""
    with np.errstate(all="ignore"):
        if name == "gain_db":
            return gain_margin_at(np.maximum(severities - 0.5, 0))
        if name == "phase_deg":
            return np.where(severities == 0, np.inf, np.degrees(phase_margin_at(severities)))
        return 1 / severities


def centred(t: System) -> System:
    """W, given T."""
    return t._replace(D=t.D - np.eye(t.D.shape[-1]) / 2)


def minus_sensitivity(t: System) -> System:
    """-S = T - I."""
    return t._replace(D=t.D - np.eye(t.D.shape[-1]))


def like_units(t: Matrices) -> Matrices:
    """The stack with its channels in units of like size, which changes no multiloop margin."""
    a, b, c, d = t
    with np.errstate(all="ignore"):
        ratios = np.abs(b[0]).sum(axis=0) / np.abs(c[0]).sum(axis=1)
        x = np.exp2(np.rint(finite(np.log2(ratios)) / 2))
    return Matrices(a, b / x, x[:, None] * c, x[:, None] * d / x)


def diagonal(t: Matrices) -> Matrices:
    """The channels of a stack as one longer stack, in which those of a system are neighbours."""
    a, b, c, d = t
    count, states, size = b.shape
    if size == 1:
        return t
    return Matrices(
        a.repeat(size, axis=0),
        b.mT.reshape(count * size, states, 1),
        c.reshape(count * size, 1, states),
        d.diagonal(axis1=1, axis2=2).reshape(-1, 1, 1),
    )


def single_loop_margins(t: Matrices, discrete: bool, names: Collection[str]) -> dict[str, Least]:
    """At least the margins `names` of stable SISO loops; NaN for one that overflows."""
    found = {}
    if "gain_db" in names:
        found["gain_db"] = gain_margins(t, discrete)
    if "phase_deg" in names or "delay" in names:
        found["phase_deg"], found["delay"] = phase_and_delay_margins(t, discrete)
    if "disk" in names:
        found["disk"] = _disk(*peak_gains(centred(t), discrete))
    if "crossover" in names:
        found["crossover"] = gain_crossovers(t, discrete)
    return found


def modulus_margins(t: Matrices, discrete: bool, floor: float = 0.0) -> Least:
    """1 / ‖S‖∞, for the whole matrix S. The `floor`, as of the next, saves no work here."""
    return _disk(*peak_gains(minus_sensitivity(t), discrete))


def multiloop_margins(t: Matrices, discrete: bool, floor: float = 0.0) -> Least:
    """The disk margin with all channels varying at once. It may be overstated above 1 / `floor`."""
    if t.D.shape[-1] == 1:
        return _disk(*peak_gains(centred(t), discrete))
    return _disk(*scaled_peaks(centred(t), discrete, floor))


def _disk(peaks: Array, frequencies: Array) -> Least:
    return Least(np.where(np.isfinite(peaks), margin_at("disk", peaks), np.nan), frequencies)
