import math
import re

import control as ct
import numpy as np
import pytest
import scipy.optimize
import slycot

import control_robfunc as rf
from control_robfunc._clock import Clock, OutOfTimeError
from control_robfunc.lti.statespace import Matrices, to_statespace
from control_robfunc.specs.specification import bind
from control_robfunc.systems.system import as_model
from control_robfunc.worst_case import deterministic
from control_robfunc.worst_case.deterministic import has_margin, margin_of
from tests.cases import MARGINS, PAPER, de_gaston_safonov, ones_matrix, plant, qiu
from tests.worst_case.structured_cases import (
    REFERENCE,
    ackermann_island,
    pid_mixed,
    random_system,
    scalars,
)

DGS = PAPER["de_gaston_safonov"]["margin"]
#: No test waits for this. It only has to be out of reach on a slow machine.
PATIENT = 60


def margin(system, spec=None, **options):
    """The margin, after checking all that it says of its own perturbation."""
    found = rf.deterministic_margin(system, spec, time_limit=PATIENT, **options)
    assert found.lower <= found.upper
    if found.upper < math.inf:
        assert not (rf.Stable() if spec is None else spec).holds(system, found.values)
        assert system.uncertainty.norm(found.values) == pytest.approx(found.upper, rel=1e-6)
        assert found.perturbation.shape == as_model(system).space.shape
    return found


def assert_brackets(found, truth, *, known_to=1e-9, rtol=1e-3):
    assert found.converged
    assert found.upper <= found.lower * (1 + rtol)
    assert found.lower <= truth * (1 + known_to)
    assert found.upper >= truth * (1 - known_to)


def assert_nothing_fails_below(system, spec, radius, n=3000):
    """Sample the ball and its surface, with LAPACK deciding each sample."""
    model, rng = as_model(system), np.random.default_rng(1)
    points, sizes = model.space.draw(rng, n)
    factors = radius * np.minimum(rng.uniform(0.5, 2, n), 1) / sizes
    assert bind(spec, model, None).passes(model.batch(model.space.stretch(points, factors))).all()


@pytest.fixture
def stop_after(monkeypatch):
    """Replace the time limit by one that runs out at the given look at the clock."""

    def install(looks):
        class Countdown(Clock):
            looks_left = looks

            def check(self, **cost):
                self.looks_left -= 1
                if self.looks_left < 0:
                    raise OutOfTimeError

            def share(self, fraction):
                return self

        monkeypatch.setattr(deterministic, "Clock", Countdown)

    return install


