"""Binding a judge on a machine where its kernels may not have been compiled yet.

A rehearsal on a few samples shows which are missing. If the reference path would end the job
sooner than a compiler, it does the job. Otherwise they are compiled side by side.
"""

from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import partial

import numpy as np

from .._clock import Clock
from ..kernels.first_use import Missing, noting_missing, spend
from ..kernels.side_by_side import compile_all
from ..lti.statespace import is_discrete
from ..models.model import Batch, Model
from ..sampling.sampler import Sampler, stream
from ..screens.screen import Workload
from ..specs.callbacks import Callback
from ..specs.specification import Judge, Specification, bind

#: The samples of a rehearsal, and their size as a share of the radius. So near the nominal system
#: they are likely to pass, and to reach every part of the specification.
_SAMPLES, _NEAR = 8, 0.01
#: With more states, the verdicts of a rehearsal could take a good part of a time limit.
_MOST_STATES = 64
#: The kinds of problem that have been rehearsed in this process.
_rehearsed: set[Hashable] = set()

_JudgeMaker = Callable[[Model, Workload], Judge]


def fast_judge(spec: Specification, model: Model, workload: Workload, planned: float) -> Judge:
    """The judge of a workload, after which some `planned` evaluations are to follow."""
    kind = (*map(type, spec.parts()), is_discrete(model.dt))
    if kind in _rehearsed or not _can_rehearse(spec, model):
        return bind(spec, model, workload)
    judge = None
    with noting_missing() as missing:
        judge = bind(spec, model, workload)
        judge.passes(_batch(model, workload))
    if missing or judge is None:
        whole = workload._replace(evaluations=int(workload.evaluations + planned))
        if spend(whole.evaluations * _reference_seconds(spec, model, workload)):
            return bind(spec, model, None)
        compile_all(partial(_missing, spec, model, whole))
        judge = bind(spec, model, workload)
    if not planned:  # Or else larger workloads are to come, which may take other kernels.
        _rehearsed.add(kind)
    return judge


def _can_rehearse(spec: Specification, model: Model) -> bool:
    """A user's function is not called for the sake of a rehearsal."""
    if model.loop is None or model.loop.states > _MOST_STATES:
        return False
    return not any(isinstance(part, Callback) for part in spec.parts())


def _batch(model: Model, workload: Workload) -> Batch:
    points, sizes = model.space.draw(stream(0), _SAMPLES)
    return model.batch(model.space.stretch(points, _NEAR * workload.radius / sizes))


def _reference_seconds(spec: Specification, model: Model, workload: Workload) -> float:
    """The time of a verdict on the reference path, or inf if that too needs a compiler."""
    with noting_missing():
        judge, clock = bind(spec, model, None), Clock()
        judge.passes(_batch(model, workload))
        return clock.elapsed / _SAMPLES
    return np.inf


def _missing(spec: Specification, model: Model, workload: Workload) -> list[Missing]:
    """The kernels that the job is known to want by now. Each step may get further than the last."""

    def rehearse(make_judge: _JudgeMaker) -> None:
        make_judge(model, workload).passes(_batch(model, workload))

    def count() -> None:
        grid = np.array([workload.radius])
        sampler = Sampler(
            model.space, lambda x: [np.ones(len(x), bool)], grid, seed=0, batch_size=1
        )
        sampler.tally(0, 2)

    makers: list[_JudgeMaker] = [partial(bind, spec), *(part.judge for part in spec.parts())]
    found = []
    steps: list[Callable[[], None]] = [partial(rehearse, maker) for maker in makers]
    for step in (*steps, count):
        # A part on its own may be shown samples that its prerequisites would have kept from it.
        with noting_missing() as missing, suppress(ValueError), np.errstate(all="ignore"):
            step()
        found += missing
    return found
