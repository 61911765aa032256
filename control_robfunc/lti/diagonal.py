"""Poles and modes of many like systems, several times as fast as LAPACK, with error bounds."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._types import Array
from ..kernels.diagonal import Estimates, aberth_forms
from ..kernels.modal_errors import response_errors
from ..kernels.schur_modes import schur_forms
from .balancing import state_scales
from .eigenvectors import decay_rates
from .stacks import finite, solve
from .statespace import Matrices

#: Up to this order, real systems take the QR algorithm with one system in each lane. Beyond it
#: the lanes outgrow the cache, and Aberth's iteration is faster (benchmark `midsize`).
MOST_STATES_BY_QR = 40
#: The systems of a stack from which its states are scaled.
_EXAMPLES = 16
#: Powers of this turn by the golden angle, so that no two point the same way.
_TURN = np.exp(2.399963229728653j)


class DiagonalForms(NamedTuple):
    """A stack of systems, each in states in which A is ``diag(poles) + F``.

    ``abs(F[i, j])`` is at most ``residuals[i] * conditions[j]``, which covers our rounding. A
    system without such a form has conditions that are not finite. The complex poles of a real
    system come in adjacent pairs, the upper one first, and its other poles are exactly real.
    """

    poles: Array
    residuals: Array
    #: The norms of the right eigenvectors, for left ones of norm 1 in the balanced states.
    conditions: Array
    B: Array
    C: Array
    #: ``B[i, j]`` is off by at most ``input_errors[j]``.
    input_errors: Array
    #: ``C[i, j]`` is off by at most ``output_errors[i] * conditions[j]``.
    output_errors: Array
    D: Array

    def take(self, rows: Array | slice) -> "DiagonalForms":
        """The systems at some positions of the stack."""
        return DiagonalForms(*(part[rows] for part in self))

    def between(self, outputs: Array | slice, inputs: Array | slice) -> "DiagonalForms":
        """The part from some inputs to some outputs."""
        return self._replace(
            B=self.B[:, :, inputs],
            C=self.C[:, outputs],
            input_errors=self.input_errors[:, inputs],
            output_errors=self.output_errors[:, outputs],
            D=self.D[:, outputs][:, :, inputs],
        )

    def diagonal(self) -> "DiagonalForms":
        """A system for each diagonal entry of each square system, in that order."""
        count, size = self.D.shape[:2]
        states = self.poles.shape[1]
        return DiagonalForms(
            poles=self.poles.repeat(size, axis=0),
            residuals=self.residuals.repeat(size, axis=0),
            conditions=self.conditions.repeat(size, axis=0),
            B=self.B.mT.reshape(count * size, states, 1),
            C=self.C.reshape(count * size, 1, states),
            input_errors=self.input_errors.reshape(-1, 1),
            output_errors=self.output_errors.reshape(-1, 1),
            D=self.D.diagonal(axis1=1, axis2=2).reshape(-1, 1, 1),
        )

    def coupling(self, distances: Array) -> Array:
        """A bound on the spectral radius of ``(s - diag(poles))⁻¹ F`` for each system.

        It holds wherever s keeps those `distances` from the poles: the matrix is then bounded
        entry by entry by one of rank one, whose spectral radius is its trace. If it is below 1,
        then no such s is a pole, nor becomes one as F shrinks to zero.
        """
        with np.errstate(all="ignore"):
            return (self.residuals * self.conditions / distances).sum(axis=1)

    def response_errors(self, norm: np.integer, discrete: bool) -> Array:
        """Bounds on the error of the responses, in one of the norms of `kernels.modal_errors`."""
        poles, residuals, conditions, b, c, db, dc = map(np.ascontiguousarray, self[:-1])
        return response_errors(poles, residuals, conditions, b, c, db, dc, discrete, norm)


class Diagonaliser:
    """Finds the `DiagonalForms` of systems that resemble some examples.

    On other systems of the same order it is as right, but slower, and it fails more often. It
    also fails where poles are so nearly defective that the eigenvectors are dependent.

    Parameters
    ----------
    examples : ndarray
        A stack of finite state matrices. Aberth's iteration starts from the poles of their mean,
        which is near the middle of those to come, but not special, as a nominal may be.
    discrete : bool
        Whether poles may crowd around z = 1.
    units : ndarray, optional
        Powers of two by which the states are divided before A is balanced.
    """

    def __init__(self, examples: Array, *, discrete: bool, units: Array | None = None) -> None:
        n = self.states = examples.shape[-1]
        self.dtype, self.discrete = np.result_type(float, examples), discrete
        #: The work is done on A - origin I, which keeps the digits of poles near z = 1.
        self.origin = float(discrete and examples[0].trace().real > n / 2)
        shifted = examples - self.origin * np.eye(n)
        shares = shifted / len(shifted)
        self._mean, self._typical = shares.sum(axis=0), np.abs(shares).sum(axis=0)
        scaled = self._typical if units is None else finite(self._typical * units / units[:, None])
        #: State k is divided by ``scales[k]``, a power of two.
        self.scales = state_scales(scaled) * (1 if units is None else units)

    @classmethod
    def of(cls, stack: Matrices | Array, discrete: bool, *, evened: bool = False) -> "Diagonaliser":
        """The one for a stack that is not empty, with its first systems as the examples.

        If `evened`, it starts from states that are each about as easy to excite as to see. That
        costs one call of LAPACK, and narrows the bounds tenfold or more where poles are crowded.
        """
        parts = stack if isinstance(stack, Matrices) else (stack,)
        examples = finite(parts[0][:_EXAMPLES]).astype(np.result_type(*parts))
        units = None
        with np.errstate(all="ignore"):
            if evened and isinstance(stack, Matrices):
                units = _even_units(examples[0], stack.B[0], stack.C[0], discrete)
            return cls(examples, discrete=discrete, units=units)

    def accepts(self, a: Array) -> bool:
        """Whether a stack of state matrices has the order and the type of the examples."""
        return a.shape[-1] == self.states and np.can_cast(a.dtype, self.dtype)

    def accepts_type(self, stack: Matrices) -> bool:
        """Whether all four matrices have the type of the examples."""
        return np.can_cast(np.result_type(*stack), self.dtype)

    def __call__(self, stack: Matrices | Array, turns: int = 1) -> DiagonalForms:
        """The forms of a stack of systems, of their `packed` matrices, or of A alone.

        With more `turns`, real systems get as many forms each, with their repeated poles parted
        as `kernels.schur_modes` describes.
        """
        packed, n = _packed(stack) if isinstance(stack, Matrices) else stack, self.states
        with np.errstate(all="ignore"):  # An overflow only makes the forms useless.
            if turns > 1 or (self.dtype.kind != "c" and n <= MOST_STATES_BY_QR):
                found = schur_forms(packed, self.scales, self.origin, self.discrete, turns)
            else:
                packed = np.ascontiguousarray(packed, self.dtype)
                found = aberth_forms(packed, self.scales, self.origin, self.discrete, self._starts)
        return DiagonalForms(*found, packed[:, n:, n:].repeat(turns, axis=0))

    @cached_property
    def _starts(self) -> Estimates:
        """The poles of the mean of the examples, all distinct and the slowest first."""
        n, ratios = self.states, self.scales / self.scales[:, None]
        unit = float(np.ldexp(1.0, -np.frexp(np.linalg.norm(self._typical * ratios))[1]))
        poles = np.linalg.eigvals(np.nan_to_num(self._mean * ratios * unit)).astype(complex)
        turns, twins = _TURN ** np.arange(1, n + 1), np.full(n, -1)
        if self.dtype.kind != "c":
            poles = np.where(np.abs(poles.imag) > 1e-9, poles, poles.real)
        poles += 1e-14 * turns.real
        if self.dtype.kind != "c":
            upper, lower = np.flatnonzero(poles.imag > 0), np.flatnonzero(poles.imag < 0)
            poles[lower] = poles[upper].conj()
            twins[upper], twins[lower] = lower, upper
        gaps = (np.abs(poles[:, None] - poles) + np.eye(n)).min(axis=1)
        nudges = (0.1 * gaps + 1e-14) * turns
        order = np.argsort(np.abs(poles), kind="stable")
        twins = np.where(twins >= 0, np.argsort(order)[twins], -1)
        probe = np.random.default_rng(0).standard_normal(n)
        return Estimates(unit, poles[order], twins[order], nudges[order], probe + np.sign(probe))


def _packed(stack: Matrices) -> Array:
    """``stack.packed()``, with no copy if the four matrices were split from just such an array."""
    (count, states, _), (_, outputs, inputs) = stack.A.shape, stack.D.shape
    shape, whole = (count, states + outputs, states + inputs), stack.A.base
    if isinstance(whole, np.ndarray) and whole.size == math.prod(shape):
        pairs = zip(stack, Matrices.split(whole.reshape(shape), states), strict=True)
        if all(own.__array_interface__ == other.__array_interface__ for own, other in pairs):
            return whole.reshape(shape)
    return stack.packed()


def _even_units(a: Array, b: Array, c: Array, discrete: bool) -> Array | None:
    """The units in which the peak gains to each state and from it are alike, mode by mode."""
    poles, right = np.linalg.eig(a - discrete * np.eye(len(a)))
    left, rates = solve(right[None], np.eye(len(a)))[0], decay_rates(poles, discrete)
    rates = np.where(rates > 0, rates, np.abs(poles))  # The example need not be stable.
    excited = np.abs(right) @ (np.abs(left @ b).sum(axis=1) / rates)
    seen = (np.abs(c @ right).sum(axis=0) / rates) @ np.abs(left)
    units = 2.0 ** np.round(np.log2(excited / seen) / 2)
    return units if ((units > 1e-100) & (units < 1e100)).all() else None
