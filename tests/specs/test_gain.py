"""PeakGain against closed forms and Slycot, on the reference path and the compiled one."""

import control as ct
import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

import control_robfunc as rf
from control_robfunc.kernels.constants import FAIL, PASS, UNSURE
from control_robfunc.lti.hinf import peak_gains, within_level
from control_robfunc.lti.statespace import Matrices
from control_robfunc.screens.enclosures import SLACK, enclosed
from control_robfunc.screens.gain_polynomial import screen_gains
from control_robfunc.screens.screen import Workload
from control_robfunc.specs.specification import bind
from control_robfunc.systems.system import as_model
from tests.cases import de_gaston_safonov, plant

s = ct.tf("s")
WORKLOAD = Workload(radius=10.0, evaluations=10**5)


def holds(spec, system, values=None):
    """The verdict of the reference path, once the compiled path has agreed with it."""
    model = as_model(system)
    verdicts = spec.holds(system, values)
    stable = np.flatnonzero(rf.Stable().holds(system, values))
    compiled = spec.judge(model, WORKLOAD).passes(model.batch_of(values)[0].take(stable))
    assert np.array_equal(compiled, np.atleast_1d(verdicts)[stable])
    return verdicts


def assert_peak(system, peak, values=None, *, rtol=1e-7, **channels):
    assert holds(rf.PeakGain(peak * (1 + rtol), **channels), system, values)
    assert not holds(rf.PeakGain(peak * (1 - rtol), **channels), system, values)


def reason(spec, system):
    model = as_model(system)
    return bind(spec, model, None).explain(model.batch_of(None)[0])


def resonance(damping, frequency=1.0):
    return ct.tf(frequency**2, [1, 2 * damping * frequency, frequency**2])


@pytest.mark.parametrize("frequency", [1e-6, 1.0, 3e7])
@pytest.mark.parametrize("damping", [0.6, 0.05, 1e-4, 1e-8])
def test_resonance_against_theory(damping, frequency):
    peak = 1 / (2 * damping * np.sqrt(1 - damping**2))
    assert_peak(resonance(damping, frequency), peak, rtol=1e-6)


@pytest.mark.parametrize(
    ("system", "peak"),
    [
        (-3 / (s + 2), 1.5),
        ((4 * s + 1) / (s + 1), 4.0),
        (s / (s + 1) / (s + 1e6), 1 / (1 + 1e6)),
        (s * (s**2 + 1) / (s + 1) ** 4, 0.25),
        (ct.tf(1, [1, -0.9], True), 10.0),
        (ct.tf(1, [1, 0.999], 0.1), 1000.0),
        (ct.tf([1, 0, -1], [1, 0, 0], True), 2.0),
        (ct.tf(1, [1, 0, 0.99], True), 100.0),
        (ct.tf(-2, 1), 2.0),
        (ct.ss([], [], [], [[3.0, 0.0], [4.0, 0.0]]), 5.0),
        (ct.append(ct.ss(resonance(0.6)), ct.ss(resonance(0.6))), 1 / 0.96),
    ],
)
def test_peaks_against_theory(system, peak):
    assert_peak(system, peak)


def test_a_peak_just_above_the_feedthrough_against_theory():
    # |G|² = (x² + 2x + 1/4) / (x² + x + 1) at x = ω², which approaches 1 from above.
    system = ct.tf([1, np.sqrt(3), 0.5], [1, np.sqrt(3), 1])
    x = (3 + np.sqrt(37)) / 4
    assert_peak(system, np.sqrt((x**2 + 2 * x + 0.25) / (x**2 + x + 1)))


def test_a_slow_resonance_beside_a_fast_pole_is_found():
    system = resonance(0.3, 1e-7) / (1e-7 * s + 1)
    assert_peak(system, 1 / (0.6 * np.sqrt(0.91)))


