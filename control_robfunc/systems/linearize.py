"""Trimming and linearising a nonlinear system for each sample."""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from numbers import Integral
from typing import Any

import control as ct
import numpy as np

from .. import _checks
from .._types import Array
from .._warnings import warn
from ..algebra.conversion import as_entry
from ..algebra.expression import Expression, joined
from ..algebra.finishing import named_blocks
from ..algebra.nodes import Product
from ..algebra.quantities import term_of
from ..algebra.system_blocks import built
from ..lti.statespace import is_discrete
from ..models.linearization.equations import equations_of
from ..models.linearization.linearization import Linearization
from ..models.linearization.trimming import TrimProblem
from ..uncertainty.operand import Operand
from ..uncertainty.space import Space
from .signals import derived_name
from .system import UncertainSystem, as_system

#: The most states and inputs together. Each sample takes twice as many calls of the function.
MAX_VARIABLES = 200

_ALIASES = {
    "iu": "input_indices",
    "iy": "output_indices",
    "ix": "state_indices",
    "idx": "deriv_indices",
    "dx0": "derivs",
}
_OPTIONS = {*_ALIASES.values(), "t", "root_method", "root_kwargs"}
_NAMES = ("name", "inputs", "outputs", "states")


def linearize(
    sys: Any,
    x0: Any,
    u0: Any = None,
    y0: Any = None,
    *,
    params: Mapping[str, Any] | None = None,
    trim: bool = True,
    **options: Any,
) -> UncertainSystem:
    """A nonlinear system, trimmed and linearised for each sample.

    The trim of a sample is followed from the nominal one. If that branch ends on the way, as at
    a stall, the sample is ill-posed and fails. So does one at which the functions give NaN, or
    raise an error of their domain, such as a `ValueError`. The way is checked at four places for
    each move of the trim as large as the tolerances cause, so a narrower hysteresis can be missed.

    Functions that work on arrays, with a column for each sample, are far faster. Whether they do
    is found out, and is checked in every batch against calls with plain numbers.

    Parameters
    ----------
    sys : NonlinearIOSystem
        The system, continuous or discrete. It may come from `control.interconnect`.
    x0, u0, y0 : array_like
        As for `control.find_operating_point`: the states, inputs and outputs of the operating
        point, or guesses for those that are free. Without `y0` the inputs are fixed. Entries may
        be uncertain.
    params : dict, optional
        The parameters of `sys`. A value may be a `Parameter`, an expression of parameters, an array
        of those, or anything certain.
    trim : bool, optional
        If false, the system is linearised at `x0` and `u0`.
    **options
        `t`, `state_indices`, `input_indices`, `output_indices`, `deriv_indices` and `derivs`, as
        for `control.find_operating_point`, whose `root_method` and `root_kwargs` serve the
        nominal trim. Also `name`, `inputs`, `outputs` and `states`, for the result.

    Returns
    -------
    UncertainSystem
        It has the states of `sys`, and the names of its signals.

    Raises
    ------
    ValueError
        If the nominal system has no trim near the guess.

    Examples
    --------
    >>> def rates(t, level, inflow, params):
    ...     return inflow - params["outlet"] * np.sqrt(level)
    >>> tank = ct.nlsys(rates, inputs=1, states=1, outputs=1)
    >>> outlet = rf.Parameter("outlet", 0.5, percent=20)
    >>> plant = rf.linearize(tank, [1], [0.5], params={"outlet": outlet})
    >>> plant.poles({"outlet": 0.6}).round(6)
    array([-0.36+0.j])
    """
    if not isinstance(sys, ct.NonlinearIOSystem):
        raise TypeError(f"sys must be a control.NonlinearIOSystem, got {type(sys).__name__}")
    if not (params is None or isinstance(params, Mapping)):
        raise TypeError(f"params must be a dict, got {type(params).__name__}")
    names = {key: options.pop(key, None) for key in _NAMES}
    options = {_ALIASES.get(key, key): value for key, value in options.items()}
    if unknown := sorted(options.keys() - _OPTIONS):
        raise TypeError(f"unknown keywords {unknown}; the options are {sorted(_OPTIONS)}")
    if isinstance(x0, ct.OperatingPoint):
        x0, u0 = x0.states, x0.inputs if u0 is None else u0

    rule = _linearization(sys, x0, u0, y0, {**sys.params, **(params or {})}, trim, options)
    result = as_system(built(rule, rule.keys), name=derived_name(sys.name, "linearized"))
    result._keep_labels(sys.input_labels, sys.output_labels)
    if len(set(sys.state_labels)) == result.nstates > 0:
        result.update_names(states=sys.state_labels)
    result.update_names(**names)
    return result


