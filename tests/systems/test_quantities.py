import math
import pickle

import control as ct
import numpy as np
import pytest
import scipy.interpolate
import scipy.special
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import control_robfunc as rf
from tests.systems.helpers import assert_same, repeats, s

BLOCKS = {
    "k": rf.Parameter("k", 4, percent=50),
    "m": rf.Parameter("m", 1, bounds=(0.7, 1.5)),
    "c": rf.Parameter("c", 0.3, spread=0.1),
}
K, M, C = BLOCKS.values()
# Each takes positive numbers to positive numbers.
UNARY = [np.sqrt, np.tanh, np.log1p, np.cbrt, scipy.special.expit, abs, np.deg2rad]
UNARY += [lambda x: 2 + np.cos(x), lambda x: x**-1.5, lambda x: 0.9**x, lambda x: x**2]
BINARY = [np.add, np.multiply, np.divide, np.hypot, np.arctan2, np.maximum]
FORMULAS = st.recursive(
    st.sampled_from(list(BLOCKS)),
    lambda inner: (
        st.tuples(st.sampled_from(UNARY), inner) | st.tuples(st.sampled_from(BINARY), inner, inner)
    ),
    max_leaves=4,
)


def value_of(formula, values):
    if isinstance(formula, str):
        return values[formula]
    return formula[0](*(value_of(part, values) for part in formula[1:]))


@pytest.mark.slow
@given(FORMULAS, FORMULAS, st.floats(-1.4, 1.4))
def test_expressions_agree_with_python_control_on_plain_numbers(first, second, delta):
    def loop(module, values):
        a, b = value_of(first, values), value_of(second, values)
        return module.feedback(module.tf([values["c"], b], [values["m"], a, values["k"]]))

    system = loop(rf, BLOCKS)
    values = {"k": 4 + 2 * delta, "m": 1 - delta / 4, "c": 0.3 + delta / 20}
    assert system.uncertainty.dimension == 3
    assert_same(system.substitute(values), loop(ct, values))


def test_a_quantity_goes_into_matrices_and_comes_out_of_them():
    def plant(ss, k, m):
        sines = np.sin(np.array([k, m]))
        return ss([[0, 1], [-np.sqrt(k / m), -sines[1]]], [[0], [sines[0]]], [[1, 0]], 0)

    values = {"k": 5, "m": 0.8}
    assert_allclose(plant(rf.ss, K, M).substitute(values).A, plant(ct.ss, **values).A)
    matrix = (K * np.array([[1, 2], [0, 1]]) + np.sqrt(M) * np.ones((2, 2))) ** -1
    wanted = np.linalg.inv(5 * np.array([[1, 2], [0, 1]]) + 0.8**0.5)[0, 1]
    assert_allclose(np.exp(matrix[0, 1]).substitute(values).D, np.exp(wanted))


def test_a_table_of_two_parameters():
    axes = [2, 4, 6], [0.7, 1.5]
    table = scipy.interpolate.RegularGridInterpolator(axes, np.outer(*axes), bounds_error=False)
    system = 1 / (s + rf.derived(lambda k, m, x: table((k, m)) + x, K, M, 1, name="drag"))
    assert_allclose(system.poles({"k": [3, 5], "m": 1.2})[:, 0], [-4.6, -7])
    assert rf.Stable().holds(system, {"k": [3, 7]}).tolist() == [True, False]
    with pytest.raises(ValueError, match="'drag' of 'k', 'm' is not a finite real number"):
        system.substitute({"k": 7})


@pytest.mark.parametrize(
    "root", [np.sqrt(K), K**0.5, rf.derived(np.emath.sqrt, K), rf.derived(np.ma.sqrt, K)]
)
def test_an_undefined_sample_fails_on_every_path(root):
    # k is negative for δ < -2, and nothing else fails.
    system = 1 / (s + 1 + root)
    fast, reference = (
        rf.robustness_function(system, None, 4, samples=2000, rng=0, method=method)
        for method in ("auto", "reference")
    )
    assert np.array_equal(fast.probability(), reference.probability())
    assert fast.probability(4.0) == pytest.approx(0.75, abs=4 * (0.75 * 0.25 / 2000) ** 0.5)
    assert "is not a finite real number" in fast.smallest_failure.reason


def test_a_range_may_end_on_the_edge_of_a_domain():
    for nominal in np.linspace(0.1, 0.9, 9):
        p = rf.Parameter("p", nominal, bounds=(0, 1.1))
        assert np.sqrt(p).substitute({"p": 0}).D.item() == pytest.approx(0, abs=1e-7)


def test_a_system_with_quantities_pickles_and_prints_its_parameters():
    system = pickle.loads(pickle.dumps(1 / (s + np.sqrt(K / M))))
    assert_allclose(system.poles({"k": 9}), [-3])
    assert [line.split()[0] for line in repr(system).splitlines()[2:]] == ["k", "m"]
    with pytest.raises(ValueError, match=r"sqrt of 'k', 'm' is not rational"):
        system.lft_data()


