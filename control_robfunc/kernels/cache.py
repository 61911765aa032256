"""Machine code on disk. A fault of the cache costs a compilation, and never the analysis."""

import hashlib
import multiprocessing
import pickle
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from importlib import import_module
from typing import Any

_MAY_COMPILE = ContextVar("may compile", default=True)


class NotCompiledError(Exception):
    """A kernel is not in the cache, and is not to be compiled now."""


@contextmanager
def only_from_cache() -> Iterator[None]:
    """Raise `NotCompiledError` where Numba would start to compile a kernel."""
    token = _MAY_COMPILE.set(False)
    try:
        yield
    finally:
        _MAY_COMPILE.reset(token)


def use_checked_cache(dispatcher: Any) -> None:
    """Give a kernel its cache."""
    dispatcher._cache = _CheckedCache(dispatcher.py_func)


class _CheckedCache:
    """Numba's cache of one function, with a check of what is loaded."""

    def __init__(self, function: Any) -> None:
        self._cache: Any = None
        try:
            self._cache = import_module("numba.core.caching").FunctionCache(function)
        except (RuntimeError, OSError):  # Numba found no folder that it may write to.
            return
        self._cache._cache_file = _CheckedFiles(self._cache._cache_file)

    @property
    def cache_path(self) -> str | None:
        return None if self._cache is None else self._cache.cache_path

    def load_overload(self, *arguments: Any) -> Any:
        found = None
        try:
            found = self._cache and self._cache.load_overload(*arguments)
        except Exception:  # noqa: BLE001  (unpickling a damaged file can raise anything)
            self.flush()
        if found is None and not _MAY_COMPILE.get():
            raise NotCompiledError
        return found

    def save_overload(self, *arguments: Any) -> None:
        try:
            if self._cache is not None:
                self._cache.save_overload(*arguments)
        except Exception:  # noqa: BLE001  (saving reads the index, too)
            tell(f"cannot write to {self.cache_path}, so the next run will compile again.")

    def flush(self) -> None:
        if self._cache is not None:
            with suppress(OSError):
                self._cache.flush()


class _CheckedFiles:
    """Numba's index and data files, with a SHA-256 digest and the key beside each entry.

    Numba would run damaged machine code, which ends the process. And a save that stops halfway,
    or two at once, can leave the index pointing at code for other arguments or another processor.
    """

    def __init__(self, files: Any) -> None:
        self._load, self._save, self.flush = files.load, files.save, files.flush

    def save(self, key: Any, code: Any) -> None:
        entry = import_module("numba.core.serialize").dumps((key, code))
        self._save(key, (hashlib.sha256(entry).digest(), entry))

    def load(self, key: Any) -> Any:
        if (found := self._load(key)) is None:
            return None
        digest, entry = found
        if hashlib.sha256(entry).digest() != digest:
            return None
        saved_key, code = pickle.loads(entry)
        return code if saved_key == key else None


@cache
def tell(notice: str) -> None:
    """Print a notice once, and not in worker processes."""
    if multiprocessing.parent_process() is None:
        with suppress(OSError):
            print(f"control_robfunc: {notice}", file=sys.stderr, flush=True)
