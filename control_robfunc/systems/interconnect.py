"""Connecting systems by the names of their signals."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import control as ct
import numpy as np

from .._types import Timebase
from .._warnings import warn
from ..algebra import expression as algebra
from ..algebra.conversion import as_expression
from ..algebra.expression import Expression
from ..algebra.layout import draft
from ..lti.statespace import is_discrete
from .analysis_point import AnalysisPoint
from .system import UncertainSystem, as_system

#: A diagram with a pole below this fraction of the fastest is checked as soon as it is built.
_STIFF = 1e-10
#: The size of the samples of that check, at which any model should have a meaning.
_SMALL_RADIUS = 0.05


def interconnect(
    syslist: Sequence[Any],
    connections: Any = None,
    inplist: Any = None,
    outlist: Any = None,
    **options: Any,
) -> UncertainSystem:
    """Connect uncertain and plain linear systems, with the arguments of `control.interconnect`.

    python-control reads the wiring, so every notation that it knows is accepted. Unlike there, an
    algebraic loop is solved, and transfer functions keep the poles that their zeros cancel.

    Parameters
    ----------
    syslist : list of systems
        The parts, each of them proper. Name the signals of an uncertain one with the keywords of
        `tf` and `ss`, or with `UncertainSystem.update_names`.
    connections : list, optional
        The connections. By default each input is fed by the outputs of the same name.
    inplist : list, optional
        The inputs of the parts that the result's inputs drive.
    outlist : list, optional
        The signals that are the result's outputs.
    **options
        The other keywords of `control.interconnect`, such as `inputs`, `outputs`, `name`, `dt`
        and `check_unused`.

    Returns
    -------
    UncertainSystem

    Examples
    --------
    >>> plant = rf.tf(rf.Parameter("k", 3, percent=10), [1, 0], inputs="e", outputs="y")
    >>> error = ct.summing_junction(["r", "-y"], "e")
    >>> rf.interconnect([plant, error], inputs="r", outputs="y").poles()
    array([-3.+0.j])
    """
    if not isinstance(syslist, Sequence) or not syslist:
        raise TypeError(f"syslist must be a list of one or more systems, got {syslist!r}")
    parts = [as_expression(system) for system in syslist]
    dt = algebra.common_timebase([options.pop("dt", None), *(part.dt for part in parts)])
    states = options.pop("states", None)
    signals = {
        label.partition("[")[0]
        for system in syslist
        for label in getattr(system, "input_labels", []) + getattr(system, "output_labels", [])
    }
    shells = {
        id(system): _shell(system, part, dt, signals)
        for system, part in zip(syslist, parts, strict=True)
    }
    # python-control appends to some of the lists that it is given.
    options = {key: list(x) if isinstance(x, list) else x for key, x in options.items()}
    wired = ct.interconnect(
        [shells[id(system)] for system in syslist], connections, inplist, outlist, **options
    )
    result = algebra.connect(parts, wired.connect_map, wired.input_map, wired.output_map)
    system = as_system(replace(result, dt=dt), name=wired.name, states=states)
    system._keep_labels(wired.input_labels, wired.output_labels)
    if _is_stiff(result):  # `feedback` checks its loop at once, and so does this.
        for doubt in system._model.doubts(_SMALL_RADIUS):
            warn(doubt)
    return system


def _is_stiff(expression: Expression) -> bool:
    sizes = np.abs(draft(expression.node).system.nominal_poles() - is_discrete(expression.dt))
    return bool((sizes[sizes > 0] < _STIFF * sizes.max(initial=0.0)).any())


def _shell(system: Any, part: Expression, dt: Timebase, signals: set[str]) -> ct.StateSpace:
    """A system with the same names that does nothing, for python-control to wire up."""
    outputs, inputs = part.shape
    name = getattr(system, "name", None)
    # A point is often named after its signal, which python-control does not allow of a system.
    if isinstance(system, AnalysisPoint) and (system.name in signals or "." in system.name):
        name = None
    return ct.StateSpace(
        *([], [], [], np.zeros(part.shape), dt),
        inputs=getattr(system, "input_labels", inputs),
        outputs=getattr(system, "output_labels", outputs),
        name=name,
    )
