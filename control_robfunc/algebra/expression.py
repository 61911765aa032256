"""Expressions, and the operations on them with their checks.

Sizes, broadcasting and time bases follow python-control.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import reduce
from operator import matmul
from typing import Any

import control as ct
import numpy as np

from .._types import Array, Timebase
from .._warnings import warn
from ..lti.statespace import is_discrete
from ..models import steps
from ..models.steps import Step
from ..uncertainty.block import Block
from ..uncertainty.placeholder import ResponseBlock
from . import forms, fractions, hidden_modes, limits, nodes
from .arithmetic import SingularError
from .averages import with_averages
from .chains import evened
from .forms import Form
from .history import History, remembered
from .layout import draft, smallest
from .lft import STATE
from .nodes import Leaf, Node, Product
from .recording import steps_of
from .reduction import is_nominally_zero


@dataclass(frozen=True, eq=False)
class Expression:
    """A tree with its time base, and one copy of each block in the order of first appearance."""

    node: Node
    blocks: Mapping[str, Block] = field(default_factory=dict)
    dt: Timebase = None
    #: The matrices such as I + L whose inverses are factors of this one.
    divisors: tuple[Form, ...] = ()
    #: How it was made, if it holds a Padé approximation.
    history: History = ()

    @property
    def shape(self) -> tuple[int, int]:
        return self.node.shape

    @property
    def is_scalar(self) -> bool:
        return self.shape == (1, 1)

    @property
    def size(self) -> str:
        """Outputs by inputs, for messages."""
        return "{}x{}".format(*self.shape)


def constant(matrix: Array) -> Expression:
    """A constant matrix."""
    return Expression(Product(matrix.item()) if matrix.size == 1 else Leaf(forms.constant(matrix)))


def joined(operands: Sequence[Expression], node: Node) -> Expression:
    """`node`, with the blocks and the time base of the operands that it was made of."""
    blocks = dict(operands[0].blocks) if operands else {}
    for operand in operands[1:]:
        for key, block in operand.blocks.items():
            known = blocks.setdefault(key, block)
            if known is not block and repr(known) != repr(block) and block.is_named:
                raise ValueError(
                    f"two different blocks have the name {block.name!r}: {known!r} and {block!r}. "
                    "Rename one, or use the same object in both places."
                )
    limits.check_blocks(len(blocks))
    return Expression(node, blocks, common_timebase([operand.dt for operand in operands]))


def common_timebase(timebases: Sequence[Timebase]) -> Timebase:
    common = None
    for dt in timebases:
        try:
            common = ct.common_timebase(common, dt)
        except ValueError:
            raise ValueError(
                f"mixed time bases: the timebase dt={common} does not go with dt={dt}. "
                "Discretise or resample the plain systems first."
            ) from None
    return common


def realised(
    operands: Sequence[Expression],
    combine: Callable[..., Form],
    record: Callable[..., Step] | None = None,
    meaning: Node | None = None,
) -> Expression:
    """The expression ``combine(*forms of the operands)``.

    Its response is ``record(*steps of the operands)``, and that of the tree `meaning`.
    """
    checked = joined(operands, Product(0.0))
    roots = [operand.node for operand in operands]
    form = smallest(roots, combine, is_discrete=is_discrete(checked.dt), meaning=meaning)
    return replace(
        checked, node=Leaf(evened(form), record(*map(steps_of, roots)) if record else None)
    )


def form_of(expression: Expression) -> Form:
    """The best realisation of an expression. It is kept, since one plant may serve many loops."""
    node, discrete = expression.node, is_discrete(expression.dt)
    if ("form", discrete) not in node.memo:
        form = smallest([node], lambda form: form, is_discrete=discrete)
        # A lone state-space model keeps the units of its states.
        node.memo["form", discrete] = form if isinstance(node, Leaf) else evened(form)
    return node.memo["form", discrete]


@remembered
def add(left: Expression, right: Expression) -> Expression:
    """The sum. A scalar is added to every entry of a matrix."""
    if left.is_scalar and right.is_scalar:
        return joined([left, right], nodes.plus([left.node, right.node]))
    _check_for_identity(left, right)
    _check_for_identity(right, left)
    if left.is_scalar:
        left = realised([constant(np.ones(right.shape)), left], _series, matmul)
    if right.is_scalar:
        right = realised([constant(np.ones(left.shape)), right], _series, matmul)
    if left.shape != right.shape:
        raise ValueError(
            f"the sizes do not match: cannot add a {left.size} and a {right.size} system"
        )
    return realised([left, right], forms.total, Step.__add__)


def negate(operand: Expression) -> Expression:
    return multiply(Expression(Product(-1.0)), operand)


def subtract(left: Expression, right: Expression) -> Expression:
    return add(left, negate(right))


@remembered
def multiply(left: Expression, right: Expression) -> Expression:
    """The series connection. A scalar acts on every channel of a matrix."""
    if left.is_scalar and right.is_scalar:
        product = nodes.times(left.node, right.node)
        result = joined([left, right], product)
        hidden_modes.check_fraction(product, is_discrete(result.dt))
        return Expression(*with_averages(product, result.blocks), result.dt)
    if not (left.is_scalar or right.is_scalar) and left.shape[1] != right.shape[0]:
        raise ValueError(
            f"the sizes do not match: in a product the {left.size} system on the left has "
            f"{left.shape[1]} inputs, but the {right.size} system on the right has "
            f"{right.shape[0]} outputs"
        )
    combine: Callable[..., Form] = _series
    if _is_transfer_function(left.node) and right.node.is_static:
        combine = forms.scaled
    elif _is_transfer_function(right.node) and left.node.is_static:
        combine = lambda matrix, scalar: forms.scaled(scalar, matrix)  # noqa: E731
    result = realised([left, right], combine, matmul)
    for one, other in ((left, right), (right, left)):
        if one.is_scalar:
            scalar = nodes.as_product(one.node)
            hidden_modes.check_scaled_matrix(scalar, other.node, is_discrete(result.dt))
        for divisor in one.divisors:
            hidden_modes.check_matrix(divisor, draft(other.node), is_discrete(result.dt))
    return replace(result, divisors=left.divisors + right.divisors)


@remembered
def divide(left: Expression, right: Expression) -> Expression:
    if not (left.is_scalar and right.is_scalar):
        return multiply(left, invert(right))
    joint = joined([left, right], Product(0.0))
    with explained(
        f"division by something whose nominal value is zero{_involving(right)}. In a polynomial "
        "in s or z, the same goes for the leading coefficient: the nominal system must have the "
        "order of the perturbed ones." + _acausal(right)
    ):
        divisor = nodes.as_product(right.node)
        if divisor.gain == 0:
            raise SingularError
        top = nodes.as_product(left.node)
        if hidden_modes.hides_unstable_pole(top, divisor, is_discrete(joint.dt)):
            quotient = nodes.times(top, nodes.reciprocal(divisor))
        else:
            quotient = fractions.divided(left.node, divisor)
        if quotient.has_fraction and divisor.has_poles:
            draft(quotient)
        else:
            for factor in divisor.above:
                draft(Product(1.0, below=[factor]))
    hidden_modes.check_fraction(quotient, is_discrete(joint.dt))
    return Expression(*with_averages(quotient, joint.blocks), joint.dt)


@remembered
def invert(operand: Expression) -> Expression:
    if operand.shape[0] != operand.shape[1]:
        raise ValueError(f"cannot divide by a {operand.size} system: it is not square")
    if operand.is_scalar:
        return divide(Expression(Product(1.0)), operand)
    with explained(
        f"division by a {operand.size} system whose nominal value is zero or singular at "
        "infinite frequency: its feedthrough, or its leading coefficient, has no inverse"
        + _acausal(operand)
    ):
        result = realised([operand], forms.inverse, lambda x: steps.inverse(x, operand.shape[0]))
    divisor = draft(operand.node)
    return replace(result, divisors=() if divisor.degree else (divisor,))


@remembered
def power(base: Expression, exponent: int) -> Expression:
    if base.shape[0] != base.shape[1]:
        raise ValueError(f"cannot raise a {base.size} system to a power: it is not square")
    if abs(exponent) > limits.MAX_POWER:
        raise ValueError(f"the exponent {exponent} is too large: the limit is {limits.MAX_POWER}")
    if exponent == 0:
        return joined([base], constant(np.eye(base.shape[0])).node)
    factor = invert(base) if exponent < 0 else base
    if abs(exponent) * factor.node.size > limits.MAX_REPEATS:
        form = draft(factor.node)
        copies = [len(own) for tag, own in form.system.lines_by_tag.items() if tag != STATE]
        limits.check_states(abs(exponent) * max(form.system.states, form.degree))
        limits.check_delta(abs(exponent) * sum(copies))
        limits.check_repeats(abs(exponent) * max(copies, default=0))
    product = reduce(multiply, [replace(factor, divisors=())] * abs(exponent))
    return replace(product, divisors=factor.divisors)


@remembered
def select(operand: Expression, rows: Sequence[int], cols: Sequence[int]) -> Expression:
    """Some outputs and inputs. Every state stays, as in python-control."""
    return realised(
        [operand], lambda form: form.take(rows, cols), lambda x: steps.selected(x, rows, cols)
    )


@remembered
def append(operands: Sequence[Expression]) -> Expression:
    return realised(operands, lambda *parts: forms.diagonal(parts), _side_by_side(operands))


@remembered
def assembled(shape: Sequence[int], parts: Sequence[tuple[Expression, int, int]]) -> Expression:
    """A matrix with each ``(part, row, col)`` in its place, and zeros elsewhere."""

    def located(entries: Sequence[Any]) -> list[tuple[Any, int, int]]:
        return [(entry, row, col) for entry, (_, row, col) in zip(entries, parts, strict=True)]

    return realised(
        [part for part, _, _ in parts],
        lambda *entries: forms.assemble(np.zeros(shape), located(entries)),
        lambda *entries: steps.placed(shape, located(entries)),
    )


@remembered
def with_states(packed: Expression, states: int) -> Expression:
    """The system of the static matrix ``[[A, B], [C, D]]``."""
    form = Form(draft(packed.node).system.closed(states))
    response = steps.with_states(steps_of(packed.node), packed.shape, states)
    return replace(packed, node=Leaf(form, response))


@remembered
def feedback(forward: Expression, backward: Expression, sign: float) -> Expression:
    """``forward (I - sign backward forward)⁻¹``."""
    p, m = forward.shape
    if backward.is_scalar and backward.node.is_static and p == m > 1:
        backward = multiply(backward, constant(np.eye(m)))
    if backward.shape != (m, p):
        raise ValueError(
            f"the sizes do not match: feedback around a {forward.size} system must be {m}x{p}, "
            f"but it is {backward.size}"
        )
    wiring = np.zeros((m + p, p + m))
    wiring[:m, p:], wiring[m:, :p] = sign * np.eye(m), np.eye(p)

    def close(first: Form, second: Form) -> Form:
        if first.degree or second.degree:
            returned = forms.constant(-sign * np.eye(m)) @ second
            return forms.loop(first, returned, forms.constant(np.eye(m)))
        return forms.connect([first, second], wiring, np.eye(m + p, m), np.eye(p, 2 * (p + m)))

    def record(first: Step, second: Step) -> Step:
        difference = steps.constant(np.eye(m)) + steps.constant(-sign) @ second @ first
        return first @ steps.inverse(difference, m)

    meaning = None
    if forward.is_scalar:
        difference = nodes.Sum([Product(1.0), Product(-sign, [forward.node, backward.node])])
        meaning = Product(1.0, [forward.node], [difference])
    with explained(
        "the feedback loop is ill-posed at the nominal values: I - sign * D2 * D1 is singular, "
        "or a leading coefficient of an improper operand is"
    ):
        return realised([forward, backward], close, record, meaning)


@remembered
def connect(
    operands: Sequence[Expression], wiring: Array, inputs: Array, outputs: Array
) -> Expression:
    """Close ``u = wiring @ y + inputs @ r`` around the operands, and read ``outputs @ [y; u]``."""

    def close(*parts: Form) -> Form:
        for k, part in enumerate(parts):
            if part.degree:
                raise ValueError(
                    f"system {k} of the interconnection is improper, by {part.degree} in degree; "
                    "multiply it into its neighbour first, or add a fast pole"
                )
        return forms.connect(parts, wiring, inputs, outputs)

    def record(*parts: Step) -> Step:
        whole, (m, p) = _side_by_side(operands)(*parts), wiring.shape
        difference = steps.constant(np.eye(m)) + steps.constant(-wiring) @ whole
        read = steps.constant(outputs[:, :p]) @ whole + steps.constant(outputs[:, p:])
        return read @ Step(steps.solution, difference, steps.constant(inputs))

    with explained(
        "the interconnection is ill-posed at the nominal values: it has an algebraic loop with "
        "no solution"
    ):
        return realised(operands, close, record)


def star(upper: Expression, lower: Expression, nu: int, ny: int) -> Expression:
    """Redheffer's product: `lower` reads the last `ny` outputs and drives the last `nu` inputs."""
    (p, m), (q, r) = upper.shape, lower.shape
    wiring = np.zeros((m + r, p + q))
    wiring[m - nu : m, p : p + nu], wiring[m : m + ny, p - ny : p] = np.eye(nu), np.eye(ny)
    inputs = np.delete(np.eye(m + r), np.s_[m - nu : m + ny], axis=1)
    outputs = np.delete(np.eye(p + q, p + q + m + r), np.s_[p - ny : p + nu], axis=0)
    return connect([upper, lower], wiring, inputs, outputs)


