"""`step_info` against closed forms, published cases and brute force."""

from fractions import Fraction

import control as ct
import numpy as np
import pytest
import scipy.signal
from scipy.optimize import brentq
from scipy.special import gammaincinv

import control_robfunc as rf
from tests.cases import PAPER, SYSTEMS, de_gaston_safonov, plant
from tests.lti.step_oracles import (
    assert_same_info,
    lags,
    random_poles,
    random_system,
    resonances,
    sampled_info,
    simulated_info,
)
from tests.specs.judging import explanation, verdicts

s = ct.tf("s")
FIRST_ORDER = {"RiseTime": np.log(9), "SettlingTime": np.log(50), "Overshoot": 0, "Undershoot": 0}


def test_nominal_loop_of_the_paper():
    info = rf.step_info(de_gaston_safonov())
    assert_same_info(info, PAPER["de_gaston_safonov"]["nominal_step"])
    assert all(type(value) is float for value in info.values())
    assert set(info) == set(ct.step_info(1 / (s + 1))) - {"SettlingMin", "SettlingMax"}


@pytest.mark.parametrize("name", [name for name in SYSTEMS if "step" in SYSTEMS[name]])
def test_reported_systems(name):
    case = SYSTEMS[name]
    assert_same_info(rf.step_info(ct.tf(case["num"], case["den"])), case["step"], rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "pole"),
    [("integrator", "0"), ("growing_oscillation", "0.05.0.99"), ("cancelled_unstable_pole", "1")],
)
def test_unstable_system_gives_nan_and_names_the_pole(name, pole):
    with pytest.warns(UserWarning, match=f"all NaN: not stable: a pole is at {pole}"):
        info = rf.step_info(ct.tf(SYSTEMS[name]["num"], SYSTEMS[name]["den"]))
    assert np.isnan(list(info.values())).all()


@pytest.mark.parametrize("gain", [1, -3, 1e-40, 1e40])
@pytest.mark.parametrize("lag", [1e-30, 1, 1e30])
def test_first_order_against_theory(gain, lag):
    expected = {"RiseTime": lag * np.log(9), "SettlingTime": lag * np.log(50), "Overshoot": 0}
    expected |= {"Peak": abs(gain), "PeakTime": np.inf, "SteadyStateValue": gain}
    assert_same_info(rf.step_info(gain / (lag * s + 1)), expected, rtol=1e-9)


@pytest.mark.parametrize("damping", [1e-9, 1e-6, 1e-3, 0.1, 0.5, 0.7, 0.9, 0.99])
def test_second_order_against_theory(damping):
    frequency = np.sqrt(1 - damping**2)
    half_period = np.pi / frequency

    def error(t):
        return np.exp(-damping * t) * np.cos(frequency * t - np.arcsin(damping)) / frequency

    def crossing(size, start):
        end = start + (np.pi / 2 + np.arcsin(damping)) / frequency
        return brentq(lambda t: abs(error(t)) - size, start, end)

    # The extrema lie at whole half periods, and have the size exp(-damping t).
    last = np.floor(np.log(50) / damping / half_period) * half_period
    info = rf.step_info(1 / (s**2 + 2 * damping * s + 1))
    expected = {
        "RiseTime": crossing(0.1, 0) - crossing(0.9, 0),
        "SettlingTime": crossing(0.02, last) if damping > 1e-9 else last,
        "PeakTime": half_period,
    }
    assert_same_info(info, expected, rtol=1e-8)
    assert info["Overshoot"] == pytest.approx(100 * np.exp(-damping * half_period), abs=1e-10)


@pytest.mark.parametrize("side", [-1, 1])
def test_peak_that_grazes_the_band(side):
    decrement = np.log(50) * (1 + side * 1e-8)
    damping = decrement / np.hypot(np.pi, decrement)
    info = rf.step_info(1 / (s**2 + 2 * damping * s + 1))
    if side < 0:
        assert 0 < info["SettlingTime"] - info["PeakTime"] < 1e-3
    else:
        assert info["SettlingTime"] < 0.75 * info["PeakTime"]


@pytest.mark.parametrize("order", [2, 3, 5, 12, 40])
@pytest.mark.parametrize("spread", [0, 1e-12, 1e-6])
def test_repeated_poles_against_the_gamma_distribution(order, spread):
    low, high, settled = gammaincinv(order, [0.1, 0.9, 0.98])
    expected = {"RiseTime": high - low, "SettlingTime": settled, "PeakTime": np.inf}
    info = rf.step_info(lags(1 + spread * np.linspace(-1, 1, order)))
    assert_same_info(info, expected, rtol=1e-9)
    assert info["Overshoot"] == info["Undershoot"] == 0


