"""Classical margins and bandwidths of a stack of stable SISO systems, by LAPACK.

A loop is given by its complementary sensitivity T = L / (1 + L), so that an unstable or
integrating L is no special case. A gain g in the loop puts a pole on the boundary where
T = 1 / (1 - g), which is real, and |L| = 1 where Re T = 1/2. Such frequencies are zeros of
T - T* and of T + T* - 1, and so eigenvalues. Those only propose: a crossover is a change of sign
of the response itself, and is then polished by Newton's method. A bandwidth is found in the same
way, as a zero of G* G - 1 once G is in units of the level.

Frequencies are those of `hinf`. Delays are in units of time, or in samples if discrete.
"""

from enum import Enum
from typing import NamedTuple

import numpy as np

from .._types import Array
from .._warnings import warn
from ..kernels.constants import EPS
from .conditioning import dc_rounding
from .hinf import LOST_CROSSINGS, FrequencyResponses, eigenvalues, equilibrated
from .modal import shifted_solutions
from .stacks import adjoint, solve
from .statespace import Matrices

#: One eigenvalue problem is trusted over this ratio of frequencies.
_SPAN = 1e4
#: A zero with a damping ratio below this proposes its frequency.
_NEAR_AXIS = 0.1
#: Spare frequencies reach this factor beyond the poles, in so many steps.
_REACH, _SPARES = 1e3, 24
#: A few more lie farther out by these factors, for a zero or a hold that is far from all poles.
_FAR_SPARES = 30.0 ** np.arange(1, 5)
_MAX_NEWTON_STEPS = 80
#: An offset that is this many times its rounding error leaves the eigenvalues no excuse.
_PLAIN = 1e9


class Locus(Enum):
    """A curve in the complex plane, whose crossings by a response are sought."""

    #: Im T = 0: the phase of L is 0° or 180°.
    REAL_AXIS = 0
    #: Re T = 1/2: the gain of L is 1.
    HALF_LINE = 1
    #: |G| = 1.
    UNIT_CIRCLE = 2

    def offsets(self, values: Array) -> Array:
        """How far values lie above the curve, to the right of it, or outside it."""
        if self is Locus.UNIT_CIRCLE:
            return np.abs(values) - 1
        return values.imag if self is Locus.REAL_AXIS else values.real - 0.5

    def offset_slopes(self, values: Array, slopes: Array) -> Array:
        """The derivatives of the `offsets`, from those of the values."""
        if self is Locus.UNIT_CIRCLE:
            return (slopes * values.conj()).real / np.abs(values)
        return slopes.imag if self is Locus.REAL_AXIS else slopes.real

    def pencil(self, system: Matrices) -> Array:
        """The system matrix of T - T*, T + T* - 1 or G* G - 1, whose zeros are the crossings."""
        a, b, c, d = system
        a_, b_, c_, d_ = map(adjoint, system)
        gap = np.zeros(a.shape)
        if self is Locus.REAL_AXIS:
            return np.block([[a, gap, b], [gap, -a_, c_], [c, b_, d - d_]])
        if self is Locus.HALF_LINE:
            return np.block([[a, gap, b], [gap, -a_, c_], [c, -b_, d + d_ - 1]])
        return np.block([[a, gap, b], [c_ @ c, -a_, c_ @ d], [d_ @ c, -b_, d_ @ d - 1]])


class Least(NamedTuple):
    """For each loop the least of a margin over all crossovers, and the frequency of that one."""

    margin: Array
    frequency: Array


class Crossovers(NamedTuple):
    """The points at which the responses of a stack meet a `Locus`, in one flat list."""

    #: Whether each loop of the stack could be analysed.
    known: Array
    rows: Array
    frequencies: Array
    values: Array
    #: Bounds on the rounding errors of the values.
    noise: Array
    #: Whether the offset changes there from positive to negative, as the frequency grows in size.
    falls: Array
    #: For each loop, whether its offset is clearly positive at any frequency.
    ever_positive: Array

    def least(self, margins: Array) -> Least:
        """The least of the `margins` of each loop: inf if it has none, and NaN if not known."""
        least, place = np.full(len(self.known), np.inf), np.full(len(self.known), np.nan)
        np.minimum.at(least, self.rows, margins)
        best = np.isfinite(margins) & (margins == least[self.rows])
        place[self.rows[best]] = self.frequencies[best]
        return Least(np.where(self.known, least, np.nan), place)


def gain_margins(t: Matrices, discrete: bool) -> Least:
    """The least change of gain, up or down and in dB, that loses stability."""
    found = _crossovers(t, discrete, Locus.REAL_AXIS)
    # Between 0 and 1 the gain would have to change sign. Rounding must not move an integrator,
    # where T = 1, or the end of the roll-off, where T = 0, out of that range.
    beyond = np.maximum(-found.values.real, found.values.real - 1)
    with np.errstate(all="ignore"):
        return found.least(np.where(beyond > found.noise, gain_margin_at(beyond), np.inf))


