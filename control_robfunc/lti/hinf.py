"""The largest or the least gain over a band, by LAPACK, for stacks of stable systems.

A level is a singular value of G(jω) exactly when jω is an eigenvalue of a Hamiltonian matrix
(Boyd, Balakrishnan and Kabamba, 1989). The eigenvalues only propose frequencies. The gain is
then evaluated between them, so no verdict rests on telling whether one is purely imaginary.

An ill-conditioned realisation can lose those eigenvalues. Three things guard against that: the
states are changed where that helps, the gain is also evaluated at the frequencies of the poles,
and a peak is checked to be a local maximum. What is still in doubt gets a warning.

A frequency here is a real ω, possibly infinite. It stands for s = jω in continuous time and for
z = (1 + jω) / (1 - jω) in discrete time. NaN pads the rows of an array of frequencies.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._clock import poll
from .._types import Array
from .._warnings import warn
from ..kernels.constants import EPS
from .balancing import balanced
from .conditioning import MAX_DC_ALLOWANCE, Sensitivity, conditioned_stack, dc_rounding
from .modal import SOLVE_ENTRIES, shifted_solutions
from .stacks import adjoint, finite, solve, spectral_norms
from .statespace import Matrices

#: An eigenvalue with a damping ratio below this proposes its frequency.
_NEAR_AXIS = 1e-3
#: Up to this order proposals cost little, and far more are heard. The crossings around a very
#: flat peak can be computed well off the axis.
_FEW_STATES, _FAR_FROM_AXIS = 32, 0.3
#: One eigenvalue problem is trusted over this ratio of frequencies.
_SPAN = 1e4
#: The level-set iteration stops at this relative step.
_CONVERGED = 1e-13
#: From this order on, the frequencies of each system are solved for together.
_MANY_STATES = 48
#: A warning is given if rounding the entries of A can change the response by this fraction. The
#: bound is for the worst case, and a typical error is ten times smaller.
_UNDECIDED = 1e-4
#: A gain beside a peak may exceed it by this fraction, which is the accuracy promised.
_ACCURACY = 1e-6
#: The halvings of the step in a climb, which bring it down to the rounding of a frequency.
_HALVINGS = 50
#: From this multiple of the fastest pole on, a response is evaluated in the states it came in.
_ROLL_OFF = 3

_CANNOT_DECIDE = "double precision cannot decide the gains and margins of some samples: "
ILL_CONDITIONED = _CANNOT_DECIDE + (
    "rounding the entries of their state matrices can change the response by more than 0.01%. The "
    "usual cause is a long polynomial with crowded roots and uncertain coefficients, as of a "
    "quickly sampled system. Write it as short factors or terms, or sample a StateSpace."
)
LOST_CROSSINGS = _CANNOT_DECIDE + (
    "the eigenvalues that locate their level crossings disagree with the response itself, so a "
    "peak or a crossover may be missed. The usual cause is poles that crowd together, or that span "
    "more than twelve decades. Leave out dynamics far outside the band of interest, or give the "
    "parts as state-space models."
)


class Extremum(NamedTuple):
    """Which gain is sought, over the frequencies whose sizes are from `low` to `high`.

    A *score* is larger the nearer a gain is to that: σ_max for a peak, and -σ_min for a trough.
    """

    is_peak: bool = True
    low: float = 0.0
    high: float = np.inf

    @property
    def sign(self) -> int:
        """The factor between a gain and its score."""
        return 1 if self.is_peak else -1

    def scores(self, responses: Array) -> Array:
        """The score of each matrix; infinite for one that is not finite."""
        largest = spectral_norms(responses)
        if self.is_peak:
            return largest
        least = largest
        if min(responses.shape[-2:]) > 1:
            least = np.linalg.svd(finite(responses), compute_uv=False)[..., -1]
        return np.where(np.isfinite(largest), -least, np.inf)


#: The H∞ norm.
PEAK = Extremum()


def within_level(stack: Matrices, discrete: bool, level: float, sought: Extremum = PEAK) -> Array:
    """Whether each peak is at most `level`, or each trough at least; false after an overflow."""
    if not stack.A.size:
        return sought.scores(stack.D) <= sought.sign * level
    if level == 0:
        return sought.sign * peak_gains(stack, discrete, sought)[0] <= 0
    with np.errstate(all="ignore"):
        responses = FrequencyResponses(stack, discrete, sought)
        levels = responses.allow_for_dc_rounding(level)
        rows = np.arange(len(levels))
        rows = rows[responses.highest(rows, responses.landmarks())[0] <= levels]
        within = np.zeros(len(levels), dtype=bool)
        if rows.size:
            scores, _ = responses.highest(rows, responses.between_crossings(rows, levels[rows]))
            within[rows] = scores <= levels[rows]
    # A level far from the gain can overflow the Hamiltonian, and the gain itself need not.
    if (lost := np.flatnonzero(responses.overflowed)).size:
        gains, _ = peak_gains(stack.take(lost), discrete, sought)
        within[lost] = sought.sign * gains <= levels[lost]
    return within


def peak_gains(stack: Matrices, discrete: bool, sought: Extremum = PEAK) -> tuple[Array, Array]:
    """The H∞ norm of each system, or another extreme gain, and a frequency at which it is reached.

    This is the level-set iteration of Boyd and Balakrishnan (1990), which converges
    quadratically. For a system that overflows, the score is infinite.
    """
    count, states = stack.A.shape[:2]
    if not states:
        return sought.sign * sought.scores(stack.D), np.full(count, sought.low)
    with np.errstate(all="ignore"):
        responses, rows = FrequencyResponses(stack, discrete, sought), np.arange(count)
        best, places = responses.highest(
            rows, np.hstack([responses.landmarks(), responses.spread()])
        )
        while (rows := rows[(best[rows] != 0) & np.isfinite(best[rows])]).size:
            levels = best[rows] + _CONVERGED * np.abs(best[rows])
            scores, found = responses.highest(rows, responses.between_crossings(rows, levels))
            higher = scores > levels
            rows = rows[higher]
            best[rows], places[rows] = scores[higher], found[higher]
        best, places = responses.checked(best, places)
    return sought.sign * np.where(responses.overflowed, np.inf, best), places


def in_pieces(count: int, entries: int) -> Iterator[slice]:
    """Slices of `count` linear systems, of so many `entries` each, to solve in one call."""
    step = max(1, SOLVE_ENTRIES // entries)
    return (slice(start, start + step) for start in range(0, count, step))


class FrequencyResponses:
    """The frequency responses of a stack. Methods take `rows`, positions in the stack.

    Their levels are scores of the gain that is `sought`.
    """

    def __init__(self, stack: Matrices, discrete: bool, sought: Extremum = PEAK) -> None:
        self.discrete, self.sought = discrete, sought
        self.is_real = not any(np.iscomplexobj(part) for part in stack)
        self.identity = np.eye(stack.A.shape[1])
        #: The ends of the band, which for a complex system has a mirror image.
        self.ends = np.array([sought.low, sought.high], dtype=float)
        if not self.is_real and sought[1:] != PEAK[1:]:
            self.ends = np.r_[self.ends, -self.ends]
        self.given = equilibrated(stack)
        offsets = eigenvalues(self.given.A - discrete * self.identity)
        self.sensitivity = Sensitivity(self.given, discrete, offsets)
        if (self.sensitivity.pole_loss * EPS > _UNDECIDED).any():
            warn(ILL_CONDITIONED)
        self.system = conditioned_stack(self.given, discrete, self.sensitivity)
        #: Continuous-time systems with the same gain at each frequency.
        self.twin = _bilinear(self.system) if discrete else self.system
        self.poles = offsets if self.twin is self.given else eigenvalues(self.twin.A)
        #: The systems for which an eigenvalue problem was not finite, and so proposed nothing.
        self.overflowed = np.asarray(np.isnan(self.poles).any(axis=1))

    def landmarks(self) -> Array:
        """The ends of the band, and the frequencies of the poles or, for a trough, of the zeros."""
        ends = np.tile(self.ends, (len(self.poles), 1))
        roots = self.poles if self.sought.is_peak else self._zeros()
        resonant = (roots.imag > 0 if self.is_real else roots.imag != 0) & np.isfinite(roots)
        return np.hstack([ends, np.where(resonant, roots.imag, np.nan)])

    def _zeros(self) -> Array:
        """Points among which are the zeros. The level sets of a deep notch are lost in rounding.

        G(σ + 1/s) has a regular D, so its zeros are the eigenvalues of A - B D⁺ C. If it is not
        square, the pseudo-inverse keeps every zero, and adds other points.
        """
        sizes = np.abs(self.poles)
        pivots = 0.7 * np.sqrt(sizes.min(axis=1) * sizes.max(axis=1))
        a, b, c, d = _inverted(self.twin, pivots)
        return pivots[:, None] + 1 / eigenvalues(a - b @ np.linalg.pinv(finite(d), rcond=0) @ c)

    def distances(self, rows: Array, frequencies: Array) -> Array:
        """From each frequency to the nearest pole: the scale on which the response can change."""
        return np.abs(1j * frequencies[:, None] - self.poles[rows]).min(axis=1)

    def checked(self, best: Array, places: Array) -> tuple[Array, Array]:
        """The highest scores and their frequencies, climbed on from any that is no local maximum.

        For a peak that means that the eigenvalues are not to be trusted, and gets a warning.
        """
        rows = np.flatnonzero(np.isfinite(best) & np.isfinite(places) & ~self.overflowed)
        steps = self.distances(rows, places[rows])
        # A score is rounded as a frequency is, which matters beside a very sharp resonance.
        rounding = _ACCURACY + 1e3 * EPS * np.abs(places[rows]) / steps
        allowed = best[rows] + rounding * np.abs(best[rows]) + 1e3 * self.sensitivity.noise[rows]
        # A notch can be far narrower than the distance to any pole.
        shares = np.array([1e-2] if self.sought.is_peak else [1e-2, 1e-5, 1e-8])
        scores = self.highest(rows, places[rows, None] + np.outer(steps, np.r_[-shares, shares]))[0]
        missed = scores > allowed
        if missed.any() and self.sought.is_peak:
            warn(LOST_CROSSINGS)
        rows, steps = rows[missed], steps[missed]
        for scale in 0.5 ** np.arange(_HALVINGS) if rows.size else ():
            beside = places[rows, None] + scale * steps[:, None] * [0, -1, 1]
            best[rows], places[rows] = self.highest(rows, beside)
        return best, places

    def spread(self) -> Array:
        """n + 1 frequencies in the band. A response of order n that vanishes at all is zero."""
        sizes = np.abs(self.poles)
        _, low, high = self.sought
        first = np.clip(sizes.min(axis=1) / 2, low, max(low, high / 2))
        last = np.clip(sizes.max(axis=1) * 2, min(2 * low, high), high)
        return np.geomspace(first, last, len(self.identity) + 1, axis=1)

    def allow_for_dc_rounding(self, level: float) -> Array:
        """The level of each system: a little higher if its DC gain may be `level` exactly.

        Integral action makes a DC gain exactly 1. An ill-conditioned realisation, such as a
        quickly sampled transfer function, turns that into 1 ± 1e-8.
        """
        noise = np.minimum(dc_rounding(self.system, self.discrete), MAX_DC_ALLOWANCE * level)
        rows = np.arange(len(noise))
        scores = self.sought.scores(self.at(rows, np.zeros(rows.size)))
        limit = self.sought.sign * level
        return np.where(np.abs(scores - limit) <= noise, scores + noise, limit)

    def highest(self, rows: Array, frequencies: Array) -> tuple[Array, Array]:
        """The highest score over those of each row of `frequencies` in the band, and where."""
        scores, sizes = np.full(frequencies.shape, -np.inf), np.abs(frequencies)
        owners, columns = np.nonzero((sizes >= self.sought.low) & (sizes <= self.sought.high))
        scores[owners, columns] = self.sought.scores(
            self.at(rows[owners], frequencies[owners, columns])
        )
        best = np.arange(len(rows)), scores.argmax(axis=1)
        return scores[best], frequencies[best]

    def at(self, rows: Array, frequencies: Array) -> Array:
        """The response of each system at its frequency."""
        found = np.empty((rows.size, *self.system.D.shape[1:]), dtype=complex)
        for at, (a, b, c, d), points in self.shifted(rows, frequencies):
            found[at] = c @ shifted_solutions(a, points, b) + d
        return found

    def shifted(self, rows: Array, frequencies: Array) -> Iterator[tuple[Array, Matrices, Array]]:
        """In pieces: positions, systems, and finite points at which they have those responses.

        A large system has pieces of its own, in which its matrices are not repeated.
        """
        bounded = np.isfinite(frequencies)
        points = 1j * np.where(bounded, frequencies, 0)
        if self.discrete:
            # Working with z - 1 keeps the digits of poles that crowd near 1.
            points = np.where(bounded, 2 * points / (1 - points), -2)
        is_far = np.zeros(rows.size, dtype=bool)
        if self.system is not self.given and not self.discrete:
            is_far = np.abs(frequencies) > _ROLL_OFF * np.abs(self.poles).max(axis=1)[rows]
        is_large = len(self.identity) >= _MANY_STATES
        pieces = rows if is_large else np.arange(rows.size) // (SOLVE_ENTRIES // self.identity.size)
        labels = 2 * pieces + is_far
        for label in np.unique(labels):
            poll()
            at = np.flatnonzero(labels == label)
            states = self.given if label % 2 else self.system
            a, b, c, d = states.take(rows[at[:1] if is_large else at])
            if self.discrete:
                yield at, Matrices(a - self.identity, b, c, d), points[at]
            else:
                yield at, Matrices(a, b * bounded[at, None, None], c, d), points[at]

    def between_crossings(self, rows: Array, levels: Array) -> Array:
        """Frequencies of which one has a score above the level, if any in the band has."""
        return np.hstack([self._between(found) for found in self.crossings(rows, np.abs(levels))])

    def crossings(self, rows: Array, levels: Array) -> Iterator[Array]:
        """Sets of frequencies that between them hold all at which a singular value is the level."""
        twin, sizes = self.twin.take(rows), np.abs(self.poles[rows])
        slowest, fastest = sizes.min(axis=1), sizes.max(axis=1)
        for end in self.ends[(self.ends > 0) & np.isfinite(self.ends)]:
            slowest, fastest = np.minimum(slowest, end), np.maximum(fastest, end)
        yield self._crossings(rows, twin, levels)
        # Low frequencies drown in rounding errors if the system is stiff, or if the gain at
        # infinity is so near to the level that the Hamiltonian is. Such a system is looked at
        # again from a ladder of pivots, each of which in turn is moved to infinity.
        headroom = np.maximum(_headroom(twin.D, levels), EPS)
        hard = np.flatnonzero(fastest > _SPAN * slowest * headroom)
        pivots = 0.7 * slowest[hard]  # A pivot on a resonance would make a new stiff system.
        while hard.size:
            offsets = self._crossings(
                rows[hard], _inverted(twin.take(hard), 1j * pivots), levels[hard]
            )
            found = np.full((len(rows), offsets.shape[1] + 1), np.nan)
            found[hard] = np.column_stack([pivots[:, None] - 1 / offsets, pivots])
            yield found
            more = (pivots > 0) & (pivots * _SPAN < fastest[hard])
            hard, pivots = hard[more], _SPAN * pivots[more]

    def _crossings(self, rows: Array, system: Matrices, levels: Array) -> Array:
        """The frequencies at which a singular value may equal the level."""
        roots = eigenvalues(_hamiltonians(system, levels))
        self.overflowed[rows] |= np.isnan(roots).any(axis=1)
        sizes = np.abs(roots)
        ratio = _FAR_FROM_AXIS if len(self.identity) <= _FEW_STATES else _NEAR_AXIS
        # Two crossings that meet are a double eigenvalue, which rounding moves by √EPS ‖H‖.
        doubt = ratio * sizes + np.sqrt(EPS) * sizes.max(axis=1, keepdims=True)
        return np.where(np.abs(roots.real) <= doubt, roots.imag, np.nan)

    def _between(self, crossings: Array) -> Array:
        """Points in every interval that the crossings, zero and the band cut from the axis."""
        crossings = np.hstack([crossings, np.tile(self.ends[self.ends != 0], (len(crossings), 1))])
        crossings = np.where(np.isfinite(crossings), crossings, np.nan)
        if self.is_real:
            crossings = np.where(crossings > 0, crossings, np.nan)
        edges = np.sort(np.column_stack([crossings, np.zeros(len(crossings))]), axis=1)
        low, high = edges[:, :-1], edges[:, 1:]
        wide = np.abs(high - low) > 0.5 * np.abs(high + low)
        mean = np.sign(low) * np.sqrt(np.abs(low)) * np.sqrt(np.abs(high))
        geometric = np.where(wide & (np.sign(low) == np.sign(high)), mean, np.nan)
        beyond = 2 * np.column_stack([edges[:, 0], np.nanmax(edges, axis=1)])
        return np.hstack([(low + high) / 2, geometric, np.where(beyond == 0, np.nan, beyond)])


def _headroom(d: Array, levels: Array) -> Array:
    """The relative distance from each level to the nearest singular value of its D."""
    if min(d.shape[1:]) == 1:
        return np.abs(1 - spectral_norms(d) / levels)
    return np.abs(1 - np.linalg.svd(finite(d), compute_uv=False) / levels[:, None]).min(axis=1)


def _hamiltonians(system: Matrices, levels: Array) -> Array:
    """The matrices whose imaginary eigenvalues are where a singular value equals the level.

    In units of the level, and with R = I - D* D and F = A + B R⁻¹ D* C, the zeros of I - G* G are
    the eigenvalues of [[F, B R⁻¹ B*], [-C* (I + D R⁻¹ D*) C, -F*]]. R need only be regular.
    """
    a, b, c, d = system
    tied = _headroom(d, levels) < _CONVERGED / 2
    levels = np.where(tied, levels * (1 + _CONVERGED), levels)[:, None, None]
    b, c, d = b / np.sqrt(levels), c / np.sqrt(levels), d / levels
    slack = np.eye(d.shape[2]) - adjoint(d) @ d
    cross = adjoint(d) @ c
    feedback = solve(slack, cross)
    closed = a + b @ feedback
    reach = b @ solve(slack, adjoint(b))
    cost = adjoint(c) @ c + adjoint(cross) @ feedback
    return np.block([[closed, reach], [-cost, -adjoint(closed)]])


def equilibrated(stack: Matrices) -> Matrices:
    """The same systems with A balanced and with B and C of like size, all by powers of two."""
    a, b, c, d = balanced(stack)
    b_exponent, c_exponent = (np.frexp(np.abs(part).max(axis=(1, 2)))[1] for part in (b, c))
    trade = np.ldexp(1.0, (c_exponent - b_exponent) // 2)[:, None, None]
    return Matrices(a, b * trade, c / trade, d)


def _bilinear(system: Matrices) -> Matrices:
    """G((1 + s) / (1 - s))."""
    a, b, c, d = system
    identity = np.eye(a.shape[1])
    inverse = solve(a + identity, identity)
    return Matrices(inverse @ (a - identity), 2 * inverse @ b, c @ inverse, d - c @ inverse @ b)


def _inverted(system: Matrices, pivots: Array) -> Matrices:
    """G(pivot + 1/s)."""
    a, b, c, d = system
    identity = np.eye(a.shape[1])
    inverse = solve(a - pivots[:, None, None] * identity, identity)
    return Matrices(inverse, inverse @ b, -c @ inverse, d - c @ inverse @ b)


def eigenvalues(stack: Array) -> Array:
    """The eigenvalues of each matrix; NaN for one that is not finite."""
    usable = np.isfinite(stack).all(axis=(1, 2))
    roots = np.full(stack.shape[:2], np.nan, dtype=complex)
    roots[usable] = np.linalg.eigvals(stack[usable])
    return roots
