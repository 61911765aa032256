"""Exact delays behind a hold, against step responses of the continuous parts."""

import control as ct
import numpy as np
import pytest
from scipy.linalg import expm

import control_robfunc as rf

P, s, H = rf.Parameter, ct.tf("s"), 0.1
SERVO = 1.5 / (s * (s + 1))


def exact(time):
    return rf.delay(time, order=None)


def delayed_steps(terms, count=25):
    """The step response of the sum of G(s) exp(-s time), at the sampling instants."""
    total = np.zeros(count)
    for system, time in terms:
        system = ct.ss(ct.tf(1, 1) * system)
        n = system.nstates
        block = np.block([[system.A, system.B], [np.zeros((1, n + 1))]])
        for k, t in enumerate(H * np.arange(count) - time):
            if t > -1e-12:
                total[k] += (system.C @ expm(block * t)[:n, n:] + system.D).item()
    return total


def steps(system, count=25):
    """The same of a discrete system, by instant, output and input."""
    x, found = np.zeros(system.B.shape), []
    for _ in range(count):
        found.append(system.C @ x + system.D)
        x = system.A @ x + system.B
    return np.array(found)


def assert_steps(sample, terms, output=0, input=0):
    np.testing.assert_allclose(steps(sample)[:, output, input], delayed_steps(terms), atol=1e-11)


# The spectral radius, gain margin and phase margin, from the closed form of the sampled plant.
@pytest.mark.parametrize(
    ("time", "radius", "gain_db", "phase_deg"),
    [
        (0.03, 0.9571754419498805, 18.564578006808148, 39.126405724480385),
        (0.25, 0.9741952608157795, 7.344419802222319, 26.024067376746128),
        (0.5, 0.9908182263641996, 2.3566138583463925, 11.13484335603814),
    ],
)
@pytest.mark.parametrize("range_", [None, (0, 0.5), (0.05, 0.15)])
def test_a_servo(time, radius, gain_db, phase_deg, range_):
    lag, values = (P("lag", 0.1, bounds=range_), {"lag": time}) if range_ else (time, {})
    loop = rf.feedback(rf.c2d(SERVO * exact(lag), H) * rf.AnalysisPoint("u"))
    assert np.abs(loop.poles(values)).max() == pytest.approx(radius, rel=1e-12)
    found = rf.LoopMargins(gain_db=1, phase_deg=1).evaluate(loop, values)
    assert (found["gain_db"], found["phase_deg"]) == pytest.approx((gain_db, phase_deg), rel=1e-7)


@pytest.mark.parametrize(("time", "states"), [(0.03, 3), (0.3, 5), (0.31, 6)])
def test_a_certain_delay_takes_a_state_for_each_period_and_stays_rational(time, states):
    plant = rf.c2d(P("k", 1, percent=10) * SERVO * exact(time), H)
    assert plant.nstates == states
    assert_steps(plant.substitute({"k": 1.1}), [(1.1 * SERVO, time)])


A, T1, T2 = P("a", 2, percent=50), P("t1", 0.15, spread=0.15), P("t2", 0.2, spread=0.1)
FIRST, SECOND = ct.ss((s + 3) / (s - 0.5)), ct.ss(2 / (s**2 + s + 9))
TIMES = [(0.15, 0.2), (0, 0.1), (0.3, 0.3), (0.27, 0.12), (0.04, 0.33), (0.93, 0.61)]


def diagrams(lag, d1, d2, t1=0, t2=0):
    """Pairs of a system with the delays d1 and d2, and the terms of its transfer function."""
    return [
        (d1, [(1, t1)]),
        (d1 * lag + 2 * d2, [(lag, t1), (2, t2)]),
        (rf.series(rf.ss(FIRST), d1, rf.ss(lag), d2), [(FIRST * lag, t1 + t2)]),
        (
            rf.ss(SECOND) * rf.ss(rf.parallel(d1, -3 * d2, 1) * rf.ss(lag)),
            [(SECOND * lag, t1), (-3 * SECOND * lag, t2), (SECOND * lag, 0)],
        ),
    ]