@pytest.mark.parametrize("order", [20, 100])
def test_chain_of_poles_against_theory(order):
    # The response of lags at 1, 2, ..., n is (1 - exp(-t))ⁿ; its residues are binomials.
    low, high, settled = -np.log1p(-(np.array([0.1, 0.9, 0.98]) ** (1 / order)))
    expected = {"RiseTime": high - low, "SettlingTime": settled, "Overshoot": 0, "Undershoot": 0}
    assert_same_info(rf.step_info(lags(np.arange(1, order + 1))), expected, rtol=1e-9)


def test_repeated_resonance_against_its_envelope():
    damping = 1e-6
    info = rf.step_info(resonances([1], damping) * resonances([1], damping))

    def envelope(t):
        return np.exp(-damping * t) * t / 2

    settled = brentq(lambda t: envelope(t) - 0.02, 1e6, 1e8)
    assert_same_info(info, {"Overshoot": 100 * envelope(1e6), "SettlingTime": settled}, rtol=1e-5)


def test_ripple_on_a_slow_hump():
    # A million periods pass before the peak, at which the two overshoots add.
    ripple, hump = resonances([1], 1e-12), resonances([1e-7], 0.5)
    peak = 0.3 * 2 + 1 + np.exp(-np.pi / np.sqrt(3)) - 0.3 * 1e-12 * 2e7 * np.pi / np.sqrt(3)
    assert_same_info(rf.step_info(0.3 * ripple + hump), {"Peak": peak})


@pytest.mark.parametrize("fast", [1e6, 1e9, 1e12])
def test_narrow_early_peak_of_a_stiff_system(fast):
    spike = 4 * np.e * fast * s / (s + fast) ** 2
    expected = {"Overshoot": 300, "PeakTime": 1 / fast, "SettlingTime": np.log(50)}
    assert_same_info(rf.step_info(spike + 1 / (s + 1)), expected, rtol=1e-6)


def test_slow_pole_in_a_dense_stiff_matrix():
    # Every entry is exact, but LAPACK's slow eigenvalue is wrong in the fifth digit.
    basis = np.array([[1.0, 1, 0], [1, 2, 1], [1, 3, 3]])
    inverse = np.rint(np.linalg.inv(basis))
    a = basis @ np.diag([-1, -(2.0**20), -(2.0**38)]) @ inverse
    system = ct.ss(a, basis.sum(axis=1), inverse[0], 0)
    assert_same_info(rf.step_info(system), FIRST_ORDER | {"SteadyStateValue": 1})


@pytest.mark.parametrize("seed", range(60))
def test_random_systems_against_simulation(seed):
    system = random_system(seed)
    expected = simulated_info(system, horizon=45 / -system.poles().real.max(), points=100_000)
    assert_same_info(rf.step_info(system), expected, rtol=1e-6)


@pytest.mark.parametrize("seed", range(10))
def test_scale_of_the_states_does_not_matter(seed):
    system = random_system(seed)
    scales = 2.0 ** np.random.default_rng(seed).integers(-60, 60, system.nstates)
    a, b, c = system.A * scales / scales[:, None], system.B / scales[:, None], system.C * scales
    assert_same_info(rf.step_info(ct.ss(a, b, c, system.D)), rf.step_info(system))


@pytest.mark.parametrize(
    ("system", "horizon"),
    [
        (ct.tf(*scipy.signal.bessel(16, 1, analog=True)), 100),
        (ct.tf(*ct.pade(1, 10)) / (s + 1), 30),
    ],
    ids=["bessel", "pade"],
)
def test_filters_with_large_residues(system, horizon):
    expected = simulated_info(ct.ss(system, method="scipy"), horizon)
    assert_same_info(rf.step_info(system), expected, rtol=1e-6)


@pytest.mark.parametrize(("name", "horizon"), [("j100_engine", 100), ("cd_player", 30)])
def test_real_plants_against_simulation(name, horizon):
    system = plant(name)[0]
    info = rf.step_info(system, input=0, output=0)
    assert_same_info(info, simulated_info(system[0, 0], horizon, points=2**15), rtol=1e-6)


def test_hidden_modes_leave_no_trace():
    a = [[-1, 1, 0, 0], [0, -1e-9, 1, 0], [0, 0, -1e-9, 0], [1, 0, 0, -1e-7]]
    system = ct.ss(a, [1, 0, 0, 1], [1, 1, 1, 0], 0)
    assert_same_info(rf.step_info(system), FIRST_ORDER | {"PeakTime": np.inf})
    assert_same_info(rf.step_info((s + 3) ** 2 / ((s + 3) ** 2 * (s + 1))), FIRST_ORDER)


