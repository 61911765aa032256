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
from control_robfunc.kernels.self_test import self_test


def run(script, **variables):
    command, environment = [sys.executable, "-c", script], {**os.environ, **variables}
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


LOOP = """
import gc, pathlib
import control as ct
import control_robfunc as rf

s = ct.tf("s")
k, a = rf.Parameter("k", 4, percent=25), rf.Parameter("a", 2, percent=25)
plant = k / (s * (s / a + 1))
loop = rf.feedback(plant)
"""
LARGE_JOB = """
print(rf.robustness_function(1 / (s + a), None, 8, samples=10**6, rng=0).successes)
assert gc.isenabled()
"""
SMALL_JOBS = """
digital = rf.feedback(rf.c2d(plant, 0.01) * rf.AnalysisPoint("u"))
spec = rf.StepSpec(overshoot=40) & rf.LoopMargins(phase_deg=30) & rf.PeakGain(1.9)
spec &= rf.ResponseBounds(0.9, 1.1, start=4)
print(spec.holds(digital), [f"{x:.6g}" for x in spec.evaluate(digital).values()])
result = rf.robustness_function(loop, rf.PolesIn(rf.Damping(0.3)), grid=[0.1, 2], samples=40, rng=0)
print(result.successes, f"{result.smallest_failure.radius:.15g}")
"""


@pytest.mark.slow
def test_only_the_first_run_compiles_and_it_says_so(tmp_path):
    first, second = (run(LOOP + LARGE_JOB, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(2))
    assert (first.stderr.count("compiling"), second.stderr.count("compiling")) == (1, 0)
    assert first.stdout == second.stdout


@pytest.mark.slow
def test_small_jobs_compile_nothing_and_give_the_same_answers(tmp_path, capsys):
    # However slow the machine is.
    patient = "rf.kernels.first_use.seconds_to_spare = 100"
    cold = run(LOOP + patient + SMALL_JOBS, NUMBA_CACHE_DIR=str(tmp_path))
    assert (cold.stderr, list(tmp_path.rglob("*.nbc"))) == ("", [])
    exec(LOOP + SMALL_JOBS, {})
    assert cold.stdout == capsys.readouterr().out


def test_the_self_test_passes_with_this_numba():
    self_test()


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


@pytest.mark.slow
def test_no_block_of_zeros_in_a_cache_file_is_run(folder):
    kernel(double)(np.ones(3))
    (path,) = folder.rglob("*.nbc")
    sound = path.read_bytes()
    for start in (len(sound) // 8 // 4096 * 4096, len(sound) // 2 // 4096 * 4096):
        path.write_bytes(sound[:start] + bytes(4096) + sound[start + 4096 :])
        mended = kernel(double)
        assert mended(np.ones(3)).tolist() == [2, 2, 2]
        assert not mended.stats.cache_hits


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


@pytest.mark.slow
def test_without_the_compiler_the_counts_are_those_of_the_reference_path(capsys):
    interpreted = run(WITHOUT_JIT.format("auto"), NUMBA_DISABLE_JIT="1")
    exec(WITHOUT_JIT.format("reference"), {})
    assert interpreted.stdout == capsys.readouterr().out
    assert interpreted.stderr == ""


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [
        "del numba.core.caching.FunctionCache",
        "numba.version_info = (9, 0); numba.core.cgutils.pack_array = lambda: None",
    ],
)
def test_another_numba_gives_one_warning_and_the_reference_path(change, tmp_path, capsys):
    script = f"import numba.core.caching\n{change}\n{LOOP}{SMALL_JOBS}"
    done = run(script, NUMBA_CACHE_DIR=str(tmp_path))
    exec(LOOP + SMALL_JOBS, {})
    assert done.stdout == capsys.readouterr().out
    assert done.stderr.count("cannot compile with Numba") == 1
