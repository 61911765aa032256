"""A finished run of one design: its record, and the answers that need the model."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import control as ct
import numpy as np

from .._clock import Clock
from .._types import Array
from .._version import __version__
from ..results.margin import Margin
from ..results.model_queries import Run
from ..results.off_centre import off_centre
from ..results.record import Failure, Record
from ..sampling.blas import one_blas_thread
from ..sampling.sampler import Sampler
from ..sampling.tally import FAILURES, SHIFT, SPREAD, Count, Sample, Tally
from ..sampling.workers import WorkerPool, checked_workers
from ..specs.specification import bind, requirements_of
from ..uncertainty.parameter import Parameter
from ..uncertainty.space import Space
from ..worst_case.deterministic import has_margin, margin_of, obstacle
from ..worst_case.exploration import refine_failure
from . import diagnosis
from .checkpoint import State
from .options import Options, checked_progress, checked_samples
from .pictures import radial_picture
from .problem import DesignSet, Problem, Verdicts
from .runner import run

#: A sampled failure may lie this far below a proved bound, relatively, through rounding alone.
_ROUNDING = 1e-9
#: The most samples that printing a result draws. Their 99% interval is within ±1.3%.
_UNIFORM_SAMPLES = 10_000


@dataclass(frozen=True)
class CompletedRun:
    """The `ModelQueries` of the result of the design at one position of a set of designs."""

    design_set: DesignSet
    design: int
    options: Options
    state: State
    tally: Tally

    @property
    def problem(self) -> Problem:
        return self.design_set.problems[self.design]

    def as_run(self) -> Run:
        """The data of the result, with this object to answer further questions."""
        count, grid = self.tally.counts[self.design], self.state.grid
        columns = count.table.at(np.arange(grid.size))
        steps, failure = np.diff(columns, axis=0, prepend=0), None
        if (smallest := self.state.smallest(self.design)) is not None:
            failure = failure_at(self.problem, self._own(smallest), smallest.radius)
        interior_successes = None
        if (interior := self.state.interior) is not None:
            failed = failures(interior.counts[self.design], grid[:1])
            interior_successes = interior.directions - int(failed[0])
        record = Record(
            radius=grid,
            successes=self.tally.directions - columns[:, FAILURES].astype(np.int64),
            shift=steps[:, SHIFT],
            spread=steps[:, SPREAD],
            interior_successes=interior_successes,
            samples=self.tally.directions,
            evaluations=self.tally.evaluations,
            dimension=self.design_set.space.dimension,
            specification=repr(self.problem.spec),
            settings=self.options.settings(self.state.seed),
            smallest_failure=failure,
            version=__version__,
            requirements=", ".join(requirements_of(self.problem.spec)),
            obstacle=obstacle(self.problem.model, self.problem.spec),
            sign_changes=_sign_changes(self.problem.model.space),
            assumptions=self.problem.caveats(float(grid[-1])),
            off_centre=off_centre(self.problem.model.space),
        )
        return Run(record, self)

    def margin(self, time_limit: float) -> Margin | None:
        model, spec = self.problem.model, self.problem.spec
        if not has_margin(model, spec):
            return None
        # A validation is only worth something if the bound was found without the samples.
        smallest = self.state.smallest(self.design)
        hints = self._own(smallest) if smallest is not None and self.problem.fast else None
        with one_blas_thread():
            margin = margin_of(model, spec, rtol=1e-3, time_limit=time_limit, failures=hints)
        if smallest is not None and smallest.radius < margin.lower * (1 - _ROUNDING):
            raise RuntimeError(
                f"a sample of size {smallest.radius:.9g} fails, below the proved margin "
                f"{margin.lower:.9g}. One of the two is wrong: the model is too ill-conditioned "
                "for double precision, or this is a bug. See result.smallest_failure."
            )
        return margin

    def extend(self, samples: int, workers: object, progress: bool | None) -> Run:
        options = replace(
            self.options,
            samples=checked_samples(self.tally.directions + checked_samples(samples)),
            min_radius=float(self.state.grid[0]),
            workers=checked_workers(workers),
            progress=checked_progress(progress),
            checkpoint=None,
        )
        state, tally = run(self.design_set, options, self.state)
        return CompletedRun(self.design_set, self.design, options, state, tally).as_run()

    def up_to_one(self) -> Record | None:
        if self.options.max_radius is not None:
            return None
        # A user's executor may have been shut down since.
        workers = self.options.workers if isinstance(self.options.workers, int) else 1
        options = replace(
            self.options, max_radius=1.0, seed=self.state.seed, workers=workers, checkpoint=None
        )
        alone = DesignSet([self.problem])
        return CompletedRun(alone, 0, options, *run(alone, options)).as_run().record

    def uniform_count(self) -> tuple[int, int] | None:
        is_given = self.options.max_radius is not None or self.options.radii is not None
        if is_given and self.state.grid[-1] < 1 - _ROUNDING:
            return None
        samples = min(self.tally.directions, _UNIFORM_SAMPLES)
        return diagnosis.uniform_passes(self.problem, samples, self.state.seed), samples

    def sensitivity(self, radius: float, samples: int) -> dict[str, float]:
        return diagnosis.sensitivity(self.problem, radius, samples, self.state.seed)

    def breakdown(self, samples: int) -> dict[str, Array]:
        grid, problem = self.state.grid, self.problem
        requirements = diagnosis.requirements(problem.spec)
        evaluations = samples * self.tally.evaluations / self.tally.directions
        columns = self.design_set.columns[self.design]
        judges = [
            (problem.model, replace(problem, spec=spec).judge(grid[-1], evaluations), columns)
            for spec in requirements.values()
        ]
        sampler = Sampler(
            self.design_set.space,
            Verdicts(judges),
            grid,
            seed=self.state.seed,
            uniform_in_ball=self.options.sampling == "ball",
        )
        with one_blas_thread():
            parts = sampler.tallies(0, samples, WorkerPool(), Clock())
            counts = sum(parts, start=next(parts)).counts
        return {label: failures(n, grid) for label, n in zip(requirements, counts, strict=True)}

    def picture(
        self, kind: str, radius: float, samples: int, highlight: Any, **options: Any
    ) -> ct.ControlPlot:
        seed = self.state.seed
        return radial_picture(kind, self.problem, radius, seed, samples, highlight, **options)

    def _own(self, sample: Sample) -> Array:
        """A sample, as a batch of one point of this design."""
        return self.design_set.own_points(self.design, sample.point[None])


def failures(count: Count, grid: Array) -> Array:
    """The number of failing directions at each grid point."""
    return count.table.at(np.arange(grid.size))[:, FAILURES].astype(np.int64)


def _sign_changes(space: Space) -> tuple[tuple[str, float], ...]:
    """Each parameter that has one sign within its bounds, with the size at which it is zero."""
    found = [
        (str(block.name), abs(block.encode(0.0)[0].item()), block.radius_limit)
        for block in space.blocks
        if isinstance(block, Parameter) and not block.bounds[0] < 0 < block.bounds[1]
    ]
    reached = [(name, size) for name, size, limit in found if size < limit * (1 - _ROUNDING)]
    return tuple(sorted(reached, key=lambda item: item[1]))


def failure_at(problem: Problem, points: Array, radius: float, reason: str = "") -> Failure:
    """The failure at a batch of one point of size `radius`. A `reason` saves finding one."""
    model = problem.model
    reason = reason or bind(problem.spec, model, None).reason(model.batch(points))
    values = model.space.decode_each(points)[0]
    return Failure(radius, values, reason, partial(_refined, problem, points, radius))


def _refined(problem: Problem, points: Array, radius: float) -> Failure:
    model = problem.model
    with one_blas_thread():
        point = refine_failure(model, problem.judge(radius, 10_000), points[0]).reshape(1, -1)
    return failure_at(problem, point, min(radius, float(model.space.sizes(point)[0])))
