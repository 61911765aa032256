"""Sensitivity and the breakdown by requirement."""

import control as ct
import numpy as np
import pytest

import control_robfunc as rf
from tests.cases import box, lag, lag_probability


def test_blocks_are_ranked_and_an_idle_one_scores_zero():
    blocks = [rf.RealScalar(name=name) for name in ("idle", "weak", "strong")]
    system = rf.UncertainSystem(ct.ss(-1, [[0, 0.2, 1]], np.ones((3, 1)), 0), blocks)
    scores = rf.robustness_function(system, None, 2, samples=500, rng=0).sensitivity()
    assert list(scores) == ["strong", "weak", "idle"]
    assert (scores["strong"], scores["idle"]) == (1, 0)
    assert 0 < scores["weak"] < 0.5


def test_scores_against_a_closed_form():
    uncertainty = rf.Uncertainty([rf.RealScalar(name="a"), rf.RealScalar(name="b")])
    spec = rf.Indicator(lambda v: (abs(v["a"]) < 1) & (abs(v["b"]) < 1), vectorized=True)
    result = rf.robustness_function(uncertainty, spec, 2, samples=100, rng=0)
    # A failure of size ρ is cured by the larger block if the other is inside, which has the
    # chance 1/ρ. Its mean over [1, 2] is ln 2, and each block is the larger half of the time.
    for score in result.sensitivity(samples=40_000).values():
        assert score == pytest.approx(np.log(2) / 2, abs=5 * 0.5 / np.sqrt(20_000))


def test_sensitivity_with_no_failure_warns():
    result = rf.robustness_function(lag(), None, 2, samples=100, rng=0)
    with pytest.warns(UserWarning, match="none of 4000 samples fails"):
        assert result.sensitivity(0.5) == {"k": 0}


def test_rare_failures_get_more_samples():
    uncertainty = rf.Uncertainty([rf.RealScalar(name="a"), rf.RealScalar(name="b")])
    spec = rf.Indicator(lambda values: values["a"] < 1, vectorized=True)
    result = rf.robustness_function(uncertainty, spec, 1.0001, samples=400_000, rng=0)
    assert result.sensitivity() == {"a": 1, "b": 0}


def test_a_breakdown_shows_no_unstable_sample_to_a_shielded_predicate():
    def is_fast(system):
        assert system.A[0, 0] < 0
        return system.A[0, 0] < -0.5

    result = rf.robustness_function(
        lag(), rf.Stable() & rf.Predicate(is_fast), 1.3, samples=200, rng=0
    )
    unstable, slow = result.breakdown().values()
    assert unstable[-1] > 0
    np.testing.assert_allclose(slow, 1 - result.probability(), atol=1e-12)


def test_breakdown_against_closed_forms():
    spec = rf.Stable() & rf.PolesIn(rf.HalfPlane(-0.5) & rf.Disk(2.5))
    result = rf.robustness_function(lag(), spec, 3, rng=0)
    breakdown, tolerance = result.breakdown(), 5 * 0.5 / np.sqrt(result.samples)
    for shares, edge in zip(breakdown.values(), (1, 0.5, 1.5), strict=True):
        np.testing.assert_allclose(shares, 1 - lag_probability(result.radius, edge), atol=tolerance)
    # The samples are those of the run, and these two failures exclude each other.
    _, right, left = breakdown.values()
    np.testing.assert_allclose(right + left, 1 - result.probability(), atol=1e-12)
    assert "stability" in str(breakdown)
    assert len(breakdown.plot().lines[0, 0]) == breakdown.to_pandas().shape[1] == 3


def test_two_lambdas_keep_separate_rows():
    spec = rf.Indicator(lambda v: v["q"][0] < 1) & rf.Indicator(lambda v: v["q"][0] > -1.5)
    first, second = rf.robustness_function(box(1), spec, 2, samples=500, rng=0).breakdown().values()
    assert first[-1] > second[-1] > 0


def test_the_first_words_of_a_label_are_a_key_of_the_breakdown():
    lag = rf.Parameter("k", 1, percent=50) / (ct.tf("s") + 1)
    spec = rf.PeakGain(1.1) & rf.PeakGain(1.4) & rf.StepSpec(rise_time=3)
    parts = rf.robustness_function(lag, spec, 1, samples=200, rng=0).breakdown()
    _, first, second, rise = parts.values()
    assert parts["peak gain"] is first
    assert parts["peak gain (3)"] is second
    assert parts["rise_time"] is rise
    assert not any(key in parts for key in ("peak", "rise", "peak gain (4)", 0))
    with pytest.raises(KeyError, match="one of the labels"):
        parts["overshoot"]
