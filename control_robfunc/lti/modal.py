"""Nearly diagonal forms of a state matrix, in which a frequency costs little."""

from collections.abc import Iterator, Sequence

import numpy as np
import scipy.linalg
import slycot

from .._types import Array


def triangular_forms(
    a: Array, limits: Sequence[float], *, part_pairs: bool = False
) -> Iterator[tuple[Array, Array]]:
    """Pairs (T, X) with A X = X T and T triangular: one for each limit, and last the Schur form.

    Poles stay coupled where parting them takes an entry above the limit (Bavely and Stewart).
    So do conjugate ones, unless `part_pairs` is set.
    """
    schur, vectors = scipy.linalg.schur(a)
    if np.iscomplexobj(a):  # Slycot has the real routine only.
        poles, basis = np.linalg.eig(a)
        yield from [(np.diag(poles), basis), (schur, vectors)]
        return
    for limit in limits:
        blocks, basis, *_ = slycot.mb03rd(
            len(a), schur.copy(), vectors.copy(), sort="S", pmax=limit
        )
        yield _complex_form(blocks, basis, limit * part_pairs)
    yield _complex_form(schur, vectors, 0)


def _complex_form(blocks: Array, basis: Array, limit: float) -> tuple[Array, Array]:
    """From a real Schur form, with the two poles of a lone pair parted within `limit`."""
    t, basis = scipy.linalg.rsf2csf(blocks, basis)
    t = np.triu(t)
    for k in np.flatnonzero(np.diagonal(blocks, -1)):
        gap, is_alone = (
            t[k + 1, k + 1] - t[k, k],
            not (t[:k, k : k + 2].any() or t[k : k + 2, k + 2 :].any()),
        )
        if is_alone and abs(t[k, k + 1]) < limit * abs(gap):
            basis[:, k + 1] += t[k, k + 1] / gap * basis[:, k]
            t[k, k + 1] = 0
    return t, basis


def triangular_states(gains: Array, coupling: Array, drive: Array) -> Array:
    """Solve ``(diag(1/gains) - coupling) x = drive``. The axes are (state, point, input).

    With bounds on the sizes of all three it gives a bound on the size of x.
    """
    states = drive * gains[:, :, None]
    for i in np.flatnonzero(coupling.any(axis=1))[::-1]:
        feeds = np.flatnonzero(coupling[i])
        fed = coupling[i, feeds] @ states[feeds].reshape(feeds.size, -1)
        states[i] += fed.reshape(states.shape[1:]) * gains[i, :, None]
    return states
