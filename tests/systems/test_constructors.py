import control as ct
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import control_robfunc as rf
from tests.systems import helpers
from tests.systems.helpers import assert_same, assert_same_poles, parameters, repeats, s, z

K, M, A = parameters(k=3, m=2, a=1).values()


@pytest.mark.parametrize("container", [list, tuple, np.array])
@pytest.mark.parametrize("dt", [0, 0.1, True, None])
def test_tf_against_python_control(container, dt):
    system = rf.tf(container([K, 1]), container([0, M, K / M, 0]), dt, inputs="f", outputs="x")
    sample = system.substitute({"k": 2, "m": 4})
    assert_same(sample, ct.tf([2, 1], [4, 0.5, 0]))
    assert (sample.dt, sample.input_labels, sample.output_labels) == (dt, ["f"], ["x"])


def test_tf_takes_scalars_and_scaled_arrays():
    assert_same(rf.tf(K, M * np.array([1, 5])).nominal, ct.tf(3, [2, 10]))
    assert_same(rf.tf([[K, 1]], [[1, 5]]).nominal, ct.tf([3, 1], [1, 5]))
    assert_same((rf.tf(K, 1) / z).nominal, 3 / z)


@pytest.mark.parametrize(
    ("num", "den", "poles"),
    [
        ([[[K], [1]], [[2], [M]]], [1, -1], [1, 1]),
        ([[[K], [2 * K]], [[2 * K], [4 * K]]], [1, -A], [1.5]),
        ([[[K], [M]]], [[[1, -A], [1, -A]]], [1.5]),
        ([[[K]], [[M]]], [[[1, 1, -2]], [[1, 2, -3]]], [1, -2, -3]),
        ([[[1, -1], [0]], [[0], [K]]], [[[1, 1, -2], [1]], [[1], [1, A]]], [1, -2, -1.5]),
        ([[[K, 1], [1]], [[M], [1]]], [[[1, A], [1, 2]], [[1, 3], [1]]], [-1.5, -2, -3]),
    ],
)
def test_transfer_matrices_have_no_duplicate_poles_and_lose_none(num, den, poles):
    values = {"k": 2.0, "m": 5.0, "a": 1.5}
    sample = helpers.substitute(rf.tf(num, den), values)
    assert_same_poles(sample.poles(), poles)

    def at(coefficients):
        return np.polyval(
            [helpers.substitute(K * 0 + c, values).D.item() for c in coefficients], 2j
        )

    for row, col in np.ndindex(sample.D.shape):
        divisor = den[row][col] if isinstance(den[0], list) else den
        assert sample(2j)[row, col] == pytest.approx(at(num[row][col]) / at(divisor))


def test_unstable_duplicates_that_remain_are_refused():
    satellite = [[[1, -K * K], [K, K]], [[-K, -K], [1, -K * K]]]
    with pytest.raises(ValueError, match=r"has 2 poles.*rf\.ss"):
        rf.tf(satellite, [1, 0, K * K])


def test_ss_keeps_the_states_as_they_are():
    system = rf.ss([[0, 1], [-K / M, -A / M]], [0, 1 / M], [1, 0], 0, 0.1, states=["x", "v"])
    sample = system.substitute({"k": 8, "m": 4})
    assert_allclose(sample.A, [[0, 1], [-2, -0.25]], rtol=1e-14)
    assert_allclose(sample.B, [[0], [0.25]], rtol=1e-14)
    assert_array_equal(sample.C, [[1, 0]])
    assert (sample.dt, sample.state_labels) == (0.1, ["x", "v"])
    assert repeats(system) == {"k": 1, "m": 1, "a": 1}


def test_ss_takes_whole_matrices_and_blocks():
    block = rf.RealBlock(2, 2, name="D")
    system = rf.ss(K * np.eye(2) + block, M * np.array([0, 1]), np.eye(2), [[0], [A]])
    sample = system.substitute({"D": [[1, 2], [3, 4]], "m": 5, "a": 7})
    assert_allclose(np.hstack([sample.A, sample.B, sample.D]), [[4, 2, 0, 0], [3, 7, 5, 7]])


