"""A limit on the H∞ norm, and the screens that decide it quickly."""

from .spec import PeakGain

__all__ = ["PeakGain"]
