"""The result of `tune`."""

import math
import pickle
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import control as ct
import numpy as np
from matplotlib.axes import Axes

from .assessment import Assessment, risk_text
from .base import Result, Summary, data_frame
from .canvas import canvas, short_numbers
from .storage import HOLDS_MODEL, storable

if TYPE_CHECKING:
    import pandas


@storable
class FigureOfMerit(NamedTuple):
    """An estimate and its confidence interval."""

    estimate: float
    low: float
    high: float

    def __str__(self) -> str:
        if self.low == self.high or math.isnan(self.estimate):
            return "undefined" if math.isnan(self.estimate) else f"{self.estimate:.4g}"
        return f"{self.estimate:.4g} [{self.low:.4g}, {self.high:.4g}]"


@storable
class Trade(NamedTuple):
    """One requirement in its worst condition. None stands for a design that is ill-posed."""

    before: Assessment | None
    after: Assessment | None


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class TunedDesign(Result):
    """The values that `tune` found, and how they compare with the start on fresh samples.

    Attributes
    ----------
    values, start : dict
        The tuned values by name, and those from which the search began.
    system : UncertainSystem or dict
        ``build(**values)``. It is None in a loaded result.
    before, after : Risk, RobustnessFunction, RiskCurve, Margin, Report or None
        The analysis of the start and of the tuned design that suits the goal. It is None for a
        design that is ill-posed, or that has no margin because its nominal system fails.
    requirements : dict
        For stability and for each requirement, the pair ``(before, after)`` of its `Assessment` in
        its worst condition, at the `radius` and the `risk` that were given. It is None in a result
        of release 0.2.0.
    on_bounds : dict
        The names of the values that sit on a bound, each with "lower" or "upper".
    failing : dict
        For each requirement, the share of the tuned design's failures that break it, from the
        largest share down. It is empty if no failure was seen. With a figure to maximise or
        minimise, it has just the requirements that are in the way, if no design was found.
    converged : bool
        Whether the search ended by itself, and not at its time limit or by Ctrl-C.
    candidates : int
        How many designs were tried.
    seed : int
        The seed that, given as ``rng=``, repeats a search that converged.
    """

    values: dict[str, float]
    start: dict[str, float]
    system: Any = field(default=None, repr=False, metadata=HOLDS_MODEL)
    before: Any
    after: Any
    on_bounds: dict[str, str]
    failing: dict[str, float]
    converged: bool
    candidates: int
    seed: int
    requirements: dict[Any, Trade] | None = None
    _specification: str
    #: What was tuned, and its figure before and after.
    _goal: str
    _figures: tuple[FigureOfMerit, FigureOfMerit]
    _remarks: list[str] = field(default_factory=list)
    #: What the intervals of the figures are.
    _grounds: str = "The figures and their 99% intervals are from fresh samples."

    def plot(self, ax: Axes | None = None, *, title: str | None = None) -> ct.ControlPlot:
        """Plot the curves of the start and of the tuned design, their two figures, or a report.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            As for `RobustnessFunction.plot`.
        title : str, optional
            By default, the specification.

        Returns
        -------
        control.ControlPlot
            The lines, the axes and the figure.
        """
        if hasattr(self.after, "passed"):
            return self.after.plot(ax=ax)
        title = short_numbers(self._specification) if title is None else title
        results = {"start": self.before, "tuned": self.after}
        if hasattr(self.after, "plot"):
            only = {"measure": "radial"} if hasattr(self.after, "robustness") else {}
            plots = [
                x.plot(ax, label=k, title=title, **only)
                for k, x in results.items()
                if x is not None
            ]
            plots[-1].lines[0, 0] = [line for plot in plots for line in plot.lines[0, 0]]
            return plots[-1]
        with canvas(ax, "tuned") as sheet:
            least = min((x for figure in self._figures for x in figure if x > 0), default=1) / 10
            for row, (label, figure) in enumerate(zip(results, self._figures, strict=True)):
                estimate, low, high = np.maximum(figure, least)
                line = sheet.line(
                    [estimate], [-row], "o" if figure.estimate else "<", label=f"{label}: {figure}"
                )
                sheet.line([low, high], [-row, -row], "|-", color=line.get_color())
            sheet.ax.set(xscale="log", xlabel=self._goal, ylim=(-1.6, 1))
            sheet.ax.set_yticks([0, -1], list(results))
            return sheet.finish(title)

    def to_pandas(self) -> "pandas.DataFrame":
        """The values as a table indexed by name. This needs pandas.

        Returns
        -------
        pandas.DataFrame
            The columns ``start``, ``tuned`` and ``on_bound``.
        """
        columns = {
            "start": [self.start[name] for name in self.values],
            "tuned": list(self.values.values()),
            "on_bound": [self.on_bounds.get(name) for name in self.values],
        }
        return data_frame(columns, name=list(self.values))

    def __getstate__(self) -> dict[str, Any]:
        """A system that can be pickled goes along, so that a worker can hand it back."""
        state = super().__getstate__()
        with suppress(pickle.PicklingError, AttributeError, TypeError):
            pickle.dumps(self.system)
            state["system"] = self.system
        return state

    def __repr__(self) -> str:
        return f"<TunedDesign: {', '.join(f'{k} = {v:.5g}' for k, v in self.values.items())}>"

    def _summary(self) -> Summary:
        table = [["", "start", "tuned"], [self._goal, *map(str, self._figures)]]
        for name, value in self.values.items():
            bound = f" (on its {self.on_bounds[name]} bound)" if name in self.on_bounds else ""
            table.append([name, f"{self.start[name]:.5g}", f"{value:.5g}{bound}"])
        trades = self.requirements or {}
        for name, trade in trades.items():
            cells = ["ill-posed" if own is None else _standing(own) for own in trade]
            table.append([f"risk: {name}", *cells])
        facts = [("Designs tried", f"{self.candidates:,}")]
        analysis = self.before if self.after is None else self.after
        if hasattr(analysis, "robustness"):  # It has no other distribution than its measure.
            facts.append(("Distribution", "radial measure"))
        elif hasattr(analysis, "distribution"):
            facts.append(("Distribution", analysis.distribution))
        if shown := next((own for trade in trades.values() for own in trade if own), None):
            risk = shown.risk
            facts.append(("Risks by requirement", f"at size {risk.radius:g}; {risk.distribution}"))
        if self.failing and not hasattr(self.after, "passed"):
            label, share = next(iter(self.failing.items()))
            facts.append(("Still fails most", f"{label}, in {share:.0%} of the failures"))
        remarks = [self._grounds, *self._remarks]
        return Summary(f"Design tuned for {self._specification}", facts, table, remarks)


def _standing(cell: Assessment) -> str:
    return f"{risk_text(cell.risk)}, {cell.verdict}"