@contextmanager
def explained(reason: str) -> Iterator[None]:
    """Turn equations that cannot be solved into an error that says what the user did."""
    try:
        yield
    except SingularError:
        raise SingularError(reason) from None


def _side_by_side(operands: Sequence[Expression]) -> Callable[..., Step]:
    corners = np.cumsum([(0, 0), *(operand.shape for operand in operands)], axis=0).tolist()
    return lambda *parts: steps.placed(
        corners[-1], [(part, *corners[k]) for k, part in enumerate(parts)]
    )


def _series(second: Form, first: Form) -> Form:
    for scalar, matrix in ((second, first), (first, second)):
        is_gain = scalar.shape == (1, 1) and not (scalar.degree or scalar.system.states)
        if is_gain and matrix.shape[0] != matrix.shape[1]:
            return forms.scaled(scalar, matrix)
    if second.shape == (1, 1):
        second = forms.diagonal([second] * first.shape[0])
    elif first.shape == (1, 1):
        first = forms.diagonal([first] * second.shape[1])
    return second @ first


def _check_for_identity(scalar: Expression, matrix: Expression) -> None:
    """Warn of ``1 + W * Δ`` with a square Δ, where the identity is surely meant."""
    if scalar.node.key != Product(1.0).key or matrix.shape[0] != matrix.shape[1]:
        return
    system = draft(matrix.node).system
    if any(max(block.shape) > 1 for block in matrix.blocks.values()) and is_nominally_zero(system):
        warn(
            f"the number 1 is added to every entry of this {matrix.size} perturbation, as in "
            f"python-control. For the identity matrix, write np.eye({matrix.shape[0]})."
        )


def _is_transfer_function(node: Node) -> bool:
    """Whether a node is a scalar whose poles all come from polynomials, not from given states.

    Its product with a constant matrix is a transfer matrix, which has no duplicate poles.
    """
    return node.has_poles and not node.has_given_states


def _involving(operand: Expression) -> str:
    names = [repr(block.name) for block in operand.blocks.values() if block.is_named]
    return f" (the divisor involves {', '.join(names)})" if names else ""


def _acausal(divisor: Expression) -> str:
    if not any(isinstance(block, ResponseBlock) for block in divisor.blocks.values()):
        return ""
    return (
        " An exact delay and measured data count as zero here, since their inverses need not be "
        "causal. Divide by a sum such as 1 + L, or invert the data before rf.measured."
    )
