"""The choice of states and of units in which the screens enclose M(s)."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ..._types import Array
from ...kernels.constants import EPS
from ...kernels.winding import back_substitute
from ...lti.balancing import balanced, state_scales
from ...lti.enclosure import ModalResponse, SchurResponse
from ...lti.modal import triangular_forms
from ...lti.statespace import Matrices

#: The largest entry of an elementary transformation that separates two groups of poles. The
#: second is tried if the first leaves the basis too ill-conditioned.
_COUPLING_LIMITS = (100.0, 3.0)
#: A basis with a larger condition number would drown M in its rounding errors.
_MAX_CONDITION = 1e6


def modal_forms(core: Matrices, feedback: Array, headroom: float) -> Iterator[ModalResponse]:
    """Forms of `core`, from the cheapest to the best conditioned.

    ``abs(Δ) <= feedback`` entry by entry, and feedthrough may amplify Δ by `headroom`. So the
    state matrix of every closed loop is at most |A| + headroom |B| feedback |C| in size.

    A screen must agree with LAPACK, whose eigenvalues are exact for a matrix within a small
    multiple of ε times that size. The bounds of each form hold for every such change of A.
    """
    n = len(core.A)
    with np.errstate(all="ignore"):
        closure = np.abs(core.B) @ feedback @ np.abs(core.C)
        if not np.isfinite(closure).all():
            return
        # LAPACK balances each closed loop, so its errors are small in about these coordinates.
        core = balanced(core, like=np.abs(core.A) + closure)
        closure = np.abs(core.B) @ feedback @ np.abs(core.C)
        largest = np.linalg.norm(np.abs(core.A) + headroom * closure)
    if not np.isfinite(largest):
        return
    # Twice the 4 n ε within which the reference path takes a pole to be on the boundary.
    disturbance = float(8 * n * EPS * largest)

    forms = triangular_forms(core.A, _COUPLING_LIMITS)
    for k, (triangle, basis) in enumerate(forms):
        condition = np.linalg.cond(basis) if np.isfinite(basis).all() else np.inf
        if condition < _MAX_CONDITION:
            kind = ModalResponse if k < len(_COUPLING_LIMITS) else SchurResponse
            form = kind.of(core, triangle, basis, np.linalg.inv(basis))
            # A change F of A is the change X⁻¹ F X of T, whose norm is at most cond(X) ‖F‖.
            yield replace(form.disturbed(condition * disturbance), substitute=_compiled_states)


def _compiled_states(gains: Array, coupling: Array, drive: Array) -> Array:
    """`lti.modal.triangular_states`, without a step of Python for each coupled state."""
    k = len(coupling)
    if not k:
        return drive * gains[:, :, None]
    # One past the last column that each row uses. The rows of the uncoupled states use none.
    ends = np.zeros(len(gains), dtype=np.int64)
    ends[:k] = k - ((coupling != 0) | np.eye(k, dtype=bool))[:, ::-1].argmax(axis=1)
    states = np.empty((gains.shape[1], drive.shape[2], len(gains)), dtype=complex)
    states[...] = drive.transpose(1, 2, 0)
    upper, reciprocals = (np.ascontiguousarray(x, complex) for x in (coupling, gains.T))
    back_substitute(upper, ends, reciprocals, states)
    return (states if np.iscomplexobj(gains) else states.real).transpose(2, 0, 1)


@np.errstate(all="ignore")
def balance_channels(core: Matrices, links: Array, probes: Array) -> Matrices:
    """Rescale the signals of M by powers of two, so that its norm is a fair measure of it.

    Δ is zero where `links` is false. Signals that one block of Δ joins share one factor, which
    commutes with Δ and so changes no pole. M is sized up at the points `probes`.
    """
    outputs, inputs = core.D.shape
    rows, cols = np.nonzero(links)
    graph = coo_array((np.ones(rows.size), (rows, inputs + cols)), shape=(inputs + outputs,) * 2)
    count, groups = connected_components(graph, directed=False)
    if count == 1:
        return core
    peaks = np.abs(core.response(probes)).max(axis=0)
    gains = np.zeros((count, count))
    np.maximum.at(gains, (groups[inputs:, None], groups[:inputs]), peaks)
    if not np.isfinite(gains).all():
        return core
    # The floor lets a coupling that goes one way only be scaled down too.
    floor = EPS**2 * gains.diagonal().max()
    scales = state_scales(gains + floor)[groups]
    of_inputs, of_outputs = scales[:inputs], scales[inputs:, None]
    return Matrices(
        core.A, core.B * of_inputs, core.C / of_outputs, core.D * of_inputs / of_outputs
    )
