"""Handing tasks to workers. Timing decides where a task runs and how large it is, but no answer."""

import math
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, wait
from contextlib import closing
from typing import Any, NamedTuple

from .._clock import Clock, Pace, now
from .audit import Agreement, Audit
from .workers import Task, WorkerPool, pool_for_long_tasks

#: Work that takes fewer seconds than this is not worth sending anywhere.
LEAST_SECONDS = 0.01
#: The most finished tasks that wait for an earlier one.
_MAX_BACKLOG = 4096
#: Waits are no longer than this, so that Ctrl-C and the time limit get through on every platform.
_WAIT_SECONDS = 0.05


class _Sent(NamedTuple):
    """The range of items of a task in flight, and when it was submitted."""

    first: int
    last: int
    time: float


class Scheduler:
    """Runs one function on a pool, and yields the answers of its tasks in order.

    `agree` says whether two answers to one task are the same, for the `Audit` of user code.

    Once `clock` has run out, `OutOfTimeError` is raised in place of the next answer. The first
    item of a paced run is exempt, so there is always something to report. Closing a generator
    gives up its tasks in flight.
    """

    def __init__(
        self,
        pool: WorkerPool,
        function: Callable[..., Any],
        agree: Agreement | None,
        clock: Clock | None = None,
    ) -> None:
        self.pool, self.job, self.clock = pool, pool.wrap(function), clock or Clock()
        self._audit = Audit(pool, self.job, agree)
        self._has_answered = False

    def map(self, tasks: Sequence[tuple[Any, ...]]) -> Generator[Any, None, None]:
        """``function(*arguments)`` for the arguments of each task."""
        return self.split(0, len(tasks), lambda first, last: tasks[first], None)

    def split(
        self,
        start: int,
        stop: int,
        arguments: Callable[[int, int], tuple[Any, ...]],
        pace: Pace | None,
        *,
        unit: int = 1,
        here: bool = False,
    ) -> Generator[Any, None, None]:
        """``function(*arguments(first, last))`` for consecutive ranges from `start` to `stop`.

        The ranges are sized by `pace`, or else hold one item. Those longer than `unit` end at a
        multiple of it. With `here`, none is sent to a worker.
        """
        pool, job = self.pool, self.job
        in_flight: dict[Task, _Sent] = {}
        finished: dict[int, tuple[int, Any]] = {}  # By its first item, a range's end and answer.
        first = start  # The first item that is in no task yet. Those before `start` are yielded.

        def finish(first: int, last: int, answer: Any, seconds: float) -> None:
            finished[first] = last, answer
            if pace is not None:
                pace.observe(last - first, seconds)

        try:
            while start < stop:
                clock = Clock() if pace and not self._has_answered else self.clock
                capacity = 0 if here else pool.capacity(job)
                last = _range_end(first, stop, pace, capacity + 1, unit)
                has_work = first < stop and len(finished) < _MAX_BACKLOG
                caller_works = pool.caller_works or not capacity
                clock.check(seconds=pace.least_seconds if pace and has_work else 0.0)
                # A caller that works keeps the last range, rather than wait for it.
                if has_work and len(in_flight) < capacity and not (caller_works and last == stop):
                    task = pool.submit(job, clock, *arguments(first, last))
                    in_flight[task] = _Sent(first, last, now())
                    first = last
                elif has_work and caller_works:
                    finish(first, last, *job.timed(clock, *arguments(first, last)))
                    first = last
                else:
                    wait(in_flight, timeout=_WAIT_SECONDS, return_when=FIRST_COMPLETED)
                for task in [task for task in in_flight if task.done()]:
                    sent = in_flight.pop(task)
                    answer, seconds = task.result()
                    pool.observe(seconds, now() - sent.time - seconds)
                    self._audit.check(answer, clock, *arguments(sent.first, sent.last))
                    finish(sent.first, sent.last, answer, seconds)
                while start in finished:
                    start, answer = finished.pop(start)
                    self._has_answered = True
                    yield answer
        except GeneratorExit:
            pool.drain(in_flight)
            raise
        except BaseException:
            pool.cancel(in_flight)
            raise


def _range_end(first: int, stop: int, pace: Pace | None, sharers: int, unit: int) -> int:
    """The end of the next range. They shrink at last, so that all workers finish together."""
    if pace is None:
        return first + 1
    share = max((stop - first) / sharers, LEAST_SECONDS * pace.speed)
    last = first + min(pace.size, math.ceil(share))
    if last >= stop:
        return stop
    return last - last % unit if last - first > unit else last


def spread(
    function: Callable[..., Any],
    tasks: Sequence[tuple[Any, ...]],
    workers: int | Executor,
    agree: Agreement | None = None,
) -> Generator[Any, None, None]:
    """``function(*arguments)`` for each of some long tasks, such as whole analyses, in order.

    Put the user's model and specification in `function`, by `functools.partial`: only that is
    sent by cloudpickle, and once. With `agree`, some task is repeated here as an `Audit`.
    """
    with (
        pool_for_long_tasks(workers, len(tasks)) as pool,
        closing(Scheduler(pool, function, agree).map(tasks)) as answers,
    ):
        yield from answers
