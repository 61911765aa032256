"""The reference test of a peak gain, by LAPACK, for stacks of stable systems.

A level is a singular value of G(jω) exactly when jω is an eigenvalue of a Hamiltonian matrix
(Boyd, Balakrishnan and Kabamba, 1989). The eigenvalues only propose frequencies. The gain is
then evaluated between them, so no verdict rests on telling whether one is purely imaginary.

A frequency here is a real ω, possibly infinite. It stands for s = jω in continuous time and for
z = (1 + jω) / (1 - jω) in discrete time. NaN pads the rows of an array of frequencies.
"""

from collections.abc import Iterator

import numpy as np

from .._types import Array
from ..kernels.constants import EPS
from .balancing import balanced
from .stacks import adjoint, solve, spectral_norms
from .statespace import Matrices

#: An eigenvalue with a damping ratio below this proposes its frequency.
_NEAR_AXIS = 1e-3
#: Up to this order proposals cost little, and far more are heard. The crossings around a very
#: flat peak can be computed well off the axis.
_FEW_STATES, _FAR_FROM_AXIS = 32, 0.3
#: One eigenvalue problem is trusted over this ratio of frequencies.
_SPAN = 1e4
#: The most that rounding errors in the DC gain may raise the level, relative to it.
_MAX_DC_ALLOWANCE = 1e-6
#: The level-set iteration stops at this relative step.
_CONVERGED = 1e-13
#: The number of matrix entries in one call of the linear solver.
_SOLVE_ENTRIES = 1 << 18


def within_level(stack: Matrices, discrete: bool, level: float) -> Array:
    """Whether the H∞ norm of each system is at most `level`; false for one that overflows."""
    if not stack.A.size:
        return spectral_norms(stack.D) <= level
    if level == 0:
        return peak_gains(stack, discrete)[0] == 0
    with np.errstate(all="ignore"):
        responses = FrequencyResponses(stack, discrete)
        levels = responses.allow_for_dc_rounding(level)
        rows = np.arange(len(levels))
        rows = rows[responses.highest(rows, responses.landmarks())[0] <= levels]
        within = np.zeros(len(levels), dtype=bool)
        if rows.size:
            gains, _ = responses.highest(rows, responses.between_crossings(rows, levels[rows]))
            within[rows] = gains <= levels[rows]
    # A level far from the gain can overflow the Hamiltonian, and the gain itself need not.
    if (lost := np.flatnonzero(responses.overflowed)).size:
        within[lost] = peak_gains(stack.take(lost), discrete)[0] <= levels[lost]
    return within


def peak_gains(stack: Matrices, discrete: bool) -> tuple[Array, Array]:
    """The H∞ norm of each system and a frequency at which it is reached.

    This is the level-set iteration of Boyd and Balakrishnan (1990), which converges
    quadratically. The norm is infinite for a system that overflows.
    """
    count, states = stack.A.shape[:2]
    if not states:
        return spectral_norms(stack.D), np.zeros(count)
    with np.errstate(all="ignore"):
        responses, rows = FrequencyResponses(stack, discrete), np.arange(count)
        # A response of order n that vanishes at n + 1 frequencies vanishes everywhere.
        sizes = np.abs(responses.poles)
        spread = np.geomspace(sizes.min(axis=1) / 2, 2 * sizes.max(axis=1), states + 1, axis=1)
        peaks, places = responses.highest(rows, np.hstack([responses.landmarks(), spread]))
        rows = rows[(peaks > 0) & np.isfinite(peaks)]
        while rows.size:
            levels = peaks[rows] * (1 + _CONVERGED)
            gains, found = responses.highest(rows, responses.between_crossings(rows, levels))
            higher = gains > levels
            rows = rows[higher]
            peaks[rows], places[rows] = gains[higher], found[higher]
            rows = rows[np.isfinite(peaks[rows])]
    return np.where(responses.overflowed, np.inf, peaks), places


