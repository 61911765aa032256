"""The choice of coordinates in which the structured proofs enclose M(s)."""

import numpy as np

from ..._clock import Clock
from ...lti.balancing import balanced
from ...lti.enclosure import CURVE_DEGREE as DEGREE
from ...lti.enclosure import ModalResponse
from ...lti.modal import triangular_forms
from ...lti.stacks import solve
from ...lti.statespace import Matrices

__all__ = ["DEGREE", "ModalResponse", "response_of"]

#: The largest entry of a transformation that parts two groups of poles, in the order tried.
_COUPLING_LIMITS = (1e3, 10, 1)
#: The largest condition number ‖|X⁻¹| |X|‖∞ of a basis X. It leaves M about ten digits.
_MAX_CONDITION = 1e6


def response_of(plant: Matrices, clock: Clock) -> ModalResponse:
    """`plant` in the most nearly diagonal form that is well conditioned; at worst, Schur's."""
    n = len(plant.A)
    if not n:
        empty = np.empty((0, 0), dtype=complex)
        return ModalResponse.of(plant, empty, empty, empty)
    clock.check(flops=15 * n**3)
    plant = balanced(plant)
    for triangle, basis in triangular_forms(plant.A, _COUPLING_LIMITS, part_pairs=True):  # noqa: B007
        clock.check()
        inverse = solve(basis[None], np.eye(n))[0]
        if (np.abs(inverse) @ np.abs(basis).sum(axis=1)).max() <= _MAX_CONDITION:
            break
    clock.check()
    return ModalResponse.of(plant, triangle, basis, inverse)
