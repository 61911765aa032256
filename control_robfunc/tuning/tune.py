"""The entry point of tuning."""

import time
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np

from .. import _checks
from .._types import Seed
from ..distributions.distribution import Distribution
from ..rare_events.event import TimeLimitReached
from ..results.tuned import TunedDesign
from ..sampling.sampler import stream
from ..sampling.workers import checked_workers, worker_pool
from ..specs.specification import Specification, bind
from ..study.diagnosis import requirements
from ..study.failure_event import Budget
from ..study.options import checked_progress
from ..study.problem import Problem, checked_model, checked_spec
from ..study.progress import progress_bar
from ..study.streams import checked_seed, fresh_seed
from .box import DesignBox
from .calibration import LEAST_RISK, Calibration
from .candidates import CommonSamples, DesignFamily
from .search import DesignSearch
from .verification import Verification

#: The key of the random stream of the search. The fresh samples have those of their analyses.
_SEARCH = 32
#: The part of the time limit that the search may take, and the seconds that follow Ctrl-C.
_SEARCH_SHARE, _AFTER_INTERRUPT = 0.88, 2.0
#: Down to this risk, a margin is that of `robustness_function`.
_LEAST_RADIAL_RISK = 1e-3


def tune(
    build: Callable[..., Any],
    bounds: Mapping[str, tuple[float, float]],
    spec: Specification | None = None,
    *,
    start: Mapping[str, float] | None = None,
    goal: str = "margin",
    risk: float = 0.05,
    radius: float = 1.0,
    distribution: Any = None,
    time_limit: float = 60.0,
    rng: Seed = None,
    workers: int | Executor | None = None,
    progress: bool | None = None,
) -> TunedDesign:
    """Find the values of a design that make its specification most likely to hold.

    CMA-ES proposes candidates, which all see the same perturbations; poor ones are dropped after
    a few. Where every sample fails, it follows how near they are to passing. The search is not
    exhaustive, so another start may find a better design.

    Parameters
    ----------
    build : callable
        ``build(**values)`` gets plain floats, and returns the uncertain closed loop. An ill-posed
        loop is a bad candidate; any other exception ends the search.
    bounds : dict
        Name to ``(low, high)``. Bounds of one sign that span a decade or more are searched on a
        logarithmic scale, and equal ones fix a value.
    spec : Specification, optional
        What must hold. By default, `Stable`.
    start : dict, optional
        The design to beat. A value that is left out starts in the middle of its scale.
    goal : {"margin", "risk"}, optional
        Make the probabilistic margin at `risk` as large as possible, or `failure_probability`
        at `radius` as small as possible.
    risk : float, optional
        The risk of the margin. From 0.001 up, and with no `distribution`, the margin is that of
        `robustness_function` in the radial measure. Otherwise it is that of `risk_curve`.
    radius : float, optional
        The size at which the risk is taken; 1 is the uncertainty as modelled.
    distribution : None, "normal" or dict, optional
        As for `failure_probability`.
    time_limit : float, optional
        The seconds after which the best design so far is returned, as it is at Ctrl-C. Some
        of them are kept for the analyses of the start and of the result.
    rng : int or numpy.random.Generator, optional
        The seed. A search that ends before its limit gives the same values for the same seed.
    workers : int or concurrent.futures.Executor, optional
        As for `robustness_function`. The values do not depend on it.
    progress : bool, optional
        As for `robustness_function`.

    Returns
    -------
    TunedDesign
        The values, the system, and analyses on fresh samples before and after. If those show the
        start to be better, the values are the start's.

    Examples
    --------
    The pole of this loop is at ``a - k``, and must stay between -4 and 0:

    >>> a = rf.Parameter("a", 1, spread=1)
    >>> spec = rf.PolesIn(rf.Disk(2, center=-2))
    >>> tuned = rf.tune(lambda k: rf.feedback(k / (ct.tf("s") - a)), {"k": (0, 9)}, spec, rng=0)
    >>> round(tuned.values["k"])
    3
    """
    if not callable(build) or hasattr(build, "ninputs"):
        raise TypeError(
            f"build must be a function that returns a system, got {type(build).__name__}"
        )
    box, spec = DesignBox(bounds), checked_spec(spec)
    first, radius = box.completed(start), _checks.positive("radius", radius)
    is_margin = _checks.choice("goal", goal, ["margin", "risk"]) == "margin"
    if (risk := _checks.fraction("risk", risk)) < LEAST_RISK:
        raise ValueError(f"risk must be at least {LEAST_RISK:g}, got {risk:g}")
    if (seconds := _checks.number("time_limit", time_limit, infinite=True)) <= 0:
        raise ValueError(f"time_limit must be positive, got {seconds:g}")
    workers, progress = checked_workers(workers), checked_progress(progress)
    seed = fresh_seed() if (given := checked_seed(rng)) is None else given

    began, generator = time.time(), stream(seed, _SEARCH)
    is_radial = is_margin and distribution is None and risk >= _LEAST_RADIAL_RISK
    family = DesignFamily(
        build, spec, distribution, is_radial, is_margin, began + _SEARCH_SHARE * seconds
    )
    family, law = _prepared(family, box, first, radius, generator)
    remarks = []
    with worker_pool(workers) as pool, progress_bar(0, None, progress, "evaluations") as advance:
        budget = Budget(family.deadline - time.time(), advance)
        calibration = Calibration(family, law, risk if is_margin else None, generator, budget)
        search = DesignSearch(box, first, calibration, pool)
        try:
            search.run()
        except TimeLimitReached:
            remarks.append("The time ran out, so a longer search may find a better design.")
        except KeyboardInterrupt:
            remarks.append("The search was interrupted; this is the best design so far.")
            seconds = min(seconds, time.time() - began + _AFTER_INTERRUPT)

    converged, samples = not remarks, calibration.samples
    verification = Verification(
        family,
        calibration.risk,
        samples.radius,
        search.best.value,
        began + seconds,
        # Other work is counted in, so this overstates the time of an evaluation.
        (time.time() - began) / max(budget.evaluations, 1),
        {"rng": seed, "workers": workers, "progress": progress},
    )
    values, system = first, family.system(first)
    before = after = verification.analyse(system, 1 if search.values is first else 0.4)
    if search.values is not first:
        analysis = verification.analyse(found := family.system(search.values), 1)
        if not verification.is_better(before[1], analysis[1]):
            values, system, after = search.values, found, analysis
    if values is first:
        remarks.append("No design was found that beats the start.")
    if after[1].estimate == (0 if is_margin else 1):
        remarks.append("No design that meets the specification was found within the bounds.")
    return TunedDesign(
        values=values,
        start=first,
        system=system,
        before=before[0],
        after=after[0],
        on_bounds=box.on_bounds(values),
        failing={} if system is None else _failing(family, system, samples),
        converged=converged,
        candidates=search.candidates,
        seed=seed,
        _specification=repr(spec),
        _goal=verification.goal,
        _figures=(before[1], after[1]),
        _remarks=remarks,
    )