def gain_margin_at(beyond: Array) -> Array:
    """The gain margin in dB where T is real, and that far outside the interval from 0 to 1.

    The gain g = 1 - 1/T is 1 + 1/beyond for T = -beyond, and the reciprocal for T = 1 + beyond.
    """
    return 20 / np.log(10) * np.log1p(1 / beyond)


def phase_margin_at(height: Array) -> Array:
    """The lag in radians that loses stability where T = 1/2 - j `height`.

    L = -exp(jφ) gives T = 1/2 - (j/2) cot(φ/2).
    """
    return 2 * np.arctan2(1, 2 * height)


def phase_and_delay_margins(t: Matrices, discrete: bool) -> tuple[Least, Least]:
    """The least change of phase, either way and in degrees, and the least added delay."""
    found = _crossovers(t, discrete, Locus.HALF_LINE)
    phases = found.least(np.degrees(phase_margin_at(np.abs(found.values.imag))))
    lags = phase_margin_at(-found.values.imag * np.copysign(1, found.frequencies))
    with np.errstate(all="ignore"):
        delays = found.least(lags / _speeds(found.frequencies, discrete))
        a, b, c, d = t
        last = (d - c @ solve(a + np.eye(a.shape[1]), b) if discrete else d)[:, 0, 0]
    # With |L| > 1 at the highest frequency, the least delay there is winds L once more around
    # -1: any delay in continuous time, and one sample in discrete time.
    wound = (last.real >= 0.5) & (delays.margin > discrete)
    delays.margin[wound], delays.frequency[wound] = discrete, np.inf
    return phases, delays


def gain_crossovers(t: Matrices, discrete: bool) -> Least:
    """Where |L| first falls through 1: 0 if it is never above 1, and inf if it stays above."""
    return _first_falls(t, discrete, Locus.HALF_LINE)


def bandwidths(g: Matrices, discrete: bool, ratio: float) -> Least:
    """Where |G| first falls through `ratio` times its DC gain; NaN if that is zero."""
    a, b, c, d = g
    with np.errstate(all="ignore"):
        levels = ratio * dc_gains(g, discrete)[:, None, None]
        found = _first_falls(Matrices(a, b, c / levels, d / levels), discrete, Locus.UNIT_CIRCLE)
    return Least(np.where(levels[:, 0, 0] > 0, found.margin, np.nan), found.frequency)


def dc_gains(g: Matrices, discrete: bool) -> Array:
    """|G| at frequency zero; 0 where rounding the matrices could have made all of it."""
    if not g.A.size:
        return np.abs(g.D[:, 0, 0])
    with np.errstate(all="ignore"):
        a, b, c, d = system = equilibrated(g)
        gains = np.abs(d + c @ solve(discrete * np.eye(a.shape[1]) - a, b))[:, 0, 0]
        noise = 2 * dc_rounding(system, discrete) + 8 * EPS * np.abs(d[:, 0, 0])
    return np.where(gains <= noise, 0, gains)


def _first_falls(system: Matrices, discrete: bool, locus: Locus) -> Least:
    """The lowest frequency at which the offset turns negative, in radians a sample if discrete."""
    found = _crossovers(system, discrete, locus)
    first = found.least(np.where(found.falls, _speeds(found.frequencies, discrete), np.inf))
    return first._replace(margin=np.where(found.ever_positive | ~found.known, first.margin, 0))


def _speeds(frequencies: Array, discrete: bool) -> Array:
    """The sizes of frequencies, in radians per unit of time or per sample."""
    return np.abs(2 * np.arctan(frequencies) if discrete else frequencies)


def _crossovers(t: Matrices, discrete: bool, locus: Locus) -> Crossovers:
    count, states = t.A.shape[:2]
    if not states:
        values = t.D[:, 0, 0].astype(complex)
        offsets, noise = locus.offsets(values), 4 * EPS * np.abs(values)
        rows = np.flatnonzero(np.abs(offsets) <= noise)
        ends, known = np.zeros(rows.size), np.isfinite(values)
        return Crossovers(
            known, rows, ends, values[rows], ends + 4 * EPS, ends > 0, offsets > noise
        )
    with np.errstate(all="ignore"):
        if not any(np.iscomplexobj(part) and part.imag.any() for part in t):
            return _positive_crossovers(Matrices(*(part.real for part in t)), discrete, locus)
        # The negative frequencies of a system are the positive ones of its conjugate.
        both = Matrices(*(np.concatenate([part, part.conj()]) for part in t))
        found = _positive_crossovers(both, discrete, locus)
    mirrored = found.rows >= count
    return found._replace(
        known=found.known[:count] & found.known[count:],
        rows=found.rows % count,
        frequencies=np.where(mirrored, -found.frequencies, found.frequencies),
        values=np.where(mirrored, found.values.conj(), found.values),
        ever_positive=found.ever_positive[:count] | found.ever_positive[count:],
    )


