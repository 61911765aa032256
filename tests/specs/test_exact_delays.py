"""Requirements on systems with exact delays, against closed forms and the loops' own formulas."""

import pickle

import control as ct
import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import lambertw

import control_robfunc as rf
from control_robfunc.kernels.constants import UNSURE
from control_robfunc.screens.screen import Workload
from control_robfunc.specs.specification import bind
from tests.specs.judging import explanation

s = ct.tf("s")
U = rf.AnalysisPoint("u")
STABLE = rf.Stable()
MARGINS = rf.LoopMargins(peak_sensitivity=10, crossover=1e-3)
K, LAG = rf.Parameter("k", 1, percent=20), rf.Parameter("lag", 1, percent=30)


def exact(time):
    return rf.delay(time, order=None)


def picked(found, expected):
    return {key: found[key] for key in expected}


# ---- The algebra


@pytest.mark.parametrize(
    ("build", "formula"),
    [
        (lambda: 1 / (s + K * exact(LAG)), lambda x, d: 1 / (x + 1.1 * d)),
        (lambda: rf.ss(-K * exact(LAG), 1, 1, 0), lambda x, d: 1 / (x + 1.1 * d)),
        (lambda: (exact(LAG) / s) / (1 + exact(LAG) / s), lambda x, d: d / (x + d)),
        (lambda: (1 - exact(LAG)) / s, lambda x, d: (1 - d) / x),
        (lambda: ((K - K * exact(LAG) ** 2) / s) ** 2, lambda x, d: (1.1 * (1 - d * d) / x) ** 2),
        (lambda: exact(np.sqrt(LAG) ** 2) / (s + 1), lambda x, d: d / (x + 1)),
    ],
)
def test_the_response_and_its_pade_approximation_follow_the_formula(build, formula):
    system, x = pickle.loads(pickle.dumps(build())), np.array([0.3j, 1 + 2j])
    values = {name: {"k": 1.1, "lag": 1.2}[name] for name in system._model.space.names}
    expected = formula(x, np.exp(-1.2 * x))
    np.testing.assert_allclose(system(x, values), expected, rtol=1e-12)
    np.testing.assert_allclose(system.pade(10).substitute(values)(x), expected, rtol=1e-9)


def test_what_needs_states_points_to_pade():
    loop = rf.feedback(exact(LAG) / s)
    calls = [
        lambda: loop.nominal,
        loop.poles,
        loop.lft_data,
        lambda: rf.Predicate(bool).holds(loop),
    ]
    for call in calls:
        with pytest.raises(ValueError, match=r"\.pade\(order\)"):
            call()


def test_a_delay_has_no_inverse():
    with pytest.raises(ValueError, match="causal"):
        1 / exact(1)


# ---- Poles


@pytest.mark.parametrize(
    ("gain", "pole"), [(1, 0), (100, 1), (-3, 1), (1e-6, 5), (1, 50), (0.2, -0.5)]
)
def test_the_abscissa_is_that_of_lamberts_function(gain, pole):
    expected = lambertw(-gain * np.exp(pole)).real - pole
    loop = rf.feedback(gain * exact(1) / (s + pole))
    assert STABLE.evaluate(loop)["abscissa"] == pytest.approx(expected, rel=1e-7)
    assert STABLE.holds(loop) == (expected < 0)
    for side in (-1, 1):
        region = rf.HalfPlane(expected + side * 1e-6 * abs(expected))
        assert rf.PolesIn(region).holds(loop) == (side > 0)


def test_a_double_root_is_found():
    loop = rf.feedback(np.exp(-1) * exact(1) / s)
    assert STABLE.evaluate(loop)["abscissa"] == pytest.approx(-1, rel=1e-6)


def test_stability_is_lost_and_regained_at_the_crossing_delays():
    # |L| = 1 at the roots of (1 - ω²)² + 0.01 ω² = 0.16, and there the phase must be -180°.
    low, high = np.sqrt(np.sort(np.roots([1, -1.99, 0.84])))
    first, second = ((np.pi - np.angle(1 - x * x + 0.1j * x)) / x for x in (high, low))
    edges = np.array([first, second, first + 2 * np.pi / high])
    lags = np.r_[0, np.outer(edges, [1 - 1e-8, 1 + 1e-8]).ravel(), -0.1]
    loop = rf.feedback(0.4 / (s**2 + 0.1 * s + 1) * exact(rf.Parameter("lag", 1, bounds=(0, 8))))
    expected = [True, True, False, False, True, True, False, False]
    assert STABLE.holds(loop, {"lag": lags}).tolist() == expected


