"""Running designs over a grid that reaches low enough."""

import math
from contextlib import closing, suppress

from .._types import Array
from .._warnings import warn
from ..reuse.grid import MAX_POINTS, point_count, spaced_grid
from ..reuse.sampler import Sampler, mean_evaluations
from ..reuse.schedule import tallies
from ..reuse.tables import Merger
from ..reuse.tally import Tally
from ..reuse.workers import Crew, hire
from .checkpoint import Checkpoint, State
from .options import Options
from .pilot import NeverFails, find_max_radius
from .problem import Lineup
from .progress import progress_bar
from .streams import INTERIOR, fresh_seed

#: The automatic range never spans a larger ratio of radii.
_WIDEST = 1e20


def run(lineup: Lineup, options: Options, start: State | None = None) -> tuple[State, Tally]:
    """Sample until `options.samples` directions are done, from `start` or from a checkpoint.

    Unless the first radius was given, the run starts over on a longer grid as soon as a sample
    fails there. Which grid it ends on depends on the seed alone.
    """
    space = lineup.space
    if options.sampling == "ball":
        space.require_dimension('sampling="ball"')
    if (largest := options.max_radius or options.min_radius) is not None:
        space.check_radius(largest)
    checkpoint = Checkpoint(options.checkpoint, lineup, options) if options.checkpoint else None
    state = start or (checkpoint.load() if checkpoint else None)
    with hire(options.workers) as crew:
        state = state or _first_state(lineup, options)
        while True:
            lower = None if options.min_radius else _lower_grid(state.grid, options)
            tally = _sample(lineup, options, state, crew, checkpoint, may_stop=lower is not None)
            if tally.starts_at_one or lower is None:
                break
            state = State(state.seed, spaced_grid(*lower), None)
    if not tally.starts_at_one:
        remedy = "Lower min_radius, or leave it out."
        if options.radii is not None:
            remedy = "Start the grid lower, as a lower min_radius would."
        elif options.min_radius is None:
            remedy = "No lower min_radius is within the limits of the grid."
        warn(
            f"samples already fail at the first radius, {state.grid[0]:g}, so the running infimum "
            "and the transform to the other measure are not known: both depend on what happens "
            f"below it. {remedy}"
        )
    return state._replace(tally=tally), tally


def _first_state(lineup: Lineup, options: Options) -> State:
    seed = fresh_seed() if options.seed is None else options.seed
    if options.radii is not None:
        return State(seed, options.radii, None)
    high, low = options.max_radius or _pilot(lineup, seed, options.samples), options.min_radius
    if low is not None and low >= high:
        high = min(math.e * low, (low + lineup.space.radius_limit) / 2)
    grid = spaced_grid(options.spacing, low or high / math.e, high, options.grid_error)
    if low is None and options.sampling == "ball":
        # Samples of a ball crowd at its surface, so radial ones must vouch for its inside.
        while (lower := _lower_grid(grid, options)) and _fails_inside(lineup, options, seed, grid):
            grid = spaced_grid(*lower)
    return State(seed, grid, None)


def _pilot(lineup: Lineup, seed: int, samples: int) -> float:
    """A range over which every design that can fail drops below 0.95."""
    radii = []
    for problem in lineup.problems[:-1]:
        with suppress(NeverFails):
            radii.append(find_max_radius(problem, seed, samples))
    with suppress(*([NeverFails] if radii else [])):
        radii.append(find_max_radius(lineup.problems[-1], seed, samples))
    return max(radii)


def _lower_grid(grid: Array, options: Options) -> tuple[str, float, float, float] | None:
    """The arguments of the next longer grid, or None if it would break a limit."""
    low, high = grid[0] / math.e, grid[-1]
    points = point_count(options.spacing, high / low, options.grid_error)
    if points > MAX_POINTS or high / low > _WIDEST:
        return None
    return options.spacing, low, high, options.grid_error


def _fails_inside(lineup: Lineup, options: Options, seed: int, grid: Array) -> bool:
    indicators = lineup.indicators(grid[0], options.samples, paired=False)
    sampler = Sampler(lineup.space, indicators, grid[:1], seed=seed, key=(INTERIOR,))
    with closing(tallies(sampler, 0, options.samples, Crew())) as parts:
        return not all(part.starts_at_one for part in parts)


def _sample(
    lineup: Lineup,
    options: Options,
    state: State,
    crew: Crew,
    checkpoint: Checkpoint | None,
    *,
    may_stop: bool,
) -> Tally:
    """Finish the run on one grid; or, with `may_stop`, end at a failure at its first point."""
    merger: Merger[Tally] = Merger(hierarchical=options.merging == "hierarchical")
    done = 0
    if state.tally is not None:
        done = state.tally.directions
        if done == options.samples or (may_stop and not state.tally.starts_at_one):
            return state.tally
        merger.add(state.tally)
    uniform_in_ball = options.sampling == "ball"
    cost = mean_evaluations(state.grid, (uniform_in_ball and lineup.space.dimension) or 1)
    sampler = Sampler(
        lineup.space,
        lineup.indicators(state.grid[-1], cost * (options.samples - done)),
        state.grid,
        seed=state.seed,
        uniform_in_ball=uniform_in_ball,
        hierarchical=merger.hierarchical,
    )
    if checkpoint:
        checkpoint.save(state)  # A path that cannot be written shows now, not after an hour.
    try:
        with (
            progress_bar(done, options.samples, options.progress) as advance,
            closing(tallies(sampler, done, options.samples, crew)) as parts,
        ):
            for part in parts:
                merger.add(part)
                advance(part.directions)
                if may_stop and not part.starts_at_one:
                    break
                if checkpoint and checkpoint.is_due:
                    checkpoint.save(state._replace(tally=merger.total()))
    finally:
        if checkpoint and merger:
            checkpoint.save(state._replace(tally=merger.total()))
    return merger.total()
