"""The fast test of stability for small systems with a few exact delays."""

import numpy as np

from .._types import Array
from ..kernels.constants import UNSURE
from ..kernels.quasipolynomials import winding_verdicts
from ..lti.balancing import state_scales
from ..lti.statespace import Matrices
from ..models.model import Batch
from ..models.response_model import ResponseBatch, ResponseModel
from .routh import MAX_STATES
from .screen import Screen, Workload

#: Each delay doubles the work, and beyond this many the reference path is as quick.
_MOST_DELAYS = 6
#: Fewer samples do not pay for setting the screen up.
_FEWEST_SAMPLES = 32


def delay_screens(model: ResponseModel, shift: float, workload: Workload | None) -> list[Screen]:
    """The screen for the poles to the left of Re s = `shift`, if it applies."""
    if workload is None or workload.evaluations < _FEWEST_SAMPLES or model.is_complex:
        return []
    if model.data or model.closing.averages.any() or model.size > _MOST_DELAYS:
        return []
    for _, stack, _ in model.batch(model.space.nominal()).partitioned():
        if 0 < stack.A.shape[-1] <= MAX_STATES:
            return [QuasiPolynomialScreen(_on_lines(stack, model.size)[0], model.size, shift)]
    return []


class QuasiPolynomialScreen(Screen):
    """The winding of the characteristic quasi-polynomial, with bounds on its errors.

    It is set up for systems like the packed `typical`. On others it is just as right, but more
    often unsure.
    """

    def __init__(self, typical: Array, lines: int, shift: float) -> None:
        self.lines, self.shift = lines, shift
        n = self.states = len(typical) - lines
        a, b, c, d = Matrices.split(np.nan_to_num(np.abs(typical)), n)
        closed = a + b @ np.linalg.matrix_power(np.eye(lines) + d, lines - 1) @ c
        # One scaling of the states and of time, by powers of two, serves every sample.
        scales = state_scales(closed)
        self.unit = 2.0 ** -np.frexp((closed * (scales / scales[:, None])).max() + abs(shift))[1]
        rows, cols = np.r_[self.unit / scales, np.ones(lines)], np.r_[scales, np.ones(lines)]
        self.scaling = rows[:, None] * cols

    def verdicts(self, batch: Batch) -> Array:
        assert isinstance(batch, ResponseBatch)
        verdicts, n = np.full(len(batch), UNSURE, dtype=np.int8), self.states
        for rows, stack, times in batch.partitioned():
            if stack.A.shape[-1] != n:
                continue
            packed = _on_lines(stack, self.lines)
            if self.shift:
                packed[:, range(n), range(n)] -= self.shift
                with np.errstate(all="ignore"):  # An overflow only makes the screen unsure.
                    packed[:, :, n:] *= np.exp(-self.shift * times)[:, None]
            verdicts[rows] = winding_verdicts(packed, self.scaling, times / self.unit)
        return verdicts


def _on_lines(stack: Matrices, lines: int) -> Array:
    return np.ascontiguousarray(stack.between(np.s_[:lines], np.s_[:lines]).packed())
