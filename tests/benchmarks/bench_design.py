"""Tuning for a figure and for the worst case, beside other ways to the same design."""

import time

import control as ct
import numpy as np
from scipy.optimize import differential_evolution
from scipy.special import ndtri

import control_robfunc as rf
from tests.tuning import problems

from .harness import Row

OMEGA = np.geomspace(1e-3, 100, 120)


def timed(function, *arguments, **options):
    began = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - began


def largest_gain(seed):
    options = {"goal": "risk", "risk": 1e-6, "distribution": "normal", "time_limit": 30}
    tuned, seconds = timed(
        rf.tune, problems.cubic_lag, {"k": (1, 10)}, maximize="k", rng=seed, **options
    )
    below = 100 * (1 - tuned.values["k"] / (8 / (1 - 0.05 * ndtri(1e-6))))
    detail = f"{seconds:.1f} s; verified: {tuned.after.passed}"
    return Row(f"largest gain at 1e-6, seed {seed}: below it", below, "%", 0, 2, detail)


def pid(seed):
    build, worst = problems.weighted_pid()
    limits = np.log([*problems.PID_BOUNDS.values()])
    best = differential_evolution(lambda x: worst(*np.exp(x)), limits, seed=0, tol=1e-4).fun
    options = {"goal": "worst_case", "minimize": "peak_gain", "time_limit": 30, "rng": seed}
    tuned, seconds = timed(rf.tune, build, problems.PID_BOUNDS, rf.PeakGain(10), **options)
    above = 100 * (worst(**tuned.values) / best - 1)
    return Row(f"PID, seed {seed}: above the optimum", above, "%", None, 2, f"{seconds:.1f} s")


def gridded_mu(controller):
    """The peak of μ's upper bound on a grid, with Osborne's scalings for its three blocks."""
    identity, x = np.eye(2), 1j * OMEGA[:, None, None]
    if (
        ct.feedback(
            ct.ss(-identity / 75, problems.COLUMN_GAINS / 75, identity, 0) * controller, identity
        )
        .poles()
        .real.max()
        >= 0
    ):
        return 1e3
    g, k = problems.COLUMN_GAINS / (75 * x + 1), np.moveaxis(controller(1j * OMEGA), -1, 0)
    wi, wp = (x + 0.2) / (0.5 * x + 1), 0.5 * (10 * x + 1) / (10 * x + 1e-5)
    sensitivity = np.linalg.inv(identity + g @ k)
    n = np.block(
        [
            [-wi * k @ sensitivity @ g, -wi * k @ sensitivity],
            [wp * sensitivity @ g, wp * sensitivity],
        ]
    )
    for own in [0, 1] * 6:
        others = np.arange(4) != own
        ratio = np.linalg.norm(n[:, others, own], axis=1) / np.linalg.norm(
            n[:, own, others], axis=1
        )
        n[:, own] *= np.sqrt(ratio)[:, None]
        n[:, :, own] /= np.sqrt(ratio)[:, None]
    return np.linalg.norm(n, 2, axis=(1, 2)).max()


def mixsyn():
    s, identity = ct.tf("s"), np.eye(2)
    plant = ct.ss(-identity / 75, problems.COLUMN_GAINS / 75, identity, 0 * identity)
    wi, wp = ct.ss((s + 0.2) / (0.5 * s + 1)), ct.ss((s / 2 + 0.05) / (s + 1e-4))
    effort = ct.ss([], [], [], 0.01 * identity)
    return ct.mixsyn(plant, ct.append(wp, wp), effort, ct.append(wi, wi))[0]


def column(seed):
    loop, controller = problems.column()

    def mu(control):
        return rf.mu_response(loop(control), OMEGA, performance=True).upper.max()

    synthesised, seconds = timed(mixsyn)
    yield Row("column: μ of mixsyn", first := mu(synthesised), "", detail=f"{seconds:.2f} s")
    limits = np.log([*problems.COLUMN_BOUNDS.values()])
    found, seconds = timed(
        differential_evolution, lambda x: gridded_mu(controller(*np.exp(x))), limits, seed=seed
    )
    second = mu(controller(*np.exp(found.x)))
    yield Row("column: μ of differential evolution", second, "", detail=f"{seconds:.1f} s")

    def build(level, **values):
        return loop(controller(**values), level)

    bounds = problems.COLUMN_BOUNDS | {"level": (0.5, 10)}
    options = {"goal": "worst_case", "minimize": "level", "rng": seed}
    tuned, seconds = timed(rf.tune, build, bounds, rf.PeakGain(1), **options)
    ours = mu(controller(*map(tuned.values.get, problems.COLUMN_BOUNDS)))
    yield Row("column: μ of tune", ours, "", at_most=min(first, second), detail=f"{seconds:.1f} s")


def run():
    yield from map(largest_gain, range(3))
    yield from map(pid, range(3))
    yield from column(0)
