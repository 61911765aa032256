"""Bandwidth, GainBounds, peak sensitivity and crossover, against roots in 100 digits."""

import pickle

import control as ct
import numpy as np
import pytest

import control_robfunc as rf
from control_robfunc import Bandwidth, GainBounds
from control_robfunc.lti.statespace import Matrices, to_statespace
from control_robfunc.screens.screen import Workload
from control_robfunc.specs.specification import Limit, bind
from control_robfunc.systems.system import as_model
from tests.lti.margin_oracles import (
    AWKWARD,
    complementary,
    exact_extremes,
    exact_first_fall,
    random_loop,
)

s = ct.tf("s")
WORKLOAD = Workload(radius=2.0, evaluations=10**5)
BOTH = rf.LoopMargins(peak_sensitivity=2, crossover=1)


def closed(loop):
    return rf.feedback(loop * rf.AnalysisPoint("u"))


def judged(spec, system, values=None, workload=None):
    batch = as_model(system).batch_of(values)[0]
    return bind(spec, batch.model, workload), batch


def reason(spec, system):
    judge, batch = judged(spec, system)
    return judge.explain(batch)


def assert_metric(spec, system, key, exact):
    """The value, and on both paths the verdicts and the slacks at limits to either side of it."""
    assert spec.evaluate(system)[key] == pytest.approx(exact, rel=1e-7, abs=1e-11 * (exact < 1e-15))
    side = "upper" if key in ("gain_max", "peak_sensitivity") else "lower"
    for factor in (0.9999, 1.0001) if 1e-12 < exact < np.inf else ():
        near = spec.limited(key, Limit(**{side: factor * exact}))
        for workload in (None, WORKLOAD):
            judge, batch = judged(near, system, workload=workload)
            passes = (factor > 1) == (side == "upper")
            assert judge.passes(batch)[0] == passes
            assert (judge.slack(batch)[0] > 0) == passes


def assert_gains(num, den, dt, bands):
    """All the requirements on the gain of num / (num + den)."""
    system = to_statespace(Matrices(*complementary(num, den)), dt)
    den = np.polyadd(num, den)
    for start, end in bands:
        spec = GainBounds(0, 1, start=start, end=end)
        for key, exact in zip(
            spec.metrics(), exact_extremes(num, den, dt, start, end), strict=True
        ):
            assert_metric(spec, system, key, exact)
    if dc := abs(np.polyval(num, bool(dt)) / np.polyval(den, bool(dt))):
        for drop in (3, 40):
            exact = exact_first_fall(num, den, dt, dc * 10 ** (-drop / 20))
            assert_metric(Bandwidth(1, drop_db=drop), system, "bandwidth", exact)


def assert_loop(num, den, dt):
    loop = closed(ct.tf(num, den, dt))
    assert_metric(BOTH, loop, "crossover", exact_first_fall(num, den, dt))
    assert_metric(BOTH, loop, "peak_sensitivity", exact_extremes(den, np.polyadd(num, den), dt)[1])


@pytest.mark.slow
@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_loops_against_polynomial_roots(name):
    loop = AWKWARD[name]
    num, den = loop.num[0][0], loop.den[0][0]
    assert_gains(num, den, loop.dt, [(0, 0.7), (0.3, 11)])
    assert_loop(num, den, loop.dt)


@pytest.mark.slow
@pytest.mark.parametrize("dt", [0, 0.1])
def test_random_loops_against_polynomial_roots(dt):
    rng = np.random.default_rng(0)
    for _ in range(4):
        num, den = random_loop(rng, dt, most=5)
        start, end = np.sort(10 ** rng.uniform(-1.5, 0.4, 2)) / (dt or 1)
        assert_gains(num, den, dt, [(start, end), (start, np.inf)])
        assert_loop(num, den, dt)


def test_a_complex_sample_is_bounded_at_negative_frequencies_too():
    lag = rf.feedback(1 / s, 1 + rf.ComplexScalar(name="d"))  # 1 / (s + 1 + d)
    for d in (2j, -2j):
        found = (GainBounds(0, start=1, end=3) & Bandwidth(1, drop_db=20)).evaluate(lag, {"d": d})
        exact = {"gain_min": 26**-0.5, "gain_max": 1, "bandwidth": 499**0.5 - 2}
        assert found == pytest.approx(exact, rel=1e-9)


