"""Proved bounds on a risk: their time, their growth with the parameters, and their memory."""

import time

import control as ct
import numpy as np

import control_robfunc as rf
from tests.benchmarks.harness import Row, python
from tests.cases import de_gaston_safonov
from tests.worst_case.sampled_loops import CLASSICAL, motor
from tests.worst_case.structured_cases import ackermann_island

s = ct.tf("s")
#: The exact risks of the de Gaston–Safonov loop by radius, from quadrature of the Routh condition.
EXACT = {3.6: 7.680738368212276e-05, 4.5: 0.00817433857996265, 8: 0.10919089906368774}

ENDLESS = """
import control_robfunc as rf
from tests.benchmarks.harness import peak_megabytes
from tests.cases import de_gaston_safonov
bounds = rf.risk_bounds(de_gaston_safonov(), radius=8, rtol=1e-9, time_limit=240)
print(peak_megabytes(), bounds.boxes)
"""


def closing_time(case, system, spec=None, truth=None, at_most=10, **options):
    """The time until the bounds converge; infinite if they do not, or miss the truth."""
    start = time.perf_counter()
    bounds = rf.risk_bounds(system, spec, **options)
    elapsed = time.perf_counter() - start
    is_right = bounds.converged and (truth is None or bounds.low <= truth <= bounds.high)
    detail = f"{bounds.low:.4g} to {bounds.high:.4g}, {bounds.boxes:,} boxes"
    return Row(case, elapsed if is_right else np.inf, "s", at_most=at_most, detail=detail)


def chain(parameters):
    """An integrator and seven lags, with a gain margin of 1.2. The gain and some lags vary."""
    lags = [rf.Parameter(f"T{k}", 1, percent=30) if k < parameters else 1 for k in range(1, 8)]
    crossover = np.tan(np.pi / 14)
    open_loop = rf.Parameter("k", crossover * (1 + crossover**2) ** 3.5 / 1.2, percent=20) / s
    for lag in lags:
        open_loop = open_loop / (lag * s + 1)
    return rf.feedback(open_loop)


def targets():
    loop = de_gaston_safonov()
    rf.risk_bounds(loop, radius=8)  # It compiles.
    for radius, truth in EXACT.items():
        case = f"de Gaston–Safonov at radius {radius}, to 1%"
        yield closing_time(case, loop, truth=truth, radius=radius, rtol=0.01)
    yield closing_time("three normal parameters, to 10%", loop, radius=3, distribution="normal")
    yield closing_time("three parameters and a gain limit, to 10%", loop, rf.PeakGain(5), radius=2)
    island = np.pi * 0.1**2 / (2.2 * 1.7)
    yield closing_time("Ackermann's island, to 10%", ackermann_island(), truth=island)
    for law in None, "normal":
        sampled = rf.failure_probability(motor(), CLASSICAL, distribution=law, rtol=0.03, rng=0)
        bounds = rf.risk_bounds(motor(), CLASSICAL, distribution=law)
        case = f"tutorial, 6 dB and 45°, {law or 'uniform'}: upper bound over sampled risk in 60 s"
        detail = f"{bounds.low:.4g} to {bounds.high:.4g}, {bounds.boxes:,} boxes"
        yield Row(case, bounds.high / sampled.estimate, "×", at_most=3, detail=detail)


def growth():
    for parameters in range(2, 9):
        case = f"a chain of lags with {parameters} parameters, to 10%"
        yield closing_time(case, chain(parameters), at_most=None)


def run():
    yield from targets()
    yield from growth()
    (megabytes, boxes), _ = python(ENDLESS)
    yield Row(
        "memory after four minutes", megabytes, "MB", at_most=500, detail=f"{boxes:,.0f} boxes"
    )
