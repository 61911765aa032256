"""Pictures of the samples of a system, before any analysis. `study/pictures.py` draws them."""

from collections.abc import Sequence
from typing import Any

import control as ct

from .._types import Seed, Values
from ..uncertainty.operand import OPERATIONS


class SystemPictures:
    """The nominal system, samples, their band, the limits of a specification, and a chosen case."""

    def plot_bode(
        self,
        spec: Any = None,
        *,
        ax: Any = None,
        samples: int = 100,
        radius: float = 1.0,
        distribution: Any = None,
        highlight: Values | None = None,
        rng: Seed = 0,
        input: int | str | Sequence[int | str] | None = None,
        output: int | str | Sequence[int | str] | None = None,
        dB: bool | None = None,
        Hz: bool | None = None,
        title: str | None = None,
    ) -> ct.ControlPlot:
        """Plot the gains of samples over their limits, and the phases of a single channel.

        Parameters
        ----------
        spec : Specification, optional
            Its limits are drawn, and the samples that fail it are red. The nominal system may
            fail. By default, those that are not stable are red.
        ax : matplotlib.axes.Axes or Figure, optional
            Where to draw: two axes for gain and phase, one for the gain alone, or an empty figure.
            By default, over the current figure if that is empty or shows the same kind of plot.
        samples : int, optional
            How many samples to show. The band lies between their 5th and 95th percentiles.
        radius, distribution : optional
            As for `failure_probability`: by default, uniform in the physical values as modelled.
        highlight : dict, optional
            The values of a case to draw boldly, such as ``margin.values``.
        rng : int or numpy.random.Generator, optional
            The seed. With None, each call draws other samples.
        title : str, optional
            By default, the radius, the number of failures and the distribution.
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

        Examples
        --------
        >>> damping = rf.Parameter("damping", 0.3, percent=50)
        >>> mode = rf.tf(1, [1, 2 * damping, 1])
        >>> mode.plot_bode(rf.PeakGain(2), highlight={"damping": 0.15}).axes.shape
        (2, 1)
        """
        drawn = self, spec, samples, radius, distribution, highlight, rng
        return OPERATIONS["picture"](
            "plot_bode",
            *drawn,
            ax=ax,
            title=title,
            input=input,
            output=output,
            dB=dB,
            Hz=Hz,
            phase=True,
        )

    def plot_nyquist(
        self,
        spec: Any = None,
        *,
        ax: Any = None,
        samples: int = 100,
        radius: float = 1.0,
        distribution: Any = None,
        highlight: Values | None = None,
        rng: Seed = 0,
        at: str | None = None,
        input: int | str | None = None,
        output: int | str | None = None,
        title: str | None = None,
    ) -> ct.ControlPlot:
        """Plot the loop gain of samples in the complex plane, over the margins.

        Parameters
        ----------
        spec, ax, samples, radius, distribution, highlight, rng, title : optional
            As for `plot_bode`.
        at : str, optional
            The analysis point. By default, that of the first `LoopMargins`, or the only one.
        input, output : int or str, optional
            A system that has no analysis point is itself taken as the loop gain, in this channel.

        Returns
        -------
        control.ControlPlot
            The lines, the axes and the figure.
        """
        drawn = self, spec, samples, radius, distribution, highlight, rng
        return OPERATIONS["picture"](
            "plot_nyquist", *drawn, ax=ax, title=title, at=at, input=input, output=output
        )

    def plot_nichols(
        self,
        spec: Any = None,
        *,
        ax: Any = None,
        samples: int = 100,
        radius: float = 1.0,
        distribution: Any = None,
        highlight: Values | None = None,
        rng: Seed = 0,
        at: str | None = None,
        input: int | str | None = None,
        output: int | str | None = None,
        title: str | None = None,
    ) -> ct.ControlPlot:
        """Plot the loop gain of samples by phase and magnitude, over the margins.

        Parameters
        ----------
        spec, ax, samples, radius, distribution, highlight, rng, title : optional
            As for `plot_bode`.
        at : str, optional
            The analysis point. By default, that of the first `LoopMargins`, or the only one.
        input, output : int or str, optional
            A system that has no analysis point is itself taken as the loop gain, in this channel.

        Returns
        -------
        control.ControlPlot
            The lines, the axes and the figure.
        """
        drawn = self, spec, samples, radius, distribution, highlight, rng
        return OPERATIONS["picture"](
            "plot_nichols", *drawn, ax=ax, title=title, at=at, input=input, output=output
        )

    def plot_steps(
        self,
        spec: Any = None,
        *,
        ax: Any = None,
        samples: int = 100,
        radius: float = 1.0,
        distribution: Any = None,
        highlight: Values | None = None,
        rng: Seed = 0,
        input: int | str | None = None,
        output: int | str | None = None,
        response: str | None = None,
        title: str | None = None,
    ) -> ct.ControlPlot:
        """Plot the time responses of samples over their limits.

        Parameters
        ----------
        spec, ax, samples, radius, distribution, highlight, rng, title : optional
            As for `plot_bode`.
        input, output : int or str, optional
            The channel. By default, that of the first `StepSpec` or `ResponseBounds`.
        response : {"step", "impulse"}, optional
            By default, the one that is limited in that channel, or else the step response.

        Returns
        -------
        control.ControlPlot
            The lines, the axes and the figure.
        """
        drawn = self, spec, samples, radius, distribution, highlight, rng
        return OPERATIONS["picture"](
            "plot_steps", *drawn, ax=ax, title=title, input=input, output=output, response=response
        )

    def plot_poles(
        self,
        spec: Any = None,
        *,
        ax: Any = None,
        samples: int = 500,
        radius: float = 1.0,
        distribution: Any = None,
        highlight: Values | None = None,
        rng: Seed = 0,
        title: str | None = None,
    ) -> ct.ControlPlot:
        """Plot the poles of samples over the boundary of their region.

        Parameters
        ----------
        spec, ax, samples, radius, distribution, highlight, rng, title : optional
            As for `plot_bode`.

        Returns
        -------
        control.ControlPlot
            The lines, the axes and the figure.
        """
        drawn = self, spec, samples, radius, distribution, highlight, rng
        return OPERATIONS["picture"]("plot_poles", *drawn, ax=ax, title=title)
