"""Choosing among the inputs and outputs that are left outside Δ."""

from collections.abc import Iterable, Iterator, Sequence
from numbers import Integral
from typing import TypeAlias

import numpy as np

from .._types import Array
from ..lti.statespace import Matrices
from ..lti.step.modes import Probe
from ..models.model import Batch, Model

#: One signal by index or name, several of them, or None for the default.
SignalChoice: TypeAlias = int | str | Sequence[int | str] | None


def select_channels(
    model: Model, input: SignalChoice, output: SignalChoice, *, purpose: str, single: bool
) -> tuple[Array, Array]:
    """The indices of the chosen outputs and of the chosen inputs, in that order.

    With `single`, one of each is chosen and None means the only one. Otherwise lists are
    accepted and None means all. `purpose` names the caller in error messages.
    """
    if not model.has_system:
        raise ValueError(
            f"{purpose} needs a system with an input and an output, and an Uncertainty has no "
            "system. Pass an UncertainSystem, or use an Indicator, which looks only at the values."
        )
    inputs, outputs = model.input_labels, model.output_labels
    if not (inputs and outputs):
        missing = "no output" if inputs else "no input" if outputs else "no input and output"
        raise ValueError(
            f"{purpose} needs an input and an output, but the system has {missing} left outside "
            "Delta. Give it a performance channel: more inputs and outputs, after "
            "those that the blocks close around."
        )
    if single:
        sides = (("input", input, inputs), ("output", output, outputs))
        open_sides = [side for side, chosen, labels in sides if chosen is None and len(labels) > 1]
        if open_sides:
            raise ValueError(
                f"{purpose} looks at one channel, but the system is MIMO, with the inputs "
                f"{_listed(inputs)} and the outputs {_listed(outputs)}. Choose one with "
                f"{' and '.join(f'{side}=' for side in open_sides)}, by index or by name."
            )
    return _indices("output", output, outputs, single), _indices("input", input, inputs, single)


def select_probe(
    model: Model,
    input: int | str | None,
    output: int | str | None,
    purpose: str,
    response: str = "step",
) -> Probe:
    """Find one channel, and check that `model` has a real time response there."""
    outputs, inputs = select_channels(model, input, output, purpose=purpose, single=True)
    for block in model.space.blocks:
        if block.is_complex and block.kind != "dynamic":
            raise ValueError(
                f"{purpose} cannot be used with the constant complex block {block.name!r}: "
                f"the {response} response of such a system is not real. Model unknown dynamics "
                "with a DynamicBlock, or use a real block."
            )
    return Probe(int(outputs[0]), int(inputs[0]), response == "impulse")


def real_stacks(
    batch: Batch, outputs: Sequence[int], inputs: Sequence[int]
) -> Iterator[tuple[Array, Matrices]]:
    """``(rows, systems)`` for the well-posed samples of `batch`, between some signals."""
    for rows, stack in batch.channels(np.array(outputs), np.array(inputs)):
        if any(np.iscomplexobj(part) and part.imag.any() for part in stack):
            raise ValueError(
                "a time response must be real, but the system has complex matrices. Model "
                "unknown dynamics with a DynamicBlock."
            )
        yield rows, Matrices(*(np.asarray(part.real, dtype=float) for part in stack))


def check_signals(side: str, chosen: object, *, single: bool) -> SignalChoice:
    """Check the type of a choice of signals before any system is known, and make it hashable."""
    if chosen is None:
        return None
    is_one = isinstance(chosen, str) or getattr(chosen, "shape", None) == ()
    if single or is_one or not isinstance(chosen, Iterable):
        return _check_signal(side, chosen, single)
    signals = tuple(_check_signal(side, signal, single) for signal in chosen)
    if not signals:
        raise ValueError(f"{side} is an empty list; name at least one signal, or leave it out")
    return signals


def _check_signal(side: str, signal: object, single: bool) -> int | str:
    if getattr(signal, "shape", None) == ():
        signal = signal.item()  # type: ignore[attr-defined]
    if isinstance(signal, str):
        return signal
    if isinstance(signal, Integral) and not isinstance(signal, bool):
        return int(signal)
    kinds = "one index or signal name" if single else "an index, a signal name or a list of them"
    raise TypeError(f"{side} must be {kinds}, got {signal!r}")


def _indices(side: str, chosen: SignalChoice, labels: tuple[str, ...], single: bool) -> Array:
    chosen = check_signals(side, chosen, single=single)
    if chosen is None:
        return np.arange(len(labels))
    signals = (chosen,) if isinstance(chosen, int | str) else chosen
    indices = [_index(side, signal, labels) for signal in signals]
    for position, index in enumerate(indices):
        if index in indices[:position]:
            raise ValueError(f"the {side} {labels[index]!r} is chosen twice; list it once")
    return np.array(indices)


def _index(side: str, signal: int | str, labels: tuple[str, ...]) -> int:
    if isinstance(signal, str):
        if signal not in labels:
            raise ValueError(
                f"unknown {side} {signal!r}; the {side}s outside Delta are {_listed(labels)}"
            )
        return labels.index(signal)
    if not -len(labels) <= signal < len(labels):
        raise ValueError(
            f"{side} index {signal} is out of range; the {side}s outside Delta are "
            f"{_listed(labels)}, counted from 0"
        )
    return signal % len(labels)


def _listed(labels: tuple[str, ...]) -> str:
    return ", ".join(map(repr, labels))
