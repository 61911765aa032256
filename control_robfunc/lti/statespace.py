"""State-space matrices as plain arrays, and the way back to python-control."""

import operator
from collections.abc import Callable
from functools import reduce
from numbers import Number
from typing import Any, NamedTuple

import control as ct
import numpy as np
import scipy.linalg

from .._types import Array, Timebase
from .slow_poles import eigenvalues
from .stacks import solve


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

    def contiguous(self) -> "Matrices":
        """The same matrices, each in one piece of memory."""
        return Matrices(*map(np.ascontiguousarray, self))

    def take(self, rows: Any) -> "Matrices":
        """The systems at some positions of a stack."""
        return Matrices(*(part[rows] for part in self))

    def between(self, outputs: Array | slice, inputs: Array | slice) -> "Matrices":
        """The part from some inputs to some outputs."""
        a, b, c, d = self
        return Matrices(a, b[..., inputs], c[..., outputs, :], d[..., outputs, :][..., inputs])

    def states_at(self, points: Array) -> Array:
        """(sI - A)⁻¹ B at each point, NaN at a pole. A stack has one point for each system."""
        return solve(points[:, None, None] * np.eye(self.A.shape[-1]) - self.A, self.B)

    def response(self, points: Array) -> Array:
        """The transfer matrix at each point, as for `states_at`."""
        return self.C @ self.states_at(points) + self.D

    def dual(self) -> "Matrices":
        """The system whose response is the transpose of this one's."""
        return Matrices(self.A.mT, self.C.mT, self.B.mT, self.D.mT)


class ComplexStateSpace(ct.StateSpace):
    """A `StateSpace` with complex matrices, which python-control would cast to real ones.

    Its poles, zeros and frequency response are right, and so are the results of its operators
    and of `feedback` and `append`. They are worked out by python-control on real systems with
    every state and signal doubled.
    """

    def slycot_laub(self, x: Any) -> Array:
        """Stand in for Slycot's routine, which would drop the imaginary parts."""
        values = Matrices(self.A, self.B, self.C, self.D).response(np.atleast_1d(x))
        if np.isnan(values).any():
            raise np.linalg.LinAlgError("a point is a pole")  # python-control takes it from here.
        return np.moveaxis(values, 0, -1)

    def dcgain(self, warn_infinite: bool = False) -> Any:
        """The complex gain at zero frequency."""
        return self(1 if self.isdtime(strict=True) else 0, warn_infinite=warn_infinite)

    def zeros(self) -> Array:
        """The invariant zeros of a square system."""
        if self.ninputs != self.noutputs:
            raise NotImplementedError(
                "the zeros of a complex system are found only if it is square"
            )
        pencil = Matrices(self.A, self.B, self.C, self.D).packed()
        roots = scipy.linalg.eigvals(pencil, np.diag(np.arange(len(pencil)) < self.nstates) * 1.0)
        return roots[np.isfinite(roots)]

    def __getitem__(self, key: Any) -> ct.StateSpace:
        real = self.A.real, self.B.real, self.C.real, self.D.real
        imaginary = self.A.imag, self.B.imag, self.C.imag, self.D.imag
        labels = {"inputs": self.input_labels, "outputs": self.output_labels}
        x, y = (
            to_statespace(Matrices(*parts), self.dt, **labels)[key] for parts in (real, imaginary)
        )
        matrices = Matrices(self.A, x.B + 1j * y.B, x.C + 1j * y.C, x.D + 1j * y.D)
        return to_statespace(matrices, self.dt, inputs=x.input_labels, outputs=x.output_labels)

    def __neg__(self) -> ct.StateSpace:
        return to_statespace(Matrices(self.A, self.B, -self.C, -self.D), self.dt)

    def __add__(self, other: Any) -> Any:
        if np.isscalar(other):
            other = np.full(self.shape, other)
        return _through_real_forms(operator.add, self, other)

    __radd__ = __add__

    def __mul__(self, other: Any) -> Any:
        return _through_real_forms(_product, self, other)

    def __rmul__(self, other: Any) -> Any:
        return _through_real_forms(_product, other, self)

    def __pow__(self, exponent: int) -> Any:
        return _through_real_forms(lambda system: system**exponent, self)

    def feedback(self, other: Any = 1, sign: int = -1) -> Any:
        """The loop with `other` in the feedback path."""
        return _through_real_forms(lambda a, b: a.feedback(b, sign), self, other)

    def append(self, other: Any) -> Any:
        """The two systems side by side."""
        return _through_real_forms(ct.StateSpace.append, self, other)


def _product(left: ct.StateSpace, right: ct.StateSpace) -> ct.StateSpace:
    """The series connection of two real forms, where a SISO system multiplies every channel."""
    if left.shape == (2, 2):
        left = reduce(ct.StateSpace.append, [left] * (right.noutputs // 2))
    elif right.shape == (2, 2):
        right = reduce(ct.StateSpace.append, [right] * (left.ninputs // 2))
    return left * right


def _through_real_forms(operation: Callable[..., ct.StateSpace], *operands: Any) -> Any:
    """Apply an operation of python-control to systems, numbers and matrices that may be complex."""
    doubled = []
    for operand in operands:
        if isinstance(operand, ct.TransferFunction):
            operand = ct.ss(operand, method="scipy" if operand.issiso() else None)
        if isinstance(operand, ct.StateSpace):
            parts, dt = [operand.A, operand.B, operand.C, operand.D], operand.dt
        elif isinstance(operand, Number | np.ndarray):
            parts, dt = [*[np.empty((0, 0))] * 3, np.atleast_2d(np.asarray(operand))], None
        else:
            return NotImplemented
        doubled.append(ct.StateSpace(*map(real_form, parts), dt, remove_useless_states=False))
    result = operation(*doubled)
    parts = [m[::2, ::2] + 1j * m[1::2, ::2] for m in (result.A, result.B, result.C, result.D)]
    return to_statespace(Matrices(*parts), result.dt)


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


def stack_poles(a: Array, dt: Timebase) -> Array:
    """The eigenvalues of a stack of state matrices, from A - I where they crowd at z = 1.

    LAPACK does not balance a matrix that is close to I, and loses digits if it is badly scaled.
    """
    origin = is_discrete(dt) * (np.trace(a, axis1=1, axis2=2) > a.shape[1] / 2)
    return eigenvalues(a - origin[:, None, None] * np.eye(a.shape[1])) + origin[:, None]


def is_discrete(dt: Timebase) -> bool:
    """Whether a time base is discrete. An unspecified one counts as continuous."""
    return bool(dt)
