"""From the tree of an expression to the steps that give its response.

The tree is read as the user wrote it: no fraction is cleared, and no factor is paired. A leaf
that came from a connection remembers the steps of that connection, and not its operands' forms.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import zip_longest

import control as ct
import numpy as np

from .._types import Array
from ..lti.discretization import Bilinear
from ..models import steps
from ..models.plant_model import Annotations
from ..models.steps import Closure, Setting, Step
from ..models.written import Written
from ..uncertainty.block import Block
from ..uncertainty.space import Space
from ..uncertainty.vector import RealVector
from . import fractions, nodes
from .determinant import Determinant
from .forms import Form
from .layout import draft
from .lft import entry_key
from .nodes import Leaf, Node, Product, Sum

#: A polynomial above this `Node.size` comes from clearing, and is slow to realise.
_LARGEST_FACTOR = 60


def written(node: Node, blocks: Mapping[str, Block]) -> Written:
    """What a model keeps of an expression."""
    return _written(steps_of(node), node.shape, blocks)


def annotations_of(sys: ct.LTI, space: Space) -> Annotations:
    """What the model of an M–Δ form keeps of M, if that is not given by its matrices anyway."""
    (rows, cols), keys = space.shape, keys_of(space)
    outer = sys.noutputs - cols, sys.ninputs - rows
    if not (isinstance(sys, ct.TransferFunction) and all(outer)):
        return Annotations()
    if any(map(np.iscomplexobj, [*sys.num_array.flat, *sys.den_array.flat])):
        return Annotations()
    blocks = dict(zip(keys, space.blocks, strict=True))
    whole = closed_by(plain_transfer_matrix(sys.num_array, sys.den_array), sys.shape, blocks)
    positions = {key: k for k, key in enumerate(keys)}
    return Annotations(positions, written=_written(whole, outer, blocks))


def keys_of(space: Space) -> list[str]:
    """The key by which the algebra knows each block of an M–Δ form."""
    keys: dict[str, None] = {}
    for block in space.blocks:
        key = block.identity
        while key in keys:  # As in [RealScalar()] * 3, which is three quantities.
            key += "'"
        keys[key] = None
    return list(keys)


def _written(whole: Step, shape: tuple[int, int], blocks: Mapping[str, Block]) -> Written:
    entries = {
        entry_key(key, k): (key, k)
        for key, block in blocks.items()
        if isinstance(block, RealVector)
        for k in range(block.size)
    }
    return Written(whole, shape, dict(blocks), entries)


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
    product = factors[0] if len(factors) == 1 else Step(steps.product, *factors)
    for form in _dropped(node):
        states = range(form.system.states)
        state_matrix = closure(Form(form.system.opened().take(states, states)))
        product = Step(steps.Cleared(state_matrix), product)
    return product


def matrix_of(shape: tuple[int, ...], entries: Sequence[Node]) -> Step:
    """The steps of a matrix whose scalar entries are listed row by row."""
    parts = [(steps_of(x), k // shape[1], k % shape[1]) for k, x in enumerate(entries)]
    return steps.placed(shape, parts)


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
        return self.steps(setting._replace(x=s, is_discrete=False))


def substituted(node: Node, rule: Bilinear) -> Step:
    """The steps of a continuous node, as a function of z."""
    return Step(Substituted(steps_of(node), rule), width=steps_of(node).width)


def held(sampled: Form, node: Node, continuous: Form) -> Step:
    """The steps of the form `sampled`, which was made from the `continuous` form of a node."""
    rule = steps.Held(closure(continuous), steps_of(node), continuous.system.nominal_poles())
    return Step(rule, closure(sampled))


def closed_by(sys: Step, shape: tuple[int, int], blocks: Mapping[str, Block]) -> Step:
    """The steps of an M–Δ form: M22 + M21 Δ (I - M11 Δ)⁻¹ M12, for M = `sys` of some `shape`."""
    parts, rows, cols = [], 0, 0
    for key, block in blocks.items():
        unit, copies = block.unit()
        value = Step(steps.BlockValue(key), width=max(unit.shape))
        for _ in range(copies):
            parts.append((value, rows, cols))
            rows, cols = rows + unit.shape[0], cols + unit.shape[1]
    if not parts:
        return sys
    z, y, w, u = range(cols), range(cols, shape[0]), range(rows), range(rows, shape[1])
    delta = steps.placed((rows, cols), parts)
    difference = steps.constant(np.eye(cols)) - steps.selected(sys, z, w) @ delta
    read = Step(steps.solution, difference, steps.selected(sys, z, u))
    return steps.selected(sys, y, u) + steps.selected(sys, y, w) @ delta @ read


def _dropped(product: Product) -> Iterator[Form]:
    """Systems with the poles that a fraction divides out."""
    for divisor, factor in fractions.divided_out(product):
        if isinstance(factor, Determinant) and not factor.is_numerator:
            yield factor.form
        elif factor.has_given_states or factor.size > _LARGEST_FACTOR:
            yield draft(divisor)  # It has these poles among its own.
        else:
            yield draft(Product(1.0, below=[factor]))


def _reciprocal(node: Node) -> Step:
    if "reciprocal" not in node.memo:
        node.memo["reciprocal"] = steps.inverse(steps_of(node))
    return node.memo["reciprocal"]
