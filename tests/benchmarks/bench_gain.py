"""PeakGain on the de Gaston–Safonov loop, against a loop of python-control calls."""

import control as ct
import numpy as np

import control_robfunc as rf
from tests.benchmarks.harness import Row, seconds
from tests.cases import de_gaston_safonov

LIMIT, RADIUS = 3.0, 3.0


def transfer_function(d1, d2, d3):
    poles = [0, -4 - 0.2 * d2, -6 - 0.3 * d3, -10]
    return ct.tf(800 * (1 + 0.1 * d1) * np.array([1, 2]), np.poly(poles))


def state_space(d1, d2, d3):
    k = 800 * (1 + 0.1 * d1)
    a = [[-10, 0, 0, 0], [-8 * k, -4 - 0.2 * d2, 0, 0], [0, 1, -6 - 0.3 * d3, 0], [0, 0, 1, 0]]
    return ct.ss(a, [[1], [k], [0], [0]], [[0, 0, 0, 1]], 0)


def python_control_seconds(build):
    deltas = np.random.default_rng(0).uniform(-RADIUS, RADIUS, (200, 3))

    def loop():
        return [ct.linfnorm(ct.feedback(build(*delta)))[0] <= LIMIT for delta in deltas]

    return seconds(loop, repeat=3) / len(deltas)


def run():
    system = de_gaston_safonov()

    def analyse():
        return rf.robustness_function(system, rf.PeakGain(LIMIT), RADIUS, rng=0, progress=False)

    evaluations = analyse().evaluations
    ours = seconds(analyse) / evaluations
    for form, build in (("tf", transfer_function), ("ss", state_space)):
        theirs = python_control_seconds(build)
        yield Row(
            f"PeakGain, de Gaston–Safonov, against {form}, feedback and linfnorm",
            theirs / ours,
            "×",
            at_least=200,
            detail=f"{ours * 1e6:.2f} µs against {theirs * 1e6:.0f} µs for an evaluation",
        )
