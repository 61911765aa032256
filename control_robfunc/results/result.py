"""The result of `robustness_function`."""

import os
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import control as ct
import numpy as np
from matplotlib.axes import Axes

from .. import _checks
from .._warnings import warn
from . import curve_plots, files, summary
from .base import Result, Summary, data_frame
from .base import load as load
from .breakdown import Breakdown
from .canvas import short_numbers
from .curves import Curves
from .documents import checked_path, write_document
from .margin import Margin
from .model_queries import ModelQueries, Run
from .record import Failure, needs_model
from .sample_pictures import SamplePictures

if TYPE_CHECKING:
    import pandas

#: The seconds given to the deterministic margin when it is asked for, and when it is only shown.
_FULL_TIME, QUICK_TIME = 30.0, 1.5


class RobustnessFunction(Curves, SamplePictures, Result):
    """How likely a specification is to hold, at every size of the uncertainty.

    Made by `robustness_function` and `load`. ``print(result)`` says whether the specification
    holds as modelled, and gives the margins and a short table of the curve.

    Examples
    --------
    >>> system = rf.UncertainSystem(ct.tf(1, [1, 1]), [rf.RealScalar()])
    >>> result = rf.robustness_function(system, max_radius=2, rng=0)
    >>> round(result.probability(2.0), 1), round(float(result.deterministic_margin), 6)
    (0.8, 1.0)
    """

    def __init__(self, run: Run, margin: Margin | None = None) -> None:
        Curves.__init__(self, run.record)
        Result.__init__(self, assumptions=run.record.assumptions)
        self._source, self._margin = run.source, margin
        self._time_spent = 0.0 if run.source is not None else _FULL_TIME
        self._second_run: Curves | None = None

    @property
    def smallest_failure(self) -> Failure | None:
        """The smallest failing sample; None if there is none."""
        return self._record.smallest_failure

    @property
    def deterministic_margin(self) -> Margin | None:
        """Bounds on the worst-case margin, computed on first use; None where there is no theory.

        This may take 30 s. Printing, plotting and saving use the bounds found here if there are
        any, and otherwise those that can be had within 2 s.
        """
        return self._margin_within(_FULL_TIME)

    def sensitivity(
        self, r: float | None = None, *, samples: int | None = None
    ) -> dict[str, float]:
        """Rank the blocks by how much they drive failure.

        The score of a block is the share of failing samples that pass once that block alone is
        set back to nominal. A block with no effect scores 0. Scores need not add up to 1.

        Parameters
        ----------
        r : float, optional
            The radius of the radial measure from which to sample. By default, the last one.
        samples : int, optional
            How many fresh samples to draw. With k failures among them, the standard error of a
            score is at most 0.5/√k. By default 4000; where failures are rare, enough for about
            200 of them, up to the size of the run.

        Returns
        -------
        dict
            Block name to score, from the highest score down.
        """
        radius = self._radius_or_last(r)
        if samples is None:
            risk = 1 - np.interp(radius, self.radius, self.probability())
            samples = max(4000, int(min(200 / max(risk, 1e-5), self.samples)))
        samples = _checks.count("samples", samples, most=10**8)
        scores = self._model("sensitivity()").sensitivity(radius, samples)
        return dict(sorted(scores.items(), key=lambda item: -item[1]))

    def breakdown(self, *, samples: int | None = None) -> Breakdown:
        """Show which requirement fails how often, against the radius.

        The samples of the run are judged again, by each requirement on its own.

        Parameters
        ----------
        samples : int, optional
            How many directions to use. By default, all those of the run.

        Returns
        -------
        Breakdown
            The probability of failing each requirement, in the measure that was sampled.
        """
        samples = self.samples if samples is None else _checks.count("samples", samples)
        failures = self._model("breakdown()").breakdown(samples)
        shares = {label: count / samples for label, count in failures.items()}
        return Breakdown(self.radius, shares, self._record.settings.sampling, self.assumptions)

    def extend(
        self, samples: int, *, workers: Any = None, progress: bool | None = None
    ) -> "RobustnessFunction":
        """Add independent directions, on the same grid.

        Parameters
        ----------
        samples : int
            How many to add.
        workers : int or concurrent.futures.Executor, optional
            As for `robustness_function`.
        progress : bool, optional
            As for `robustness_function`.

        Returns
        -------
        RobustnessFunction
            A new result. This one is not changed.
        """
        return RobustnessFunction(self._model("extend()").extend(samples, workers, progress))

    def plot(
        self,
        ax: Axes | None = None,
        *,
        measure: str | None = None,
        log: bool = False,
        confidence: float | None = None,
        label: str | None = None,
        title: str | None = None,
        **style: Any,
    ) -> ct.ControlPlot:
        """Plot the robustness functions with their confidence bands, and the margin.

        Parameters
        ----------
        ax : matplotlib.axes.Axes or Figure, optional
            Where to draw; a figure must be empty. By default, over the current figure if that is
            empty or shows the same kind of plot, and else in a new figure.
        measure : {"radial", "ball"}, optional
            Show only this measure.
        log : bool, optional
            Show the risk 1 - P on a logarithmic axis.
        confidence : float, optional
            That of the bands. By default, that of the run.
        label : str, optional
            The name of the design in the legend.
        title : str, optional
            By default, the specification.
        **style
            Matplotlib's properties of the lines.

        Returns
        -------
        control.ControlPlot
            The lines, the axes and the figure.
        """
        design = curve_plots.Design(label, self, self._shown_margin())
        measures = self._measures if measure is None else (measure,)
        title = short_numbers(self._record.title) if title is None else title
        return curve_plots.plot_designs([design], measures, ax, log, confidence, title, style)

    def to_pandas(self) -> "pandas.DataFrame":
        """The curves as a table indexed by radius. This needs pandas.

        Returns
        -------
        pandas.DataFrame
            `successes`, and for each measure its probability, interval and running infimum:
            ``radial``, ``radial_low``, ``radial_high``, ``radial_robustness``, ``ball``, ...
        """
        columns = {"successes": self.successes}
        for measure in self._measures:
            columns[measure] = self.probability(measure=measure)
            columns[f"{measure}_low"], columns[f"{measure}_high"] = self.interval(measure=measure)
            columns[f"{measure}_robustness"] = self.robustness(measure=measure)
        return data_frame(columns, radius=self.radius)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result to a JSON file that `load` reads. The model is not saved.

        Parameters
        ----------
        path : str or path-like
            The file. One that exists is replaced only once the new one is complete.
        """
        write_document(checked_path("path", path), "result", self._to_json())

    def __repr__(self) -> str:
        return (
            f"<RobustnessFunction of {self._record.specification}: {self.samples} directions, "
            f"{self.radius.size} radii from {self.radius[0]:.4g} to {self.radius[-1]:.4g}>"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickled result is like a saved one: it leaves the model behind."""
        return _unpickle, (self._to_json(),)

    def __copy__(self) -> "RobustnessFunction":
        """A result never changes, so it is its own copy, and keeps its model."""
        return self

    def __deepcopy__(self, memo: dict[int, Any]) -> "RobustnessFunction":
        return self

    def _model(self, feature: str) -> ModelQueries:
        if self._source is None:
            raise ValueError(needs_model(feature))
        return self._source

    def _to_json(self) -> dict[str, Any]:
        margin = self._margin if self._time_spent else self._shown_margin()
        count = self._uniform_count()
        return files.to_content(replace(self._record, uniform_count=count), margin)

    @classmethod
    def _from_json(cls, content: dict[str, Any]) -> Self:
        record, margin = files.from_content(content)
        return cls(Run(record, None), margin)

    def _summary(self) -> Summary:
        return summary.of_result(self, self._shown_margin())

    def _uniform_count(self) -> tuple[int, int] | None:
        record = self._record
        if record.off_centre and record.uniform_count is None and self._source is not None:
            self._record = replace(record, uniform_count=self._source.uniform_count())
        return self._record.uniform_count

    def _up_to_one(self) -> Curves | None:
        if self._second_run is None and self._source and (record := self._source.up_to_one()):
            self._second_run = Curves(record)
        return self._second_run

    def _shown_margin(self, seconds: float = QUICK_TIME) -> Margin | None:
        """Trouble with the margin must not keep the counts from being seen or saved."""
        try:
            return self._margin_within(seconds)
        except (RuntimeError, ValueError, ArithmeticError) as error:
            warn(f"the deterministic margin is left out: {error}")
            self._time_spent = seconds
            return None

    def _margin_within(self, seconds: float) -> Margin | None:
        if self._source is not None and self._time_spent < seconds:
            self._margin = self._source.margin(seconds)
            is_final = self._margin is None or self._margin.converged
            self._time_spent = _FULL_TIME if is_final else seconds
        return self._margin


def _unpickle(content: dict[str, Any]) -> RobustnessFunction:
    return RobustnessFunction._from_json(content)
