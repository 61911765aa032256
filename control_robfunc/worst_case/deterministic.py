"""The deterministic margin of any model: what is proved, what is found, and what is said."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from .. import _checks
from .._clock import Clock, OutOfTimeError
from .._types import Array
from .._warnings import warn
from ..lti.statespace import is_discrete, stack_poles
from ..models.model import Model
from ..results.margin import Margin
from ..results.off_centre import off_centre, pole_at
from ..sampling.blas import one_blas_thread
from ..specs.doubts import doubts_about
from ..specs.poles import Stable
from ..specs.specification import AllOf, Specification, bind, requirements_of
from ..systems.system import as_model
from .bounds import RadiusTest, bounded_margin, own_pole_margin
from .boxes.margin import FARTHEST
from .exclusion.prover import excluded_margin
from .exploration import Exploration
from .proof import NEAR, box_margin, enclosure, is_enclosed, obstacle, proof_without_form

#: Rounding errors leave no room for a tighter tolerance.
MIN_RTOL = 1e-9
_DOUBTED = "nothing is proved, as the model is in doubt: "


def deterministic_margin(
    system: Any, spec: Specification | None = None, *, rtol: float = 1e-3, time_limit: float = 30.0
) -> Margin:
    """Bound the size of the smallest perturbation that breaks a specification.

    The lower bound is proved on the whole boundary of the pole region, not on a grid. The upper
    bound is the size of a perturbation that `spec` rejects. Both are valid whenever the work
    stops. Bounds that converge do not depend on the speed of the machine.

    Where there is no proof, the lower bound is 0 and ``remark`` says why. The upper bound is then
    the smallest failure that a seeded search finds, and there may be smaller ones. If some of
    the requirements in `spec` have a proof, ``proved`` says which, and up to what size.

    Parameters
    ----------
    system : UncertainSystem
        The system, with any mix of blocks.
    spec : Specification, optional
        By default, `Stable`. There are proofs for pole regions, `PeakGain`, `GainBounds`, and the
        `gain_db`, `phase_deg`, `disk` and `peak_sensitivity` of `LoopMargins`. Their limits stay
        fixed while the uncertainty grows.
    rtol : float, optional
        Stop once ``upper <= lower * (1 + rtol)``. It must be at least 1e-9.
    time_limit : float, optional
        Stop after this many seconds, with ``converged`` false. It may be ``inf``. The pause to
        compile, on the first run on a machine, does not count.

    Returns
    -------
    Margin
        The bounds, in units of the modelled uncertainty, and the perturbation that fails.

    Notes
    -----
    The H∞ norm of a `DynamicBlock` does not confine its own poles. So with a pole region that
    leaves out some stable poles, the margin is 0.

    Examples
    --------
    The state matrix is ``[[-2 + a, 1 + b], [1, -2]]``:

    >>> plant = ct.ss([[-2, 1], [1, -2]], [[1, 1], [0, 0]], np.eye(2), 0)
    >>> system = rf.UncertainSystem(plant, [rf.RealScalar(name="a"), rf.RealScalar(name="b")])
    >>> margin = rf.deterministic_margin(system)
    >>> round(margin.lower, 2), round(margin.upper, 6), margin.converged
    (1.0, 1.0, True)
    >>> rf.Stable().holds(system, margin.values)
    False
    """
    model, spec = as_model(system), Stable() if spec is None else spec
    if not isinstance(spec, Specification):
        raise TypeError(f"spec must be a specification such as Stable(), got {spec!r}")
    rtol, time_limit = checked_limits(rtol, time_limit)
    with one_blas_thread():
        margin = margin_of(model, spec, rtol=rtol, time_limit=time_limit)
    warn_if_doubted(margin)
    return margin


def warn_if_doubted(margin: Margin) -> None:
    """Warn if a margin has no lower bound because the model is in doubt."""
    if (margin.remark or "").startswith(_DOUBTED):
        warn(str(margin.remark))


def checked_limits(rtol: object, time_limit: object) -> tuple[float, float]:
    """The tolerance and the seconds of a worst-case analysis."""
    tolerance = _checks.fraction("rtol", rtol)
    if tolerance < MIN_RTOL:
        raise ValueError(f"rtol must be at least {MIN_RTOL:g}, got {tolerance:g}")
    return tolerance, _checks.seconds("time_limit", time_limit)


def has_margin(model: Model, spec: Specification) -> bool:
    """Whether a lower bound on the margin can be proved."""
    return obstacle(model, spec) is None


def margin_of(
    model: Model,
    spec: Specification,
    *,
    rtol: float,
    time_limit: float,
    failures: Array | None = None,
    threshold: float | None = None,
    is_final: bool = True,
) -> Margin:
    """The margin of a model. `failures` are points known to fail, which seed the upper bound.

    With a `threshold`, the search is brief, and the only radius to be proved is that one.
    Only a margin that `is_final` is checked against the true delays of a Padé model.
    """
    clock, reason = Clock(time_limit), obstacle(model, spec)
    if reason:
        margin = _partly_proved(model, spec, rtol, clock, failures, threshold)
    elif not model.has_states:
        margin = excluded_margin(model, spec, rtol, clock, failures, threshold)
    elif (linear := model.m_delta()) is None:
        margin = _without_form(model, spec, rtol, clock, failures, threshold)
    elif threshold is None:
        margin = bounded_margin(linear, spec, rtol, clock, failures)
    else:
        margin = RadiusTest(linear, spec, threshold, clock).margin
    if not reason:
        margin = replace(margin, proved=dict.fromkeys(requirements_of(spec), margin.lower))
    if threshold is None:
        remark = _remark(model, spec, margin, reason)
    else:
        remark = reason and f"nothing is proved: {reason}"
    margin = replace(margin, remark=remark, assumptions=model.assumptions())
    if doubts := _doubts(model, spec if is_final else None, margin, threshold):
        remark = _DOUBTED + "; ".join(doubts)
        return replace(margin, lower=0.0, converged=False, proved={}, remark=remark)
    return margin


def _doubts(
    model: Model, spec: Specification | None, margin: Margin, threshold: float | None
) -> tuple[str, ...]:
    """The model's doubts about the range of sizes that a margin speaks of."""
    radius = max([margin.lower, *(margin.proved or {}).values()]) or min(margin.upper, 1.0)
    radius = radius if threshold is None else min(radius, threshold)
    radius = min(radius, FARTHEST, model.space.radius_limit * (1 - NEAR))
    if spec is None or threshold is not None:
        return model.doubts(radius)
    return doubts_about(model, spec, radius, cases=[margin.values])


