"""The probability of failure against the radius."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import control as ct
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.lines import Line2D

from .. import _checks
from .._types import Array
from .._warnings import warn
from .base import Result, Summary, data_frame, percent
from .canvas import RADIUS_LABEL, canvas, short_numbers
from .margin import Margin
from .marks import mark_margin, mark_modelled

if TYPE_CHECKING:
    import pandas

#: It stands for 0 on a logarithmic scale.
_NOTHING = 1e-300


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class RiskCurve(Result):
    """The probability of failure at every radius, as `risk_curve` found it.

    Attributes
    ----------
    radius : ndarray
        The radii at which the curve is tabulated, in rising order. They crowd where it is steep.
    deterministic_margin : Margin
        The bounds on the size of the smallest failure.
    confidence : float
        The level of the interval at each radius.
    converged : bool
        Whether the curve was followed to its end.
    evaluations : int
        How many samples were judged, those of the searches included.
    seed : int
        Pass it as `rng` to repeat the run.
    specification, distribution : str
        What was asked.
    remark : str or None
        Why the curve ends early.
    """

    radius: Array
    deterministic_margin: Margin
    confidence: float
    converged: bool
    evaluations: int
    seed: int
    specification: str
    distribution: str
    remark: str | None
    #: The estimate, the lower bound and the upper bound, as three rows.
    _table: Array
    #: The risk is proved to be 0 up to this radius.
    _safe: float
    #: Whether the risk below the first radius is lower than was asked about.
    _is_lower_below: bool
    #: Why the range can go no further, if it ends at the pole of a parameter's map.
    _pole_at_end: str | None = None

    def __post_init__(self) -> None:
        self.radius.flags.writeable = False

    def risk(self, r: Any = None) -> Any:
        """The estimated probability of failure.

        Parameters
        ----------
        r : float or array_like, optional
            The radius. By default, all of `radius`.

        Returns
        -------
        float or ndarray
            It is 0 where that is proved. Between there and ``radius[0]``, where the risk is
            below `down_to`, it is extrapolated, and `interval` reaches down to 0.
        """
        return self._read(r)[0]

    def interval(self, r: Any = None) -> tuple[Any, Any]:
        """The confidence interval of `risk`. Its level holds at each radius, not at all at once.

        Parameters
        ----------
        r : float or array_like, optional
            The radius. By default, all of `radius`.

        Returns
        -------
        low, high : float or ndarray
            The two ends.
        """
        _, low, high = self._read(r)
        return low, high

    def probabilistic_margin(self, risk: float = 0.05) -> float:
        """How much uncertainty the design tolerates at a given risk.

        Parameters
        ----------
        risk : float, optional
            The probability of failure that is accepted.

        Returns
        -------
        float
            The radius up to which the upper end of `interval` stays at or below `risk`.

        Raises
        ------
        ValueError
            If the curve does not go down to that risk.

        Warns
        -----
        UserWarning
            If the answer is the last radius, and so is limited by the range.
        """
        margin = self._margin_at(risk := _checks.fraction("risk", risk))
        if margin is None:
            remedy = "Lower down_to." if self._is_lower_below else self.remark or "It stays there."
            raise ValueError(
                f"the curve does not go down to a risk of {risk:g}: at its first radius, "
                f"{self.radius[0]:.6g}, the risk may be {self._table[2, 0]:.3g}. {remedy}"
            )
        if margin == self.radius[-1]:
            remedy = "Raise max_radius to find where it gets there"
            if self._pole_at_end:
                remedy = f"It ends there, for {self._pole_at_end}"
            warn(
                f"the margin is limited by the range: the risk stays below {risk:g} up to "
                f"max_radius = {margin:g}. {remedy}."
            )
        return margin

    def plot(
        self, ax: Axes | None = None, *, title: str | None = None, **style: Any
    ) -> ct.ControlPlot:
        """Plot the risk on a logarithmic axis, with its band and the deterministic margin.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            As for `RobustnessFunction.plot`.
        title : str, optional
            The title.
        **style
            Properties of the line, such as `label` and `color`.

        Returns
        -------
        control.ControlPlot
            The lines, the axes and the figure.
        """
        style = {"label": self.distribution, **normalize_kwargs(style, Line2D)}
        estimate, low, high = np.where(self._table > 0, self._table, np.nan)
        with canvas(ax, "risk curve") as sheet:
            sheet.ax.set(yscale="log", xlabel=RADIUS_LABEL, ylabel="Probability of failure")
            if self.radius[-1] > 50 * self.radius[0]:
                sheet.ax.set_xscale("log")
            colour = sheet.line(self.radius, estimate, **style).get_color()
            sheet.ax.fill_between(self.radius, low, high, color=colour, alpha=0.25, lw=0)
            if np.isnan(estimate).all():
                sheet.ax.set_ylim(1e-12, 1)
                sheet.line(self.radius, high, "v", color=colour, label="upper bound")
            mark_modelled(sheet, self.radius[0], self.radius[-1])
            marks = (str(line.get_label()) for line in sheet.ax.lines)
            is_first = not any("margin" in label or "a failure" in label for label in marks)
            mark_margin(
                sheet,
                self.deterministic_margin,
                self.radius[-1],
                "",
                "black" if is_first else colour,
            )
            default = short_numbers(f"Risk of failing {self.specification}")
            return sheet.finish(default if title is None else title, "lower right")

    def to_pandas(self) -> "pandas.DataFrame":
        """The curve as a table indexed by radius. This needs pandas.

        Returns
        -------
        pandas.DataFrame
            The columns ``risk``, ``low`` and ``high``.
        """
        columns = dict(zip(("risk", "low", "high"), self._table, strict=True))
        return data_frame(columns, radius=self.radius)

    def __repr__(self) -> str:
        return (
            f"RiskCurve(radius {self.radius[0]:.6g} to {self.radius[-1]:.6g}, risk "
            f"{self._table[0, 0]:.3g} to {self._table[0, -1]:.3g}, converged={self.converged})"
        )

    def _read(self, r: Any) -> list[Any]:
        """The three rows of the table at `r`."""
        if r is None:
            return list(self._table.copy())
        radii, grid = np.asarray(r), self.radius
        if radii.dtype.kind not in "iuf":
            raise TypeError(f"r must be a radius or an array of radii, got {r!r}")
        first = 0.0 if self._is_lower_below else grid[0]
        is_safe = (radii >= 0) & (radii <= self._safe) & (self._safe > 0)
        known = is_safe | ((radii >= first * (1 - 1e-12)) & (radii <= grid[-1] * (1 + 1e-12)))
        if not known.all():
            raise ValueError(
                f"r = {radii[~known].flat[0]:g} is outside the range of the curve, "
                f"{first:g} to {grid[-1]:g}. {self.remark or ''}".rstrip()
            )
        logs = np.log(np.maximum(self._table, _NOTHING))
        estimate, low, high = (np.exp(np.interp(radii, grid, row)) for row in logs)
        if (below := ~is_safe & (radii < grid[0] * (1 - 1e-12))).any():
            # Just past a margin the risk grows as a power of the distance from it.
            at, spans = min(8, grid.size - 1), grid - self._safe
            power = (logs[0, at] - logs[0, 0]) / (math.log(spans[at] / spans[0]) or 1)
            shares = np.clip((radii - self._safe) / spans[0], 0, 1)
            estimate, low = estimate * shares ** max(power, 1), np.where(below, 0, low)
        rows = [np.where(is_safe | (row < 2 * _NOTHING), 0.0, row) for row in (estimate, low, high)]
        return rows if radii.ndim else [float(row) for row in rows]

    def _margin_at(self, risk: float) -> float | None:
        high = self._table[2]
        if not (above := np.flatnonzero(high > risk)).size:
            return float(self.radius[-1])
        if above[0] == 0:
            return None
        cell = slice(above[0] - 1, above[0] + 1)
        return float(np.interp(math.log(risk), np.log(high[cell]), self.radius[cell]))

    def _summary(self) -> Summary:
        facts = [
            ("Distribution", self.distribution),
            ("Deterministic margin", self.deterministic_margin._line()),
        ]
        if self._safe >= 1 or (
            self.radius[-1] >= 1 and (self._is_lower_below or self.radius[0] <= 1)
        ):
            estimate, low, high = self._read(1.0)
            text = f"{estimate:.3g}, in [{low:.3g}, {high:.3g}]" if low else f"at most {high:.3g}"
            facts.append(("Risk as modelled", text if high else "0, proved"))
        facts.append(("Evaluations", f"{self.evaluations:,}"))
        decades = range(12, 0, -1)
        margins = {
            k: r for k in decades if (r := self._margin_at(10.0**-k)) and r < self.radius[-1]
        }
        table = [["risk", f"Probabilistic margin, {percent(self.confidence)} confidence"]]
        table += [[f"1e-{k}", f"{margin:.5g}"] for k, margin in margins.items()]
        if not margins:
            low, high = self._table[1:, -1]
            facts.append((f"Risk at radius {self.radius[-1]:.6g}", f"in [{low:.3g}, {high:.3g}]"))
        remarks = [] if self.converged else [f"Not converged. {self.remark}"]
        if self._pole_at_end:
            remarks.append(f"The curve ends because {self._pole_at_end}.")
        heading = f"Risk of failing {self.specification}, against the radius"
        return Summary(heading, facts, table if margins else [], remarks)