def _linearization(
    sys: Any, x0: Any, u0: Any, y0: Any, params: dict[str, Any], trim: bool, options: dict[str, Any]
) -> Linearization:
    x, u = _vector("x0", x0, sys.nstates), _vector("u0", u0, sys.ninputs)
    _checks.count("the number of states and inputs", len(x) + len(u), most=MAX_VARIABLES)
    tables = {name: table for name, value in params.items() if (table := _table(value)).size}
    time = _checks.number("t", options.get("t", 0))
    nominal = params | {name: _nominal(table) for name, table in tables.items()}
    outputs = _outputs_at(sys, time, _nominal(x), _nominal(u), nominal)

    y, rates = _vector("y0", y0, outputs), _vector("derivs", options.get("derivs"), len(x))
    entries = np.concatenate([x, u, rates, y, *(table.ravel() for table in tables.values())])
    expressions = [as_entry(entry) for entry in entries]
    blocks = named_blocks(joined(expressions, Product(0.0)).blocks)
    free, constrained = _unknowns(len(x), len(u), outputs, y0 is not None, trim, options)
    problem = TrimProblem(
        equations_of(sys, (len(x), outputs), time, nominal),
        len(u),
        is_discrete(sys.dt),
        free,
        constrained,
        {name: table.shape for name, table in tables.items()},
    )
    terms = [term_of(expression, "linearize") for expression in expressions]
    label = f"the nonlinear system {sys.name!r}"
    rule = Linearization(problem, terms, Space(blocks.values()), list(blocks), sys.dt, label)

    guesses = [_nominal(np.concatenate([x, u]))]
    if free.size:
        given = {**options, "derivs": _nominal(rates), "params": nominal}
        guesses[:0] = _found_by_control(
            sys, guesses[0], len(x), y0 is not None and _nominal(y), given
        )
    if not any(map(rule.branch.start_from, guesses)):
        what = "no trim near x0 and u0" if free.size else "no finite derivative at x0 and u0"
        raise ValueError(f"{label} has {what}, at the nominal values of its parameters")
    _warn_of_slips(sys, rule, [name for name in tables if name not in sys.params])
    return rule


def _vector(name: str, given: Any, size: int | None) -> Array:
    """Numbers and quantities, read as python-control reads a vector."""
    parts = given if isinstance(given, list | tuple) else [0.0 if given is None else given]
    vector = np.concatenate([np.empty(0, object), *(np.array(x, object).ravel() for x in parts)])
    size = (0 if given is None else len(vector)) if size is None else size
    if not isinstance(given, list | tuple | np.ndarray) and len(vector) == 1:
        vector = vector.repeat(size)
    is_padded = 0 < len(vector) < size and not isinstance(vector[-1], Operand) and vector[-1] == 0
    if len(vector) != size and not is_padded:
        raise ValueError(f"{name} must have {size} entries, got {len(vector)}")
    for entry in vector:
        if not isinstance(entry, Operand):
            _checks.number(f"an entry of {name}", entry)
    return np.concatenate([vector, np.zeros(size - len(vector), object)])


def _table(value: Any) -> Array:
    """The entries of an uncertain parameter as objects. It is empty for a certain one."""
    if isinstance(value, Operand | list | tuple) or getattr(value, "dtype", None) == np.dtype("O"):
        with suppress(ValueError):
            table = np.array(value, dtype=object)
            if any(isinstance(entry, Operand) for entry in table.flat):
                return table
    return np.empty(0)


