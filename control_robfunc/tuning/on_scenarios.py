"""Tuning for the largest deterministic margin, or for the best figure that is allowed."""

import math
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from .._clock import Clock, OutOfTimeError
from .._warnings import collected_warnings
from ..results.assessment import NOT_MET, UNDECIDED
from ..results.margin import Margin
from ..results.report import Report
from ..results.tuned import FigureOfMerit
from ..sampling.blas import one_blas_thread
from ..sampling.workers import worker_pool
from ..signoff.verify import WAS_INTERRUPTED, verify
from ..study.failure_event import Resources
from ..study.progress import progress_bar
from ..worst_case.deterministic import deterministic_margin
from ..worst_case.extreme import provable_radius, scattered_starts, settle
from ..worst_case.metrics import STARTS
from .design_points import RiskAdversary
from .family import BuiltDesign
from .outcome import INTERRUPTED, NONE_FOUND, OUT_OF_TIME, START_KEPT, Assignment, Outcome
from .scenario_search import ScenarioSearch
from .scenarios import Adversary, Objective, ScenarioJury
from .worst_cases import MarginAdversary, WorstValueAdversary, cost_extreme

#: The share of the time left that a search gets. The analyses get the rest.
_SEARCH_SHARE = 0.7
#: The most times that a design is put to fresh samples.
_ATTEMPTS = 3
#: With no time limit, the seconds of an analysis of one condition.
_ANALYSIS_SECONDS = 30.0
_SECONDS_AFTER_INTERRUPT = 2.0
_UNDEFINED = FigureOfMerit(math.nan, math.nan, math.nan)


class _Session:
    """A search that can be taken up again, and what ended it."""

    def __init__(self, search: ScenarioSearch, clock: Clock) -> None:
        self.search, self.clock = search, clock
        self.remark: str | None = None

    def run(self) -> BuiltDesign | None:
        """The best design that is found."""
        search, own = self.search, self.search.resources.clock
        own.seconds = own.elapsed + _SEARCH_SHARE * self.clock.left
        try:
            search.run()
        except OutOfTimeError:
            self.remark = OUT_OF_TIME
        except KeyboardInterrupt:
            self.interrupt()
        return search.jury.family.design(self.values)

    def interrupt(self) -> None:
        """After Ctrl-C, leave a moment for the analyses."""
        self.remark, clock = INTERRUPTED, self.clock
        clock.seconds = min(clock.seconds, clock.elapsed + _SECONDS_AFTER_INTERRUPT)

    @property
    def values(self) -> dict[str, float]:
        """Those of the best design that was examined and passed, or else of the likeliest to."""
        search, found = self.search, self.search.incumbent
        is_sound = found is not None and (found.merit.slack >= 0 or not self.remark)
        return found.values if found is not None and is_sound else search.values


@contextmanager
def _session(
    task: Assignment, jury: ScenarioJury, adversary: Adversary, clock: Clock
) -> Iterator[_Session]:
    with worker_pool(task.workers) as pool, progress_bar(0, None, task.progress, "designs") as tick:
        resources = Resources(pool, Clock(clock.seconds), tick)
        yield _Session(
            ScenarioSearch(task.box, task.start, jury, adversary, task.rng, resources), clock
        )


def tune_margin(task: Assignment, clock: Clock) -> Outcome:
    """The least deterministic margin over the conditions, as large as possible."""
    family = task.family
    jury, adversary = ScenarioJury(family, None), MarginAdversary(family, task.sound)
    with _session(task, jury, adversary, clock) as session:
        design = session.run()
    values, remarks = session.values, [session.remark] if session.remark else []
    after = before = _margin(task, design, clock.share(1 if values is task.start else 0.6))
    if values is not task.start:
        start = family.design(task.start)
        before = _margin(task, start, clock)
        if before is not None and (after is None or before.lower > after.upper):
            values, design, after = task.start, start, before
    if values is task.start:
        remarks.append(START_KEPT)
    if after is None or after.upper == 0:
        remarks.append(NONE_FOUND)
    if after is not None and after.remark:
        remarks.append(f"Note: {after.remark}.")
    return Outcome(
        values=values,
        design=design,
        analyses=(before, after),
        goal="Deterministic margin",
        figures=(_margin_figure(before), _margin_figure(after)),
        grounds="A margin is the smallest failure found. Its interval starts at what is proved.",
        converged=session.remark is None,
        candidates=session.search.candidates,
        remarks=remarks,
    )


def _margin_figure(margin: Margin | None) -> FigureOfMerit:
    if margin is None:
        return FigureOfMerit(0.0, 0.0, 0.0)
    return FigureOfMerit(margin.upper, margin.lower, margin.upper)


def _margin(task: Assignment, design: BuiltDesign | None, clock: Clock) -> Margin | None:
    """That of the condition that fails first, with the least lower bound of any."""
    if design is None or task.family.refusal(design):
        return None
    margins = []
    for k, system in enumerate(design.systems.values()):
        seconds = _seconds(clock.share(1 / (len(design.models) - k)))
        margins.append(deterministic_margin(system, task.family.spec, time_limit=seconds))
    worst, least = min(margins, key=lambda own: own.upper), min(own.lower for own in margins)
    if least == worst.lower:
        return worst
    return replace(worst, lower=least, converged=False, proved=None)


