"""Realisations that lose digits, against their own numbers taken as exact."""

import warnings

import control as ct
import mpmath as mp
import numpy as np
import pytest

import control_robfunc as rf
from control_robfunc.lti import hinf
from control_robfunc.lti.conditioning import conditioned
from control_robfunc.lti.eigenvalues import poles_inside
from control_robfunc.lti.realization.realize import realize
from control_robfunc.lti.realization.sections import factored
from control_robfunc.lti.regions import stability_boundaries
from control_robfunc.lti.statespace import Matrices
from control_robfunc.screens.screen import Workload
from control_robfunc.specs.specification import bind
from control_robfunc.systems.system import as_model
from tests.lti.margin_oracles import complementary, exact_extremes, exact_margins

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
s = ct.tf("s")
k = rf.Parameter("k", 1, percent=10)
MODES = 1 + sum(
    ct.c2d(0.02 * w * s / (s**2 + 0.04 * w * s + w**2), 0.01, "tustin") for w in (1, 2, 3)
)
SPELLINGS = {
    "plain": lambda g: g,
    "uncertain": lambda g: k * g,
    "by coefficients": lambda g: k * rf.tf(g.num[0][0], g.den[0][0], g.dt),
    "from a function": lambda g: rf.UncertainSystem.from_function(lambda k: k * g, [k]),
}


def assert_verdicts(system, passing, failing):
    batch = as_model(system).batch_of({})[0]
    for workload in (None, Workload(radius=1.0, evaluations=10**5)):
        assert bind(passing, batch.model, workload).passes(batch)[0]
        assert not bind(failing, batch.model, workload).passes(batch)[0]


def precise_response(system, x):
    with mp.workdps(60):
        a, b, c, d = (mp.matrix(part.tolist()) for part in system)
        found = c * (mp.mpc(x) * mp.eye(a.rows) - a) ** -1 * b + d
        return np.array(found.tolist(), dtype=complex)


def column_design():
    """The distillation column of Skogestad and Postlethwaite, under a mixed-sensitivity design."""
    one = np.eye(2)
    plant = ct.ss(-one / 75, np.array([[87.8, -86.4], [108.2, -109.6]]) / 75, one, 0 * one)
    wi, wp = ct.ss((s + 0.2) / (0.5 * s + 1)), ct.ss((s / 2 + 0.05) / (s + 1e-4))
    weights = ct.append(wp, wp), ct.ss([], [], [], 0.01 * one), ct.append(wi, wi)
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        return plant, ct.mixsyn(plant, *weights)[0], wi


@pytest.mark.slow
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_the_peak_of_several_sampled_modes(spelling):
    exact = exact_extremes(MODES.num[0][0], MODES.den[0][0], MODES.dt)[1]
    system = SPELLINGS[spelling](MODES)
    assert rf.PeakGain(1).evaluate(system)["peak_gain"] == pytest.approx(exact, rel=1e-8)
    assert_verdicts(system, rf.PeakGain(1.00001 * exact), rf.PeakGain(0.99999 * exact))


