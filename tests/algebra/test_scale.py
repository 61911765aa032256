"""Models of high order, of many terms, and with time scales far apart."""

import tracemalloc
import warnings

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import control_robfunc as rf
from control_robfunc.algebra import forms
from tests.systems.helpers import parameters, repeats, s, z

K = rf.Parameter("k", 1, percent=10)
LAG = K / (s + 1)


def flexible_loop(count, unit=1):
    """The terms of a plant with so many modes, and its controller."""
    speeds = unit * 2 * np.pi * np.linspace(5e3, 45e3, count)
    terms = [1 / s**2] + [(-1) ** i / (s**2 + 0.04 * w * s + w * w) for i, w in enumerate(speeds)]
    return terms, 1e5 * unit**2 * (s / (300 * unit) + 1) / (s / (3000 * unit) + 1)


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    ("count", "unit"), [(14, 1), (15, 1), (22, 1), (28, 1), (22, 1e-5), (14, 1e-9), (22, 1e-9)]
)
def test_a_plain_transfer_function_of_high_order(count, unit):
    terms, controller = flexible_loop(count, unit)
    loop = rf.feedback(K * sum(terms) * controller)
    modal = ct.parallel(*(ct.ss(term, method="scipy") for term in terms))
    expected = ct.feedback(modal * ct.ss(controller, method="scipy")).poles()
    with warnings.catch_warnings(record=True, action="always") as caught:
        poles = loop.poles()
    assert poles.real.max() == pytest.approx(expected.real.max(), rel=1e-6)
    if count <= 22:  # Beyond that, the coefficients no longer hold the fast modes.
        assert np.abs(poles[:, None] / expected - 1).min(axis=0).max() < 1e-4
    if count != 22:  # There the error in the damping is near the limit of the check.
        assert any("double precision" in str(x.message) for x in caught) == (count > 22)
    if count == 15:
        # The loop fails when the gain reaches zero.
        assert rf.deterministic_margin(loop).upper == pytest.approx(10, rel=1e-3)


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning")
def test_a_denominator_that_rounding_makes_unstable_is_reported():
    terms, controller = flexible_loop(34, 1e-5)
    with pytest.warns(UserWarning, match="denominator of degree 70"):
        rf.feedback(K * sum(terms) * controller)
    assert rf.feedback(K * sum(map(rf.tf, terms)) * controller).poles().real.max() < 0
    # Poles that are on the boundary by design are in no doubt.
    rf.feedback(K / (s**2 * (s**2 + 4) ** 2 * (s + 1) ** 10))
    rf.feedback(K / ((z - 1) ** 2 * (z**20 - 1)))


@pytest.mark.slow
def test_a_long_sum_needs_memory_only_for_its_model():
    terms = 300
    tracemalloc.start()
    system = sum(K / ct.tf([1, i], 1) for i in range(1, terms + 1))
    assert repeats(system) == {"k": 1}
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    # Keeping each partial sum would take 100 times the memory of the state matrix.
    assert peak < 40 * 8 * terms**2
    assert_allclose(system.nominal(1j), np.sum(1 / (1j + np.arange(1, terms + 1))))


def test_a_long_sum_in_a_fraction():
    loop = sum(K / (s + i) for i in range(40))
    assert_allclose(np.sort((loop / (1 + loop)).poles()), np.sort(rf.feedback(loop).poles()))


def test_a_deep_fraction_needs_no_deep_stack():
    loop, expected = LAG, 1 / (0.1j + 1)
    for _ in range(70):
        loop, expected = (loop + 2) / (s + 1), (expected + 2) / (0.1j + 1)
    assert_allclose((loop / (1 + loop)).nominal(0.1j), expected / (1 + expected))


def doubled(operation):
    system = LAG
    for _ in range(40):
        system = operation(system)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: (LAG**100) ** 100, "10,000 states.*limit is 2,000"),
        (lambda: (K**100) ** 100, "10,000 rows in Delta.*limit is 3,000"),
        (lambda: (K**100) ** 10, "1,000 rows in Delta for one block.*limit is 300"),
        (lambda: sum(rf.Parameter(f"p{i}", 1, percent=1) for i in range(5000)), "limit is 1,000"),
        (lambda: sum(K / ct.tf([1, i], 1) for i in range(3000)), "2,001 states"),
        (lambda: doubled(lambda x: x * x), "terms or factors"),
        (lambda: doubled(lambda x: x + x), "terms or factors"),
        (
            lambda: rf.append(*[K * ct.ss(-np.eye(99), np.ones((99, 1)), [1] * 99, 0)] * 21),
            "states",
        ),
    ],
)
def test_models_past_the_limits_are_refused(build, message):
    with pytest.raises(ValueError, match=f"too large.*{message}"):
        build()


def test_a_loss_of_accuracy_is_reported():
    # The lead's gain at low frequency is 1e-14 of its feedthrough, and sets the slow pole.
    with pytest.warns(UserWarning, match=r"off by .* of its gain"):
        rf.feedback(K * (s + 1e-7) / (s + 1e7) * ct.ss(0, 1, 1e7, 0))


def test_a_model_does_not_depend_on_what_was_built_before():
    m, k = parameters(m=1, k=2).values()
    plant = k / (s**2 * (m * s**2 + k * (m + 1)))

    def matrices(gain):
        model = rf.feedback(plant * (gain * (s + 0.1) / (s**2 + 3 * s + gain))).lft_data()[0]
        return np.block([[model.A, model.B], [model.C, model.D]])

    matrices(2)
    warm = matrices(3)
    forms._result.cache_clear()
    assert_array_equal(matrices(3), warm)
