"""The entry point of a sign-off."""

import math
import platform
from collections.abc import Callable, Hashable, Mapping
from concurrent.futures import Executor
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from os import PathLike
from typing import Any

from .. import _checks
from .._clock import Clock, OutOfTimeError
from .._types import Seed
from .._version import __version__
from .._warnings import warn
from ..results.assessment import NOT_MET, UNDECIDED, Assessment
from ..results.documents import checked_path
from ..results.report import Report
from ..results.worst_metrics import WorstCaseMetrics
from ..risk import MIN_RISK
from ..sampling.schedule import Scheduler
from ..sampling.workers import checked_workers, pool_for_long_tasks
from ..specs.specification import Specification
from ..study.options import checked_progress, required_radius
from ..study.problem import Problem
from ..study.progress import progress_bar
from ..study.risk_source import RiskSource
from ..study.streams import checked_seed, fresh_seed
from .condition import (
    MAX_CELLS,
    OperatingCondition,
    check_applies,
    checked_conditions,
    checked_requirements,
    conditions_of,
)
from .examination import Examiner
from .examinee import error_text, unknown_risk
from .illustration import ModelIllustrator
from .saved_standings import SavedStandings
from .standing import Standing

#: The default time limit: so many seconds in all, or so many for each condition if that is more.
_SECONDS, _SECONDS_A_CONDITION = 50.0, 10.0
#: With no time limit, a condition gets this long at first, and twice as long in each later round.
_FIRST_TURN = 30.0
#: No round is begun with less than this share of the time limit left.
_LAST_ROUND = 0.03
#: Workers that overrun the time limit by this factor are not waited for.
_GRACE = 1.15
#: Why a cell is undecided, and the warning after Ctrl-C.
_OUT_OF_TIME, _INTERRUPTED = "The time ran out.", "The run was interrupted."
WAS_INTERRUPTED = "verify was interrupted; the report has what was decided until then"


