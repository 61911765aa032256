"""Spot checks that a user's function answers in other processes as it does in this one."""

from collections.abc import Callable
from typing import Any

from .._clock import Clock
from .workers import Job, WorkerPool

#: Whether two answers to one task are the same.
Agreement = Callable[[Any, Any], bool]

#: The seconds that checks may take at the start, and their share of the time from then on.
_AT_FIRST, _SHARE = 0.1, 0.005
#: How often each side must repeat its own answer before chance is ruled out. If a function draws
#: random numbers, and gives two answers with probabilities p and q, they do so with probability
#: (pq)ⁿ ≤ 4⁻ⁿ, since p + q ≤ 1. That is below 1e-9, and a job is put to this test only once.
_REPEATS = 15


class Audit:
    """Repeats some tasks of a job here, if the job has taken user code to another process.

    Not all that a function depends on can be sent with it: there are the settings of installed
    packages, files, the environment, and globals that cannot be pickled.
    """

    def __init__(self, pool: WorkerPool, job: Job, agree: Agreement | None) -> None:
        self.pool, self.job, self.agree = pool, job, agree
        self._age, self._spent = Clock(), 0.0

    def check(self, answer: Any, clock: Clock, *arguments: Any) -> None:
        """If there is time, raise unless a worker's `answer` is the one that is found here."""
        agree = self.agree
        if agree is None or not self.job.sent_user_code:
            return
        if self._spent > _AT_FIRST + _SHARE * self._age.elapsed:
            return
        own, seconds = self.job.timed(clock, *arguments)
        self._spent += seconds
        if agree(own, answer):
            return
        for _ in range(_REPEATS):
            # These ignore the time limit: a run that is in doubt must not end with an answer.
            task = self.pool.submit(self.job, Clock(), *arguments)
            here, _ = self.job.timed(Clock(), *arguments)
            there, _ = task.result()
            if not (agree(here, own) and agree(there, answer)):
                self.agree = None  # The function draws random numbers of its own.
                return
        raise RuntimeError(
            "the same samples get other verdicts in a worker than in this process. A function of "
            "the model or the specification depends on something that did not reach the worker, "
            "such as a changed global of an installed module. Give it that value as an argument "
            "(functools.partial), or leave out workers=."
        )
