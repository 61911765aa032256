"""`tune` against a dense grid, and against differential evolution over a NumPy Monte Carlo."""

import itertools
import time

import numpy as np
from scipy.optimize import differential_evolution

import control_robfunc as rf
from tests.benchmarks.harness import Row, seconds
from tests.tuning.problems import (
    PI_BOUNDS,
    TWO_MASSES_BOUNDS,
    TWO_MASSES_START,
    pi_loop,
    two_masses,
)

#: It takes a quarter of an hour, so it runs only when it is named.
ON_REQUEST = True
TARGET = 0.335


def timed(function, *arguments, **options):
    start = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - start


def true_risk(system, spec, samples=200_000):
    """In the box as modelled, to a standard error of 0.001."""
    rng = np.random.default_rng(99)
    values = {b.name: rng.uniform(*b.bounds, samples) for b in system.uncertainty.blocks}
    return 1 - spec.holds(system, values).mean()


def numpy_risk(gains, k, m1, m2, times=np.arange(0, 60, 0.1)):  # noqa: B008
    """A user's own judge of the two masses: batched eigenvectors, and a grid of times."""
    g, a, b, c, z1, w1, z2, w2 = gains
    den = np.polymul([1, 2 * z1 * w1, w1**2], [1, 2 * z2 * w2, w2**2])
    force = np.r_[np.zeros(4), g * np.poly([-a, b, -c])]
    m = np.zeros((k.size, 8, 8))
    m[:, [0, 1, 4, 5, 6, 7], [2, 3, 1, 4, 5, 6]] = 1
    m[:, 4, 4:] = -den[1:]
    m[:, 2] = force / m1[:, None]
    m[:, 2, 0], m[:, 2, 1], m[:, 3, 0], m[:, 3, 1] = -k / m1, k / m1, k / m2, -k / m2
    poles, vectors = np.linalg.eig(m)
    stable = (poles.real < 0).all(axis=1)
    if not stable.any():
        return 1 + poles.real.max(axis=1).mean()
    poles, vectors = poles[stable], vectors[stable]
    weights = np.linalg.inv(vectors)[:, :, 3] / m2[stable, None]
    outputs = np.array([np.eye(8)[1], force]) @ vectors * weights[:, None]
    y, u = np.abs((outputs @ np.exp(poles[:, :, None] * times)).real).transpose(1, 0, 2)
    return 1 - ((y[:, times >= 15].max(axis=1) <= 0.1) & (u.max(axis=1) <= 1)).sum() / k.size


def evolution(limit):
    """The time and the best gains after each generation of SciPy's optimiser."""
    samples = np.random.default_rng(0).uniform(0.5, [[2], [1.5], [1.5]], (3, 500))
    start, history = time.perf_counter(), []

    def record(intermediate_result):
        history.append((time.perf_counter() - start, np.exp(intermediate_result.x)))
        return history[-1][0] > limit

    differential_evolution(
        lambda x: numpy_risk(np.exp(x), *samples),
        np.log(list(TWO_MASSES_BOUNDS.values())),
        x0=np.log(list(TWO_MASSES_START.values())),
        popsize=5,
        polish=False,
        seed=0,
        callback=record,
    )
    return history


def against_evolution():
    """The ratios of the first times at which each reaches a risk, judged on the same samples."""
    build, spec = two_masses()
    theirs = [(took, true_risk(build(*gains), spec, 50_000)) for took, gains in evolution(120)]
    options, ours = {"start": TWO_MASSES_START, "goal": "risk", "rng": 0, "progress": False}, []
    for limit in (2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64):
        tuned, took = timed(rf.tune, build, TWO_MASSES_BOUNDS, spec, time_limit=limit, **options)
        ours.append((took, true_risk(tuned.system, spec, 50_000)))
    for level in (0.4, 0.35, TARGET):
        rival, own = (
            min((took for took, risk in history if risk <= level), default=np.inf)
            for history in (theirs, ours)
        )
        case = f"tune, two masses: to a risk of {level}, against differential evolution"
        yield Row(case, rival / own, "×", detail=f"{own:.1f} s against {rival:.1f} s")


def masses():
    build, spec = two_masses()
    options = {"start": TWO_MASSES_START, "goal": "risk", "progress": False}
    rf.tune(build, TWO_MASSES_BOUNDS, spec, time_limit=2, **options)
    yield Row(
        "Building one candidate, two masses",
        1e3 * seconds(lambda: build(**TWO_MASSES_START).nstates),
        "ms",
    )
    risks = []
    for seed in range(5):
        tuned, took = timed(
            rf.tune, build, TWO_MASSES_BOUNDS, spec, time_limit=120, rng=seed, **options
        )
        risks.append(true_risk(tuned.system, spec, 100_000))
        yield Row(
            f"tune, two masses, seed {seed}: risk",
            risks[-1],
            "",
            detail=f"{took:.0f} s, {tuned.candidates} designs",
        )
    yield Row(
        f"tune, two masses: seeds of 5 at {TARGET} or less",
        sum(risk <= TARGET for risk in risks),
        "",
        at_least=4,
    )


def pi_control():
    build, spec = pi_loop()

    def margin(kp, ki, samples):
        system = build(kp, ki)
        if not spec.holds(system):
            return 0
        result = rf.robustness_function(system, spec, 1, samples=samples, rng=1, progress=False)
        return np.interp(0.05, 1 - result.robustness(), result.radius)

    # A coarse grid over the bounds, and then one of 1.5% steps around its best point.
    axis = np.geomspace(0.1, 10, 41)
    centre = max(itertools.product(axis, axis), key=lambda gains: margin(*gains, 1000))
    fine = itertools.product(*(x * np.geomspace(0.87, 1.15, 19) for x in centre))
    best = margin(*max(fine, key=lambda gains: margin(*gains, 5000)), 100_000)
    runs = [timed(rf.tune, build, PI_BOUNDS, spec, rng=seed, progress=False) for seed in range(5)]
    worst = min(margin(**tuned.values, samples=100_000) for tuned, _ in runs)
    times = sorted(took for _, took in runs)
    detail = ", ".join(f"{took:.1f}" for took in times)
    yield Row("tune, PI loop: slowest of 5 seeds", times[-1], "s", at_most=10, detail=detail)
    detail = f"{worst:.4f} against {best:.4f}"
    yield Row(
        "tune, PI loop: worst of 5 below a dense grid",
        100 * (1 - worst / best),
        "%",
        at_most=2,
        detail=detail,
    )


def run():
    yield from pi_control()
    yield from masses()
    yield from against_evolution()
