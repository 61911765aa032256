"""The sizes at which a delay turns negative. That is a failure which the poles need not show."""

import math
from collections.abc import Iterator
from itertools import islice, product

import numpy as np

from .._types import Array
from ..lti.statespace import is_discrete
from ..models.delays import Delay
from ..models.model import Model
from ..models.plant_model import PlantModel
from ..specs.specification import Specification
from ..uncertainty.formula import Coordinate
from ..uncertainty.intervals import NoEnclosureError, formula_range
from ..uncertainty.space import Space

#: The least and the largest size that are looked at, and the most corners of a box.
_NEAREST, _FARTHEST, _CORNERS = 1e-30, 1e30, 1024


def delay_limit(model: Model, spec: Specification) -> float:
    """The size up to which a proof about the poles also rules out a negative delay.

    In continuous time, a delay changes sign only as its poles pass through infinity or through
    the origin. Other rules of sampling than Tustin's move the first of these inside the circle.
    """
    regions = filter(None, (part.region(model.dt) for part in spec.parts()))
    edges = (edge for region in regions for edge in region.boundaries(model.dt))
    if not is_discrete(model.dt) and any(edge.depth(np.zeros(1, complex)) <= 0 for edge in edges):
        return math.inf
    return min(map(_safe_size, _uncertain_delays(model)), default=math.inf)


def sign_changes(model: PlantModel, space: Space) -> Iterator[Array]:
    """Points of `space` just beyond which a delay is negative."""

    def column(coordinate: Coordinate) -> int:
        return space.slices[model.annotations.positions[coordinate.key]].start + coordinate.entry

    for delay in _uncertain_delays(model):
        if (size := _safe_size(delay)) < space.radius_limit:
            corners = list(islice(product((-size, size), repeat=len(delay.reads)), _CORNERS))
            points = np.zeros((len(corners), space.width))
            points[:, list(map(column, delay.reads))] = corners
            yield from points[np.isnan(delay.times(points * (1 + 1e-8), column))][:1]


def vanishing_delay(model: Model, radius: float) -> Delay | None:
    """A delay whose range up to `radius` starts at zero, if there is one."""
    delays = _uncertain_delays(model)
    return next((own for own in delays if abs(_shortest(own, radius)) < 1e-9 * own.nominal), None)


def _uncertain_delays(model: Model) -> list[Delay]:
    delays = model.annotations.delays if isinstance(model, PlantModel) else ()
    return [delay for delay in delays if delay.reads]


def _safe_size(delay: Delay) -> float:
    """The largest size up to which intervals show that a delay is finite and not negative."""
    low, high = _NEAREST, _FARTHEST
    if _shortest(delay, high) >= 0:
        return math.inf
    while high > low * (1 + 1e-12):
        middle = math.sqrt(low * high)
        low, high = (middle, high) if _shortest(delay, middle) >= 0 else (low, middle)
    return low


def _shortest(delay: Delay, radius: float) -> float:
    """A lower bound on a delay up to `radius`."""
    try:
        return float(formula_range(delay.time, radius).low)
    except NoEnclosureError:
        return -math.inf
