"""The screens on diagonal forms never disagree with LAPACK, and decide nearly everything."""

import control as ct
import numpy as np
import pytest

import control_robfunc as rf
from control_robfunc.kernels.constants import FAIL, PASS, UNSURE
from control_robfunc.lti.boundaries import Spiral
from control_robfunc.screens.choice import diagonaliser
from control_robfunc.screens.diagonal import DiagonalScreen
from control_robfunc.screens.gain_diagonal import DiagonalGainScreen
from control_robfunc.screens.screen import Workload
from control_robfunc.specs.specification import bind
from control_robfunc.study.streams import radial_points
from control_robfunc.systems.system import as_model
from tests.benchmarks.families import FAMILIES, ladder
from tests.screens.test_routh import hard_system

LONG = 10**6


def check(screen, judge, model, points):
    """The reference verdicts, and where the screen is sure; it must agree there."""
    batch = model.batch(points)
    verdicts, truth = screen.verdicts(batch), judge.passes(batch)
    sure = verdicts != UNSURE
    np.testing.assert_array_equal(verdicts[sure], truth[sure])
    return truth, sure


def check_up_to_the_edge(screen, judge, model, radius, count=150):
    """The share of random samples that is decided. Bisection then walks some to the boundary."""
    points = radial_points(model.space, count, radius, 0)
    truth, decided = check(screen, judge, model, points)
    assert 0 < truth.sum() < count
    rays = points[~truth][:4]
    inside = np.zeros(len(rays))
    for halving in range(1, 53):
        trial = inside + 0.5**halving
        truth, sure = check(screen, judge, model, rays * trial[:, None])
        inside = np.where(truth, trial, inside)
    assert not sure.any()
    return decided.mean()


def pole_screen(model, region, radius):
    diagonalise = diagonaliser(model, Workload(radius, LONG))
    return DiagonalScreen(diagonalise, region.boundaries(model.dt))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("region", "discrete"),
    [
        (rf.HalfPlane(-0.07), False),
        (rf.Damping(0.035) & rf.Disk(2.5, 0.1j), False),
        (rf.Disk(0.987), True),
        (rf.Damping(0.035), True),
    ],
    ids=repr,
)
def test_every_region_against_lapack_up_to_the_very_edge(region, discrete):
    model = as_model(ladder(21, 20, discrete))
    screen, judge = pole_screen(model, region, 4), rf.PolesIn(region).judge(model, None)
    assert check_up_to_the_edge(screen, judge, model, 4) == 1


@pytest.mark.slow
@pytest.mark.parametrize("block", [rf.RealBlock, rf.ComplexBlock])
@pytest.mark.parametrize("kind", ["plain", "stiff", "scaled", "resonant", "crowded"])
def test_hard_systems_against_lapack_up_to_the_very_edge(kind, block):
    sys, radius = hard_system(kind, 18, 1)
    model = as_model(rf.UncertainSystem(sys, [block(2, 2)]))
    screen = pole_screen(model, rf.Stable().region(sys.dt), radius)
    assert check_up_to_the_edge(screen, rf.Stable().judge(model, None), model, radius) > 0.95


@pytest.mark.slow
@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("family", FAMILIES)
def test_the_screen_is_chosen_and_the_counts_equal_those_of_the_reference(family, discrete):
    system = FAMILIES[family](25, 24, discrete)
    poles = system.nominal.poles()
    region = rf.Disk(abs(poles).max() ** 0.9) if discrete else rf.HalfPlane(0.9 * poles.real.max())
    spec = rf.PolesIn(region)
    (screen,) = spec.judge(as_model(system), Workload(6, 800)).screens
    assert isinstance(screen, DiagonalScreen)
    fast, reference = (
        rf.robustness_function(system, spec, grid=[0.01, 6], samples=400, method=method, rng=0)
        for method in ("auto", "reference")
    )
    np.testing.assert_array_equal(fast.successes, reference.successes)
    assert fast.successes[-1] < 400


def test_defective_poles_are_left_to_other_paths():
    a = np.eye(30, k=1) - np.eye(30)
    model = as_model(rf.UncertainSystem(ct.ss(a, np.eye(30, 1), np.eye(1, 30), 0), rf.RealScalar()))
    screen, judge = pole_screen(model, rf.HalfPlane(), 2), rf.Stable().judge(model, None)
    assert not check(screen, judge, model, radial_points(model.space, 20, 2, 0))[1].any()


