"""The proofs on the characteristic polynomial, each on its own, against brute force."""

import itertools
import math
from fractions import Fraction

import control as ct
import mpmath
import numpy as np
import pytest

import control_robfunc as rf
from control_robfunc._clock import Clock
from control_robfunc.lti.statespace import Matrices
from control_robfunc.systems.system import as_model
from control_robfunc.worst_case.structured.characteristic import characteristic
from control_robfunc.worst_case.structured.intervals import IntervalPolynomial
from control_robfunc.worst_case.structured.positivity import prove_positive
from control_robfunc.worst_case.structured.problem import problems_of
from tests import physical
from tests.cases import PAPER, de_gaston_safonov
from tests.worst_case import field_models
from tests.worst_case.structured_cases import ackermann_island, random_system

FOREVER = Clock(math.inf)
WAYS = "wronskian", "resultant", "exactly"


def outcome(steps, work=3.0):
    """What a generator of steps returns, or "unfinished" once it has had that much work."""
    try:
        while work > 0:
            work -= next(steps)
    except StopIteration as end:
        return end.value
    return "unfinished"


def guardians(system, region):
    model = as_model(system)
    problems = problems_of(model.plant, model.space, region.boundaries(model.dt), (), [], FOREVER)
    return [problem.guardians for problem in problems]


def proves(system, region, radius, way=None):
    """Whether the guardians of every curve prove `radius`, in one way or in any."""

    def proof(own):
        if way is None:
            return own.prove(radius)
        if way == "exactly":
            return own._exactly(radius)
        return getattr(own, f"_by_{way}")(own._polynomial.on_box(radius), radius)

    with np.errstate(all="ignore"):
        return all(outcome(proof(own)) is True for own in guardians(system, region))


def first_failure(system, spec, directions):
    """The smallest failure along some rays, by the specification itself; inf if none is seen."""
    space, low, high = as_model(system).space, 0, math.inf
    sizes = np.geomspace(1e-3, 30, 30)
    for _ in range(6):
        points = (sizes[:, None, None] * directions).reshape(-1, space.width)
        values = {
            name: block.decode(points[:, at])
            for name, block, at in zip(space.names, space.blocks, space.slices, strict=True)
        }
        passes = spec.holds(system, values).reshape(sizes.size, -1).all(axis=1)
        if passes.all():
            break
        k = passes.argmin()
        low, high = sizes[k - 1] if k else low, sizes[k]
        sizes = np.linspace(low, high, 7)[1:]
    return high


def product(first, second):
    out = np.zeros(np.add(first.shape, second.shape) - 1, first.dtype)
    for at, term in np.ndenumerate(second):
        out[tuple(map(slice, at, np.add(at, first.shape)))] += term * first
    return out


def faces(count, points=7):
    """A grid on the surface of a cube."""
    grid = np.array(list(itertools.product(np.linspace(-1, 1, points), repeat=count)))
    return grid[np.abs(grid).max(axis=1) == 1]


@pytest.mark.parametrize(("states", "copies"), [(1, [1]), (2, [3, 1]), (4, [1, 2, 1]), (3, [2, 2])])
def test_the_characteristic_polynomial_is_exact(states, copies):
    rng, size = np.random.default_rng(states), states + sum(copies)
    whole = rng.standard_normal((size, size)) * 10.0 ** rng.integers(-9, 9, (size, size))
    whole *= rng.random(whole.shape) < 0.7
    plant = Matrices(*(b for rows in np.vsplit(whole, [states]) for b in np.hsplit(rows, [states])))
    polynomial, ratios = characteristic(plant, copies, FOREVER), []
    with mpmath.workdps(400):
        for *values, s in rng.integers(-50, 50, (4, len(copies) + 1)).tolist():
            gains = mpmath.diag([1] * states + np.repeat(values, copies).tolist())
            diagonal = mpmath.diag([s] * states + [1] * sum(copies))
            value = polynomial
            for x in (*values, s):
                value = sum(layer * x**k for k, layer in enumerate(value))
            ratios.append(mpmath.det(diagonal - mpmath.matrix(whole) * gains) / value)
        assert all(abs(ratio / ratios[0] - 1) < mpmath.mpf(10) ** -200 for ratio in ratios)


