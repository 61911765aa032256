"""The probability of a box of independent parameters, and of its part on one side of a plane.

A box holds its upper ends and not its lower ones, so that an atom of a discrete distribution lies
in one box only. Only sums and products of positive numbers follow the differences of the
distribution functions, so every rounding error is relative, and a tiny risk keeps its digits.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from .._types import Array
from ..distributions.distribution import Distribution
from ..distributions.given import CorrelatedNormals, Univariate
from ..distributions.marginal import SIGMAS, Marginal, NormalScalars, UniformScalars
from ..kernels.constants import EPS
from ..kernels.taylor import convolve_masses
from ..uncertainty.block import Block
from ..uncertainty.parameter import Parameter
from ..worst_case.boxes.classifier import Boxes
from ..worst_case.boxes.cuts import Cuts
from ..worst_case.boxes.entries import NoProofError

#: The steps of the lattice for each parameter. They blur a plane by 1/64 of the range of a·ξ.
_STEPS = 64
#: An unbounded distribution is cut off where its tail is this small, or at this many scales.
_TAIL, _FARTHEST = 1e-30, 1e12
#: The tails of this mass start as boxes of their own.
_SHELLS = (1e-12, 1e-6)
#: A picture shows an unbounded distribution up to this many scales.
_SHOWN = 6
#: Every probability is rounded outwards by this factor. It exceeds the rounding errors of 10⁶
#: operations on positive numbers, and leaves as much again for SciPy's distribution functions.
OUTWARD = 1 + 1e-9


class Law(NamedTuple):
    """The distribution of the offset of one parameter."""

    cdf: Callable[[Array], Array]
    sf: Callable[[Array], Array]
    median: float
    #: A width of its bulk.
    scale: float
    #: No value is at or below the first, and none above the second. They may be infinite.
    support: tuple[float, float] = (-math.inf, math.inf)

    def masses(self, edges: Array) -> Array:
        """The probability between each edge and the next, from the tail in which they lie."""
        is_upper, tails = edges > self.median, np.empty(edges.size)
        tails[is_upper], tails[~is_upper] = self.sf(edges[is_upper]), self.cdf(edges[~is_upper])
        if np.isnan(tails).any():
            raise ValueError("a distribution function gave NaN")
        before, after = tails[:-1], tails[1:]
        masses = np.where(is_upper[:-1], before - after, after - before)
        across = np.flatnonzero(~is_upper[:-1] & is_upper[1:])
        middle = np.array([self.median])
        masses[across] = (self.cdf(middle) - before[across]) + (self.sf(middle) - after[across])
        return np.maximum(masses, 0)

    def ends(self, mass: float = _TAIL) -> tuple[float, float]:
        """The support, with an unbounded tail cut off where it has at most that mass."""
        reach = self.scale * np.geomspace(1, _FARTHEST, 200)
        ends = []
        for side, tail, end in zip((-1, 1), (self.cdf, self.sf), self.support, strict=True):
            if math.isinf(end):
                places = self.median + side * reach
                with np.errstate(all="ignore"):
                    end = places[np.append(tail(places[:-1]) <= mass, True).argmax()]
            ends.append(float(end))
        return ends[0], ends[1]


class Shares(NamedTuple):
    """For each box, bounds on the probability of its parts."""

    #: Lower bounds: below the slab of its cut, and above it.
    below: Array
    above: Array
    #: Upper bounds: of all that is not above the slab, and of the whole box.
    not_above: Array
    whole: Array


class ProductLaw:
    """Independent real parameters, in the offsets that boxes use."""

    def __init__(self, distribution: Distribution) -> None:
        space = distribution.space
        owners = [block for block in space.blocks for _ in range(block.width)]
        laws = {
            column: _law(marginal, k, owners[column], distribution.radius)
            for marginal, columns in distribution.marginals()
            for k, column in enumerate(columns)
        }
        self.laws = [laws[column] for column in range(space.width)]
        #: The value of a parameter is ``nominal + slope * offset``, with offset δ / (1 - skew δ).
        self.nominals, self.slopes, self.skews = np.array(list(map(_map_of, owners)), float).T
        #: The box that is searched.
        self.low, self.high = np.array([law.ends() for law in self.laws]).T
        self._medians, self._scales = np.array([(law.median, law.scale) for law in self.laws]).T
        self._is_bounded = np.array([np.isfinite(law.support).all() for law in self.laws])

    @property
    def outside(self) -> float:
        """An upper bound on the probability of the tails that are cut off."""
        total = 0.0
        for law, low, high in zip(self.laws, self.low, self.high, strict=True):
            total += law.cdf(np.array([low]))[0] if low > law.support[0] else 0.0
            total += law.sf(np.array([high]))[0] if high < law.support[1] else 0.0
        return float(total * OUTWARD)

    @property
    def bulk(self) -> Array:
        """The lower and the upper ends of the range that a picture shows."""
        reach = np.where(self._is_bounded, np.inf, _SHOWN * self._scales)
        return np.clip([self._medians - reach, self._medians + reach], self.low, self.high)

    def beyond(self, size: float) -> float:
        """An upper bound on the probability that some |δ| is not below `size`."""
        if not size:
            return 1.0
        total, size = 0.0, min(size, 1e100) / OUTWARD
        for law, skew in zip(self.laws, self.skews, strict=True):
            low, high = -size / (1 + skew * size), size / (1 - skew * size)
            own = min(max(law.cdf(np.array([low]))[0], 0) + max(law.sf(np.array([high]))[0], 0), 1)
            total += (1 - total) * own
        return min(float(total * OUTWARD), 1.0)

    def shells(self) -> tuple[Array, Array]:
        """The lower and upper ends of boxes that tile the range: its core, and layers of the tails.

        A tail is then not refined with the core, but only once its own probability matters.
        """
        low, high, found = self.low.copy(), self.high.copy(), []
        for tail in _SHELLS:
            for i, law in enumerate(self.laws):
                first, last = law.ends(tail)
                if low[i] < first:
                    found.append((low.copy(), np.where(np.arange(low.size) == i, first, high)))
                    low[i] = first
                if last < high[i]:
                    found.append((np.where(np.arange(low.size) == i, last, low), high.copy()))
                    high[i] = last
        lows, highs = zip((low, high), *found, strict=True)
        return np.array(lows), np.array(highs)

    def middles(self, boxes: Boxes) -> tuple[Array, Array]:
        """Where to halve each side, and its share of the whole range.

        Far out in a tail, both are reckoned on a logarithmic scale.
        """
        unit = np.where(self._is_bounded, 1e3, 4) * self._scales
        low, high, first, last = (
            np.arcsinh((ends - self._medians) / unit)
            for ends in (boxes.low, boxes.high, self.low, self.high)
        )
        middles = self._medians + unit * np.sinh((low + high) / 2)
        return np.clip(middles, boxes.low, boxes.high), (high - low) / (last - first)

    def shares(self, boxes: Boxes, cuts: Cuts) -> Shares:
        """Weigh the parts of each box.

        The term aᵢξᵢ + |aᵢ| is rounded down to a whole number of steps. Their sum K then has
        K step ≤ a·ξ + ‖a‖₁ ≤ K step + Σ min(step, 2|aᵢ|), and its distribution is a convolution.
        """
        (centres, halves), d = boxes.frame(), len(self.laws)
        is_cut = (np.abs(cuts.negative_below) < 1) | (np.abs(cuts.positive_above) < 1)
        normals = cuts.normal * is_cut[:, None]
        sizes, step = np.abs(normals), 2 / (_STEPS * d)
        counts = np.maximum(np.ceil(2 * sizes / step), 1).astype(np.int64)
        lengths = halves * step / np.maximum(sizes, 1e-30)
        masses = [
            _binned(
                law, boxes.low[:, i], boxes.high[:, i], normals[:, i], lengths[:, i], counts[:, i]
            )
            for i, law in enumerate(self.laws)
        ]
        sums = np.zeros((len(counts), (counts - 1).sum(axis=1).max() + 1))
        convolve_masses(np.concatenate(masses), counts, sums)
        # An edge is rounded by a few ε of the centre, which in ξ is more on a narrow box.
        slip = (sizes * 16 * EPS * (1 + np.abs(centres) / np.maximum(halves, 1e-300))).sum(axis=1)
        least = step * np.arange(sums.shape[1]) - (sizes.sum(axis=1) + slip)[:, None]
        most = least + (np.minimum(step, 2 * sizes).sum(axis=1) + 2 * slip)[:, None]
        # With no cut the normal counts as zero, and a level beyond ±1 holds for the whole box.
        is_above = least > cuts.positive_above[:, None]
        return Shares(
            below=(sums * (most < cuts.negative_below[:, None])).sum(axis=1) / OUTWARD,
            above=(sums * is_above).sum(axis=1) / OUTWARD,
            not_above=(sums * ~is_above).sum(axis=1) * OUTWARD,
            whole=sums.sum(axis=1) * OUTWARD,
        )


def _binned(
    law: Law, low: Array, high: Array, signs: Array, lengths: Array, counts: Array
) -> Array:
    """The masses of bins from the low end of each box, or for a negative sign from the high."""
    box = np.arange(len(counts)).repeat(counts + 1)
    k = np.arange(box.size) - (np.cumsum(counts + 1) - counts - 1)[box]
    rising = np.where(
        signs[box] < 0, high[box] - (counts[box] - k) * lengths[box], low[box] + k * lengths[box]
    )
    edges = np.where(k == 0, low[box], np.where(k == counts[box], high[box], rising))
    masses = law.masses(np.clip(edges, low[box], high[box]))
    place = np.arange(box.size) + np.where(signs[box] < 0, counts[box] - 1 - 2 * k, 0)
    return masses[place[k < counts[box]]]


def _law(marginal: Marginal, k: int, block: Block, radius: float) -> Law:
    """The distribution of the offset of coordinate k of a marginal."""
    nominal, slope, skew = _map_of(block)
    if not block.is_box:
        raise NoProofError(f"the block {block.name!r} is not a real parameter")
    if isinstance(marginal, UniformScalars):
        return _uniform(-radius / (1 + skew * radius), radius / (1 - skew * radius))
    if isinstance(marginal, NormalScalars):
        return _normal(0.0, radius / SIGMAS)
    if isinstance(marginal, CorrelatedNormals):
        if np.tril(marginal.factor, -1).any():
            raise NoProofError(f"{block.name!r} is one of several correlated parameters")
        return _normal((marginal.mean[k] - nominal) / slope, marginal.factor[k, k] / slope)
    assert isinstance(marginal, Univariate)
    quartiles = (np.array([marginal.ppf(q) for q in (0.25, 0.5, 0.75)], float) - nominal) / slope
    low, high = (np.array(marginal.support, float) - nominal) / slope
    # A little is added, so that an atom at an end of the support is inside whatever the rounding.
    pad = 16 * EPS * (abs(nominal / slope) + np.abs([low, high])) + 1e-300
    return Law(
        lambda u: marginal.cdf(nominal + slope * u),
        lambda u: marginal.sf(nominal + slope * u),
        quartiles[1],
        (quartiles[2] - quartiles[0]) or 1.0,
        (low - pad[0], high + pad[1]),
    )


def _map_of(block: Block) -> tuple[float, float, float]:
    """The nominal value, slope and skew of the map from δ to the value of a block."""
    return (block.nominal, block.slope, block.skew) if isinstance(block, Parameter) else (0, 1, 0)


def _uniform(low: float, high: float) -> Law:
    width = high - low
    return Law(
        lambda u: (u - low) / width,
        lambda u: (high - u) / width,
        low + width / 2,
        width,
        (low, high),
    )


def _normal(mean: float, sigma: float) -> Law:
    return Law(lambda u: ndtr((u - mean) / sigma), lambda u: ndtr((mean - u) / sigma), mean, sigma)
