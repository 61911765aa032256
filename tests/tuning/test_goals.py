"""Tuning over conditions, for a figure and for the worst case, against closed forms."""

import control as ct
import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import ndtr, ndtri

import control_robfunc as rf
from tests.tuning import problems

s = ct.tf("s")
UNHURRIED = {"time_limit": np.inf, "rng": 0}
pytestmark = pytest.mark.slow


def test_the_largest_gain_at_a_risk_of_one_in_a_million(tmp_path):
    options = {"goal": "risk", "risk": 1e-6, "distribution": "normal", **UNHURRIED}
    tuned = rf.tune(problems.cubic_lag, {"k": (1, 10)}, maximize="k", **options)
    best = 8 / (1 - 0.05 * ndtri(1e-6))
    assert 0.98 * best < tuned.values["k"] <= best
    assert tuned.after.passed
    assert tuned.converged
    tuned.save(tmp_path / "tuned.json")
    assert str(rf.load(tmp_path / "tuned.json")) == str(tuned)


def test_a_gain_schedule_with_a_risk_for_each_requirement():
    """k g / (s + 1)³ has 6 dB while k g ≤ 4.0095, and g is uniform to ±20% around 1 or 2."""
    gains = {"low": rf.Parameter("g", 1, percent=20), "high": rf.Parameter("g", 2, percent=20)}
    plants = {key: g * ct.tf(1, [1, 3, 3, 1]) * rf.AnalysisPoint("u") for key, g in gains.items()}
    sheet = {"stable": rf.Stable(), "margin": rf.LoopMargins(gain_db=6)}
    tuned = rf.tune(
        lambda k: {key: rf.feedback(plant * k) for key, plant in plants.items()},
        {"k": (0.5, 5)},
        sheet,
        goal="risk",
        maximize="k",
        risk={"stable": 1e-6, "margin": 0.1},
        **UNHURRIED,
    )
    best = 8 / 10**0.3 / (2.4 - 0.1 * 0.8)
    assert 0.98 * best < tuned.values["k"] <= best
    assert tuned.after["high", "margin"].passed
    assert list(tuned.requirements) == list(sheet)


def test_of_several_conditions_the_largest_risk_is_made_least():
    """The poles are p - k and 3p + k - 8, whose risks are equal at k = 2."""
    p = rf.Parameter("p", 0, spread=1)

    def build(k):
        return {"a": 1 / (s + k - p), "b": 1 / (s + 8 - k - 3 * p), "certain": 1 / (s + k)}

    options = {"goal": "risk", "radius": 5, "distribution": "normal", **UNHURRIED}
    tuned = rf.tune(build, {"k": (0.1, 7.9)}, start={"k": 0.2}, risk=0.5, **options)
    k = tuned.values["k"]
    assert max(ndtr(-0.6 * k), ndtr(-0.2 * (8 - k))) < 1.05 * ndtr(-1.2)
    assert tuned.before.low < ndtr(-0.12) < tuned.before.high


def test_one_controller_for_units_with_no_uncertainty():
    """The loop k g / s crosses over at k g, and its delay margin is π / (2 k g)."""
    units = {g: g / s * rf.AnalysisPoint("u") for g in (0.8, 1.0, 1.5)}
    tuned = rf.tune(
        lambda k: {g: rf.feedback(unit * k) for g, unit in units.items()},
        {"k": (0.1, 50)},
        rf.LoopMargins(delay=0.2, crossover=1),
        goal="risk",
        maximize="crossover",
        **UNHURRIED,
    )
    assert 0.995 < tuned.values["k"] * 1.5 * 0.2 / (np.pi / 2) <= 1 + 1e-8
    assert f"{0.8 * tuned.values['k']:.4g}" in str(tuned)


def test_the_largest_deterministic_margin():
    """The poles are p - k and 3q + k - 8, so the margin is the lesser of k and (8 - k) / 3."""
    p, q = rf.RealScalar(name="p"), rf.RealScalar(name="q")

    def build(k):
        return rf.UncertainSystem(
            ct.ss(np.diag([-k, k - 8]), np.diag([1, 3]), np.eye(2), 0), [p, q]
        )

    tuned = rf.tune(build, {"k": (-5, 20)}, start={"k": 15}, goal="worst_case", **UNHURRIED)
    assert tuned.before.upper == 0
    assert 1.98 < tuned.after.lower <= 2 * (1 + 1e-9)