@pytest.mark.parametrize("shapes", [[(3, 4, 2), (2, 2, 5)], [(40, 30), (2, 3)]])
def test_interval_arithmetic_holds_the_exact_result(shapes):
    rng, exact = np.random.default_rng(0), np.frompyfunc(Fraction, 1, 1)
    middles = [rng.standard_normal(shape) * 10.0 ** rng.integers(-9, 0, shape) for shape in shapes]
    for share in (0, 1e-3):
        first, second = (IntervalPolynomial(middle, share * np.abs(middle)) for middle in middles)
        found = outcome(first.times(second, FOREVER)) - outcome(
            second.times(first.scaled(3), FOREVER)
        )
        corners = [exact(part.middle) + exact(part.error) for part in (first, second)]
        truth = -2 * product(*corners)
        assert (np.abs(truth - exact(found.middle)) <= exact(found.error)).all()
        assert (exact(found.minorant()) <= truth).all()
        sizes = product(*map(np.abs, middles))
        assert (found.error <= (9 * share + 1e-13) * sizes).all()


@pytest.mark.parametrize("seed", range(8))
def test_a_polynomial_is_proved_positive_only_if_it_is(seed):
    # (1 + w)² ((a u - b)² + (c v - d)²) + depth, whose least value is depth.
    a, b, c, d = np.random.default_rng(seed).integers(10**8, 10**9, 4).tolist()
    table = np.zeros((3, 3, 3), object)
    table[:, 0] += np.outer(np.array([b * b, -2 * a * b, a * a], object), [1, 2, 1])
    table[0, :] += np.outer(np.array([d * d, -2 * c * d, c * c], object), [1, 2, 1])
    for depth in (-(10**9), -1, 0, 10**9):
        own = table.copy()
        own[0, 0] += depth * np.array([1, 2, 1], object)
        # Higher powers of u and v, too small to matter, keep it positive at infinity.
        own[2, 2] += np.array([1, 2, 1], object) * (depth > 0)
        proof = prove_positive(IntervalPolynomial.exactly(own), FOREVER, closed=False)
        assert (outcome(proof) is None) == (depth > 0)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(
    ("system", "truth"),
    [(de_gaston_safonov, PAPER["de_gaston_safonov"]["margin"]), (ackermann_island, 3 / 11)],
)
def test_they_are_sharp_at_published_margins(system, truth, way):
    assert proves(system(), rf.HalfPlane(), truth * (1 - 1e-7), way)
    for factor in (1 + 1e-7, 10):
        assert not proves(system(), rf.HalfPlane(), truth * factor, way)
    assert not proves(system(), rf.HalfPlane(), math.inf)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "region", [rf.HalfPlane(0.3), rf.Disk(7, -1), rf.Disk(8, -1 + 2j), rf.Damping(0.02)]
)
def test_they_agree_with_a_sweep_of_the_eigenvalues(region, seed):
    rng = np.random.default_rng(seed)
    system = random_system(rng, [rf.RealScalar(repeat=2, name="q")], states=seed + 1, through=0.2)
    truth = first_failure(system, rf.PolesIn(region), faces(1))
    for way in WAYS:
        assert proves(system, region, min(truth, 30) * 0.999, way)
        assert truth == math.inf or not proves(system, region, truth, way)


@pytest.mark.parametrize("seed", range(12))
def test_no_failure_on_a_grid_is_proved_safe(seed):
    rng, dt = np.random.default_rng(seed), seed % 2
    blocks = [rf.RealScalar(int(copies)) for copies in rng.integers(1, 3, 2 + (seed % 3 == 0))]
    system = random_system(rng, blocks, states=2 + seed % 3, dt=dt, through=0.2)
    # Signals and states in units that are far apart.
    m = system.lft_data()[0]
    x, z = (10.0 ** rng.integers(-6, 6, (count, 1)) for count in (m.nstates, m.noutputs))
    m = ct.ss(x * m.A / x.T, x * m.B / z.T, z * m.C / x.T, z * m.D / z.T, dt)
    system, region = rf.UncertainSystem(m, blocks), rf.Stable().region(dt)
    failure = first_failure(system, rf.Stable(), faces(len(blocks)))
    for way in WAYS:
        assert proves(system, region, 0.9 * failure, way)
        assert not proves(system, region, failure, way)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_a_complex_scalar_against_a_grid(seed):
    rng, dt = np.random.default_rng(seed), seed % 2
    blocks = [rf.ComplexScalar(), rf.RealScalar(2)][:: 1 if seed < 3 else -1]
    system = random_system(rng, blocks, dt=dt, through=0.2)
    angles, real = (part.ravel() for part in np.mgrid[0 : 2 * np.pi : 40j, -1:1:5j])
    directions = np.roll(np.column_stack([np.cos(angles), np.sin(angles), real]), seed >= 3, axis=1)
    failure, region = first_failure(system, rf.Stable(), directions), rf.Stable().region(dt)
    for way in "modulus", "phase":
        assert proves(system, region, 0.95 * failure, way)
        assert not any(proves(system, region, factor * failure, way) for factor in (1, 1e6))


