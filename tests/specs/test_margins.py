"""LoopMargins against published values, closed forms and its own reference path."""

import pickle

import control as ct
import numpy as np
import pytest

import control_robfunc as rf
from control_robfunc.screens.screen import Workload
from control_robfunc.specs.specification import bind
from control_robfunc.systems.system import as_model
from tests.designs import SATELLITE_NOMINAL, satellite

s = ct.tf("s")
WORKLOAD = Workload(radius=2.0, evaluations=10**5)
ANY = rf.LoopMargins(gain_db=1)


def closed(loop):
    return rf.feedback(loop * rf.AnalysisPoint("u"))


def third_order():
    """Stable for k < 6, and so with a gain margin of 6 / k."""
    return closed(rf.Parameter("k", 2, spread=1) / (s * (s + 1) * (s + 2)))


def spinning_satellite(gain=1):
    """Skogestad and Postlethwaite, section 3.7.1: T = [[1, 10], [-10, 1]] / (s + 1)."""
    plant = ct.ss([[0, 10], [-10, 0]], np.eye(2), [[1, 10], [-10, 1]], 0)
    return rf.feedback(plant * rf.AnalysisPoint("u", 2) * gain, np.eye(2))


def judged(spec, system, values=None, workload=None):
    batch = as_model(system).batch_of(values)[0]
    return bind(spec, batch.model, workload), batch


@pytest.mark.parametrize(
    ("loop", "margins"),
    [
        pytest.param(
            ct.c2d(ct.tf(2, [1, 3, 2, 0]), 0.05),
            (8.920753801195104, 31.54157527893252, 0.7346535442057659, 0.48547019467584074),
            id="python-control 465",
        ),
        pytest.param(
            ct.tf(1e15, [10, 1.01e7, 1e11]),
            (np.inf, 5.782233220924199, 1.011716454706826e-08, 0.10087648879839364),
            id="python-control 87",
        ),
        pytest.param(
            ct.tf(
                [2.850748752092401, 2.015785324328509],
                [1, 2.835853211194918, 3.021031717722148, -1.417926605597459, -1.760515858861074],
            ),
            (1.1760867493942413, 10.600435069270524, 0.48299163127892214, 0.13519550114476112),
            id="ControlSystems.jl 1045",
        ),
        pytest.param(ct.tf(50, [5, 10.25, 6.25, 1]), [np.nan] * 4, id="ControlSystems.jl 961"),
        pytest.param(ct.tf(0.5, 1), (np.inf, np.inf, np.inf, 6), id="static"),
        pytest.param(ct.tf(-0.5, 1), (20 * np.log10(2), np.inf, np.inf, 2 / 3), id="negative"),
        pytest.param(ct.tf(1, [1, -1], True), (20 * np.log10(2), 60, 1, 2 / 3), id="no period"),
    ],
)
def test_reported_loops_and_closed_forms(loop, margins):
    found = ANY.evaluate(closed(loop))
    assert list(found) == ["gain_db", "phase_deg", "delay", "disk"]
    assert list(found.values()) == pytest.approx(margins, rel=1e-8, abs=0, nan_ok=True)
    for name, margin in zip(found, margins, strict=True):
        if np.isfinite(margin):
            assert rf.LoopMargins(**{name: found[name]}).holds(closed(loop))
            assert not rf.LoopMargins(**{name: margin * (1 + 1e-6)}).holds(closed(loop))


def test_the_satellite_and_its_fast_path():
    system = satellite()
    for name, margin in ANY.evaluate(system).items():
        assert margin == pytest.approx(SATELLITE_NOMINAL[name], rel=1e-5)
    values = system.uncertainty.sample(40, rng=0)
    exact = ANY.evaluate(system, values)
    for name, margins in exact.items():
        limit = np.median(margins)
        judge, batch = judged(rf.LoopMargins(**{name: limit}), system, values, WORKLOAD)
        passed, slack = judge.passes(batch), judge.slack(batch)
        assert np.array_equal(passed, margins >= limit)
        assert np.array_equal(passed, slack >= 0)
        assert np.median(np.abs(slack - (1 - limit / margins))[passed]) < 1e-4


