"""Comparing designs on the same perturbations."""

import pickle

import control as ct
import numpy as np
import pytest
from scipy.stats import binom

import control_robfunc as rf
from tests.cases import de_gaston_safonov, lag, lag_probability


def test_a_design_does_not_differ_from_itself():
    comparison = rf.compare({"a": de_gaston_safonov(), "b": de_gaston_safonov()}, rng=0)
    np.testing.assert_array_equal(comparison["a"].successes, comparison["b"].successes)
    difference = comparison.difference("a", "b")
    assert (difference.estimate, difference.significant) == (0, False)
    assert "no difference" in str(comparison)


def test_pairing_finds_a_difference_that_the_two_intervals_hide():
    comparison = rf.compare({"worse": lag(0.99), "better": lag()}, None, 2, rng=0)
    assert comparison["worse"].interval(2)[1] > comparison["better"].interval(2)[0]
    difference = comparison.difference("better", "worse")
    assert 0 < difference.low < lag_probability(2) - lag_probability(2, 0.99) < difference.high
    assert comparison.difference("worse", "better").high == -difference.low
    assert "better is better than worse" in str(comparison)
    assert list(comparison.to_pandas()) == ["worse", "better"]


def test_a_far_better_design_does_not_hide_the_difference_of_two_others():
    comparison = rf.compare({"a": lag(), "b": lag(1.05), "far": lag(1e4)}, samples=3000, rng=0)
    assert "b is better than a" in str(comparison)


def test_equally_good_designs_that_fail_on_different_samples_are_seldom_told_apart():
    mirrored = rf.UncertainSystem(ct.tf(-1, [1, 1]), [rf.RealScalar(name="k")])
    designs, options = {"a": lag(), "b": mirrored}, {"grid": [0.5, 2], "confidence": 0.8}
    alarms = sum(
        rf.compare(designs, samples=500, rng=seed, **options).difference("a", "b").significant
        for seed in range(100)
    )
    assert alarms <= binom.isf(1e-5, 100, 0.2)


def test_blocks_are_matched_by_name_and_each_result_is_that_of_its_own_run():
    x, y = rf.RealScalar(name="x"), rf.RealScalar(name="y")
    first = rf.UncertainSystem(ct.ss(-1, [[1, 0.1]], [[1], [1]], 0), [x, y])
    swapped = rf.UncertainSystem(ct.ss(-1, [[0.1, 1]], [[1], [1]], 0), [y, x])
    options = {"max_radius": 2, "min_radius": 0.5, "rng": 0}
    comparison = rf.compare({"first": first, "swapped": swapped}, samples=2000, **options)
    alone = rf.robustness_function(first, samples=3000, **options)
    for result in comparison.values():
        np.testing.assert_array_equal(result.extend(1000).successes, alone.successes)
        assert result.smallest_failure.values["x"] > 0.9


def test_bad_input():
    other = rf.UncertainSystem(ct.tf(1, [1, 1]), [rf.ComplexScalar(name="k")])
    with pytest.raises(ValueError, match="same uncertainty blocks, but 'k'"):
        rf.compare({"a": lag(), "b": other})
    with pytest.raises(ValueError, match="same uncertainty blocks, but one has"):
        rf.compare({"a": lag(), "b": de_gaston_safonov()})
    with pytest.raises(ValueError, match=r"every design fails.*'b': not stable"):
        rf.compare({"a": lag(-2), "b": lag(-1)})
    with pytest.raises(ValueError, match="2 to 32 designs"):
        rf.compare({"a": lag()})
    with pytest.raises(TypeError, match="dict from label"):
        rf.compare([lag(), lag()])
    with pytest.raises(TypeError, match="'sample'"):
        rf.compare({"a": lag(), "b": lag()}, sample=10)


@pytest.mark.parametrize("good", [["a"], ["a", "b"]])
def test_a_design_that_fails_nominally_is_reported_and_the_others_go_on(good):
    designs, options = {"bad": lag(-1), "a": lag(), "b": lag(2)}, {"samples": 500, "rng": 0}
    comparison = rf.compare({label: designs[label] for label in ["bad", *good]}, None, 3, **options)
    assert list(comparison) == list(comparison.to_pandas()) == good
    assert comparison.nominal_failures == {"bad": "not stable: a pole is at 1"}
    alone = rf.robustness_function(lag(), None, 3, **options)
    np.testing.assert_array_equal(comparison["a"].successes, alone.successes)
    for shown in comparison, pickle.loads(pickle.dumps(comparison)):
        assert "bad fails nominally: not stable: a pole is at 1." in str(shown)
    assert "bad: fails nominally" in [text.get_text() for text in comparison.plot().legend.texts]
    with pytest.raises(KeyError, match="fails nominally: not stable"):
        comparison.difference("a", "bad")
    with pytest.raises(ValueError, match="nominal system fails"):
        rf.robustness_function(designs["bad"])
