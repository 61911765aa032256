"""Time responses with exact delays, against closed forms and a plain method of steps."""

import math
from itertools import pairwise

import control as ct
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import control_robfunc as rf

s = ct.tf("s")


def exact(time):
    return rf.delay(time, order=None)


def value_at(system, time, **options):
    bounds = rf.ResponseBounds(upper=1e9, start=time, end=time, **options)
    return bounds.evaluate(system)["response_max"]


def by_steps(a, b, c, lags, end):
    """x' = a x + Σ b[k] (1 - c x(t - lags[k])) from lags[k] on, one shortest delay at a time."""
    sums = {i * lags[0] + j * lags[-1] for i in range(60) for j in range(60)}
    knots, pieces = np.unique(np.round([t for t in sums if t < end] + [end], 12)), []

    def state(t):
        if t <= 0:
            return np.zeros(len(a))
        return pieces[min(np.searchsorted(knots, t) - 1, len(pieces) - 1)](t)

    for start, stop in pairwise(knots):
        active = [(own, lag) for own, lag in zip(b, lags, strict=True) if start >= lag - 1e-9]

        def rate(t, x, active=active):
            return a @ x + sum(own * (1 - c @ state(t - lag)) for own, lag in active)

        options = {"rtol": 1e-9, "atol": 1e-11, "dense_output": True}
        pieces.append(solve_ivp(rate, (start, stop), state(start), "DOP853", **options).sol)
    return lambda t: c @ state(t)


def test_a_lag_behind_a_long_delay_has_the_metrics_of_the_lag():
    info = rf.step_info(exact(94) / (12 * s + 1))
    assert info["RiseTime"] == pytest.approx(12 * math.log(9), rel=1e-6)
    assert info["SettlingTime"] == pytest.approx(94 + 12 * math.log(50), rel=1e-6)
    assert (info["Overshoot"], info["Undershoot"], info["PeakTime"]) == (0, 0, math.inf)


def test_an_integrator_in_a_loop_is_a_sum_of_powers():
    loop = rf.feedback(exact(1) / s)
    for t in (0.5, 1.5, 3.0, 7.3, 12.9):
        step = -sum((k - t) ** k / math.factorial(k) for k in range(1, math.ceil(t)))
        impulse = sum((k - t) ** (k - 1) / math.factorial(k - 1) for k in range(1, math.ceil(t)))
        assert value_at(loop, t) == pytest.approx(step, abs=1e-6)
        assert value_at(loop, t, response="impulse") == pytest.approx(impulse, abs=1e-6)
    info = rf.step_info(loop)
    assert [info[key] for key in ("RiseTime", "Overshoot", "PeakTime")] == pytest.approx(
        [0.8, 50, 3]
    )


def test_jumps_recur_around_a_neutral_loop():
    loop = rf.feedback(0.5 * exact(2))  # It takes the values (1 - (-1/2)^k) / 3 from t = 2k on.
    info = rf.step_info(loop)
    expected = {"RiseTime": 0, "Overshoot": 50, "PeakTime": 2, "SettlingTime": 12}
    assert {key: info[key] for key in expected} == pytest.approx(expected)
    spikes = rf.ResponseBounds(-1, 1, response="impulse")
    assert spikes.evaluate(loop) == {"response_min": -math.inf, "response_max": math.inf}
    assert rf.ResponseBounds(0, 0, response="impulse", start=2.1, end=3.9).holds(loop)


def test_a_moving_average_is_a_ramp_that_arrives():
    info = rf.step_info((1 - exact(2)) / s)
    expected = {"RiseTime": 1.6, "SettlingTime": 1.96, "PeakTime": 2, "SteadyStateValue": 2}
    assert {key: info[key] for key in expected} == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(4))
def test_two_state_delays_agree_with_a_plain_method_of_steps(seed):
    rng = np.random.default_rng(seed)
    a = rng.standard_normal((3, 3))
    a -= (np.linalg.eigvals(a).real.max() + 0.7) * np.eye(3)
    b, c, lags = 0.15 * rng.standard_normal((2, 3)), rng.standard_normal(3), rng.uniform(0.8, 2, 2)
    delays = rf.append(*map(exact, lags)) * np.ones((2, 1))
    loop = rf.feedback(ct.ss(a, b.T, c, 0) * delays)
    expected, times = by_steps(a, b, c, lags, 6.0), np.linspace(0.5, 6, 7)
    assert [value_at(loop, t) for t in times] == pytest.approx([*map(expected, times)], abs=1e-6)


