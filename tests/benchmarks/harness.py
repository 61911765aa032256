"""Timing and reporting. A benchmark module has a function ``run()`` that yields `Row` objects."""

import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Row:
    """One measured figure, with the bound that it is meant to meet, if any."""

    case: str
    value: float
    unit: str
    at_least: float | None = None
    at_most: float | None = None
    detail: str = ""

    @property
    def met(self):
        return (self.at_least is None or self.value >= self.at_least) and (
            self.at_most is None or self.value <= self.at_most
        )

    def __str__(self):
        target = ""
        if self.at_least is not None:
            target = f"≥ {self.at_least:g}"
        if self.at_most is not None:
            target = f"≤ {self.at_most:g}"
        verdict = "" if self.met else " MISSED"
        return f"| {self.case} | {self.value:.4g} {self.unit} | {target}{verdict} | {self.detail} |"


def seconds(function, repeat=5):
    """The shortest wall time of `repeat` calls."""
    times = []
    for _ in range(repeat):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


def in_turns(functions, rounds):
    """The shortest time of each function, called in turns so that all meet the same load."""
    times = [[seconds(function, 1) for function in functions] for _ in range(rounds)]
    return [min(own) for own in zip(*times, strict=True)]


def peak_megabytes():
    """The peak resident size so far, on Linux. `getrusage` would count that of the parent too."""
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) for line in status if "VmHWM" in line) * 1024 / 1e6


def python(script, *arguments, **environment):
    """The numbers that a script prints in a new process, and whether it said that it compiles."""
    done = subprocess.run(
        [sys.executable, "-c", script, *map(str, arguments)],
        cwd=Path(__file__).parents[2],
        env={**os.environ, **environment},
        capture_output=True,
        text=True,
        check=True,
    )
    return [float(word) for word in done.stdout.split()], "compiling" in done.stderr
