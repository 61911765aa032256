"""The small cases against release 0.1.0, side by side: their speed, and their counts for a seed."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from contextlib import ExitStack
from pathlib import Path

from tests.benchmarks.harness import Row

RELEASE = "9bc60a3"
ROOT = Path(__file__).parents[2]

#: Runs the case named by each line of its input, and prints the time and the counts.
SERVE = """
import json, math, sys, time, warnings
import control_robfunc as rf
from tests.cases import PAPER, de_gaston_safonov, ones_matrix

warnings.simplefilter("ignore")
loop, step = de_gaston_safonov(), rf.StepSpec(**PAPER["de_gaston_safonov"]["step_limits"])
cases = {
    "loop": (loop, None, 8, 8 / math.e),
    "ones": (ones_matrix(), None, 0.025, 0.025 / math.e),
    "step": (loop, step, 3, None),
}
for line in sys.stdin:
    *problem, low = cases[line.strip()]
    start = time.process_time()
    result = rf.robustness_function(*problem, min_radius=low, rng=0, progress=False)
    print(json.dumps([time.process_time() - start, result.successes.tolist()]), flush=True)
"""
CASES = [
    ("loop", "de Gaston–Safonov", 60),
    ("ones", "Ones matrix, d = 100", 20),
    ("step", "StepSpec, de Gaston–Safonov", 5),
]


def server(folder):
    """A process that has imported the package in `folder`."""
    return subprocess.Popen(
        [sys.executable, "-c", SERVE],
        cwd=folder,
        env={**os.environ, "PYTHONPATH": str(folder), "OPENBLAS_NUM_THREADS": "1"},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def ask(process, case):
    print(case, file=process.stdin, flush=True)
    return json.loads(process.stdout.readline())


def against(released, cases=CASES):
    with ExitStack() as stack:
        processes = [stack.enter_context(server(folder)) for folder in (released, ROOT)]
        for case, label, rounds in cases:
            turns = [[ask(process, case) for process in processes] for _ in range(1 + rounds)]
            (old, old_counts), (new, new_counts) = (min(own) for own in zip(*turns, strict=True))
            detail = f"{new * 1e3:.1f} ms against {old * 1e3:.1f} ms"
            yield Row(f"{label}, against the release", old / new, "×", at_least=1.4, detail=detail)
            differing = sum(a != b for a, b in zip(old_counts, new_counts, strict=True))
            yield Row(f"{label}: counts unlike the release's", differing, "", at_most=0)


def run():
    try:
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
    except (OSError, subprocess.CalledProcessError):
        print(f"Skipped: commit {RELEASE} is not to be had from git.", file=sys.stderr)
        return
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        yield from against(folder)