def verify(
    systems: Any,
    requirements: Specification | Mapping[Any, Specification],
    *,
    risk: float | Mapping[Any, float] = 1e-3,
    radius: float = 1.0,
    distribution: Any = None,
    confidence: float = 0.99,
    time_limit: float | None = None,
    rng: Seed = None,
    workers: int | Executor | None = None,
    progress: bool | None = None,
    checkpoint: str | PathLike[str] | None = None,
) -> Report:
    """Judge every requirement in every condition against its allowed risk.

    Each pair gets a verdict, its risk with an interval, and the worst values of its metrics.
    Sampling stops as soon as the verdict is decided, at no cost in confidence. Small allowed risks
    are reached by importance sampling, and proofs are tried where there are any.

    Parameters
    ----------
    systems : system or dict
        One system, or a dict from the label of a condition, such as an operating point or a
        measured unit, to a system. A system may have no uncertainty, and its nominal may fail.
    requirements : Specification or dict
        One requirement, or a dict from name to requirement. ``a & b`` is one requirement.
    risk : float or dict, optional
        The allowed probability of failing each requirement in each condition, or a dict with that
        of each name. With 0, only a proof passes.
    radius, distribution : optional
        As for `failure_probability`. The worst values are those within `radius`.
    confidence : float, optional
        A risk above the allowed one is passed with a probability of at most 1 - `confidence`.
    time_limit : float, optional
        The seconds of the whole call, after which open verdicts are "undecided". The default is
        50, or 10 for each condition if that is more. It may be ``inf``.
    rng : int or numpy.random.Generator, optional
        The seed. It fixes the samples; how far the proofs get depends on the time.
    workers : int or concurrent.futures.Executor, optional
        As for `robustness_function`. They take a condition each.
    progress : bool, optional
        Whether to show a progress bar. By default a long run does, if someone is watching.
    checkpoint : str or path-like, optional
        A file that keeps what is known. The same call resumes from it, with a fresh time limit.
        That of another problem is refused; but a function of your own is known only by its
        verdicts on a hundred samples, so delete the file when you change one.

    Returns
    -------
    Report
        ``report[condition, requirement]`` is an `Assessment`, and ``report.passed`` says whether
        all passed. After Ctrl-C it has what was decided until then. A cell whose model or function
        raises does not pass, and gives a warning.

    Examples
    --------
    The loop k / (s + 1)³ has 6 dB up to k = 4.

    >>> k = rf.Parameter("k", 1, percent=20)
    >>> plant = k * ct.tf(1, [1, 3, 3, 1]) * rf.AnalysisPoint("u")
    >>> loops = {"slow": rf.feedback(2 * plant), "fast": rf.feedback(3.6 * plant)}
    >>> report = rf.verify(loops, {"margin": rf.LoopMargins(gain_db=6)}, rng=0)
    >>> report["slow", "margin"].passed, report["fast", "margin"].verdict, report.passed
    (True, 'not met', False)
    """
    systems, specs = checked_conditions(systems), checked_requirements(requirements)
    _checks.count(
        "the number of conditions times requirements", len(systems) * len(specs), most=MAX_CELLS
    )
    allowed = allowed_risks(risk, specs)
    radius = required_radius("radius", radius)
    confidence, seed = _checks.fraction("confidence", confidence), checked_seed(rng)
    workers, progress = checked_workers(workers), checked_progress(progress)
    if time_limit is None:
        time_limit = max(_SECONDS, _SECONDS_A_CONDITION * len(systems))
    seconds = _checks.seconds("time_limit", time_limit)
    file = None
    if checkpoint is not None:
        file = SavedStandings(checked_path("checkpoint", checkpoint), [*systems], [*specs])
        seed = file.seed if seed is None else seed
    seed = fresh_seed() if seed is None else seed

    clock, conditions = Clock(seconds), conditions_of(systems, distribution, radius)
    for name, spec in specs.items():
        check_applies(name, spec, conditions)
    examiner = Examiner(radius, confidence, seed, [*conditions.values()], [*specs.values()])
    table = [
        [
            Standing(own, error=error_text(condition.error) if condition.error else None)
            for own in allowed.values()
        ]
        for condition in conditions.values()
    ]
    if file is not None:
        file.restore(examiner, table)
    unfinished = _examine_all(examiner, table, clock, workers, progress, file)

    cells = {
        (label, name): _assessment(examiner, condition, spec, standing, unfinished)
        for (label, condition), row in zip(conditions.items(), table, strict=True)
        for (name, spec), standing in zip(specs.items(), row, strict=True)
    }
    standings = dict(zip(cells, (standing for row in table for standing in row), strict=True))
    warnings = _warnings(standings, unfinished)
    for message in warnings:
        warn(message)
    sentences = (sentence for cell in cells.values() for sentence in cell.assumptions)
    return Report(
        conditions=tuple(systems),
        requirements=tuple(specs),
        confidence=confidence,
        radius=radius,
        seed=seed,
        warnings=warnings,
        versions=_versions(),
        assumptions=tuple(dict.fromkeys(sentences)),
        _cells=cells,
        _blocks={label: condition.blocks() for label, condition in conditions.items()},
        _illustrator=ModelIllustrator(systems, conditions, specs, distribution, radius, seed),
    )


def allowed_risks(risk: Any, specs: Mapping[Hashable, Specification]) -> dict[Hashable, float]:
    """The allowed risk of each requirement, from one number or from a dict by name."""
    if not isinstance(risk, Mapping):
        return dict.fromkeys(specs, _checked_risk("risk", risk))
    if unknown := [name for name in risk if name not in specs]:
        raise ValueError(f"risk names {unknown[0]!r}, but the requirements are {list(specs)}")
    if missing := [name for name in specs if name not in risk]:
        raise ValueError(f"risk is a dict, and gives no allowed risk for {missing[0]!r}")
    return {name: _checked_risk(f"risk[{name!r}]", risk[name]) for name in specs}


def _checked_risk(name: str, value: Any) -> float:
    risk = _checks.number(name, value)
    if risk != 0 and not MIN_RISK <= risk < 1:
        raise ValueError(
            f"{name} must be 0, or a probability from {MIN_RISK:g} to below 1; got {risk:g}"
        )
    return risk


def _examine_all(
    examiner: Examiner,
    table: list[list[Standing]],
    clock: Clock,
    workers: int | Executor,
    progress: bool | None,
    file: SavedStandings | None,
) -> str:
    """Bring `table` forward in place. The result says why cells are unfinished, if any are."""

    def finished() -> int:
        return sum(standing.is_finished for row in table for standing in row)

    shown, total = finished(), len(table) * len(table[0])
    try:
        with progress_bar(shown, total, progress, "verdicts") as advance, suppress(OutOfTimeError):

            def after_turn() -> None:
                nonlocal shown
                advance((done := finished()) - shown)
                shown = done
                if file is not None and file.is_due:
                    file.save(examiner, table)

            _take_turns(examiner, table, clock, workers, after_turn)
    except KeyboardInterrupt:
        return _INTERRUPTED
    finally:
        if file is not None:
            file.save(examiner, table)
    return _OUT_OF_TIME