class TestPublishedMargins:
    @pytest.mark.parametrize("name", REFERENCE)
    def test_in_m_delta_form(self, name):
        build, truth, known_to = REFERENCE[name]
        found = margin(build())
        assert_brackets(found, truth, known_to=known_to)
        assert found.upper == pytest.approx(truth, rel=2e-5)
        if frequency := MARGINS.get(name, {}).get("frequency"):
            assert found.pole == pytest.approx(1j * frequency, rel=1e-3)

    @pytest.mark.parametrize("name", REFERENCE)
    def test_built_by_algebra(self, name):
        s, P = ct.tf("s"), rf.Parameter
        k, a, b = P("k", 800, percent=10), P("a", 4, spread=0.2), P("b", 6, spread=0.3)
        spring, m1, m2 = (P(name, 1, percent=20) for name in ("k", "m1", "m2"))
        q1, q2 = P("q1", 1.4, spread=1.1), P("q2", 0.85, spread=0.85)
        lag = rf.tf([18], [1, 1.8, P("k", 10, percent=40)]) * (1 + 0.5 * rf.DynamicBlock(name="D"))
        carts = rf.tf([spring], [m1 * m2, 0, spring * (m1 + m2), 0, 0])
        island = [1, q1 + q2 + 1, q1 + q2 + 3, 1.01 + 6 * q1 + 6 * q2 + 2 * q1 * q2]
        system = {
            "de Gaston–Safonov": rf.feedback(k / (s * (s + a) * (s + b)) * (s + 2) / (s + 10)),
            "pid_mixed": rf.feedback(lag * (2.3 + 3 / s + 0.38 * s / (0.001 * s + 1))),
            "two_carts": rf.feedback(100 * ((s + 1) / (0.001 * s + 1)) ** 3 * carts),
            "real_mu_spike": rf.tf([1], [1, P("c", 1, spread=1), 1]),
            "ackermann_island": rf.tf([1], island),
        }[name]
        found = margin(system)
        assert_brackets(found, REFERENCE[name][1], known_to=REFERENCE[name][2])
        if name == "ackermann_island":
            assert found.values == pytest.approx({"q1": 1.1, "q2": 1.0}, abs=1e-3)

    def test_the_worst_vertex_of_de_gaston_safonov(self):
        found = margin(de_gaston_safonov())
        np.testing.assert_allclose(found.perturbation, DGS * np.diag([1, -1, -1]), rtol=1e-6)
        assert np.abs(de_gaston_safonov().poles(found.values) - found.pole).min() < 1e-6

    def test_a_hundred_parameters(self):
        truth = PAPER["ones_matrix"]["k_10"]["deterministic_margin"]
        assert_brackets(margin(ones_matrix()), truth)

    def test_one_full_block_has_its_exact_radius(self):
        for block, key in (rf.RealBlock, "real_radius"), (rf.ComplexBlock, "complex_radius"):
            found = margin(rf.UncertainSystem(qiu(), [block(2, 2)]))
            assert_brackets(found, PAPER["qiu_example_2"][key], rtol=1e-6)


