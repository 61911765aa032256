"""The result of `mu_response`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import control as ct
import numpy as np
from matplotlib.axes import Axes

from .._types import Array, Timebase
from .base import Result, Summary, data_frame
from .canvas import canvas
from .units import frequency_axis

if TYPE_CHECKING:
    import pandas


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class MuResponse(Result):
    """Bounds on the structured singular value μ against frequency. Below 1, the test is passed.

    Attributes
    ----------
    omega : ndarray
        The frequencies, in radians per unit of time.
    lower, upper : ndarray
        Bounds on μ at each.
    peak : (float, float)
        Bounds on the largest μ at any frequency, on the grid or not.
    peak_frequency : float or None
        Where the lower of those is attained.
    performance : bool
        Whether it is the test of robust performance, or that of robust stability.
    """

    omega: Array
    lower: Array
    upper: Array
    peak: tuple[float, float]
    peak_frequency: float | None
    performance: bool
    _dt: Timebase = 0

    def plot(
        self,
        ax: Axes | None = None,
        *,
        label: str | None = None,
        title: str | None = None,
        Hz: bool | None = None,
    ) -> ct.ControlPlot:
        """Plot both bounds, the peak, and the level 1.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            As for `RobustnessFunction.plot`.
        label : str, optional
            The name in the legend. By default, that of the test.
        title : str, optional
            The title.
        Hz : bool, optional
            Whether frequencies are in hertz. By default, as in python-control's ``freqplot.Hz``.

        Returns
        -------
        control.ControlPlot
            The lines, the axes and the figure.
        """
        name = f"{self._test() if label is None else label}, peak {self._peak_text(4)}"
        order = np.argsort(self.omega)
        omega, lower, upper = (
            x[order[self.omega[order] > 0]] for x in (self.omega, self.lower, self.upper)
        )
        with canvas(ax, "mu") as sheet:
            unit = frequency_axis([sheet.ax], self._dt, Hz)
            omega, peak_at = unit * omega, unit * (self.peak_frequency or 0)
            colour = sheet.line(omega, upper, label=name).get_color()
            sheet.line(omega, lower, "--", color=colour, lw=1)
            sheet.ax.fill_between(omega, lower, upper, color=colour, alpha=0.2, lw=0)
            if omega.size and omega[0] <= peak_at <= omega[-1]:
                sheet.line([peak_at], [self.peak[0]], "o", color=colour, ms=4)
            sheet.keep(sheet.ax.axhline(1, color="black", lw=1, linestyle=":"), None)
            sheet.ax.update_datalim([[omega[0] if omega.size else 1, 0]])
            sheet.ax.set_ylabel("μ: upper bound, and lower bound (dashed)")
            return sheet.finish("Structured singular value" if title is None else title)

    def to_pandas(self) -> "pandas.DataFrame":
        """The bounds as a table indexed by frequency. This needs pandas.

        Returns
        -------
        pandas.DataFrame
            The columns `lower` and `upper`.
        """
        return data_frame({"lower": self.lower, "upper": self.upper}, omega=self.omega)

    def __repr__(self) -> str:
        return f"<MuResponse for {self._test()}: peak {self._peak_text(6)}>"

    def _test(self) -> str:
        return "robust performance" if self.performance else "robust stability"

    def _peak_text(self, digits: int) -> str:
        return " to ".join(dict.fromkeys(f"{end:.{digits}g}" for end in self.peak))

    def _summary(self) -> Summary:
        where = "" if self.peak_frequency is None else f", at frequency {self.peak_frequency:.4g}"
        verdict = (
            "holds" if self.peak[1] < 1 else "fails" if self.peak[0] >= 1 else "is not settled"
        )
        rows = np.unique(np.linspace(0, self.omega.size - 1, 6).astype(int))
        table = [[f"{x[k]:.4g}" for x in (self.omega, self.lower, self.upper)] for k in rows]
        return Summary(
            f"Structured singular value for {self._test()}",
            [("Peak", self._peak_text(6) + where), ("As modelled", f"{self._test()} {verdict}")],
            [["frequency", "lower", "upper"], *table],
        )
