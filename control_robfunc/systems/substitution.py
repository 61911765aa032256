"""Looking at an uncertain system at given values of its blocks."""

from abc import abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import control as ct
import numpy as np

from .._types import Array, Values
from ..algebra.expression import Expression, constant, form_of
from ..algebra.finishing import to_model
from ..algebra.recording import written
from ..lti.statespace import stack_poles
from ..models.model import Batch, Model
from ..models.stand_in import warn_of_doubts
from .signals import Labelled


class Substitutable(Labelled):
    """The response, the plain systems and the poles that a model has at some values."""

    _was_substituted = False

    @cached_property
    @abstractmethod
    def _model(self) -> Model:
        """The model that builds the samples."""

    def __call__(self, x: Any, values: Values | None = None) -> Any:
        """The response at complex points, worked out from the model as it was written.

        No state matrix stands in between, so a gain far below the peak keeps its digits. The
        system may be improper.

        Parameters
        ----------
        x : complex or list of complex
            Values of s, or of z for a sampled system.
        values : dict, optional
            Block name to value, or to a batch of values. A name left out is nominal.

        Returns
        -------
        complex or ndarray
            By output, input and point, as in python-control: a SISO system has no axes for its
            signals, and a single point has none. A batch of values adds a leading axis. The
            response is NaN at a pole.

        Raises
        ------
        ValueError
            If the system is ill-posed at one of the values.

        Examples
        --------
        >>> lag = 1 / (ct.tf("s") + rf.Parameter("a", 2, percent=50))
        >>> complex(lag(2j))
        (0.25-0.25j)
        >>> lag([0, 1], {"a": [1, 4]}).real
        array([[1.  , 0.5 ],
               [0.25, 0.2 ]])
        """
        points = _complex_points(x)
        expression = None if "_model" in vars(self) else vars(self)["_expression"]
        if expression is not None and form_of(expression).degree:
            found, batched = _improper_response(expression, points.ravel(), values)
        else:
            batch, batched = _well_posed_batch(self._model, values)
            found = batch.response(points.ravel())
        squeeze = ct.config.defaults["control.squeeze_frequency_response"]
        shape = (*found.shape[1:3], *points.shape)
        if squeeze:
            shape = tuple(length for length in shape if length != 1)
        elif squeeze is None and shape[:2] == (1, 1):
            shape = shape[2:]
        return found.reshape(len(found), *shape)[slice(None) if batched else 0]

    @property
    def nominal(self) -> ct.StateSpace:
        """The system with every block at its nominal value."""
        return self.substitute({})

    def substitute(self, values: Values) -> Any:
        """The plain python-control system at some values of the blocks.

        Parameters
        ----------
        values : dict
            Block name to value, or to a batch of values. A name left out is nominal.

        Returns
        -------
        StateSpace or list of StateSpace
            A list for a batch.

        Raises
        ------
        ValueError
            If the system is ill-posed at one of the values.

        Examples
        --------
        >>> lag = 1 / (ct.tf("s") + rf.Parameter("a", 2, percent=50))
        >>> [float(sample.dcgain()) for sample in lag.substitute({"a": [1, 4]})]
        [1.0, 0.25]
        """
        batch, batched = _well_posed_batch(self._model, values)
        if not self._was_substituted:  # Once will do, and this is often called in a loop.
            self._was_substituted = True
            warn_of_doubts(batch)
        systems = [system for _, system in batch.systems()]
        if (states := self._signals.states) is not None:
            for system in systems:
                if system.nstates == len(states):
                    system.set_states(list(states))
        return systems if batched else systems[0]

    def poles(self, values: Values | None = None) -> Array:
        """The poles at some values of the blocks, hidden modes included.

        Parameters
        ----------
        values : dict, optional
            Block name to value, or to a batch of values. A name left out is nominal.

        Returns
        -------
        ndarray
            Complex, with one row for each sample of a batch. If the samples differ in order, the
            shorter rows end in NaN.

        Raises
        ------
        ValueError
            If the system is ill-posed at one of the values.

        Examples
        --------
        >>> lag = 1 / (ct.tf("s") + rf.Parameter("a", 2, percent=50))
        >>> lag.poles({"a": [1, 3]}).real
        array([[-1.],
               [-3.]])
        """
        batch, batched = _well_posed_batch(self._model, values)
        warn_of_doubts(batch)
        found = [(rows, stack_poles(a, batch.model.dt)) for rows, a in batch.state_matrices()]
        order = max((part.shape[1] for _, part in found), default=self.nstates)
        poles = np.full((len(batch), order), np.nan, dtype=complex)
        for rows, part in found:
            poles[rows, : part.shape[1]] = part
        return poles if batched else poles[0]

    if not TYPE_CHECKING:  # A type checker would take every name for an attribute.

        def __getattr__(self, name):
            message = f"{type(self).__name__!r} object has no attribute {name!r}"
            if not name.startswith("_") and hasattr(ct.StateSpace, name):
                message += (
                    ". python-control's functions need a plain system: take .nominal or "
                    ".substitute(values), or call them inside UncertainSystem.from_function."
                )
            raise AttributeError(message)


def _well_posed_batch(model: Model, values: Values | None) -> tuple[Batch, bool]:
    batch, batched = model.batch_of(values)
    if (failed := np.flatnonzero(~batch.well_posed())).size:
        where = f"{failed.size} of these samples, the first being number {failed[0]}"
        cause = batch.model.undefined(batch.points[failed[0]]) or (
            "I - Delta D is singular, as when a divisor is zero or an algebraic loop has a "
            "gain of 1"
        )
        raise ValueError(
            f"the system is ill-posed at {where if batched else 'these values'}: {cause}"
        )
    return batch, batched


def _complex_points(x: Any) -> Array:
    points = np.asarray(x)
    if points.dtype.kind not in "iufc":
        raise TypeError(
            f"x must be a complex number or a list of them, got {type(x).__name__}. The values of "
            "the blocks come second, as in system(1j, values)."
        )
    if points.ndim > 1:
        raise ValueError(f"x must be a number or a flat list, got shape {points.shape}")
    if not np.isfinite(points).all():
        raise ValueError("x has NaN or infinite entries")
    return points.astype(complex)


def _improper_response(
    expression: Expression, x: Array, values: Values | None
) -> tuple[Array, bool]:
    """An improper system has no model, but a zero system with its blocks can hold their values."""
    zero = replace(expression, node=constant(np.zeros(expression.shape)).node)
    model = to_model(zero, (), ())
    record = written(expression.node, expression.blocks)
    batch, batched = model.batch_of(values)
    found = np.empty((len(batch), *expression.shape, len(x)), dtype=complex)
    groups = getattr(batch.model, "groups", lambda _: [(slice(None), batch)])
    for rows, part in groups(batch.points):
        found[rows] = record.response(part.model, part.points, x)
    return found, batched
