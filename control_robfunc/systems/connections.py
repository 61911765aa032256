"""Feedback, series and parallel connections, with the conventions of python-control."""

from collections.abc import Sequence
from functools import reduce
from typing import Any

from .. import _checks
from ..algebra import expression as algebra
from ..algebra.conversion import as_expression
from ..algebra.expression import Expression
from .system import UncertainSystem, as_system


def feedback(sys1: Any, sys2: Any = 1, sign: float = -1, **names: Any) -> UncertainSystem:
    """Close a loop: ``sys1 (I - sign * sys2 * sys1)⁻¹``.

    The result has the states of both paths, each once. A pole that the other path cancels is
    still a pole.

    Parameters
    ----------
    sys1 : number, array, block or system
        The forward path.
    sys2 : number, array, block or system, optional
        The feedback path. A number or a parameter acts on every channel of a square `sys1`.
    sign : float, optional
        -1 for negative feedback, 1 for positive.
    **names
        python-control's `name`, `inputs`, `outputs` and `states`, for the result.

    Returns
    -------
    UncertainSystem

    Examples
    --------
    >>> k = rf.Parameter("k", 3, percent=10)
    >>> rf.feedback(k / (ct.tf("s") - 1)).poles()
    array([-2.+0.j])
    """
    sign = _checks.number("sign", sign)
    return as_system(algebra.feedback(as_expression(sys1), as_expression(sys2), sign), **names)


def series(*systems: Any, **names: Any) -> UncertainSystem:
    """Connect systems in series: ``systems[-1] * ... * systems[0]``.

    Parameters
    ----------
    *systems : numbers, arrays, blocks or systems
        In the order in which the signal passes through them.
    **names
        python-control's `name`, `inputs`, `outputs` and `states`, for the result.

    Returns
    -------
    UncertainSystem

    Examples
    --------
    >>> rf.series(rf.Parameter("k", 3, percent=10), ct.tf(1, [1, 2])).nominal.dcgain().item()
    1.5
    """
    product = reduce(lambda first, then: algebra.multiply(then, first), _operands(systems))
    return as_system(product, **names)


def parallel(*systems: Any, **names: Any) -> UncertainSystem:
    """Add systems that share their inputs.

    Parameters
    ----------
    *systems : numbers, arrays, blocks or systems
        The terms of the sum.
    **names
        python-control's `name`, `inputs`, `outputs` and `states`, for the result.

    Returns
    -------
    UncertainSystem

    Examples
    --------
    >>> rf.parallel(rf.Parameter("k", 3, percent=10), ct.tf(1, [1, 2])).nominal.dcgain().item()
    3.5
    """
    return as_system(reduce(algebra.add, _operands(systems)), **names)


def append(*systems: Any, **names: Any) -> UncertainSystem:
    """Put systems side by side, in a block-diagonal system.

    Parameters
    ----------
    *systems : numbers, arrays, blocks or systems
        The diagonal, from the top left.
    **names
        python-control's `name`, `inputs`, `outputs` and `states`, for the result.

    Returns
    -------
    UncertainSystem

    Examples
    --------
    >>> rf.append(rf.Parameter("k", 3, percent=10), 2).nominal.D
    array([[3., 0.],
           [0., 2.]])
    """
    return as_system(algebra.append(_operands(systems)), **names)


def _operands(systems: Sequence[Any]) -> list[Expression]:
    if not systems:
        raise ValueError("give at least one system to connect")
    return [as_expression(system) for system in systems]