class TestAgainstTheory:
    @pytest.mark.parametrize("p", [1, 1.5, 2, 5, np.inf])
    def test_vector_norms_against_hoelder(self, p):
        weights = 2 * np.sqrt(np.arange(1, 5))
        dual = np.inf if p == 1 else 1 if p == np.inf else p / (p - 1)
        found = margin(ones_matrix(2, [rf.RealVector(4, p)]))
        assert_brackets(found, 10 / np.linalg.norm(weights, dual))

    def test_a_euclidean_ball_against_the_distance_to_a_line(self):
        # s² + (0.5 + q1 - 2 q2) s + 4 + q1 loses its damping on a line at distance 0.5/√5.
        sys = ct.ss([[0, 1], [-4, -0.5]], [[0, 0], [-1, -1]], [[1, 1], [0, -2]], 0)
        assert_brackets(margin(rf.UncertainSystem(sys, [rf.RealVector(2)])), 0.5 / np.sqrt(5))

    def test_a_real_block_beside_a_scalar(self):
        # The one pole is -1 + bᵀΔc + δ, and a block of rank one attains |b||c|.
        sys = ct.ss(-1, [[1, 2, 1]], [[2], [1], [2], [1]], 0)
        found = margin(rf.UncertainSystem(sys, [rf.RealBlock(2, 3), rf.RealScalar()]))
        assert_brackets(found, 1 / (1 + 3 * np.sqrt(5)))

    @pytest.mark.parametrize("dt", [0, 0.1])
    def test_a_repeated_complex_scalar_against_the_spectral_radius(self, dt):
        system = random_system(np.random.default_rng(3), [rf.ComplexScalar(3)], dt=dt)
        m = system.lft_data()[0]
        points = np.exp(1j * np.linspace(0, np.pi, 4000)) if dt else 1j * np.linspace(0, 12, 4000)
        peak = np.abs(np.linalg.eigvals(np.moveaxis(m(points), 2, 0))).max()
        assert_brackets(margin(system), 1 / peak, known_to=1e-5)

    @pytest.mark.parametrize("seed", range(4))
    def test_complex_blocks_against_ab13md(self, seed):
        # For up to three full blocks the bound of AB13MD is μ itself.
        sizes = [[1, 1], [2, 1], [1, 1, 1], [1, 2, 2]][seed]
        blocks, dt = [rf.ComplexBlock(k, k) for k in sizes], 0.1 * (seed % 2)
        system = random_system(np.random.default_rng(seed), blocks, dt=dt, through=0.2)
        m = system.lft_data()[0]

        def mu(angle):
            point = np.exp(1j * angle) if dt else 1j * np.tan(angle / 2)
            return slycot.ab13md(m(point), np.array(sizes), np.full(len(sizes), 2))[0]

        angles = np.linspace(0, 3.1415, 120)
        k = np.argmax([mu(angle) for angle in angles])
        peak = max(map(mu, np.linspace(angles[max(k - 1, 0)], angles[min(k + 1, 119)], 60)))
        assert_brackets(margin(system), 1 / peak, known_to=1e-4)

    @pytest.mark.parametrize(
        ("region", "truth"),
        [
            (rf.HalfPlane(-0.5), 1),
            (rf.Disk(2.5), 1.5),
            (rf.Damping(0.3), scipy.optimize.brentq(lambda r: 2 - r - 0.6 * (4 + r) ** 0.5, 0, 2)),
            (rf.Disk(2.5) & rf.HalfPlane(-0.3), 1.4),
        ],
    )
    def test_regions_against_the_quadratic_formula(self, region, truth):
        # s² + (2 + a) s + 4 + b. A real pole at -2.5 needs 2.5a - b = 5.25.
        sys = ct.ss([[0, 1], [-4, -2]], [[0, 0], [-1, -1]], [[0, 1], [1, 0]], 0)
        found = margin(rf.UncertainSystem(sys, scalars("a", "b")), rf.PolesIn(region))
        assert_brackets(found, truth)

    def test_the_spiral_of_discrete_damping(self):
        # z² - z + 0.4 + a + b has poles of modulus² 0.4 + a + b and real part 1/2.
        sys = ct.ss([[0, 1], [-0.4, 1]], [[0, 0], [-1, -1]], [[1, 0], [1, 0]], 0, 0.1)

        def excess(total):
            pole = np.log(0.5 + 1j * np.sqrt(0.15 + total))
            return -pole.real / abs(pole) - 0.4

        found = margin(rf.UncertainSystem(sys, scalars("a", "b")), rf.PolesIn(rf.Damping(0.4)))
        assert_brackets(found, scipy.optimize.brentq(excess, 0, 0.5) / 2)

    def test_a_disc_off_the_real_axis(self):
        # The pole -1 + a + 2b is nearest to the lower half of the circle.
        system = rf.UncertainSystem(ct.ss(-1, [[1, 2]], [[1], [1]], 0), [rf.ComplexScalar()] * 2)
        found = margin(system, rf.PolesIn(rf.Disk(2, -1 + 0.5j)))
        assert_brackets(found, 0.5)
        assert found.pole == pytest.approx(-1 - 1.5j, abs=1e-3)

    def test_the_gain_limit_stays_fixed(self):
        # k/(s + a) peaks at k/a, and (2 + r)/(4 - r) = 2 at r = 2.
        k, a = rf.Parameter("k", 2, spread=1), rf.Parameter("a", 4, spread=1)
        assert_brackets(margin(k / (ct.tf("s") + a), rf.PeakGain(2)), 2)

    def test_a_resonant_gain_in_a_conjunction(self):
        # 1/(s² + 2ζs + 1) peaks at 1/(2ζ√(1 - ζ²)), which is 2 at ζ = sin(15°).
        system = rf.tf([1], [1, 2 * rf.Parameter("zeta", 0.5, spread=0.1), 1])
        found = margin(system, rf.PolesIn(rf.Damping(0.1)) & rf.PeakGain(2))
        assert_brackets(found, (0.5 - np.sin(np.pi / 12)) / 0.1)
        assert_brackets(margin(system, rf.PeakGain(2) & rf.PolesIn(rf.Damping(0.4))), 1)

    def test_a_gain_limit_on_chosen_channels(self):
        k = rf.Parameter("k", 1, spread=1)
        system = rf.ss([[-1]], [[k, 5]], [[1], [3]], np.zeros((2, 2)))
        assert_brackets(margin(system, rf.PeakGain(12, input=0, output=1)), 3)

    @pytest.mark.parametrize("dt", [0, 0.1])
    def test_an_ill_posed_loop_with_no_states(self, dt):
        d = np.array([[0.5, 0.2], [0.1, 0.3]])
        found = margin(rf.UncertainSystem(ct.ss([], [], [], d, dt), scalars("a", "b")))
        assert_brackets(found, 1 / np.linalg.eigvals(d).max())
        assert found.pole == math.inf

    def test_a_pole_that_leaves_through_infinity(self):
        # (1 + a + b) s + 1
        sys = ct.ss(-1, [[-1, -1]], [[-1], [-1]], -np.ones((2, 2)))
        found = margin(rf.UncertainSystem(sys, scalars("a", "b")))
        assert_brackets(found, 0.5)
        assert found.pole == math.inf

    def test_a_pole_that_only_touches_the_boundary(self):
        # The pole is -(1 - δ)², so δ = 1 alone fails.
        sys = ct.ss(-1, [[1, 0]], [[2], [1]], [[0, -1], [0, 0]])
        assert_brackets(margin(rf.UncertainSystem(sys, [rf.RealScalar(2)])), 1, known_to=1e-7)

    @pytest.mark.parametrize(("nominal", "percent"), [(2, 25), (311, 7)])
    def test_a_squared_parameter_fails_only_at_zero(self, nominal, percent):
        system = rf.tf([1], [1, 1, rf.Parameter("w", nominal, percent=percent) ** 2])
        assert_brackets(margin(system), 100 / percent, known_to=1e-7)

    def test_a_complex_system_at_a_negative_frequency(self):
        a, b = np.array([[-1 - 3j]]), np.array([[1, 2.0]])
        sys = to_statespace(Matrices(a, b, np.ones((2, 1)), np.zeros((2, 2))), 0)
        found = margin(rf.UncertainSystem(sys, scalars("a", "b")))
        assert_brackets(found, 1 / 3)
        assert found.pole == pytest.approx(-3j)

    def test_a_resonance_that_any_grid_would_miss(self):
        # Beside a broad mode, one with damping 1e-7 that a + b = 0.02 takes away.
        a = [[-1, 0, 0], [0, 0, 7.3], [0, -7.3, -2e-6]]
        sys = ct.ss(a, [[1, 1], [0, 0], [1e-2, 1e-2]], [[1, 0, 1e-2], [1, 0, 1e-2]], 0)
        found = margin(rf.UncertainSystem(sys, scalars("a", "b")))
        assert_brackets(found, 0.01, known_to=1e-3)

    def test_a_defective_state_matrix(self):
        # (a + b)/(s + 1)¹² has its largest gain, 1, at zero frequency.
        axes = np.linalg.qr(np.random.default_rng(0).standard_normal((12, 12)))[0]
        a = axes @ (np.eye(12, k=1) - np.eye(12)) @ axes.T
        sys = ct.ss(a, axes[:, [-1, -1]], axes.T[[0, 0]], 0)
        assert_brackets(margin(rf.UncertainSystem(sys, scalars("a", "b"))), 0.5)

    @pytest.mark.parametrize("scale", [1e-8, 1e8])
    def test_units_of_gain_time_and_signals(self, scale):
        m, blocks = de_gaston_safonov().lft_data()
        units = np.array([scale, 1, 1 / scale, 1])
        for sys, truth in [
            (ct.ss(m.A, m.B / scale, m.C, 0), DGS * scale),
            (ct.ss(m.A * scale, m.B * scale, m.C, 0), DGS),
            (ct.ss(m.A, m.B * units, m.C / units[:, None], 0), DGS),
        ]:
            assert_brackets(margin(rf.UncertainSystem(sys, blocks)), truth)

    def test_a_tight_tolerance(self):
        assert_brackets(margin(de_gaston_safonov(), rtol=1e-8), DGS, known_to=1e-10, rtol=1e-8)

    @pytest.mark.slow
    @pytest.mark.parametrize("name", ["drum_boiler", "slow_fast_discrete", "cd_player", "iss"])
    def test_real_plants_lie_between_their_one_block_radii(self, name):
        sys, facts = plant(name)
        found = margin(rf.UncertainSystem(sys, [rf.ComplexScalar()] * 2))
        alone = min(1 / ct.linfnorm(sys[k, k])[0] for k in range(2))
        assert found.converged
        assert facts["complex_radius"] * (1 - 1e-6) <= found.upper <= alone * (1 + 1e-3)


