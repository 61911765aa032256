"""The paper's examples and theorems, end to end."""

import math

import numpy as np
import pytest
from scipy.stats import binomtest

import control_robfunc as rf
from tests.cases import PAPER, box, de_gaston_safonov, ones_matrix, qiu

#: Five standard errors: a chance of 6e-7 for each of the few hundred comparisons.
SIGMAS = 5
QIU = PAPER["qiu_example_2"]
CURVES = {
    "qiu real": (lambda: rf.UncertainSystem(qiu(), [rf.RealBlock(2, 2)]), QIU["real_2x2_block"]),
    "qiu complex": (
        lambda: rf.UncertainSystem(qiu(), [rf.ComplexBlock(2, 2)]),
        QIU["complex_2x2_block"],
    ),
    "de gaston safonov": (de_gaston_safonov, PAPER["de_gaston_safonov"]["stability"]),
    "ones matrix": (ones_matrix, PAPER["ones_matrix"]["k_10"]),
}


def tolerance(p, samples, reference_samples=math.inf, weight=1):
    """For a mean of terms up to `weight` in size, against a binomial reference."""
    variance = (1 - np.asarray(p)) * (weight / samples + 1 / reference_samples)
    return SIGMAS * np.sqrt(variance) + SIGMAS * weight / samples


@pytest.mark.slow
@pytest.mark.parametrize("case", CURVES)
@pytest.mark.parametrize("coarse", [False, True], ids=["fine grid", "coarse grid"])
def test_stability_curves_against_direct_monte_carlo(case, coarse):
    build, known = CURVES[case]
    radii, samples = np.array(known["radius"]), 300_000
    grid = [radii[0] / 3, *radii] if coarse else "geometric"
    result = rf.robustness_function(build(), None, radii[-1], samples=samples, grid=grid, rng=1)
    for measure, weight in (("radial", 1), ("ball", result.dimension)):
        error = np.abs(result.probability(radii, measure=measure) - known[measure])
        assert np.all(
            error <= tolerance(known[measure], samples, known["samples_per_value"], weight)
        )


@pytest.mark.parametrize("case", CURVES)
def test_ball_sampling_against_direct_monte_carlo(case):
    build, known = CURVES[case]
    radii, samples = np.array(known["radius"]), 4000 if case == "ones matrix" else 50_000
    result = rf.robustness_function(
        build(), None, radii[-1], samples=samples, sampling="ball", rng=2
    )
    for measure in ("radial", "ball"):
        error = np.abs(result.probability(radii, measure=measure) - known[measure])
        assert np.all(error <= tolerance(known[measure], samples, known["samples_per_value"]))


def layers_closed_form(r, d):
    """The share of sizes outside [0.5, 0.55) and [0.9, ∞), when sizes have the law (ρ/r)^d."""
    below = [np.minimum(edge / r, 1.0) ** d for edge in (0.5, 0.55, 0.9)]
    return below[0] - below[1] + below[2]


def layers(**options):
    uncertainty = rf.Uncertainty([rf.RealVector(50, name="q")])

    def passes(values):
        size = np.linalg.norm(values["q"], axis=1)
        return (size < 0.5) | ((size >= 0.55) & (size < 0.9))

    spec = rf.Indicator(passes, vectorized=True)
    return rf.robustness_function(uncertainty, spec, **options)


def test_layers_against_closed_forms():
    known = PAPER["layers"]
    np.testing.assert_allclose(layers_closed_form(np.array(known["radius"]), 50), known["ball"])
    result = layers(max_radius=1, samples=100_000, rng=3)
    radial, ball = (layers_closed_form(result.radius, d) for d in (1, 50))
    assert np.all(np.abs(result.probability() - radial) <= tolerance(radial, result.samples))
    low, high = result.interval(measure="ball", confidence=1 - 1e-6)
    assert np.all((low <= ball + 1e-12) & (ball <= high + 1e-12))
    assert np.max(high - low) < 0.25
    # The curve recovers after the thin layer, and the robustness function does not.
    assert result.probability(0.9) == pytest.approx(17 / 18, abs=0.005)
    assert result.robustness(0.9) == pytest.approx(10 / 11, abs=0.005)
    assert result.robustness(0.9, measure="ball") < 0.1