def test_the_reference_path_mends_a_companion_form_by_itself():
    num, den = MODES.num[0][0], MODES.den[0][0]
    system = Matrices(*complementary(num, den - num))
    with pytest.warns(UserWarning, match="rounding the entries"):
        (peak,), (place,) = hinf.peak_gains(system.take(None), discrete=True)
    assert peak == pytest.approx(1.5017, abs=2e-4)  # Forming the matrices has rounded them.
    point = (1 + 1j * place) / (1 - 1j * place)
    assert peak == pytest.approx(abs(precise_response(system, point).item()), rel=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(("rate", "harmonics", "disk"), [(40e3, 3, 1.183), (10e3, 6, 0.340)])
def test_the_current_loop_of_an_inverter(rate, harmonics, disk):
    speeds = 100 * np.pi * np.arange(1, 2 * harmonics, 2)
    terms = [
        ct.c2d(300 * s / (s**2 + w**2), 1 / rate, "tustin", prewarp_frequency=w) for w in speeds
    ]
    loop = ct.c2d(1 / (2e-3 * s + 0.1), 1 / rate) / ct.tf([1, 0], 1, 1 / rate) * (6 + sum(terms))
    exact = exact_margins(loop.num[0][0], loop.den[0][0], loop.dt)
    assert exact["disk"] == pytest.approx(disk, abs=1e-3)
    with warnings.catch_warnings():  # Multiplied out with the plant, the poles are barely held.
        warnings.filterwarnings("ignore", "the 16 digits of a denominator of degree 14")
        closed = rf.feedback(k * loop * rf.AnalysisPoint("u"))
    assert rf.LoopMargins(disk=1).evaluate(closed) == pytest.approx(exact, rel=1e-6)
    for name, margin in exact.items():
        assert_verdicts(closed, *(rf.LoopMargins(**{name: f * margin}) for f in (0.9999, 1.0001)))


@pytest.mark.parametrize("period", [1e-4, 1e-6, 1e-9])
def test_a_very_short_hold_ends_the_gain_margin(period):
    """The hold lags by ωT/2 and the plant leads 180° by 4/ω, so they cross at a gain of 3T/8."""
    loop = rf.feedback(rf.c2d(3 * k / ((s + 1) * (s + 3)), period) * rf.AnalysisPoint("u"))
    margin = 20 * np.log10(8 / (3 * period))
    assert rf.LoopMargins(gain_db=6).evaluate(loop)["gain_db"] == pytest.approx(margin, abs=1e-3)
    assert_verdicts(loop, *(rf.LoopMargins(gain_db=margin + x) for x in (-0.01, 0.01)))


def test_a_zero_far_beyond_the_poles_ends_the_gain_margin():
    loop = rf.feedback((1 - s / 1e9) / (s + 1) ** 2 * rf.AnalysisPoint("u"))
    found = rf.LoopMargins(gain_db=6).evaluate(loop)["gain_db"]
    assert found == pytest.approx(20 * np.log10(2e9), rel=1e-6)  # By Routh's test.


def test_a_synthesised_controller_keeps_its_response_in_better_states():
    controller = column_design()[1]
    given, better = (
        Matrices(controller.A, controller.B, controller.C, controller.D),
        realize(controller),
    )
    for x in 1j * np.geomspace(1e-5, 1e9, 8):
        exact = precise_response(given, x)
        error = np.abs(better.response(np.array([x]))[0] - exact).max()
        assert error < 1e-12 * np.abs(exact).max()


def test_the_margin_of_a_synthesised_loop_closes():
    plant, controller, weight = column_design()
    errors = rf.append(*[1 + weight * rf.DynamicBlock(name=name) for name in "ab"])
    margin = rf.deterministic_margin(rf.feedback(np.eye(2), plant * errors * controller))
    assert 0.999 * 5.0046 < margin.lower <= margin.upper < 1.001 * 5.0046  # By small gain.


def test_slow_poles_that_the_qr_algorithm_loses():
    """A loop under a controller from `control.hinfsyn`, to five digits. LAPACK's slow poles are
    off by as much as their size, and in 60 digits all are stable."""
    rows = """
        2.7554 3.6284e-2 -2.2206e-1 2.0088e6 -7.7006 -1.5366 7.2605e1 1.3827 7.1590e-2
        -10 1.8640e-16 -1.3919e-16 0 0 0 0 0 0
        0 1 -2.2204e-16 0 0 0 0 0 0
        0 -2.0213e5 5.0912e6 -3.3652e10 -3.6979e-1 -1.3331e-1 -1.6155 -3.3929e2 -4.1021e1
        0 3.5989e-1 -9.0647 -8.9403e-11 -5.0149e2 -8.7448e-7 3.2935e-6 7.1963e-4 4.1986e-5
        0 1.4765e-1 -3.7188 -1.5142e-10 7.9760e-7 -1.8577e1 -1.9893e1 1.2337e-3 7.1990e-5
        0 6.1397 -1.5464e2 -1.3966e-9 7.3841e-6 1.8778e1 -1.8577e1 1.1428e-2 6.6679e-4
        0 2.1492e-3 -5.4132e-2 6.4315e-12 -3.3978e-8 6.1055e-8 -2.4374e-7 -8.5425e-4 1.6252e-3
        0 -6.1526e-2 1.5497 3.4398e-12 -1.8659e-8 3.1073e-8 -1.4356e-7 -4.6403e-7 -7.9932e-4
    """
    a = np.array(rows.split(), dtype=float).reshape(9, 9)
    with mp.workdps(60):
        abscissa = float(max(pole.real for pole in mp.eig(mp.matrix(a.tolist()), right=False)))
    assert abscissa < -0.01
    # Which way LAPACK errs hangs on the last digits, so it gets many neighbours of the matrix.
    near = a * (1 + 1e-12 * np.random.default_rng(0).standard_normal((40, 9, 9)))
    assert poles_inside(near, stability_boundaries(0)).all()
    assert not poles_inside(near - 1.01 * abscissa * np.eye(9), stability_boundaries(0)).any()


def test_a_double_integrator_fails_in_many_bases():
    """Rounding splits it into a pair at ±1e-8, which makes the matrix look stiff."""
    rng = np.random.default_rng(0)
    a = np.diag([0, 0, -0.5, -0.25]) + np.diag([1.0, 0, 0], 1)
    turns = np.linalg.qr(rng.standard_normal((300, 4, 4)))[0]
    scales = 10 ** rng.uniform(-4, 4, (300, 1, 4))
    assert not poles_inside(
        turns @ a @ turns.mT * scales / scales.mT, stability_boundaries(0)
    ).any()


def test_a_deep_notch_is_found_where_level_sets_are_lost():
    num, den = np.convolve([1, 2e-9, 1], [1, 2e-7, 0.25]), np.poly([-0.3, -0.5, -2, -3, -4])
    exact = exact_extremes(num, den, 0, 0.1, 2)[0]
    system = ct.tf(num, den)
    assert rf.GainBounds(0, end=2).evaluate(system)["gain_min"] == pytest.approx(exact, rel=1e-6)
    assert_verdicts(system, *(rf.GainBounds(f * exact, end=2) for f in (0.9999, 1.0001)))


def test_good_states_are_kept():
    for system in (1 / (s + 1) ** 12, 1 / s**3 / (s + 1), (s + 1e-3) ** 2 / (s + 1e3) ** 3):
        given = ct.ss(system)
        given = Matrices(given.A, given.B, given.C, given.D)
        assert conditioned(given, discrete=False) is given


@pytest.mark.slow
@pytest.mark.parametrize("convert", [ct.tf, lambda g: ct.ss(g, method="scipy"), lambda g: k * g])
def test_a_rounded_integrator_still_fails_and_a_rounded_dc_gain_still_ties(convert):
    for a in np.linspace(1, 2, 6):
        assert not rf.Stable().holds(convert(ct.c2d(1 / (s * (s + a) * (s + 3) * (s + 5)), 0.004)))
    for a in np.linspace(1, 2, 6):
        lags = convert(ct.c2d(15 * a / ((s + a) * (s + 3) * (s + 5)), 0.002))
        assert isinstance(lags, rf.UncertainSystem) or rf.PeakGain(1).holds(lags)


@pytest.mark.parametrize(
    "roots",
    [
        [0.99] * 5,
        [1.001, 1.001, 0.999, 0.998, 0, 0],
        [-1] * 3 + [0.999, 0.998, 0.997],
        [1e9, 0.999, 0.998, 1.002],
    ],
)
def test_factors_multiply_to_the_polynomial_where_it_is_tiny(roots):
    polynomial = 3 * np.poly(roots)
    factors = factored(polynomial)
    assert max(map(len, factors)) <= 3
    with mp.workdps(60):
        for z in (mp.expj(angle) for angle in (1e-3, 1e-2, 1, 3)):
            product = mp.fprod(mp.polyval(factor.tolist(), z) for factor in factors)
            assert abs(product / mp.polyval(polynomial.tolist(), z) - 1) < 1e-8


def test_coefficients_that_do_not_hold_their_poles_get_a_warning():
    modes = [ct.c2d(s / (s**2 + 0.04 * w * s + w**2), 0.01, "tustin") for w in range(1, 7)]
    with pytest.warns(UserWarning, match="16 digits of a denominator of degree 12"):
        rf.Stable().holds(sum(modes))


def test_lost_eigenvalues_are_noticed(monkeypatch):
    """With every proposal taken away, the response itself still shows the peak and the margin."""
    monkeypatch.setattr(hinf, "_hamiltonians", lambda system, levels: -np.ones((len(levels), 1, 1)))
    with pytest.warns(UserWarning, match="disagree with the response"):
        peak = rf.PeakGain(1).evaluate(1 / (s**2 + 0.6 * s + 1))["peak_gain"]
    assert peak == pytest.approx(1 / (0.6 * np.sqrt(1 - 0.09)), rel=1e-9)
    monkeypatch.setattr("control_robfunc.lti.crossovers._NEAR_AXIS", 0.0)
    loop = rf.feedback(2 / (s * (s + 1) * (s + 2)) * rf.AnalysisPoint("u"))
    with pytest.warns(UserWarning, match="disagree with the response"):
        assert rf.LoopMargins(gain_db=6).evaluate(loop)["gain_db"] == pytest.approx(
            20 * np.log10(3)
        )