@pytest.mark.parametrize("way", ["modulus", "phase"])
def test_a_disc_that_holds_a_root_far_inside_is_not_proved(way):
    # At every frequency the root Δ = -(s + 1)/(s + 2) is within 1 of zero, and never on the rim.
    system = rf.UncertainSystem(ct.ss(-1, 1, -1, -1), [rf.ComplexScalar()])
    assert proves(system, rf.HalfPlane(), 0.499, way)
    assert not proves(system, rf.HalfPlane(), 5.0, way)


@pytest.mark.parametrize("seed", range(3))
def test_a_power_too_small_to_keep_still_counts(seed):
    # The pole is -1 + a + tiny b², which is at zero just below a = b = 1.
    tiny = 10.0 ** -(13.2 + seed / 10)
    m = ct.ss(-1, [[1, tiny, 0]], [[1], [0], [1]], [[0, 0, 0], [0, 0, 1], [0, 0, 0]])
    system = rf.UncertainSystem(m, [rf.RealScalar(), rf.RealScalar(2)])
    for way in WAYS:
        assert proves(system, rf.HalfPlane(), 1 - 1e-11, way)
        assert not proves(system, rf.HalfPlane(), 1 - 0.9 * tiny, way)


def test_a_refusal_points_to_a_failure_on_the_boundary():
    (own,) = guardians(ackermann_island(), rf.HalfPlane())
    assert outcome(own.prove(0.3)) is False
    x, t = own.suspects[0]
    assert 3 / 11 <= np.abs(x).max() <= 0.3
    poles = ackermann_island().poles({"q1": x[0], "q2": x[1]})
    assert np.abs(poles - 1j * t).min() < 1e-6


@pytest.mark.parametrize(("region", "truth"), [(rf.HalfPlane(), 10 / 3), (rf.Damping(0.01), 5 / 3)])
def test_a_mode_that_loses_its_damping_at_every_frequency(region, truth):
    w, zeta = rf.Parameter("w", 2, percent=10), rf.Parameter("zeta", 0.02, percent=30)
    system = rf.tf([w**2], [1, 2 * zeta * w, w**2])
    assert proves(system, region, truth * 0.9999)
    found = rf.deterministic_margin(system, rf.PolesIn(region))
    assert found.converged
    assert found.lower <= truth <= found.upper


def test_a_feedback_loop_that_cannot_fail():
    k, c = rf.Parameter("k", 2, spread=0.5), rf.Parameter("c", 1, spread=0.25)
    found = rf.deterministic_margin(1 / (ct.tf("s") + 1 + k**2 + c**2))
    assert (found.lower, found.upper, found.converged) == (math.inf, math.inf, True)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["mems_gyro", "boost_converter", "hydraulic_servo", "lcl_inverter"]
)
def test_physical_models_close_on_their_known_failures(name):
    model = physical.MODELS[name]
    found = rf.deterministic_margin(model.build(), time_limit=math.inf)
    assert found.converged
    assert found.upper == pytest.approx(model.smallest_failure_known, rel=1e-5)
    assert not proves(model.build(), rf.HalfPlane(), found.upper * (1 + 1e-6))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["pitch_autopilot", "congestion_control", "disk_drive"])
def test_loops_with_a_delay_close_on_their_worst_vertex(name):
    system = field_models.MODELS[name]()
    found = rf.deterministic_margin(system, time_limit=math.inf)
    failure = first_failure(system, rf.Stable(), faces(as_model(system).space.width, 2))
    assert found.converged
    assert found.lower <= failure <= found.upper * 1.001
