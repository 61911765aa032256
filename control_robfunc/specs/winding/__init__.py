"""The pole screen for plants with many states: a winding number over a table of M."""

from .screen import winding_screen

__all__ = ["winding_screen"]