def test_a_large_batch_is_measured_as_well_as_one_sample():
    gains = np.linspace(0.01, 7, 1000)
    found = ANY.evaluate(third_order(), {"k": gains})
    exact = np.where(gains < 6, 20 * np.log10(6 / gains), np.nan)
    assert found["gain_db"] == pytest.approx(exact, rel=1e-6, nan_ok=True)
    few = ANY.evaluate(third_order(), {"k": gains[::50]})
    for name, margins in few.items():
        assert found[name][::50] == pytest.approx(margins, rel=1e-6, nan_ok=True)


def test_the_slack_warns_of_a_resonance_that_is_about_to_cross_over():
    """The resonance has a phase of 160° at its peak, whose height is r."""
    r, turn = rf.Parameter("r", 0.5, spread=0.4), np.radians(160)
    mode = 0.002 * (np.cos(turn) * s - np.sin(turn)) / (s**2 + 0.002 * s + 1)
    heights = np.array([0.8, 0.9, 0.99, 0.999, 1.001])
    judge, batch = judged(rf.LoopMargins(phase_deg=30), closed(r * mode), {"r": heights}, WORKLOAD)
    slack = judge.slack(batch)
    assert (np.diff(slack) < 0).all()
    assert slack[-1] < 0 < slack[-2] < 0.01


def test_one_channel_at_a_time_is_optimistic():
    found = rf.LoopMargins(multiloop_disk=1).evaluate(spinning_satellite())
    # Each channel sees L = 1/s. S - 1/2 is normal, with the eigenvalues 1/2 - (1 ± 10j) / (s + 1).
    peak = np.abs(0.5 - (1 + 10j) / (1j * np.linspace(-1, 1, 200_001) + 1)).max()
    exact = {"gain_db": np.inf, "phase_deg": 90, "delay": np.pi / 2, "disk": 2}
    assert found == pytest.approx(exact | {"multiloop_disk": 1 / peak}, rel=1e-7)


def test_the_worst_channel_counts_and_is_named():
    k = rf.Parameter("k", 2, spread=1)
    lags = ct.append(*[ct.ss(1 / (s * (s + 1) * (s + 2)))] * 2)
    gains = np.diag([1.0, 0]) + k * np.diag([0, 1.0])
    system = rf.feedback(lags * rf.AnalysisPoint("u", 2) * gains, np.eye(2))
    margins = ANY.evaluate(system, {"k": [0.5, 3]})["gain_db"]
    assert margins == pytest.approx(20 * np.log10([6, 2]))
    judge, sample = judged(rf.LoopMargins(gain_db=7, phase_deg=5), system, {"k": 3})
    assert judge.explain(sample) == (
        "the gain margin at 'u' (channel 1) is 6.0206 dB at 1.41421 rad/s, "
        "below the limit gain_db=7"
    )
    assert judge.frequency(sample) == pytest.approx(np.sqrt(2))


def test_the_fast_multiloop_verdict_is_that_of_the_reference():
    system = spinning_satellite(rf.Parameter("k", 1, percent=50))
    values = {"k": np.geomspace(0.05, 20, 9)}
    for limit in 0.1, 3:
        spec = rf.LoopMargins(multiloop_disk=limit)
        judge, batch = judged(spec, system, values, WORKLOAD)
        assert np.array_equal(judge.passes(batch), spec.holds(system, values))


def test_an_inner_point_is_measured_with_the_outer_loop_closed():
    inner = rf.feedback(4 / (s + 1) ** 2 * rf.AnalysisPoint("inner"))
    system = rf.feedback(inner * rf.AnalysisPoint("outer") * (1 / s))
    for at, loop in (
        ("inner", 4 / (s + 1) ** 2 * (1 + 1 / s)),
        ("outer", 4 / (s**2 + 2 * s + 5) / s),
    ):
        found = rf.LoopMargins(gain_db=1, at=at).evaluate(system)
        assert found["phase_deg"] == pytest.approx(ct.margin(loop)[1])
    with pytest.raises(ValueError, match="choose one with at="):
        ANY.holds(system)
    with pytest.raises(ValueError, match="unknown analysis point 'u'"):
        rf.LoopMargins(disk=1, at="u").holds(system)


