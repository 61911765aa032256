"""Sampling a continuous system."""

import math
from dataclasses import replace
from typing import Any

import control as ct

from .. import _checks
from .._warnings import warn
from ..algebra.conversion import as_expression
from ..algebra.discrete_time import discretized
from ..algebra.expression import Expression
from ..algebra.finishing import named_blocks
from ..algebra.system_blocks import built
from ..lti.discretization import Bilinear, Hold, Impulse, Rule, matched_poles_and_zeros
from ..lti.statespace import is_discrete
from ..models.function_model import FunctionModel
from .signals import derived_name
from .system import UncertainSystem, as_model, as_system

_HOLDS = {"zoh": 0, "foh": 1}
_ALPHAS = {"tustin": 0.5, "bilinear": 0.5, "euler": 0.0, "forward_diff": 0.0, "backward_diff": 1.0}


def c2d(
    system: Any,
    Ts: float,
    method: str = "zoh",
    alpha: float | None = None,
    prewarp_frequency: float | None = None,
    name: str | None = None,
    copy_names: bool = True,
    **names: Any,
) -> UncertainSystem:
    """Sample a continuous system. Each sample of the result is `control.c2d` of that sample.

    A dynamic block is sampled along with the plant. A constant complex block is refused.

    Behind "zoh", an exact delay that is on no loop stays exact. It takes a state for each period
    of its modelled range. A sample with a longer delay gets more states, up to 1,024 for each
    input; beyond that it fails.

    Parameters
    ----------
    system : UncertainSystem, StateSpace or TransferFunction
        A proper, continuous system.
    Ts : float
        The period.
    method : str, optional
        A hold: "zoh" or "foh". A bilinear map: "tustin", "bilinear", "euler", "forward_diff",
        "backward_diff" or "gbt". Or "impulse", for a strictly proper system, or "matched", for a
        SISO one. That matches the gain at low frequency, also where it is zero or infinite at 0.
    alpha : float, optional
        The weight of "gbt", from 0 to 1.
    prewarp_frequency : float, optional
        For "tustin", the frequency below π / Ts at which the response is kept.
    name : str, optional
        The name of the result.
    copy_names : bool, optional
        Whether the signals and states keep their names.
    **names
        python-control's `inputs`, `outputs` and `states`, for the result.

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
    result = as_system(discretized(expression, rule) if rule else _matched(expression, float(Ts)))
    if copy_names and isinstance(system, UncertainSystem | ct.InputOutputSystem):
        result._keep_labels(system.input_labels, system.output_labels)
        states = system._signals.states if isinstance(system, UncertainSystem) else None
        if isinstance(system, ct.StateSpace):
            states = tuple(system.state_labels)
        if states is not None and (not rule or len(states) != result.nstates):
            states = None
        sampled = derived_name(system.name, "sampled")
        result._signals = replace(result._signals, name=sampled, states=states)
    result.update_names(name=name, **names)
    return result


def _rule(period: float, method: str, alpha: Any, prewarp: Any) -> Rule | None:
    """The rule of a method. "matched" has none, since it does not keep the states."""
    _checks.choice("method", method, [*_HOLDS, *_ALPHAS, "gbt", "impulse", "matched"])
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
    if method in _HOLDS:
        return Hold(period, _HOLDS[method])
    if method == "impulse":
        return Impulse(period)
    return None if method == "matched" else Bilinear(period, alpha, step)


def _matched(expression: Expression, period: float) -> Expression:
    """Each sample with its poles and zeros mapped by z = exp(sT)."""
    if is_discrete(expression.dt):
        raise ValueError(f"c2d takes a continuous system, but this one has dt = {expression.dt}")
    if not expression.is_scalar:
        raise ValueError(f"the method 'matched' takes a SISO system, not a {expression.size} one")
    model = as_model(as_system(expression))
    if model.space.dynamic or model.space.is_complex or not model.has_states:
        raise ValueError(
            "the method 'matched' takes real parameters, and no complex or dynamic block, exact "
            "delay or measured data. Apply a block to the sampled system, or use 'zoh'."
        )

    def matched(**values: Any) -> ct.TransferFunction | None:
        for _, stack in model.batch_of(values)[0].stacks():
            if len(stack.A):
                return ct.tf(*matched_poles_and_zeros(stack.take(0), period), period)
        return None

    return built(FunctionModel(matched, model.space), list(named_blocks(expression.blocks)))
