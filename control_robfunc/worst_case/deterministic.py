"""The deterministic margin of any block structure."""

from contextlib import suppress
from typing import Any

import numpy as np

from .. import _checks
from .._types import Array, Timebase
from ..lti.regions import Intersection, Region, stability_boundaries, stability_region
from ..lti.statespace import is_discrete
from ..models.lft_model import LFTModel
from ..models.model import Model
from ..results.margin import Margin
from ..specs.conditions import FictitiousBlock
from ..specs.poles import Stable
from ..specs.specification import Specification
from ..systems.system import as_model
from ..uncertainty.space import Space
from .stability_radii import full_block_margin
from .structured.clock import Clock, OutOfTimeError
from .structured.problem import problems_of
from .structured.solver import Solver
from .structured.witness import Witnesses

#: Rounding errors leave no room for a tighter tolerance.
MIN_RTOL = 1e-9
_INSTEAD = (
    "Sample it with robustness_function instead: result.smallest_failure.refine() then gives an "
    "upper bound on the margin."
)


def deterministic_margin(
    system: Any, spec: Specification | None = None, *, rtol: float = 1e-3, time_limit: float = 30.0
) -> Margin:
    """Bound the size of the smallest perturbation that breaks a specification.

    The lower bound is proved on the whole boundary of the pole region, not on a grid. The upper
    bound is the size of a perturbation that `spec` rejects. Both are valid whenever the work
    stops. Bounds that converge do not depend on the speed of the machine.

    Parameters
    ----------
    system : UncertainSystem
        The system, with any mix of blocks.
    spec : Specification, optional
        `Stable` (the default), `PolesIn`, `PeakGain`, or several joined by ``&``. The limit of a
        `PeakGain` stays fixed while the uncertainty grows.
    rtol : float, optional
        Stop once ``upper <= lower * (1 + rtol)``. It must be at least 1e-9.
    time_limit : float, optional
        Stop after this many seconds, with ``converged`` false. It may be ``inf``.

    Returns
    -------
    Margin
        The bounds, in units of the modelled uncertainty, and the perturbation that fails.

    Raises
    ------
    ValueError
        If there is no deterministic theory: for step limits and callbacks, or for a model made by
        `UncertainSystem.from_function`.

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
    rtol = _checks.fraction("rtol", rtol)
    if rtol < MIN_RTOL:
        raise ValueError(f"rtol must be at least {MIN_RTOL:g}, got {rtol:g}")
    time_limit = _checks.number("time_limit", time_limit, infinite=True)
    if time_limit <= 0:
        raise ValueError(f"time_limit must be positive, got {time_limit:g}")
    return margin_of(model, spec, rtol=rtol, time_limit=time_limit)


def has_margin(model: Model, spec: Specification) -> bool:
    """Whether there is a deterministic theory for `spec` on `model`."""
    return _obstacle(model, spec) is None


def margin_of(
    model: Model,
    spec: Specification,
    *,
    rtol: float,
    time_limit: float,
    failures: Array | None = None,
) -> Margin:
    """The margin of a model. `failures` are points known to fail, which seed the upper bound."""
    clock = Clock(time_limit)
    if obstacle := _obstacle(model, spec):
        raise ValueError(f"there is no deterministic margin, because {obstacle} {_INSTEAD}")
    assert isinstance(model, LFTModel)
    for block in model.space.blocks:
        if block.known_ball is None:
            remark = f"nothing is proved: the block {block.name!r} has a norm that no proof knows"
            return Margin(lower=0.0, upper=np.inf, converged=False, remark=remark)
    witnesses = Witnesses(model, spec, rtol, clock)
    solver, seed = Solver(witnesses, rtol, clock), None
    if failures is not None and len(failures):
        seed = witnesses.adopt(failures[model.space.sizes(failures).argmin()])
    # Starts that diverge and pieces that touch a pole give inf and NaN, which prove nothing.
    with suppress(OutOfTimeError), np.errstate(all="ignore"):
        _tighten(model, spec, solver, seed)
    upper, perturbation, values, pole = witnesses.best
    lower = min(solver.lower, model.space.radius_limit)
    if pole is not None:
        # The specification counts a pole within rounding of the boundary as outside.
        lower = min(lower, upper)
    return Margin(
        lower=float(lower),
        upper=float(upper),
        perturbation=perturbation,
        values=values,
        pole=pole,
        converged=bool(upper <= lower * (1 + rtol)),
    )


def _obstacle(model: Model, spec: Specification) -> str | None:
    """Why there is no deterministic theory, if there is none."""
    if not isinstance(model, LFTModel):
        return "the model has no M–Δ form: it is a function of its blocks, or has no system."
    for part in spec.parts():
        if part.conditions(model) is None:
            return f"{part!r} is not a pole region or a gain limit."
    return None


def _tighten(model: LFTModel, spec: Specification, solver: Solver, seed: Array | None) -> None:
    """Improve the bounds in `solver` until they meet or its clock stops the work."""
    dt, witnesses = model.dt, solver.witnesses
    conditions = [own for part in spec.parts() for own in part.conditions(model) or ()]
    regions = [own for own in conditions if isinstance(own, Region)]
    region: Region = Intersection(tuple(piece for own in regions for piece in own.parts()))
    stability = stability_boundaries(dt)
    gains = [own for own in conditions if isinstance(own, FictitiousBlock)]
    # The nominal system is tested whatever the time, unless that would itself take long.
    solver.clock.check(seconds=-0.1, flops=(10 + 80 * len(gains)) * len(model.plant.A) ** 3)
    if witnesses.nominal_fails():
        return
    if model.space.dynamic:
        pole = _stable_pole_outside(region, dt)
        if pole is not None:
            witnesses.offer_own_pole(pole)
            return
        # The region holds every stable pole, so on its boundary the gain of a dynamic block is at
        # most its norm, by the maximum principle.
        if set(stability) <= set(region.boundaries(dt)):
            region = stability_region(dt)
    poles_safe = 0.0
    # Leave time to confirm its perturbation.
    deadline = solver.clock.deadline - 2 * witnesses.seconds - 0.05
    exact = _exact_margin(model, witnesses.space, region, deadline)
    if exact is not None:
        poles_safe = exact.lower
        solver.lower = 0.0 if gains else poles_safe
        if exact.perturbation is not None and exact.pole is not None:
            witnesses.offer(np.ravel(exact.perturbation).view(float), exact.pole)
    if solver.lower < solver.goal:
        boundaries = region.boundaries(dt) if poles_safe < solver.goal else ()
        problems = problems_of(
            model.plant, witnesses.space, boundaries, stability, gains, solver.clock
        )
        solver.run(problems, poles_safe, seed)
        if not boundaries:
            solver.lower = min(solver.lower, poles_safe)


def _stable_pole_outside(region: Region, dt: Timebase) -> complex | None:
    """A stable pole that the region leaves out, if there is one; a moderate one if possible."""
    for boundary in region.boundaries(dt):
        if is_discrete(dt):
            # A disc that is not centred on the real axis falls shortest opposite its centre.
            headings = [1, -1, -np.sign(getattr(boundary, "center", 0))]
            poles = np.outer(1 - 0.5 ** np.arange(1, 50), headings)
        else:
            sizes = 10.0 ** np.outer(np.arange(300), [-1, 1])
            poles = np.outer([-1, *(1j - 0.1 ** np.arange(17))], sizes)
        outside = poles[boundary.depth(poles) < 0]
        if outside.size:
            return complex(outside[0])
    return None


def _exact_margin(model: LFTModel, space: Space, region: Region, deadline: float) -> Margin | None:
    """The margin of the poles by an exact formula, if Δ is one full block or one plain scalar."""
    if len(space.blocks) != 1 or space.shape not in ((1, 1), space.blocks[0].value_shape):
        return None
    core = model.plant.between(space.col_slices[0], space.row_slices[0])
    real = not space.is_complex
    return full_block_margin(core, model.dt, region, real=real, deadline=deadline)
