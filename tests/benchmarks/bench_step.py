"""StepSpec against loops of `control.step_info`, its slowest samples, and ResponseBounds."""

import warnings
from contextlib import suppress
from functools import partial

import control as ct
import numpy as np
import pytest

import control_robfunc as rf
from control_robfunc.screens.screen import Workload
from control_robfunc.specs.specification import bind
from control_robfunc.study.streams import radial_points
from control_robfunc.systems.system import as_model
from tests.benchmarks.harness import Row, in_turns, seconds
from tests.cases import PAPER, de_gaston_safonov, plant
from tests.lti.step_oracles import LIMIT_KEYS, resonances


def against_python_control(case, system, spec, radius, loops, target, **options):
    """The whole call for each evaluation, against closing and measuring each of `loops`."""

    def analyse():
        return rf.robustness_function(system, spec, radius, rng=0, progress=False, **options)

    evaluations = analyse().evaluations
    ours, theirs = in_turns([analyse, lambda: [ct.step_info(loop()) for loop in loops]], 5)
    ours, theirs = ours / evaluations, theirs / len(loops)
    detail = f"{ours * 1e6:.2f} µs against {theirs * 1e6:.0f} µs for an evaluation"
    return Row(case, theirs / ours, "×", at_least=target, detail=detail)


def paper_example():
    loops = []
    for d1, d2, d3 in np.random.default_rng(0).uniform(-1, 1, (40, 3)):
        poles = [0, -4 - 0.2 * d2, -6 - 0.3 * d3, -10]
        forward = ct.tf(800 * (1 + 0.1 * d1) * np.array([1, 2]), np.poly(poles))
        loops.append(partial(ct.feedback, forward))
    spec = rf.StepSpec(**PAPER["de_gaston_safonov"]["step_limits"])
    case = "StepSpec, de Gaston–Safonov, against feedback and step_info"
    return against_python_control(case, de_gaston_safonov(), spec, 3.0, loops, 1500)


def bounds_against_step_limits():
    """The corridor asks what the paper's limits do, with the rise counted from time 0."""
    system, step = de_gaston_safonov(), rf.StepSpec(**PAPER["de_gaston_safonov"]["step_limits"])
    settled = rf.ResponseBounds(0.98, 1.02, start=3.5)
    corridor = settled & rf.ResponseBounds(upper=1.7) & rf.ResponseBounds(0.9, start=0.35, end=0.35)
    cases = {"one band": settled, "touched at 0": rf.ResponseBounds(0, 1.7), "corridor": corridor}
    calls = [
        partial(rf.robustness_function, system, spec, 3.0, rng=0, progress=False)
        for spec in (step, *cases.values())
    ]
    counts = [call().evaluations for call in calls]
    theirs, *times = np.divide(in_turns(calls, 5), counts)
    for name, ours in zip(cases, times, strict=True):
        detail = f"{ours * 1e6:.2f} µs against {theirs * 1e6:.2f} µs for an evaluation"
        case = f"ResponseBounds, {name}, against StepSpec"
        yield Row(case, theirs / ours, "×", at_least=1, detail=detail)

    model, samples = as_model(system), 20_000
    batch = model.batch(radial_points(model.space, samples, 3.0, 0))
    for name, spec in (("StepSpec", step), ("ResponseBounds, corridor", corridor)):
        judge = bind(spec, model, Workload(3.0, samples))
        slack, verdict = in_turns([partial(judge.slack, batch), partial(judge.passes, batch)], 5)
        detail = f"{slack / samples * 1e6:.2f} µs"
        yield Row(f"{name}: cost of a slack", slack / verdict, "verdicts", at_most=5, detail=detail)


def engine_loop():
    """Integral control of the first output of the engine, with an uncertain actuator."""
    engine = plant("j100_engine")[0][0, 0]
    gain, lag = rf.Parameter("gain", 1, percent=30), rf.Parameter("lag", 0.1, percent=50)
    system = rf.feedback(engine * rf.tf([gain], [lag, 1, 0]))
    nominal = rf.step_info(system)
    spec = rf.StepSpec(
        rise_time=1.2 * nominal["RiseTime"],
        settling_time=1.5 * nominal["SettlingTime"],
        overshoot=nominal["Overshoot"] + 10,
    )
    closed = system.substitute(system.uncertainty.sample(20, rng=0))
    loops = [lambda loop=loop: loop for loop in closed]
    case = "StepSpec, loop around j100_engine, against step_info"
    return against_python_control(case, system, spec, 1.5, loops, 30, samples=3000)


def awkward_systems():
    s = ct.tf("s")
    for damping in 10.0 ** -np.arange(1, 13):
        yield ct.ss(1 / (s**2 + 2 * damping * s + 1)) * ct.ss(1 / (s + 1) ** 8)
        for frequencies in ([1, 2, 3, 4, 5], np.sqrt([1, 2, 3, 5, 7]), 1 + 1e-4 * np.arange(5)):
            yield resonances(frequencies, damping)
        yield resonances([1, 3], damping) * resonances([1, 3], damping) * resonances([9], 0.5)
    yield 1 / (s + 1) ** 10
    yield ct.tf(*ct.pade(1, 10))
    yield ct.zpk([], -np.geomspace(1e-4, 1e5, 10), 1e5)
    yield ct.tf(np.ones(10) / 10, [1] + [0] * 10, 1)


def slowest_sample():
    """Limits that are just met leave the most to search."""
    worst = 0.0
    for system in filter(rf.Stable().holds, awkward_systems()):
        with warnings.catch_warnings(action="ignore"):
            info = rf.step_info(system)
        spec = rf.StepSpec(**{name: info[key] * (1 + 1e-7) for name, key in LIMIT_KEYS.items()})
        worst = max(worst, seconds(partial(spec.holds, system), repeat=2))
    return Row("StepSpec, slowest sample with 10 states", 1e3 * worst, "ms", at_most=50)


def run():
    yield paper_example()
    yield from bounds_against_step_limits()
    yield slowest_sample()
    with suppress(pytest.skip.Exception):
        yield engine_loop()
