"""Stability analysis of real plants against batched `eigvals`, and memory at 300 states."""

import sys

import numpy as np
import pytest

import control_robfunc as rf
from control_robfunc.systems.system import as_model
from tests.benchmarks.harness import Row, python, seconds
from tests.cases import plant

TARGETS = {"j100_engine": 8, "building": 20, "cd_player": 20, "iss": 20}

MEMORY_SCRIPT = """
import sys
import control as ct, numpy as np, scipy.linalg
import control_robfunc as rf
from tests.benchmarks.harness import peak_megabytes

imported = peak_megabytes()
rng = np.random.default_rng(0)
modes = [[[-0.005 * w, w], [-w, -0.005 * w]] for w in np.geomspace(1, 100, 150)]
turn = np.linalg.qr(rng.normal(size=(300, 300))).Q
a = turn @ scipy.linalg.block_diag(*modes) @ turn.T
structure = ct.ss(a, rng.normal(size=(300, 3)), rng.normal(size=(3, 300)), 0)
radius = 5 / ct.linfnorm(structure)[0]
system = rf.UncertainSystem(structure, [rf.ComplexBlock(3, 3)])
samples = int(sys.argv[1])
rf.robustness_function(system, None, radius, min_radius=radius / np.e, samples=samples, rng=0)
print(peak_megabytes() - imported)
"""


def structures(outputs, inputs):
    yield "real block", [rf.RealBlock(inputs, outputs)]
    yield "complex block", [rf.ComplexBlock(inputs, outputs)]
    if outputs == inputs:
        yield "real scalars", [rf.RealScalar() for _ in range(inputs)]


def eigvals_seconds(system, radius):
    """The time of batched `eigvals` for one closed loop, and how many it was measured on."""
    model = as_model(system)
    count = max(16, 2_000_000 // model.loop.states**2)
    batch, _ = model.batch_of(system.uncertainty.sample(count, radius, rng=0))
    stack = np.concatenate([matrices for _, matrices in batch.state_matrices()])
    return seconds(lambda: np.linalg.eigvals(stack), repeat=2) / count, count


def speed(name, label, system, radius):
    def analyse():
        return rf.robustness_function(
            system, None, radius, min_radius=radius / np.e, rng=0, progress=False
        )

    evaluations = analyse().evaluations
    ours = seconds(analyse, repeat=2)
    each, count = eigvals_seconds(system, radius)
    return Row(
        f"{name}, {label}, against batched eigvals",
        each * evaluations / ours,
        "×",
        at_least=TARGETS[name],
        detail=f"{ours:.2f} s for {evaluations:,} evaluations; eigvals takes {each * 1e3:.3g} ms "
        f"each, timed on {count:,} and scaled",
    )


def memory(samples):
    (megabytes,), _ = python(MEMORY_SCRIPT, samples)
    return Row(
        f"memory above the imports, 300 states, {samples:,} directions",
        megabytes,
        "MB",
        at_most=500,
        detail="peak resident size; 150 lightly damped modes, one complex 3×3 block",
    )


def run():
    if sys.platform == "linux":
        yield from map(memory, (10_000, 100_000))
    for name in TARGETS:
        try:
            nominal, entry = plant(name)
        except pytest.skip.Exception:
            continue
        for label, blocks in structures(*nominal.D.shape):
            system = rf.UncertainSystem(nominal, blocks)
            yield speed(name, label, system, 5 * entry["complex_radius"])
