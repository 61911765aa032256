"""More searches for `enclosed`: bands, first falls, and μ's upper bound.

Each goes in the `search` of a `Demand`, and gives a lower bound, an upper bound and the near
misses of a quantity that is worse when it is larger.
"""

import math
from typing import TypeAlias

import numpy as np

from .._types import Array
from ..kernels.frequency_bands import PEAK, SCALED_PEAK, TROUGH, enclose_first_falls, enclose_scores
from ..lti.channel_scaling import best_scalings
from ..lti.hinf import Extremum
from ..lti.pole_residue import PoleResidue
from .enclosures import Demand

Bounds: TypeAlias = tuple[Array, Array, Array | float]

#: The tolerance of the first search for μ's peak, in which D is only balanced, and the most
#: searches after it.
_ROUGH, _REFINEMENTS = 4e-3, 6
#: Between these shares of its limit, a slack changes over from the balanced D to the best one.
_FAR, _NEAR = 0.85, 0.97
#: A gain below this share of a typical one may be measured as zero.
_SLIGHT = 1e-10


def band_bounds(
    sought: Extremum, fractions: PoleResidue, discrete: bool, is_complex: bool, demand: Demand
) -> Bounds:
    """The peak gain over a band, or the reciprocal of the least gain."""
    floor, ceiling, tolerance = demand.wanted()
    response, errors, band = fractions[:4], fractions.peak_errors, sought[1:]
    if sought.is_peak:
        wanted = floor, ceiling, tolerance
        best, high, *_ = enclose_scores(response, discrete, is_complex, PEAK, band, wanted)
        return best - errors, high, 0.0
    wanted = -1 / floor if floor else -math.inf, -1 / ceiling, tolerance
    best, high, places, _ = enclose_scores(response, discrete, is_complex, TROUGH, band, wanted)
    low = 1 / (errors - best)
    if demand.width:
        # As a value, a gain that vanishes at an end of the axis is zero, if the error is slight
        # beside the gain among the poles.
        among = np.abs(fractions.poles[:, 0]).mean(axis=1) / (1 + discrete)
        typical = np.abs(_responses(fractions, discrete, among)).max(axis=(1, 2))
        at_end = (places == 0) | np.isinf(places)
        low[at_end & (-best <= errors) & (errors < _SLIGHT * typical)] = np.inf
    return low, 1 / np.maximum(-high, 0), 0.0


def fall_bounds(
    ratio: float, fractions: PoleResidue, discrete: bool, is_complex: bool, demand: Demand
) -> Bounds:
    """The reciprocal of a bandwidth or, with no `ratio`, of the crossover of W = T - 1/2.

    Discrete frequencies are in radians per sample. A bandwidth jumps when a dip in the gain grows
    until it reaches the level, so a dip short of the limit counts as a near miss.
    """
    floor, ceiling, tolerance = demand.wanted()
    wanted = _warped(floor, discrete), _warped(ceiling, discrete), tolerance
    # A ceiling beyond the Nyquist frequency is passed by any fall, and a floor only by none.
    bounds = enclose_first_falls(fractions[:4], discrete, is_complex, ratio, wanted)
    high, low = (
        np.where(np.isinf(own), 0, 1 / (2 * np.arctan(own) if discrete else own)) for own in bounds
    )
    if not (ratio and demand.limit):
        return low, high, 0.0
    band, wanted = (0.0, _warped(demand.limit, discrete)), (-math.inf, math.inf, 10 * tolerance)
    least = -enclose_scores(fractions[:4], discrete, is_complex, TROUGH, band, wanted)[0]
    dc_gains = np.abs(_responses(fractions, discrete, np.zeros(len(least))))[:, 0, 0]
    depths = np.nan_to_num((1 - least / dc_gains) / (1 - ratio))
    return low, high, demand.limit * np.where(high < demand.limit, depths.clip(0, 1 - 1e-9), 0)


def mu_bounds(fractions: PoleResidue, discrete: bool, is_complex: bool, demand: Demand) -> Bounds:
    """The peak of the least ‖D G D⁻¹‖, for square responses.

    A search with some D at each frequency bounds it from above, and the best D at the frequency
    of that search's peak from below. The next search corrects its D to agree there.
    """
    floor, _, fine = demand.wanted()
    count, size = fractions.through.shape[:2]
    low, high, factors = np.zeros(count), np.full(count, np.inf), np.ones((count, size))
    rows = np.flatnonzero(fractions.peak_errors < np.inf)
    for tolerance in (_ROUGH, *[fine] * _REFINEMENTS):
        own, wanted = PoleResidue(*(part[rows] for part in fractions)), (floor, math.inf, tolerance)
        best, bound, places, d = enclose_scores(
            own[:4], discrete, is_complex, SCALED_PEAK, (0, math.inf), wanted, factors[rows]
        )
        high[rows] = np.fmin(high[rows], bound)
        is_rough_slack = bool(demand.limit) and tolerance == _ROUGH
        needed = bound > (_FAR * demand.limit if is_rough_slack else demand.floor)
        least = best.copy()
        if size > 2 and needed.any():  # For two channels, the balanced D is the best.
            scaled = d[:, :, None] * _responses(own, discrete, places) / d[:, None]
            least[needed], better = best_scalings(scaled[needed], tolerance / 20)
            factors[rows[needed]] *= better
            # Newton's method has ended within 5 times its tolerance in every trial.
            least[needed] *= 1 - tolerance / 2
        spread = d.max(axis=1) / d.min(axis=1)
        low[rows] = np.fmax(low[rows], np.where(needed, least - spread * own.peak_errors, 0))
        if is_rough_slack:
            # A slack needs only the right sign, and no jumps. So it costs what a verdict does.
            share = np.clip((best / demand.limit - _FAR) / (_NEAR - _FAR), 0, 1)
            is_sure = (bound < demand.limit) | (low[rows] > demand.limit)
            low[rows[is_sure]] = high[rows[is_sure]] = (best + share * (least - best))[is_sure]
        if not (rows := rows[~demand.is_met(low[rows], high[rows], 0.0)]).size:
            break
    return low, high, 0.0


def _warped(reciprocal: float, discrete: bool) -> float:
    """The frequency of `lti.hinf` for the reciprocal of one in radians per unit or per sample."""
    speed = 1 / reciprocal if reciprocal else math.inf
    if not discrete:
        return speed
    return math.tan(speed / 2) if speed < math.pi else math.inf


def _responses(fractions: PoleResidue, discrete: bool, frequencies: Array) -> Array:
    """Each response at its own frequency."""
    bounded = np.isfinite(frequencies)
    points = 1j * np.where(bounded, frequencies, 0)
    if discrete:
        points = np.where(bounded, 2 * points / (1 - points), -2)
    modes = (fractions.residues / (points[:, None, None] - fractions.poles)).sum(axis=2)
    modes *= (bounded | discrete)[:, None]
    return fractions.through + modes.reshape(fractions.through.shape)
