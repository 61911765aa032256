"""The options of `robustness_function`, and what it does with bad ones."""

import math
import random

import control as ct
import numpy as np
import pytest

import control_robfunc as rf
from control_robfunc.study import completed_run
from tests.cases import PAPER, box, de_gaston_safonov, half_space, lag, ones_matrix


def test_one_seed_gives_the_same_counts_by_every_route():
    system = de_gaston_safonov()
    options = {"max_radius": 9, "samples": 9000, "rng": 1}
    first = rf.robustness_function(system, **options)
    assert 0 < first.successes[-1] < first.samples
    for change in ({"merging": "sequential"}, {"method": "reference"}):
        other = rf.robustness_function(system, **options, **change)
        np.testing.assert_array_equal(other.successes, first.successes)
        np.testing.assert_array_equal(
            other.interval(measure="ball"), first.interval(measure="ball")
        )
        assert other.evaluations == first.evaluations
    different = rf.robustness_function(system, **{**options, "rng": 2})
    assert different.evaluations != first.evaluations


def test_callbacks_see_the_same_samples_as_stable():
    specs = [
        rf.Stable(),
        rf.Predicate(lambda sys: sys.poles().real.max() < 0),
        rf.Indicator(lambda values: values["k"] < 1),
    ]
    counts = [rf.robustness_function(lag(), s, 2, samples=300, rng=0).successes for s in specs]
    assert counts[0][-1] < 300
    np.testing.assert_array_equal(counts[1:], [counts[0]] * 2)


def test_scalars_and_a_max_norm_vector_are_the_same_uncertainty():
    systems = ones_matrix(3), ones_matrix(3, [rf.RealVector(9, np.inf)])
    first, second = (rf.robustness_function(s, None, 1, samples=2000, rng=0) for s in systems)
    np.testing.assert_array_equal(first.successes, second.successes)


@pytest.mark.parametrize("rng", [None, np.random.default_rng(0), np.random.SeedSequence(1)])
def test_the_recorded_seed_repeats_a_run(rng):
    first = rf.robustness_function(lag(), samples=500, rng=rng)
    again = rf.robustness_function(lag(), samples=500, rng=first.seed)
    np.testing.assert_array_equal(again.radius, first.radius)
    np.testing.assert_array_equal(again.successes, first.successes)


def test_the_default_min_radius_goes_down_until_the_curve_starts_at_one():
    result = rf.robustness_function(lag(), None, 1000, samples=2000, rng=0)
    assert result.radius[0] == pytest.approx(1000 / math.e**7)
    assert result.successes[0] == result.samples
    assert result.probability(0.0) == 1


@pytest.mark.parametrize("options", [{"min_radius": 2, "max_radius": 3}, {"grid": [2, 3]}])
def test_failures_at_a_given_first_radius_are_warned_of(options):
    with pytest.warns(UserWarning, match="infimum and the transform.*not known") as caught:
        result = rf.robustness_function(lag(), samples=500, rng=0, **options)
    assert caught[0].filename == __file__
    assert result.radius[0] == 2
    assert "may lie lower" in str(result)
    with pytest.raises(ValueError, match="outside the range"):
        result.probability(1.0)
    with pytest.raises(ValueError, match="below the first radius"):
        result.probabilistic_margin()


def test_a_curve_that_never_reaches_one_ends_with_a_warning():
    spec = rf.Indicator(lambda values: values["q"][:, 0] <= 0, vectorized=True)
    with pytest.warns(UserWarning, match="No lower min_radius"):
        rf.robustness_function(box(1), spec, 1, samples=100, rng=0)


def test_the_smallest_failure_is_the_least_of_all_failing_samples():
    seen = []

    def passes(values):
        seen.extend(values["k"])
        return values["k"] < 1

    spec = rf.Indicator(passes, vectorized=True)
    result = rf.robustness_function(lag(), spec, 2, min_radius=0.5, samples=9000, rng=0)
    assert len(seen) == result.evaluations + 1  # The nominal system is checked first.
    least = min(k for k in seen if k >= 1)
    assert result.smallest_failure.values == {"k": least}
    assert result.smallest_failure.radius == pytest.approx(least, rel=1e-14)
    assert "passes" in result.smallest_failure.reason
    assert result.deterministic_margin is None
    assert rf.robustness_function(lag(), None, 0.9, samples=100).smallest_failure is None


def test_refine_shrinks_a_failure_to_the_margin():
    system = de_gaston_safonov()
    failure = rf.robustness_function(system, None, 8, samples=1000, rng=0).smallest_failure
    refined, margin = failure.refine(), PAPER["de_gaston_safonov"]["margin"]
    assert margin <= refined.radius < 1.005 * margin < failure.radius
    assert not rf.Stable().holds(system, refined.values)
    assert system.uncertainty.norm(refined.values) == pytest.approx(refined.radius)


def test_a_failure_below_the_proved_margin_is_an_error(monkeypatch):
    wrong = rf.Margin(lower=1.5, upper=1.5)
    monkeypatch.setattr(completed_run, "margin_of", lambda *args, **options: wrong)
    result = rf.robustness_function(lag(), None, 2, samples=500, method="reference", rng=0)
    with pytest.raises(RuntimeError, match=r"below the proved margin 1\.5"):
        _ = result.deterministic_margin


def test_extend_equals_a_longer_run():
    options = {"max_radius": 2, "min_radius": 0.5, "rng": 3}
    short = rf.robustness_function(lag(), samples=5000, **options)
    before = short.successes.copy()
    extended, long = short.extend(4000), rf.robustness_function(lag(), samples=9000, **options)
    np.testing.assert_array_equal(extended.successes, long.successes)
    np.testing.assert_array_equal(short.successes, before)
    assert (extended.samples, extended.evaluations) == (9000, long.evaluations)
    assert not np.array_equal(short.extend(5000).successes, 2 * before)


