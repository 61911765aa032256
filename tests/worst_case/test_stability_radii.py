"""Both stability radii, against published values, closed forms, brute force and LAPACK."""

import itertools
import time

import control as ct
import mpmath
import numpy as np
import pytest
import scipy.signal
from scipy.linalg import block_diag, expm
from scipy.optimize import minimize_scalar

import control_robfunc as rf
from control_robfunc._clock import Clock
from control_robfunc.lti.eigenvalues import depths
from control_robfunc.lti.realization.realize import realize
from control_robfunc.lti.regions import stability_region
from control_robfunc.lti.statespace import Matrices, to_statespace
from control_robfunc.worst_case.stability_radii import full_block_margin
from tests.cases import MARGINS, PAPER, STABLE_PLANTS, plant, qiu

both = pytest.mark.parametrize("real", [False, True], ids=["complex", "real"])
s = ct.tf("s")


def radius(sys, region=None, *, real, gap=1e-8):
    """The margin, once its perturbation has been checked in the closed loop."""
    margin = (rf.real_stability_radius if real else rf.complex_stability_radius)(sys, region)
    a, b, c, d = realize(sys)
    delta = margin.perturbation
    assert margin.converged
    assert margin.lower <= margin.upper <= margin.lower * (1 + gap)
    assert delta.shape == (sys.ninputs, sys.noutputs)
    assert delta.dtype == (float if real else complex)
    assert np.linalg.norm(delta, 2) == pytest.approx(margin.upper, rel=1e-14, abs=0)
    np.testing.assert_array_equal(margin.values["delta[0]"], delta)
    loop = np.eye(len(delta)) - delta @ d
    if np.isinf(margin.pole):
        assert np.linalg.svd(loop, compute_uv=False)[-1] < 1e-12
        return margin
    poles = np.linalg.eigvals(a + b @ np.linalg.solve(loop, delta) @ c)
    boundaries = (region or stability_region(sys.dt)).boundaries(sys.dt)
    # Measured against the nominal depth, so that a lightly damped mode has to move.
    nominal = np.linalg.eigvals(a)
    slack = 1e-7 * np.abs(nominal - margin.pole).min() + 1e-13 * np.abs([*poles, *nominal]).max()
    assert np.abs(poles - margin.pole).min() <= slack
    assert abs(depths(np.array([margin.pole]), boundaries)[0]) <= slack
    assert depths(poles, boundaries).min() >= -slack
    return margin


def close(value, rel=1e-8):
    return pytest.approx(value, rel=rel, abs=0)


def gains(sys, points):
    a, b, c, d = realize(sys)
    return c @ np.linalg.solve(points[:, None, None] * np.eye(len(a)) - a, b[None]) + d


def real_mu(m):
    """Qiu's formula for a stack, by golden section; good to 1e-9 where γ is not tiny."""

    def second(u):
        gamma = np.exp(u)[:, None, None]
        p = np.block([[m.real, -gamma * m.imag], [m.imag / gamma, m.real]])
        return np.linalg.svd(p, compute_uv=False)[:, 1]

    low, high = np.full(len(m), -14.0), np.zeros(len(m))
    for _ in range(55):
        a, b = low + 0.382 * (high - low), high - 0.382 * (high - low)
        right = second(a) >= second(b)
        low, high = np.where(right, a, low), np.where(right, high, b)
    return second(high)


def random_system(rng, states, outputs, inputs, dt=0):
    a = rng.normal(size=(states, states))
    a -= (np.linalg.eigvals(a).real.max() + 0.3) * np.eye(states)
    b, c, d = (rng.normal(size=n) for n in [(states, inputs), (outputs, states), (outputs, inputs)])
    return ct.ss(expm(0.4 * a) if dt else a, b, c, d * rng.integers(2), dt)


def oscillator(frequency, ratio):
    return [[0, 1], [-(frequency**2), -2 * ratio * frequency]]


