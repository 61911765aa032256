"""python-control's conventions for a plot, in one place."""

import re
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, cast

import control as ct
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase
from matplotlib.legend import Legend
from matplotlib.lines import Line2D

from .. import _checks

RADIUS_LABEL = "Size of the uncertainty"
_OURS = "control_robfunc"
_LONG_LEGEND = 7
_BELOW_THE_AXES = {
    "loc": "upper center",
    "bbox_to_anchor": (0.5, 0),
    "borderaxespad": 4.5,
    "ncols": 2,
    "frameon": False,
}
#: A quoted name, or else a number with a decimal point.
_NAME_OR_NUMBER = re.compile(r"""'[^']*'|"[^"]*"|(?<![\w.])(\d+\.\d+(?:e[-+]?\d+)?)""")


class Canvas:
    """One pair of axes, and the lines that one call draws on it."""

    def __init__(self, ax: Axes) -> None:
        self.ax = ax
        self.lines: list[Line2D] = []
        #: Further axes of the same plot, such as those of a phase.
        self.below: list[Canvas] = []
        self._earlier_view = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()} if ax.has_data() else {}

    def line(self, *data: Any, label: str | None = None, **style: Any) -> Line2D:
        """Draw one line, and list it in the legend if it has a label."""
        (line,) = self.ax.plot(*data, **style)
        return self.keep(line, label)

    def keep(self, line: Line2D, label: str | None) -> Line2D:
        """Count in a line that has been drawn."""
        self.lines.append(line)
        self.name(line, label)
        return line

    def name(self, artist: Artist, label: str | None) -> None:
        """List an artist in the legend, even if its label starts with an underscore."""
        if label is not None:
            artist.set(label=label, gid=f"{_OURS}-{len(self.ax.get_children())}")

    def view(self, **limits: tuple[float, float]) -> None:
        """Set `xlim` or `ylim`, but keep in view what an earlier plot drew on these axes."""
        for name, (low, high) in limits.items():
            before = self._earlier_view.get(name, (low, high))
            self.ax.set(**{name: (min(low, *before), max(high, *before))})

    def finish(self, title: str, legend_loc: Any = "best") -> ct.ControlPlot:
        """Add the title and the legend, whose texts are drawn literally."""
        ax, sheets = self.ax, [self, *self.below]
        _set_title(ax, title)
        legend = self._legend(legend_loc)
        lines = np.empty((len(sheets), 1), dtype=object)
        for row, sheet in enumerate(sheets):
            sheet.ax.grid(True, alpha=0.3)
            lines[row, 0] = sheet.lines
        axes = np.array([[sheet.ax] for sheet in sheets])
        return TitledPlot(lines, axes, ax.figure, legend=legend)

    def _legend(self, loc: Any) -> Legend:
        ax, lowest = self.ax, [self, *self.below][-1].ax
        theirs = ax.get_legend_handles_labels()[0]
        listed = [
            artist
            for artist in ax.get_children()
            if artist in theirs or (artist.get_gid() or "").startswith(_OURS)
        ]
        place: dict[str, Any] = {"loc": loc}
        if old := ax.get_legend():
            old.remove()
        # A long legend would hide the curves. Only a layout engine makes room for it outside.
        if len(listed) > _LONG_LEGEND and ax.figure.figure.get_layout_engine():  # type: ignore[union-attr]
            ax, place = lowest, _BELOW_THE_AXES
        legend = ax.legend(listed, [" "] * len(listed), fontsize="small", **place)
        for text, artist in zip(legend.get_texts(), listed, strict=True):
            text.set(text=artist.get_label(), parse_math=False)
        for line in legend.get_lines():  # Single samples are too faint to show their colour.
            line.set(alpha=1, linewidth=max(line.get_linewidth(), 1))
        return legend


class TitledPlot(ct.ControlPlot):
    """A plot whose title is on its axes, as it may share a figure with others."""

    def set_plot_title(self, title: str, frame: str = "axes") -> None:
        """Replace the title. If the plot has its figure to itself, that gets the new one."""
        _checks.choice("frame", frame, ("axes", "figure"))
        if len(self.figure.axes) == self.axes.size:
            self.axes[0, 0].set_title("")
            self.figure.suptitle("", fontsize=ct.rcParams["figure.titlesize"], gid=_OURS)
        _set_title(self.axes[0, 0], title)


def _set_title(ax: Axes, title: str) -> None:
    text = "\n".join(textwrap.fill(line, 72) for line in title.split("\n"))
    for heading in ax.figure.texts:
        if heading.get_gid() == _OURS:  # `set_plot_title` has moved the title there.
            heading.set(text=text, parse_math=False)
            return
    ax.set_title(text, parse_math=False)


@contextmanager
def canvas(ax: Any, kind: str, rows: int = 1, most: int = 1) -> Iterator[Canvas]:
    """Draw on `ax`: up to `most` axes, or an empty figure, which gets `rows` of them.

    With None, draw over the current figure if it is empty or shows this `kind` of plot, and else
    in a new one. Only then does pyplot come to know of a figure.
    """
    # Not `rc_context`: the first figure starts the backend, and that would undo its settings.
    # In Jupyter no later plot would show (matplotlib issue 26716).
    before = {key: plt.rcParams[key] for key in ct.rcParams}
    plt.rcParams.update(ct.rcParams)
    try:
        first, *others = map(Canvas, _axes(ax, f"{_OURS} {kind}", rows, max(rows, most)))
        first.below = others
        yield first
    finally:
        plt.rcParams.update(before)


def short_numbers(text: str) -> str:
    """A description of ours with its numbers cut to four digits, for a title or a legend."""

    def shorten(match: re.Match[str]) -> str:
        if match[1] is None:
            return match[0]
        number = float(match[1])
        # Near 1, as for the poles of a sampled loop, it is the distance from 1 that matters.
        if abs(number - 1) < 0.01:
            return f"{1 + float(f'{number - 1:.3g}'):.12g}"
        return f"{float(f'{number:.4g}'):g}"

    return _NAME_OR_NUMBER.sub(shorten, text)


def _axes(given: Any, tag: str, rows: int, most: int) -> list[Axes]:
    if given is None:
        figure = plt.gcf()
        return _axes_in(figure, tag, rows) or _axes_in(plt.figure(), tag, rows)
    if isinstance(given, FigureBase):
        if not (axes := _axes_in(given, tag, rows)):
            raise ValueError("ax is a figure that shows another plot; pass an empty one, or axes")
        return axes
    axes = list(np.ravel(given)) if isinstance(given, np.ndarray | list | tuple) else [given]
    if not (0 < len(axes) <= most and all(isinstance(ax, Axes) for ax in axes)):
        wanted = "one matplotlib Axes" + (", or two for gain and phase," if most > 1 else "")
        raise TypeError(f"ax must be {wanted} or a Figure, got {given!r}")
    return axes


def _axes_in(figure: FigureBase, tag: str, rows: int) -> list[Axes]:
    """The axes of a figure that is blank, or shows the plot named by `tag`; else none."""
    if not figure.axes:
        if isinstance(figure, Figure):
            figure.set_layout_engine("constrained")
        figure.subplots(rows, 1, sharex=True, height_ratios=[3, 2][:rows])
    axes = cast("list[Axes]", figure.axes)
    if len(axes) != rows or any(ax.has_data() and ax.get_label() != tag for ax in axes):
        return []
    for ax in axes:
        ax.set_label(tag)
    return axes
