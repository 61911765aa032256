"""A printed probability is that of the distribution which it names."""

import re

import control as ct
import numpy as np
import pytest
from scipy.stats import norm

import control_robfunc as rf
from tests.cases import DATA

s = ct.tf("s")
SURE = {"confidence": 1 - 1e-5, "samples": 5000, "rng": 0}
DAMPING = rf.Parameter("z", 0.005, bounds=(0.002, 0.02))


def mode(gain=1):
    """Its peak is gain / 2z to 0.02%, so it is below 125 for z above 0.004 gain."""
    return gain / (s**2 + 2 * DAMPING * s + 1)


def shares(text):
    return [tuple(map(float, pair)) for pair in re.findall(r"([\d.]+)% ± ([\d.]+)% pass", text)]


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"max_radius": 1.2}, {"sampling": "ball"}])
def test_the_first_line_counts_physical_values_of_an_off_centre_parameter(options, tmp_path):
    result = rf.robustness_function(mode(), rf.PeakGain(125), **SURE, **options)
    ((share, error),) = shares(str(result))
    assert abs(share - 100 * 16 / 18) < error < 2.5
    assert "pass (uniform: all values equally likely)" in str(result)
    assert "Off centre: z." in str(result)
    result.save(tmp_path / "result.json")
    assert str(rf.load(tmp_path / "result.json")) == str(result)


@pytest.mark.slow
def test_a_comparison_does_so_for_each_design():
    comparison = rf.compare({"a": mode(), "b": mode(0.75)}, rf.PeakGain(125), 1, **SURE)
    (row,) = re.findall(r"As modelled \(size 1\), uniform.*", str(comparison))
    for (share, error), truth in zip(shares(row), (16 / 18, 17 / 18), strict=True):
        assert abs(share - 100 * truth) < error


def test_printing_draws_nothing_beyond_a_range_that_was_given():
    def within(values):
        assert values["z"] < 0.01
        return True

    result = rf.robustness_function(mode(), rf.Indicator(within), 0.5, samples=50, rng=0)
    assert "not known" in str(result)


def test_an_old_file_does_not_claim_that_its_parameters_were_centred():
    assert "ball: all normalised values" in str(rf.load(DATA / "result_release_2.json"))


def test_a_margin_that_stops_at_the_pole_of_a_map_says_so():
    """The gain stays above 1/3 and grows without bound as the size nears 17/13."""
    lag = 1 / (s + rf.Parameter("gain", 1, bounds=(0.6, 4)))
    pole = "the range of 'gain' is off centre, and its map has a pole at size 1.30769"
    assert pole in str(rf.deterministic_margin(lag))
    result = rf.robustness_function(lag, None, 1.3, samples=200, rng=0)
    assert f"The range of the run ends because {pole}" in str(result)
    with pytest.warns(UserWarning, match=pole):
        result.probabilistic_margin()
    assert "pole" not in str(rf.deterministic_margin(lag, rf.PeakGain(1.25)))


def test_a_risk_with_a_dynamic_block_does_not_call_it_uniform():
    system = rf.feedback(2 * rf.DynamicBlock(name="lag") / (s + 1))
    risk = rf.failure_probability(system, rng=0)
    assert "lag" in risk.distribution
    assert "uniform" not in risk.distribution


def test_the_columns_of_a_breakdown_have_the_names_of_both_releases():
    spec = rf.PeakGain(1.4) & rf.PeakGain(2)
    lag = 1 / (s + rf.Parameter("a", 1, percent=80))
    breakdown = rf.robustness_function(lag, spec, 1, samples=200, rng=0).breakdown()
    table = breakdown.to_pandas()
    assert list(table) == ["stability", "peak gain ≤ 1.4", "peak gain ≤ 2"]
    for old, new in ("peak gain", "peak gain ≤ 1.4"), ("peak gain (3)", "peak gain ≤ 2"):
        assert old in table
        assert table[old].tolist() == table[new].tolist() == breakdown[new].tolist()
        assert table.tail(1)[[old]].shape == (1, 1)
        assert table.loc[1.0, old] == table.iloc[-1][old] == breakdown[new][-1] > 0
    with pytest.raises(KeyError):
        table["overshoot"]


@pytest.mark.slow
def test_a_small_risk_is_broken_down_by_requirement():
    """The gain k and the pole -a are normal, and fail at 4σ and at 4.3σ."""
    k, a = rf.Parameter("k", 1, spread=0.3), rf.Parameter("a", 1, spread=0.3)
    spec = rf.PeakGain(1.4) & rf.PolesIn(rf.HalfPlane(-0.57))
    risk = rf.failure_probability(k * a / (s + a), spec, distribution="normal", rtol=0.05, rng=0)
    stability, gain, poles = risk.breakdown().values()
    # Four standard errors of a share of 0.21 in 1,000 failures are a quarter of it.
    assert stability == 0
    np.testing.assert_allclose([gain, poles], norm.sf([4, 4.3]), rtol=0.3)
