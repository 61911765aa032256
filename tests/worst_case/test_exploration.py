"""The smallest failure where nothing can be proved, against closed forms."""

import control as ct
import numpy as np
import pytest

import control_robfunc as rf
from tests.cases import box
from tests.worst_case.structured_cases import ackermann_island

s = ct.tf("s")


def smallest(system, spec=None):
    margin = rf.deterministic_margin(system, spec, time_limit=np.inf)
    assert margin.lower == 0
    assert not (rf.Stable() if spec is None else spec).holds(system, margin.values)
    return margin.upper


def test_an_overshoot_limit():
    """The overshoot is 16.3% at a damping ratio of 1/2, which is a / (2 √k)."""
    k, a = rf.Parameter("k", 4, percent=10), rf.Parameter("a", 3, percent=10)
    spec = rf.StepSpec(overshoot=100 * np.exp(-np.pi / 3**0.5))
    truth = min(np.roots([0.09, -1.8 - 0.4, 9 - 4]))
    assert smallest(rf.feedback(k / (s * (s + a))), spec) == pytest.approx(truth, 1e-4)


def test_theory_for_one_requirement_finds_an_island():
    spec = rf.Stable() & rf.Indicator(lambda values: True)
    assert smallest(ackermann_island(), spec) == pytest.approx(3 / 11, 1e-4)


@pytest.mark.slow
def test_a_function_that_fails_in_a_small_ball_inside_the_box():
    """Samples all but never hit the ball, so only the slack leads there."""

    def build(**q):
        distance = sum((x - 0.5) ** 2 for x in q.values())
        return ct.ss(np.diag([0.02**2 - distance, -1]), [[1], [1]], [[1, 1]], 0)

    blocks = [rf.RealScalar(name=name) for name in "abcd"]
    assert smallest(rf.UncertainSystem.from_function(build, blocks)) == pytest.approx(0.49, 1e-3)


def test_a_vertex_of_twenty_tolerances():
    spec = rf.Indicator(lambda values: values["q"] @ np.arange(1, 21) < 105, vectorized=True)
    assert smallest(box(20), spec) == pytest.approx(0.5, 1e-4)


def test_no_failure_is_no_proof():
    spec = rf.Indicator(lambda values: np.ones(len(values["q"]), bool), vectorized=True)
    margin = rf.deterministic_margin(box(2), spec)
    assert (margin.lower, margin.upper, margin.converged) == (0, np.inf, False)


def test_a_margin_of_zero_says_why():
    loop = rf.feedback(1, rf.Parameter("k", 1, percent=10) / (s + 1))
    assert "integrator outside the loop" in str(rf.deterministic_margin(loop / s, rf.PeakGain(2)))
    assert "overshoot is 100%" in str(rf.deterministic_margin(loop, rf.StepSpec(overshoot=1)))
    assert "peak gain 1 " in str(rf.deterministic_margin(loop, rf.PeakGain(0.5)))
    assert "the pole at 2 is not inside" in str(rf.real_stability_radius(1 / (s - 2)))


@pytest.mark.parametrize("others", [rf.Stable(), rf.H2Norm(10)])
def test_a_dynamic_block_brings_its_own_poles_to_any_model(others):
    gain = np.sqrt(rf.Parameter("k", 1, percent=20))
    loop = rf.feedback(gain * (1 + 0.3 * rf.DynamicBlock()) / (s + 1) ** 2)
    assert smallest(loop, rf.PolesIn(rf.HalfPlane(-0.1)) & others) == 0
