"""Specifications given as Python functions."""

from collections.abc import Callable, Collection
from typing import Any

import control as ct
import numpy as np

from .._types import Array
from ..models.model import Batch, Model
from ..screens.screen import Workload
from .poles import Stable
from .specification import ILL_POSED, Judge, Specification


class Callback(Specification, Judge):
    """A user's function. Whatever it raises is passed on, never counted as a failure."""

    def __init__(self, fn: Callable[[Any], Any]) -> None:
        if not callable(fn):
            raise TypeError(f"{type(self).__name__} needs a function, got {fn!r}")
        self.fn = fn

    def judge(self, model: Model, workload: Workload | None) -> Judge:
        return self

    def fingerprint(self) -> str:
        return type(self).__name__  # A function may be renamed; its verdicts are compared.

    def explain(self, sample: Batch) -> str:
        return f"{self!r} returned False" if sample.well_posed()[0] else ILL_POSED

    def _checked(self, answer: object, shape: tuple[int, ...] = ()) -> Any:
        """The answer as bools, provided that it is true or false and has the right shape."""
        if shape == () and isinstance(answer, bool | np.bool_):
            return answer
        array = np.asarray(answer)
        if array.dtype.kind not in "biuf":
            raise TypeError(f"the function of {self!r} must return True or False, got {answer!r}")
        if array.shape != shape and (shape or array.size != 1):
            wanted = f"one bool for each sample, shape {shape}" if shape else "a single bool"
            raise ValueError(
                f"the function of {self!r} must return {wanted}; got shape {array.shape}"
            )
        if np.isnan(array).any():
            raise ValueError(f"the function of {self!r} returned NaN, not True or False")
        if (odd := array[(array != 0) & (array != 1)]).size:
            raise ValueError(
                f"the function of {self!r} returned {odd[0]:g}, not True or False; "
                "compare the quantity with its limit"
            )
        return array.reshape(shape).astype(bool)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({getattr(self.fn, '__name__', type(self.fn).__name__)})"


class Predicate(Callback):
    """A function of each sampled system is true.

    Parameters
    ----------
    fn : callable
        Takes a `StateSpace` and returns a bool. It is not called for an ill-posed sample.
        It does see unstable ones, unless `Stable` stands to its left.

    Examples
    --------
    >>> spec = rf.Stable() & rf.Predicate(lambda sys: ct.dcgain(sys) > 0.4)
    >>> spec.holds(ct.tf(1, [1, 2]))
    True
    """

    def __init__(self, fn: Callable[[ct.StateSpace], Any]) -> None:
        super().__init__(fn)

    def after(self, earlier: Collection[Specification]) -> Specification:
        return Stable() & self if Stable() in earlier else self

    def passes(self, batch: Batch) -> Array:
        passed = np.zeros(len(batch), dtype=bool)
        for row, system in batch.systems():
            passed[row] = self._checked(self.fn(system))
        return passed


class Indicator(Callback):
    """A function of the sampled values is true.

    It needs no system, so an `Uncertainty` can stand in for one.

    Parameters
    ----------
    fn : callable
        Takes a dict from block name to value and returns a bool.
    vectorized : bool, optional
        If true, `fn` takes a batch of values and returns one bool for each sample.

    Examples
    --------
    >>> spec = rf.Indicator(lambda values: values["q"] < 0.5, vectorized=True)
    >>> spec.holds(rf.Uncertainty([rf.RealScalar(name="q")]), {"q": [0.2, 0.7]})
    array([ True, False])
    """

    def __init__(self, fn: Callable[[dict[str, Any]], Any], *, vectorized: bool = False) -> None:
        super().__init__(fn)
        self.vectorized = bool(vectorized)

    def passes(self, batch: Batch) -> Array:
        passed, space = batch.well_posed(), batch.model.space
        points = batch.points if passed.all() else batch.points[passed]
        if not len(points):
            return passed
        if self.vectorized:
            answers = self._checked(self.fn(space.decode(points)), (len(points),))
        else:
            answers = [self._checked(self.fn(values)) for values in space.decode_each(points)]
        passed[np.flatnonzero(passed)] = answers
        return passed
