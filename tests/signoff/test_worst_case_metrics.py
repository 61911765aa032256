"""`worst_case_metrics`, against closed forms, grids and a published value."""

import pickle

import control as ct
import numpy as np
import pytest

import control_robfunc as rf

s = ct.tf("s")
CUBE = ct.tf(1, [1, 3, 3, 1])


def test_margins_of_a_cubic_lag_against_closed_forms():
    loop = rf.feedback(rf.Parameter("k", 2, percent=25) * CUBE * rf.AnalysisPoint("u"))
    spec = rf.LoopMargins(gain_db=6, phase_deg=30) & rf.Stable()
    worst = rf.worst_case_metrics(loop, spec, time_limit=np.inf)
    exact = {
        "gain_db": 20 * np.log10(8 / 2.5),
        "phase_deg": 180 - 3 * np.degrees(np.arccos(2.5 ** (-1 / 3))),
        "abscissa": -1 + 2.5 ** (1 / 3) / 2,
    }
    assert list(worst) == list(exact)
    for metric, value in exact.items():
        own = worst[metric]
        assert own.value == pytest.approx(value, rel=1e-6)
        assert own.value == spec.evaluate(loop, own.values)[metric]
        assert own.nominal == spec.evaluate(loop)[metric]
        assert 0 < abs(value) - abs(own.bound) <= 1e-3 * abs(value)


@pytest.mark.slow
def test_the_published_worst_disk_margin_of_a_dc_motor():
    """MathWorks, "Robustness of servo controller for DC motor": 1.2 dB and 7.8°."""
    r, coil = rf.Parameter("R", 2, percent=40), rf.Parameter("L", 0.5, percent=40)
    k, kf = rf.Parameter("K", 0.015, bounds=(0.012, 0.019)), rf.Parameter("Kf", 0.2, percent=50)
    inertia = 0.02 * (1 + 0.15 * rf.DynamicBlock(name="J"))
    plant = k / ((coil * s + r) * (inertia * s + kf) + k**2)
    controller = 84 * (0.233 * s + 1) / (0.0357 * s**2 + s)
    loop = rf.feedback(plant * rf.AnalysisPoint("u") * controller)
    worst = rf.worst_case_metrics(loop, rf.LoopMargins(disk=0.5), time_limit=np.inf)["disk"]
    for alpha in (worst.value, worst.bound):
        assert round(20 * np.log10((2 + alpha) / (2 - alpha)), 1) == 1.2
        assert round(np.degrees(2 * np.arctan(alpha / 2)), 1) == 7.8


@pytest.mark.parametrize("opaque", [False, True])
def test_a_worst_case_in_the_middle_of_a_range(opaque):
    """A mode crosses a fixed resonance, where the two peaks multiply."""
    w = rf.Parameter("w", 9, percent=30)
    w = rf.derived(np.positive, w) if opaque else w
    system = w**2 / (s**2 + 0.04 * w * s + w**2) * (100 / (s**2 + 0.2 * s + 100))
    worst = rf.worst_case_metrics(system, rf.PeakGain(500), time_limit=np.inf)["peak_gain"]
    modes, x = np.linspace(9.95, 10.05, 801)[:, None], 1j * np.linspace(9.95, 10.05, 801)
    peak = abs(modes**2 / (x**2 + 0.04 * modes * x + modes**2) * 100 / (x**2 + 0.2 * x + 100)).max()
    assert worst.value == pytest.approx(peak, rel=1e-3)
    assert worst.bound == np.inf if opaque else peak <= worst.bound <= 1.002 * peak


def test_a_narrow_ridge_is_followed_to_its_top():
    def ridge(v):
        return 1 - 300 * (v["x"] - 0.7 * v["y"]) ** 2 - (v["y"] - 0.4) ** 2 + 0.1 * v["z"]

    box = rf.Uncertainty([rf.RealScalar(name=name) for name in "xyz"])
    spec = rf.Metric("height", ridge, upper=2, takes="values", vectorized=True)
    worst = rf.worst_case_metrics(box, spec, time_limit=np.inf)["height"]
    assert 1.1 - 1e-3 < worst.value <= 1.1
    assert worst.bound == np.inf


def test_a_ball_is_searched_to_its_edge_and_not_beyond():
    ball = rf.Uncertainty([rf.RealVector(3, norm=2, name="v")])
    spec = rf.Metric("along", lambda v: v["v"] @ [1, 2, 2], upper=9, takes="values")
    worst = rf.worst_case_metrics(ball, spec, radius=2, time_limit=np.inf)["along"]
    assert 6 * (1 - 1e-3) < worst.value <= 6 * (1 + 1e-12)


def test_a_limit_on_both_sides_reports_the_side_with_less_room():
    system = rf.Parameter("k", 1, bounds=(0.9, 1.3)) / (s + 1)
    for lower, upper, value in ((0.5, 1.35, 1.3), (0.88, 2, 0.9)):
        spec = rf.Metric("dc", ct.dcgain, lower=lower, upper=upper)
        assert rf.worst_case_metrics(system, spec)["dc"].value == pytest.approx(value)


def test_an_unstable_sample_is_infinitely_bad(tmp_path):
    loop = rf.feedback(rf.Parameter("k", 6, percent=50) * CUBE * rf.AnalysisPoint("u"))
    worst = rf.worst_case_metrics(loop, rf.LoopMargins(gain_db=1) & rf.StepSpec(overshoot=99))
    assert (worst["gain_db"].value, worst["overshoot"].value) == (-np.inf, np.inf)
    assert worst["overshoot"].values["k"] >= 8
    assert "not stable" in str(worst)
    worst.save(tmp_path / "worst.json")
    assert str(rf.load(tmp_path / "worst.json")) == str(pickle.loads(pickle.dumps(worst)))


def test_a_specification_with_no_metric_is_refused():
    with pytest.raises(ValueError, match="limits no metric"):
        rf.worst_case_metrics(rf.Parameter("k", 1, percent=5) / (s + 1), rf.Predicate(bool))
