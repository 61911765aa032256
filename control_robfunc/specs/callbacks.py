"""Specifications given as Python functions."""

import math
from abc import abstractmethod
from collections.abc import Callable, Collection
from functools import cached_property
from typing import Any

import control as ct
import numpy as np

from .. import _checks
from .._clock import poll
from .._types import Array
from ..models.function_model import FunctionBatch
from ..models.model import Batch, Model
from ..screens.screen import Workload
from .bounds import LEAST_SLACK, checked_bounds
from .poles import Stable
from .specification import ILL_POSED, Judge, Limit, Specification, unknown_metric
from .wording import range_label, told_apart


class Callback(Specification):
    """A user's function. Whatever it raises is passed on, never counted as a failure."""

    #: Whether the function takes each sampled system, and not the values of the blocks.
    takes_system = False
    #: Whether it takes a batch of values.
    vectorized = False

    def __init__(self, fn: Callable[[Any], Any]) -> None:
        if not callable(fn):
            raise TypeError(f"{type(self).__name__} needs a function, got {fn!r}")
        self.fn = fn

    def after(self, earlier: Collection[Specification]) -> Specification:
        return Stable() & self if self.takes_system and Stable() in earlier else self

    def answers(self, batch: Batch, ill_posed: float) -> Array:
        """What the function returns for each sample. It is not shown an ill-posed one."""
        found = np.full(len(batch), ill_posed)
        if self.takes_system:
            for row, system in batch.systems():
                found[row] = self._answer(system)
            return found
        shown, space = batch.well_posed(), batch.model.space
        points = batch.points if shown.all() else batch.points[shown]
        if len(points) and self.vectorized:
            found[shown] = self._checked(self.fn(space.decode(points)), (len(points),))
        elif len(points):
            found[shown] = [self._answer(values) for values in space.decode_each(points)]
        return found

    def _answer(self, sample: Any) -> Any:
        """What the function returns for one sample, unless the time is up."""
        poll()
        return self._checked(self.fn(sample))

    @abstractmethod
    def _checked(self, answer: object, shape: tuple[int, ...] = ()) -> Any:
        """The answer, provided that it is of the right kind and has the right shape."""


class _Verdict(Callback, Judge):
    """A function that says whether a sample passes."""

    def judge(self, model: Model, workload: Workload | None) -> Judge:
        return self

    def fingerprint(self) -> str:
        return type(self).__name__  # A function may be renamed; its verdicts are compared.

    def passes(self, batch: Batch) -> Array:
        return self.answers(batch, ill_posed=False)

    def explain(self, sample: Batch) -> str:
        return f"{self!r} returned False" if sample.well_posed()[0] else ILL_POSED

    def _checked(self, answer: object, shape: tuple[int, ...] = ()) -> Any:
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


class Predicate(_Verdict):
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

    takes_system = True

    def __init__(self, fn: Callable[[ct.StateSpace], Any]) -> None:
        super().__init__(fn)


class Indicator(_Verdict):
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
        if not isinstance(batch, FunctionBatch):
            return super().passes(batch)
        # An indicator may guard a user's function, which then sees only the samples that pass.
        passed = super().passes(Batch(batch.model, batch.points))
        passed[passed] = batch.take(np.flatnonzero(passed)).well_posed()
        return passed


