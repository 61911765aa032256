"""The matrices are the model that was written, or a warning says that they may not be."""

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import control_robfunc as rf
from control_robfunc.systems.system import as_model
from tests.algebra import field
from tests.systems.helpers import repeats, s

K = rf.Parameter("k", 1, percent=10)
L, C, R = (rf.Parameter(*pair, percent=5) for pair in {"L": 1e-6, "C": 1e-9, "R": 0.01}.items())
DOUBT = "double precision cannot decide"

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def dividers(load, sections):
    z, gain = load, 1
    for series, shunt in sections:
        parallel = 1 / (shunt + 1 / z)
        z = series + parallel
        gain = gain * parallel / z
    return gain


def chain_matrices(load, sections):
    chain = np.eye(2)
    for series, shunt in sections:
        chain = chain @ np.array([[1, series], [0, 1]]) @ np.array([[1, 0], [shunt, 1]])
    return 1 / (chain[0, 0] + chain[0, 1] / load)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("spelling", "count"),
    [
        (field.continued_fraction, 30),
        (field.recurrence, 30),
        (field.transfer, 30),
        (field.nested_feedback, 20),
        (chain_matrices, 20),
        (dividers, 12),
        (field.recurrence, 2),
    ],
)
def test_a_ladder_has_its_poles_and_one_copy_for_each_use(spelling, count):
    system = spelling(30, [(R + s * L, s * C)] * count)
    assert repeats(system) == dict.fromkeys("LCR", count)
    # In the states √C v and √L i the matrix is nearly normal, so LAPACK finds all digits.
    n, values = 2 * count, {"L": 1.04e-6, "C": 0.97e-9}
    a = (np.eye(n, k=1) - np.eye(n, k=-1)) / np.sqrt(values["L"] * values["C"])
    a -= np.diag(np.arange(n) % 2 * 0.01 / values["L"] + np.eye(n)[0] / (30 * values["C"]))
    expected, poles = np.linalg.eigvals(a), system.poles(values)
    assert len(poles) == n
    assert (np.abs(poles[:, None] - expected).min(axis=0) < 1e-6 * -expected.real).all()


@pytest.mark.slow
def test_a_microwave_ladder_whose_units_span_the_range_of_floats():
    outcome = field.judged(field.physical, 728)
    assert outcome.label == "low-pass of 28, product_over_sum"
    assert max(outcome.errors.values()) < 1e-4


def test_a_plain_resistance_takes_no_further_copies():
    assert repeats(field.recurrence(30, [(0.01 + s * L, 1e-5 + s * C)] * 5)) == {"L": 5, "C": 5}


def test_two_long_recurrences_in_one_fraction_are_refused_at_once():
    sections = [(R + s * L, s * C)] * 14
    first, second = (field.voltage_and_current(load, sections)[0] for load in (30, 50))
    with pytest.raises(ValueError, match=r"too large.*continued fraction"):
        1 / (first + second)


def test_the_peak_of_a_ladder():
    """The formula in complex arithmetic peaks at 0.07167."""
    system = field.continued_fraction(30, [(R + s * L, s * C)] * 12)
    assert rf.PeakGain(1).evaluate(system)["peak_gain"] == pytest.approx(0.07167, abs=1e-5)


def test_a_lone_state_space_model_keeps_its_units():
    a = -np.eye(16) + 1e3 * np.eye(16, k=1) - 1e-3 * np.eye(16, k=-1)
    system = rf.ss(a, np.eye(16, 1) * K, np.eye(1, 16), 0)
    assert_allclose(as_model(system).plant.A, a, rtol=0)


def test_slow_poles_beside_fast_ones_keep_their_digits():
    expected = -np.array([1e7, 3.0, 2e-7, 1e-8])
    den = np.poly(expected)
    assert_allclose(np.sort(rf.tf(K, den).poles().real), expected, rtol=1e-9)
    assert_allclose(np.sort(rf.tf(K, [*den, 0]).poles().real), [*expected, 0], rtol=1e-9)


def test_an_integrator_beside_fast_poles_is_not_restored_as_a_stable_pole():
    assert field.twelve_decades(1055).errors["stability"] == 0


def lossy_loop():
    """The lead's gain at low frequency is 1e-14 of its feedthrough, and sets the slow pole."""
    lead = rf.tf(K * (s + 1e-7) / (s + 1e7), inputs="e", outputs="u")
    plant = ct.ss(0, 1, 1e7, 0, inputs="u", outputs="y")
    error = ct.summing_junction(["r", "-y"], "e")
    with pytest.warns(UserWarning, match=DOUBT):
        return rf.interconnect([lead, plant, error], inputs="r", outputs="y")