@pytest.mark.parametrize("dt", [0, 0.1])
def test_static_gain(dt):
    info = rf.step_info(ct.tf(-2, 1, dt))
    assert info == dict.fromkeys(info, 0) | {"Peak": 2, "SteadyStateValue": -2}


def test_feedthrough_sets_the_peak_at_time_zero():
    expected = {"RiseTime": 0, "Overshoot": 200, "Peak": 3, "PeakTime": 0}
    assert_same_info(rf.step_info((3 * s + 1) / (s + 1)), expected)
    assert_same_info(rf.step_info(3 - 2 / (s + 1) ** 6), expected)
    expected = {"RiseTime": np.log(9), "Undershoot": 300, "Peak": 3, "PeakTime": 0}
    assert_same_info(rf.step_info((1 - 3 * s) / (s + 1)), expected)


def test_zero_final_value_leaves_only_the_peak():
    info = rf.step_info(-s / (s + 1) ** 2)
    assert np.isnan([info[key] for key in FIRST_ORDER]).all()
    assert_same_info(info, {"Peak": 1 / np.e, "PeakTime": 1, "SteadyStateValue": 0})
    assert rf.step_info(ct.tf(0, [1, 1]))["Peak"] == 0


def test_small_final_value_is_not_zero():
    info = rf.step_info((s + 1e-10) / (s + 1) ** 2)
    assert_same_info(info, {"SteadyStateValue": 1e-10, "Overshoot": 1e12 / np.e})


@pytest.mark.parametrize("gain", [1e-200, 1e200])
def test_extreme_gain_against_theory(gain):
    info = rf.step_info(ct.tf(gain, [1, 1, 1]))
    assert info["Overshoot"] == pytest.approx(100 * np.exp(-np.pi / np.sqrt(3)))


@pytest.mark.parametrize(
    ("num", "den"),
    [
        ([1, 2, 49], [1, 14, 49]),
        ([1, 15, 49], [1, 14, 49]),
        ([1, 1, 5], [1, 9, 5]),
        ([2, -3, 0, 42], [1, 11, 31, 21]),
        ct.pade(0.7, 4),
    ],
)
def test_feedthrough_that_carries_the_whole_final_value(num, den):
    expected = simulated_info(ct.ss(ct.tf(num, den), method="scipy"), horizon=80)
    assert expected["SteadyStateValue"] == pytest.approx(num[0])
    assert_same_info(rf.step_info(ct.tf(num, den)), expected, rtol=1e-6)
    assert rf.StepSpec(overshoot=expected["Overshoot"] + 1e-4).holds(ct.tf(num, den))


def test_no_sample_of_a_delayed_loop_loses_its_final_value():
    num, den = ct.pade(1, 2)
    gains = np.linspace(0.05, 0.6, 200)
    system = rf.feedback(rf.Parameter("k", 0.3, spread=0.3) * ct.tf(num, den))
    finals = rf.step_info(system, {"k": gains})["SteadyStateValue"]
    np.testing.assert_allclose(finals, gains / (1 + gains), rtol=1e-9)


@pytest.mark.parametrize(("order", "cutoff"), [(2, 1e-5), (4, 1e-3), (4, 2e-4), (6, 4e-3)])
def test_stop_band_of_a_high_pass_filter_is_told_from_zero(order, cutoff):
    num, den = scipy.signal.cheby2(order, 20, cutoff, "high")
    exact = float(sum(map(Fraction, num)) / sum(map(Fraction, den)))
    # A state-space form rounds each coefficient once more.
    rounding = np.finfo(float).eps * np.abs(den).sum() / float(sum(map(Fraction, den)))
    final = rf.step_info(ct.tf(num, den, 1))["SteadyStateValue"]
    assert final == pytest.approx(exact, abs=min(rounding, 0.01))
    assert (
        rf.step_info(ct.tf(*scipy.signal.butter(order, cutoff, "high"), 1))["SteadyStateValue"] == 0
    )


@pytest.mark.parametrize(
    ("lag", "gain"), [(1e-290, 1e-290), (1e-160, 1), (1, 1e-290), (1e160, 1e290), (1e290, 1)]
)
def test_zero_final_value_in_extreme_units(lag, gain):
    system = ct.ss(np.array([[-1, 0], [1, -1]]) / lag, [1 / lag, 0], [gain, -gain], 0)
    expected = {"Peak": gain / np.e, "PeakTime": lag, "SteadyStateValue": 0}
    assert_same_info(rf.step_info(system), expected)


