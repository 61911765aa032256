"""Time responses and proofs with exact delays, and fitted weights."""

import time

import control as ct
import numpy as np

import control_robfunc as rf
from tests.benchmarks.bench_delays import exact, per_sample, process_loops
from tests.benchmarks.harness import Row
from tests.worst_case.delayed_loops import SPECS, DelayedLoop

s = ct.tf("s")
RANDOM_LOOPS = 40


def step_verdicts():
    for name, loop, _, _ in process_loops():
        info, rival = rf.step_info(loop), loop.pade(10).nominal
        spec = rf.StepSpec(overshoot=info["Overshoot"] + 30, settling_time=2 * info["SettlingTime"])
        times = np.linspace(0, 3 * info["SettlingTime"], 1000)
        ratio, detail = per_sample(
            loop, spec, 1000, lambda x=rival, t=times: ct.forced_response(x, t, 1), 1
        )
        yield Row(f"Step verdict, exact delay: {name}", ratio, "×", at_least=20, detail=detail)


def margins():
    gain, lag = rf.Parameter("k", 1, percent=20), rf.Parameter("t", 1, percent=30)
    model, pi, smoothing = 5.6 / (40.2 * s + 1), 0.574 * (1 + 1 / (40.1 * s)), 1 / (20 * s + 1)
    plant = rf.Parameter("k", 5.6, spread=0.6) / (rf.Parameter("tc", 40.2, spread=2.2) * s + 1)
    plant *= exact(rf.Parameter("t", 93.9, spread=6.1))
    predictor = rf.feedback(pi, model * (1 - smoothing * exact(93.9)))
    loops = {
        "integrator": rf.feedback(gain / s * exact(lag)),
        "Smith predictor": rf.feedback(plant * predictor, smoothing),
    }
    for name, loop in loops.items():
        rf.Stable().holds(loop)  # It loads the kernels.
        start = time.process_time()
        margin = rf.deterministic_margin(loop, rtol=0.01, time_limit=100)
        seconds = time.process_time() - start if margin.converged else np.inf
        yield Row(f"Margin to 1%: {name}", seconds, "s", at_most=10, detail=str(margin))


def soundness():
    wrong = converged = 0
    for seed in range(RANDOM_LOOPS):
        case, spec = DelayedLoop.drawn(seed), SPECS[seed % len(SPECS)]
        margin = rf.deterministic_margin(case.system(), spec, rtol=0.01)
        converged += margin.converged
        wrong += bool(margin.lower and case.failures_within(spec, margin.lower, 60))
    detail = f"{converged} of {RANDOM_LOOPS} margins closed to 1%"
    yield Row("Random loops that fail below their lower bound", wrong, "", at_most=0, detail=detail)


def weights():
    omega, nominal = np.geomspace(0.01, 100, 300), 1 / (s**2 + 0.2 * s + 1)
    plants = [w**2 / (s**2 + 0.2 * w * s + w**2) / (0.05 * s + 1) for w in np.linspace(0.9, 1.1, 7)]
    weight = rf.fit_weight([ct.frd(plant, omega) for plant in plants], nominal, order=3)
    envelope = np.abs([(plant / nominal)(1j * omega) - 1 for plant in plants]).max(axis=0)
    excess = 20 * np.log10(np.abs(weight(1j * omega)) / envelope)
    yield Row("Weight of order 3 above a shifted resonance", excess.mean(), "dB", at_most=1)


def run():
    for rows in (step_verdicts, margins, weights, soundness):
        yield from rows()
