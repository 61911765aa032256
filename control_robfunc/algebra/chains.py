"""Scaling the states of a long chain, such as a ladder or a shaft.

LAPACK's balancing stops when each state is within a factor of 2 of its neighbours. Along a chain
of n states those factors multiply: the eigenvectors get a condition of up to 2ⁿ, and the
computed poles lose as many bits. The scales x that minimise Σ |a_ij| x_j / x_i have no such
drift (Osborne, "On pre-conditioning of matrices", 1960). They make a tridiagonal |A| symmetric.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from .._types import Array
from ..lti.balancing import state_scales
from ..lti.statespace import Matrices
from . import paths
from .forms import Form
from .lft import LFT

#: A drift of up to this many bits is harmless. So is a chain of up to this many states.
_HARMLESS = 10
#: The most steps of Newton's method. From LAPACK's scales, a chain needs about five.
_MOST_STEPS = 30


def evened(form: Form) -> Form:
    """The same system, with its states scaled by powers of two if LAPACK would leave a drift."""
    if (n := form.system.states) <= _HARMLESS:
        return form
    system = Matrices.split(form.system.opened().direct, n)
    _, groups = connected_components(csr_array(system.A != 0), connection="strong")
    exponents = np.zeros(n)
    for group in np.flatnonzero(np.bincount(groups) > _HARMLESS):
        own = np.flatnonzero(groups == group)
        if (found := _exponents(system.A[np.ix_(own, own)])) is not None:
            exponents[own] = found + _level(form, own, found)
    return _with_units(form, exponents) if exponents.any() else form


def _with_units(form: Form, exponents: Array) -> Form:
    """The same system, with each state in units of a power of two.

    Along a chain these can span more than the range of floats. So each copy of a block takes the
    unit of the largest signal that it reads, which keeps every entry near its neighbours in size.
    """
    static, n = form.system.opened(), form.system.states
    (rows, cols), k = static.matrix.shape, static.lines
    units = np.zeros(max(rows, cols))
    units[:k], units[k : k + n] = -np.inf, exponents
    with np.errstate(divide="ignore"):
        logs = np.log2(np.abs(static.matrix[:k]))
    waiting = paths.copies(static)
    while waiting:
        for own in waiting:
            units[own] = np.rint((logs[own] + units[:cols]).max())
        unreached = [own for own in waiting if np.isinf(units[own.start])]
        waiting = unreached if len(unreached) < len(waiting) else []
    shifts = np.nan_to_num(units, neginf=0.0).astype(np.int32)
    matrix = np.ldexp(static.matrix, shifts[:cols] - shifts[:rows, None])
    return replace(form, system=LFT(matrix, static.tags).closed(n))


def _exponents(a: Array) -> Array | None:
    """The scales of states that all drive each other, as powers of two; None if none are needed."""
    a = a - np.diag(np.diag(a))
    start = np.log2(state_scales(a))
    drift = np.rint(_osborne(np.abs(_scaled(a, start))) / np.log(2))
    if np.ptp(drift) <= _HARMLESS:
        return None
    return start + drift


def _osborne(sizes: Array) -> Array:
    """The logarithms u that minimise the convex function Σ sizes_ij exp(u_j - u_i).

    With w_ij for its terms, the gradient is the column sums of w less the row sums, and the
    Hessian is the Laplacian of w + wᵀ.
    """
    u, links = np.zeros(len(sizes)), np.nonzero(sizes)
    terms = sizes / sizes.max()
    for _ in range(_MOST_STEPS):
        both = terms + terms.T
        degrees = both.sum(axis=1)
        # A common factor changes nothing, so the Laplacian is singular without this shift.
        laplacian = (1 + 1e-10) * np.eye(len(u)) - both / degrees[:, None]
        step = np.linalg.solve(laplacian, (terms.sum(axis=1) - terms.sum(axis=0)) / degrees)
        changes = step[links[1]] - step[links[0]]
        # The quadratic model of an exponential holds while its argument moves by about 1.
        length = 1 / max(1.0, np.abs(changes).max())
        u += length * step
        terms[links] *= np.exp(length * changes)
        if np.ptp(step) < 0.5:
            break
    return u - u.mean()


def _level(form: Form, own: Array, exponents: Array) -> float:
    """The common exponent that makes what enters some states as large as what leaves them."""
    direct = form.system.opened().direct
    with np.errstate(divide="ignore"):
        entering = np.log2(np.abs(np.delete(direct[own], own, axis=1))) - exponents[:, None]
        leaving = np.log2(np.abs(np.delete(direct[:, own], own, axis=0))) + exponents
    fed, read = entering.max(initial=-np.inf), leaving.max(initial=-np.inf)
    return (fed - read) // 2 if min(fed, read) > -np.inf else 0.0


def _scaled(a: Array, exponents: Array) -> Array:
    return np.ldexp(a, (exponents - exponents[:, None]).astype(np.int32))