def _partly_proved(
    model: Model,
    spec: Specification,
    rtol: float,
    clock: Clock,
    failures: Array | None,
    threshold: float | None,
) -> Margin:
    """The smallest failure that is found, and the margin of the requirements that have a proof."""
    known = {label: own for label, own in requirements_of(spec).items() if has_margin(model, own)}
    stated = [own for term in spec.terms() for own in term.requirements().values()]
    # Stability that is only implied, as by a limit on overshoot, is not worth a proof.
    is_reported = threshold is None and any(own in stated for own in known.values())
    # But what theory knows finds failures that no sample would hit.
    is_hint = model.m_delta() is not None and not model.space.dynamic
    partial = Margin(lower=0.0, upper=math.inf)
    if known and (is_reported or is_hint):
        partial = margin_of(
            model,
            AllOf(tuple(known.values())),
            rtol=rtol if is_reported else 0.5,
            time_limit=clock.left * (0.7 if is_reported else 0.25),
            threshold=threshold,
            is_final=False,
        )
        if partial.values and not model.space.dynamic:
            start = model.space.encode(partial.values)[0]
            failures = start if failures is None else np.vstack([failures, start])
    margin = _searched(model, spec, clock, failures, threshold)
    if partial.upper < margin.upper:
        margin = replace(partial, lower=0.0, converged=partial.upper == 0)
    is_proved = is_reported and partial.lower > 0
    return replace(margin, proved=dict.fromkeys(known, partial.lower) if is_proved else {})


def _without_form(
    model: Model,
    spec: Specification,
    rtol: float,
    clock: Clock,
    failures: Array | None,
    threshold: float | None,
) -> Margin:
    """The margin of a model that has no M–Δ form: a search, and then enclosures and boxes."""
    # Boxes show the way to a failure that the search has missed, and an enclosure does not.
    has_enclosure = enclosure(model, spec, NEAR) is not None
    margin = _searched(
        model, spec, clock.share(0.4), failures, threshold, is_thorough=has_enclosure
    )
    if margin.upper == 0 or not model.space.blocks:
        return margin
    if threshold is not None:
        is_safe = threshold < margin.upper
        is_safe = is_safe and proof_without_form(model, spec, threshold, clock).is_proved
        return replace(margin, lower=threshold) if is_safe else margin
    lower = 0.0
    boxes = box_margin(model, spec, margin.upper, clock.share(1 if has_enclosure else 0.8))
    if has_enclosure:
        # Enclosures suit any number of blocks, but can leave a gap that only boxes close.
        for coarse, part in ((True, 0.2), (False, 0.3)) if boxes else ((True, 0.5), (False, 1)):
            known = lower, margin.upper
            lower = _enclosed_bound(model, spec, known, rtol, clock.share(part), coarse=coarse)
    if boxes and margin.upper > lower * (1 + rtol):
        boxes.upper, boxes.cover.proved = margin.upper, lower
        boxes.tighten(rtol)
        lower, space = boxes.lower, model.space
        if boxes.values is not None:
            delta = None if space.dynamic else space.matrices(space.encode(boxes.values)[0])[0]
            margin = replace(margin, upper=boxes.upper, values=boxes.values, perturbation=delta)
    if not has_enclosure and margin.upper > lower * (1 + rtol):
        margin = min(margin, _searched(model, spec, clock, None, None), key=lambda own: own.upper)
    return replace(margin, lower=lower, converged=margin.upper <= lower * (1 + rtol))