@pytest.mark.parametrize("shape", [(2, 2), (2, 3), (4, 3)])
def test_all_singular_values_count(shape):
    """Rotating a diagonal system keeps its singular values, which are the gains of its entries."""
    rng = np.random.default_rng(1)
    entries = [3 / (s**2 + 0.1 * s + 1), (s**2 + 0.002 * s + 4) / (s + 2) ** 2, 2 / (s + 1)]
    entries = entries[: min(shape)]
    left, right = (np.linalg.qr(rng.standard_normal((k, len(entries))))[0] for k in shape)
    system = left * ct.append(*map(ct.ss, entries)) * right.T
    exact = np.array([exact_extremes(g.num[0][0], g.den[0][0], 0, 0.5, 3) for g in entries])
    spec = GainBounds(0, start=0.5, end=3)
    assert_metric(spec, system, "gain_min", exact.min())
    assert_metric(spec, system, "gain_max", exact.max())


def test_a_narrow_notch_ends_the_bandwidth():
    notched = (s**2 + 1e-7 * s + 1) / (s**2 + 2e-6 * s + 1) / (s / 100 + 1)
    assert Bandwidth(2).evaluate(notched)["bandwidth"] == pytest.approx(1, abs=2e-6)
    assert GainBounds(0.5, end=2).evaluate(notched)["gain_min"] == pytest.approx(0.05, rel=1e-4)


def test_the_peak_sensitivity_is_that_of_the_matrix_and_the_crossover_of_the_worst_channel():
    gain = np.array([[2.0, 30.0], [0.0, 5.0]])
    loop = rf.feedback(ct.ss(0 * gain, np.eye(2), gain, 0) * rf.AnalysisPoint("u", 2), np.eye(2))
    points = 1j * np.geomspace(1, 10, 20001)[:, None, None]
    peak = np.linalg.norm(points * np.linalg.inv(points * np.eye(2) + gain), 2, axis=(1, 2)).max()
    assert_metric(BOTH, loop, "peak_sensitivity", peak)
    assert_metric(BOTH, loop, "crossover", 2)


def uncertain_loops():
    k, a = rf.Parameter("k", 1, percent=40), rf.Parameter("a", 1, percent=40)
    point, z = rf.AnalysisPoint("u"), ct.tf([1, 0], 1, 0.1)
    modes = 1 + sum(0.01 * s / (s**2 + 0.02 * w * s + a * w * w) for w in (0.3, 2, 3, 4, 5))
    yield rf.feedback(k * modes / (s * (s + 2 * a)) * point)  # It has enough states to be shared.
    yield rf.feedback(rf.c2d(k / (s * (s + a)), 0.1) * point * (3 * (z - 0.9) / (z - 0.6)))
    yield rf.feedback(k * (1 + 0.2 * rf.ComplexScalar()) / (s * (s + 1)) * point)


@pytest.mark.slow
@pytest.mark.parametrize("loop", list(uncertain_loops()), ids=["modes", "sampled", "complex"])
def test_the_fast_path_decides_and_agrees_with_the_reference(loop, monkeypatch):
    values = loop.uncertainty.sample(24, rng=0)
    spec = Bandwidth(1) & GainBounds(0, 1, start=0.1, end=2.5) & BOTH
    singly = [spec.evaluate(loop, {n: x[k] for n, x in values.items()}) for k in range(24)]
    for name in ("gain_bounds.within_level", "bandwidth.bandwidths"):
        monkeypatch.setattr(f"control_robfunc.specs.{name}", None)
    for key, limit in spec.limits().items():
        exact = np.array([own[key] for own in singly])
        side, level = "lower" if limit.upper is None else "upper", np.median(exact)
        single = spec.limited(key, Limit(**{side: level}))
        judge, batch = judged(single, loop, values, WORKLOAD)
        np.testing.assert_array_equal(judge.passes(batch), (exact > level) == (side == "lower"))
        measured = single.judge(batch.model, WORKLOAD).measure(batch)[key]
        np.testing.assert_allclose(measured, exact, rtol=1e-6)


