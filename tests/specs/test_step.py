"""`StepSpec`: its verdicts on both paths, its explanations and its errors."""

import pickle

import control as ct
import numpy as np
import pytest

import control_robfunc as rf
from control_robfunc.lti.step.modes import responses_of
from control_robfunc.screens.screen import Workload
from control_robfunc.specs import responses
from control_robfunc.systems.system import as_model
from tests.benchmarks.families import ladder
from tests.cases import PAPER, de_gaston_safonov
from tests.lti.step_oracles import LIMIT_KEYS, random_system, resonances
from tests.specs.judging import explanation, slacks, uncertain_systems, verdicts

s = ct.tf("s")
z = ct.tf([1, 0], 1, 0.1)
EXAMPLE = PAPER["de_gaston_safonov"]


@pytest.mark.parametrize("measure", ["radial", "ball"])
def test_curve_of_the_paper(measure):
    curve, samples = EXAMPLE["step"], 40_000
    result = rf.robustness_function(
        de_gaston_safonov(),
        rf.StepSpec(**EXAMPLE["step_limits"]),
        grid=curve["radius"],
        samples=samples,
        sampling=measure,
        rng=1,
    )
    expected = np.array(curve[measure])
    sigma = np.sqrt(expected * (1 - expected) * (1 / samples + 1 / curve["samples_per_value"]))
    assert np.all(np.abs(result.probability(measure=measure) - expected) <= 4 * sigma)
    assert "settling_time is" in result.smallest_failure.reason


def test_default_method_agrees_with_reference_up_to_instability():
    spec = rf.StepSpec(rise_time=0.19, settling_time=60, overshoot=85, undershoot=0)
    runs = [
        rf.robustness_function(de_gaston_safonov(), spec, 6, samples=2000, rng=2, method=method)
        for method in ("auto", "reference")
    ]
    np.testing.assert_array_equal(runs[0].successes, runs[1].successes)
    assert 0.1 < runs[0].probability(6) < 0.9


@pytest.mark.slow
@pytest.mark.parametrize("case", uncertain_systems())
def test_verdicts_agree_with_step_info(case):
    system = uncertain_systems()[case]()
    values = system.uncertainty.sample(40, rng=3)
    info = rf.step_info(system, values)
    measured = {name: info[key] for name, key in LIMIT_KEYS.items()}
    measured["steady_state_error"] = np.abs(info["SteadyStateValue"] - 1)
    limits = {name: np.nanmedian(column) * (1 + 1e-6) + 1e-5 for name, column in measured.items()}
    met = {name: measured[name] <= limit for name, limit in limits.items()}
    for name, limit in limits.items():
        np.testing.assert_array_equal(
            verdicts(rf.StepSpec(**{name: limit}), system, values), met[name], err_msg=name
        )
    together = verdicts(rf.StepSpec(**limits), system, values)
    np.testing.assert_array_equal(together, np.all(list(met.values()), axis=0))

    for name, column in rf.StepSpec(**limits).evaluate(system, values).items():
        np.testing.assert_array_equal(column, measured[name], err_msg=name)
    each = {name: slacks(rf.StepSpec(**{name: limits[name]}), system, values) for name in limits}
    for name, slack in each.items():
        clear = np.abs(slack) > 1e-3
        np.testing.assert_array_equal((slack > 0)[clear], met[name][clear], err_msg=name)
        if not name.endswith("time"):
            expected = 1 - measured[name] / limits[name]
            np.testing.assert_allclose(np.minimum(slack, 1), expected, 2e-3, 2e-3, err_msg=name)
    least = np.min(list(each.values()), axis=0)
    np.testing.assert_allclose(slacks(rf.StepSpec(**limits), system, values), least, 2e-3, 2e-3)


def test_slack_of_the_times_against_a_first_order_lag():
    rates = np.linspace(0.5, 2, 9)
    system, values = rf.feedback(rf.Parameter("a", 1, spread=1) / s), {"a": rates}
    expected = 1 - np.exp(-4 * rates) / 0.02
    np.testing.assert_allclose(slacks(rf.StepSpec(settling_time=4), system, values), expected, 1e-6)
    # A limit of zero that is met must not hide the others.
    spec, expected = rf.StepSpec(rise_time=2, overshoot=0), 1 - 9 * np.exp(-2 * rates)
    np.testing.assert_allclose(slacks(spec, system, values), expected, atol=1e-4)


