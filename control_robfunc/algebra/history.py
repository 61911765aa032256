"""The operations that made an expression, kept so that it can be made again with other delays.

The states of a Padé approximation cannot be told from the others once a loop has been realised.
So an expression that holds one remembers how it was built. Other expressions remember nothing.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import wraps
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])


@dataclass(frozen=True, eq=False)
class Operation:
    """A call that gave an expression. An earlier operation stands for its result."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    #: Whether it makes Padé approximations. Its last argument is then their order.
    approximates: bool = False


#: Each operation after those that it uses. The list is flat, since Python's stack is short.
History = tuple[Operation, ...]


def remembered(function: Function) -> Function:
    """Let the result of an operation on expressions carry on their histories."""

    @wraps(function)
    def operate(*arguments: Any) -> Any:
        result = function(*arguments)
        if not any(_histories(arguments)):
            return result
        return with_history(result, operate, arguments)

    return cast(Function, operate)


def with_history(
    result: Any,
    function: Callable[..., Any],
    arguments: tuple[Any, ...],
    *,
    approximates: bool = False,
) -> Any:
    """The expression `result`, which remembers that it is ``function(*arguments)``."""
    earlier = dict.fromkeys(step for history in _histories(arguments) for step in history)
    operands = _mapped(arguments, lambda x: x.history[-1] if getattr(x, "history", ()) else x)
    return replace(result, history=(*earlier, Operation(function, operands, approximates)))


def replayed(history: History, order: int | None) -> Any:
    """The expression with delays of another order, or exact ones for None."""
    results: dict[Operation, Any] = {}
    for step in history:
        arguments = _mapped(step.arguments, lambda x: results[x] if isinstance(x, Operation) else x)
        if step.approximates:
            arguments = (*arguments[:-1], order)
        results[step] = step.function(*arguments)
    return results[history[-1]]


def _histories(arguments: Any) -> Iterator[History]:
    for argument in arguments:
        if type(argument) in (list, tuple):
            yield from _histories(argument)
        else:
            yield getattr(argument, "history", ())


def _mapped(argument: Any, change: Callable[[Any], Any]) -> Any:
    if type(argument) in (list, tuple):
        return type(argument)(_mapped(entry, change) for entry in argument)
    return change(argument)
