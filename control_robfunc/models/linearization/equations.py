"""The equations of a nonlinear system, at many states and parameters at once.

Signals are arrays by signal, stencil point and sample. A sample has one set of parameters, and is
looked at in several places, such as the two sides of a difference.
"""

from collections.abc import Callable, Mapping
from itertools import accumulate, islice, pairwise
from typing import Any

import control as ct
import numpy as np

from ..._clock import poll
from ..._types import Array

#: What a function raises outside its domain, as `math.sqrt` and tables do. It then counts as NaN.
_OUTSIDE = (ArithmeticError, ValueError, AssertionError, RuntimeError)
#: Calls with arrays and with numbers must agree to this fraction of the terms of a result.
_AGREEMENT = 1e-11

#: The uncertain parameters by name, each with the samples along its last axis.
Varied = Mapping[str, Array]
#: The numbers of states and of outputs.
Sizes = tuple[int, int]


class ModelFunction:
    """A user's update or output function, with the parameters that are certain.

    Most such functions work unchanged on arrays that have a column for each case. That is relied
    on until a call raises, or disagrees with calls on numbers.
    """

    def __init__(
        self, function: Callable[..., Any], size: int, time: float, params: Mapping[str, Any]
    ) -> None:
        self.function, self.size, self.time, self.params = function, size, time, dict(params)
        self.takes_arrays = True

    def __call__(self, x: Array, u: Array, varied: Varied, audit: bool) -> Array:
        """Its values, or NaN. With `audit`, some of them are checked by calls on numbers."""
        if not self.takes_arrays or x.shape[1] * x.shape[2] == 1:
            return self._by_numbers(x, u, varied)
        try:
            values = self._by_arrays(x, u, varied)
        except Exception:  # noqa: BLE001 (A fault that is not due to arrays is raised again.)
            values = self._by_numbers(x, u, varied)
            # One case outside the domain may have spoilt the call.
            self.takes_arrays = bool(np.isnan(values).any())
            return values
        if audit and not self._agrees(values, x, u, varied):
            self.takes_arrays = False
            raise MixedSamplesError
        return values

    def _by_arrays(self, x: Array, u: Array, varied: Varied) -> Array:
        stencil, samples = x.shape[1:]
        cases = stencil * samples
        params = self.params | {
            name: np.concatenate([own] * stencil, axis=-1) for name, own in varied.items()
        }
        x, u = (np.array(part, order="C").reshape(len(part), cases) for part in (x, u))
        given = self.function(self.time, x, u, params)
        if self.size == 1 and np.shape(given) == (cases,):
            given = [given]
        values = np.empty((self.size, cases))
        for row, entry in zip(values, given, strict=True):
            row[:] = _real(np.asarray(entry))
        return values.reshape(self.size, stencil, samples)

    def _by_numbers(self, x: Array, u: Array, varied: Varied) -> Array:
        function, time, (stencil, samples) = self.function, self.time, x.shape[1:]
        columns = [
            own.tolist() if own.ndim == 1 else np.moveaxis(own, -1, 0) for own in varied.values()
        ]
        cases = samples * stencil
        states, inputs = (part.T.reshape(cases, len(part)).copy() for part in (x, u))
        results = np.full((cases, self.size), np.nan, dtype=complex)
        each = zip(range(cases), states, inputs, strict=True)
        for values in zip(*columns, strict=True) if columns else [()] * samples:
            poll()
            params = self.params.copy()
            params.update(zip(varied, values, strict=True))
            for case, state, fed in islice(each, stencil):
                try:
                    result = function(time, state, fed, params)
                except _OUTSIDE:
                    continue
                try:
                    results[case] = result
                except ValueError:  # It may be a column.
                    results[case] = np.ravel(result)
        return _real(results).reshape(samples, stencil, self.size).T

    def _agrees(self, values: Array, x: Array, u: Array, varied: Varied) -> bool:
        """Whether calls on numbers give the same, where each argument is least and largest.

        A function that mixes its cases, as by a norm or ``if np.any(...)``, shows it there.
        """
        x, u, values = x[:, :1], u[:, :1], values[:, :1]
        arguments = np.vstack([own.reshape(-1, x.shape[2]) for own in (x, u, *varied.values())])
        picks = np.unique([arguments.argmin(axis=1), arguments.argmax(axis=1)])
        chosen = {name: own[..., picks] for name, own in varied.items()}
        expected, found = self._by_numbers(x[..., picks], u[..., picks], chosen), values[..., picks]
        if np.array_equal(found, expected, equal_nan=True):
            return True
        # At a trim the terms cancel. A small relative change of the arguments shows their size.
        nudge = 1 + 1e-6 * np.cos(np.arange(len(x) + len(u)))[:, None, None]
        nudged = x[..., picks] * nudge[: len(x)], u[..., picks] * nudge[len(x) :]
        terms = np.abs(expected) + 1e6 * np.abs(self._by_numbers(*nudged, chosen) - expected)
        allowed = _AGREEMENT * np.where(np.isfinite(terms), terms, 0).max(axis=2, keepdims=True)
        is_missing = ~np.isfinite(found) & ~np.isfinite(expected)
        return bool((is_missing | (np.abs(found - expected) <= allowed)).all())