def test_slack_is_continuous_where_the_settling_time_jumps():
    system = 1 / (s**2 + rf.Parameter("c", 1, spread=1) * s + 1)
    spec, values = rf.StepSpec(settling_time=7), {"c": np.linspace(0.9, 1.3, 201)}
    assert np.abs(np.diff(spec.evaluate(system, values)["settling_time"])).max() > 1
    slack = slacks(spec, system, values)
    assert slack[0] < 0 < slack[-1]
    assert np.abs(np.diff(slack)).max() < 0.03


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(20))
def test_verdict_turns_at_the_measured_value(seed):
    system = random_system(seed)
    info = rf.step_info(system)
    for name, key in LIMIT_KEYS.items():
        assert verdicts(rf.StepSpec(**{name: info[key] * (1 + 1e-7)}), system)
        if info[key] > 0.1:
            assert not verdicts(rf.StepSpec(**{name: info[key] * (1 - 1e-5)}), system)


def test_limits_of_zero_and_ties_are_met():
    assert verdicts(rf.StepSpec(overshoot=0, undershoot=0, steady_state_error=0), 1 / (s + 1) ** 3)
    assert not verdicts(rf.StepSpec(overshoot=0), 1 / (s**2 + 1.9 * s + 1))
    assert verdicts(rf.StepSpec(rise_time=0, settling_time=0, overshoot=0), ct.tf(-2, 1))
    assert verdicts(rf.StepSpec(settling_time=0.3), 1 / z**3)
    assert not verdicts(rf.StepSpec(settling_time=0.299), 1 / z**3)


def test_options_change_the_verdict():
    lag = 1 / (s + 1)
    assert verdicts(rf.StepSpec(rise_time=0.7, rise_limits=(0, 0.5)), lag)
    assert not verdicts(rf.StepSpec(rise_time=0.69, rise_limits=(0, 0.5)), lag)
    assert not verdicts(rf.StepSpec(rise_time=1e3, rise_limits=(0, 1)), lag)
    assert verdicts(rf.StepSpec(settling_time=3, settling_threshold=0.05), lag)
    assert not verdicts(rf.StepSpec(settling_time=3), lag)


def test_late_excursion_is_not_missed():
    # The response sits inside the band for a hundred time constants before it leaves again.
    system = 1 / (s + 1) + 0.06 * 1e-4 * s / (s + 1e-4) ** 2
    assert not verdicts(rf.StepSpec(settling_time=1e3), system)
    assert verdicts(rf.StepSpec(settling_time=2e4), system)


def test_unstable_ill_posed_and_zero_gain_samples_fail():
    closed = ct.ss(-1, [[1, 1]], [[1], [1]], [[0.5, 0], [0, 0]])
    system = rf.UncertainSystem(closed, [rf.RealScalar(name="q")])
    spec = rf.StepSpec(overshoot=10)
    assert verdicts(spec, system, {"q": [0, 1, 2]}).tolist() == [True, False, False]
    assert "not stable" in explanation(spec, system, {"q": 1})
    assert "ill-posed" in explanation(spec, system, {"q": 2})

    system = (s + rf.Parameter("zero", 1, spread=1)) / (s + 1) ** 2
    assert verdicts(spec, system, {"zero": [1, 0]}).tolist() == [True, False]
    assert "final value is zero" in explanation(spec, system, {"zero": 0})
    assert verdicts(rf.StepSpec(steady_state_error=1), system, {"zero": 0})


def test_what_cannot_be_proved_fails_and_says_so():
    system, spec = resonances([1, 2], 1e-9), rf.StepSpec(overshoot=80)
    assert not verdicts(spec, system)
    assert "could not be shown" in explanation(spec, system)
    assert verdicts(spec, resonances([1, 2], 1e-4))


def test_explanation_names_each_broken_limit_with_its_value():
    spec = rf.StepSpec(rise_time=2, settling_time=10, steady_state_error=0.5)
    assert explanation(spec, 2 / (s + 1)) == (
        "rise_time is 2.19722, above the limit of 2; "
        "steady_state_error is 1, above the limit of 0.5"
    )
    close = explanation(rf.StepSpec(overshoot=16.303351), 1 / (s**2 + s + 1))
    assert close == "overshoot is 16.303353%, above the limit of 16.303351%"


def test_requirements_equality_and_repr():
    spec = rf.StepSpec(overshoot=70, rise_time=0.25, rise_limits=[0.1, 0.9])
    assert spec.requirements() == {
        "rise_time ≤ 0.25": rf.StepSpec(rise_time=0.25),
        "overshoot ≤ 70": rf.StepSpec(overshoot=70),
    }
    assert repr(spec) == "StepSpec(rise_time=0.25, overshoot=70.0)"
    assert len({spec, pickle.loads(pickle.dumps(spec))}) == 1
    assert (spec & rf.StepSpec(undershoot=1)).parts().count(rf.Stable()) == 1
    assert list(rf.StepSpec(overshoot=5, output="y").requirements()) == [
        "overshoot ≤ 5 to output 'y'"
    ]


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({}, ValueError, "no limit.*rise_time"),
        ({"overshoot": -1}, ValueError, "overshoot.*negative, got -1"),
        ({"rise_time": np.nan}, ValueError, "rise_time must be finite"),
        ({"rise_time": "1"}, TypeError, "rise_time must be a real number"),
        ({"rise_time": 1, "rise_limits": (10, 90)}, ValueError, "rise_limits must be fractions"),
        ({"rise_time": 1, "rise_limits": 0.9}, TypeError, "rise_limits must be a pair"),
        ({"rise_time": 1, "settling_threshold": 2}, ValueError, "between 0 and 1"),
        ({"rise_time": 1, "input": [0, 1]}, TypeError, "one index or signal name"),
    ],
)
def test_bad_arguments(arguments, error, message):
    with pytest.raises(error, match=message):
        rf.StepSpec(**arguments)


