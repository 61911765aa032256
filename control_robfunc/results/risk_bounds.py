"""The result of `risk_bounds`, and its picture."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import Any

import control as ct
import numpy as np

from .. import _checks
from .._types import Array
from .base import Result, Summary
from .storage import Stored

#: Green, yellow and vermilion, which colour-blind readers tell apart.
_COLOURS = {"passes": "#b7e4d3", "undecided": "#f0e442", "fails": "#d55e00"}


@dataclass(frozen=True, eq=False, kw_only=True)
class ProvedRegions(Stored):
    """Boxes of physical values x, with a row for each. All that lies in none of them passes.

    A box fails where ``normals @ x`` is below its first level, and is undecided up to the second.
    Above that it passes, unless it `fails_above`.
    """

    names: list[str]
    #: The lower and the upper ends of the range to show.
    view: Array
    low: Array
    high: Array
    normals: Array
    levels: Array
    fails_above: Array
    #: The box that holds most of the risk, if there are any.
    heaviest: int | None

    def focus(self) -> Array:
        """A point in the heaviest box, in its failing part if it has one."""
        if self.heaviest is None:
            return self.view.mean(axis=0)
        k = self.heaviest
        centre, normal = (self.low[k] + self.high[k]) / 2, self.normals[k]
        corner = centre - np.sign(normal) * (self.high[k] - self.low[k]) / 2
        if not normal @ corner < self.levels[k, 0] < normal @ centre:
            return centre
        share = (self.levels[k, 0] - normal @ corner) / (normal @ (centre - corner))
        return corner + share / 2 * (centre - corner)

    def section(self, axes: list[int], point: Array) -> dict[str, list[Array]]:
        """The polygons that fail and that are undecided, in the plane of two axes at a point."""
        others = np.setdiff1d(np.arange(len(self.names)), axes)
        held = point[others]
        is_met = ((self.low[:, others] <= held) & (held <= self.high[:, others])).all(axis=1)
        found: dict[str, list[Array]] = {"undecided": [], "fails": []}
        for k in np.flatnonzero(is_met):
            (left, bottom), (right, top) = self.low[k, axes], self.high[k, axes]
            corners = np.array([[left, bottom], [right, bottom], [right, top], [left, top]])
            normal = self.normals[k, axes] * [1, axes[0] != axes[1]]
            if axes[0] == axes[1]:  # One parameter is drawn as a strip.
                corners[:, 1] = 0, 0, 1, 1
            first, second = self.levels[k] - self.normals[k, others] @ held
            found["fails"].append(_clipped(corners, normal, first))
            found["undecided"].append(_clipped(_clipped(corners, normal, second), -normal, -first))
            if self.fails_above[k]:
                found["fails"].append(_clipped(corners, -normal, -second))
        return {kind: [own for own in polygons if len(own)] for kind, polygons in found.items()}


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class RiskBounds(Result):
    """Proved bounds on the probability of breaking a specification. ``float(bounds)`` is `high`.

    Attributes
    ----------
    low, high : float
        The risk is at least the first and at most the second. They print rounded outwards.
    converged : bool
        Whether ``high - low <= rtol * high``.
    boxes : int
        How many boxes of parameters were examined.
    radius : float
        The radius of the distribution.
    specification, distribution : str
        What was asked.
    remark : str or None
        Why the bounds did not converge.
    """

    low: float
    high: float
    converged: bool
    boxes: int
    radius: float
    specification: str
    distribution: str
    remark: str | None = None
    _regions: ProvedRegions | None = field(default=None, repr=False)

    def __float__(self) -> float:
        return self.high

    def __repr__(self) -> str:
        return f"RiskBounds(low={self.low:.6g}, high={self.high:.6g}, converged={self.converged})"

    def _summary(self) -> Summary:
        low = Context(4, ROUND_FLOOR).create_decimal(self.low)
        high = Context(4, ROUND_CEILING).create_decimal(self.high)
        facts = [
            ("Specification", self.specification),
            ("Distribution", f"{self.distribution}, radius {self.radius:g}"),
            ("At least", f"{float(low):.4g}"),
            ("At most", f"{float(high):.4g}"),
            ("Boxes", f"{self.boxes:,}"),
        ]
        remarks = [f"Not converged: {self.remark}."] if self.remark else []
        return Summary("Bounds on the probability of failure", facts, [], remarks)

    def plot(
        self,
        x: str | None = None,
        y: str | None = None,
        *,
        values: Mapping[str, float] | None = None,
        ax: Any = None,
    ) -> ct.ControlPlot:
        """Draw the regions that pass, that fail and that are undecided, over two parameters.

        After a long run, the picture is that of its first few thousand boxes, and so has more
        undecided than the bounds do.

        Parameters
        ----------
        x, y : str, optional
            The names of the parameters. By default, the first two.
        values : dict, optional
            Where to hold the other parameters. By default, in the box that holds most risk.
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        control.ControlPlot
            The axes and the figure.

        Examples
        --------
        >>> k, a = rf.Parameter("k", 4, percent=50), rf.Parameter("a", 2, percent=50)
        >>> s = ct.tf("s")
        >>> plot = rf.risk_bounds(rf.feedback(k / (s * (s + 1) * (s + a)))).plot("k", "a")
        """
        from matplotlib.collections import PolyCollection

        from .canvas import canvas

        if (regions := self._regions) is None:
            raise ValueError(f"no region was examined, so there is no picture: {self.remark}")
        names, point = regions.names, regions.focus()
        for name in [*filter(None, [x, y]), *(values or {})]:
            if name not in names:
                raise ValueError(f"unknown name {name!r}; the parameters are {names}")
        if x is not None and x == y:
            raise ValueError(f"x and y must be two parameters, but both are {x!r}")
        for name, value in (values or {}).items():
            point[names.index(name)] = _checks.number(f"the value of {name!r}", value)
        spare = iter([name for name in names if name not in (x, y)])
        x = x or next(spare, names[0])
        y = y or next(spare, x)
        axes = [names.index(x), names.index(y)]
        held = [(k, name) for k, name in enumerate(names) if k not in axes]
        for k, name in held:
            ends = [*regions.view[:, k], *regions.low[:, k], *regions.high[:, k]]
            if not min(ends) <= point[k] <= max(ends):
                raise ValueError(f"{name} = {point[k]:g} is outside the range that was examined")
        (left, bottom), (right, top) = regions.view[:, axes]
        bottom, top = (0, 1) if x == y else (bottom, top)
        whole = np.array([[left, bottom], [right, bottom], [right, top], [left, top]])
        with canvas(ax, "risk bounds") as page:
            for kind, polygons in {"passes": [whole], **regions.section(axes, point)}.items():
                patches = PolyCollection(polygons, color=_COLOURS[kind], linewidth=0.3)
                page.name(page.ax.add_collection(patches), kind)
            page.ax.set(xlim=(left, right), ylim=(bottom, top))
            page.ax.set_xlabel(x, parse_math=False)
            page.ax.set_ylabel("" if x == y else y, parse_math=False)
            page.ax.yaxis.set_visible(x != y)
            where = ", ".join(f"{name} = {point[k]:.4g}" for k, name in held)
            return page.finish(self.specification + (f" at {where}" if where else ""))


def _clipped(polygon: Array, normal: Array, level: float) -> Array:
    """The part of a convex polygon where ``normal @ x <= level``."""
    heights = polygon @ normal - level
    if (heights <= 0).all() or (heights > 0).all():
        return polygon[heights <= 0]
    kept = []
    for k, (corner, height) in enumerate(zip(polygon, heights, strict=True)):
        if (height <= 0) != (heights[k - 1] <= 0):
            kept.append(corner + (polygon[k - 1] - corner) * height / (height - heights[k - 1]))
        if height <= 0:
            kept.append(corner)
    return np.array(kept)
