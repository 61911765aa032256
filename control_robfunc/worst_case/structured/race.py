"""Sharing work among several ways to prove one thing, by a rule that never looks at the clock."""

import math
from collections.abc import Generator, Sequence
from typing import TypeAlias

#: A proof in steps. Before each step it yields the work that the step will take, in nominal
#: seconds. It returns whether it has succeeded. A nominal second is a count of operations, with
#: factors fitted to one machine. It only shares the work out, and no bound depends on it.
Proof: TypeAlias = Generator[float, None, bool]


def race(proofs: Sequence[Proof], delays: Sequence[float] | None = None) -> Proof:
    """Advance the proof that will then have had the least work, until one succeeds or all fail.

    Each starts as if it had had the work in `delays`.
    """
    totals = dict(zip(proofs, delays or [0.0] * len(proofs), strict=True))
    steps = dict.fromkeys(proofs, 0.0)
    while totals:
        proof = min(totals, key=totals.__getitem__)
        yield steps[proof]
        try:
            steps[proof] = next(proof)
            totals[proof] += steps[proof]
        except StopIteration as outcome:
            if outcome.value:
                return True
            del totals[proof]
    return False


class PacedProof:
    """A proof that goes only as far as the work that it is allowed."""

    def __init__(self, proof: Proof) -> None:
        self._proof = proof
        #: The work that is done, and that of the next step.
        self.work = self._step = 0.0
        #: Whether it has succeeded, or None until it ends.
        self.verdict: bool | None = None

    def advance(self, allowance: float, most: float = math.inf) -> bool:
        """Take the steps that keep the work within `allowance`, and say if it has succeeded.

        It also pauses once this call has done the work `most`.
        """
        pause = self.work + most
        while self.verdict is None and self.work + self._step <= allowance and self.work < pause:
            self.work += self._step
            try:
                self._step = next(self._proof)
            except StopIteration as outcome:
                self.verdict = outcome.value
        return bool(self.verdict)
