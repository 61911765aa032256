"""From a model and a specification to conditions of the form det(I - ΔM(s)) = 0."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from ..._clock import Clock
from ..._types import Array
from ...lti.boundaries import Boundary, curves_of
from ...lti.curves import Curve
from ...lti.stacks import finite
from ...lti.statespace import Matrices
from ...specs.conditions import FictitiousBlock
from ...uncertainty.full import ComplexBlock
from ...uncertainty.space import Space
from .guardians import Guardians
from .response import ModalResponse, response_of
from .scalar_loop import ScalarLoop
from .structure import Group, Structure, channels_of


class FrozenDynamics(ComplexBlock):
    """A dynamic block at one frequency: a complex matrix, as often as the block is repeated."""

    kind = "dynamic"


def frozen(space: Space) -> Space:
    """The space of the values that Δ takes at one frequency."""
    return space.replacing(
        {
            k: FrozenDynamics(b.rows, b.cols, name=b.name).repeated(b.repeat)
            for k, b in space.dynamic.items()
        }
    )


@dataclass(frozen=True)
class SingularityProblem:
    """Find the smallest Δ of a structure that makes I - ΔM singular somewhere on a curve."""

    structure: Structure
    response: ModalResponse
    curve: Curve
    #: The proofs on the characteristic polynomial, which suit some loops.
    guardians: Guardians
    #: The first and the last value of t that count.
    band: tuple[float, float]

    @property
    def has_gain(self) -> bool:
        """Whether one block stands for a gain limit."""
        return not self.structure.grows.all()

    def implies(self, other: "SingularityProblem") -> bool:
        """Whether a proof of this one, with its fictitious block at zero, is one of `other`."""
        return (
            self.has_gain
            and not other.has_gain
            and self.curve == other.curve
            and self.guardians.is_whole
            and set(other.structure.sources) <= set(self.structure.sources)
        )

    def crude_bound(self, clock: Clock) -> float:
        """A radius that is safe by the small-gain theorem, with every mode at its peak at once.

        On the whole curve |M| ≤ |D| + E entry by entry, so ‖M‖ is at most the norm of that, also
        after any scaling that commutes with Δ. The factor 1 - 1e-12 is for rounding in the norm.
        """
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
        return np.unique(
            np.clip([*self.curve.grid(poles, 1.5), *self.curve.beside(poles)], *self.band)
        )


def problems_of(
    plant: Matrices,
    space: Space,
    boundaries: Sequence[Boundary],
    stability: Sequence[Boundary],
    fictitious: Sequence[FictitiousBlock],
    clock: Clock,
) -> list[SingularityProblem]:
    """The conditions, one of which the smallest failure meets, if the nominal system passes.

    Poles move continuously, so they leave a region through one of `boundaries`; an ill-posed loop
    is a pole at infinity. A `fictitious` block first fails where it puts a pole on the boundary of
    `stability`.
    """
    channels, (rows, cols) = channels_of(space.blocks), space.shape
    conditions: list[tuple[list[Group], Sequence[Boundary], Matrices, tuple[float, float] | None]]
    conditions = [(channels, boundaries, plant, None)]
    for extended, is_complex, is_imaginary, band in fictitious:
        w, z = tuple(range(rows, extended.D.shape[1])), tuple(range(cols, len(extended.D)))
        sources = range(space.width, space.width + (1 + is_complex) * len(w) * len(z))
        block = Group(len(space.blocks), w, z, sources, is_complex, grows=False)
        block = block._replace(is_imaginary=is_imaginary)
        conditions.append(([*channels, block], stability, extended, band))

    problems: list[SingularityProblem] = []
    for groups, edges, system, band in conditions:
        # A real M is symmetric whatever the blocks are, for every ball holds the conjugate of Δ.
        symmetric, whole = not any(part.imag.any() for part in system), None
        for loop, states in _loops(system, groups) if edges else []:
            # A loop without the fictitious block is one of stability, which is listed too.
            if not loop[0].grows or (loop[-1].grows and not groups[-1].grows):
                continue
            whole = whole or response_of(_turned(system, groups[-1]), clock)
            clock.check()
            structure = Structure(loop)
            response = whole.between(structure.cols, structure.rows)
            a, b, c, d = system.between(structure.cols, structure.rows)
            own = Matrices(a[states][:, states], b[states], c[:, states], d)
            shared = ScalarLoop(own, structure.groups, clock)
            for curve in curves_of(edges, symmetric=symmetric):
                guardians = Guardians(shared, curve, is_whole=band is None)
                ends = band or (0.0, curve.end)
                problem = SingularityProblem(structure, response, curve, guardians, ends)
                problems.append(_balanced(problem, clock))
    return problems


def _turned(plant: Matrices, last: Group) -> Matrices:
    """M as the coordinates see it: if the last group is jt, its j goes into the last output."""
    if not last.is_imaginary:
        return plant
    factors = np.append(np.ones(len(plant.D) - 1), 1j)[:, None]
    return plant._replace(C=factors * plant.C, D=factors * plant.D)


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


def _balanced(problem: SingularityProblem, clock: Clock) -> SingularityProblem:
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