@pytest.mark.parametrize("copies", [1, 2])
@pytest.mark.parametrize("damping", [1e-3, 1e-7])
def test_no_narrow_resonance_is_missed(damping, copies):
    # Near ω = 10 the loop is a circle of diameter 3 through 0, which the delay turns towards -1.
    mode = rf.tf([20 * damping, 0], [1, 20 * damping, 100])
    assert STABLE.holds(rf.feedback((0.3 / s + 0.9 * mode**copies) * exact(np.pi / 10)))
    assert not STABLE.holds(rf.feedback((0.3 / s + 3 * mode**copies) * exact(np.pi / 10)))


@pytest.mark.parametrize("factor", [[1, 0], [1, -1], [1, 0, 400]])
def test_a_pole_that_a_zero_cancels_across_a_delay_still_counts(factor):
    zero = rf.ss(ct.ss(ct.tf(factor, [1, 2, 1])))
    assert not STABLE.holds(rf.feedback(zero * exact(1) * rf.ss(ct.ss(ct.tf(0.1, factor)))))


def test_a_pole_on_the_axis_fails_and_is_named():
    loop = rf.feedback(np.pi / 2 / s * exact(1))
    assert not STABLE.holds(loop)
    assert "0+1.5708j, on the boundary" in explanation(STABLE, loop)


def test_a_neutral_loop_is_judged_by_its_gain_at_infinity():
    assert STABLE.evaluate(rf.feedback(0.99 * exact(2)))["abscissa"] == pytest.approx(
        np.log(0.99) / 2
    )
    assert "neutral" in explanation(STABLE, rf.feedback(1.01 * (s + 1) / (s + 2) * exact(1)))
    rotation = np.array([[1, 1], [-1, 1]]) / np.sqrt(2)
    assert STABLE.holds(rf.feedback(0.9 * rotation * exact(1), np.eye(2)))
    # |L| rises towards 0.8, so every extreme is a limit.
    loop = rf.feedback(0.8 * (s + 0.1) / (s + 1) * exact(1) * U)
    expected = {"gain_db": -20 * np.log10(0.8), "phase_deg": np.inf, "peak_sensitivity": 5}
    assert picked(MARGINS.evaluate(loop), expected) == pytest.approx(expected, rel=1e-7)


def test_a_neutral_loop_that_cannot_be_decided_is_refused():
    mixed = 0.6 * np.array([[1, 1], [-1, 1]]) * rf.append(exact(1), exact(2))
    with pytest.raises(ValueError, match="neutral"):
        STABLE.holds(rf.feedback(mixed, np.eye(2)))


def test_a_damping_ratio_has_a_meaning_only_with_no_delay_in_a_loop():
    spec = rf.PolesIn(rf.Damping(0.3))
    assert spec.holds(exact(1) / (s**2 + s + 1))
    with pytest.raises(ValueError, match="infinitely many poles"):
        spec.holds(rf.feedback(exact(1) / s))


# ---- Margins and gains


@pytest.mark.parametrize("scale", [1, 1e-6, 1e5])
def test_the_margins_of_an_integrator_have_closed_forms(scale):
    expected = {
        "gain_db": 20 * np.log10(np.pi / 2),
        "phase_deg": 90 - np.degrees(1),
        "delay": (np.pi / 2 - 1) / scale,
        "crossover": scale,
    }
    w = np.linspace(1, 2, 200_001)
    sensitivity = 1 / (1 + np.exp(-1j * w) / (1j * w))
    expected["disk"] = 1 / np.abs(sensitivity - 0.5).max()
    expected["peak_sensitivity"] = np.abs(sensitivity).max()
    loop = rf.feedback(scale / s * exact(1 / scale) * U)
    assert MARGINS.evaluate(loop) == pytest.approx(expected, rel=1e-8)
    for key, value in expected.items():
        for side in (-1, 1):
            is_met = (side > 0) == (key == "peak_sensitivity")
            assert rf.LoopMargins(**{key: value * (1 + side * 1e-7)}).holds(loop) == is_met


def test_a_hold_has_no_pole_at_zero():
    hold = (1 - exact(0.1)) / (0.1 * s)
    assert hold(0) == pytest.approx(1)

    def open_loop(w):
        return 2 * np.sinc(0.05 * w / np.pi) * np.exp(-0.05j * w) / (1j * w * (1j * w + 1))

    phase_crossover = brentq(lambda w: open_loop(w).imag, 2, 10)
    found = MARGINS.evaluate(rf.feedback(2 * hold / (s * (s + 1)) * U))
    assert found["gain_db"] == pytest.approx(-20 * np.log10(abs(open_loop(phase_crossover))))


