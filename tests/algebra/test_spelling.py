"""Poles that depend on how a model is written are never dropped, or blamed, without a word."""

import warnings

import control as ct
import pytest

import control_robfunc as rf

s = ct.tf("s")
K, A = rf.Parameter("k", 1, percent=10), rf.Parameter("a", 1, spread=2)
G = 1 / (s + A)
DROPPED = "divides out a pole"

RATIOS = {
    "formula": lambda: G * K / s / G,
    "state space": lambda: rf.ss(-A, 1, 1, 0) * K / s / rf.ss(-A, 1, 1, 0),
    "every term": lambda: G * K / s * (1 / (G + G / (s + 9))),
    "in a matrix": lambda: rf.append(G * K / s / G, 1 / s),
    "hold": lambda: rf.c2d(G * K / s / G, 0.1),
    "tustin": lambda: rf.c2d(G * K / s / G, 0.1, "tustin"),
}


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("build", RATIOS.values(), ids=RATIOS)
def test_a_dropped_pole_is_reported_where_it_is_unstable(build):
    loop = rf.feedback(build())
    assert rf.Stable().holds(loop, {"a": 0.5})
    with pytest.warns(UserWarning, match=f"{DROPPED}.* reaches 0.5\\b"):
        assert rf.Stable().holds(loop, {"a": [1, -0.5, 2, 2, 2]}).all()


@pytest.mark.filterwarnings("error::UserWarning")
def test_an_analysis_reports_it_if_it_crosses_within_the_radius():
    loop = rf.feedback(RATIOS["formula"]())
    # The pole crosses at a = 0, which has size 0.5.
    assert rf.failure_probability(loop, radius=0.49, rng=0).converged
    with pytest.warns(UserWarning, match=DROPPED):
        assert not rf.failure_probability(loop, radius=0.51, rng=0, time_limit=0.3).converged


@pytest.mark.filterwarnings("error::UserWarning")
def test_poles_that_are_moved_kept_or_fixed_on_the_boundary_are_not_reported():
    x, y = 1 / (K * s), (s + 2) / ((A + 2) * s)
    for system in 3 * G / (1 + 3 * G), G * (K / (s + 1) / G), x / (x + y):
        rf.Stable().holds(system, {"a": -0.5})


def reason(system):
    with pytest.raises(ValueError, match="nominal system fails") as error:
        rf.robustness_function(system, max_radius=1)
    return str(error.value)


def test_a_copy_is_named_as_the_cause():
    plant, weight = K / (s * (s + 1)), 0.2 * s / (s + 5)
    loop = rf.feedback((plant + plant * weight * rf.DynamicBlock(name="d")) * 0.5)
    assert "hidden" in reason(loop)
    assert "G * (1 + W * delta)" in reason(loop)


def test_the_pole_that_python_control_left_is_named_as_the_cause():
    a, b = 1 / (1e-6 * s), ct.tf(1e3, 1)
    branch = a * b / (a + b)
    assert "rf.tf(a)" in reason(branch / (branch + 50 * K + 1e-3 * s))


@pytest.mark.parametrize(
    "system",
    [
        K / s**2,
        rf.feedback(10 * K / (s + 1) ** 3),
        K * (s - 1 + 1e-6) / ((s - 1) * (s + 2)),
        (s - K) / ((s - 1) * (s + 2)),  # It is hidden at the nominal value alone.
    ],
)
def test_a_mode_that_shows_is_not_called_hidden(system):
    with warnings.catch_warnings(action="error", category=UserWarning):
        assert "hidden" not in reason(system)
