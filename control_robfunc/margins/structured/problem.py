"""From a model and a specification to conditions of the form det(I - ΔM(s)) = 0."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from ..._types import Array
from ...models.statespace import Matrices
from ...specs.boundaries import Boundary
from ...uncertainty.block import Block, Placement, place
from ...uncertainty.space import Space
from .clock import Clock
from .curves import Curve, curves_of
from .guardians import Guardians
from .response import Response, response_of
from .stacks import finite
from .structure import Group, Structure, channels_of


class GainLimit(NamedTuple):
    """A limit on the H∞ norm between some of the signals outside Δ."""

    limit: float
    outputs: Array
    inputs: Array


class FrozenDynamics(Block):
    """A dynamic block at one frequency: a complex matrix, as often as the block is repeated."""

    kind = "dynamic"
    is_complex = True

    def __init__(self, block: Block) -> None:
        super().__init__(block.name)
        self._block = block

    @property
    def shape(self) -> tuple[int, int]:
        return self._block.shape

    @property
    def value_shape(self) -> tuple[int, ...]:
        return self._block.value_shape

    def placement(self) -> Placement:
        height, length = self.value_shape
        copy, row, col = np.indices((self.shape[0] // height, height, length)).reshape(3, -1)
        return place(copy * height + row, copy * length + col, row * length + col, is_complex=True)

    def sizes(self, coordinates: Array) -> Array:
        return np.linalg.norm(self.decode(coordinates), 2, axis=(1, 2))

    def draw(self, rng: np.random.Generator, n: int) -> Array:
        raise TypeError("a dynamic block is drawn as a system, not at one frequency")


def frozen(space: Space) -> Space:
    """The space of the values that Δ takes at one frequency."""
    return Space(FrozenDynamics(b) if b.kind == "dynamic" else b for b in space.blocks)


@dataclass(frozen=True)
class Problem:
    """Find the smallest Δ of a structure that makes I - ΔM singular somewhere on a curve."""

    structure: Structure
    response: Response
    curve: Curve
    #: Another proof, which all the problems of one loop share.
    guardians: Guardians

    @property
    def has_gain(self) -> bool:
        """Whether one block stands for a gain limit."""
        return not self.structure.grows.all()

    def crude_bound(self, clock: Clock) -> float:
        """A radius that is safe by the small-gain theorem, with every mode at its peak at once."""
        if self.has_gain:
            return 0.0
        clock.check(flops=3 * max(self.structure.shape) ** 3)
        constant, error = self.response.enclose(self.curve, np.zeros(1), np.full(1, np.inf))
        sizes = np.abs(constant[:, 0]) + error
        outputs, inputs = self.structure.balance(sizes)
        sizes = sizes[0] * outputs.T / inputs
        if not (np.isfinite(sizes).all() and sizes.any()):
            return 0.0
        return (1 - 1e-12) / float(np.linalg.norm(sizes, 2))

    @cached_property
    def span(self) -> tuple[float, float]:
        """The range of t outside which M hardly changes."""
        return self.curve.span(self.response.poles)

    @cached_property
    def grid(self) -> Array:
        """Values of t that show the main features of M, though they prove nothing."""
        poles = self.response.poles
        return np.unique([*self.curve.grid(poles, 1.5), *self.curve.beside(poles)])


def problems_of(
    plant: Matrices,
    space: Space,
    boundaries: Sequence[Boundary],
    stability: Sequence[Boundary],
    gains: Sequence[GainLimit],
    clock: Clock,
) -> list[Problem]:
    """The conditions, one of which the smallest failure meets, if the nominal system passes.

    Poles move continuously, so they leave a region through one of `boundaries`; an ill-posed loop
    is a pole at infinity. By the main loop theorem a gain limit is first reached where a further
    complex block, of the fixed size 1/limit, puts a pole on the boundary of `stability`.
    """
    channels, (rows, cols) = channels_of(space.blocks), space.shape
    conditions = [(channels, boundaries, np.ones(len(plant.D)))]
    for limit, outputs, inputs in gains:
        sources = range(space.width, space.width + 2 * outputs.size * inputs.size)
        signals = tuple(rows + inputs), tuple(cols + outputs)
        block = Group(len(space.blocks), *signals, sources, is_complex=True, grows=False)
        factors = np.where(np.arange(len(plant.D)) < cols, 1, 1 / limit)
        conditions.append(([*channels, block], stability, factors))
    symmetric = not any(np.iscomplexobj(part) and part.imag.any() for part in plant)

    problems: list[Problem] = []
    whole = None
    for groups, edges, factors in conditions:
        for loop, states in _loops(plant, groups) if edges else []:
            # A loop without the block of a gain limit is one of stability, which is listed too.
            if not loop[0].grows or (loop[-1].grows and not groups[-1].grows):
                continue
            whole = whole or response_of(plant, clock)
            clock.check()
            structure = Structure(loop)
            response = whole.between(structure.cols, structure.rows)
            response = response.scaled(factors[structure.cols], np.ones(structure.rows.size))
            (a, b, c, d), w, z = plant, structure.rows, structure.cols
            own = Matrices(a[states][:, states], b[states][:, w], c[z][:, states], d[z][:, w])
            guardians = Guardians(own, structure.groups, edges, clock)
            for curve in curves_of(edges, symmetric=symmetric):
                problems.append(_balanced(Problem(structure, response, curve, guardians), clock))
    return problems


def _loops(plant: Matrices, groups: Sequence[Group]) -> list[tuple[list[Group], Array]]:
    """The sets of groups and states that feed back into each other, by the plant's zero entries.

    The determinant is a product with one factor for each. A group in no loop cannot matter.
    """
    drives = np.zeros((plant.D.shape[1], len(groups)), dtype=np.float32)
    reads = np.zeros((len(groups), len(plant.D)), dtype=np.float32)
    for k, group in enumerate(groups):
        drives[list(group.rows), k] = reads[k, list(group.cols)] = 1
    a, b, c, d = (part != 0 for part in plant)
    links = np.block([[reads @ d @ drives, reads @ c], [b @ drives, a]]) > 0
    labels = connected_components(scipy.sparse.csr_array(links), connection="strong")[1]
    closed = (np.bincount(labels)[labels] > 1) | np.diagonal(links)
    loops: dict[int, list[Group]] = {}
    for k, group in enumerate(groups):
        if closed[k]:
            loops.setdefault(labels[k], []).append(group)
    return [(loop, labels[len(groups) :] == label) for label, loop in loops.items()]


def _balanced(problem: Problem, clock: Clock) -> Problem:
    """The same problem in signals of like size, whatever units they came in."""
    structure, response = problem.structure, problem.response
    clock.check(flops=2000 * structure.shape[0] * structure.shape[1])
    t = problem.grid[:: max(1, problem.grid.size // 12)]
    sizes = finite(np.abs(response.at(problem.curve, t)[0])).max(axis=0)
    for _ in range(2):
        outputs, inputs = (scales[0] for scales in structure.balance(sizes[None] + 1e-150))
        outputs, inputs = (2 ** np.round(np.log2(scales)) for scales in (outputs, inputs))
        response, sizes = response.scaled(outputs, 1 / inputs), sizes * outputs[:, None] / inputs
    return replace(problem, response=response)
