"""Exact delays against a Nyquist count in NumPy, and measured data against python-control."""

import tracemalloc

import control as ct
import numpy as np

import control_robfunc as rf
from tests.benchmarks.harness import Row, in_turns

s = ct.tf("s")


def exact(time):
    return rf.delay(time, order=None)


def process_loops():
    """Closed loops, each with the rational part and the nominal delay of a like open loop."""
    k, lag = rf.Parameter("k", 1, percent=30), rf.Parameter("lag", 1, percent=30)
    slow = rf.Parameter("slow", 1, percent=20)
    yield "integrator", rf.feedback(k / s * exact(lag)), 1 / s, 1.0
    lags = 1
    for constant in (5, 3, 2, 1, 0.5, 0.2, 0.1):
        lags = lags / (constant * s + 1)
    pid = 0.9 * (1 + 1 / (18 * s) + 4 * s / (0.4 * s + 1))
    loop = rf.feedback(k / (10 * slow * s + 1) * lags * exact(8 * lag) * pid)
    yield "PID, ten states", loop, lags / (10 * s + 1) * pid, 8.0
    model, pi = 5.6 / (40.2 * s + 1), 0.574 * (1 + 1 / (40.1 * s))
    predictor = rf.feedback(pi, model * (1 - exact(93.9) / (20 * s + 1)))
    plant = 5.6 * k / (40.2 * slow * s + 1) * exact(93.9 * lag)
    yield "Smith predictor", rf.feedback(plant * predictor, 1 / (20 * s + 1)), model * pi, 93.9


def nyquist_counts(response, frequencies, gains, times):
    """Only the gain and the delay vary, so the rational part is worked out once for all samples."""
    differences = 1 + gains[:, None] * response * np.exp(-1j * times[:, None] * frequencies)
    phases = np.unwrap(np.angle(differences), axis=1)
    return np.rint((phases[:, -1] - phases[:, 0]) / np.pi)


def motion_stage(points):
    frequencies = np.logspace(0, 4, points)
    plant = 1 / s**2 * (s**2 + 16 * s + 400**2) / (s**2 + 20 * s + 500**2) * 1.5625
    noise = np.random.default_rng(0).normal(0, 0.01, (2, points))
    values = plant(1j * frequencies) * np.exp(-5e-4j * frequencies) * (1 + noise[0] + 1j * noise[1])
    notch = (s**2 + 50 * s + 500**2) / (s**2 + 700 * s + 500**2)
    controller = 1200 * (1 + 10 / s) * (s / 20 + 1) / (s / 180 + 1) * notch
    return ct.frd(values, frequencies), controller


def per_sample(system, spec, samples, rival, rival_samples):
    def analyse():
        return rf.robustness_function(system, spec, 2.0, samples=samples, rng=0, progress=False)

    evaluations = analyse().evaluations
    ours, theirs = in_turns([analyse, rival], 3)
    ours, theirs = ours / evaluations, theirs / rival_samples
    return theirs / ours, f"{ours * 1e6:.3g} µs against {theirs * 1e6:.0f} µs for a sample"


def run():
    gains, times = np.random.default_rng(0).uniform(0.7, 1.3, (2, 200))
    for name, loop, rational, time in process_loops():
        frequencies = np.logspace(-2, 2, 1000) / time
        given = rational(1j * frequencies), frequencies, gains, time * times
        ratio, detail = per_sample(
            loop, rf.Stable(), 20_000, lambda x=given: nyquist_counts(*x), 200
        )
        yield Row(f"Stable, exact delay: {name}", ratio, "×", at_least=10, detail=detail)

    data, controller = motion_stage(1000)
    gain = rf.Parameter("gain", 1, percent=20)
    loop = rf.feedback(gain * rf.measured(data) * rf.AnalysisPoint("u") * controller)
    spec, open_loops = (
        rf.LoopMargins(gain_db=6, phase_deg=30),
        [k * data * controller for k in gains[:5]],
    )
    ratio, detail = per_sample(
        loop, spec, 500, lambda: list(map(ct.stability_margins, open_loops)), 5
    )
    yield Row(
        "Stability and margins, 1,000 measured points", ratio, "×", at_least=50, detail=detail
    )

    peaks = []
    for samples in (500, 5000):
        tracemalloc.start()
        spec.holds(loop, {"gain": np.linspace(0.8, 1.2, samples)})
        peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
        tracemalloc.stop()
    detail = f"{peaks[0]:.1f} MB for 500 samples, {peaks[1]:.1f} MB for 5,000"
    yield Row(
        "Memory of a batch ten times as long", peaks[1] / peaks[0], "×", at_most=1.5, detail=detail
    )