def _positive_crossovers(t: Matrices, discrete: bool, locus: Locus) -> Crossovers:
    """The crossovers from frequency 0 to infinity, both included."""
    responses = FrequencyResponses(t, discrete)
    proposals, solved = _proposals(responses, locus)
    probes = _probes(responses.poles, proposals)
    rows, columns = np.nonzero(~np.isnan(probes))
    frequencies, starts = probes[rows, columns], np.flatnonzero(columns == 0)
    values, _, noise = _evaluate(responses, rows, frequencies)
    # Forming the matrices may have left a few roundings of the largest value in any other.
    floors = 4 * EPS * np.maximum.reduceat(np.abs(values), starts)
    noise += floors[rows]
    # A constant response makes the eigenvalue problem singular, and needs none.
    constant = np.logical_and.reduceat(np.abs(values - values[starts][rows]) <= noise, starts)
    known = (solved | constant) & np.logical_and.reduceat(np.isfinite(values + noise), starts)

    offsets = locus.offsets(values)
    on_axis, at_end = np.abs(offsets) <= noise, (frequencies == 0) | np.isinf(frequencies)
    # Between two probes that are clearly off the axis the curve may cross it, or touch it. Next
    # to an end that is on the axis, rounding alone would decide, and the end stands for all.
    clear = np.flatnonzero(~on_axis & known[rows])
    neighbours = rows[clear[:-1]] == rows[clear[1:]]
    low, high = clear[:-1][neighbours], clear[1:][neighbours]
    crosses = np.sign(offsets[low]) != np.sign(offsets[high])
    exact = np.r_[np.flatnonzero(on_axis & at_end), low[~crosses & (high > low + 1)] + 1]
    low, high = low[crosses], high[crosses]
    nearer = np.where(np.abs(offsets[low]) < np.abs(offsets[low + 1]), low, low + 1)
    brackets = frequencies[low], frequencies[high], np.sign(offsets[high])
    roots, root_values, root_noise = _polish(
        responses, rows[low], frequencies[nearer], *brackets, locus
    )
    # Between the poles, a crossover that stands well above the noise must have been proposed.
    sizes = np.abs(responses.poles[rows[low]])
    plain = (sizes.min(axis=1) < roots) & (roots < sizes.max(axis=1))
    plain &= np.minimum(np.abs(offsets[low]), np.abs(offsets[high])) > _PLAIN * floors[rows[low]]
    plain &= np.abs(offsets[low]) > _PLAIN * noise[low]
    errors = np.fmin.reduce(np.abs(proposals[rows[low]] - roots[:, None]), axis=1, initial=np.inf)
    if (plain & (errors > 0.1 * responses.distances(rows[low], roots))).any():
        warn(LOST_CROSSINGS)
    return Crossovers(
        known,
        np.r_[rows[exact], rows[low]],
        np.r_[frequencies[exact], roots],
        np.r_[values[exact], root_values],
        np.r_[noise[exact], root_noise + floors[rows[low]]],
        np.r_[np.zeros(exact.size, dtype=bool), offsets[low] > 0],
        np.logical_or.reduceat(offsets > noise, starts),
    )


def _proposals(responses: FrequencyResponses, locus: Locus) -> tuple[Array, Array]:
    """Ascending frequencies near which all crossovers lie, and for which systems that is so."""
    poles = responses.poles
    solved = (np.isfinite(poles) & (poles != 0)).all(axis=1)
    sizes = np.where(solved[:, None], np.abs(poles), 1)
    slowest, fastest = sizes.min(axis=1), sizes.max(axis=1)
    if responses.discrete:  # A hold or a delay has its say near the Nyquist frequency.
        fastest = np.maximum(fastest, 1)
    proposals = []
    # The zeros z are those of a pencil P - zE. The eigenvalues of (P - pivot E)⁻¹ E are
    # 1 / (z - pivot), so they show best the zeros within a factor √_SPAN of the pivot.
    rows, pivots = np.arange(len(poles)), slowest * np.minimum(30, np.sqrt(fastest / slowest))
    pivots *= np.pi / 4  # No model has a pole just here.
    pencil, order = locus.pencil(responses.twin), 2 * poles.shape[1]
    states = np.eye(order + 1, order)
    while rows.size:
        inverse = solve(pencil[rows] - pivots[:, None, None] * (states @ states.T), states)
        reciprocals = eigenvalues(inverse[:, :order])
        solved[rows] &= ~np.isnan(reciprocals).any(axis=1)
        zeros = pivots[:, None] + 1 / reciprocals
        near = (np.abs(zeros.real) < _NEAR_AXIS * zeros.imag) & np.isfinite(zeros)
        proposals.append(np.full((len(poles), order), np.nan))
        proposals[-1][rows] = np.where(near, zeros.imag, np.nan)
        more = np.sqrt(_SPAN) * pivots < fastest[rows]
        rows, pivots = rows[more], _SPAN * pivots[more]
    return np.sort(np.hstack(proposals), axis=1), solved


