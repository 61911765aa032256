"""Choosing the states of the inverse of a strictly proper system.

An output of relative degree r and its derivatives replace r of the states. Solving for those
divides by a minor of [C; CA; ...]. Where that minor vanishes the model is ill-posed, although the
inverse exists wherever the leading coefficient is not zero.
"""

from itertools import chain, combinations, islice

import numpy as np

from .._types import Array
from .arithmetic import SingularError, eliminate
from .lft import LFT
from .reduction import reduced

#: The most sets of states that are tried.
_MOST_CHOICES = 60
#: Two singular points that agree to this relative tolerance are one; multiple ones are inexact.
_SAME_POINT = 1e-3
#: A singular point further out than this many times `LFT.generic_point` is of no concern.
_FARTHEST = 1e5


def states_to_eliminate(derivatives: LFT) -> tuple[list[int], bool]:
    """States to solve for, and whether that is possible wherever the inverse exists.

    `derivatives` is the static map from [x; u] to [y; sy; ...; sʳy].
    """
    order, n = (size - 1 for size in derivatives.shape)
    lower = derivatives.take(range(order), range(n))
    pivots = eliminate(lower.direct, n)[1]
    leading = _inverted(derivatives.take([order], [n]))
    unavoidable = np.append(_singular_points(derivatives), _singular_points(leading))
    others = combinations(np.flatnonzero(lower.direct.any(axis=0)).tolist(), order)
    for states in islice(chain([pivots], others), _MOST_CHOICES):
        try:
            points = _singular_points(_inverted(lower.take(cols=states)))
        except SingularError:
            continue
        if _are_among(points, unavoidable):
            return list(states), True
    return pivots, False


def is_as_well_posed(system: LFT, other: LFT) -> bool:
    """Whether `system` is ill-posed only at values of the blocks where `other` is."""
    return _are_among(*(_singular_points(x.opened()) for x in (system, other)))


def _are_among(points: Array, others: Array) -> bool:
    return all((np.abs(others - x) <= _SAME_POINT * abs(x)).any() for x in points)


def _inverted(square: LFT) -> LFT:
    signals = range(square.shape[0])
    return reduced(square.exchanged(signals, signals))


def _singular_points(static: LFT) -> Array:
    """The complex multiples of the generic perturbation at which a system is ill-posed."""
    k = static.lines
    inverses = np.linalg.eigvals(static.generic_point()[:, None] * static.matrix[:k, :k])
    return 1 / inverses[np.abs(inverses) * _FARTHEST > 1]