@pytest.mark.parametrize(
    "system",
    [
        1 / (s + 1),
        s / (s + 3),
        (s - 0.7) * (s**2 - s + 3) / ((s + 0.7) * (s**2 + s + 3)),
        (s**2 + 0.01 * s + 9) / (s**2 + 3 * s + 9),
        ct.feedback(0.3 / (s * (s + 1.7) * (0.1 * s + 1))),
        ct.tf(1, np.real(np.poly(np.exp(1j * np.pi * np.arange(7, 18, 2) / 12)))),
        ct.tf(0.1, [1, -0.9], True),
        ct.tf(1, [1, 0, 0], True),
    ],
)
def test_a_gain_equal_to_the_limit_holds(system):
    assert holds(rf.PeakGain(1), system)
    assert not holds(rf.PeakGain(1 - 1e-7), system)


def test_an_ill_conditioned_dc_gain_equal_to_the_limit_holds():
    for poles in 1 - np.random.default_rng(0).uniform(1e-3, 3e-3, (20, 3)):
        system = ct.tf(np.prod(1 - poles), np.poly(poles), 1e-3)
        assert holds(rf.PeakGain(1), system)
        assert not holds(rf.PeakGain(1 - 1e-5), system)


def test_the_screen_decides_a_family_whose_gain_equals_the_limit():
    gains = np.linspace(0.1, 1, 40)  # T = k / (s² + s + k) peaks at T(0) = 1 up to k = 1/2.
    systems = [ct.tf2ss([k], [1, 1, k]) for k in gains]
    stack = Matrices(*(np.array([getattr(sys, name) for sys in systems]) for name in "ABCD"))
    assert np.array_equal(screen_gains(stack, False, 1 + 1e-9), np.where(gains < 0.5, PASS, FAIL))


def test_a_limit_of_zero_needs_a_zero_response():
    assert holds(rf.PeakGain(0), ct.ss(-np.eye(2), [[1], [0]], [[0, 1]], 0))
    assert not holds(rf.PeakGain(0), s * (s**2 + 1) / (s + 1) ** 4)


def test_unstable_and_ill_posed_samples_fail():
    assert not holds(rf.PeakGain(100), 1 / (s - 1))
    assert not holds(rf.PeakGain(100), 1 / s)
    system = rf.UncertainSystem(ct.ss([], [], [], np.ones((2, 2))), [rf.RealScalar(name="k")])
    assert holds(rf.PeakGain(3), system, {"k": [0.5, 0.9, 1.0]}).tolist() == [True, False, False]


@pytest.mark.parametrize("dt", [0, True])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_complex_block_peaks_at_either_sign_of_frequency(sign, dt):
    # The pole is at δ + a, and the peak is the inverse of its distance from the boundary.
    a, delta = (0.0, 0.9 * np.exp(sign * 1j)) if dt else (-1.0, 0.9 + sign * 2j)
    system = rf.UncertainSystem(ct.ss(a, [[1, 1]], [[1], [1]], 0, dt), [rf.ComplexScalar(name="d")])
    assert_peak(system, 10.0, {"d": delta})


def test_channels_are_chosen_by_index_and_name():
    gains = np.array([[1.0, 2.0, 3.0], [4.0, 5.0, 6.0]])
    system = ct.ss(-np.eye(3), np.eye(3), gains, 0, inputs=list("rdn"), outputs=list("yu"))
    assert_peak(system, np.linalg.norm(gains, 2))
    assert_peak(system, 6.0, input="n", output=1)
    assert_peak(system, np.hypot(1, 3), input=["n", 0], output="y")


@pytest.mark.parametrize("name", ["drum_boiler", "j100_engine", "slow_fast_discrete", "cable_mass"])
def test_plants_against_slycot(name):
    system, entry = plant(name)
    assert_peak(system, 1 / entry["complex_radius"], rtol=1e-6)


def test_de_gaston_safonov_against_slycot():
    system = de_gaston_safonov()
    values = system.uncertainty.sample(200, 3.0, rng=1)
    norms = np.array([ct.linfnorm(sample)[0] for sample in system.substitute(values)])
    assert 0.2 < np.mean(norms <= 3) < 0.8
    assert np.array_equal(holds(rf.PeakGain(3), system, values), norms <= 3)


