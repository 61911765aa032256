"""Compiling kernels on several cores. Numba compiles one at a time, so each needs a process.

The helpers leave their machine code in the cache. If one fails, its kernel is simply still
missing, and is compiled when it is called.
"""

import multiprocessing
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path

import loky
import numba

from .first_use import Missing, compiling

#: Few kernels are ever wanted at once, and each helper takes some 200 MB.
_MOST_HELPERS = 3
#: The helper's program. It imports the kernels without the rest of the package, which is slow.
_HELPER = """
import importlib, pickle, sys, types
requests, replies, sys.stdout = sys.stdin.buffer, sys.stdout.buffer, sys.stderr
sys.path[:], name, folder = pickle.load(requests)
sys.modules[name] = package = types.ModuleType(name)
package.__path__ = [folder]
while True:
    module, kernel, argument_types = pickle.load(requests)
    getattr(importlib.import_module(module), kernel).compile(argument_types)
    replies.write(b".")
    replies.flush()
"""


def compile_all(find_missing: Callable[[], list[Missing]]) -> None:
    """Compile what `find_missing` lists. It is asked again, as each kernel may lead to others."""
    queue = _Queue()
    seen: set[object] = set()
    helpers = 0 if multiprocessing.parent_process() else min(loky.cpu_count() - 1, _MOST_HELPERS)
    with compiling(), ExitStack() as stack:
        while True:
            was_busy = queue.busy
            found = {(own.kernel, own.types): own for own in find_missing()}
            own = queue.add_and_take([found[key] for key in found if key not in seen])
            seen.update(found)
            if own is None and not was_busy:
                return
            if own is None:
                queue.wait_for_fewer_than(was_busy)
                continue
            wanted = min(helpers, len(queue.waiting)) if own.kernel.stats.cache_path else 0
            for _ in range(wanted):
                helpers -= 1
                with suppress(OSError):
                    _start_helper(queue, stack)
            own.kernel.compile(own.types)


class _Queue:
    """The kernels that wait for a compiler, and the number that helpers are working on."""

    def __init__(self) -> None:
        self.waiting: list[Missing] = []
        self.busy, self.is_closed = 0, False
        self._changed = threading.Condition()

    def add_and_take(self, new: list[Missing]) -> Missing | None:
        """Add some kernels, and take the most urgent."""
        with self._changed:
            self.waiting = sorted([*self.waiting, *new], key=lambda own: own.order)
            self._changed.notify_all()
            return self.waiting.pop(0) if self.waiting else None

    def wait_for_fewer_than(self, busy: int) -> None:
        with self._changed:
            # With a timeout, so that Ctrl-C gets through on every platform.
            while self.busy >= busy:
                self._changed.wait(0.1)

    def serve(self, compile_one: Callable[[Missing], bool]) -> None:
        """Hand kernels to a helper, until the queue is closed or the helper has died."""
        is_alive = True
        while is_alive:
            with self._changed:
                self._changed.wait_for(lambda: self.waiting or self.is_closed)
                if self.is_closed:
                    return
                missing = self.waiting.pop(0)
                self.busy += 1
            try:
                is_alive = compile_one(missing)
            finally:
                with self._changed:
                    self.busy -= 1
                    self._changed.notify_all()

    def close(self) -> None:
        with self._changed:
            self.is_closed = True
            self._changed.notify_all()


def _start_helper(queue: _Queue, stack: ExitStack) -> None:
    """Start a process and the thread that feeds it. Both end when `stack` is closed."""
    if getattr(sys, "frozen", False) or not sys.executable:
        return  # There is no Python to start.
    folder = numba.config.CACHE_DIR  # type: ignore[attr-defined]
    process = subprocess.Popen(
        [sys.executable, "-P", "-c", _HELPER],
        bufsize=0,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env={**os.environ, "NUMBA_CACHE_DIR": folder} if folder else None,
    )
    stack.enter_context(process)
    requests, replies = process.stdin, process.stdout
    assert requests is not None
    assert replies is not None

    def compile_one(missing: Missing) -> bool:
        function = missing.kernel.py_func
        with suppress(OSError, pickle.PicklingError):
            requests.write(pickle.dumps((function.__module__, function.__name__, missing.types)))
            return bool(replies.read(1))
        return False

    feeder = threading.Thread(target=queue.serve, args=(compile_one,), daemon=True)
    package = __name__.partition(".")[0], str(Path(__file__).parents[1])
    requests.write(pickle.dumps((sys.path, *package)))
    feeder.start()
    stack.callback(feeder.join)
    stack.callback(process.kill)
    stack.callback(queue.close)
