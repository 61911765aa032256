"""Runs on several workers: threads, processes and a Dask cluster on the loopback address."""

import importlib
import logging
import multiprocessing
import os
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import loky
import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import control_robfunc as rf
from tests.cases import box, de_gaston_safonov, half_space, half_space_probability

OPTIONS = {"max_radius": 3, "min_radius": 0.5, "rng": 0}


def assert_same(result, expected):
    np.testing.assert_array_equal(result.successes, expected.successes)
    assert result.evaluations == expected.evaluations
    assert result.smallest_failure.radius == expected.smallest_failure.radius


def serial(samples):
    return rf.robustness_function(box(2), half_space(), samples=samples, **OPTIONS)


@pytest.mark.slow
def test_processes_run_a_lambda_and_give_the_same_counts(tmp_path):
    parent, mark = os.getpid(), tmp_path / "a worker took part"

    def dawdle():
        """Keep the run going until a worker has started, however slow the machine is."""
        if os.getpid() != parent:
            assert all(library["num_threads"] == 1 for library in threadpool_info())
            mark.touch()
        elif not mark.exists():
            time.sleep(0.2)

    spec = rf.Indicator(lambda values: dawdle() or values["q"][:, 0] < 1, vectorized=True)
    result = rf.robustness_function(box(2), spec, samples=500_000, workers=2, **OPTIONS)
    assert mark.exists()
    assert_same(result, serial(500_000))
    assert not multiprocessing.active_children()


def test_threads_give_the_same_counts_on_the_compiled_path():
    options = {"max_radius": 20, "samples": 200_000, "rng": 0}
    with ThreadPoolExecutor(3) as pool:
        result = rf.robustness_function(de_gaston_safonov(), workers=pool, **options)
        assert pool.submit(abs, -1).result() == 1  # The executor is the user's to shut down.
    assert_same(result, rf.robustness_function(de_gaston_safonov(), **options))


def test_blas_is_held_to_one_thread_and_restored():
    def watched(values):
        threads.update(library["num_threads"] for library in threadpool_info())
        return values["q"][:, 0] < 1

    threads = set()
    with threadpool_limits(2), ThreadPoolExecutor(2) as pool:
        spec, before = rf.Indicator(watched, vectorized=True), threadpool_info()
        rf.robustness_function(box(2), spec, samples=1500, workers=pool, **OPTIONS)
        assert threadpool_info() == before
    assert 1 in threads


@pytest.mark.slow
def test_a_run_that_starts_over_cancels_no_task():
    """Dask would log an error for each one that is already running."""

    class Recording(ThreadPoolExecutor):
        def submit(self, *args):
            tasks.append(super().submit(*args))
            return tasks[-1]

    tasks = []
    spec = rf.Indicator(lambda v: time.sleep(0.02) or v["q"][:, 0] < 1, vectorized=True)
    with Recording(1) as pool:
        result = rf.robustness_function(box(2), spec, 30, samples=2000, workers=pool, rng=0)
        assert all(task.done() and not task.cancelled() for task in tasks)
    assert result.radius[0] < 30 / np.e**2


def test_an_exception_in_a_worker_is_passed_on():
    def fragile(values):
        if values["q"][0] > 2:
            raise KeyError("out of the table")
        return True

    with ThreadPoolExecutor(2) as pool, pytest.raises(KeyError, match="out of the table"):
        rf.robustness_function(box(2), rf.Indicator(fragile), workers=pool, **OPTIONS)


def test_a_callback_that_cannot_be_sent_is_named():
    lock = threading.Lock()
    spec = rf.Indicator(lambda values: not lock.locked())
    with pytest.raises(TypeError, match="cannot be sent to another process"):
        rf.robustness_function(box(2), spec, workers=2, **OPTIONS)
    assert not multiprocessing.active_children()


