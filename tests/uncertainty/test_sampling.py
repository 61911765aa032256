"""The samplers of the static blocks, against rejection from a cube and against theory."""

import numpy as np
import pytest
from scipy.stats import ks_2samp, kstest

import control_robfunc as rf

N = 4000
#: About a hundred tests are made, so a right sampler fails one for one seed in a hundred.
LEVEL = 1e-4


def spectral(matrices):
    return np.linalg.svd(matrices, compute_uv=False)[:, 0]


def l_norm(p):
    return lambda vectors: np.linalg.norm(vectors, p, axis=1)


CASES = {
    "real scalar": (rf.RealScalar(3), np.abs),
    "complex scalar": (rf.ComplexScalar(2), np.abs),
    "real row": (rf.RealBlock(1, 3), spectral),
    "real 2x2": (rf.RealBlock(2, 2), spectral),
    "real 3x2": (rf.RealBlock(3, 2), spectral),
    "complex column": (rf.ComplexBlock(2, 1), spectral),
    "complex 2x2": (rf.ComplexBlock(2, 2), spectral),
    **{f"l_{p}": (rf.RealVector(3, p), l_norm(p)) for p in (1, 1.5, 2, 7, np.inf)},
}


def by_rejection(block, norm, rng):
    kept = []
    while sum(map(len, kept)) < N:
        cube = rng.uniform(-1, 1, (2, 5 * N, *block.value_shape))
        if block.is_complex:  # Each entry of a contraction lies in the unit disc.
            cube = np.sqrt(np.abs(cube[0])) * np.exp(1j * np.pi * cube[1:])
        kept.append(cube[0][norm(cube[0]) <= 1])
    return np.concatenate(kept)[:N]


def features(values, norm):
    flat = values.reshape(N, -1)
    found = [norm(values), flat[:, 0].real, np.abs(flat[:, -1]), (flat.sum(axis=1) * (1 + 2j)).real]
    if values.ndim == 3:
        found.append(np.linalg.svd(values, compute_uv=False)[:, -1])
    return found


@pytest.mark.parametrize("name", CASES)
def test_ball_and_surface_against_rejection_sampling(name):
    block, norm = CASES[name]
    uncertainty, wanted = (
        rf.Uncertainty([block]),
        by_rejection(block, norm, np.random.default_rng(1)),
    )
    (ball,) = uncertainty.sample(N, sampling="ball", rng=2).values()
    for x, y in zip(features(ball, norm), features(wanted, norm), strict=True):
        assert ks_2samp(x, y).pvalue > LEVEL
    (surface,) = uncertainty.sample(N, 3, sampling="surface", rng=3).values()
    np.testing.assert_allclose(norm(surface), 3, rtol=1e-12)
    np.testing.assert_allclose(uncertainty.norm({"delta[0]": wanted}), norm(wanted), rtol=1e-12)
    directions = (wanted.T / norm(wanted)).T
    assert (
        ks_2samp(
            features(surface / 3, norm)[3].round(9), features(directions, norm)[3].round(9)
        ).pvalue
        > LEVEL
    )


@pytest.mark.parametrize(("kind", "mean"), [(rf.RealBlock, 0.374), (rf.ComplexBlock, 0.456)])
def test_ratio_of_singular_values_is_not_that_of_a_gaussian(kind, mean):
    (values,) = rf.Uncertainty([kind(2, 2)]).sample(N, rng=0).values()
    singular = np.linalg.svd(values, compute_uv=False)
    ratios = singular[:, 1] / singular[:, 0]
    assert ratios.mean() == pytest.approx(mean, abs=4 * ratios.std() / np.sqrt(N) + 5e-4)


@pytest.mark.parametrize(
    "block",
    [rf.RealBlock(7, 8), rf.ComplexBlock(8, 7), rf.RealVector(40, 1), rf.RealVector(5, 900)],
)
def test_large_blocks_against_the_volume_of_a_ball(block):
    uncertainty = rf.Uncertainty([block])
    values = uncertainty.sample(500, sampling="ball", rng=0)
    assert kstest(uncertainty.norm(values) ** uncertainty.dimension, "uniform").pvalue > LEVEL
    corner = values["delta[0]"].reshape(500, -1)[:, 0].real
    assert ks_2samp(corner[:250], -corner[250:]).pvalue > LEVEL


def test_a_block_is_the_largest_in_proportion_to_its_dimension():
    blocks = [rf.RealScalar(), rf.ComplexScalar(), rf.RealBlock(2, 2), rf.RealVector(3, np.inf)]
    uncertainty = rf.Uncertainty(blocks)
    assert uncertainty.dimension == 10
    values = uncertainty.sample(N, 2, rng=0)
    norms = np.array([uncertainty.norm({name: batch}) for name, batch in values.items()])
    assert kstest(norms.max(axis=0), "uniform", (0, 2)).pvalue > LEVEL
    shares = np.bincount(norms.argmax(axis=0)) / N
    np.testing.assert_allclose(shares, [0.1, 0.2, 0.4, 0.3], atol=4 * np.sqrt(0.24 / N))