def in_pieces(count: int, entries: int) -> Iterator[slice]:
    """Slices of `count` linear systems, of so many `entries` each, to solve in one call."""
    step = max(1, _SOLVE_ENTRIES // entries)
    return (slice(start, start + step) for start in range(0, count, step))


class FrequencyResponses:
    """The frequency responses of a stack. Methods take `rows`, positions in the stack."""

    def __init__(self, stack: Matrices, discrete: bool) -> None:
        self.discrete = discrete
        self.is_real = not any(np.iscomplexobj(part) for part in stack)
        self.system = equilibrated(stack)
        self.identity = np.eye(stack.A.shape[1])
        #: Continuous-time systems with the same gain at each frequency.
        self.twin = _bilinear(self.system) if discrete else self.system
        self.poles = eigenvalues(self.twin.A)
        #: The systems for which an eigenvalue problem was not finite, and so proposed nothing.
        self.overflowed = np.asarray(np.isnan(self.poles).any(axis=1))

    def landmarks(self) -> Array:
        """Zero, infinity and the sharp resonances of every system."""
        sharp = np.abs(self.poles.real) < _NEAR_AXIS * np.abs(self.poles)
        if self.is_real:
            sharp &= self.poles.imag > 0
        ends = np.tile([0.0, np.inf], (len(sharp), 1))
        return np.hstack([ends, np.where(sharp, self.poles.imag, np.nan)])

    def allow_for_dc_rounding(self, level: float) -> Array:
        """The level of each system: a little higher if its DC gain may be `level` exactly.

        Integral action makes a DC gain exactly 1. An ill-conditioned realisation, such as a
        quickly sampled transfer function, turns that into 1 ± 1e-8.
        """
        a, b, c, d = self.system
        inverse = solve(self.discrete * self.identity - a, self.identity)
        right, left = inverse @ b, c @ inverse
        spread = np.abs(left) @ (np.abs(a) + self.discrete * self.identity) @ np.abs(right)
        noise = np.minimum(4 * EPS * np.linalg.norm(spread, axis=(1, 2)), _MAX_DC_ALLOWANCE * level)
        gains = spectral_norms(c @ right + d)
        return np.where(np.abs(gains - level) <= noise, gains + noise, level)

    def highest(self, rows: Array, frequencies: Array) -> tuple[Array, Array]:
        """The highest gain over each row of `frequencies`, and where it is."""
        gains = np.zeros(frequencies.shape)
        owners, columns = np.nonzero(~np.isnan(frequencies))
        for piece in in_pieces(owners.size, self.identity.size):
            at = owners[piece], columns[piece]
            gains[at] = spectral_norms(self.at(rows[at[0]], frequencies[at]))
        best = np.arange(len(rows)), gains.argmax(axis=1)
        return gains[best], frequencies[best]

    def at(self, rows: Array, frequencies: Array) -> Array:
        """The response of each system at its frequency."""
        systems, points = self.shifted(rows, frequencies)
        return systems.response(points)

    def shifted(self, rows: Array, frequencies: Array) -> tuple[Matrices, Array]:
        """Systems, and finite points at which they have the responses of `at`."""
        a, b, c, d = self.system.take(rows)
        finite = np.isfinite(frequencies)
        points = 1j * np.where(finite, frequencies, 0)
        if self.discrete:
            # Working with z - 1 keeps the digits of poles that crowd near 1.
            a, points = a - self.identity, np.where(finite, 2 * points / (1 - points), -2)
        else:
            b = b * finite[:, None, None]
        return Matrices(a, b, c, d), points

    def between_crossings(self, rows: Array, levels: Array) -> Array:
        """Frequencies of which one has a gain above the level, if any frequency has."""
        return np.hstack([self._between(found) for found in self.crossings(rows, levels)])

    def crossings(self, rows: Array, levels: Array) -> Iterator[Array]:
        """Sets of frequencies that between them hold all at which the gain equals the level."""
        twin, sizes = self.twin.take(rows), np.abs(self.poles[rows])
        slowest, fastest = sizes.min(axis=1), sizes.max(axis=1)
        yield self._crossings(rows, twin, levels)
        # Low frequencies drown in rounding errors if the system is stiff, or if the gain at
        # infinity is so near to the level that the Hamiltonian is. Such a system is looked at
        # again from a ladder of pivots, each of which in turn is moved to infinity.
        headroom = np.maximum(np.abs(1 - spectral_norms(twin.D) / levels), EPS)
        hard = np.flatnonzero(fastest > _SPAN * slowest * headroom)
        pivots = 0.7 * slowest[hard]  # A pivot on a resonance would make a new stiff system.
        while hard.size:
            offsets = self._crossings(rows[hard], _inverted(twin.take(hard), pivots), levels[hard])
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
        doubt = ratio * sizes + np.sqrt(EPS) * sizes.max(axis=1, keepdims=True)
        return np.where(np.abs(roots.real) <= doubt, roots.imag, np.nan)

    def _between(self, crossings: Array) -> Array:
        """Points in every interval that the crossings and zero cut from the axis."""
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


def _hamiltonians(system: Matrices, levels: Array) -> Array:
    """The matrices whose imaginary eigenvalues are where a singular value equals the level."""
    a, b, c, d = system
    last = spectral_norms(d)
    tied = np.abs(levels - last) < _CONVERGED * last
    levels = np.where(tied, last * (1 + _CONVERGED), levels)[:, None, None]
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
    """G(j pivot + 1/s)."""
    a, b, c, d = system
    identity = np.eye(a.shape[1])
    inverse = solve(a - 1j * pivots[:, None, None] * identity, identity)
    return Matrices(inverse, inverse @ b, -c @ inverse, d - c @ inverse @ b)


def eigenvalues(stack: Array) -> Array:
    """The eigenvalues of each matrix; NaN for one that is not finite."""
    finite = np.isfinite(stack).all(axis=(1, 2))
    roots = np.full(stack.shape[:2], np.nan, dtype=complex)
    roots[finite] = np.linalg.eigvals(stack[finite])
    return roots
