"""A matrix of uncertain transfer functions, realised without duplicate poles.

Feedback cannot move a pole that is a duplicate of another. Entries of one column can share the
states of equal denominators if their numerators come last, and entries of one row if they come
first.
"""

from collections.abc import Sequence
from dataclasses import replace

import control as ct
import numpy as np

from .._types import Array
from ..lti.realization.realize import realize
from ..lti.statespace import is_discrete
from . import forms
from .expression import Expression, divide, joined
from .forms import Form
from .layout import draft
from .lft import LFT
from .nodes import Leaf, Product
from .ordering import Layout, cost
from .recording import matrix_of
from .reduction import reachable_part, reduced

#: A pole this close to the stability boundary, relative to the largest pole, is not stable.
_ON_BOUNDARY = 1e-7


def transfer_matrix(nums: Array, dens: Array) -> Expression:
    """The system ``nums / dens``, for two object arrays of polynomial expressions."""
    shape = nums.shape
    ratios = list(map(divide, nums.flat, dens.flat))
    result = joined(ratios, Product(0.0))
    roots = [ratio.node for ratio in ratios]

    def matrix(entries: Sequence[Form]) -> Form:
        located = [(entry, k // shape[1], k % shape[1]) for k, entry in enumerate(entries)]
        return forms.assemble(np.zeros(shape), located)

    # Each entry alone is reachable, or in its dual form observable. So the first pass over a
    # candidate merges poles between entries, and never drops one that a zero cancels.
    candidates = []
    for mirrored in (False, True):
        layout = Layout(roots, gains_first=False, mirrored=mirrored)
        entries = [layout.form(root) for root in roots]
        whole = matrix(entries)
        candidates.append(Form(reduced(_merge_columns(whole.system)), whole.degree))
        if not whole.degree and all(tag.side == 1 for tag in whole.system.tags):
            duals = matrix([Form(entry.system.transposed) for entry in entries])
            candidates.append(Form(reduced(_merge_rows(duals.system))))
    if whole.degree:
        return replace(result, node=Leaf(min(candidates, key=cost), matrix_of(shape, roots)))

    needed = realize(ct.tf(_at_generic_values(nums), _at_generic_values(dens))).A
    merged = [Form(_merge_rows(_merge_columns(form.system))) for form in candidates]
    candidates += [form for form in merged if form.system.states >= len(needed)]
    best = min(candidates, key=cost)
    if best.system.states > len(needed):
        discrete = is_discrete(result.dt)
        if _unstable(best.system.generic().A, discrete) > _unstable(needed, discrete):
            raise ValueError(
                f"this matrix of uncertain transfer functions has {len(needed)} poles, but no "
                f"realisation with fewer than {best.system.states} was found, and feedback could "
                "not move the duplicates that are unstable. Give the plant by rf.ss, or as a "
                "product of factors."
            )
    return replace(result, node=Leaf(best, matrix_of(shape, roots)))


def _merge_columns(system: LFT) -> LFT:
    return reachable_part(system, merge_states=True)


def _merge_rows(system: LFT) -> LFT:
    return _merge_columns(system.transposed).transposed


def _at_generic_values(polynomials: Array) -> list[list[Array]]:
    return [[draft(x.node).system.generic().D[0, ::-1] for x in row] for row in polynomials]


def _unstable(state_matrix: Array, discrete: bool) -> int:
    poles = np.linalg.eigvals(state_matrix)
    excess = np.abs(poles) - 1 if discrete else poles.real
    return int(np.sum(excess >= -_ON_BOUNDARY * np.abs(poles).max(initial=0)))
