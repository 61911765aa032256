"""Realisations against exact rational arithmetic, known poles and python-control's responses."""

from fractions import Fraction

import control as ct
import numpy as np
import pytest
import scipy.linalg
import scipy.signal

import control_robfunc as rf
from control_robfunc.lti.realization.realize import companion, realize
from tests.cases import SYSTEMS, plant

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
s, z = ct.tf("s"), ct.tf("z")


def matrix(rows, dt=0):
    """A transfer matrix from nested lists of SISO transfer functions and numbers."""
    rows = [[ct.tf(x, 1) if np.isscalar(x) else x for x in row] for row in rows]
    nums = [[x.num_array[0, 0] for x in row] for row in rows]
    return ct.tf(nums, [[x.den_array[0, 0] for x in row] for row in rows], dt)


def response(matrices, points):
    a, b, c, d = matrices
    return c @ np.linalg.solve(points[:, None, None] * np.eye(len(a)) - a, b[None]) + d


def assert_same_response(sys, points, rtol=1e-7):
    """Each entry is right, relative to the largest of its row once the columns are scaled."""
    wanted = np.moveaxis(sys(points, squeeze=False), -1, 0)
    rows = np.abs(wanted).max(axis=2, keepdims=True) + 1e-300
    scale = rows * (np.abs(wanted) / rows).max(axis=1, keepdims=True)
    assert (np.abs(response(realize(sys), points) - wanted) <= rtol * scale).all()


def assert_poles(sys, poles):
    """Characteristic polynomials are compared, as repeated eigenvalues are ill-conditioned."""
    a = realize(sys).A
    assert len(a) == len(poles)
    np.testing.assert_allclose(np.poly(a), np.poly(poles), rtol=1e-8, atol=1e-10)


STABILITY = [name for name, case in SYSTEMS.items() if isinstance(case, dict) and "stable" in case]


@pytest.mark.slow
@pytest.mark.parametrize("name", STABILITY)
@pytest.mark.parametrize("gains", [[[1]], [[1, 2]], [[1], [3]], [[1, 2], [3, 6]], [[1, 2], [3, 4]]])
def test_stability_against_published_cases(name, gains):
    case = SYSTEMS[name]
    sys = matrix([[g * ct.tf(case["num"], case["den"]) for g in row] for row in gains])
    assert rf.Stable().holds(sys) is case["stable"]
    if name != "cancelled_unstable_pole":
        assert len(realize(sys).A) == np.linalg.matrix_rank(gains) * (len(case["den"]) - 1)
    if "largest_real_part" in case:
        largest = np.linalg.eigvals(realize(sys).A).real.max()
        assert largest == pytest.approx(case["largest_real_part"], rel=1e-6)


