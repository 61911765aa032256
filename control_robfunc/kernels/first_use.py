"""What happens when a kernel is called that has no machine code yet.

Compiling one takes seconds, and a small call ends sooner in plain Python. So the kernels of the
reference path run as Python until that has cost two seconds, and are compiled from then on. The
two differ only by the rounding of fused multiply-adds.
"""

import gc
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import cache, partial
from importlib import import_module
from types import FunctionType
from typing import Any, NamedTuple

import numpy as np

from .. import _clock
from .cache import NotCompiledError, only_from_cache, tell

#: The files whose kernels also run as plain Python, as they do under NUMBA_DISABLE_JIT. With each
#: is the number of array entries in the arguments of a call that takes under about a second.
_SMALL_CALLS = {
    "closure": 30_000,
    "sampling": 100_000,
    "tables": 100_000,
    "step_modes": 10_000,
    **dict.fromkeys(("step_bounds", "step_search", "step_verdict"), 3_000),
}
#: The seconds that this process may still spend on work that compiled code would have saved.
seconds_to_spare = 2.0


class Missing(NamedTuple):
    """A kernel that has to be compiled for some types of arguments."""

    kernel: Any
    types: tuple[Any, ...]
    #: Lower ones are compiled first: those that may hide others, as work ends at them, and then
    #: those that are slowest in Python, which have the most code.
    order: int


_NOTED: ContextVar[list[Missing] | None] = ContextVar("missing kernels", default=None)


@contextmanager
def noting_missing() -> Iterator[list[Missing]]:
    """Compile nothing, and list the kernels that are wanted.

    Work ends quietly at the first of them that cannot run as Python.
    """
    missing: list[Missing] = []
    token = _NOTED.set(missing)
    try:
        yield missing
    except NotCompiledError:
        pass
    finally:
        _NOTED.reset(token)


def code_for(kernel: Any, compile_for: Callable[..., Any], *arguments: Any) -> Any:
    """The function to call in place of `kernel`: from the cache, in Python, or newly compiled."""
    noted, module = _NOTED.get(), kernel.py_func.__module__
    entries = _SMALL_CALLS.get(module.removeprefix(f"{__package__}."), -1)
    is_small = _is_small(arguments, entries)
    if noted is None and not is_small:
        return compile_for(*arguments)
    types = tuple(map(kernel.typeof_pyval, arguments))
    try:
        with only_from_cache():
            return kernel.compile(types)
    except NotCompiledError:
        if noted is not None:
            noted.append(Missing(kernel, types, order=entries if is_small else -1))
        if not is_small:
            raise
    return partial(_charged, _in_python(module)[kernel.py_func.__name__])


def call_either(compiled: Callable[..., Any], plain: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function that runs kernels; or its twin in NumPy, if that ends before a compiler.

    The work is taken to be short if the arrays among `arguments` are small.
    """
    outer = _NOTED.get()
    if outer is None and not _is_small(arguments, _SMALL_CALLS["closure"]):
        return compiled(*arguments)
    with noting_missing() as missing:
        return compiled(*arguments)
    if outer is not None:
        outer += missing
    return _charged(plain, *arguments)


def spend(seconds: float) -> bool:
    """Take some seconds from those to spare, unless there are not that many."""
    global seconds_to_spare
    if seconds >= seconds_to_spare:
        return False
    seconds_to_spare -= seconds
    return True


def _is_small(arguments: tuple[Any, ...], entries: int) -> bool:
    if seconds_to_spare <= 0 and _NOTED.get() is None:
        return False
    return sum(own.size for own in arguments if isinstance(own, np.ndarray)) <= entries


def _charged(function: Callable[..., Any], *arguments: Any) -> Any:
    global seconds_to_spare
    began = _clock.now()
    with np.errstate(all="ignore"):
        answer = function(*arguments)
    seconds_to_spare -= _clock.now() - began
    return answer


@cache
def _in_python(module: str) -> dict[str, Any]:
    """The names of a file of kernels, with every function calling the Python form of the others."""
    names = dict(vars(sys.modules[module]))
    for name, value in names.items():
        function = getattr(value, "py_func", value)
        if not isinstance(function, FunctionType):
            continue
        if function.__module__ == module:
            parts = function.__name__, function.__defaults__, function.__closure__
            names[name] = FunctionType(function.__code__, names, *parts)
        elif function.__module__.startswith(f"{__package__}."):
            names[name] = _in_python(function.__module__).get(function.__name__, value)
    return names


@contextmanager
def compiling() -> Iterator[None]:
    """Explain the pause, once, stop the clock for it, and shorten it.

    The compiler makes so many objects that collecting garbage meanwhile costs a tenth of its time.
    """
    tell("compiling for this machine; later runs reuse the result.")
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        with _clock.stopped():
            yield
    finally:
        if was_collecting:
            gc.enable()


def listen() -> None:
    """Have every compilation of a kernel take place within `compiling`."""
    event = import_module("numba.core.event")
    # One for each compilation under way. They nest, and Numba's lock keeps them to one thread.
    under_way: list[ExitStack] = []

    class Listener(event.Listener):  # type: ignore[name-defined]
        def on_start(self, compilation: Any) -> None:
            under_way.append(stack := ExitStack())
            module = compilation.data["dispatcher"].py_func.__module__ or ""
            if module.startswith(f"{__package__}."):
                stack.enter_context(compiling())

        def on_end(self, compilation: Any) -> None:
            under_way.pop().close()

    event.register("numba:compile", Listener())
