"""Worst values, and the verification of the spacecraft."""

import time

import control as ct
import numpy as np

import control_robfunc as rf
from control_robfunc.sampling.intervals import binomial_interval
from examples import spacecraft
from tests.spacecraft import FAILURES

from .harness import Row, peak_megabytes, python, seconds

SPACECRAFT = """
from tests.benchmarks.bench_signoff import verified
print(*verified())
"""


def tutorial():
    """The loop of the tutorial and its requirements."""
    s = ct.tf("s")
    tolerances = {"J": (2e-4, 30), "b": (1e-4, 50), "K": (0.05, 10), "R": (1.2, 20)}
    tolerances |= {"L": (4e-3, 15), "lag": (8e-3, 40)}
    j, b, k, r, coil, lag = (rf.Parameter(n, x, percent=p) for n, (x, p) in tolerances.items())
    plant = rf.c2d(k / ((j * s + b) * (coil * s + r) + k**2) * rf.delay(lag, order=2), 0.005)
    loop = rf.feedback(plant * rf.AnalysisPoint("u") * ct.c2d(0.16 + 2.2 / s, 0.005, "tustin"))
    return loop, rf.LoopMargins(gain_db=6, phase_deg=45) & rf.ResponseBounds(0.95, 1.05, start=0.3)


def verified():
    """Seconds, megabytes, undecided cells, and intervals that miss those of the plain counts."""
    loops = {angle: spacecraft.loop(angle) for angle in spacecraft.ANGLES}
    began = time.perf_counter()
    report = rf.verify(loops, spacecraft.requirements(), risk=2e-3, rng=0)
    taken, apart = time.perf_counter() - began, 0
    for (angle, name), cell in report.items():
        low, high = binomial_interval(np.array(FAILURES[angle].get(name, 0)), 20_000, 0.999)
        apart += not (cell.risk.low <= high and low <= cell.risk.high)
    undecided = sum(cell.verdict == "undecided" for cell in report.values())
    return taken, peak_megabytes(), undecided, apart


def worse_than_samples():
    """How many of the spacecraft's worst values fall short of the worst of 100,000 samples."""
    loop, short = spacecraft.loop(0), 0
    first, *others = spacecraft.requirements().values()
    for spec in others:
        first &= spec
    table = rf.monte_carlo(loop, first, 100_000, rng=0)
    for metric, worst in rf.worst_case_metrics(loop, first).items():
        sign = 1 if worst.limit.lower is None else -1
        sampled = np.nan_to_num(sign * table.metrics[metric], nan=np.inf).max()
        short += sign * worst.value < sampled
    return short


def conditions(count):
    """The seconds that `count` conditions take, which repeat the same four."""
    _, spec = tutorial()
    loops = {k: tutorial()[0] for k in range(count)}
    return seconds(lambda: rf.verify(loops, spec, radius=0.6, rng=0), 1)


def false_passes(runs=2000):
    line = rf.Uncertainty([rf.RealScalar(name="x")])
    spec = rf.Indicator(lambda values: values["x"] < 1 - 2 * 0.021, vectorized=True)
    options = {"risk": 0.02, "confidence": 0.9, "time_limit": np.inf}
    return np.mean([rf.verify(line, spec, rng=seed, **options).passed for seed in range(runs)])


def run():
    loop, spec = tutorial()
    taken = seconds(lambda: rf.worst_case_metrics(loop, spec), 2)
    yield Row("worst_case_metrics, tutorial", taken, "s", at_most=2)
    yield Row(
        "spacecraft: worst values short of 100,000 samples", worse_than_samples(), "", at_most=0
    )
    (taken, megabytes, undecided, apart), _ = python(SPACECRAFT)
    yield Row("verify, spacecraft", taken, "s", at_most=60)
    yield Row("verify, spacecraft: memory", megabytes, "MB", at_most=500)
    yield Row("verify, spacecraft: undecided cells", undecided, "", at_most=1)
    yield Row("verify, spacecraft: intervals apart from the counts", apart, "", at_most=0)
    conditions(1)
    yield Row("verify: 100 conditions over 4", conditions(100) / conditions(4), "×", at_most=25)
    detail = "2,000 seeds at 90% confidence"
    yield Row(
        "verify: a risk 5% too high passes", 100 * false_passes(), "%", at_most=10, detail=detail
    )
