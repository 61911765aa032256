"""The one clock of every time limit. It stands still while kernels are being compiled."""

import math
import time
from collections.abc import Iterator
from typing import Any

from numba.core import event

#: Floating-point operations a second that even a slow core manages in LAPACK.
_FLOPS = 4e9
#: The seconds that a piece of work should take: long beside the overhead of a call, and short
#: beside a user's patience.
PIECE_SECONDS = 0.2
#: A piece takes no more than this share of a time limit. That keeps the overrun below a fifth of
#: the limit even if the piece is four times as slow as the one before it.
_PIECE_SHARE = 0.05
#: A piece is at most so many times as large as any before it. If a few items are far slower than
#: the rest, the first of them is then met before a piece holds many.
_GROWTH = 4


class OutOfTimeError(Exception):
    """The time limit is reached. Whatever was established before it stands."""


class _CompileTime(event.Listener):
    """The seconds that this process has spent compiling the package's kernels."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._starts: list[float] = []

    def on_start(self, compilation: event.Event) -> None:
        self._starts.append(time.monotonic())

    def on_end(self, compilation: event.Event) -> None:
        began = self._starts.pop()
        module = compilation.data["dispatcher"].py_func.__module__ or ""
        # Compilations nest, and the outermost takes in the others.
        if not self._starts and module.startswith(f"{__package__}.kernels."):
            self.seconds += time.monotonic() - began


_COMPILING = _CompileTime()
event.register("numba:compile", _COMPILING)


def now() -> float:
    """Seconds from an arbitrary start, less those spent compiling. Time all work with this."""
    return time.monotonic() - _COMPILING.seconds


class Clock:
    """A time limit of `seconds` from now. A copy in another process has the time that was left."""

    def __init__(self, seconds: float = math.inf) -> None:
        self.seconds, self._began = seconds, now()

    @property
    def elapsed(self) -> float:
        """The seconds since the start."""
        return now() - self._began

    @property
    def left(self) -> float:
        """The seconds until the end; negative after it."""
        return self.seconds - self.elapsed

    def share(self, fraction: float) -> "Clock":
        """A clock with that part of the time that is left."""
        return Clock(fraction * self.left)

    def allows(self, seconds: float = 0.0) -> bool:
        """Whether that much time is left."""
        return seconds <= self.left

    def check(self, *, seconds: float = 0.0, flops: float = 0.0) -> None:
        """Stop unless there is time for a step of this cost, which cannot be interrupted."""
        if not self.allows(seconds + flops / _FLOPS):
            raise OutOfTimeError

    def __reduce__(self) -> tuple[Any, ...]:
        return Clock, (self.left,)


class Pace:
    """How many items of one kind to work on between two looks at a clock.

    The first piece is one item, and each later one is sized by the speed of the last. So the
    pieces depend on the machine, and no answer may depend on the pieces.
    """

    def __init__(self, clock: Clock) -> None:
        self.clock = clock
        #: The items of the next piece, and those that were last done in a second.
        self.size, self.speed = 1, 0.0

    def observe(self, items: int, seconds: float) -> None:
        """Learn from a piece that is done."""
        self.speed = items / max(seconds, 1e-9)
        affordable = self.speed * min(PIECE_SECONDS, _PIECE_SHARE * self.clock.seconds)
        self.size = int(max(1, min(affordable, max(self.size, _GROWTH * items))))

    def slices(self, stop: int, start: int = 0) -> Iterator[slice]:
        """Cover ``range(start, stop)``, timing the caller's loop and checking the clock."""
        while start < stop:
            self.clock.check()
            began, end = now(), min(start + self.size, stop)
            yield slice(start, end)
            self.observe(end - start, now() - began)
            start = end
