"""Frequencies close enough for a characteristic function χ, and the response, to be followed.

χ is a sum of polynomials times exponentials, or times data. It has no poles where A has, so a
resonance cannot hide between two frequencies as it can in a response. The grid comes in two steps.

1. Before χ is known, a step is at most `_STEP` / (Σ 1 / |s - λ| + Σ τ), over the eigenvalues λ of
   A and the delays τ. That bounds the change of log det(sI - A) and of every exponent, and each
   knot of the data is taken too.
2. A root of χ near the line shows as a quick relative change, in its own step and in those
   beside it. Such steps are cut until χ changes by less than `_CHANGE` of itself in each.
"""

from typing import NamedTuple

import numpy as np

from .._types import Array
from .bordered import BorderedStack, pencil_variable, responses
from .jit import kernel

_STEP, _CHANGE = 0.4, 0.6
#: A step is also cut if χ would change by this much at the rate of a neighbour. Two roots in the
#: middle of a step leave χ the same at both its ends, but not beside them.
_CHANGE_BESIDE = 1.5
#: A step is cut into this many.
_CUTS = 3
#: A pole on the line counts as this far from it, relative to its size.
_LEAST_DAMPING = 1e-9
#: A step below this fraction of its frequency is rounding: the root in it is on the line.
_LEAST_STEP = 1e-13
#: The most points of one segment.
MAX_POINTS = 1 << 20

RESOLVED, ON_THE_LINE, TOO_LONG = 0, 1, 2


class Segments(NamedTuple):
    """Pieces ``shift + jω`` of vertical lines, from ω = start to end, of the systems `rows`."""

    rows: Array
    shifts: Array
    starts: Array
    ends: Array


class Scales(NamedTuple):
    """What sets the steps of each system of a stack."""

    poles: Array
    #: A pole at the origin counts as this far from it.
    slowest: Array
    #: A root nearer to the line than this is on it, to within rounding.
    rounding: Array
    #: The knots of all data, ascending.
    knots: Array