def tune_figure(task: Assignment, objective: Objective, clock: Clock) -> Outcome:
    """The best figure, among the designs that `verify` passes."""
    family, jury = task.family, ScenarioJury(task.family, objective)
    adversary: Adversary
    if objective.is_worst:
        adversary = WorstValueAdversary(jury, task.sound, task.radius)
    else:
        adversary = RiskAdversary(family, task.sound, task.allowed, task.radius, task.rng)
    with _session(task, jury, adversary, clock) as session:
        for attempt in range(_ATTEMPTS):
            design = session.run()
            after = _report(task, design, clock.share(0.7), attempt)
            if after is not None and WAS_INTERRUPTED in after.warnings:
                session.interrupt()
            is_close = session.search.best.slack >= 0 and session.remark is None
            if design is None or after is None or after.passed or not is_close:
                break
            if attempt == _ATTEMPTS - 1 or not isinstance(adversary, RiskAdversary):
                break
            adversary.tighten(design, after)
            session.search.restart()
    values, remarks = session.values, [session.remark] if session.remark else []
    last = _figure(jury, task.radius, design, clock.share(0.4))
    start, before, first = design, after, last
    if values is not task.start:
        start = family.design(task.start)
        first = _figure(jury, task.radius, start, clock.share(0.3))
        before = _report(task, start, clock.share(0.6), 0)
    if before is not None and before.passed:
        is_no_gain = objective.sign * first.estimate < objective.sign * last.estimate
        if after is None or not after.passed or is_no_gain:
            values, design, after, last = task.start, start, before, first
    failing = _in_the_way(after, objective.is_worst)
    warnings = [] if after is None else list(after.warnings)
    if after is None or failing:
        obstacles = ", ".join(map(str, failing)) or "an ill-posed loop"
        is_refuted = after is None or any(cell.verdict == NOT_MET for cell in after.values())
        finding = NONE_FOUND if is_refuted else "No design could be verified."
        remarks.append(f"{finding} In the way: {obstacles}.")
        warnings.append(remarks[-1])
    elif not after.passed:
        remarks.append("No failure was found within the radius, but that is not proved.")
    if values is task.start:
        remarks.append(START_KEPT)
    kind = "Tuned value" if not objective.sources else "Worst" if objective.is_worst else "Nominal"
    grounds = "The verdicts are from fresh samples and proofs, as by verify."
    if kind == "Worst":
        grounds += " A worst value's interval ends at its proved bound."
    return Outcome(
        values=values,
        design=design,
        analyses=(before, after),
        goal=f"{kind} {objective.name}, to {'minimise' if objective.sign > 0 else 'maximise'}",
        figures=(first, last),
        grounds=grounds,
        converged=session.remark is None and after is not None and not failing,
        candidates=session.search.candidates,
        failing=failing,
        remarks=remarks,
        warnings=warnings,
    )


def _report(
    task: Assignment, design: BuiltDesign | None, clock: Clock, attempt: int
) -> Report | None:
    if design is None or task.family.refusal(design):
        return None
    seconds = _seconds(clock, len(design.models))
    options: dict[str, Any] = task.options | {"rng": task.seed + attempt, "workers": None}
    with collected_warnings():  # The report keeps them.
        return verify(
            design.built,
            task.family.specs,
            risk=task.allowed,
            radius=task.radius,
            distribution=task.family.distribution,
            time_limit=seconds,
            **options,
        )


def _in_the_way(report: Report | None, is_worst: bool) -> dict[Any, float]:
    """The share of each requirement among the cells that did not pass.

    Under a worst-case goal, a requirement that only lacks a proof is not in the way: one whose
    samples all pass, on a model that is not in doubt.
    """
    counts: Counter[Any] = Counter()
    for (_, name), cell in () if report is None else report._cells.items():
        is_clean = cell.risk.evaluations > 0 and cell.risk.estimate == 0
        lacks_proof = cell.verdict == UNDECIDED and is_clean and not cell._is_unsound
        if not (cell.passed or (is_worst and lacks_proof)):
            counts[name] += 1
    return {name: count / counts.total() for name, count in counts.most_common()}


def _figure(
    jury: ScenarioJury, radius: float, design: BuiltDesign | None, clock: Clock
) -> FigureOfMerit:
    """The objective of a design; for a worst value, the interval up to its proved bound."""
    objective, family = jury.objective, jury.family
    assert objective is not None
    if design is None or family.refusal(design):
        return _UNDEFINED
    found = bound = jury.nominal_cost(design)
    if objective.is_worst and objective.sources:
        cells = [cell for cell in family.cells(design) if cell[1] in objective.sources]
        with one_blas_thread():
            for k, (_, _, model, spec) in enumerate(cells):
                within, _ = provable_radius(model, radius)
                extreme = cost_extreme(objective, model, spec, within)
                if model.space.blocks:
                    own = Clock(_seconds(clock.share(1 / (len(cells) - k))))
                    settle([extreme], scattered_starts(model, within, STARTS), 1e-3, own, math.inf)
                found, bound = max(found, extreme.found), max(bound, extreme.bound)
    low, high = sorted([objective.sign * found, objective.sign * bound])
    return FigureOfMerit(objective.sign * found, low, high)


def _seconds(clock: Clock, conditions: int = 1) -> float:
    """With no time left, an analysis still looks at the nominal system."""
    return _ANALYSIS_SECONDS * conditions if clock.left == math.inf else max(clock.left, 1e-9)
