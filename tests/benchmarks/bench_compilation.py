"""The first analysis on a machine, with nothing compiled yet, and the second."""

import tempfile
from pathlib import Path

from tests.benchmarks.harness import Row, python

SCRIPT = """
import time
import control as ct, numpy as np
import control_robfunc as rf
from tests.cases import PAPER, de_gaston_safonov, qiu

def large():
    rng = np.random.default_rng(0)
    a = rng.normal(size=(60, 60)) / 60**0.5 - 1.5 * np.eye(60)
    sys = ct.ss(a, rng.normal(size=(60, 3)), rng.normal(size=(3, 60)), 0)
    return rf.UncertainSystem(sys, [rf.RealBlock(3, 3)])

limits = PAPER["de_gaston_safonov"]["step_limits"]
blocks = rf.RealBlock(2, 2), rf.ComplexBlock(2, 2)
start = time.perf_counter()
for system, spec in {problems}:
    rf.robustness_function(system, spec, rng=0)
print(time.perf_counter() - start)
"""
PROBLEMS = {
    "Stable, real and complex": (
        "[(de_gaston_safonov(), None), *((rf.UncertainSystem(qiu(), [b]), None) for b in blocks)]"
    ),
    "Stable, 60 states": "[(large(), None)]",
    "StepSpec": "[(de_gaston_safonov(), rf.StepSpec(**limits))]",
    "PeakGain": "[(de_gaston_safonov(), rf.PeakGain(3))]",
}


TUTORIAL = """
import contextlib, io, pathlib, time
import control_robfunc

blocks = pathlib.Path("docs/tutorial.md").read_text("utf-8").split("```python")[1:]
began = time.perf_counter()
for code in (block.split("```")[0] for block in blocks):
    with contextlib.redirect_stdout(io.StringIO()):
        exec(code.replace("curve.plot()", ""))
    if "{until}" in code:
        break
print(time.perf_counter() - began)
"""


def tutorial():
    with tempfile.TemporaryDirectory() as cache:
        (nominal,), _ = python(TUTORIAL.format(until="holds("), NUMBA_CACHE_DIR=cache)
        if any(Path(cache).rglob("*.nbc")):
            raise AssertionError("a nominal verdict must compile nothing")
        yield Row("First run: the tutorial's nominal verdict", nominal, "s", at_most=2)
        script = TUTORIAL.format(until="robustness_function(")
        ((first,), _), ((second,), _) = [python(script, NUMBA_CACHE_DIR=cache) for _ in range(2)]
    detail = f"the second run takes {second:.2f} s"
    yield Row("First run: the tutorial's first table", first, "s", at_most=15.5, detail=detail)


def run():
    yield from tutorial()
    for case, problems in PROBLEMS.items():
        script = SCRIPT.format(problems=problems)
        with tempfile.TemporaryDirectory() as cache:
            ((first,), _), ((second,), repeats) = [
                python(script, NUMBA_CACHE_DIR=cache) for _ in range(2)
            ]
        if repeats:
            raise AssertionError(f"{case}: the second run must not compile")
        detail = f"the second run takes {second:.2f} s"
        yield Row(f"First run, compiling: {case}", first, "s", at_most=15, detail=detail)
