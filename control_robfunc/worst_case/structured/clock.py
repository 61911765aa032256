"""The time limit. It only ever ends the work and never steers it, so results are repeatable."""

import time

from numba.core import event

from ... import kernels

#: Floating-point operations a second that even a slow core manages in LAPACK.
_SPEED = 4e9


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
        if not self._starts and module.startswith(f"{kernels.__name__}."):
            self.seconds += time.monotonic() - began


_COMPILING = _CompileTime()
event.register("numba:compile", _COMPILING)


class Clock:
    """A deadline, `seconds` from now.

    It stands still during a compilation, which cannot be interrupted, and would otherwise leave
    the first run on a machine with no time for an answer.
    """

    def __init__(self, seconds: float) -> None:
        self._end = time.monotonic() - _COMPILING.seconds + seconds

    @property
    def deadline(self) -> float:
        """The end, as a value of `time.monotonic`."""
        return self._end + _COMPILING.seconds

    def allows(self, seconds: float) -> bool:
        """Whether that much time is left."""
        return time.monotonic() + seconds <= self.deadline

    def check(self, *, seconds: float = 0.0, flops: float = 0.0) -> None:
        """Stop unless there is time for a step of this cost, which cannot be interrupted."""
        if not self.allows(seconds + flops / _SPEED):
            raise OutOfTimeError
