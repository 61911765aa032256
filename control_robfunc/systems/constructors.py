"""Transfer functions and state-space models with uncertain entries."""

import copy
from dataclasses import replace
from functools import reduce
from typing import Any

import control as ct
import numpy as np
import scipy.sparse

from .. import _checks
from .._types import Array, Timebase
from ..algebra import expression as algebra
from ..algebra import limits, nodes
from ..algebra.conversion import as_entry, as_expression, as_table, entries
from ..algebra.expression import Expression
from ..algebra.layout import draft
from ..algebra.plain_polynomials import plain_polynomial
from ..algebra.transfer_matrix import transfer_matrix
from ..uncertainty.operand import Operand
from .system import UncertainSystem, as_system

#: In place of a time base that was not given, since None is one.
_DEFAULT = "default"


def tf(num: Any, den: Any = None, dt: Any = _DEFAULT, **names: Any) -> UncertainSystem:
    """A transfer function whose coefficients may be uncertain.

    ``tf(system, **names)`` gives a copy of a system, or of a block, under other names. A nested
    list of SISO systems and numbers gives the matrix of them.

    Parameters
    ----------
    num : array_like
        The coefficients of the numerator, the highest power first: numbers, parameters, or
        expressions in them. For several inputs and outputs, ``num[output][input]`` is such a list.
    den : array_like
        Those of the denominator. One list serves as a denominator common to all entries.
    dt : float, True or None, optional
        The time base, as in python-control: by default its `control.default_dt`, which is 0. A
        static gain suits any, unless a period is given.
    **names
        python-control's `name`, `inputs`, `outputs` and `states`.

    Returns
    -------
    UncertainSystem
        It has a pole for each root of the denominator; nothing is cancelled.

    Examples
    --------
    >>> m, k = rf.Parameter("m", 2, percent=10), rf.Parameter("k", 8, percent=20)
    >>> abs(rf.tf([1], [m, 0, k]).poles({"k": 18}))
    array([3., 3.])
    """
    if den is None:
        return _renamed(ct.tf(num) if isinstance(num, str) else num, dt, names, "num and den")
    nums, dens = (_polynomials(*pair, _timebase(dt)) for pair in (("num", num), ("den", den)))
    if dens.size > 1 and dens.shape != nums.shape:
        raise ValueError(
            "the sizes do not match: num is {}x{}, but den is {}x{}".format(
                *nums.shape, *dens.shape
            )
        )
    if nums.size == 1:
        return _finished(algebra.divide(nums.item(), dens.item()), dt, names)
    return _finished(transfer_matrix(nums, np.broadcast_to(dens, nums.shape)), dt, names)


def ss(
    A: Any, B: Any = None, C: Any = None, D: Any = None, dt: Any = _DEFAULT, **names: Any
) -> UncertainSystem:
    """A state-space model whose entries may be uncertain.

    ``ss(system, **names)`` gives a copy of a system, or of a block, under other names. A nested
    list of SISO systems and numbers gives the matrix of them.

    Parameters
    ----------
    A, B, C, D : array_like
        Nested lists or arrays of numbers, parameters and expressions in them, or uncertain
        matrices such as ``A0 + k * A1``. They may be sparse. `D` may be 0 whatever its size.
    dt : float, True or None, optional
        The time base, as in python-control: by default its `control.default_dt`, which is 0. A
        static gain suits any, unless a period is given.
    **names
        python-control's `name`, `inputs`, `outputs` and `states`.

    Returns
    -------
    UncertainSystem
        It has the states of `A`, in their order and units.

    Examples
    --------
    >>> m, k = rf.Parameter("m", 2, percent=10), rf.Parameter("k", 8, percent=20)
    >>> rf.ss([[0, 1], [-k / m, 0]], [[0], [1 / m]], [[1, 0]], 0).nominal.A
    array([[ 0.,  1.],
           [-4.,  0.]])
    """
    if B is None and C is None and D is None:
        return _renamed(A, dt, names, "A, B, C and D")
    if scipy.sparse.issparse(A):
        limits.check_states(A.shape[0])
    A, B, C, D = (x.toarray() if scipy.sparse.issparse(x) else x for x in (A, B, C, D))
    a, b, c, d = (_matrix(*pair) for pair in zip("ABCD", (A, B, C, D), strict=True))
    n = len(a) if a.size else 0
    limits.check_states(n)
    if n and a.shape != (n, n):
        raise ValueError("A must be square, but it is {}x{}".format(*a.shape))
    # As in python-control, a flat list is a column where a row does not fit.
    b = b.T if b.shape == (1, n) and not _is_whole(B) else b
    c = c.T if n == 1 and np.ndim(C) == 1 else c
    p, m = (len(c), b.shape[1]) if n else d.shape
    if d.dtype != object and np.ndim(D) == 0 and D == 0:
        d = np.zeros((p, m))
    for name, table, shape in (("B", b, (n, m)), ("C", c, (p, n)), ("D", d, (p, m))):
        if table.shape != shape and (n or table.size):
            raise ValueError(
                f"the sizes do not match: with {n} states, {m} inputs and {p} outputs, {name} must "
                f"be {shape[0]}x{shape[1]}, but it is {table.shape[0]}x{table.shape[1]}"
            )
    if not (p and m):
        raise ValueError(f"a system needs an input and an output, got {m} and {p}")

    parts = []
    corners = (0, 0), (0, n), (n, 0), (n, n)
    for name, given, table, corner in zip("ABCD", (A, B, C, D), (a, b, c, d), corners, strict=True):
        if _is_whole(given):
            own = [(as_expression(given), *corner)]
        else:
            own = entries(table, *corner) if table.size else []
        parts += [(_static(f"an entry of {name}", part), row, col) for part, row, col in own]
    return _finished(algebra.with_states(algebra.assembled((n + p, n + m), parts), n), dt, names)