class TestPublished:
    @both
    def test_qiu_example_2(self, real):
        kind, reference = "real" if real else "complex", PAPER["qiu_example_2"]
        margin = radius(qiu(), real=real)
        assert float(margin) == close(reference[f"{kind}_radius"], 1e-9)
        assert margin.pole == close(1j * reference[f"{kind}_frequency"], 2e-5)

    @both
    def test_spinning_satellite(self, real):
        case = MARGINS["spinning_satellite"]
        margin = radius(ct.ss(case["A"], case["B"], case["C"], 0), real=real)
        assert margin.lower == close(case["real_radius" if real else "complex_radius"])
        assert margin.pole == 0

    def test_real_mu_spike(self):
        margin = radius(-s / (s**2 + s + 1), real=True)
        assert margin.lower == close(MARGINS["real_mu_spike"]["margin"])
        assert margin.pole == close(1j)

    @pytest.mark.slow
    @pytest.mark.parametrize("name", STABLE_PLANTS)
    def test_plants(self, name):
        sys, entry = plant(name)
        complex_, real = radius(sys, real=False), radius(sys, real=True)
        # The index is from AB13DD, which is good to 2e-8 on cable_mass.
        assert complex_.lower == close(entry["complex_radius"], 1e-7)
        assert real.upper >= complex_.lower
        poles = sys.poles()
        points = poles / np.abs(poles) if sys.dt else 1j * poles.imag
        points = np.unique(points[points.imag > 0])[:40]
        assert real.lower * real_mu(gains(sys, points)).max(initial=0) <= 1 + 1e-7

    @both
    def test_unstable_plant(self, real):
        core = realize(plant("b767_flutter")[0])
        assert full_block_margin(core, 0, rf.HalfPlane(), real=real).upper == 0


