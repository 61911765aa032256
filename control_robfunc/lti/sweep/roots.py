"""The roots of a characteristic function χ = det(sI - A) det(I - M11 X), by the argument principle.

For a real system with n states, the phase of χ grows by (n - 2Z) π / 2 along a vertical line from
ω = 0 to ∞, where Z is the number of roots to its right less that of the poles of X there. Along
the upper half of the unit circle it grows by (n - Z) π. A complex system takes the mean of itself
and its conjugate.

χ is followed only up to the last frequency that is not quiet. From there on, the phase of the
first factor is a sum over the eigenvalues of A. The pivots of I - M11 X stay within 1 of 1, so the
second factor cannot wind.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._types import Array
from ...kernels.sweep_grid import ON_THE_LINE, TOO_LONG
from ..pade import pade
from ..stacks import solve
from ..statespace import Matrices
from .data import too_coarse
from .loops import Loops, eliminated

#: A spectral radius counts as quiet up to this share of the way from its value at infinity to 1.
#: The rest covers a peak between two points of the grid, which is 2% higher at most.
_QUIET = 0.9
#: A pole of A with less damping is always passed by the sweep, since it may be hidden from M.
_LIGHT = 1e-6
#: Where data do not show which way they turn, the loop gain must be below this. Between two
#: points it may be several times what it is at them.
_QUIET_IN_A_GAP = 1 / 3
#: The number of random phases at which a neutral system is tried.
_PHASES = 64
#: The order of the approximation whose poles are the first guesses at the rightmost root.
_GUESSING_ORDER, _GUESSES = 4, 4
#: The relative accuracy of the real part of the rightmost root.
_ROOT_TOLERANCE = 5e-8
#: So many roots are tried for the rightmost before the counts bisect, so many times at most.
_MOST_ROOTS, _MOST_COUNTS = 6, 150


class RootCount(NamedTuple):
    """The roots of each system on a line or beyond it."""

    #: Their number; inf for a neutral chain, 1 for a root on the line, and NaN if not known.
    roots: Array
    #: The frequency at which a root is nearest to the line.
    frequencies: Array
    #: Why a number is not known, by row.
    doubts: dict[int, str]
    is_on_line: Array


def count_roots(loops: Loops, rows: Array, shifts: Array) -> RootCount:
    """Count the roots of some systems, to the right of Re s = shift or outside the unit circle.

    A complex system gives half the sum that it makes with its conjugate.
    """
    lines = loops.lines
    doubts: dict[Any, str] = {}
    roots, nearest = np.full(len(rows), np.nan), np.full(len(rows), np.inf)
    is_on_line = np.zeros(len(rows), dtype=bool)
    limits = _radii_at_infinity(loops, rows, shifts)
    for k in np.flatnonzero(limits >= 1):
        roots[k] = _neutral_roots(loops, rows[k], shifts[k])
        doubts[k] = _NEUTRAL
    own = np.flatnonzero(limits < 1)
    ends = _last_loud(loops, rows[own], shifts[own], limits[own] + _QUIET * (1 - limits[own]))
    if lines.data:
        # What happens within the band is known, however loud it is.
        for k, end in zip(own[ends > lines.high], ends[ends > lines.high], strict=True):
            doubts[k] = _too_short(lines.high, end)
        own = own[ends <= lines.high]
        ends = np.full(own.size, lines.high)
    for k in own[np.isinf(ends)]:
        doubts[k] = _TOO_LONG
    own, ends = own[np.isfinite(ends)], ends[np.isfinite(ends)]
    statuses, turns, nearest[own] = loops.turns(rows[own], shifts[own], ends)
    short = np.flatnonzero(ends < lines.last)
    turns[short] += _last_turns(loops, rows[own[short]], shifts[own[short]] + 1j * ends[short])
    share = loops.states if lines.period else loops.states / 2
    roots[own] = share - turns / np.pi + sum(data.unstable_poles for data in lines.data)
    is_on_line[own] = statuses == ON_THE_LINE
    for k in own[statuses == TOO_LONG]:
        roots[k], doubts[k] = np.nan, _TOO_LONG
    for row, doubt in _doubts_of_gaps(loops, rows[own]).items():
        roots[own[row]], doubts[own[row]], is_on_line[own[row]] = np.nan, doubt, False
    doubts = {int(k): doubt for k, doubt in doubts.items() if np.isnan(roots[k])}
    return RootCount(np.where(is_on_line, 1.0, roots), nearest, doubts, is_on_line)


_NEUTRAL = (
    "the system is neutral: its delays lie on loops whose gain does not fall at high frequency, "
    "and the spectral radius there is not shown to be below 1. Add a lag to those loops."
)
_TOO_LONG = (
    "the loop gain around the delays comes near 1 up to a frequency at which they have turned "
    "more than 60,000 times, which is too far to follow"
)


def _too_short(high: float, end: float) -> str:
    beyond = "at any frequency" if np.isinf(end) else f"until the frequency {end:.4g}"
    return (
        f"the data are too short: they end at the frequency {high:.6g}, and the loop gain is not "
        f"safely below 1 {beyond}. Measure to a higher frequency."
    )


def _radii_at_infinity(loops: Loops, rows: Array, shifts: Array) -> Array:
    """The spectral radius of |D11| |X|, where X holds just the plain delays."""
    kept = np.flatnonzero(~loops.lines.averages)
    sizes = np.abs(loops.stack.D[np.ix_(rows, kept, kept)])
    if not sizes.any():
        return np.zeros(len(rows))
    with np.errstate(over="ignore"):
        gains = np.exp(-shifts[:, None] * loops.times[rows][:, kept]).clip(max=1e100)
    return np.abs(np.linalg.eigvals(sizes * gains[:, None])).max(axis=1)


def _neutral_roots(loops: Loops, row: int, shift: float) -> float:
    """inf if D11 X has a spectral radius of 1 or more at some phases of the delays, or else NaN.

    The system is then unstable, or becomes so by an arbitrarily small change of the delays (Hale
    and Verduyn Lunel, "Strong stabilization of neutral functional differential equations", 2002).
    Delays of the same length keep the same phase.
    """
    kept = np.flatnonzero(~loops.lines.averages)
    times = loops.times[row, kept]
    distinct, group = np.unique(times, return_inverse=True)
    # Real matrices mostly have their largest radius where each phase is 0 or π.
    phases = np.random.default_rng(0).uniform(0, 2 * np.pi, (2 * _PHASES, distinct.size))
    phases[:_PHASES] = np.pi * (phases[:_PHASES] > np.pi)
    x = np.exp((-shift * times).clip(max=200) + 1j * phases[:, group])
    radii = np.abs(np.linalg.eigvals(loops.stack.D[row][np.ix_(kept, kept)] * x[:, None]))
    return np.inf if radii.max() >= 1 - 1e-12 else np.nan


def _last_loud(loops: Loops, rows: Array, shifts: Array, levels: Array) -> Array:
    """A frequency from which on each system is quiet; inf if there is none."""
    lines, ends = loops.lines, np.zeros(loops.count)
    if not rows.size or (lines.period and lines.high >= lines.last):
        return np.full(len(rows), lines.high)
    curves = loops.open_curves(rows, shifts)
    segment = np.cumsum(curves.is_first) - 1
    points = shifts[segment] + 1j * curves.frequencies
    is_quiet, _ = loops.envelope(curves.rows, points, curves.values, level=levels[segment])
    following = np.where(curves.is_last, np.inf, np.roll(curves.frequencies, -1))
    np.maximum.at(ends, curves.rows[~is_quiet], following[~is_quiet])
    poles = loops.poles[rows]
    if lines.period:
        with np.errstate(divide="ignore", invalid="ignore"):
            poles = np.log(1 + poles) / lines.period
    is_light = np.abs(poles.real - shifts[:, None]) <= _LIGHT * np.abs(poles.imag)
    light = np.abs(poles.imag).max(axis=1, where=is_light, initial=0.0)
    least = 0.0 if lines.data else loops.unit[rows]
    return np.maximum(np.maximum(ends[rows], 1.001 * light), least)


def _last_turns(loops: Loops, rows: Array, points: Array) -> Array:
    """The change of the phase of χ from quiet points to the end of the line or the half circle."""
    lines, poles = loops.lines, loops.poles[rows]
    if lines.period:
        poles, angles = poles + 1, points.imag[:, None] * lines.period
        z = np.exp(1j * angles)
        # Each argument below stays in the right half-plane along the arc.
        with np.errstate(all="ignore"):
            inside = np.pi - angles + np.angle(1 + poles) - np.angle(1 - poles / z)
            outside = np.angle(1 + 1 / poles) - np.angle(1 - z / poles)
        turns = np.where(np.abs(poles) < 1, inside, outside)
    else:
        turns = np.angle(1j / (points[:, None] - poles))
    with np.errstate(all="ignore"):
        pivots, _ = eliminated(_return_differences(loops, rows, points), lines.size)
    return turns.sum(axis=1) - np.angle(pivots).sum(axis=1)


def _return_differences(loops: Loops, rows: Array, points: Array) -> Array:
    q = loops.lines.size
    gains = loops.opened(rows, points)[:, :q, :q] @ loops.lines.values(loops.times[rows], points)
    return np.eye(q) - gains


def _doubts_of_gaps(loops: Loops, rows: Array) -> dict[int, str]:
    """Where the data are too coarse to show on which side of the critical point the loop passes."""
    doubts: dict[int, str] = {}
    for data in loops.lines.data:
        low, high, is_ambiguous, peaks = data.gaps
        if not low.size * rows.size:
            continue
        own, points = np.repeat(rows, 2 * low.size), np.tile(1j * np.r_[low, high], len(rows))
        shape = len(rows), 2, low.size
        levels = np.tile(np.where(peaks > 1, 1 / peaks, _QUIET_IN_A_GAP), 2 * len(rows))
        is_quiet, _ = loops.envelope(own, points, loops.opened(own, points), level=levels)
        differences = np.ones(own.size, dtype=complex)
        loud = np.flatnonzero(np.repeat(~is_quiet.reshape(shape).all(axis=1), 2, axis=0))
        with np.errstate(all="ignore"):
            differences[loud] = np.linalg.det(_return_differences(loops, own[loud], points[loud]))
            before, after = differences.reshape(shape).swapaxes(0, 1)
            is_sharp = (after * before.conj()).real < 0
        is_doubtful = (is_sharp | is_ambiguous) & ~is_quiet.reshape(shape).all(axis=1)
        for k in np.flatnonzero(is_doubtful.any(axis=1)):
            gap = is_doubtful[k].argmax()
            doubts[int(k)] = (
                too_coarse(low[gap], high[gap])
                if low[gap] >= data.low
                else f"the data are too short: at their first frequency, {data.low:.6g}, the phase "
                "does not fit the slope, or one direction is lost in noise, so the loop below it "
                "is not known. Start the data on a clean asymptote."
            )
    return doubts


def rightmost_roots(loops: Loops, is_complex: bool) -> Array:
    """The rightmost root of each system with delays alone; NaN where it cannot be found.

    Approximate poles are polished into roots, and a count shows that none lies beyond the best.
    Otherwise the counts bisect. The second half of complex `loops` mirrors the first.
    """
    count = loops.count // (1 + is_complex)
    rows, unit = np.arange(count), loops.unit[:count]
    best = guessed_roots(loops, rows)
    # The real part lies between `low`, which may be that of a known root, and `high`.
    is_root, frequencies = ~np.isnan(best), best.imag.copy()
    low, high, widths = np.where(is_root, best.real, -np.inf), np.full(count, np.inf), 1e-3 * unit
    for attempt in range(_MOST_COUNTS):
        tolerance = _ROOT_TOLERANCE * np.abs(np.nan_to_num(low, neginf=0.0))
        tolerance += 1e-11 * np.fmax(unit, np.abs(np.nan_to_num(frequencies, posinf=0.0)))
        if not (rows := rows[~(high - low <= 2 * tolerance)[rows]]).size:
            break
        # Along a neutral chain, or at a double root, there is always a slightly better one.
        is_root &= attempt < _MOST_ROOTS
        with np.errstate(invalid="ignore"):
            trials = np.select(
                [is_root, np.isfinite(high - low), np.isfinite(low), np.isfinite(high)],
                [low + tolerance, (low + high) / 2, low + widths, high - widths],
                0.0,
            )[rows]
        widths[rows] *= np.where(is_root[rows], 1, 3)
        found = count_both_halves(loops, rows, trials, is_complex)
        # A count that is not known has met a chain of roots that comes too near to the line.
        is_clear = found.roots == 0
        high[rows[is_clear]] = trials[is_clear]
        own, trials, nearest = rows[~is_clear], trials[~is_clear], found.frequencies[~is_clear]
        better = _polished(loops, own, (trials + 1j * nearest.clip(-1e300, 1e300))[:, None])
        is_root[own] = (better.real > trials) & (better.real < high[own])
        low[own] = np.where(is_root[own], better.real, trials)
        frequencies[own] = np.where(is_root[own], better.imag, nearest)
    roots = np.where(np.isfinite(high), low, np.nan).astype(complex)
    roots.imag = frequencies
    return roots


def count_both_halves(loops: Loops, rows: Array, shifts: Array, is_complex: bool) -> RootCount:
    """`count_roots` in whole numbers, also for complex `loops` with their mirror images."""
    count = len(rows)
    if is_complex:
        rows, shifts = np.r_[rows, rows + loops.count // 2], np.r_[shifts, shifts]
    found = count_roots(loops, rows, shifts)
    doubts = {k % count: doubt for k, doubt in found.doubts.items()}
    is_on_line = np.asarray(found.is_on_line.reshape(1 + is_complex, count).any(axis=0))
    roots = np.where(is_on_line, 1.0, np.rint(found.roots.reshape(1 + is_complex, count).mean(0)))
    for k in np.flatnonzero(roots < 0):
        doubts[int(k)] = (
            f"the loop encircles the critical point as if the measured system had {-roots[k]:g} "
            "more unstable poles than were stated. Tell rf.measured, with unstable_poles=."
        )
    return RootCount(
        np.where(roots < 0, np.nan, roots), found.frequencies[:count], doubts, is_on_line
    )


def guessed_roots(loops: Loops, rows: Array) -> Array:
    """For systems with delays alone, a root that is likely to be the rightmost, or NaN."""
    return _polished(loops, rows, _approximate_poles(loops)[rows])


def _approximate_poles(loops: Loops) -> Array:
    """The rightmost poles with Padé approximations for the delays."""
    (a, b, c, d), q, unit = loops.stack, loops.lines.size, pade(_GUESSING_ORDER)
    mean = Matrices(unit.A, unit.B, -unit.C @ np.linalg.inv(unit.A), 0 * unit.D)
    n, order = loops.states, _GUESSING_ORDER
    size = n + q * order
    # The rows are the rates of all states, and then the equations of the lines.
    packed = np.zeros((loops.count, size + q, size + q), dtype=np.result_type(*loops.stack))
    packed[:, :n, :n], packed[:, :n, size:] = a, b[:, :, :q]
    read = np.concatenate([c[:, :q], np.zeros((loops.count, q, q * order)), d[:, :q, :q]], axis=2)
    rates = 1 / np.maximum(loops.times, 1e-9 / loops.fastest[:, None])[:, :, None, None]
    for k, is_average in enumerate(loops.lines.averages):
        own, states = mean if is_average else unit, slice(n + k * order, n + (k + 1) * order)
        packed[:, states] = rates[:, k] * own.B * read[:, k : k + 1]
        packed[:, states, states] = rates[:, k] * own.A
        packed[:, size + k] = own.D[0, 0] * read[:, k]
        packed[:, size + k, states] = own.C[0]
    a, b, c, d = Matrices.split(packed, size)
    poles = np.linalg.eigvals(np.nan_to_num(a + b @ solve(np.eye(q) - d, c))).astype(complex)
    if not np.iscomplexobj(packed):
        poles[poles.imag < 0] = -np.inf
    return np.take_along_axis(poles, np.argsort(-poles.real, axis=1)[:, :_GUESSES], axis=1)


def _polished(loops: Loops, rows: Array, guesses: Array) -> Array:
    """The rightmost root that the secant method reaches from each row of guesses, or NaN."""
    own, roots = np.repeat(rows, guesses.shape[1]), np.full(guesses.size, np.nan, dtype=complex)
    left = np.flatnonzero(np.isfinite(guesses) & (np.abs(guesses) < 1e200))
    before = guesses.ravel()[left]
    now = before + 1e-6 * (np.abs(before) + 1e-3 * loops.unit[own[left]]) * (1 + 1j)
    _, old, old_scale = loops.closed(own[left], before)
    with np.errstate(all="ignore"):
        for _ in range(60):
            _, new, scale = loops.closed(own[left], now)
            step = np.where(
                new == 0, 0, (now - before) / (1 - old / new * np.exp(old_scale - scale))
            )
            size = np.abs(now) + 1e-3 * loops.unit[own[left]]
            # A short step means nothing after a long one, where χ may have been huge.
            is_done = (np.abs(step) <= 1e-12 * size) & (np.abs(now - before) <= 1e-4 * size)
            is_done &= (now != before) | (new == 0)
            roots[left[is_done]] = (now - step)[is_done]
            going = ~is_done & np.isfinite(step) & (now != before)
            left, before, now = left[going], now[going], (now - step)[going]
            old, old_scale = new[going], scale[going]
            if not left.size:
                break
    table = roots.reshape(guesses.shape)
    best = np.where(np.isnan(table), -np.inf, table.real).argmax(axis=1)
    return table[np.arange(len(rows)), best]