def test_response_beyond_the_floats_is_no_number_and_meets_nothing():
    system = rf.UncertainSystem.from_function(
        lambda k: ct.ss(-1e-3, 1, 1e308 if k else 1e-3, 0), [rf.Parameter("k", 0, spread=1)]
    )
    with pytest.warns(UserWarning, match="all NaN.*overflows"):
        assert np.isnan(list(rf.step_info(system, {"k": 1}).values())).all()
    for spec in (
        rf.StepSpec(overshoot=10),
        rf.StepSpec(steady_state_error=1),
        rf.ResponseBounds(0),
    ):
        assert verdicts(spec, system, {"k": [0, 1]}).tolist() == [True, False]
        assert "overflows" in explanation(spec, system, {"k": 1})


def test_rise_limits_and_settling_threshold():
    info = rf.step_info(1 / (s + 1), rise_limits=(0, 0.5), settling_threshold=1e-6)
    assert_same_info(info, {"RiseTime": np.log(2), "SettlingTime": np.log(1e6)})
    assert rf.step_info(1 / (s + 1), rise_limits=(0, 1))["RiseTime"] == np.inf
    info = rf.step_info(1 / (s**2 + s + 1), rise_limits=(0, 1))
    assert_same_info(info, {"RiseTime": 4 * np.pi / 3**1.5})


@pytest.mark.parametrize("seed", range(25))
def test_random_discrete_systems_against_the_difference_equation(seed):
    rng = np.random.default_rng(seed)
    poles = rng.choice([1, 1, -1]) * np.exp(random_poles(rng) * 0.5)
    den = np.append(np.poly(poles).real, np.zeros(rng.integers(4)))
    num = rng.normal(size=rng.integers(1, len(den) + 1))
    assert_same_info(rf.step_info(ct.tf(num, den, True)), sampled_info(num, den, 500))


def test_discrete_poles_crowded_at_one():
    # The coefficients of den cancel to eleven digits at z = 1.
    num, den = scipy.signal.butter(7, 0.008)
    assert_same_info(rf.step_info(ct.tf(num, den, 1)), sampled_info(num, den, 1500))


def test_deadbeat_response_lands_exactly_on_the_levels():
    info = rf.step_info(ct.tf(np.full(10, 0.1), [1] + [0] * 12, 0.5))
    expected = {"RiseTime": 4, "SettlingTime": 6, "PeakTime": 6, "Overshoot": 0, "Peak": 1}
    assert_same_info(info, expected)


def test_first_of_equal_samples_is_the_peak():
    info = rf.step_info(ct.tf([0, 2, 0, 0, -1], [1, 0, 0, 0, 0], 1))
    assert_same_info(info, {"PeakTime": 1, "Overshoot": 100, "SettlingTime": 4})


@pytest.mark.parametrize("sign", [1, -1])
def test_discrete_pole_a_hair_inside_the_circle(sign):
    radius = 1 - 2.0**-30
    info = rf.step_info(ct.tf(1, [1, -sign * radius], 2))
    assert_same_info(info, {"SettlingTime": 2 * np.log(0.02) / np.log(radius)}, rtol=1e-9)
    assert info["PeakTime"] == (np.inf if sign > 0 else 2)


def test_batch_with_unstable_and_ill_posed_samples():
    # The loop is 1 / (s + 1 - q / (1 - q / 2)).
    closed = ct.ss(-1, [[1, 1]], [[1], [1]], [[0.5, 0], [0, 0]])
    system = rf.UncertainSystem(closed, [rf.RealScalar(name="q")])
    info = rf.step_info(system, {"q": [0, 1, 2, -2]})
    np.testing.assert_allclose(info["RiseTime"], np.log(9) / np.array([1, np.nan, np.nan, 2]))
    np.testing.assert_allclose(info["SteadyStateValue"], [1, np.nan, np.nan, 0.5])


def test_channel_by_index_or_name():
    labels = {"inputs": ["u", "v"], "outputs": ["y", "z"]}
    system = ct.ss(-np.diag([1, 2]), [[1, 0], [0, 6]], [[1, 0], [1, 1]], 0, **labels)
    assert rf.step_info(system, input="v", output="z")["SteadyStateValue"] == pytest.approx(3)
    assert rf.step_info(system, input=0, output=1)["SteadyStateValue"] == pytest.approx(1)
    with pytest.raises(ValueError, match=r"MIMO.*'u', 'v'.*'y', 'z'"):
        rf.step_info(system)


def test_endless_beats_give_a_bound_and_a_warning():
    # These harmonics never peak together, which only a search of every period could show.
    with pytest.warns(UserWarning, match="upper bounds"):
        info = rf.step_info(resonances([1, 2], 1e-9))
    assert 56.25 <= info["Overshoot"] < 100.001
