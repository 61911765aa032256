"""Regions of the complex plane in which poles are required to lie."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from numbers import Complex

from .. import _checks
from .._types import Timebase
from .boundaries import Boundary, Circle, Line, Spiral
from .statespace import is_discrete


class Region(ABC):
    """An open region of the complex plane. ``a & b`` is the intersection."""

    @abstractmethod
    def boundaries(self, dt: Timebase) -> tuple[Boundary, ...]:
        """The curves inside all of which the region lies, for a system with time base `dt`."""

    def parts(self) -> tuple["Region", ...]:
        """The regions of which this one is the intersection."""
        return (self,)

    def __and__(self, other: "Region") -> "Region":
        if not isinstance(other, Region):
            return NotImplemented
        return Intersection(tuple(dict.fromkeys(self.parts() + other.parts())))


@dataclass(frozen=True)
class HalfPlane(Region):
    """The poles with a real part below `max_real`.

    Parameters
    ----------
    max_real : float, optional
        The bound. For a discrete system it applies to the poles in the z-plane.

    Examples
    --------
    >>> rf.PolesIn(rf.HalfPlane(-1)).holds(ct.tf(1, [1, 2]))
    True
    """

    max_real: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "max_real", _checks.number("max_real", self.max_real))

    def boundaries(self, dt: Timebase) -> tuple[Boundary, ...]:
        return (Line(self.max_real, 1.0),)


@dataclass(frozen=True)
class Disk(Region):
    """The poles less than `radius` away from `center`.

    Parameters
    ----------
    radius : float, optional
        The radius.
    center : float or complex, optional
        The centre.

    Examples
    --------
    >>> rf.PolesIn(rf.Disk(0.9)).holds(ct.tf(1, [1, -0.95], 0.1))
    False
    """

    radius: float = 1.0
    center: complex = 0.0

    def __post_init__(self) -> None:
        if isinstance(self.center, Complex) and self.center.imag:
            parts = (_checks.number("center", x) for x in (self.center.real, self.center.imag))
            center = complex(*parts)
        else:
            center = _checks.number("center", getattr(self.center, "real", self.center))
        object.__setattr__(self, "center", center)
        object.__setattr__(self, "radius", _checks.positive("radius", self.radius))

    def boundaries(self, dt: Timebase) -> tuple[Boundary, ...]:
        return (Circle(self.center, self.radius),)


@dataclass(frozen=True)
class Damping(Region):
    """The poles with a damping ratio above `min_ratio`.

    The ratio is that of `control.damp`: for a discrete system, the ratio of ``log(z) / dt``.
    A pole at z = 0 counts as fully damped.

    Parameters
    ----------
    min_ratio : float
        The bound, from 0 up to but not including 1.

    Examples
    --------
    >>> rf.PolesIn(rf.Damping(0.4) & rf.HalfPlane(-0.1)).holds(ct.tf(1, [1, 1, 1]))
    True
    """

    min_ratio: float

    def __post_init__(self) -> None:
        ratio = _checks.number("min_ratio", self.min_ratio)
        if not 0 <= ratio < 1:
            raise ValueError(f"min_ratio must be at least 0 and below 1, got {ratio:g}")
        object.__setattr__(self, "min_ratio", ratio)

    def boundaries(self, dt: Timebase) -> tuple[Boundary, ...]:
        if self.min_ratio == 0:
            return stability_region(dt).boundaries(dt)
        sine = math.sqrt((1 - self.min_ratio) * (1 + self.min_ratio))
        if is_discrete(dt):
            return (Spiral(self.min_ratio / sine),)
        upper = Line(0.0, complex(sine, self.min_ratio))
        return upper, upper.mirrored()


@dataclass(frozen=True)
class Intersection(Region):
    """The poles that lie in every one of several regions."""

    regions: tuple[Region, ...]

    def parts(self) -> tuple[Region, ...]:
        return self.regions

    def boundaries(self, dt: Timebase) -> tuple[Boundary, ...]:
        return tuple(dict.fromkeys(b for region in self.regions for b in region.boundaries(dt)))

    def __repr__(self) -> str:
        return " & ".join(map(repr, self.regions))


def stability_region(dt: Timebase) -> Region:
    """The open left half-plane, or the open unit disc for a discrete time base."""
    return Disk() if is_discrete(dt) else HalfPlane()


def stability_boundaries(dt: Timebase) -> tuple[Boundary, ...]:
    """The imaginary axis, or the unit circle."""
    return stability_region(dt).boundaries(dt)


def checked_region(region: object) -> Region:
    """`region`, if it is one."""
    if not isinstance(region, Region):
        raise TypeError(
            f"region must be a HalfPlane, Disk, Damping or an intersection, got {region!r}"
        )
    return region
