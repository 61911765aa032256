"""Pictures of fresh samples: of a system before any analysis, and of the problem of a result."""

from dataclasses import replace
from typing import Any

import control as ct

from .. import _checks
from .._types import Seed
from ..distributions.distribution import Distribution
from ..models.model import Model
from ..results import frequency_plots, pole_plot, step_plot
from ..results.sample_groups import Caption
from ..sampling.blas import one_blas_thread
from ..sampling.sampler import stream
from ..specs.specification import Specification
from ..systems.system import as_model
from ..uncertainty.operand import OPERATIONS
from .frequency_samples import gain_samples, loop_samples, open_loop_samples
from .fresh_samples import FreshSamples
from .pole_samples import pole_cloud
from .problem import Problem, checked_spec
from .response_samples import response_samples
from .streams import DIAGNOSIS, checked_seed, fresh_seed, radial_points

_MAX_PICTURED = 100_000
#: Fewer samples than this are judged on the reference path, which waits for no compiler.
_FEW = 1000
#: Its phase is within 1° of that of a delay τ up to the frequency 11 / τ.
_PADE_ORDER = 8


def register() -> None:
    """Give the plots of a system their meaning, for systems lie below what draws them."""
    OPERATIONS["picture"] = system_picture


def system_picture(
    kind: str,
    system: Any,
    spec: Any,
    samples: int,
    radius: float,
    distribution: Any,
    highlight: Any,
    rng: Seed,
    **options: Any,
) -> ct.ControlPlot:
    """What ``system.plot_bode()`` and its like do; `kind` is the name of the method."""
    model, seed = as_model(system), checked_seed(rng)
    problem = Problem(model, checked_spec(spec), fast=_checked_count(samples) > _FEW)
    law = Distribution(model.space, distribution, _checks.positive("radius", radius))
    seed = fresh_seed() if seed is None else seed
    options["is_stability"] = spec is None
    return distribution_picture(kind, problem, law, seed, samples, highlight, **options)


def distribution_picture(
    kind: str,
    problem: Problem,
    law: Distribution,
    seed: int,
    samples: int,
    highlight: Any,
    *,
    label: str = "highlighted case",
    is_stability: bool = False,
    **options: Any,
) -> ct.ControlPlot:
    """A picture of samples of a distribution. `label` names the highlighted case."""
    points = law.draw(stream(seed, DIAGNOSIS), _checked_count(samples))
    caption = Caption(f"at size {law.radius:.4g}", law.description, label, is_stability)
    return _draw(kind, FreshSamples(problem, points, caption, highlight), **options)


def radial_picture(
    kind: str,
    problem: Problem,
    radius: float,
    seed: int,
    samples: int,
    highlight: Any,
    **options: Any,
) -> ct.ControlPlot:
    """A picture of samples of the radial measure."""
    points = radial_points(problem.model.space, _checked_count(samples), radius, seed, DIAGNOSIS)
    caption = Caption(f"up to size {radius:.4g}", "radial measure")
    return _draw(kind, FreshSamples(problem, points, caption, highlight), **options)


def suited_picture(spec: Specification, model: Model) -> str | None:
    """The name of the plot that shows the limits of `spec`, if there is one."""
    parts = spec.parts()
    if any(part.loop_limits() for part in parts):
        return "plot_nichols"
    if any(part.gain_limit() for part in parts):
        return "plot_bode"
    if any(part.response_limits() for part in parts):
        return "plot_steps"
    if model.has_states and any(part.region(model.dt) for part in parts):
        return "plot_poles"
    return "plot_nyquist" if len(model.analysis_points) == 1 else None


def _draw(
    kind: str, fresh: FreshSamples, ax: Any, title: str | None, **options: Any
) -> ct.ControlPlot:
    model = fresh.problem.model
    if not model.has_system:
        raise ValueError(f"{kind} needs a system, and an Uncertainty has none")
    with one_blas_thread():
        if kind == "plot_poles":
            return pole_plot.plot_poles(pole_cloud(*_with_states(fresh, kind)), ax, title)
        if kind == "plot_steps":
            responses = response_samples(fresh, _with_states(fresh, kind)[1], **options)
            return step_plot.plot_steps(responses, ax, title)
        if kind == "plot_bode":
            gains = gain_samples(fresh, options.pop("input"), options.pop("output"))
            return frequency_plots.plot_bode(gains, ax, title, **options)
        loops = _loops(kind, fresh, **options)
        if kind == "plot_nichols":
            return frequency_plots.plot_nichols(loops, ax, title)
        return frequency_plots.plot_nyquist(loops, ax, title)


def _with_states(fresh: FreshSamples, kind: str) -> tuple[FreshSamples, Model]:
    """A model to draw that has states. The verdicts stay those of the model itself."""
    model: Any = fresh.problem.model
    if model.has_states:
        return fresh, model
    approximate = model.pade(_PADE_ORDER)
    if not approximate.has_states:
        model.refuse_states(kind)
    note = f"Delays are drawn as Padé models of order {_PADE_ORDER}"
    return replace(fresh, caption=fresh.caption._replace(note=note)), approximate


def _loops(
    kind: str, fresh: FreshSamples, at: str | None, **signals: Any
) -> frequency_plots.LoopSamples:
    """Only a system offers `signals`: that of a result is a closed loop, and no loop gain."""
    asks_margins = any(part.loop_limits() for part in fresh.problem.spec.parts())
    is_chosen = any(signal is not None for signal in signals.values())
    if is_chosen and at is not None:
        raise ValueError(f"{kind} shows the loop at a point or a channel of the system, not both")
    has_loop = at is not None or asks_margins or len(fresh.problem.model.analysis_points) > 0
    if is_chosen or (signals and not has_loop):
        return open_loop_samples(fresh, purpose=kind, **signals)
    return loop_samples(fresh, at, kind)


def _checked_count(samples: int) -> int:
    return _checks.count("samples", samples, most=_MAX_PICTURED)