def test_a_function_whose_order_varies_against_theory():
    def build(k):
        return ct.tf(2 + k, [1, 1]) if k > 0 else ct.tf(2 - k, [1, 2, 1])

    system = rf.UncertainSystem.from_function(build, [rf.RealScalar(name="k")])
    k = np.linspace(-1, 1, 20)
    assert np.array_equal(holds(rf.PeakGain(2.5), system, {"k": k}), np.abs(k) <= 0.5)


def test_a_dynamic_block_against_slycot():
    system = rf.feedback(3 / (s + 1) * (1 + 0.4 * rf.DynamicBlock(name="d")))
    values = system.uncertainty.sample(60, 1.0, rng=2)
    norms = np.array([ct.linfnorm(sample)[0] for sample in system.substitute(values)])
    assert 0.1 < np.mean(norms <= 0.78) < 0.9
    assert np.array_equal(holds(rf.PeakGain(0.78), system, values), norms <= 0.78)


def test_the_counts_equal_those_of_the_reference_method():
    results = [
        rf.robustness_function(
            de_gaston_safonov(), rf.PeakGain(3), 6.0, samples=500, method=method, rng=3
        )
        for method in ("auto", "reference")
    ]
    assert np.array_equal(results[0].successes, results[1].successes)
    assert results[0].successes[-1] < 400
    assert "exceeds the limit 3" in results[0].smallest_failure.reason


def test_a_nominal_system_that_misses_the_limit_is_refused_with_its_gain():
    system = de_gaston_safonov()
    with pytest.raises(ValueError, match=f"{ct.linfnorm(system.nominal)[0]:.6g}"):
        rf.robustness_function(system, rf.PeakGain(2), 1.0)


def random_system(rng, states, outputs, inputs, discrete, is_complex):
    def normal(*shape):
        return rng.normal(size=shape) + (1j * rng.normal(size=shape) if is_complex else 0)

    a = normal(states, states)
    a -= (np.linalg.eigvals(a).real.max() + rng.uniform(0.05, 1)) * np.eye(states)
    if discrete:
        a = scipy.linalg.expm(a * rng.choice([1e-3, 1.0]))
    through = rng.choice([0, 0.1]) * normal(outputs, inputs)
    return Matrices(a, normal(states, inputs), normal(outputs, states), through)


@settings(max_examples=60)
@given(st.integers(0, 2**32), st.integers(1, 7), st.booleans(), st.booleans())
def test_badly_scaled_random_systems_against_slycot(seed, states, discrete, is_complex):
    rng = np.random.default_rng(seed)
    a, b, c, d = system = random_system(rng, states, *rng.integers(1, 4, 2), discrete, is_complex)
    # The real form of a complex system has the gains at ω and at -ω as its singular values.
    real = [np.block([[m.real, -m.imag], [m.imag, m.real]]) for m in system]
    peak, frequency = ct.linfnorm(ct.ss(*real, discrete), tol=1e-12)
    scales = 10 ** rng.uniform(-6, 6, states)
    scaled = a * scales / scales[:, None], 1e20 * b / scales[:, None], c * scales / 1e20, d
    stack = Matrices(*(part[None] for part in scaled))
    found = peak_gains(stack, discrete)[0][0]
    if np.isinf(frequency):  # Slycot can overlook a peak a little above the gain at infinity.
        assert found >= peak * (1 - 1e-8)
        peak = found
    assert found == pytest.approx(peak, rel=1e-8)
    for factor in (0.5, 1 - 1e-4, 1 + 1e-4, 2):
        assert within_level(stack, discrete, factor * peak)[0] == (factor > 1)
        assert screen_gains(stack, discrete, factor * peak)[0] == (PASS if factor > 1 else FAIL)


def test_the_screen_declines_what_rounding_could_turn():
    sharp = ct.tf2ss(resonance(1e-9))
    stack = Matrices(*(getattr(sharp, name)[None] for name in "ABCD"))
    for factor in (0.999, 1.001):
        assert screen_gains(stack, False, factor * 5e8)[0] == UNSURE


