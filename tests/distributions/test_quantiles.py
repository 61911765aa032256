"""Tabulated quantiles, against closed forms of the tails."""

import warnings

import control as ct
import mpmath
import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

import control_robfunc as rf
from control_robfunc.distributions.quantiles import quantile_table

SIGMAS = np.array([0.3, 1, 2, 4, 6, 7.5])
needs_mixture = pytest.mark.skipif(not hasattr(stats, "Mixture"), reason="needs SciPy 1.15")


class DensityOnly(stats.rv_continuous):
    """A logistic distribution, whose distribution function SciPy has to integrate for."""

    def _pdf(self, x):
        return np.exp(-abs(x)) / (1 + np.exp(-abs(x))) ** 2


class QuantilesOnly:
    """An exponential distribution with no density."""

    def __getattr__(self, name):
        if name not in ("cdf", "sf", "ppf", "isf", "support"):
            raise AttributeError(name)
        return getattr(stats.expon(), name)


@pytest.mark.parametrize(
    ("law", "below", "above"),
    [
        (stats.expon(), lambda x: -np.expm1(-x), lambda x: np.exp(-x)),
        (stats.cauchy(), lambda x: np.arctan(-1 / x) / np.pi, lambda x: np.arctan(1 / x) / np.pi),
        (stats.lognorm(2), lambda x: ndtr(np.log(x) / 2), lambda x: ndtr(-np.log(x) / 2)),
        (stats.weibull_min(0.3), lambda x: -np.expm1(-(x**0.3)), lambda x: np.exp(-(x**0.3))),
        (DensityOnly()(), lambda x: 1 / (1 + np.exp(-x)), lambda x: 1 / (1 + np.exp(x))),
        (QuantilesOnly(), lambda x: -np.expm1(-x), lambda x: np.exp(-x)),
    ],
    ids=["expon", "cauchy", "lognorm", "pole at 0", "density only", "quantiles only"],
)
def test_both_tails_are_right(law, below, above):
    table = quantile_table("'x'", law)
    low, high = table.values(-SIGMAS), table.values(SIGMAS)
    assert below(low) == pytest.approx(ndtr(-SIGMAS), rel=3e-4, abs=0)
    assert above(high) == pytest.approx(ndtr(-SIGMAS), rel=3e-4, abs=0)
    assert table.normals(np.r_[low, high]) == pytest.approx(np.r_[-SIGMAS, SIGMAS])


def inverse_gaussian_tail(x, mu):
    with mpmath.workdps(50):
        x, mu = mpmath.mpf(x), mpmath.mpf(mu)
        near, far = ((x / mu + sign) / mpmath.sqrt(x) for sign in (-1, 1))
        return float(mpmath.ncdf(-near) - mpmath.exp(2 / mu) * mpmath.ncdf(-far))


def spiked():
    return stats.Mixture(
        [stats.Normal(mu=1, sigma=0.02), stats.Normal(mu=1.6, sigma=1e-4)], weights=[1 - 1e-8, 1e-8]
    )


def two_batches():
    return stats.Mixture(
        [stats.Normal(mu=0.9, sigma=0.02), stats.Normal(mu=1.1, sigma=0.05)], weights=[0.7, 0.3]
    )


def risk_above(limit, law):
    x = rf.Parameter("x", 1, spread=0.5)
    options = {"confidence": 0.9999, "time_limit": np.inf, "rng": 0}
    with warnings.catch_warnings(action="error"):
        return rf.failure_probability(
            1 / (ct.tf("s") + limit - x), distribution={"x": law}, **options
        )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("law", "limit", "exact"),
    [
        (lambda: stats.invgauss(0.001, scale=1000), 1.2, inverse_gaussian_tail(1.2e-3, 0.001)),
        (lambda: stats.invgauss(0.2, scale=5), 12, inverse_gaussian_tail(2.4, 0.2)),
        (lambda: stats.exponnorm(1, 1, 0.05), 1.8, np.exp(0.5 - 16) * ndtr(15) + ndtr(-16)),
        (lambda: stats.rv_discrete(values=([0.9, 1, 2], [0.1, 0.9 - 1e-9, 1e-9])), 1.5, 1e-9),
        (lambda: stats.rv_discrete(values=([0, 1], [1e-7, 1 - 1e-7]))(loc=0.25), 1, 1 - 1e-7),
        (lambda: stats.geom(0.5), 30.5, 0.5**30),
        (lambda: stats.binom(20, 0.3), 19.5, 0.3**20),
        pytest.param(two_batches, 1.4, 0.3 * ndtr(-6), marks=needs_mixture),
        pytest.param(spiked, 1.5, 1e-8, marks=needs_mixture),
    ],
)
def test_a_risk_converges_to_the_exact_tail(law, limit, exact):
    risk = risk_above(limit, law())
    assert risk.converged
    assert risk.low <= exact <= risk.high
    assert risk.evaluations < 200_000


def test_an_empty_bin_of_a_histogram_is_never_drawn():
    law = stats.rv_histogram(([3, 5, 0], [0.9, 1, 1.1, 1.6]), density=False)
    assert risk_above(1.3, law).high == 0


def test_listed_values_keep_their_order_far_out():
    law = stats.rv_discrete(values=(np.arange(10), [0.1] * 10))
    assert quantile_table("'x'", law).values(np.array([-30, -9, 9, 30.0])).tolist() == [0, 0, 9, 9]


def test_a_density_that_is_none_is_refused():
    class Doubled(QuantilesOnly):
        def pdf(self, x):
            return 2 * stats.expon.pdf(x)

        def sf(self, x):
            return 2 * stats.expon.sf(x)

    with pytest.raises(ValueError, match="'x' cannot be tabulated"):
        quantile_table("'x'", Doubled())
