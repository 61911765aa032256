"""Delays, and any function of uncertain numbers."""

from collections.abc import Callable
from typing import Any

from .. import _checks
from ..algebra.conversion import as_expression
from ..algebra.delays import delayed
from ..algebra.quantities import apply
from ..lti.pade import MAX_ORDER
from ..uncertainty.formula import UserFunction
from .system import UncertainSystem, as_system


def derived(fn: Callable[..., Any], *quantities: Any, name: str | None = None) -> UncertainSystem:
    """Any function of parameters, as a quantity that goes wherever a parameter does.

    It adds no dimension. A sample at which it is not a finite real number is ill-posed, and
    fails. NumPy's real ufuncs, such as `numpy.sqrt`, need no wrapping, and unlike this they allow
    a margin to be proved.

    Parameters
    ----------
    fn : callable
        It takes an array of values for each quantity, and returns an array of the same length.
    *quantities : numbers, parameters or expressions of parameters
        Its arguments.
    name : str, optional
        What messages call the result. By default, the name of `fn`.

    Returns
    -------
    UncertainSystem
        A static gain.

    Examples
    --------
    >>> mach = rf.Parameter("mach", 0.6, spread=0.2)
    >>> lift = rf.derived(lambda x: np.interp(x, [0.4, 0.6, 0.8], [4, 5, 7]), mach)
    >>> (1 / (ct.tf("s") + lift)).poles({"mach": 0.7})
    array([-6.+0.j])
    """
    if not callable(fn):
        raise TypeError(f"fn must be a function of arrays, got {fn!r}")
    if not quantities:
        raise TypeError("give derived at least one quantity after the function")
    if name is not None and not isinstance(name, str):
        raise TypeError(f"name must be a string, got {name!r}")
    label = f"the quantity {name or getattr(fn, '__name__', type(fn).__name__)!r}"
    operands = [as_expression(quantity) for quantity in quantities]
    return as_system(apply(UserFunction(fn, label), operands, label))


def delay(time: Any, *, order: int | None = 3) -> UncertainSystem:
    """A delay: exact, or the Padé approximation that `control.pade` gives.

    The approximation has finitely many states, so everything can be asked of it. An answer
    comes with a warning if the true delay would change a verdict, or a metric by more than 1%.

    Parameters
    ----------
    time : number, parameter or expression of parameters
        The delay. An uncertain one must be positive at the nominal values, and its range may
        start at zero. A negative delay is ill-posed.
    order : int or None, optional
        The number of states, from 1 to 10, or None for the exact delay e^(-s time).

    Returns
    -------
    UncertainSystem
        A continuous system with a gain of one at every frequency.

    Notes
    -----
    A system with an exact delay has no state matrix. For `nominal`, `substitute` and `poles`,
    take ``system.pade(order)``. The product of ``1 - delay`` and ``1 / s`` has no pole at 0.

    Examples
    --------
    >>> lag = rf.Parameter("lag", 0.1, percent=50)
    >>> rf.delay(lag, order=1).poles({"lag": 0.125})
    array([-16.+0.j])
    """
    if order is not None:
        order = _checks.count("order", order, most=MAX_ORDER)
    return as_system(delayed(as_expression(time), order))
