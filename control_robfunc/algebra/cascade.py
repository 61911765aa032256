"""Pairing the numerators of a product with its denominators.

A numerator that follows denominators of at least its own degree only reads their states. Which
ones it follows matters twice. Slow zeros behind fast poles give the low-frequency gain as a
small difference of large numbers; and a numerator that reaches back through an uncertain
denominator needs further copies of its parameters.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from .._types import Array
from ..lti.balancing import state_scales
from ..lti.realization.companion import newton_polygon
from ..lti.statespace import Matrices
from . import limits
from .forms import Form, remembered
from .lft import LFT

#: A longer product is joined by halves, so that the work does not grow with its cube.
_LONG_CHAIN = 32
#: LAPACK's balancing is left as it is if the entries of A lie within this factor.
_UNEVEN = 2.0**60
#: Above this degree it stalls on the chain of integrators in a companion matrix.
LOW_DEGREE = 12


class Section(NamedTuple):
    """A proper factor, and the degree of numerator that it is known to have room for."""

    form: Form
    room: int


def in_series(chain: Sequence[Form]) -> Form:
    """The product of factors that are listed in the order of the signal flow."""
    limits.check_states(sum(form.system.states for form in chain))
    if len(chain) > _LONG_CHAIN:
        chain = [in_series(chain[: len(chain) // 2]), in_series(chain[len(chain) // 2 :])]
    return reduce(lambda first, second: second @ first, chain)


def cascades(sections: list[Section], numerators: list[Form]) -> list[list[Form]]:
    """Ways to put them in a chain, the most accurate first. Unpaired numerators come last."""
    if not numerators or sum(section.room > 0 for section in sections) < 2:
        return [_paired(sections, numerators, lambda *pair: 0)]
    return [_paired(sections, numerators, rank) for rank in (_distance, _certain_first)]


@remembered
def balanced(form: Form) -> Form:
    """The same system, with its states scaled by powers of two to even out the nominal A.

    A companion matrix spans many orders of magnitude, and python-control evaluates it as it is.
    """
    if (n := form.system.states) < 2:
        return form
    return _rescaled(form, _exponents(Matrices.split(form.system.opened().direct, n)))


def graded(inverse: Form, divisor: Form) -> Form:
    """The inverse of a scalar, with its states scaled by the roots if that is a long polynomial."""
    if divisor.degree <= LOW_DEGREE or divisor.system.states:
        return inverse
    coefficients = divisor.system.direct[:, ::-1]
    return _rescaled(inverse, -newton_polygon(coefficients / coefficients[0, 0])[0, :-1])


def _rescaled(form: Form, exponents: Array) -> Form:
    """The same system, with each state in units of a power of two."""
    static, n = form.system.opened(), form.system.states
    shifts = np.zeros(max(static.matrix.shape), dtype=np.int32)
    shifts[static.lines : static.lines + n] = exponents
    rows, cols = static.matrix.shape
    matrix = np.ldexp(static.matrix, shifts[:cols] - shifts[:rows, None])
    return Form(LFT(matrix, static.tags).closed(n), form.degree, is_reduced=form.is_reduced)


def _exponents(system: Matrices) -> Array:
    """LAPACK's balancing, mended where it lets one group of states drive the next by 1e-40.

    It evens out only the entries that lie on cycles. In a closed loop the others do too, and from
    so far off it then fails to balance them. Beside a long companion matrix, far less is too far.
    """
    scale = state_scales(system.A)
    a = np.abs(system.A) * (scale / scale[:, None])
    is_even = a.max() / _UNEVEN <= a.min(where=a > 0, initial=np.inf)
    if is_even and len(a) <= LOW_DEGREE:
        return np.log2(scale)
    # SciPy numbers the groups so that each is driven only by earlier ones.
    count, groups = connected_components(csr_array(system.A != 0), connection="strong")
    within = groups[:, None] == groups
    if np.bincount(groups).max() > LOW_DEGREE:
        scale = state_scales(system.A * within)
    elif is_even:
        return np.log2(scale)
    with np.errstate(divide="ignore"):
        x, logs, b, c = (np.log2(np.abs(part)) for part in (scale, *system[:3]))
    speed = (logs + x - x[:, None]).max(where=within, initial=-np.inf)
    for own in groups == np.arange(count)[:, None]:
        drive = (logs[own][:, ~own] + x[~own] - x[own, None]).max(initial=-np.inf)
        if min(speed, drive) > -np.inf:
            x[own] += np.rint(drive - speed)
    fed, read = (b - x[:, None]).max(), (c + x).max()
    return x + (fed - read) // 2 if min(fed, read) > -np.inf else x


def _paired(
    sections: list[Section], numerators: list[Form], rank: Callable[[Form, Form], Any]
) -> list[Form]:
    left_over = []
    for numerator in sorted(numerators, key=lambda form: -form.degree):
        free = [section for section in sections if section.room]
        free.sort(key=lambda section: rank(section.form, numerator))
        room = np.cumsum([0, *(section.room for section in free)]) - numerator.degree
        if room[-1] < 0:
            left_over.append(numerator)
            continue
        chosen = free[: np.argmax(room >= 0)]
        form = in_series([*(section.form for section in chosen[::-1]), numerator])
        sections = [section for section in sections if all(section is not x for x in chosen)]
        sections.append(Section(form, int(room[len(chosen)])))
    return sorted((section.form for section in sections), key=_place) + left_over


@remembered
def _place(section: Form) -> tuple[bool, int]:
    """Where a section goes in the chain.

    At the end, an integrator is split off exactly by LAPACK's permutations. And after the
    certain sections, derivatives of the output need no further copies of a block.
    """
    return not section.system.nominal_poles().all(), -_uncertainty(section)


@remembered
def _distance(section: Form, numerator: Form) -> float:
    """The mean distance from the nominal poles of one to the nominal zeros of the other."""
    poles = section.system.nominal_poles()
    zeros = np.roots(numerator.system.direct[0, ::-1])
    return float(np.abs(poles[:, None] - zeros).mean()) if zeros.size else 0.0


def _certain_first(section: Form, numerator: Form) -> tuple[int, float]:
    return _uncertainty(section), _distance(section, numerator)


def _uncertainty(form: Form) -> int:
    return form.system.lines - form.system.states
