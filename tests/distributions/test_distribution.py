"""Points as functions of normal variables, against the blocks' own samplers and closed forms."""

import numpy as np
import pytest
from scipy import stats

import control_robfunc as rf
from control_robfunc.distributions.distribution import Distribution
from control_robfunc.uncertainty.block import Block
from control_robfunc.uncertainty.space import Space

N = 4000
#: Some hundred comparisons are made, so that all pass by chance 99 times in 100.
LEVEL = 1e-4


class Diamond(Block):
    """A block with no declared ball."""

    kind, value_shape = "real_vector", (2,)

    def sizes(self, coordinates):
        return np.abs(coordinates).sum(axis=1)

    def draw(self, rng, n):
        return rng.uniform(-1, 1, (n, 2)) @ [[0.5, 0.5], [0.5, -0.5]]


INVERTIBLE = [
    rf.ComplexScalar(),
    rf.RealVector(3),
    rf.RealVector(3, 1),
    rf.RealVector(4, 3.5),
    rf.RealVector(3, 2000),
    rf.RealBlock(2, 3),
    rf.RealBlock(3, 3),
    rf.ComplexBlock(3, 2),
]
OPAQUE = [rf.DynamicBlock(), rf.DynamicBlock(2, 3, order=4, dt=0.1), Diamond("q")]


def law(*blocks, distribution=None, radius=1.0):
    return Distribution(Space(blocks), distribution, radius)


def draw(distribution, n=N):
    return distribution.draw(np.random.default_rng(0), n)


@pytest.mark.parametrize("block", INVERTIBLE + OPAQUE, ids=lambda b: f"{type(b).__name__}{b.width}")
def test_a_block_is_distributed_as_its_own_sampler_draws_it(block):
    ours, theirs = draw(law(block)), block.draw(np.random.default_rng(1), N)
    mix = np.random.default_rng(2).standard_normal(block.width)
    for view in (block.sizes, lambda x: x[:, 0], lambda x: x[:, -1], lambda x: x**2 @ mix):
        assert stats.ks_2samp(view(ours), view(theirs)).pvalue > LEVEL


@pytest.mark.parametrize("block", INVERTIBLE, ids=repr)
def test_the_variables_of_a_point_are_recovered(block):
    laws = {"a": stats.gamma(3), ("b", "c"): stats.multivariate_normal([1, 2], [[2, 1], [1, 1]])}
    scalars = [rf.Parameter(name, 1, bounds=(0.5, 2)) for name in "acdb"]
    distribution = law(block, *scalars, distribution=laws, radius=1.5)
    normals = np.random.default_rng(0).standard_normal((50, distribution.dimension))
    found = distribution.normals(distribution.points(normals), np.zeros_like(normals))
    assert found == pytest.approx(normals, abs=1e-6)


def test_an_off_centre_parameter_is_uniform_in_its_physical_value():
    k = rf.Parameter("k", 1, bounds=(0.5, 2))
    low, high = k.decode(np.array([[-2.0], [2.0]]))
    values = k.decode(draw(law(k, radius=2)))
    assert stats.kstest(values, stats.uniform(low, high - low).cdf).pvalue > LEVEL


def test_normal_means_three_sigmas_and_leaves_other_blocks_uniform():
    blocks = rf.ComplexScalar(), rf.Parameter("k", 10, spread=3)
    distribution = law(*blocks, distribution="normal", radius=2)
    values = distribution.space.decode(draw(distribution))
    assert stats.kstest(values["k"], stats.norm(10, 2).cdf).pvalue > LEVEL
    assert stats.kstest(abs(values["delta[0]"]) ** 2, stats.uniform(0, 4).cdf).pvalue > LEVEL


@pytest.mark.parametrize(
    "given", [stats.lognorm(0.5), stats.t(2, 1), stats.triang(0.3, 0, 4), stats.norm(3, 0.1)]
)
def test_a_given_distribution_is_in_physical_units_and_ignores_the_radius(given):
    k = rf.Parameter("k", 1, bounds=(0.5, 2))
    values = k.decode(draw(law(k, distribution={"k": given}, radius=100)))
    assert stats.kstest(values, given.cdf).pvalue > LEVEL


@pytest.mark.parametrize("distribution", [None, "normal"])
def test_reweighted_samples_are_those_of_a_smaller_radius(distribution):
    k = rf.Parameter("k", 1, bounds=(0, 2 if distribution else 3))
    wide = law(k, rf.ComplexScalar(), rf.DynamicBlock(), distribution=distribution)
    points, direct = draw(wide, 40_000), draw(wide.at(0.8), 40_000)
    ratios = wide.density_ratios(points, np.array([0.8]))
    terms, others = ratios * points[:, [0, 1, -1]] ** 2, direct[:, [0, 1, -1]] ** 2
    error = np.sqrt((terms.var(axis=0) + others.var(axis=0)) / 40_000)
    assert (abs(terms.mean(axis=0) - others.mean(axis=0)) < 4 * error).all()


SINGULAR = stats.multivariate_normal([0, 0], np.ones((2, 2)), allow_singular=True)


@pytest.mark.parametrize(
    ("distribution", "message"),
    [
        ({"x": stats.norm()}, "unknown name 'x'.*'a'"),
        ({"a": stats.norm}, "'a' is not frozen"),
        ({("a", "b"): stats.multivariate_normal}, "must be a frozen"),
        ({"a": (0, 1)}, "'a' must be a frozen"),
        ({"a": stats.norm(0, -1)}, "'a' has invalid parameters"),
        ({"a": stats.norm([0, 1])}, "'a' must have scalar parameters"),
        ({("a", "b"): SINGULAR}, r"covariance of \('a', 'b'\) is not positive definite"),
        ({("a", "b"): stats.multivariate_normal(np.zeros(3))}, "3 dimensions, but 2"),
        ({("a", "b"): stats.norm()}, "must be a multivariate_normal"),
        ({("a", "a"): SINGULAR}, "'a' more than once"),
        ({"z": stats.norm()}, "'z' is a complex scalar"),
        ({3: stats.norm()}, "keys of distribution"),
        ("normal", "'b', whose nominal value is not centred"),
        ("gaussian", "distribution must be None"),
        (stats.norm(), "distribution must be None"),
    ],
)
def test_a_bad_distribution_is_named(distribution, message):
    a, b = rf.Parameter("a", 1, spread=1), rf.Parameter("b", 1, bounds=(0, 3))
    with pytest.raises((TypeError, ValueError), match=message):
        law(a, b, rf.ComplexScalar(name="z"), distribution=distribution)
