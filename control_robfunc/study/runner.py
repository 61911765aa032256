"""Running designs over a grid that reaches low enough."""

import math
from contextlib import closing, suppress
from typing import Any

from .._clock import Clock, OutOfTimeError
from .._types import Array
from .._warnings import warn
from ..sampling.grid import MAX_POINTS, point_count, spaced_grid
from ..sampling.sampler import Sampler, mean_evaluations
from ..sampling.tables import Merger
from ..sampling.tally import Tally
from ..sampling.workers import WorkerPool, worker_pool
from .checkpoint import Checkpoint, State
from .options import Options
from .pilot import NeverFails, find_max_radius
from .problem import DesignSet
from .progress import progress_bar
from .streams import INTERIOR, MAIN, fresh_seed

#: The automatic range never spans a larger ratio of radii.
_WIDEST = 1e20


def run(
    design_set: DesignSet, options: Options, start: State | None = None, clock: Clock | None = None
) -> tuple[State, Tally]:
    """Sample until `options.samples` directions are done, from `start` or from a checkpoint.

    Unless the first radius was given, the run starts over on a longer grid as soon as a sample
    fails there. Which grid it ends on depends on the seed alone, unless `clock` cuts it short.
    """
    space, clock = design_set.space, clock or Clock()
    if options.sampling == "ball":
        space.require_dimension('sampling="ball"')
    if (largest := options.max_radius or options.min_radius) is not None:
        space.check_radius(largest)
    checkpoint = Checkpoint(options.checkpoint, design_set, options) if options.checkpoint else None
    state = start or (checkpoint.load() if checkpoint else None)
    # Samples of a ball crowd at its surface, so radial ones must vouch for its inside.
    needs_interior = options.sampling == "ball" and space.dimension != 1
    with worker_pool(options.workers) as pool:
        state = state or _first_state(design_set, options)
        while True:
            lower = None if options.min_radius else _lower_grid(state.grid, options)
            may_stop = lower is not None
            for stage in ("interior", "tally") if needs_interior else ("tally",):
                state = _sample(
                    design_set, options, state, stage, pool, checkpoint, clock, may_stop=may_stop
                )
            if state.starts_at_one or lower is None or not _may_start_over(clock):
                break
            state = State(state.seed, spaced_grid(*lower))
    if not state.starts_at_one:
        remedy = "Lower min_radius, or leave it out."
        if start is not None:
            remedy = "An extension keeps its grid, so run again with a lower min_radius."
        elif options.radii is not None:
            remedy = "Start the grid lower, as a lower min_radius would."
        elif not _may_start_over(clock):
            remedy = "The time limit left no room for a longer grid."
        elif options.min_radius is None:
            remedy = "No lower min_radius is within the limits of the grid."
        warn(
            f"samples already fail at the first radius, {state.grid[0]:g}, so the running infimum "
            "and the transform to the other measure are not known: both depend on what happens "
            f"below it. {remedy}"
        )
    assert state.tally is not None
    return state, state.tally


def _may_start_over(clock: Clock) -> bool:
    """Whether a new start would get at least as far as the run has come."""
    return clock.allows(clock.elapsed)


def _first_state(design_set: DesignSet, options: Options) -> State:
    seed = fresh_seed() if options.seed is None else options.seed
    if options.radii is not None:
        return State(seed, options.radii)
    high, low = options.max_radius or _pilot(design_set, seed, options.samples), options.min_radius
    if low is not None and low >= high:
        high = min(math.e * low, (low + design_set.space.radius_limit) / 2)
    return State(seed, spaced_grid(options.spacing, low or high / math.e, high, options.grid_error))


def _pilot(design_set: DesignSet, seed: int, samples: int) -> float:
    """A range over which every design that can fail drops below 0.95."""
    radii = []
    for problem in design_set.problems[:-1]:
        with suppress(NeverFails):
            radii.append(find_max_radius(problem, seed, samples))
    with suppress(*([NeverFails] if radii else [])):
        radii.append(find_max_radius(design_set.problems[-1], seed, samples))
    return max(radii)


def _lower_grid(grid: Array, options: Options) -> tuple[str, float, float, float] | None:
    """The arguments of the next longer grid, or None if it would break a limit."""
    low, high = grid[0] / math.e, grid[-1]
    points = point_count(options.spacing, high / low, options.grid_error)
    if points > MAX_POINTS or high / low > _WIDEST:
        return None
    return options.spacing, low, high, options.grid_error


def _sample(
    design_set: DesignSet,
    options: Options,
    state: State,
    stage: str,
    pool: WorkerPool,
    checkpoint: Checkpoint | None,
    clock: Clock,
    *,
    may_stop: bool,
) -> State:
    """Finish the tally named `stage`; or, with `may_stop`, end once the first point fails."""
    earlier: Tally | None = getattr(state, stage)
    done = 0 if earlier is None else earlier.directions
    if done == options.samples or (may_stop and not state.starts_at_one):
        return state
    merger: Merger[Tally] = Merger(hierarchical=options.merging == "hierarchical")
    if earlier is not None:
        merger.add(earlier)

    def so_far() -> State:
        change: dict[str, Any] = {stage: merger.total()}
        return state._replace(**change)

    grid, key = (state.grid[:1], INTERIOR) if stage == "interior" else (state.grid, MAIN)
    uniform_in_ball = key == MAIN and options.sampling == "ball"
    cost = mean_evaluations(grid, (uniform_in_ball and design_set.space.dimension) or 1)
    sampler = Sampler(
        design_set.space,
        design_set.indicators(grid[-1], cost * (options.samples - done)),
        grid,
        seed=state.seed,
        key=(key,),
        uniform_in_ball=uniform_in_ball,
        hierarchical=merger.hierarchical,
    )
    if checkpoint:
        checkpoint.save(state)  # A path that cannot be written shows now, not after an hour.
    try:
        with (
            progress_bar(done, options.samples, options.progress) as advance,
            closing(sampler.tallies(done, options.samples, pool, clock)) as parts,
            suppress(OutOfTimeError),
        ):
            for part in parts:
                merger.add(part)
                advance(part.directions)
                if may_stop and not part.starts_at_one and _may_start_over(clock):
                    break
                if checkpoint and checkpoint.is_due:
                    checkpoint.save(so_far())
    finally:
        if checkpoint and merger:
            checkpoint.save(so_far())
    return so_far()
