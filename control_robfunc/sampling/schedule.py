"""Cutting a run into short tasks, and handing their tallies back in order."""

import time
from collections import deque
from collections.abc import Generator
from concurrent.futures import FIRST_COMPLETED, wait

import numpy as np

from .audit import Audit
from .sampler import Sampler
from .tally import FAILURES, Tally
from .workers import Task, WorkerPool

#: The seconds that a task should take: long beside its overhead, short beside a user's patience.
TASK_SECONDS = 0.2
#: The most finished tallies that wait for an earlier one.
_MAX_BACKLOG = 4096


class _Ranges:
    """Consecutive ranges of directions, each sized by the speed of the last task."""

    def __init__(self, start: int, stop: int, batch_size: int) -> None:
        self.next, self.stop, self.batch_size, self.size = start, stop, batch_size, 4

    def __bool__(self) -> bool:
        return self.next < self.stop

    def take(self, sharers: int) -> tuple[int, int]:
        """The next range. Towards the end they shrink, so that all workers finish together."""
        start = self.next
        size = min(self.size, max(self.size // 8, (self.stop - start) // sharers, 1))
        stop = start + size
        if size > self.batch_size:
            stop -= stop % self.batch_size
        self.next = min(stop, self.stop)
        return start, self.next

    def observe(self, directions: int, seconds: float) -> None:
        self.size = max(1, int(directions * min(128, TASK_SECONDS / max(seconds, 1e-9))))


def tallies(
    sampler: Sampler, start: int, stop: int, pool: WorkerPool
) -> Generator[Tally, None, None]:
    """The tallies of consecutive ranges that cover the directions from `start` up to `stop`.

    Whatever has been yielded is a prefix of the run, which is all that a checkpoint needs.
    Closing the generator gives up the tasks in flight.
    """
    ranges, job = _Ranges(start, stop, sampler.batch_size), pool.wrap(sampler.tally)
    queue: deque[Task | Tally] = deque()
    in_flight: dict[Task, tuple[float, tuple[int, int]]] = {}
    audit = Audit(pool, job, _same_failures)
    try:
        while ranges or queue:
            capacity = pool.capacity()
            while ranges and len(in_flight) < capacity and len(queue) < _MAX_BACKLOG:
                submitted, span = time.perf_counter(), ranges.take(capacity + 1)
                queue.append(future := pool.submit(job, *span))
                in_flight[future] = submitted, span
            if pool.caller_works and ranges and len(queue) < _MAX_BACKLOG:
                tally, seconds = job.timed(*ranges.take(capacity + 1))
                ranges.observe(tally.directions, seconds)
                queue.append(tally)
            else:
                # With a timeout, so that Ctrl-C gets through on every platform.
                wait(in_flight, timeout=0.25, return_when=FIRST_COMPLETED)
            for future in [future for future in in_flight if future.done()]:
                tally, seconds = future.result()
                ranges.observe(tally.directions, seconds)
                submitted, span = in_flight.pop(future)
                pool.observe(seconds, time.perf_counter() - submitted - seconds)
                audit.check(tally, *span)
            while queue and (isinstance(queue[0], Tally) or queue[0] not in in_flight):
                head = queue.popleft()
                yield head if isinstance(head, Tally) else head.result()[0]
    except GeneratorExit:
        pool.drain(in_flight)
        raise
    except BaseException:
        pool.cancel(in_flight)
        raise


def _same_failures(first: Tally, second: Tally) -> bool:
    """Only the counts are compared: the weights may round otherwise on another processor."""
    for a, b in zip(first.counts, second.counts, strict=True):
        points = np.union1d(a.table.starts, b.table.starts)
        if not np.array_equal(a.table.at(points)[:, FAILURES], b.table.at(points)[:, FAILURES]):
            return False
    return True
