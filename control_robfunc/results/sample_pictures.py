"""The plots of a result that draw fresh samples, and so need its model."""

import control as ct
from matplotlib.axes import Axes

from .. import _checks
from ..specs.channels import SignalChoice
from . import frequency_plots, pole_plot, step_plot
from .curves import Curves
from .model_queries import ModelQueries, Run
from .record import needs_model

_MAX_PICTURED = 100_000


class SamplePictures(Curves):
    """The curves of a run, and pictures of single samples of its problem."""

    def __init__(self, run: Run) -> None:
        super().__init__(run.record)
        self._source = run.source

    def plot_poles(
        self,
        ax: Axes | None = None,
        *,
        r: float | None = None,
        samples: int = 500,
        title: str | None = None,
    ) -> ct.ControlPlot:
        """Plot the poles of fresh samples over the boundary of the region, those outside it in red.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            As for `RobustnessFunction.plot`.
        r : float, optional
            The radius of the radial measure from which to sample. By default, the last one.
        samples : int, optional
            How many samples to show.
        title : str, optional
            By default, the radius and the number of failures.

        Returns
        -------
        control.ControlPlot
            The lines, the axes and the figure.
        """
        radius, samples = self._radius_or_last(r), _checked_count(samples)
        cloud = self._model("plot_poles()").pole_cloud(radius, samples)
        return pole_plot.plot_poles(cloud, radius, ax, title)

    def plot_steps(
        self,
        ax: Axes | None = None,
        *,
        r: float | None = None,
        samples: int = 60,
        input: int | str | None = None,
        output: int | str | None = None,
        response: str | None = None,
        title: str | None = None,
    ) -> ct.ControlPlot:
        """Plot the time responses of fresh samples over the limits, with the failing ones marked.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            As for `RobustnessFunction.plot`.
        r : float, optional
            The radius of the radial measure from which to sample. By default, the last one.
        samples : int, optional
            How many samples to show.
        input, output : int or str, optional
            The channel. By default, that of the first `StepSpec` or `ResponseBounds`.
        response : {"step", "impulse"}, optional
            By default, the one that is limited in that channel, or else the step response.
        title : str, optional
            By default, the radius and the number of failures.

        Returns
        -------
        control.ControlPlot
            The lines, the axes and the figure.
        """
        radius, samples = self._radius_or_last(r), _checked_count(samples)
        steps = self._model("plot_steps()").response_samples(
            radius, samples, input, output, response
        )
        return step_plot.plot_steps(steps, radius, ax, title)

    def plot_bode(
        self,
        ax: Axes | None = None,
        *,
        r: float | None = None,
        samples: int = 60,
        input: SignalChoice = None,
        output: SignalChoice = None,
        title: str | None = None,
    ) -> ct.ControlPlot:
        """Plot the gains of fresh samples over a `PeakGain` limit, with the failing ones marked.

        Parameters
        ----------
        ax, r, samples, title : optional
            As for `plot_steps`.
        input, output : int, str or list of these, optional
            The signals, by default those of the first `PeakGain` or `H2Norm`, or else all. For
            several, the largest singular value is shown.

        Returns
        -------
        control.ControlPlot
            The lines, the axes and the figure.
        """
        radius, samples = self._radius_or_last(r), _checked_count(samples)
        found = self._model("plot_bode()").gain_samples(radius, samples, input, output)
        return frequency_plots.plot_bode(found, radius, ax, title)

    def plot_nichols(
        self,
        ax: Axes | None = None,
        *,
        r: float | None = None,
        samples: int = 60,
        at: str | None = None,
        title: str | None = None,
    ) -> ct.ControlPlot:
        """Plot the Nichols curves of fresh samples over the margins, with failures marked.

        Parameters
        ----------
        ax, r, samples, title : optional
            As for `plot_steps`.
        at : str, optional
            The analysis point. By default, that of the first `LoopMargins`, or the only one.

        Returns
        -------
        control.ControlPlot
            The lines, the axes and the figure.
        """
        radius, samples = self._radius_or_last(r), _checked_count(samples)
        found = self._model("plot_nichols()").loop_samples(radius, samples, at, "plot_nichols")
        return frequency_plots.plot_nichols(found, radius, ax, title)

    def plot_nyquist(
        self,
        ax: Axes | None = None,
        *,
        r: float | None = None,
        samples: int = 60,
        at: str | None = None,
        title: str | None = None,
    ) -> ct.ControlPlot:
        """Plot the Nyquist curves of fresh samples over the margins, with failures marked.

        Parameters
        ----------
        ax, r, samples, title : optional
            As for `plot_steps`.
        at : str, optional
            The analysis point. By default, that of the first `LoopMargins`, or the only one.

        Returns
        -------
        control.ControlPlot
            The lines, the axes and the figure.
        """
        radius, samples = self._radius_or_last(r), _checked_count(samples)
        found = self._model("plot_nyquist()").loop_samples(radius, samples, at, "plot_nyquist")
        return frequency_plots.plot_nyquist(found, radius, ax, title)

    def _model(self, feature: str) -> ModelQueries:
        if self._source is None:
            raise ValueError(needs_model(feature))
        return self._source

    def _radius_or_last(self, r: float | None) -> float:
        return float(self.radius[-1]) if r is None else _checks.positive("r", r)


def _checked_count(samples: int) -> int:
    return _checks.count("samples", samples, most=_MAX_PICTURED)
