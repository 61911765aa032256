"""A negative delay is a failure, whatever the poles of its approximation do."""

import control as ct
import numpy as np
import pytest

import control_robfunc as rf

s = ct.tf("s")
lag, speed = rf.Parameter("lag", 0.1, percent=50), rf.Parameter("speed", 1, percent=50)
gain = rf.Parameter("k", 0.5, percent=1)


def loop(time, k=0.5):
    return rf.feedback(rf.delay(time, order=1) * k / (s + 1))


@pytest.mark.parametrize(
    ("system", "spec"),
    [
        (lambda: rf.c2d(loop(lag), 0.5, "backward_diff"), rf.Stable()),
        (lambda: rf.c2d(loop(lag, gain), 0.5, "backward_diff"), rf.PeakGain(5)),
        (lambda: rf.c2d(loop(lag, np.sqrt(gain)), 0.5, "backward_diff"), rf.Stable()),
        (lambda: rf.c2d(loop(lag), 0.5, "tustin"), rf.PolesIn(rf.Disk(1.2))),
        (lambda: loop(1 / speed), rf.PolesIn(rf.HalfPlane(1))),
        (lambda: gain / (s + 1) + 0 * rf.delay(lag), rf.Stable()),
    ],
)
def test_no_proof_passes_the_size_at_which_a_delay_changes_sign(system, spec):
    system = system()
    margin = rf.deterministic_margin(system, spec, time_limit=300)
    assert 2 / 1.001 <= margin.lower <= 2 <= margin.upper <= 2.001
    assert not spec.holds(system, margin.values)
    assert "is negative" in margin.remark


@pytest.mark.parametrize("k", [0.5, np.sqrt(gain)])
def test_a_negative_delay_within_the_radius_has_no_finite_gain(k):
    worst = rf.worst_case_gain(rf.c2d(loop(lag, k), 0.5, "backward_diff"), radius=3)
    assert worst.value == worst.bound == np.inf


def test_the_gain_of_a_delay_whose_range_starts_at_zero():
    system = rf.feedback(1, rf.delay(rf.Parameter("lag", 0.1, percent=100)) * 2 / (s + 1))
    worst = rf.worst_case_gain(system, time_limit=300)
    longest = ct.feedback(1, ct.tf(*ct.pade(0.2, 3)) * 2 / (s + 1))
    assert worst.converged
    assert worst.value == pytest.approx(ct.linfnorm(longest)[0], 1e-5)
    assert 1 - 2e-6 < worst.radius < 1
    assert "is zero" in worst.remark
