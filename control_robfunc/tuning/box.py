"""The values that may be tuned, as points of the unit cube."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .. import _checks
from .._types import Array

#: The most values of one design.
MAX_VALUES = 100
#: Larger bounds could overflow in a product.
_LARGEST = 1e150


class DesignBox:
    """Bounds by name. Those of one sign that span a decade or more get a logarithmic scale."""

    def __init__(self, bounds: Any) -> None:
        if not isinstance(bounds, Mapping) or not all(isinstance(name, str) for name in bounds):
            raise TypeError(f"bounds must be a dict from name to (low, high), got {bounds!r}")
        if not 0 < len(bounds) <= MAX_VALUES:
            raise ValueError(f"bounds must name 1 to {MAX_VALUES} values, got {len(bounds)}")
        self.bounds = {name: _checked_pair(name, pair) for name, pair in bounds.items()}
        #: The names that are searched. Equal bounds fix a value.
        self.free = [name for name, (low, high) in self.bounds.items() if low < high]
        if not self.free:
            raise ValueError("there is nothing to tune: every value has equal bounds")

    def values(self, x: Array) -> dict[str, float]:
        """The values at a point, which is brought into the cube first."""
        values = {name: low for name, (low, _) in self.bounds.items()}
        for name, share in zip(self.free, x.tolist(), strict=False):
            low, high = self.bounds[name]
            inner = (
                low * (high / low) ** share if _is_wide(low, high) else low + (high - low) * share
            )
            values[name] = low if share <= 0 else high if share >= 1 else min(max(inner, low), high)
        return values

    def completed(self, start: Any) -> dict[str, float]:
        """A user's start, with each value that is left out in the middle of its scale."""
        values = self.values(np.full(len(self.free), 0.5))
        if not isinstance(start, Mapping | None):
            raise TypeError(f"start must be a dict from name to value, got {start!r}")
        for name, given in (start or {}).items():
            if name not in self.bounds:
                raise ValueError(
                    f"unknown name {name!r} in start; bounds names {list(self.bounds)}"
                )
            (low, high), values[name] = self.bounds[name], _checks.number(f"start[{name!r}]", given)
            if not low <= values[name] <= high:
                raise ValueError(
                    f"start[{name!r}] = {values[name]:g} is outside its bounds ({low:g}, {high:g})"
                )
        return values

    def point(self, values: Mapping[str, float]) -> Array:
        """The inverse of `values`."""
        rows = [(values[name], *self.bounds[name]) for name in self.free]
        scaled = [np.log(np.abs(row)) if _is_wide(*row[1:]) else row for row in rows]
        return np.array([(value - low) / (high - low) for value, low, high in scaled])

    def on_bounds(self, values: Mapping[str, float]) -> dict[str, str]:
        """The names that are within a hundredth of a bound, each with "lower" or "upper"."""
        shares = dict(zip(self.free, self.point(values).tolist(), strict=True))
        return {
            k: "lower" if x < 0.5 else "upper" for k, x in shares.items() if abs(x - 0.5) > 0.49
        }


def _is_wide(low: float, high: float) -> bool:
    return low * high > 0 and max(low / high, high / low) >= 10


def _checked_pair(name: str, pair: Any) -> tuple[float, float]:
    is_sequence = isinstance(pair, Sequence) or getattr(pair, "ndim", 0) == 1
    if not is_sequence or isinstance(pair, str | bytes) or len(pair) != 2:
        raise TypeError(f"the bounds of {name!r} must be a pair (low, high), got {pair!r}")
    low, high = (_checks.number(f"a bound of {name!r}", end) for end in pair)
    if low > high:
        raise ValueError(f"the bounds of {name!r} must be (low, high), got ({low:g}, {high:g})")
    if max(-low, high) > _LARGEST:
        raise ValueError(f"the bounds of {name!r} must lie within ±{_LARGEST:g}")
    return low, high
