"""The response that the blocks see, with the exact delays and the measured data closed."""

from typing import Any

import numpy as np

from ..._types import Array
from ...lti.statespace import Matrices
from ...lti.sweep.loops import Loops

#: The most points of some data that a default grid takes.
_MOST_POINTS = 400


def seen_by_blocks(model: Any, outputs: Array, inputs: Array, omega: Array) -> Array:
    """M(jω) between some of the signals that the blocks read and drive, by frequency."""
    if uncertain := [delay for delay in model.delays if delay.reads]:
        raise ValueError(
            f"mu has no place for {uncertain[0].label}, which is exact and uncertain, and so no "
            "block. Use deterministic_margin, or take system.pade(order)."
        )
    (w, z), lines = model.space.shape, np.arange(model.size)
    plant = model.inner.plant.between(np.r_[z + lines, outputs], np.r_[w + lines, inputs])
    times = np.array([[delay.nominal for delay in model.delays]])
    loops = Loops(Matrices(*(part[None] for part in plant)), times, model.closing)
    return loops.closed(np.zeros(omega.size), 1j * omega)[0].reshape(
        -1, *map(len, (outputs, inputs))
    )


def measured_frequencies(model: Any, critical: float | None) -> Array:
    """The frequencies of the data, thinned if they are many, and that of the peak."""
    knots = model.frequencies()
    marked = [critical] if critical and knots[0] <= critical <= knots[-1] else []
    if knots.size > _MOST_POINTS:
        wanted = np.geomspace(knots[0], knots[-1], _MOST_POINTS)
        knots = knots[np.minimum(np.searchsorted(knots, wanted), knots.size - 1)]
    return np.unique([*knots, *marked])
