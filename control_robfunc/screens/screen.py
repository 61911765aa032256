"""The contract of a fast test."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

from .._types import Array
from ..kernels.constants import PASS, UNSURE
from ..models.model import Batch


class Workload(NamedTuple):
    """What a judge is about to see, so that it can weigh the cost of setting up a fast path."""

    #: No sample is larger than this.
    radius: float
    #: Roughly how many samples there will be.
    evaluations: int
    #: Whether other judges will see the same batches, and so can use a diagonal form again.
    shared: bool = False
    #: False if the samples will only be measured, so that no screen is needed.
    judged: bool = True


class Screen(ABC):
    """A fast test that may decline.

    It gives a verdict only where that verdict would survive the rounding errors of both itself
    and LAPACK, so that it never disagrees with the reference path.
    """

    #: Whether a screen of some limit also fails unstable samples, so that it may be shown them.
    tests_stability = False

    @abstractmethod
    def verdicts(self, batch: Batch) -> Array:
        """`PASS`, `FAIL` or `UNSURE` for each sample, as int8."""


def screened(screens: Sequence[Screen], batch: Batch, reference: Callable[[Batch], Array]) -> Array:
    """Whether each sample passes: by the first screen that is sure, or else by `reference`."""
    if not screens:
        return reference(batch)
    verdicts = screens[0].verdicts(batch)
    passed, unsure = verdicts == PASS, (verdicts == UNSURE).nonzero()[0]
    if unsure.size:
        passed[unsure] = screened(screens[1:], batch.take(unsure), reference)
    return passed
