"""The vertical lines of a plot against the size: the uncertainty as modelled, and margins."""

import math
from typing import Any

from matplotlib.lines import Line2D

from .canvas import Canvas
from .margin import Margin

#: The axis stretches to show a mark up to this multiple of the last radius.
_REACH = 4
_MODELLED = "as modelled"


def mark_modelled(sheet: Canvas, first: float, last: float) -> None:
    """Mark size 1, once, on axes whose curves run from `first` to `last`.

    The mark belongs to the axes, as the grid does, so it is not among the lines of the plot.
    """
    if any(str(line.get_label()).startswith(_MODELLED) for line in sheet.ax.lines):
        return
    look: dict[str, Any] = {"color": "0.45", "linestyle": "-.", "linewidth": 1}
    # On a linear axis the curves keep at least a quarter of the width.
    is_near = max(last, 1) - min(first, 1) <= _REACH * (last - first)
    if is_near or sheet.ax.get_xscale() == "log":
        sheet.name(sheet.ax.axvline(1, **look), f"{_MODELLED}: size 1")
    else:
        side = "below" if first > 1 else "beyond"
        sheet.name(_unscaled(sheet, 1, look), f"{_MODELLED}: size 1, {side} the range")


def mark_margin(
    sheet: Canvas, margin: Margin | None, last: float, prefix: str = "", colour: Any = "black"
) -> None:
    """Mark a deterministic margin and its gap, on axes whose curves end at `last`."""
    if margin is None or not math.isfinite(margin.lower):
        return
    size, look = margin.lower, {"color": colour, "linestyle": ":"}
    label = f"{prefix}deterministic margin {size:.4g}"
    if margin.lower == 0 < margin.upper:  # That bound is no margin, so show what is known.
        size, look["linestyle"] = margin.upper, (0, (1, 4))
        label = f"{prefix}a failure at {size:.4g}; nothing is proved"
    elif margin.upper > size * 1.001:
        label += f" to {margin.upper:.4g}"
    if math.isinf(size):
        return
    if size > _REACH * last:
        sheet.keep(_unscaled(sheet, size, look), f"{label}, beyond the range")
    elif size == 0 and sheet.ax.get_xscale() == "log":
        sheet.keep(_unscaled(sheet, math.nan, look), label)
    else:
        if margin.upper > size * (1 + 1e-6):
            right = margin.upper if margin.upper <= _REACH * last else max(size, last)
            sheet.ax.axvspan(size, right, color=colour, alpha=0.12, lw=0)
        sheet.keep(sheet.ax.axvline(size, **look), label)


def _unscaled(sheet: Canvas, size: float, look: dict[str, Any]) -> Line2D:
    """Added as a bare artist, a line leaves the limits of the axes to the curves."""
    line = Line2D([size] * 2, [0, 1], transform=sheet.ax.get_xaxis_transform(), **look)
    sheet.ax.add_artist(line)
    return line
