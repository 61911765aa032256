"""The winding screen against LAPACK and closed forms."""

import pickle

import control as ct
import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

import control_robfunc as rf
from control_robfunc.kernels.constants import FAIL, PASS, UNSURE
from control_robfunc.kernels.winding import SMALL_GAIN, close_loop
from control_robfunc.lti.boundaries import Spiral
from control_robfunc.lti.statespace import Matrices
from control_robfunc.screens.screen import Workload
from control_robfunc.screens.tables.modes import modal_forms
from control_robfunc.screens.tables.taylor import _expand, _pieces
from control_robfunc.screens.winding import candidates, winding_screen
from control_robfunc.systems.system import as_model
from tests.cases import STABLE_PLANTS, plant

LEFT = rf.HalfPlane()


class Case:
    """An uncertain system with its screens, up to `radius`, and the reference test."""

    def __init__(self, system, blocks, radius, region=None):
        self.model, self.radius = as_model(rf.UncertainSystem(system, blocks)), radius
        region = region or rf.Stable().region(system.dt)
        self.boundaries = region.boundaries(system.dt)
        self.screen = next(candidates(self.model.loop, self.boundaries, radius))
        self.judge = rf.PolesIn(region).judge(self.model, None)

    def draw(self, count):
        rng = np.random.default_rng(0)
        points, sizes = self.model.space.draw(rng, count)
        return self.model.space.stretch(points, self.radius * rng.random(count) / sizes)

    def verdicts(self, points):
        return self.screen.verdicts(self.model.batch(np.asarray(points, dtype=float)))

    def check(self, points):
        """The verdicts of the screen and of LAPACK, which must not contradict each other."""
        verdicts, passed = self.verdicts(points), self.judge.passes(self.model.batch(points))
        decided = verdicts != UNSURE
        assert np.array_equal(verdicts[decided] == PASS, passed[decided])
        return verdicts, passed

    def check_close_calls(self, failing, halvings):
        """Bisect towards the point on each ray where a pole meets the boundary."""
        low, high = np.zeros(len(failing)), np.ones(len(failing))
        for _ in range(halvings):
            middle = (low + high) / 2
            verdicts, passed = self.check(failing * middle[:, None])
            low, high = np.where(passed, middle, low), np.where(passed, high, middle)
        return verdicts


def snug_region(system):
    """An intersection that leaves the nominal poles a little room at each of its boundaries."""
    poles = system.poles()
    if system.dt:
        poles = np.log(poles)
        bound = rf.Disk(np.exp(poles.real.max() / 2))
    else:
        bound = rf.HalfPlane(poles.real.max() / 2) & rf.Disk(1.1 * np.abs(poles).max())
    return rf.Damping(0.7 * np.min(-poles.real / np.abs(poles))) & bound


