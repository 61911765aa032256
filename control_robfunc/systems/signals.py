"""The name of a system and the labels of its signals, by python-control's rules."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, Self

import control as ct

_SIDES = {"inputs": "u", "outputs": "y", "states": "x"}


@dataclass(frozen=True)
class SignalNames:
    name: str
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    #: None until the user names the states.
    states: tuple[str, ...] | None = None

    @classmethod
    def generic(cls, shape: tuple[int, int]) -> Self:
        """python-control's default names for a system with so many outputs and inputs."""
        named = ct.InputOutputSystem(outputs=shape[0], inputs=shape[1])
        return cls(named.name, tuple(named.input_labels), tuple(named.output_labels))

    def updated(self, **names: Any) -> Self:
        """The signals with python-control's keywords applied; None leaves a name as it is."""
        names = {key: value for key, value in names.items() if value is not None}
        name = names.pop("name", self.name)
        if not isinstance(name, str) or ("." in name and name != self.name):
            raise ValueError(f"a system's name must be a string without a dot, got {name!r}")
        changes: dict[str, Any] = {}
        for side, default in _SIDES.items():
            prefix = names.pop(f"{side[:-1]}_prefix", default)
            if side in names:
                changes[side] = _labels(side, names.pop(side), prefix, getattr(self, side))
        if names:
            raise TypeError(
                f"unknown keywords {sorted(names)}; the names that can be set are name, inputs, "
                "outputs and states"
            )
        return replace(self, name=name, **changes)


class Labelled(ABC):
    """python-control's attributes for the names and numbers of signals."""

    _signals: SignalNames

    @property
    @abstractmethod
    def nstates(self) -> int:
        """The number of states of the nominal system."""

    @abstractmethod
    def _relabel(self) -> None:
        """Pass new labels on to whatever holds the old ones."""

    @property
    def name(self) -> str:
        """The name by which `interconnect` knows the system."""
        return self._signals.name

    @name.setter
    def name(self, name: str) -> None:
        self.update_names(name=name)

    @property
    def input_labels(self) -> list[str]:
        """The names of the inputs, without those that Δ drives."""
        return list(self._signals.inputs)

    @property
    def output_labels(self) -> list[str]:
        """The names of the outputs, without those that Δ reads."""
        return list(self._signals.outputs)

    @property
    def state_labels(self) -> list[str]:
        """The names of the states of the nominal system."""
        return list(self._signals.states or (f"x[{k}]" for k in range(self.nstates)))

    @property
    def ninputs(self) -> int:
        """The number of inputs, without those that Δ drives."""
        return len(self._signals.inputs)

    @property
    def noutputs(self) -> int:
        """The number of outputs, without those that Δ reads."""
        return len(self._signals.outputs)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of outputs and inputs."""
        return self.noutputs, self.ninputs

    def update_names(self, **names: Any) -> None:
        """Rename the system or its signals in place, as python-control's method does.

        Parameters
        ----------
        **names
            `name`, and `inputs`, `outputs` and `states` as strings or lists of strings.

        Examples
        --------
        >>> plant = rf.Parameter("k", 1, percent=10) / ct.tf("s")
        >>> plant.update_names(inputs="force", outputs="speed")
        >>> plant.nominal.output_labels
        ['speed']
        """
        signals = self._signals
        if names.get("states") is not None and signals.states is None:
            signals = signals.updated(states=self.nstates)
        self._signals = signals.updated(**names)
        self._relabel()

    def _keep_labels(self, inputs: list[str], outputs: list[str]) -> None:
        """Take over the labels of either side, if they tell all its signals apart."""
        self.update_names(
            inputs=inputs if len(set(inputs)) == self.ninputs else None,
            outputs=outputs if len(set(outputs)) == self.noutputs else None,
        )


def _labels(side: str, given: Any, prefix: str, old: Sequence[str] | None) -> tuple[str, ...]:
    labels = tuple(ct.InputOutputSystem("labels", given, input_prefix=prefix).input_labels)
    if not isinstance(given, str | Integral) and len(labels) < len(given):
        raise ValueError(f"the names of the {side} must be unique, got {list(given)}")
    if old is not None and len(labels) != len(old):
        raise ValueError(f"the system has {len(old)} {side}, but {len(labels)} names were given")
    return labels


def derived_name(name: str, operation: str) -> str:
    """The name that python-control gives a system after an operation such as "sampled"."""
    prefix, suffix = (
        ct.config.defaults[f"iosys.{operation}_system_name_{side}"] for side in ("prefix", "suffix")
    )
    return f"{prefix}{name}{suffix}"


def prefixed(prefix: str, count: int, labels: tuple[str, ...]) -> list[str]:
    """Names for `count` signals of Δ, followed by `labels`, with which they do not clash."""
    while any(label.startswith(f"{prefix}[") for label in labels):
        prefix += "_delta"
    return [*(f"{prefix}[{k}]" for k in range(count)), *labels]


def positions(side: str, key: Any, labels: Sequence[str]) -> list[int]:
    """The signals chosen by an index, a name, a slice, or a list of indices and names."""
    if isinstance(key, slice):
        chosen = list(range(len(labels))[key])
    else:
        keys = key if hasattr(key, "__iter__") and not isinstance(key, str) else [key]
        chosen = [_position(side, one, labels) for one in keys]
    if not chosen:
        raise IndexError(f"the index {key!r} selects no {side}")
    return chosen


def _position(side: str, key: Any, labels: Sequence[str]) -> int:
    if isinstance(key, str):
        if key not in labels:
            raise ValueError(f"unknown signal name {key!r}; the {side}s are {list(labels)}")
        return labels.index(key)
    if isinstance(key, bool) or not isinstance(key, Integral):
        raise TypeError(f"an {side} is chosen by index, name, slice or list, got {key!r}")
    if not -len(labels) <= int(key) < len(labels):
        raise IndexError(f"{side} {key} is out of range: the system has {len(labels)} {side}s")
    return int(key) % len(labels)
