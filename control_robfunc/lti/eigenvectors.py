"""The modal form of a stack of systems by LAPACK, with errors taken from its residuals.

With the computed right eigenvectors V and their inverse U, a system is (Λ + F, B + δB, C + δC) in
modal states, where F = U (A V - V Λ). The errors are bounded entry by entry, and so stay small
for a stiff or quickly sampled system, where bounds by norms do not.

To first order, F adds ``c[i] F[i, j] b[j] / ((s - λ[i])(s - λ[j]))`` to the response. One of the
two factors has a norm of g, and the other multiplies that by at most 1 / ρ: see
`kernels.modal_errors` for both. First order is trusted only where F moves every pole by a small
part of its rate ρ. Each product counts as one rounding of each of its terms, which is an estimate
and not the worst case, so callers apply a safety factor.
"""

from typing import NamedTuple

import numpy as np

from .._types import Array
from ..kernels.constants import EPS
from .stacks import finite, solve
from .statespace import Matrices

#: The largest row sum of |F| / ρ. The terms of higher order then add about a ninth at most.
_FIRST_ORDER = 0.1


class EigenForms(NamedTuple):
    """Systems in modal states. The poles are in s, or else in z - 1."""

    poles: Array
    #: The distances of the poles from the boundary of stability; 0 beyond it.
    rates: Array
    B: Array
    C: Array
    #: Bounds on the entries of F, δB and δC.
    state_errors: Array
    input_errors: Array
    output_errors: Array

    def between(self, outputs: Array | slice, inputs: Array | slice) -> "EigenForms":
        """The part from some inputs to some outputs."""
        return self._replace(
            B=self.B[:, :, inputs],
            C=self.C[:, outputs],
            input_errors=self.input_errors[:, :, inputs],
            output_errors=self.output_errors[:, outputs],
        )

    def response_errors(self, gains: Array) -> Array:
        """First-order bounds on the errors, in a norm in which the modes have these `gains`."""
        drive, sense = np.abs(self.B).sum(axis=2), np.abs(self.C).sum(axis=1)
        peaks = 1 / self.rates
        lags = np.minimum(peaks[:, :, None] * gains[:, None], gains[:, :, None] * peaks[:, None])
        coupled = (sense[:, None] @ (self.state_errors * lags) @ drive[:, :, None])[:, 0, 0]
        direct = sense * self.input_errors.sum(axis=2) + drive * self.output_errors.sum(axis=1)
        # The products that gave B and C are each rounded once, and their factors were before.
        errors = coupled + 2 * (direct * gains).sum(axis=1)
        coupling = (self.state_errors.sum(axis=2) * peaks).max(axis=1, initial=0)
        return np.where((coupling < _FIRST_ORDER) & (errors < np.inf), errors, np.inf)


def eigen_forms(stack: Matrices, discrete: bool, doubts: Array | float = 0.0) -> EigenForms:
    """The forms of a stack, with bounds that also cover changes of up to `doubts` in A."""
    given, b, c, _ = stack
    identity = np.eye(given.shape[1])
    a = given - discrete * identity
    poles, right = (part.astype(complex) for part in np.linalg.eig(finite(a)))
    left = solve(right, identity)
    left_sizes, right_sizes = np.abs(left), np.abs(right)
    drive, sense = left @ b, c @ right

    state_errors = np.abs(left @ (a @ right - right * poles[:, None]))
    state_errors += left_sizes @ ((EPS * np.abs(a) + doubts) @ right_sizes)
    # The residual of V drive = B shows the errors of the inverse.
    misfit = np.abs(b - right @ drive) + EPS * right_sizes @ np.abs(drive)
    input_errors, output_errors = left_sizes @ misfit, EPS * np.abs(c) @ right_sizes
    rates = decay_rates(poles, discrete)
    return EigenForms(poles, rates, drive, sense, state_errors, input_errors, output_errors)


def decay_rates(poles: Array, discrete: bool) -> Array:
    """The distances of poles in s, or in z - 1, from the boundary of stability; 0 beyond it."""
    return np.maximum(1 - np.abs(1 + poles) if discrete else -poles.real, 0)
