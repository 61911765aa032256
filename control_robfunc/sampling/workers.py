"""Where samples are evaluated: here, in threads or processes of our own, or by an executor."""

import gc
import multiprocessing
import os
import secrets
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager, suppress
from functools import lru_cache
from importlib import import_module
from numbers import Real
from typing import Any
from weakref import WeakValueDictionary

import cloudpickle
import loky

from .. import _checks
from .._clock import Clock, now
from .blas import one_blas_thread
from .pickling import Pickled, pickle_problem

MAX_WORKERS = 1024
#: The most tasks that are ever handed to an executor and not yet finished.
MAX_IN_FLIGHT = 512
#: The seconds for which tasks that are no longer wanted may run on.
_GRACE = 10.0
#: The processor seconds that a new process takes to import the package.
_START_SECONDS = 2.0
#: The tasks in flight for each helper of the calling thread, which refills them between its own.
_TASKS_PER_HELPER = 3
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

    def timed(self, clock: Clock, *arguments: Any) -> tuple[Any, float]:
        """What the function returns, unless `clock` runs out, and the seconds that it took."""
        began = now()
        with clock.enforced():
            return self.function(*arguments), now() - began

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

    def capacity(self, job: Job) -> int:
        """How many tasks of `job` may be in flight right now."""
        return 0

    def wrap(self, function: Callable[..., Any]) -> Job:
        """The form in which `submit` takes a function."""
        return Job(function)

    def submit(self, job: Job, clock: Clock, *arguments: Any) -> Task:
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

    def __init__(self, executor: Executor, least: int = 4) -> None:
        self.executor, self.least, self.window = executor, least, least

    def capacity(self, job: Job) -> int:
        return self.window

    def submit(self, job: Job, clock: Clock, *arguments: Any) -> Task:
        return self.executor.submit(_work, job, clock, *arguments)

    def observe(self, working: float, waiting: float) -> None:
        change = 1 if waiting < working else -1
        self.window = min(MAX_IN_FLIGHT, max(self.least, self.window + change))

    def cancel(self, tasks: Iterable[Task]) -> None:
        for task in tasks:
            task.cancel()

    def drain(self, tasks: Iterable[Task]) -> None:
        # They are short, and Dask logs an error for a task that ends while it is cancelled.
        self.cancel(wait(tasks, timeout=_GRACE).not_done)


class LocalPool(WorkerPool):
    """The calling thread and some helpers on this machine, which end when `stack` is closed.

    A job with no user code goes to threads, which start at once; kernels and LAPACK release the
    interpreter's lock. User code may not be safe in threads, and so waits for processes. These
    also take over from threads that the lock has held up for as long as processes take to start.
    Nothing is ever cancelled: tasks are few and short, and loky fails to kill a cancelled one.
    """

    def __init__(self, helpers: int, stack: ExitStack) -> None:
        self.helpers, self._stack = helpers, stack
        self._threads = ThreadPoolExecutor(helpers, thread_name_prefix=__package__ or "")
        stack.callback(self._threads.shutdown, cancel_futures=True)
        self._processes: Executor | None = None
        #: Gives the id of a process, once one has started.
        self.started: Future[int] = Future()
        self._began = time.monotonic(), time.process_time()

    def start_processes(self) -> None:
        """Start them, unless that has been done. They get work only once they are ready."""
        if self._processes is None:
            self._processes = self._stack.enter_context(_processes(self.helpers))
            self.started = self._processes.submit(os.getpid)

    def capacity(self, job: Job) -> int:
        must_wait = job.sent_user_code and not self.started.done()
        return 0 if must_wait else _TASKS_PER_HELPER * self.helpers

    def wrap(self, function: Callable[..., Any]) -> Job:
        job = Job(function)
        job.pack()  # If it cannot be sent, say so whether or not the run is long.
        if job.sent_user_code:
            self.start_processes()
        return job

    def submit(self, job: Job, clock: Clock, *arguments: Any) -> Task:
        executor = self._processes if self._processes and self.started.done() else self._threads
        return executor.submit(_work, job, clock, *arguments)

    def observe(self, working: float, waiting: float) -> None:
        wall, busy = time.monotonic() - self._began[0], time.process_time() - self._began[1]
        idle = (self.helpers + 1) * wall - busy
        if idle > _START_SECONDS * self.helpers:
            self.start_processes()


class _OwnProcesses(ExecutorPool):
    """Processes that do all the work, and are killed at the end."""

    def cancel(self, tasks: Iterable[Task]) -> None:
        """Killing the processes fails on a cancelled task."""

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
    count = _checks.count("workers", workers, least=-sys.maxsize, most=sys.maxsize)
    if count != -1 and not 1 <= count <= MAX_WORKERS:
        raise ValueError(f"workers must be -1 (every core) or 1 to {MAX_WORKERS}, got {count}")
    return loky.cpu_count() if count == -1 else count


@contextmanager
def worker_pool(workers: int | Executor) -> Iterator[WorkerPool]:
    """A pool for the length of one analysis. Threads and processes that it starts end with it."""
    with one_blas_thread(), ExitStack() as stack:
        if isinstance(workers, Executor):
            yield ExecutorPool(workers)
        else:
            yield WorkerPool() if workers == 1 else LocalPool(workers - 1, stack)


@contextmanager
def pool_for_long_tasks(workers: int | Executor, tasks: int) -> Iterator[WorkerPool]:
    """A pool that takes all tasks at once. A caller that worked could not keep the others busy."""
    with one_blas_thread():
        if isinstance(workers, Executor):
            yield ExecutorPool(workers, MAX_IN_FLIGHT)
        elif min(workers, tasks) <= 1:
            yield WorkerPool()
        else:
            with _processes(min(workers, tasks)) as processes:
                yield _OwnProcesses(processes, MAX_IN_FLIGHT)


@contextmanager
def _processes(count: int) -> Iterator[Executor]:
    # The pipe closes when this process dies. On Windows `getppid` would not tell.
    lifeline, held = multiprocessing.Pipe(duplex=False)
    processes = loky.ProcessPoolExecutor(
        count,
        initializer=_initializer(),
        initargs=(lifeline,),
        env=dict.fromkeys(_THREAD_SETTINGS, "1"),
    )
    with lifeline, held:
        try:
            yield processes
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


def _work(job: Job, clock: Clock, *arguments: Any) -> tuple[Any, float]:
    with one_blas_thread():
        return job.timed(clock, *arguments)
