"""Failures by requirement."""

import re
from collections.abc import Iterator, Mapping
from itertools import cycle
from typing import TYPE_CHECKING, Any

import control as ct
from matplotlib.axes import Axes

from .._types import Array
from . import summary
from .base import Result, Summary, data_frame
from .canvas import RADIUS_LABEL, canvas, short_numbers
from .marks import mark_modelled

if TYPE_CHECKING:
    import pandas


class Breakdown(Mapping[str, Array], Result):
    """The probability of failing each requirement: a mapping from its label to a curve.

    A sample may fail several requirements, so the curves can add up to more than the
    probability of failure. An unstable sample fails every limit on its step response or gain,
    and every `Predicate` that has `Stable` to its left. The first words of a label, such as
    ``"overshoot"``, serve as a key if they start no other.

    Attributes
    ----------
    radius : ndarray
        The grid.
    """

    def __init__(
        self,
        radius: Array,
        shares: dict[str, Array],
        measure: str,
        assumptions: tuple[str, ...] = (),
    ) -> None:
        super().__init__(assumptions=assumptions)
        self.radius, self._shares, self._measure = radius, shares, measure

    def __getitem__(self, label: str) -> Array:
        if label in self._shares or not isinstance(label, str):
            return self._shares[label]
        found = [full for full in self if full.startswith(f"{label} ")]
        # Released programs know the first PeakGain as "peak gain", and the others by their place.
        if old := re.fullmatch(r"peak gain(?: \((\d+)\))?", label):
            gains = {str(k): x for k, x in enumerate(self, 1) if x.startswith("peak gain ")}
            found = [full for place, full in gains.items() if old[1] in (None, place)][:1]
        if len(found) != 1:
            raise KeyError(f"{label!r} must be the start of just one of the labels {list(self)}")
        return self._shares[found[0]]

    def __iter__(self) -> Iterator[str]:
        return iter(self._shares)

    def __len__(self) -> int:
        return len(self._shares)

    def plot(self, ax: Axes | None = None, *, title: str | None = None) -> ct.ControlPlot:
        """Plot the curves.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            As for `RobustnessFunction.plot`.
        title : str, optional
            The title.

        Returns
        -------
        control.ControlPlot
            The lines, the axes and the figure.
        """
        with canvas(ax, "breakdown") as sheet:
            mark_modelled(sheet, self.radius[0], self.radius[-1])
            # Requirements often fail together, and dashes let each curve show through the next.
            for (label, shares), dashes in zip(self.items(), cycle(["-", "--", "-.", ":"])):
                sheet.line(self.radius, shares, label=short_numbers(label), linestyle=dashes)
            sheet.ax.set(xlabel=RADIUS_LABEL, ylabel=f"Probability of failure ({self._measure})")
            return sheet.finish("Failures by requirement" if title is None else title)

    def to_pandas(self) -> "pandas.DataFrame":
        """The curves as a table indexed by radius. This needs pandas.

        Returns
        -------
        pandas.DataFrame
            One column for each requirement.
        """
        return data_frame(self._shares, radius=self.radius)

    def __repr__(self) -> str:
        return str(self)

    def _arguments(self) -> dict[str, Any]:
        return {
            "radius": self.radius,
            "shares": self._shares,
            "measure": self._measure,
            "assumptions": self.assumptions,
        }

    def _summary(self) -> Summary:
        rows = summary.shown_rows(self.radius)
        table = [["radius", *(f"{r:.4g}" for r in self.radius[rows])]]
        table += [[label, *(f"{p:.4f}" for p in shares[rows])] for label, shares in self.items()]
        return Summary(f"Probability of failure ({self._measure})", [], table)
