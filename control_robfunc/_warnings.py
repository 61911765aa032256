"""Warnings that point at the user's own line."""

import inspect
import warnings


def warn(message: str) -> None:
    """Issue a `UserWarning` from the first frame outside the package."""
    frame, level = inspect.currentframe(), 1
    inner = f"{__package__}.", "functools", "contextlib"
    while frame is not None and frame.f_globals.get("__name__", "").startswith(inner):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)
