"""Functions of uncertain numbers."""

import math
import uuid
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ..models.derived_model import Quantity
from ..uncertainty import formula
from ..uncertainty.block import Block
from ..uncertainty.formula import Coordinate, Formula, Term, coordinates_in, evaluate
from ..uncertainty.placeholder import Placeholder
from ..uncertainty.vector import RealVector
from . import nodes
from .conversion import tags_of
from .expression import Expression, joined
from .forms import Form
from .lft import LFT, Tag
from .nodes import Leaf, Node, Product, Sum

#: The samples from which the usual size of a quantity's changes is found.
_PROBES = 16


def apply(function: Callable[..., Any], operands: Sequence[Expression], name: str) -> Expression:
    """A function of real, uncertain numbers, which messages call `name`."""
    term = Formula(function, tuple(term_of(operand, name) for operand in operands))
    result = joined(operands, Product(0.0))
    label = name + names_in(result, term)
    if not math.isfinite(nominal := nominal_of(term)):
        arguments = ", ".join(f"{nominal_of(argument):g}" for argument in term.arguments)
        raise ValueError(
            f"{label} is not a finite real number at the nominal values, where its "
            f"argument{' is' if len(operands) == 1 else 's are'} {arguments}"
        )
    if not coordinates_in(term):
        return replace(result, node=Product(nominal))
    # NumPy's functions of equal arguments are one quantity, so that Δ repeats one scalar.
    is_numpy = getattr(np, getattr(function, "__name__", ""), None) is function
    parts = [function.__name__, *(x.node.key.hex() for x in operands)] if is_numpy else []
    scale = _scale(term, nominal)  # It can differ between a * b and b * a, which share a key.
    identity = f"quantity {scale} {' '.join(parts) or uuid.uuid4().hex}"
    quantity = Quantity(identity, label, term, nominal, scale)
    return Expression(_leaf(quantity), {**result.blocks, identity: quantity}, result.dt)


def term_of(expression: Expression, purpose: str) -> Term:
    """The formula of an expression that is a real, uncertain number."""
    if not (expression.is_scalar and expression.node.is_static):
        what = "depends on s or z" if expression.is_scalar else f"is {expression.size}"
        raise TypeError(
            f"{purpose} takes a number, a parameter or an expression of parameters, but this one "
            f"{what}. Use rf.delay for a delay, and UncertainSystem.from_function for other "
            "functions of a system."
        )
    terms: dict[bytes, Term] = {}
    lines: dict[Tag, Term] = {}
    for key, block in expression.blocks.items():
        if isinstance(block, Quantity):
            terms[_leaf(block).key] = block.formula
            change = formula.total([block.formula, -block.nominal])
            lines[Tag(key)] = formula.product([change, 1 / block.scale])
        elif _is_real_numbers(block):
            lines |= {tag: Coordinate(key, k) for k, tag in enumerate(tags_of(key, block))}
    for node in nodes.descendants([expression.node]):
        if isinstance(node, Leaf):
            if not set(node.form.system.tags) <= lines.keys():
                raise TypeError(
                    f"{purpose} takes real scalars and entries of a RealVector, not a complex, "
                    "full or dynamic block, nor an analysis point, a delay or measured data. For "
                    "blocks, use UncertainSystem.from_function."
                )
            if node.key not in terms:
                terms[node.key] = _closed(node.form.system, lines)
        elif isinstance(node, Sum):
            terms[node.key] = formula.total(terms[term.key] for term in node.children)
        else:
            product = nodes.as_product(node)
            above = formula.product([*_powers(product.above, terms), product.gain])
            below = formula.product(_powers(product.below, terms))
            terms[node.key] = Formula(np.divide, (above, below)) if product.below else above
    return terms[expression.node.key]


def _powers(factors: Sequence[Node], terms: dict[bytes, Term]) -> list[Term]:
    """Equal factors as one power, for an interval must know that a square is not negative."""
    return [
        terms[key] if count == 1 else Formula(np.power, (terms[key], float(count)))
        for key, count in Counter(factor.key for factor in factors).items()
    ]


def _is_real_numbers(block: Block) -> bool:
    if isinstance(block, Placeholder) or block.is_complex:
        return False
    return block.width == 1 or isinstance(block, RealVector)


def _closed(system: LFT, lines: dict[Tag, Term]) -> Term:
    """The formula of a static, scalar system, by closing one line after another."""
    entries: dict[tuple[int, ...], Term] = {
        at: float(entry) for at, entry in np.ndenumerate(system.matrix) if entry
    }
    for k, tag in enumerate(system.tags):
        gain = lines[tag]
        if (k, k) in entries:
            gain = Formula(formula.skewed, (gain, entries.pop((k, k))))
        driven = [(i, entries.pop((i, j))) for i, j in list(entries) if j == k]
        read = [(j, entries.pop((i, j))) for i, j in list(entries) if i == k]
        for i, left in driven:
            for j, right in read:
                path = formula.product([left, gain, right])
                entries[i, j] = formula.total([entries.get((i, j), 0.0), path])
    return entries.get((system.lines, system.lines), 0.0)


def _leaf(quantity: Quantity) -> Leaf:
    matrix = np.array([[0.0, 1.0], [quantity.scale, quantity.nominal]])
    return Leaf(Form(LFT(matrix, (Tag(quantity.identity),))))


def nominal_of(term: Term) -> float:
    """The value of a term at the nominal values."""
    # With two samples, a function that takes only numbers is found out at once.
    return float(evaluate(term, lambda _: np.zeros(2)).flat[0])


def _scale(term: Term, nominal: float) -> float:
    """A power of two near the largest change at size 1. It only conditions the model."""
    rng = np.random.default_rng(0)
    probes = {coordinate: rng.uniform(-1, 1, _PROBES) for coordinate in coordinates_in(term)}
    change = 0.0
    with suppress(ValueError):  # A table may refuse what no sample will ask of it.
        changes = np.abs(evaluate(term, probes.__getitem__) - nominal)
        change = changes[np.isfinite(changes)].max(initial=0)
    return 2.0 ** min(math.frexp(change or abs(nominal) or 1.0)[1], 1000)


def names_in(expression: Expression, term: Term) -> str:
    """The named blocks that a term depends on, for messages."""
    blocks = (expression.blocks[key] for key in dict.fromkeys(x.key for x in coordinates_in(term)))
    names = [repr(block.name) for block in blocks if block.is_named]
    return f" of {', '.join(names[:5])}{', ...' * (len(names) > 5)}" if names else ""
