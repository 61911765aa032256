"""Cutting a run into short tasks, and handing their tallies back in order."""

import time
from collections import deque
from collections.abc import Generator
from concurrent.futures import FIRST_COMPLETED, wait

from .sampler import Sampler
from .tally import Tally
from .workers import Task, WorkerPool, timed_tally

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
    Closing the generator cancels the tasks in flight.
    """
    ranges, pickled = _Ranges(start, stop, sampler.batch_size), pool.wrap(sampler)
    queue: deque[Task | Tally] = deque()
    in_flight: dict[Task, float] = {}
    try:
        while ranges or queue:
            capacity = pool.capacity()
            while ranges and len(in_flight) < capacity and len(queue) < _MAX_BACKLOG:
                submitted = time.perf_counter()
                queue.append(future := pool.submit(pickled, *ranges.take(capacity + 1)))
                in_flight[future] = submitted
            if pool.caller_works and ranges and len(queue) < _MAX_BACKLOG:
                tally, seconds = timed_tally(sampler, *ranges.take(capacity + 1))
                ranges.observe(tally.directions, seconds)
                queue.append(tally)
            else:
                # With a timeout, so that Ctrl-C gets through on every platform.
                wait(in_flight, timeout=0.25, return_when=FIRST_COMPLETED)
            for future in [future for future in in_flight if future.done()]:
                tally, seconds = future.result()
                ranges.observe(tally.directions, seconds)
                pool.observe(seconds, time.perf_counter() - in_flight.pop(future) - seconds)
            while queue and (isinstance(queue[0], Tally) or queue[0] not in in_flight):
                head = queue.popleft()
                yield head if isinstance(head, Tally) else head.result()[0]
    finally:
        pool.cancel(in_flight)
