"""The result of `compare`."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import combinations
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple

import control as ct
import numpy as np
from matplotlib.axes import Axes

from .._text import printable
from .._types import Array
from ..sampling.intervals import binomial_interval
from . import as_modelled, curve_plots, summary
from .base import Result, Summary, data_frame, percent
from .canvas import short_numbers
from .result import QUICK_TIME, RobustnessFunction

if TYPE_CHECKING:
    import pandas

#: The most radii at which the printed verdict tests a pair, and the ratio of their spacing.
_MAX_TESTED, _TEST_RATIO = 64, 1.5


class Difference(NamedTuple):
    """How much more likely one design is to pass than another.

    Attributes
    ----------
    estimate : float
        The difference of the two probabilities.
    low, high : float
        A confidence interval for it.
    significant : bool
        Whether that interval excludes zero.
    """

    estimate: float
    low: float
    high: float
    significant: bool


class Comparison(Mapping[str, RobustnessFunction], Result):
    """Several designs run on the same perturbations: a mapping from label to result.

    Made by `compare`. Printing it gives one table, and says which differences are larger than
    the sampling error.

    Attributes
    ----------
    radius : ndarray
        The grid, which all designs share.
    nominal_failures : dict
        Label to reason, for the designs whose nominal system fails. They are not sampled, and
        so are not among the keys.
    """

    # For pickles of release 0.1.0.
    nominal_failures: Mapping[str, str] = MappingProxyType({})

    def __init__(
        self,
        results: dict[str, RobustnessFunction],
        wins: dict[tuple[str, str], Array],
        nominal_failures: dict[str, str],
    ) -> None:
        assumed = [sentence for result in results.values() for sentence in result.assumptions]
        super().__init__(assumptions=tuple(dict.fromkeys(assumed)))
        self._results, self._wins, self.nominal_failures = results, wins, nominal_failures
        self._first = next(iter(results.values()))
        self._measure = self._first._record.settings.sampling
        self.radius = self._first.radius

    def __getitem__(self, label: str) -> RobustnessFunction:
        if (reason := self.nominal_failures.get(label)) is not None:
            raise KeyError(f"{label!r} has no result, for it fails nominally: {reason}")
        if label not in self._results:
            raise KeyError(f"no design is labelled {label!r}; the labels are {list(self)}")
        return self._results[label]

    def __iter__(self) -> Iterator[str]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def difference(
        self, first: str, second: str, r: float | None = None, *, confidence: float | None = None
    ) -> Difference:
        """The probability that `first` passes, less the probability that `second` does.

        Only samples on which the two disagree carry noise, so the interval is far narrower
        than those of the two curves suggest. It joins the exact binomial intervals for the two
        kinds of disagreement, each with half of the allowed error, and so is conservative.

        Parameters
        ----------
        first, second : str
            The labels of two designs.
        r : float, optional
            The radius, in the measure that was sampled. By default, the last one.
        confidence : float, optional
            By default, that of the run.

        Returns
        -------
        Difference
            The estimate and its interval.
        """
        result, _ = self[first], self[second]
        if first == second:
            raise ValueError(f"give two different designs, not {first!r} twice")
        curves = self._gap(first, second, slice(None), result._confidence(confidence))
        radius = result._radius_or_last(r)
        estimate, low, high = (result._interpolate(curve, radius) for curve in curves)
        return Difference(estimate, low, high, low > 0 or high < 0)

    def plot(
        self,
        ax: Axes | None = None,
        *,
        measure: str | None = None,
        log: bool = False,
        confidence: float | None = None,
        title: str | None = None,
    ) -> ct.ControlPlot:
        """Plot the robustness function of every design, with its band and its margin.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            As for `RobustnessFunction.plot`.
        measure : {"radial", "ball"}, optional
            By default, the one that was sampled.
        log : bool, optional
            Show the risk 1 - P on a logarithmic axis.
        confidence : float, optional
            That of the bands. By default, that of the run.
        title : str, optional
            By default, the specification and the measure.

        Returns
        -------
        control.ControlPlot
            The lines, the axes and the figure.
        """
        measure = self._measure if measure is None else measure
        if title is None:
            title = f"{short_numbers(self._first._record.title)} ({measure} measure)"
        notes = [f"{label}: fails nominally" for label in self.nominal_failures]
        designs = self._designs()
        return curve_plots.plot_designs(designs, [measure], ax, log, confidence, title, {}, notes)

    def to_pandas(self) -> "pandas.DataFrame":
        """The robustness functions, in the measure that was sampled. This needs pandas.

        Returns
        -------
        pandas.DataFrame
            One column for each design that was sampled, indexed by radius.
        """
        curves = {label: each.robustness(measure=self._measure) for label, each in self.items()}
        return data_frame(curves, radius=self.radius)

    def __repr__(self) -> str:
        labels = [*map(repr, self), *(f"{x!r} (fails nominally)" for x in self.nominal_failures)]
        return printable(f"<Comparison of {', '.join(labels)}>")

    def _arguments(self) -> dict[str, Any]:
        self._designs()  # The margins that are saved are those that the table shows.
        failures = dict(self.nominal_failures)
        return {"results": self._results, "wins": self._wins, "nominal_failures": failures}

    def _gap(self, first: str, second: str, rows: Array | slice, confidence: float) -> Array:
        """The difference and the two ends of its interval at some grid points, as three rows."""
        samples, each = self._first.samples, (1 + confidence) / 2
        wins, losses = self._wins[first, second][rows], self._wins[second, first][rows]
        won, lost = (binomial_interval(count, samples, each) for count in (wins, losses))
        return np.array([(wins - losses) / samples, won[0] - lost[1], won[1] - lost[0]])

    def _tested_rows(self) -> Array:
        """The rows of the table, and more where a difference could hide between them."""
        grid, shown = self.radius, summary.shown_rows(self.radius)
        count = min(_MAX_TESTED, int(np.log(grid[-1] / grid[0]) / np.log(_TEST_RATIO)))
        if count <= shown.size:
            return shown
        return np.union1d(shown, grid.searchsorted(np.geomspace(grid[0], grid[-1], count)))

    def _designs(self) -> list[curve_plots.Design]:
        return [
            curve_plots.Design(label, result, result._shown_margin(QUICK_TIME / len(self)))
            for label, result in self.items()
        ]

    def _summary(self) -> Summary:
        rows = summary.shown_rows(self.radius)
        designs, measures = self._designs(), as_modelled.measures(self._first)
        columns: list[list[Any]] = [
            [
                "",
                *(f"{as_modelled.LABEL}, {measure}" for measure in measures),
                "Deterministic margin",
                "Smallest failure sampled",
                f"Probabilistic margin, {summary.RISK:.0%} risk",
                *(f"Robustness at {r:.4g}" for r in self.radius[rows]),
            ]
        ]
        for label, curves, margin in designs:
            failure = curves._record.smallest_failure
            columns.append(
                [
                    str(label),
                    *(as_modelled.cell(curves, margin, measure) for measure in measures),
                    summary.margin_text(margin and replace(margin, remark=None, converged=True)),
                    "none" if failure is None else f"{failure.radius:.6g}",
                    summary.probabilistic_margin_text(curves),
                    *(f"{p:.4f}" for p in curves.robustness(measure=self._measure)[rows]),
                ]
            )
        for label in self.nominal_failures:
            columns.append([str(label), "fails nominally", *["-"] * (len(columns[0]) - 2)])
        return Summary(
            f"Comparison on {self._first._record.specification}, {self._measure} measure",
            [("Samples", summary.samples_text(self._first))],
            [list(row) for row in zip(*columns, strict=True)],
            [*self._notes(designs), *(self._verdict(*pair) for pair in combinations(self, 2))],
        )

    def _notes(self, designs: list[curve_plots.Design]) -> list[str]:
        """What is too long for a cell of the table. Designs with the same note share it."""
        noted: dict[str, list[str]] = {}
        for label, curves, margin in designs:
            if margin is None:
                obstacle = curves._record.obstacle
                note = obstacle and summary.margin_text(None, obstacle)
            else:
                note = margin._note()
            if note:
                noted.setdefault(note, []).append(str(label))
        return [
            f"{as_modelled.meanings(self._first)}.",
            *(f"Margin of {', '.join(labels)}: {note}." for note, labels in noted.items()),
            *(f"{label} fails nominally: {why}." for label, why in self.nominal_failures.items()),
            *summary.off_centre_remarks(self._first),
            *summary.sign_remarks([design[1:] for design in designs]),
        ]

    def _verdict(self, first: str, second: str) -> str:
        """A sentence on one pair. The allowed error is shared among all pairs and radii."""
        rows = self._tested_rows()
        tests = rows.size * len(self) * (len(self) - 1) // 2
        confidence = 1 - (1 - self._first.confidence) / tests
        estimate, low, high = self._gap(first, second, rows, confidence)
        level = f"{percent(self._first.confidence)} confidence"
        claims = []
        for sign, winner, loser in ((1, first, second), (-1, second, first)):
            gaps = sign * estimate * ((low > 0) | (high < 0))
            if gaps.max() > 0:
                at = self.radius[rows[gaps.argmax()]]
                claims.append(f"{winner} is better than {loser}, by {gaps.max():.4f} at {at:.4g}")
        if not claims:
            return f"{first} and {second}: no difference beyond the sampling error ({level})."
        return f"{'; '.join(claims)}: larger than the sampling error ({level})."