def test_no_input_or_global_state_is_touched():
    sys, grid = ct.ss(-1, 1, 1, 0), np.array([0.5, 1, 2])
    blocks = [rf.RealScalar()]
    states = np.random.get_state()[1].copy(), random.getstate()  # noqa: NPY002
    result = rf.robustness_function(rf.UncertainSystem(sys, blocks), grid=grid, samples=100)
    np.testing.assert_array_equal(np.random.get_state()[1], states[0])  # noqa: NPY002
    assert random.getstate() == states[1]
    assert (sys.A.item(), blocks[0].name, grid.flags.writeable) == (-1, None, True)
    grid[0] = 0.1
    assert result.radius[0] == 0.5


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"max_radius": 1, "min_radius": 2}, ValueError, "min_radius = 2 must be below"),
        ({"max_radius": -1}, ValueError, "max_radius must be positive"),
        ({"max_radius": np.inf}, ValueError, "max_radius must be finite"),
        ({"max_radius": 1e200}, ValueError, "beyond the limits"),
        ({"min_radius": np.nan}, ValueError, "min_radius must be finite"),
        ({"max_radius": "2"}, TypeError, "max_radius must be a real number"),
        ({"accuracy": 1}, ValueError, "accuracy must lie strictly between"),
        ({"accuracy": 1e-9}, ValueError, "needs .* samples; the limit"),
        ({"confidence": 99}, ValueError, "confidence must lie strictly between"),
        ({"samples": 0}, ValueError, "samples must be at least 1"),
        ({"samples": 10.5}, TypeError, "samples must be an integer"),
        ({"grid": "log"}, ValueError, "grid must be one of"),
        ({"grid": [1, 3, 2]}, ValueError, "2 follows 3"),
        ({"grid": [0, 1]}, ValueError, "must be positive"),
        ({"grid": 100}, ValueError, "1-D array"),
        ({"grid": [1, 2], "max_radius": 3}, ValueError, "contradicts the grid"),
        ({"grid_error": 1e-9, "max_radius": 1}, ValueError, "limit is 2,000,000"),
        ({"sampling": "surface"}, ValueError, "sampling must be one of"),
        ({"merging": "hsra"}, ValueError, "merging must be one of"),
        ({"method": "fast"}, ValueError, "method must be one of"),
        ({"workers": 0}, ValueError, "workers must be -1"),
        ({"workers": "all"}, TypeError, "workers must be a count"),
        ({"rng": "seed"}, TypeError, "rng must be"),
        ({"progress": "yes"}, TypeError, "progress must be"),
        ({"checkpoint": 3}, TypeError, "checkpoint must be a path"),
        ({"spec": rf.Stable}, TypeError, "call a class"),
        ({"spec": rf.Disk()}, TypeError, "wrap a region in PolesIn"),
        ({"spec": 2.0}, TypeError, "third argument"),
    ],
)
def test_bad_options_are_named(options, error, message):
    with pytest.raises(error, match=message):
        rf.robustness_function(lag(), **options)


def test_bad_systems_are_named():
    with pytest.raises(ValueError, match=r"nominal system fails.*pole is at 0\.25"):
        rf.robustness_function(lag(-0.25))
    with pytest.raises(TypeError, match="no uncertainty"):
        rf.robustness_function(ct.tf(1, [1, 1]))
    with pytest.raises(TypeError, match="use an Indicator"):
        rf.robustness_function(box(2))
    with pytest.raises(ValueError, match="nominal system fails"):
        rf.robustness_function(box(2), half_space(-1))


def test_an_exception_in_a_callback_is_passed_on():
    def fragile(values):
        return math.sqrt(1 - values["k"]) >= 0

    with pytest.raises(ValueError, match=r"math domain error|nonnegative"):
        rf.robustness_function(lag(), rf.Indicator(fragile), 2, rng=0)


def test_a_function_model_gives_the_counts_of_the_reference_method():
    def build(k):
        # The order changes from sample to sample, which the compiled test must notice.
        return ct.tf(1, np.polymul([1, 1 - k], [1, 1] if k < -0.5 else [1]))

    system = rf.UncertainSystem.from_function(build, [rf.RealScalar(name="k")])
    fast, plain = (rf.robustness_function(s, None, 2, samples=500, rng=0) for s in (system, lag()))
    np.testing.assert_array_equal(fast.successes, plain.successes)


def test_poles_of_a_dynamic_block_outside_the_region_are_explained():
    system = rf.UncertainSystem(ct.tf(1, [1, 1]), [rf.DynamicBlock(band=(0.01, 10))])
    with pytest.warns(UserWarning, match="poles of the dynamic block|first radius") as caught:
        rf.robustness_function(
            system, rf.PolesIn(rf.HalfPlane(-0.5)), grid=[0.1], samples=50, rng=0
        )
    assert "Move them with" in str(caught.pop(UserWarning).message)


def test_a_whole_float_is_a_count_in_every_call():
    result = rf.robustness_function(lag(), None, 2, samples=1e2, workers=1.0, rng=0)
    assert result.extend(np.float32(1e2)).samples == 200
    assert result.sensitivity(samples=1e2) == {"k": 1}
    assert result.breakdown(samples=1e2)["stability"][-1] == pytest.approx(
        1 - result.probability(2)
    )
    assert "of 10 samples" in result.plot_poles(samples=1e1).axes[0, 0].get_title()
    assert len(lag().uncertainty.sample(1e1)["k"]) == 10
