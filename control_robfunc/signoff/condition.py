"""One condition of a verification: its model, and the distribution of its blocks."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

from ..distributions.distribution import Distribution
from ..models.model import Model
from ..specs.specification import Specification, bind
from ..systems.description import block_row
from ..systems.system import as_model

#: The most conditions times requirements.
MAX_CELLS = 100_000


@dataclass(frozen=True)
class OperatingCondition:
    """`model` is None if it could not be made, and `law` also if nothing is uncertain."""

    model: Model | None
    law: Distribution | None = None
    #: The distributions that the user gave for its blocks.
    given: Mapping[Any, Any] | None = None
    error: Exception | None = None

    def blocks(self) -> list[list[str]]:
        """For each block its name, kind, nominal value, range and distribution."""
        if self.law is None:
            return []
        rows = []
        for block in self.law.space.blocks:
            name, kind, _, nominal, bounds = block_row(block)
            rows.append([name, kind, nominal, bounds, self._law_of(block)])
        return rows

    def _law_of(self, block: Any) -> str:
        assert self.law is not None
        for key, given in (self.given or {}).items():
            if block.name in _names(key):
                return _described(given, _names(key))
        is_normal = block.kind == "real_scalar" and self.law.description.startswith("normal")
        if block.dimension is None:
            return "random systems"
        return (
            "normal, with the radius as 3 standard deviations"
            if is_normal
            else "uniform within the radius"
        )


def checked_requirements(requirements: Any) -> dict[Hashable, Specification]:
    """The requirements by name. One with no name is named by its ``repr``."""
    if isinstance(requirements, Specification):
        return {repr(requirements): requirements}
    if not isinstance(requirements, Mapping):
        raise TypeError(
            "requirements must be a specification such as Stable(), or a dict from name to "
            f"specification; got {requirements!r}"
        )
    if not requirements:
        raise ValueError("requirements is empty, so there is nothing to verify")
    for name, spec in requirements.items():
        if not isinstance(spec, Specification):
            raise TypeError(
                f"the requirement {name!r} must be a specification such as Stable(), got {spec!r}"
            )
    return dict(requirements)


def checked_conditions(systems: Any) -> dict[Hashable, Any]:
    """The systems by the label of their condition. One with no label has the label None."""
    if isinstance(systems, list | tuple):
        raise TypeError("give several systems as a dict from the label of each to the system")
    if not isinstance(systems, Mapping):
        return {None: systems}
    if not systems:
        raise ValueError("the dict of conditions is empty")
    return dict(systems)


def conditions_of(
    systems: Mapping[Hashable, Any], distribution: Any, radius: float
) -> dict[Hashable, OperatingCondition]:
    """A condition whose model cannot be made keeps its error, unless none can be made."""
    models: dict[Hashable, Model | ValueError] = {}
    for label, system in systems.items():
        try:
            models[label] = as_model(system)
        except TypeError as error:
            where = "" if label is None else f"in the condition {label!r}: "
            raise TypeError(f"{where}{error}") from None
        except ValueError as error:
            models[label] = error
    sound = [model for model in models.values() if isinstance(model, Model)]
    if not sound:
        raise next(error for error in models.values() if isinstance(error, ValueError))
    known = {name for model in sound for name in model.space.names}
    return {
        label: _condition(model, distribution, radius, known)
        if isinstance(model, Model)
        else OperatingCondition(None, error=model)
        for label, model in models.items()
    }


def check_applies(
    name: Hashable, spec: Specification, conditions: Mapping[Any, OperatingCondition]
) -> None:
    """Refuse a requirement that makes sense in no condition, which is a slip of the pen."""
    errors = []
    for condition in conditions.values():
        if condition.model is not None:
            try:
                bind(spec, condition.model, None)
            except (TypeError, ValueError) as error:
                errors.append(error)
            else:
                return
    errors[0].add_note(f"This is about the requirement {name!r}.")
    raise errors[0]


def _condition(
    model: Model, distribution: Any, radius: float, known: set[str]
) -> OperatingCondition:
    given = None
    if isinstance(distribution, Mapping):
        # A block of another condition may be fixed in this one. An unknown name is still refused.
        elsewhere = known - set(model.space.names)
        given = {key: law for key, law in distribution.items() if not elsewhere >= set(_names(key))}
    law = Distribution(model.space, distribution if given is None else given, radius)
    return OperatingCondition(model, law if model.space.blocks else None, given)


def _names(key: Any) -> tuple[Any, ...]:
    return key if isinstance(key, tuple) and key else (key,)


def _described(law: Any, names: tuple[str, ...]) -> str:
    """A distribution of SciPy's, as it was written."""
    if len(names) > 1 or hasattr(law, "cov"):
        mean, covariance = law.mean.tolist(), law.cov.tolist()
        return f"jointly normal in {', '.join(names)}: mean {mean}, covariance {covariance}"
    if hasattr(law, "dist") and hasattr(law, "args"):
        arguments = [*map(str, law.args), *(f"{key}={value}" for key, value in law.kwds.items())]
        return f"{law.dist.name}({', '.join(arguments)})"
    text = " ".join(str(law).split())
    return type(law).__name__ if " object at " in text else text
