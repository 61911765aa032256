"""One small kernel that uses each of our extensions of Numba, and whose answer is known."""

import numpy as np

from .._types import Array
from .borrowing import borrowing_kernel
from .jit import kernel
from .lanes import WIDTH, aligned, gather, root, sheet, square
from .subroutine import subroutine


@subroutine
def _moduli(numbers: Array, memory: Array) -> None:
    sheet(memory)[0, 0] = root(square(gather(numbers, 0, 0)))


@borrowing_kernel
def _double(memory: Array) -> None:
    rows = sheet(memory)
    rows[0, 0] = 2.0 * rows[0, 0]


@kernel
def _run(numbers: Array, memory: Array) -> None:
    _moduli(numbers, memory)
    _double(memory)


def self_test() -> None:
    """Raise unless the kernel compiles, and finds that 2 |k (3 + 4j)| is 10 k."""
    k, memory = np.arange(WIDTH), aligned((1, 1), np.dtype(float))
    _run((3 + 4j) * k[:, None], memory)
    if not np.array_equal(memory[0, 0], 10 * k):
        raise ArithmeticError("compiled code gives wrong answers")
