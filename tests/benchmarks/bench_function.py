"""What `UncertainSystem.from_function` adds to the time spent in the user's function."""

import time

import control as ct
import numpy as np

import control_robfunc as rf
from tests.benchmarks.harness import Row

s = ct.tf("s")


def by_algebra(d1, d2, d3):
    plant = 800 * (1 + 0.1 * d1) / (s * (s + 4 + 0.2 * d2) * (s + 6 + 0.3 * d3))
    return ct.feedback(plant * (s + 2) / (s + 10))


def by_coefficients(d1, d2, d3):
    k, den = 800 * (1 + 0.1 * d1), np.poly([0, -4 - 0.2 * d2, -6 - 0.3 * d3, -10])
    return ct.feedback(ct.tf([k, 2 * k], den))


def by_matrices(d1, d2, d3):
    k, a, b = 800 * (1 + 0.1 * d1), 4 + 0.2 * d2, 6 + 0.3 * d3
    state = [[-10, 0, 0, -1], [-8 * k, -a, 0, -k], [0, 1, -b, 0], [0, 0, 1, 0]]
    return ct.ss(state, [[1], [k], [0], [0]], [[0, 0, 0, 1]], 0)


def overhead(build, samples):
    """The seconds inside `build` and outside it, and the number of calls, in one whole run."""
    spent = []

    def timed(d1, d2, d3):
        start = time.perf_counter()
        system = build(d1, d2, d3)
        spent.append(time.perf_counter() - start)
        return system

    system = rf.UncertainSystem.from_function(timed, [rf.RealScalar(name=f"d{k}") for k in "123"])
    for count in (10, samples):  # The first run loads the compiled code.
        spent.clear()
        start = time.perf_counter()
        rf.robustness_function(system, None, 8, min_radius=8 / np.e, samples=count, rng=0)
        total = time.perf_counter() - start
    return sum(spent), total - sum(spent), len(spent)


def run():
    for label, build, samples in [
        ("algebra in s", by_algebra, 738),
        ("one ct.tf and ct.feedback", by_coefficients, 3000),
        ("one ct.ss", by_matrices, 10000),
    ]:
        inside, outside, calls = overhead(build, samples)
        yield Row(
            f"from_function, de Gaston–Safonov by {label}: time added",
            100 * outside / inside,
            "%",
            at_most=20,
            detail=f"{1e6 * outside / calls:.1f} µs beside {1e6 * inside / calls:.0f} µs a sample",
        )
