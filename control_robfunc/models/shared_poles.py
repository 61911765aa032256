"""Realising a transfer matrix so that a pole which its entries share is not duplicated.

How exact the coefficients are is not known, so ever smaller errors are assumed in turn. A result
is accepted only if it has the frequency response of the entries.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._types import Array
from .clusters import EPS, Cluster, Entry, find_clusters
from .common_denominator import by_common_denominators
from .partial_fractions import Setting, equilibrate, partial_fraction
from .statespace import Matrices

#: The relative errors that the coefficients may have, from the first guess to the last.
_TOLERANCES = (1e-7, 1e-9, 1e-11, 1e-13, 2e-15)
#: The relative error in the frequency response that is aimed at, and the most that is accepted.
_ACCURACY, _LEAST_ACCURACY = 1e-6, 1e-3
#: An entry this much smaller than the others in its row and column is a zero that was rounded.
_ROUNDED_ZERO = 1e-13


class _Candidate(NamedTuple):
    #: Packed systems that add up to the `replaced` entries, with `saved` fewer states.
    parts: list[Array]
    replaced: list[Entry]
    saved: int
    mismatch: float
    allowed: float


def merge_shared_poles(
    entries: Sequence[Entry], shape: tuple[int, int], discrete: bool
) -> tuple[list[Array], list[Entry]] | None:
    """Packed systems and untouched entries that add up to `entries`; None if none are found."""
    dynamic = [entry for entry in entries if len(entry.den) > 1]
    if len(dynamic) < 2:
        return [], list(entries)
    fastest = max(np.abs(entry.roots).max() for entry in dynamic)
    rows, cols = _units(dynamic, Setting(shape, discrete, fastest, EPS))
    dynamic = [Entry(e.at, e.num / (rows[e.at[0]] * cols[e.at[1]]), e.den) for e in dynamic]
    candidates = []
    for tolerance in _TOLERANCES:
        with np.errstate(all="ignore"):
            candidate = _attempt(dynamic, Setting(shape, discrete, fastest, tolerance))
        if candidate.mismatch <= _LEAST_ACCURACY:
            candidates.append(candidate)
        if candidate.mismatch <= _ACCURACY:
            break
    if not candidates:
        return None
    # The fewest states among those as accurate as the data; failing that, the most accurate.
    best = min(candidates, key=lambda c: (-c.saved if c.mismatch <= c.allowed else 1, c.mismatch))
    for part in best.parts:
        part[-shape[0] :] *= rows[:, None]
        part[:, -shape[1] :] *= cols
    replaced = {entry.at for entry in best.replaced}
    return best.parts, [entry for entry in entries if entry.at not in replaced]


def _units(entries: list[Entry], setting: Setting) -> tuple[Array, Array]:
    """Powers of two for the outputs and inputs that bring the entries to a like size.

    They fit the logarithms of the sizes by least squares, so the user's units drop out.
    """
    sizes = np.zeros(setting.shape)
    with np.errstate(all="ignore"):
        points = _probes(entries, setting)[0]
        for entry in entries:
            sizes[entry.at] = np.median(np.abs(entry.response(points, 0, 0)[0]))
    sizes = np.nan_to_num(sizes, posinf=0)
    i, j = np.nonzero(sizes > _ROUNDED_ZERO * np.outer(*equilibrate(sizes)))
    pairs = np.hstack([np.eye(setting.shape[0])[i], np.eye(setting.shape[1])[j]])
    scales = 2.0 ** np.rint(np.linalg.lstsq(pairs, np.log2(sizes[i, j]))[0])
    return scales[: setting.shape[0]], scales[setting.shape[0] :]


def _attempt(entries: list[Entry], setting: Setting) -> _Candidate:
    """Merge the poles that are shared to within one tolerance."""
    clusters = find_clusters(entries, setting.tolerance, setting.fastest)
    shared = {entry for cluster in clusters if _may_shrink(cluster) for entry in cluster.members}
    sharing = [entry for entry in entries if entry in shared]
    if len(sharing) < len(entries):
        clusters = find_clusters(sharing, setting.tolerance, setting.fastest) if sharing else []
    parts = [partial_fraction(cluster, setting) for cluster in clusters]
    states = sum(len(part.A) for part in parts)
    saved = sum(len(entry.roots) for entry in sharing) - states
    if saved <= 0:
        return _Candidate([], [], 0, 0.0, _ACCURACY)
    outputs, inputs = setting.shape
    through = np.zeros(setting.shape)
    for entry in sharing:
        through[entry.at] = entry.num[0]
    parts.append(Matrices(np.zeros((0, 0)), np.zeros((0, inputs)), np.zeros((outputs, 0)), through))
    for axis in (1, 0):
        common = by_common_denominators(sharing, clusters, setting.shape, axis, setting.discrete)
        if common is not None and sum(len(part.A) for part in common) == states:
            mismatch, allowed = _mismatch(common, sharing, setting)
            if mismatch <= _ACCURACY:
                return _Candidate([p.packed() for p in common], sharing, saved, mismatch, allowed)
    packed = [part.packed() for part in parts]
    return _Candidate(packed, sharing, saved, *_mismatch(parts, sharing, setting))


def _may_shrink(cluster: Cluster) -> bool:
    """Whether two entries share a row or a column. Otherwise each needs its own states."""
    places = np.array([entry.at for entry in cluster.members])
    return any(len(set(line)) < len(places) for line in places.T)


def _mismatch(parts: list[Matrices], entries: list[Entry], setting: Setting) -> tuple[float, float]:
    """The relative gap between `entries` and the sum of `parts`, and what rounding explains."""
    points, doubt = _probes(entries, setting)
    wanted = np.zeros((len(points), *setting.shape), dtype=complex)
    rounding = np.zeros(wanted.shape)
    for entry in entries:
        i, j = entry.at
        wanted[:, i, j], rounding[:, i, j] = entry.response(points, 16 * EPS, setting.fastest)
    found, terms = np.zeros_like(wanted), np.zeros(wanted.shape)
    for a, b, c, d in parts:
        shifted = points[:, None, None] * np.eye(len(a)) - a
        if not np.linalg.slogdet(shifted).sign.all():
            return np.inf, _ACCURACY
        states = np.linalg.solve(shifted, b[None])
        found += c @ states + d
        terms += np.abs(c) @ np.abs(states)
    # Far above its poles, a steep roll-off is the difference of much larger fractions.
    rounding += 4096 * EPS * np.minimum(terms, np.abs(wanted).max(axis=0))
    rows, cols = equilibrate(np.abs(wanted) + rounding / _ACCURACY)
    gap = (np.abs(found - wanted) / (rows[:, :, None] * cols[:, None, :])).max()
    return float(gap), float(np.clip(doubt, _ACCURACY, _LEAST_ACCURACY))


def _probes(entries: list[Entry], setting: Setting) -> tuple[Array, float]:
    """Points around each pole at which the entries are well defined, and their worst error."""
    poles = np.concatenate([entry.roots for entry in entries])
    if setting.discrete:
        poles = np.log(poles[poles != 0])
    poles = poles[poles != 0]
    sizes = np.append(np.abs(poles), 1 if setting.discrete else setting.fastest or 1)
    beside = 1e-3 * np.abs(poles) + 2 * np.abs(poles.real) + 1j * np.abs(poles.imag)
    points = np.unique(np.concatenate([beside, sizes * (0.1 + 0.3j), sizes * (0.3 + 2j)]))
    if setting.discrete:
        points = np.exp(np.minimum(points.real, 1) + 1j * points.imag)
    doubts = np.zeros(len(points))
    for entry in entries:
        error = np.polyval(entry.errors(16 * EPS, setting.fastest)[1], np.abs(points))
        doubts = np.maximum(doubts, error / np.abs(np.polyval(entry.den, points)))
    kept = doubts <= max(10 * _LEAST_ACCURACY, np.nanmin(doubts))
    return points[kept], float(doubts[kept].max())
