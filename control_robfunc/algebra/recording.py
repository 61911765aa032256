"""From the tree of an expression to the steps that give its response.

The tree is read as the user wrote it: no fraction is cleared, and no factor is paired. A leaf
that came from a connection remembers the steps of that connection, and not its operands' forms.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np

from .._types import Array
from ..lti.discretization import Bilinear
from ..models import steps
from ..models.steps import Closure, Setting, Step
from ..models.written import Written
from ..uncertainty.block import Block
from ..uncertainty.vector import RealVector
from . import nodes
from .forms import Form
from .lft import entry_key
from .nodes import Leaf, Node, Product, Sum


def written(node: Node, blocks: Mapping[str, Block]) -> Written:
    """What a model keeps of an expression."""
    entries = {
        entry_key(key, k): (key, k)
        for key, block in blocks.items()
        if isinstance(block, RealVector)
        for k in range(block.size)
    }
    return Written(steps_of(node), node.shape, dict(blocks), entries)


@nodes.memoised
def steps_of(node: Node) -> Step:
    """The steps that give the response of a node."""
    if isinstance(node, Leaf):
        return node.steps or closure(node.form)
    if isinstance(node, Sum):
        return Step(steps.total, *map(steps_of, node.children))
    assert isinstance(node, Product)
    # In turns, the factors above and below the line keep a long product within range.
    pairs = zip_longest(map(steps_of, node.above), map(_reciprocal, node.below))
    factors = [factor for pair in pairs for factor in pair if factor]
    if node.gain != 1 or not factors:
        factors.append(steps.constant(node.gain))
    return factors[0] if len(factors) == 1 else Step(steps.product, *factors)


def matrix_of(shape: tuple[int, ...], entries: Sequence[Node]) -> Step:
    """The steps of a matrix whose scalar entries are listed row by row."""
    corners = np.ndindex(shape)
    return steps.placed(shape, [(steps_of(x), *at) for x, at in zip(entries, corners, strict=True)])


def plain_transfer_matrix(nums: Array, dens: Array) -> Step:
    """The steps of ``nums / dens``, for two object arrays of coefficients."""
    tops, bottoms = ([nodes.polynomial(own) for own in side.flat] for side in (nums, dens))
    ratios = list(map(nodes.times, tops, map(nodes.reciprocal, bottoms)))
    return matrix_of(nums.shape, ratios)


def closure(form: Form) -> Step:
    """The response of a form, for a system that was given in no other way."""
    static, copies, line = form.system.opened(), [], 0
    while line < static.lines:
        copies.append(static.tags[line])
        line += static.tags[line].side
    rule = Closure(static.matrix, tuple(copies), form.system.states, form.degree)
    return Step(rule, width=max(static.matrix.shape))


@dataclass(frozen=True, eq=False)
class Substituted:
    """The rule of continuous `steps` under a bilinear map, dynamic blocks included."""

    steps: Step
    rule: Bilinear

    def __call__(self, setting: Setting) -> Array:
        z, alpha = setting.x, self.rule.alpha
        s = (z - 1) / (self.rule.step * (alpha * z + 1 - alpha))
        return self.steps(setting._replace(x=s))


def substituted(node: Node, rule: Bilinear) -> Step:
    """The steps of a continuous node, as a function of z."""
    return Step(Substituted(steps_of(node), rule), width=steps_of(node).width)


def _reciprocal(node: Node) -> Step:
    if "reciprocal" not in node.memo:
        node.memo["reciprocal"] = steps.inverse(steps_of(node))
    return node.memo["reciprocal"]
