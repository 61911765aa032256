"""How far the verification of one requirement in one condition has come."""

from dataclasses import dataclass, field, replace

import numpy as np

from .._types import Array
from ..results.assessment import MET, NOT_MET, PROVED, UNDECIDED
from ..results.risk import Risk
from ..results.storage import Stored
from ..results.worst_metrics import WorstCaseMetrics


@dataclass(eq=False)
class Standing(Stored):
    """It holds no model, and so can come back from a worker and go into a checkpoint."""

    allowed: float
    verdict: str = UNDECIDED
    #: The risk that decided the verdict, or else the one with the narrowest interval so far.
    risk: Risk | None = None
    worst: WorstCaseMetrics | None = None
    #: Whether the search for the worst values has run to its end.
    is_searched: bool = False
    #: The plain samples that were judged, and those of them that failed.
    samples: int = 0
    failures: int = 0
    #: Some failing points, of equal weight.
    failing: Array = field(default_factory=lambda: np.empty((0, 0)))
    #: The runs of importance sampling so far, and the tolerance of the next; 0 if none is of use.
    looks: int = 0
    rtol: float = 0.5
    #: The longest time that a proof has been given.
    proof_seconds: float = 0.0
    #: Why more time would not prove that nothing fails.
    no_proof: str | None = None
    #: Why the nominal system fails, and why some sample that can be drawn does.
    nominal_failure: str | None = None
    known_failure: str | None = None
    #: Why more time would not decide it.
    impasse: str | None = None
    error: str | None = None
    doubts: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def is_open(self) -> bool:
        """Whether more work may decide it."""
        return self.verdict == UNDECIDED and not (self.impasse or self.error)

    @property
    def is_finished(self) -> bool:
        """Whether there is no more to do."""
        return not self.is_open and (self.is_searched or self.error is not None)

    def verdict_of(self, low: float, high: float) -> str:
        """What an interval from samples says."""
        if high <= self.allowed:
            return MET
        return NOT_MET if low > self.allowed else UNDECIDED

    def offer(self, risk: Risk, *, is_proof: bool = False) -> bool:
        """Keep a risk if it says more than the last, and say if it did.

        The intervals that are offered hold all at once, so any of them may be chosen.
        """
        verdict = self.verdict_of(risk.low, risk.high)
        if verdict == MET and is_proof:
            verdict = PROVED
        if verdict != UNDECIDED:
            self.verdict = verdict
        elif self.risk is not None:
            is_narrower = risk.high - risk.low < self.risk.high - self.risk.low
            if not (is_narrower and (self.verdict == UNDECIDED or not self.allowed)):
                return False
        self.risk = replace(risk, _source=None)
        return True

    def note_failure(self, reason: str) -> None:
        """Record that a sample which can be drawn fails. That decides an allowed risk of 0."""
        self.known_failure = self.known_failure or reason
        if not self.allowed:
            self.verdict = NOT_MET
