"""A primal–dual interior-point method for many small LMIs of one pattern at once.

Each is: find x with ``Uᴴ Π(x) U ≻ 0`` and ``D(x) ≻ 0``, for its own U. Nothing rests on the
accuracy of the method, because whatever it finds is checked afterwards.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from ..._clock import Clock
from ..._types import Array
from ...lti import stacks
from ...lti.stacks import adjoint, finite, inverse

_ITERATIONS = 30
#: The variables that D does not bound are held back from this size, ever less as the gap closes.
_FREE_SIZE = 30.0


class Pattern:
    """A Hermitian matrix of order `size` that is linear in `count` real variables.

    Each of `entries` is ``(row, column, variable, weight)``.
    """

    def __init__(self, size: int, count: int, entries: list[tuple[int, int, int, complex]]) -> None:
        self.size, self.count = size, count
        rows, cols, variables, weights = map(np.array, zip(*entries, strict=True))
        places, which = np.unique(rows * size + cols, return_inverse=True)
        self.rows, self.cols = np.divmod(places, size)
        self.variables = np.unique(variables)
        shape = places.size, count
        self._spread = scipy.sparse.csr_array((weights + 0j, (which, variables)), shape=shape)
        self._gather = self._spread.T.tocsr()

    def matrices(self, x: Array) -> Array:
        """The matrix for each row of `x`."""
        out = np.zeros((len(x), self.size, self.size), dtype=complex)
        out[:, self.rows, self.cols] = (self._spread @ x.T).T
        return out

    def traces(self, matrices: Array) -> Array:
        """``trace(Π_i P)`` for each variable i and each P."""
        return (self._gather @ matrices[:, self.cols, self.rows].T).real.T

    def curvatures(self, first: Array, second: Array) -> Array:
        """``Re trace(Π_i P Π_j Q)`` for each pair of P and Q."""
        n, entries = len(first), self.rows.size
        first, second = first.transpose(1, 2, 0), second.transpose(2, 1, 0)
        products = first[self.cols][:, self.rows] * second[self.rows][:, self.cols]
        half = (self._gather @ products.reshape(entries, -1)).reshape(self.count, entries, n)
        whole = self._gather @ half.swapaxes(0, 1).reshape(entries, -1)
        return whole.real.reshape(self.count, self.count, n).T


class Solution(NamedTuple):
    """The outcome for each U."""

    x: Array
    #: A lower bound on the eigenvalues of the first matrix, for U with orthonormal columns.
    slack: Array
    #: The dual variable, as a covariance of the signals: a mixture of the worst cases.
    covariance: Array


def solve(
    graphs: Array, form: Pattern, scaling: Pattern, start: Array, finest: float, clock: Clock
) -> Solution:
    """Maximise t subject to ``Uᴴ Π(x) U ⪰ 0``, ``D(x) ⪰ 0`` and a fixed trace of D.

    Parameters
    ----------
    graphs : ndarray
        The matrices U, with orthonormal columns.
    form, scaling : Pattern
        Π and D. The last variable is t, which enters Π as -tI.
    start : ndarray
        Variables with D = I and t = 0.
    finest : float
        An optimum this close to 0 is not worth resolving.
    clock : Clock
        The time limit.

    Notes
    -----
    An LMI is left as soon as the sign of its optimum is plain. The direction is that of Helmberg,
    Kojima and Monteiro.
    """
    n, signals, order = graphs.shape
    count, trace = start.size, scaling.traces(np.eye(scaling.size)[None])[0]
    free = np.setdiff1d(np.arange(count - 1), scaling.variables)
    result = Solution(np.empty((n, count)), np.empty(n), np.empty((n, signals, signals), complex))

    def cones(x: Array) -> list[Array]:
        return [adjoint(graphs) @ form.matrices(x) @ graphs, scaling.matrices(x)]

    active, x = np.arange(n), np.tile(start, (n, 1))
    x[:, -1] = np.linalg.eigvalsh(cones(x)[0])[:, 0] - 0.5
    duals = [inverse(primal) for primal in cones(x)]
    duals = [dual / np.trace(duals[0], axis1=1, axis2=2).real[:, None, None] for dual in duals]
    residual, centring = np.ones(n), np.full(n, 0.2)
    for iteration in range(_ITERATIONS + 1):
        clock.check()
        primals, covariance = cones(x), graphs @ duals[0] @ adjoint(graphs)
        gap = _inner(primals[0], duals[0]) + _inner(primals[1], duals[1])
        settled = (residual < 0.02) & ((x[:, -1] + 3 * gap < 0) | (gap < finest))
        done = (gap < x[:, -1]) | settled | (centring > 1) | (iteration == _ITERATIONS)
        if done.any():
            for whole, part in zip(result, (x, x[:, -1], covariance), strict=True):
                whole[active[done]] = part[done]
            if done.all():
                break
            active, graphs, x, covariance, gap, residual, centring = (
                part[~done] for part in (active, graphs, x, covariance, gap, residual, centring)
            )
            primals, duals = ([cone[~done] for cone in side] for side in (primals, duals))
        roots = [_inverse_roots(np.stack(pair)) for pair in zip(primals, duals, strict=True)]
        inverses = [adjoint(root[0]) @ root[0] for root in roots]
        spread = graphs @ inverses[0] @ adjoint(graphs)
        target = centring * gap / (order + scaling.size)

        # Newton's equations, bordered by the condition on the trace.
        system, pull = np.zeros((len(x), count + 1, count + 1)), np.zeros((len(x), count + 1))
        system[:, :-1, :-1] = form.curvatures(spread, covariance)
        system[:, :-1, :-1] += scaling.curvatures(inverses[1], duals[1])
        system[:, -1, :-1] = system[:, :-1, -1] = trace
        pull[:, :-1] = target[:, None] * (form.traces(spread) + scaling.traces(inverses[1]))
        pull[:, -2] += 1
        stiffness = (gap[:, None] / _FREE_SIZE) ** 2
        system[:, free, free] += stiffness
        pull[:, free] -= stiffness * x[:, free]
        move = finite(stacks.solve(system, pull[..., None]))[:, :-1, 0]

        reactions, lengths = [], np.ones((2, len(x)))
        for change, inverted, dual, root in zip(cones(move), inverses, duals, roots, strict=True):
            cross = inverted @ change @ dual
            reactions.append(target[:, None, None] * inverted - dual - (cross + adjoint(cross)) / 2)
            relative = finite(root @ np.stack([change, reactions[-1]]) @ adjoint(root))
            lengths = np.minimum(
                lengths, 0.9 / np.maximum(-np.linalg.eigvalsh(relative)[..., 0], 0.9)
            )
        x = x + lengths[0, :, None] * move
        duals = [
            finite(dual + lengths[1, :, None, None] * reaction)
            for dual, reaction in zip(duals, reactions, strict=True)
        ]
        residual, shortest = residual * (1 - lengths[1]), lengths.min(axis=0)
        centring = np.where(shortest > 1e-4, np.clip((1 - shortest) ** 2, 0.08, 0.6), 2)
    return result


def _inner(first: Array, second: Array) -> Array:
    return (first * second.conj()).real.sum(axis=(1, 2))


def _inverse_roots(matrices: Array) -> Array:
    """R with ``Rᴴ R`` the inverse of each matrix, which is positive definite but for rounding."""
    try:
        return np.linalg.inv(np.linalg.cholesky(matrices))
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(matrices)
        floor = 1e-15 * np.abs(values).max(axis=-1, keepdims=True) + 1e-100
        return adjoint(vectors) / np.sqrt(np.maximum(values, floor))[..., None]
