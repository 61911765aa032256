"""The answer to the first question: does the specification hold at size 1?"""

import math

import numpy as np

from .._types import Array
from ..sampling.intervals import binomial_interval
from .curves import Curves
from .margin import Margin

LABEL = "As modelled (size 1)"
_PROVED, _NO_FAILURE = "proved safe", "no sample fails"
#: As `failure_probability` names its default distribution.
_UNIFORM = "uniform"
#: Across a cell of the grid with a larger ratio than this, interpolation is a guess.
_COARSE = 1.11
#: A sampled failure below this size comes well before 1.
_WELL_BEFORE = 0.9


def measures(run: Curves) -> tuple[str, ...]:
    """The distributions to give a share for, with the one for plain tolerances first.

    The ball is uniform in the normalised values. For an off-centre parameter those are not the
    physical ones, so samples that are uniform in the physical values take its place.
    """
    if run.dimension is not None and run._uniform_count():
        return _UNIFORM, "radial"
    return run._measures[::-1]


def sentence(run: Curves, margin: Margin | None) -> str:
    """What is known at size 1, in each distribution."""
    if margin is not None and margin.lower > 1:
        return f"{_PROVED}: no perturbation within the modelled uncertainty fails"
    smallest, grid = _smallest_failure(run, margin), run.radius
    if known := [measure for measure in measures(run) if _has_share(run, measure)]:
        shares = ", ".join(
            f"{_share(run, measure)}{'' if k else ' pass'} ({measure}: {_meaning(run, measure)})"
            for k, measure in enumerate(known)
        )
        if any(_estimate(run, measure)[0] < 1 for measure in known):
            return shares
        doubt = f"a perturbation of size {smallest:.4g} fails" if smallest <= 1 else "not proved"
        return f"{doubt}; {shares}"
    verdict = _verdict(run, smallest)
    clean = f"{_NO_FAILURE} up to size {min(_smallest_failure(run, None), grid[-1]):.4g}"
    if verdict == _NO_FAILURE:
        return f"{clean}, which is no proof"
    if _passes_beyond_one(run):
        gap = clean
    elif grid[0] < 1 < grid[-1]:
        gap = "the grid has no point near 1"
    else:
        gap = f"the run covers only {grid[0]:.4g} to {grid[-1]:.4g}"
    return f"{verdict}, from size {smallest:.4g}; {gap}" if smallest <= 1 else f"{verdict}: {gap}"


def cell(run: Curves, margin: Margin | None, measure: str) -> str:
    """The same in one measure, for a column of a table."""
    if margin is not None and margin.lower > 1:
        return _PROVED
    if _has_share(run, measure):
        return f"{_share(run, measure)} pass"
    return _verdict(run, _smallest_failure(run, margin))


def meanings(run: Curves) -> str:
    """What each distribution assumes, in a few words."""
    return "; ".join(f"{name}: {_meaning(run, name)}" for name in measures(run)).capitalize()


def _meaning(run: Curves, measure: str) -> str:
    if measure == "radial":
        return "all sizes equally likely"
    is_physical = measure == _UNIFORM or run._record.off_centre == ()
    return f"all {'values' if is_physical else 'normalised values'} equally likely"


def _has_share(run: Curves, measure: str) -> bool:
    return measure == _UNIFORM or _resolves_one(run.radius)


def _estimate(run: Curves, measure: str) -> tuple[float, float, float]:
    """The probability of passing at size 1, and the ends of its interval."""
    if measure == _UNIFORM and (count := run._uniform_count()):
        passed, samples = count
        low, high = binomial_interval(np.array(passed), samples, run.confidence)
        return passed / samples, low, high
    return run.probability(1.0, measure=measure), *run.interval(1.0, measure=measure)


def _smallest_failure(run: Curves, margin: Margin | None) -> float:
    sampled = run._record.smallest_failure
    return min(sampled.radius if sampled else math.inf, margin.upper if margin else math.inf)


def _resolves_one(grid: Array) -> bool:
    """Whether the curves can be read at size 1."""
    k = int(grid.searchsorted(1.0))
    is_fine = 0 < k < grid.size and grid[k] <= _COARSE * grid[k - 1]
    return bool(is_fine or (np.abs(grid - 1) < 1e-12).any())


def _verdict(run: Curves, smallest: float) -> str:
    """What can be said where they cannot."""
    if smallest <= 1:
        # A worst case alone says nothing of how likely failure is.
        return "fails well before" if _smallest_failure(run, None) < _WELL_BEFORE else "can fail"
    return _NO_FAILURE if _passes_beyond_one(run) else "not known"


def _passes_beyond_one(run: Curves) -> bool:
    """Whether every sample passes at the first grid point above 1."""
    next_point = run.radius.searchsorted(1.0)
    passes = next_point < run.radius.size and run.successes[next_point] == run.samples
    return bool(passes and run._record.starts_at_one)


def _share(run: Curves, measure: str) -> str:
    """The probability and its error, which sets the digits; a bound if nothing failed."""
    estimate, low, high = (100 * figure for figure in _estimate(run, measure))
    error = max(estimate - low, high - estimate)
    digits = max(1, -math.floor(math.log10(error)))
    step = 10.0**-digits
    if estimate == 100:
        return f"at least {math.floor(low / step) * step:.{digits}f}%"
    return f"{min(estimate, 100 - step):.{digits}f}% ± {math.ceil(error / step) * step:.{digits}f}%"
