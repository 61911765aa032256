"""`ResponseBounds` against closed forms and simulation, on both paths."""

import pickle

import control as ct
import numpy as np
import pytest

import control_robfunc as rf
from control_robfunc import ResponseBounds
from tests.lti.step_oracles import lags, random_poles, random_system, simulated_extremes
from tests.specs.judging import explanation, s, slacks, uncertain_systems, verdicts, z


def extremes(system, values=None, **options):
    found = ResponseBounds(0, 1, **options).evaluate(system, values)
    return found["response_min"], found["response_max"]


def assert_turns_at(system, low, high, **options):
    """The extremes are these, and the verdict changes within a millionth of them."""
    hair = 1e-6 * max(abs(low), abs(high))
    np.testing.assert_allclose(extremes(system, **options), [low, high], 0, hair / 10)
    assert verdicts(ResponseBounds(low - hair, high + hair, **options), system)
    assert not verdicts(ResponseBounds(low + hair, None, **options), system)
    assert not verdicts(ResponseBounds(None, high - hair, **options), system)


@pytest.mark.parametrize("response", ["step", "impulse"])
@pytest.mark.parametrize("seed", range(20))
def test_random_systems_against_simulation(seed, response):
    system = random_system(seed)
    start, end = [(1e-3, np.inf), (2, np.inf), (0.5, 3)][seed % 3]
    horizon = min(end, 45 / -system.poles().real.max())
    low, high = simulated_extremes(system, response, start, horizon)
    assert_turns_at(system, low, high, response=response, start=start, end=end)


