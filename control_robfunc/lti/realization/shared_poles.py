"""Realising a transfer matrix so that a pole which its entries share is not duplicated.

How exact the coefficients are is not known, so ever smaller errors are assumed in turn. A result
is accepted only if it has the frequency response of the entries, and any compromise is reported.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..._types import Array
from ..._warnings import warn
from ...kernels.constants import EPS
from ..statespace import Matrices
from .clusters import Cluster, Entry, depths, find_clusters
from .common_denominator import by_common_denominators
from .partial_fractions import Frame, equilibrate, partial_fraction
from .response_error import ACCURACY, LEAST_ACCURACY, Mismatch, mismatch, probes

#: The relative errors that the coefficients may have, from the first guess to the last.
_TOLERANCES = (1e-7, 1e-9, 1e-11, 1e-13, 2e-15)
#: An entry this much smaller than the others in its row and column is a zero that was rounded.
_ROUNDED_ZERO = 1e-13
#: Coefficients that agree to this relative tolerance are taken to be equal.
_MULTIPLE = 1e-11
#: A pole this close to the stability boundary, relative to the fastest, may be an integrator.
_ON_BOUNDARY = 1e-9


class _Merged(NamedTuple):
    #: Systems that add up to the `replaced` entries, with `saved` fewer states.
    parts: list[Matrices]
    replaced: list[Entry]
    saved: int
    #: Whether no pole is duplicated, to within the tolerance that was assumed.
    is_minimal: bool
    gap: Mismatch

    @property
    def is_accurate(self) -> bool:
        return self.gap.beyond_rounding <= ACCURACY


def merge_shared_poles(
    entries: Sequence[Entry], shape: tuple[int, int], discrete: bool
) -> tuple[list[Array], list[Entry]]:
    """Packed systems and untouched entries that add up to `entries`."""
    dynamic = [entry for entry in entries if len(entry.den) > 1]
    if len(dynamic) < 2:
        return [], list(entries)
    setting = Frame(shape, discrete, max(np.abs(entry.roots).max() for entry in dynamic), EPS)
    rows, cols = _units(dynamic, setting)
    dynamic = [Entry(e.at, e.num / (rows[e.at[0]] * cols[e.at[1]]), e.den) for e in dynamic]
    candidates = [_Merged([], [], 0, False, Mismatch())]
    for tolerance in _TOLERANCES:
        with np.errstate(all="ignore"):
            candidates += _attempts(dynamic, setting._replace(tolerance=tolerance))
        if any(candidate.is_minimal and candidate.is_accurate for candidate in candidates):
            break
    best = _chosen(candidates, dynamic, setting)
    parts = [part.packed() for part in best.parts]
    for part in parts:
        part[-shape[0] :] *= rows[:, None]
        part[:, -shape[1] :] *= cols
    replaced = {entry.at for entry in best.replaced}
    return parts, [entry for entry in entries if entry.at not in replaced]


def _chosen(candidates: list[_Merged], entries: list[Entry], setting: Frame) -> _Merged:
    """The fewest states with the right response, unless that duplicates an unstable pole."""
    best = min((c for c in candidates if c.is_accurate), key=lambda c: (-c.saved, c.gap.plain))
    # What rounding excuses differs between forms, so one that it does not excuse may be closer.
    limit = max(best.gap.typical, ACCURACY)
    equals = (c for c in candidates if c.saved == best.saved and c.gap.typical <= limit)
    best = exact = min(equals, key=lambda c: c.gap.plain)
    smaller = [c for c in candidates if c.saved > best.saved and c.gap.typical <= LEAST_ACCURACY]
    if not smaller and any(c.is_minimal and c.saved <= best.saved for c in candidates):
        return best

    def unstable(candidate: _Merged) -> int:
        poles = [np.linalg.eigvals(part.A) for part in candidate.parts]
        poles += [entry.roots for entry in entries if entry not in candidate.replaced]
        inside = depths(np.concatenate(poles), setting.discrete)
        return int((inside <= _ON_BOUNDARY * setting.fastest).sum())

    if not all(entry.is_stable(setting.discrete) for entry in entries):
        best = min([best, *smaller], key=lambda c: (unstable(c), c.gap.beyond_rounding))
    states = sum(len(entry.roots) for entry in entries) - best.saved
    if best is exact:
        outcome = "may hold duplicates, which feedback cannot move. Its response is right"
    else:
        outcome = f"change its response by about {best.gap.typical:.0e} of its size"
    warn(
        "the coefficients of this MIMO transfer function are too ill-conditioned to tell which "
        f"poles its entries share. The {states} states that it was given {outcome}. Give the "
        "system as a StateSpace instead."
    )
    return best


def _units(entries: list[Entry], setting: Frame) -> tuple[Array, Array]:
    """Powers of two for the outputs and inputs that bring the entries to a like size.

    They fit the logarithms of the sizes by least squares, so the user's units drop out.
    """
    sizes = np.zeros(setting.shape)
    with np.errstate(all="ignore"):
        points = probes(entries, setting)
        for entry in entries:
            sizes[entry.at] = np.median(np.abs(entry.response(points, 0, 0)[0]))
    sizes = np.nan_to_num(sizes, posinf=0)
    i, j = np.nonzero(sizes > _ROUNDED_ZERO * np.outer(*equilibrate(sizes)))
    pairs = np.hstack([np.eye(setting.shape[0])[i], np.eye(setting.shape[1])[j]])
    scales = 2.0 ** np.rint(np.linalg.lstsq(pairs, np.log2(sizes[i, j]))[0])
    return scales[: setting.shape[0]], scales[setting.shape[0] :]


def _attempts(entries: list[Entry], setting: Frame) -> Iterator[_Merged]:
    """Ways to merge the poles that are shared to within one tolerance."""
    clusters = find_clusters(entries, setting.tolerance, setting.fastest)
    shared = {entry for cluster in clusters if _may_shrink(cluster) for entry in cluster.members}
    sharing = [entry for entry in entries if entry in shared]
    if len(sharing) < len(entries):
        clusters = find_clusters(sharing, setting.tolerance, setting.fastest) if sharing else []
    fractions = [partial_fraction(cluster, setting) for cluster in clusters]
    least, most = _states(fractions), sum(len(entry.roots) for entry in sharing)
    if least >= most:
        yield _Merged([], [], 0, True, Mismatch())
        return

    def judged(parts: list[Matrices]) -> _Merged:
        states = _states(parts)
        gap = mismatch(parts, sharing, setting)
        return _Merged(parts, sharing, most - states, states <= least, gap)

    for axis in (1, 0):
        common = by_common_denominators(sharing, clusters, setting.shape, axis, setting.discrete)
        if common is None or not least <= _states(common) <= most:
            continue
        candidate = judged(common)
        if all(_is_only_denominator(entry, sharing, axis) for entry in sharing):
            # These are the given coefficients, however much their evaluation rounds.
            candidate = candidate._replace(gap=Mismatch())
        yield candidate
        if candidate.is_minimal and candidate.is_accurate:
            return
        merged = _without_multiples(common, axis)
        if least <= _states(merged) < _states(common):
            yield judged(merged)
    through = np.zeros(setting.shape)
    for entry in sharing:
        through[entry.at] = entry.num[0]
    yield judged([*fractions, Matrices.split(through, 0)])


def _states(parts: list[Matrices]) -> int:
    return sum(len(part.A) for part in parts)


def _is_only_denominator(entry: Entry, entries: list[Entry], axis: int) -> bool:
    line = [other for other in entries if other.at[axis] == entry.at[axis]]
    return all(np.array_equal(other.den, entry.den) for other in line)


def _without_multiples(lines: list[Matrices], axis: int) -> list[Matrices]:
    """Let a row (`axis` 0) or column (1) that is a multiple of another use that one's states."""
    kept: list[Matrices] = []
    for line in map(Matrices.dual, lines) if axis else lines:
        for k, other in enumerate(kept):
            if line.A.shape == other.A.shape and other.B.any():
                pivot = np.abs(other.B).argmax()
                ratio = line.B.flat[pivot] / other.B.flat[pivot]
                pairs = (line.A, other.A), (line.B, ratio * other.B)
                if all(np.allclose(x, y, rtol=_MULTIPLE, atol=0) for x, y in pairs):
                    kept[k] = other._replace(C=other.C + ratio * line.C, D=other.D + line.D)
                    break
        else:
            kept.append(line)
    return [line.dual() for line in kept] if axis else kept


def _may_shrink(cluster: Cluster) -> bool:
    """Whether two entries share a row or a column. Otherwise each needs its own states."""
    places = np.array([entry.at for entry in cluster.members])
    return any(len(set(line)) < len(places) for line in places.T)
