"""μ and the worst-case gain, against closed forms, Slycot, brute force and a textbook."""

import control as ct
import numpy as np
import pytest
import slycot

import control_robfunc as rf

s = ct.tf("s")


def distillation():
    """Skogestad and Postlethwaite, Multivariable Feedback Control, section 8.11.3."""
    g0, eye = np.array([[87.8, -86.4], [108.2, -109.6]]), np.eye(2)
    errors = rf.append(rf.ComplexScalar(name="d1"), rf.ComplexScalar(name="d2"))
    plant = rf.tf(1, [75, 1]) * g0 * (eye + errors * ((s + 0.2) / (0.5 * s + 1)))
    controller = rf.tf(0.7 * (75 * s + 1) / (s + 1e-5)) * np.linalg.inv(g0)
    return rf.feedback(eye, plant * controller) * (0.5 * (10 * s + 1) / (10 * s + 1e-5))


@pytest.mark.parametrize(("performance", "peak"), [(False, 0.5262), (True, 5.782)])
def test_the_distillation_column(performance, peak):
    mu = rf.mu_response(distillation(), np.geomspace(1e-3, 100, 21), performance=performance)
    assert mu.peak == pytest.approx((peak, peak), 1.2e-3)
    # With up to three complex blocks, scalings give μ itself.
    np.testing.assert_allclose(mu.lower, mu.upper, rtol=5e-3)
    assert mu.plot().axes[0, 0].get_xscale() == "log"
    assert ("fails" if performance else "holds") in str(mu)


@pytest.mark.parametrize("dt", [0, 0.1])
def test_mixed_bounds_against_slycot(dt):
    rng = np.random.default_rng(1)
    a = rng.normal(size=(4, 4))
    a = a / 4 if dt else a - 3 * np.eye(4)
    m = ct.ss(a, rng.normal(size=(4, 4)), rng.normal(size=(4, 4)), 0, dt)
    system = rf.UncertainSystem(m, [rf.RealScalar(), rf.ComplexScalar(), rf.ComplexBlock(2, 2)])
    mu = rf.mu_response(system, [0.3, 1, 3, 10])
    for w, lower, upper in zip(mu.omega, mu.lower, mu.upper, strict=True):
        response = m(np.exp(1j * w * dt) if dt else 1j * w)
        theirs = slycot.ab13md(response, np.array([1, 1, 2]), np.array([1, 2, 2]))[0]
        assert 0.97 * theirs <= lower <= theirs * (1 + 1e-9)
        assert upper <= theirs * 1.002


def test_two_real_parameters_against_the_one_solution():
    """A pole of s² + (2 + a) s + 4 + 2b is at jω for a = -2 and b = (ω² - 4) / 2 alone."""
    a, b = rf.Parameter("a", 2, spread=1), rf.Parameter("b", 4, spread=2)
    mu = rf.mu_response(1 / (s**2 + a * s + b), [0.5, 2, 4, 7])
    truth = 1 / np.maximum(2, np.abs(mu.omega**2 - 4) / 2)
    np.testing.assert_allclose(mu.lower, truth, rtol=1e-6)
    np.testing.assert_allclose(mu.upper, truth, rtol=5e-3)


