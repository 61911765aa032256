"""What an estimator may ask about a problem."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

from .._clock import OutOfTimeError
from .._types import Array

#: The most numbers in a batch of samples.
_BATCH_ENTRIES = 1 << 17


class UnfinishedBatchError(OutOfTimeError):
    """The time ran out after the first `judged` rows. `failures` is the answer for those."""

    def __init__(self, judged: int, failures: tuple[Array, Array]) -> None:
        super().__init__(judged, failures)
        self.judged, self.failures = judged, failures


class Event(ABC):
    """A set of failures among rows of standard normal variables.

    Once the time is up, each method raises `OutOfTimeError` in place of an answer.
    """

    dimension: int
    #: How many plain samples are worth spending on the chance of hitting a hidden region.
    plain_samples: int

    @abstractmethod
    def failures(self, normals: Array) -> tuple[Array, Array]:
        """The rows that fail, and the points that those stand for."""

    @abstractmethod
    def fails(self, normals: Array, widening: Array) -> Array:
        """For a search: whether each row fails when the distribution is so many times as wide."""

    @abstractmethod
    def slack(self, normals: Array) -> Array | None:
        """For a search: a number that is negative where a row fails, or None if there is none."""

    @property
    def batch_size(self) -> int:
        """The most samples to draw at once."""
        return max(16, _BATCH_ENTRIES // self.dimension)

    def batches(self, samples: int) -> Iterator[int]:
        """The sizes of batches that add up to `samples`."""
        return (min(self.batch_size, samples - done) for done in range(0, samples, self.batch_size))
