"""Tuning for the least risk, or for the largest probabilistic margin."""

from contextlib import suppress
from typing import Any

import numpy as np

from .._clock import Clock, OutOfTimeError, Pace
from ..sampling.workers import worker_pool
from ..study.diagnosis import requirements
from ..study.failure_event import Resources
from ..study.progress import progress_bar
from .calibration import Calibration
from .candidates import CommonSamples, Panel, SampleJury
from .family import BuiltDesign
from .outcome import INTERRUPTED, NONE_FOUND, OUT_OF_TIME, START_KEPT, Assignment, Outcome
from .search import DesignSearch
from .timetable import Timetable

#: The share of the time limit, beyond its end, for finding which requirements still fail.
_OVERTIME = 0.1
#: Down to this risk, a margin is that of `robustness_function`.
_LEAST_RADIAL_RISK = 1e-3


def tune_on_samples(task: Assignment, risk: float | None, clock: Clock) -> Outcome:
    """The goal is the margin at `risk`, or with None the risk at the radius."""
    family, radius = task.family, task.radius
    is_radial = risk is not None and family.distribution is None and risk >= _LEAST_RADIAL_RISK
    jury = SampleJury(family, is_radial, needs_nominal=risk is not None)
    if risk is not None:
        radius = min(radius, *(0.9 * own.space.radius_limit for own in task.sound.models.values()))
    laws = family.laws(task.sound, radius).values()
    if risk is not None and not all(law.scaled.blocks for law in laws):
        raise ValueError('distribution names every block, so there is no margin; use goal="risk"')
    timetable, remarks = Timetable(clock, task.start, task.options), []
    with (
        worker_pool(task.workers) as pool,
        progress_bar(0, None, task.progress, "evaluations") as advance,
    ):

        def after_work(evaluations: int) -> None:
            advance(evaluations)
            timetable.review(search)

        resources = Resources(pool, timetable.search_clock, after_work)
        calibration = Calibration(jury, laws, risk, task.rng, resources)
        search = DesignSearch(task.box, task.start, calibration)
        try:
            search.run()
        except OutOfTimeError:
            remarks.append(OUT_OF_TIME)
        except KeyboardInterrupt:
            remarks.append(INTERRUPTED)
            timetable.hurry()

    before, after = timetable.verify(search)
    if not (remarks or after.values is search.values or after.values is task.start):
        remarks.append(
            "The time left no room to verify the last design, so this is an earlier one."
        )
    converged, failing = not remarks, {}
    if after.design is not None and family.refusal(after.design) is None:
        overtime = Clock(max(clock.left, 0) + _OVERTIME * clock.seconds)
        failing = _failing(jury, after.design, calibration.samples, overtime)
    if after.values is task.start:
        remarks.append(START_KEPT)
    if not after.converged:
        remarks.append("The analysis of this design has not converged: go by its interval.")
    elif after.figure.estimate == (1 if risk is None else 0):
        remarks.append(NONE_FOUND)
    return Outcome(
        values=after.values,
        design=after.design,
        analyses=(before.result, after.result),
        goal=timetable.verification(search).goal,
        figures=(before.figure, after.figure),
        grounds="The figures and their 99% intervals are from fresh samples.",
        converged=converged,
        candidates=search.candidates,
        failing=failing,
        remarks=remarks,
    )


def _failing(
    jury: SampleJury, design: BuiltDesign, samples: CommonSamples, clock: Clock
) -> dict[Any, float]:
    """The share of the failures that break each requirement, as far as there is time."""
    family, laws = jury.family, jury.family.laws(design, samples.radius)
    parts: dict[Any, Any] = dict(family.specs) if family.is_named else requirements(family.spec)
    total, broken = 0.0, np.zeros(len(parts))
    for k, (label, model) in enumerate(design.models.items()):
        count = min(len(samples.weights), 2048 if model.loop else 256)
        whole, singles = (
            Panel(model, laws.get(label), specs, samples, jury.is_radial)
            for specs in ([family.spec], parts.values())
        )
        own = clock.share(1 / (len(design.models) - k))
        with suppress(OutOfTimeError), own.enforced():
            for rows in Pace(own).slices(count):
                points, weights = whole.points(rows), samples.weights[rows]
                if label not in laws:  # Its one point stands for every sample.
                    weights = weights.sum(keepdims=True)
                if (failed := np.flatnonzero(whole.failures(points)[0])).size:
                    broken += singles.failures(points[failed]) @ weights[failed]
                    total += weights[failed].sum()
    shares = zip(parts, (broken / total).tolist(), strict=True) if total else ()
    return dict(sorted(shares, key=lambda item: -round(item[1], 9)))
