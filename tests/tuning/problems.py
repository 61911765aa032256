"""Designs to tune, which tests and benchmarks share."""

import control as ct
import numpy as np

import control_robfunc as rf

s = ct.tf("s")

#: The benchmark of Wie and Bernstein (1992): a start for eight gains, at a risk of 0.91.
TWO_MASSES_START = {
    "g": 2.13,
    "a": 0.145,
    "b": 0.98,
    "c": 3.43,
    "z1": 0.82,
    "w1": 1.59,
    "z2": 0.46,
    "w2": 2.24,
}
TWO_MASSES_BOUNDS = {name: (value / 4, 4 * value) for name, value in TWO_MASSES_START.items()}


def two_masses():
    """`build` and its spec: after a blow on mass 2, settle in 15 s with a force up to 1."""
    k = rf.Parameter("k", 1, bounds=(0.5, 2))
    m1, m2 = (rf.Parameter(name, 1, bounds=(0.5, 1.5)) for name in ("m1", "m2"))
    plant = rf.ss(
        [[0, 0, 1, 0], [0, 0, 0, 1], [-k / m1, k / m1, 0, 0], [k / m2, -k / m2, 0, 0]],
        [[0, 0], [0, 0], [0, 1 / m1], [1 / m2, 0]],
        [[0, 1, 0, 0], [0, 0, 0, 0], [0, 1, 0, 0]],
        [[0, 0], [0, 1], [0, 0]],
        inputs=["w", "force"],
        outputs=["y", "u", "measured"],
    )

    def build(g, a, b, c, z1, w1, z2, w2):
        den = np.polymul([1, 2 * z1 * w1, w1**2], [1, 2 * z2 * w2, w2**2])
        return plant.lft(ct.tf(g * np.poly([-a, b, -c]), den))

    settles = rf.ResponseBounds(-0.1, 0.1, response="impulse", start=15, output="y")
    return build, settles & rf.ResponseBounds(-1, 1, response="impulse", output="u")


PI_BOUNDS = {"kp": (0.1, 10), "ki": (0.1, 10)}


def pi_loop():
    """`build` and the specification for PI control of two uncertain lags."""
    k, tau = rf.Parameter("k", 1, percent=30), rf.Parameter("tau", 1, percent=30)
    plant = k / ((tau * s + 1) * (0.3 * s + 1))
    return lambda kp, ki: rf.feedback(plant * (kp + ki / s)), rf.StepSpec(
        overshoot=10, settling_time=2.5
    )


def cubic_lag(k):
    """It is stable while k g < 8, and g is normal with a deviation of 0.05 if so asked."""
    return rf.feedback(k * rf.Parameter("g", 1, spread=0.15) * ct.tf(1, [1, 3, 3, 1]))


PID_BOUNDS = {"kp": (0.05, 10), "ki": (0.01, 10), "kd": (0.01, 10)}


def weighted_pid():
    """`build`, and the worst weighted sensitivity |Wp S| / (1 - |Wi T|) in plain arithmetic."""

    def parts(x, kp, ki, kd):
        plant, controller = 1 / (x + 1) ** 3, kp + ki / x + kd * x / (0.05 * x + 1)
        return plant, controller, (x + 0.2) / (0.5 * x + 1), (x / 2 + 0.25) / (x + 1e-3)

    plant, _, wi, wp = parts(s, 1, 1, 1)
    uncertain = plant * (1 + wi * rf.DynamicBlock(name="unmodelled"))

    def build(kp, ki, kd):
        controller = ct.tf([0.05 * kp + kd, kp + 0.05 * ki, ki], [0.05, 1, 0])
        return wp * rf.feedback(1, uncertain * controller)

    def worst(kp, ki, kd):
        numerator = [0.05 * kp + kd, kp + 0.05 * ki, ki]
        poles = np.roots(np.polyadd(np.polymul([1, 3, 3, 1], [0.05, 1, 0]), numerator))
        g, c, wi, wp = parts(1j * np.geomspace(1e-4, 1e3, 3000), kp, ki, kd)
        room = 1 - abs(wi * g * c / (1 + g * c))
        if poles.real.max() >= 0 or room.min() <= 0:
            return 1e6
        return (abs(wp / (1 + g * c)) / room).max()

    return build, worst


#: Skogestad and Postlethwaite, Multivariable Feedback Control, section 8.11.3.
COLUMN_GAINS = np.array([[87.8, -86.4], [108.2, -109.6]])
COLUMN_BOUNDS = {"k1": (0.01, 10), "t1": (1, 300), "k2": (0.1, 100), "t2": (1, 300)}


def column():
    """The weighted sensitivity of the distillation column under any controller, and its SVD PI.

    Both weights are divided by `level`. So μ is the least level at which the gain stays below 1.
    """
    identity, (u, _, vt) = np.eye(2), np.linalg.svd(COLUMN_GAINS)
    valves = rf.append(rf.ComplexScalar(name="reflux"), rf.ComplexScalar(name="boilup"))
    plant, errors = rf.tf(1, [75, 1]) * COLUMN_GAINS, valves * ((s + 0.2) / (0.5 * s + 1))
    weight = 0.5 * (10 * s + 1) / (10 * s + 1e-5)

    def loop(control, level=1.0):
        gain = plant * (identity + errors / level) * control
        return rf.feedback(identity, gain) * (weight / level)

    def controller(k1, t1, k2, t2):
        gains = np.array([k1, k2])
        return ct.ss(0 * identity, u.T, vt.T * gains / [t1, t2], vt.T * gains @ u.T)

    return loop, controller
