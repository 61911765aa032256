import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import control_robfunc as rf
from tests.systems.helpers import assert_same, repeats, s

LAG = rf.Parameter("lag", 0.1, bounds=(0, 0.3))


@pytest.mark.parametrize("order", range(1, 11))
@pytest.mark.parametrize("time", [2e-9, 0.3, 7200])
def test_it_is_the_approximation_of_python_control_at_any_scale(order, time):
    points = 1j * np.array([0, 0.1, 1, 10, 100]) / time
    num, den = ct.pade(1.2, order)
    wanted = np.polyval(num, points * time) / np.polyval(den, points * time)
    uncertain = rf.delay(rf.Parameter("t", time, percent=50), order=order)
    assert repeats(uncertain) == {"t": order}
    for sample in (
        uncertain.substitute({"t": 1.2 * time}),
        rf.delay(1.2 * time, order=order).nominal,
    ):
        assert_allclose(sample(points), wanted, rtol=1e-11)
        assert rf.Stable().holds(sample)


def test_the_time_may_be_a_quantity():
    length, head = rf.Parameter("length", 10, percent=10), rf.Parameter("head", 4, percent=50)
    sample = rf.delay(length / np.sqrt(head)).substitute({"length": 9, "head": 2.25})
    assert_same(sample, ct.tf(*ct.pade(6, 3)))


@pytest.mark.parametrize(
    "sampled", [lambda x: x, lambda x: ct.c2d(x, 0.05), lambda x: ct.c2d(x, 0.05, "tustin")]
)
@pytest.mark.parametrize("lag", [LAG, rf.Parameter("lag", 1e-2, percent=100)])
def test_zero_is_no_delay_and_less_is_ill_posed(sampled, lag):
    loop = rf.feedback(sampled(3 / (s + 1) * rf.delay(lag)))
    wanted = ct.feedback(sampled(ct.ss(3 / (s + 1))))
    assert loop.substitute({"lag": 0})(0.5 + 1j) == pytest.approx(wanted(0.5 + 1j), rel=1e-8)
    assert rf.Stable().holds(loop, {"lag": [0, -1e-9, -0.05]}).tolist() == [True, False, False]
    with pytest.raises(ValueError, match="the delay of 'lag' is negative"):
        loop.poles({"lag": -0.01})


def test_a_negative_delay_fails_even_where_its_formula_is_stable():
    # The pole is at 2 (k + 1) / (τ (k - 1)), so a negative τ would be stable for |k| > 1.
    gain, lag = rf.Parameter("k", 0.1, spread=0.5), rf.Parameter("lag", 1, spread=0.5)
    loop = rf.feedback(gain * rf.delay(lag, order=1))
    truth = rf.Indicator(lambda x: (abs(x["k"]) < 1) & (x["lag"] > 0), vectorized=True)
    runs = [
        rf.robustness_function(loop, spec, 5, min_radius=1, samples=5000, rng=0).probability()
        for spec in (rf.Stable(), truth)
    ]
    assert np.array_equal(*runs)


def test_the_delay_margin_of_a_first_order_lag_is_proved():
    crossover = np.sqrt(5**2 - 1)
    critical = (np.pi - np.arctan(crossover)) / crossover
    lag = rf.Parameter("lag", 0.25, spread=0.05)
    margin = rf.deterministic_margin(
        rf.feedback(5 / (s + 1) * rf.delay(lag, order=5)), time_limit=60
    )
    assert margin.lower == pytest.approx((critical - 0.25) / 0.05, rel=0.01)
    assert margin.upper == pytest.approx((critical - 0.25) / 0.05, rel=0.01)


def test_a_range_from_zero_has_a_margin_of_one():
    margin = rf.deterministic_margin(rf.feedback(2 / (s + 1) * rf.delay(LAG)), time_limit=60)
    assert 0.98 <= margin.lower <= 1 <= margin.upper <= 1.02


def test_a_run_warns_of_a_failure_that_the_approximation_has_moved():
    loop = rf.feedback(rf.Parameter("k", 1, percent=50) / s * rf.delay(1, order=1))
    with pytest.warns(UserWarning, match="with the true delay at"):
        rf.robustness_function(loop, None, 3, min_radius=1, samples=200, rng=0)


def test_no_delay_is_a_gain_of_one():
    assert_same((rf.delay(0) / (s + 1)).nominal, 1 / (s + 1))


@pytest.mark.parametrize(
    ("time", "order", "error", "message"),
    [
        (-1, 3, ValueError, "negative"),
        (np.nan, 3, ValueError, "finite"),
        (rf.Parameter("t", 0, spread=1), 3, ValueError, "must be positive"),
        (1, 11, ValueError, "limit is 10"),
        (1, 0, ValueError, "at least 1"),
        (1 / s, 3, TypeError, "depends on s"),
        (rf.ComplexScalar() + 1, 3, TypeError, "complex"),
    ],
)
def test_bad_delays(time, order, error, message):
    with pytest.raises(error, match=message):
        rf.delay(time, order=order)


@pytest.mark.parametrize("method", [None, "zoh", "backward_diff"])
def test_a_delay_that_is_clipped_at_zero_is_no_delay_there(method):
    def sampled(system):
        return ct.c2d(system, 0.1, method) if method else system

    late = rf.delay(np.maximum(rf.Parameter("lag", 0.1, percent=150), 0)) / (s + 1)
    for sample in sampled(late).substitute({"lag": [-0.04, 0]}):
        assert_allclose(sample(0.5j), sampled(1 / (s + 1))(0.5j), rtol=1e-5)
    assert rf.Stable().holds(rf.feedback(sampled(late)), {"lag": -0.04})


@pytest.mark.slow
@pytest.mark.parametrize("rule", [{"method": "backward_diff"}, {"method": "gbt", "alpha": 0.7}])
@pytest.mark.parametrize("shape", [lambda x: x, np.sinh], ids=["parameter", "quantity"])
def test_no_proof_passes_on_to_a_negative_delay(rule, shape):
    late = rf.delay(shape(rf.Parameter("lag", 0.02, percent=100)), order=1)
    margin = rf.deterministic_margin(rf.feedback(rf.c2d(late / (s + 1), 0.1, **rule)))
    assert 0.98 < margin.lower <= 1
    assert margin.upper == pytest.approx(1, rel=0.01)
