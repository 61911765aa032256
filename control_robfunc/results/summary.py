"""The table of a robustness function."""

import math
from collections.abc import Sequence

import numpy as np

from .._types import Array
from . import as_modelled
from .base import Summary, percent, values_text
from .curves import Curves
from .margin import Margin

#: The risk at which tables give the probabilistic margin.
RISK = 0.05
_ROWS = 6
_WIDE = 25
_NAMES_SHOWN = 3


def of_result(result: Curves, margin: Margin | None) -> Summary:
    """The margins of one run, and its curves at a few radii."""
    record, rows = result._record, shown_rows(result.radius)
    facts = [
        (as_modelled.LABEL, as_modelled.sentence(result, margin)),
        ("Deterministic margin", margin_text(margin, record.obstacle)),
    ]
    if (failure := record.smallest_failure) is None:
        facts.append(("Smallest failure sampled", f"none up to {result.radius[-1]:.6g}"))
    else:
        facts.append(("Smallest failure sampled", f"{failure.radius:.6g} ({failure.reason})"))
        if values := values_text(failure.values):
            facts.append(("  at", values))
    facts.append((f"Probabilistic margin, {RISK:.0%} risk", probabilistic_margin_text(result)))
    columns = [["radius", *(f"{r:.4g}" for r in result.radius[rows])]]
    for measure in result._measures:
        low, high = (np.minimum.accumulate(end)[rows] for end in result.interval(measure=measure))
        columns.append([measure, *(f"{p:.4f}" for p in result.robustness(measure=measure)[rows])])
        bounds = (f"[{a:.4f}, {b:.4f}]" for a, b in zip(low, high, strict=True))
        columns.append([f"{percent(result.confidence)} bounds", *bounds])
    facts.append(("Samples", samples_text(result)))
    remarks = []
    if not record.starts_at_one:
        remarks.append("Samples fail at the first radius, so the true curves may lie lower.")
    remarks += off_centre_remarks(result)
    remarks += sign_remarks([(result, margin)])
    table = [list(row) for row in zip(*columns, strict=True)]
    return Summary(f"Robustness function of {record.specification}", facts, table, remarks)


def shown_rows(grid: Array) -> Array:
    """A few indices of grid points that are about evenly spaced, by ratio if the range is wide."""
    if grid.size <= _ROWS + 2:
        return np.arange(grid.size)
    spaced = np.geomspace if grid[-1] > _WIDE * grid[0] else np.linspace
    return np.unique(grid.searchsorted(spaced(grid[0], grid[-1], _ROWS)))


def margin_text(margin: Margin | None, obstacle: str | None = None) -> str:
    """A deterministic margin as tables show it, or else why there is none."""
    if margin is not None:
        return margin._line()
    return "nothing is proved" + (f": {obstacle}" if obstacle else "")


def sign_remarks(shown: Sequence[tuple[Curves, Margin | None]]) -> list[str]:
    """A sentence if failures that are shown may have a negative mass, length or the like."""
    reach = [run.radius[-1] for run, _ in shown if run._record.smallest_failure is not None]
    reach += [margin.upper for _, margin in shown if margin and math.isfinite(margin.upper)]
    changes = [
        f"{name} at size {size:.4g}"
        for name, size in shown[0][0]._record.sign_changes
        if size <= max(reach, default=0) * (1 + 1e-9)
    ]
    if not changes:
        return []
    return [
        f"Changes sign: {_first_few(changes)}. "
        "Figures from there on include values that may not be physical."
    ]


def off_centre_remarks(result: Curves) -> list[str]:
    """Sentences on what parameters that are off centre do to the measures and to the range."""
    record = result._record
    if not record.off_centre:
        return []
    names = _first_few([name for name, _ in record.off_centre])
    remarks = [
        f"Off centre: {names}. The radial and the ball measure put half of the samples on each "
        "side of a nominal value; risk_curve takes all physical values as equally likely."
    ]
    if record.pole_at_end:
        remarks.append(f"The range of the run ends because {record.pole_at_end}.")
    return remarks


def _first_few(texts: list[str]) -> str:
    more = f", and {len(texts) - _NAMES_SHOWN} more" if len(texts) > _NAMES_SHOWN else ""
    return ", ".join(texts[:_NAMES_SHOWN]) + more


def probabilistic_margin_text(result: Curves) -> str:
    """The margin at the usual risk in the measure that was sampled, or why there is none."""
    measure = result._record.settings.sampling
    try:
        margin = result._margin_at(RISK, measure, result.confidence)
    except ValueError:
        needed = result._estimate(measure).samples_needed(RISK, result.confidence)
        return f"needs {needed} samples" if needed > result.samples else "below the first radius"
    text = f"{margin:.4g} ({measure})"
    return f"at least {text}, limited by the range" if margin == result.radius[-1] else text


def samples_text(result: Curves) -> str:
    """The size of a run."""
    dimension = "" if result.dimension is None else f" in dimension {result.dimension}"
    return f"{result.samples:,} directions{dimension}, {result.evaluations:,} evaluations"
