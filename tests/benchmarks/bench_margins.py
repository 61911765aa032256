"""The time and the gap of structured margins, and how closely a time limit is kept."""

import time
from functools import partial

import control as ct
import numpy as np

import control_robfunc as rf
from tests import physical, spacecraft
from tests.benchmarks.harness import Row, seconds
from tests.cases import PAPER, de_gaston_safonov, ones_matrix
from tests.worst_case import field_models, sampled_loops
from tests.worst_case.structured_cases import REFERENCE, random_system


def timed(system, spec=None, **options):
    start = time.perf_counter()
    margin = rf.deterministic_margin(system, spec, **options)
    return time.perf_counter() - start, margin


def closing_time(case, system, truth=None, known_to=0.0, **bound):
    """The time until the bounds are within 0.1%; infinite if they are not, or miss the truth."""
    elapsed, margin = timed(system)
    right = truth is None or margin.lower / (1 + known_to) <= truth <= margin.upper * (1 + known_to)
    elapsed = elapsed if margin.converged and right else np.inf
    return Row(f"margin to 0.1%, {case}", elapsed, "s", detail=str(margin), **bound)


def flexible(modes, blocks):
    """Lightly damped modes over three decades, in dense coordinates."""
    rng, a = np.random.default_rng(0), np.zeros((2 * modes, 2 * modes))
    for k, frequency in enumerate(np.geomspace(0.1, 100, modes)):
        a[2 * k : 2 * k + 2, 2 * k : 2 * k + 2] = frequency * np.array([[-0.01, 1], [-1, -0.01]])
    axes = np.linalg.qr(rng.standard_normal(a.shape))[0]
    b, c = rng.standard_normal((2, 2 * modes, len(blocks)))
    return rf.UncertainSystem(ct.ss(axes @ a @ axes.T, b, c.T, 0), blocks)


def through_a_hold():
    loops = {
        "the tutorial's loop": sampled_loops.motor(),
        "the same with an exact delay": sampled_loops.motor(None),
        "a buck converter": sampled_loops.buck(),
    }
    for case, loop in loops.items():
        for spec in rf.Stable(), rf.PeakGain(1.6), sampled_loops.CLASSICAL:
            elapsed, margin = timed(loop, spec, rtol=0.01)
            elapsed = elapsed if margin.converged else np.inf
            yield Row(
                f"margin to 1%, {case}, {spec!r}", elapsed, "s", at_most=30, detail=str(margin)
            )


def twenty_parameters():
    loop = spacecraft.loop(0, "tustin")
    for spec in rf.Stable(), rf.LoopMargins(disk=0.6, at="x"):
        margin = rf.deterministic_margin(loop, spec, time_limit=60)
        case = f"lower over upper bound in 60 s, spacecraft, {spec!r}"
        yield Row(case, margin.lower / margin.upper, "", at_least=0.5, detail=str(margin))
    yield Row("its upper bound for the disk margin", margin.upper, "", at_most=0.759)


def run():
    for build, _, _ in REFERENCE.values():
        rf.Stable().holds(build())  # Compiles the loops of the test of a failure.
    for case, (build, truth, known_to) in REFERENCE.items():
        yield closing_time(case, build(), truth, known_to, at_most=10)

    for case, model in physical.MODELS.items():
        yield closing_time(case, model.build(), model.smallest_failure_known, 1e-5, at_most=10)
    for case, build in field_models.MODELS.items():
        yield closing_time(case, build(), at_most=10)

    yield from through_a_hold()
    yield from twenty_parameters()

    truth = PAPER["ones_matrix"]["k_10"]["deterministic_margin"]
    elapsed, margin = timed(ones_matrix())
    excess = 100 * (margin.upper / truth - 1) if margin.lower <= truth <= margin.upper else np.inf
    detail = f"{margin} in {elapsed:.2f} s"
    yield Row("upper bound above the truth, 100 parameters", excess, "%", at_most=1, detail=detail)

    many_states = flexible(150, [rf.RealScalar(), rf.RealScalar(), rf.ComplexScalar()])
    yield closing_time("300 states, 3 blocks", many_states)
    euclidean = rf.UncertainSystem(de_gaston_safonov().lft_data()[0], [rf.RealVector(3)])
    yield closing_time("de Gaston–Safonov in the Euclidean norm", euclidean)

    dense = random_system(
        np.random.default_rng(0), [rf.RealScalar() for _ in range(100)], states=30
    )
    drive = physical.MODELS["flexible_drive"].build()
    slow = {"100 dense parameters": dense, "300 states": many_states, "flexible_drive": drive}
    for case, system in slow.items():
        runs = [(limit, *timed(system, rtol=1e-9, time_limit=limit)) for limit in (0.3, 0.7, 1.7)]
        overshoot = max(0, *(elapsed - limit for limit, elapsed, _ in runs))
        detail = f"after 1.7 s: {runs[-1][2]}"
        yield Row(f"time limit overshot, {case}", overshoot, "s", at_most=0.15, detail=detail)
        result = rf.robustness_function(system, samples=200, rng=0)
        yield Row(f"printing a result, {case}", seconds(partial(str, result), 1), "s", at_most=2)
