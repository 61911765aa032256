"""Choosing among the realisations of a scalar tree by their accuracy, while a model is built.

A state-space model gives a gain that is far below its terms as a small difference of large
numbers. Plain complex arithmetic on the tree, one frequency at a time, does not. This test is
kept cheap, since every closed loop pays for it. `models.stand_in` checks the finished model.

The tree's own relative error e is carried along to first order: a product has the sum of the e of
its factors, and a sum of terms vₖ has Σ |vₖ| eₖ / |Σ vₖ|. Ten times that is forgiven.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._types import Array
from ..kernels.constants import EPS
from . import nodes
from .cascade import LOW_DEGREE
from .common_factors import roots
from .forms import Form
from .nodes import Leaf, Node, Product

#: The relative error that is let pass.
TOLERANCE = 1e-5
#: The most test points, and the most lines of a form that is tested.
_POINTS, _LINES = 8, 400
#: A gain below this fraction of the peak is held only to the error that is allowed there.
_DEPTH = 1e-9
#: A pole that rounding can move this far past the boundary, relatively, is not just on it.
_PAST = 1e-3


class Values(NamedTuple):
    """A response at the test points, and an estimate of its own relative error."""

    value: Array
    error: Array


def points_for(form: Form, is_discrete: bool) -> Array:
    """Points that span the sizes of the poles, and keep away from the stable ones."""
    if not 0 < form.system.states <= form.system.lines <= _LINES:
        return np.zeros(0)
    sizes = np.abs(form.system.nominal_poles() - is_discrete)
    sizes = sizes[sizes > EPS * max(sizes.max(), is_discrete)]
    low, high = np.log10([sizes.min(), sizes.max()]) if sizes.size else (0.0, 0.0)
    count = min(_POINTS, 2 + int(high - low))
    return is_discrete + 10 ** np.linspace(low, high, count) * (0.4 + 0.8j)


def relative_error(form: Form, expected: Values, points: Array) -> float:
    """The largest error of a scalar form that the error of `expected` does not explain."""
    with np.errstate(all="ignore"):
        size = np.abs(expected.value)
        difference = np.abs(_response(form, points).value - expected.value)
        excess = difference - 10 * expected.error * size
        ratios = excess / np.maximum(size, _DEPTH * size.max(where=size < np.inf, initial=0.0))
    return float(ratios.max(where=np.isfinite(ratios), initial=0.0))


def unresolved_degree(trees: Sequence[Node], is_discrete: bool) -> int:
    """The degree of a long denominator whose rounding can decide its stability, or else 0.

    The expression itself is then in doubt, so no comparison with it would show the fault.
    """
    products = (x for x in nodes.descendants(trees) if isinstance(x, Product))
    for factor in (factor for product in products for factor in product.below):
        if factor.coefficients is None or factor.size <= LOW_DEGREE:
            continue
        own, poles = factor.coefficients, roots(factor)
        if is_discrete:
            points = (1 + _PAST) * np.exp(1j * np.angle(poles))
        else:
            points = (_PAST + 1j) * poles.imag[poles.imag > 0]
        # Horner's scheme in 1 / s does not overflow where that in s would.
        for side, at in (own, points[abs(points) <= 1]), (own[::-1], 1 / points[abs(points) > 1]):
            if (np.abs(np.polyval(side, at)) < EPS / 2 * np.polyval(abs(side), abs(at))).any():
                return factor.size
    return 0


def evaluated(root: Node, points: Array) -> Values:
    """A scalar expression at the points, with the blocks at `LFT.generic_point`."""
    done: dict[bytes, Values] = {}
    with np.errstate(all="ignore"):
        for node in nodes.descendants([root]):
            done[node.key] = _evaluated(node, [done[child.key] for child in node.children], points)
    return done[root.key]


def _evaluated(node: Node, parts: list[Values], points: Array) -> Values:
    if isinstance(node, Leaf):
        if node.is_static and "value" not in node.memo:
            node.memo["value"] = _response(node.form, np.ones(1))
        return node.memo.get("value") or _response(node.form, points)
    if isinstance(node, Product):
        value = np.full(1, node.gain)
        for k, part in enumerate(parts):
            value = value * part.value if k < len(node.above) else value / part.value
        return Values(value, sum((part.error for part in parts), np.full(1, EPS)))
    value = np.asarray(sum(part.value for part in parts))
    return Values(value, sum(np.abs(part.value) * part.error for part in parts) / np.abs(value))


def _response(form: Form, points: Array) -> Values:
    """The response as an analysis finds it: Δ is closed first, which can itself lose digits."""
    n, static = form.system.states, form.system.opened()
    packed = static.matrix
    for value in static.generic_point():
        # With no choice of pivots, the rounding errors do not depend on the units of the lines.
        gain = value / (1 - value * packed[0, 0])
        packed = packed[1:, 1:] + packed[1:, :1] * (gain * packed[0, 1:])
    signals = points[:, None] ** np.arange(form.degree + 1)
    if n:
        shifted = points[:, None, None] * np.eye(n) - packed[:n, :n]
        states = _solve(shifted, packed[:n, n:] @ signals[:, :, None])
        signals = np.concatenate([states[:, :, 0], signals], axis=1)
    total = signals @ packed[n]
    return Values(total, EPS * (np.abs(signals) @ np.abs(packed[n])) / np.abs(total))


def _solve(matrices: Array, right: Array) -> Array:
    """With a step of refinement, elimination is as accurate as the entries, however scaled."""
    try:
        first = np.linalg.solve(matrices, right)
        return first + np.linalg.solve(matrices, right - matrices @ first)
    except np.linalg.LinAlgError:
        return np.full(right.shape, np.nan)