@pytest.mark.parametrize("case", range(4))
def test_delays_anywhere_off_a_loop_also_beyond_their_range(case):
    plant = rf.c2d(diagrams(1 / (s + A), exact(T1), exact(T2))[case][0] + 0 * (A + T1 + T2), H)
    t1, t2 = np.transpose(TIMES)
    samples = plant.substitute({"a": 2.5, "t1": t1, "t2": t2})
    for sample, times in zip(samples, TIMES, strict=True):
        assert_steps(sample, diagrams(ct.ss(1 / (s + 2.5)), 1, 1, *times)[case][1])


@pytest.mark.slow
def test_delays_between_actuators_and_sensors_repeat_no_pole():
    lag = rf.ss(-A, 1, 1, 0)
    middle = rf.append(exact(T1), exact(T2), 1, exact(0.45))
    mixing = np.array([[1, 2, 0, 0], [0, 0, 3, 4]]) * middle * np.vstack([np.eye(2)] * 2)
    plant = rf.c2d(rf.append(SECOND, 1 / s) * mixing * rf.append(FIRST, lag), H)
    for t1, t2 in TIMES:
        values = {"a": 1, "t1": t1, "t2": t2}
        for sample in plant.substitute(values), plant.fix(t1=t1).substitute({"a": 1, "t2": t2}):
            assert_steps(sample, [(SECOND * FIRST, t1)], 0, 0)
            assert_steps(sample, [(2 * SECOND / (s + 1), t2)], 0, 1)
            assert_steps(sample, [(3 / s * FIRST, 0)], 1, 0)
            assert_steps(sample, [(4 / s / (s + 1), 0.45)], 1, 1)
            poles = np.sort_complex(sample.poles()[np.abs(sample.poles()) > 0.5])
            wanted = np.sort_complex(np.exp(H * np.r_[SECOND.poles(), 0, 0.5, -1]))
            np.testing.assert_allclose(poles, wanted, atol=1e-10)


def test_two_sensors_of_one_state_with_different_delays():
    plant = rf.c2d(rf.append(exact(T1), exact(T2)) * rf.ss(0.5, 1, [[1], [2]], 0), H)
    for t1, t2 in TIMES:
        sample = plant.substitute({"t1": t1, "t2": t2})
        assert_steps(sample, [(1 / (s - 0.5), t1)], 0)
        assert_steps(sample, [(2 / (s - 0.5), t2)], 1)
        assert (np.abs(sample.poles()) > 0.5).sum() == 1


def test_a_dynamic_block_beside_the_delay():
    plant = rf.c2d(SECOND * (1 + rf.DynamicBlock(name="d")) * exact(T1), H)
    error = 0.3 * s / (s + 4)
    for time in (0.12, 0.77):
        assert_steps(plant.substitute({"d": error, "t1": time}), [(SECOND * (1 + error), time)])
        assert_steps(plant.fix(d=error).substitute({"t1": time}), [(SECOND * (1 + error), time)])


@pytest.mark.slow
def test_analyses_go_beyond_the_modelled_range():
    loop = rf.feedback(rf.c2d(SERVO * exact(np.maximum(P("lag", 0.2, spread=0.1), 0)), H))
    # The phase margin of the servo with no delay, in seconds; it is exact to about H² / 12.
    critical = 0.6569577166617494 + 0.03
    assert rf.Stable().holds(loop, {"lag": [critical - 1e-3, critical + 1e-3]}).tolist() == [1, 0]
    risk = rf.failure_probability(loop, rf.Stable(), radius=6, confidence=0.999, rng=0)
    assert risk.low < (0.8 - critical) / 1.2 < risk.high
    assert risk.converged


def test_what_has_no_finite_form_is_refused():
    with pytest.raises(ValueError, match=r"delay of 0\.3 is inside a continuous loop.*pade"):
        rf.c2d(rf.feedback(SERVO * exact(0.3)), H)
    with pytest.raises(ValueError, match="any method but 'zoh'"):
        rf.c2d(SERVO * exact(0.3), H, "tustin")
    with pytest.raises(ValueError, match="the delays take 1,000,000 states"):
        rf.c2d(SERVO * exact(1e5), H)
    plant = rf.c2d(SERVO * exact(T1), H)
    with pytest.raises(ValueError, match="delay of 't1' is negative"):
        plant.substitute({"t1": -0.01})
    with pytest.raises(ValueError, match="more than 1,024 periods"):
        plant.substitute({"t1": 1e9})
