"""A function of rows, evaluated in short tasks. The clock decides where, but never what."""

import math
import time
from collections.abc import Callable, Hashable
from concurrent.futures import FIRST_COMPLETED, wait
from typing import Any

import numpy as np

from .._types import Array
from .audit import Audit
from .schedule import TASK_SECONDS
from .workers import Task, WorkerPool

#: Work that takes fewer seconds than this is not worth sending anywhere.
_LEAST_SECONDS = 0.01


class Dispatcher:
    """Calls ``function(rows, *options)`` on pieces of the rows, and joins the answers.

    `before` is called with the length of each piece, and may raise to end the work.
    """

    def __init__(
        self, pool: WorkerPool, function: Callable[..., Array], before: Callable[[int], object]
    ) -> None:
        self.pool, self.job, self.before = pool, pool.wrap(function), before
        self.audit = Audit(pool, self.job)
        #: For each kind of work, the rows that were last done in a second.
        self._speeds: dict[Hashable, float] = {}

    def __call__(self, rows: Array, *options: Any) -> Array:
        """The answers for all `rows`, of which there is at least one."""
        answers: dict[int, Array] = {}
        in_flight: dict[Task, tuple[int, Array, float]] = {}
        start = 0
        try:
            while start < len(rows) or in_flight:
                speed = self._speeds.get(options, 4 / TASK_SECONDS)
                is_worth_sending = (
                    options in self._speeds and len(rows) > 2 * _LEAST_SECONDS * speed
                )
                capacity = self.pool.capacity() if is_worth_sending else 0
                share = max(len(rows) / (capacity + 1), _LEAST_SECONDS * speed)
                piece = rows[start : start + math.ceil(min(share, TASK_SECONDS * speed))]
                if len(piece) and len(in_flight) < capacity:
                    self.before(len(piece))
                    task = self.pool.submit(self.job, piece, *options)
                    in_flight[task], start = (start, piece, time.perf_counter()), start + len(piece)
                elif len(piece) and (self.pool.caller_works or not capacity):
                    self.before(len(piece))
                    answers[start], seconds = self.job.timed(piece, *options)
                    start += len(piece)
                    self._speeds[options] = len(piece) / max(seconds, 1e-6)
                else:
                    # With a timeout, so that Ctrl-C gets through on every platform.
                    self.before(0)
                    wait(in_flight, timeout=0.25, return_when=FIRST_COMPLETED)
                for task in [task for task in in_flight if task.done()]:
                    at, piece, submitted = in_flight.pop(task)
                    answers[at], seconds = task.result()
                    self.audit.check(answers[at], piece, *options)
                    self.pool.observe(seconds, time.perf_counter() - submitted - seconds)
                    self._speeds[options] = len(piece) / max(seconds, 1e-6)
        finally:
            self.pool.cancel(in_flight)
        return np.concatenate([answers[at] for at in sorted(answers)])
