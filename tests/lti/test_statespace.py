"""The systems that are handed back behave in python-control."""

import copy
import pickle

import cloudpickle
import control as ct
import numpy as np
import pytest

from control_robfunc.lti.statespace import Matrices, to_statespace

POINT = 0.3 + 1.1j


def random_matrices(states, outputs, inputs, is_complex=False):
    rng, shape = np.random.default_rng(states), (states + outputs, states + inputs)
    packed = rng.normal(size=shape) + (1j * rng.normal(size=shape) if is_complex else 0)
    return Matrices.split(packed, states)


def at(system):
    a, b, c, d = system.A, system.B, system.C, system.D
    return c @ np.linalg.solve(POINT * np.eye(len(a)) - a, b) + d


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize(
    "sizes",
    [(3, 2, 2), (1, 1, 1), (0, 2, 1), (2, 0, 0), (1, 0, 0), (1, 1, 0), (2, 0, 1), (0, 0, 0)],
)
def test_every_shape_has_poles_and_survives_copying(sizes, is_complex):
    matrices = random_matrices(*sizes, is_complex)
    system = to_statespace(matrices, 0.1)
    for twin in (
        system,
        system.copy(),
        copy.deepcopy(system),
        pickle.loads(cloudpickle.dumps(system)),
    ):
        assert (twin.nstates, twin.noutputs, twin.ninputs, twin.dt) == (*sizes, 0.1)
        np.testing.assert_allclose(ct.poles(twin), np.linalg.eigvals(matrices.A))
        assert f"States ({sizes[0]})" in str(twin)
        assert "StateSpace" in repr(twin)
        if matrices.D.size:
            np.testing.assert_allclose(twin(POINT, squeeze=False), at(matrices))
    assert not np.shares_memory(system.A, matrices.A)


@pytest.mark.parametrize("is_complex", [False, True])
def test_arithmetic_against_frequency_response(is_complex):
    g = to_statespace(random_matrices(3, 2, 2, is_complex), 0, inputs=["a", "b"])
    h, siso, k = ct.ss(*random_matrices(2, 2, 2)), ct.ss(-1, 1, 2, 0.5), np.array([[1, 2], [0, 3]])
    x, y, inverse = at(g), at(h), np.linalg.inv
    cases = [
        (-g, -x),
        (g + h, x + y),
        (h - g, y - x),
        (g - h, x - y),
        (1 - g, 1 - x),
        (g * h, x @ y),
        (h * g, y @ x),
        (g * g, x @ x),
        (2 * g, 2 * x),
        (g / 2, x / 2),
        (k * g, k @ x),
        (g * siso, x * at(siso)),
        (siso * g, x * at(siso)),
        (g * ct.tf(siso), x * at(siso)),
        (g**-1, inverse(x)),
        (g[1, "a"], x[1:, :1]),
        (ct.feedback(g, h), inverse(np.eye(2) + x @ y) @ x),
        (ct.series(h, g), x @ y),
        (g.append(siso)[:2, :2], x),
    ]
    for system, wanted in cases:
        np.testing.assert_allclose(system(POINT, squeeze=False), wanted, atol=1e-10)


def test_complex_zeros_and_dc_gain_against_closed_form():
    # 1 + 2/(s + 1 - j)
    system = to_statespace(Matrices.split(np.array([[-1 + 1j, 1], [2, 1]]), 1), 0)
    np.testing.assert_allclose(ct.zeros(system), [-3 + 1j])
    assert ct.dcgain(system) == pytest.approx(2 + 1j)
