"""Unmodelled dynamics: a stable, real system that is known only by its H∞ norm."""

import copy
import math
from typing import Any, NamedTuple, Self

import numpy as np

from .. import _checks
from .._types import Array, Timebase
from ..lti.statespace import Matrices, to_statespace
from .block import Block, Placement, UnitBall, place
from .filters import Span, draw_filters
from .system_values import SystemValues, system_array

#: The most rows, columns or states of a dynamic block.
MAX_SIZE = 100
#: The highest frequency at which a discrete sample peaks, as a fraction of the Nyquist frequency.
_NEAR_NYQUIST = 0.99


class Tuning(NamedTuple):
    """Where the samples of a dynamic block vary.

    Frequencies are ω in continuous time, and tan(ω dt / 2) in discrete time.
    """

    dt: Timebase
    #: The frequencies at which the gain peaks.
    band: Span
    #: The range of p for the poles s = -p, or z = (1 - p)/(1 + p).
    rates: Span


class DynamicBlock(Block):
    """A stable, real, linear system Δ(s) or Δ(z). Its size is its H∞ norm.

    Samples have real poles and exactly the stated norm. Their gain and phase vary over the band
    in which the system around the block is sensitive to it. The probability of failure depends
    on their distribution, which the manual's page on unmodelled dynamics describes. A ball of
    systems has no volume, so there is no ball measure.

    A value of the block is a `StateSpace` or `TransferFunction` of any order, or a real number or
    matrix. A batch is a sequence of those.

    Parameters
    ----------
    rows : int, optional
        The number of outputs of Δ, which is how many inputs of the system it drives.
    cols : int, optional
        The number of inputs of Δ.
    order : int, optional
        The number of states of each sample.
    band : (float, float), optional
        The frequencies, in radians per unit of time, between which samples have their poles and
        their peak. By default they are found from the system.
    dt : float or True, optional
        The time base, as in python-control. By default it is that of the system.
    name : str, optional
        The key of this block in a dict of values.

    Examples
    --------
    >>> system = rf.UncertainSystem(ct.tf(1, [1, 1, 1]), [rf.DynamicBlock(name="lag")])
    >>> sample = system.uncertainty.sample(1, 0.5, sampling="surface", rng=0)["lag"][0]
    >>> sample.nstates, round(float(ct.linfnorm(sample)[0]), 6)
    (3, 0.5)
    """

    kind = "dynamic"

    def __init__(
        self,
        rows: int = 1,
        cols: int = 1,
        *,
        order: int = 3,
        band: tuple[float, float] | None = None,
        dt: Timebase = None,
        name: str | None = None,
    ) -> None:
        super().__init__(name)
        self.rows = _checks.count("rows", rows, most=MAX_SIZE)
        self.cols = _checks.count("cols", cols, most=MAX_SIZE)
        self.order = _checks.count("order", order, most=MAX_SIZE)
        self.band = None if band is None else _checked_band(band)
        if not (dt is None or isinstance(dt, bool)) and _checks.number("dt", dt) < 0:
            raise ValueError(f"dt must be 0, a positive period, True or None; got {dt:g}")
        self.dt = dt
        # Until a system says more, the band is the one given, or two decades.
        if self.band is None:
            default = (0.01, 1.0) if dt else (0.1, 10.0)
            self.tuning = Tuning(dt, default, default)
        else:
            self.tuning = self.given_tuning(dt)

    def given_tuning(self, dt: Timebase) -> Tuning:
        """The tuning that `band` asks for, in the time base `dt`."""
        assert self.band is not None
        low, high = self.band
        if dt:
            nyquist = math.pi / dt
            if low >= nyquist:
                raise ValueError(
                    f"the band of {self!r} starts at or above the Nyquist frequency {nyquist:g}"
                )
            low, high = (math.tan(min(w, _NEAR_NYQUIST * nyquist) * dt / 2) for w in self.band)
        return Tuning(dt, (low, high), (low, high))

    def tuned(self, tuning: Tuning) -> Self:
        """The same quantity, with samples that vary where `tuning` says."""
        twin = copy.copy(self)
        twin.tuning = tuning
        return twin

    @property
    def value_shape(self) -> tuple[int, ...]:
        return self.rows, self.cols

    # The coordinates are the entries of [[A - centre I, B], [C, D]], and then the norm. Carrying
    # the norm along makes `sizes` free; the shift makes zero coordinates a stable zero system.

    @property
    def width(self) -> int:
        return (self.order + self.rows) * (self.order + self.cols) + 1

    @property
    def dimension(self) -> None:
        return None

    @property
    def scaled(self) -> Array:
        return np.arange(self.width) >= self.order * (self.order + self.cols)

    @property
    def pole_range(self) -> Span:
        """The real interval in which the poles of the samples lie."""
        slow, fast = self.tuning.rates
        return self._pole(fast), self._pole(slow)

    @property
    def centre(self) -> float:
        """A typical pole."""
        return self._pole(math.sqrt(math.prod(self.tuning.rates)))

    def _pole(self, rate: float) -> float:
        return (1 - rate) / (1 + rate) if self.tuning.dt else -rate

    def unit_ball(self) -> UnitBall:
        """That of its response at one frequency."""
        return UnitBall((self.rows, self.cols))

    def placement(self) -> Placement:
        """Where D goes in Δ. A model adds the states, and places the other matrices."""
        copies, rows, cols = np.indices((self.repeat, self.rows, self.cols)).reshape(3, -1)
        entries = (self.order + rows) * (self.order + self.cols) + self.order + cols
        return place(copies * self.rows + rows, copies * self.cols + cols, entries, False)

    def sizes(self, coordinates: Array) -> Array:
        return np.abs(coordinates[:, -1])

    def draw(self, rng: np.random.Generator, n: int) -> Array:
        dt, band, rates = self.tuning
        packed = draw_filters(rng, n, (self.rows, self.cols), self.order, band, rates, bool(dt))
        # Beside other blocks, the norm is distributed as that of a complex matrix in its ball.
        norms = (1 - rng.random(n)) ** (1 / (2 * self.rows * self.cols))
        packed[:, self.order :] *= norms[:, None, None]
        return self._coordinates(packed, norms)

    def decode(self, coordinates: Array) -> Array:
        k = self.order
        packed = coordinates[:, :-1].reshape(-1, k + self.rows, k + self.cols).copy()
        packed[:, range(k), range(k)] += self.centre
        return system_array(
            to_statespace(Matrices.split(m, k), self.tuning.dt or 0) for m in packed
        )

    def encode(self, value: Any) -> tuple[Array, bool]:
        """The coordinates of stable values with no more states than the block has."""
        given, k = self.given(value), self.order
        packed = np.zeros((len(given.systems), k + self.rows, k + self.cols))
        packed[:, range(k), range(k)] = self.centre
        for target, source in zip(packed, given.systems, strict=True):
            if (order := len(source.A)) > k:
                raise ValueError(f"a value of {self.name!r} has {order} states; {k} fit here")
            target[k - order :, k - order :] = source.packed()
        norms = given.sizes(np.arange(len(packed))[:, None])
        if np.isinf(norms).any():
            raise ValueError(f"a value of {self.name!r} is not stable")
        return self._coordinates(packed, norms), given.batched

    def given(self, value: Any) -> SystemValues:
        """A block that holds a user's value, or batch of values, of any order."""
        return SystemValues(self.name, (self.rows, self.cols), self.repeat, self.tuning.dt, value)

    def _coordinates(self, packed: Array, norms: Array) -> Array:
        packed[:, range(self.order), range(self.order)] -= self.centre
        return np.column_stack([packed.reshape(len(packed), self.width - 1), norms])

    def __repr__(self) -> str:
        options = {"order": self.order, "band": self.band, "dt": self.dt}
        shown = [f"{key}={value}" for key, value in options.items() if value is not None]
        return self._describe_copies(str(self.rows), str(self.cols), *shown)


def _checked_band(band: Any) -> Span:
    if np.shape(band) != (2,):
        raise TypeError(f"band must be a pair of frequencies (low, high), got {band!r}")
    low, high = (_checks.positive("each end of band", end) for end in band)
    if low > high:
        raise ValueError(f"band must run from low to high, got ({low:g}, {high:g})")
    return low, high