@pytest.mark.slow
@pytest.mark.parametrize(
    "call",
    [
        lambda loop: loop.poles({"k": 1.05}),
        lambda loop: loop.substitute({"k": 1.05}),
        lambda loop: rf.Stable().holds(loop, {"k": 1.05}),
        lambda loop: rf.PeakGain(2).evaluate(loop, {"k": [1, 1.05]}),
        lambda loop: rf.step_info(loop, {"k": 1.05}),
        lambda loop: rf.Stable().holds(rf.append(loop, 1 / (s + 1)), {"k": 1.05}),
        lambda loop: rf.Stable().holds(rf.c2d(loop, 1.0), {"k": 1.05}),
        lambda loop: rf.Stable().holds(loop * (1 + rf.DynamicBlock(name="d")), {"k": 1.05}),
        lambda loop: rf.robustness_function(loop, None, 1, samples=20),
    ],
)
def test_a_doubt_reaches_every_answer(call):
    loop = lossy_loop()
    with pytest.warns(UserWarning, match=DOUBT):
        call(loop)


def test_a_model_in_doubt_is_neither_proved_nor_converged():
    loop = lossy_loop()
    with pytest.warns(UserWarning, match=DOUBT):
        margin = rf.deterministic_margin(loop, time_limit=1)
    assert margin.lower == 0
    assert not margin.converged
    with pytest.warns(UserWarning, match=DOUBT):
        assert not rf.failure_probability(loop, time_limit=0.2, rng=0).converged


def test_the_loop_at_a_point_follows_from_the_expression():
    plant = rf.ss([[-1, K], [0, -2]], np.eye(2), [[1, 0], [1, 1]], 0)
    scalar = K / (s + 1) * rf.AnalysisPoint("u") * 2 / s
    x, one = np.array([0.5j, 1 + 2j]), np.eye(2)
    gains = np.moveaxis(plant.nominal(x), -1, 0)
    for system, channel, expected in (
        (rf.feedback(scalar), 0, -2 / (x * (x + 1) + 2)),
        (scalar / (1 + scalar), 0, -2 / (x * (x + 1) + 2)),
        (
            rf.feedback(plant * rf.AnalysisPoint("u", 2)),
            1,
            -np.linalg.solve(one + gains, gains)[:, 1, 1],
        ),
    ):
        model = as_model(system)
        found = model.annotations.written.at_point(model, model.space.nominal(), x, ("u", channel))
        assert_allclose(found[0], expected)


def free_shaft():
    k, damper = K * 1e4, 0.3
    a = [[0, 1, 0, 0], [-k / 3, -damper / 3, k / 3, damper / 3], [0, 0, 0, 1]]
    a += [[k / 7, damper / 7, -k / 7, -damper / 7]]
    return rf.ss(a, [[0], [1 / 3], [0], [0]], [[0, 0, 1, 0], [1, 0, -1, 0]], 0)


@pytest.mark.parametrize(
    "build",
    [
        free_shaft,
        lambda: 1 / (3 * s + 1 / (s / (K * 1e4) + 1 / (7 * s))),
        lambda: K / (s**2 * (s**2 + 4) ** 2),
        lambda: K / (s + 1) ** 12,
        lambda: field.transfer(K * 3 * s**2, [(s**2 * 7 * K, 1 / (1e4 * K))] * 4) / s**2,
        lambda: 1 / ((3 * s**2 + K * 1e4) * (7 * s**2 + K * 1e4) - (K * 1e4) ** 2),
        lambda: 1 - rf.feedback(K * (s + 1) / s**2),
        lambda: K / (s + 1) - K / (s + 1),
        lambda: rf.feedback(2 * rf.DynamicBlock(name="lag") / (s + 1)),
        lambda: rf.c2d(K / ((s + 1) * (s + 3)), 1e-6),
        lambda: rf.feedback(K * 0.1 * ct.tf(np.ones(20), np.eye(21)[0], 0.1)),
    ],
)
def test_integrators_multiple_poles_and_zeros_raise_no_doubt(build):
    assert as_model(build()).doubts(1.0) == ()


@pytest.mark.slow
def test_physical_models_are_right_or_say_so():
    outcomes = [field.judged(field.physical, seed) for seed in range(24)]
    assert [x for x in outcomes if x.is_silently_wrong] == []
    # At the rate of 1% that the benchmark allows, 3 of 24 has a chance of 0.2%.
    assert sum(bool(x.warnings) for x in outcomes) <= 2


@pytest.mark.slow
def test_over_twelve_decades_a_model_is_right_or_says_so():
    outcomes = [field.twelve_decades(seed) for seed in range(60)]
    assert [x for x in outcomes if x.is_silently_wrong] == []
    # At the rate of 5% that the benchmark allows, 9 of 60 has a chance of 0.3%.
    assert sum(bool(x.warnings) for x in outcomes) <= 8
