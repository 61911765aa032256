"""SIMD lanes, against NumPy."""

import numba
import numpy as np
import pytest

from control_robfunc.kernels import lanes


@numba.njit
def exercise(data, memory, real_memory):
    out, parts = lanes.sheet(memory), lanes.sheet(real_memory)
    a, b = lanes.gather(data, 0, 0), lanes.gather(data, 0, 1)
    out[0, 0] = (2 - a) * lanes.conj(b) / lanes.root(lanes.square(a)) + lanes.size(b)
    out[0, 0] -= lanes.if_above(lanes.real(a), 0.0, -b, 3.0)
    parts[0, 0], parts[0, 1] = lanes.real(out[0, 0]), lanes.imag(out[0, 0])


@pytest.mark.slow
@pytest.mark.parametrize("dtype", [float, complex])
def test_arithmetic_against_numpy(dtype):
    rows = lanes.WIDTH - 3
    data = np.random.default_rng(0).standard_normal((rows, 4)).view(dtype)
    parts = np.empty((1, 2, lanes.WIDTH))
    exercise(data, np.empty((1, 1, lanes.WIDTH), dtype), parts)
    a, b = data[np.minimum(np.arange(lanes.WIDTH), rows - 1), :2].T
    expected = (2 - a) * b.conj() / abs(a) + abs(b.real) + abs(b.imag) - np.where(a.real > 0, -b, 3)
    np.testing.assert_allclose(parts[0, 0] + 1j * parts[0, 1], expected, rtol=1e-13)