class TestDynamicBlocks:
    def test_the_value_is_a_real_stable_system_through_the_perturbation(self):
        found = margin(pid_mixed(rf.DynamicBlock(name="D")))
        assert_brackets(found, MARGINS["pid_mixed"]["margin"], known_to=1e-5)
        value = found.values["D"]
        assert np.isrealobj(value.A)
        assert value.poles().real.max() < 0
        assert value(found.pole) == pytest.approx(found.perturbation[1, 1])

    @pytest.mark.parametrize("dt", [0, 0.1])
    def test_one_block_against_the_small_gain_theorem(self, dt):
        sys = ct.ss([[-0.1, 2], [-2, -0.1]], [[1, 0, 2], [1, 1, 0]], [[1, 0], [3, 1]], 0)
        sys = ct.c2d(sys, dt) if dt else sys
        found = margin(rf.UncertainSystem(sys, [rf.DynamicBlock(3, 2, name="D")]))
        assert_brackets(found, 1 / ct.linfnorm(sys)[0], known_to=1e-6)
        assert rf.Stable().holds(found.values["D"])

    def test_a_worst_case_that_is_complex_as_the_frequency_goes_to_zero(self):
        # M = C/(s + 1). Real blocks need size 1/3 at s = 0; complex ones just beside it need less.
        sys = ct.ss(-np.eye(3), np.eye(3), [[-1, -1, 2], [2, -2, -2], [-2, 2, -1]], 0)
        dynamic = margin(rf.UncertainSystem(sys, [rf.DynamicBlock() for _ in range(3)]))
        peak = slycot.ab13md(sys.C + 0j, np.ones(3, dtype=int), np.full(3, 2))[0]
        assert_brackets(dynamic, 1 / peak, known_to=1e-5)
        assert dynamic.upper < 0.3

    def test_a_repeated_block_of_several_channels(self):
        system = random_system(np.random.default_rng(2), [rf.DynamicBlock(2, 2).repeated(2)])
        found = margin(system)
        assert found.converged
        assert_nothing_fails_below(system, rf.Stable(), found.lower, n=500)