@pytest.mark.parametrize(("lag", "fast"), [(1e-4, 1.0), (1e-3, 1e-6), (0.05, 1e-4)])
def test_short_delays_and_fast_poles_agree_with_a_high_order_approximation(lag, fast):
    """The approximation undershoots, by 3e-4% at most."""
    loop = rf.feedback(0.8 * exact(lag) / (s * (s + 1) * (fast * s + 1)))
    assert rf.step_info(loop) == pytest.approx(rf.step_info(loop.pade(6)), rel=1e-5, abs=1e-3)


def test_a_narrow_pulse_is_not_stepped_over():
    pulse = 1000 * s / (s + 1000) ** 2 * exact(50) * exact(7)  # 1000 t exp(-1000 t) peaks at 1/e.
    assert rf.ResponseBounds(0, 1).evaluate(pulse)["response_max"] == pytest.approx(1 / math.e)


def test_one_channel_of_a_process_with_several_dead_times():
    process = rf.append(exact(1) / (s + 1), -2 * exact(3) / (5 * s + 1)) * np.array(
        [[1, 0], [1, 1]]
    )
    info = rf.step_info(process, input=0, output=1)
    assert info["SettlingTime"] == pytest.approx(3 + 5 * math.log(50), rel=1e-6)
    assert info["SteadyStateValue"] == pytest.approx(-2)


def test_a_batch_has_its_own_delays_and_fails_where_unstable_or_negative():
    # The overshoot of k / s is zero up to k t = 1 / e, and 50% at k t = 1.
    loop = rf.feedback(exact(rf.Parameter("lag", 0.5, bounds=(0, 1))) / s)
    lags = {"lag": [0, 0.36, 1, 1.6, -0.1]}
    overshoots = rf.StepSpec(overshoot=0).evaluate(loop, lags)["overshoot"]
    assert overshoots == pytest.approx([0, 0, 50, math.nan, math.nan], nan_ok=True, abs=1e-4)
    assert rf.StepSpec(overshoot=0).holds(loop, lags).tolist() == [True, True, False, False, False]


def test_a_search_finds_the_delay_at_which_the_overshoot_is_too_large():
    loop = rf.feedback(exact(rf.Parameter("lag", 0.8, spread=0.1)) / s)
    spec = rf.StepSpec(overshoot=50) & rf.ResponseBounds(lower=0)
    run = rf.robustness_function(loop, spec, 3, samples=100, rng=0, progress=False)
    assert run.smallest_failure.radius == pytest.approx(2, rel=0.05)
    assert "above the limit of 50%" in str(run)


def test_the_picture_shows_nothing_before_the_delay():
    loop = rf.feedback(exact(1) * rf.Parameter("k", 0.5, percent=10) / s)
    (nominal,) = [
        x for x in loop.plot_steps(samples=3).axes[0, 0].lines if x.get_label() == "nominal"
    ]
    time, values = nominal.get_data()
    assert values[time < 2] == pytest.approx(0.5 * np.maximum(time[time < 2] - 1, 0), abs=1e-9)


def test_errors_name_the_cause():
    data = rf.measured(ct.frd(1 / (s + 1), np.geomspace(0.01, 100, 50)))
    with pytest.raises(ValueError, match="step response needs a state matrix"):
        rf.step_info(data)
    with pytest.raises(ValueError, match="frequency domain only"):
        rf.ResponseBounds(0, 1).holds(data)
    with pytest.raises(ValueError, match="final value of the nominal step response is zero"):
        rf.StepSpec(overshoot=5).holds(rf.feedback(exact(1) / (s + 1), 0.3 / s))
    with pytest.raises(ValueError, match="has not come to rest"):
        rf.step_info(exact(1) / (s**2 + 1e-6 * s + 1))
