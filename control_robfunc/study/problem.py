"""An uncertain system together with its specification."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import permutations
from typing import Any

import numpy as np

from .._types import Array
from .._warnings import warn
from ..lti.eigenvalues import depths
from ..lti.regions import Region
from ..models.dynamics import own_poles_outside
from ..models.model import Model
from ..screens.screen import Workload
from ..specs.doubts import doubts_about
from ..specs.poles import Stable
from ..specs.specification import Judge, Specification, bind
from ..systems.system import as_model
from ..uncertainty.space import Space
from .first_run import fast_judge


@dataclass(frozen=True)
class Problem:
    """One design, whose nominal system meets the specification."""

    model: Model
    spec: Specification
    #: Whether fast paths may decide samples.
    fast: bool
    #: The evaluations that will follow those of any one judge. They may make compiling pay.
    planned: float = 0
    #: Whether judges of other specifications will see the same batches.
    shared: bool = False

    def judge(self, radius: float, evaluations: float) -> Judge:
        """A judge for about that many samples, of sizes up to `radius`."""
        if not self.fast:
            return bind(self.spec, self.model, None)
        workload = Workload(float(radius), int(evaluations), self.shared)
        return fast_judge(self.spec, self.model, workload, self.planned)

    def doubts(self, radius: float) -> tuple[str, ...]:
        """Why samples up to `radius` may not be the user's model. Each reason is warned of."""
        doubts = doubts_about(self.model, self.spec, radius)
        for doubt in doubts:
            warn(doubt)
        return doubts

    def caveats(self, radius: float) -> tuple[str, ...]:
        """What a result up to `radius` must print: the model's assumptions, and any `doubts`."""
        return (*self.model.assumptions(), *self.doubts(radius))


def checked_model(system: Any) -> Model:
    """The model of a system that has some uncertainty."""
    model = as_model(system)
    if not model.space.blocks:
        raise TypeError(
            "the system has no uncertainty; wrap it as UncertainSystem(sys, blocks), "
            "or build it from a Parameter"
        )
    return model


def checked_spec(spec: Any) -> Specification:
    """Refuse what is no specification. None stands for stability."""
    spec = Stable() if spec is None else spec
    if not isinstance(spec, Specification):
        hint = "; the radius is the third argument" if np.isscalar(spec) else ""
        if callable(spec):
            hint = "; wrap a function in Indicator or Predicate, and call a class to make one"
        if isinstance(spec, Region):
            hint = "; wrap a region in PolesIn"
        raise TypeError(f"spec must be a specification such as Stable(), got {spec!r}{hint}")
    return spec


def nominal_failure(model: Model, spec: Specification) -> str | None:
    """Why the nominal system fails, if it does."""
    nominal, _ = model.batch_of({})
    judge = bind(spec, nominal.model, None)
    return None if judge.passes(nominal)[0] else judge.explain(nominal)


def checked_problem(model: Model, spec: Any, method: str) -> Problem:
    """Refuse what is no specification, and a nominal system that fails it."""
    spec = checked_spec(spec)
    if (reason := nominal_failure(model, spec)) is not None:
        raise ValueError(f"the nominal system fails its specification: {reason}")
    for region in filter(None, (part.region(model.dt) for part in spec.parts())):
        depth = partial(depths, boundaries=region.boundaries(model.dt))
        if (explanation := own_poles_outside(model, depth)) is not None:
            warn(explanation)
    return Problem(model, spec, fast=method == "auto")


class Verdicts:
    """Several judges of the same points, each with its model and its order of the columns.

    With `paired`, one more indicator follows for each ordered pair of judges. It fails where
    the first passes and the second does not.
    """

    def __init__(
        self, judges: Sequence[tuple[Model, Judge, Array | None]], *, paired: bool = False
    ) -> None:
        self.judges, self.paired = judges, paired

    def __call__(self, points: Array) -> list[Array]:
        verdicts = [
            judge.passes(model.batch(points if columns is None else points[:, columns]))
            for model, judge, columns in self.judges
        ]
        if self.paired:
            verdicts += [~first | second for first, second in permutations(verdicts, 2)]
        return verdicts


class DesignSet:
    """Designs that see the same perturbations. Blocks are matched by name."""

    def __init__(self, problems: Sequence[Problem]) -> None:
        self.problems = problems
        self.space = problems[0].model.space
        #: For each design, the columns of a shared point that make one of its own.
        self.columns: list[Array | None] = [None] * len(problems)
        if len(problems) > 1:
            self.columns = [_columns(self.space, problem.model.space) for problem in problems]

    def indicators(self, radius: float, evaluations: float) -> Verdicts:
        """The judges of all designs, in the form that the sampler takes."""
        judges = [
            (problem.model, problem.judge(radius, evaluations), columns)
            for problem, columns in zip(self.problems, self.columns, strict=True)
        ]
        return Verdicts(judges, paired=True)

    def own_points(self, design: int, points: Array) -> Array:
        """Shared points in the coordinates of one design."""
        columns = self.columns[design]
        return points if columns is None else points[:, columns]


def _columns(shared: Space, own: Space) -> Array:
    """The columns of `shared` that hold the coordinates of `own`, which has the same blocks."""
    if set(shared.names) != set(own.names):
        raise ValueError(
            "the designs must have the same uncertainty blocks, but one has "
            f"{list(shared.names)} and another has {list(own.names)}"
        )
    probe = np.linspace(0.1, 0.2, shared.width)[None]
    parts = []
    for name, block in zip(own.names, own.blocks, strict=True):
        k = shared.names.index(name)
        twin, at = shared.blocks[k], shared.slices[k]
        same = len({(each.kind, each.value_shape, each.width) for each in (twin, block)}) == 1
        if same and block.dimension is not None:
            # The same coordinates must mean the same physical value and the same size.
            x = probe[:, at]
            same = np.allclose(twin.decode(x), block.decode(x), rtol=1e-12, atol=0)
            same = same and np.allclose(twin.sizes(x), block.sizes(x))
        if not same:
            raise ValueError(
                f"the designs must have the same uncertainty blocks, but {name!r} is {twin!r} "
                f"in one and {block!r} in another"
            )
        parts.append(np.arange(at.start, at.stop))
    return np.concatenate(parts)
