"""Failures by requirement."""

from collections.abc import Iterator, Mapping
from itertools import cycle
from typing import TYPE_CHECKING, Any

import control as ct
from matplotlib.axes import Axes

from .._types import Array
from . import summary
from .base import Result, Summary, data_frame
from .canvas import RADIUS_LABEL, canvas, short_numbers
from .labels import full_label
from .marks import mark_modelled

if TYPE_CHECKING:
    import pandas


class Breakdown(Mapping[str, Any], Result):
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
        shares: dict[str, Any],
        measure: str,
        assumptions: tuple[str, ...] = (),
    ) -> None:
        super().__init__(assumptions=assumptions)
        self.radius, self._shares, self._measure = radius, shares, measure

    def __getitem__(self, label: str) -> Any:
        if (full := full_label(list(self), label)) is None:
            raise KeyError(f"{label!r} must be the start of just one of the labels {list(self)}")
        return self._shares[full]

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
            One column for each requirement. The start of a label finds its column too.
        """
        table = data_frame(self._shares, radius=self.radius)
        from .frames import RequirementFrame  # Only now is pandas known to be there.

        return RequirementFrame(table)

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


class RiskBreakdown(Breakdown):
    """The breakdown of a `Risk`: a mapping from the label of a requirement to one probability."""

    def __init__(self, *, risk: float, failures: int, **arguments: Any) -> None:
        super().__init__(**arguments)
        self._risk, self._failures = risk, failures

    def plot(self, ax: Axes | None = None, *, title: str | None = None) -> ct.ControlPlot:
        """Plot a bar for each requirement, and a line at the risk of failing any."""
        with canvas(ax, "risk breakdown") as sheet:
            rows = range(len(self))
            sheet.ax.barh(rows, list(self.values()), height=0.6)
            sheet.ax.set_yticks(rows, map(short_numbers, self), parse_math=False)
            sheet.ax.set_ylim(len(self) - 0.5, -1)
            sheet.keep(sheet.ax.axvline(self._risk, color="black", ls=":"), "any requirement")
            sheet.ax.set(xlabel="Probability of failure", xlim=(0, 1.05 * self._risk or 1))
            default = f"Failures by requirement\nDistribution: {self._measure}"
            return sheet.finish(default if title is None else title)

    def _arguments(self) -> dict[str, Any]:
        return {**super()._arguments(), "risk": self._risk, "failures": self._failures}

    def _summary(self) -> Summary:
        table = [["requirement", "probability", "share of the failures"]]
        for label, risk in self.items():
            figures = [f"{risk:.3g}", f"{risk / self._risk:.1%}"] if risk else ["none seen", "-"]
            table.append([label, *figures])
        facts = [("Distribution", self._measure), ("Radius", f"{self.radius[0]:g}")]
        remark = "No sample failed."
        if self._failures:
            remark = (
                f"The shares are those of {self._failures:,} failing samples. For an interval, or "
                "a requirement that rarely fails, ask failure_probability about it alone."
            )
        return Summary("Probability of failure, by requirement", facts, table, [remark])
