"""The entry points for small risks."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from typing import Any

from . import _checks
from ._clock import Clock
from ._types import Seed
from .distributions.distribution import Distribution
from .rare_events.tallies import Accuracy
from .results.risk import Risk
from .results.risk_curve import RiskCurve
from .sampling.workers import checked_workers, worker_pool
from .specs.specification import Specification, bind
from .study.failure_event import FailureEvent, Resources
from .study.options import checked_progress, checked_radius, required_radius
from .study.problem import Problem, checked_model, checked_spec
from .study.progress import progress_bar
from .study.risk_descent import automatic_radius, run_risk_curve
from .study.risk_run import run_risk
from .study.streams import checked_seed, fresh_seed

#: A tighter tolerance would take more than 1e12 samples.
MIN_RTOL = 1e-6
#: Near the end of a range, rounding errors are as large as a smaller risk.
MIN_RISK = 1e-14


def failure_probability(
    system: Any,
    spec: Specification | None = None,
    *,
    radius: float = 1.0,
    distribution: Any = None,
    confidence: float = 0.99,
    rtol: float = 0.25,
    time_limit: float = 60.0,
    rng: Seed = None,
    workers: int | Executor | None = None,
    progress: bool | None = None,
) -> Risk:
    """Estimate the probability of breaking a specification, from 1 down to 1e-12.

    Common failures are counted in plain samples, with an exact interval. Rare ones are searched
    for, and then counted by importance sampling. A bounded distribution that stays inside the
    deterministic margin has a risk of exactly 0.

    Parameters
    ----------
    system : UncertainSystem or Uncertainty
        The system, whose nominal sample may fail. An `Uncertainty` will do for an `Indicator`.
    spec : Specification, optional
        The requirement. The default is `Stable`.
    radius : float, optional
        The size of the uncertainty; 1 is as modelled.
    distribution : None, "normal" or dict, optional
        With None, each parameter is uniform between its physical values at δ = ±`radius`, and
        each other block is uniform in its ball. With ``"normal"``, each real scalar is instead
        normal about its nominal value, with δ = ±`radius` as ±3σ, and is not truncated. A dict
        maps a name to a frozen `scipy.stats` distribution in physical units, or a tuple of
        names to a ``multivariate_normal``. `radius` does not scale those, and a name that is
        left out is as for None.
    confidence : float, optional
        The level of the interval.
    rtol : float, optional
        Stop once both ends of the interval are within this fraction of the estimate.
    time_limit : float, optional
        Stop after this many seconds, with ``converged`` false. It may be ``inf``. The call
        may take a fifth longer, and one verdict. Compiling does not count.
    rng : int or numpy.random.Generator, optional
        The seed. It fixes the answer of any run that ends before its time limit.
    workers : int or concurrent.futures.Executor, optional
        As for `robustness_function`. They pay when verdicts are slow.
    progress : bool, optional
        Whether to show a progress bar. By default a long run does, if someone is watching.

    Returns
    -------
    Risk
        The estimate, its interval, and the likeliest failure.

    Notes
    -----
    The interval of a rare risk covers the regions of failure that the searches found. The
    manual's page on small risks says which regions they can miss.

    Examples
    --------
    The loop is unstable once its gain is above 8, which is 5σ away: a risk of 2.87e-7.

    >>> gain = rf.Parameter("gain", 5.5, spread=1.5)
    >>> loop = rf.feedback(gain * ct.tf(1, [1, 3, 3, 1]))
    >>> rf.failure_probability(loop).high
    0.0
    >>> risk = rf.failure_probability(loop, distribution="normal", rng=0)
    >>> risk.converged, risk.low < 2.87e-7 < risk.high
    (True, True)
    """
    clock = Clock(_checks.seconds("time_limit", time_limit))
    problem, accuracy, seed = _checked(system, spec, confidence, rtol, rng)
    law = Distribution(problem.model.space, distribution, required_radius("radius", radius))
    with _resources(clock, workers, progress) as resources:
        return run_risk(FailureEvent(problem, law, resources), seed, accuracy)


def risk_curve(
    system: Any,
    spec: Specification | None = None,
    max_radius: float | None = None,
    *,
    down_to: float = 1e-9,
    distribution: Any = None,
    confidence: float = 0.99,
    rtol: float = 0.25,
    time_limit: float = 60.0,
    rng: Seed = None,
    workers: int | Executor | None = None,
    progress: bool | None = None,
) -> RiskCurve:
    """Estimate `failure_probability` at every radius, down towards the deterministic margin.

    The run starts at `max_radius`. The samples of each radius serve the stretch below it, and
    start the search at the next.

    Parameters
    ----------
    system : UncertainSystem or Uncertainty
        The system. An `Uncertainty` will do for an `Indicator`.
    spec : Specification, optional
        The requirement. The default is `Stable`.
    max_radius : float, optional
        The largest radius. By default, one at which about a tenth of the samples fail.
    down_to : float, optional
        The curve ends where the risk is surely below this. If it never is, as when the nominal
        system fails, it ends at a hundredth of the range.
    distribution : None, "normal" or dict, optional
        As for `failure_probability`. A dict must leave out some block, for the radius to scale.
    confidence, rtol, time_limit, rng, workers, progress : optional
        As for `failure_probability`; the first two hold at each radius. A curve that runs out of
        time ends at the radius that it has reached.

    Returns
    -------
    RiskCurve
        The curve, its band and the deterministic margin.

    Examples
    --------
    The pole is at a + b - 1, so the risk is (2r - 1)² / (8r²) from the margin, 0.5, up.

    >>> a, b = rf.Parameter("a", 0, spread=1), rf.Parameter("b", 0, spread=1)
    >>> curve = rf.risk_curve(1 / (ct.tf("s") + 1 - a - b), down_to=1e-4, rng=0)
    >>> curve.risk(0.49), round(curve.probabilistic_margin(1e-3), 2)
    (0.0, 0.52)
    """
    clock = Clock(_checks.seconds("time_limit", time_limit))
    problem, accuracy, seed = _checked(system, spec, confidence, rtol, rng)
    if (down_to := _checks.fraction("down_to", down_to)) < MIN_RISK:
        raise ValueError(f"down_to must be at least {MIN_RISK:g}, got {down_to:g}")
    largest = checked_radius("max_radius", max_radius)
    law = Distribution(problem.model.space, distribution, largest or 1.0)
    if not law.scaled.blocks:
        raise ValueError(
            "distribution names every block, so the radius scales nothing and there is no curve. "
            'Use failure_probability, leave some block out, or pass "normal".'
        )
    with _resources(clock, workers, progress) as resources:
        largest = largest or automatic_radius(FailureEvent(problem, law, resources), seed)
        event = FailureEvent(problem, law.at(largest), resources)
        return run_risk_curve(event, seed, accuracy, down_to)


def _checked(
    system: Any, spec: Any, confidence: float, rtol: float, rng: Seed
) -> tuple[Problem, Accuracy, int]:
    problem = Problem(checked_model(system), checked_spec(spec), fast=True)
    bind(problem.spec, problem.model, None)  # It may make no sense for this model.
    accuracy = Accuracy(_checks.fraction("confidence", confidence), _checks.fraction("rtol", rtol))
    if accuracy.rtol < MIN_RTOL:
        raise ValueError(f"rtol must be at least {MIN_RTOL:g}, got {accuracy.rtol:g}")
    seed = checked_seed(rng)
    return problem, accuracy, fresh_seed() if seed is None else seed


@contextmanager
def _resources(clock: Clock, workers: Any, progress: Any) -> Iterator[Resources]:
    workers, progress = checked_workers(workers), checked_progress(progress)
    with worker_pool(workers) as pool, progress_bar(0, None, progress, "evaluations") as advance:
        yield Resources(pool, clock, advance)
