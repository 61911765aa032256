"""A user's function from values to systems, and the requirements on what it builds."""

import warnings
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from ..algebra.arithmetic import SingularError
from ..distributions.distribution import Distribution
from ..models.model import Model
from ..signoff.condition import checked_conditions, conditions_of
from ..specs.specification import AllOf, Specification, bind
from ..systems.system import as_model
from .box import DesignBox

#: The designs that are tried for one that is well-posed, if the start is not.
_TRIES = 8


class BuiltDesign(NamedTuple):
    """Some values, what `build` returned for them, and the model of each condition."""

    values: dict[str, float]
    built: Any
    #: One system has the label None.
    models: dict[Hashable, Model]

    @property
    def systems(self) -> dict[Hashable, Any]:
        """The system of each condition."""
        return checked_conditions(self.built)

    @property
    def is_uncertain(self) -> bool:
        """Whether any condition has a block."""
        return any(model.space.blocks for model in self.models.values())


@dataclass(frozen=True)
class DesignFamily:
    """The designs that `build` makes, each of which must meet every one of `specs`."""

    build: Callable[..., Any]
    specs: Mapping[Hashable, Specification]
    #: Whether the user gave the names of `specs`.
    is_named: bool
    distribution: Any
    #: For each condition, the names of the blocks that every design must have, once it is known.
    names: dict[Hashable, tuple[str, ...]] | None = None

    @property
    def spec(self) -> Specification:
        """All the requirements as one."""
        first, *others = self.specs.values()
        return AllOf((first, *others)) if others else first

    def design(self, values: dict[str, float]) -> BuiltDesign | None:
        """None if a loop is ill-posed."""
        call = f"build({', '.join(f'{name}={value!r}' for name, value in values.items())})"
        try:
            built = self.build(**values)
            models = {label: as_model(own) for label, own in checked_conditions(built).items()}
        except SingularError:
            return None
        except Exception as error:
            if len(error.args) <= 1 and type(error).__str__ is BaseException.__str__:
                error.args = (f"{call}: {error}",)
            else:
                error.add_note(f"in {call}")
            raise
        names = {label: model.space.names for label, model in models.items()}
        if self.names is not None and [*names.items()] != [*self.names.items()]:
            raise ValueError(
                f"{call} has the blocks {_listed(names)}, but an earlier design had "
                f"{_listed(self.names)}; blocks and conditions must not depend on the values"
            )
        return BuiltDesign(values, built, models)

    def candidate(self, values: dict[str, float]) -> BuiltDesign | None:
        """`design`, without the warnings that would come again for every candidate."""
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            return self.design(values)

    def cells(
        self, design: BuiltDesign
    ) -> Iterator[tuple[Hashable, Hashable, Model, Specification]]:
        """``(label, name, model, spec)`` for every requirement in every condition."""
        for label, model in design.models.items():
            for name, spec in self.specs.items():
                yield label, name, model, spec

    def laws(self, design: BuiltDesign, radius: float) -> dict[Hashable, Distribution]:
        """The distribution of each condition that is uncertain."""
        conditions = conditions_of(design.systems, self.distribution, radius)
        return {label: own.law for label, own in conditions.items() if own.law is not None}

    def refusal(self, design: BuiltDesign) -> ValueError | None:
        """Why a requirement makes no sense for a design, as a step with no final value does."""
        try:
            for _, _, model, spec in self.cells(design):
                bind(spec, model, None)
        except ValueError as error:
            return error
        return None

    def prepared(
        self, box: DesignBox, start: dict[str, float], rng: np.random.Generator
    ) -> tuple[Self, BuiltDesign]:
        """Learn the blocks from a design that is well-posed, and check the problem on it."""
        error = ValueError("the loop is ill-posed at the start and at every other design tried")
        for values in (start, *map(box.values, rng.random((_TRIES, len(box.free))))):
            if (design := self.design(values)) is not None:
                if (refusal := self.refusal(design)) is None:
                    names = {label: model.space.names for label, model in design.models.items()}
                    return replace(self, names=names), design
                error = refusal  # It may be this design's alone.
        raise error


def _listed(names: Mapping[Hashable, tuple[str, ...]]) -> Any:
    lists = {label: list(own) for label, own in names.items()}
    return lists[None] if [*lists] == [None] else lists
