"""Looking at an uncertain system at given values of its blocks."""

from abc import abstractmethod
from functools import cached_property
from typing import TYPE_CHECKING, Any

import control as ct
import numpy as np

from .._types import Array, Values
from ..lti.statespace import stack_poles
from ..models.model import Batch, Model
from .signals import Labelled


class Substitutable(Labelled):
    """The plain systems and the poles that a model has at some values."""

    @cached_property
    @abstractmethod
    def _model(self) -> Model:
        """The model that builds the samples."""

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
        batch, batched = self._well_posed(values)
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
        batch, batched = self._well_posed(values)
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

    def _well_posed(self, values: Values | None) -> tuple[Batch, bool]:
        batch, batched = self._model.batch_of(values)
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
