"""The contract of a fast test of pole locations."""

from abc import ABC, abstractmethod

from .._types import Array
from ..models.model import Batch

FAIL, PASS, UNSURE = 0, 1, -1


class Screen(ABC):
    """A fast test that may decline.

    It gives a verdict only where that verdict would survive the rounding errors of both itself
    and LAPACK, so that it never disagrees with the reference path.
    """

    @abstractmethod
    def verdicts(self, batch: Batch) -> Array:
        """`PASS`, `FAIL` or `UNSURE` for each sample, as int8."""
