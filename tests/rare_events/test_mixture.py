"""A proposal must have the density that its weights assume."""

import numpy as np
import pytest
from scipy import stats

from control_robfunc.rare_events.components import fit_weighted
from control_robfunc.rare_events.mixture import Mixture
from control_robfunc.rare_events.tallies import Accuracy, failures_needed


@pytest.mark.parametrize("thickness", [0.1, 1e-5])
def test_the_density_of_a_component_is_that_of_scipy(thickness):
    rng = np.random.default_rng(0)
    samples = 2 + rng.standard_normal((500, 3)) @ [[1, 1, 0], [thickness, 0, 0], [0, 0, thickness]]
    for one in (fit_weighted(samples, np.ones(500)), fit_weighted(samples[:8], np.ones(8))):
        root = one.scales[:, None] * (np.eye(3) + one.axes * (one.spreads - 1) @ one.axes.T)
        points = one.draw(rng, 2000)
        standard = np.linalg.solve(root, (points - one.mean).T).T
        expected = stats.multivariate_t(np.zeros(3), df=one.freedom).logpdf(standard)
        expected -= np.linalg.slogdet(root)[1]
        assert one.log_density(points) == pytest.approx(expected, abs=1e-4)
        squares = np.square(standard).sum(axis=1) / 3
        assert stats.kstest(squares, stats.f(3, one.freedom).cdf).pvalue > 1e-3


def test_chains_in_separate_regions_get_a_component_each():
    rng, centres = np.random.default_rng(0), 6 * np.eye(30)[:12]
    paths = centres.repeat(3, axis=0)[:, None] + rng.standard_normal((36, 20, 30))
    mixture = Mixture(30).covering(paths)
    assert sorted(one.mean.argmax() for one in mixture.components) == list(range(12))
    points = mixture.draw(rng, 20_000)
    terms = mixture.weights(points) * (points[:, 5] > 6)
    assert abs(terms.mean() - stats.norm.sf(6)) < 4 * stats.sem(terms) < 0.5 * terms.mean()


@pytest.mark.parametrize("accuracy", [Accuracy(0.99, 0.25), Accuracy(0.9, 0.05)])
def test_the_failures_needed_are_the_fewest_that_meet_the_tolerance(accuracy):
    def is_met(k):
        return accuracy.is_met(k / 10**9, *stats.binomtest(k, 10**9).proportion_ci(accuracy[0]))

    assert is_met(needed := failures_needed(accuracy))
    assert not is_met(needed - 2)