def _prepared(
    family: DesignFamily,
    box: DesignBox,
    start: dict[str, float],
    radius: float,
    rng: np.random.Generator,
) -> tuple[DesignFamily, Distribution]:
    """Learn the blocks from a design that is well-posed, and check the problem on it."""
    error: Exception = ValueError(
        "the loop is ill-posed at the start and at every other design tried"
    )
    for values in (start, *map(box.values, rng.random((8, len(box.free))))):
        if (system := family.system(values)) is not None:
            model = checked_model(system)
            try:
                bind(family.spec, model, None)
            except ValueError as refusal:  # It may be this design's alone.
                error = refusal
                continue
            law = Distribution(
                model.space,
                family.distribution,
                min(radius, 0.9 * model.space.radius_limit) if family.needs_nominal else radius,
            )
            if family.needs_nominal and not law.scaled.blocks:
                raise ValueError(
                    'distribution names every block, so there is no margin; use goal="risk"'
                )
            return replace(family, names=model.space.names), law
    raise error


def _failing(family: DesignFamily, system: Any, samples: CommonSamples) -> dict[str, float]:
    """The share of the failures that break each requirement."""
    model, rows = checked_model(system), slice(2048 if checked_model(system).loop else 256)
    batch, weights = model.batch(family.points(model, samples, rows)), samples.weights[rows]
    failed = np.flatnonzero(~family.judge(model, samples).passes(batch))[:512]
    if not failed.size:
        return {}
    shares = {}
    for label, part in requirements(family.spec).items():
        passed = (
            Problem(model, part, fast=True)
            .judge(samples.radius, len(batch))
            .passes(batch.take(failed))
        )
        shares[label] = float(np.average(~passed, weights=weights[failed]))
    return dict(sorted(shares.items(), key=lambda item: -round(item[1], 9)))
