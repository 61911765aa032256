"""The time limit. It only ever ends the work and never steers it, so results are repeatable."""

import time

#: Floating-point operations a second that even a slow core manages in LAPACK.
_SPEED = 4e9


class OutOfTimeError(Exception):
    """The time limit is reached. Whatever was established before it stands."""


class Clock:
    """A deadline, `seconds` from now."""

    def __init__(self, seconds: float) -> None:
        self.deadline = time.monotonic() + seconds

    def allows(self, seconds: float) -> bool:
        """Whether that much time is left."""
        return time.monotonic() + seconds <= self.deadline

    def check(self, *, seconds: float = 0.0, flops: float = 0.0) -> None:
        """Stop unless there is time for a step of this cost, which cannot be interrupted."""
        if not self.allows(seconds + flops / _SPEED):
            raise OutOfTimeError