STRUCTURES = {
    "real": lambda: [rf.RealScalar(), rf.RealScalar(), rf.RealScalar()],
    "repeated": lambda: [rf.RealScalar(2), rf.RealScalar(), rf.ComplexScalar(2)],
    "non-square": lambda: [rf.ComplexBlock(1, 3), rf.RealScalar(), rf.ComplexBlock(2, 1)],
    "vector": lambda: [rf.RealVector(2, 1.5), rf.ComplexScalar()],
    "real block": lambda: [rf.RealBlock(2, 1), rf.RealScalar()],
    "dynamic": lambda: [rf.DynamicBlock(1, 2), rf.RealScalar()],
}


@pytest.mark.slow
@pytest.mark.parametrize("name", STRUCTURES)
@pytest.mark.parametrize("variant", ["continuous", "discrete", "gain"])
def test_random_structures_against_sampling(name, variant):
    rng = np.random.default_rng([list(STRUCTURES).index(name), len(variant)])
    dt = 0.1 * (variant == "discrete")
    system = random_system(rng, STRUCTURES[name](), dt=dt, through=0.2, outer=1)
    spec = rf.PeakGain(2 * ct.linfnorm(system.nominal)[0]) if variant == "gain" else rf.Stable()
    found = margin(system, spec, rtol=0.01)
    assert found.converged
    assert_nothing_fails_below(system, spec, found.lower, n=1000)


