"""A transfer matrix as a sum of partial fractions, in which a shared pole is not duplicated.

Each cluster of poles is realised on its own, so stiffness plays no part. Contour integrals give
the moments of the transfer matrix around the cluster. The rank of their Hankel matrix is the
McMillan degree there, and its factors are a realisation (Ho and Kalman, 1966). A result is
accepted only if it has the frequency response of the entries.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, companion

from .._types import Array
from .clusters import EPS, Cluster, Entry, find_clusters
from .statespace import Matrices, real_form

#: The relative errors that the coefficients may have, from the first guess to the last.
_TOLERANCES = (1e-7, 1e-9, 1e-11, 1e-13, 2e-15)
#: The relative error in the frequency response that is aimed at, and the most that is accepted.
_ACCURACY, _LEAST_ACCURACY = 1e-6, 1e-3
#: Roots are one multiple pole if that changes the moments by less than this fraction.
_ONE_POLE = 1e-10
#: An entry this much smaller than the others in its row and column is a zero that was rounded.
_ROUNDED_ZERO = 1e-13
#: With the circle at half the distance to any pole, aliasing is far below rounding.
_NODES = 96


class _Setting(NamedTuple):
    shape: tuple[int, int]
    discrete: bool
    #: The largest modulus of a pole.
    fastest: float
    tolerance: float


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
    rows, cols = _units(dynamic, _Setting(shape, discrete, fastest, EPS))
    dynamic = [Entry(e.at, e.num / (rows[e.at[0]] * cols[e.at[1]]), e.den) for e in dynamic]
    candidates = []
    for tolerance in _TOLERANCES:
        with np.errstate(all="ignore"):
            candidate = _attempt(dynamic, _Setting(shape, discrete, fastest, tolerance))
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


def _units(entries: list[Entry], setting: _Setting) -> tuple[Array, Array]:
    """Powers of two for the outputs and inputs that bring the entries to a like size.

    They fit the logarithms of the sizes by least squares, so the user's units drop out.
    """
    sizes = np.zeros(setting.shape)
    with np.errstate(all="ignore"):
        points = _probes(entries, setting)[0]
        for entry in entries:
            sizes[entry.at] = np.median(np.abs(entry.response(points, 0, 0)[0]))
    sizes = np.nan_to_num(sizes, posinf=0)
    i, j = np.nonzero(sizes > _ROUNDED_ZERO * np.outer(*_equilibrate(sizes)))
    pairs = np.hstack([np.eye(setting.shape[0])[i], np.eye(setting.shape[1])[j]])
    scales = 2.0 ** np.rint(np.linalg.lstsq(pairs, np.log2(sizes[i, j]))[0])
    return scales[: setting.shape[0]], scales[setting.shape[0] :]


def _attempt(entries: list[Entry], setting: _Setting) -> _Candidate:
    """Merge the poles that are shared to within one tolerance."""
    clusters = find_clusters(entries, setting.tolerance, setting.fastest)
    shared = {entry for cluster in clusters if _may_shrink(cluster) for entry in cluster.members}
    sharing = [entry for entry in entries if entry in shared]
    if len(sharing) < len(entries):
        clusters = find_clusters(sharing, setting.tolerance, setting.fastest) if sharing else []
    parts = [_partial_fraction(cluster, setting) for cluster in clusters]
    saved = sum(len(entry.roots) for entry in sharing) - sum(len(part.A) for part in parts)
    if saved <= 0:
        return _Candidate([], [], 0, 0.0, _ACCURACY)
    through = np.zeros(setting.shape)
    for entry in sharing:
        through[entry.at] = entry.num[0]
    packed = [*(part.packed() for part in parts), through]
    return _Candidate(packed, sharing, saved, *_mismatch(parts, through, sharing, setting))


def _may_shrink(cluster: Cluster) -> bool:
    """Whether two entries share a row or a column. Otherwise each needs its own states."""
    places = np.array([entry.at for entry in cluster.members])
    return any(len(set(line)) < len(places) for line in places.T)


def _partial_fraction(cluster: Cluster, setting: _Setting) -> Matrices:
    """A real system for the poles of `cluster` and their conjugates."""
    longest = max(cluster.members.values(), key=len)
    is_real = cluster.centre.imag == 0
    pole = longest.mean().real if is_real else longest.mean()
    moments, noise, radius, rank, rows, cols = _best_moments(cluster, pole, setting)
    a, b, c = _ho_kalman(moments, rank)
    exact = _nilpotent(a, b, c)
    markov = [
        exact[2] @ np.linalg.matrix_power(exact[0], k) @ exact[1] for k in range(len(moments))
    ]
    limit = np.minimum(np.linalg.norm(noise.max(axis=0)), _ONE_POLE * np.abs(moments).max())
    if is_one_pole := (np.abs(moments - markov) <= limit).all():
        a, b, c = exact
    if (hidden := len(longest) - rank) > 0:
        # A pole that cancels in every entry stays, as a state that no signal reaches.
        extra = np.zeros((hidden, hidden))
        if not is_one_pole:
            extra = companion(np.polydiv(np.poly((longest - pole) / radius), _poly(a))[0])
        a = block_diag(a, extra.real if is_real else extra)
        b, c = np.pad(b, ((0, hidden), (0, 0))), np.pad(c, ((0, 0), (0, hidden)))
    a = _on_the_same_side(pole * np.eye(len(a)) + radius * a, cluster, setting)
    # A signal that has no part in the cluster is cut off from it exactly.
    b = b * cols * moments.any(axis=(0, 1))
    c = c * (radius * rows * moments.any(axis=(0, 2)))[:, None]
    if b.any() and c.any():
        balance = np.sqrt(np.abs(c).max() / np.abs(b).max())
        b, c = b * balance, c / balance
    if not is_real:
        a, b, c = real_form(a), real_form(b)[:, ::2], 2 * real_form(c)[::2]
    return Matrices(a, b, c, np.zeros(setting.shape))


def _poly(a: Array) -> Array:
    return np.poly(a) if len(a) else np.ones(1)


class _Moments(NamedTuple):
    #: The coefficients of 1/u, 1/u², ... for u = (s - pole)/radius, and bounds on their errors.
    moments: Array
    noise: Array
    radius: float
    rank: int
    #: The scales by which the outputs and inputs have been divided.
    rows: Array
    cols: Array


def _best_moments(cluster: Cluster, pole: complex, setting: _Setting) -> _Moments:
    """The moments on the circle that shows the highest rank, and shows it most clearly.

    A small circle is spoilt by the errors in the poles inside it, and a large one hides all but
    the first moments. A singular value that stands above the noise on any circle is real.
    """
    counts = [len(roots) for roots in cluster.members.values()]
    blocks = min(sum(counts), max(counts) + 2)
    radii = _radii(cluster, setting)
    nodes = np.exp(2j * np.pi * (np.arange(_NODES + 2 * blocks) + 0.5) / (_NODES + 2 * blocks))
    points = cluster.centre + radii[:, None] * nodes
    values = np.zeros((*points.shape, *setting.shape), dtype=complex)
    errors = np.zeros((len(radii), *setting.shape))
    for entry in cluster.members:
        i, j = entry.at
        values[:, :, i, j], bounds = entry.response(points, setting.tolerance, setting.fastest)
        errors[:, i, j] = bounds.max(axis=1)
    best, best_score = None, (-1, 0.0)
    for radius, samples, error in zip(radii, values, errors, strict=True):
        if best is not None and not (np.isfinite(samples).all() and np.isfinite(error).all()):
            continue
        samples, error = np.nan_to_num(samples, posinf=0, neginf=0), np.nan_to_num(error, posinf=0)
        rows, cols = _equilibrate(error)
        scales = np.outer(rows, cols)
        powers = (nodes + (cluster.centre - pole) / radius) ** np.arange(2 * blocks)[:, None]
        moments = np.tensordot(powers * nodes, samples / scales, axes=1) / len(nodes)
        moments = moments.real if cluster.centre.imag == 0 else moments
        noise = np.abs(powers).mean(axis=1)[:, None, None] * np.maximum(error / scales, EPS)
        # What is left of an exact zero would make a zero of the system, or a weak coupling.
        moments[np.abs(moments) <= 4 * EPS * np.abs(samples / scales).max(axis=0)] = 0
        singular = np.linalg.svd(_hankel(moments, 0), compute_uv=False)
        rank = min(int((singular > np.linalg.norm(noise.max(axis=0))).sum()), sum(counts))
        clarity = singular[rank - 1] if rank else 0.0
        if (rank, clarity / 4) > best_score:
            best, best_score = _Moments(moments, noise, radius, rank, rows, cols), (rank, clarity)
    assert best is not None
    return best


def _radii(cluster: Cluster, setting: _Setting) -> Array:
    """The circles to try, from the largest."""
    largest = cluster.outer / 2
    if np.isinf(largest):
        zeros = np.concatenate([np.roots(entry.num) for entry in cluster.members])
        largest = max(2 * cluster.inner, setting.fastest) or np.abs(zeros).max(initial=0) or 1.0
    radii = largest / 4.0 ** np.arange(20)
    simple = all(len(roots) == 1 for roots in cluster.members.values())
    least = max(2 * cluster.inner, 1e-8 * abs(cluster.centre))
    return radii[: max(1, (radii >= least).sum())][:: 3 if simple else 1]


def _equilibrate(sizes: Array) -> tuple[Array, Array]:
    """Scales of the rows and columns that bring the largest of `sizes` in each to 1."""
    rows = sizes.max(axis=-1)
    rows = np.where(rows > 0, rows, 1)
    cols = (sizes / rows[..., None]).max(axis=-2)
    return rows, np.where(cols > 0, cols, 1)


def _hankel(moments: Array, shift: int) -> Array:
    steps = np.arange(len(moments) // 2)
    blocks = moments[steps[:, None] + steps + shift].swapaxes(1, 2)
    return blocks.reshape(len(steps) * moments.shape[1], -1)


def _ho_kalman(moments: Array, rank: int) -> tuple[Array, Array, Array]:
    """A, B and C with `rank` states for which C Aᵏ B is the k-th moment."""
    left, singular, right = np.linalg.svd(_hankel(moments, 0), full_matrices=False)
    left, root, right = left[:, :rank], np.sqrt(singular[:rank]), right[:rank]
    a = left.conj().T @ _hankel(moments, 1) @ right.conj().T / np.outer(root, root)
    return a, root[:, None] * right[:, : moments.shape[2]], left[: moments.shape[1]] * root


def _nilpotent(a: Array, b: Array, c: Array) -> tuple[Array, Array, Array]:
    """Rotate a nearly nilpotent A to strictly triangular form, whose poles are exact."""
    for k in range(len(a) - 1):
        turn = block_diag(np.eye(k), np.linalg.svd(a[k:, k:])[2][::-1].conj().T)
        a, b, c = turn.conj().T @ a @ turn, turn.conj().T @ b, c @ turn
    return np.triu(a, 1), b, c


def _on_the_same_side(a: Array, cluster: Cluster, setting: _Setting) -> Array:
    """Shift A, if need be, so that it is stable exactly when all the roots behind it are."""

    def depths(poles: Array) -> Array:
        return 1 - np.abs(poles) if setting.discrete else -poles.real

    wanted = np.inf
    for entry, roots in cluster.members.items():
        # An integrator is a rounding error to either side of the boundary, and counts as on it.
        rounding = entry.root_errors(2 * EPS, 0)[np.isin(entry.roots, roots)]
        wanted = min(wanted, np.where(depths(roots) > rounding, depths(roots), 0).min())
    poles = np.linalg.eigvals(a)
    worst = poles[depths(poles).argmin()]
    if (depths(worst) > 0) == (wanted > 0):
        return a
    if setting.discrete:
        return a * ((1 - wanted) / abs(worst)) if worst else a
    return a + (depths(worst) - wanted) * np.eye(len(a))


def _mismatch(
    parts: list[Matrices], through: Array, entries: list[Entry], setting: _Setting
) -> tuple[float, float]:
    """The relative gap between `entries` and the sum of `parts`, and what rounding explains."""
    points, doubt = _probes(entries, setting)
    wanted = np.zeros((len(points), *setting.shape), dtype=complex)
    rounding = np.zeros(wanted.shape)
    for entry in entries:
        i, j = entry.at
        wanted[:, i, j], rounding[:, i, j] = entry.response(points, 16 * EPS, setting.fastest)
    found, terms = through + np.zeros_like(wanted), np.zeros(wanted.shape)
    for a, b, c, _ in parts:
        shifted = points[:, None, None] * np.eye(len(a)) - a
        if not np.linalg.slogdet(shifted).sign.all():
            return np.inf, _ACCURACY
        states = np.linalg.solve(shifted, b[None])
        found += c @ states
        terms += np.abs(c) @ np.abs(states)
    # Far above its poles, a steep roll-off is the difference of much larger fractions.
    rounding += 4096 * EPS * np.minimum(terms, np.abs(wanted).max(axis=0))
    rows, cols = _equilibrate(np.abs(wanted) + rounding / _ACCURACY)
    gap = (np.abs(found - wanted) / (rows[:, :, None] * cols[:, None, :])).max()
    return float(gap), float(np.clip(doubt, _ACCURACY, _LEAST_ACCURACY))


def _probes(entries: list[Entry], setting: _Setting) -> tuple[Array, float]:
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
