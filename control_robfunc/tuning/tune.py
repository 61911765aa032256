"""The entry point of tuning."""

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from .. import _checks
from .._clock import Clock, OutOfTimeError, Pace
from .._types import Seed
from ..distributions.distribution import Distribution
from ..models.model import Model
from ..results.tuned import TunedDesign
from ..sampling.sampler import stream
from ..sampling.workers import checked_workers, worker_pool
from ..specs.specification import Specification, bind
from ..study.diagnosis import requirements
from ..study.failure_event import Resources
from ..study.options import checked_progress
from ..study.problem import Problem, checked_model, checked_spec
from ..study.progress import progress_bar
from ..study.streams import checked_seed, fresh_seed
from .box import DesignBox
from .calibration import LEAST_RISK, Calibration
from .candidates import CommonSamples, DesignFamily
from .search import DesignSearch
from .timetable import Timetable

#: The key of the random stream of the search. The fresh samples have those of their analyses.
_SEARCH = 32
#: The share of the time limit, beyond its end, for finding which requirements still fail.
_OVERTIME = 0.1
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
        The seconds after which the best design so far is returned, as it is at Ctrl-C. Enough
        of them are kept for the analyses of the start and of the result, if that can be done.
        The call may take a fifth longer. Compiling does not count.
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
    clock = Clock(_checks.seconds("time_limit", time_limit))
    workers, progress = checked_workers(workers), checked_progress(progress)
    seed = fresh_seed() if (given := checked_seed(rng)) is None else given

    generator = stream(seed, _SEARCH)
    is_radial = is_margin and distribution is None and risk >= _LEAST_RADIAL_RISK
    family = DesignFamily(build, spec, distribution, is_radial, is_margin)
    family, law = _prepared(family, box, first, radius, generator)
    timetable = Timetable(clock, first, {"rng": seed, "workers": workers, "progress": progress})
    remarks = []
    with worker_pool(workers) as pool, progress_bar(0, None, progress, "evaluations") as advance:

        def after_work(evaluations: int) -> None:
            advance(evaluations)
            timetable.review(search)

        resources = Resources(pool, timetable.search_clock, after_work)
        calibration = Calibration(family, law, risk if is_margin else None, generator, resources)
        search = DesignSearch(box, first, calibration)
        try:
            search.run()
        except OutOfTimeError:
            remarks.append("The time ran out, so a longer search may find a better design.")
        except KeyboardInterrupt:
            remarks.append("The search was interrupted; this is the best design so far.")
            timetable.hurry()

    before, after = timetable.verify(search)
    is_last = after.values is search.values or after.values is first
    if not (remarks or is_last):
        remarks.append(
            "The time left no room to verify the last design, so this is an earlier one."
        )
    converged, failing = not remarks, {}
    assumptions: tuple[str, ...] = ()
    if after.system is not None:
        model, samples = checked_model(after.system), calibration.samples
        overtime = Clock(max(clock.left, 0) + _OVERTIME * clock.seconds)
        failing = _failing(family, model, samples, overtime)
        doubts = model.doubts(samples.radius)  # The analysis has warned of them.
        converged, assumptions = converged and not doubts, (*model.assumptions(), *doubts)
    if after.values is first:
        remarks.append("No design was found that beats the start.")
    if not after.converged:
        remarks.append("The analysis of this design has not converged: go by its interval.")
    elif after.figure.estimate == (0 if is_margin else 1):
        remarks.append("No design that meets the specification was found within the bounds.")
    return TunedDesign(
        values=after.values,
        start=first,
        system=after.system,
        before=before.result,
        after=after.result,
        on_bounds=box.on_bounds(after.values),
        failing=failing,
        converged=converged,
        candidates=search.candidates,
        seed=seed,
        assumptions=assumptions,
        _specification=repr(spec),
        _goal=timetable.verification(search).goal,
        _figures=(before.figure, after.figure),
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


def _failing(
    family: DesignFamily, model: Model, samples: CommonSamples, clock: Clock
) -> dict[str, float]:
    """The share of the failures that break each requirement, as far as there is time."""
    count = min(len(samples.weights), 2048 if model.loop else 256)
    whole = family.judge(model, samples)
    judges = {
        label: Problem(model, part, fast=True).judge(family.reach(model, samples), count)
        for label, part in requirements(family.spec).items()
    }
    total, broken = 0.0, np.zeros(len(judges))
    with suppress(OutOfTimeError), clock.enforced():
        for rows in Pace(clock).slices(count):
            batch = model.batch(family.points(model, samples, rows))
            if (failed := np.flatnonzero(~whole.passes(batch))).size:
                batch, weights = batch.take(failed), samples.weights[rows][failed]
                broken += [weights @ ~judge.passes(batch) for judge in judges.values()]
                total += weights.sum()
    shares = zip(judges, (broken / total).tolist(), strict=True) if total else ()
    return dict(sorted(shares, key=lambda item: -round(item[1], 9)))
