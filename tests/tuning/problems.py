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
