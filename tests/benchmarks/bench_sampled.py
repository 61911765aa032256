"""Models with a hold, a delay or a function of parameters, each for the whole call."""

import control as ct
import numpy as np
import scipy.linalg

import control_robfunc as rf
from tests import designs
from tests.benchmarks.harness import Row, in_turns, python

s = ct.tf("s")
#: The samples that SciPy and NumPy are timed on.
PLAIN = 2000
MEMORY = """
import sys
import control_robfunc as rf
from tests import designs
from tests.benchmarks.harness import peak_megabytes
rf.robustness_function(designs.satellite(), None, 2, min_radius=1, samples=int(sys.argv[1]), rng=0)
print(peak_megabytes())
"""


def run():
    yield satellite()
    yield from against_rational()
    yield rebuilding()
    (small,), (large,) = (python(MEMORY, samples)[0] for samples in (30_000, 300_000))
    detail = f"{small:.0f} and {large:.0f} MB"
    yield Row(
        "satellite, peak memory at 10 times the samples", large / small, "×", None, 1.2, detail
    )


def satellite():
    """The rival is handed its matrices, and only exponentiates them and finds the poles."""
    plant, loop, counts = designs.satellite_plant(), designs.satellite(), []
    values = loop.uncertainty.sample(PLAIN, 2, rng=0)
    held = np.array([np.block([[x.A, x.B], [0 * x.C, 0 * x.D]]) for x in plant.substitute(values)])
    held, closed = held * designs.PERIOD, np.array([x.A for x in loop.substitute(values)])

    def ours():
        counts.append(rf.robustness_function(loop, None, 2, min_radius=2 / np.e, rng=0).evaluations)

    own, rival = in_turns([ours, lambda: (scipy.linalg.expm(held), np.linalg.eigvals(closed))], 4)
    own, rival = 1e6 * own / counts[0], 1e6 * rival / PLAIN
    detail = f"{own:.1f} against {rival:.0f} µs a sample"
    return Row(
        "satellite Stable against batched expm and eigvals", rival / own, "×", 5, None, detail
    )


def against_rational():
    """Each pair has the same states, and about the same share of failures."""
    k, a = rf.Parameter("k", 800, percent=10), rf.Parameter("a", 4, spread=0.2)
    b, angle = rf.Parameter("b", 6, spread=0.3), rf.Parameter("b", 0.5, spread=0.1)
    square, lag = rf.Parameter("a", 16, spread=1.6), rf.Parameter("lag", 0.01, percent=10)
    x = lag * s

    def loop(a, b, delay=1):
        return rf.feedback(k / (s * (s + a) * (s + b)) * (s + 2) / (s + 10) * delay)

    pairs = {
        "sqrt": (loop(np.sqrt(square), b), loop(a, b)),
        "sqrt and cos": (loop(np.sqrt(square), 6.84 * np.cos(angle)), loop(a, b)),
        "delay": (
            loop(a, b, rf.delay(lag, order=2)),
            loop(a, b, (x**2 - 6 * x + 12) / (x**2 + 6 * x + 12)),
        ),
    }
    for name, pair in pairs.items():
        calls = [
            lambda system=system: rf.robustness_function(
                system, None, 6, min_radius=2, samples=500_000, rng=0
            )
            for system in pair
        ]
        own, rational = in_turns(calls, 5)
        yield Row(
            f"de Gaston–Safonov with {name}, against rational", own / rational, "×", None, 1.5
        )


def rebuilding():
    plant, controller = designs.satellite_plant(), designs.satellite_controller()

    def build():
        return rf.feedback(
            rf.c2d(plant, designs.PERIOD) * rf.AnalysisPoint("u") * controller
        ).nstates

    return Row("satellite, closing a new controller", 1e3 * in_turns([build], 5)[0], "ms")