class MixedSamplesError(Exception):
    """A function turned out not to work on arrays, so what it gave for them must be dropped."""


class Equations:
    """The rates and the outputs of one system."""

    def __init__(self, system: Any, sizes: Sizes, time: float, params: Mapping[str, Any]) -> None:
        self.states, self.outputs = sizes
        self._matrices = None
        if isinstance(system, ct.StateSpace):
            self._matrices = system.A, system.B, system.C, system.D
            return
        params = {**system.params, **params}
        self._update = ModelFunction(system.updfcn, self.states, time, params)
        self._output = system.outfcn and ModelFunction(system.outfcn, self.outputs, time, params)

    def __call__(
        self, x: Array, u: Array, varied: Varied, *, outputs: bool = True, audit: bool = False
    ) -> Array:
        """The rates, and below them the outputs if those are wanted."""
        rates = self.rates(x, u, varied, audit)
        return np.concatenate([rates, self.output(x, u, varied, audit)]) if outputs else rates

    def rates(self, x: Array, u: Array, varied: Varied, audit: bool) -> Array:
        if self._matrices:
            return _times(self._matrices[0], x) + _times(self._matrices[1], u)
        return self._update(x, u, varied, audit) if self.states else x

    def output(self, x: Array, u: Array, varied: Varied, audit: bool) -> Array:
        if self._matrices:
            return _times(self._matrices[2], x) + _times(self._matrices[3], u)
        return self._output(x, u, varied, audit) if self._output else x[: self.outputs]


class DiagramEquations(Equations):
    """Those of a `control.InterconnectedSystem`, each of whose parts may take arrays or not."""

    def __init__(self, system: Any, sizes: Sizes, time: float, params: Mapping[str, Any]) -> None:
        self.states, self.outputs = sizes
        self._maps = system.input_map, system.connect_map, system.output_map
        params = {**system.params, **params}
        parts = [
            equations_of(part, (part.nstates, part.noutputs), time, params)
            for part in system.syslist
        ]
        states = _slices([part.states for part in parts])
        inputs = _slices([part.ninputs for part in system.syslist])
        self._parts = list(zip(parts, states, inputs, strict=True))

    def __call__(
        self, x: Array, u: Array, varied: Varied, *, outputs: bool = True, audit: bool = False
    ) -> Array:
        given, fed = self._signals(x, u, varied, audit)
        rows = [part.rates(x[own], fed[at], varied, audit) for part, own, at in self._parts]
        if outputs:
            rows.append(_times(self._maps[2], np.concatenate([given, fed])))
        return np.concatenate(rows)

    def rates(self, x: Array, u: Array, varied: Varied, audit: bool) -> Array:
        return self(x, u, varied, outputs=False, audit=audit)

    def output(self, x: Array, u: Array, varied: Varied, audit: bool) -> Array:
        return _times(self._maps[2], np.concatenate(self._signals(x, u, varied, audit)))

    def _signals(self, x: Array, u: Array, varied: Varied, audit: bool) -> tuple[Array, Array]:
        """The outputs and the inputs of the parts. Each pass settles one more feedthrough."""
        fed = external = _times(self._maps[0], u)
        given: list[Any] = [None] * len(self._parts)
        changed = np.ones(len(fed), dtype=bool)
        for _ in range(len(self._parts) + 1):
            for k, (part, own, at) in enumerate(self._parts):
                if given[k] is None or changed[at].any():
                    given[k] = part.output(x[own], fed[at], varied, audit)
            before, fed = fed, external + _times(self._maps[1], np.concatenate(given))
            unsettled = (fed != before) & ~(np.isnan(fed) & np.isnan(before))
            if not (changed := unsettled.any(axis=(1, 2))).any():
                break
        # An algebraic loop has not settled by now.
        return np.concatenate(given), np.where(unsettled.any(axis=0), np.nan, fed)


def equations_of(system: Any, sizes: Sizes, time: float, params: Mapping[str, Any]) -> Equations:
    """The equations of any of python-control's systems, at a time and with some parameters."""
    is_diagram = isinstance(system, ct.InterconnectedSystem)
    kind = DiagramEquations if is_diagram and not isinstance(system, ct.StateSpace) else Equations
    return kind(system, sizes, time, params)


def _times(matrix: Array, signals: Array) -> Array:
    """The product over the first axis. A signal that is NaN spoils only the rows that read it."""
    result = np.zeros((len(matrix), *signals.shape[1:]))
    for row, col in zip(*np.nonzero(matrix), strict=True):
        result[row] += matrix[row, col] * signals[col]
    return result


def _real(values: Array) -> Array:
    if values.dtype.kind == "c":
        return np.where(values.imag == 0, values.real, np.nan)
    return values.astype(float, copy=False)


def _slices(lengths: list[int]) -> list[slice]:
    return [slice(*ends) for ends in pairwise(accumulate(lengths, initial=0))]
