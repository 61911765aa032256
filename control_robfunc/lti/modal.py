"""Nearly diagonal forms of a state matrix, in which a frequency costs little."""

from collections.abc import Iterator, Sequence

import numpy as np
import scipy.linalg
import slycot
from scipy.linalg.lapack import ztrexc, ztrsyl

from .._clock import poll
from .._types import Array
from ..kernels.constants import EPS
from .stacks import solve

#: The number of matrix entries in one call of the linear solver.
SOLVE_ENTRIES = 1 << 18
#: A Schur form costs about as much as eliminating so many times.
_FEW_POINTS = 40


def triangular_forms(
    a: Array, limits: Sequence[float], *, part_pairs: bool = False
) -> Iterator[tuple[Array, Array]]:
    """Pairs (T, X) with A X = X T and T triangular: one for each limit, and last the Schur form.

    Poles stay coupled where parting them takes an entry above the limit (Bavely and Stewart).
    So do conjugate ones, unless `part_pairs` is set.
    """
    schur, vectors = scipy.linalg.schur(a)
    for limit in limits:
        if np.iscomplexobj(a):  # Slycot has the real routine only.
            yield _parted(schur.copy(), vectors.copy(), limit)
            continue
        # Sorting would cluster by the fastest pole, and so tie all the slow ones of a stiff system.
        blocks, basis, *_ = slycot.mb03rd(
            len(a), schur.copy(), vectors.copy(), sort="N", pmax=limit
        )
        form = _complex_form(blocks, basis)
        yield _parted(*form, limit) if part_pairs else form
    yield _complex_form(schur, vectors)


def block_diagonal_basis(a: Array, limit: float) -> Array:
    """A real X for which X⁻¹ A X is a real Schur form, with its poles parted as above."""
    schur, vectors = scipy.linalg.schur(a)
    return slycot.mb03rd(len(a), schur, vectors, sort="N", pmax=limit)[1]


def _complex_form(blocks: Array, basis: Array) -> tuple[Array, Array]:
    t, basis = scipy.linalg.rsf2csf(blocks, basis)
    return np.triu(t), basis


def _parted(t: Array, basis: Array, limit: float) -> tuple[Array, Array]:
    """Bavely and Stewart's method on each diagonal block of a complex triangular T, in place."""
    n = len(t)
    reach = np.maximum.accumulate(n - ((t != 0) | np.eye(n, dtype=bool))[:, ::-1].argmax(axis=1))
    start = 0
    for stop, end in enumerate(reach.tolist(), 1):
        own, rest = slice(start, stop), slice(stop, end)
        if stop < end:
            shear, scale, _ = ztrsyl(t[own, own], t[rest, rest], -t[own, rest], isgn=-1)
            if scale != 1 or not np.abs(shear).max() <= limit:
                # The cluster takes in the nearest pole, and tries again.
                nearest = np.abs(np.diag(t)[rest] - np.diag(t)[own].mean()).argmin()
                t[rest, rest], turn, _ = ztrexc(t[rest, rest], np.eye(end - stop), nearest + 1, 1)
                t[own, rest], basis[:, rest] = t[own, rest] @ turn, basis[:, rest] @ turn
                continue
            basis[:, rest] += basis[:, own] @ shear
            t[own, rest] = 0
        start = stop
    return t, basis


def shifted_solutions(a: Array, points: Array, drive: Array) -> Array:
    """(xI - A)⁻¹ `drive` at each point x, for a stack with an A for each point, or one for all.

    With one A and many points, its Schur form brings each from n³ operations down to n². That
    solution is refined once, and kept if it is as good as elimination's: if its residual is a few
    roundings of each term, so that it is exact for nearby entries (Oettli and Prager, 1964).
    """
    n, left = a.shape[-1], np.arange(len(points))
    drive = np.broadcast_to(drive, (len(points), *drive.shape[1:]))
    found = np.empty(drive.shape, dtype=complex)
    if len(a) == 1 and len(points) > _FEW_POINTS and np.isfinite(a).all():
        t, basis = next(triangular_forms(a[0], ()))
        gains, coupling = 1 / (points - np.diag(t)[:, None]), np.triu(t, 1)
        given, shifts = drive.swapaxes(0, 1), points[:, None]
        states, residual = np.zeros(given.shape), given
        for _ in range(2):
            turned = triangular_states(gains, coupling, np.tensordot(basis.conj().T, residual, 1))
            states = states + np.tensordot(basis, turned, 1)
            residual = given - shifts * states + np.tensordot(a[0], states, 1)
        terms = (
            np.abs(given) + np.abs(shifts * states) + np.tensordot(np.abs(a[0]), np.abs(states), 1)
        )
        found = states.swapaxes(0, 1)
        left = np.flatnonzero(~(np.abs(residual) <= 8 * EPS * terms).all(axis=(0, 2)))
    step, diagonal = max(1, SOLVE_ENTRIES // n**2), np.arange(n)
    for start in range(0, left.size, step):
        poll()
        # A slice copies nothing.
        rows = (
            np.s_[start : start + step] if left.size == len(points) else left[start : start + step]
        )
        shifted = np.empty((len(points[rows]), n, n), dtype=complex)
        np.negative(a if len(a) == 1 else a[rows], out=shifted)
        shifted[:, diagonal, diagonal] += points[rows, None]
        found[rows] = solve(shifted, drive[rows])
    return found


def triangular_states(gains: Array, coupling: Array, drive: Array) -> Array:
    """Solve ``(diag(1/gains) - coupling) x = drive``. The axes are (state, point, input).

    `coupling` may cover only the first states. With bounds on the sizes of all three it gives a
    bound on the size of x.
    """
    states = drive * gains[:, :, None]
    for i in np.flatnonzero(coupling.any(axis=1))[::-1]:
        feeds = np.flatnonzero(coupling[i])
        fed = coupling[i, feeds] @ states[feeds].reshape(feeds.size, -1)
        states[i] += fed.reshape(states.shape[1:]) * gains[i, :, None]
    return states
