import io
import pickle
import sys

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import control_robfunc as rf
from tests import cases
from tests.systems import helpers
from tests.systems.helpers import assert_same, assert_same_poles, parameters, repeats, s, z

K, A = parameters(k=3, a=1).values()


def test_repr_shows_the_size_the_time_base_and_the_blocks():
    system = rf.append(K / (z - 0.5), rf.ComplexBlock(1, 2) * K)
    assert repr(system).splitlines() == [
        "UncertainSystem: 2 outputs, 3 inputs, 1 state, discrete time (dt=True)",
        "Block     Kind          Size in Delta  Nominal  Range",
        "k         Parameter     2x2            3        [2.4, 3.6]",
        "delta[1]  ComplexBlock  1x2            0        norm <= 1",
    ]
    assert "improper" in repr(s + K)
    assert repr(cases.ones_matrix()).endswith("... and 60 more")


def test_a_batch_gives_plain_systems_and_rows_of_poles():
    system, values = K / (s + A), {"a": [1, 2, 5], "k": 4}
    samples = system.substitute(values)
    assert [type(sample) for sample in samples] == [ct.StateSpace] * 3
    assert_allclose([sample.dcgain() for sample in samples], [4, 2, 0.8])
    assert_allclose(system.poles(values), [[-1], [-2], [-5]])
    assert system.poles({"a": []}).shape == (0, 1)
    assert len(ct.step_response(samples, 1)) == 3


def test_values_that_are_unknown_or_ill_posed():
    system = K / (A * s + 1)
    with pytest.raises(ValueError, match=r"unknown name 'q'.*'k', 'a'"):
        system.substitute({"q": 1})
    with pytest.raises(ValueError, match="ill-posed at these values"):
        system.substitute({"a": 0})
    with pytest.raises(ValueError, match=r"ill-posed at 1 of.*number 2"):
        system.poles({"a": [1, 2, 0]})


def test_lft_data_closes_to_the_same_system():
    system = rf.ss(rf.feedback(K * K / (s * (s + A))), inputs="w[0]", outputs="y")
    plant, blocks = system.lft_data()
    values = {"k": 3.6, "a": 0.9}
    assert_same(
        rf.UncertainSystem(plant, blocks).substitute(values), ct.feedback(3.6**2 / (s * (s + 0.9)))
    )
    assert rf.UncertainSystem(plant, blocks).input_labels == ["w[0]"]
    delta = np.diag([1, 1, -0.5])
    closed = plant.A + plant.B[:, :3] @ np.linalg.solve(
        np.eye(3) - delta @ plant.D[:3, :3], delta @ plant.C[:3]
    )
    assert_same_poles(np.linalg.eigvals(closed), system.poles(values))


def test_a_hand_made_system_is_an_operand():
    rng = np.random.default_rng(0)
    plant = ct.ss(*(rng.normal(size=size) for size in ((3, 3), (3, 7), (8, 3), (8, 7))))
    system = rf.UncertainSystem(plant, [rf.RealBlock(1, 2), rf.RealScalar(2), K, rf.RealScalar()])
    result = rf.feedback(system * K, np.eye(2) / (s + A))
    values = {"delta[0]": [[0.1, 0.2]], "delta[1]": 0.3, "k": 2.9, "delta[3]": -0.2}
    expected = ct.feedback(system.substitute(values) * 2.9, np.eye(2) * ct.ss(-1, 1, 1, 0))
    assert_same(result.substitute(values), expected)


def test_unnamed_blocks_are_one_quantity_only_if_they_are_one_object():
    first, second = cases.de_gaston_safonov().lft_data()[0], rf.RealScalar()
    three = rf.UncertainSystem(first, [second] * 3)
    other = rf.UncertainSystem(first, [rf.RealScalar() for _ in range(3)])
    assert (three * three).uncertainty.dimension == 3
    assert (three * other).uncertainty.dimension == 6


def test_a_system_with_no_signals_left_cannot_be_connected():
    with pytest.raises(ValueError, match="no inputs or no outputs"):
        rf.UncertainSystem(1 / (s + 1), [K]) * 2


def test_a_pickled_system_still_shares_its_blocks():
    block = rf.RealScalar()
    system = pickle.loads(pickle.dumps(K / (s + 2 + block)))
    assert (system * block * K).uncertainty.dimension == 2


def test_operands_are_not_modified_and_not_kept():
    plant, gain = ct.ss(-1, 1, 1, 0), np.array([[2.0]])
    system = K * plant * gain
    assert (plant.A.item(), gain.item(), K.repeat) == (-1, 2, 1)
    plant.A[0, 0] = gain[0, 0] = 9
    assert_same(system.nominal, 6 / (s + 1))


