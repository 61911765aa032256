"""State-space matrices as plain arrays, and the way back to python-control."""

from typing import Any, NamedTuple

import control as ct
import numpy as np

from .._types import Array, Timebase


class Matrices(NamedTuple):
    """A, B, C and D of one system or, with a leading axis, of a stack of systems."""

    A: Array
    B: Array
    C: Array
    D: Array

    @classmethod
    def split(cls, packed: Array, states: int) -> "Matrices":
        """Views of the four parts of ``[[A, B], [C, D]]``."""
        top, bottom = packed[..., :states, :], packed[..., states:, :]
        return cls(top[..., :states], top[..., states:], bottom[..., :states], bottom[..., states:])

    def packed(self) -> Array:
        """``[[A, B], [C, D]]``."""
        top, bottom = np.concatenate(self[:2], axis=-1), np.concatenate(self[2:], axis=-1)
        return np.concatenate([top, bottom], axis=-2)


class ComplexStateSpace(ct.StateSpace):
    """A `StateSpace` with complex matrices, whose poles and frequency response are right."""

    def slycot_laub(self, x: Any) -> Array:
        """Stand in for Slycot's routine, which would drop the imaginary parts."""
        shifts = np.atleast_1d(x)[:, None, None] * np.eye(self.nstates)
        return np.moveaxis(self.C @ np.linalg.solve(shifts - self.A, self.B) + self.D, 0, -1)


def to_statespace(matrices: Matrices, dt: Timebase, **labels: Any) -> ct.StateSpace:
    """A python-control system with copies of `matrices`, which may be complex or empty.

    `labels` are python-control's keywords `inputs`, `outputs`, `states` and `name`.
    """
    is_complex = any(np.iscomplexobj(part) and part.imag.any() for part in matrices)
    kind = ComplexStateSpace if is_complex else ct.StateSpace
    if matrices.D.size:
        system = kind(*(part.real for part in matrices), dt, remove_useless_states=False, **labels)
    else:
        # python-control reads an array of shape (1, 0) as (0, 0), so the sizes are set after.
        system = kind([], [], [], [[0.0]], dt, name=labels.get("name"))
        system.set_states(labels.get("states") or len(matrices.A))
        system.set_inputs(labels.get("inputs") or matrices.D.shape[1])
        system.set_outputs(labels.get("outputs") or matrices.D.shape[0])
    system.A, system.B, system.C, system.D = (
        np.array(part if is_complex else part.real) for part in matrices
    )
    return system


def real_form(matrix: Array) -> Array:
    """The real matrix that acts on pairs (real part, imaginary part) as `matrix` does."""
    return np.kron(matrix.real, np.eye(2)) + np.kron(matrix.imag, [[0, -1], [1, 0]])


def is_discrete(dt: Timebase) -> bool:
    """Whether a time base is discrete. An unspecified one counts as continuous."""
    return bool(dt)