def _take_turns(
    examiner: Examiner,
    table: list[list[Standing]],
    clock: Clock,
    workers: int | Executor,
    after_turn: Callable[[], None],
) -> None:
    """Rounds in which the unfinished conditions share the time that is left equally."""
    longest = _FIRST_TURN if clock.seconds == math.inf else clock.seconds

    def unfinished() -> list[int]:
        return [k for k, row in enumerate(table) if not all(own.is_finished for own in row)]

    with pool_for_long_tasks(workers, len(unfinished())) as pool:
        scheduler = Scheduler(
            pool, examiner, None, Clock(clock.left + (_GRACE - 1) * clock.seconds)
        )
        lanes = workers if isinstance(workers, int) else 1

        def turn(rows: list[int], most: float, k: int, _: int) -> tuple[Any, ...]:
            # The caller starts a turn when it is handed out. Workers are handed all at once.
            sharers = len(rows) - k if pool.caller_works else math.ceil(len(rows) / lanes)
            return rows[k], table[rows[k]], min(clock.left / sharers, most)

        while rows := unfinished():
            turns = partial(turn, rows, longest)
            with closing(scheduler.split(0, len(rows), turns, None)) as answers:
                for row, standings in zip(rows, answers, strict=True):
                    table[row] = standings
                    after_turn()
            if clock.left < _LAST_ROUND * clock.seconds:
                break
            longest *= 2


def _assessment(
    examiner: Examiner,
    condition: OperatingCondition,
    spec: Specification,
    standing: Standing,
    unfinished: str,
) -> Assessment:
    verdict, remarks = standing.verdict, []
    if standing.nominal_failure:
        remarks.append(f"The nominal system fails: {standing.nominal_failure}.")
    elif verdict == NOT_MET and not standing.allowed and standing.known_failure:
        remarks.append(f"A failure is known: {standing.known_failure}.")
    if standing.error:
        # A failure stays a failure. But what raises may be the very sample that would fail.
        verdict = NOT_MET if verdict == NOT_MET and not standing.doubts else UNDECIDED
        remarks.append(f"An error ended the work: {standing.error}")
    elif standing.doubts:
        verdict = UNDECIDED
        remarks.append(f"The model is in doubt: {'; '.join(standing.doubts)}")
    elif verdict == UNDECIDED:
        remarks.append(standing.impasse or unfinished)
    remark = " ".join(remarks) or None
    risk = replace(
        standing.risk or unknown_risk(examiner, condition, spec),
        converged=verdict != UNDECIDED,
        remark=remark if verdict == UNDECIDED else None,
    )
    if condition.model is not None and condition.law is not None:
        problem = Problem(condition.model, spec, fast=True)
        risk = replace(
            risk, _source=RiskSource(problem, condition.law, risk.seed, standing.failing)
        )
    worst = standing.worst
    if worst is None:
        worst = WorstCaseMetrics(radius=examiner.radius, specification=repr(spec), _worst={})
    return Assessment(
        verdict=verdict,
        risk=risk,
        allowed=standing.allowed,
        worst=worst,
        remark=remark,
        assumptions=risk.assumptions,
        _is_unsound=bool(standing.error or standing.doubts),
    )


def _warnings(standings: Mapping[tuple[Any, Any], Standing], unfinished: str) -> tuple[str, ...]:
    """Each distinct warning once, with the conditions that gave it."""
    places: dict[str, dict[Any, None]] = {}
    for (label, name), standing in standings.items():
        errors = [f"the requirement {name!r} raised {standing.error}"] if standing.error else []
        for message in (*errors, *standing.doubts, *standing.warnings):
            places.setdefault(message, {})[label] = None
    messages = [
        message if [*labels] == [None] else f"in {', '.join(map(repr, labels))}: {message}"
        for message, labels in places.items()
    ]
    if unfinished == _INTERRUPTED:
        messages.append(WAS_INTERRUPTED)
    return tuple(messages)


def _versions() -> dict[str, str]:
    others = {name: version(name) for name in ("control", "slycot", "numpy", "scipy", "numba")}
    return {"control_robfunc": __version__, **others, "Python": platform.python_version()}
