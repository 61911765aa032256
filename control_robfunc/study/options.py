"""Checking the options of an analysis, before any work is done."""

from concurrent.futures import Executor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .. import _checks
from .._types import Array
from ..results.documents import checked_path
from ..results.record import Settings
from ..sampling.grid import SPACINGS, checked_radii
from ..sampling.sample_size import sample_size
from ..sampling.workers import checked_workers
from .streams import checked_seed

#: The most directions of a run.
MAX_SAMPLES = 10**12
#: The range of radii, within which no product of two of them overflows.
SMALLEST_RADIUS, LARGEST_RADIUS = 1e-100, 1e100


@dataclass(frozen=True, kw_only=True)
class Options:
    """The options of `robustness_function`, with None for what is left to the package."""

    max_radius: float | None
    min_radius: float | None
    samples: int
    confidence: float
    #: "geometric", "uniform", or "given" with `radii`.
    spacing: str
    radii: Array | None
    grid_error: float
    sampling: str
    merging: str
    method: str
    seed: int | None
    workers: int | Executor
    progress: bool | None
    checkpoint: Path | None

    def settings(self, seed: int) -> Settings:
        """What a result records of them."""
        choices = self.sampling, self.merging, self.method
        return Settings(seed, self.confidence, self.spacing, self.grid_error, *choices)


def checked_options(*, grid: Any, samples: Any, checkpoint: Any, **given: Any) -> Options:
    """The arguments of `robustness_function`, or an error that names the first bad one."""
    high, low = (checked_radius(name, given[name]) for name in ("max_radius", "min_radius"))
    if high is not None and low is not None and low >= high:
        raise ValueError(f"min_radius = {low:g} must be below max_radius = {high:g}")
    spacing, radii = "given", None
    if isinstance(grid, str):
        spacing = _checks.choice("grid", grid, SPACINGS)
    else:
        radii = checked_radii("grid", grid)
        for name, stated, end in (("min_radius", low, radii[0]), ("max_radius", high, radii[-1])):
            checked_radius("a radius of grid", end)
            if stated is not None and abs(stated - end) > 1e-9 * end:
                raise ValueError(
                    f"{name} = {stated:g} contradicts the grid, which runs from {radii[0]:g} to "
                    f"{radii[-1]:g}; leave it out"
                )
        low, high = float(radii[0]), float(radii[-1])
    accuracy, confidence = given["accuracy"], given["confidence"]
    chernoff = sample_size(accuracy, confidence)
    if samples is None and chernoff > MAX_SAMPLES:
        raise ValueError(
            f"accuracy = {accuracy:g} needs {chernoff:.3g} samples; the limit is {MAX_SAMPLES:.0e}"
        )
    return Options(
        max_radius=high,
        min_radius=low,
        samples=chernoff if samples is None else checked_samples(samples),
        confidence=float(confidence),
        spacing=spacing,
        radii=radii,
        grid_error=_checks.fraction("grid_error", given["grid_error"]),
        sampling=_checks.choice("sampling", given["sampling"], ["radial", "ball"]),
        merging=_checks.choice("merging", given["merging"], ["hierarchical", "sequential"]),
        method=_checks.choice("method", given["method"], ["auto", "reference"]),
        workers=checked_workers(given["workers"]),
        progress=checked_progress(given["progress"]),
        checkpoint=None if checkpoint is None else checked_path("checkpoint", checkpoint),
        seed=checked_seed(given["rng"]),
    )


def checked_samples(samples: Any) -> int:
    """A number of directions."""
    return _checks.count("samples", samples, most=MAX_SAMPLES)


def checked_progress(progress: Any) -> bool | None:
    """None, True or False."""
    if progress not in (None, True, False):
        raise TypeError(f"progress must be None, True or False, got {progress!r}")
    return None if progress is None else bool(progress)


def checked_radius(name: str, value: Any) -> float | None:
    """A size within the limits, or None."""
    return None if value is None else required_radius(name, value)


def required_radius(name: str, value: Any) -> float:
    """A size within the limits."""
    radius = _checks.positive(name, value)
    if not SMALLEST_RADIUS <= radius <= LARGEST_RADIUS:
        raise ValueError(
            f"{name} = {radius:g} is beyond the limits {SMALLEST_RADIUS:g} to {LARGEST_RADIUS:g}"
        )
    return radius
