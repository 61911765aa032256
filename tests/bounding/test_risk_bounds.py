"""Proved bounds on a risk, against closed forms and quadrature."""

import copy
import pickle

import control as ct
import numpy as np
import pytest
import scipy.integrate
import scipy.stats
from matplotlib.path import Path

import control_robfunc as rf
from control_robfunc._clock import Clock
from control_robfunc.bounding import partition
from control_robfunc.bounding.risk_bounds import bound_risk
from control_robfunc.distributions.distribution import Distribution
from control_robfunc.systems.system import as_model
from tests.bounding.random_loops import RandomLoop, contradictions
from tests.cases import de_gaston_safonov
from tests.worst_case.structured_cases import ackermann_island

s = ct.tf("s")
K, A = rf.Parameter("k", 4, percent=50), rf.Parameter("a", 2, percent=50)
#: It is stable while k < a (a + 1).
THIRD_ORDER = rf.feedback(K / (s * (s + 1) * (s + A)))
THIRD_ORDER_RISK = scipy.integrate.quad(lambda a: 6 - a * (a + 1), 1, 2)[0] / 8


def assert_holds(truth, system, spec=None, rtol=0.02, **options):
    bounds = rf.risk_bounds(system, spec, rtol=rtol, time_limit=np.inf, **options)
    assert bounds.low <= truth <= bounds.high
    assert bounds.converged
    assert bounds.high - bounds.low <= rtol * bounds.high


@pytest.mark.slow
@pytest.mark.parametrize(
    ("radius", "truth"),
    # By quadrature of the Routh condition.
    [(3.6, 7.680738368212276e-05), (4.5, 0.00817433857996265), (8, 0.10919089906368774)],
)
def test_de_gaston_safonov(radius, truth):
    assert_holds(truth, de_gaston_safonov(), radius=radius)


def test_an_island_is_a_disc():
    assert_holds(np.pi * 0.1**2 / (2.2 * 1.7), ackermann_island())


def test_inside_the_margin_the_risk_is_zero():
    bounds = rf.risk_bounds(de_gaston_safonov(), radius=3.3)
    assert (bounds.low, bounds.high, bounds.converged) == (0, 0, True)


@pytest.mark.slow
@pytest.mark.parametrize(
    "law",
    [
        scipy.stats.norm(1, 0.1),
        scipy.stats.cauchy(1, 0.1),
        scipy.stats.gumbel_l(1, 0.2),
        scipy.stats.triang(0.7, -0.5, 3),
        scipy.stats.rv_discrete(values=([-1, 1, 2], [0.125, 0.5, 0.375])),
        scipy.stats.skellam(9, 2, loc=0.5),
    ],
)
def test_any_distribution_of_an_off_centre_parameter(law):
    pole = rf.Parameter("a", 1, bounds=(0.5, 3))
    assert_holds(law.cdf(0), 1 / (s + pole), distribution={"a": law})


def test_a_tiny_risk_of_six_normal_parameters_keeps_its_digits():
    total = sum(rf.Parameter(name, 1, spread=1) for name in "abcdef")
    assert_holds(
        scipy.stats.norm.cdf(-6 * 3 / 6**0.5), 1 / (s + total), None, 0.5, distribution="normal"
    )


def test_an_off_centre_range_is_uniform_in_physical_units():
    """The peak of 1 / (s² + 2ζs + 1) is 1 / (2ζ √(1 - ζ²))."""
    damping = rf.Parameter("z", 0.005, bounds=(0.002, 0.02))
    least = np.sin(np.arcsin(1 / 125) / 2)
    assert_holds((least - 0.002) / 0.018, 1 / (s**2 + 2 * damping * s + 1), rf.PeakGain(125))


def test_a_gain_that_touches_its_limit_for_all_values():
    """|T| of k / (s (s + a)) is 1 at zero, and stays below that while a² ≥ 2k."""
    truth = scipy.integrate.quad(lambda k: min(np.sqrt(2 * k), 3) - 1, 2, 6, points=[4.5])[0] / 8
    assert_holds(truth, rf.feedback(K / (s * (s + A))), rf.PeakGain(1))


def test_a_mask_over_a_band():
    """|k / (jω + a)| falls, and so stays between 1 and 2 from ω = 1 to 2 if it does at the ends."""
    passing = scipy.integrate.quad(lambda a: min(2 * np.hypot(a, 1), 6) - np.hypot(a, 2), 1, 3)[0]
    assert_holds(1 - passing / 8, K / (s + A), rf.GainBounds(1, 2, start=1, end=2))


def test_a_gain_between_two_inputs_and_two_outputs():
    """It passes where both k ≤ 5 and 2a ≤ 5, also though two singular values can be above that."""
    turn = np.array([[0.6, 0.8], [-0.8, 0.6]])
    assert_holds(1 - 0.75**2, turn * rf.append(K / (s + 1), 2 * A / (s + 1)), rf.PeakGain(5))


def test_a_phase_margin_whose_nominal_value_fails():
    """k / (s (s + a)) has 60° while k ≤ 2a² / 3."""
    loop = rf.feedback(K / (s * (s + A)) * rf.AnalysisPoint("u"))
    truth = 1 - scipy.integrate.quad(lambda a: 2 * a**2 / 3 - 2, 3**0.5, 3)[0] / 8
    assert_holds(truth, loop, rf.LoopMargins(phase_deg=60))