def test_a_circuit_with_entries_of_very_different_sizes():
    def circuit(ss, r, inductance, c):
        return ss([[0, 1 / c], [-1 / inductance, -r / inductance]], [0, 1 / inductance], [1, 0], 0)

    nominal = {"r": 1e12, "inductance": 1e-9, "c": 1e-12}
    values = {name: 0.9 * value for name, value in nominal.items()}
    system = circuit(rf.ss, **parameters(**nominal))
    assert_allclose(system.substitute(values).A, circuit(ct.ss, **values).A, rtol=1e-14)
    assert set(repeats(system).values()) == {1}


@pytest.mark.parametrize(
    "build",
    [lambda *given: helpers.chain_by_entries(rf.ss, *given), helpers.chain_by_matrices],
    ids=["entries", "matrices"],
)
def test_a_chain_of_masses_has_each_parameter_once(build):
    nominal = helpers.chain_values(10)
    system = build(10, parameters(**nominal))
    assert repeats(system) == dict.fromkeys(nominal, 1)
    values = {name: batch[0] for name, batch in system.uncertainty.sample(1, rng=0).items()}
    sample, expected = system.substitute(values), helpers.chain_by_entries(ct.ss, 10, values)
    assert_allclose(sample.A, expected.A, rtol=1e-13)
    assert_allclose(sample.B, expected.B, rtol=1e-13)


@pytest.mark.parametrize("constructor", [rf.ss, rf.tf])
def test_a_single_argument_gives_a_renamed_copy(constructor):
    original = K / (s + A)
    assert original.nominal.input_labels == ["u[0]"]
    renamed = constructor(original, inputs="e", name="plant")
    assert (renamed.name, renamed.nominal.input_labels) == ("plant", ["e"])
    assert original.nominal.input_labels == ["u[0]"]
    assert constructor(ct.tf(1, [1, 1], outputs="v")).output_labels == ["v"]


@pytest.mark.parametrize(
    ("build", "error", "message"),
    [
        (lambda: rf.tf([K], [0]), ValueError, "zero"),
        (lambda: rf.tf([], [1, K]), ValueError, "list of coefficients"),
        (lambda: rf.tf([K, np.nan], [1, 1]), ValueError, "finite"),
        (lambda: rf.tf([K / s], [1, 1]), ValueError, "depends on s"),
        (lambda: rf.tf([[[K], [1]]], [[[1, 1]], [[1, 2]]]), ValueError, "1x2.*2x1"),
        (lambda: rf.tf([K, 1]), TypeError, "num and den"),
        (lambda: rf.tf([K], [1, 1], -1), ValueError, "dt"),
        (lambda: rf.ss([[K, 1]], 1, 1, 0), ValueError, "square"),
        (lambda: rf.ss([[K, 1], [1]], 1, 1, 0), ValueError, "differ in length"),
        (lambda: rf.ss(K, [[1], [1]], 1, 0), ValueError, "B must be 1x1"),
        (lambda: rf.ss(K, 1, 1, [1, 2]), ValueError, "D must be 1x1"),
        (lambda: rf.ss(K, 1, 1), TypeError, "D is missing"),
        (lambda: rf.ss([[K / s]], 1, 1, 0), ValueError, "depends on s"),
        (lambda: rf.ss([[K, "x"], [0, 1]], [0, 1], [1, 0], 0), TypeError, "got str"),
        (lambda: rf.ss(K, 1, 1, 0, inputs=["a", "b"]), ValueError, "2 names"),
        (lambda: rf.ss(K, [1, 1], 1, 0, inputs=["a", "a"]), ValueError, "unique"),
        (lambda: rf.ss(K, 1, 1, 0, input="a"), TypeError, "unknown keyword"),
    ],
)
def test_bad_arguments(build, error, message):
    with pytest.raises(error, match=message):
        build()


