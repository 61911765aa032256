"""Stacks of stable systems as sums of partial fractions, with bounds on the errors.

The bounds are those of `kernels.modal_errors` or of `eigenvectors`, widened so that they also
cover the errors of the reference path.
"""

from typing import NamedTuple

import numpy as np

from .._types import Array
from ..kernels.constants import EPS
from ..kernels.modal_errors import ENERGY, PEAK, ROOM
from ..kernels.schur_modes import TURNS, truncation
from .diagonal import DiagonalForms, Diagonaliser
from .eigenvectors import decay_rates, eigen_forms
from .statespace import Matrices

#: The safety factor of a first-order bound, and the roundings of each entry of A that it covers.
_SAFETY, _ROUNDINGS = 4, 3
#: The searches take squares of the poles and of their ratios, so these must lie in this range.
_SLOWEST, _FASTEST = 1e-70, 1e70
#: Squares of smaller responses would underflow, and pass for zero.
_LEAST_ERROR = 1e-140
#: Up to this order, balancing A gives bounds that are narrow enough, and costs less.
_FEW_STATES = 4


class PoleResidue(NamedTuple):
    """Responses ``through + Σ residue / (x - pole)``, where x is s, or else z - 1.

    `poles` and `residues` have the axes (system, entry, term), with the entries by rows. All
    entries of a system have the same poles.
    """

    poles: Array
    residues: Array
    through: Array
    #: Bounds on the H∞ and on the H2 norm of the error; infinite if the expansion is of no use.
    peak_errors: Array
    h2_errors: Array


def of_forms(forms: DiagonalForms, discrete: bool) -> PoleResidue:
    """The expansion of systems whose diagonal forms are at hand.

    With more outputs than inputs it is that of their transposes, which have the same norms and
    smaller Gram matrices.
    """
    peak, h2 = (ROOM * forms.response_errors(norm, discrete) for norm in (PEAK, ENERGY))
    b, c, d = forms.B, forms.C, forms.D
    if d.shape[1] > d.shape[2]:
        b, c, d = c.mT, b.mT, d.mT
    return _finished(forms.poles - discrete, _residues(b, c), d, peak, h2)


def by_diagonal_form(stack: Matrices, discrete: bool) -> PoleResidue:
    """The expansion of like systems whose poles are simple, in compiled code."""
    diagonalise = Diagonaliser.of(stack, discrete, evened=stack.A.shape[1] > _FEW_STATES)
    return of_forms(diagonalise(stack), discrete)


def by_parting_poles(stack: Matrices, discrete: bool) -> PoleResidue:
    """The same for real systems with repeated poles. The errors are infinite for the others."""
    forms, count = Diagonaliser.of(stack, discrete)(stack, TURNS), len(stack.A)
    poles, residues = forms.poles - discrete, _residues(forms.B, forms.C)
    strengths, rates = np.abs(residues).sum(axis=1), decay_rates(poles, discrete)
    errors = []
    for norm, gains in ((PEAK, 1 / rates), (ENERGY, 1 / np.sqrt(rates))):
        own = ROOM * forms.response_errors(norm, discrete)
        own += truncation(TURNS) * (strengths * gains).sum(axis=1)
        errors.append(own.reshape(count, TURNS).mean(axis=1))
    residues = residues.reshape(count, TURNS, *residues.shape[1:]).swapaxes(1, 2) / TURNS
    residues = residues.reshape(count, residues.shape[1], -1)
    return _finished(poles.reshape(count, -1), residues, stack.D, *errors)


def by_eigenvectors(stack: Matrices, discrete: bool) -> PoleResidue:
    """The expansion by LAPACK, whose bounds stay narrow for a stiff or quickly sampled system."""
    # The reference path works on A itself, and so rounds a discrete one on the scale of 1.
    entries = np.abs(stack.A) + discrete * np.eye(stack.A.shape[1])
    forms = eigen_forms(stack, discrete, _ROUNDINGS * EPS * entries)
    peak = _SAFETY * forms.response_errors(1 / forms.rates)
    h2 = _SAFETY * forms.response_errors(1 / np.sqrt(forms.rates))
    return _finished(forms.poles, _residues(forms.B, forms.C), stack.D, peak, h2)


def _residues(b: Array, c: Array) -> Array:
    """From B and C in modal states, with the axes (system, entry, term)."""
    return (c[:, :, None] * b.mT[:, None]).reshape(len(b), c.shape[1] * b.shape[2], b.shape[1])


def _finished(poles: Array, residues: Array, d: Array, peak: Array, h2: Array) -> PoleResidue:
    sizes = np.abs(poles)
    if not (sizes.min(initial=1) > _SLOWEST and sizes.max(initial=1) < _FASTEST):
        in_range = ((sizes > _SLOWEST) & (sizes < _FASTEST)).all(axis=1)
        peak, h2 = np.where(in_range, peak, np.inf), np.where(in_range, h2, np.inf)
    # The searches add D to the modes, and change charts, in a few roundings each.
    peak = peak + 16 * EPS * np.abs(d).sum(axis=(1, 2)) + _LEAST_ERROR
    poles = poles[:, None].repeat(residues.shape[1], axis=1)
    parts = (np.ascontiguousarray(part, dtype=complex) for part in (poles, residues, d))
    return PoleResidue(*parts, *(np.where(x < np.inf, x, np.inf) for x in (peak, h2)))
