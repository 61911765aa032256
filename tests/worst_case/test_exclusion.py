"""Proofs with exact delays and measured data, against closed forms, formulas and models."""

import control as ct
import numpy as np
import pytest

import control_robfunc as rf
from control_robfunc.lti.sweep.data import Data
from control_robfunc.worst_case.exclusion import criteria, discs
from tests.worst_case.delayed_loops import SPECS, DelayedLoop

s = ct.tf("s")
k = rf.Parameter("k", 1, percent=20)
PATIENT = {"time_limit": 600}


def exact(time):
    return rf.delay(time, order=None)


def brackets(margin, value):
    return margin.converged and margin.lower <= value <= margin.upper * (1 + 1e-9)


@pytest.mark.slow
def test_an_integrator_is_stable_while_gain_times_delay_is_below_a_right_angle():
    loop = rf.feedback(k / s * exact(rf.Parameter("t", 1, percent=30)))
    expected = np.roots([0.2 * 0.3, 0.2 + 0.3, 1 - np.pi / 2]).max()
    assert brackets(rf.deterministic_margin(loop, **PATIENT), expected)
    assert rf.verify(loop, rf.Stable(), risk=0, **PATIENT).passed


@pytest.mark.parametrize(("nominal", "end"), [(0.2, 0), (4.2, 1), (5.2, 2)])
def test_a_margin_ends_with_the_window_in_which_the_delay_lies(nominal, end):
    # |L| = 1 at two frequencies. A pole crosses where the delay brings the phase there to -180°.
    low, high = np.sort(np.sqrt(np.roots([1, 0.01 - 2, 1 - 0.16])))
    turns = [np.pi - np.angle(1 - w**2 + 0.1j * w) for w in (low, high)]
    ends = turns[1] / high, turns[0] / low, (turns[1] + 2 * np.pi) / high
    loop = rf.feedback(0.4 / (s**2 + 0.1 * s + 1) * exact(rf.Parameter("t", nominal, spread=0.01)))
    assert brackets(rf.deterministic_margin(loop, **PATIENT), abs(ends[end] - nominal) / 0.01)


def test_a_loop_that_no_delay_upsets_is_proved_until_the_delay_is_negative():
    loop = rf.feedback(0.4 / (s + 1) * exact(rf.Parameter("t", 1, percent=25)))
    assert brackets(rf.deterministic_margin(loop, **PATIENT), 4)


def test_a_neutral_loop_is_proved_until_its_gain_at_infinity_is_one():
    assert brackets(rf.deterministic_margin(rf.feedback(0.5 * k * exact(1)), **PATIENT), 5)


def test_a_moving_average_has_the_gain_margin_of_its_formula():
    loop = rf.feedback(k * (1 - exact(1)) / s**2)  # At ω = π the loop gain is -2k / π².
    assert rf.deterministic_margin(loop, **PATIENT).upper == pytest.approx(5, rel=1e-3)  # k = 0
    skewed = rf.feedback(rf.Parameter("k", 4, spread=0.1) * (1 - exact(1)) / s**2)
    assert brackets(rf.deterministic_margin(skewed, **PATIENT), (np.pi**2 / 2 - 4) / 0.1)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_no_failure_lies_below_a_lower_bound(seed):
    case, spec = DelayedLoop.drawn(seed), SPECS[seed]
    margin = rf.deterministic_margin(case.system(), spec, rtol=0.02, **PATIENT)
    assert margin.converged
    assert margin.lower > 0
    assert not case.failures_within(spec, margin.lower, 40)


@pytest.mark.slow
@pytest.mark.parametrize("dt", [0, 0.05])
def test_data_give_the_worst_cases_of_the_model_that_they_came_from(dt):
    plant, weight = 1 / (s * (s + 1) * (0.1 * s + 1)), (s + 0.2) / (s + 4)
    if dt:
        plant, weight = ct.c2d(plant, dt), ct.c2d(weight, dt, "tustin")
    omega = np.geomspace(0.01, np.pi / 0.05, 400)
    block = rf.DynamicBlock(name="d")
    model, data = (
        rf.feedback(k * own * (1 + weight * block))
        for own in (plant, rf.measured(ct.frd(plant, omega)))
    )
    gain = rf.worst_case_gain(model, **PATIENT).bound
    margin = rf.deterministic_margin(data, rf.PeakGain(gain), rtol=0.01, **PATIENT)
    assert margin.converged
    assert margin.lower == pytest.approx(1, rel=0.015)
    mu = [rf.mu_response(own, omega[::40], rtol=0.01, **PATIENT) for own in (model, data)]
    assert mu[1].peak == pytest.approx(mu[0].peak, rel=0.015)
    assert mu[1].upper == pytest.approx(mu[0].upper, rel=3e-3)
    assert "rests on measured data" in str(margin)


def test_what_has_no_proof_says_why():
    loop = rf.feedback(k / s * exact(rf.Parameter("t", 0.5, percent=30)))
    with pytest.raises(ValueError, match="exact and uncertain"):
        rf.mu_response(loop, rtol=0.1)
    margin = rf.deterministic_margin(loop, rf.PolesIn(rf.HalfPlane(-0.1)), time_limit=0.3)
    assert margin.lower == 0
    assert "no worst-case theory" in margin.remark


def test_discs_hold_the_curve_through_noisy_data():
    rng, omega = np.random.default_rng(0), np.geomspace(1, 100, 60)
    noise = 1 + 0.1 * rng.standard_normal((60, 2)) @ [1, 1j]
    data = Data(omega, ((100 / (s**2 + s + 100))(1j * omega) * noise)[:, None, None], 0.0, 0)
    low = np.r_[0, 10 ** rng.uniform(-1, 3, 500)]
    high = 1e-2 + low * (1 + 10 ** rng.uniform(-3, 1, 501))
    (spread,) = discs.DataDiscs(data).spreads(low, high)
    values = data.values(np.linspace(low, high, 200).ravel()).reshape(200, -1)
    assert (np.abs(values - spread.centre) <= spread.size * (1 + 1e-9)).all()


@pytest.mark.parametrize("blocks", [0, 2])
def test_a_box_that_is_cleared_holds_no_singular_matrix(blocks):
    """Each matrix is scaled to be singular for one Δ of its box, so none may be cleared."""
    rng, size = np.random.default_rng(0), 3 + blocks
    left, right, noise = (
        rng.standard_normal((2000, *shape, 2)) @ [1, 1j]
        for shape in ((size, 1), (1, size), (size, size))
    )
    m = left @ right + 0.01 * noise
    slopes = 0.9 * np.exp(2j * np.pi * rng.random((2000, 3)))
    t = rng.choice([-1, 1], (2000, 2))[:, [0, 0, 1]]
    delta = np.zeros_like(m)
    delta[:, range(3), range(3)] = slopes * t + 0.1 * np.exp(2j * np.pi * rng.random((2000, 3)))
    if blocks:
        m[:, :3] *= 0.05
        m[:, :, :3] *= 0.3
        delta[:, 3:, 3:] = criteria.aligned_blocks(m[:, 3:, 3:], *np.zeros((2, 2), int))[0]
    values = np.linalg.eigvals(delta @ m)
    m /= values[np.arange(2000), np.abs(values).argmax(axis=1), None, None]
    scalars = criteria.BoxScalars(
        slopes, np.full((2000, 3), 0.1), np.array([[1, 1, 0], [0, 0, 1.0]])
    )
    test = criteria.gain_is_small if blocks else criteria.determinant_is_nonzero
    assert not test(m, scalars).any()
    assert test(0.7 * m, scalars).any()
