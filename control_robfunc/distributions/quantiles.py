"""The quantile function of a distribution of SciPy's, as a table that is made and checked once.

SciPy's own may find a root for every sample, and many work from 1 - p, which is wrong in the last
part in 1e16. A density has neither fault. So it is integrated over narrow bins, and their masses
are summed from either end, which keeps the relative accuracy of both tails.
"""

import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy.special import ndtr, ndtri

from .._types import Array

#: Samples go no farther out than this many standard deviations, a tail of 7.6e-24.
FARTHEST = 10
#: Values of a heavy tail are cut off here, so that their squares are finite.
HUGE = 1e150
#: A bin with less mass is not divided.
_NEGLIGIBLE = 1e-26
#: The density varies by no more than this share δ within a bin. A tail that ends in a bin with
#: a share s of its mass errs by at most δ s / 2 of itself. Where the density dies away, s is about
#: δ; near the end of a range, bins are halved until δ s is as small. So tails are right to 2e-4.
_EVEN = 0.02
#: The density confirms the distribution function on a bin if their masses differ by no more than
#: this share, plus the rounding of 1 - cdf.
_AGREEMENT, _ROUNDING = 1e-4, 1e-15
#: If so many even bins disagree at once, that is the noise of a numerical distribution function.
_NOISY_BINS = 64
_MOST_BINS = 1 << 20
#: The masses must add up to 1 within this.
_TOTAL_ERROR = 1e-3
#: Whole numbers get a bin each up to this distance from the median, and then bins that are this
#: share of their distance wide.
_SINGLE_COUNTS, _COUNT_WIDTH = 4096, 1e-3


class Bins(NamedTuple):
    """Intervals in increasing order, each with a uniform mass. One of no width is an atom."""

    left: Array
    right: Array
    mass: Array


class QuantileTable:
    """Values of a distribution as a function of a standard normal variable, and the inverse."""

    def __init__(self, bins: Bins, support: tuple[float, float], lattice: float | None) -> None:
        self.left, self.right, mass = (column[bins.mass > 0] for column in bins)
        self.mass = mass / mass.sum()
        #: No value lies outside this.
        self.support = support
        #: A value from which all others differ by whole numbers, if there is one.
        self.lattice = lattice
        #: The mass up to the end of each bin, and from the start of each bin in reverse order.
        self._below, self._above = np.cumsum(self.mass), np.cumsum(self.mass[::-1])
        self.median = float(self.values(np.zeros(1))[0])

    def values(self, normals: Array) -> Array:
        """The quantiles at which the normal variables lie."""
        tails, upper = ndtr(-np.minimum(np.abs(normals), FARTHEST)), normals > 0
        values = np.empty(normals.shape)
        values[~upper] = _inwards(tails[~upper], self._below, self.mass, self.left, self.right)
        reverse = self.mass[::-1], self.right[::-1], self.left[::-1]
        values[upper] = _inwards(tails[upper], self._above, *reverse)
        return values if self.lattice is None else self.lattice + np.rint(values - self.lattice)

    def normals(self, values: Array) -> Array:
        """The inverse of `values`. One that cannot be drawn gives the next that can, outwards."""
        last, upper = len(self.mass) - 1, values > self.median
        outwards = self.right.searchsorted(values), self.left.searchsorted(values, "right") - 1
        k = np.clip(np.where(upper, *outwards), 0, last)
        width = self.right[k] - self.left[k]
        inner = np.where(upper, values - self.left[k], self.right[k] - values)
        # The share of the bin that lies nearer the median. An atom is entered at its middle.
        share = np.clip(np.divide(inner, width, out=np.full(k.shape, 0.5), where=width > 0), 0, 1)
        tails = np.where(upper, self._above[last - k], self._below[k]) - share * self.mass[k]
        return np.where(upper, -1, 1) * ndtri(np.clip(tails, 0, 1))


class NormalQuantiles(NamedTuple):
    """The same for a normal distribution, which needs no table."""

    median: float
    sigma: float
    support: tuple[float, float] = (-np.inf, np.inf)

    def values(self, normals: Array) -> Array:
        """As for a table."""
        return self.median + self.sigma * normals

    def normals(self, values: Array) -> Array:
        """As for a table."""
        return (values - self.median) / self.sigma


def tail_functions(law: Any) -> list[Callable[[Any], Any]]:
    """``ppf``, ``isf`` and ``sf``, which the random variables of SciPy 1.15 name otherwise."""
    names = ("ppf", "isf", "sf") if hasattr(law, "ppf") else ("icdf", "iccdf", "ccdf")
    return [getattr(law, name) for name in names]


def _inwards(tails: Array, sums: Array, mass: Array, outer: Array, inner: Array) -> Array:
    """The values beyond which the `tails` lie, among bins that are listed from the outside in."""
    k = sums.searchsorted(tails)
    share = np.clip((tails - (sums[k] - mass[k])) / mass[k], 0, 1)
    return outer[k] + share * (inner[k] - outer[k])