def _is_whole(given: Any) -> bool:
    """Whether a matrix is one uncertain object, which need not be taken apart."""
    return isinstance(given, Operand) and (
        min(as_expression(given).shape) > 1 or given._table() is None
    )


def _matrix(name: str, given: Any) -> Array:
    """The entries of a matrix; for one that stays whole, an empty table of its shape."""
    if given is None:
        raise TypeError(f"give A, B, C and D, or a single system; {name} is missing")
    if _is_whole(given):
        return np.empty(as_expression(given).shape, dtype=object)
    table = np.atleast_2d(as_table(given, name))
    if table.ndim > 2:
        raise ValueError(f"{name} must be a matrix, got shape {table.shape}")
    return table


def _polynomials(name: str, given: Any, dt: Timebase) -> Array:
    """A matrix of polynomials, from one list of coefficients or from ``given[output][input]``."""
    if not (_is_list(given) and len(given) and _is_list(given[0])):
        given = [[given]]
    elif len(given) == 1 and not any(map(_is_list, given[0])):
        given = [given]
    if not all(_is_list(row) and len(row) == len(given[0]) for row in given):
        raise ValueError(f"the rows of {name} differ in length")
    table = np.empty((len(given), len(given[0])), dtype=object)
    for row, col in np.ndindex(table.shape):
        table[row, col] = _polynomial(name, given[row][col], dt)
    return table


def _is_list(given: Any) -> bool:
    return isinstance(given, list | tuple) or (isinstance(given, np.ndarray) and given.ndim > 0)


def _polynomial(name: str, given: Any, dt: Timebase) -> Expression:
    table = as_table(given, name)
    if not table.size or table.size != max(table.shape, default=1):
        raise ValueError(f"{name} must be a list of coefficients, got shape {table.shape}")
    limits.check_states(table.size - 1)
    coefficients = [_static(f"a coefficient of {name}", as_entry(entry)) for entry in table.flat]
    if not any(coefficient.blocks for coefficient in coefficients):
        numbers = [draft(coefficient.node).system.direct.item() for coefficient in coefficients]
        return Expression(plain_polynomial(np.array(numbers), dt, is_denominator=name == "den"))
    powers = (Expression(nodes.polynomial(np.eye(1, k)[0])) for k in range(table.size, 0, -1))
    return reduce(algebra.add, map(algebra.multiply, coefficients, powers))


def _static(what: str, expression: Expression) -> Expression:
    if not expression.node.is_static:
        raise ValueError(f"{what} depends on s or z; it must be a number or uncertain number")
    return expression


def _timebase(dt: Any) -> Timebase:
    return ct.config.defaults["control.default_dt"] if dt is _DEFAULT else dt


def _finished(expression: Expression, dt: Any, names: dict[str, Any]) -> UncertainSystem:
    dt = None if dt is _DEFAULT and expression.node.is_static else _timebase(dt)
    if not (dt is None or isinstance(dt, bool)) and _checks.number("dt", dt) < 0:
        raise ValueError(f"dt must be 0, a positive period, True or None; got {dt:g}")
    if expression.node.is_static and not dt:
        dt = None
    dt = algebra.common_timebase([expression.dt, dt])
    return as_system(replace(expression, dt=dt), **names)


def _holds_a_system(given: Any) -> bool:
    """Whether a nested list has more in it than coefficients."""
    if _is_list(given):
        return any(map(_holds_a_system, given))
    if isinstance(given, UncertainSystem):
        return given.dt is not None or not as_expression(given).node.is_static
    return isinstance(given, ct.LTI)


def _renamed(given: Any, dt: Any, names: dict[str, Any], arguments: str) -> UncertainSystem:
    if _is_list(given) and not _holds_a_system(given):
        raise TypeError(f"give {arguments}, or a single system, or a nested list of systems")
    if isinstance(given, ct.StateSpace):
        limits.check_states(given.nstates)
    dt = None if dt is _DEFAULT else dt
    if isinstance(given, UncertainSystem) and not dt:
        system = copy.copy(given)
        system.name = ct.InputOutputSystem().name
    else:
        system = _finished(as_expression(given), dt or None, {})
        labels = (getattr(given, f"{side}_labels", []) for side in ("input", "output"))
        system._keep_labels(*labels)
    system.update_names(**names)
    return system