def test_an_ill_posed_sample_fails():
    system = closed(rf.Parameter("k", 0.5, spread=1) * (s + 2) / (s + 1))
    spec = rf.LoopMargins(gain_db=0)
    judge, batch = judged(spec, system, {"k": [0.5, -1]}, WORKLOAD)
    assert judge.passes(batch).tolist() == [True, False]
    assert judge.slack(batch)[1] == -np.inf
    assert "ill-posed" in judge.explain(batch.take(np.array([1])))
    assert np.isnan(spec.evaluate(system, {"k": -1})["gain_db"])


def test_a_study_against_the_closed_form():
    """6 dB are left up to k = 6 / 10^0.3."""
    spec, edge = rf.LoopMargins(gain_db=6, phase_deg=5), 6 / 10**0.3 - 2
    result = rf.robustness_function(third_order(), spec, 1.5, samples=3000, rng=0, progress=False)
    low, high = result.interval(1.5)
    assert low < (1 + edge / 1.5) / 2 < high
    assert "gain margin at 'u'" in result.smallest_failure.reason
    shares = result.breakdown(samples=300)
    assert list(shares) == ["stability", "gain margin ≥ 6 dB", "phase margin ≥ 5°"]
    assert shares["gain margin ≥ 6 dB"][-1] > 0 == shares["phase margin ≥ 5°"][-1]
    judge, batch = judged(spec, third_order(), {"k": [2, 4]}, WORKLOAD)
    assert pickle.loads(pickle.dumps(judge)).passes(batch).tolist() == [True, False]


def test_proved_margins_against_closed_forms():
    upper = rf.deterministic_margin(third_order(), rf.LoopMargins(gain_db=6))
    assert upper.lower <= 6 / 10**0.3 - 2 <= upper.upper < 1.01 * upper.lower
    # k / (s - 1) needs k > 1, and its |S - 1/2| peaks at zero, at (k + 1) / (k - 1) / 2.
    unstable = closed(rf.Parameter("k", 4, spread=1) / (s - 1))
    for spec, k in (rf.LoopMargins(gain_db=6), 10**0.3), (rf.LoopMargins(disk=1), 3):
        margin = rf.deterministic_margin(unstable, spec)
        assert 0.99 * (4 - k) < margin.lower <= 4 - k <= margin.upper * (1 + 1e-8)
    assert rf.LoopMargins(gain_db=6, delay=0.1).conditions(as_model(unstable)) is None


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({}, ValueError, "no limit"),
        ({"gain_db": -6}, ValueError, "up and down"),
        ({"phase_deg": 200}, ValueError, "at most 180"),
        ({"delay": np.nan}, ValueError, "delay must be finite"),
        ({"disk": "0.5"}, TypeError, "disk must be a real number"),
        ({"disk": 0.5, "at": 0}, TypeError, "name of an AnalysisPoint"),
    ],
)
def test_bad_limits(arguments, error, message):
    with pytest.raises(error, match=message):
        rf.LoopMargins(**arguments)


def test_a_system_without_a_point_is_told_where_to_put_one():
    with pytest.raises(ValueError, match=r"rf\.feedback\(plant \* rf\.AnalysisPoint"):
        ANY.holds(ct.feedback(1 / s))
    with pytest.raises(ValueError, match="no loop"):
        ANY.holds(ct.feedback(1 / s) * rf.AnalysisPoint("u"))


def test_a_function_model_is_not_told_to_put_in_a_point():
    k = rf.Parameter("k", 2, spread=1)
    with pytest.raises(ValueError, match="has no analysis point"):
        ANY.holds(rf.UncertainSystem.from_function(lambda k: ct.feedback(k / s), [k]))


def test_description():
    spec = rf.LoopMargins(phase_deg=30, gain_db=np.float32(6), at="u")
    assert repr(spec) == "LoopMargins(gain_db=6, phase_deg=30, at='u')"
    assert list(spec.requirements()) == ["gain margin ≥ 6 dB at 'u'", "phase margin ≥ 30° at 'u'"]
