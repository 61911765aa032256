"""Stacks of stable systems as sums of partial fractions, with bounds on the errors.

In modal states, an entry F of the error in A adds ``c_i F b_j / ((x - λ_i)(x - λ_j))`` to the
response. A factor 1 / (x - λ) has a peak of 1 / rate and an H2 norm of at most 1 / √rate, where
the rate is the distance of the pole from the boundary of stability.
"""

from typing import NamedTuple

import numpy as np

from .._types import Array
from ..kernels.constants import EPS
from .diagonal import Diagonaliser
from .stacks import finite, solve
from .statespace import Matrices
from .step.modes import Probe, compiled_terms

#: The systems from which a stack's scaling is chosen.
_EXAMPLES = 16
#: First-order bounds are multiplied by this, which leaves room for the reference path's errors.
_SAFETY = 4


class PoleResidue(NamedTuple):
    """Responses ``through + Σ residue / (x - pole)``, where x is s, or else z - 1.

    `poles` and `residues` have the axes (system, entry, term), with the entries by rows.
    """

    poles: Array
    residues: Array
    through: Array
    #: Bounds on the H∞ and on the H2 norm of the error; infinite if the expansion is of no use.
    peak_errors: Array
    h2_errors: Array


def by_diagonal_form(stack: Matrices, discrete: bool) -> PoleResidue:
    """The expansion of like systems whose poles are simple, by a compiled iteration."""
    stack = _rescaled(stack, discrete)
    examples = finite(stack.A[:_EXAMPLES]).astype(np.result_type(*stack))
    forms = Diagonaliser(examples, discrete=discrete)(stack)
    poles = forms.poles - discrete
    rates = _rates(poles, discrete)
    peak = 2 * forms.response_error(rates)
    h2 = peak * np.sqrt(rates.max(axis=1))
    return _from_modes(poles, forms.B, forms.C, stack.D, peak, h2)


def by_schur_form(stack: Matrices, discrete: bool, repeated: bool = False) -> PoleResidue:
    """The expansion of real systems by the compiled QR algorithm."""
    probes = [Probe(row, column) for row, column in np.ndindex(stack.D.shape[1:])]
    found = compiled_terms(stack, probes, discrete, repeated=repeated)
    terms, _, errors = map(np.array, zip(*found, strict=True))
    poles, weights = terms.transpose(3, 1, 0, 2)
    # Those bound the errors of the step responses, by terms with 1 / (rate_i |λ_j|).
    sizes, rates = np.abs(poles[:, 0]), _rates(poles[:, 0], discrete)
    total = _SAFETY * errors.sum(axis=0)
    factors = (sizes / rates).max(axis=1), (sizes / np.sqrt(rates)).max(axis=1)
    return _finished(poles, poles * weights, stack.D, total * factors[0], total * factors[1])


def by_parting_poles(stack: Matrices, discrete: bool) -> PoleResidue:
    """The same for systems with repeated poles. The errors are infinite for the others."""
    return by_schur_form(stack, discrete, repeated=True)


def by_eigenvectors(stack: Matrices, discrete: bool) -> PoleResidue:
    """The expansion by LAPACK. Its bounds come entry by entry from the residuals, and so stay
    narrow for a stiff or quickly sampled system."""
    given, b, c, d = stack
    identity = np.eye(given.shape[1])
    a = given - discrete * identity
    poles, right = (part.astype(complex) for part in np.linalg.eig(finite(a)))
    left, rates = solve(right, identity), _rates(poles, discrete)
    drive, sense, moduli, gains = left @ b, c @ right, np.abs(left), np.abs(right)
    residual = np.abs(left @ (a @ right - right * poles[:, None]))
    residual += 4 * EPS * moduli @ ((np.abs(given) + discrete * identity) @ gains)
    seen, driven = np.abs(sense).sum(axis=1)[:, None], np.abs(drive).sum(axis=2)[:, :, None]
    # Inverting the eigenvectors and the two products round too.
    misfit = np.abs(b - right @ drive).sum(axis=2)[:, :, None] + 4 * EPS * gains @ driven
    direct = (
        seen.mT * (moduli @ misfit) + EPS * (np.abs(c).sum(axis=1)[:, None] @ gains).mT * driven
    )
    weights = (seen / rates[:, None] @ residual).mT * driven + direct
    # First order is enough only if the errors move the poles little.
    settled = (residual / rates[:, :, None]).sum(axis=2).max(axis=1) < 0.1
    weights = np.where(settled[:, None], _SAFETY * weights[:, :, 0], np.inf)
    peak, h2 = (weights / rates).sum(axis=1), (weights / np.sqrt(rates)).sum(axis=1)
    return _from_modes(poles, drive, sense, d, peak, h2)


def _rescaled(stack: Matrices, discrete: bool) -> Matrices:
    """The stack in states of which each is about as easy to excite as to see, in the first system.

    That makes bounds by norms far narrower than balancing A does, if its poles are crowded.
    """
    a, b, c, d = stack
    poles, right = np.linalg.eig(finite(a[0]) - discrete * np.eye(a.shape[1]))
    left, rates = solve(right[None], np.eye(len(poles)))[0], _rates(poles, discrete)
    excited = np.abs(right) @ (np.abs(left @ b[0]).sum(axis=1) / rates)
    seen = (np.abs(c[0] @ right).sum(axis=0) / rates) @ np.abs(left)
    x = 2.0 ** np.round(np.log2(excited / seen) / 2)
    if not ((x > 1e-100) & (x < 1e100)).all():
        return stack
    return Matrices(a * (x / x[:, None]), b / x[:, None], c * x, d)


def _rates(poles: Array, discrete: bool) -> Array:
    """The distances of poles from the boundary of stability; 0 beyond it."""
    return np.maximum(1 - np.abs(1 + poles) if discrete else -poles.real, 0)


def _from_modes(poles: Array, b: Array, c: Array, d: Array, peak: Array, h2: Array) -> PoleResidue:
    # The searches take squares of the poles and of their ratios, which must stay in range.
    sizes = np.abs(poles)
    in_range = ((sizes > 1e-70) & (sizes < 1e70)).all(axis=1)
    peak, h2 = np.where(in_range, peak, np.inf), np.where(in_range, h2, np.inf)
    residues = (c[:, :, None] * b.mT[:, None]).reshape(len(poles), -1, poles.shape[1])
    return _finished(poles[:, None].repeat(residues.shape[1], axis=1), residues, d, peak, h2)


def _finished(poles: Array, residues: Array, d: Array, peak: Array, h2: Array) -> PoleResidue:
    # Squares of smaller responses would underflow, and pass for zero.
    peak = peak + 16 * EPS * np.abs(d).sum(axis=(1, 2)) + 1e-140
    parts = (np.ascontiguousarray(part, dtype=complex) for part in (poles, residues, d))
    return PoleResidue(*parts, *(np.where(x < np.inf, x, np.inf) for x in (peak, h2)))
