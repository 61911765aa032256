"""Time limits, on a clock that only the verdicts move. No test depends on the machine's speed."""

import math
from types import SimpleNamespace

import control as ct
import numpy as np
import pytest
from scipy.special import ndtr

import control_robfunc as rf
from control_robfunc import _clock

s = ct.tf("s")


@pytest.fixture
def costing(monkeypatch):
    """`costing(seconds)` spends that time, and returns all that has been spent."""
    spent = [0.0]
    monkeypatch.setattr(_clock, "time", SimpleNamespace(monotonic=lambda: spent[0]))

    def spend(seconds):
        spent[0] += seconds
        return spent[0]

    return spend


def shifted(centre):
    return rf.Uncertainty([rf.Parameter("x", centre, spread=3), rf.Parameter("y", 0, spread=3)])


def corridor(costing, seconds, width):
    def passes(values):
        costing(seconds * len(values["x"]))
        return np.abs(values["x"]) < width

    return rf.Indicator(passes, vectorized=True)


@pytest.mark.parametrize("analysis", [rf.failure_probability, rf.risk_curve])
@pytest.mark.parametrize("seconds", [1e-3, 0.03, 0.6])
@pytest.mark.parametrize("width", [1, 6])
def test_a_risk_returns_within_a_fifth_more_and_one_verdict(analysis, seconds, width, costing):
    spec = corridor(costing, seconds, width)
    analysis(shifted(0), spec, distribution="normal", rtol=0.01, time_limit=2, rng=0)
    assert 1 < costing(0) <= 2.4 + seconds


def test_a_run_that_is_out_of_time_gives_an_honest_bound(costing):
    spec = corridor(costing, 1e-3, 3 - 3e-6)
    risk = rf.failure_probability(shifted(0), spec, time_limit=0.2, rng=0)
    assert not risk.converged
    assert risk.low <= 1e-6 < risk.high
    assert "time ran out" in str(risk)
    curve = rf.risk_curve(shifted(0), corridor(costing, 1e-3, 15), time_limit=0.05, rng=0)
    assert curve.interval(curve.radius[0]) == (0, 1)
    assert "time ran out" in str(curve)


def test_a_slow_failure_is_not_judged_again_to_explain_it(costing):
    spec = rf.Stable() & rf.Predicate(lambda system: not costing(2.6))
    risk = rf.failure_probability(
        1 / (s + rf.Parameter("a", 2, spread=1)), spec, time_limit=2, rng=0
    )
    assert costing(0) == 2.6
    assert "no room" in risk.likeliest_failure.reason


def test_the_verdicts_of_an_unfinished_batch_are_counted(costing):
    risk = rf.failure_probability(shifted(0), corridor(costing, 0.1, 9), time_limit=2, rng=0)
    assert 19 <= risk.evaluations <= 21
    assert risk.high == pytest.approx(1 - 0.005 ** (1 / risk.evaluations))


@pytest.mark.slow
@pytest.mark.parametrize(
    "goal", [{"risk": 0.001}, {"risk": 0.05}, {"risk": 1e-6}, {"goal": "risk", "radius": 3}]
)
@pytest.mark.parametrize("seconds", [0.002, 0.05])
def test_tuning_returns_in_time_though_unstable_designs_cost_nothing(goal, seconds, costing):
    a = rf.Parameter("a", 1, spread=1)
    slow = rf.Predicate(lambda system: costing(seconds) and system.A[0, 0] > -4)
    options = {"start": {"k": -20}, "time_limit": 3, "rng": 0, **goal}
    tuned = rf.tune(lambda k: 1 / (s - a + k), {"k": (-20, 9)}, rf.Stable() & slow, **options)
    assert costing(0) <= 3.6 + seconds
    assert not tuned.converged


@pytest.mark.slow
@pytest.mark.parametrize("limit", [4, 8, 16])
def test_a_tuned_design_has_a_converged_risk_if_there_is_room_for_one(limit, costing):
    """One analysis takes 1 s of this clock, and the search would take far longer than the limit."""
    options = {"distribution": "normal", "rng": 0}
    one = rf.failure_probability(shifted(0), corridor(costing, 0, 6), **options)
    spec = corridor(costing, 1 / one.evaluations, 6)

    def build(centre):
        costing(limit / 100)
        return shifted(centre)

    tuned = rf.tune(build, {"centre": (-3, 9)}, spec, goal="risk", time_limit=limit, **options)
    centre = tuned.values["centre"]
    assert costing(0) <= 1.2 * limit
    assert tuned.after.converged
    assert abs(centre) < abs(tuned.start["centre"])
    exact = ndtr(centre - 6) + ndtr(-centre - 6)
    assert math.isclose(tuned.after.estimate, exact, rel_tol=0.5)  # Five standard errors.