def _nominal(table: Array) -> Any:
    """The nominal values of a table of numbers and quantities."""

    def value(expression: Expression) -> float:
        term_of(expression, "linearize")  # It refuses what is no real number.
        return as_system(expression).nominal.D.item()

    numbers = [value(as_entry(x)) if isinstance(x, Operand) else float(x) for x in table.flat]
    return np.reshape(numbers, table.shape) if table.ndim else numbers[0]


def _outputs_at(sys: Any, time: float, x: Array, u: Array, params: dict[str, Any]) -> int:
    """The number of outputs. This first call is python-control's own, and hides no exception."""
    if isinstance(sys, ct.StateSpace):
        return sys.noutputs
    rates = sys.dynamics(time, x.copy(), u.copy(), params=params) if len(x) else x
    outputs = len(sys.output(time, x.copy(), u.copy(), params=params))
    for what, found, size in ("rates", len(rates), len(x)), ("outputs", outputs, sys.noutputs):
        if size is not None and found != size:
            raise ValueError(f"the nonlinear system must give {size} {what}, but it gave {found}")
    return outputs


def _unknowns(
    n: int, m: int, p: int, has_outputs: bool, trim: bool, options: dict[str, Any]
) -> tuple[Array, Array]:
    """The free states and inputs, and the constrained rates and outputs."""
    sizes = {"state_indices": n, "input_indices": m, "deriv_indices": n, "output_indices": p}
    given = {
        name: _indices(name, options[name], size)
        for name, size in sizes.items()
        if options.get(name) is not None
    }
    if not trim:
        if given or has_outputs:
            raise ValueError("with trim=False nothing is solved for, so give no y0 and no indices")
        return np.empty(0, dtype=int), np.empty(0, dtype=int)
    if "output_indices" in given and not has_outputs:
        raise ValueError("output_indices says which entries of y0 must be met, so give y0")
    held_inputs = given.get("input_indices", [] if given or has_outputs else range(m))
    held = [*given.get("state_indices", []), *(n + k for k in held_inputs)]
    outputs = given.get("output_indices", range(p) if has_outputs else [])
    constrained = [*given.get("deriv_indices", range(n)), *(n + k for k in outputs)]
    free = [k for k in range(n + m) if k not in held]
    if len(free) > len(constrained) or (constrained and not free):
        raise ValueError(
            f"the trim has {len(free)} free states and inputs for {len(constrained)} conditions. "
            "Balance them with state_indices, input_indices, deriv_indices and output_indices, "
            "or pass trim=False."
        )
    return np.array(free, dtype=int), np.array(constrained, dtype=int)


def _indices(name: str, given: Any, size: int) -> list[int]:
    entries = [given] if isinstance(given, Integral) else list(given)
    if not all(isinstance(k, Integral) and 0 <= int(k) < size for k in entries):
        raise ValueError(f"{name} must hold integers from 0 to {size - 1}, got {given!r}")
    return sorted(set(map(int, entries)))


def _found_by_control(sys: Any, z: Array, n: int, y: Any, options: dict[str, Any]) -> list[Array]:
    """The trim that python-control finds, if any. Where there are several, it is the one meant."""
    with suppress(ArithmeticError, ValueError, TypeError), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        point = ct.find_operating_point(sys, z[:n], z[n:], None if y is False else y, **options)
        if point.states is not None:
            return [np.concatenate([point.states, point.inputs])]
    return []


def _warn_of_slips(sys: Any, rule: Linearization, new_names: list[str]) -> None:
    """Warn of a trim on a kink, and of an uncertain parameter that the functions do not read."""
    branch = rule.branch
    states = sys.state_labels or [f"x[{k}]" for k in range(branch.problem.equations.states)]
    labels = [*states, *(sys.input_labels or [f"u[{k}]" for k in range(branch.problem.inputs)])]
    if kinks := [labels[k] for k in branch.corners()]:
        warn(
            f"{rule.label} has a kink or a jump in {', '.join(map(repr, kinks))} at its nominal "
            "operating point, so it has no linearisation there. The mean of the slopes over a "
            "tiny step to either side stands in."
        )
    if unread := [name for name in new_names if not branch.reads(name)]:
        warn(
            f"{rule.label} does not read the uncertain {', '.join(map(repr, unread))} in params "
            "at its nominal operating point. Check the spelling."
        )
