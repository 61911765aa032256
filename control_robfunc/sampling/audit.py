"""Spot checks that a user's function answers in other processes as it does in this one."""

import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .workers import Job, WorkerPool

#: The seconds that checks may take at the start, and their share of the time from then on.
_AT_FIRST, _SHARE = 0.1, 0.005
#: How often each side must repeat its answer before chance is ruled out.
_REPEATS = 3
_are_close = partial(np.allclose, rtol=1e-3, atol=1e-6, equal_nan=True)


class Audit:
    """Repeats some tasks of a job here, if the job has taken user code to another process.

    Not all that a function depends on can be sent with it: there are the settings of installed
    packages, files, the environment, and globals that cannot be pickled.
    """

    def __init__(
        self, pool: WorkerPool, job: Job, agree: Callable[[Any, Any], bool] = _are_close
    ) -> None:
        self.pool, self.job, self.agree = pool, job, agree
        self.began, self.spent = time.perf_counter(), 0.0

    def check(self, answer: Any, *arguments: Any) -> None:
        """If there is time, raise unless a worker's `answer` is the one that is found here."""
        if not self.job.sent_user_code:
            return
        if self.spent > _AT_FIRST + _SHARE * (time.perf_counter() - self.began):
            return
        own, seconds = self.job.timed(*arguments)
        self.spent += seconds
        if self.agree(own, answer):
            return
        for _ in range(_REPEATS):
            here = self.job.function(*arguments)
            there, _ = self.pool.submit(self.job, *arguments).result()
            if not (self.agree(here, own) and self.agree(there, answer)):
                self.spent = math.inf  # The function draws random numbers of its own.
                return
        raise RuntimeError(
            "the same samples get other verdicts in a worker than in this process. A function of "
            "the model or the specification depends on something that did not reach the worker, "
            "such as a changed global of an installed module. Give it that value as an argument "
            "(functools.partial), or leave out workers=."
        )
