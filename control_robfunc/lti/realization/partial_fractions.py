"""The part of a transfer matrix that belongs to one cluster of poles, with the fewest states.

Contour integrals give the moments of the transfer matrix around the cluster. The rank of their
Hankel matrix is the McMillan degree there, and its factors are a realisation (Ho and Kalman,
1966). No other pole enters, so stiffness plays no part in the rank.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, companion

from ..._types import Array
from ...kernels.constants import EPS
from ..statespace import Matrices, real_form
from .clusters import Cluster, depths

#: Roots are one multiple pole if that changes the moments by less than this fraction.
_ONE_POLE = 1e-13
#: With the circle at half the distance to any pole, aliasing is far below rounding.
_NODES = 96


class Frame(NamedTuple):
    """What all the clusters of one transfer matrix have in common."""

    shape: tuple[int, int]
    discrete: bool
    #: The largest modulus of a pole.
    fastest: float
    #: The relative error that the coefficients are taken to have.
    tolerance: float


def partial_fraction(cluster: Cluster, setting: Frame) -> Matrices:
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


def _best_moments(cluster: Cluster, pole: complex, setting: Frame) -> _Moments:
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
        rows, cols = equilibrate(error)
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


def _radii(cluster: Cluster, setting: Frame) -> Array:
    """The circles to try, from the largest."""
    largest = cluster.outer / 2
    if np.isinf(largest):
        zeros = np.concatenate([np.roots(entry.num) for entry in cluster.members])
        largest = max(2 * cluster.inner, setting.fastest) or np.abs(zeros).max(initial=0) or 1.0
    radii = largest / 4.0 ** np.arange(20)
    simple = all(len(roots) == 1 for roots in cluster.members.values())
    least = max(2 * cluster.inner, 1e-8 * abs(cluster.centre))
    return radii[: max(1, (radii >= least).sum())][:: 3 if simple else 1]


def equilibrate(sizes: Array) -> tuple[Array, Array]:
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


def _on_the_same_side(a: Array, cluster: Cluster, setting: Frame) -> Array:
    """Shift A, if need be, so that it is stable exactly when all the roots behind it are."""
    wanted = min(
        entry.margins(setting.discrete)[np.isin(entry.roots, roots)].min()
        for entry, roots in cluster.members.items()
    )
    poles = np.linalg.eigvals(a)
    inside = depths(poles, setting.discrete)
    worst, depth = poles[inside.argmin()], inside.min()
    if (depth > 0) == (wanted > 0):
        return a
    if setting.discrete:
        return a * ((1 - wanted) / abs(worst)) if worst else a
    return a + (depth - wanted) * np.eye(len(a))
