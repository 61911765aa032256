"""Two cores against one, start-up included, and the time to stop on Ctrl-C."""

import signal
import subprocess
import sys
import time
import warnings
from functools import partial

import numpy as np

import control_robfunc as rf
from tests import spacecraft
from tests.benchmarks.harness import Row, in_turns, seconds
from tests.cases import PAPER, de_gaston_safonov

ENDLESS = """
import signal
import control_robfunc as rf
from tests.cases import de_gaston_safonov

signal.signal(signal.SIGINT, signal.default_int_handler)
print(flush=True)
rf.robustness_function(de_gaston_safonov(), None, 8, samples=10**11, workers=2)
"""


def speed_up(case, system, spec, radii, wanted):
    """For a run that takes about `wanted` seconds on one core."""
    counts = {}

    def analyse(workers, samples):
        options = {"grid": np.geomspace(*radii, 100), "rng": 0, "progress": False}
        with warnings.catch_warnings(action="ignore"):  # Samples may fail at the first radius.
            result = rf.robustness_function(
                system, spec, samples=samples, workers=workers, **options
            )
        counts[workers] = result.successes.tolist()

    samples = 500
    while (taken := seconds(partial(analyse, 1, samples), 2)) < 0.5:
        samples *= 3
    samples = round(samples * wanted / taken)
    one, two = in_turns([partial(analyse, 1, samples), partial(analyse, 2, samples)], 2)
    if counts[1] != counts[2]:
        raise AssertionError(f"{case}: the counts depend on the workers")
    detail = f"{samples:,} directions, {one:.1f} s on one"
    return Row(f"Two cores, {case}", one / two, "×", at_least=1.7, detail=detail)


def stopping():
    command = [sys.executable, "-c", ENDLESS]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        process.stdout.readline()
        time.sleep(5)
        process.send_signal(signal.SIGINT)
        return Row("From Ctrl-C to exit, two cores", seconds(process.wait, 1), "s", at_most=2)


def threads():
    small, limits = de_gaston_safonov(), PAPER["de_gaston_safonov"]["step_limits"]
    yield speed_up("Stable, 4 states", small, rf.Stable(), (3, 8), 1.5)
    yield speed_up("StepSpec, 4 states", small, rf.StepSpec(**limits), (0.1, 1), 1.5)
    yield speed_up("PeakGain, 4 states", small, rf.PeakGain(3), (0.3, 3), 1.5)
    yield speed_up("Stable, spacecraft", spacecraft.loop(0), rf.Stable(), (0.3, 1), 1.5)


def run():
    yield from threads()
    callback = rf.Predicate(lambda sys: sys.poles().real.max() < 0)
    yield speed_up("Python callback", de_gaston_safonov(), callback, (3, 8), 30)
    yield stopping()