@pytest.mark.slow
@pytest.mark.parametrize("snug", [False, True], ids=["Stable", "PolesIn"])
@pytest.mark.parametrize("name", STABLE_PLANTS)
def test_plants_against_lapack(name, snug):
    system, entry = plant(name)
    outputs, inputs = system.D.shape
    structures = [[rf.RealBlock(inputs, outputs)], [rf.ComplexBlock(inputs, outputs)]]
    if inputs == outputs > 1:
        structures.append([rf.RealScalar() for _ in range(inputs)])
    region, seen = snug_region(system) if snug else None, set()
    for blocks in structures:
        case = Case(system, blocks, 5 * entry["complex_radius"], region)
        points = case.draw(300)
        verdicts = case.verdicts(points)
        assert np.mean(verdicts == UNSURE) < (0.25 if name == "drum_boiler" else 0.02)
        # LAPACK gets as many of each verdict as its cost at this order allows.
        share = max(2, 100_000 // system.nstates**2)
        picks = np.concatenate([np.flatnonzero(verdicts == kind)[:share] for kind in (PASS, FAIL)])
        seen |= set(case.check(points[picks])[0].tolist())
    assert seen == {PASS, FAIL}


def state_matrix(kind, rng, n):
    if kind == "dense":
        a = rng.normal(size=(n, n))
        return a - (np.linalg.eigvals(a).real.max() + 0.3) * np.eye(n)
    if kind == "defective":
        a = np.eye(n, k=1) - np.eye(n)
    else:
        spread, least = {"stiff": (3, -1), "resonant": (0.5, -4)}[kind]
        speeds, ratios = 10 ** rng.uniform(-spread, spread, n), 10 ** rng.uniform(least, 0, n)
        modes = (w * np.array([[-z, 1], [-1, -z]]) for w, z in zip(speeds, ratios, strict=True))
        a = scipy.linalg.block_diag(*modes)[:n, :n]
    turn = np.linalg.qr(rng.normal(size=(n, n))).Q
    return turn @ a @ turn.T


KINDS = ["dense", "defective", "stiff", "resonant"]
BLOCKS = st.sampled_from(
    [
        rf.RealScalar(),
        rf.RealScalar(repeat=2),
        rf.ComplexScalar(),
        rf.RealBlock(3, 1),
        rf.RealBlock(2, 3),
        rf.ComplexBlock(1, 2),
        rf.RealVector(2),
    ]
)


@pytest.mark.slow
@settings(max_examples=60)
@given(
    st.integers(0, 2**32),
    st.sampled_from(KINDS),
    st.lists(BLOCKS, min_size=1, max_size=3),
    st.sampled_from(["stable", "snug", "off-centre"]),
    st.booleans(),
    st.booleans(),
)
def test_random_systems_against_lapack(seed, kind, blocks, shape, discrete, feedthrough):
    rng = np.random.default_rng(seed)
    n, (inputs, outputs) = rng.integers(1, 9), np.sum([block.shape for block in blocks], axis=0)
    a = state_matrix(kind, rng, n)
    if discrete:
        a = scipy.linalg.expm(a / np.abs(a).max())
    b, c = rng.normal(size=(n, inputs)), rng.normal(size=(outputs, n))
    peak = ct.linfnorm(ct.ss(a, b, c, 0, discrete))[0]
    d = feedthrough * 0.02 * peak * rng.normal(size=(outputs, inputs))
    scales = 10 ** rng.uniform(-4, 4, n)
    system = ct.ss(a * scales / scales[:, None], b / scales[:, None], c * scales, d, discrete)
    off_centre = rf.Disk(1.1 * np.abs(system.poles() - 0.2j).max(), 0.2j)
    region = {"stable": None, "snug": snug_region(system), "off-centre": off_centre}[shape]
    case = Case(system, blocks, 8 / peak, region)
    points = case.draw(30)
    verdicts, passed = case.check(points)
    # Beside a multiple pole, a tight boundary sees a gain so high that rounding does matter.
    if kind != "defective" or shape == "stable":
        assert np.mean(verdicts == UNSURE) < 0.5
    case.check_close_calls(points[~passed][:2], 25)


def test_a_pole_on_the_boundary_to_within_rounding_is_left_to_lapack():
    system, entry = plant("j100_engine")
    case = Case(system, [rf.RealBlock(3, 5)], 5 * entry["complex_radius"])
    points = case.draw(100)
    failing = points[case.verdicts(points) == FAIL][:3]
    assert np.all(case.check_close_calls(failing, 8) != UNSURE)
    assert case.check_close_calls(failing, 45).tolist() == [UNSURE] * 3


def test_a_needle_of_a_resonance_is_not_missed():
    # Only within 1e-8 of ω = 7.3 is the gain above 0.1; the mode is undamped at δ = 1.
    needle = ct.tf2ss([2e-9 * 7.3, 0], [1, 2e-9 * 7.3, 7.3**2])
    case = Case(needle + ct.ss(-1, 1, 1e-3, 0), [rf.RealScalar()], 3.0)
    assert case.verdicts([[-3], [0.9], [1.1], [3]]).tolist() == [PASS, PASS, FAIL, FAIL]


@pytest.mark.parametrize("order", [3, 12, 40])
def test_a_chain_of_equal_lags_against_theory(order):
    # (s + 1)^n = δ has its roots inside for -sec(π/n)^n < δ < 1.
    chain = ct.ss(np.eye(order, k=-1) - np.eye(order), np.eye(order, 1), np.eye(order)[-1:], 0)
    low = -(np.cos(np.pi / order) ** -order)
    verdicts = Case(chain, [rf.RealScalar()], 10.0).verdicts(
        [[1.01 * low], [0.99 * low], [0.99], [1.01]]
    )
    assert verdicts.tolist() == [FAIL, PASS, PASS, FAIL]


def test_phases_beyond_half_a_turn_in_a_quiet_stretch_are_counted():
    # Twelve copies of s / (s² + s + 1), whose phases add up where each gain is still small.
    a, b, c = (np.kron(np.eye(12), m) for m in ([[-1, -1], [1, 0]], [[1], [0]], [[1, 0]]))
    case = Case(ct.ss(a, b, c, 0), [rf.RealScalar(repeat=12)], 1.5)
    deltas = np.linspace(0.705, 1.205, 51)
    assert np.array_equal(case.verdicts(deltas[:, None]), np.where(deltas < 1, PASS, FAIL))


def test_the_phase_of_a_small_loop_is_the_sum_over_its_eigenvalues():
    rng, k = np.random.default_rng(6), 9
    for angle in np.linspace(-1, 1, 9):
        turn = np.linalg.qr(np.eye(k) + 0.2 * rng.normal(size=(k, k))).Q
        loop = 0.98 * np.exp(1j * angle) * turn * np.sign(turn.diagonal())
        scratch = np.empty((k, 2 * k), dtype=complex)
        phase, _ = close_loop(loop[None], 0, np.eye(k, dtype=complex).ravel(), False, scratch)
        assert phase == pytest.approx(np.angle(1 - np.linalg.eigvals(loop)).sum(), abs=1e-9)


def test_the_screen_defers_to_lapack_where_rounding_decides():
    # A mode so lightly damped that rounding moves the critical gain by a part in a thousand.
    turn = np.linalg.qr(np.random.default_rng(4).normal(size=(4, 4))).Q
    a = scipy.linalg.block_diag([[-3e-12, 1], [-1, -3e-12]], -1, -2)
    system = ct.ss(turn @ a @ turn.T, 6e-12 * turn[:, :1], turn[:, :1].T, 0)
    case = Case(system, [rf.RealScalar()], 2.0)
    verdicts, _ = case.check(np.linspace(0.9, 1.1, 2001)[:, None])
    assert verdicts[[0, 1000, -1]].tolist() == [PASS, UNSURE, FAIL]


def test_a_pole_that_passes_through_infinity_is_seen():
    # With M = (s + 2) / (s + 1) the pole is (2δ - 1) / (1 - δ), and δ = 1 is ill-posed.
    case = Case(ct.ss(-1, 1, 1, 1), [rf.RealScalar()], 4.0)
    verdicts = case.verdicts([[-4], [0.45], [0.55], [0.98], [1], [1.02], [4]])
    assert verdicts.tolist() == [PASS, PASS, FAIL, FAIL, UNSURE, PASS, PASS]


def test_a_companion_form_of_high_order_is_decided():
    poles = -np.geomspace(0.3, 3, 18)
    case = Case(ct.tf(np.prod(-poles), np.poly(poles)), [rf.RealScalar()], 5.0)
    case.screen = winding_screen(case.model.loop, case.boundaries, Workload(5.0, 10**5))
    verdicts, _ = case.check(case.draw(200))
    assert np.mean(verdicts == UNSURE) < 0.05


def test_the_scaling_of_channels_costs_no_steps():
    rng = np.random.default_rng(1)
    a, b, c = state_matrix("dense", rng, 8), rng.normal(size=(8, 3)), rng.normal(size=(3, 8))
    steps = []
    for scales in (np.ones(3), np.array([1e-7, 1, 1e7])):
        case = Case(ct.ss(a, b * scales, c / scales[:, None], 0), [rf.RealScalar()] * 3, 0.5)
        points = case.draw(100)
        assert UNSURE not in case.check(points)[0]
        steps.append(case.screen.follow(points)[1])
    assert 0 < steps[1] < 2 * steps[0]


def test_small_gain_samples_take_no_steps_and_large_ones_are_declined():
    case = Case(ct.tf(1, [1, 1]), [rf.RealScalar()], 2.0)
    verdicts, steps = case.screen.follow(np.array([[0.5 * SMALL_GAIN], [2.1], [-1e200], [np.nan]]))
    assert (verdicts.tolist(), steps) == ([PASS, UNSURE, UNSURE, UNSURE], 0)


@pytest.mark.parametrize("kind", KINDS)
def test_the_bounds_of_a_piece_hold_against_direct_evaluation(kind):
    rng = np.random.default_rng(2)
    a, b, c = state_matrix(kind, rng, 6), rng.normal(size=(6, 2)), rng.normal(size=(3, 6))
    core = Matrices(a, b, c, rng.normal(size=(3, 2)))
    centres = 1j * np.geomspace(1e-2, 1e2, 30)
    radii = 0.4 * np.abs(centres[:, None] - np.linalg.eigvals(a)).min(axis=1)
    rim = np.exp(2j * np.pi * np.arange(16) / 16)
    points = centres[:, None] + radii[:, None] * rim
    exact = c @ np.linalg.solve(points[..., None, None] * np.eye(6) - a, b) + core.D
    for modes in modal_forms(core, np.zeros((2, 3)), 1.0):
        coefficients, bounds, _ = _expand(modes, centres, radii, 0.0, 1.0)
        model = np.vander(rim, coefficients.shape[1], increasing=True) @ coefficients
        errors = np.linalg.norm(model - exact.reshape(model.shape), axis=2).max(axis=1)
        assert np.all(errors <= bounds[:, 2])
        assert np.median(errors / bounds[:, 2]) > 1e-3
        assert np.all(np.linalg.norm(exact, 2, axis=(2, 3)).max(axis=1) <= bounds[:, 0])


def test_pieces_of_a_spiral_follow_it_at_no_more_than_unit_speed():
    spans, tau = np.array([[-3.0, -1.0], [0.0, 0.5]]), np.linspace(-1, 1, 201)
    centres, radii, shapes = _pieces(Spiral(2.0).halves()[0], spans)
    u = shapes[:, :1] * (np.exp(shapes[:, 1:] * tau) - 1)
    angles = np.linspace(*spans.T, tau.size).T
    assert np.allclose(centres[:, None] + radii[:, None] * u, np.exp(1j * angles - 2 * abs(angles)))
    assert 0.95 < np.abs(np.diff(u) / np.diff(tau)).max() <= 1


def test_a_screen_survives_pickling():
    screen = Case(ct.tf(1, [1, 1]), [rf.RealScalar()], 2.0).screen
    verdicts, _ = pickle.loads(pickle.dumps(screen)).follow(np.array([[0.95], [1.05]]))
    assert verdicts.tolist() == [PASS, FAIL]


def test_the_factory_declines_where_the_screen_does_not_apply_or_pay():
    rng = np.random.default_rng(3)
    a = state_matrix("dense", rng, 40)

    def screen(a, size=1, evaluations=10**5, radius=1.0):
        system = ct.ss(a, rng.normal(size=(40, size)), rng.normal(size=(size, 40)), 0)
        loop = as_model(rf.UncertainSystem(system, [rf.RealBlock(size, size)])).loop
        return winding_screen(loop, LEFT.boundaries(0), Workload(radius, evaluations))

    assert screen(a) is not None
    assert screen(a, evaluations=10) is None
    assert screen(a, size=60) is None
    assert screen(a, radius=np.inf) is None
    assert screen(a + np.eye(40)) is None
    assert screen(a + (0.3 - 1e-14) * np.eye(40)) is None


def test_the_counts_on_an_engine_equal_those_of_the_reference_method():
    nominal, entry = plant("j100_engine")
    system, radius = rf.UncertainSystem(nominal, [rf.RealBlock(3, 5)]), 5 * entry["complex_radius"]
    loop, workload = as_model(system).loop, Workload(radius, 1500)
    assert winding_screen(loop, LEFT.boundaries(0), workload) is not None
    auto, reference = (
        rf.robustness_function(
            system, None, radius, min_radius=radius / 5, samples=1500, method=method, rng=5
        )
        for method in ("auto", "reference")
    )
    assert np.array_equal(auto.successes, reference.successes)
    assert auto.successes[-1] < 1450


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:samples already fail")
@pytest.mark.parametrize("name", STABLE_PLANTS)
def test_the_counts_on_every_plant_equal_those_of_the_reference_method(name, monkeypatch):
    # LAPACK can afford only a short run, so the screens are chosen as if for a long one.
    monkeypatch.setattr(
        "control_robfunc.study.problem.Workload", lambda radius, *_: Workload(radius, 10**5)
    )
    nominal, entry = plant(name)
    block = rf.ComplexBlock if name == "cd_player" else rf.RealBlock  # Its real radius is far off.
    system = rf.UncertainSystem(nominal, [block(*nominal.D.T.shape)])
    grid = np.array([10, 20]) * entry["complex_radius"]
    options = {"grid": grid, "samples": 4 + 1000 // nominal.nstates, "rng": 0}
    for spec in (rf.Stable(), rf.PolesIn(snug_region(nominal))):
        auto, reference = (
            rf.robustness_function(system, spec, method=method, **options)
            for method in ("auto", "reference")
        )
        assert np.array_equal(auto.successes, reference.successes)
        assert 0 < auto.successes.sum() < 2 * auto.samples