def _searched(
    model: Model,
    spec: Specification,
    clock: Clock,
    failures: Array | None,
    threshold: float | None,
    *,
    is_thorough: bool = True,
) -> Margin:
    """The smallest failure that can be found, with no lower bound."""
    space = model.space
    nominal = model.batch_of({})[0]
    if not bind(spec, nominal.model, None).passes(nominal)[0]:
        values = nominal.model.space.decode_each(nominal.points)[0]
        return Margin(lower=0.0, upper=0.0, perturbation=np.zeros(space.shape), values=values)
    if not space.blocks:
        return Margin(lower=math.inf, upper=math.inf)
    if zero := own_pole_margin(model, spec, clock):
        return zero
    starts = np.empty((0, space.width)) if failures is None else failures
    search = Exploration.of(model, spec, clock)
    with suppress(OutOfTimeError):
        search.find_smallest(starts, threshold, is_thorough=is_thorough)
    if search.smallest is None:
        return Margin(lower=0.0, upper=math.inf, converged=False)
    points = search.smallest[None]
    return Margin(
        lower=0.0,
        upper=search.size,
        perturbation=None if space.dynamic else space.matrices(points)[0],
        values=space.decode_each(points)[0],
        converged=False,
    )


def _enclosed_bound(
    model: Model,
    spec: Specification,
    known: tuple[float, float],
    rtol: float,
    clock: Clock,
    *,
    coarse: bool,
) -> float:
    """The largest radius that is found at which an enclosure of the model is proved to pass."""
    proved, upper = known
    hopeless = min(upper, model.space.radius_limit, FARTHEST)
    radius = hopeless / (1 + 0.9 * rtol)
    if upper == math.inf:
        radius = min(2 * proved or 1.0, (proved + hopeless) / 2)
    while proved * (1 + rtol) < hopeless > NEAR and clock.allows(0):
        if is_enclosed(model, spec, radius, clock.share(0.3), coarse=coarse):
            proved = radius
        else:
            hopeless = radius
        radius = min(math.sqrt(proved * hopeless), 4 * proved) if proved else hopeless / 2
    return proved


def _remark(model: Model, spec: Specification, margin: Margin, reason: str | None) -> str | None:
    """What a reader of the two bounds should know."""
    remarks = []
    if reason and margin.proved:
        size = min(margin.proved.values())
        remarks.append(f"proved up to size {size:.6g}: {', '.join(margin.proved)}")
        others = [label for label in requirements_of(spec) if label not in margin.proved]
        remarks.append(f"no proof for: {', '.join(others)}")
    elif reason and margin.upper > 0 and not margin.converged:
        remarks.append(f"nothing is proved: {reason}")
    if margin.upper == 0:
        remarks.append(_why_zero(model, spec))
    elif margin.lower == 0 and not reason:
        remarks.append("the gap is still open: time ran out, or a limit is met with no room")
    if margin.upper == math.inf and (pole := pole_at(margin.lower, off_centre(model.space))):
        remarks.append(f"no larger size has a meaning: {pole}")
    if 0 < margin.upper < math.inf:
        sample = model.batch_of(margin.values)[0]
        if cause := sample.model.undefined(sample.points[0]):
            remarks += [cause] if remarks or margin.converged else ["the gap is still open", cause]
    return "; ".join(remarks) or None


def _why_zero(model: Model, spec: Specification) -> str:
    nominal = model.batch_of({})[0]
    judge = bind(spec, nominal.model, None)
    if judge.passes(nominal)[0]:
        return "a dynamic block of any size may have a stable pole outside the region"
    text = f"the nominal system fails: {judge.explain(nominal)}"
    for _, a in nominal.state_matrices() if model.has_states else ():
        offsets = np.abs(stack_poles(a, model.dt) - is_discrete(model.dt))
        if offsets.size and offsets.min() <= 1e-12 * offsets.max():
            text += "; an integrator outside the loop, as in a weight, needs a small leak"
    return text