def test_behind_a_hold():
    """With a period of 1, the pole is at e⁻ᵃ - k (1 - e⁻ᵃ) / a, which is -1 at k = a coth(a/2)."""
    truth = scipy.integrate.quad(lambda a: 6 - a / np.tanh(a / 2), 1, 3)[0] / 8
    assert_holds(truth, rf.feedback(rf.c2d(K / (s + A), 1.0)))


def test_an_undefined_sample_fails_even_outside_the_loop():
    bounds = rf.risk_bounds(np.sqrt(K) / (s + 1), radius=4, time_limit=0.3)
    assert bounds.low <= 0.25 <= bounds.high


def test_a_negative_delay_fails():
    lag = rf.Parameter("lag", 0.1, spread=0.2)
    assert_holds(0.25, rf.feedback(rf.c2d(rf.delay(lag, order=None) / (s + 1), 0.1)))


def test_without_boxes_the_margin_gives_an_upper_bound():
    """A pole at z = -p has the damping 0.3 at p = exp(-0.3π / √0.91)."""
    pole = rf.Parameter("p", 0.2, spread=0.4)
    system = rf.ss([[-pole]], [[1]], [[1]], [[0]], 0.1)
    truth = (0.6 - np.exp(-0.3 * np.pi / 0.91**0.5)) / 0.8
    bounds = rf.risk_bounds(system, rf.PolesIn(rf.Damping(0.3)))
    assert bounds.low <= truth <= bounds.high <= 2.03 * truth


def test_the_bounds_hold_whenever_the_time_runs_out():
    for seconds in 1e-9, 0.01, 0.05:
        bounds = rf.risk_bounds(THIRD_ORDER, rtol=1e-9, time_limit=seconds)
        assert bounds.low <= THIRD_ORDER_RISK <= bounds.high
        assert "time ran out" in str(bounds)


def test_the_bounds_hold_when_memory_is_full(monkeypatch):
    monkeypatch.setattr(partition, "_MOST_BYTES", 3000)
    bounds = rf.risk_bounds(THIRD_ORDER, rtol=1e-9, time_limit=np.inf)
    assert 0.9 * bounds.high < bounds.low <= THIRD_ORDER_RISK <= bounds.high


@pytest.mark.parametrize("factor", [0.999, 1.001])
def test_an_allowed_risk_is_settled_however_close(factor):
    model, allowed = as_model(THIRD_ORDER), factor * THIRD_ORDER_RISK
    law = Distribution(model.space, None, 1.0)
    bounds = bound_risk(model, rf.Stable(), law, Clock(), allowed=allowed)
    assert bounds.high <= allowed if factor > 1 else bounds.low > allowed


@pytest.mark.parametrize(
    ("system", "options", "obstacle"),
    [
        (THIRD_ORDER, {"spec": rf.StepSpec(overshoot=5)}, "no worst-case theory for StepSpec"),
        (1 / (s + 1 + rf.ComplexScalar(name="c")), {}, "'c' is not a real parameter"),
        (1 / (s + rf.derived(np.sqrt, A)), {}, "rf.derived"),
        (
            THIRD_ORDER,
            {
                "distribution": {
                    ("k", "a"): scipy.stats.multivariate_normal([4, 2], [[2, 1], [1, 2]])
                }
            },
            "correlated",
        ),
    ],
)
def test_an_obstacle_is_named(system, options, obstacle):
    with pytest.raises(ValueError, match=f"{obstacle}.*failure_probability"):
        rf.risk_bounds(system, **options)


def test_the_result_prints_outwards_and_keeps(tmp_path):
    bounds = rf.risk_bounds(THIRD_ORDER)
    printed = [float(line.split()[-1]) for line in str(bounds).splitlines() if line[:2] == "At"]
    assert printed[0] <= bounds.low < bounds.high <= printed[1]
    bounds.save(tmp_path / "bounds.json")
    loaded = rf.load(tmp_path / "bounds.json")
    for twin in loaded, pickle.loads(pickle.dumps(bounds)), copy.deepcopy(bounds):
        assert str(twin) == str(bounds)
    assert len(loaded.plot().axes[0, 0].collections) == 3
    assert bounds.to_pandas()["high"].item() == bounds.high


def test_the_picture_shows_the_true_regions():
    ax = rf.risk_bounds(THIRD_ORDER, rtol=0.02).plot("a", "k").axes[0, 0]
    points = np.random.default_rng(0).uniform([1, 2], [3, 6], (2000, 2))
    shown = {
        own.get_label(): np.any(
            [Path(p.vertices).contains_points(points) for p in own.get_paths()], 0
        )
        for own in ax.collections
    }
    fails = points[:, 1] > points[:, 0] * (points[:, 0] + 1)
    assert shown["undecided"].mean() < 0.02
    assert (shown["fails"] == fails)[~shown["undecided"]].all()


def test_the_picture_holds_the_other_parameters():
    bounds = rf.risk_bounds(de_gaston_safonov(), radius=4.5)
    assert bounds.plot("d2", "d3").axes[0, 0].collections[-1].get_paths()
    ax = bounds.plot("d3", "d2", values={"d1": -4}, ax=None).axes[0, 0]
    assert "d1 = -4" in ax.get_title()
    assert not ax.collections[-1].get_paths()
    with pytest.raises(ValueError, match="outside the range"):
        bounds.plot(values={"d3": 9})


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_nothing_contradicts_the_proofs_for_a_random_loop(seed):
    found, _ = contradictions(RandomLoop(seed), seconds=0.6, samples=200)
    assert not any(found.values()), found