@pytest.mark.parametrize("default", [True, 0.1, None, 0])
def test_the_default_time_base_is_that_of_python_control(monkeypatch, default):
    monkeypatch.setitem(ct.config.defaults, "control.default_dt", default)
    k = rf.Parameter("k", 0.5, percent=10)
    assert rf.tf(1, [1, k]).dt == ct.tf(1, [1, 0.5]).dt == default
    assert rf.ss(k, 1, 1, 0).dt == ct.ss(0.5, 1, 1, 0).dt
    assert rf.tf(k, 1).dt is ct.tf(0.5, 1).dt is None
    assert rf.tf(1, [1, k], 0).dt == rf.ss(ct.tf(1, [1, 1], 0)).dt == 0


def test_sparse_matrices_from_a_mat_file(tmp_path):
    plain = ct.ss([[0, 1], [-4, -1]], [[0], [1]], [[1, 0]], 0)
    sparse = {name: scipy.sparse.csc_matrix(getattr(plain, name)) for name in "ABCD"}
    scipy.io.savemat(tmp_path / "plant.mat", sparse)
    loaded = scipy.io.loadmat(tmp_path / "plant.mat")
    assert rf.ss(*(loaded[name] for name in "ABCD"))(2j) == pytest.approx(plain(2j))


@pytest.mark.parametrize("constructor", [rf.ss, rf.tf])
def test_a_nested_list_of_systems(constructor):
    k, s = rf.Parameter("k", 2, percent=10), ct.tf("s")
    matrix = constructor([[k / (s + 1), 3], [ct.ss(-2, 1, 1, 0), k]], inputs=["a", "b"])
    assert matrix.input_labels == ["a", "b"]
    np.testing.assert_allclose(matrix(1, {"k": 4}), [[2, 3], [1 / 3, 4]])
    with pytest.raises(TypeError, match="or a single system"):
        constructor([k, 1])


def test_the_limit_on_states_holds_for_every_constructor():
    a, b = -np.eye(2001), np.ones((2001, 1))
    plain = ct.ss(a, b, b.T, 0)
    for build in (
        lambda: rf.ss(a, b, b.T, 0),
        lambda: rf.ss(scipy.sparse.eye(10**6), 1, 1, 0),
        lambda: rf.ss(plain),
        lambda: rf.tf(1, np.ones(2002)),
        lambda: rf.UncertainSystem(plain, [rf.RealScalar()]),
    ):
        with pytest.raises(ValueError, match="states or more, and the limit is 2,000"):
            build()


def test_an_integer_too_large_for_a_float():
    k, huge = rf.Parameter("k", 2, percent=10), 10**400
    for build in (
        lambda: rf.Parameter("a", huge, percent=1),
        lambda: rf.tf(huge, [1, k]),
        lambda: rf.ss(-1, 1, 1, huge),
        lambda: rf.delay(huge),
        lambda: (2 * k).fix(k=huge),
    ):
        with pytest.raises(ValueError, match="too large for a float"):
            build()


@pytest.mark.parametrize(
    ("function", "advice"),
    [
        (ct.bode_plot, "plot_bode"),
        (lambda system: ct.bode_plot([system]), "plot_bode"),
        (ct.nyquist_plot, "plot_nyquist"),
        (ct.nichols_plot, "plot_nichols"),
        (ct.pole_zero_plot, "plot_poles"),
        (ct.step_response, "plot_steps"),
        (lambda system: ct.step_response(system, [0, 1]), "plot_steps"),
        (ct.ss, r"rf\.ss"),
    ],
)
def test_python_control_is_told_what_to_write(function, advice):
    with pytest.raises(TypeError, match=rf"{advice}.*system\.nominal"):
        function(rf.Parameter("k", 2, percent=10) / ct.tf("s"))
