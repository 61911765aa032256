"""The text that shows an uncertain system."""

from collections.abc import Sequence

from .._text import aligned
from .._types import Timebase
from ..uncertainty.block import Block
from ..uncertainty.parameter import Parameter
from .signals import SignalNames

#: The most blocks that are listed.
_MOST_ROWS = 40


def describe(signals: SignalNames, order: str, dt: Timebase, blocks: Sequence[Block]) -> str:
    """The size and the time base, and a table of the blocks."""
    sizes = counted(len(signals.outputs), "output"), counted(len(signals.inputs), "input")
    lines = [f"UncertainSystem: {', '.join(sizes)}, {order}, {_timebase(dt)}"]
    if not blocks:
        return f"{lines[0]}, no uncertainty"
    head = "Block", "Kind", "Size in Delta", "Nominal", "Range"
    lines += aligned([head, *map(block_row, blocks[:_MOST_ROWS])])
    if len(blocks) > _MOST_ROWS:
        lines.append(f"... and {len(blocks) - _MOST_ROWS} more")
    return "\n".join(lines)


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def _timebase(dt: Timebase) -> str:
    if dt is None:
        return "any time base (dt=None)"
    return f"{'discrete' if dt else 'continuous'} time (dt={dt})"


def block_row(block: Block) -> tuple[str, str, str, str, str]:
    """The name of a block, its kind, its size in Δ, its nominal value and its range."""
    start = str(block.name), type(block).__name__, "{}x{}".format(*block.shape)
    if isinstance(block, Parameter):
        return *start, f"{block.nominal:g}", "[{:g}, {:g}]".format(*block.bounds)
    return *start, "0", "norm <= 1"
