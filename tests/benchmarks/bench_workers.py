"""Two cores against one, start-up included, and the time to stop on Ctrl-C."""

import signal
import subprocess
import sys
import time
from functools import partial

import control_robfunc as rf
from tests.benchmarks.harness import Row, in_turns, seconds
from tests.cases import de_gaston_safonov

ENDLESS = """
import signal
import control_robfunc as rf
from tests.cases import de_gaston_safonov

signal.signal(signal.SIGINT, signal.default_int_handler)
print(flush=True)
rf.robustness_function(de_gaston_safonov(), None, 8, samples=10**11, workers=2)
"""


def speed_up(case, spec, samples):
    def analyse(workers, samples=samples):
        options = {"min_radius": 3, "samples": samples, "rng": 0, "progress": False}
        return rf.robustness_function(de_gaston_safonov(), spec, 8, workers=workers, **options)

    analyse(1, 10)
    one, two = in_turns([partial(analyse, 1), partial(analyse, 2)], 2)
    detail = f"{samples:,} directions, {one:.0f} s on one"
    return Row(f"Two cores, {case}", one / two, "×", at_least=1.7, detail=detail)


def stopping():
    command = [sys.executable, "-c", ENDLESS]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        process.stdout.readline()
        time.sleep(5)
        process.send_signal(signal.SIGINT)
        return Row("From Ctrl-C to exit, two cores", seconds(process.wait, 1), "s", at_most=2)


def run():
    callback = rf.Predicate(lambda sys: sys.poles().real.max() < 0)
    for label, factor in ("short", 1), ("long", 4):
        yield speed_up(f"compiled path, {label} run", rf.Stable(), 60_000_000 * factor)
        yield speed_up(f"Python callback, {label} run", callback, 80_000 * factor)
    yield stopping()