def test_the_peak_is_found_between_the_points_of_the_grid():
    system = 1 / (s**2 + rf.Parameter("c", 1, spread=1) * s + 1)
    mu = rf.mu_response(system, [0.5, 0.9, 1.1])
    assert mu.lower.max() == 0 < mu.upper.max() < 0.1
    assert mu.peak == pytest.approx((1, 1), 1e-3)
    assert rf.mu_response(system).lower.max() == pytest.approx(1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda k: rf.mu_response(k / (s - 1)), "nominal system fails"),
        (lambda k: rf.mu_response(k / (s + 1), [-1]), "not negative"),
        (lambda k: rf.mu_response(k * ct.tf(1, [1, 0.5], 0.1), [40]), "Nyquist"),
        (lambda k: rf.mu_response(1 / (s + 1)), "no uncertainty"),
        (lambda k: rf.worst_case_gain(k / (s + 1), radius=0), "radius must be positive"),
        (lambda k: rf.worst_case_gain(k / (s + 1), output="x"), "unknown output"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call(rf.Parameter("k", 1, percent=10))


def assert_gain(system, truth, **options):
    worst = rf.worst_case_gain(system, time_limit=300, **options)
    assert worst.converged
    assert truth / 1.001 <= worst.value <= truth * (1 + 1e-7)
    assert truth * (1 - 1e-7) <= worst.bound <= truth * 1.001
    assert system.uncertainty.norm(worst.values) <= options.get("radius", 1) * (1 + 1e-9)
    assert not rf.PeakGain(worst.value * (1 - 1e-6)).holds(system, worst.values)
    return worst


@pytest.mark.parametrize("radius", [0.5, 1, 1.9])
def test_the_peak_of_a_resonance(radius):
    ratio, gain = 0.2 * (1 - radius / 2), 1 + radius / 10
    system = rf.Parameter("k", 1, percent=10) / (s**2 + rf.Parameter("c", 0.4, percent=50) * s + 1)
    worst = assert_gain(system, gain / (2 * ratio * (1 - ratio**2) ** 0.5), radius=radius)
    assert worst.frequency == pytest.approx((1 - 2 * ratio**2) ** 0.5, 1e-3)


def test_a_worst_case_inside_the_range():
    q = rf.Parameter("q", 0, spread=1)
    assert_gain(1 / (s + 0.5 + (q - 0.4) ** 2), 2)


@pytest.mark.parametrize("block", [rf.ComplexScalar, rf.DynamicBlock])
def test_a_sensitivity_with_unmodelled_dynamics(block):
    loop, weight = 2 / (s * (s + 2)), (s + 0.2) / (0.5 * s + 4)
    jw = 1j * np.linspace(0.1, 10, 200_001)
    truth = (1 / (np.abs(1 + loop(jw)) - np.abs((weight * loop)(jw)))).max()
    assert_gain(rf.feedback(1, loop * (1 + weight * block())), truth)


def test_a_discrete_peak_at_the_nyquist_frequency():
    worst = assert_gain(rf.tf(1, [1, rf.Parameter("a", 0.5, spread=0.25)], 0.1), 4)
    assert worst.frequency == pytest.approx(np.pi / 0.1, 1e-4)


def test_instability_within_the_radius_gives_infinity():
    system = 1 / (s - 0.01 + (rf.Parameter("q", 0, spread=1) - 0.5) ** 2)
    worst = rf.worst_case_gain(system)
    assert worst.value == worst.bound == np.inf
    assert not rf.Stable().holds(system, worst.values)
    assert "not stable" in str(worst)


def test_a_function_gets_a_value_and_no_bound():
    blocks = [rf.RealScalar(name="q")]
    system = rf.UncertainSystem.from_function(lambda q: ct.ss(np.cos(q - 0.3) - 2, 1, 1, 0), blocks)
    worst = rf.worst_case_gain(system)
    assert (worst.value, worst.bound) == (pytest.approx(1, 1e-3), np.inf)
    assert "nothing is proved" in str(worst)


@pytest.mark.parametrize("radius", [1, 2])
def test_instability_at_the_radius_itself_gives_infinity(radius):
    a, b = rf.Parameter("a", 1, percent=100 / radius), rf.Parameter("b", 3, percent=10)
    for system in (1 / (s + a), 1 / (s**2 + a * s + b)):
        worst = rf.worst_case_gain(system, radius=radius, time_limit=300)
        assert worst.value == worst.bound == np.inf
        assert worst.values["a"] == 0


def test_a_gain_that_is_zero_throughout():
    k = rf.Parameter("k", 1, percent=10)
    worst = rf.worst_case_gain((k - k) / (s + 1))
    assert worst.converged
    assert worst.value == 0 <= worst.bound < 1e-99


@pytest.mark.slow
def test_unmodelled_dynamics_beside_a_ufunc():
    gain, lag = np.sqrt(rf.Parameter("k", 1, percent=42)), 1 / (s + 1) ** 2
    system = rf.feedback(1, gain * (1 + 0.6 * rf.DynamicBlock()) * lag)
    loop = 1.1 * lag(1j * np.linspace(0.1, 10, 200_001))
    assert_gain(system, (1 / (np.abs(1 + loop) - 0.3 * np.abs(loop))).max(), radius=0.5)
