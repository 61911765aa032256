"""Fresh samples that show why a design fails."""

import numpy as np

from .._types import Array
from .._warnings import warn
from ..distributions.distribution import Distribution
from ..models.model import Model
from ..sampling.blas import one_blas_thread
from ..sampling.sampler import stream
from ..specs.specification import Judge, Specification, requirements_of
from .problem import Problem
from .streams import DIAGNOSIS, radial_points

_CHUNK = 2000


def sensitivity(problem: Problem, radius: float, samples: int, seed: int) -> dict[str, float]:
    """For each block, the share of failing samples that pass with that block at nominal."""
    model, space = problem.model, problem.model.space
    judge = problem.judge(radius, samples * (1 + len(space.blocks) / 10))
    failures, cured = 0, np.zeros(len(space.blocks))
    for start in range(0, samples, _CHUNK):
        points = radial_points(space, min(_CHUNK, samples - start), radius, seed, DIAGNOSIS, start)
        failing = points[~judge.passes(model.batch(points))]
        if len(failing):
            failures += len(failing)
            cured += cures(model, judge, failing)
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


def cures(model: Model, judge: Judge, failing: Array) -> Array:
    """For each block, how many of some failing points pass with that block at nominal."""
    nominal, counts = model.space.stretch(failing, 0.0), []
    for columns in model.space.slices:
        trial = failing.copy()
        trial[:, columns] = nominal[:, columns]
        counts.append(np.count_nonzero(judge.passes(model.batch(trial))))
    return np.array(counts)


def requirements(spec: Specification) -> dict[str, Specification]:
    """The single requirements by label."""
    found: dict[str, Specification] = {}
    for label, part in requirements_of(spec).items():
        found[label] = part.after(found.values())
    return found
