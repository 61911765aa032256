"""python-control's conventions for a plot, in one place."""

import re
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import control as ct
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

RADIUS_LABEL = "Size of the uncertainty"
_OURS = "control_robfunc"
#: A quoted name, or else a number with a decimal point.
_NAME_OR_NUMBER = re.compile(r"""'[^']*'|"[^"]*"|(?<![\w.])(\d+\.\d+(?:e[-+]?\d+)?)""")


class Canvas:
    """One pair of axes, and the lines that one call draws on it."""

    def __init__(self, ax: Axes) -> None:
        self.ax = ax
        self.lines: list[Line2D] = []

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

    def finish(self, title: str, legend_loc: Any = "best") -> ct.ControlPlot:
        """Add the title and the legend, whose texts are drawn literally."""
        ax = self.ax
        ax.set_title(textwrap.fill(title, 72), parse_math=False)
        ax.grid(True, alpha=0.3)
        theirs = ax.get_legend_handles_labels()[0]
        listed = [
            artist
            for artist in ax.get_children()
            if artist in theirs or (artist.get_gid() or "").startswith(_OURS)
        ]
        legend = ax.legend(listed, [" "] * len(listed), loc=legend_loc, fontsize="small")
        for text, artist in zip(legend.get_texts(), listed, strict=True):
            text.set(text=artist.get_label(), parse_math=False)
        lines = np.empty((1, 1), dtype=object)
        lines[0, 0] = self.lines
        return ct.ControlPlot(lines, np.array([[ax]]), ax.figure, legend=legend)


@contextmanager
def canvas(ax: Any, kind: str) -> Iterator[Canvas]:
    """Draw on `ax`, or over the current figure if it is empty or shows this `kind` of plot."""
    # Not `rc_context`: the first figure starts the backend, and that would undo its settings.
    # In Jupyter no later plot would show (matplotlib issue 26716).
    before = {key: plt.rcParams[key] for key in ct.rcParams}
    plt.rcParams.update(ct.rcParams)
    try:
        if ax is None:
            ax = _default_axes(f"{_OURS} {kind}")
        elif isinstance(ax, np.ndarray | list) and np.size(ax) == 1:
            ax = np.ravel(ax)[0]  # As in ControlPlot.axes.
        if not isinstance(ax, Axes):
            raise TypeError(f"ax must be one matplotlib Axes, got {ax!r}")
        yield Canvas(ax)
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


def _default_axes(tag: str) -> Axes:
    figure = plt.gcf()
    if len(figure.axes) == 1 and (
        figure.axes[0].get_label() == tag or not figure.axes[0].has_data()
    ):
        figure.axes[0].set_label(tag)
        return figure.axes[0]
    if figure.axes:
        figure = plt.figure()
    figure.set_layout_engine("constrained")
    return figure.add_subplot(label=tag)
