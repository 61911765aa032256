"""Both bounds on the margin, for an M–Δ model and requirements that have a theory."""

import math
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np

from .._clock import Clock, OutOfTimeError
from .._types import Array, Timebase
from ..lti.regions import Intersection, Region, stability_boundaries, stability_region
from ..lti.statespace import is_discrete
from ..models.lft_model import LFTModel
from ..models.model import Model
from ..results.margin import Margin
from ..specs.conditions import FictitiousBlock
from ..specs.specification import Specification
from ..uncertainty.space import Space
from .delay_limits import sign_changes
from .exploration import Exploration
from .stability_radii import full_block_margin
from .structured.problem import problems_of
from .structured.solver import Solver
from .structured.witness import Witnesses

#: The tolerance of a proof for one radius.
_FINE = 1e-6


def bounded_margin(
    model: LFTModel, spec: Specification, rtol: float, clock: Clock, failures: Array | None = None
) -> Margin:
    """The margin. `failures` are points known to fail, which seed the upper bound.

    The search along the boundary can miss the worst of many parameters. So a gap that is slow to
    close, or stays open, also gets the search by samples that serves where there is no proof.
    """
    witnesses, seed = Witnesses(model, spec, rtol, clock), None
    if failures is not None and len(failures):
        seed = witnesses.adopt(failures[model.space.sizes(failures).argmin()])

    @cache
    def sampled_failure() -> Array | None:
        search = Exploration.of(model, spec, clock.share(0.5))
        with suppress(OutOfTimeError):
            search.find_smallest(np.empty((0, model.space.width)))
        return search.smallest

    def far_smaller_failure() -> Array | None:
        # One that only ties is left out, so that bounds which converge do not depend on it.
        sample = sampled_failure()
        if sample is None or model.space.sizes(sample[None])[0] * (1 + rtol) > witnesses.ceiling:
            return None
        return sample

    proved = _proved(model, Solver(witnesses, rtol, clock, far_smaller_failure), seed)
    margin = _margin(witnesses, proved, rtol)
    has_sample = sampled_failure.cache_info().currsize or clock.allows(0)
    if not margin.converged and has_sample and (sample := sampled_failure()) is not None:
        witnesses.adopt(sample)
        margin = _margin(witnesses, proved, rtol)
    return margin


def own_pole_margin(model: Model, spec: Specification, clock: Clock) -> Margin | None:
    """The margin of zero, if a dynamic block may have a stable pole that `spec` rejects."""
    for region in filter(None, (part.region(model.dt) for part in spec.parts())):
        if model.space.dynamic and (pole := _stable_pole_outside(region, model.dt)) is not None:
            witnesses = Witnesses(model, spec, _FINE, clock)
            witnesses.offer_own_pole(pole)
            if witnesses.best.size == 0:
                return _margin(witnesses, 0.0, _FINE)
    return None


def _margin(witnesses: Witnesses, proved: float, rtol: float) -> Margin:
    lower = min(proved, witnesses.limit)
    upper, perturbation, values, pole = witnesses.best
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


class RadiusTest(Witnesses):
    """Whether a specification holds up to one radius: proved, refuted, or left open."""

    def __init__(self, model: LFTModel, spec: Specification, radius: float, clock: Clock) -> None:
        super().__init__(model, spec, _FINE, clock)
        self.radius = radius
        #: The smallest failure as a point at one frequency, with its place on the boundary.
        self._critical: tuple[Array, complex] | None = None
        self.margin = _margin(self, _proved(model, Solver(self, _FINE, clock), None), _FINE)
        self.is_refuted = self.best.size <= radius
        self.is_proved = self.margin.lower >= radius and not self.is_refuted

    @property
    def ceiling(self) -> float:
        # There is nothing to prove once it is refuted, or fails within a step past the radius.
        is_lost = self.best.size <= self.radius * (1 + _FINE / 50)
        return 0.0 if is_lost else self.radius * (1 + _FINE)

    def offer(self, point: Array, pole: complex) -> bool:
        if accepted := super().offer(point, pole):
            self._critical = point, pole
        return accepted

    def along_failure(self, size: float) -> dict[str, Any]:
        """The values of the failure that was found, brought to another size."""
        if self._critical is None:
            return dict(self.best.values or {})
        point, pole = self._critical
        return self._values(point / self.space.sizes(point[None])[0] * size, pole)


def _proved(model: LFTModel, solver: Solver, seed: Array | None) -> float:
    # Starts that diverge and pieces that touch a pole give inf and NaN, which prove nothing.
    with suppress(OutOfTimeError), np.errstate(all="ignore"):
        _tighten(model, solver.witnesses.spec, solver, seed)
    return solver.lower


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
    for point in sign_changes(model, witnesses.space):
        witnesses.offer(point, complex(math.inf))
    poles_safe = 0.0
    # Leave time to confirm its perturbation.
    clock = Clock(solver.clock.left - 2 * witnesses.seconds - 0.05)
    exact = _exact_margin(model, witnesses.space, region, clock)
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


def _exact_margin(model: LFTModel, space: Space, region: Region, clock: Clock) -> Margin | None:
    """The margin of the poles by an exact formula, if Δ is one full block or one plain scalar."""
    if len(space.blocks) != 1 or space.shape not in ((1, 1), space.blocks[0].value_shape):
        return None
    core = model.plant.between(space.col_slices[0], space.row_slices[0])
    real = not space.is_complex
    return full_block_margin(core, model.dt, region, real=real, clock=clock)
