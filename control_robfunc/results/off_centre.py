"""Parameters whose nominal value is not midway between their bounds.

The physical value of such a parameter is ``nominal + slope * δ / (1 - skew * δ)``. That map has a
pole, beyond which no size has a meaning, so margins and ranges stop there.
"""

import math
from collections.abc import Iterable

from ..uncertainty.space import Space

#: A size this near to a pole is taken to have stopped at it. Searches go to 99% of it.
_NEAR_POLE = 0.98


def off_centre(space: Space) -> tuple[tuple[str, float], ...]:
    """The name of each such parameter, with the size at which its map has the pole."""
    limits = zip(space.names, (block.radius_limit for block in space.blocks), strict=True)
    return tuple((name, limit) for name, limit in limits if limit < math.inf)


def pole_at(size: float, poles: Iterable[tuple[str, float]]) -> str | None:
    """A clause that names the first of the `poles`, if `size` has stopped at it."""
    name, pole = min(poles, key=lambda own: own[1], default=("", math.inf))
    if math.isinf(pole) or size < _NEAR_POLE * pole:
        return None
    return f"the range of {name!r} is off centre, and its map has a pole at size {pole:.6g}"
