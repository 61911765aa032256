"""The response of a system that is closed by delays and tables, at many points at once.

With X(s) on the lines w = X z, the equations of the states and the lines are

    K(s) [x; w] = [B2; X D12] u,    K = [[sI - A, -B1], [-X C1, I - X D11]].

Gaussian elimination gives the response, and the characteristic function χ = det K with it. The
rows of the lines are pivots too, so a pole of A is no special point. A is in Hessenberg form, so
only one more row of it comes into play with each column.
"""

from typing import NamedTuple

import numpy as np

from .._types import Array
from .jit import kernel
from .subroutine import subroutine

#: The points that are eliminated side by side. The loops over them become vector instructions.
LANES = 64
#: A determinant is kept within this factor of 1, and the rest of it goes into a logarithm.
_RANGE = 1e50


class Table(NamedTuple):
    """Scalar functions of frequency, one after another, each with its own knots.

    From the knot ω on, a function is ``c[0] * exp(t * (c[1] + t * (c[2] + t * c[3])))``, where t
    is the logarithm of the frequency over ω. Below the first knot it goes to a real value at zero,
    its real part as an even function and its imaginary part as an odd one.
    """

    #: Where each function starts among the knots, and where the last one ends.
    starts: Array
    knots: Array
    coefficients: Array
    at_zero: Array


class BorderedStack(NamedTuple):
    """A stack of systems ``[[A, B1, B2], [C1, D11, D12], [C2, D21, D22]]``, and their X."""

    packed: Array
    states: int
    #: The sampling period, or 0. If it is not 0, then A is stored less I.
    period: float
    #: The number of lines that are closed. With none, all signals are outer ones.
    lines: int
    #: The row and the column in X of each delay, and then of each function of the table.
    places: Array
    #: A row for each system, with a column for each delay.
    times: Array
    #: Which delays stand for the moving average (1 - e^(-sτ)) / (sτ).
    averages: Array
    table: Table


class Front(NamedTuple):
    """The workspace of an elimination. The last axis of each array is that of the points."""

    #: The pivot row, the other rows that may become it, and the rows of the outputs.
    real: Array
    imag: Array
    #: Real and imaginary parts of the pencil's variable, the determinant, and two spare numbers.
    scalars: Array
    #: For each function of the table, the knot at which it was last read.
    hints: Array


@kernel
def reduce_to_hessenberg(packed: Array, states: int, lines: int) -> None:
    """Balance each system of a stack, and bring its A into Hessenberg form, in place."""
    for matrix in packed:
        _balance(matrix, states, states + lines)
        # Elimination with pivoting, unlike reflections, leaves a graded matrix graded.
        for k in range(states - 2):
            best = k + 1
            for i in range(k + 2, states):
                if abs(matrix[i, k]) > abs(matrix[best, k]):
                    best = i
            for j in range(matrix.shape[1]):
                matrix[best, j], matrix[k + 1, j] = matrix[k + 1, j], matrix[best, j]
            for i in range(matrix.shape[0]):
                matrix[i, best], matrix[i, k + 1] = matrix[i, k + 1], matrix[i, best]
            for i in range(k + 2, states):
                if matrix[i, k] != 0:
                    factor = matrix[i, k] / matrix[k + 1, k]
                    for j in range(k + 1, matrix.shape[1]):
                        matrix[i, j] -= factor * matrix[k + 1, j]
                    matrix[i, k] = 0
                    for j in range(matrix.shape[0]):
                        matrix[j, k + 1] += factor * matrix[j, i]


@kernel
def _balance(matrix: Array, states: int, size: int) -> None:
    """Osborne's scaling of the states by powers of two, within the first `size` signals."""
    for _ in range(40):
        is_done = True
        for k in range(states):
            row = column = 0.0
            for j in range(size):
                if j != k:
                    row += abs(matrix[k, j].real) + abs(matrix[k, j].imag)
                    column += abs(matrix[j, k].real) + abs(matrix[j, k].imag)
            if row > 0 and column > 0 and not 0.25 <= row / column <= 4 and row + column < np.inf:
                factor, is_done = 2.0 ** np.rint(np.log2(row / column) / 2), False
                for j in range(matrix.shape[1]):
                    matrix[k, j] *= 1 / factor
                for j in range(matrix.shape[0]):
                    matrix[j, k] *= factor
        if is_done:
            return


@kernel
def interpolated(table: Table, frequencies: Array) -> Array:
    """Each function of a table, in a column, at frequencies that are not negative."""
    values = np.empty((len(frequencies), len(table.at_zero)), dtype=np.complex128)
    for k in range(len(table.at_zero)):
        _read(table, k, frequencies, table.starts[k], values[:, k])
    return values