class TestClosedForms:
    @pytest.mark.parametrize("ratio", [0.3, 1e-3, 1e-6, 1e-8, 1e-10])
    def test_resonance(self, ratio):
        position, velocity = ct.tf(1, [1, 2 * ratio, 1]), ct.tf([1, 0], [1, 6 * ratio, 9])
        gap = max(1e-9, 1e-17 / ratio)
        peak = 2 * ratio * np.sqrt(1 - ratio**2)
        assert radius(position, real=False, gap=gap).lower == close(peak, gap)
        assert radius(position, real=True).lower == close(1)
        assert radius(velocity, real=True, gap=gap).lower == close(6 * ratio, gap)

    @both
    @pytest.mark.parametrize(
        ("region", "distance"),
        [
            (rf.HalfPlane(-0.25), 0.75),
            (rf.Disk(3), 2),
            (rf.Disk(1, -1.25), 0.75),
            (rf.HalfPlane(2) & rf.Disk(1.5), 0.5),
        ],
    )
    def test_one_pole_moves_along_the_axis(self, region, distance, real):
        assert radius(1 / (s + 1), region, real=real).lower == close(distance)

    def test_one_pole_leaves_the_axis_only_for_a_complex_block(self):
        disk, damping = rf.Disk(5, -1 + 3j), rf.Damping(0.6)
        assert radius(1 / (s + 1), disk, real=False).lower == close(2)
        assert radius(1 / (s + 1), disk, real=True).lower == close(4)
        assert radius(1 / (s + 1), damping, real=False).lower == close(0.8)
        assert radius(1 / (s + 1), damping, real=True).lower == close(1)

    @pytest.mark.parametrize("ratio", [0.1, 0.7, 0.9999])
    def test_distance_to_the_spiral(self, ratio):
        rate = 1j - ratio / np.sqrt(1 - ratio**2)
        nearest = minimize_scalar(
            lambda t: abs(np.exp(rate * t) - 0.7),
            bounds=(0, min(1, 1 / abs(rate))),
            options={"xatol": 1e-12},
        )
        sys = ct.tf(1, [1, -0.7], 0.1)
        assert radius(sys, rf.Damping(ratio), real=False).lower == close(nearest.fun)
        assert radius(sys, rf.Damping(ratio), real=True).lower == close(0.3)

    def test_second_order_loop_reaches_a_damping_ratio(self):
        # s² + 2s + 2 - Δ has the ratio 1/√(2 - Δ).
        margin = radius(1 / (s**2 + 2 * s + 2), rf.Damping(0.6), real=True)
        assert margin.lower == close(1 / 0.36 - 2)

    @both
    def test_normal_matrix(self, real):
        # Both singular values of P(γ) meet at γ = 1: Δ = 0.2 I is the answer for either kind.
        sys = ct.ss([[-0.2, 3], [-3, -0.2]], np.eye(2), np.eye(2), 0)
        assert radius(sys, real=real).lower == close(0.2)

    @pytest.mark.parametrize("skew", [1.5, 10, 1000])
    def test_two_states_lose_stability_by_trace_or_determinant(self, skew):
        a = np.array([[-0.1, skew], [-1 / skew, -0.1]])
        expected = min(0.1, np.linalg.svd(a, compute_uv=False)[-1])
        assert radius(ct.ss(a, np.eye(2), np.eye(2), 0), real=True).lower == close(expected)

    @pytest.mark.parametrize("transposed", [False, True])
    def test_one_row_or_column(self, transposed):
        # Δ changes the coefficients of s² + 0.3s + 2, and the nearer zero is that of 0.3.
        a, b, c = np.array([[0, 1], [-2, -0.3]]), np.array([[0], [1]]), np.eye(2)
        sys = ct.ss(a.T, c.T, b.T, 0) if transposed else ct.ss(a, b, c, 0)
        assert radius(sys, real=True).lower == close(0.3)

    def test_rank_one_imaginary_part(self):
        # With one state, Im M has rank one everywhere and the best γ tends to 0.
        rng = np.random.default_rng(3)
        b, c, d = rng.normal(size=(1, 2)), rng.normal(size=(3, 1)), rng.normal(size=(3, 2))
        sys = ct.ss(-1, b, c, d)
        expected = 1 / max(np.linalg.norm(d, 2), np.linalg.norm(d + c @ b, 2))
        assert radius(sys, real=True).lower == close(expected)

    def test_peak_where_the_scaling_tends_to_zero(self):
        # M = [[g, 2], [h, 0]]: its second column is real, so Im M has rank one.
        a = block_diag(oscillator(1, 0.1), oscillator(1.5, 0.2))
        c = [[1, 0, 0, 0], [0, 0, 3, 0]]
        sys = ct.ss(a, [[0, 0], [1, 0], [0, 0], [1, 0]], c, [[0, 2], [0, 0]])

        def limit(frequency):
            m = gains(sys, np.array([1j * frequency]))[0]
            u, _, vt = np.linalg.svd(m.imag)
            return max(np.linalg.norm(u[:, 1] @ m.real), np.linalg.norm(m.real @ vt[1]))

        grid = np.linspace(0.01, 4, 800)
        best = grid[np.argmax([limit(w) for w in grid])]
        peak = minimize_scalar(lambda w: -limit(w), bracket=(best - 0.005, best, best + 0.005))
        assert radius(sys, real=True).lower == close(-1 / peak.fun)

    @pytest.mark.parametrize("shape", [(2, 2), (3, 2), (1, 3)])
    def test_matrix_that_is_real_at_one_frequency(self, shape):
        # Both band-pass filters are 1 at ω = √2 and smaller elsewhere.
        rng = np.random.default_rng(5)
        parts = np.abs(rng.normal(size=(2, *shape)))
        filters = [ct.ss(k * s / (s**2 + k * s + 2)) for k in (0.1, 0.7)]
        sys = ct.parallel(
            *(ct.append(*[f] * shape[0]) * k for f, k in zip(filters, parts, strict=True))
        )
        margin = radius(sys, real=True)
        assert margin.lower == close(1 / np.linalg.norm(parts.sum(axis=0), 2))
        assert margin.pole == close(1j * np.sqrt(2), 1e-4)

    def test_nyquist_curve_that_only_touches_the_axis(self):
        # With q = 2.75 + Δ, s³ + q s² + q s + 6q - 9 is stable if q > 1.5 and (q - 3)² > 0.
        margin = rf.real_stability_radius(ct.tf([-1, -1, -6], [1, 2.75, 2.75, 7.5]))
        assert margin.lower == close(0.25, 1e-6)
        assert margin.upper == close(0.25, 1e-6)

    @both
    def test_all_pass(self, real):
        first = ct.ss((s - 1) / (s + 1) * (s**2 - 0.2 * s + 4) / (s**2 + 0.2 * s + 4))
        assert radius(first, real=real).lower == close(1)
        assert radius(ct.append(first, ct.ss((s - 3) / (s + 3))), real=real).lower == close(1)

    @both
    @pytest.mark.parametrize("order", [3, 12, 30])
    def test_defective(self, order, real):
        assert radius(2 / (s + 1) ** order, real=real).lower == close(0.5)
        assert radius(ct.tf(4, [1] + [0] * order, True), real=real).lower == close(0.25)

    @both
    def test_pole_crowded_against_one(self, real):
        margin = radius(ct.tf(1, [1, -1 + 2.0**-24], 0.01), real=real)
        assert margin.lower == close(2.0**-24)
        assert margin.pole == 1

    @both
    def test_complex_system(self, real):
        # The pole is at -1 - 2j + (3 + 4j)Δ.
        core = Matrices(*(np.array([[x]]) for x in (-1 - 2j, 3 + 4j, 1, 0)))
        assert radius(to_statespace(core, 0), real=real).lower == close(1 / 3 if real else 1 / 5)


