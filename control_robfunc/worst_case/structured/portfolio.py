"""Both kinds of proof for one radius, side by side. Which will be the quicker is not known."""

import math

from .cover import Cover
from .prover import Prover
from .race import PacedProof

#: The work of guardians in one round, in nominal seconds.
_ROUND = 0.1


class Portfolio:
    """A cover by scalings and a proof by guardians, of which either is enough."""

    def __init__(self, prover: Prover, radius: float) -> None:
        self.radius, self.cover = radius, Cover(prover, radius)
        self._guardians = prover.problem.guardians
        self._proof = PacedProof(self._guardians.prove(radius))

    @property
    def work(self) -> float:
        """The work so far, in nominal seconds that do not depend on the machine."""
        return self.cover.work + self._proof.work

    @property
    def effort(self) -> float:
        """The work as a sign that the radius is hard.

        Guardians cost much at any radius, and so does following the boundary.
        """
        return self.cover.splitting_work + self.work / 8

    @property
    def is_complete(self) -> bool:
        """Whether the radius is proved."""
        return self.cover.is_complete or bool(self._proof.verdict)

    @property
    def is_stuck(self) -> bool:
        """Whether neither proof can succeed."""
        return self.cover.is_stuck and self._proof.verdict is False

    def shrink(self, radius: float) -> None:
        """Go on with a smaller radius."""
        self.radius, self._proof = radius, PacedProof(self._guardians.prove(radius))
        self.cover.shrink(radius)

    def step(self) -> None:
        """Do one round of work."""
        before = self._proof.work
        # Guardians are mostly quick or hopeless, so they are favoured only at first.
        lead = math.inf if self.cover.is_stuck else min(0.1 + 3 * self.cover.work, 2)
        allowance = self.cover.work + lead
        if not self._proof.advance(allowance, _ROUND) and self._proof.work == before:
            self.cover.step()