@subroutine
def _read(table: Table, k: int, frequencies: Array, at: int, values: Array) -> int:
    """Write the values of function `k`. Its search starts at the knot `at`, and returns its end."""
    knots, c = table.knots, table.coefficients
    first, last = table.starts[k], table.starts[k + 1] - 1
    for i in range(len(frequencies)):
        omega = frequencies[i]
        if omega < knots[first]:
            u, zero = omega / knots[first], table.at_zero[k]
            values[i] = complex(zero + (c[first, 0].real - zero) * u * u, c[first, 0].imag * u)
            continue
        if at < last and omega >= knots[at + 1]:
            at += 1
        if omega < knots[at] or (at < last and omega >= knots[at + 1]):
            at, above = first, last + 1
            while above - at > 1:
                middle = (at + above) // 2
                at, above = (middle, above) if knots[middle] <= omega else (at, middle)
        values[i] = c[at, 0]
        if omega > knots[at] and at < last:
            t = np.log(omega / knots[at])
            values[i] *= np.exp(t * (c[at, 1] + t * (c[at, 2] + t * c[at, 3])))
    return at


@kernel
def _expm1(x: complex) -> complex:
    """e^x - 1, with all its digits near x = 0."""
    half = np.sin(x.imag / 2)
    real = np.expm1(x.real) * np.cos(x.imag) - 2 * half * half
    return complex(real, np.exp(x.real) * np.sin(x.imag))


@kernel
def pencil_variable(s: complex, period: float) -> complex:
    """s itself, or z - 1."""
    return _expm1(s * period) if period else s


@kernel
def front_for(system: BorderedStack) -> Front:
    """A workspace for any system of a stack."""
    _, height, width = system.packed.shape
    shape = height - system.states + 2, width, LANES
    hints = system.table.starts[:-1].copy()
    return Front(np.empty(shape), np.empty(shape), np.empty((8, LANES)), hints)


@kernel
def responses(system: BorderedStack, rows: Array, points: Array) -> tuple[Array, Array, Array]:
    """The response of system ``rows[k]`` at s = ``points[k]``, and χ as ``value * exp(scale)``.

    The sign of χ is the same for all points, but arbitrary. A table is read at Im s.
    """
    inner = system.states + system.lines
    shape = len(points), system.packed.shape[1] - inner, system.packed.shape[2] - inner
    values = np.empty(shape, dtype=np.complex128)
    chi, scales = np.empty(len(points), dtype=np.complex128), np.empty(len(points))
    front, start = front_for(system), 0
    while start < len(points):
        stop = start + 1
        while stop < min(len(points), start + LANES) and rows[stop] == rows[start]:
            stop += 1
        own = slice(start, stop)
        _load(system, rows[start], points[own], front)
        _eliminate(system, rows[start], front, values[own], chi[own], scales[own])
        start = stop
    return values, chi, scales


@kernel
def _load(system: BorderedStack, row: int, points: Array, front: Front) -> None:
    """Fill the front with the rows of the lines, from slot 1 on, and of the outputs, at its end."""
    matrix, n, q, count = system.packed[row], system.states, system.lines, len(points)
    real, imag, scalars, hints = front
    for k in range(count):
        variable = pencil_variable(points[k], system.period)
        scalars[0, k], scalars[1, k] = variable.real, variable.imag
    for i in range(n + q, len(matrix)):
        for j in range(matrix.shape[1]):
            entry = matrix[i, j]
            for k in range(count):
                real[i - n + 2, j, k], imag[i - n + 2, j, k] = entry.real, entry.imag
    for i in range(q):
        for j in range(matrix.shape[1]):
            for k in range(count):
                real[i + 1, j, k], imag[i + 1, j, k] = j == n + i, 0.0
    delays, x = len(system.averages), np.empty(count, dtype=np.complex128)
    for entry in range(len(system.places) if q else 0):
        if entry >= delays:
            own = entry - delays
            hints[own] = _read(system.table, own, points.imag, hints[own], x)
        for k in range(count):
            if entry < delays:
                lag = points[k] * system.times[row, entry]
                x[k] = -_expm1(-lag) / lag if system.averages[entry] and lag != 0 else np.exp(-lag)
            scalars[4, k], scalars[5, k] = x[k].real, x[k].imag
        driven, read = system.places[entry]
        for j in range(matrix.shape[1]):
            a, b = matrix[n + read, j].real, matrix[n + read, j].imag
            if a != 0 or b != 0:
                for k in range(count):
                    real[driven + 1, j, k] -= scalars[4, k] * a - scalars[5, k] * b
                    imag[driven + 1, j, k] -= scalars[4, k] * b + scalars[5, k] * a