@both
class TestDegenerate:
    def margin(self, sys, real, region=None):
        return (rf.real_stability_radius if real else rf.complex_stability_radius)(sys, region)

    @pytest.mark.parametrize("region", [None, rf.Disk(2), rf.Damping(0.5)])
    def test_static_gain(self, region, real):
        margin = radius(ct.ss([], [], [], [[3, 0, 4]]), region, real=real)
        assert margin.lower == close(0.2)
        assert np.isinf(margin.pole)

    def test_peak_at_infinity(self, real):
        margin = radius(2 * s / (s + 1), real=real)
        assert margin.lower == close(0.5)
        assert np.isinf(margin.pole)

    def test_ill_posed_in_a_bounded_region(self, real):
        margin = radius(ct.ss(-1, 0, 1, 4), rf.Disk(2), real=real)
        assert margin.lower == close(0.25)
        assert np.isinf(margin.pole)

    @pytest.mark.parametrize("n", [8, 16, 48])
    def test_a_comb_filter_is_not_taken_for_zero(self, n, real):
        """1 + z⁻ⁿ has evenly spaced zeros on the circle, and the gain 2 at z = 1."""
        comb = ct.ss(np.eye(n, k=-1), np.eye(n, 1), np.eye(n)[-1:], 1, True)
        assert radius(comb, real=real).lower == close(0.5)

    @pytest.mark.parametrize("states", [4, 30])
    def test_no_path_from_input_to_output(self, states, real):
        q = np.linalg.qr(np.random.default_rng(0).normal(size=(states, states)))[0]
        hidden = ct.ss(q * -np.arange(1, states + 1) @ q.T, q[:, :2], q[:, 2:].T, 0)
        for sys in hidden, ct.tf(0, [1, 1]), ct.tf(0, 1):
            margin = self.margin(sys, real)
            assert margin.lower == margin.upper == np.inf
            assert margin.converged
            assert margin.perturbation is margin.values is margin.pole is None

    @pytest.mark.parametrize(
        ("sys", "region"),
        [
            (1 / s, None),
            (1 / (s**2 + 1), None),
            (ct.tf([1, -1], [1, 0, -1]), None),
            (ct.ss(np.diag([-1, 2]), [[1], [0]], [[1, 0]], 0), None),
            (ct.tf(1, [1, 1], 0.1), None),
            (1 / (s + 1), rf.HalfPlane(-2)),
        ],
    )
    def test_nominal_failure(self, sys, region, real):
        margin = self.margin(sys, real, region)
        assert margin.lower == margin.upper == 0
        assert not margin.values["delta[0]"].any()

    def test_uncontrollable_mode_next_to_the_boundary(self, real):
        a = block_diag(-2, oscillator(1, 1e-9))
        assert radius(ct.ss(a, [[1], [0], [0]], [[1, 1, 1]], 0), real=real).lower == close(2)

    def test_boundary_that_underflows_onto_a_pole(self, real):
        margin = self.margin(ct.ss(0, 1, 1, 0, True), real, rf.Damping(1 - 1e-7))
        assert margin.lower == 0
        assert not margin.converged

    def test_bad_input(self, real):
        for sys, region, error, words in [
            (np.eye(2), None, TypeError, "StateSpace or TransferFunction"),
            (ct.frd([1, 2], [1, 2]), None, TypeError, "frequency-response"),
            (s + 1, None, ValueError, "improper"),
            (ct.ss(-1, np.nan, 1, 0), None, ValueError, "NaN"),
            (1 / (s + 1), rf.Stable(), TypeError, "region must be"),
        ]:
            with pytest.raises(error, match=words):
                self.margin(sys, real, region)

    def test_input_is_left_alone(self, real):
        sys = qiu()
        self.margin(sys, real)
        np.testing.assert_array_equal(realize(sys).packed(), realize(qiu()).packed())


