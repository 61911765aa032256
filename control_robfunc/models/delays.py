"""What a model must remember of its delays, exact or approximated."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._types import Array
from ..kernels.constants import EPS
from ..uncertainty.formula import Coordinate, Term, coordinates_in, evaluate
from ..uncertainty.placeholder import Placeholder, ResponseBlock

#: A delay of zero would have its poles at infinity. This fraction of the nominal one stands in.
SHORTEST = 2.0**-33

Columns = Callable[[Coordinate], int]


class Delay(Placeholder):
    """A delay of `time`, whose Padé approximation of some `order` is part of the plant."""

    def __init__(self, identity: str, label: str, time: Term, nominal: float, order: int) -> None:
        super().__init__(identity)
        self.label, self.time, self.nominal, self.order = label, time, nominal, order
        self.reads = coordinates_in(time)

    def times(self, points: Array, columns: Columns) -> Array:
        """The delay at each point, or NaN where it is negative."""
        return _times(self.time, self.nominal, points, columns)

    def admit(self, points: Array, columns: Columns) -> tuple[Array, Array, Array]:
        """The points, moved a hair inwards where the delay is zero; those rows; ill-posed rows."""
        times = self.times(points, columns)
        rows = np.flatnonzero(~(times > SHORTEST / 64 * self.nominal))
        is_negative = np.isnan(times[rows])
        if not is_negative.all():
            points = points.copy()
            points[rows[~is_negative, None], [columns(x) for x in self.reads]] *= 1 - SHORTEST
        return points, rows[~is_negative], rows[is_negative]


class ExactDelay(ResponseBlock):
    """e^(-sτ), where τ is the formula `time`.

    With `is_average` it is instead (1 - e^(-sτ)) / (sτ), the mean of its input over the last τ.
    `realisation` is the time as a static system, for the algebra.
    """

    def __init__(
        self, key: str, label: str, time: Term, realisation: Any, *, is_average: bool = False
    ) -> None:
        super().__init__(f"{'average' if is_average else 'exact delay'} {key}")
        self.key, self.label, self.time = key, label, time
        self.realisation, self.is_average = realisation, is_average
        self.reads = coordinates_in(time)
        self.nominal = float(evaluate(time, lambda _: np.zeros(2)).flat[0])

    def average(self) -> "ExactDelay":
        """The moving average over the same time."""
        return ExactDelay(self.key, self.label, self.time, self.realisation, is_average=True)

    def times(self, points: Array, columns: Columns) -> Array:
        """The delay at each point, or NaN where it is negative or undefined."""
        times = np.maximum(_times(self.time, self.nominal, points, columns), 0.0)
        return np.broadcast_to(np.where(np.isfinite(times), times, np.nan), len(points))

    def response(self, x: Array, points: Array, model: Any) -> Array:
        times = self.times(points if self.reads else points[:1], model.column)
        lag = times[:, None, None, None] * x[:, None, None]
        with np.errstate(all="ignore"):
            return np.where(lag == 0, 1, -np.expm1(-lag) / lag) if self.is_average else np.exp(-lag)


def _times(time: Term, nominal: float, points: Array, columns: Columns) -> Array:
    """A range that ends at zero may miss it by a rounding error, which is let pass."""
    times = evaluate(time, lambda coordinate: points[:, columns(coordinate)])
    return np.where(times >= -16 * EPS * nominal, times, np.nan)