@subroutine
def _eliminate(
    system: BorderedStack, row: int, front: Front, values: Array, chi: Array, scales: Array
) -> None:
    """Eliminate the states and the lines from a loaded front, with partial pivoting."""
    matrix, n, q, count = system.packed[row], system.states, system.lines, len(chi)
    real, imag, scalars, _ = front
    width = matrix.shape[1]
    for k in range(count):
        scalars[2, k], scalars[3, k], scales[k] = 1.0, 0.0, 0.0
    # The slots from 1 to `waiting` hold the rows that have not yet been the pivot.
    waiting = q
    if n:
        waiting += 1
        _load_state(matrix, 0, front, waiting, count)
    for column in range(n + q):
        if column + 1 < n:
            _load_state(matrix, column + 1, front, 0, count)
        else:
            for j in range(column, width):
                for k in range(count):
                    real[0, j, k], imag[0, j, k] = real[waiting, j, k], imag[waiting, j, k]
            waiting -= 1
        for slot in range(1, waiting + 1):
            _take_larger(front, slot, column, count)
        for k in range(count):
            a, b, c, d = real[0, column, k], imag[0, column, k], scalars[2, k], scalars[3, k]
            scalars[2, k], scalars[3, k] = a * c - b * d, a * d + b * c
            inverse = 1 / (a * a + b * b + 1e-300)
            scalars[4, k], scalars[5, k] = a * inverse, -b * inverse
        for slot in range(1, len(real)):
            if slot <= waiting or slot >= q + 2:
                _clear(front, slot, column, count)
        for k in range(count if column % 4 == 3 else 0):
            size = abs(scalars[2, k]) + abs(scalars[3, k])
            if size > _RANGE or 0 < size < 1 / _RANGE:
                scalars[2, k], scalars[3, k] = scalars[2, k] / size, scalars[3, k] / size
                scales[k] += np.log(size)
    for k in range(count):
        chi[k] = complex(scalars[2, k], scalars[3, k])
    for i in range(values.shape[1]):
        for j in range(values.shape[2]):
            for k in range(count):
                value = complex(real[q + 2 + i, n + q + j, k], imag[q + 2 + i, n + q + j, k])
                values[k, i, j] = value if chi[k] != 0 else np.nan


@subroutine
def _load_state(matrix: Array, state: int, front: Front, slot: int, count: int) -> None:
    """Put the row of one state in a slot."""
    real, imag, scalars, _ = front
    for j in range(max(state - 1, 0), matrix.shape[1]):
        entry = matrix[state, j]
        for k in range(count):
            real[slot, j, k], imag[slot, j, k] = -entry.real, -entry.imag
    for k in range(count):
        real[slot, state, k] += scalars[0, k]
        imag[slot, state, k] += scalars[1, k]


@subroutine
def _take_larger(front: Front, slot: int, column: int, count: int) -> None:
    """Exchange a row with the pivot row at the points where its entry is the larger."""
    real, imag, scalars, _ = front
    exchanges = 0
    for k in range(count):
        own = abs(real[slot, column, k]) + abs(imag[slot, column, k])
        is_larger = own > abs(real[0, column, k]) + abs(imag[0, column, k])
        exchanges += is_larger
        scalars[6, k] = sign = -1.0 if is_larger else 1.0
        scalars[2, k], scalars[3, k] = sign * scalars[2, k], sign * scalars[3, k]
    for j in range(column, real.shape[1] if exchanges else 0):
        for k in range(count):
            a, b, c, d = real[0, j, k], imag[0, j, k], real[slot, j, k], imag[slot, j, k]
            is_larger = scalars[6, k] < 0
            real[0, j, k], real[slot, j, k] = (c if is_larger else a), (a if is_larger else c)
            imag[0, j, k], imag[slot, j, k] = (d if is_larger else b), (b if is_larger else d)


@subroutine
def _clear(front: Front, slot: int, column: int, count: int) -> None:
    """Subtract from a row the multiple of the pivot row that clears its entry in a column."""
    real, imag, scalars, _ = front
    entries = 0
    for k in range(count):
        a, b = real[slot, column, k], imag[slot, column, k]
        entries += abs(a) + abs(b) != 0
        scalars[6, k] = a * scalars[4, k] - b * scalars[5, k]
        scalars[7, k] = a * scalars[5, k] + b * scalars[4, k]
    for j in range(column + 1, real.shape[1] if entries else 0):
        for k in range(count):
            a, b = real[0, j, k], imag[0, j, k]
            real[slot, j, k] -= scalars[6, k] * a - scalars[7, k] * b
            imag[slot, j, k] -= scalars[6, k] * b + scalars[7, k] * a
