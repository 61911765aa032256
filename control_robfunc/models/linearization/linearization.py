"""The linearisation of a nonlinear system as a rule that makes a system of each point."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Self

import numpy as np

from ..._types import Array, Timebase
from ...lti.statespace import Matrices
from ...uncertainty.formula import Coordinate, Term, evaluate
from ...uncertainty.space import Space
from .trimming import TrimBranch, TrimProblem

#: The samples that show how far the trim moves.
_PROBES = 12


class Linearization:
    """The system of `problem` about its trim, for the case whose numbers are `terms`.

    The terms know the blocks of `space` by `keys`. The nominal trim is found by `branch`.
    """

    probe_radii: tuple[float, ...] = (1.0,)

    def __init__(
        self,
        problem: TrimProblem,
        terms: Sequence[Term],
        space: Space,
        keys: Sequence[str],
        dt: Timebase,
        label: str,
    ) -> None:
        self.terms, self.space, self.keys, self.dt, self.label = terms, space, keys, dt, label
        #: The coordinates of the blocks that `fixed` has taken out of the space.
        self._held: dict[str, Array] = {}
        self.branch = TrimBranch(problem, *self._nominal_and_probes())

    def stacks_at(self, points: Array) -> Iterator[tuple[Array, Matrices]]:
        cases = self.cases(points)
        rows = np.flatnonzero(np.isfinite(cases).all(axis=0))
        if not rows.size:
            return
        packed = np.moveaxis(self.branch.linearized(cases.take(rows, axis=1))[1], -1, 0)
        if (found := np.isfinite(packed).all(axis=(1, 2))).any():
            yield rows[found], Matrices.split(packed[found], self.branch.problem.equations.states)

    def undefined(self, point: Array) -> str | None:
        if not np.isfinite(self.cases(point[None])).all():
            return f"a parameter of {self.label} is not a finite real number"
        if list(self.stacks_at(point[None])):
            return None
        if self.branch.problem.free.size:
            return f"{self.label} has no trim on the branch of the nominal one"
        return f"{self.label} has no finite derivative at its operating point"

    def over(self, space: Space) -> Self:
        return self

    def fixed(self, values: Mapping[int, Any]) -> Self:
        twin, blocks = copy.copy(self), self.space.blocks
        held = {self.keys[k]: blocks[k].encode(value)[0][0] for k, value in values.items()}
        twin._held = self._held | held
        twin.keys = [key for key in self.keys if key not in held]
        twin.space = Space(block for k, block in enumerate(blocks) if k not in values)
        if (branch := self.branch.moved_to(*twin._nominal_and_probes())) is None:
            raise ValueError(
                f"at these values {self.label} has no trim on the branch of the nominal one"
            )
        twin.branch = branch
        return twin

    def cases(self, points: Array) -> Array:
        """The numbers of each sample, as a column."""
        starts = {key: at.start for key, at in zip(self.keys, self.space.slices, strict=True)}

        def column(x: Coordinate) -> Array:
            if x.key in self._held:
                return np.full(len(points), self._held[x.key][x.entry])
            return points[:, starts[x.key] + x.entry]

        cases = np.empty((len(self.terms), len(points)))
        for row, term in zip(cases, self.terms, strict=True):
            row[:] = term if isinstance(term, float) else evaluate(term, column)
        return cases

    def _nominal_and_probes(self) -> tuple[Array, Array]:
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (_PROBES + 1, self.space.width))
        # Each probe has a size of its own, so that no two numbers are alike. The last is nominal.
        factors = np.linspace(1, 0, _PROBES + 1) / np.maximum(self.space.sizes(signs), 1.0)
        cases = self.cases(factors[:, None] * signs)
        probes, nominal = cases[:, :-1], cases[:, -1]
        return nominal, np.where(np.isfinite(probes), probes, nominal[:, None])