def _probes(poles: Array, found: Array) -> Array:
    """Ascending frequencies with at most one crossover between neighbours, given the proposals."""
    sizes = np.where(np.isfinite(poles) & (poles != 0), np.abs(poles), 1)
    slowest, fastest = sizes.min(axis=1), sizes.max(axis=1)
    # Far down the roll-off the zeros drown in those at infinity, but T itself keeps its digits.
    spares = np.geomspace(slowest / _REACH, fastest * _REACH, _SPARES, axis=1)
    spares = np.hstack([spares[:, :1] / _FAR_SPARES, spares, spares[:, -1:] * _FAR_SPARES])
    resonances = np.where(poles.imag > 0, poles.imag, np.nan)
    ends = np.tile([0.0, np.inf], (len(poles), 1))
    between = (found[:, :-1] + found[:, 1:]) / 2
    return np.sort(np.hstack([ends, found, between, spares, resonances]), axis=1)


def _polish(
    responses: FrequencyResponses,
    rows: Array,
    roots: Array,
    low: Array,
    high: Array,
    signs: Array,
    locus: Locus,
) -> tuple[Array, Array, Array]:
    """Newton's method from `roots`, kept between `low` and `high`, where the offset has `signs`.

    It returns the frequencies, the values of T there, and their errors.
    """
    values, noise = np.empty(rows.size, dtype=complex), np.empty(rows.size)
    left = np.arange(rows.size)
    for step in range(_MAX_NEWTON_STEPS):
        at = roots[left]
        values[left], slopes, rounding = _evaluate(responses, rows[left], at)
        offsets = locus.offsets(values[left])
        beyond = np.sign(offsets) == signs[left]
        low[left], high[left] = np.where(beyond, low[left], at), np.where(beyond, at, high[left])
        a, b = low[left], high[left]
        change = offsets / locus.offset_slopes(values[left], slopes)
        noise[left] = rounding + np.abs(slopes) * np.fmin(np.abs(change) + EPS * at, b - a)
        halved = np.where(np.isinf(b), 16 * a, np.where(a == 0, b / 16, np.sqrt(a) * np.sqrt(b)))
        # Every eighth step halves the bracket, so that a slow Newton's method still converges.
        trusted = (a < at - change) & (at - change < b) & (step % 8 < 7)
        going = (np.abs(offsets) > rounding / 64) & (a < halved) & (halved < b)
        going &= ~(np.abs(change) <= EPS * at) | np.isinf(at)
        left = left[going]
        roots[left] = np.where(trusted, at - change, halved)[going]
        if not left.size:
            break
    return roots, values, noise


def _evaluate(
    responses: FrequencyResponses, rows: Array, frequencies: Array
) -> tuple[Array, Array, Array]:
    """T, its derivative by the frequency, and a bound on what rounding the matrices does to T."""
    values, slopes = np.empty((2, rows.size), dtype=complex)
    noise = np.empty(rows.size)
    for at, (a, b, c, d), points in responses.shifted(rows, frequencies):
        right, left = shifted_solutions(a, points, b), shifted_solutions(a.mT, points, c.mT).mT
        x = points[:, None, None]
        # With the residual put back, the error is that of rounding each entry by itself.
        values[at] = (d + c @ right + left @ (b - x * right + a @ right))[:, 0, 0]
        speed = 0.5j * (2 + points) ** 2 if responses.discrete else 1j
        slopes[at] = -speed * (left @ right)[:, 0, 0]
        # That is at most EPS (|D| + |C| |right| + |left| (|A| + |x|) |right|) for each rounding. A
        # discrete A was rounded with its 1. The 8 is a safety factor, for the sums round too.
        read = (
            np.abs(c) + np.abs(left) @ np.abs(a) + (np.abs(x) + responses.discrete) * np.abs(left)
        )
        noise[at] = 8 * EPS * (np.abs(d) + read @ np.abs(right))[:, 0, 0]
    return values, slopes, noise