def test_the_slack_of_a_bandwidth_warns_of_a_dip():
    """The gain at 1 rad/s is the ratio of the dampings, and ends the bandwidth below 0.708."""
    depth = rf.Parameter("depth", 0.9, spread=0.1)
    system = (s**2 + 0.1 * depth * s + 1) / (s**2 + 0.1 * s + 1) / (s / 1e4 + 1)
    depths, level = np.array([0.95, 0.8, 0.71]), 10 ** (-3 / 20)
    judge, batch = judged(Bandwidth(10), system, {"depth": depths}, WORKLOAD)
    np.testing.assert_allclose(judge.slack(batch), (depths - level) / (1 - level), atol=1e-3)


def test_ties_meet_their_limits():
    lag = 1 / (s + 1)
    assert GainBounds(0.8, 1, end=0.75).holds(lag)
    assert Bandwidth(1, drop_db=10 * np.log10(2)).holds(lag)
    assert rf.LoopMargins(peak_sensitivity=1, crossover=3).holds(closed(3 / s))


def test_special_cases_and_their_reasons():
    assert np.isnan(Bandwidth(0).evaluate(s / (s + 1))["bandwidth"])
    assert "DC gain is zero" in reason(Bandwidth(0), s / (s + 1))
    assert Bandwidth(1e9).holds(ct.tf(2, 1))
    assert GainBounds(1, 2).evaluate(ct.tf(2, 1)) == {"gain_min": 2, "gain_max": 2}
    assert not GainBounds(upper=10).holds(1 / (s - 1))
    assert reason(Bandwidth(2), 1 / (s + 1)) == "the bandwidth is 0.997628 rad/s, below the limit 2"
    assert reason(GainBounds(0.9, 0.95, end=0.75), 1 / (s + 1)) == (
        "the gain is 0.8 at 0.75 rad/s, below the lower bound 0.9; "
        "the gain is 1 at 0 rad/s, above the upper bound 0.95"
    )
    assert reason(BOTH, closed(-0.75 / (s + 1))) == (
        "the peak sensitivity at 'u' is 4 at 0 rad/s, above the limit peak_sensitivity=2; "
        "the crossover at 'u' is 0, as the loop gain is never above 1, below the limit crossover=1"
    )


def test_limits_labels_and_reprs():
    spec = GainBounds(0.5, 2, start=1, end=3) & GainBounds(upper=0.1, start=9) & BOTH
    spec &= Bandwidth(2, drop_db=6)
    assert spec.limits() == {
        "gain_min": Limit(lower=0.5),
        "gain_max": Limit(upper=2),
        "gain_max_2": Limit(upper=0.1),
        "peak_sensitivity": Limit(upper=2),
        "crossover": Limit(lower=1),
        "bandwidth": Limit(lower=2),
    }
    assert tuple(spec.evaluate(closed(1 / s))) == spec.metrics()
    assert spec.limited("gain_max_2", Limit(upper=3)) == GainBounds(upper=3, start=9)
    assert list(spec.requirements())[1:] == [
        "gain in [0.5, 2] from frequency 1 to 3",
        "gain ≤ 0.1 from frequency 9",
        "peak sensitivity ≤ 2",
        "crossover ≥ 1",
        "bandwidth at -6 dB ≥ 2",
    ]
    assert eval(repr(spec), globals() | vars(rf)) == spec == pickle.loads(pickle.dumps(spec))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Bandwidth(-1), "must not be negative"),
        (lambda: Bandwidth(1, drop_db=-3), "positive number of decibels"),
        (lambda: Bandwidth(1).holds(ct.ss(-np.eye(2), np.eye(2), np.eye(2), 0)), "is MIMO"),
        (lambda: GainBounds(), "has no bound"),
        (lambda: GainBounds(2, 1), "exchange them"),
        (lambda: GainBounds(upper=-20), "db2mag"),
        (lambda: GainBounds(1, start=2, end=1), "start <= end"),
        (lambda: GainBounds(1, start=32).holds(ct.tf(1, [1, 0], 0.1)), "Nyquist.* 31.4159 rad/s"),
        (lambda: rf.LoopMargins(peak_sensitivity=0), "must be positive"),
        (lambda: BOTH.limited("crossover", Limit(upper=1)), "lower side only"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
