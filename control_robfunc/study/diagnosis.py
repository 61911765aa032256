"""Fresh samples that show why a design fails."""

from functools import reduce
from operator import and_

import numpy as np

from .._types import Array
from .._warnings import warn
from ..distributions.distribution import Distribution
from ..lti.boundaries import Boundary
from ..lti.eigenvalues import depths
from ..lti.regions import stability_region
from ..lti.statespace import is_discrete, stack_poles
from ..models.model import Batch
from ..results.model_queries import PoleCloud
from ..sampling.blas import one_blas_thread
from ..sampling.sampler import stream
from ..specs.specification import Specification, requirements_of
from .problem import Problem
from .streams import DIAGNOSIS, radial_points

_CHUNK = 2000
#: Poles that lie this many times further left than all that matter are left out of view.
_FAR_LEFT = 50
_ON_BOUNDARY = 1e-12


def sensitivity(problem: Problem, radius: float, samples: int, seed: int) -> dict[str, float]:
    """For each block, the share of failing samples that pass with that block at nominal."""
    model, space = problem.model, problem.model.space
    judge = problem.judge(radius, samples * (1 + len(space.blocks) / 10))
    failures, cured = 0, np.zeros(len(space.blocks))
    for start in range(0, samples, _CHUNK):
        points = radial_points(space, min(_CHUNK, samples - start), radius, seed, DIAGNOSIS, start)
        failing = points[~judge.passes(model.batch(points))]
        if not len(failing):
            continue
        failures += len(failing)
        nominal = space.stretch(failing, 0.0)
        for k, at in enumerate(space.slices):
            trial = failing.copy()
            trial[:, at] = nominal[:, at]
            cured[k] += judge.passes(model.batch(trial)).sum()
    if failures == 0:
        warn(f"none of {samples} samples fails up to radius {radius:g}, so every block scores 0")
    return dict(zip(space.names, (cured / max(failures, 1)).tolist(), strict=True))


def uniform_passes(problem: Problem, samples: int, seed: int) -> int:
    """How many pass of some samples from the default distribution of `failure_probability`."""
    model, rng = problem.model, stream(seed, DIAGNOSIS, 0, 1)
    distribution, passed = Distribution(model.space, None, 1.0), 0
    with one_blas_thread():
        judge = problem.judge(1.0, samples)
        for start in range(0, samples, _CHUNK):
            points = distribution.draw(rng, min(_CHUNK, samples - start))
            passed += int(judge.passes(model.batch(points)).sum())
    return passed


def requirements(spec: Specification) -> dict[str, Specification]:
    """The single requirements by label."""
    found: dict[str, Specification] = {}
    for label, part in requirements_of(spec).items():
        found[label] = part.after(found.values())
    return found


def pole_cloud(problem: Problem, radius: float, samples: int, seed: int) -> PoleCloud:
    """The poles of radial samples, and the boundaries of every region in the specification."""
    model = problem.model
    batch, passed = _judged(problem, radius, samples, seed)
    poles = _poles(batch)
    regions = [region for part in problem.spec.parts() if (region := part.region(model.dt))]
    boundaries = reduce(and_, regions or [stability_region(model.dt)]).boundaries(model.dt)
    nominal = _poles(model.batch_of({})[0])[0]
    sampled = np.concatenate(poles)
    of_passing = np.repeat(passed, [own.size for own in poles])
    # A pole that is on the boundary to within rounding fails too.
    outside = depths(sampled, boundaries) <= _ON_BOUNDARY * np.abs(sampled)
    shown = every = np.concatenate([nominal, sampled])
    if nominal.size and not is_discrete(model.dt):
        matter = [*every[depths(every, boundaries) <= 0], nominal.real.max(), every.imag.max()]
        shown = every[every.real >= -_FAR_LEFT * np.abs(matter).max()]
    reach = 2 * np.abs(shown).max(initial=0) or 1.0
    return PoleCloud(
        sampled,
        of_passing,
        outside & ~of_passing & bool(regions),
        passed,
        nominal,
        float(shown.real.min()) if shown.size < every.size else None,
        [_edge(boundary, boundaries, reach) for boundary in boundaries],
        is_discrete(model.dt),
    )


def _edge(boundary: Boundary, boundaries: tuple[Boundary, ...], reach: float) -> Array:
    """The outline of one boundary, with NaN where it runs outside the others."""
    outline = boundary.outline(reach)
    return np.where(depths(outline, boundaries) > -1e-9 * np.abs(outline).max(), outline, np.nan)


def _judged(problem: Problem, radius: float, samples: int, seed: int) -> tuple[Batch, Array]:
    model = problem.model
    batch = model.batch(radial_points(model.space, samples, radius, seed, DIAGNOSIS))
    return batch, problem.judge(radius, samples).passes(batch)


def _poles(batch: Batch) -> list[Array]:
    """The poles of each sample; none for an ill-posed one."""
    poles = [np.empty(0, dtype=complex)] * len(batch)
    for rows, matrices in batch.state_matrices():
        for row, own in zip(rows, stack_poles(matrices, batch.model.dt), strict=True):
            poles[row] = own
    return poles
