"""A table of samples with their metrics."""

from concurrent.futures import Executor
from typing import Any

import numpy as np

from .. import _checks
from .._clock import Clock, Pace
from .._types import Array, Seed
from .._warnings import warn
from ..distributions.distribution import Distribution
from ..results.monte_carlo import MonteCarlo
from ..sampling.sampler import stream
from ..sampling.schedule import Scheduler
from ..sampling.workers import WorkerPool, checked_workers, worker_pool
from ..screens.screen import Workload
from ..specs.doubts import doubts_about
from ..specs.specification import AllOf, Measurer, Specification
from ..study.options import checked_progress, required_radius
from ..study.problem import Problem, checked_model, checked_spec
from ..study.progress import progress_bar
from ..study.streams import checked_seed, fresh_seed

#: The key of the random stream, after that of a risk.
_STREAM = 32
#: Every sample is kept, so their number times their coordinates is limited: 800 MB.
MAX_ENTRIES = 10**8
#: A batch keeps the matrices of its samples, so it has no more than this.
_BATCH = 1024


def monte_carlo(
    system: Any,
    spec: Specification | None = None,
    samples: int = 10_000,
    *,
    radius: float = 1.0,
    distribution: Any = None,
    confidence: float = 0.99,
    rng: Seed = None,
    workers: int | Executor | None = None,
    progress: bool | None = None,
) -> MonteCarlo:
    """Draw samples of a system, and measure and judge each.

    Use it for percentiles and histograms. For a small risk, `failure_probability` needs far
    fewer samples.

    Parameters
    ----------
    system : UncertainSystem or Uncertainty
        The system, whose nominal sample may fail. An `Uncertainty` will do for a specification
        of the values alone.
    spec : Specification, optional
        It gives the metrics and the verdicts. The default is `Stable`, or none for an
        `Uncertainty`.
    samples : int, optional
        How many. All are kept, so their number times that of the parameters is limited to 10⁸.
    radius, distribution : optional
        As for `failure_probability`. By default each parameter is uniform in its physical range.
    confidence : float, optional
        The level of the intervals.
    rng : int or numpy.random.Generator, optional
        The seed.
    workers, progress : optional
        As for `robustness_function`.

    Returns
    -------
    MonteCarlo
        The values, the metrics and the verdicts, with quantiles and plots.

    Examples
    --------
    The peak gain is 1 / a, and a is uniform from 1 to 3. So nine in ten are below 1 / 1.2.

    >>> a = rf.Parameter("a", 2, percent=50)
    >>> table = rf.monte_carlo(1 / (ct.tf("s") + a), rf.PeakGain(0.9), rng=0)
    >>> estimate, low, high = table.quantile("peak_gain", 0.9)
    >>> low < 1 / 1.2 < high
    True
    """
    model = checked_model(system)
    spec = AllOf(()) if spec is None and not model.has_system else checked_spec(spec)
    samples = _checks.count("samples", samples, most=MAX_ENTRIES // max(model.space.width, 4))
    radius = required_radius("radius", radius)
    law = Distribution(model.space, distribution, radius)
    confidence, seed = _checks.fraction("confidence", confidence), checked_seed(rng)
    workers, progress = checked_workers(workers), checked_progress(progress)
    for doubt in doubts_about(model, spec, law.reach_at(3.0), shown="all"):
        warn(doubt)
    with worker_pool(workers) as pool, progress_bar(0, samples, progress, "samples") as advance:
        problem = Problem(model, spec, fast=True)
        seed = fresh_seed() if seed is None else seed
        return tabulate(problem, law, samples, confidence, seed, pool, advance)


def tabulate(
    problem: Problem,
    law: Distribution,
    samples: int,
    confidence: float,
    seed: int,
    pool: WorkerPool,
    advance: Any = None,
) -> MonteCarlo:
    """`monte_carlo` with its arguments checked. `advance` moves a progress bar on."""
    model, points = problem.model, law.draw(stream(seed, _STREAM), samples)
    columns = _Columns(problem, float(law.sizes(points).max()) * (1 + 1e-12), samples)
    pieces = []
    for piece in Scheduler(pool, columns, _agree).split(
        0, samples, lambda first, last: (points[first:last],), Pace(Clock())
    ):
        pieces.append(piece)
        if advance is not None:
            advance(piece.shape[1])
    passed, *metrics = np.hstack(pieces)
    doubts = doubts_about(model, problem.spec, law.reach_at(3.0), shown="all")
    return MonteCarlo(
        values=model.space.decode(points),
        metrics=dict(zip(columns.measurer.keys, metrics, strict=True)),
        passed=passed.astype(bool),
        limits=columns.measurer.limits,
        confidence=confidence,
        radius=law.radius,
        seed=seed,
        specification=repr(problem.spec) or "no specification",
        distribution=law.description,
        assumptions=(*model.assumptions(), *doubts),
    )


class _Columns:
    """The verdict and then each metric, as rows with an entry for each point up to some size."""

    def __init__(self, problem: Problem, reach: float, samples: int) -> None:
        self.model, self.judge = problem.model, problem.judge(reach, samples)
        self.measurer = Measurer(problem.spec, problem.model, Workload(reach, samples))

    def __call__(self, points: Array) -> Array:
        table = np.empty((1 + len(self.measurer.keys), len(points)))
        for start in range(0, len(points), _BATCH):
            batch = self.model.batch(points[start : start + _BATCH])
            measured = self.measurer(batch)
            rows = [self.judge.passes(batch), *(measured[key] for key in self.measurer.keys)]
            table[:, start : start + _BATCH] = rows
        return table


def _agree(first: Array, second: Array) -> bool:
    return np.allclose(first, second, rtol=1e-3, atol=0, equal_nan=True)