_tables: WeakKeyDictionary[Any, QuantileTable | NormalQuantiles] = WeakKeyDictionary()


def quantile_table(label: str, law: Any) -> QuantileTable | NormalQuantiles:
    """The table of a distribution, which is kept for as long as that lives."""
    with suppress(KeyError, TypeError):
        return _tables[law]
    # Far out, SciPy warns of overflows and of integrals that do not converge.
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        table = _tabulate(label, law)
    with suppress(TypeError):
        _tables[law] = table
    return table


def _tabulate(label: str, law: Any) -> QuantileTable | NormalQuantiles:
    import scipy.stats

    ppf, isf, sf = tail_functions(law)
    median = ppf(0.5)
    if np.ndim(median):
        raise ValueError(f"the distribution of {label} must have scalar parameters, not arrays")
    if not np.isfinite(median):
        raise ValueError(
            f"the distribution of {label} has invalid parameters, such as a scale that is not "
            "positive"
        )
    family, (low, high) = getattr(law, "dist", law), map(float, law.support())
    if isinstance(family, type(scipy.stats.norm)):
        return NormalQuantiles(float(median), float(law.std()))
    if isinstance(family, type(scipy.stats.vonmises)):  # Its density repeats for ever.
        low, high = float(ppf(_ROUNDING)), float(ppf(1 - _ROUNDING))
    if hasattr(family, "xk"):  # Listed values, which freezing may have shifted.
        atoms = family.xk + (low - family.xk[0])
        return _exact(Bins(atoms, atoms, family.pk))
    if isinstance(family, scipy.stats.rv_histogram) and hasattr(family, "_hbins"):
        edges = np.interp(family._hbins, family._hbins[[0, -1]], [low, high])
        return _exact(Bins(edges[:-1], edges[1:], law.pdf(_middles(edges)) * np.diff(edges)))
    is_counted = hasattr(law, "pmf") and law.pmf(median) > 0
    bins = None
    with suppress(ArithmeticError):  # Then there is still the quantile function.
        if is_counted:
            bins = _count_bins(law.pmf, median, low, high)
        elif hasattr(law, "pdf"):
            bins = _density_bins(law, sf, median, ppf(0.75) - ppf(0.25), low, high)
    if bins is None or not abs(bins.mass.sum() - 1) <= _TOTAL_ERROR:
        bins = _quantile_bins(label, law.cdf, sf, ppf, isf)
    return QuantileTable(bins, (low, high), float(median) if is_counted else None)


def _exact(bins: Bins) -> QuantileTable:
    drawn = bins.mass > 0
    return QuantileTable(bins, (bins.left[drawn][0], bins.right[drawn][-1]), None)


def _middles(edges: Array) -> Array:
    return (edges[:-1] + edges[1:]) / 2


def _count_bins(pmf: Callable[[Array], Array], median: float, low: float, high: float) -> Bins:
    """Bins of a distribution on the whole numbers, or on those shifted."""
    steps = np.arange(np.log(2.0**52 / _SINGLE_COUNTS) / _COUNT_WIDTH)
    wide = np.floor(_SINGLE_COUNTS * np.exp(_COUNT_WIDTH * steps))
    distances = np.r_[np.arange(_SINGLE_COUNTS), wide] + 0.5
    ends = low - median - 0.5, high - median + 0.5
    edges = np.unique(np.clip(np.r_[-distances, distances], *ends))
    mass = np.nan_to_num(pmf(median + np.rint(_middles(edges)))) * np.diff(edges)
    # A bin of one number is an atom. The others are rounded when they are drawn from.
    inset = np.where(np.diff(edges) == 1, 0.5, 0.0)
    return Bins(median + edges[:-1] + inset, median + edges[1:] - inset, mass)


def _density_bins(
    law: Any, sf: Callable[[Array], Array], median: float, scale: float, low: float, high: float
) -> Bins | None:
    """Bins of a continuous distribution, or None if they would be too many."""
    below = _side_bins(lambda x: law.pdf(-x), lambda x: law.cdf(-x), -median, scale, -low)
    above = _side_bins(law.pdf, sf, median, scale, high)
    if below is None or above is None:
        return None
    mirrored = -below.right[::-1], -below.left[::-1], below.mass[::-1]
    return Bins(*map(np.concatenate, zip(mirrored, above, strict=True)))