def test_ball_sampling_does_not_start_above_an_inner_layer():
    # At 2.4/e = 0.883 the ball hides the inner layer: its share of the volume is 5e-11.
    result = layers(max_radius=2.4, samples=500, sampling="ball", rng=4)
    assert result.radius[0] < 0.5
    assert result.robustness(0.88, measure="ball") < 0.05


@pytest.mark.parametrize("dimension", [1, 100])
@pytest.mark.parametrize("grid", ["uniform", "geometric"])
@pytest.mark.parametrize(("ratio", "error"), [(math.e, 0.01), (10, 0.5)])
def test_evaluations_against_theorems_3_and_4(dimension, grid, ratio, error):
    always = rf.Indicator(lambda values: np.ones(len(values["q"]), bool), vectorized=True)
    result = rf.robustness_function(
        box(dimension), always, 1, min_radius=1 / ratio, grid=grid, grid_error=error, rng=5
    )
    if grid == "uniform":
        m = 2 + math.floor(2 * (ratio - 1) / error)
        mean = m - sum(1 - 1 / ((m - 1) / (ratio - 1) + i) for i in range(1, m))
        np.testing.assert_allclose(result.radius, np.linspace(1 / ratio, 1, m))
    else:
        m = 2 + math.floor(math.log(ratio) / math.log(1 + error / 2))
        mean = 1 + (m - 1) * (1 - ratio ** (-1 / (m - 1)))
        np.testing.assert_allclose(result.radius, np.geomspace(1 / ratio, 1, m))
    assert mean < 1 + math.log(ratio)
    # The count is 1 plus independent Bernoulli variables, so its variance is below mean - 1.
    spread = SIGMAS * math.sqrt((mean - 1) / result.samples)
    assert result.evaluations / result.samples == pytest.approx(mean, abs=spread)


def test_ball_reuse_costs_about_d_times_more():
    always = rf.Indicator(lambda values: np.ones(len(values["q"]), bool), vectorized=True)
    result = rf.robustness_function(
        box(20), always, 1, min_radius=1 / math.e, sampling="ball", samples=5000, rng=6
    )
    mean = 1 + np.sum(1 - (result.radius[:-1] / result.radius[1:]) ** 20)
    assert 19 < mean < 21
    assert result.evaluations / 5000 == pytest.approx(mean, abs=SIGMAS * math.sqrt(mean / 5000))


def test_a_sample_serves_only_radii_at_or_above_it():
    # The paper's printed formula for the cell would give 0.477 at 0.55.
    spec = rf.Indicator(lambda values: np.abs(values["q"][:, 0]) < 0.3, vectorized=True)
    result = rf.robustness_function(box(1), spec, grid=np.linspace(0.1, 1, 11), rng=7)
    assert binomtest(int(result.successes[5]), result.samples, 0.3 / 0.55).pvalue > 1e-6


@pytest.mark.parametrize(
    ("error", "size"), [(0.05, 738), (0.01, 26492), (0.005, 119830), (0.001, 3800452)]
)
def test_sample_sizes_of_the_paper(error, size):
    assert rf.sample_size(error, 1 - error) == size


@pytest.mark.parametrize(
    ("block", "key"), [(rf.RealBlock, "real_radius"), (rf.ComplexBlock, "complex_radius")]
)
def test_no_reference_sample_fails_below_the_stability_radius(block, key):
    system = rf.UncertainSystem(qiu(), [block(2, 2)])
    result = rf.robustness_function(system, None, 0.7, method="reference", rng=8)
    assert float(result.deterministic_margin) == pytest.approx(QIU[key], abs=1e-7)
    assert QIU[key] < result.smallest_failure.radius < 1.15 * QIU[key]
    assert np.all(result.successes[result.radius < QIU[key]] == result.samples)
    assert f"{QIU[key]:.6g}" in str(result)
    assert f"{result.smallest_failure.radius:.6g}" in str(result)