@both
class TestInvariance:
    def expected(self, real):
        return PAPER["qiu_example_2"]["real_radius" if real else "complex_radius"]

    @pytest.mark.parametrize(("speed", "gain"), [(1e-9, 1e120), (1e9, 1e-120)])
    def test_units(self, speed, gain, real):
        a, b, c, _ = realize(qiu())
        scale = np.array([1e-9, 1, 1e7, 1e12])
        sys = ct.ss(speed * a * scale / scale[:, None], speed * b / scale[:, None], c * scale, 0)
        assert radius(gain * sys, real=real).lower * gain == close(self.expected(real))

    def test_parts_with_very_different_scales(self, real):
        a, b, c, _ = realize(qiu())
        b, c = np.vstack([b * 1e-50, b * 1e50]), np.hstack([c * 1e50, c * 1e-50])
        margin = radius(ct.ss(block_diag(a, a), b, c / 2, 0), real=real)
        assert margin.lower == close(self.expected(real))

    def test_idle_channels(self, real):
        rng = np.random.default_rng(1)
        left, right = (np.linalg.qr(rng.normal(size=(n, 2)))[0] for n in (40, 70))
        a, b, c, _ = realize(qiu())
        margin = radius(ct.ss(a, b @ right.T, left @ c, 0), real=real)
        assert margin.lower == close(self.expected(real))

    def test_many_states_with_a_jordan_block(self, real):
        rng = np.random.default_rng(2)
        a, b, c, _ = realize(qiu())
        a = block_diag(a, np.eye(3, k=1) - np.eye(3), -np.diag(np.arange(2, 25)))
        b, c = np.vstack([b, rng.normal(size=(26, 2))]), np.hstack([c, np.zeros((2, 26))])
        q = np.linalg.qr(rng.normal(size=(30, 30)))[0]
        margin = radius(ct.ss(q.T @ a @ q, q.T @ b, c @ q, 0), real=real)
        assert margin.lower == close(self.expected(real))


def regions_around(sys):
    """One region of each kind that holds the poles of `sys` with a little room."""
    poles = sys.poles()
    logs = np.log(poles.astype(complex)) if sys.dt else poles
    center = poles.mean().real + 0.4j
    damping = rf.Damping(0.7 * (-logs.real / np.abs(logs)).min())
    half_plane, disk = rf.HalfPlane(poles.real.max() + 0.1), rf.Disk(1.1 * np.abs(poles).max())
    offset = rf.Disk(1.1 * np.abs(poles - center).max(), center)
    return [stability_region(sys.dt), half_plane, offset, damping, damping & half_plane & disk]


