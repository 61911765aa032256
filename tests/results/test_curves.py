"""Intervals and margins: their coverage over many seeded runs of cases with closed forms."""

import math

import numpy as np
import pytest
from scipy.stats import binom, binomtest

import control_robfunc as rf
from tests.cases import box, half_space, half_space_probability, lag

RUNS, CONFIDENCE = 200, 0.9
#: More misses than this at one radius would have a chance below 1e-5 if coverage held.
MOST_MISSES = binom.isf(1e-5, RUNS, 1 - CONFIDENCE)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("dimension", "sampling", "grid"),
    [
        (3, "radial", "geometric"),
        (100, "radial", "geometric"),
        (30, "radial", [0.9, 1.02, 1.1, 1.5, 3]),
        (5, "ball", "geometric"),
        (5, "ball", [0.9, 1.02, 1.1, 1.5, 3]),
    ],
)
def test_intervals_cover_in_both_measures(dimension, sampling, grid):
    radii = np.array([1.02, 1.1, 1.5, 3])
    options = {"min_radius": 0.9, "grid": grid, "sampling": sampling, "confidence": CONFIDENCE}
    results = [
        rf.robustness_function(box(dimension), half_space(), 3, samples=2000, rng=seed, **options)
        for seed in range(RUNS)
    ]
    for measure in ("radial", "ball"):
        truth = half_space_probability(radii, dimension, measure)
        low, high = np.moveaxis([run.interval(radii, measure=measure) for run in results], 1, 0)
        assert np.all(np.sum((truth < low) | (truth > high), axis=0) <= MOST_MISSES)
        if sampling == "radial":
            # Nor is it wide for nothing: a normal interval would span 3.29 standard deviations.
            deviation = np.std([run.probability(3, measure=measure) for run in results])
            assert np.mean(high - low, axis=0)[-1] < 2 * 3.29 * deviation


def test_the_sampled_interval_is_clopper_pearson():
    result = rf.robustness_function(lag(), grid=[0.5, 1.1, 2], samples=300, rng=0)
    expected = [binomtest(int(k), 300).proportion_ci(0.8) for k in result.successes]
    np.testing.assert_allclose(result.interval(confidence=0.8), np.transpose(expected), rtol=1e-9)


def test_on_a_fine_grid_the_other_measure_is_theorem_2():
    result = rf.robustness_function(box(8), half_space(), 3, rng=0)
    raw = rf.radial_to_ball(result.radius, result.probability(), 8)
    np.testing.assert_allclose(result.probability(measure="ball"), np.clip(raw, 0, 1))


def test_with_no_failure_the_ball_interval_allows_for_a_thin_outer_shell():
    # A shell that holds 2/N of the radial mass escapes N samples one time in seven.
    result = rf.robustness_function(box(100), half_space(), 0.9, samples=10_000, rng=0)
    assert result.interval(0.9, measure="ball")[0] < (1 - 2 / 10_000) ** 100


def test_sampling_the_ball_gives_the_radial_margin_too(tmp_path):
    run = rf.robustness_function(box(20), half_space(), 2, samples=2000, sampling="ball", rng=0)
    run.extend(1000).save(tmp_path / "result")
    result = rf.load(tmp_path / "result")
    assert 0.95 < half_space_probability(result.probabilistic_margin(), 20, "radial") < 0.975
    assert np.ptp(result.interval(), axis=0).max() < 0.06


def test_failures_that_the_ball_hides_near_its_centre_are_counted():
    def passes(values):
        return np.abs(np.abs(values["q"]).max(axis=1) - 0.3) > 0.1

    spec, options = rf.Indicator(passes, vectorized=True), {"samples": 2000, "rng": 0}
    with pytest.warns(UserWarning, match="already fail at the first radius"):
        result = rf.robustness_function(box(30), spec, grid=[1, 1.1], sampling="ball", **options)
    assert result.successes.min() == 2000
    assert 0.2 <= result.smallest_failure.radius < 0.21
    low, high = result.interval()
    assert np.all((low < 1 - 0.2 / result.radius) & (high > 1 - 0.2 / result.radius))
    assert np.all(high - low < 0.06)


@pytest.mark.slow
@pytest.mark.parametrize("risk", [0.01, 0.05, 0.2])
def test_probabilistic_margin_covers(risk):
    truth = 1 / (1 - 2 * risk)
    runs = (
        rf.robustness_function(lag(), None, 3, min_radius=0.9, samples=2000, rng=seed)
        for seed in range(RUNS)
    )
    margins = np.array([run.probabilistic_margin(risk, confidence=CONFIDENCE) for run in runs])
    # Only the lower end of the two-sided interval is at stake.
    assert np.sum(margins > truth) <= binom.isf(1e-5, RUNS, (1 - CONFIDENCE) / 2)
    assert np.median(margins) > 0.93 * truth


@pytest.mark.parametrize("measure", ["radial", "ball"])
def test_too_few_samples_are_told_how_many_suffice(measure):
    def margin(samples):
        result = rf.robustness_function(box(3), half_space(), 2, samples=samples, rng=0)
        return result.probabilistic_margin(0.001, measure=measure)

    with pytest.raises(ValueError, match=r"at least \d+ are needed") as caught:
        margin(100)
    needed = int(str(caught.value).split("at least ")[1].split()[0])
    if measure == "radial":
        assert needed == math.ceil(math.log(0.005) / math.log(0.999))
    assert 0.9 < margin(needed) < 1.1
    with pytest.raises(ValueError, match="too few"):
        margin(needed - 1)


def test_a_margin_limited_by_the_range_says_so():
    result = rf.robustness_function(lag(), None, 1.02, rng=0)
    with pytest.warns(UserWarning, match="limited by the range"):
        assert result.probabilistic_margin() == 1.02
    assert "limited by the range" in str(result)


def test_interpolation_is_linear_and_stays_in_the_range():
    result = rf.robustness_function(lag(), grid=[0.5, 2, 4], samples=500, rng=0)
    assert result.probability(3) == pytest.approx(result.successes[1:].mean() / 500)
    assert isinstance(result.robustness(3), float)
    assert result.probability([[1, 2]]).shape == (1, 2)
    for bad in (4.1, -1, np.nan):
        with pytest.raises(ValueError, match="outside the range"):
            result.robustness(bad)
    with pytest.raises(ValueError, match="measure must be one of"):
        result.probability(measure="sphere")
    with pytest.raises(ValueError, match="risk must lie"):
        result.probabilistic_margin(5)
