"""The plots of a result that draw fresh samples, and so need its model."""

from abc import ABC, abstractmethod
from typing import Any

import control as ct
import numpy as np

from .. import _checks
from .._types import Values
from ..specs.channels import SignalChoice
from .model_queries import PictureQueries


class SamplePictures(ABC):
    """Pictures of single samples of the problem behind a result, with the failing ones in red."""

    @abstractmethod
    def _model(self, feature: str) -> PictureQueries:
        """The problem, or an error that says why `feature` needs it."""

    def plot_poles(
        self,
        ax: Any = None,
        *,
        r: float | None = None,
        samples: int = 500,
        highlight: Values | None = None,
        title: str | None = None,
    ) -> ct.ControlPlot:
        """Plot the poles of fresh samples over the boundary of their region.

        Parameters
        ----------
        ax : matplotlib.axes.Axes or Figure, optional
            As for `RobustnessFunction.plot`.
        r : float, optional
            The radius from which to sample; by default, that of a `Risk` or the last of a
            `RobustnessFunction`. The first samples its distribution, the second the radial measure.
        samples : int, optional
            How many samples to show.
        highlight : dict, optional
            The values of a case to draw boldly. A `Risk` shows its likeliest failure by default.
        title : str, optional
            By default, the radius, the number of failures and the distribution.

        Returns
        -------
        control.ControlPlot
            The lines, the axes and the figure.
        """
        return self._picture("plot_poles", r, samples, highlight, ax=ax, title=title)

    def plot_steps(
        self,
        ax: Any = None,
        *,
        r: float | None = None,
        samples: int = 60,
        highlight: Values | None = None,
        input: int | str | None = None,
        output: int | str | None = None,
        response: str | None = None,
        title: str | None = None,
    ) -> ct.ControlPlot:
        """Plot the time responses of fresh samples over their limits.

        Parameters
        ----------
        ax, r, samples, highlight, title : optional
            As for `plot_poles`.
        input, output : int or str, optional
            The channel. By default, that of the first `StepSpec` or `ResponseBounds`.
        response : {"step", "impulse"}, optional
            By default, the one that is limited in that channel, or else the step response.

        Returns
        -------
        control.ControlPlot
            The lines, the axes and the figure.
        """
        return self._picture(
            "plot_steps",
            r,
            samples,
            highlight,
            ax=ax,
            title=title,
            input=input,
            output=output,
            response=response,
        )

    def plot_bode(
        self,
        ax: Any = None,
        *,
        r: float | None = None,
        samples: int = 60,
        highlight: Values | None = None,
        input: SignalChoice = None,
        output: SignalChoice = None,
        dB: bool | None = None,
        Hz: bool | None = None,
        title: str | None = None,
    ) -> ct.ControlPlot:
        """Plot the gains of fresh samples over their limits; given two axes, the phases too.

        Parameters
        ----------
        ax, r, samples, highlight, title : optional
            As for `plot_poles`.
        input, output : int, str or list of these, optional
            The signals, by default those of the first limit on a gain, or else all. For several,
            the largest singular value is shown, and the least if it has a lower limit.
        dB, Hz : bool, optional
            The units. By default, those that the axes show already, or else python-control's
            ``freqplot.dB`` and ``freqplot.Hz``.

        Returns
        -------
        control.ControlPlot
            The lines, the axes and the figure.
        """
        return self._picture(
            "plot_bode",
            r,
            samples,
            highlight,
            ax=ax,
            title=title,
            input=input,
            output=output,
            dB=dB,
            Hz=Hz,
        )

    def plot_nichols(
        self,
        ax: Any = None,
        *,
        r: float | None = None,
        samples: int = 60,
        highlight: Values | None = None,
        at: str | None = None,
        title: str | None = None,
    ) -> ct.ControlPlot:
        """Plot the Nichols curves of fresh samples over the margins.

        Parameters
        ----------
        ax, r, samples, highlight, title : optional
            As for `plot_poles`.
        at : str, optional
            The analysis point. By default, that of the first `LoopMargins`, or the only one.

        Returns
        -------
        control.ControlPlot
            The lines, the axes and the figure.
        """
        return self._picture("plot_nichols", r, samples, highlight, ax=ax, title=title, at=at)

    def plot_nyquist(
        self,
        ax: Any = None,
        *,
        r: float | None = None,
        samples: int = 60,
        highlight: Values | None = None,
        at: str | None = None,
        title: str | None = None,
    ) -> ct.ControlPlot:
        """Plot the Nyquist curves of fresh samples over the margins.

        Parameters
        ----------
        ax, r, samples, highlight, title : optional
            As for `plot_poles`.
        at : str, optional
            The analysis point. By default, that of the first `LoopMargins`, or the only one.

        Returns
        -------
        control.ControlPlot
            The lines, the axes and the figure.
        """
        return self._picture("plot_nyquist", r, samples, highlight, ax=ax, title=title, at=at)

    def _picture(
        self, kind: str, r: float | None, samples: int, highlight: Any, **options: Any
    ) -> ct.ControlPlot:
        radius = self._radius_or_last(r)
        return self._model(f"{kind}()").picture(kind, radius, samples, highlight, **options)

    def _radius_or_last(self, r: float | None) -> float:
        return float(np.max(self.radius)) if r is None else _checks.positive("r", r)  # type: ignore[attr-defined]
