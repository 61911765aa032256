"""Poles that a model has, or lacks, only because of the way in which it was written."""

from typing import Any

import numpy as np

from .._types import Array
from ..lti.statespace import is_discrete, stack_poles
from .model import Batch
from .steps import Held, Setting
from .written import written_of

#: A pole is beyond the boundary if it is farther out than this, relative to the largest.
_BEYOND = 1e-9
#: The points of the circle around a pole, and its radius relative to the gap to the next pole.
#: The trapezoidal rule is then off by about _RADIUS ** (_NODES - _ORDERS).
_NODES, _RADIUS = 16, 0.05
#: The orders of pole that are looked for, and the relative residue below which there is none.
_ORDERS, _NO_RESIDUE = 4, 1e-11
#: Rounding scatters a multiple pole by less than these parts of its own size and of the largest.
_OWN_SCATTER, _SCATTER = 1e-4, 1e-7
#: The size of the step from a sample to one at which nothing coincides by accident.
_ASIDE = 1e-3


def cleared_pole(batch: Batch) -> str | None:
    """A warning, if a pole that a fraction dropped is unstable at some sample."""
    model, written = batch.model, written_of(batch.model)
    if written is None or not written.has_cleared_poles:
        return None
    notes: list[tuple[Any, Setting]] = []
    x = np.array([1j])  # Any point will do: only the notes are wanted.
    written.response(
        model, batch.points, x, is_discrete=is_discrete(model.dt), on_note=notes.append
    )
    while notes:
        rule, setting = notes.pop()
        if isinstance(rule, Held):
            rule.written(setting._replace(is_discrete=False))
        elif (pole := _unstable(rule.state_matrix(setting), setting.is_discrete)) is not None:
            return (
                f"a fraction in this model divides out a pole that is unstable at some of these "
                f"values, where it reaches {pole:.4g}. The model lacks that pole, as a ratio of "
                "impedances does. If the divisor is a controller that inverts its plant, write "
                "G * (K / G), which keeps the pole; if the ratio is meant, cancel it by hand."
            )
    return None


def hidden_mode(sample: Batch, pole: complex) -> str:
    """A remark to follow the reason of a failure, if its `pole` is hidden for all values.

    The response is analytic in the values. So a residue that vanishes at a random sample nearby
    vanishes everywhere.
    """
    model = sample.model
    if not (model.input_labels and model.output_labels):
        return ""
    moves = np.random.default_rng(0).uniform(-_ASIDE, _ASIDE, sample.points.shape)
    # Only numbers move: the coordinate of a dynamic block may be a place in a list.
    for block, at in zip(model.space.blocks, model.space.slices, strict=True):
        moves[:, at] *= block.kind != "dynamic"
    nearby = model.batch(sample.points + moves)
    for rows, a in nearby.state_matrices():
        if rows.size and a.size and np.isfinite(a).all():
            poles = stack_poles(a, model.dt)[0]
            if _is_hidden(nearby, poles, poles[np.abs(poles - pole).argmin()]):
                return (
                    "; this mode is hidden from the inputs and outputs for all values. If a zero "
                    "truly cancels it, the failure is real. If it is a copy, write each system "
                    "once, as G * (1 + W * delta) for G + G * W * delta. If python-control left "
                    "it in a plain fraction such as a * b / (a + b), start from rf.tf(a)"
                )
    return ""


def _unstable(matrices: Array, discrete: bool) -> complex | None:
    """The pole that lies farthest beyond the boundary, among those of some state matrices."""
    a = matrices.reshape(-1, *matrices.shape[-2:])
    poles = np.linalg.eigvals(a[np.isfinite(a).all(axis=(1, 2))])
    growth = np.abs(poles) - 1 if discrete else poles.real
    growth = growth - _BEYOND * np.abs(poles).max(axis=1, keepdims=True)
    if not (growth > 0).any():
        return None
    return np.real_if_close(poles.flat[growth.argmax()]).item()


def _is_hidden(sample: Batch, poles: Array, pole: complex) -> bool:
    """Whether ∮ G(x) (x - pole)ᵏ dx is zero for k = 0, 1, ..., so that G is analytic there."""
    distances = np.abs(poles - pole)
    sizes = np.abs(np.append(pole, poles) - is_discrete(sample.model.dt))
    others = distances[distances > _OWN_SCATTER * sizes[0] + _SCATTER * sizes.max()]
    gap = others.min() if others.size else sizes[0] or 1.0
    turns = np.exp(2j * np.pi * (np.arange(_NODES) + 0.5) / _NODES)
    response = sample.response(pole + _RADIUS * gap * turns)[0]
    moments = response @ turns[:, None] ** np.arange(1, _ORDERS + 1) / _NODES
    return bool((np.abs(moments).max(axis=-1) <= _NO_RESIDUE * np.abs(response).max(axis=-1)).all())
