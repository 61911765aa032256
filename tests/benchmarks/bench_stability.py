"""The stability test on the paper's examples: speed, memory and scaling."""

import math
import sys

import control as ct
import numpy as np

import control_robfunc as rf
from tests.benchmarks.harness import Row, in_turns, python, seconds
from tests.cases import de_gaston_safonov, ones_matrix, qiu

LARGEST_RUN = 3_800_452

MEASURE_A_RUN = """
import math, sys, time
import control_robfunc as rf
from tests.benchmarks.harness import peak_megabytes
from tests.cases import ones_matrix

def run(samples):
    start = time.perf_counter()
    rf.robustness_function(system, None, 0.025, min_radius=0.025 / math.e, samples=samples, rng=0)
    return time.perf_counter() - start

before, system = peak_megabytes(), ones_matrix()
run(10)
print(run(int(sys.argv[1])), peak_megabytes() - before)
"""


def sampled_deltas(system, n, radius):
    """Matrices Δ of radial samples, for scalars on the diagonal or one full block."""
    values = list(system.uncertainty.sample(n, radius, rng=0).values())
    return values[0] if values[0].ndim == 3 else np.transpose(values)[:, None, :]


def speed(case, system, radius, target):
    def analyse():
        return rf.robustness_function(system, None, radius, min_radius=radius / math.e, rng=0)

    evaluations = analyse().evaluations
    m, _ = system.lft_data()
    deltas = sampled_deltas(system, evaluations, radius)
    k = deltas.shape[-1]
    b, c = m.B[:, :k], m.C[:k]
    stack = m.A + (b * deltas if deltas.shape[1] == 1 else b @ deltas) @ c
    *tries, baseline = in_turns([analyse] * 3 + [lambda: np.linalg.eigvals(stack)], 5)
    ours = min(tries)
    detail = f"{ours / evaluations * 1e9:.0f} ns against {baseline / evaluations * 1e9:.0f} ns"
    yield Row(f"{case}, against eigvals", baseline / ours, "×", at_least=target, detail=detail)

    if not np.iscomplexobj(deltas):  # python-control would drop the imaginary parts.
        core = ct.ss(m.A, b, c, 0)
        gains = [np.diag(delta[0]) if len(delta) == 1 else delta for delta in deltas[:200]]
        loop = seconds(lambda: [ct.feedback(core, gain, 1).poles() for gain in gains], 3) / 200
        detail = f"{loop * 1e6:.0f} µs a sample in the loop"
        yield Row(f"{case}, against python-control", loop * evaluations / ours, "×", detail=detail)


def scaling():
    runs = [
        [python(MEASURE_A_RUN, samples)[0] for samples in (LARGEST_RUN // 10, LARGEST_RUN)]
        for _ in range(2)
    ]
    (short_time, short_memory), (time, memory) = np.min(runs, axis=0)
    case = f"N = {LARGEST_RUN:,}, d = 100"
    yield Row(f"{case}: memory above the imports", memory, "MB", at_most=200)
    yield Row(
        f"{case}: time over that of N/10",
        time / short_time,
        "×",
        at_most=11,
        detail=f"{time:.1f} s",
    )
    yield Row(f"{case}: memory over that of N/10", memory / short_memory, "×", at_most=1.02)


def speeds():
    yield from speed("de Gaston–Safonov", de_gaston_safonov(), 8, 15)
    yield from speed("Qiu 2, real", rf.UncertainSystem(qiu(), [rf.RealBlock(2, 2)]), 0.9, 10)
    yield from speed("Qiu 2, complex", rf.UncertainSystem(qiu(), [rf.ComplexBlock(2, 2)]), 0.9, 10)
    yield from speed("Ones matrix, d = 100", ones_matrix(), 0.025, 4)


def run():
    yield from speeds()
    if sys.platform == "linux":
        yield from scaling()
