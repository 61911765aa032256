"""``system(x, values)`` against the same formula in NumPy, python-control and exact arithmetic."""

import pickle
from fractions import Fraction

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import control_robfunc as rf
from control_robfunc.systems.system import as_model
from tests.algebra.exact import Generator

s = ct.tf("s")
K, A = rf.Parameter("k", 2, percent=50), rf.Parameter("a", 1, bounds=(0.5, 3))
X = np.array([0.3j, 1 + 2j, 40j])
VALUES = {"k": 2.5, "a": 0.7}
H = ct.ss([[-1, 2], [0, -3]], [[1, 0], [2, 1]], [[1, 1], [0, 4]], [[0, 0.1], [0.2, 0]])
M = np.array([[1.0, 2], [3, 5]])


def plant(k, a, ss):
    return ss([[-a, k], [-1, -2 * a]], [[1, 0], [k, 1]], [[1, 0], [a, 1]], [[0.5, 0], [0, k]])


def wired(k, a, lib):
    g = lib.ss([[-a]], [[k]], [[1]], 0, inputs="u", outputs="y")
    c = ct.ss(0, 1, 1, 2, inputs="e", outputs="u")
    error = ct.summing_junction(["r", "-y"], "e")
    return lib.interconnect([g, c, error], inputs="r", outputs=["y", "u"])


CONNECTIONS = {
    "feedback": lambda k, a, lib: lib.feedback(lib.tf([k], [1, a, 0]), lib.tf([1, a], [1, 5])),
    "positive": lambda k, a, lib: lib.feedback(plant(k, a, lib.ss), H, 1),
    "tall": lambda k, a, lib: lib.feedback(plant(k, a, lib.ss)[:, 0], H[1, :]),
    "lft": lambda k, a, lib: plant(k, a, lib.ss).lft(ct.ss(-1, 1, 2, 0.1)),
    "append": lambda k, a, lib: lib.append(plant(k, a, lib.ss), H[0, :]),
    "arithmetic": lambda k, a, lib: H * plant(k, a, lib.ss) * M - k * H + a,
    "inverse": lambda k, a, lib: plant(k, a, lib.ss) ** -1,
    "interconnect": wired,
    "matrix": lambda k, a, lib: lib.tf([[[k], [1, a]]], [[[1, a], [1, k, 3]]]),
    "plain matrix": lambda k, a, lib: k * a * ct.tf([[[1], [1, 2]]], [[[1, 1], [2, 1, 3]]]),
    "hold": lambda k, a, lib: lib.feedback(lib.c2d(plant(k, a, lib.ss), 0.1), M),
    "tustin": lambda k, a, lib: lib.c2d(lib.tf([k], [1, a, 2]), 0.1, "tustin", prewarp_frequency=3),
    "function": lambda k, a, lib: lib.tf([np.sqrt(k)], [1, np.exp(a)]),
}


@pytest.mark.parametrize("build", CONNECTIONS.values(), ids=CONNECTIONS)
def test_connections_against_python_control(build):
    system, expected = build(K, A, rf), build(*VALUES.values(), ct)
    for x in X, X[1], X[:1]:
        assert np.shape(system(x, VALUES)) == np.shape(expected(x))
        assert_allclose(system(x, VALUES), expected(x), rtol=1e-11)
    batch = system(X, {"k": [2, 2.5], "a": [1, 0.7]})
    assert_allclose(batch, [build(2, 1, ct)(X), expected(X)], rtol=1e-11)
    model = pickle.loads(pickle.dumps(as_model(system)))
    assert_allclose(model.batch_of(VALUES)[0].response(X).squeeze(), expected(X).squeeze())


def test_every_kind_of_block():
    full, vector = rf.ComplexBlock(2, 1, name="f"), rf.RealVector(2, name="v")
    system = H * full * (vector[1] + rf.DynamicBlock(name="d")) * rf.AnalysisPoint("u")
    values = {"f": np.array([[1j], [2]]), "v": [3, 4], "d": [1 / (s + 1), 2 / (s + 3) ** 5]}
    expected = [np.einsum("ijx,jk->ikx", H(X), values["f"]) * (4 + d(X)) for d in values["d"]]
    assert_allclose(system(X, values), expected)


def test_many_states_around_few_blocks():
    a = np.diag(np.full(20, -2.0)) + np.eye(20, k=1) - np.eye(20, k=-1)
    m = ct.ss(a, np.eye(20, 2), np.eye(2, 20), 0)
    system = rf.UncertainSystem(m, [rf.RealScalar(name="d")]) * 2
    (m11, m12), (m21, m22) = m(X)
    d = np.array([[0.5], [-1]])
    assert_allclose(system(X, {"d": d.ravel()}), 2 * (m22 + m21 * m12 * d / (1 - d * m11)))


def test_a_gain_far_below_the_feedthrough_keeps_its_digits():
    x = 1e-7j
    assert (K * (s + 1e-6) / (s + 1e6))(x) == pytest.approx(2 * (x + 1e-6) / (x + 1e6), 1e-14, 0)


@pytest.mark.filterwarnings("ignore:the state-space form")
@pytest.mark.parametrize("seed", range(8))
def test_twelve_decades_against_rational_arithmetic(seed):
    draw = Generator(seed, decades=12)
    twin = draw.diagram(2)
    expected = [twin.response(point) for point in draw.points()]
    names = {block.name for block in twin.system._expression.blocks.values()}
    values = {name: draw.values[name] for name in names}
    assert_allclose(twin.system(draw.points(), values), expected, rtol=1e-9)


def test_a_polynomial_near_its_roots():
    den, x = np.poly([-1 + 2.0**-8] * 6), -1 - 2.0**-9
    exact = sum(Fraction(c) * Fraction(x) ** k for k, c in enumerate(den[::-1]))
    assert (K * ct.tf(1, den))(x) == pytest.approx(float(2 / exact), rel=1e-14)


def test_at_a_pole_of_a_part_and_of_the_whole():
    assert_allclose(rf.feedback(K / s)([0, 2]), [1, 0.5])
    assert np.isnan((K / s)(0))


def test_an_improper_system():
    assert_allclose((K * s + 1 / (A * s))(X, VALUES), 2.5 * X + 1 / (0.7 * X))


def test_a_long_chain_of_matrices_pickles():
    system = K * M
    for _ in range(400):
        system = system[[1, 0], :]
    model = pickle.loads(pickle.dumps(as_model(system)))
    assert_allclose(model.batch_of({})[0].response(X)[0, ..., 0], 2 * M)


@pytest.mark.parametrize(
    ("x", "values", "error", "message"),
    [
        ({"k": 1}, None, TypeError, "come second"),
        ([[1j]], None, ValueError, "flat list"),
        (np.inf, None, ValueError, "infinite"),
        (1j, {"k": 0}, ValueError, "ill-posed"),
    ],
)
def test_bad_arguments(x, values, error, message):
    with pytest.raises(error, match=message):
        (1 / K / (s + 1))(x, values)
