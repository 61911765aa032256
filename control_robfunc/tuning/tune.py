"""The entry point of tuning."""

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from typing import Any

from .. import _checks
from .._clock import Clock
from .._types import Seed
from .._warnings import warn
from ..results.tuned import TunedDesign
from ..sampling.sampler import stream
from ..sampling.workers import checked_workers
from ..signoff.condition import checked_requirements
from ..signoff.verify import allowed_risks
from ..specs.doubts import doubts_about
from ..specs.specification import Measurer, Specification
from ..study.options import checked_progress
from ..study.problem import checked_model, checked_spec
from ..study.streams import checked_seed, fresh_seed
from .box import DesignBox
from .calibration import LEAST_RISK
from .family import DesignFamily
from .on_samples import tune_on_samples
from .on_scenarios import tune_figure, tune_margin
from .outcome import Assignment, Outcome
from .scenarios import Objective
from .trades import losses, sheet_of, trades
from .worst_cases import cost_extreme

#: The key of the random stream of the search. The fresh samples have those of their analyses.
_SEARCH = 32
#: The share of the time limit that is kept for verifying each requirement before and after.
_TRADES_SHARE = 0.08


def tune(
    build: Callable[..., Any],
    bounds: Mapping[str, tuple[float, float]],
    spec: Specification | Mapping[Any, Specification] | None = None,
    *,
    start: Mapping[str, float] | None = None,
    goal: str = "margin",
    maximize: str | None = None,
    minimize: str | None = None,
    risk: float | Mapping[Any, float] = 0.05,
    radius: float = 1.0,
    distribution: Any = None,
    time_limit: float = 60.0,
    rng: Seed = None,
    workers: int | Executor | None = None,
    progress: bool | None = None,
) -> TunedDesign:
    """Find the design that is most robust, or the best one that meets its requirements.

    The search is not exhaustive, so another start may find a better design. What it returns is
    analysed on samples that had no say in it.

    Parameters
    ----------
    build : callable
        ``build(**values)`` gets plain floats, and returns the uncertain closed loop, or a dict from
        the label of a condition to its loop. An ill-posed loop is a bad candidate; any other
        exception ends the search.
    bounds : dict
        Name to ``(low, high)``. Bounds of one sign that span a decade or more are searched on a
        logarithmic scale, and equal ones fix a value.
    spec : Specification or dict, optional
        What must hold in every condition, or a dict of named requirements. By default, `Stable`.
    start : dict, optional
        The design to beat. A value that is left out starts in the middle of its scale.
    goal : {"margin", "risk", "worst_case"}, optional
        Make the probabilistic margin at `risk` as large as possible, `failure_probability` at
        `radius` as small as possible, or the deterministic margin as large as possible. Of
        several conditions and named requirements, the worst pair counts.
    maximize, minimize : str, optional
        A metric of a requirement, or a tuned value, to make best instead. With "risk", its
        nominal value, while each requirement keeps within `risk`. With "worst_case", its worst
        value, while nothing within `radius` fails. The worst condition counts.
    risk : float or dict, optional
        The allowed risk, or a dict with that of each named requirement. For "margin", from 0.001
        up and with no `distribution`, the margin is that of `robustness_function` in the radial
        measure. Otherwise it is that of `risk_curve`.
    radius : float, optional
        The size at which risks and worst values are taken; 1 is the uncertainty as modelled.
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
        The values, the system, and the analyses and each requirement before and after. If those
        show the start to be better, the values are the start's. A warning says if a requirement
        has got worse than is allowed, or if no design was found that meets them all.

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
    box, is_named = DesignBox(bounds), isinstance(spec, Mapping)
    specs = checked_requirements(spec if is_named else checked_spec(spec))
    first, radius = box.completed(start), _checks.positive("radius", radius)
    goal = _checks.choice("goal", goal, ["margin", "risk", "worst_case"])
    figure = _checked_figure(goal, maximize, minimize)
    if goal == "worst_case" and distribution is not None:
        raise ValueError('goal="worst_case" takes no distribution; use goal="risk" with one')
    if isinstance(risk, Mapping) and goal == "margin":
        raise TypeError('a margin is at one risk; a dict of risks goes with goal="risk"')
    allowed = dict.fromkeys(specs, 0.0) if goal == "worst_case" else _checked_risks(risk, specs)
    clock = Clock(_checks.seconds("time_limit", time_limit))
    workers, progress = checked_workers(workers), checked_progress(progress)
    seed = fresh_seed() if (given := checked_seed(rng)) is None else given

    generator = stream(seed, _SEARCH)
    family, sound = DesignFamily(build, specs, is_named, distribution).prepared(
        box, first, generator
    )
    task = Assignment(
        family, box, first, sound, radius, allowed, seed, generator, workers, progress
    )
    own = clock.share(1 - _TRADES_SHARE)
    if figure is not None:
        outcome = tune_figure(task, _objective(task, *figure, goal == "worst_case"), own)
    elif goal == "worst_case" or (isinstance(sound.built, Mapping) and not sound.is_uncertain):
        outcome = tune_margin(task, own)
    else:
        if not sound.is_uncertain:
            checked_model(sound.built)  # It says what to do.
        outcome = tune_on_samples(task, min(allowed.values()) if goal == "margin" else None, own)
    # Ctrl-C has cut `own` short, and then the rest is hurried too.
    kept = _TRADES_SHARE * min(clock.seconds, own.seconds / (1 - _TRADES_SHARE))
    return _result(task, outcome, Clock(max(own.left, 0) + kept))


def _checked_figure(goal: str, maximize: Any, minimize: Any) -> tuple[str, int] | None:
    """The name of the figure, and the sign that makes it a cost."""
    if maximize is None and minimize is None:
        return None
    if maximize is not None and minimize is not None:
        raise ValueError("give maximize or minimize, not both; limit the other in a requirement")
    option, name = ("maximize", maximize) if minimize is None else ("minimize", minimize)
    if not isinstance(name, str):
        raise TypeError(f"{option} must be the name of a metric or a tuned value, got {name!r}")
    if goal == "margin":
        raise ValueError(
            f'{option} needs goal="risk", for the best nominal figure at an allowed risk, or '
            'goal="worst_case", for the best worst one'
        )
    return name, -1 if minimize is None else 1


def _checked_risks(risk: Any, specs: Mapping[Any, Specification]) -> dict[Any, float]:
    allowed = allowed_risks(
        risk if isinstance(risk, Mapping) else _checks.fraction("risk", risk), specs
    )
    if (least := min(allowed.values())) < LEAST_RISK:
        raise ValueError(f"risk must be at least {LEAST_RISK:g}, got {least:g}")
    return allowed


def _objective(task: Assignment, name: str, sign: int, is_worst: bool) -> Objective:
    specs, model = task.family.specs, next(iter(task.sound.models.values()))
    metrics = {key: Measurer(spec, model, None).keys for key, spec in specs.items()}
    sources = tuple(key for key, own in metrics.items() if name in own)
    if name in task.box.bounds and sources:
        raise ValueError(f"{name!r} is both a metric and a tuned value; rename the value")
    if name not in task.box.bounds and not sources:
        known = list(dict.fromkeys(metric for own in metrics.values() for metric in own))
        raise ValueError(
            f"the figure {name!r} is neither one of the metrics {known} nor one of the tuned "
            f"values {list(task.box.bounds)}"
        )
    objective = Objective(name, sign, sources, is_worst)
    for key in sources if is_worst else ():
        cost_extreme(objective, model, specs[key], task.radius)  # It may have no such side.
    return objective


def _result(task: Assignment, outcome: Outcome, clock: Clock) -> TunedDesign:
    """Set each requirement of the start beside that of the tuned design, and warn of a loss."""
    family, design = task.family, outcome.design
    sheet = sheet_of(family, task.sound)
    designs = design if outcome.values is task.start else family.candidate(task.start), design
    limit = min(model.space.radius_limit for model in task.sound.models.values())
    radius = task.radius if task.radius < limit else 0.9 * limit
    options = {"radius": radius, "distribution": family.distribution, "rng": task.seed}
    found = trades(designs, outcome.analyses, sheet, task.allowed, options, clock)
    lost = losses(found, sheet)
    for message in (*outcome.warnings, *lost):
        warn(message)
    models = [] if design is None else design.models.values()
    assumptions = [text for model in models for text in model.assumptions()]
    # The analyses have warned of these.
    doubts = [text for model in models for text in doubts_about(model, family.spec, radius)]
    return TunedDesign(
        values=outcome.values,
        start=task.start,
        system=None if design is None else design.built,
        before=outcome.analyses[0],
        after=outcome.analyses[1],
        requirements=found,
        on_bounds=task.box.on_bounds(outcome.values),
        failing=outcome.failing,
        converged=outcome.converged and not doubts,
        candidates=outcome.candidates,
        seed=task.seed,
        assumptions=tuple(dict.fromkeys([*assumptions, *doubts])),
        _specification=", ".join(map(str, family.specs)),
        _goal=outcome.goal,
        _figures=outcome.figures,
        _grounds=outcome.grounds,
        _remarks=[*outcome.remarks, *lost],
    )