def test_the_reason_gives_value_place_and_limit():
    assert reason(rf.PeakGain(5), resonance(0.1)) == (
        "peak gain 5.02519 at 0.989949 rad/s exceeds the limit 5"
    )
    assert "4 at infinite frequency" in reason(rf.PeakGain(2), (4 * s + 1) / (s + 1))
    assert "2 at 31.4159 rad/s" in reason(rf.PeakGain(1), ct.tf(1, [1, 0.5], 0.1))
    assert "1.0000001 exceeds the limit 1" in reason(rf.PeakGain(1), ct.tf(1 + 1e-7, 1))
    assert "not stable" in reason(rf.PeakGain(1), 1 / (s - 1))


def test_equal_specifications_are_tested_once():
    spec = rf.PeakGain(2, input=[0, "d"]) & rf.PeakGain(2.0, input=(0, "d")) & rf.PeakGain(2)
    assert [repr(part) for part in spec.parts()] == [
        "Stable()",
        "PeakGain(2, input=(0, 'd'))",
        "PeakGain(2)",
    ]


@pytest.mark.parametrize(
    ("limit", "error", "message"),
    [
        (-6, ValueError, "negative, got -6.*db2mag"),
        (None, ValueError, "needs a limit"),
        (np.nan, ValueError, "finite"),
        ("2", TypeError, "real number"),
    ],
)
def test_bad_limits_are_refused(limit, error, message):
    with pytest.raises(error, match=message):
        rf.PeakGain(limit)


def test_measure_slack_and_frequency_against_theory():
    system = 1 / (s**2 + 2 * rf.Parameter("zeta", 0.1, percent=50) * s + 1)
    damping = np.geomspace(1e-4, 0.7, 600)
    peaks = 1 / (2 * damping * np.sqrt(1 - damping**2))
    spec, model = rf.PeakGain(5), as_model(system)
    for rows in np.s_[::100], np.s_[:]:
        found = spec.evaluate(system, {"zeta": damping[rows]})
        assert found["peak_gain"] == pytest.approx(peaks[rows], rel=1e-6)
    batch = model.batch_of({"zeta": damping[::30]})[0]
    for workload in None, WORKLOAD:
        slack = spec.judge(model, workload).slack(batch)
        assert 5 * (1 - slack) == pytest.approx(peaks[::30], rel=1e-4)
    nominal = model.batch_of({})[0]
    assert spec.judge(model, None).frequency(nominal) == pytest.approx(np.sqrt(0.98), rel=1e-6)
    assert list(rf.PeakGain(2, output=0).requirements()) == ["peak gain ≤ 2 to output 0"]


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("shape", [(1, 3), (3, 2), (3, 4)])
def test_compiled_peak_of_a_matrix_against_slycot(shape, dt):
    rng = np.random.default_rng(0)
    for _ in range(5):
        a, b, c, d = Matrices.split(rng.standard_normal((6 + shape[0], 6 + shape[1])), 6)
        a = a / (1.02 * np.abs(np.linalg.eigvals(a)).max()) - (dt == 0) * np.eye(6)
        stack = Matrices(a[None], b[None], c[None], d[None])
        found = enclosed(stack, bool(dt), {"peak_gain": SLACK})["peak_gain"]
        assert found[0] == pytest.approx(ct.linfnorm(ct.ss(a, b, c, d, dt))[0], rel=1e-4)


def test_an_overflow_of_the_hamiltonian_hides_no_peak():
    """The band-pass has no gain at either end, and no sharp resonance."""
    a, b, c, d = np.array([[[0, 1], [-1, -1.0]]]), [[[0], [1e100]]], [[[0, 1e100]]], [[[0.0]]]
    stack = Matrices(a, *map(np.array, (b, c, d)))
    assert not within_level(stack, False, 1e-150)[0]
    assert peak_gains(stack, False)[0][0] == pytest.approx(1e200)
    huge = ct.ss(-1, 1e200, 1e200, 0)
    assert np.isnan(rf.PeakGain(1).evaluate(huge)["peak_gain"])
    assert "overflows" in reason(rf.PeakGain(1), huge)
