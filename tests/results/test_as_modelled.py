"""What a result says of size 1, of parameters that change sign, and of a missing proof."""

import re

import control as ct
import numpy as np
import pytest

import control_robfunc as rf
from tests.cases import DATA, box, half_space, half_space_probability, lag, lag_probability

#: Intervals this wide miss the truth once in 100,000 runs.
SURE = {"confidence": 1 - 1e-5, "samples": 20_000, "rng": 0}


def line(result):
    (found,) = re.findall(r"^As modelled \(size 1\) +(.*)$", str(result), re.MULTILINE)
    return found


def test_the_line_gives_both_measures_and_what_they_assume(tmp_path):
    result = rf.robustness_function(box(3), half_space(0.5), 2, **SURE)
    found = re.findall(r"([\d.]+)% ± ([\d.]+)%(?: pass)? \((\w+): all \w+ equally", line(result))
    assert [measure for *_, measure in found] == ["ball", "radial"]
    for share, error, measure in found:
        truth = 100 * half_space_probability(2, 3, measure)
        assert abs(float(share) - truth) <= float(error) < 3
    result.save(tmp_path / "result.json")
    assert line(rf.load(tmp_path / "result.json")) == line(result)


@pytest.mark.parametrize(
    ("problem", "options", "words"),
    [
        ((lag(5),), {}, "proved safe"),
        ((lag(5),), {"max_radius": 0.5}, "proved safe"),
        ((lag(0.2),), {}, "fails well before, from size 0.2;"),
        ((lag(0.95),), {"max_radius": 0.5}, "can fail, from size 0.95;"),
        ((lag(1 - 1e-5),), {"max_radius": 1}, "a perturbation of size 1 fails; at least"),
        ((lag(0.5),), {"grid": [0.4, 3]}, "fails well before, from size 0.5; the grid has no"),
        ((box(2), half_space(5)), {}, "no sample fails up to size 5"),
        ((box(2), half_space(1.5)), {"max_radius": 2}, "not proved; at least 9"),
        ((box(2), half_space(5)), {"max_radius": 0.5}, "not known: the run covers only"),
    ],
)
def test_the_line_is_there_wherever_the_range_lies(problem, options, words):
    assert line(rf.robustness_function(*problem, samples=1000, rng=0, **options)).startswith(words)


def test_a_worst_case_that_no_sample_comes_near_is_told_from_likely_failure():
    """The pole is at -1 plus twice the mean of 60 scalars."""
    scaled = rf.UncertainSystem(
        ct.ss(-1, np.ones((1, 60)) / 30, np.ones((60, 1)), 0), [rf.RealScalar() for _ in range(60)]
    )
    result = rf.robustness_function(scaled, samples=1000, rng=0)
    assert re.match(r"can fail, from size 0.5; no sample fails up to size [1-9]", line(result))


def test_a_file_of_format_1_has_the_line():
    result = rf.load(DATA / "result_format_1.json")
    assert result.deterministic_margin.upper < 0.9
    assert re.match(r"fails well before|[\d.]+% ±", line(result))


def test_an_automatic_range_that_ends_early_still_answers_at_size_1():
    result = rf.robustness_function(lag(0.2), **SURE)
    grid, counts, radii = result.radius.copy(), result.successes.copy(), [0.22, 0.5, 1]
    assert grid[-1] < 0.3
    low, high = result.interval(radii)
    assert np.all((low < lag_probability(radii, 0.2)) & (lag_probability(radii, 0.2) < high))
    assert low[-1] < result.robustness(1.0) <= result.probability(1.0) < high[-1] < low[-1] + 0.04
    assert result.probability(radii)[0] == result.probability(0.22)
    assert (result.radius.tolist(), result.successes.tolist()) == (grid.tolist(), counts.tolist())
    for run, r in (result, 1.1), (rf.robustness_function(lag(0.2), None, 0.3, samples=10), 1):
        with pytest.raises(ValueError, match="outside the range of the run"):
            run.probability(r)


def test_the_infimum_beyond_the_range_remembers_a_dip():
    band = rf.Indicator(lambda values: abs(abs(values["q"][:, 0]) - 0.3) > 0.1, vectorized=True)
    result = rf.robustness_function(box(1), band, **SURE)
    assert result.radius[-1] < 0.3
    assert result.probability(1.0) == pytest.approx(0.8, abs=0.02)
    assert result.robustness(1.0) == pytest.approx(0.5, abs=0.02)


def first_order(mass):
    return 1 / (mass * ct.tf("s") + rf.Parameter("offset", 1, spread=0.01))


@pytest.mark.parametrize(
    ("mass", "radius", "size"),
    [
        (rf.Parameter("mass", 2, percent=25), 6, 4),
        (-rf.Parameter("mass", -2, percent=25), 6, 4),
        (rf.Parameter("mass", 2, percent=25), 1, 4),  # The margin is there.
        (rf.Parameter("mass", 2, bounds=(0.5, 3)), 2, 1.25),
    ],
)
def test_the_table_says_where_a_parameter_changes_sign(mass, radius, size, tmp_path):
    result = rf.robustness_function(first_order(mass), None, radius, samples=300, rng=0)
    result.save(tmp_path / "result.json")
    for shown in result, rf.load(tmp_path / "result.json"):
        assert f"Changes sign: mass at size {size}." in str(shown)


def test_a_change_of_sign_that_bears_on_nothing_is_left_out():
    s = ct.tf("s")
    far, either = rf.Parameter("far", 1, percent=1), rf.Parameter("either", 0.1, spread=1)
    assert "sign" not in str(rf.robustness_function(far / (s + 2 + either), samples=300, rng=0))
    # The map of this parameter tends to 1/3, and so never reaches zero.
    gain = rf.Parameter("gain", 1, bounds=(0.6, 4))
    assert "sign" not in str(rf.robustness_function(1 / (s + 3 - gain), None, 1.2, samples=300))


def test_the_table_says_why_nothing_is_proved(tmp_path):
    spec = rf.Predicate(lambda sys: sys.poles().real.max() < 0)
    result = rf.robustness_function(lag(), spec, 2, samples=50, rng=0)
    result.save(tmp_path / "result.json")
    comparison = rf.compare({"a": lag(), "b": lag(2)}, spec, 2, samples=50, rng=0)
    assert result.deterministic_margin is None
    for shown in result, rf.load(tmp_path / "result.json"), comparison:
        assert re.search(r"nothing is proved: \w", str(shown))