class Metric(Callback):
    """A number of the user's own lies between two limits.

    It tells how near a sample is to failing, where a `Predicate` or an `Indicator` tells only
    whether it fails. The searches for small risks, worst cases and tuning follow that.

    Parameters
    ----------
    name : str
        The key of the number in `evaluate`, and its name in labels.
    fn : callable
        Returns a real number. NaN fails. It is not called for an ill-posed sample. It does see
        unstable ones, unless `Stable` stands to its left.
    lower, upper : float, optional
        The least and the largest value that passes. At least one is needed.
    takes : {"system", "values"}, optional
        Whether `fn` takes a `StateSpace`, or a dict from block name to value. With "values", an
        `Uncertainty` can stand in for the system.
    vectorized : bool, optional
        If true, `fn` takes a batch of values and returns one number for each sample.

    Examples
    --------
    >>> spec = rf.Metric("dc_gain", ct.dcgain, lower=0.4)
    >>> spec.holds(ct.tf(1, [1, 2])), spec.evaluate(ct.tf(1, [1, 4]))
    (True, {'dc_gain': 0.25})
    """

    def __init__(
        self,
        name: str,
        fn: Callable[[Any], Any],
        *,
        lower: float | None = None,
        upper: float | None = None,
        takes: str = "system",
        vectorized: bool = False,
    ) -> None:
        if not isinstance(name, str):
            raise TypeError(f"Metric takes a name first, and then the function; got {name!r}")
        if not name.strip():
            raise ValueError("the name of a Metric must not be empty")
        super().__init__(fn)
        self.name, self.vectorized = name, bool(vectorized)
        self.takes = _checks.choice("takes", takes, ("system", "values"))
        self.takes_system = takes == "system"
        if self.vectorized and self.takes_system:
            raise ValueError(
                "vectorized=True needs takes='values': a function of the system gets one at a time"
            )
        self.lower, self.upper = checked_bounds("Metric", lower, upper)

    def judge(self, model: Model, workload: Workload | None) -> Judge:
        if self.takes_system and not model.has_system:
            raise ValueError(
                f"{self!r} takes a system, and an Uncertainty has none. Pass an UncertainSystem, "
                "or give takes='values'."
            )
        return _MetricJudge(self, model)

    def requirements(self) -> dict[str, Specification]:
        return {f"{self.name} {range_label(self.lower, self.upper)}": self}

    def limits(self) -> dict[str, Limit]:
        return {self.name: Limit(self.lower, self.upper)}

    def limited(self, metric: str, limit: Limit) -> Specification:
        if metric != self.name:
            raise unknown_metric(self, metric)
        options: dict[str, Any] = {"takes": self.takes, "vectorized": self.vectorized}
        return Metric(self.name, self.fn, lower=limit.lower, upper=limit.upper, **options)

    def _checked(self, answer: object, shape: tuple[int, ...] = ()) -> Any:
        if shape == () and isinstance(answer, float):
            return answer
        array = np.asarray(answer)
        if array.dtype.kind == "c" and not array.imag.any():
            array = array.real
        if array.dtype.kind not in "iuf":
            hint = "; for a verdict, use Predicate or Indicator" if array.dtype == bool else ""
            raise TypeError(
                f"the function of {self!r} must return a real number, got {answer!r}{hint}"
            )
        if array.shape != shape and (shape or array.size != 1):
            wanted = f"one number for each sample, shape {shape}" if shape else "a single number"
            raise ValueError(
                f"the function of {self!r} must return {wanted}; got shape {array.shape}"
            )
        return array.reshape(shape)

    def __repr__(self) -> str:
        """Without the function, which may be renamed: a checkpoint compares its verdicts."""
        sides = (("lower", self.lower), ("upper", self.upper))
        given = "".join(f", {side}={bound:.12g}" for side, bound in sides if bound is not None)
        return f"Metric({self.name!r}{given})"


class _MetricJudge(Judge):
    def __init__(self, metric: Metric, model: Model) -> None:
        self.metric, self.model = metric, model
        self.lower = -math.inf if metric.lower is None else metric.lower
        self.upper = math.inf if metric.upper is None else metric.upper

    def passes(self, batch: Batch) -> Array:
        values = self.metric.answers(batch, ill_posed=np.nan)
        return (values >= self.lower) & (values <= self.upper)

    def slack(self, batch: Batch) -> Array:
        values = self.metric.answers(batch, ill_posed=np.nan)
        with np.errstate(all="ignore"):
            # An infinite value is NaN away from a missing limit, and fmin then takes the other.
            slack = np.fmin(values - self.lower, self.upper - values) / self._unit
        slack = np.minimum(np.fmax(slack, LEAST_SLACK), -LEAST_SLACK)
        return np.where(batch.well_posed(), slack, -np.inf)

    @cached_property
    def _unit(self) -> float:
        """Half the gap between two limits; the size of one; or, if that is 0, the nominal value."""
        if 0 < self.upper - self.lower < math.inf:
            return (self.upper - self.lower) / 2
        if limit := self.metric.lower or self.metric.upper:
            return abs(limit)
        nominal = self.model.batch(self.model.space.nominal())
        size = abs(self.metric.answers(nominal, ill_posed=np.nan)[0])
        return size if 0 < size < math.inf else 1.0

    def measure(self, batch: Batch) -> dict[str, Array]:
        return {self.metric.name: self.metric.answers(batch, ill_posed=np.nan)}

    def explain(self, sample: Batch) -> str:
        if not sample.well_posed()[0]:
            return ILL_POSED
        name, (value,) = self.metric.name, self.metric.answers(sample, ill_posed=np.nan)
        if np.isnan(value):
            return f"{name} is NaN"
        side, limit = ("below", self.lower) if value < self.lower else ("above", self.upper)
        found, allowed = told_apart(value, limit)
        return f"{name} is {found}, {side} the limit {allowed}"
