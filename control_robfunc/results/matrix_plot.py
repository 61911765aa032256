"""The matrix of verdicts as a picture."""

import textwrap
from collections.abc import Sequence
from typing import Any

import control as ct
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.patches import Rectangle

from .._text import one_line
from .assessment import MET, NOT_MET, PROVED, UNDECIDED, Assessment, risk_text
from .canvas import canvas

#: Colours only repeat what each cell says in words.
COLOURS = {PROVED: "#cfe8d5", MET: "#e9f4e4", UNDECIDED: "#fdf0c6", NOT_MET: "#f6c9c4"}
#: The width and the height of a cell, in inches.
_CELL = 1.35, 0.5


def plot_matrix(
    rows: Sequence[Sequence[Assessment]],
    conditions: Sequence[str],
    requirements: Sequence[str],
    title: str,
    ax: Any,
) -> ct.ControlPlot:
    """A row for each condition, and a column for each requirement."""
    if ax is None:
        size = 2.5 + _CELL[0] * len(requirements), 1.3 + _CELL[1] * len(conditions)
        ax = plt.figure(figsize=size, layout="constrained").add_subplot()
    with canvas(ax, "matrix") as panel:
        ax = panel.ax
        for y, row in enumerate(rows):
            for x, cell in enumerate(row):
                colour = COLOURS[cell.verdict]
                ax.add_patch(Rectangle((x - 0.5, y - 0.5), 1, 1, fc=colour, ec="white", lw=2))
                weight = "normal" if cell.passed else "bold"
                ax.text(x, y, cell.verdict, ha="center", va="bottom", size=9, weight=weight)
                ax.text(x, y + 0.08, risk_text(cell.risk).split(" [")[0], ha="center", va="top")
        names = [textwrap.fill(one_line(name), 16) for name in requirements]
        ax.set_xticks(range(len(names)), names, parse_math=False)
        ax.set_yticks(range(len(conditions)), map(one_line, conditions), parse_math=False)
        ax.set(xlim=(-0.5, len(names) - 0.5), ylim=(len(conditions) - 0.5, -0.5), frame_on=False)
        ax.tick_params(length=0, labeltop=True, labelbottom=False)
        ax.set_title(title)
    lines = np.empty((1, 1), dtype=object)
    lines[0, 0] = []
    return ct.ControlPlot(lines, np.array([[ax]]), ax.figure)
