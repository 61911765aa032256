"""Compiling is announced, and happens once."""

import os
import subprocess
import sys

SCRIPT = """
import gc
import control_robfunc as rf
rf.Uncertainty([rf.RealScalar()]).sample(1)
assert gc.isenabled()
"""


def test_only_the_first_run_compiles_and_it_says_so(tmp_path):
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
    first, second = (
        subprocess.run(
            [sys.executable, "-c", SCRIPT],
            env=environment,
            capture_output=True,
            text=True,
            check=True,
        ).stderr
        for _ in range(2)
    )
    assert (first.count("compiling"), second.count("compiling")) == (1, 0)