def test_systems_that_have_no_step_response_to_limit():
    spec, square = rf.StepSpec(overshoot=10), ct.ss(-1, [[1, 1]], [[1], [1]], 0)
    with pytest.raises(ValueError, match=r"MIMO.*'u\[0\]', 'u\[1\]'"):
        spec.holds(square)
    with pytest.raises(ValueError, match="no input and output left outside"):
        spec.holds(rf.UncertainSystem(square, [rf.RealBlock(2, 2)]))
    with pytest.raises(ValueError, match=r"complex block 'c'.*DynamicBlock"):
        spec.holds(rf.UncertainSystem(square, [rf.ComplexScalar(name="c")]))
    with pytest.raises(ValueError, match="nominal step response is zero, and overshoot"):
        spec.holds(1 - ct.feedback(ct.ss(0.3 / (s * (0.7 * s + 1)))))


def test_nominal_system_that_misses_a_limit_is_refused_with_the_value():
    with pytest.raises(ValueError, match=r"nominal.*overshoot is 46\.7915%.*40%"):
        rf.robustness_function(de_gaston_safonov(), rf.StepSpec(overshoot=40), 1)


@pytest.mark.parametrize("discrete", [False, True])
def test_tiny_late_overshoot_of_a_stiff_system(discrete):
    # The compiled bound on the error is above these overshoots, which are about q² / 2.
    rate, sizes = 2.0**-12, np.array([0, 3e-4, 1e-3, 3e-3, 0.1])
    q, slow = rf.Parameter("q", 0, spread=1), np.array([-rate, -2 * rate, -1]) + discrete
    system = rf.ss(
        np.diag(slow), [[rate], [2 * rate], [1]], [[-q, 0.5 + q, 0.5]], [[0]], int(discrete)
    )
    limit = rf.StepSpec(overshoot=0)
    assert verdicts(limit, system, {"q": sizes}).tolist() == [True, True, False, False, False]


@pytest.mark.parametrize("error", [0, 1e-7, 1])
def test_answers_do_not_depend_on_the_width_of_the_bounds(monkeypatch, error):
    def blurred(*arguments):
        own = responses_of(*arguments)
        return own._replace(errors=own.errors + error)

    monkeypatch.setattr(responses, "responses_of", blurred)
    system = ladder(15, 6)
    values = system.uncertainty.sample(80, radius=3, rng=0)
    info = rf.step_info(system, values, output="y")
    names = "rise_time", "settling_time", "overshoot"
    limits = {name: np.median(info[LIMIT_KEYS[name]]) for name in names}
    spec = rf.StepSpec(**limits, output="y")
    assert 0 < verdicts(spec, system, values).mean() < 1
    for name, column in spec.evaluate(system, values).items():
        np.testing.assert_allclose(column, info[LIMIT_KEYS[name]], rtol=1e-6)


@pytest.mark.parametrize("dt", [0, 0.1])
def test_a_fading_error_decides_a_limit_far_below_it(monkeypatch, dt):
    # The transient q x - (1 + q) x², with x = exp(-t), peaks at q² / (4 + 4q) if q > 0. A verdict
    # must tell that from 1e-7, with an error bound of 1e-6 and no other expansion to turn to.
    def blurred(*arguments):
        own = responses_of(*arguments)
        return own._replace(errors=own.errors + 1e-6)

    q, poles = rf.Parameter("q", 0, spread=1), np.array([-1.0, -2.0])
    rates = np.expm1(dt * poles) if dt else poles
    system = rf.ss(np.diag(rates + bool(dt)), rates[:, None], [[q, -1 - q]], 0, dt)
    batch, _ = as_model(system).batch_of({"q": [-0.5, -1e-3, 0, 3e-4, 1e-3, 0.1]})
    judge = rf.StepSpec(overshoot=0).judge(batch.model, Workload(1, 1000))
    monkeypatch.setattr("control_robfunc.lti.step.modes.responses_of", blurred)
    monkeypatch.setattr(responses, "lapack_responses", None)
    assert judge.passes(batch).tolist() == [True, True, True, True, False, False]
