"""The search for a range of radii."""

import control as ct
import numpy as np
import pytest

import control_robfunc as rf
from tests.cases import box, lag, lag_probability


@pytest.mark.parametrize("margin", [1e-8, 3e-4, 1, 7, 2e3, 1e8])
@pytest.mark.parametrize("seed", range(3))
def test_the_range_shows_the_curve_from_1_to_a_little_below_095(margin, seed):
    result = rf.robustness_function(lag(margin), rng=seed)
    assert result.probability()[0] == 1
    assert 0.9 < lag_probability(result.radius[-1], margin) < 0.95
    assert result.probabilistic_margin() == pytest.approx(margin / 0.9, rel=0.025)


def test_pilot_samples_are_not_counted():
    searched = rf.robustness_function(lag(), samples=3000, rng=1)
    given = rf.robustness_function(lag(), None, searched.radius[-1], samples=3000, rng=1)
    np.testing.assert_array_equal(searched.successes, given.successes)
    assert searched.evaluations == given.evaluations


def test_a_system_that_never_fails_ends_with_a_message():
    system = rf.UncertainSystem(ct.ss(-1, 1, 0, 0), [rf.RealScalar()])
    with pytest.raises(ValueError, match=r"never fails.*Give max_radius"):
        rf.robustness_function(system, rng=0)


def test_a_curve_that_stays_above_095_is_shown_where_it_dips():
    def passes(values):
        return np.abs(values["q"][:, 0] - 10.3) > 0.3

    result = rf.robustness_function(box(1), rf.Indicator(passes, vectorized=True), rng=0)
    assert result.radius[0] < 10 < 10.6 < result.radius[-1] < 200
    assert result.robustness()[-1] == pytest.approx(1 - 0.3 / 10.6, abs=0.005)


def test_failures_in_a_band_of_small_sizes_are_found():
    spec = rf.Indicator(lambda values: np.abs(values["q"][:, 0] - 2e-7) > 1e-7, vectorized=True)
    result = rf.robustness_function(box(1), spec, rng=0)
    assert result.probabilistic_margin() == pytest.approx(1e-7 / 0.9, rel=0.025)


def test_a_nominal_system_on_the_edge_ends_with_a_message():
    spec = rf.Indicator(lambda values: values["q"][:, 0] <= 0, vectorized=True)
    with pytest.raises(ValueError, match="fail at every size"):
        rf.robustness_function(box(1), spec, rng=0)


def test_a_given_min_radius_is_kept():
    result = rf.robustness_function(lag(), min_radius=0.01, samples=500, rng=0)
    assert result.radius[0] == 0.01
    assert 1 < result.radius[-1] < 1.5
