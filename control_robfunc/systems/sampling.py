"""Sampling a continuous system."""

import math
from dataclasses import replace
from typing import Any

import control as ct

from .. import _checks
from .._warnings import warn
from ..algebra.conversion import as_expression
from ..algebra.discrete_time import discretized
from ..lti.discretization import Bilinear, Hold
from .system import UncertainSystem, as_system

_HOLDS = {"zoh": 0, "foh": 1}
_ALPHAS = {"tustin": 0.5, "bilinear": 0.5, "euler": 0.0, "forward_diff": 0.0, "backward_diff": 1.0}


def c2d(
    system: Any,
    Ts: float,
    method: str = "zoh",
    *,
    alpha: float | None = None,
    prewarp_frequency: float | None = None,
    copy_names: bool = True,
    **names: Any,
) -> UncertainSystem:
    """Sample a continuous system. Each sample of the result is `control.c2d` of that sample.

    A dynamic block is sampled along with the plant. A constant complex block is refused.

    Parameters
    ----------
    system : UncertainSystem, StateSpace or TransferFunction
        A proper, continuous system.
    Ts : float
        The period.
    method : {"zoh", "foh", "tustin", "bilinear", "euler", "forward_diff", "backward_diff", "gbt"}
        A hold, or a bilinear map. The latter are rational, so margins can be proved.
    alpha : float, optional
        The weight of "gbt", from 0 to 1.
    prewarp_frequency : float, optional
        For "tustin", the frequency below π / Ts at which the response is kept.
    copy_names : bool, optional
        Whether the signals and states keep their names.
    **names
        python-control's `name`, `inputs`, `outputs` and `states`, for the result.

    Returns
    -------
    UncertainSystem

    Examples
    --------
    >>> plant = 1 / (ct.tf("s") + rf.Parameter("a", 2, percent=50))
    >>> np.log(rf.c2d(plant, 0.1).poles({"a": 3}).real).round(9)
    array([-0.3])
    """
    rule = _rule(_checks.positive("Ts", Ts), method, alpha, prewarp_frequency)
    # Unlike the other operations, this one takes a system with no inputs or outputs.
    expression = (
        system._expression if isinstance(system, UncertainSystem) else as_expression(system)
    )
    result = as_system(discretized(expression, rule))
    if copy_names and isinstance(system, UncertainSystem | ct.InputOutputSystem):
        result._keep_labels(system.input_labels, system.output_labels)
        states = system._signals.states if isinstance(system, UncertainSystem) else None
        if isinstance(system, ct.StateSpace):
            states = tuple(system.state_labels)
        result._signals = replace(result._signals, name=f"{system.name}$sampled", states=states)
    result.update_names(**names)
    return result


def _rule(period: float, method: str, alpha: Any, prewarp: Any) -> Hold | Bilinear:
    _checks.choice("method", method, [*_HOLDS, *_ALPHAS, "gbt"])
    if method == "gbt":
        if alpha is None or not 0 <= (alpha := _checks.number("alpha", alpha)) <= 1:
            raise ValueError(f"the method 'gbt' needs an alpha from 0 to 1, got {alpha}")
    else:
        if alpha is not None:
            warn(f"alpha is ignored: it belongs to the method 'gbt', not to {method!r}")
        alpha = _ALPHAS.get(method)
    step = period
    if prewarp is not None and alpha != 0.5:
        warn(f"prewarp_frequency is ignored: it belongs to the method 'tustin', not to {method!r}")
    elif prewarp is not None:
        if (prewarp := _checks.positive("prewarp_frequency", prewarp)) >= math.pi / period:
            raise ValueError(
                f"prewarp_frequency must be below the Nyquist frequency {math.pi / period:g}, "
                f"got {prewarp:g}"
            )
        step = 2 * math.tan(prewarp * period / 2) / prewarp
    return Hold(period, _HOLDS[method]) if method in _HOLDS else Bilinear(period, alpha, step)
