"""Histograms of metrics with their limits, and a scatter of samples."""

import math
from collections.abc import Mapping
from typing import Any

import control as ct
import matplotlib.pyplot as plt
import numpy as np

from .._types import Array
from ..specs.metrics import meaning_of, metric_text, metric_words
from ..specs.specification import Limit
from .canvas import Canvas, canvas

_BINS, _COLUMNS = 40, 3
#: The width and the height of one panel, in inches.
_PANEL = 4.0, 3.0
#: More passing samples than this only blacken a scatter. Every failure is drawn.
_MOST_DOTS = 20_000


def plot_histograms(
    columns: Mapping[str, Array], limits: Mapping[str, Limit], ax: Any
) -> ct.ControlPlot:
    """One panel for each metric."""
    axes = _new_panels(len(columns)) if ax is None else np.ravel(ax)
    if len(axes) != len(columns):
        raise ValueError(f"there are {len(columns)} metrics to draw, but ax has {len(axes)} axes")
    lines = np.empty((1, len(axes)), dtype=object)
    for k, (metric, values) in enumerate(columns.items()):
        with canvas(axes[k], "histogram") as panel:
            draw_histogram(panel, metric, values, limits.get(metric, Limit()))
            lines[0, k] = panel.lines
    return ct.ControlPlot(lines, np.array([axes]), axes[0].figure)


def draw_histogram(
    panel: Canvas, metric: str, values: Array, limit: Limit, worst: float = math.nan
) -> None:
    """The samples of one metric. Those that no bin can hold are counted in the legend."""
    finite = values[np.isfinite(values)]
    counts, edges = np.histogram(finite, _edges(finite))
    bars = panel.ax.stairs(counts, edges, fill=True, color="C0", alpha=0.6)
    notes = [f"{values.size:,} samples"]
    for word, is_left_out in (("undefined", np.isnan), ("infinite", np.isinf)):
        if left_out := np.count_nonzero(is_left_out(values)):
            notes.append(f"{left_out:,} {word}")
    panel.name(bars, ", ".join(notes))
    for end in limit:
        if end is not None:
            line = panel.ax.axvline(end, color="black", linestyle="--")
            panel.keep(line, f"limit {metric_text(metric, end)}")
    if math.isfinite(worst):
        panel.keep(panel.ax.axvline(worst, color="C3"), f"worst {metric_text(metric, worst)}")
    panel.ax.set_xlabel(_axis_label(metric), parse_math=False)
    panel.ax.set_ylabel("Samples")
    panel.finish("")


def plot_scatter(
    x: tuple[str, Array], y: tuple[str, Array], passed: Array, ax: Any
) -> ct.ControlPlot:
    """The samples over two named quantities, with a cross for each failure."""
    (x_name, xs), (y_name, ys) = x, y
    is_drawn = np.isfinite(xs) & np.isfinite(ys)
    with canvas(ax, "scatter") as panel:
        for word, chosen, most, style in (
            ("pass", passed, _MOST_DOTS, {"marker": ".", "color": "C0", "alpha": 0.3}),
            ("fail", ~passed, None, {"marker": "x", "color": "C3"}),
        ):
            rows, total = np.flatnonzero(chosen & is_drawn)[:most], np.count_nonzero(chosen)
            label = f"{total:,} {word}" + (f" ({rows.size:,} drawn)" if rows.size < total else "")
            panel.line(xs[rows], ys[rows], label=label, linestyle="", markersize=4, **style)
        panel.ax.set_xlabel(x_name, parse_math=False)
        panel.ax.set_ylabel(y_name, parse_math=False)
        return panel.finish("Samples", "upper right")


def _new_panels(count: int) -> Array:
    columns = min(count, _COLUMNS)
    rows = math.ceil(count / columns)
    figure = plt.figure(figsize=(_PANEL[0] * columns, _PANEL[1] * rows), layout="constrained")
    return np.array([figure.add_subplot(rows, columns, k + 1) for k in range(count)])


def _edges(values: Array) -> Array:
    """Equal bins, which have some width even if the values differ only by rounding."""
    low, high = (values.min(), values.max()) if values.size else (0.0, 0.0)
    size = max(abs(low), abs(high))
    margin = 0.0 if high - low > 1e-9 * size else 0.01 * (size or 1.0)
    return np.linspace(low - margin, high + margin, _BINS + 1)


def _axis_label(metric: str) -> str:
    meaning = meaning_of(metric)
    return metric_words(metric) + (f" [{meaning.unit.strip()}]" if meaning and meaning.unit else "")
