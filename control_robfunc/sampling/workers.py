"""Where samples are evaluated: here, in processes of our own, or by an executor."""

import gc
import multiprocessing
import os
import secrets
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, wait
from contextlib import contextmanager, suppress
from functools import lru_cache
from importlib import import_module
from numbers import Real
from typing import Any
from weakref import WeakValueDictionary

import cloudpickle
import loky

from .. import _checks
from .blas import one_blas_thread
from .pickling import Pickled, pickle_problem

MAX_WORKERS = 1024
#: The most tasks that are ever handed to an executor and not yet finished.
MAX_IN_FLIGHT = 512
#: The seconds for which tasks that are no longer wanted may run on.
_GRACE = 10.0
_THREAD_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")

#: Gives what the function of a job returned, and the seconds that it took.
Task = Future[tuple[Any, float]]


class Job:
    """A function on its way to workers.

    Threads get the function itself. If the executor pickles its arguments, cloudpickle does the
    work, once, so that lambdas and functions of a notebook arrive too.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function, self._token = function, secrets.token_hex(8)
        self._pickled: Pickled | None = None
        _originals[self._token] = self

    def timed(self, *arguments: Any) -> tuple[Any, float]:
        """What the function returns, and the seconds that it took."""
        began = time.perf_counter()
        return self.function(*arguments), time.perf_counter() - began

    def pack(self) -> bytes:
        """The pickled function."""
        if self._pickled is None:
            self._pickled = pickle_problem(self.function)
        return self._pickled.data

    @property
    def sent_user_code(self) -> bool:
        """Whether it has been pickled, and with a function or a class of the user's."""
        return self._pickled is not None and self._pickled.has_user_code

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpack, (self._token, self.pack())


#: Unpickling a class where it came from would cut its methods off from their module's globals.
_originals: WeakValueDictionary[str, Job] = WeakValueDictionary()


class WorkerPool:
    """The calling thread on its own. Subclasses add an executor."""

    #: Whether the calling thread evaluates samples too.
    caller_works = True

    def capacity(self) -> int:
        """How many tasks may be in flight right now."""
        return 0

    def wrap(self, function: Callable[..., Any]) -> Job:
        """The form in which `submit` takes a function."""
        return Job(function)

    def submit(self, job: Job, *arguments: Any) -> Task:
        """Start a task, which calls the function of `job`."""
        raise RuntimeError("there is no executor to submit to")

    def observe(self, working: float, waiting: float) -> None:
        """Learn from the seconds for which a task ran and stood in the queue."""

    def cancel(self, tasks: Iterable[Task]) -> None:
        """Give up tasks, because the run has ended with an error."""

    def drain(self, tasks: Iterable[Task]) -> None:
        """Give up tasks, because a sound run no longer wants their answers."""


class ExecutorPool(WorkerPool):
    """A user's executor. Its size is not known, so tasks are added until they start to queue."""

    caller_works = False

    def __init__(self, executor: Executor) -> None:
        self.executor, self.window = executor, 4

    def capacity(self) -> int:
        return self.window

    def submit(self, job: Job, *arguments: Any) -> Task:
        return self.executor.submit(_work, job, *arguments)

    def observe(self, working: float, waiting: float) -> None:
        self.window = min(MAX_IN_FLIGHT, max(4, self.window + (1 if waiting < working else -1)))

    def cancel(self, tasks: Iterable[Task]) -> None:
        for task in tasks:
            task.cancel()

    def drain(self, tasks: Iterable[Task]) -> None:
        # They are short, and Dask logs an error for a task that ends while it is cancelled.
        self.cancel(wait(tasks, timeout=_GRACE).not_done)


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

    def wrap(self, function: Callable[..., Any]) -> Job:
        job = Job(function)
        job.pack()  # If it cannot be sent, say so whether or not the run is long.
        return job

    def observe(self, working: float, waiting: float) -> None:
        """The size of the pool is known."""

    def cancel(self, tasks: Iterable[Task]) -> None:
        """The tasks are few and short, and killing the pool fails on a cancelled one."""

    def drain(self, tasks: Iterable[Task]) -> None:
        """Nothing waits for them."""


def checked_workers(workers: object) -> int | Executor:
    """A count of at least 1, or an executor."""
    if workers is None:
        return 1
    if isinstance(workers, Executor):
        return workers
    if isinstance(workers, bool) or not isinstance(workers, Real):
        raise TypeError(
            "workers must be a count or a concurrent.futures.Executor (for Dask, "
            f"client.get_executor()); got {workers!r}"
        )
    count = _checks.count("workers", workers, least=-sys.maxsize)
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
            # The pipe closes when this process dies. On Windows `getppid` would not tell.
            lifeline, held = multiprocessing.Pipe(duplex=False)
            processes = loky.ProcessPoolExecutor(
                workers - 1,
                initializer=_initializer(),
                initargs=(lifeline,),
                env=dict.fromkeys(_THREAD_SETTINGS, "1"),
            )
            with lifeline, held:
                try:
                    yield ProcessPool(processes, workers - 1)
                finally:
                    processes.shutdown(kill_workers=True)


def _initializer() -> Callable[[Any], None]:
    """What a new process does first. A closure is sent by value, so it runs before our imports."""
    module = __name__

    def follow_parent(lifeline: Any) -> None:
        with suppress(EOFError, OSError):
            lifeline.recv_bytes()
        os._exit(1)

    def prepare(lifeline: Any) -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to handle.
        threading.Thread(target=follow_parent, args=(lifeline,), daemon=True).start()
        # Imports make many objects and no garbage, so looking for any only slows the start.
        gc.disable()
        import_module(module)
        gc.freeze()
        gc.enable()

    return prepare


def _unpack(token: str, packed: bytes) -> Job:
    return _originals.get(token) or _unpickled(packed)


@lru_cache(maxsize=1)
def _unpickled(packed: bytes) -> Job:
    return Job(cloudpickle.loads(packed))


def _work(job: Job, *arguments: Any) -> tuple[Any, float]:
    with one_blas_thread():
        return job.timed(*arguments)
