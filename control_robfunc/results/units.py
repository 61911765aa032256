"""The units of a plot against frequency.

Axes that show something already keep their units, whoever drew it. Otherwise an argument decides,
and then python-control's ``freqplot.Hz``, ``freqplot.dB`` and ``freqplot.deg``.
"""

import math

import control as ct
from matplotlib.axes import Axes

from .._types import Timebase


def frequency_axis(axes: list[Axes], dt: Timebase, hertz: bool | None) -> float:
    """Set up the axis that `axes` share. Returns its units in one radian per unit of time."""
    # In python-control's Bode plots, only the lowest axes carry the label.
    shared = [ax for own in axes for ax in own.get_shared_x_axes().get_siblings(own)]
    labels = " ".join(ax.get_xlabel() for ax in shared if ax.has_data())
    shown = None
    if any(unit in labels for unit in ("Hz", "cycles/", "rad/")):
        shown = "rad/" not in labels
    hertz = _chosen("Hz", hertz, shown)
    units = ("rad/sample", "cycles/sample") if dt is True else ("rad/s", "Hz")
    for ax in axes:
        ax.set_xscale("log")
    if shown is None:
        axes[-1].set_xlabel(f"Frequency [{units[hertz]}]")
    return 1 / (2 * math.pi) if hertz else 1.0


def magnitude_axis(ax: Axes, decibels: bool | None) -> bool:
    """Set up an axis of gains. Returns whether it is in decibels, and not logarithmic."""
    shown = None
    if ax.has_data() and (ax.get_yscale() == "log" or "dB" in ax.get_ylabel()):
        shown = ax.get_yscale() != "log"
    decibels = _chosen("dB", decibels, shown)
    if shown is None:
        ax.set_yscale("linear" if decibels else "log")
        ax.set_ylabel("Magnitude [dB]" if decibels else "Magnitude")
    return decibels


def phase_axis(ax: Axes) -> float:
    """Set up an axis of phases. Returns its units in one degree."""
    label, shown = ax.get_ylabel(), None
    if ax.has_data() and ("deg" in label or "rad" in label):
        shown = "deg" in label
    degrees = _chosen("deg", None, shown)
    ax.set_ylabel(f"Phase [{'deg' if degrees else 'rad'}]")
    return 1.0 if degrees else math.pi / 180


def _chosen(name: str, asked: bool | None, shown: bool | None) -> bool:
    if asked not in (None, True, False):
        raise TypeError(f"{name} must be True, False or None, got {asked!r}")
    if shown is None:
        return bool(ct.config.defaults[f"freqplot.{name}"] if asked is None else asked)
    if asked is not None and asked != shown:
        raise ValueError(f"{name}={asked} does not suit the axes, which show a plot in other units")
    return shown