class TestDynamicBlocksInRegions:
    @staticmethod
    def system(dt):
        """The pole is at Δ - 1, or at Δ + 0.5 if discrete."""
        return rf.UncertainSystem(ct.ss(0.5 if dt else -1, 1, 1, 0, dt), [rf.DynamicBlock()])

    @pytest.mark.parametrize(
        ("dt", "region", "truth"),
        [
            (0, rf.HalfPlane(0), 1),
            (0, rf.Damping(0) & rf.HalfPlane(1), 1),
            (0, rf.HalfPlane(1), 2),
            (0.1, rf.Disk(), 0.5),
            (0.1, rf.Damping(0), 0.5),
            (0.1, rf.Disk(2), 1.5),
        ],
    )
    def test_a_region_that_holds_every_stable_pole(self, dt, region, truth):
        assert_brackets(margin(self.system(dt), rf.PolesIn(region)), truth)

    @pytest.mark.parametrize(
        ("dt", "region"),
        [
            (0, rf.HalfPlane(-0.001)),
            (0, rf.Disk(500)),
            (0, rf.Damping(0.01)),
            (0.1, rf.Disk(0.999)),
            (0.1, rf.Disk(1.45, 0.5j)),
            (0.1, rf.HalfPlane(0.9)),
            (0.1, rf.Damping(0.01)),
        ],
    )
    def test_any_other_is_broken_by_a_pole_of_the_block_itself(self, dt, region):
        system, spec = self.system(dt), rf.PolesIn(region)
        found = margin(system, spec)
        assert spec.holds(system)
        assert (found.lower, found.upper, found.converged) == (0, 0, True)
        assert rf.Stable().holds(found.values["delta[0]"])


class TestExtremes:
    def test_a_nominal_failure_has_margin_zero(self):
        system = rf.UncertainSystem(ct.ss(1, [[1, 1]], [[1], [1]], 0), scalars("a", "b"))
        found = margin(system)
        assert (found.lower, found.upper, found.converged) == (0, 0, True)
        assert margin(de_gaston_safonov(), rf.PeakGain(1.01)).upper == 0

    def test_blocks_in_no_loop_cannot_fail(self):
        k, c = rf.Parameter("k", 1, spread=1), rf.ComplexScalar(name="c")
        for system in (k * ct.tf(1, [1, 1]) * c, ct.tf(1, [1, 1])):
            found = rf.deterministic_margin(system)
            assert (found.lower, found.upper, found.values) == (math.inf, math.inf, None)
            assert found.converged

    def test_nothing_is_claimed_beyond_the_pole_of_a_parameter(self):
        p = rf.Parameter("p", 1, bounds=(0.5, 4))
        found = margin(1 / (ct.tf("s") + 5 + p + rf.Parameter("q", 0, spread=0.1)))
        assert p.radius_limit / 1.001 <= found.lower <= p.radius_limit
        assert (found.upper, found.converged) == (math.inf, False)

    def test_an_off_centre_parameter_in_physical_units(self):
        p, q = rf.Parameter("p", 1, bounds=(0.5, 2)), rf.Parameter("q", 0, spread=0.5)
        found = margin(1 / (ct.tf("s") + p + q))
        assert_brackets(found, 1)
        assert found.values == pytest.approx({"p": 0.5, "q": -0.5})


