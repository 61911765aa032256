"""A real parameter in physical units."""

import math
from typing import Any

import numpy as np

from .. import _checks
from .._types import Array
from ..kernels.constants import EPS
from .scalars import RealScalar


class Parameter(RealScalar):
    """An uncertain real number in physical units, to be used like a number in a model.

    Its normalised value δ is -1 at the lower bound, 0 at the nominal value and 1 at the upper
    bound, and its size is ``abs(δ)``. Give exactly one of `spread`, `percent` and `bounds`.

    Parameters
    ----------
    name : str
        The key of this parameter in a dict of values. However often it is used in a model, it
        is one uncertain quantity.
    nominal : float
        The nominal value.
    spread : float, optional
        The bounds are ``nominal ± spread``.
    percent : float, optional
        The bounds are the nominal value ± this percentage of it.
    bounds : (float, float), optional
        The lower and the upper bound, with the nominal value strictly between them.
    repeat : int, optional
        The order of the identity matrix in δ·I, for a hand-made M–Δ model. The algebra sets it
        by itself.

    Attributes
    ----------
    nominal : float
        The nominal value.
    bounds : (float, float)
        The values at δ = -1 and δ = 1.
    slope, skew : float
        The physical value is ``nominal + slope * δ / (1 - skew * δ)``, as for MATLAB's `ureal`.
        The skew is zero if the nominal value is centred. If it is not, the map has a pole at
        ``δ = 1 / skew``, and a radius that reaches it is refused.

    Examples
    --------
    >>> k = rf.Parameter("k", 800, percent=10)
    >>> k.bounds
    (720.0, 880.0)
    >>> (k / (ct.tf("s") + 2)).substitute({"k": 750}).dcgain().item()
    375.0
    """

    def __init__(
        self,
        name: str,
        nominal: float,
        *,
        spread: float | None = None,
        percent: float | None = None,
        bounds: tuple[float, float] | None = None,
        repeat: int = 1,
    ) -> None:
        if not isinstance(name, str):
            raise TypeError(f"a parameter's name must be a string, got {name!r}")
        super().__init__(repeat, name=name)
        self.nominal = _checks.number(f"the nominal value of {name!r}", nominal)
        given = sum(option is not None for option in (spread, percent, bounds))
        if given != 1:
            raise ValueError(
                f"give exactly one of spread, percent and bounds for {name!r}; got {given} of them"
            )
        if bounds is None:
            self.slope, self.skew = self._half_width(spread, percent), 0.0
            self.bounds = self.nominal - self.slope, self.nominal + self.slope
        else:
            self.bounds = self._checked(bounds)
            self.slope, self.skew = _map_onto(self.nominal, *self.bounds)
        low, high = self.bounds
        if not (math.isfinite(high - low) and low < self.nominal < high):
            raise ValueError(
                f"the range of {name!r} is too narrow or too wide for floating-point numbers: "
                f"its bounds are {low!r} and {high!r}"
            )

    def _half_width(self, spread: float | None, percent: float | None) -> float:
        if spread is not None:
            return _checks.positive(f"the spread of {self.name!r}", spread)
        percent = _checks.positive(f"the percentage (percent) of {self.name!r}", percent)
        if self.nominal == 0:
            raise ValueError(
                f"the nominal value of {self.name!r} is zero, and a percentage of zero is no "
                "range; use spread or bounds instead of percent"
            )
        return abs(self.nominal) * percent / 100

    def _checked(self, bounds: Any) -> tuple[float, float]:
        try:
            low, high = bounds
        except (TypeError, ValueError):
            raise ValueError(
                f"the bounds of {self.name!r} must be a pair (lower, upper), got {bounds!r}"
            ) from None
        low, high = (_checks.number(f"a bound of {self.name!r}", end) for end in (low, high))
        if low >= high:
            raise ValueError(
                f"the bounds of {self.name!r} must be (lower, upper) with lower < upper, "
                f"got ({low:g}, {high:g})"
            )
        if not low < self.nominal < high:
            where = "on one of" if self.nominal in (low, high) else "outside"
            raise ValueError(
                f"the nominal value {self.nominal:g} of {self.name!r} is {where} its bounds "
                f"({low:g}, {high:g}); it must lie strictly between them"
            )
        return low, high

    @property
    def radius_limit(self) -> float:
        return 1 / abs(self.skew) if self.skew else np.inf

    def decode(self, coordinates: Array) -> Array:
        delta = super().decode(coordinates)
        with np.errstate(divide="ignore"):
            return self.nominal + self.slope * delta / (1 - self.skew * delta)

    def encode(self, value: Any) -> tuple[Array, bool]:
        """Normalise physical values.

        The map is one to one on the extended real line. A value that no radius reaches has its δ
        beyond the pole, so it gives the right system, and a size above `radius_limit`.
        """
        physical, batched = super().encode(value)
        offset = (physical - self.nominal) / self.slope
        divisor = 1 + self.skew * offset
        # One value belongs to δ = ∞. A δ of 1/eps gives it to working precision.
        return offset / np.where(divisor == 0, EPS, divisor), batched

    def __repr__(self) -> str:
        repeat = f", repeat={self.repeat}" if self.repeat > 1 else ""
        low, high = self.bounds
        return (
            f"Parameter({self.name!r}, {self.nominal:.14g}, "
            f"bounds=({low:.14g}, {high:.14g}){repeat})"
        )


def _map_onto(nominal: float, low: float, high: float) -> tuple[float, float]:
    """The slope and skew of the map that takes -1, 0 and 1 to `low`, `nominal` and `high`."""
    down, up = nominal - low, high - nominal
    if abs(up - down) <= 4 * EPS * max(abs(low), abs(high)):  # Centred, but for rounding.
        return (up + down) / 2, 0.0
    return 2 * up * (down / (up + down)), (up - down) / (up + down)
