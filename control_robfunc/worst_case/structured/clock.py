"""The clock under its former name, until its last users import it from `_clock`."""

import time

from ... import _clock
from ..._clock import OutOfTimeError

__all__ = ["Clock", "OutOfTimeError"]

Clock = _clock.Clock
Clock.deadline = property(lambda self: time.monotonic() + self.left)  # type: ignore[attr-defined]
