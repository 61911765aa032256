import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import control_robfunc as rf
from tests.systems.helpers import s


@pytest.mark.parametrize(
    ("nominal", "option", "bounds"),
    [
        (4, {"spread": 0.5}, (3.5, 4.5)),
        (0, {"spread": 2}, (-2, 2)),
        (-10, {"percent": 30}, (-13, -7)),
        (2, {"bounds": (1, 5)}, (1, 5)),
        (2e-12, {"bounds": [-3e-12, 2.5e-12]}, (-3e-12, 2.5e-12)),
        (1e12, {"bounds": np.array([1e11, 1e14])}, (1e11, 1e14)),
    ],
)
def test_the_unit_interval_maps_to_the_bounds(nominal, option, bounds):
    p = rf.Parameter("p", nominal, **option)
    physical = [bounds[0], nominal, bounds[1]]
    assert_allclose(p.bounds, bounds, rtol=1e-15)
    assert_allclose(rf.Uncertainty([p]).norm({"p": physical}), [1, 0, 1], atol=1e-12)
    plant, _ = (+p).lft_data()
    normalised = rf.UncertainSystem(plant, [rf.RealScalar(name="delta")])
    gains = [sample.D.item() for sample in normalised.substitute({"delta": [-1, 0, 1]})]
    assert_allclose(gains, physical, rtol=1e-12)


def test_the_off_centre_map_keeps_cross_ratios():
    # That property and three points define a linear-fractional map.
    def cross_ratio(a, b, c, d):
        return (a - c) * (b - d) / ((b - c) * (a - d))

    uncertainty = rf.Uncertainty([rf.Parameter("p", 2, bounds=(1, 5))])
    delta = uncertainty.norm({"p": 3.7})
    assert cross_ratio(-1, 0, 1, delta) == pytest.approx(cross_ratio(1, 2, 5, 3.7))


def test_samples_are_uniform_in_the_normalised_value():
    uncertainty = rf.Uncertainty([rf.Parameter("p", 2, bounds=(1, 5))])
    values = uncertainty.sample(4000, sampling="ball", rng=0)["p"]
    # The map through (-1, 1), (0, 2) and (1, 5) is p = (4 + δ) / (2 - δ).
    assert stats.kstest((2 * values - 4) / (values + 1), stats.uniform(-1, 2).cdf).pvalue > 1e-3


def test_a_radius_that_reaches_the_pole_is_refused():
    p = rf.Parameter("p", 2, bounds=(1, 5))
    assert rf.Uncertainty([p]).sample(50, 1.99, rng=0)["p"].min() > 0.5
    with pytest.raises(ValueError, match=r"pole.*'p'"):
        rf.Uncertainty([p]).sample(1, 2)
    with pytest.raises(ValueError, match=r"pole.*'p'"):
        rf.robustness_function(1 / (s + p), max_radius=3)


def test_bounds_that_are_centred_but_for_rounding_have_no_pole():
    assert rf.Parameter("p", 0.2, bounds=(0.1, 0.3)).radius_limit == np.inf


@pytest.mark.parametrize("value", [0.25, -0.9, -1.0, -1.1, -50.0])
def test_values_that_no_radius_reaches_still_give_the_right_system(value):
    lag = 1 / (s + rf.Parameter("p", 2, bounds=(1, 5)))
    assert lag.poles({"p": value}) == pytest.approx([-value])
    assert lag.uncertainty.norm({"p": value}) > 2


def test_a_hand_made_model_takes_physical_values():
    system = rf.UncertainSystem(1 / (s + 3), [rf.Parameter("p", 10, percent=50)])
    assert system.poles({"p": 15}) == pytest.approx([-2])
    assert system.poles() == pytest.approx([-3])


@pytest.mark.parametrize(
    ("arguments", "options", "error", "message"),
    [
        (("p", 1), {}, ValueError, "exactly one"),
        (("p", 1), {"spread": 1, "percent": 1}, ValueError, "exactly one"),
        (("p", 1), {"percent": 0}, ValueError, "percent.*positive"),
        (("p", 0), {"percent": 5}, ValueError, "percentage of zero"),
        (("p", 1), {"spread": -1}, ValueError, "spread.*positive"),
        (("p", 1), {"spread": 1e-20}, ValueError, "too narrow"),
        (("p", 3), {"bounds": (0, 2)}, ValueError, "outside its bounds"),
        (("p", 2), {"bounds": (0, 2)}, ValueError, "on one of its bounds"),
        (("p", 1), {"bounds": (2, 0)}, ValueError, "lower < upper"),
        (("p", 1), {"bounds": (0, np.inf)}, ValueError, "finite"),
        (("p", 1), {"bounds": 2}, ValueError, "pair"),
        (("p", np.nan), {"spread": 1}, ValueError, "nominal"),
        (("p", 1j), {"spread": 1}, TypeError, "real number"),
        ((None, 1), {"spread": 1}, TypeError, "name"),
        (("", 1), {"spread": 1}, ValueError, "empty"),
    ],
)
def test_bad_parameters(arguments, options, error, message):
    with pytest.raises(error, match=message):
        rf.Parameter(*arguments, **options)
