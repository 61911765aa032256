"""Compiling is announced and happens once, and no fault of the disk cache stops a kernel."""

import errno
import os
import subprocess
import sys

import numba
import numpy as np
import pytest
from numba.core import caching

from control_robfunc.kernels.jit import kernel

SCRIPT = """
import gc
import control_robfunc as rf
rf.Uncertainty([rf.RealScalar()]).sample(1)
assert gc.isenabled()
"""


def run(script, **variables):
    command, environment = [sys.executable, "-c", script], {**os.environ, **variables}
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


def test_only_the_first_run_compiles_and_it_says_so(tmp_path):
    first, second = (run(SCRIPT, NUMBA_CACHE_DIR=str(tmp_path)).stderr for _ in range(2))
    assert (first.count("compiling"), second.count("compiling")) == (1, 0)


def double(x):
    return 2 * x


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    return tmp_path


def no_space(*arguments):
    raise OSError(errno.ENOSPC, "No space left on device")


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
@pytest.mark.parametrize("kept", [0, 40])
def test_a_damaged_cache_is_replaced(folder, pattern, kept):
    kernel(double)(1.0)
    (path,) = folder.rglob(pattern)
    path.write_bytes(path.read_bytes()[:kept])
    assert kernel(double)(1.5) == 3
    mended = kernel(double)
    assert mended(2.5) == 5
    assert mended.stats.cache_hits


def test_a_full_disk_costs_only_the_cache(folder, monkeypatch, capsys):
    monkeypatch.setattr(caching.IndexDataCacheFile, "_open_for_write", no_space)
    assert kernel(double)(1.5) == 3
    assert "cannot write" in capsys.readouterr().err


def test_half_a_save_does_not_run_code_for_other_arguments(folder, monkeypatch):
    kernel(double)(1)
    next(folder.rglob("*.nbi")).write_bytes(b"")
    with monkeypatch.context() as patch:
        patch.setattr(caching.IndexDataCacheFile, "_save_data", no_space)
        kernel(double)(np.ones(1))
    assert kernel(double)(np.ones(1)).tolist() == [2]


WITHOUT_JIT = """
import warnings
import control as ct
import control_robfunc as rf

warnings.simplefilter("error")
s = ct.tf("s")
k, a = rf.Parameter("k", 4, percent=25), rf.Parameter("a", 2, percent=25)
loop = rf.feedback(k / (s * (s + a)) * rf.AnalysisPoint("u"))
specs = rf.PolesIn(rf.Damping(0.4)), rf.PeakGain(1.3), rf.StepSpec(overshoot=25)
for spec in *specs, rf.LoopMargins(phase_deg=45), rf.H2Norm(1.1):
    result = rf.robustness_function(loop, spec, grid=[0.1, 2], samples=150, rng=0, method="{}")
    print(result.successes, [curve[-1] for curve in result.breakdown().values()])
"""


def test_without_the_compiler_the_counts_are_those_of_the_reference_path(capsys):
    interpreted = run(WITHOUT_JIT.format("auto"), NUMBA_DISABLE_JIT="1")
    exec(WITHOUT_JIT.format("reference"), {})
    assert interpreted.stdout == capsys.readouterr().out
    assert interpreted.stderr == ""
