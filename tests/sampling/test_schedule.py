"""The scheduler, its audit and its pools, with pools whose timing the tests decide."""

import itertools
import math
import multiprocessing
import operator
import os
import threading
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np
import pytest

import control_robfunc as rf
from control_robfunc._clock import Clock, OutOfTimeError, Pace
from control_robfunc.sampling import workers
from control_robfunc.sampling.audit import Audit
from control_robfunc.sampling.schedule import Scheduler, spread
from control_robfunc.sampling.workers import MAX_IN_FLIGHT, ExecutorPool, WorkerPool, worker_pool
from tests.cases import de_gaston_safonov


def test_answers_come_in_order_though_the_first_task_ends_last():
    second_is_done = threading.Event()

    def work(k):
        if k == 0:
            second_is_done.wait()
        if k == 2:
            second_is_done.set()
        return k

    with ThreadPoolExecutor(2) as executor:
        assert list(spread(work, [(k,) for k in range(6)], executor)) == list(range(6))


def test_ranges_cover_the_items_once_and_long_ones_end_on_a_unit():
    with worker_pool(3) as pool:
        scheduler = Scheduler(pool, range, None)
        ranges = list(scheduler.split(5, 10**5, lambda *ends: ends, Pace(Clock()), unit=64))
    assert list(itertools.chain(*ranges)) == list(range(5, 10**5))
    assert all(own.stop % 64 == 0 for own in ranges[:-1] if len(own) > 64)


def test_with_no_time_there_is_one_answer():
    clock = Clock(-1)
    answers = Scheduler(WorkerPool(), range, None, clock).split(0, 9, lambda *e: e, Pace(clock))
    assert next(answers) == range(1)
    with pytest.raises(OutOfTimeError):
        next(answers)


def test_an_executor_gets_more_tasks_only_until_they_queue():
    pool = ExecutorPool(None)
    for working, waiting, expected in ((1, 0, MAX_IN_FLIGHT), (1, 2, 4)):
        for _ in range(1000):
            pool.observe(working, waiting)
        assert pool.capacity(None) == expected


def test_a_run_with_no_user_code_takes_threads_and_gives_the_same_counts(monkeypatch):
    threads, work = set(), workers._work

    def watched(*arguments):
        threads.add(threading.current_thread())
        assert not multiprocessing.active_children()
        return work(*arguments)

    monkeypatch.setattr(workers, "_work", watched)
    monkeypatch.setattr(workers, "_START_SECONDS", math.inf)
    options = {"max_radius": 8, "samples": 100_000, "rng": 0}
    shared = rf.robustness_function(de_gaston_safonov(), workers=2, **options)
    alone = rf.robustness_function(de_gaston_safonov(), **options)
    np.testing.assert_array_equal(shared.successes, alone.successes)
    assert [thread.is_alive() for thread in threads] == [False]


@pytest.mark.slow
def test_processes_take_over_from_threads_that_leave_cores_idle(monkeypatch):
    monkeypatch.setattr(workers, "_START_SECONDS", -math.inf)
    with worker_pool(2) as pool:
        job = pool.wrap(os.getpid)
        assert pool.submit(job, Clock()).result()[0] == os.getpid()
        pool.observe(1, 0)
        worker = pool.started.result()
        assert pool.submit(job, Clock()).result()[0] == worker != os.getpid()


def test_a_function_that_tosses_a_coin_is_never_accused():
    """A fair coin is the worst case. With three repeats, one audit in 128 would accuse it."""

    class Here(WorkerPool):
        def submit(self, job, clock):
            task = Future()
            task.set_result(job.timed(clock))
            return task

    rng, pool = np.random.default_rng(0), Here()
    job = pool.wrap(lambda: rng.random() < 0.5)
    job.pack()
    audits = [Audit(pool, job, operator.eq) for _ in range(4000)]
    for audit in audits:
        audit.check(job.function(), Clock())
    given_up = sum(audit.agree is None for audit in audits)
    assert given_up == pytest.approx(2000, abs=5 * 1000**0.5)
