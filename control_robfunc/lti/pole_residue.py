"""Stacks of stable systems as sums of partial fractions, with bounds on the errors."""

from typing import NamedTuple

import numpy as np

from .._types import Array
from ..kernels.constants import EPS
from ..kernels.step_modes import expand_steps
from .diagonal import Diagonaliser
from .stacks import reachable
from .statespace import Matrices

#: The systems from which a stack's scaling is chosen.
_EXAMPLES = 16
#: The turns of the circle on which `expand_steps` moves repeated poles apart.
_TURNS = 18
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


def connected(stack: Matrices) -> Matrices:
    """Drop the states that no chain of nonzero entries puts between inputs and outputs."""
    a, b, c, d = stack
    links = np.asarray(a.any(axis=0))
    if links.all():
        return stack
    keep = reachable(links, b.any(axis=0).any(axis=1)) & reachable(
        links.T, c.any(axis=0).any(axis=0)
    )
    return stack if keep.all() else Matrices(a[:, keep][:, :, keep], b[:, keep], c[:, :, keep], d)


def by_diagonal_form(stack: Matrices, discrete: bool) -> PoleResidue:
    """The expansion of systems whose poles are simple.

    An entry F of the error in the diagonal form adds ``c_i F b_j / ((x - λ_i)(x - λ_j))``.
    """
    examples = np.nan_to_num(stack.A[:_EXAMPLES], posinf=0, neginf=0)
    examples = examples.astype(np.result_type(*stack))
    forms = Diagonaliser(examples, discrete=discrete)(stack)
    count, n = forms.poles.shape
    poles = forms.poles - discrete
    rates = _rates(poles, discrete)
    sensed = (np.abs(forms.C).sum(axis=1) * forms.residuals / rates).sum(axis=1)
    driven = np.abs(forms.B).sum(axis=2) * forms.conditions
    sensed = np.where(forms.coupling(rates) < 0.1, _SAFETY * sensed, np.inf)
    residues = (forms.C[:, :, None] * forms.B.mT[:, None]).reshape(count, -1, n)
    return _finished(
        poles[:, None].repeat(residues.shape[1], axis=1),
        residues,
        stack.D,
        sensed * (driven / rates).sum(axis=1),
        sensed * (driven / np.sqrt(rates)).sum(axis=1),
    )


def by_schur_form(stack: Matrices, discrete: bool, turns: int = 1) -> PoleResidue:
    """The expansion of real systems by the compiled QR algorithm, one entry at a time."""
    count, n = stack.A.shape[:2]
    a, entries = np.ascontiguousarray(stack.A), list(np.ndindex(stack.D.shape[1:]))
    terms = np.zeros((len(entries), count, turns * n, 2), dtype=complex)
    errors = np.empty((len(entries), count))
    for (row, column), own, error in zip(entries, terms, errors, strict=True):
        b, c = map(np.ascontiguousarray, (stack.B[:, :, column], stack.C[:, row]))
        work = np.zeros((n + 2, n + 2)), np.zeros((n + 2, n + 2), dtype=complex), np.ones(n + 2)
        expand_steps(a, b, c, discrete, *work, own, np.zeros(count), error)
    poles, weights = terms.transpose(3, 1, 0, 2)
    # The kernel bounds the error of the step response, by terms with 1 / (rate_i |λ_j|).
    sizes, rates = np.abs(poles[:, 0]), _rates(poles[:, 0], discrete)
    total = _SAFETY * errors.sum(axis=0)
    factors = (sizes / rates).max(axis=1), (sizes / np.sqrt(rates)).max(axis=1)
    return _finished(poles, poles * weights, stack.D, total * factors[0], total * factors[1])


def by_parting_poles(stack: Matrices, discrete: bool) -> PoleResidue:
    """The same for systems with repeated poles. The errors are infinite for the others."""
    return by_schur_form(stack, discrete, _TURNS)


def _rates(poles: Array, discrete: bool) -> Array:
    """The distances of poles from the boundary of stability; 0 beyond it."""
    return np.maximum(1 - np.abs(1 + poles) if discrete else -poles.real, 0)


def _finished(poles: Array, residues: Array, d: Array, peak: Array, h2: Array) -> PoleResidue:
    peak = peak + 16 * EPS * np.abs(d).sum(axis=(1, 2))
    parts = (np.ascontiguousarray(part, dtype=complex) for part in (poles, residues, d))
    return PoleResidue(*parts, *(np.where(x < np.inf, x, np.inf) for x in (peak, h2)))
