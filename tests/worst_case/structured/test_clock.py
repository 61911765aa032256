"""The time limit of a worst-case analysis."""

import numba
import pytest

from control_robfunc import kernels
from control_robfunc.kernels.jit import COMPILED
from control_robfunc.worst_case.structured.clock import Clock


@pytest.mark.skipif(not COMPILED, reason="nothing is compiled")
@pytest.mark.parametrize("is_ours", [True, False])
def test_only_the_compiling_of_a_kernel_puts_off_the_deadline(is_ours):
    def one():
        return 1

    if is_ours:
        one.__module__ = f"{kernels.__name__}.constants"
    clock = Clock(1.0)
    before = clock.deadline
    numba.njit(one)()
    assert (clock.deadline > before) == is_ours
