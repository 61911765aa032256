"""The multiloop disk margin and its scalings, against μ itself and closed forms."""

import control as ct
import numpy as np
import pytest
import scipy.optimize

import control_robfunc as rf
from control_robfunc.lti.channel_scaling import best_scalings
from control_robfunc.screens.screen import Workload
from control_robfunc.systems.system import as_model


def test_the_bound_of_a_matrix_of_rank_one_in_any_units():
    """For u vᵀ, μ and its upper bound are both Σ |u_k v_k|."""
    rng = np.random.default_rng(0)
    u, v = (rng.standard_normal((2, 20, 7, 2)) @ [1, 1j]) * 10 ** rng.uniform(-5, 5, (2, 20, 7))
    norms, d = best_scalings(u[:, :, None] * v[:, None])
    np.testing.assert_allclose(norms, np.abs(u * v).sum(axis=1), rtol=1e-8)
    sizes = np.linalg.norm(d * u, axis=1) * np.linalg.norm(v / d, axis=1)
    np.testing.assert_allclose(sizes, norms, rtol=1e-12)


def test_the_bound_is_mu_for_three_channels_also_at_a_corner():
    """A real matrix often has a repeated singular value at the optimum."""
    matrices = np.random.default_rng(0).standard_normal((6, 3, 3))
    grid = np.linspace(0, 2 * np.pi, 40, endpoint=False)
    angles = np.array(np.meshgrid(grid, grid)).reshape(2, -1).T
    for matrix, norm in zip(matrices, best_scalings(matrices)[0], strict=True):

        def minus_radius(x, matrix=matrix):
            turns = np.exp(1j * np.insert(x, 0, 0, axis=-1))
            return -np.abs(np.linalg.eigvals(turns[..., None] * matrix)).max(axis=-1)

        start = angles[minus_radius(angles).argmin()] + 0.01
        assert norm == pytest.approx(-scipy.optimize.minimize(minus_radius, start).fun, rel=1e-6)


def test_a_sparse_loop_on_which_slicot_never_returns():
    """Its channels fall into three groups that are coupled one way only. So μ is the largest of
    theirs, and for up to three channels that is the largest spectral radius over all phases."""
    gain = np.diag([4.0, 3, 4, 2, 4, 3])
    couplings = [-1.4, -0.3, -1.8, 2, -0.1, 1.3, 0.4, 0.7, -0.4]
    gain[[0, 1, 1, 2, 2, 2, 3, 5, 5], [5, 3, 4, 1, 3, 4, 2, 0, 4]] = couplings
    one = np.eye(6)
    loop = rf.feedback(ct.ss(-one, one, gain, 0 * one) * rf.AnalysisPoint("u", 6), one)
    found = rf.LoopMargins(multiloop_disk=0.3).evaluate(loop)["multiloop_disk"]

    def minus_radius(x, group):
        w = gain @ np.linalg.inv((1j * x[0] + 1) * one + gain) - one / 2
        turned = np.exp(1j * x[1 : len(group) + 1]) * w[np.ix_(group, group)]
        return -np.abs(np.linalg.eigvals(turned)).max()

    peaks = [0.5]  # That is W at infinite frequency.
    for group in ([0, 5], [1, 2, 3], [4]):
        starts = np.random.default_rng(0).uniform(0, [10, 6.3, 6.3, 6.3], (200, 4))
        start = min(starts, key=lambda x, group=group: minus_radius(x, group))
        peaks.append(-scipy.optimize.minimize(minus_radius, start, (group,), tol=1e-9).fun)
    assert found == pytest.approx(1 / max(peaks), rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("size", [2, 3, 4])
def test_the_fast_path_agrees_with_the_reference(size):
    rng, s = np.random.default_rng(size), ct.tf("s")
    units = 100.0 ** np.arange(size)
    mixing = (np.eye(size) + 0.3 * rng.standard_normal((size, size))) * units[:, None] / units
    lags = [rf.Parameter(f"k{k}", 2, percent=30) / (s * (0.2 * s + 1)) for k in range(size)]
    loop = rf.feedback(mixing * rf.append(*lags) * rf.AnalysisPoint("u", size), np.eye(size))
    batch = as_model(loop).batch_of(loop.uncertainty.sample(8, rng=0))[0]
    exact = (
        rf.LoopMargins(multiloop_disk=1).judge(batch.model, None).measure(batch)["multiloop_disk"]
    )
    limit = np.median(exact)
    judge = rf.LoopMargins(multiloop_disk=limit).judge(batch.model, Workload(1.0, 10**5))
    np.testing.assert_array_equal(judge.passes(batch), exact > limit)
    np.testing.assert_array_equal(judge.slack(batch) > 0, exact > limit)
    np.testing.assert_allclose(judge.slack(batch), 1 - limit / exact, atol=0.02)
    np.testing.assert_allclose(judge.measure(batch)["multiloop_disk"], exact, rtol=1e-6)
