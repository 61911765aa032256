"""PeakGain on the de Gaston–Safonov loop, against a loop of python-control calls."""

import control as ct
import numpy as np

import control_robfunc as rf
from tests.benchmarks.harness import Row, seconds
from tests.cases import de_gaston_safonov

LIMIT, RADIUS = 3.0, 3.0


def python_control_loop(deltas):
    verdicts = []
    for d1, d2, d3 in deltas:
        poles = [0, -4 - 0.2 * d2, -6 - 0.3 * d3, -10]
        loop = ct.tf(800 * (1 + 0.1 * d1) * np.array([1, 2]), np.poly(poles))
        verdicts.append(ct.linfnorm(ct.feedback(loop))[0] <= LIMIT)
    return verdicts


def run():
    system = de_gaston_safonov()

    def analyse():
        return rf.robustness_function(system, rf.PeakGain(LIMIT), RADIUS, rng=0, progress=False)

    evaluations = analyse().evaluations
    ours = seconds(analyse) / evaluations
    deltas = np.random.default_rng(0).uniform(-RADIUS, RADIUS, (200, 3))
    theirs = seconds(lambda: python_control_loop(deltas), repeat=3) / len(deltas)
    yield Row(
        "PeakGain, de Gaston–Safonov, against feedback and linfnorm",
        theirs / ours,
        "×",
        at_least=200,
        detail=f"{ours * 1e6:.2f} µs against {theirs * 1e6:.0f} µs for an evaluation",
    )