LIMITS = """
import threading
import control as ct
import numpy as np
import users_settings

EDGE, LOCK = 2.0, threading.Lock()

def function(values):
    return values["q"][:, 0] < EDGE

def through_a_module(values):
    return values["q"][:, 0] < users_settings.EDGE

class Method:
    def __call__(self, values):
        return function(values) & (values["q"][:, 0] < EDGE)

def locked(values):
    with LOCK:
        return function(values)

def installed(values):
    return values["q"][:, 0] < ct.config.defaults.get("edge", 2.0)

def noisy(values):
    return function(values) | (np.random.default_rng().random(len(values["q"])) < 0.5)
"""


@pytest.fixture(scope="module")
def changed(tmp_path_factory):
    """A module of the user's with its edge moved from 2 to 1, and a process that can import it."""
    folder = tmp_path_factory.mktemp("modules")
    (folder / "users_limits.py").write_text(LIMITS)
    (folder / "users_settings.py").write_text("EDGE = 2.0")
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        module = importlib.import_module("users_limits")
        module.EDGE = module.users_settings.EDGE = 1.0
        patch.setitem(module.ct.config.defaults, "edge", 1.0)
        with loky.ProcessPoolExecutor(1) as pool:

            def run(function):
                spec = rf.Indicator(function, vectorized=True)
                return rf.robustness_function(box(2), spec, samples=2000, workers=pool, **OPTIONS)

            yield module, run


@pytest.mark.slow
def test_a_worker_sees_the_globals_that_the_script_has_changed(changed):
    module, run = changed
    for function in (module.function, module.through_a_module, module.Method()):
        assert_same(run(function), serial(2000))
    assert module.Method.__call__.__globals__ is vars(module)


@pytest.mark.slow
def test_a_change_that_cannot_reach_a_worker_is_an_error(changed):
    module, run = changed
    for function in (module.locked, module.installed):
        with pytest.raises(RuntimeError, match="other verdicts in a worker"):
            run(function)


@pytest.mark.slow
def test_a_function_that_draws_random_numbers_is_not_taken_for_such_a_change(changed):
    module, run = changed
    expected = (1 + half_space_probability(3, 2, "radial")) / 2
    # By Hoeffding's inequality, so large an error has a chance below 2 exp(-2 · 2000 · 0.08²).
    assert run(module.noisy).probability(3) == pytest.approx(expected, abs=0.08)


ORPHAN = """
import os
from control_robfunc.sampling.workers import worker_pool

with worker_pool(2) as pool:
    pool.start_processes()
    print(pool.started.result(), flush=True)
    os._exit(0)
"""


@pytest.mark.slow
def test_processes_end_when_their_parent_dies():
    # The worker shares the parent's standard output, which so stays open for as long as it lives.
    done = subprocess.run([sys.executable, "-c", ORPHAN], capture_output=True, timeout=120)
    assert int(done.stdout) > 0


@pytest.mark.slow
def test_dask_gives_the_same_counts_even_if_a_worker_is_killed(tmp_path, caplog, monkeypatch):
    distributed = pytest.importorskip("distributed")
    parent, grave = os.getpid(), tmp_path / "killed"

    def passes(values):
        if os.getpid() != parent and len(values["q"]) > 100 and not grave.exists():
            grave.touch()
            os._exit(1)
        return values["q"][:, 0] < 1

    options = {"max_radius": 30, "samples": 30_000, "rng": 0}
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
            worker_dashboard_address="127.0.0.1:0",
            local_directory=str(tmp_path),
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        workers = client.get_executor()
        monkeypatch.setattr(logging.getLogger("tornado.application"), "handlers", [caplog.handler])
        compiled = rf.robustness_function(de_gaston_safonov(), workers=workers, **options)
        assert compiled.radius[0] < 30 / np.e**1.5  # The run started over, with tasks in flight.
        assert not [record for record in caplog.records if record.levelno >= logging.ERROR]
        spec = rf.Indicator(passes, vectorized=True)
        survived = rf.robustness_function(box(2), spec, samples=50_000, workers=workers, **OPTIONS)
    assert grave.exists()
    assert_same(compiled, rf.robustness_function(de_gaston_safonov(), **options))
    assert_same(survived, serial(50_000))
