"""Sending a problem to another process, with the user's code as it stands in this one."""

import io
import site
import sys
import sysconfig
import threading
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any, NamedTuple

import cloudpickle

#: Packages whose code is the same in every process, wherever they are installed.
_LIBRARIES = {
    *sys.stdlib_module_names,
    *(__name__.partition(".")[0], "cloudpickle", "control", "numba", "numpy", "scipy"),
}
#: Every task carries the pickle, so the user's globals may add no more bytes than this.
_MAX_GLOBALS = 1 << 24
#: cloudpickle's list of modules belongs to the whole process.
_lock = threading.Lock()


class Pickled(NamedTuple):
    """An object as bytes."""

    data: bytes
    #: Whether it refers to any function or class beyond this package and its libraries.
    has_user_code: bool


class _WatchingPickler(cloudpickle.Pickler):
    has_user_code = False

    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, FunctionType | type):
            self.has_user_code |= str(obj.__module__).partition(".")[0] not in _LIBRARIES
        return super().reducer_override(obj)


def pickle_problem(problem: object) -> Pickled:
    """Pickle an object, together with the globals that its functions read, if they can travel.

    A worker would import the user's module afresh, without what the script has changed in it.
    """
    with _lock:
        try:
            plain = _dump(problem)
        except Exception as error:
            raise TypeError(
                f"the problem cannot be sent to another process ({error}). A callback must "
                "not hold on to locks, open files or the like; or leave out workers=."
            ) from error
        if not plain.has_user_code:
            return plain
        registered = cloudpickle.list_registry_pickle_by_value()
        modules = [module for module in _users_modules() if module.__name__ not in registered]
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        try:
            with suppress(Exception):  # A global is a lock, a connection or the like.
                whole = _dump(problem)
                if len(whole.data) <= len(plain.data) + _MAX_GLOBALS:
                    return whole
            return plain
        finally:
            for module in modules:
                cloudpickle.unregister_pickle_by_value(module)


def _dump(problem: object) -> Pickled:
    pickler = _WatchingPickler(file := io.BytesIO())
    pickler.dump(problem)
    return Pickled(file.getvalue(), pickler.has_user_code)


def _users_modules() -> list[ModuleType]:
    """The imported Python files that are not part of an installed package."""
    return [
        module
        for name, module in sys.modules.copy().items()
        if type(module) is ModuleType
        and name == module.__name__
        and name.partition(".")[0] not in _LIBRARIES
        and (file := vars(module).get("__file__") or "").endswith(".py")
        and not file.startswith(_installed())
    ]


@cache
def _installed() -> tuple[str, ...]:
    folders = [*site.getsitepackages(), site.getusersitepackages(), sysconfig.get_path("stdlib")]
    # On Windows the first of these is the whole environment, which may hold the user's project.
    return tuple(str(Path(folder)) for folder in folders if folder != sys.prefix)