def test_a_matched_smith_predictor_has_the_margins_of_the_loop_with_no_delay():
    model, pi = 5.6 / (40.2 * s + 1), 0.574 * (1 + 1 / (40.1 * s))
    predicted = model * exact(93.9 * LAG) + model * (1 - exact(93.9))
    expected = MARGINS.evaluate(rf.feedback(model * pi * U))
    assert MARGINS.evaluate(rf.feedback(predicted * U * pi)) == pytest.approx(expected, rel=1e-7)


def test_a_fast_inner_loop_is_measured_far_up_the_turns_of_an_outer_delay():
    inner = rf.feedback(1e4 / s / (1e-5 * s + 1) * U)
    loop = rf.feedback(0.02 / s / (5 * s + 1) * exact(20) * inner)
    # There the outer loop has a gain of 4e-11, and so the inner one is as if alone.
    found, expected = MARGINS.evaluate(loop), MARGINS.evaluate(inner)
    for key in ("phase_deg", "delay", "crossover", "peak_sensitivity"):
        assert found[key] == pytest.approx(expected[key], rel=1e-7)


@pytest.mark.parametrize(
    ("build", "square"),
    [
        # The energy of the impulse responses, the first from the delay Lyapunov equation.
        (lambda: 1 / (s + exact(1)), (1 + np.sin(1)) / (2 * np.cos(1))),
        (lambda: (1 - exact(2)) / s, 2),
        (lambda: exact(94) / (12 * s + 1), 1 / 24),
        (lambda: (exact(1) - exact(1.1)) / (s + 1), 1 - np.exp(-0.1)),
        (lambda: exact(100) * 1e8 / (s**2 + 20 * s + 1e8), 1e8 / 40),
        (lambda: (1 + exact(5)) * s / (s**2 + 0.02 * s + 1e4), None),
        (lambda: exact(1) * (s + 2) / (s + 1), np.inf),
    ],
)
def test_the_h2_norm_is_the_energy_of_the_impulse_response(build, square):
    if square is None:  # The autocorrelation of the mode, at 0 and at the delay.
        w = np.sqrt(1e4 - 1e-4)
        square = 50 * (1 + np.exp(-0.05) * (np.cos(5 * w) - 0.01 / w * np.sin(5 * w)))
    assert rf.H2Norm(1).evaluate(build())["h2_norm"] == pytest.approx(np.sqrt(square), rel=5e-7)


def test_gains_of_open_loops_have_closed_forms():
    comb = rf.GainBounds(0, 2, start=1, end=7).evaluate(1 - exact(1))
    assert comb == pytest.approx({"gain_min": 0, "gain_max": 2}, abs=1e-9)
    assert rf.Bandwidth(1).evaluate(exact(2))["bandwidth"] == np.inf
    expected = brentq(lambda w: np.sin(w) / w - 10**-0.15, 1, 2)
    assert rf.Bandwidth(1).evaluate((1 - exact(2)) / s)["bandwidth"] == pytest.approx(expected)
    # This peak lies a hundred thousand turns of the delay up the axis.
    peak = rf.PeakGain(1).evaluate(exact(100) * 1e8 / (s**2 + 20 * s + 1e8))["peak_gain"]
    assert peak == pytest.approx(1 / (2e-3 * np.sqrt(1 - 1e-6)), rel=1e-8)


def wood_berry():
    """The column of Wood and Berry (1973), under two PI controllers."""
    gains, constants = [[12.8, -18.9], [6.6, -19.4]], [[16.7, 21], [10.9, 14.4]]
    times = [[1, 3], [7, 3]]
    plant = [
        [gains[i][j] * exact(times[i][j]) / (constants[i][j] * s + 1) for j in range(2)]
        for i in range(2)
    ]
    controller = rf.append(0.375 * (1 + 1 / (8.29 * s)), -0.075 * (1 + 1 / (23.6 * s)))
    return rf.feedback(K * rf.AnalysisPoint("u", 2) * np.array(plant) * controller, np.eye(2))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("build", "values"),
    [
        (wood_berry, {}),
        (lambda: rf.feedback((1 + rf.ComplexScalar(name="d")) * exact(1) / s * U), {"d": 0.2j}),
        (
            lambda: rf.feedback((1 + 0.2 * rf.DynamicBlock(name="d")) * exact(1) / s * U),
            {"d": (s - 1) / (s + 1)},
        ),
    ],
)
def test_loops_that_cross_over_early_agree_with_a_high_order_of_pade(build, values):
    loop = build()
    spec = STABLE & rf.LoopMargins(multiloop_disk=0.1, peak_sensitivity=9, crossover=0.01)
    spec &= rf.PeakGain(9) & rf.GainBounds(0.1, end=0.1) & rf.Bandwidth(0.01, input=0, output=0)
    found, expected = spec.evaluate(loop, values), spec.evaluate(loop.pade(10), values)
    assert np.isnan(found.pop("damping"))
    assert found == pytest.approx(picked(expected, found), rel=1e-7)