class TestBruteForce:
    """`radius` shows that the upper bound is attained; these tests attack the lower one."""

    @pytest.mark.slow
    @both
    @pytest.mark.parametrize("dt", [0, 0.1])
    @pytest.mark.parametrize("shape", [(1, 1), (1, 3), (2, 1), (2, 2), (3, 2)])
    def test_against_a_grid(self, shape, dt, real):
        sys = random_system(np.random.default_rng([*shape, bool(dt)]), 5, *shape, dt)
        for region in regions_around(sys):
            lower = radius(sys, region, real=real).lower
            m = gains(sys, np.concatenate([b.outline(6) for b in region.boundaries(dt)]))
            # Real μ is at most the gain, so only the points of high gain need the formula.
            m = m[np.linalg.norm(m, 2, axis=(1, 2)) * lower > 1]
            assert not len(m) or (real and real_mu(m).max() * lower <= 1 + 1e-9)

    @pytest.mark.slow
    @pytest.mark.parametrize("dt", [0, 0.1])
    @pytest.mark.parametrize("seed", range(4))
    def test_scalar_against_the_root_locus(self, seed, dt):
        sys = random_system(np.random.default_rng(seed), 6, 1, 1, dt)
        for region in regions_around(sys):
            delta = np.linspace(-1, 1, 600) * radius(sys, region, real=True).lower * (1 - 1e-7)
            closed = sys.A + (delta / (1 - delta * sys.D[0, 0]))[:, None, None] * (sys.B @ sys.C)
            assert depths(np.linalg.eigvals(closed), region.boundaries(dt)).min() > 0

    @pytest.mark.parametrize("coupling", [0, 1e-9, 1e-4])
    def test_decoupled_channels(self, coupling):
        # The best γ is where two singular values cross, and it moves with the frequency.
        a = block_diag(oscillator(1, 0.05), oscillator(1.3, 0.1))
        b = [[0, 0], [1, coupling], [0, 0], [coupling, 2]]
        sys = ct.ss(a, b, [[1, 0, 0, 0], [0, 0, 1, 0]], 0)
        margin = radius(sys, real=True)
        points = margin.pole + 1j * np.concatenate([np.linspace(-w, w, 81) for w in (0.6, 1e-3)])
        assert real_mu(gains(sys, points)).max() * margin.lower == close(1)

    @pytest.mark.parametrize("ratio", [1e-4, 1e-6])
    def test_structure_with_position_sensors(self, ratio):
        # Real μ is a thousand times below the gain, and Im M is close to rank one.
        rng = np.random.default_rng(1)
        a = block_diag(oscillator(1, ratio), oscillator(7**0.5, ratio), -1)
        b, c = rng.normal(size=(5, 2)), rng.normal(size=(2, 5))
        b[[0, 2]], c[:, [1, 3]] = 0, 0
        sys = ct.ss(a, b, c, 0)
        margin = radius(sys, real=True)
        offsets = np.outer([-1, 1], np.geomspace(ratio, 0.1, 60)).ravel()
        points = 1j * np.concatenate([1 + offsets, 7**0.5 + offsets, [margin.pole.imag]])
        assert real_mu(gains(sys, points)).max() * margin.lower == close(1, 1e-7)

    def test_slow_sampled_resonance_against_mpmath(self):
        # Double precision alone is off by 1e-7 here.
        sys = ct.ss(expm(1e-3 * np.array(oscillator(1, 1e-6))), [[0], [1]], [[1, 0]], 0, True)
        margin = radius(sys, real=False, gap=1e-6)
        with mpmath.workdps(40):
            a = mpmath.matrix(sys.A.tolist())
            pole = mpmath.eig(a, right=False)[0]
            z = pole / abs(pole)
            exact = abs((z - pole) * (z - pole.conjugate()) / a[0, 1])
        assert margin.lower <= exact
        assert margin.upper == close(float(exact), 1e-9)

    @pytest.mark.slow
    @both
    @pytest.mark.parametrize("dt", [0, 0.1])
    @pytest.mark.parametrize("kind", [0, 2, 4])
    def test_no_sample_below_the_radius_fails(self, dt, kind, real):
        sys = random_system(np.random.default_rng(7), 4, 2, 2, dt)
        region = regions_around(sys)[kind]
        margin = radius(sys, region, real=real)
        system = rf.UncertainSystem(sys, [(rf.RealBlock if real else rf.ComplexBlock)(2, 2)])
        spec, size = rf.PolesIn(region), margin.lower * (1 - 1e-6)
        samples = system.uncertainty.sample(2000, size, sampling="surface", rng=0)
        assert spec.holds(system, samples).all()
        # Random directions seldom come near the worst one, so its neighbours are tried too.
        near = margin.perturbation + 0.01 * samples["delta[0]"]
        near *= size / np.linalg.norm(near, 2, axis=(1, 2), keepdims=True)
        assert spec.holds(system, {"delta[0]": near}).all()
        assert not spec.holds(system, {"delta[0]": margin.perturbation * (1 + 1e-6)})


@both
def test_bounds_hold_at_any_deadline(real, monkeypatch):
    exact = PAPER["qiu_example_2"]["real_radius" if real else "complex_radius"]
    margins = []
    for ticks in range(12):
        monkeypatch.setattr(time, "monotonic", itertools.count().__next__)
        margins.append(
            full_block_margin(realize(qiu()), 0, rf.HalfPlane(), real=real, clock=Clock(ticks))
        )
        monkeypatch.undo()
    assert all(m.lower <= exact + 1e-10 and m.upper >= exact - 1e-10 for m in margins)
    assert not margins[0].converged
    assert any(0 < m.lower < m.upper < np.inf and not m.converged for m in margins)
    assert margins[-1].converged
    assert margins[-1].values is None


@pytest.mark.parametrize("order", [3, 4])
def test_a_quickly_sampled_high_pass_filter_has_radius_one(order):
    """Its poles crowd within 1e-3 of z = 1, and its gain rises to 1 at the Nyquist frequency."""
    num, den = scipy.signal.cheby2(order, 20, 0.1, "highpass", fs=1000)
    margin = rf.complex_stability_radius(ct.tf(num, den, 0.001))
    with mpmath.workdps(60):
        points = [mpmath.expj(angle) for angle in np.geomspace(1e-4, np.pi, 600)]
        peak = max(abs(mpmath.polyval(list(num), z) / mpmath.polyval(list(den), z)) for z in points)
    assert margin.converged
    assert margin.lower <= 1 / peak
    assert margin.upper == pytest.approx(float(1 / peak), 1e-4)
