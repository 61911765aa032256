"""Where ranges of directions are evaluated: here, in processes of our own, or by an executor."""

import gc
import os
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from functools import lru_cache
from importlib import import_module
from numbers import Integral
from typing import Any

import cloudpickle
import loky

from .blas import one_blas_thread
from .sampler import Sampler
from .tally import Tally

MAX_WORKERS = 1024
#: The most tasks that are ever handed to an executor and not yet finished.
MAX_IN_FLIGHT = 512
_THREAD_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")

Task = Future[tuple[Tally, float]]


class PickledSampler:
    """A sampler on its way to workers.

    Threads get the sampler itself. If the executor pickles its arguments, cloudpickle does the
    work, once, so that lambdas and functions of a notebook arrive too.
    """

    def __init__(self, sampler: Sampler) -> None:
        self.sampler = sampler
        self._packed: bytes | None = None

    def pack(self) -> bytes:
        """The pickled sampler."""
        if self._packed is None:
            try:
                self._packed = cloudpickle.dumps(self.sampler)
            except Exception as error:
                raise TypeError(
                    f"the problem cannot be sent to another process ({error}). A callback must "
                    "not hold on to locks, open files or the like; or leave out workers=."
                ) from error
        return self._packed

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpack, (self.pack(),)


class WorkerPool:
    """The calling thread on its own. Subclasses add an executor."""

    #: Whether the calling thread evaluates samples too.
    caller_works = True

    def capacity(self) -> int:
        """How many tasks may be in flight right now."""
        return 0

    def wrap(self, sampler: Sampler) -> PickledSampler:
        """The form in which `submit` takes the sampler."""
        return PickledSampler(sampler)

    def submit(self, pickled: PickledSampler, start: int, stop: int) -> Task:
        """Start a task, which gives its tally and the seconds that it took."""
        raise RuntimeError("there is no executor to submit to")

    def observe(self, working: float, waiting: float) -> None:
        """Learn from the seconds for which a task ran and stood in the queue."""

    def cancel(self, tasks: Iterable[Task]) -> None:
        """Give up tasks whose tallies are no longer wanted."""


class ExecutorPool(WorkerPool):
    """A user's executor. Its size is not known, so tasks are added until they start to queue."""

    caller_works = False

    def __init__(self, executor: Executor) -> None:
        self.executor, self.window = executor, 4

    def capacity(self) -> int:
        return self.window

    def submit(self, pickled: PickledSampler, start: int, stop: int) -> Task:
        return self.executor.submit(_work, pickled, start, stop)

    def observe(self, working: float, waiting: float) -> None:
        self.window = min(MAX_IN_FLIGHT, max(4, self.window + (1 if waiting < working else -1)))

    def cancel(self, tasks: Iterable[Task]) -> None:
        for task in tasks:
            task.cancel()


class ProcessPool(ExecutorPool):
    """The calling thread and some processes, which get work only once they have started.

    A run that ends before then is no slower than with no workers.
    """

    caller_works = True

    def __init__(self, executor: Executor, processes: int) -> None:
        super().__init__(executor)
        self.window = 3 * processes
        self.started = executor.submit(os.getpid)

    def capacity(self) -> int:
        return self.window if self.started.done() else 0

    def wrap(self, sampler: Sampler) -> PickledSampler:
        pickled = PickledSampler(sampler)
        pickled.pack()  # If it cannot be sent, say so whether or not the run is long.
        return pickled

    def observe(self, working: float, waiting: float) -> None:
        """The size of the pool is known."""

    def cancel(self, tasks: Iterable[Task]) -> None:
        """The tasks are few and short, and killing the pool fails on a cancelled one."""


def checked_workers(workers: object) -> int | Executor:
    """A count of at least 1, or an executor."""
    if workers is None:
        return 1
    if isinstance(workers, Executor):
        return workers
    if isinstance(workers, bool) or not isinstance(workers, Integral):
        raise TypeError(
            "workers must be a count or a concurrent.futures.Executor (for Dask, "
            f"client.get_executor()); got {workers!r}"
        )
    count = int(workers)
    if count != -1 and not 1 <= count <= MAX_WORKERS:
        raise ValueError(f"workers must be -1 (every core) or 1 to {MAX_WORKERS}, got {count}")
    return loky.cpu_count() if count == -1 else count


@contextmanager
def worker_pool(workers: int | Executor) -> Iterator[WorkerPool]:
    """A pool for the length of one analysis. Processes that it starts end with it."""
    with one_blas_thread():
        if isinstance(workers, Executor):
            yield ExecutorPool(workers)
        elif workers == 1:
            yield WorkerPool()
        else:
            processes = loky.ProcessPoolExecutor(
                workers - 1, initializer=_initializer(), env=dict.fromkeys(_THREAD_SETTINGS, "1")
            )
            try:
                yield ProcessPool(processes, workers - 1)
            finally:
                processes.shutdown(kill_workers=True)


def _initializer() -> Callable[[], None]:
    """What a new process does first. A closure is sent by value, so it runs before our imports."""
    parent, module = os.getpid(), __name__

    def follow_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.25)
        os._exit(1)

    def prepare() -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to handle.
        if os.getppid() == parent:
            threading.Thread(target=follow_parent, daemon=True).start()
        # Imports make many objects and no garbage, so looking for any only slows the start.
        gc.disable()
        import_module(module)
        gc.freeze()
        gc.enable()

    return prepare


@lru_cache(maxsize=1)
def _unpack(packed: bytes) -> PickledSampler:
    return PickledSampler(cloudpickle.loads(packed))


def _work(pickled: PickledSampler, start: int, stop: int) -> tuple[Tally, float]:
    with one_blas_thread():
        return timed_tally(pickled.sampler, start, stop)


def timed_tally(sampler: Sampler, start: int, stop: int) -> tuple[Tally, float]:
    """The tally of a range of directions, and the seconds that it took."""
    began = time.perf_counter()
    return sampler.tally(start, stop), time.perf_counter() - began
