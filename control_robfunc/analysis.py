"""The entry points: the robustness function of one design, and of several side by side."""

import os
from collections.abc import Mapping
from concurrent.futures import Executor
from itertools import permutations
from typing import Any

from numpy.typing import ArrayLike

from ._clock import Clock
from ._types import Seed
from .models.dynamics import share_dynamics
from .results.comparison import Comparison
from .results.result import RobustnessFunction
from .specs.specification import Specification
from .study.completed_run import CompletedRun, failures
from .study.options import checked_options
from .study.problem import DesignSet, checked_model, checked_problem, checked_spec, nominal_failure
from .study.runner import run

#: The most designs of one comparison, which keeps a count for every pair of them.
MAX_DESIGNS = 32


def robustness_function(
    system: Any,
    spec: Specification | None = None,
    max_radius: float | None = None,
    *,
    min_radius: float | None = None,
    samples: int | None = None,
    accuracy: float = 0.01,
    confidence: float = 0.99,
    grid: str | ArrayLike = "geometric",
    grid_error: float = 0.01,
    sampling: str = "radial",
    merging: str = "hierarchical",
    method: str = "auto",
    rng: Seed = None,
    workers: int | Executor | None = None,
    progress: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> RobustnessFunction:
    """Estimate how likely a specification is to hold, at every size of the uncertainty.

    This is the sample reuse algorithm of Chen, Zhou and Aravena [1]_. A direction costs fewer
    than ``1 + ln(max_radius / min_radius)`` evaluations on average, however fine the grid and
    however large the dimension.

    Parameters
    ----------
    system : UncertainSystem or Uncertainty
        The design. An `Uncertainty` is enough for an `Indicator`.
    spec : Specification, optional
        What must hold. By default, `Stable`. The nominal system must meet it.
    max_radius : float, optional
        The largest size; 1 is the uncertainty as modelled. By default a short search finds
        where the curve is a little below 0.95. Its samples are not counted.
    min_radius : float, optional
        The smallest size. By default ``max_radius / e``, and lower until no sample fails there.
    samples : int, optional
        The number of directions N. By default, ``sample_size(accuracy, confidence)``.
    accuracy : float, optional
        The error allowed in a probability, when `samples` is not given.
    confidence : float, optional
        The confidence of that error, and of the result's intervals and margins.
    grid : {"geometric", "uniform"} or array_like, optional
        The spacing of the radii, or the increasing radii themselves.
    grid_error : float, optional
        The paper's ε, which sets the number of radii: linear interpolation of the radial
        probability errs by less than this.
    sampling : {"radial", "ball"}, optional
        The measure to sample; the other one comes from a transform. "ball" costs up to d times
        as many evaluations, and gives exact intervals in the ball measure.
    merging : {"hierarchical", "sequential"}, optional
        The order in which counts are added up: the paper's HSRA or SSRA.
    method : {"auto", "reference"}, optional
        "auto" uses compiled tests wherever they are certain. With "reference", LAPACK decides
        every sample.
    rng : int or numpy.random.Generator, optional
        The seed. One seed gives the same counts whatever `merging`, `method` and `workers` are.
    workers : int or concurrent.futures.Executor, optional
        How many cores to use (-1 for all), or an executor such as Dask's
        ``client.get_executor()``.
    progress : bool, optional
        Whether to show a bar. By default it appears after 2 s, on a terminal or in a notebook.
    checkpoint : str or path-like, optional
        A file to which the run is saved every few seconds, and from which the same call resumes.

    Returns
    -------
    RobustnessFunction
        The curves, their margins and their plots.

    Warns
    -----
    UserWarning
        If samples fail at the first radius, so that the running infimum is not known.

    References
    ----------
    .. [1] X. Chen, K. Zhou and J. Aravena, "A Statistical Theory for the Analysis of Uncertain
       Systems", 2007.

    Examples
    --------
    The pole of this system is at δ - 1, so it is unstable for δ ≥ 1:

    >>> system = rf.UncertainSystem(ct.tf(1, [1, 1]), [rf.RealScalar()])
    >>> result = rf.robustness_function(system, rf.Stable(), 5, rng=0)
    >>> round(result.robustness(5.0), 1)
    0.6
    """
    options = {name: value for name, value in locals().items() if name not in ("system", "spec")}
    return robustness_within(Clock(), system, spec, **options)


def robustness_within(clock: Clock, system: Any, spec: Any, **options: Any) -> RobustnessFunction:
    """`robustness_function`, on as many of its directions as `clock` has time for.

    The search for a `max_radius` is not timed, so give one.
    """
    defaults = robustness_function.__kwdefaults__ or {}
    model, checked = checked_model(system), checked_options(**defaults | options)
    design_set = DesignSet([checked_problem(model, spec, checked.method)])
    completed = CompletedRun(design_set, 0, checked, *run(design_set, checked, clock=clock))
    return RobustnessFunction(completed.as_run())


def compare(
    systems: Mapping[str, Any],
    spec: Specification | None = None,
    max_radius: float | None = None,
    **options: Any,
) -> Comparison:
    """Run several designs on the same perturbations.

    Pairing the samples shows differences that are far smaller than the error of either curve.

    Parameters
    ----------
    systems : dict
        Label to `UncertainSystem`. All must have the same blocks, which are matched by name.
    spec : Specification, optional
        What must hold. By default, `Stable`.
    max_radius : float, optional
        The largest size. By default, where the best design is a little below 0.95.
    **options
        Any keyword of `robustness_function`.

    Returns
    -------
    Comparison
        The result of each design by its label, with one table and one plot for all. A design
        whose nominal system fails is not sampled, and is listed in ``nominal_failures``.

    Raises
    ------
    ValueError
        If every design fails nominally.

    Examples
    --------
    >>> blocks = [rf.RealScalar(name="k")]
    >>> slow, fast = (rf.UncertainSystem(ct.tf(1, [1, a]), blocks) for a in (1, 1.02))
    >>> comparison = rf.compare({"slow": slow, "fast": fast}, rng=0)
    >>> comparison.difference("fast", "slow").significant
    True
    """
    if not isinstance(systems, Mapping):
        raise TypeError(f"systems must be a dict from label to system, got {systems!r}")
    if not 2 <= len(systems) <= MAX_DESIGNS:
        raise ValueError(f"compare takes 2 to {MAX_DESIGNS} designs, got {len(systems)}")
    defaults = robustness_function.__kwdefaults__ or {}
    if unknown := options.keys() - defaults.keys():
        raise TypeError(f"compare() got an unexpected keyword argument {min(unknown)!r}")
    models = {label: checked_model(system) for label, system in systems.items()}
    checked, spec = checked_options(max_radius=max_radius, **defaults | options), checked_spec(spec)
    reasons = {label: nominal_failure(model, spec) for label, model in models.items()}
    failing = {label: reason for label, reason in reasons.items() if reason is not None}
    if not (labels := [label for label in models if label not in failing]):
        listed = "; ".join(f"{label!r}: {reason}" for label, reason in failing.items())
        raise ValueError(f"the nominal system of every design fails its specification. {listed}")
    shared = share_dynamics([models[label] for label in labels])
    design_set = DesignSet([checked_problem(model, spec, checked.method) for model in shared])
    state, tally = run(design_set, checked)
    results = {
        label: RobustnessFunction(CompletedRun(design_set, design, checked, state, tally).as_run())
        for design, label in enumerate(labels)
    }
    pairs = zip(permutations(labels, 2), tally.counts[len(labels) :], strict=True)
    wins = {pair: failures(count, state.grid) for pair, count in pairs}
    return Comparison(results, wins, failing)
