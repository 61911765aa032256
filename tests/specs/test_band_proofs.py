"""Deterministic margins of GainBounds, against closed forms and brute force."""

import control as ct
import numpy as np
import pytest
from scipy.optimize import brentq

import control_robfunc as rf

s = ct.tf("s")
a, k = rf.Parameter("a", 2, spread=1), rf.Parameter("k", 1, spread=0.1)


def assert_margin(system, spec, exact):
    margin = rf.deterministic_margin(system, spec)
    assert margin.converged
    assert margin.lower <= exact * (1 + 1e-6)
    assert margin.upper == pytest.approx(exact, rel=1e-4)
    assert not spec.holds(system, margin.values)


@pytest.mark.parametrize(
    ("spec", "gain_at_size"),
    [
        (rf.GainBounds(upper=0.3, start=10), lambda r: (1 + r / 10) * abs((2 + r) / (10j + 2 + r))),
        (
            rf.GainBounds(upper=0.3, start=10, end=10),
            lambda r: (1 + r / 10) / abs(1 + 10j / (2 + r)),
        ),
        (rf.GainBounds(0.7, end=1), lambda r: (1 - r / 10) * abs((2 - r) / (1j + 2 - r))),
        (rf.GainBounds(upper=1.05), lambda r: 1 + r / 10),
    ],
)
def test_a_lag_fails_at_the_edge_of_the_band(spec, gain_at_size):
    exact = brentq(lambda r: gain_at_size(r) - (spec.lower or spec.upper), 0, 1.9)
    assert_margin(k * rf.feedback(a / s), spec, exact)


def test_a_resonance_and_a_notch_within_the_band():
    """At 1 rad/s the gain is the ratio of the dampings. The far higher one at 100 is outside."""
    mode = (s**2 + 0.1 * a * s + 1) / (s**2 + 0.2 * s + 1)
    far = 1 + 1e-4 * s**2 / (s**2 + 1e-3 * s + 1e4) * s / (s + 100)
    assert_margin(mode * far, rf.GainBounds(upper=1.4, start=0.5, end=3), 0.8)
    assert_margin(mode * far, rf.GainBounds(lower=0.7, start=0.5, end=3), 0.6)


def test_a_sampled_system_up_to_the_nyquist_frequency():
    z, pole = ct.tf([1, 0], 1, 0.1), rf.Parameter("p", 0.5, spread=0.2)
    # The gain of 1 / (z - p) is 1 / (1 + p) there, and 1 / √(1 + p²) at half of it.
    assert_margin(1 / (z - pole), rf.GainBounds(0.625, start=5 * np.pi), 0.5)
    assert_margin(1 / (z - pole), rf.GainBounds(upper=1.09**-0.5, start=5 * np.pi), 1.0)


def test_a_dynamic_block_and_two_channels():
    """With |Δ| ≤ r the least gain of the first channel is (1 - r / 2) / √2, at 1 rad/s."""
    turn = np.array([[0.6, 0.8], [-0.8, 0.6]])
    system = turn * rf.append((1 + 0.5 * rf.DynamicBlock()) / (s + 1), 5 / (s + 2))
    assert_margin(system, rf.GainBounds(0.5, end=1), 2 - np.sqrt(2))


@pytest.mark.slow
def test_a_lower_bound_on_a_system_that_is_not_square_has_no_proof():
    margin = rf.deterministic_margin(np.ones((2, 1)) * (k / (s + 1)), rf.GainBounds(0.9, end=1))
    assert margin.lower == 0
    assert margin.upper == pytest.approx(1, rel=1e-3)