@pytest.mark.parametrize(
    ("build", "error", "message"),
    [
        (lambda: np.sqrt(1 - K), ValueError, "sqrt of 'k' is not a finite real.* is -3"),
        (lambda: np.log(K - 4), ValueError, "log of 'k'"),
        (lambda: (-K) ** 0.5, ValueError, "power of 'k'"),
        (lambda: rf.derived(np.arcsin, K, name="pitch"), ValueError, "'pitch'"),
        (lambda: np.exp(-K * s), TypeError, "rf.delay"),
        (lambda: np.sqrt(K * np.eye(2)), TypeError, "2x2"),
        (lambda: np.cos(rf.ComplexScalar()), TypeError, "complex"),
        (lambda: np.cos(rf.DynamicBlock()), TypeError, "dynamic"),
        (lambda: rf.derived(math.sqrt, K), TypeError, "np.vectorize"),
        (lambda: rf.derived(np.sum, K), ValueError, "one number for each sample"),
        (lambda: rf.derived(lambda k: None, K), TypeError, "must return numbers"),
        (lambda: rf.derived(K, np.sqrt), TypeError, "function"),
        (lambda: rf.derived(np.sqrt), TypeError, "at least one"),
    ],
)
def test_bad_quantities(build, error, message):
    with pytest.raises(error, match=message):
        build()


@pytest.mark.parametrize("rate", [lambda x, m: -x / m, lambda x, m: [-np.sqrt(m) * x[0]]])
def test_linearize_points_to_from_function(rate):
    plant = ct.nlsys(lambda t, x, u, p: rate(x, p["m"]), inputs=1, states=1, outputs=1)
    with pytest.raises(TypeError, match="from_function"):
        ct.linearize(plant, [0], [0], params={"m": M})
    system = rf.UncertainSystem.from_function(
        lambda m: ct.linearize(plant, [0], [0], params={"m": m}), [M]
    )
    assert_allclose(system.poles(), [-1])


def test_the_entries_of_a_vector_make_an_ellipsoid_with_a_known_margin():
    q, root = rf.RealVector(3, name="q"), np.array([[0.3, 0, 0], [0.2, 0.4, 0], [0.1, -0.2, 0.3]])
    centre, value = np.array([2.0, 1, 1]), np.array([0.3, -0.5, 0.4])
    gain, a, b = centre + root @ q[:]
    loop = rf.feedback(rf.tf([gain], [1, a + 3, b]))
    wanted = centre + root @ value
    assert_same(
        loop.substitute({"q": value}), ct.feedback(ct.tf(wanted[0], [1, wanted[1] + 3, wanted[2]]))
    )
    assert loop.uncertainty.dimension == 3
    margin = rf.deterministic_margin(loop, time_limit=60)
    assert (
        margin.lower <= 3 / np.linalg.norm(root[0] + root[2]) <= margin.upper <= 1.01 * margin.lower
    )


def test_entries_may_be_repeated_unevenly_and_feed_functions():
    q, value = rf.RealVector(2, name="q"), np.array([0.3, -0.5])
    system = q[0] ** 3 / (s + 2 + q[-1]) + np.exp(q[1])
    assert repeats(system) == {"q": 3}
    assert_same(system.substitute({"q": value}), 0.027 / (s + 1.5) + np.exp(-0.5))
    assert_allclose((q * q).substitute({"q": value}).D, np.diag(value**2))
    with pytest.raises(IndexError, match="out of range"):
        q[2]
    with pytest.raises(TypeError, match="integer"):
        q[0.5]


@pytest.mark.parametrize("kind", [rf.RealBlock, rf.ComplexBlock])
def test_a_repeated_full_block_is_one_value_in_both_places(kind):
    block, mix = kind(2, 3, name="D"), np.arange(6.0).reshape(3, 2)
    system = block * mix * block
    (value,) = system.uncertainty.sample(1, sampling="surface", rng=0)["D"]
    assert repeats(system) == {"D": 2}
    assert np.linalg.norm(value, 2) == pytest.approx(1)
    assert_allclose(system.substitute({"D": value}).D, value @ mix @ value)
    assert_allclose(
        rf.UncertainSystem(*system.lft_data()).substitute({"D": value}).D, value @ mix @ value
    )


@pytest.mark.parametrize("block", [rf.RealBlock(2, 2), rf.ComplexBlock(2, 2), rf.RealVector(2)])
def test_the_margin_of_a_squared_block(block):
    # The poles are the eigenvalues of Δ² - 4, and the first reaches the axis at size 2.
    system = rf.ss(block * block - 4 * np.eye(2), np.eye(2), np.eye(2), 0)
    margin = rf.deterministic_margin(system, time_limit=20)
    assert 1.9 <= margin.lower <= 2 <= margin.upper <= 2.1


@pytest.mark.parametrize("spread", np.linspace(0.5, 1, 12))
def test_a_function_of_one_sum_in_two_orders_has_one_value(spread):
    x, y = rf.Parameter("x", 1, spread=spread), rf.Parameter("y", 1, spread=0.2)
    both = rf.append(np.exp(x + y), np.exp(y + x)).substitute({"x": 1.4, "y": 0.9})
    assert_allclose(both.D, np.exp(2.3) * np.eye(2))
