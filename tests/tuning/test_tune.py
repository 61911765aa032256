"""Tuning, against optima that are known in closed form."""

from concurrent.futures import ThreadPoolExecutor

import control as ct
import numpy as np
import pytest
from scipy.special import ndtr

import control_robfunc as rf
from control_robfunc.tuning.box import DesignBox

s = ct.tf("s")
BLOCKS = [rf.RealScalar(name="p"), rf.RealScalar(name="q")]


def corridor(k, width=8.0):
    """The poles are p - k and 3q + k - `width`, so the worst case is mildest at k = width / 4."""
    plant = ct.ss(np.diag([-k, k - width]), np.diag([1, 3]), np.eye(2), 0)
    return rf.UncertainSystem(plant, BLOCKS)


def normal_risk(k, sigma):
    return 1 - ndtr(k / sigma) * ndtr((8 - k) / (3 * sigma))


@pytest.mark.parametrize(("radius", "factor"), [(5, 1.03), (1.2, 1.5)], ids=["common", "rare"])
def test_the_least_normal_risk(radius, factor):
    options = {"goal": "risk", "radius": radius, "distribution": "normal", "time_limit": np.inf}
    tuned = rf.tune(corridor, {"k": (0.1, 7.9)}, start={"k": 7}, rng=0, **options)
    risk = normal_risk(tuned.values["k"], radius / 3)
    assert risk < factor * normal_risk(np.linspace(0.1, 7.9, 10_001), radius / 3).min()
    assert tuned.after.low < risk < tuned.after.high
    assert tuned.before.low < normal_risk(7, radius / 3) < tuned.before.high
    assert tuned.converged
    assert list(tuned.failing) == ["stability"]
    assert tuned.plot().axes[0, 0].get_xscale() == "log"


def test_the_largest_margin_from_a_start_that_is_unstable():
    """With one parameter, the radial risk at r is the mean of the two shares (1 - edge / r)⁺."""

    def build(k):
        plant = ct.ss(np.diag([-k, k - 8]), np.diag([1, -1]), np.eye(2), 0)
        return rf.UncertainSystem(plant, [rf.RealScalar(repeat=2)])

    tuned = rf.tune(build, {"k": (-100, 200)}, start={"k": 150}, rng=0, time_limit=np.inf)
    assert tuned.before is None
    assert tuned.after.probabilistic_margin() == pytest.approx(4 / 0.95, 0.02)
    assert "tuned" in [line.get_label() for line in tuned.plot().lines[0, 0]]


def test_the_largest_margin_at_a_risk_of_one_in_a_million():
    options = {"risk": 1e-6, "distribution": "normal", "time_limit": np.inf}
    tuned = rf.tune(corridor, {"k": (0.1, 7.9)}, rng=0, **options)
    gains, radii = np.linspace(1, 3, 201)[:, None], np.linspace(1, 1.5, 501)
    best = radii[normal_risk(gains, radii / 3).min(axis=0) <= 1e-6].max()
    assert normal_risk(tuned.values["k"], 0.98 * best / 3) < 1e-6
    assert tuned.after.probabilistic_margin(1e-6) == pytest.approx(best, 0.03)


def quick(build=corridor, bounds=None, **options):
    options = {"goal": "risk", "radius": 6, "rng": 0, "time_limit": np.inf} | options
    return rf.tune(build, bounds or {"k": (0.1, 7.9)}, **options)


def test_a_bound_is_reported_and_workers_change_nothing():
    bounds = {"k": (3, 3), "width": (4, 9)}
    alone = quick(bounds=bounds)
    assert alone.values == {"k": 3, "width": pytest.approx(9, 0.005)}
    assert alone.on_bounds == {"width": "upper"}
    assert "on its upper bound" in str(alone)
    with ThreadPoolExecutor(2) as pool:
        assert quick(bounds=bounds, workers=pool).values == alone.values


