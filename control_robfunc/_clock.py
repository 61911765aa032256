"""The one clock of every time limit. It stands still while kernels are being compiled."""

import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

#: Floating-point operations a second that even a slow core manages in LAPACK.
_FLOPS = 4e9
#: A piece of work takes so many times as long as the shortest one did, which bounds the overhead
#: of a call; but within these seconds, which are short beside a user's patience.
_OVERHEADS, _PIECE_SECONDS = 8, (0.2, 2.0)
#: A piece takes no more than this share of a time limit. That keeps the overrun below a fifth of
#: the limit even if the piece is four times as slow as the one before it.
_PIECE_SHARE = 0.05
#: A piece is at most so many times as large as any before it. If a few items are far slower than
#: the rest, the first of them is then met before a piece holds many.
_GROWTH, _GROWTH_WITH_NO_LIMIT = 4, 32


class OutOfTimeError(Exception):
    """The time limit is reached. Whatever was established before it stands."""


class _Stops(NamedTuple):
    """The seconds of all stops that are over, those under way, and when the first of them began."""

    seconds: float = 0.0
    under_way: int = 0
    since: float = 0.0


_stops, _lock = _Stops(), threading.Lock()


def now() -> float:
    """Seconds from an arbitrary start, less those spent compiling. Time all work with this."""
    stops = _stops
    return (stops.since if stops.under_way else time.monotonic()) - stops.seconds


@contextmanager
def stopped() -> Iterator[None]:
    """Stop the clock, for every thread."""
    global _stops
    with _lock:
        since = _stops.since if _stops.under_way else time.monotonic()
        _stops = _Stops(_stops.seconds, _stops.under_way + 1, since)
    try:
        yield
    finally:
        with _lock:
            lasted = time.monotonic() - since if _stops.under_way == 1 else 0.0
            _stops = _Stops(_stops.seconds + lasted, _stops.under_way - 1, since)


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

    @contextmanager
    def enforced(self) -> Iterator[None]:
        """Have `poll` check this clock, in this thread. Any work within may then be cut short."""
        token = _ENFORCED.set((*_ENFORCED.get(), self))
        try:
            yield
        finally:
            _ENFORCED.reset(token)

    def __reduce__(self) -> tuple[Any, ...]:
        return Clock, (self.left,)


_ENFORCED: ContextVar[tuple[Clock, ...]] = ContextVar("enforced clocks", default=())


def poll() -> None:
    """Stop if an enforced clock has run out. Call it in loops over samples that may be slow."""
    for clock in _ENFORCED.get():
        clock.check()


class Pace:
    """How many items of one kind to work on between two looks at a clock.

    The first piece is one item, and each later one is sized by the speed of the last. So the
    pieces depend on the machine, and no answer may depend on the pieces.
    """

    def __init__(self, clock: Clock) -> None:
        self.clock = clock
        #: The items of the next piece, and those that were last done in a second.
        self.size, self.speed = 1, 0.0
        self._shortest, self._pieces = math.inf, 0

    @property
    def item_seconds(self) -> float:
        """The time that an item took in the last piece, or 0 before the first."""
        return 1 / self.speed if self.speed else 0.0

    @property
    def least_seconds(self) -> float:
        """The time that any piece will need. The first, which sets things up, is no guide."""
        return self._shortest if self._pieces > 1 else 0.0

    def observe(self, items: int, seconds: float) -> None:
        """Learn from a piece that is done."""
        self.speed = items / max(seconds, 1e-9)
        self._shortest, self._pieces = min(self._shortest, seconds), self._pieces + 1
        least, most = _PIECE_SECONDS
        target = min(max(least, _OVERHEADS * self._shortest), most)
        target = min(target, _PIECE_SHARE * self.clock.seconds)
        growth = _GROWTH if self.clock.seconds < math.inf else _GROWTH_WITH_NO_LIMIT
        self.size = int(max(1, min(self.speed * target, max(self.size, growth * items))))

    def slices(self, stop: int, start: int = 0, most: float = math.inf) -> Iterator[slice]:
        """Cover ``range(start, stop)``, timing the caller's loop and checking the clock.

        No piece has more than `most` items.
        """
        while start < stop:
            self.clock.check()
            began, end = now(), min(start + int(min(self.size, most)), stop)
            yield slice(start, end)
            self.observe(end - start, now() - began)
            start = end
