"""Why ``tf / x`` works for an uncertain x, with python-control left unpatched.

In python-control 0.10, ``tf / x`` turns a foreign x into an array and raises if that fails, where
it should return NotImplemented. It does return NotImplemented, with the numbers unused, if the
array is a matrix. Showing it one therefore hands ``s / (s + a)`` to `__rtruediv__`. Every other
conversion must see x as it is, and only the call frames tell them apart.
"""

import inspect


def is_dividing_a_transfer_function() -> bool:
    """Whether the caller, `__array__`, is read on behalf of ``TransferFunction.__truediv__``."""
    callers: list[str] = []
    frame = inspect.currentframe()
    while frame is not None and len(callers) < 4:
        callers.append(frame.f_code.co_qualname)
        frame = frame.f_back
    return callers[2:] == ["_convert_to_transfer_function", "TransferFunction.__truediv__"]
