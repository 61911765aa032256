"""A mark on a signal of a loop."""

from dataclasses import replace
from typing import Any

from .. import _checks
from ..algebra.conversion import as_expression
from ..uncertainty.placeholder import PointMarker
from .signals import SignalNames
from .system import UncertainSystem

#: The most channels of one point.
MAX_CHANNELS = 1_000


class AnalysisPoint(UncertainSystem):
    """A gain of one that marks the place in a loop at which `LoopMargins` are measured.

    It changes no response and no sample. It is an operand like any other system, also among
    plain python-control systems, and must end up on a feedback loop, in one place.

    Parameters
    ----------
    name : str
        What specifications call the point.
    size : int, optional
        The number of channels.
    inputs, outputs : str or list of str, optional
        The names of the signals before and after the point, for `interconnect`.

    Examples
    --------
    >>> loop = rf.feedback(ct.tf(3, [1, 1]) * rf.AnalysisPoint("u"))
    >>> loop.poles()
    array([-4.+0.j])
    """

    def __init__(self, name: str, size: int = 1, *, inputs: Any = None, outputs: Any = None):
        if not isinstance(name, str):
            raise TypeError(f"an analysis point's name must be a string, got {name!r}")
        if not name:
            raise ValueError("an analysis point's name must not be empty")
        size = _checks.count("size", size, most=MAX_CHANNELS)
        self._expression, self._dt = as_expression(PointMarker(name, size)), None
        self._label = name
        self._signals = replace(SignalNames.generic((size, size)), name=name)
        # As for `control.summing_junction`, one name stands for a whole vector.
        inputs, outputs = (
            [f"{given}[{k}]" for k in range(size)] if isinstance(given, str) and size > 1 else given
            for given in (inputs, outputs)
        )
        self.update_names(inputs=inputs, outputs=outputs)

    def __repr__(self) -> str:
        size = f", size={self.ninputs}" if self.ninputs > 1 else ""
        return f"AnalysisPoint({self._label!r}{size})"
