"""Regions and the reference test of pole locations."""

import control as ct
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag

import control_robfunc as rf
from tests.cases import SYSTEMS, lag


def with_poles(a, dt=0):
    return ct.ss(a, np.ones((len(a), 1)), np.ones((1, len(a))), 0, dt)


@pytest.mark.parametrize("name", [name for name, case in SYSTEMS.items() if "num" in case])
def test_stability_of_the_reference_systems(name):
    case = SYSTEMS[name]
    assert rf.Stable().holds(ct.tf(case["num"], case["den"])) is case.get("stable", True)


@pytest.mark.parametrize("dt", [0, 0.1, True])
@given(st.integers(0, 10**6), st.floats(0, 0.99))
def test_damping_against_control_damp(dt, seed, ratio):
    rng = np.random.default_rng(seed)
    sys = with_poles(0.4 * rng.standard_normal((3, 3)) - (0 if dt else 0.8) * np.eye(3), dt)
    least = ct.damp(sys, doprint=False)[1].min()
    assert rf.PolesIn(rf.Damping(ratio)).holds(sys) == (least > ratio)
    if 0 < least < 0.99:
        assert rf.PolesIn(rf.Damping(least * 0.9999)).holds(sys)
        assert not rf.PolesIn(rf.Damping(least * 1.0001)).holds(sys)


def test_a_deadbeat_system_is_fully_damped():
    assert rf.PolesIn(rf.Damping(0.99)).holds(ct.tf(1, [1, 0, 0], 0.1))


def test_regions_are_open_and_intersect():
    spec = rf.PolesIn(rf.HalfPlane(-1) & rf.Disk(2, center=-2))
    verdicts = spec.holds(lag(), {"k": [0, -0.01, -2.99, -3]})
    np.testing.assert_array_equal(verdicts, [False, True, True, False])


@pytest.mark.parametrize(
    ("marginal", "dt"),
    [([[0]], 0), ([[0, 2], [-2, 0]], 0), ([[0, 1], [0, 0]], 0), ([[1]], 1), ([[0, 1], [-1, 0]], 1)],
)
@given(st.integers(0, 10**6))
def test_a_pole_on_the_boundary_fails_in_every_basis(marginal, dt, seed):
    rng = np.random.default_rng(seed)
    a = block_diag(marginal, -0.5, -0.25)
    q, scales = np.linalg.qr(rng.standard_normal(a.shape))[0], 10 ** rng.uniform(-4, 4, len(a))
    assert not rf.Stable().holds(with_poles(q @ a @ q.T * scales / scales[:, None], dt))


def test_a_very_slow_pole_that_is_well_determined_is_stable():
    assert rf.Stable().holds(with_poles([[-1e-12, 1], [0, -1e6]]))
    assert rf.Stable().holds(ct.tf(1, np.poly([-1e-9, -1e5])))
    assert rf.Stable().holds(ct.tf(1, np.poly([-1e-9, -1e-9, -1e5])))
    assert rf.Stable().holds(with_poles([[-1e-9, 1, 0], [0, -1e-9, 1], [0, 0, -1e5]]))


@pytest.mark.parametrize("marginal", [[1, 0], [1, 0, 2]], ids=["integrator", "oscillator"])
@pytest.mark.parametrize("seed", range(10))
def test_a_sampled_pole_on_the_boundary_fails_in_a_crowd(marginal, seed):
    lags = np.poly(-np.random.default_rng(seed).uniform(1, 9, 2))
    sampled = ct.c2d(ct.ss(ct.tf(1, np.convolve(marginal, lags))), 0.01)
    assert not rf.Stable().holds(ct.tf(sampled))


@pytest.mark.parametrize("gap", [2.0**-17, 2.0**-20])
def test_a_double_pole_just_inside_the_circle_is_stable(gap):
    assert rf.Stable().holds(ct.tf(1, np.poly([1 - gap] * 2), True))


def badly_scaled_and_quickly_sampled(poles, seed):
    rng = np.random.default_rng(seed)
    q, scales = np.linalg.qr(rng.standard_normal((4, 4)))[0], 10 ** rng.uniform(-6, 6, 4)
    a = q @ np.diag(poles) @ q.T * scales / scales[:, None]
    return with_poles(np.eye(4) + 1e-6 * a, 1e-6)


@given(st.integers(0, 10**6))
def test_the_scale_of_the_states_of_a_quickly_sampled_system_does_not_matter(seed):
    for slowest in (-1e-5, 1e-5):
        system = badly_scaled_and_quickly_sampled([slowest, -1, -2, -3], seed)
        assert rf.Stable().holds(system) is (slowest < 0)


@given(st.integers(0, 10**6))
def test_the_poles_shown_for_a_quickly_sampled_system_keep_their_digits(seed):
    poles = np.array([-3, -2, -1, 1e-5])
    system = rf.UncertainSystem(badly_scaled_and_quickly_sampled(poles, seed), [rf.RealScalar()])
    np.testing.assert_allclose(np.sort(system.poles()), 1 + 1e-6 * poles, rtol=0, atol=1e-15)


def test_an_ill_posed_loop_fails_every_specification():
    system = rf.UncertainSystem(ct.tf(0.5, 1), [rf.RealScalar(name="k")])
    for spec in (rf.Stable(), rf.Predicate(lambda sys: True), rf.Indicator(lambda values: True)):
        np.testing.assert_array_equal(spec.holds(system, {"k": [1, 2, 3]}), [True, False, True])


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: rf.Disk(0), ValueError, "radius must be positive"),
        (lambda: rf.Disk(1, np.nan), ValueError, "center must be finite"),
        (lambda: rf.HalfPlane(1j), TypeError, "max_real must be a real number"),
        (lambda: rf.Damping(1.5), ValueError, "min_ratio must be"),
        (lambda: rf.PolesIn(0.5), TypeError, "region must be"),
        (lambda: rf.Stable() and rf.Stable(), TypeError, "join two with &"),
        (lambda: rf.Stable() & rf.Disk(), TypeError, "unsupported operand"),
    ],
)
def test_bad_input(make, error, message):
    with pytest.raises(error, match=message):
        make()
