"""How well a realisation has the frequency response of a transfer matrix."""

from typing import NamedTuple

import numpy as np

from ..._types import Array
from ...kernels.constants import EPS
from ..statespace import Matrices
from .clusters import Entry
from .partial_fractions import Frame, equilibrate

#: The relative error in the frequency response that is aimed at, and the most that is accepted.
ACCURACY, LEAST_ACCURACY = 1e-6, 1e-2
#: The largest relative error that is ever put down to the rounding of the coefficients.
_EXCUSED = 1e-5


class Mismatch(NamedTuple):
    """The largest relative gap between two responses."""

    #: Scaled so that a gap which rounding explains is within `ACCURACY`.
    beyond_rounding: float = 0.0
    #: Relative to the response at the same frequency, or to its median where it is smaller.
    typical: float = 0.0
    #: Relative to the response at the same frequency, however small.
    plain: float = 0.0


def mismatch(parts: list[Matrices], entries: list[Entry], setting: Frame) -> Mismatch:
    """The gap between `entries` and the sum of `parts`."""
    points = probes(entries, setting)
    wanted = np.zeros((len(points), *setting.shape), dtype=complex)
    rounding = np.zeros(wanted.shape)
    for entry in entries:
        i, j = entry.at
        wanted[:, i, j], rounding[:, i, j] = entry.response(points, 16 * EPS, setting.fastest)
    found, terms = np.zeros_like(wanted), np.zeros(wanted.shape)
    for part in parts:
        states = part.states_at(points)  # NaN at a pole, which makes every gap infinite.
        found += part.C @ states + part.D
        terms += np.abs(part.C) @ np.abs(states)

    sizes = np.abs(wanted)
    typical = np.maximum(sizes, np.median(sizes, axis=0))
    rounding = np.minimum(rounding, _EXCUSED * typical)
    # Far from its poles, a steep slope is the difference of much larger fractions.
    rounding += 4096 * EPS * np.minimum(terms, sizes.max(axis=0))

    def gap(scales: Array) -> float:
        rows, cols = equilibrate(scales)
        worst = (np.abs(found - wanted) / (rows[:, :, None] * cols[:, None, :])).max()
        return float(np.inf if np.isnan(worst) else worst)

    return Mismatch(gap(sizes + rounding / ACCURACY), gap(typical), gap(sizes))


def probes(entries: list[Entry], setting: Frame) -> Array:
    """Points around each pole, and below the slow zeros, at which the entries are well defined."""
    poles = np.concatenate([entry.roots for entry in entries])
    zeros = np.concatenate([np.roots(entry.num) for entry in entries]).astype(complex)
    if setting.discrete:
        poles, zeros = (np.log(roots[roots != 0]) for roots in (poles, zeros))
    poles = poles[poles != 0]
    sizes = np.append(np.abs(poles), 1 if setting.discrete else setting.fastest or 1)
    beside = 1e-3 * np.abs(poles) + 2 * np.abs(poles.real) + 1j * np.abs(poles.imag)
    # One point a decade is enough. A zero below rounding is one at the origin.
    slow = np.abs(zeros[(np.abs(zeros) < sizes.max()) & (np.abs(zeros) > 1e-9 * sizes.max())])
    decades = 10 ** np.floor(np.log10(slow / sizes.max())) * sizes.max()
    around = [beside, np.append(sizes, decades) * (0.1 + 0.3j), sizes * (0.3 + 2j)]
    points = np.unique(np.concatenate(around))
    if setting.discrete:
        points = np.exp(np.minimum(points.real, 1) + 1j * points.imag)
    doubts = np.zeros(len(points))
    for entry in entries:
        error = np.polyval(entry.errors(16 * EPS, setting.fastest)[1], np.abs(points))
        doubts = np.maximum(doubts, error / np.abs(np.polyval(entry.den, points)))
    return points[doubts <= max(LEAST_ACCURACY, np.nanmin(doubts))]