def gain_screen(model, spec, radius):
    diagonalise = diagonaliser(model, Workload(radius, LONG))
    return DiagonalGainScreen(diagonalise, spec.channels(model), spec.limit)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "block", "outer"),
    [
        ("plain", rf.RealBlock, (1, 1)),
        ("plain", rf.ComplexBlock, (1, 1)),
        ("plain", rf.RealBlock, (3, 4)),
        ("stiff", rf.RealBlock, (2, 1)),
        ("scaled", rf.ComplexBlock, (2, 2)),
        ("resonant", rf.RealBlock, (1, 2)),
        ("crowded", rf.RealBlock, (1, 1)),
        ("crowded", rf.ComplexBlock, (3, 2)),
    ],
)
def test_gains_of_hard_systems_against_lapack_up_to_the_very_edge(kind, block, outer):
    sys, radius = hard_system(kind, 10, 2)
    rng = np.random.default_rng(0)
    left, right = (np.vstack([np.eye(2), rng.normal(size=(k, 2))]) for k in outer)
    plant = ct.ss(sys.A, sys.B @ right.T, left @ sys.C, left @ sys.D @ right.T, sys.dt)
    system = rf.UncertainSystem(plant, [block(2, 2)])
    model, spec = as_model(system), rf.PeakGain(1.2 * ct.linfnorm(system.nominal)[0])
    screen, judge = gain_screen(model, spec, radius / 4), bind(spec, model, None)
    assert check_up_to_the_edge(screen, judge, model, radius / 4, 60) > 0.9


@pytest.mark.parametrize("damping", [0.3, 1e-5])
@pytest.mark.parametrize("discrete", [False, True])
def test_a_resonance_among_other_modes_against_theory(damping, discrete):
    # Feedback δ around 2ζs / (s² + 2ζs + 1) gives the peak 1 / (1 - δ), which is 2 at δ = 1/2.
    allpass = ct.ss(ct.tf(*ct.pade(1, 4)))
    resonance = np.ones((2, 1)) * ct.tf2ss([2 * damping, 0], [1, 2 * damping, 1]) * np.ones((1, 2))
    plant = ct.append(ct.ss([], [], [], 1), allpass) * resonance
    plant = ct.c2d(plant, 0.5, "tustin") if discrete else plant
    model = as_model(rf.UncertainSystem(plant, [rf.RealScalar()]))
    points = np.array([[-0.9], [0.499], [0.5], [0.501], [1.5]])
    verdicts = gain_screen(model, rf.PeakGain(2), 0.9).verdicts(model.batch(points))
    assert verdicts.tolist() == [PASS, PASS, UNSURE, FAIL, FAIL]


def test_a_peak_at_infinity_against_theory():
    lags = ct.ss(-np.diag([1.0, 2, 3, 4, 5]), np.ones((5, 1)), -0.1 * np.ones((1, 5)), 1)
    model = as_model(rf.UncertainSystem(np.ones((2, 1)) * lags * np.ones((1, 2)), rf.RealScalar()))
    points = np.array([[0.499], [0.5], [0.501]])
    verdicts = gain_screen(model, rf.PeakGain(2), 0.9).verdicts(model.batch(points))
    assert verdicts.tolist() == [PASS, UNSURE, FAIL]


@pytest.mark.slow
@pytest.mark.parametrize("discrete", [False, True])
def test_the_gain_screen_is_chosen_and_the_counts_equal_those_of_the_reference(discrete):
    system, spec = ladder(25, 24, discrete), rf.PeakGain(1.7, output="e")
    assert isinstance(spec.judge(as_model(system), Workload(9, 300)).screens[0], DiagonalGainScreen)
    fast, reference = (
        rf.robustness_function(system, spec, grid=[0.01, 9], samples=150, method=method, rng=0)
        for method in ("auto", "reference")
    )
    np.testing.assert_array_equal(fast.successes, reference.successes)
    assert fast.successes[-1] < 140


@pytest.mark.parametrize("slope", [0.05, 0.7, 5])
def test_the_clearance_from_a_spiral_against_brute_force(slope):
    rng, spiral = np.random.default_rng(0), Spiral(slope)
    poles = np.append(10 ** rng.uniform(-3, 0.5, 300) * np.exp(2j * np.pi * rng.random(300)), 0)
    distances = np.abs(poles[:, None] - spiral.outline(1)).min(axis=1)
    ratios = spiral.clearance(poles) / distances
    assert ratios.max() <= 1 + 1e-12
    assert np.median(ratios) > 0.2


def test_a_model_made_by_a_function_is_screened_as_the_reference_would_judge_it():
    rng = np.random.default_rng(0)
    a, change = rng.normal(size=(2, 24, 24)) / 5

    def build(k):
        return ct.ss(a - 1.3 * np.eye(24) + np.sinh(k) * change, np.eye(24, 1), np.eye(1, 24), 0)

    model = as_model(rf.UncertainSystem.from_function(build, [rf.RealScalar(name="k")]))
    (screen,) = rf.Stable().judge(model, Workload(2, LONG)).screens
    assert check_up_to_the_edge(screen, rf.Stable().judge(model, None), model, 2) == 1
