"""Lines that keep a proof from passing through a delay of zero to a negative one."""

from collections.abc import Iterable

from ..models.delays import Delay
from ..uncertainty.block import Block
from ..uncertainty.formula import Term
from ..uncertainty.placeholder import Placeholder
from .lft import LFT, diagonal


class UncertainDelay(Delay):
    """A delay that depends on parameters. `rate` is one over its time."""

    def __init__(
        self, identity: str, label: str, time: Term, nominal: float, order: int, rate: LFT
    ) -> None:
        super().__init__(identity, label, time, nominal, order)
        self.rate = rate


class Guard(Placeholder):
    """The lines of a static system, joined to nothing. Where that is ill-posed, so is the model."""

    def __init__(self, identity: str, system: LFT) -> None:
        super().__init__(identity)
        self.lines = system.take([], [])


def guarded(system: LFT, blocks: Iterable[Block]) -> LFT:
    """A finished system with the lines of its guards, which the algebra would have taken out."""
    guards = [block.lines for block in blocks if isinstance(block, Guard)]
    return diagonal([system, *guards]) if guards else system
