"""A Padé approximation never decides silently, and a good one gets no warning."""

import pickle
import warnings

import control as ct
import numpy as np
import pytest

import control_robfunc as rf

s = ct.tf("s")
k = rf.Parameter("k", 1, percent=10)
REMEDY = r"Padé approximation of the delay.*order=None"


def resonant(order=3):
    """With the true delay a pole is near 0.061 + 9.91j, and it is unstable for every k."""
    return rf.feedback(k * (0.3 / s + 0.4 * s / (s**2 + 0.2 * s + 100)) * rf.delay(1, order=order))


def diagram():
    parts = [
        rf.tf(k * 0.4 * np.array([1, 0]), [1, 0.2, 100], inputs="v", outputs="y"),
        rf.series(rf.delay(1), inputs="e", outputs="v"),
        ct.summing_junction(["r", "-y"], "e"),
    ]
    return rf.interconnect(parts, inputs="r", outputs="y")


@pytest.mark.parametrize(
    "system",
    [
        resonant,
        diagram,
        lambda: resonant(None).pade(3),
        lambda: resonant().fix(k=1.05),
        lambda: rf.append(resonant(), 2)[0, 0],
        lambda: pickle.loads(pickle.dumps(resonant())),
        lambda: rf.feedback(rf.c2d(0.4 * s / (s**2 + 0.2 * s + 100) * rf.delay(1), 0.02)),
        lambda: rf.c2d(resonant(), 0.01, "tustin"),
    ],
)
def test_a_changed_verdict_warns_however_the_loop_was_built(system):
    with pytest.warns(UserWarning, match=REMEDY):
        assert rf.Stable().holds(system())


def test_a_changed_metric_warns_with_both_values():
    lag = rf.delay(94) / (12 * s + 1)  # It rises in 12 ln 9 = 26.37.
    with pytest.warns(UserWarning, match="rise time is 26.37, and not 116"):
        rf.step_info(lag)
    for ask in (rf.StepSpec(rise_time=200).evaluate, rf.StepSpec(rise_time=200).holds):
        with pytest.warns(UserWarning, match="rise time is 26.37"):
            ask(lag)


def test_a_function_of_the_system_is_checked_against_a_higher_order():
    with pytest.warns(UserWarning, match="with order 10"):
        rf.Predicate(lambda system: system.poles().real.max() < 0).holds(resonant())


@pytest.mark.parametrize(
    ("analyse", "is_withheld"),
    [
        (rf.deterministic_margin, lambda x: x.lower == 0 and not x.converged),
        (lambda x: rf.verify(x, rf.Stable(), risk=0.1), lambda x: "undecided" in str(x)),
        (lambda x: rf.failure_probability(x, time_limit=1), lambda x: not x.converged),
        (rf.risk_bounds, lambda x: (x.low, x.high) == (0, 1)),
        (rf.worst_case_gain, lambda x: x.bound == np.inf and not x.converged),
        (rf.mu_response, lambda x: x.peak[1] == np.inf),
        (lambda x: rf.monte_carlo(x, rf.Stable(), 20), lambda x: "true delay" in str(x)),
        (
            lambda x: rf.robustness_function(x, None, 1, samples=20),
            lambda x: "true delay" in str(x),
        ),
    ],
)
def test_every_analysis_warns_and_proves_nothing(analyse, is_withheld):
    with pytest.warns(UserWarning, match=REMEDY):
        assert is_withheld(analyse(resonant()))


def test_a_margin_is_withheld_when_the_true_boundary_lies_elsewhere():
    # k / s is stable while k t < π / 2, and with order 1 while k t < 2.
    with pytest.warns(UserWarning, match=REMEDY):
        assert rf.deterministic_margin(rf.feedback(k / s * rf.delay(1, order=1))).lower == 0


@pytest.mark.slow
def test_a_good_approximation_gets_no_warning_and_its_proof_names_it():
    lag = rf.Parameter("lag", 0.1, bounds=(0, 0.2))
    plant = k / (s * (s + 1)) * rf.delay(lag)
    spec = rf.StepSpec(overshoot=40) & rf.LoopMargins(gain_db=6, phase_deg=30)
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        for own in (plant, rf.c2d(plant, 0.05)):
            loop = rf.feedback(own * rf.AnalysisPoint("u"))
            assert spec.holds(loop, {"lag": [0, 0.1, 0.2]}).all()
            rf.step_info(loop)
            rf.monte_carlo(loop, spec, 20, rng=0)
        margin = rf.deterministic_margin(rf.feedback(k / s * rf.delay(1)))
    assert margin.converged
    assert margin.upper == pytest.approx(10 * (np.pi / 2 - 1), rel=0.01)
    assert "Padé approximation of order 3" in str(margin)
