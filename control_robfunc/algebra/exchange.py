"""Putting a system in the place of a block."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .._types import Array
from ..models.steps import Setting, Step
from . import lft, paths
from .expression import Expression, form_of
from .forms import Form
from .lft import LFT
from .nodes import Leaf
from .recording import steps_of


def exchanged(expression: Expression, parts: Mapping[str, Expression]) -> Expression:
    """The expression with a proper part on the lines of each key, and the blocks of all of them.

    Raises `SingularError` if an algebraic loop then has no solution at the nominal values.
    """
    form, blocks = form_of(expression), dict(expression.blocks)
    for part in parts.values():
        blocks |= part.blocks
    system = with_parts(form.system, {key: form_of(part).system for key, part in parts.items()})
    # Taking all signals drops the copies of blocks, and the derivatives, that are now needless.
    result = Form(system, form.degree).take(*map(range, form.shape))
    steps = steps_of(expression.node)
    rule = ExchangedSteps(steps, {key: steps_of(part.node) for key, part in parts.items()})
    width = max(own.width for own in (steps, *rule.parts.values()))
    return Expression(Leaf(result, Step(rule, width=width)), blocks, expression.dt)


def with_parts(system: LFT, parts: Mapping[str, LFT]) -> LFT:
    """The system with each copy of some blocks closed by a part. Its own states stay the first."""
    copies = [own for own in paths.copies(system) if system.tags[own.start].key in parts]
    if not copies:
        return system
    lines = [line for own in copies for line in range(own.start, own.stop)]
    # The lines of a block that is not square are padded.
    around = lft.diagonal(
        [
            lft.assemble(np.zeros((tag.side, tag.side)), [(parts[tag.key], 0, 0)])
            for tag in (system.tags[own.start] for own in copies)
        ]
    )
    opened, k = with_open_lines(system, lines), len(lines)
    p, m = opened.shape
    wiring = np.zeros((m + k, p + k))
    wiring[:k, p:] = wiring[m:, :k] = np.eye(k)
    inputs, outputs = np.eye(m + k)[:, k:m], np.eye(p + m + 2 * k)[k:p]
    return lft.connect(lft.diagonal([opened, around]), wiring, inputs, outputs)


def with_open_lines(system: LFT, lines: list[int]) -> LFT:
    """The system in which some lines have become the first outputs and inputs."""
    kept = [line for line in range(system.lines) if line not in lines]
    rows, cols = ([*kept, *lines, *range(system.lines, size)] for size in system.matrix.shape)
    return LFT(system.matrix[np.ix_(rows, cols)], tuple(system.tags[line] for line in kept))


@dataclass(frozen=True, eq=False)
class ExchangedSteps:
    """The rule of `steps` in which other steps stand for some blocks."""

    steps: Step
    parts: Mapping[str, Step]

    def __call__(self, setting: Setting) -> Array:
        def block(key: str, x: Array) -> Array:
            if key in self.parts:
                return self.parts[key](setting._replace(x=x))
            return setting.block(key, x)

        return self.steps(setting._replace(block=block))