def test_from_function_passes_physical_values():
    def build(k):
        return ct.tf(1, [1, np.sqrt(k)], inputs="f") if k < 10 else ct.tf(1, [1, 3, 2], inputs="f")

    system = rf.UncertainSystem.from_function(build, [K])
    assert (system.nstates, system.input_labels) == (1, ["f"])
    assert_allclose(np.sort(system.poles({"k": [16, 4]}).real), [[-2, -1], [-2, np.nan]])
    assert_allclose(rf.feedback(system, 0.25).poles({"k": 4}), [-2.25])
    with pytest.raises(ValueError, match="from_function has no M-Delta form"):
        system.lft_data()


def test_de_gaston_safonov_is_the_hand_made_model():
    system = helpers.de_gaston_safonov()
    assert (system.nstates, repeats(system)) == (4, {"k": 1, "a": 1, "b": 1})
    assert helpers.is_affine(system)
    options = {"max_radius": 9, "min_radius": 1, "samples": 3000, "rng": 0}
    assert_array_equal(
        rf.robustness_function(system, **options).successes,
        rf.robustness_function(cases.de_gaston_safonov(), **options).successes,
    )


@pytest.mark.slow
@pytest.mark.parametrize("measure", ["radial", "ball"])
@pytest.mark.parametrize("requirement", ["stability", "step"])
def test_de_gaston_safonov_curves_against_the_reference(requirement, measure):
    case, n = cases.PAPER["de_gaston_safonov"], 20_000
    spec = rf.StepSpec(**case["step_limits"]) if requirement == "step" else rf.Stable()
    curve = case[requirement]
    result = rf.robustness_function(
        helpers.de_gaston_safonov(), spec, grid=curve["radius"], sampling=measure, samples=n, rng=1
    )
    expected = np.array(curve[measure])
    deviation = np.sqrt(expected * (1 - expected) * (1 / n + 1 / curve["samples_per_value"]))
    assert (abs(result.successes / n - expected) <= 4.5 * deviation).all()


def island():
    q1, q2 = rf.Parameter("q1", 1.4, spread=1.1), rf.Parameter("q2", 0.85, spread=0.85)
    return rf.tf(1, [1, q1 + q2 + 1, q1 + q2 + 3, 1.01 + 6 * q1 + 6 * q2 + 2 * q1 * q2])


def test_the_probability_of_the_island_against_its_area():
    n, expected = 100_000, cases.MARGINS["ackermann_island"]["ball_probability_at_radius_1"]
    system = island()
    stable = rf.Stable().holds(system, system.uncertainty.sample(n, sampling="ball", rng=0))
    assert stable.mean() == pytest.approx(
        expected, abs=4.5 * np.sqrt(expected * (1 - expected) / n)
    )


def pid_mixed():
    k = rf.Parameter("k", 10, percent=40)
    plant = 18 / (s**2 + 1.8 * s + k) * (1 + 0.5 * rf.ComplexScalar())
    return rf.feedback((2.3 + 3 / s + 0.38 * s / (0.001 * s + 1)) * plant)


def two_carts():
    k, m1, m2 = parameters(k=1, m1=1, m2=1).values()
    plant = k / (s**2 * (m1 * m2 * s**2 + k * (m1 + m2)))
    return rf.feedback(100 * ((s + 1) / (0.001 * s + 1)) ** 3 * plant)


def spike():
    return 1 / (s**2 + rf.Parameter("c", 1, spread=1) * s + 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("build", "states", "margin"),
    [
        (pid_mixed, 4, cases.MARGINS["pid_mixed"]["margin"]),
        (two_carts, 7, cases.MARGINS["two_carts"]["smallest_failure_known"]),
        (spike, 2, cases.MARGINS["real_mu_spike"]["margin"]),
        (island, 3, cases.MARGINS["ackermann_island"]["margin"]),
    ],
)
def test_textbook_loops_first_fail_at_their_published_margins(build, states, margin):
    system = build()
    assert system.nstates == states

    def stable(radius):
        values = system.uncertainty.sample(20_000, radius, sampling="surface", rng=0)
        return rf.Stable().holds(system, values).all()

    assert stable(0.999 * margin)
    assert not stable(1.05 * margin)


def test_python_control_functions_are_answered_with_the_way_out():
    plant = rf.ss(rf.Parameter("a", -1, percent=10), [[1, 2]], 1, 0)
    assert plant.shape == (1, 2)
    with pytest.raises(AttributeError, match="from_function"):
        ct.dcgain(plant)


def test_any_name_prints_on_one_line_of_a_cp1252_stream(monkeypatch):
    stream = io.TextIOWrapper(io.BytesIO(), "cp1252")
    monkeypatch.setattr(sys, "stdout", stream)
    print(rf.Parameter("ω\n0", 1, percent=10) * rf.ComplexScalar(name="c") / s, flush=True)
    lines = stream.buffer.getvalue().decode("cp1252").splitlines()
    assert [line.split()[0] for line in lines[2:]] == ["omega\\n0", "c"]
