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