@pytest.mark.parametrize("response", ["step", "impulse"])
@pytest.mark.parametrize("seed", range(12))
def test_discrete_systems_against_python_control(seed, response):
    rng = np.random.default_rng(seed)
    den = np.append(np.poly(np.exp(random_poles(rng) * 0.5)).real, np.zeros(seed % 2))
    system = ct.tf(rng.normal(size=len(den) - seed % 3 // 2), den, 0.1)
    y = getattr(ct, f"{response}_response")(system, 0.1 * np.arange(600)).outputs
    first, last = [(0, 599), (3, 599), (1, 7), (0, 0)][seed % 4]
    window = {"start": 0.1 * first, "end": 0.1 * last if last < 599 else np.inf}
    y = y[first : last + 1]
    if y.any():
        assert_turns_at(system, y.min(), y.max(), response=response, **window)
    else:
        assert verdicts(ResponseBounds(0, 0, response=response, **window), system)


@pytest.mark.parametrize("gain", [1e-200, 1e-9, 1, 1e200])
@pytest.mark.parametrize("lag", [1e-9, 1, 1e6])
def test_response_that_ends_at_zero_in_any_units(gain, lag):
    assert_turns_at(gain * lag * s / (lag * s + 1) ** 2, 0, gain / np.e)
    assert_turns_at(gain / (lag * s + 1) ** 2, 0, gain / lag / np.e, response="impulse")


def test_bounds_that_are_touched_or_tended_to_are_met():
    for order in (1, 2, 7):
        assert verdicts(ResponseBounds(0, 1), lags([1] * order))
        assert verdicts(ResponseBounds(0, None, response="impulse"), lags(1 + np.arange(order)))
        assert not verdicts(ResponseBounds(0, 1 - 1e-8), lags([1] * order))
        assert not verdicts(ResponseBounds(1e-12, None, start=1, response="impulse"), lags([1]))
    assert verdicts(ResponseBounds(-1, 0), -1 / (s + 1))
    assert verdicts(ResponseBounds(0, 1 + np.exp(-np.pi / np.sqrt(3))), 1 / (s**2 + s + 1))
    assert not verdicts(ResponseBounds(0, 1), 1 / (s**2 + 1.9 * s + 1))
    assert verdicts(ResponseBounds(2, 2), ct.tf(2, 1))
    assert verdicts(ResponseBounds(0, 0), ct.tf(0, [1, 1]))
    assert verdicts(ResponseBounds(1, 1, start=0.3), 1 / z**3)
    assert verdicts(ResponseBounds(0, 0, end=0.299), 1 / z**3)
    assert not verdicts(ResponseBounds(0, 0, end=0.3), 1 / z**3)
    assert verdicts(ResponseBounds(0, 0, start=0.4, response="impulse"), 1 / z**3)


def test_late_bound_is_not_blurred_by_an_early_spike():
    system = 1e6 / (s + 1e6) - 1e-4 / (s + 1)
    assert_turns_at(system, -1e-4 / np.e, 0, response="impulse", start=1)
    assert not verdicts(ResponseBounds(0, None, response="impulse", start=1), system)


def test_feedthrough_makes_a_continuous_impulse_response_infinite():
    system, spec = (s + 2) / (s + 1), ResponseBounds(0, 5, response="impulse")
    assert not verdicts(spec, system)
    assert "infinite at time 0" in explanation(spec, system)
    assert extremes(system, response="impulse") == (0, np.inf)
    assert verdicts(ResponseBounds(0, None, response="impulse"), system)
    assert_turns_at(system, 0, np.exp(-0.5), response="impulse", start=0.5)


@pytest.mark.slow
@pytest.mark.parametrize("response", ["step", "impulse"])
@pytest.mark.parametrize("case", uncertain_systems())
def test_verdicts_and_slacks_agree_with_the_extremes(case, response):
    system = uncertain_systems()[case]()
    values, options = system.uncertainty.sample(24, rng=3), {"response": response, "start": 0.7}
    low, high = extremes(system, values, **options)
    lower, upper = np.nanquantile(low, 0.3) - 1e-4, np.nanquantile(high, 0.7) + 1e-4
    spec = ResponseBounds(lower, upper, **options)
    expected = np.minimum(low - lower, upper - high) / ((upper - lower) / 2)
    np.testing.assert_array_equal(verdicts(spec, system, values), expected > 0)
    np.testing.assert_allclose(slacks(spec, system, values), expected, rtol=1e-3, atol=1e-3)


def test_touched_bound_does_not_hide_the_slack_of_the_other():
    damping = np.linspace(0.2, 0.9, 8)
    system, values = 1 / (s**2 + 2 * rf.Parameter("d", 1, spread=1) * s + 1), {"d": damping}
    peak = 1 + np.exp(-np.pi * damping / np.sqrt(1 - damping**2))
    np.testing.assert_allclose(slacks(ResponseBounds(0, 1.2), system, values), 2 - peak / 0.6, 1e-6)
    np.testing.assert_allclose(slacks(ResponseBounds(upper=2), system, values), 1 - peak / 2, 1e-6)
    np.testing.assert_array_equal(slacks(ResponseBounds(lower=0), system, values), 1)
    below = slacks(ResponseBounds(lower=0, response="impulse"), system, values)
    np.testing.assert_allclose(below, 1 - peak, rtol=1e-3)


def test_corridor_over_several_channels_is_the_conjunction_of_its_parts():
    k = rf.Parameter("k", 1, percent=60)
    a = [[0, 1, 0], [-k, -0.7, 0], [0, 0, -2]]
    system = rf.ss(a, [[0, 0], [1, 0], [0, k]], [[1, 0, 0], [0, 1, 1]], np.zeros((2, 2)))
    values = system.uncertainty.sample(60, rng=0)
    parts = [
        ResponseBounds(0, 2.3, input=0, output=0),
        ResponseBounds(-0.1, 0.1, response="impulse", start=6, input=0, output=0),
        ResponseBounds(upper=0.75, input=1, output=1),
        rf.StepSpec(overshoot=36, input=0, output=0),
    ]
    each = np.array([part.holds(system, values) for part in parts])
    assert each.all(axis=0).any()
    assert not each.all(axis=1).any()
    corridor = parts[0] & parts[1] & parts[2] & parts[3]
    np.testing.assert_array_equal(verdicts(corridor, system, values), each.all(axis=0))
    least = np.min([slacks(part, system, values) for part in parts], axis=0)
    np.testing.assert_allclose(slacks(corridor, system, values), least, atol=1e-3)


def test_probability_against_a_closed_form():
    # The impulse response k exp(-t) is at most 1.2 / e from t = 1 on where δ ≤ 0.4.
    system = rf.Parameter("k", 1, percent=50) / (s + 1)
    spec, samples = ResponseBounds(upper=1.2 / np.e, response="impulse", start=1), 10_000
    result = rf.robustness_function(system, spec, 1, samples=samples, rng=0)
    assert result.probability(1) == pytest.approx(0.7, abs=4 * np.sqrt(0.21 / samples))
    assert "at time 1, above the upper bound of 0.441455" in result.smallest_failure.reason


def test_unstable_sample_fails_even_in_a_finite_window():
    system, spec = 1 / (s + rf.Parameter("a", 1, spread=2)), ResponseBounds(0, 9, end=1)
    assert verdicts(spec, system, {"a": [1, -1]}).tolist() == [True, False]
    np.testing.assert_allclose(extremes(system, {"a": [1, -1]}, end=1)[1], [1 - 1 / np.e, np.nan])


def test_explanation_gives_the_value_and_the_time():
    assert explanation(ResponseBounds(0.5, 1.1, output=0), 1 / (s**2 + s + 1)) == (
        "step response to output 0 is 0 at time 0, below the lower bound of 0.5; "
        "step response to output 0 is 1.16303 at time 3.6276, above the upper bound of 1.1"
    )
    assert "tends to 2, above" in explanation(ResponseBounds(0, 1), 2 / (s + 1))
    spec = ResponseBounds(upper=9, response="impulse")
    assert "is 10 at time 0.3, above the upper bound of 9" in explanation(spec, 1 / z**3)


def test_labels_equality_and_repr():
    spec = ResponseBounds(-np.inf, 1, response="impulse", start=15, output="y")
    assert repr(spec) == "ResponseBounds(None, 1.0, response='impulse', start=15.0, output='y')"
    assert list(spec.requirements()) == ["impulse response to output 'y' ≤ 1 from t = 15"]
    assert len({spec, pickle.loads(pickle.dumps(spec))}) == 1


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({}, ValueError, "no bound"),
        ({"lower": 2, "upper": 1}, ValueError, "lower = 2 is above upper = 1"),
        ({"lower": np.inf}, ValueError, "lower must be finite"),
        ({"upper": np.nan}, ValueError, "upper must be a number"),
        ({"upper": [1, 2]}, TypeError, "upper must be a real number"),
        ({"upper": 1, "start": -1}, ValueError, "0 <= start <= end"),
        ({"upper": 1, "start": 2, "end": 1}, ValueError, "start = 2 and end = 1"),
        ({"upper": 1, "response": "ramp"}, ValueError, "'step', 'impulse'; got 'ramp'"),
        ({"upper": 1, "start": 0.11, "end": 0.19}, ValueError, "no sample lies between"),
        ({"upper": 1, "output": "y"}, ValueError, "unknown output 'y'"),
    ],
)
def test_bad_arguments(arguments, error, message):
    with pytest.raises(error, match=message):
        ResponseBounds(**arguments).holds(1 / z)