# ---- Many samples


@pytest.mark.parametrize("shift", [0, -0.01])
@pytest.mark.parametrize(
    "build",
    [
        wood_berry,
        lambda: rf.feedback(K * 0.4 / (s**2 + 0.1 * s + 1) * exact(4 * LAG)),
        lambda: rf.feedback(K * (0.9 + 0.6 / s + 0.5 * s) / (s + 1) * exact(LAG)),
    ],
)
def test_the_screen_agrees_with_the_sweep(build, shift):
    model, spec = build()._model, rf.PolesIn(rf.HalfPlane(shift))
    points = np.random.default_rng(0).uniform(-3, 12, (100, model.space.width))
    batch = model.batch(points * [1, 0.25][: model.space.width])
    (screen,) = bind(spec, model, Workload(12.0, 10**6)).screens
    verdicts, expected = screen.verdicts(batch), bind(spec, model, None).passes(batch)
    is_sure = verdicts != UNSURE
    assert 0 < expected[is_sure].sum() < is_sure.sum()
    np.testing.assert_array_equal(verdicts[is_sure], expected[is_sure])


@pytest.mark.parametrize(
    "spec", [STABLE, rf.LoopMargins(gain_db=3), rf.PeakGain(3), rf.H2Norm(1.5)]
)
def test_the_slack_has_the_sign_of_the_verdict(spec):
    model = rf.feedback(K / s * exact(LAG) * U)._model
    batch = model.batch(np.random.default_rng(0).uniform(-4, 4, (40, 2)))
    judge = bind(spec, model, None)
    passed = judge.passes(batch)
    assert 0 < passed.sum() < len(batch)
    np.testing.assert_array_equal(judge.slack(batch) >= 0, passed)


@pytest.mark.parametrize(
    ("spec", "reason"),
    [
        (rf.LoopMargins(gain_db=6), "gain margin at 'u' is 3.9224 dB at 1.5708 rad/s, below"),
        (rf.LoopMargins(crossover=2), "crossover at 'u' is 1 rad/s, below the limit crossover=2"),
        (rf.GainBounds(1.5, end=0.5), "the gain is 1 at 0 rad/s, below the lower bound 1.5"),
        (rf.H2Norm(1), "H2 norm 1.30542 exceeds the limit 1"),
        (rf.PeakGain(2), "exceeds the limit 2"),
        (rf.Bandwidth(3), "rad/s, below the limit 3"),
    ],
)
def test_a_failure_is_explained(spec, reason):
    assert reason in explanation(spec, rf.feedback(exact(1) / s * U))


@pytest.mark.slow
def test_the_risk_of_the_integrator_is_the_area_beyond_the_hyperbola():
    # It is stable while k lag < π / 2, and k ranges over [0.7, 1.3] and the lag over [0.55, 1.45].
    first = np.pi / 2 / 1.45
    area = (1.45 * (1.3 - first) - np.pi / 2 * np.log(1.3 / first)) / (0.6 * 0.9)
    loop = rf.feedback(K / s * exact(LAG))
    risk = rf.failure_probability(loop, radius=1.5, confidence=1 - 1e-6, rng=0)
    assert risk.low < area < risk.high < 2 * area


@pytest.mark.slow
def test_a_checkpoint_belongs_to_one_delay(tmp_path):
    def run(time, **options):
        loop = rf.feedback(K / s * exact(time * LAG))
        return rf.robustness_function(
            loop, STABLE, 3, samples=200, rng=0, progress=False, **options
        )

    first = run(1, checkpoint=tmp_path / "run.json", workers=2)
    np.testing.assert_array_equal(first.probability(), run(1).probability())
    with pytest.raises(ValueError, match="checkpoint"):
        run(1.01, checkpoint=tmp_path / "run.json")