KNOWN_POLES = {
    "shared unstable": ([[1 / (s - 1), 2 / (s - 1)], [3 / (s - 1), 6 / (s - 1)]], [1]),
    "full rank": ([[1 / (s - 1), 2 / (s - 1)], [3 / (s - 1), 5 / (s - 1)]], [1, 1]),
    "nearly rank one": ([[1 / (s - 1), 1 / (s - 1)], [1 / (s - 1), 1.00001 / (s - 1)]], [1, 1]),
    "diagonal": ([[1 / s, 0], [0, 1e-14 / s]], [0, 0]),
    "triangular": ([[1 / (s - 1), 1 / ((s - 1) * (s + 2))], [0, 1 / (s + 2)]], [1, -2]),
    "integrators": ([[1 / s, 1 / (s * (s + 1))], [2 / s, 2 / (s * (s + 1))]], [0, -1]),
    "rigid body": ([[1 / s**2], [1 / s]], [0, 0]),
    "chain": ([[1 / s, 1 / s**2], [0, 1 / s]], [0, 0]),
    "triple": ([[1 / (s - 2) ** 3, 1 / (s - 2) ** 2, s / (s - 2)]], [2, 2, 2]),
    "undamped pair": ([[1 / (s**2 + 4) ** 2], [s / (s**2 + 4)]], [2j, 2j, -2j, -2j]),
    "close but distinct": ([[1 / (s - 1), 1 / (s - 1.0001)]], [1, 1.0001]),
    "cancelled": ([[(s - 1) / ((s - 1) * (s + 2)), 1 / (s + 2)]], [1, -2]),
    "cancelled twice": ([[(s - 1) / ((s - 1) * (s + 2)), (s - 1) / (s**2 - 1)]], [1, -1, -2]),
    "cancelled integrator": ([[s / (s * (s + 2)), 1 / (s + 2)]], [0, -2]),
    "one copy cancelled": ([[(s - 1) / (s - 1) ** 2, 1 / (s - 1)]], [1, 1]),
    "with a gain": ([[1 / (s + 1), 3], [(s + 2) / (s + 1), 0]], [-1]),
    # Skogestad and Postlethwaite's distillation column and spinning satellite.
    "column": (
        [[g / (75 * s + 1) for g in r] for r in [[87.8, -86.4], [108.2, -109.6]]],
        [-1 / 75] * 2,
    ),
    "satellite": (
        [[x / (s**2 + 100) for x in r] for r in [[s - 100, 10 * s + 10], [-10 * s - 10, s - 100]]],
        [10j, -10j],
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", KNOWN_POLES)
def test_poles_against_smith_mcmillan_form(name):
    rows, poles = KNOWN_POLES[name]
    sys = matrix(rows)
    assert_poles(sys, poles)
    assert_same_response(sys, np.array([0.03j, 0.7j, 3j, 40j]))
    assert rf.Stable().holds(sys) is bool(np.max(np.real(poles)) < 0)


def test_discrete_poles():
    lag = 1 / ((z - 1) * (z - 0.3))
    sys = matrix([[lag, 2 * lag], [lag / z, 2 * lag / z]], True)
    assert_poles(sys, [1, 0.3, 0])
    assert not rf.Stable().holds(sys)
    assert_poles(matrix([[1 / z**3, 1 / z, (z + 1) / z**2]], True), [0, 0, 0])


@pytest.mark.slow
@pytest.mark.parametrize("dt", [0.1, 0.01, 0.001])
def test_a_sampled_integrator_is_never_stable(dt):
    for a in np.linspace(0.5, 5, 12):
        sys = ct.c2d((s + 7) / (s * (s + a) * (s + 2)), dt)
        assert not rf.Stable().holds(sys)
        assert_same_response(sys, np.exp([0.1j, 1j]))
        assert rf.Stable().holds(ct.c2d(1 / ((s + 0.1) * (s + a) * (s + 2)), dt))
    assert_same_response(2 * z / (z - 1), np.exp([0.1j, 1j]))
    assert not rf.Stable().holds(matrix([[sys, 2 * sys]], dt))


def test_feedback_stabilises_an_unstable_plant():
    sys = matrix([[1 / (s - 1), 1 / ((s - 1) * (s + 2))], [0, 1 / (s + 2)]])
    system = rf.UncertainSystem(sys, [rf.RealScalar(repeat=2, name="k")])
    assert not rf.Stable().holds(system)
    np.testing.assert_allclose(np.sort(system.poles({"k": -3}).real), [-5, -2], atol=1e-10)


def test_feedback_does_not_move_a_cancelled_pole():
    sys = matrix([[(s - 1) / ((s - 1) * (s + 2)), 1 / (s + 2)]])
    system = rf.UncertainSystem(sys, [rf.RealBlock(2, 1, name="k")])
    np.testing.assert_allclose(np.sort(system.poles({"k": [[-3], [-4]]}).real), [-9, 1])


def exact_degree(entries, shape):
    """The rank of the Hankel matrix of the Markov parameters, in rational arithmetic."""
    blocks = min(15, sum(len(den) - 1 for _, den in entries.values()))  # The degree of any lcm.
    markov = {}
    for at, (num, den) in entries.items():
        rest, markov[at] = [0] * (len(den) - len(num)) + list(num), []
        for _ in range(2 * blocks + 1):
            markov[at].append(rest[0])
            rest = [r - rest[0] * d for r, d in zip(rest[1:], den[1:], strict=True)] + [0]
    rows = [
        [markov[i, j][1 + a + b] for b in range(blocks) for j in range(shape[1])]
        for a in range(blocks)
        for i in range(shape[0])
    ]
    rank = 0
    while rows := [row for row in rows if any(row)]:
        pivot = rows.pop()
        k = next(k for k, x in enumerate(pivot) if x)
        rows = [
            [x - y * row[k] / pivot[k] for x, y in zip(row, pivot, strict=True)] for row in rows
        ]
        rank += 1
    return rank


def factored(seed):
    """Entries built from a few shared factors in small rational numbers, and their shape."""
    rng = np.random.default_rng(seed)
    factors = [[10, 0], [10, -7], [10, 13], [10, 2, 31], [10, 0, 9], [10, 47]]
    pool = [factors[k] for k in rng.choice(len(factors), 3, replace=False)]
    shape, entries = [(1, 3), (2, 1), (2, 2), (2, 3)][seed % 4], {}
    for at in np.ndindex(shape):
        den = np.array([Fraction(1)])
        for k in rng.integers(3, size=rng.integers(1, 4)):
            den = np.convolve(den, [Fraction(x, 10) for x in pool[k]])
        entries[at] = (
            [Fraction(int(x)) for x in rng.choice([-2, -1, 1, 2], rng.integers(1, 3))],
            den,
        )
    return entries, shape


def from_factored(entries, shape, speed=1.0, rows=(1, 1), cols=(1, 1, 1)):
    def stretched(coefficients):
        return np.array(coefficients, float) / speed ** np.arange(len(coefficients))[::-1]

    return matrix(
        [
            [rows[i] * cols[j] * ct.tf(*map(stretched, entries[i, j])) for j in range(shape[1])]
            for i in range(shape[0])
        ]
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", [*range(7), 11, 15, 96])
def test_order_against_exact_mcmillan_degree(seed):
    entries, shape = factored(seed)
    degree = exact_degree(entries, shape)
    for speed, scales in [(1, ()), (1e5, ([1e-9, 1e6], [1, 1e7, 1e-5])), (1e-4, ())]:
        sys = from_factored(entries, shape, speed, *scales)
        assert len(realize(sys).A) == degree
        assert_same_response(sys, speed * np.array([0.05j, 0.6j, 2j, 9j]))


BLOCKS = {
    "unstable": [[[0.8]], [[-0.3, 2], [-2, -0.3]], [[-4]]],
    "stable": [[[-0.8]], [[-0.3, 2], [-2, -0.3]], [[-4]]],
    "integrators": [[[0]], [[0]], [[-1]]],
    "double integrator": [[[0, 1], [0, 0]], [[-1]]],
    "jordan": [[[0.7, 1, 0], [0, 0.7, 1], [0, 0, 0.7]], [[0.7]], [[-2]]],
    "nearly double": [[[-1]], [[-1.000002]], [[0.5]]],
    "stiff": [[[1e-2]], [[-1]], [[-1e3]]],
}


@pytest.mark.slow
@pytest.mark.parametrize("name", BLOCKS)
@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("route", ["control", "entries", "scipy"])
def test_converted_systems_get_their_order_back(name, dt, route):
    rng, a = np.random.default_rng(1), scipy.linalg.block_diag(*BLOCKS[name])
    n = len(a)
    turn = np.linalg.qr(rng.normal(size=(n, n)))[0]
    original = ct.ss(turn @ a @ turn.T, rng.normal(size=(n, 2)), rng.normal(size=(3, n)), 0)
    original = ct.c2d(original, dt) if dt else original
    if route == "control":
        sys = ct.tf(original)
    elif route == "entries":
        sys = matrix([[ct.tf(original[i, j]) for j in range(2)] for i in range(3)], dt)
    else:
        columns = [scipy.signal.ss2tf(*ct.ssdata(original), j) for j in range(2)]
        sys = matrix([[ct.tf(num[i], den) for num, den in columns] for i in range(3)], dt)
    assert_poles(sys, original.poles())
    assert_same_response(sys, np.exp([0.05j, 1j]) if dt else np.array([0.1j, 1j, 10j]), 1e-6)
    if "integrator" not in name:
        assert rf.Stable().holds(sys) is (name == "stable")


def test_double_integrator_with_one_rounded_coefficient():
    den = [1, 1.3, 0.9, 0.4, 6e-17, 0]
    sys = ct.tf([[[1, 2, 3], [2, -1]]], [[den, den]])
    assert_poles(sys, np.roots(den))
    assert_same_response(sys, np.array([0.01j, 1j, 10j]))


def test_padding_by_python_control_is_not_a_pole():
    original = ct.ss(np.diag([-1, -2, -3]), [[1, 2], [1, 1], [0, 1]], [[1, 0, 0], [1, 1, 1]], 0)
    assert_poles(ct.tf(original), [-1, -2, -3])
    assert rf.Stable().holds(ct.tf(original))


def test_very_slow_poles_stay_on_their_side():
    for slow in (-1e-9, 1e-9):
        den = np.poly([slow, -1, -1e6])
        sys = ct.tf([[[1], [1, 2]]], [[den, den]])
        poles = np.sort(np.linalg.eigvals(realize(sys).A).real)
        np.testing.assert_allclose(poles, [-1e6, -1, slow], rtol=1e-6)
        assert rf.Stable().holds(sys) is (slow < 0)


@pytest.mark.parametrize("transpose", [False, True])
def test_a_steep_roll_off_keeps_its_relative_accuracy(transpose):
    first, second = s**2 + 0.031, s**2 + 0.016 * s + 0.0258
    entries = [1 / (first * second) ** 2, 1 / first, (s + 3) / (first * (s + 7) ** 3)]
    sys = matrix([[entry] for entry in entries] if transpose else [entries])
    points = np.array([0.01j, 10j, 1000j])
    assert len(realize(sys).A) == 11
    wanted = np.moveaxis(sys(points, squeeze=False), -1, 0)
    np.testing.assert_allclose(response(realize(sys), points), wanted, rtol=1e-7)


def test_a_very_slow_undamped_mode_is_not_taken_for_rounded_integrators():
    mode, fast = s**2 + 6e-5, s - 6e3
    sys = matrix([[1 / (fast * (s**2 + 2e-3 * s + 4e-4)), 1 / (fast * s * mode)]])
    assert len(realize(sys).A) == 6
    assert_same_response(sys, np.array([1e-3j, 9e-3j, 1j]))


def test_hopeless_coefficients_are_reported():
    sys = ct.tf(plant("j100_engine")[0][:2, :2])
    with pytest.warns(UserWarning, match="Give the system as a StateSpace"):
        assert rf.Stable().holds(sys)


def test_companion_form_is_balanced_and_exact():
    poles = -np.geomspace(1e2, 1e5, 8)
    a, b, c, d = companion([1, 3], np.poly(poles))
    assert np.abs(a).max() < 4 * np.abs(poles).max()
    np.testing.assert_allclose(np.sort(np.linalg.eigvals(a).real), poles[::-1], rtol=1e-11)
    point = np.array([2e3j])
    wanted = (point + 3) / np.prod(point - poles)
    np.testing.assert_allclose(response((a, b, c, d), point)[0, 0], wanted, rtol=1e-11)


@pytest.mark.parametrize(
    ("sys", "error", "message"),
    [
        (s + 1, ValueError, "improper.*degree 1.*degree 0"),
        (matrix([[1 / s, s]]), ValueError, "improper"),
        (ct.tf([np.nan], [1, 1]), ValueError, "NaN"),
        (ct.ss(-1, np.inf, 1, 0), ValueError, "matrix B.*infinite"),
        (ct.frd([1, 2], [1, 2]), TypeError, "frequency-response data"),
        (np.eye(2), TypeError, "got ndarray"),
    ],
)
def test_bad_systems_are_refused(sys, error, message):
    with pytest.raises(error, match=message):
        realize(sys)


def quickly_sampled(poles):
    rng, n = np.random.default_rng(0), len(poles)
    original = ct.ss(np.diag(poles), rng.normal(size=(n, 2)), rng.normal(size=(2, n)), 0)
    sampled = ct.c2d(original, 0.01)
    columns = [scipy.signal.ss2tf(*ct.ssdata(sampled), j) for j in range(2)]
    return matrix([[ct.tf(num[i], den) for num, den in columns] for i in range(2)], 0.01)


def test_a_stable_system_keeps_its_response_rather_than_lose_its_duplicates():
    sys = quickly_sampled([-0.5, -1, -2, -3, -4, -6])
    with pytest.warns(UserWarning, match="12 states.*may hold duplicates"):
        assert_same_response(sys, np.exp([0.05j, 0.2j, 1j]), 1e-6)


def test_an_unstable_system_loses_its_duplicates_and_reports_the_price():
    with pytest.warns(UserWarning, match="change its response by about"):
        poles = np.linalg.eigvals(realize(quickly_sampled([1, -1, -2, -3, -4, -6])).A)
    assert np.log(poles[np.abs(poles) > 1]) / 0.01 == pytest.approx([1], rel=1e-2)


@pytest.mark.parametrize("transpose", [False, True])
def test_a_row_that_is_a_multiple_of_another_keeps_its_roll_off(transpose):
    shared = (s - 400) * (s + 2)
    row = [1 / (shared * (s + 3) ** 3), 1 / (shared * (s + 2))]
    rows = [row, [3 * entry for entry in row]]
    sys = matrix(list(zip(*rows, strict=True)) if transpose else rows)
    points = np.array([0.1j, 10j, 1e5j])
    assert len(realize(sys).A) == 6
    np.testing.assert_allclose(
        response(realize(sys), points), np.moveaxis(sys(points), -1, 0), rtol=1e-8
    )