def _side_bins(
    pdf: Callable[[Array], Array],
    tail: Callable[[Array], Array],
    median: float,
    scale: float,
    end: float,
) -> Bins | None:
    """The bins from the median up to `end`, halved until the density is even on each.

    Three values of the density can miss a narrow peak. So a bin is also halved until its mass, by
    Simpson's rule, is confirmed by the `tail` probabilities at its ends.
    """

    def density(x: Array) -> Array:
        return np.nan_to_num(pdf(x), nan=0.0, posinf=np.inf)

    x, f, t = _first_edges(density, tail, median, scale, end)
    # The rows are the two ends of each bin. The tails are NaN once they are confirmed.
    x, f, t = (np.array([own[:-1], own[1:]]) for own in (x, f, t))
    done: list[Array] = []
    while x.size:
        if x.size + sum(part.size for part in done) > 3 * _MOST_BINS:
            return None
        middle, width = x.mean(axis=0), x[1] - x[0]
        f_middle = density(middle)
        mass = width * (f[0] + 4 * f_middle + f[1]) / 6
        least, most = np.minimum(f.min(axis=0), f_middle), np.maximum(f.max(axis=0), f_middle)
        allowed = np.minimum(_EVEN, _EVEN**2 * (end - x[0]) / width)
        is_even = (most <= (1 + allowed) * least) | (width * most < _NEGLIGIBLE)
        by_tails = t[0] - t[1]
        disagrees = np.abs(by_tails - mass) > _AGREEMENT * by_tails + _ROUNDING
        if np.count_nonzero(disagrees & is_even) > _NOISY_BINS:
            disagrees &= ~is_even
        t[:, ~disagrees] = np.nan

        # A bin between neighbouring floats holds a jump of the density, or a pole. Mass that no
        # density there could account for is the noise of the distribution function.
        is_finest = (middle == x[0]) | (middle == x[1])
        has_pole = disagrees & (width * most > _AGREEMENT * by_tails)
        finest_mass = np.where(has_pole, by_tails, np.nan_to_num(width * least, posinf=0.0))
        is_done = is_finest | (is_even & ~disagrees)
        done.append(np.vstack([x, np.where(is_finest, finest_mass, mass)])[:, is_done])

        t_middle = np.full(middle.size, np.nan)
        if (asked := disagrees & ~is_done).any():
            t_middle[asked] = np.clip(tail(middle[asked]), t[1, asked], t[0, asked])
        x, f, t = (
            _halves(ends[:, ~is_done], at_middle[~is_done])
            for ends, at_middle in ((x, middle), (f, f_middle), (t, t_middle))
        )
    bins = np.hstack(done) if done else np.empty((3, 0))
    return Bins(*bins[:, np.argsort(bins[0])])


def _halves(ends: Array, at_middle: Array) -> Array:
    return np.array([np.r_[ends[0], at_middle], np.r_[at_middle, ends[1]]])


def _first_edges(
    density: Callable[[Array], Array],
    tail: Callable[[Array], Array],
    median: float,
    scale: float,
    end: float,
) -> tuple[Array, Array, Array]:
    """Edges at doubling distances until no mass is left, with the density and the tail at each."""
    end, distances = min(end, HUGE), (scale or 1.0) * 2.0 ** np.arange(-4, 4)
    x = np.array([median], dtype=float)
    f, t = density(x), tail(x)
    while x[-1] < end:
        more = np.unique(np.minimum(median + distances, end))
        x, f, t = np.r_[x, more], np.r_[f, density(more)], np.r_[t, tail(more)]
        t, distances = np.fmin.accumulate(t), distances * 2.0**distances.size
        # A tail that is mere noise never ends, so no peak is looked for beyond 2⁶⁴ scales.
        if f[-1] * (x[-1] - median) < _NEGLIGIBLE and (t[-1] < _ROUNDING or x.size > 64):
            break
    return x, f, t


def _quantile_bins(label: str, *functions: Callable[[Array], Array]) -> Bins:
    """Bins from the quantile function, for a distribution whose density is of no use."""
    cdf, sf, ppf, isf = functions
    tails = ndtr(np.linspace(-FARTHEST, 0, 2001))
    sides = []
    for sign, quantile, tail in ((-1, ppf, cdf), (1, isf, sf)):
        edges = quantile(tails)
        # Quantiles are believed as far out as the distribution function gives their tails back.
        is_wrong = ~(np.abs(tail(edges) - tails) <= _TOTAL_ERROR * tails + _ROUNDING)
        first = np.flatnonzero(is_wrong | ~np.isfinite(edges)).max(initial=-1) + 1
        if first == tails.size or tails[first] > 1e3 * _ROUNDING:
            raise ValueError(
                f"the distribution of {label} cannot be tabulated: its density does not add up "
                "to 1, and its quantiles do not match its distribution function"
            )
        edges, mass = np.r_[edges[first], edges[first:]], np.diff(tails[first:], prepend=0)
        ends = np.sort([edges[:-1], edges[1:]], axis=0)
        sides.append(np.vstack([ends, mass])[:, ::-sign])
    return Bins(*np.hstack(sides))
