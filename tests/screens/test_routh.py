"""The compiled stability test never disagrees with LAPACK, and decides nearly everything."""

import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag, expm

import control_robfunc as rf
from control_robfunc.kernels.constants import UNSURE
from control_robfunc.screens.routh import polynomial_screen
from control_robfunc.systems.system import as_model
from tests.cases import de_gaston_safonov, qiu

seeds = st.integers(0, 10**6)
STRUCTURES = [
    [rf.RealScalar(), rf.RealScalar()],
    [rf.RealBlock(2, 2)],
    [rf.ComplexBlock(2, 2)],
    [rf.ComplexScalar(), rf.RealScalar()],
    [rf.RealScalar(2)],
]


def state_matrix(kind, n, rng):
    """A stable matrix of the given kind of difficulty, in a random basis."""
    if kind == "repeated":
        a = -np.eye(n) + np.eye(n, k=1) * rng.choice([0, 1])
    else:
        rates = 10 ** rng.uniform(-4, 4, n) if kind == "stiff" else rng.uniform(0.5, 3, n)
        damping = 10 ** rng.uniform(-6, -2) if kind == "resonant" else rng.uniform(0.2, 0.9)
        pairs = [w * np.array([[-damping, 1], [-1, -damping]]) for w in rates[: n // 2]]
        a = block_diag(*pairs, *-rates[2 * (n // 2) :])
    q = np.linalg.qr(rng.standard_normal((n, n)))[0]
    return q @ a @ q.T


def hard_system(kind, n, seed):
    """A system of one of the kinds on which polynomials lose accuracy, and a telling radius."""
    rng = np.random.default_rng(seed)
    a, dt = state_matrix(kind, n, rng), 0
    b, c = rng.standard_normal((n, 2)), rng.standard_normal((2, n))
    d = rng.choice([0, 0, 0.3]) * rng.standard_normal((2, 2))
    if kind == "crowded":
        dt = 10 ** rng.uniform(-7, -1)
        a, b = expm(a * dt), b * dt
    if kind == "scaled":
        scales = 10 ** rng.uniform(-6, 6, n)
        a, b, c = a * scales / scales[:, None], b / scales[:, None], c * scales
    sys = ct.ss(a, b, c, d, dt)
    points = np.exp(1j * np.angle(sys.poles())) if dt else 1j * sys.poles().imag
    return sys, 8 / max(np.linalg.norm(sys(point), 2) for point in points)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["plain", "stiff", "scaled", "repeated", "resonant", "crowded"])
@settings(max_examples=20)
@given(st.integers(1, 12), seeds, st.sampled_from(STRUCTURES))
def test_counts_against_the_reference_method(kind, n, seed, blocks):
    sys, radius = hard_system(kind, n, seed)
    options = {"grid": radius * np.geomspace(1e-3, 1, 20), "samples": 150, "rng": seed}
    fast, reference = (
        rf.robustness_function(rf.UncertainSystem(sys, blocks), method=method, **options)
        for method in ("auto", "reference")
    )
    np.testing.assert_array_equal(fast.successes, reference.successes)


@pytest.mark.slow
@pytest.mark.parametrize(
    "region",
    [
        rf.HalfPlane(-0.3),
        rf.Disk(11, -1),
        rf.Damping(0.05),
        rf.Disk(14, -8 + 1j) & rf.HalfPlane(-0.3) & rf.Damping(0.02),
    ],
    ids=repr,
)
@pytest.mark.parametrize("blocks", STRUCTURES, ids=repr)
def test_every_region_against_lapack_up_to_the_very_edge(region, blocks):
    system, spec = rf.UncertainSystem(qiu(), blocks), rf.PolesIn(region)
    model, values = as_model(system), system.uncertainty.sample(1001, 4, rng=0)
    screen = polynomial_screen(model, region.boundaries(0), 4)

    def check(values):
        verdicts, truth = screen.verdicts(model.batch_of(values)[0]), spec.holds(system, values)
        sure = verdicts != UNSURE
        np.testing.assert_array_equal(verdicts[sure], truth[sure])
        return truth, sure

    truth, sure = check(values)
    assert sure.mean() > 0.99
    assert 0 < truth.sum() < truth.size
    if not spec.holds(system):
        return
    # Bisection walks some failing samples to the boundary, where the screen must give up.
    rays = {name: batch[~truth][:20] for name, batch in values.items()}
    inside = np.zeros(min(20, np.sum(~truth)))
    for halving in range(1, 53):
        trial = inside + 0.5**halving
        truth, sure = check({name: (ray.T * trial).T for name, ray in rays.items()})
        inside = np.where(truth, trial, inside)
    assert not sure.any()


def test_poles_crowded_near_one_are_still_decided_by_the_screen():
    rng = np.random.default_rng(0)
    sys = ct.c2d(ct.ss(state_matrix("plain", 6, rng), np.eye(6, 2), np.eye(2, 6), 0), 1e-5)
    system = rf.UncertainSystem(sys, [rf.RealBlock(2, 2)])
    model, values = as_model(system), system.uncertainty.sample(1000, 10, rng=0)
    screen = polynomial_screen(model, rf.Disk().boundaries(sys.dt), 10)
    assert np.mean(screen.verdicts(model.batch_of(values)[0]) == UNSURE) < 0.01


@given(seeds, st.floats(-8, 8))
def test_rescaling_states_or_time_changes_no_verdict(seed, log_speed):
    m, blocks = de_gaston_safonov().lft_data()
    scales, speed = 10 ** np.random.default_rng(seed).uniform(-7, 7, 4), 10**log_speed
    a, b = speed * m.A * scales / scales[:, None], speed * m.B / scales[:, None]
    rescaled = ct.ss(a, b, m.C * scales, m.D)
    first, second = (
        rf.robustness_function(rf.UncertainSystem(sys, blocks), None, 9, samples=1000, rng=seed)
        for sys in (m, rescaled)
    )
    np.testing.assert_array_equal(first.successes, second.successes)