@kernel
def sweep(
    system: BorderedStack, scales: Scales, segments: Segments, is_kept: bool
) -> tuple[Array, Array, Array, Array, Array, Array]:
    """Follow χ along each segment. With no lines closed, the grid is that of step 1 alone.

    For each segment it returns the status, the change of the phase of χ, the frequency at which
    the step is least for its size, and the number of points kept. Then come the frequencies and
    the responses of all segments, if `is_kept`.
    """
    count = len(segments.rows)
    statuses, sizes = np.zeros(count, dtype=np.int64), np.zeros(count, dtype=np.int64)
    turns, nearest = np.zeros(count), np.zeros(count)
    all_omegas, all_values = [], []
    for k in range(count):
        row, shift = segments.rows[k], segments.shifts[k]
        omegas = _first_grid(system, scales, row, shift, segments.starts[k], segments.ends[k])
        if omegas[-1] < segments.ends[k]:
            statuses[k], omegas = TOO_LONG, omegas[:1]
        values, chi, logs = responses(system, np.full(len(omegas), row), shift + 1j * omegas)
        while system.lines and statuses[k] == RESOLVED:
            coarse, statuses[k], nearest[k] = _too_coarse(omegas, chi, logs, scales.rounding[row])
            if statuses[k] != RESOLVED or not len(coarse):
                break
            added = np.empty(len(coarse) * (_CUTS - 1))
            for i in range(len(added)):
                left, part = coarse[i // (_CUTS - 1)], (i % (_CUTS - 1) + 1) / _CUTS
                added[i] = omegas[left] + part * (omegas[left + 1] - omegas[left])
            new = responses(system, np.full(len(added), row), shift + 1j * added)
            omegas, values = _merged(omegas, added, coarse), _merged(values, new[0], coarse)
            chi, logs = _merged(chi, new[1], coarse), _merged(logs, new[2], coarse)
        turns[k] = _turn(chi)
        if is_kept:
            sizes[k] = len(omegas)
            all_omegas.append(omegas)
            all_values.append(values.ravel())
    return statuses, turns, nearest, sizes, _joined(all_omegas, 0.0), _joined(all_values, 0j)


@kernel
def _first_grid(
    system: BorderedStack, scales: Scales, row: int, shift: float, start: float, end: float
) -> Array:
    """Step 1. It stops short of the end if there would be too many points."""
    poles, knots = scales.poles[row], scales.knots
    lag = system.times[row].sum() if system.lines else 0.0
    fastest = abs(shift) + scales.slowest[row]
    for pole in poles:
        fastest = max(fastest, abs(pole))
    omegas, omega, knot = [start], start, 0
    while omega < end and len(omegas) < MAX_POINTS and (end - omega) * lag < _STEP * MAX_POINTS:
        s, rate = pencil_variable(complex(shift, omega), system.period), 1e-300
        for pole in poles:
            size = abs(pole.real) + abs(pole.imag)
            least = _LEAST_DAMPING * size if size > scales.slowest[row] else scales.slowest[row]
            rate += 1 / max(np.sqrt((s - pole).real ** 2 + (s - pole).imag ** 2), least)
        step = _STEP / (rate * (system.period or 1.0) + lag)
        if not system.lines and not system.period and omega > 4 * fastest:
            step = omega  # Far beyond its poles, a rational response only rolls off.
        reach = min(omega + max(step, _LEAST_STEP * omega), end)
        while knot < len(knots) and knots[knot] <= reach:
            if knots[knot] > omegas[-1]:
                omegas.append(knots[knot])
            knot += 1
        if omegas[-1] == omega:
            omegas.append(reach)
        omega = omegas[-1]
    return np.array(omegas)


@kernel
def _too_coarse(
    omegas: Array, chi: Array, logs: Array, rounding: float
) -> tuple[Array, int, float]:
    """Step 2: the steps to cut, the status, and the frequency where χ changes fastest."""
    steps = len(omegas) - 1
    # The squared relative change of χ per unit of frequency, with a zero at each end.
    rates, coarse = np.zeros(steps + 2), np.empty(steps, dtype=np.int64)
    fastest, nearest, count = 0.0, omegas[0], 0
    for i in range(steps):
        a, b = chi[i], chi[i + 1]
        if logs[i] != logs[i + 1]:
            b *= np.exp(logs[i + 1] - logs[i])
        least = min(a.real**2 + a.imag**2, b.real**2 + b.imag**2)
        if not 0 < least < np.inf:
            return coarse[:0], ON_THE_LINE, omegas[i + 1] if a != 0 else omegas[i]
        change = ((a - b).real ** 2 + (a - b).imag ** 2) / least
        rates[i + 1] = change / (omegas[i + 1] - omegas[i]) ** 2
        if rates[i + 1] > fastest:
            fastest, nearest = rates[i + 1], omegas[i]
    for i in range(steps):
        width = omegas[i + 1] - omegas[i]
        is_quick = rates[i + 1] * width**2 > _CHANGE**2
        if is_quick or max(rates[i], rates[i + 2]) * width**2 > _CHANGE_BESIDE**2:
            if width > max(rounding, _LEAST_STEP * omegas[i]):
                coarse[count] = i
                count += 1
            elif is_quick:
                return coarse[:0], ON_THE_LINE, omegas[i]
    return coarse[:count], RESOLVED if steps < MAX_POINTS else TOO_LONG, nearest


@kernel
def _merged(old: Array, new: Array, coarse: Array) -> Array:
    """The rows of `old`, with those of `new` in the steps that were cut."""
    merged = np.empty((len(old) + len(new), *old.shape[1:]), dtype=old.dtype)
    into, known, added = merged.ravel(), old.ravel(), new.ravel()
    width, cut, at = old.size // len(old), 0, 0
    for i in range(len(old)):
        for j in range(width):
            into[at + j] = known[i * width + j]
        at += width
        if cut < len(coarse) and coarse[cut] == i:
            for j in range(width * (_CUTS - 1)):
                into[at + j] = added[cut * width * (_CUTS - 1) + j]
            at, cut = at + width * (_CUTS - 1), cut + 1
    return merged


@kernel
def _turn(chi: Array) -> float:
    """The change of phase along values of which none is half a turn from the one before."""
    turn = np.arctan2(chi[-1].imag + 0.0, chi[-1].real) - np.arctan2(chi[0].imag + 0.0, chi[0].real)
    for i in range(len(chi) - 1):
        a, b = chi[i], chi[i + 1]
        if (a.imag < 0) != (b.imag < 0):
            # On the negative real axis, a chord turns left going down and right going up.
            is_leftward = a.real * b.imag > a.imag * b.real
            if is_leftward == (b.imag < 0) and min(a.real, b.real) < 0:
                turn += 2 * np.pi if is_leftward else -2 * np.pi
    return turn


@kernel
def _joined(parts: list[Array], zero: complex) -> Array:
    total = 0
    for part in parts:
        total += len(part)
    joined, at = np.full(total, zero), 0
    for part in parts:
        for i in range(len(part)):
            joined[at + i] = part[i]
        at += len(part)
    return joined