def test_the_least_worst_sensitivity_under_unmodelled_dynamics():
    build, worst = problems.weighted_pid()
    options = {"goal": "worst_case", "minimize": "peak_gain", **UNHURRIED}
    tuned = rf.tune(build, problems.PID_BOUNDS, rf.PeakGain(10), **options)
    best = minimize(lambda x: worst(*np.exp(x)), np.log([1, 0.3, 1]), method="Nelder-Mead").fun
    assert worst(**tuned.values) < 1.02 * best
    assert tuned.after.passed


@pytest.mark.parametrize("end", ["zero delay", "pole"])
def test_a_range_that_has_no_meaning_beyond_its_end(end):
    """k / s with a delay T is stable while k T < π / 2, and k g / (s + 1)³ while k g < 8."""
    if end == "pole":
        plant, best = rf.Parameter("g", 0.004, bounds=(1e-6, 4)) * ct.tf(1, [1, 3, 3, 1]), 2
    else:
        plant, best = rf.delay(rf.Parameter("T", 0.4, percent=100), order=None) / s, np.pi / 1.6
    options = {"goal": "worst_case", "maximize": "k", **UNHURRIED}
    tuned = rf.tune(lambda k: rf.feedback(k * plant), {"k": (1, 9)}, **options)
    assert 0.98 * best < tuned.values["k"] < best


def test_a_start_that_passes_is_not_given_up_for_a_poorer_figure():
    """The risk is k - 1, and the search aims at less than is allowed."""

    def build(k):
        return rf.Uncertainty([rf.Parameter("x", k - 0.5, spread=0.5)])

    spec = rf.Indicator(lambda values: values["x"] < 1, vectorized=True)
    options = {"goal": "risk", "maximize": "k", "risk": 0.2, **UNHURRIED}
    tuned = rf.tune(build, {"k": (0.5, 2)}, spec, start={"k": 1.19}, **options)
    assert 1.19 <= tuned.values["k"] <= 1.2


def test_a_design_that_passes_only_by_its_pade_approximation_is_not_verified():
    """With the delay, k g / s is unstable from k g = π / 2 on. At order 1 that seems to be 2."""
    plant = rf.Parameter("g", 1, percent=2) * rf.delay(1, order=1) / s
    options = {"goal": "worst_case", "maximize": "k", **UNHURRIED}
    with pytest.warns(UserWarning, match="Padé|No design could be verified"):
        tuned = rf.tune(lambda k: rf.feedback(k * plant), {"k": (1.7, 3)}, **options)
    assert list(tuned.failing) == ["Stable()"]


@pytest.mark.filterwarnings("ignore:Tuning has given up robust stability")
def test_a_sheet_that_cannot_be_met_names_what_is_in_the_way():
    sheet = {"stable": rf.Stable(), "fast": rf.PolesIn(rf.HalfPlane(-2))}
    with pytest.warns(UserWarning, match="No design .* In the way: fast"):
        tuned = rf.tune(
            problems.cubic_lag, {"k": (1, 10)}, sheet, goal="risk", maximize="k", **UNHURRIED
        )
    assert list(tuned.failing) == ["fast"]
    assert not tuned.converged


def test_giving_up_robust_stability_is_not_silent():
    """Only a large gain meets the limit, and beyond 8 the loop is unstable."""
    spec = rf.Metric("dc", lambda values: values["k"], lower=7.3, takes="values", vectorized=True)

    def build(k):
        return rf.feedback(rf.Parameter("k", k, percent=15) * ct.tf(1, [1, 3, 3, 1]))

    with pytest.warns(UserWarning, match="Tuning has made stability worse"):
        tuned = rf.tune(build, {"k": (1, 10)}, spec, goal="risk", risk=0.01, **UNHURRIED)
    before, after = tuned.requirements["stability"]
    assert before.passed
    assert after.verdict == "not met"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"maximize": "k"}, 'needs goal="risk"'),
        ({"goal": "risk", "maximize": "speed"}, "neither one of the metrics"),
        ({"goal": "risk", "maximize": "k", "minimize": "k"}, "not both"),
        ({"goal": "worst_case", "distribution": "normal"}, "takes no distribution"),
        ({"goal": "worst_case", "maximize": "abscissa"}, "upper side only"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        rf.tune(problems.cubic_lag, {"k": (1, 10)}, **options)
