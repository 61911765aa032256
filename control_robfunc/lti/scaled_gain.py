"""The peak over all frequencies of μ's upper bound for one complex scalar a channel.

The bound is the least ‖D G D⁻¹‖ over diagonal D. The D that is best at one frequency shows, by
a Hamiltonian's eigenvalues, on which intervals the bound is below the highest value so far. The
search goes on in what is left (Lawrence, Tits and Van Dooren, Automatica 36, 2000).

Frequencies are those of `hinf`.
"""

import numpy as np

from .._clock import poll
from .._types import Array
from .._warnings import warn
from .channel_scaling import best_scalings
from .hinf import FrequencyResponses
from .stacks import TINY, spectral_norms
from .statespace import Matrices

#: An interval is done with if the bound there is within this fraction of the highest value.
_TOLERANCE = 1e-8
#: A search that ends with a wider tolerance than this says so.
_ACCURACY = 1e-4
#: A flat peak is covered in ever shorter steps. After so many the tolerance grows tenfold,
#: so that it ends any search: by _MAX_STEPS it has grown to 1.
_STEPS_A_DECADE, _MAX_STEPS = 20, 160


def scaled_peaks(stack: Matrices, discrete: bool, floor: float = 0.0) -> tuple[Array, Array]:
    """The peak of each stable system, and where it is; infinite for one that overflows.

    A peak that is below `floor` may come out too low, which is quicker.
    """
    peaks, places = np.zeros((2, len(stack.A)))
    with np.errstate(all="ignore"):
        for k in range(len(peaks)):
            system = stack.take(np.s_[k : k + 1])
            peaks[k], places[k] = _positive_peak(system, discrete, floor)
            if any(np.iscomplexobj(part) and part.imag.any() for part in system):
                mirror = Matrices(*(part.conj() for part in system))
                peak, place = _positive_peak(mirror, discrete, max(floor, peaks[k]))
                if peak > peaks[k]:
                    peaks[k], places[k] = peak, -place
    return peaks, places


def _positive_peak(system: Matrices, discrete: bool, floor: float) -> tuple[float, float]:
    """The peak from frequency 0 to infinity, for a stack of one system."""
    if not system.A.size:
        return best_scalings(system.D)[0][0], 0.0
    responses, only = FrequencyResponses(system, discrete), np.zeros(1, dtype=int)
    if responses.overflowed[0]:
        return np.inf, 0.0
    peak, place, tolerance = 0.0, 0.0, _TOLERANCE
    low, high = np.zeros(1), np.full(1, np.inf)
    probes = np.r_[0, np.inf, np.quantile(np.abs(responses.poles), [0.25, 0.75])]
    for _ in range(_MAX_STEPS):
        poll()
        bounds, scalings = best_scalings(responses.at(only.repeat(probes.size), probes))
        best = int(bounds.argmax())
        bound, d = bounds[best], scalings[best]
        if bound > peak:
            peak, place = bound, probes[best]
        if peak == np.inf:
            return peak, place
        a, b, c, through = system
        scaled = Matrices(a, b / d, d[:, None] * c, d[:, None] * through / d)
        level = max(peak, floor, TINY) * (1 + tolerance)
        low, high = _still_above(FrequencyResponses(scaled, discrete), level, low, high)
        if np.isnan(low).any():
            return np.inf, place
        probes, tolerance = _middles(low, high), tolerance * 10 ** (1 / _STEPS_A_DECADE)
        if not probes.size:
            break
    if probes.size or tolerance > _ACCURACY:
        warn(
            "the search for a multiloop disk margin was cut short, as mu is nearly the same over a "
            f"wide band. The margin may be overstated by {min(tolerance, 1):.0e} of its value."
        )
    return peak, place


def _still_above(
    responses: FrequencyResponses, level: float, low: Array, high: Array
) -> tuple[Array, Array]:
    """The parts of some intervals on which the gain exceeds `level`; NaN after an overflow."""
    only = np.zeros(1, dtype=int)
    crossings = np.hstack(list(responses.crossings(only, np.array([level]))))[0]
    if responses.overflowed[0]:
        return np.nan * low, high
    edges = np.unique(np.r_[low, high, crossings[crossings > 0]])
    inside = low.searchsorted(edges[:-1], "right") > high.searchsorted(edges[:-1], "right")
    low, high = edges[:-1][inside], edges[1:][inside]
    above = spectral_norms(responses.at(only.repeat(low.size), _middles(low, high))) > level
    low, high = low[above], high[above]
    # Pieces that touch make one interval, so that its middle is near to its peak.
    return np.setdiff1d(low, high), np.setdiff1d(high, low)


def _middles(low: Array, high: Array) -> Array:
    unbounded = np.where(low == 0, 1, 2 * low)
    bounded = np.where(low == 0, high / 2, np.sqrt(low) * np.sqrt(high))
    return np.where(np.isinf(high), unbounded, bounded)
