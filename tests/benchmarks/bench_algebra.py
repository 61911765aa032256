"""The time to close one plant with one controller after another, and the cost of a long sum."""

from itertools import count

import control as ct

import control_robfunc as rf
from tests.benchmarks.harness import Row, python, seconds

s = ct.tf("s")

LONG_SUM = """
import time
import control as ct
import control_robfunc as rf
from tests.benchmarks.harness import peak_megabytes

s, k, start = ct.tf("s"), rf.Parameter("k", 1, percent=10), time.perf_counter()
assert sum(k / (s + i) for i in range(1, 1001)).nstates == 1000
print(time.perf_counter() - start, peak_megabytes())
"""


def run():
    k = rf.Parameter("k", 1, bounds=(0.5, 2))
    m1, m2 = (rf.Parameter(name, 1, percent=50) for name in ("m1", "m2"))
    a = [[0, 0, 1, 0], [0, 0, 0, 1], [-k / m1, k / m1, 0, 0], [k / m2, -k / m2, 0, 0]]
    masses = rf.ss(a, [[0, 0], [0, 0], [0, 1 / m1], [1 / m2, 0]], [[0, 1, 0, 0]] * 2, 0)
    formula = k / (s**2 * (m1 * m2 * s**2 + k * (m1 + m2)))
    yield _row("two masses in state space", masses.lft, _fourth_order)
    yield _row("two masses as a formula", lambda c: rf.feedback(formula * c), _fourth_order)

    inertia, w = rf.Parameter("J", 1000, percent=10), rf.Parameter("w", 4, percent=15)
    lag = rf.delay(rf.Parameter("lag", 0.1, percent=40), order=2)
    plant = (1 / s**2 + 0.2 / (s**2 + 0.01 * w * s + w**2)) / inertia * lag
    yield _row(
        "a sampled, flexible plant with a delay",
        lambda c: rf.feedback(rf.c2d(plant, 0.1) * rf.AnalysisPoint("torque") * c),
        lambda x: ct.c2d(x * (30 + 250 * x * s) / (x * s / 2 + 1) ** 2, 0.1, "tustin"),
    )

    (elapsed, megabytes), _ = python(LONG_SUM)
    yield Row("A sum of 1,000 lags", megabytes, "MB", at_most=500, detail=f"{elapsed:.1f} s")


def _fourth_order(x):
    zeros = (s + 0.145 * x) * (s - 0.98) * (s + 3.43)
    return -2.13 * x * zeros / ((s**2 + 2.6 * s + 2.5 * x) * (s**2 + 2 * s + 5))


def _row(label, close, controller):
    """Each controller is used once, so that nothing of it is remembered."""
    controllers, used = [controller(1 + k / 100) for k in range(20)], count()
    time = seconds(lambda: close(controllers[next(used)]).nstates, repeat=len(controllers))
    return Row(f"Closing a loop with a new controller: {label}", 1e3 * time, "ms")