def test_a_start_that_cannot_fail_is_kept():
    tuned = quick(start={"k": 2}, radius=1)
    assert (tuned.values, tuned.after.high, tuned.failing) == ({"k": 2}, 0, {})


def test_an_indicator_is_followed_from_where_every_sample_fails():
    def build(centre):
        return rf.Uncertainty([rf.Parameter("x", centre, spread=1)])

    spec = rf.Indicator(lambda values: np.abs(values["x"] - 70) < 0.5, vectorized=True)
    tuned = quick(build, {"centre": (0, 100)}, spec=spec, radius=1)
    assert tuned.before.estimate == 1
    assert tuned.values["centre"] == pytest.approx(70, abs=0.55)


def test_ctrl_c_gives_the_best_so_far():
    calls = []

    def build(k):
        calls.append(k)
        if len(calls) == 25:
            raise KeyboardInterrupt
        return corridor(k)

    tuned = quick(build, start={"k": 7.9})
    assert not tuned.converged
    assert tuned.after.high < tuned.before.low
    assert "interrupted" in str(tuned)


def test_a_search_with_no_time_returns_its_start():
    tuned = quick(start={"k": 5}, time_limit=1e-9)
    assert (tuned.values, tuned.converged) == ({"k": 5}, False)


def test_an_ill_posed_loop_is_only_a_bad_candidate():
    def build(k):
        return corridor(k) if k < 5 else rf.feedback(rf.Parameter("g", -1, spread=0.1))

    tuned = quick(build, start={"k": 6})
    assert tuned.before is None
    assert tuned.after.estimate < 0.7


def test_any_other_exception_names_the_values():
    def build(k):
        return corridor(k if k < 5 else 1 / 0)

    with pytest.raises(ZeroDivisionError, match=r"build\(k=[5-7]\.\d+\): division"):
        quick(build)


def test_wide_bounds_get_a_logarithmic_scale():
    box = DesignBox({"a": (1e-3, 1e3), "b": (-100, -1), "c": (1, 5), "d": (0, 100)})
    middle = box.completed(None)
    assert middle == pytest.approx({"a": 1, "b": -10, "c": 3, "d": 50})
    np.testing.assert_allclose(box.point(middle), 0.5)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"bounds": {"k": (2, 1)}}, ValueError, "bounds of 'k'"),
        ({"bounds": {"k": (0, np.inf)}}, ValueError, "finite"),
        ({"bounds": {"gain": (0, 1)}}, TypeError, "gain"),
        ({"bounds": {"k": (0, [1, 2])}}, TypeError, "a bound of 'k' must be a real number"),
        ({"bounds": {"k": (0, 10**400)}}, ValueError, "a bound of 'k' is too large"),
        ({"bounds": {"k": (-1e308, 1e308)}}, ValueError, "must lie within"),
        ({"time_limit": 10**400}, ValueError, "time_limit is too large"),
        ({"workers": 10**5000}, ValueError, "workers"),
        ({"bounds": [(0, 1)]}, TypeError, "dict"),
        ({"start": {"k": 99}}, ValueError, "outside its bounds"),
        ({"start": {"x": 1}}, ValueError, "unknown name 'x'"),
        ({"goal": "speed"}, ValueError, "goal"),
        ({"build": corridor(1)}, TypeError, "must be a function"),
        ({"build": lambda k: k / (s + 1)}, TypeError, "no uncertainty"),
        ({"spec": rf.PeakGain(1)}, ValueError, "needs an input"),
        ({"distribution": "lognormal"}, ValueError, "lognormal"),
    ],
)
def test_bad_input_is_named(options, error, message):
    with pytest.raises(error, match=message):
        quick(**options)


def test_the_verbosity_of_cma_is_left_as_it_was(monkeypatch):
    from cma.utilities import utils

    monkeypatch.setattr(utils, "global_verbosity", 3)
    quick()
    assert utils.global_verbosity == 3