class TestLimits:
    @pytest.mark.parametrize("looks", [0, 3, 12, 40, 150, 400])
    def test_bounds_are_valid_whenever_time_runs_out(self, stop_after, looks):
        stop_after(looks)
        found = margin(ackermann_island())
        assert found.lower <= 3 / 11 <= found.upper
        assert found.converged == (found.upper <= found.lower * 1.001)
        assert found.converged or "still open" in str(found)

    def test_the_proof_goes_on_when_a_failure_would_take_too_long_to_confirm(self, monkeypatch):
        monkeypatch.setattr(Clock, "check", lambda self, **cost: None)
        monkeypatch.setattr(Clock, "allows", lambda self, seconds: False)
        found = margin(de_gaston_safonov())
        assert DGS / 1.001 <= found.lower <= DGS
        assert (found.upper, found.converged) == (math.inf, False)

    def test_the_real_clock_stops_it(self):
        found = rf.deterministic_margin(ackermann_island(), time_limit=1e-6)
        assert (found.lower, found.upper, found.converged) == (0, math.inf, False)

    def test_a_sampled_failure_bounds_it_at_once(self, stop_after):
        stop_after(0)
        failures = np.array([[5.0, -5, -5], [4, -4, -4]])
        model = as_model(de_gaston_safonov())
        found = margin_of(model, rf.Stable(), rtol=1e-3, time_limit=1, failures=failures)
        assert (found.upper, found.values) == (4, {"d1": 4, "d2": -4, "d3": -4})

    def test_a_sampled_dynamic_block_is_not_passed_off_as_a_matrix(self, stop_after):
        stop_after(0)
        model = as_model(pid_mixed(rf.DynamicBlock(name="D")))
        points = model.space.stretch(model.space.draw(np.random.default_rng(0), 50)[0], 6)
        failures = points[~bind(rf.Stable(), model, None).passes(model.batch(points))]
        found = margin_of(model, rf.Stable(), rtol=1e-3, time_limit=1, failures=failures)
        assert found.upper <= 6
        assert (found.pole, found.perturbation) == (None, None)

    def test_sampled_failures_of_a_dynamic_block_seed_it(self):
        model = as_model(pid_mixed(rf.DynamicBlock(name="D")))
        points = model.space.stretch(model.space.draw(np.random.default_rng(0), 200)[0], 6)
        failures = points[~bind(rf.Stable(), model, None).passes(model.batch(points))]
        found = margin_of(model, rf.Stable(), rtol=1e-3, time_limit=PATIENT, failures=failures)
        assert_brackets(found, MARGINS["pid_mixed"]["margin"], known_to=1e-5)

    def test_results_are_repeatable(self):
        first, second = (rf.deterministic_margin(pid_mixed(), time_limit=t) for t in (99, math.inf))
        assert (first.lower, first.upper, first.values) == (
            second.lower,
            second.upper,
            second.values,
        )


class TestRefusals:
    @pytest.mark.parametrize(
        ("system", "spec", "reason"),
        [
            (de_gaston_safonov, rf.StepSpec(overshoot=70), "no worst-case theory for StepSpec"),
            (de_gaston_safonov, rf.Predicate(bool), "Predicate"),
            (
                lambda: rf.UncertainSystem.from_function(
                    lambda a: ct.tf(1, [1, 1 + a]), scalars("a")
                ),
                rf.Stable(),
                "a function",
            ),
        ],
    )
    def test_no_theory_is_explained(self, system, spec, reason):
        assert not has_margin(as_model(system()), spec)
        margin = rf.deterministic_margin(system(), spec, time_limit=0.2)
        assert (margin.lower, margin.converged) == (0, False)
        assert re.search(f"nothing is proved: .*{reason}", str(margin))

    @pytest.mark.parametrize(
        ("options", "error"),
        [
            ({"rtol": 0}, ValueError),
            ({"rtol": 1e-12}, ValueError),
            ({"time_limit": -1}, ValueError),
            ({"time_limit": "long"}, TypeError),
            ({"spec": rf.HalfPlane()}, TypeError),
        ],
    )
    def test_bad_arguments(self, options, error):
        with pytest.raises(error, match=next(iter(options))):
            rf.deterministic_margin(de_gaston_safonov(), **options)
